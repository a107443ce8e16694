"""Runs of zeros, which an accelerometer records while it is not worn."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from funcsurv._messages import counted, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.readings import Readings
from funcsurv.curves.parsing.timestamps import DAY, duration_ticks
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError

_SKIPPED = 1.5  # intervals between two readings, from which one is taken to be missing between them
_LEAST_HOURS = 12  # a shorter day of zeros may be a night's sleep


def _in_long_runs(readings: Readings, values: Array, intervals: Array, length: int) -> Array:
    """The rows in a run of zeros that lasts `length` or longer. A gap in the readings ends a run."""
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        return rows
    instants = readings.local[rows] if readings.offsets is None else readings.local[rows] - readings.offsets[rows]
    who = readings.who[rows]
    interval = intervals[who]
    is_zero = values[rows] == 0
    continues = (is_zero[1:] == is_zero[:-1]) & (who[1:] == who[:-1]) & (np.diff(instants) < _SKIPPED * interval[1:])
    firsts = np.flatnonzero(np.append(True, ~continues))
    sizes = np.diff(firsts, append=len(rows))
    # Whole epochs are counted, since a device's clock wanders.
    epochs = 1 + np.round((instants[firsts + sizes - 1] - instants[firsts]) / interval[firsts])
    is_long = is_zero[firsts] & (epochs * interval[firsts] >= length)
    return rows[np.repeat(is_long, sizes)]


def non_wear_ticks(non_wear: str | timedelta) -> int:
    """The length of the shortest run of zeros that counts."""
    length = duration_ticks(non_wear)
    if not 0 < length <= DAY:
        raise FuncsurvError(f'non_wear must be a duration of up to a day, such as "90min"; got {non_wear!r}.')
    return length


def without_non_wear(readings: Readings, intervals: Array, non_wear: str | timedelta) -> Readings:
    """Blank every measure wherever the first stays at zero for `non_wear`. `intervals` are each person's device's."""
    length = non_wear_ticks(non_wear)
    if not intervals.all():
        raise DataError("There is one stamp a person, so a run of zeros has no length. Leave non_wear out.")
    name = next(iter(readings.values))
    unworn = _in_long_runs(readings, readings.values[name], intervals, length)
    if not len(unworn):
        return replace(readings, counts=readings.counts | {"non_wear": 0})
    values = {}
    for measure, column in readings.values.items():
        values[measure] = column.copy()
        values[measure][unworn] = np.nan
    if all(np.isnan(column).all() for column in values.values()):
        raise DataError(f"{name!r} is zero throughout, so all of it is non-wear. Check the column of values.")
    warn(
        f"Taken for non-wear, and made gaps: {counted(len(unworn), 'reading')} where {name!r} stays at zero for "
        f"{non_wear} or longer.",
        DataWarning,
    )
    return replace(readings, values=values, counts=readings.counts | {"non_wear": len(unworn)})


def count_zero_days(readings: Readings, row: Array, is_judged: Array, hours: Array) -> int:
    """Count, and warn of, the days on which the first measure is zero throughout. `row` is each reading's day."""
    name, values = next(iter(readings.values.items()))
    is_zero = values == 0
    if not is_zero.any():
        return 0
    has_zero = np.bincount(row[is_zero], minlength=len(hours)) > 0
    has_other = np.bincount(row[np.abs(values) > 0], minlength=len(hours)) > 0
    count = int((is_judged & has_zero & ~has_other & (hours >= _LEAST_HOURS)).sum())
    if count:
        warn(
            f"{name!r} is zero throughout {counted(count, 'day')}, and the zeros count as values. If the device was "
            'not worn, make long runs of zeros into gaps (non_wear="90min", --non-wear 90min).',
            DataWarning,
        )
    return count
