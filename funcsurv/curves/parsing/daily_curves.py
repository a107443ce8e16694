"""From a device's timestamped readings to a curve for each person and day."""

import numbers
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import PREDICTED_CELLS, check_memory
from funcsurv._messages import check_choice, counted, warn
from funcsurv._typing import Array
from funcsurv.curves._typing import ColumnName
from funcsurv.curves.labels import TIME_OF_DAY, Labels, column_label
from funcsurv.curves.parsing.long import checked_table
from funcsurv.curves.parsing.non_wear import count_zero_days, without_non_wear
from funcsurv.curves.parsing.readings import Readings, readings_of, run_starts, sampling_of
from funcsurv.curves.parsing.timestamps import DAY, HOUR, MINUTE, SECOND, start_ticks, step_ticks
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, DataWarning, DroppedRowsWarning, FuncsurvError

_MOST_CELLS = PREDICTED_CELLS


@dataclass(frozen=True)
class Days:
    """The readings of the days that are kept.

    `who`, `dates`, `hours` and `intervals` (the device's) describe each day. `row` (the day), `since` (its start),
    `weights` and `values` describe each reading; the weights, which go by value, are empty unless a clock went back.
    """

    subjects: pd.Index
    who: Array
    dates: Array
    hours: Array
    intervals: Array
    row: Array
    since: Array
    weights: dict[ColumnName, Array]
    values: dict[ColumnName, Array]
    start: int
    usual_interval: int
    counts: dict[str, int]


def _warn_of_clock_changes(time: ColumnName, n_forward: int, n_back: int) -> None:
    changes = []
    if n_forward:
        changes.append(f"forward {counted(n_forward, 'time')}, and the skipped hour is a gap")
    if n_back:
        changes.append(f"back {counted(n_back, 'time')}, and the doubled hour is averaged")
    if changes:
        warn(f"In {time!r}, a person's clock goes {'; it goes '.join(changes)}.", DataWarning)


