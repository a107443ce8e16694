"""The one rule that turns the names of wide columns into points, for frames, files and R matrices."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from funcsurv._messages import listed
from funcsurv._typing import Array
from funcsurv.curves.parsing import clocks
from funcsurv.curves.parsing.units import UNIT, in_one_unit
from funcsurv.exceptions import DataError

_NUMBER = r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_SEPARATORS = ("_", ".", "", " ", "-", ":", "_+", "+")  # the first that names several columns is the curve's
_JOIN = r"(?:[_. :+]|-(?=[-\d])| - )??"
_PLAIN = re.compile(_NUMBER, re.ASCII)
_IMAGE = re.compile(rf"(?:_{_NUMBER}){{2,3}}", re.ASCII)
_MEASURE = re.compile(
    rf"(?P<join>{_JOIN})(?P<number>{_NUMBER})(?:[ _.]?\(?(?P<unit>{UNIT})\)?)?", re.ASCII | re.IGNORECASE
)
_CLOCK = re.compile(rf"[_. T-]?({clocks.CLOCK})", re.ASCII | re.IGNORECASE)
_PAIR = re.compile(r"[_. -](\d\d?)[-_.](\d\d?)(?:[-_.](\d\d))?", re.ASCII)
_DATE = re.compile(r"[_. -]?((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)(?: 00:00:00)?", re.ASCII)
_STRAY = re.compile(
    r"(?:[\W_]+(?:t|(m|minus|neg))|[\W_]*?)(?P<point>-?\d+(?:\.\d+)?)(?P<rest>.*)"
    r"|[\W_]+(?:base(?:line)?|bl|pre|fasting|noon|midnight)",
    re.ASCII | re.IGNORECASE,
)
_LONGEST_TAIL = 80


@dataclass(frozen=True, eq=False)
class WideNames:
    """What the names of a curve's columns say.

    Attributes
    ----------
    columns : list
        The names, in increasing order of their points; an image's are in the order given.
    points : ndarray
        A number for each column, or for an image a row of two or three.
    unit : str or None
        "clock" for hours of the day, "date" for days since the first, or the unit that the names state.
    doubts : tuple of str
        Warnings that the points could be read another way. A grid from the user settles them.
    omissions : tuple of str
        Warnings of columns that look like part of the curve but are left out.
    left_out : tuple of str
        Those columns.
    """

    columns: list[Any]
    points: Array
    unit: str | None = None
    doubts: tuple[str, ...] = ()
    omissions: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def is_image(self) -> bool:
        return self.points.ndim == 2

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every message for the user; the rule itself gives no warning."""
        return self.doubts + self.omissions


def _span(names: Iterable[Any]) -> str:
    first, *_, last = names
    return f"The columns {first!r} to {last!r}"


def _matches(pattern: re.Pattern[str], tails: dict[str, str]) -> dict[str, re.Match[str]]:
    matches = {name: pattern.fullmatch(tail) for name, tail in tails.items()}
    return {name: match for name, match in matches.items() if match}


def _on_clock(names: list[Any], hours: Array, doubts: tuple[str, ...] = ()) -> WideNames:
    hours = clocks.past_midnight(hours, [str(name) for name in names])
    if clocks.is_split_night(hours):
        doubts += (
            f"{_span(names)} are read within one day, which leaves a long gap in the middle. If they run past "
            "midnight, put the columns in the order of time; if not, give their hours as grid=.",
        )
    return WideNames(names, hours, "clock", doubts)


def _signed(names: list[Any], texts: list[str], points: Array) -> tuple[Array, tuple[str, ...]]:
    """Points whose minus signs directly follow the stem, and so may be hyphens."""
    hyphens = [text.startswith("-") for text in texts]
    steps = np.diff(points)
    advice = "Write a negative point as in W_-1 and a positive one as in W_1, or give grid=."
    if all(hyphens) and not ((steps > 0).all() and points.max() < 0):
        return np.abs(points), ()
    is_shown = (steps > 0).all() or (steps < 0).all() or clocks.is_even(points)
    if not any(hyphens) or (is_shown and not all(hyphens)):
        return points, ()
    return points, (f"{_span(names)} are read with each hyphen as a minus sign. {advice}",)


