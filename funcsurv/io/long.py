"""Curves from a long table, which has a row for each measurement."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.curves._typing import ColumnName
from funcsurv.curves.column.array import Curves
from funcsurv.curves.labels import CLOCK_AXIS, Label, Labels, column_label
from funcsurv.curves.parsing.names import bare_names
from funcsurv.curves.parsing.readings import readings_of
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.clock_columns import with_stamps
from funcsurv.io.days import DayOptions, day_and_clock, is_stamps, joined_stamps, mean_days
from funcsurv.io.labels import file_axis, with_labels
from funcsurv.io.stamps import with_timestamps_first
from funcsurv.io.visit_dates import are_visits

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
    """The columns with a usual name for a grid; failing that, those of timestamps."""
    named = [name for name in table if {str(name).lower(), str(name).lower().removesuffix("s")} & _GRID_NAMES]
    return named or [name for name in table if is_stamps(table[name])]


def _is_words(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "mM"
    return bool(pd.to_numeric(pd.Series(column.unique(), dtype=object), errors="coerce").isna().all())


def _as_points(column: pd.Series) -> tuple[pd.Series, Label]:
    """Words such as 08:30 or Day 1 are read as they would be in a header."""
    label = column_label(column.name)
    if column.dtype.kind != "O":
        return column, label
    codes, words = pd.factorize(column)
    found = bare_names(words)
    if found is None or found.is_image:
        return column, label
    for message in found.warnings:
        warn(message, DataWarning)
    points = pd.Series(found.points, index=found.columns)[list(words)].to_numpy()
    label = CLOCK_AXIS if found.unit == "clock" else replace(label, unit=file_axis(found.unit).unit or label.unit)
    return pd.Series(np.append(points, np.nan)[codes], index=column.index), label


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


def _day_columns(
    table: pd.DataFrame, keys: pd.Categorical, grid: str | None, options: DayOptions
) -> tuple[list[str], str] | None:
    """The columns of the day and the time of day, unless the table is a plain long one on a single grid column."""
    found = day_and_clock(table, grid)
    if found is None:
        return None
    candidates = grid_columns(table) if grid is None else [grid]
    # One row a day is a curve over the days, and a column such as "hours" is then its value.
    if grid is None and not pd.DataFrame({"id": keys, "day": table[found[0][0]].array}).duplicated().any():
        return None
    if options.given or len(candidates) != 1:
        return found
    return found if pd.DataFrame({"id": keys, "at": table[candidates[0]].array}).duplicated().any() else None


def _value_columns(table: pd.DataFrame, axes: list[str], name: str | None, what: str) -> list[str]:
    values = [header for header in table if header not in axes]
    without_numbers = [header for header in values if table[header].isna().all() or _is_words(table[header])]
    values = [header for header in values if header not in without_numbers]
    if without_numbers and not values:
        raise DataError(f"{what} has no numbers in {listed(map(repr, without_numbers))}. It needs a column of values.")
    if without_numbers:
        warn(f"{what} has no numbers in {listed(map(repr, without_numbers))}, left out.", DataWarning)
    if not values:
        raise DataError(
            f"{what} needs an id, a grid column and a column of values for each curve; it has {listed(table.columns)}."
        )
    if name is not None and len(values) > 1:
        raise DataError(
            f"{what} has a curve in each of {listed(map(repr, values))}. Give the file without the name {name!r}, "
            "and each takes its column's."
        )
    return values


def labelled_curves(
    curves: Mapping[ColumnName, CurveSample | pd.Series], axis: Label, name: str | None
) -> dict[ColumnName, Curves]:
    """The curves of each column of values, with that column's label. A `name` replaces the only column's."""
    return {name or value: with_labels(sample, Labels(axis, column_label(value))) for value, sample in curves.items()}


def long_curves(
    table: pd.DataFrame,
    keys: pd.Categorical,
    id: str,
    name: str | None,
    grid: str | None,
    options: DayOptions,
    what: str,
) -> pd.DataFrame:
    """A column of curves for each column of values, with a row for each key.

    ``attrs["is_timed"]`` says whether the table was a device's, to which the `options` apply.
    """
    table = with_timestamps_first(table, grid, options.tz, what)
    table, keys, grid = with_stamps(table, keys, grid, grid_columns(table), options, what)
    days, grid = _day_columns(table, keys, grid, options) or ([], grid)
    if grid is None:
        candidates = grid_columns(table)
        if len(candidates) != 1:
            raise DataError(
                f"{what} is long, with several rows an id. Name its grid column (grid=, --grid), one of: "
                f"{listed(table.columns)}."
            )
        (grid,) = candidates
    values = _value_columns(table, [*days, grid], name, what)
    long = table[[grid, *values]].assign(**{id: keys})
    is_timed = bool(days) or is_stamps(table[grid])
    try:
        if days:
            long[grid] = joined_stamps(table[days[0]], table[grid], options, what)
        if is_timed and are_visits(long[grid], long[id].array, bool(options.given)):
            raise DataError(
                "the rows are visits on separate days, which make no mean day. For curves over follow-up, name the "
                "subjects' entry dates (entry_date=, --entry-date), and for a folder give no option for days, such as "
                "step; or name a column of time since each subject's start as the grid (grid=, --grid)."
            )
        if is_timed:
            axis = CLOCK_AXIS
            readings = readings_of(long, [id], grid, list(values), options.tz)
            subjects, curves = pd.Index(np.asarray(readings.subjects)), mean_days(readings, id, grid, options, what)
        else:
            long[grid], axis = _as_points(long[grid])
            columns = pd.DataFrame({value: _collected(long, id, grid, value) for value in values})
            subjects, curves = columns.index, dict(columns.items())
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None
    frame = pd.DataFrame(labelled_curves(curves, axis, name), index=subjects)
    frame.attrs["is_timed"] = is_timed
    return frame
