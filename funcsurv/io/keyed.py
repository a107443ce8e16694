"""Long tables in which a key column, such as a tract or a test, says which curve a row belongs to."""

import re

import numpy as np
import pandas as pd

from funcsurv._messages import counted, listed, warn
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.clock_columns import day_columns
from funcsurv.io.days import day_and_clock, is_stamps
from funcsurv.io.long import grid_columns
from funcsurv.io.visits import has_curve_in_row

_KEY_NAME = re.compile(
    r"(?:lab[\W_]?|lb)?(?:test|tract|bundle|analyte|assay|(?:bio)?marker|measure|metric|variable|param(?:eter)?|lab"
    r"|channel|region|roi)(?:[\W_]?(?:id|name|code|cd))?",
    re.IGNORECASE,
)
_PLAIN_VALUES = ("value", "values", "result", "aval")


def _axes(table: pd.DataFrame, grid: str | None) -> list[str]:
    """The columns that together say where on its curve a row lies."""
    days, clock = day_and_clock(table, grid) or ([], None)
    named = [grid] if grid else [*grid_columns(table), *(name for name in table if is_stamps(table[name]))]
    return [name for name in table if name in (*named, *days, clock)]


def _is_words(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or column.dtype == "curves":
        return False
    return bool(pd.to_numeric(pd.Series(column.unique(), dtype=object), errors="coerce").isna().all())


def _found_key(table: pd.DataFrame, ids: pd.Categorical, axes: list[str], what: str) -> str | None:
    """The column of words that has a key's name, or else that tells apart the rows at one point."""
    words = [name for name in table if name not in axes and _is_words(table[name]) and table[name].nunique() > 1]
    days = day_columns(table, ids.codes)
    words = [name for name in words if name not in days]
    # Words that never change within a person, such as the sex, describe the person.
    words = [name for name in words if table[name].groupby(ids.codes).nunique().max() > 1]
    found = [name for name in words if _KEY_NAME.fullmatch(str(name))]
    if words and not found:
        points = table[axes].set_axis(range(len(axes)), axis=1).assign(id=ids)
        # A few repeats are slips, or the hour when the clocks go back.
        if points.duplicated(keep=False).mean() > 0.5:
            found = [name for name in words if not points.assign(key=table[name].array).duplicated().any()]
    if len(found) > 1:
        raise DataError(
            f"In {what}, {listed(map(repr, found))} could each say which curve a row belongs to. Name one "
            "(key=, --key)."
        )
    return found[0] if found else None


def _curve_name(value: str, level: object, is_only_value: bool) -> str:
    """A name that a formula can hold without quotes."""
    word = re.sub(r"\W+", "_", str(level)).strip("_")
    if is_only_value and value.lower() in _PLAIN_VALUES and word[:1].isalpha():
        return word
    return f"{value}_{word}"


def spread_keys(
    table: pd.DataFrame, ids: pd.Categorical, grid: str | None, key: str | None, what: str
) -> tuple[pd.DataFrame, pd.Categorical]:
    """The table with a column for each key and measure, and its rows' ids. Without a key it is as it was."""
    is_named = key in table
    if not is_named and (has_curve_in_row(table) or not any(dtype.kind == "O" for dtype in table.dtypes)):
        return table, ids
    axes = [name for name in _axes(table, grid) if name != key]
    if is_named and not axes:
        raise DataError(f"Name the grid column of {what} (grid=, --grid), one of: {listed(table.columns)}.")
    if axes and not is_named:
        key = _found_key(table, ids, axes, what)
    if not axes or key is None:
        return table, ids

    others = [name for name in table if name not in (key, *axes)]
    values = [name for name in others if table[name].dtype.kind in "iufb"]
    unread = [name for name in others if name not in values]
    if not values:
        raise DataError(
            f"{what} has no column of numbers beside {key!r}. If words such as '<5' stand among them, give those "
            "values (replace=, --replace)."
        )
    if unread:
        warn(f"{what} has more than numbers in {listed(map(repr, unread))}, left out.", DataWarning)
    is_measured = table[values].notna().any(axis=1).to_numpy()
    if not is_measured.any():
        raise DataError(f"{what} has no numbers in {listed(map(repr, values))}. It needs a column of values.")
    table, ids = table[is_measured], ids[is_measured]
    columns, levels = pd.factorize(table[key])
    if (columns < 0).any():
        raise DataError(f"{what} has values in rows without {key}. Fill it in, or remove those rows.")
    rows = table.groupby([ids.codes, *axes], sort=False, dropna=False, observed=True).ngroup().to_numpy()
    is_repeat = pd.Index(rows * len(levels) + columns).duplicated()
    if is_repeat.any():
        row = int(is_repeat.argmax())
        place = ", ".join(f"{name} = {table[name].iloc[row]}" for name in (key, *axes))
        raise DataError(
            f"In {what}, id {ids[row]} has several rows at {place}. Keep one; or, if they are from different visits, "
            "add that column to the ids (id=, --id)."
        )

    firsts = np.unique(rows, return_index=True)[1]
    spread = {name: table[name].array[firsts] for name in axes}
    for value in values:
        matrix = np.full((len(firsts), len(levels)), np.nan)
        matrix[rows, columns] = table[value].to_numpy(dtype=float, na_value=np.nan)
        for level, column in zip(levels, matrix.T, strict=True):
            name = _curve_name(str(value), level, len(values) == 1)
            if name in spread:
                raise DataError(f"In {what}, the {key} {level!r} gives the name {name!r}, which is taken. Rename it.")
            spread[name] = column
    if not is_named:
        names = list(spread)[len(axes) :]
        warn(
            f"{what} has {counted(len(names), 'curve')}, one for each {key} and measure: {listed(names)}. To confirm "
            f"this, name the column (key={key!r}, --key).",
            DataWarning,
        )
    return pd.DataFrame(spread), ids[firsts]