def _numbered(texts: dict[str, str], separator: str, stem: str, literal: bool) -> WideNames:
    names = list(texts)
    points = np.array([float(text) for text in texts.values()])
    if literal:
        return WideNames(names, points)
    doubts: tuple[str, ...] = ()
    if stem and not separator:
        points, doubts = _signed(names, list(texts.values()), points)
    digits = [text.lstrip("-") if point >= 0 else text for text, point in zip(texts.values(), points, strict=True)]
    hours, could_be_either = clocks.read_digits(digits)
    if could_be_either:
        taken, other = ("plain numbers", "clock times") if hours is None else ("clock times, in hours", "plain numbers")
        doubts += (
            f"{_span(names)} are read as {taken}, but could be {other}. Write times with a colon, as in "
            f"{stem}{separator}08:30, or give the points as grid=.",
        )
    if hours is None and clocks.could_be_night(points):
        doubts += (
            f"{_span(names)} are put in increasing order, but could be hours that run past midnight. Write times "
            f"with a colon, as in {stem}{separator}23:00, or give the points as grid=.",
        )
    decimals = [text for text in digits if "." in text]
    known = set(digits)
    if 0 < 4 * len(decimals) < len(digits) and all(text[-2:] == ".1" and text[:-2] in known for text in decimals):
        doubts += (
            f"The column {names[digits.index(decimals[0])]!r} is read as the point {decimals[0]}, but pandas gives "
            "such a name to a repeated header. Remove it if it is a repeat, or give the points as grid=.",
        )
    return WideNames(names, points, None, doubts) if hours is None else _on_clock(names, hours, doubts)


def _image(tails: dict[str, str], stem: str) -> Iterator[WideNames]:
    """Names with two or three numbers, read as the points of an image."""
    found = _matches(_IMAGE, tails)
    if len(found) > 1:
        points = [tuple(map(float, match[0].split("_")[1:])) for match in found.values()]
        if len(set(map(len, points))) > 1 or len(set(points)) < len(points):
            raise DataError(f"The columns {stem}_<i>_<j> repeat a point, or mix two and three numbers. Rename them.")
        doubt = (
            f"{_span(found)} are read as an image, but could be decimals with _ for the point. For a curve, name "
            f"them as in {stem}_0.5; for an image, give its axes as grid=(rows, columns)."
        )
        fractions = {match[0].split("_", 2)[2].rstrip("0") for match in found.values()}
        could_be_decimals = fractions in ({"", "5"}, {"", "25", "5", "75"})
        yield WideNames(list(found), np.array(points), None, (doubt,) if could_be_decimals else ())


def _paired(tails: dict[str, str], stem: str, grid: Any) -> Iterator[WideNames]:
    """Names with two or three numbers: an image, or hours and minutes."""
    found = _matches(_PAIR, tails)
    images = list(_image(tails, stem))
    fields = [[part for part in match.groups() if part] for match in found.values()]
    hours = clocks.read_fields(fields) if len(found) > 1 else None
    if hours is None or (images and (len(images[0].columns) != len(found) or is_axes(grid))):
        yield from images
        return
    is_clock, is_sure = clocks.judge_fields(fields)
    if not images:
        # With a dot, two numbers are one decimal, which has its own reading.
        if is_clock and not all(_MEASURE.fullmatch(match[0]) for match in found.values()):
            yield _on_clock(list(found), hours)
        return
    example = f"{stem}_08:30" if stem else "08:30"
    colon = f"write times with a colon, as in {example}"
    if is_clock or grid is not None:
        doubt = (
            f"{_span(found)} are read as clock times, in hours, but could be an image. For a curve, {colon}; for an "
            "image, give its axes as grid=(rows, columns)."
        )
        yield _on_clock(list(found), hours, () if is_sure else (doubt,))
    else:
        doubt = (
            f"{_span(found)} are read as an image, but could be clock times. For an image, give its axes as "
            f"grid=(rows, columns); for a curve, {colon}."
        )
        yield replace(images[0], doubts=images[0].doubts if is_sure else (doubt,))


def is_axes(grid: Any) -> bool:
    """Whether a grid is an image's axes, and not a curve's points."""
    return isinstance(grid, tuple | list) and len(grid) > 0 and is_list_like(grid[0])


def _dated(tails: dict[str, str]) -> Iterator[WideNames]:
    """Names that are dates, read as days since the first."""
    found = _matches(_DATE, tails)
    if len(found) > 1:
        try:
            dates = np.array([f"{match[1]}-{match[3]}-{match[4]}" for match in found.values()], dtype="datetime64[D]")
        except ValueError:
            return
        yield WideNames(list(found), (dates - dates.min()).astype(float), "date")


def _measured(tails: dict[str, str], stem: str) -> Iterator[WideNames]:
    """Names that are numbers with units, read in one unit."""
    # Zero is the same in every unit, so it needs none.
    matches = _matches(_MEASURE, tails)
    found = {name: match for name, match in matches.items() if match["unit"] or float(match["number"]) == 0}
    units = [match["unit"] for match in found.values()]
    if len(found) < 2 or not any(units):
        return
    names = list(found)
    texts = [match["number"] for match in found.values()]
    points, unit = in_one_unit(np.array(texts, dtype=float), units, names)
    doubts: tuple[str, ...] = ()
    if stem and not any(match["join"] for match in found.values()):
        points, doubts = _signed(names, texts, points)
    yield WideNames(names, points, unit, doubts)


