"""Timestamps for a long table that has clock times without dates, or columns for the day, the hour and the minute."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from funcsurv._messages import counted, listed, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.timestamps import HOUR, MINUTE, SECOND
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.days import DayOptions, is_clock, is_day, is_stamps, time_of_day

_WEEKDAY = r"paxday|week_?day|day_?of_?(the_?)?week|dow|wday"
_DAY = r"((wear|study)_?)?days?(_?(number|num|no))?|date"
_COUNTER = r"paxn|index|row|line|unnamed:_0|"
_FLAGS = r"paxstat|paxcal"
# The names, the ticks in one, and how many make the next unit.
_PARTS = (
    (r"(pax)?hours?(_?of_?day)?|hr|hh", HOUR, 24),
    (r"(pax)?minute?s?|mins?|mm", MINUTE, 60),
    (r"seconds?|secs?|ss", SECOND, 60),
)
_MOST_DAYS = 10_000


def _named(table: pd.DataFrame, pattern: str) -> list[str]:
    return [name for name in table if re.fullmatch(pattern, re.sub("[ .]", "_", str(name)), re.IGNORECASE)]


def _numbers(column: pd.Series) -> Array:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _is_whole(column: pd.Series, below: int) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    return bool(column.notna().any() and column.min() >= 0 and column.max() < below and not (column % 1 > 0).any())


def day_columns(table: pd.DataFrame, who: Array) -> list[str]:
    """The columns that tell one day from another, the most exact first."""
    dates = [name for name in table if table[name].dtype.kind == "M" and is_day(table[name])]
    names = list(dict.fromkeys(dates + _named(table, _DAY) + _named(table, _WEEKDAY)))
    if len(names) > 1:
        # One that is the same throughout each person's rows, such as a date of birth, comes last.
        names.sort(key=lambda name: table[name].groupby(who).nunique().max() <= 1)
    return names


def _changes(values: Array, who: Array) -> Array:
    """Each value less the person's last known one, or NaN."""
    known = pd.Series(values).groupby(who).ffill()
    return known.groupby(who).diff().where(~np.isnan(values)).to_numpy()


def _running(steps: Array, who: Array) -> Array:
    return pd.Series(np.nan_to_num(steps)).groupby(who).cumsum().to_numpy(dtype=float)


def as_dates(days: Array) -> pd.Series:
    """Arbitrary dates for numbered days."""
    return pd.Series(pd.to_datetime(days, unit="D"))


def dates_of(day: pd.Series, who: Array, options: DayOptions, what: str, *, row_is_day: bool) -> pd.Series:
    """A date for each row. Weekdays are counted on in the order of the rows, so that day 1 follows day 7."""
    if day.dtype.kind == "M":
        return day.dt.tz_localize(None).reset_index(drop=True)
    if _is_whole(day - day.min() if day.dtype.kind in "iuf" else day, _MOST_DAYS):
        numbers = _numbers(day - day.min())
    elif options.day_start is not None:
        raise DataError(f"day_start needs to know which day follows which. Give {day.name!r} as dates or 1, 2, ...")
    else:
        numbers = np.where(day.notna(), pd.factorize(day)[0], np.nan)
    if day.nunique() > 7:
        return as_dates(numbers)
    changes = _changes(numbers, who)
    wraps = (changes == -6).any() and np.isin(np.nan_to_num(changes), (0, 1, -6)).all()
    if not (wraps or _named(day.to_frame(), _WEEKDAY)):
        return as_dates(numbers)
    steps = changes % 7
    if row_is_day:
        steps[changes == 0] = 7
    elif (steps > 0).sum() > (steps == 0).sum():
        raise DataError(f"{what} has weekdays in {day.name!r}, and its rows are not in the order of time. Sort them.")
    return as_dates(np.where(np.isnan(numbers), np.nan, _running(steps, who)))


def _dates_by_falls(ticks: Array, who: Array, clock: str, what: str) -> pd.Series:
    """A date for each row, with a new day wherever a person's clock falls."""
    changes = _changes(ticks, who)
    falls, rises = changes < 0, changes > 0
    if falls.sum() > rises.sum():
        raise DataError(
            f"{what} has times of day in {clock!r} and no dates, and its rows are not in the order of time. Put the "
            "earliest first, or add a column of dates."
        )
    # Among frequent readings, a fall of up to an hour is a clock that was put back.
    if rises.any() and np.median(changes[rises]) <= HOUR:
        falls = changes < -HOUR
    if falls.any():
        warn(f"{what} has no dates, so a new day starts wherever the clock in {clock!r} falls.", DataWarning)
    return as_dates(_running(falls.astype(float), who))


def without_flagged(table: pd.DataFrame, values: Iterable[str], what: str) -> tuple[pd.DataFrame, list[str]]:
    """The table with gaps where NHANES's quality flags are not 1, and the names of those flags."""
    flags = [name for name in _named(table, _FLAGS) if table[name].dtype.kind in "iuf"]
    is_flagged = ~table[flags].isin([1]).all(axis=1)
    if not is_flagged.any():
        return table, flags
    warn(
        f"{what} has {counted(int(is_flagged.sum()), 'row')} in which {' or '.join(map(repr, flags))} is not 1, the "
        "code for sound data. Their values are gaps. To keep them, remove those columns.",
        DataWarning,
    )
    values = list(values)
    return pd.concat([table.drop(columns=values), table[values].mask(is_flagged, axis=0)], axis=1), flags


