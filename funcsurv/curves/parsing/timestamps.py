"""Timestamps, steps and hours, however they are given, as whole ticks of a clock."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.parsing.clocks import CLOCK, hours_of
from funcsurv.exceptions import DataError, FuncsurvError

SECOND = 10**6  # microseconds, which unlike nanoseconds reach any year
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min  # NaT's ticks
_DATE, _TIME = r"\d{4}-\d\d-\d\d", r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_ZONE = r" ?(?:Z|UTC|[-+]\d\d(?::?[0-5]\d)?)"
ISO_STAMP, ZONED_STAMP = f"{_DATE}(?:{_TIME})?", _DATE + _TIME + _ZONE
_DEVICE_ENDING = r"\]$|:\d\d:\d\d:\d{3}$"
_PER_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_EARLIEST, _LATEST = 631_152_000, 4_102_444_800  # 1990 and 2100, in seconds since 1970


@dataclass(frozen=True)
class Timestamps:
    """Each row's instant, or `NO_TIME`, and how far its clock is ahead of that, if the stamps say."""

    instants: Array
    offsets: Array | None = None


def _ticks(stamps: pd.Series) -> Array:
    return stamps.dt.tz_localize(None).to_numpy().astype("M8[us]", copy=False).view(np.int64)


def _from_text(column: pd.Series) -> Timestamps:
    """Read ISO text, or datetime objects, whose text is ISO and keeps each one's own offset."""
    # Objects are made text first, since equal instants on different clocks compare as equal.
    codes, distinct = pd.factorize(column.astype("string"))
    words = pd.Series(distinct).str.strip()
    if words.head(2).str.contains(_DEVICE_ENDING).any():
        # OxWearables names the zone after its offset, and GENEActiv puts a colon before the milliseconds.
        words = words.str.replace(r" ?\[[\w/+-]+\]$", "", regex=True)
        words = words.str.replace(r"(:\d\d:\d\d):(\d{3})$", r"\1.\2", regex=True)
    is_zoned = words.str.fullmatch(ZONED_STAMP).to_numpy(dtype=bool)
    bare = words.mask(is_zoned, words.str.replace(f"{_ZONE}$", "", regex=True))
    stamps = pd.to_datetime(bare.where(bare.str.fullmatch(ISO_STAMP)), format="ISO8601", errors="coerce")
    unread = words[stamps.isna() & (words != "")]
    if len(unread):
        raise DataError(
            f"{column.name!r} holds {unread.iloc[0]!r}, which is not a timestamp such as 2024-03-01 08:30. "
            "Convert the column with pd.to_datetime, giving its format."
        )
    local = _ticks(stamps)
    if not is_zoned.any():
        return Timestamps(np.append(local, NO_TIME)[codes])
    naive = words[~is_zoned & (words != "")]
    if len(naive):
        raise DataError(
            f"{column.name!r} has offsets from UTC in some rows, but none in {naive.iloc[0]!r}. Give all or none one."
        )
    parts = words.str.extract(r"([-+])(\d\d):?(\d\d)?$")
    size = parts[[1, 2]].fillna("0").astype(np.int64).to_numpy() @ [HOUR, MINUTE]
    offsets = np.where(parts[0].fillna("+") == "-", -size, size)
    return Timestamps(np.append(local - offsets, NO_TIME)[codes], np.append(offsets, 0)[codes])


def _from_typed(column: pd.Series) -> Timestamps:
    if column.dt.tz is None:
        return Timestamps(_ticks(column))
    instants = _ticks(column.dt.tz_convert("UTC"))
    return Timestamps(instants, _ticks(column) - instants)


def unit_since_1970(column: pd.Series) -> str | None:
    """The unit in which a column's numbers are all times from 1990 to 2100, if there is one."""
    if column.dtype.kind not in "iuf" or column.isna().all():
        return None
    least, most = float(column.min()), float(column.max())
    for unit, per_second in _PER_SECOND.items():
        if _EARLIEST * per_second <= least and most < _LATEST * per_second:
            return unit
    return None


