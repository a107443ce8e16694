"""The units that a column's name can state."""

import re
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError

_DAY = 86_400_000
# What each unit measures, its size, and its spellings, of which the first is its name.
_TABLE = [
    ("time", 1, "ms msec"),
    ("time", 1000, "s sec secs second seconds"),
    ("time", 60_000, "min mins minute minutes"),
    ("time", 3_600_000, "h hr hrs hour hours"),
    ("time", _DAY, "d day days"),
    ("time", 7 * _DAY, "wk w wks week weeks"),
    ("time", 365.25 * _DAY / 12, "mo mos mon mth mths month months"),
    ("time", 365.25 * _DAY, "y yr yrs year years"),
    ("length", 1, "nm"),
    ("length", 1e3, "um \N{MICRO SIGN}m \N{GREEK SMALL LETTER MU}m"),
    ("length", 1e6, "mm"),
    ("length", 1e7, "cm"),
    ("length", 1e9, "m"),
    ("length", 1e12, "km"),
    ("frequency", 1, "hz"),
    ("frequency", 1e3, "khz"),
    ("wavenumber", 1, "cm-1 cm^-1 cm.1 1/cm /cm cm\N{SUPERSCRIPT MINUS}\N{SUPERSCRIPT ONE}"),
    ("share", 1, "% pct percent"),
    ("angle", 1, "deg degrees \N{DEGREE SIGN}"),
    ("temperature", 1, "\N{DEGREE SIGN}c degc"),
    ("mass", 1, "ug mcg \N{MICRO SIGN}g"),
    ("mass", 1e3, "mg"),
    ("mass", 1e6, "g"),
    ("mass", 1e9, "kg"),
    ("energy", 1, "ev"),
    ("energy", 1e3, "kev"),
    *((unit, 1, unit) for unit in ("ppm", "db", "gy", "mv", "ml", "mmhg", "bpm", "da")),
]
_UNITS = {word: (kind, size, words.split()[0]) for kind, size, words in _TABLE for word in words.split()}
UNIT = "|".join(map(re.escape, _UNITS))


def in_one_unit(numbers: Array, words: list[str | None], names: list[Any]) -> tuple[Array, str]:
    """The numbers in the smallest of their units, and that unit. A number without a unit is left as it is."""
    spelt = {word.lower(): name for word, name in zip(words, names, strict=True) if word}
    units = {word: _UNITS[word] for word in spelt}
    times = [size for kind, size, _ in units.values() if kind == "time"]
    if "m" in units and times and (max(times) < _DAY or min(times) >= _DAY):
        units["m"] = _UNITS["min" if max(times) < _DAY else "mo"]
    kinds = {kind: spelt[word] for word, (kind, _, _) in units.items()}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise DataError(f"The units of the columns {one!r} and {other!r} cannot be compared. Name them in one unit.")
    _, least, unit = min(units.values())
    with np.errstate(over="ignore"):
        return numbers * [units[word.lower()][1] / least if word else 1 for word in words], unit


def converted(numbers: Array, unit: str, target: str) -> Array | None:
    """The numbers in another unit, or None if the two measure different things."""
    if unit not in _UNITS or target not in _UNITS or _UNITS[unit][0] != _UNITS[target][0]:
        return None
    return numbers * _UNITS[unit][1] / _UNITS[target][1]