def _clock_parts(table: pd.DataFrame, who: Array, days: list[str]) -> dict[str, int]:
    """The columns of the hour, the minute and perhaps the second, with the ticks in one of each."""
    parts: dict[str, int] = {}
    for pattern, ticks, below in _PARTS:
        names = [name for name in _named(table, pattern) if _is_whole(table[name], below)]
        if len(names) != 1:
            break
        # Unless it divides the larger unit's rows, a column such as "minutes" or "min" is a measure.
        could_be_measure = parts and str(names[0]).lower() not in ("minute", "paxminut", "second")
        if could_be_measure and not table[[*days, *parts]].assign(_who=who).duplicated().any():
            break
        parts[names[0]] = ticks
    return parts if len(parts) > 1 else {}


def _from_parts(
    table: pd.DataFrame, who: Array, parts: dict[str, int], options: DayOptions, what: str
) -> tuple[pd.Series, list[str]]:
    """The stamps, and the columns that they are made from."""
    ticks = np.sum([_numbers(table[name]) * size for name, size in parts.items()], axis=0)
    days = day_columns(table, who)
    calendar = {unit: _named(table, unit) for unit in ("year", "month", "day")}
    warn(f"In {what}, {listed(map(repr, parts))} are read as the time of day. The curves are in hours.", DataWarning)
    if all(calendar.values()):
        fields = pd.DataFrame({unit: table[names[0]].array for unit, names in calendar.items()})
        dates = pd.to_datetime(fields.apply(pd.to_numeric, errors="coerce").astype(float), errors="coerce")
        days += calendar["year"] + calendar["month"]
    elif days:
        dates = dates_of(table[days[0]], who, options, what, row_is_day=False)
    else:
        dates = _dates_by_falls(ticks, who, next(iter(parts)), what)
    return dates + pd.to_timedelta(ticks, unit="us"), [*parts, *days]


def _from_clock(
    table: pd.DataFrame, who: Array, grids: list[str], options: DayOptions, what: str
) -> tuple[pd.Series, list[str]] | None:
    """The same for one column of times such as 8:30, unless the table is a plain long one or has its days."""
    clocks = [name for name in grids or table if table[name].dtype.kind in "Om" and is_clock(table[name])]
    if len(clocks) != 1 or len(grids) > 1 or any(is_day(table[name]) for name in table):
        return None
    (clock,) = clocks
    days = day_columns(table, who)
    is_plain = bool(grids) and not options.given
    if is_plain and not pd.DataFrame({"who": who, "at": table[clock].array}).duplicated().any():
        return None
    try:
        ticks = time_of_day(table[clock], what)
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None
    if days:
        dates = dates_of(table[days[0]], who, options, what, row_is_day=False)
    elif is_plain and not (_changes(ticks, who) < 0).any():
        return None
    else:
        dates = _dates_by_falls(ticks, who, clock, what)
    return dates + pd.to_timedelta(ticks, unit="us"), [clock, *days]


def with_stamps(
    table: pd.DataFrame, keys: pd.Categorical, grid: str | None, grids: list[str], options: DayOptions, what: str
) -> tuple[pd.DataFrame, pd.Categorical, str | None]:
    """The table with timestamps in place of its clock's columns, its keys, and the name of the stamps.

    `grid` is the user's grid column, and `grids` are those with a usual name for one. A table of any other shape is
    returned as it came.
    """
    if any(is_stamps(table[name]) and not is_day(table[name]) for name in table):
        return table, keys, grid
    counters = [name for name in _named(table, _COUNTER) if table[name].dtype.kind in "iuf" and name != grid]
    parts = {} if grid is not None else _clock_parts(table, keys.codes, day_columns(table, keys.codes))
    if parts:
        for name in _named(table[counters], "paxn"):
            order = np.lexsort((_numbers(table[name]), keys.codes))
            table, keys = table.iloc[order], keys[order]
        stamps, used = _from_parts(table, keys.codes, parts, options, what)
    else:
        grids = [name for name in grids if name not in counters] if grid is None else [grid]
        found = _from_clock(table, keys.codes, grids, options, what)
        if found is None:
            return table, keys, grid
        stamps, used = found
    doubtful = _named(table[counters], "index|row|line")
    if doubtful:
        warn(
            f"In {what}, {listed(map(repr, doubtful))} is left out as a row counter. If it is a measure, rename it.",
            DataWarning,
        )
    table = table.drop(columns=used + counters).reset_index(drop=True)
    table, flags = without_flagged(table, table.columns.drop(_named(table, _FLAGS)), what)
    table = table.drop(columns=flags)
    table.insert(0, used[0], stamps)
    return table, keys, used[0]