def _plain(tails: dict[str, str], stem: str, literal: bool) -> Iterator[WideNames]:
    """Names that are plain numbers, after the first separator that several of them have."""
    separators: tuple[str, ...] = _SEPARATORS
    if literal:
        separators = _SEPARATORS[:3]
    elif not stem:
        separators = ("",)
    for separator in separators:
        rest = {name: tail[len(separator) :] for name, tail in tails.items() if tail.startswith(separator)}
        texts = {name: text for name, text in rest.items() if _PLAIN.fullmatch(text)}
        if separator == "" and not literal and stem:
            if any(tail.startswith("--") for tail in tails.values()):
                continue
            texts = {name: text for name, text in rest.items() if _PLAIN.fullmatch(text.removeprefix("+"))}
        if len(texts) > 1:
            yield _numbered(texts, separator, stem, literal)
            return


def _readings(tails: dict[str, str], stem: str, grid: Any) -> Iterator[WideNames]:
    """Each way to read some of the names. Of those that cover as many, the first is best."""
    yield from _dated(tails)
    times = _matches(_CLOCK, tails)
    if len(times) > 1:
        hours = [clocks.hours_of(match[1], name) for name, match in times.items()]
        yield _on_clock(list(times), np.array(hours))
    plain = list(_plain(tails, stem, literal=False))
    yield from plain
    yield from _measured(tails, stem)
    if not plain:
        yield from _paired(tails if stem else {name: f"_{tail}" for name, tail in tails.items()}, stem, grid)


def _in_order(found: WideNames, stem: str) -> WideNames:
    if not np.isfinite(found.points).all():
        raise DataError(f"{_span(found.columns)} hold a number that is too large to be a point. Rename them.")
    if found.is_image:
        return found
    order = np.argsort(found.points, kind="stable")
    columns = [found.columns[place] for place in order]
    points = found.points[order]
    same = np.flatnonzero(points[1:] == points[:-1])
    if len(same):
        curve = f"the curve {stem!r}" if stem else "the curve"
        raise DataError(
            f"Columns {columns[same[0]]!r} and {columns[same[0] + 1]!r} name the same point of {curve}. "
            "Remove or rename one."
        )
    return replace(found, columns=columns, points=points)


def _with_first_repeat(found: WideNames, stem: str, names: list[str], grid: Any) -> WideNames:
    """pandas reads a repeated header as ``W, W.1, W.2, ...``."""
    count = len(found.columns)
    if stem not in names or found.columns != [f"{stem}.{number}" for number in range(1, count + 1)]:
        return found
    is_first = names.index(stem) + 1 == names.index(found.columns[0])
    if hasattr(grid, "__len__"):
        is_first = len(grid) == count + 1
    doubt = (
        f"The column {stem!r} is {'read as the first point of' if is_first else 'left out of'} the curve in "
        f"{found.columns[0]!r} to {found.columns[-1]!r}. pandas gives such names to a repeated header. Give grid= "
        f"with {count + 1} points to include it, or with {count} to leave it out."
    )
    if is_first:
        return WideNames([stem, *found.columns], np.arange(count + 1.0), None, (doubt,))
    return replace(found, doubts=(doubt,))


def _with_omissions(found: WideNames, stem: str, names: list[str]) -> WideNames:
    """Add a warning of the columns that start with the stem and look like points, but were not read as such."""
    used = set(found.columns)
    points = set(found.points.ravel())
    strays = []
    near = {name: stem_of(name) for name in names if name not in used and name.strip().lower().startswith(stem.lower())}
    sizes = Counter(near.values())
    for name, its_stem in near.items():
        match = _STRAY.fullmatch(name.strip()[len(stem) :])
        if match is None or (its_stem not in (None, stem) and sizes[its_stem] > 1):
            continue  # another variable, or a point of another curve
        # Beside W_1, both W1 and W_1_sd say something else about a point that the curve has.
        rest = match["rest"] or ""
        has_point = match["point"] and not match[1] and float(match["point"]) in points
        is_about_a_point = has_point and not (rest and its_stem == stem) and not re.match(r"[\W_]\d", rest)
        is_summary = re.search(r"[\W_][^\W\d_]{2}", rest) and its_stem != stem
        if not (is_summary or is_about_a_point):
            strays.append(name)
    if not strays:
        return found
    omission = (
        f"The curve {stem!r} is read from {found.columns[0]!r} to {found.columns[-1]!r}, and leaves out "
        f"{listed(map(repr, strays))}. If that belongs to the curve, name it as the others are named; if not, "
        f"drop it or give it a name that does not start with {stem!r}."
    )
    return replace(found, omissions=(omission,), left_out=tuple(strays))