def _clock_changes(
    readings: Readings, row: Array, slots: Array, time: ColumnName
) -> tuple[dict[ColumnName, Array], dict[str, int]]:
    """Weights under which a time of day that was lived twice counts once, and how often clocks changed."""
    offsets = readings.offsets
    if offsets is None:
        return {}, {"clock_forward": 0, "clock_back": 0}
    at = np.flatnonzero(offsets[1:] != offsets[:-1])
    at = at[(readings.gaps[at] > 0) & (readings.gaps[at] <= DAY)]
    back = at[offsets[at + 1] < offsets[at]]
    counts = {"clock_forward": len(at) - len(back), "clock_back": len(back)}
    _warn_of_clock_changes(time, counts["clock_forward"], counts["clock_back"])
    if not len(back):
        return {}, counts
    is_touched = np.zeros(len(slots), dtype=bool)
    is_touched[row[back]] = is_touched[row[back + 1]] = True
    weights = {name: np.ones(len(row)) for name in readings.values}
    for name, values in readings.values.items():
        # A pass without a value must not halve the other.
        near = np.flatnonzero(is_touched[row] & ~np.isnan(values))
        passes = pd.Series(offsets[near]).groupby([row[near], readings.local[near] // slots[row[near]]])
        weights[name][near] = 1 / passes.transform("nunique").to_numpy()
    return weights, counts


def _valid_days(hours: Array, has_values: Array, min_hours: float, time: ColumnName) -> tuple[Array, dict[str, int]]:
    if not has_values.any():
        raise DataError("The table has no readings: every value is missing. Check the column of values.")
    if min_hours and np.isnan(hours).any():
        raise DataError(f"{time!r} has one stamp a person, so the observed time is unknown. Leave min_hours out.")
    is_short = has_values & (hours < min_hours)
    kept = has_values & ~is_short
    counts = {"days": int(kept.sum()), "empty_days": int((~has_values).sum()), "short_days": int(is_short.sum())}
    if not kept.any():
        raise DataError(f"No day has {min_hours:g} observed hours; the most is {hours.max():.4g}. Lower min_hours.")
    return kept, counts


def _report_left_out(counts: dict[str, int], min_hours: float) -> None:
    reasons = {"short_days": f"with under {min_hours:g} observed hours", "empty_days": "without a value"}
    parts = [f"{counted(counts[key], 'day')} {reason}" for key, reason in reasons.items() if counts[key]]
    if not parts:
        return
    message = f"Left out: {' and '.join(parts)}; {counted(counts['days'], 'day')} kept."
    if counts["lost_ids"]:
        message += f" That leaves no day for {counted(counts['lost_ids'], 'id')}."
    warn(message, DroppedRowsWarning)


def check_min_hours(min_hours: object) -> None:
    if isinstance(min_hours, bool) or not isinstance(min_hours, numbers.Real) or not 0 <= float(min_hours) <= 24:
        raise FuncsurvError(f"min_hours must be a number from 0 to 24; got {min_hours!r}.")


def split_days(
    readings: Readings, time: ColumnName, day_start: float | str, min_hours: Any, non_wear: str | timedelta | None
) -> Days:
    """Give each reading its day and time of day, and leave out the days with too little observed."""
    check_min_hours(min_hours)
    start = start_ticks(day_start)
    measured = ~np.all([np.isnan(column) for column in readings.values.values()], axis=0)
    usual, intervals, spans = sampling_of(readings, measured)
    if non_wear is not None:
        readings = without_non_wear(readings, intervals, non_wear)
        measured = ~np.all([np.isnan(column) for column in readings.values.values()], axis=0)
        spans[~measured] = 0
    since = readings.local - start
    day = since // DAY
    since -= day * DAY
    if usual in (0, DAY) and (since == -start % DAY).all():
        raise DataError(
            f"{time!r} holds dates without times of day. For curves over follow-up, add a column of days since each "
            "subject's start, and use it as the grid (from_long, grid=, --grid)."
        )
    # A day is one run of readings, unless a clock went back across its start.
    starts = run_starts(readings.who, day)
    first_day = day.min()
    n_dates = np.ptp(day) + 1
    keys, runs = np.unique(readings.who[starts] * n_dates + (day[starts] - first_day), return_inverse=True)
    who = keys // n_dates
    dates = (keys % n_dates + first_day).astype("M8[D]").astype("M8[us]")
    row = np.repeat(runs, np.diff(starts, append=len(day)))
    hours = np.bincount(runs, np.add.reduceat(spans, starts)) / (HOUR if usual else np.nan)
    has_values = np.bincount(runs, np.logical_or.reduceat(measured, starts)) > 0
    weights, changes = _clock_changes(readings, row, np.clip(intervals[who], 1, 30 * MINUTE), time)
    kept, tally = _valid_days(hours, has_values, float(min_hours), time)
    counts = readings.counts | {"missing_values": int((~measured).sum())} | changes | tally
    counts["lost_ids"] = len(readings.subjects) - len(np.unique(who[kept]))
    _report_left_out(counts, float(min_hours))
    if non_wear is None:
        counts["zero_days"] = count_zero_days(readings, row, kept & (intervals[who] <= HOUR), hours)
    values = readings.values
    if not kept.all():
        rows = kept[row]
        row = (np.cumsum(kept) - 1)[row[rows]]
        since = since[rows]
        weights = {name: column[rows] for name, column in weights.items()}
        values = {name: column[rows] for name, column in values.items()}
    return Days(
        subjects=readings.subjects,
        who=who[kept],
        dates=dates[kept],
        hours=hours[kept],
        intervals=intervals[who[kept]],
        row=row,
        since=since,
        weights=weights,
        values=values,
        start=start,
        usual_interval=usual,
        counts=counts,
    )


def _default_step(days: Days, time: ColumnName) -> int:
    if not 0 < days.usual_interval < DAY or DAY % days.usual_interval:
        found = f"is usually {days.usual_interval / SECOND:g} seconds apart" if days.usual_interval else "is too sparse"
        raise DataError(f'{time!r} {found}, which gives no steps within a day. Give a step, such as step="10min".')
    return days.usual_interval


def stepped(days: Days, step: int, how: str) -> tuple[Array, dict[ColumnName, Array], int]:
    """The grid, each value's matrix of days by steps, and how many of the sums lack a reading."""
    shape = (len(days.who), DAY // step)
    size = shape[0] * shape[1]
    n_values = size * len(days.values)
    what = f"{counted(shape[0], 'day')} of {shape[1]:,} steps"
    remedy = "Give a wider step, or convert the people in parts."
    if n_values > _MOST_CELLS:
        raise DataError(f"{what} would be {n_values:,} values; the limit is {_MOST_CELLS:,}. {remedy}")
    check_memory(n_values + size, what, remedy)  # with the counts of one value's readings
    cells = days.since // step
    cells += days.row * shape[1]
    matrices = {}
    partial = 0
    for name, values in days.values.items():
        gaps = np.isnan(values)
        known = ~gaps if gaps.any() else slice(None)
        weights = days.weights[name][known] if days.weights else None
        sizes = np.bincount(cells[known], weights, size).reshape(shape)
        sums = np.bincount(cells[known], values[known] if weights is None else values[known] * weights, size)
        matrix = sums.astype(float, copy=False).reshape(shape)
        matrix[sizes == 0] = np.nan
        if how == "mean":
            matrix /= sizes
        elif days.usual_interval:
            partial += int(((sizes > 0) & (sizes < (step // days.intervals)[:, None])).sum())
        matrices[name] = matrix
    return (days.start + step * np.arange(shape[1])) / HOUR, matrices, partial


def by_day(
    frame: pd.DataFrame,
    ids: list[ColumnName],
    time: ColumnName,
    values: list[ColumnName],
    step: str | timedelta | None,
    day_start: float | str,
    tz: str | None,
    min_hours: Any,
    how: str,
    non_wear: str | timedelta | None = None,
) -> tuple[pd.DataFrame, dict[ColumnName, CurveSample]]:
    """The days, and their curves for each column of values."""
    check_choice("how", how, ("mean", "sum"))
    if not ids or not values:
        raise DataError("id and value each need the name of at least one column.")
    names = [*ids, time, *values]
    frame = checked_table(frame, names, "time")
    if len(set(names)) < len(names):
        raise DataError(f"{max(names, key=names.count)!r} is named twice among id, time and value. Name it once.")
    taken = [name for name in [*ids, *values] if name in ("date", "hours")]
    if taken:
        raise DataError(f"The result has a column {taken[0]!r} of its own. Rename yours first.")
    width = None if step is None else step_ticks(step)
    days = split_days(readings_of(frame, ids, time, values, tz), time, day_start, min_hours, non_wear)
    width = width or _default_step(days, time)
    grid, matrices, partial = stepped(days, width, how)
    if partial:
        warn(
            f"The sum is over fewer readings than usual in {counted(partial, 'step')}, and so may be too low. "
            'how="mean" allows for the missing readings.',
            DataWarning,
        )
    uneven = int((width % np.maximum(days.intervals, 1) > 0).sum())
    if how == "sum" and uneven:
        warn(
            f"On {counted(uneven, 'day')} the step is not a multiple of the interval between readings, so the sums "
            'cover unequal times. Give a step that is, or how="mean".',
            DataWarning,
        )
    table = days.subjects.take(days.who).to_frame(index=False).assign(date=days.dates, hours=days.hours)
    table.attrs["counts"] = days.counts | {"partial_sums": partial}
    labels = {name: Labels(TIME_OF_DAY, column_label(name)) for name in values}
    return table, {name: CurveSample(matrices[name], grid, labels=labels[name]) for name in values}
