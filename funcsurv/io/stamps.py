"""Find the timestamps of a long table, so that neither a row counter nor seconds since 1970 become its grid."""

import re

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.curves.parsing.timestamps import from_1970, unit_since_1970
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.days import day_and_clock, is_stamps

_LEAST_TIME = 1e8  # a column of smaller numbers need not be sorted to know that it holds no times
_COUNTER_NAMES = {"index", "point", "position"}
_VAGUE_NAMES = {"s", "t", "grid", "time"}
_TIME_NAME = re.compile(r"time|stamp|date|unix|epoch|posix|utc|^(t|ts|s|ms|secs?|(milli)?seconds?)$", re.IGNORECASE)


def _refuse_stray_times(column: pd.Series, what: str) -> None:
    """A code such as 0 among times since 1970 must not turn them into plain numbers."""
    if column.dtype.kind not in "iuf" or column.isna().all():
        return
    if column.max() < _LEAST_TIME:
        return
    ordered = column.dropna().sort_values()
    middle = ordered.iloc[[len(ordered) // 2]]
    unit = unit_since_1970(middle)
    if unit is not None:
        stray = ordered.iloc[-1] if unit_since_1970(ordered.iloc[:1]) == unit else ordered.iloc[0]
        raise DataError(
            f"In {what}, {column.name!r} holds mostly {unit} since 1970, but also {stray}. Correct that, or make it "
            "missing (na_values=, --na-values); if these are not times, rename the column."
        )


def _with_stamps_for_numbers(table: pd.DataFrame, grid: str | None, tz: str | None, what: str) -> pd.DataFrame:
    if grid is None and any(_has_times_of_day(table[name]) for name in table):
        return table
    for name in table if grid is None else [grid]:
        is_time = bool(_TIME_NAME.search(str(name)))
        could_be_grid = name == grid or str(name).lower() in _COUNTER_NAMES | _VAGUE_NAMES
        unit = unit_since_1970(table[name]) if is_time or could_be_grid else None
        if unit is None:
            if is_time:
                _refuse_stray_times(table[name], what)
            continue
        if tz is None and not is_time:  # frequencies, or places on a genome, can be as large
            warn(
                f"In {what}, {name!r} is read as plain numbers. If they are {unit} since 1970, name the zone of the "
                "clock (tz=, --tz).",
                DataWarning,
            )
            continue
        if tz is None:
            warn(
                f"In {what}, {name!r} is read as {unit} since 1970, on the clock of UTC. For local times of day, name "
                'the zone (tz=, --tz); if the device counted in local time, give "UTC".',
                DataWarning,
            )
        table = table.copy(deep=False)
        table[name] = from_1970(table[name], unit)
    return table


def _has_times_of_day(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return bool((column.notna() & (column != column.dt.normalize())).any())
    return is_stamps(column)


def _is_counter(column: pd.Series) -> bool:
    """A column with a counter's name; or one that could be a grid, but numbers the rows of the whole file."""
    if column.dtype.kind not in "iuf":
        return False
    name = str(column.name).lower()
    return name in _COUNTER_NAMES or (name in _VAGUE_NAMES and bool(np.all(column.diff().iloc[1:] == 1)))


def with_timestamps_first(table: pd.DataFrame, grid: str | None, tz: str | None, what: str) -> pd.DataFrame:
    """The table with times since 1970 as timestamps, and without row counters if it has times and no named `grid`."""
    table = _with_stamps_for_numbers(table, grid, tz, what)
    counters = [name for name in table if _is_counter(table[name])]
    if grid is not None or not counters:
        return table
    times = [name for name in table if _has_times_of_day(table[name])]
    split = day_and_clock(table, None)
    if not times and split is not None and table[split[0][0]].dtype.kind == "M":
        times = [split[1]]
    if not times:
        return table
    warn(
        f"In {what}, the times are those of {times[0]!r}, and {listed(map(repr, counters))} is left out as a row "
        "counter. If it is the grid, name it (grid=, --grid).",
        DataWarning,
    )
    return table.drop(columns=counters)