def wide_names(stem: str, names: Iterable[Any], grid: Any = None, *, literal: bool = False) -> WideNames | None:
    """Find the columns of the curve or image called `stem`, and their points.

    Parameters
    ----------
    stem : str
        What the curve's names start with.
    names : iterable
        All column names, in the table's order, which tells a minus from a hyphen and where a day starts.
    grid : array_like or tuple of them, optional
        The user's own points. Its shape settles the doubts; it does not replace `points`.
    literal : bool
        Read only plain numbers, as a saved model that does not list its columns was fitted.

    Returns
    -------
    WideNames or None
        None unless two or more columns belong to the stem.

    Raises
    ------
    DataError
        If two columns name one point, or their units cannot be reconciled.
    """
    texts = list(dict.fromkeys(name for name in names if isinstance(name, str)))
    tails = {name: name[len(stem) :] for name in texts if name.startswith(stem)}
    if literal:
        found = next(_plain(tails, stem, True), None) or next(_image(tails, stem), None)
        return found and _in_order(replace(found, doubts=()), stem)
    tails = {name: _tidy(tail) for name, tail in tails.items()}
    found = max(_readings(tails, stem, grid), key=lambda reading: len(reading.columns), default=None)
    if found is None:
        return None
    found = _in_order(found, stem)
    found = _with_first_repeat(found, stem, texts, grid)
    found = _with_omissions(found, stem, texts)
    return found if grid is None else replace(found, doubts=())


def _tidy(text: str) -> str:
    """Without the spaces and the minus sign that spreadsheets and word processors put in."""
    return re.sub(r"\s+", " ", text).rstrip().replace("\N{MINUS SIGN}", "-")


def bare_names(names: Iterable[Any]) -> WideNames | None:
    """Read names that are all points of one curve, such as a matrix's or those of a file of curves.

    Parameters
    ----------
    names : iterable
        Numbers, times, or text such as ``00:00`` and ``900 nm``; or, with any one stem, ``t0`` and ``Day 1``.

    Returns
    -------
    WideNames or None
        None unless there are two or more names and every one is a point.

    Raises
    ------
    DataError
        If two columns name one point, or their units cannot be reconciled.
    """
    labels = list(names)
    if len(labels) < 2:
        return None
    if all(isinstance(label, numbers.Real) and not isinstance(label, bool) for label in labels):
        points = np.array(labels, dtype=float)
        return _in_order(WideNames(labels, points), "") if np.isfinite(points).all() else None
    texts = [_tidy(str(label)).lstrip() for label in labels]
    by_text = dict(zip(texts, labels, strict=True))
    if len(by_text) < len(labels):
        repeated, _ = Counter(texts).most_common(1)[0]
        if is_point(repeated):
            raise DataError(f"Several columns are named {repeated!r}. Remove or rename all but one.")
        return None
    # The second guess is for a stem that ends in a digit, as in CO2_1.
    for stem in dict.fromkeys(["", stem_of(texts[-1]) or "", re.split(r"[_. ][-\d]", texts[-1])[0]]):
        found = wide_names(stem, texts) if all(text.startswith(stem) for text in texts) else None
        if found is not None and len(found.columns) == len(labels):
            return replace(found, columns=[by_text[text] for text in found.columns])
    return None


def _is_tail(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_MEASURE, _IMAGE, _CLOCK, _PAIR, _DATE))


def is_point(name: Any) -> bool:
    """Whether a name could be a point with no stem, as ``12``, ``00:15`` and ``900 nm`` could."""
    text = _tidy(str(name)).lstrip()
    return bool(re.match(r"-?\d", text)) and (_is_tail(text) or _is_tail(f"_{text}"))


@lru_cache(2**16)  # each fit and prediction asks it of every wide column
def stem_of(name: Any) -> str | None:
    """The shortest stem that a column could belong to: ``act`` for ``act_00:15``, and None for ``age`` or ``12``."""
    if not isinstance(name, str) or is_point(name):
        return None
    name = name.rstrip()
    for start in re.compile(r"(?<!\d)\d|[\W_]").finditer(name, max(1, len(name) - _LONGEST_TAIL)):
        if _is_tail(_tidy(name[start.start() :])):
            return name[: start.start()]
    return None