def from_1970(column: pd.Series, unit: str) -> pd.Series:
    """Numbers of that unit since 1970, as timestamps in UTC."""
    ticks = (column.to_numpy(dtype=float, na_value=np.nan) * (SECOND / _PER_SECOND[unit])).round()
    stamps = np.where(np.isnan(ticks), NO_TIME, ticks).astype(np.int64).view("M8[us]")
    return pd.Series(stamps, column.index, name=column.name).dt.tz_localize("UTC")


def on_clock_of(tz: str | datetime.tzinfo, in_utc: pd.Series) -> pd.Series:
    """Timestamps that are in UTC but do not say so, in the zone `tz`."""
    try:
        return in_utc.dt.tz_localize("UTC").dt.tz_convert(tz if isinstance(tz, datetime.tzinfo) else str(tz))
    except (KeyError, ValueError, TypeError, IndexError, OSError):
        raise FuncsurvError(f'tz must name a time zone, such as "Europe/London"; got {tz!r}.') from None


def timestamps_of(column: pd.Series, tz: str | datetime.tzinfo | None) -> Timestamps:
    """A column of timestamps, on the clock of `tz` or else their own."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        arrow = column.array.__arrow_array__().to_pandas(date_as_object=False)
        column = pd.Series(arrow.array, name=column.name)
    unit = unit_since_1970(column)
    if unit is not None and tz is not None:
        column = from_1970(column, unit)
    if column.dtype.kind not in "MOU":
        raise DataError(
            f"{column.name!r} holds {'durations' if column.dtype.kind == 'm' else 'numbers'}, not timestamps. Add "
            'each to its date; or, for seconds or milliseconds since 1970, name the clock as tz=, such as "UTC".'
        )
    stamps = _from_typed(column) if column.dtype.kind == "M" else _from_text(column)
    if tz is None:
        return stamps
    if stamps.offsets is None:
        raise DataError(
            f"{column.name!r} carries no zone, so it is read as local clock time and tz cannot apply. Leave tz out. "
            'Or, if the stamps are in UTC, say so: in a DataFrame with .dt.tz_localize("UTC"); in files by writing '
            "them as 2024-03-01 08:30Z, or by giving read_data a reader= that returns such a DataFrame."
        )
    return _from_typed(on_clock_of(tz, pd.Series(stamps.instants.view("M8[us]"))))


def duration_ticks(step: Any) -> int:
    """A duration, or 0 if it is none. A bare number is none, since pandas would take it for nanoseconds."""
    has_unit = isinstance(step, str) and re.search("[A-Za-z:]", step)
    width = pd.NaT
    if has_unit or isinstance(step, datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
        try:
            width = pd.Timedelta(f"1{step}" if isinstance(step, str) and step.isalpha() else step)
        except (ValueError, OverflowError):
            width = pd.NaT
    return 0 if width is pd.NaT or width.nanoseconds else int(width // pd.Timedelta(1, "us"))


def step_ticks(step: Any) -> int:
    """The width of a step."""
    ticks = duration_ticks(step)
    if ticks <= 0 or DAY % ticks:
        raise FuncsurvError(f'step must be a duration that divides a day, such as "10min" or "1h"; got {step!r}.')
    return ticks


def clock_hours(given: Any) -> float:
    """The hours in a time of day such as 18:00 or 6 PM, or NaN."""
    text = str(given).strip()
    try:
        return hours_of(text, text) if re.fullmatch(CLOCK, text, re.IGNORECASE) else np.nan
    except DataError:
        return np.nan


def start_ticks(day_start: Any) -> int:
    """The time after midnight at which a day starts."""
    is_number = isinstance(day_start, numbers.Real) and not isinstance(day_start, bool)
    is_digits = isinstance(day_start, str) and re.fullmatch(r"\d\d?(\.\d+)?", day_start)
    hours = float(day_start) if is_number or is_digits else clock_hours(day_start)
    if not 0 <= hours < 24:
        raise FuncsurvError(f'day_start must be an hour from 0 up to 24, such as 18 or "18:00"; got {day_start!r}.')
    return round(hours * HOUR)
