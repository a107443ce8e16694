"""A device's file, of timestamps or of days and times of day, as each subject's mean day."""

import re
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from funcsurv._messages import counted, warn
from funcsurv._typing import Array
from funcsurv.curves._typing import ColumnName
from funcsurv.curves.parsing.daily_curves import Days, check_min_hours, split_days, stepped
from funcsurv.curves.parsing.non_wear import non_wear_ticks
from funcsurv.curves.parsing.readings import Readings, run_starts
from funcsurv.curves.parsing.timestamps import (
    DAY,
    HOUR,
    ISO_STAMP,
    MINUTE,
    SECOND,
    clock_hours,
    on_clock_of,
    start_ticks,
    step_ticks,
)
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, DataWarning

_UNITS = {"hour": HOUR, "minute": MINUTE, "second": SECOND}
_UNIT_NAME = re.compile(r"(hour|minute|second)s?(?:[ _.]?of[ _.]?day)?", re.IGNORECASE)


@dataclass(frozen=True)
class DayOptions:
    """The user's options for a device's file; None where not given."""

    step: str | pd.Timedelta | None = None
    day_start: str | float | None = None
    tz: str | None = None
    min_hours: float | None = None
    non_wear: str | pd.Timedelta | None = None

    @property
    def given(self) -> list[str]:
        return [option.name for option in fields(self) if getattr(self, option.name) is not None]

    def check(self) -> None:
        """Refuse a value that is wrong for any file."""
        if self.step is not None:
            step_ticks(self.step)
        if self.tz is not None:
            on_clock_of(self.tz, pd.Series([pd.Timestamp(0)]))
        if self.non_wear is not None:
            non_wear_ticks(self.non_wear)
        start_ticks(self.day_start or 0)
        check_min_hours(self.min_hours or 0)


def _first(column: pd.Series) -> str:
    return str(column.iloc[column.notna().argmax()]) if column.dtype.kind == "O" else ""


def is_stamps(column: pd.Series) -> bool:
    """Stamps with several offsets from UTC come as text."""
    return column.dtype.kind == "M" or bool(re.match(ISO_STAMP, _first(column)))


def is_clock(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return bool(_UNIT_NAME.fullmatch(str(column.name)))
    return column.dtype.kind == "m" or not np.isnan(clock_hours(_first(column)))


def is_day(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return bool((column.isna() | (column == column.dt.normalize())).all())
    return str(column.name).lower() in ("day", "days", "date")


def day_and_clock(table: pd.DataFrame, grid: str | None) -> tuple[list[str], str] | None:
    """The columns that give the day, dates first, and the one that gives the time of day, if there are such."""
    clocks = [name for name in (table if grid is None else [grid]) if is_clock(table[name])]
    # Beside timestamps, "minutes" is a measure.
    if len(clocks) != 1 or any(table[name].dtype.kind == "M" and not is_day(table[name]) for name in table):
        return None
    days = sorted((name for name in table if is_day(table[name])), key=lambda name: table[name].dtype.kind != "M")
    is_ambiguous = sum(table[name].dtype.kind == "M" for name in days) > 1
    return (days, clocks[0]) if days and not is_ambiguous else None


def time_of_day(column: pd.Series, what: str) -> Array:
    """The time of day in ticks, with NaN where it is missing."""
    if column.dtype.kind == "m":
        ticks = (column / pd.Timedelta(1, "us")).to_numpy(dtype=float, na_value=np.nan)
    elif column.dtype.kind == "O":
        codes, words = pd.factorize(column)
        ticks = np.array([*map(clock_hours, words), np.nan])[codes] * HOUR
    else:
        name = _UNIT_NAME.findall(str(column.name))[0].lower()
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        first = int(column.max() == DAY // _UNITS[name] and column.min() >= 1 and not (numbers % 1 > 0).any())
        ticks = (numbers - first) * _UNITS[name]
        warn(
            f"In {what}, {column.name!r} is read as the {name} of the day, with {first} at midnight. The curves are "
            "in hours.",
            DataWarning,
        )
    stray = column.notna().to_numpy() & ~((ticks >= 0) & (ticks < DAY))
    if stray.any():
        raise DataError(
            f"{column.name!r} holds {column[stray].iloc[0]}, which is not a time within a day. Correct it; or, if it "
            "is not a time of day, add the day to the id columns (id=, --id)."
        )
    return ticks.round()


def joined_stamps(day: pd.Series, clock: pd.Series, options: DayOptions, what: str) -> pd.Series:
    """Timestamps from the two columns. Days that are not dates get arbitrary ones."""
    if day.dtype.kind == "M":
        dates = day.dt.tz_localize(None)
    else:
        is_counted = day.dtype.kind in "iuf" and not (day % 1 > 0).any() and day.max() - day.min() < 10_000
        if not is_counted and options.day_start is not None:
            raise DataError(f"day_start needs to know which day follows which. Give {day.name!r} as dates or 1, 2, ...")
        numbers = day - day.min() if is_counted else pd.Series(pd.factorize(day)[0], day.index).where(day.notna())
        dates = pd.to_datetime(numbers.astype(float), unit="D")
    return dates + pd.to_timedelta(time_of_day(clock, what), unit="us")


def _at_file_times(days: Days, name: ColumnName) -> CurveSample:
    """The mean at each time of day that the file has."""
    values = days.values[name]
    gaps = np.isnan(values)
    known = ~gaps if gaps.any() else slice(None)
    weights = days.weights[name][known] if days.weights else None
    cells, keys = pd.factorize((days.who * DAY)[days.row[known]] + days.since[known])
    order = np.argsort(keys, kind="stable")
    who, since = np.divmod(keys[order], DAY)
    sums = np.bincount(cells, values[known] if weights is None else values[known] * weights)
    means = sums / np.bincount(cells, weights)
    return CurveSample.from_long(len(days.subjects), who, (days.start + since) / HOUR, means[order])


def _over_days(days: Days, matrix: Array) -> Array:
    starts, known = run_starts(days.who), ~np.isnan(matrix)
    sums, sizes = np.add.reduceat(np.where(known, matrix, 0), starts), np.add.reduceat(known, starts, dtype=int)
    means = np.full((len(days.subjects), matrix.shape[1]), np.nan)
    means[days.who[starts]] = sums / np.where(sizes, sizes, np.nan)
    return means


def mean_days(readings: Readings, id: str, time: str, options: DayOptions, what: str) -> dict[ColumnName, CurveSample]:
    """For each value, the subjects' means over days at each step."""
    values = list(readings.values)
    step = None if options.step is None else step_ticks(options.step)
    days = split_days(readings, time, options.day_start or 0, options.min_hours or 0, options.non_wear)
    if step is None and (days.since == days.since[0]).all():
        raise DataError(
            f"{time!r} holds dates without times of day that differ. For curves over follow-up, add a column of days "
            "since each subject's start, and name it as the grid (grid=, --grid)."
        )
    if step is None:
        samples = {name: _at_file_times(days, name) for name in values}
    else:
        grid, matrices, _ = stepped(days, step, "mean")
        samples = {name: CurveSample(_over_days(days, matrices[name]), grid) for name in values}
    most_days = np.bincount(days.who).max()
    if most_days > 1:
        message = (
            f"{what} has up to {counted(most_days, 'day')} for each {id}. Its curves are over the hour of day, and "
            "values at the same time of day are averaged."
        )
        if not all(sample.shares_grid for sample in samples.values()):
            message += " Few times are shared; to pool nearby ones, give a step (step=, --step)."
        warn(message, DataWarning)
    return samples
