"""A table with a row for each person and day, or for each person and hour, as a long table of timestamps."""

from collections import defaultdict

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.names import bare_names, is_point, stem_of
from funcsurv.curves.parsing.timestamps import DAY, HOUR, MINUTE, SECOND
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.clock_columns import as_dates, dates_of, day_columns, without_flagged
from funcsurv.io.days import DayOptions, is_day

# Other numbers of columns, such as 60 or 120, are more often the minutes of a test than the epochs of a day.
_EPOCHS_IN_DAY = (24, 48, 96, 144, 288, 720, 1440, 2880, 5760, 8640, 17280)
_EPOCHS_IN_HOUR = (4, 6, 12, 30, 60, 120, 240)
_FEWEST_HOURS = 12  # clock times that span less are more often a test at each visit than a day


def _tails_by_stem(table: pd.DataFrame) -> dict[str, dict[str, str]]:
    """For each stem, the columns by what follows it. Bare points have the stem ""."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for header in table:
        stem = "" if is_point(header) else stem_of(header)
        if stem is not None:
            groups[stem][str(header)[len(stem) :].strip("_.- ")] = header
    return {stem: tails for stem, tails in groups.items() if len(tails) > 3}


def _offsets(tails: dict[str, str], period: int) -> pd.Series | None:
    """The ticks from the start of a row's day or hour to each column, if the columns divide it."""
    if all(tail.isdecimal() and len(tail) < 6 for tail in tails):
        numbers = pd.Series([int(tail) for tail in tails], index=list(tails.values())).sort_values()
        steps = np.unique(np.diff(numbers))
        if numbers.iloc[0] in (0, 1) and len(steps) == 1:
            is_counted = steps[0] == 1 and len(numbers) in (_EPOCHS_IN_DAY if period == DAY else _EPOCHS_IN_HOUR)
            if is_counted or steps[0] * len(numbers) * MINUTE == period:
                return pd.Series(np.arange(len(numbers)) * (period // len(numbers)), index=numbers.index)
    found = bare_names(list(tails)) if period == DAY else None
    if found is None or found.unit != "clock" or found.warnings or len(found.columns) < len(tails):
        return None
    if np.ptp(found.points) < _FEWEST_HOURS:
        return None
    return pd.Series((found.points * HOUR).round().astype(np.int64), index=[tails[tail] for tail in found.columns])


def _hour_column(table: pd.DataFrame) -> str | None:
    """The one column of timestamps, if they are all on the hour."""
    stamps = [name for name in table if table[name].dtype.kind == "M" and not is_day(table[name])]
    if len(stamps) != 1:
        return None
    known = table[stamps[0]].dropna().dt
    return stamps[0] if ((known.minute == 0) & (known.second == 0)).all() else None


def _is_surely_day(ticks: Array) -> bool:
    """Whether the columns can only be a day's, with no column of days to confirm it."""
    return len(ticks) >= DAY // MINUTE and np.ptp(ticks) >= DAY - MINUTE


def unrolled(
    table: pd.DataFrame, keys: pd.Categorical, stem: str, options: DayOptions, what: str
) -> tuple[pd.DataFrame, pd.Categorical, str] | None:
    """A row for each epoch, its keys and the name of its timestamps; None for a table of any other shape.

    Columns that are bare points give a measure called `stem`.
    """
    groups = _tails_by_stem(table)
    if not groups:
        return None
    labels = table.drop(columns=[header for tails in groups.values() for header in tails.values()])
    hour, days = _hour_column(labels), day_columns(labels, keys.codes)
    period = DAY if hour is None else HOUR
    measures = {}
    for name, tails in groups.items():
        offsets = _offsets(tails, period)
        if offsets is not None:
            measures[name or stem] = offsets
    if not measures:
        return None
    first = next(iter(measures.values()))
    ticks = first.to_numpy()
    if hour is None and not (days or options.given or _is_surely_day(ticks)):
        return None
    if not all(np.array_equal(offsets, ticks) for offsets in measures.values()):
        raise DataError(f"In {what}, {listed(map(repr, measures))} have different epochs. Give each a file of its own.")
    columns = [header for offsets in measures.values() for header in offsets.index]
    for header, dtype in table.dtypes[columns].items():
        if dtype.kind not in "iufb" and table[header].notna().any():
            raise DataError(f"In {what}, {header!r} does not hold numbers. Correct it.")

    if hour is not None:
        starts = table[hour]
    elif days:
        starts = dates_of(table[days[0]], keys.codes, options, what, row_is_day=True)
    elif options.day_start is not None:
        raise DataError(f"day_start needs to know which day follows which. Give {what} a column of dates or days.")
    else:
        starts = as_dates(pd.Series(keys.codes).groupby(keys.codes).cumcount().to_numpy())
    table, flags = without_flagged(table, columns, what)
    start = f"at the time in {hour!r}" if hour else f"at {ticks[0] // HOUR:02}:{ticks[0] % HOUR // MINUTE:02}"
    message = (
        f"Each row of {what} is read as {'an hour' if hour else 'a day'}: {first.index[0]!r} is {start}, and "
        f"{first.index[1]!r} is {(ticks[1] - ticks[0]) / SECOND:g} seconds later."
    )
    unused = table.columns.drop([*columns, *days, *flags]).drop(hour, errors="ignore")
    if len(unused):
        message += f" Left out: {listed(map(repr, unused))}."
    warn(message, DataWarning)

    time = hour or (days[0] if days else "time of day")
    stamps = pd.DatetimeIndex(starts).repeat(len(ticks)) + pd.to_timedelta(np.tile(ticks, len(table)), unit="us")
    long = pd.DataFrame({time: stamps})
    for name, offsets in measures.items():
        long[name] = table[offsets.index].to_numpy(dtype=float, na_value=np.nan).ravel()
    return long, keys.repeat(len(ticks)), time
