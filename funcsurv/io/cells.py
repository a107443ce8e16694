"""What the cells of a column mean: numbers, truth values, text or nothing."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.exceptions import DataError, FuncsurvWarning

MISSING = [
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#NA",
    "<NA>",
    "NaN",
    "nan",
    "NAN",
    "NULL",
    "null",
    ".",
    "-",
    "--",
    "?",
    "\\N",
    "\u2013",
    "\u2014",
]
# Among text these can be real values: a treatment of "none".
_MISSING_AMONG_NUMBERS = {"na", "n.a.", "n/a", "none", "null", "nil", "missing", "nan"}
_TRUTH = {"true": True, "t": True, "yes": True, "y": True, "false": False, "f": False, "no": False, "n": False}
_TRUTH_PAIRS = ({"true", "false"}, {"t", "f"}, {"yes", "no"}, {"y", "n"})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u00a0\u202f\u2019]\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_DECIMAL = {
    mark: re.compile(rf"[-+\u2212]?[\d {other}]*\d?\{mark}\d+(?:[eE][-+]?\d+)?") for mark, other in (".,", ",.")
}
_MOSTLY = 0.7  # share of a column's cells that are numbers, from which the others are mistakes
_MANY_LEVELS = 10
# Meant as a number, but not plainly one: "(0.7)", "0.7-", "<5", "12%", "70 kg", or with the other decimal mark.
_DRESSED = re.compile(r"[(<>=~\u2264\u2265$\u20ac\u00a3]*\s*[-+\u2212]?\d*[.,]?\d+(?:\s*[-)%*]|\s+[^\W\d]{1,6})?")
_TYPOGRAPHIC = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")


def has_decimals(cell: str) -> bool:
    """Whether the cell is a number with a fraction, under either decimal mark."""
    return ("." in cell or "," in cell) and any(pattern.fullmatch(cell) for pattern in _DECIMAL.values())


def decimal_mark(cells: Iterable[str], header: list[str], separator: str | None, what: str) -> str:
    """The file's decimal mark. "1,234" is evidence for neither, nor is "1.234" between semicolons."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in dict.fromkeys(cells):
        for mark, other in (".,", ",."):
            if mark in cell and _DECIMAL[mark].fullmatch(cell):
                if not _GROUPED[other].fullmatch(cell):
                    votes[mark] += 1
                elif mark == "," or separator == ";":
                    doubtful[mark] = cell
    if not any(votes.values()):
        if doubtful:
            mark, cell = next(iter(doubtful.items()))
            raise DataError(
                f"In {what}, the {'comma' if mark == ',' else 'point'} in {cell!r} could mark decimals or thousands. "
                "Give the decimal mark, ',' or '.'."
            )
        # Curves of counts show the mark only in their headers, as in W_0,25.
        votes[","] = sum(separator != "," and bool(re.search(r"\d,\d+$", name)) for name in header)
    return "," if votes[","] > votes["."] else "."


def _as_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value; None for what is not a number."""
    if cell.lower() in _MISSING_AMONG_NUMBERS:
        return np.nan
    other, cell = "," if decimal == "." else ".", cell.translate(_TYPOGRAPHIC)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    try:
        return None if other in cell or "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def _merged_case(counts: pd.Series, name: str) -> dict[str, str]:
    """Spellings that differ in case alone become the commonest; but "AA", "Aa" and "aa" are genotypes."""
    merged: dict[str, str] = {}
    lowered = pd.Index([word.lower() for word in counts.index], dtype=object)
    for word in lowered[lowered.duplicated()].unique():
        ordered = counts[lowered == word].sort_index().sort_values(ascending=False, kind="stable").index
        keep = len(ordered[0]) == 2
        merged |= {} if keep else dict.fromkeys(ordered, ordered[0])
        outcome = "They are kept apart" if keep else f"They are all read as {ordered[0]!r}"
        warn(
            f"In column {name!r}, {listed(map(repr, ordered))} differ only in letter case. {outcome}.", FuncsurvWarning
        )
    return merged


def _is_of_numbers(counts: pd.Series, plain: list[str], stray: list[str]) -> bool:
    """Whether the `stray` words are mistakes among the `plain` numbers, and not levels of a category."""
    if counts[plain].sum() >= _MOSTLY * counts[plain + stray].sum():
        return True
    numeric = plain + [word for word in stray if _DRESSED.fullmatch(word)]
    # A few levels such as "<50" or "10 mg" are a category, however many rows hold them.
    is_measured = len(numeric) > _MANY_LEVELS or (bool(plain) and any(map(has_decimals, numeric)))
    return is_measured and len(numeric) >= _MOSTLY * len(plain + stray)


def interpret(column: pd.Series, decimal: str, locate: Callable[[int], str], strict: bool) -> pd.Series:
    """A column of text as numbers, truth values or tidy text. If `strict`, a stray word among numbers is an error."""
    words = column.astype(object).map(lambda cell: str(cell).strip(), na_action="ignore")
    words = words.mask(words.isin(MISSING))
    counts = words.value_counts()
    numbers = {word: _as_number(word, decimal) for word in counts.index}
    stray = [word for word, number in numbers.items() if number is None]
    if not stray:
        return words.map(numbers).astype(float)
    spellings = {word.lower() for word in counts.index} - _MISSING_AMONG_NUMBERS
    # "F" alone is a sex, and "N" or "T" alone a code.
    if spellings <= {*_TRUTH, "0", "1"} and (len(max(spellings, key=len)) > 1 or spellings in _TRUTH_PAIRS):
        return words.str.lower().map(_TRUTH | {"0": False, "1": True}).astype("boolean")
    plain = [word for word, number in numbers.items() if number is not None and number == number]
    if strict and _is_of_numbers(counts, plain, stray):
        row = int(np.argmax(words.isin(stray)))
        raise DataError(
            f"{locate(row)}: column {column.name!r} is of numbers, but holds {words.iloc[row]!r}. Correct or empty the "
            "cell; or, if the column is a category, read it as text."
        )
    merged = _merged_case(counts, str(column.name)) if strict else {}
    return words.map(lambda word: merged.get(word, word))
