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


def decimal_mark(cells: Iterable[str], what: str) -> str:
    """The file's decimal mark. "1,234" is evidence for neither."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in set(cells):
        for mark, other in (".,", ",."):
            if mark in cell and _DECIMAL[mark].fullmatch(cell):
                if not _GROUPED[other].fullmatch(cell):
                    votes[mark] += 1
                elif mark == ",":
                    doubtful = cell
    if doubtful and not any(votes.values()):
        raise DataError(
            f"In {what}, the comma in {doubtful!r} could mark decimals or thousands. Give the decimal mark, ',' or '.'."
        )
    return "," if votes[","] > votes["."] else "."


def _as_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value; None for what is not a number."""
    if cell.lower() in _MISSING_AMONG_NUMBERS:
        return np.nan
    other, cell = "," if decimal == "." else ".", cell.replace("\u2212", "-")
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
    n_numbers = counts[[word for word, number in numbers.items() if number is not None and number == number]].sum()
    if strict and n_numbers >= _MOSTLY * (n_numbers + counts[stray].sum()):
        row = int(np.argmax(words.isin(stray)))
        raise DataError(
            f"{locate(row)}: column {column.name!r} is of numbers, but holds {words.iloc[row]!r}. Correct or empty the "
            "cell; or, if the column is a category, read it as text."
        )
    merged = _merged_case(counts, str(column.name)) if strict else {}
    return words.map(lambda word: merged.get(word, word))
