"""What a cell means: a number, a truth value or nothing."""

import re
from collections.abc import Iterable

import numpy as np

from funcsurv.exceptions import DataError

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
PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"
QUOTED = "\ufdd0"  # follows an NA that its file quotes as text; Unicode reserves it for such internal use
# Among text these can be real values: a treatment of "none".
MISSING_AMONG_NUMBERS = {"na", "n.a.", "n/a", "none", "null", "nil", "missing", "nan"}
_TRUTH = {"true": True, "t": True, "yes": True, "y": True, "false": False, "f": False, "no": False, "n": False}
_TRUTH_PAIRS = ({"true", "false"}, {"t", "f"}, {"yes", "no"}, {"y", "n"})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u00a0\u202f\u2019]\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_DECIMAL = {
    mark: re.compile(rf"[-+\u2212]?[\d {other}]*\d?\{mark}\d+(?:[eE][-+]?\d+)?") for mark, other in (".,", ",.")
}
_TYPOGRAPHIC = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")


def has_decimals(cell: str) -> bool:
    """Whether the cell is a number with a fraction, under either decimal mark."""
    return ("." in cell or "," in cell) and any(pattern.fullmatch(cell) for pattern in _DECIMAL.values())


def as_typed(value: object) -> str:
    """A code as a person would write it, though its file stores it as a float."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def is_number(cell: str) -> bool:
    return cell.lstrip("-+").isdigit() or has_decimals(cell)


def merged_spellings(cells: Iterable[str]) -> tuple[str, str] | None:
    """Two cells such as 1.1 and 1.10, which are one number but may be two codes."""
    known = set(cells)
    padded = (cell for cell in known if cell.endswith("0") and cell[:-1] in known)
    found = min((cell for cell in padded if re.fullmatch(r"\d+\.[1-9]\d*", cell)), default=None)
    return None if found is None else (found[:-1], found)


def truth_values(words: Iterable[str]) -> dict[str, bool] | None:
    """What each word says, if they are TRUE and FALSE, yes and no, or the like."""
    lowered = {word: word.lower() for word in words}
    spellings, meaning = set(lowered.values()), _TRUTH | {"0": False, "1": True}
    # "F" alone is a sex, and "N" or "T" alone a code.
    if spellings <= set(meaning) and (any(len(word) > 1 for word in spellings) or spellings in _TRUTH_PAIRS):
        return {word: meaning[spelling] for word, spelling in lowered.items()}
    return None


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
                "Give the decimal mark, ',' or '.' (decimal=, --decimal)."
            )
        # Curves of counts show the mark only in their headers, as in W_0,25.
        votes[","] = sum(separator != "," and bool(re.search(r"\d,\d+$", name)) for name in header)
    return "," if votes[","] > votes["."] else "."


def is_gap(cell: str) -> bool:
    """Whether the cell is missing, if its column is not of text."""
    return cell in MISSING or cell.removesuffix(QUOTED).lower() in MISSING_AMONG_NUMBERS


def as_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value; None for what is not a number."""
    if is_gap(cell):
        return np.nan
    other = "," if decimal == "." else "."
    cell = cell.translate(_TYPOGRAPHIC)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    try:
        return None if other in cell or "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None
