"""Curves from a long table, which has a row for each measurement."""

import numpy as np
import pandas as pd

from funcsurv._messages import counted, listed, warn
from funcsurv.curves.column import Curves
from funcsurv.curves.names import bare_names
from funcsurv.exceptions import DataError, FuncsurvWarning

_GRID_NAMES = {
    "s",
    "t",
    "grid",
    "time",
    "point",
    "position",
    "argvals",
    "index",
    "second",
    "minute",
    "hour",
    "day",
    "week",
    "month",
    "year",
}


def grid_columns(table: pd.DataFrame) -> list[str]:
    """Those with a usual name for a grid; failing that, those of timestamps."""
    named = [each for each in table if {str(each).lower(), str(each).lower().removesuffix("s")} & _GRID_NAMES]
    return named or [each for each, dtype in table.dtypes.items() if dtype.kind == "M"]


def _is_words(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "mM"
    return bool(pd.to_numeric(pd.Series(column.unique(), dtype=object), errors="coerce").isna().all())


def _by_hour_of_day(long: pd.DataFrame, id: str, grid: str, what: str) -> pd.DataFrame:
    """Timestamps as hours on the clock, with each subject's mean at each."""
    moments = long[grid].dt.tz_localize(None)
    days = moments.dt.normalize()
    hours = (moments - days) / pd.Timedelta(hours=1)
    if hours.nunique() < 2:
        raise DataError(
            f"In {what}, {grid!r} holds dates without times of day. For curves over follow-up, add a column of days "
            "since each subject's start, and name it as the grid (grid=, --grid)."
        )
    groups = long.assign(**{grid: hours}).groupby([id, grid], observed=True, sort=False, dropna=False)
    means = groups.mean().reset_index()
    most = days.groupby(long[id], observed=True).nunique().max()
    if most > 1 or len(means) < len(long):
        warn(
            f"{what} has up to {counted(most, 'day')} for each {id}. Its curves are over the hour of day, and values "
            "at the same time of day are averaged.",
            FuncsurvWarning,
        )
    return means


def _as_points(column: pd.Series) -> pd.Series:
    """Words such as 08:30 or Day 1 are read as they would be in a header."""
    codes, words = pd.factorize(column)
    if (found := bare_names(words)) is None or found.is_image:
        return column
    for message in found.warnings:
        warn(message, FuncsurvWarning)
    points = pd.Series(found.points, index=found.columns)[list(words)].to_numpy()
    return pd.Series(np.append(points, np.nan)[codes], index=column.index)


def _on_shared_grid(long: pd.DataFrame, id: str, grid: str, value: str) -> pd.Series | None:
    """What `Curves.from_long` gives, without its sorting, if the table is sound and mostly fills a matrix."""
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in long[[grid, value]].dtypes):
        return None
    values, keys = long[value].to_numpy(dtype=float), long[id].array
    gaps = np.isnan(values)
    measured = ~gaps if gaps.any() else slice(None)
    columns, points = pd.factorize(long[grid].to_numpy()[measured], use_na_sentinel=False)
    rows, values = keys.codes[measured], values[measured]
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        return None
    # The mean number of points in a curve is a quick bound on the most.
    if len(points) > 2 * len(rows) / len(keys.categories) and len(points) > 2 * np.bincount(rows).max():
        return None
    matrix = np.full((len(keys.categories), len(points)), np.nan)
    columns += np.multiply(rows, len(points), dtype=np.intp)
    matrix.ravel()[columns] = values
    if matrix.size - np.count_nonzero(np.isnan(matrix)) < len(values):  # a point is repeated
        return None
    return pd.Series(Curves(matrix, points), index=keys.categories)


def _collected(long: pd.DataFrame, id: str, grid: str, value: str) -> pd.Series:
    curves = _on_shared_grid(long, id, grid, value)
    curves = Curves.from_long(long, id, grid, value) if curves is None else curves
    return curves.set_axis(pd.Index(np.asarray(curves.index)))


def long_curves(
    table: pd.DataFrame, keys: pd.Categorical, id: str, name: str | None, grid: str | None, what: str
) -> pd.DataFrame:
    """A column of curves for each column of values, with a row for each key."""
    if grid is None:
        if len(candidates := grid_columns(table)) != 1:
            raise DataError(
                f"{what} is long, with several rows an id. Name its grid column (grid=, --grid), one of: "
                f"{listed(table.columns)}."
            )
        (grid,) = candidates
    values = [each for each in table if each != grid]
    notes = [each for each in values if table[each].isna().all() or _is_words(table[each])]
    values = [each for each in values if each not in notes]
    if notes and not values:
        raise DataError(f"{what} has no numbers in {listed(map(repr, notes))}. It needs a column of values.")
    if notes:
        warn(f"{what} has no numbers in {listed(map(repr, notes))}, left out.", FuncsurvWarning)
    if not values:
        raise DataError(
            f"{what} needs an id, a grid column and a column of values for each curve; it has {listed(table.columns)}."
        )
    if name is not None and len(values) > 1:
        raise DataError(
            f"{what} has a curve in each of {listed(map(repr, values))}. Give the file without the name {name!r}, "
            "and each takes its column's."
        )
    long = table[[grid, *values]].assign(**{id: keys})
    if long[grid].dtype.kind == "M":
        long = _by_hour_of_day(long, id, grid, what)
    elif long[grid].dtype.kind == "O":
        long[grid] = _as_points(long[grid])
    try:
        return pd.DataFrame({name or each: _collected(long, id, grid, each) for each in values})
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None
