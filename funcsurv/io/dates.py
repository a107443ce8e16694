"""Dates as people write them, under each order of day, month and year that they allow."""

import re
from enum import Enum

import numpy as np
import pandas as pd

from funcsurv.io.cells import is_gap

ORDERS = ("dmy", "mdy", "ymd")
_MOSTLY = 0.7  # share of a column's distinct words that are dates, from which the others are mistakes
_SAMPLE = 100
_ZEROS = str.maketrans("123456789", "0" * 9)
_ISO = re.compile(r"0000-00-00(?:[T ]00:00(?::00(?:\.0+)?)?)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART = rf"0{{1,4}}|{_MONTH}"
# Matched against a word whose digits are all made 0.
_SHAPE = re.compile(
    rf"(?P<a>{_PART})(?P<ab>[-/. ]|\. |(?<=0)(?=[a-z]))(?P<b>{_PART})(?P<bc>[-/. ]|[.,] |(?<=[a-z]))(?P<c>0{{1,4}})"
    r"(?:(?P<gap>[T :]|, )00?:00(?P<seconds>:00(?P<fraction>\.0+)?)?(?P<half> ?[ap]m)?"
    r"(?P<zone> ?(?:Z|UTC|[-+]00(?::?00)?))?)?",
    re.IGNORECASE,
)


class Caveat(Enum):
    """What had to be assumed in order to read some dates."""

    SEVERAL_OFFSETS = "the times have several offsets from UTC, and are all given in UTC, the hour of day included."
    SHORT_YEARS = "years of two digits are taken to lie in 1969 to 2068. If any does not, write all four digits."


def _clock_format(found: re.Match[str]) -> str:
    """The format of the time of day that follows the date, if there is one."""
    if not found["gap"]:
        return ""
    clock = found["gap"] + ("%I:%M" if found["half"] else "%H:%M")
    if found["seconds"]:
        clock += ":%S"
    if found["fraction"]:
        clock += ".%f"
    zone_code = "%Z" if "UTC" in found.string else "%z"
    for suffix, code in ((found["half"], "%p"), (found["zone"], zone_code)):
        if suffix:
            clock += f" {code}" if suffix.startswith(" ") else code
    return clock


def _formats(shape: str, given: str | None) -> dict[str, str]:
    """The format under each order. A shape that can be read in only one way has it under all."""
    found = _SHAPE.fullmatch(shape)
    if not found:
        return {}
    parts, gaps = [found[key] for key in "abc"], (found["ab"], found["bc"])
    sizes = [len(part) if part[0] == "0" else 0 for part in parts]  # 0 for a month's name
    if all(sizes) and (gaps[0] != gaps[1] or gaps[0] == " " or (gaps[0] == "." and 4 not in sizes and 1 in sizes)):
        return {}  # such as the code 1.2.10
    clock = _clock_format(found)
    formats = {}
    for order in ORDERS:
        day, month, year = (sizes[order.index(letter)] for letter in "dmy")
        # A short year comes first only if the user says so, or in the manner of ISO dates.
        is_unusual = order == "ymd" and year == 2 and given != "ymd" and not (gaps[0] == "-" and month == day == 2)
        if day in (1, 2) and month <= 2 and year in (2, 4) and not is_unusual:
            codes = {"d": "%d", "m": "%m", "y": "%Y" if year == 4 else "%y"}
            if not month:
                codes["m"] = "%b" if len(parts[order.index("m")]) == 3 else "%B"
            a, b, c = (codes[letter] for letter in order)
            formats[order] = f"{a}{gaps[0]}{b}{gaps[1]}{c}{clock}"
    if len(formats) == 1:
        return dict.fromkeys(ORDERS, *formats.values())
    return formats


def _reading(words: pd.Series, groups: list[tuple[str, np.ndarray]]) -> pd.Series:
    """The words as dates, each group of rows in its format, or NaT. ``attrs["caveat"]`` says what had to be assumed."""
    zoned = [(form, rows) for form, rows in groups if form[-1] in "zZ"]
    parts = [
        pd.to_datetime(words.iloc[rows], format=form, errors="coerce", utc=bool(zoned), cache=False)
        for form, rows in zoned or groups
    ]
    values, caveat = pd.concat(parts).reindex(words.index), None
    if zoned:
        offsets = words[values.notna()].str.extract(r"([-+]\d\d):?(\d\d)?$").fillna({0: "+00", 1: "00"})
        offsets = offsets.drop_duplicates()
        if len(offsets) == 1:
            values = values.dt.tz_convert(":".join(offsets.iloc[0]))
        else:
            caveat = Caveat.SEVERAL_OFFSETS
    if any("%y" in form for form, _ in groups):
        caveat = Caveat.SHORT_YEARS
    values.attrs["caveat"] = caveat
    return values


def uniform(column: pd.Series) -> pd.Series | None:
    """A column of ISO dates that are all written alike, as a device's are, with no work for each word."""
    first = column.iloc[0] if len(column) else None
    if not isinstance(first, str):
        return None
    shape = first.translate(_ZEROS)
    if not _ISO.fullmatch(shape) or column.hasnans:
        return None
    if "\n".join(column.tolist()).translate(_ZEROS) + "\n" != f"{shape}\n" * len(column):
        return None
    values = pd.to_datetime(column, format=_formats(shape, None)["ymd"], errors="coerce", cache=False)
    return None if values.hasnans else values


def readings(words: list[str], given: str | None) -> dict[str, pd.Series]:
    """The distinct words of a column as dates, under each order; nothing if they are not mostly dates."""
    sample = [word.translate(_ZEROS) for word in words[:_SAMPLE] if not is_gap(word)]
    if not sample or sum(bool(_formats(shape, given)) for shape in sample) < len(sample) / 2:
        return {}
    kinds, shapes = pd.factorize(np.array("\n".join(words).translate(_ZEROS).split("\n"), dtype=object))
    formats = {kind: _formats(shape, given) for kind, shape in enumerate(shapes)}
    rows = {kind: np.flatnonzero(kinds == kind) for kind in formats if formats[kind]}
    series = pd.Series(words, dtype=object)
    found = {}
    known = {}  # orders that come to the same formats share one reading
    for order in [given] if given else ORDERS:
        plan = tuple((formats[kind][order], kind) for kind in rows if order in formats[kind])
        if not plan:
            continue
        if plan not in known:
            known[plan] = _reading(series, [(form, rows[kind]) for form, kind in plan])
        found[order] = known[plan]
    total = len(words) - sum(map(is_gap, shapes))
    # Under an order that the user gave, dates that do not fit it are mistakes, however many.
    shaped = sum(map(len, rows.values()))
    count = shaped if given else max((reading.count() for reading in found.values()), default=0)
    return found if count >= min(_MOSTLY * total, max(total - 1, 1)) else {}


def best(found: dict[str, pd.Series]) -> list[str]:
    """The orders that make dates of the most words."""
    counts = {order: reading.count() for order, reading in found.items()}
    return [order for order, count in counts.items() if count == max(counts.values())]
