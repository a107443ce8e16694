"""Clock times in column names, and how to tell them from plain numbers and from an image's two indices."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError

# The forms that can be nothing but a time: 08:30, 8h30, 8 PM, 8_30pm.
CLOCK = r"\d\d?(?:[-:_.]?\d\d){0,2}[ _.]?[ap]\.?m\.?|\d{1,3}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?h)?|\d\d?h\d\d(?:m|min)?"


def hours_of(text: str, name: Any) -> float:
    """The hours in a text that matches `CLOCK`."""
    half = re.search("[ap]", text.lower())
    parts = re.findall(r"\d+" if half else r"\d+(?:\.\d+)?", text)
    if half:
        digits = "".join(parts)
        parts = re.findall(r"\d\d", digits.zfill(len(digits) + len(digits) % 2))
    hour, minute, second = [*map(float, parts), 0.0, 0.0][:3]
    if minute >= 60 or second >= 60 or (half and hour > 12):
        raise DataError(f"The column {name!r} is not a time of day. Name it as in 08:30 or 8:30 PM.")
    if half:
        hour = hour % 12 + 12 * (half[0] == "p")
    return (3600 * hour + 60 * minute + second) / 3600


def past_midnight(hours: Array, names: list[str]) -> Array:
    """Times that pass midnight once, in their order, go on from 24."""
    falls = np.flatnonzero(np.diff(hours) < 0)
    # Sorted as text, 10:00 comes before 8:00 with no night between them.
    is_alphabetical = all(one < other for one, other in pairwise(names))
    if len(falls) != 1 or hours[-1] > hours[0] or hours.max() > 24 or (is_alphabetical and not is_even(hours % 24, 24)):
        return hours
    return hours + 24 * (np.arange(len(hours)) > falls[0])


def is_split_night(hours: Array) -> bool:
    """Whether times would be closer together if the day began inside their longest gap."""
    steps, around = np.diff(np.sort(hours)), 24 - np.ptp(hours)
    return bool(hours.max() <= 24 and 0 < around <= np.median(steps) + 1e-9 and steps.max() >= max(6, 3 * around))


def could_be_night(points: Array) -> bool:
    """Whether plain numbers run as hours do through midnight, and would have a gap if they were sorted."""
    is_hours = len(points) > 3 and points.min() >= 0 and points.max() <= 24
    return bool(is_hours and (np.diff(points) < 0).sum() == 1 and is_even(points, 24) and not is_even(points))


def is_even(points: Array, cycle: float | None = None) -> bool:
    """Whether points are equally spaced: once sorted, or as they stand around a cycle."""
    with np.errstate(all="ignore"):
        steps = np.diff(np.sort(points)) if cycle is None else np.diff(points) % cycle
        return bool(np.allclose(steps, steps[0], rtol=1e-9, atol=0))


def read_fields(fields: list[list[str]]) -> Array | None:
    """Hours from hours, minutes and perhaps seconds; None if any is out of range."""
    if len(set(map(len, fields))) > 1:
        return None
    parts = np.array(fields, dtype=float)
    hours = parts @ [3600, 60, 1][: parts.shape[1]] / 3600
    return hours if (parts[:, 1:] < 60).all() and hours.max() < 25 else None


def _fills_hour(minutes: Array) -> bool:
    distinct = np.unique(minutes)
    return is_even(np.append(distinct, distinct[0] + 60))


def judge_fields(fields: list[list[str]]) -> tuple[bool, bool]:
    """Whether numbers that could be a clock's are more likely that than an image's, and whether that is sure."""
    parts = np.array(fields, dtype=float)
    sizes = [len(np.unique(column)) for column in parts.T]
    is_padded = all(len(part) == 2 for time in fields for part in time[1:])
    if all(_fills_hour(column) for column in parts.T[1:]):
        is_day = sizes[0] >= 24
        has_fixed_field = min(sizes) == 1
        is_clock = is_padded or is_day or has_fixed_field
        is_sure = has_fixed_field or (is_day and is_padded)
        return is_clock, is_sure
    filled = len(parts) / np.prod(sizes)
    is_round = (parts[:, 1:] % 5 == 0).all()
    if is_padded and ((filled < 1 and is_round) or (filled < 0.35 and sizes[1] < np.ptp(parts[:, 1]))):
        return True, False
    # A day, an hour and a minute are better read as days by times than as a volume.
    return False, not (len(sizes) == 3 and sizes[1] == 24 and _fills_hour(parts[:, 2]))


def _commonest_step(points: Array) -> int:
    return int(np.unique(np.diff(np.sort(points)).round(9), return_counts=True)[1].max())


def read_digits(texts: list[str]) -> tuple[Array | None, bool]:
    """Hours, if numbers such as 0015 or 00.15 are more likely times; and whether they could well be either."""
    if all(re.fullmatch(r"\d\d?\.\d\d", text) for text in texts):
        texts, has_dot = [text.replace(".", "") for text in texts], True
    elif all(text.isdigit() and len(text) <= 4 for text in texts) or all(re.fullmatch(r"\d{6}", t) for t in texts):
        has_dot = False
    else:
        return None, False
    hours = read_fields([re.findall(r"\d\d", text.zfill(4)) for text in texts])
    if hours is None or hours.max() < 1:
        return None, False
    numbers = np.array(texts, dtype=float)
    is_padded = min(map(len, texts)) >= 4 and any(text.startswith("0") for text in texts)
    if is_even(numbers) or (hours == hours.round()).all():
        # Whole hours are as even as hundreds are; only a whole day, or a night, tells them apart.
        is_hourly = is_padded and bool((hours == hours.round()).all())
        if is_hourly and not has_dot and is_even(np.append(hours, hours[0]), 24):
            return hours, False
        if is_hourly and is_even(hours, 24) and not is_even(numbers):
            return hours, False
        return None, is_hourly and not has_dot
    if is_even(hours) or is_even(hours, 24):
        # Short numbers, such as 0, 30 and 100, are even on a clock by chance.
        is_long = min(map(len, texts)) > 2 and not has_dot
        is_telling = is_padded or (len(hours) > 2 if is_long else len(hours) > 5 and np.ptp(hours) >= 2)
        return (hours, not is_padded) if is_telling else (None, False)
    is_mostly_even = _commonest_step(hours) > max(_commonest_step(numbers), len(hours) / 2)
    if len(hours) > 5 and is_mostly_even and (is_padded or np.ptp(hours) >= 6):
        return hours, True
    return None, is_padded
