"""Dates as people write them, under each order of day, month and year that they allow."""

import re

import numpy as np
import pandas as pd

from funcsurv.io.cells import is_gap

ORDERS = ("dmy", "mdy", "ymd")
IN_UTC = "the times have several offsets from UTC, and are all given in UTC, the hour of day included."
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


def _formats(shape: str, given: str | None) -> dict[str, str]:
    """The format under each order. A shape that can be read in only one way has it under all."""
    if not (found := _SHAPE.fullmatch(shape)):
        return {}
    parts, gaps = [found[key] for key in "abc"], (found["ab"], found["bc"])
    sizes = [len(part) if part[0] == "0" else 0 for part in parts]  # 0 for a month's name
    if all(sizes) and (gaps[0] != gaps[1] or gaps[0] == " " or (gaps[0] == "." and 4 not in sizes and 1 in sizes)):
        return {}  # such as the code 1.2.10
    clock = ""
    if found["gap"]:
        clock = found["gap"] + ("%I:%M" if found["half"] else "%H:%M") + ":%S" * bool(found["seconds"])
        clock += ".%f" * bool(found["fraction"])
        for key, code in (("half", "%p"), ("zone", "%Z" if "UTC" in shape else "%z")):
            clock += " " * found[key].startswith(" ") + code if found[key] else ""
    formats = {}
    for order in ORDERS:
        day, month, year = (sizes[order.index(each)] for each in "dmy")
        # A short year comes first only if the user says so, or in the manner of ISO dates.
        is_unusual = order == "ymd" and year == 2 and given != "ymd" and not (gaps[0] == "-" and month == day == 2)
        if day in (1, 2) and month <= 2 and year in (2, 4) and not is_unusual:
            name = "%m" if month else "%b" if len(parts[order.index("m")]) == 3 else "%B"
            a, b, c = ({"d": "%d", "m": name, "y": "%Y" if year == 4 else "%y"}[each] for each in order)
            formats[order] = f"{a}{gaps[0]}{b}{gaps[1]}{c}{clock}"
    if len(formats) == 1:
        return dict.fromkeys(ORDERS, *formats.values())
    return formats


def _reading(words: pd.Series, groups: list[tuple[str, np.ndarray]]) -> pd.Series:
    """NaT for what is no date. ``attrs["caveat"]`` says what had to be assumed."""
    zoned = [(form, rows) for form, rows in groups if form[-1] in "zZ"]
    parts = [
        pd.to_datetime(words.iloc[rows], format=form, errors="coerce", utc=bool(zoned), cache=False)
        for form, rows in zoned or groups
    ]
    values, caveat = pd.concat(parts).reindex(words.index), None
    if zoned:
        offsets = words[values.notna()].str.extract(r"([-+]\d\d):?(\d\d)?$").fillna({0: "+00", 1: "00"})
        if len(offsets := offsets.drop_duplicates()) == 1:
            values = values.dt.tz_convert(":".join(offsets.iloc[0]))
        else:
            caveat = IN_UTC
    if any("%y" in form for form, _ in groups):
        caveat = "years of two digits are taken to lie in 1969 to 2068. If any does not, write all four digits."
    values.attrs["caveat"] = caveat
    return values


def uniform(column: pd.Series) -> pd.Series | None:
    """A column of ISO dates that are all written alike, as a device's are, with no work for each word."""
    first = column.iloc[0] if len(column) else None
    if not isinstance(first, str) or not _ISO.fullmatch(shape := first.translate(_ZEROS)) or column.hasnans:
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
    dated = [(formats, kind) for kind, shape in enumerate(shapes) if (formats := _formats(shape, given))]
    rows = {kind: np.flatnonzero(kinds == kind) for _, kind in dated}
    series, found, known = pd.Series(words, dtype=object), {}, {}
    for order in [given] if given else ORDERS:
        plan = tuple((formats[order], kind) for formats, kind in dated if order in formats)
        if plan and plan not in known:
            known[plan] = _reading(series, [(form, rows[kind]) for form, kind in plan])
        if plan:
            found[order] = known[plan]
    total = len(words) - sum(map(is_gap, shapes))
    # Under an order that the user gave, dates that do not fit it are mistakes, however many.
    shaped = sum(map(len, rows.values()))
    count = shaped if given else max((each.count() for each in found.values()), default=0)
    return found if count >= min(_MOSTLY * total, max(total - 1, 1)) else {}


def best(found: dict[str, pd.Series]) -> list[str]:
    """The orders that make dates of the most words."""
    counts = {order: each.count() for order, each in found.items()}
    return [order for order, count in counts.items() if count == max(counts.values())]
