"""What a column of words holds: numbers, dates, truth values, ids or levels."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.timestamps import ZONED_STAMP
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io import dates
from funcsurv.io.cells import MISSING, PADDING, QUOTED, as_number, has_decimals, is_gap, merged_spellings, truth_values
from funcsurv.io.replacing import is_limit

_MOSTLY = 0.7  # share of a column's cells that are numbers, from which the others are mistakes
_MANY_LEVELS = 10
_RUNS_FROM = 1_000  # rows
# Meant as a number, but not plainly one: "(0.7)", "0.7-", "<5", "12%", "70 kg", or with the other decimal mark.
_DRESSED = re.compile(r"[(<>=~\u2264\u2265$\u20ac\u00a3]*\s*[-+\u2212]?\d*[.,]?\d+(?:\s*[-)%*]|\s+[^\W\d]{1,6})?")
_NEVER_LEVELS = {"", "#N/A", "#NA", "<NA>", "NaN", "nan", "\\N"}  # only programs write these
_DASHES = {"-", "--", "\u2013", "\u2014"}
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_ID = re.compile(
    r"(?i:(?:.*[\W_])?(?:id|subject|patient|participant)(?:[\W_]?(?:id|no|nr|num|number|code))?"
    r"|(?:u?subj|pat|pt|case|record|person|study|sample|fam|hh|[pesu])id|mrn|seqn)|.*[a-z](?:Id|ID)"
)
_AS_TEXT = "read it as text (text=, --text)"


def is_id_name(name: str) -> bool:
    return bool(_ID.fullmatch(name))


def factorized(column: pd.Series) -> tuple[Array, Any]:
    """As `pandas.factorize`, but quick where equal values come in runs, as the ids of a long file do."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if len(values) < _RUNS_FROM or column.dtype.kind not in "ifO":
        return pd.factorize(column)
    try:
        starts = np.flatnonzero(np.append(True, np.asarray(values[1:] != values[:-1], dtype=bool)))
    except (TypeError, ValueError):  # pandas' NA is neither equal nor unequal
        return pd.factorize(column)
    codes, distinct = pd.factorize(column.iloc[starts])
    return np.repeat(codes, np.diff(starts, append=len(values))), distinct


def _merged_case(counts: pd.Series, name: str) -> dict[str, str]:
    """Spellings that differ in case alone become the commonest; but "AA", "Aa" and "aa" are genotypes."""
    merged: dict[str, str] = {}
    lowered = pd.Index([word.lower() for word in counts.index], dtype=object)
    for word in lowered[lowered.duplicated()].unique():
        ordered = counts[lowered == word].sort_index().sort_values(ascending=False, kind="stable").index
        commonest = ordered[0]
        if len(commonest) == 2:
            outcome = "They are kept apart"
        else:
            merged |= dict.fromkeys(ordered, commonest)
            outcome = f"They are all read as {commonest!r}"
        warn(f"In column {name!r}, {listed(map(repr, ordered))} differ only in letter case. {outcome}.", DataWarning)
    return merged


def _is_of_numbers(counts: pd.Series, plain: list[str], stray: list[str]) -> bool:
    """Whether the `stray` words are mistakes among the `plain` numbers, and not levels of a category."""
    if counts[plain].sum() >= _MOSTLY * counts[plain + stray].sum():
        return True
    numeric = plain + [word for word in stray if _DRESSED.fullmatch(word)]
    # A few levels such as "<50" or "10 mg" are a category, however many rows hold them.
    is_measured = len(numeric) > _MANY_LEVELS or (bool(plain) and any(map(has_decimals, numeric)))
    return is_measured and len(numeric) >= _MOSTLY * len(plain + stray)


def _tidy(word: str) -> str:
    """Spellings that look the same become the same."""
    if word.isascii():
        return " ".join(word.split())
    return " ".join(unicodedata.normalize("NFC", word.translate(_INVISIBLE)).split())


def _resembles(word: str, others: list[str]) -> bool:
    """Whether a word that often means missing is of a piece with the other levels."""
    if word in _DASHES:
        return len(others) == 1 or any("+" in level or level.lower().startswith("pos") for level in others)
    if word == "NA":
        return any(len(level) > 1 for level in others) and all(level.isalpha() and level.isupper() for level in others)
    return word == "null" or (word in ".?" and not any(map(str.isalnum, "".join(others))))


class _Words:
    """A column as its distinct words, so that the work is done once for each and not for each row."""

    def __init__(self, column: pd.Series, clean: Callable[[str], str], missing: frozenset[str]) -> None:
        codes, typed = factorized(column)
        cleaned = [clean(str(word)) for word in typed.tolist()]
        merged, distinct = pd.factorize(np.array(cleaned, dtype=object))
        absent = np.array([not word or word.removesuffix(QUOTED) in missing for word in distinct], dtype=bool)
        self.words: list[str] = distinct[~absent].tolist()
        places = np.where(absent, -1, np.cumsum(~absent) - 1)  # among the words that are not missing
        self.codes: Array = np.append(places[merged], -1)[codes]
        self.name, self.index = column.name, column.index

    def counts(self) -> pd.Series:
        counts = np.bincount(self.codes + 1, minlength=len(self.words) + 1)[1:]
        return pd.Series(counts, index=pd.Index(self.words, dtype=object))

    def first(self, wanted: list[str]) -> tuple[int, str]:
        """The first row that holds one of these words, and the word."""
        row = int(np.argmax(np.append(pd.Index(self.words, dtype=object).isin(wanted), False)[self.codes]))
        return row, self.words[self.codes[row]]

    def spread(self, values: Any, dtype: Any = None) -> pd.Series:
        """The column that has, for each word, its value."""
        known = pd.Series(values, dtype=dtype)
        array = known.to_numpy() if isinstance(known.dtype, np.dtype) else known.array
        return pd.Series(pd.api.extensions.take(array, self.codes, allow_fill=True), index=self.index, name=self.name)

    def as_text(self, changes: Mapping[str, str | None]) -> pd.Series:
        levels = [changes.get(word, word.removesuffix(QUOTED)) for word in self.words]
        return self.spread([np.nan if level is None else level for level in levels] or [np.nan])


@dataclass(frozen=True)
class Interpreter:
    """Reads the words of one file. Faults in a column that is not `needed` leave it as text.

    `is_declared` says that the file's format marks these columns as text, and has its own missing value.
    `keeps_offsets` leaves ISO stamps with several offsets as text, since no one zone would keep their clock times.
    """

    locate: Callable[[int], str]
    needed: Callable[[str], bool]
    is_id: Callable[[str], bool]
    missing: Callable[[str], frozenset[str]]
    text: frozenset[str] = frozenset()
    decimal: str = "."
    date_order: str | None = None
    is_declared: bool = False
    keeps_offsets: bool = False
    is_quoted: Callable[[str], bool] = field(default=lambda _: False)

    def read(self, columns: Mapping[Any, pd.Series]) -> dict[Any, pd.Series]:
        done, dated = {}, {}
        for name, column in columns.items():
            is_exact = name in self.text
            is_plain = not (is_exact or self.missing(name) or is_id_name(str(name)))
            timestamps = dates.uniform(column) if is_plain else None
            if timestamps is not None:
                done[name] = timestamps
                continue
            words = _Words(column, (lambda word: word.strip(PADDING)) if is_exact else _tidy, self.missing(name))
            if is_exact:
                done[name] = words.as_text({"NA": None} if self._is_bare(words.words) else {})
                continue
            readings = {} if is_id_name(str(name)) else dates.readings(words.words, self.date_order)
            if readings:
                dated[name] = words, readings
            elif self.is_id(str(name)):
                done[name] = self._ids(words)
            else:
                done[name] = self._values(words)
        # One file writes its dates one way, so a column that settles the order settles it for all.
        orders = set(dates.ORDERS).intersection(*(dates.best(readings) for _, readings in dated.values()))
        return done | {name: self._dates(words, readings, orders) for name, (words, readings) in dated.items()}

    def _is_bare(self, words: list[str]) -> bool:
        """Whether NA is without the quotes that the column's words have, which is how R marks it as missing."""
        others = [word for word in words[:6] if word != "NA"]
        return bool(others) and all(map(self.is_quoted, others))

    def _stray(self, column: _Words, stray: list[str], kind: str) -> DataError:
        row, word = column.first(stray)
        if kind == "numbers" and is_limit(word):
            return DataError(
                f"{self.locate(row)}: column {column.name!r} is of numbers, but holds {word!r}, which marks a value "
                f"beyond a limit. Give it a number (replace={{{word!r}: ...}}, --replace '{word}=...'); or, if the "
                f"column is a category, {_AS_TEXT}."
            )
        return DataError(
            f"{self.locate(row)}: column {column.name!r} is of {kind}, but holds {word!r}. Correct the cell, or name "
            f"it as missing (na_values=, --na-values); or, if the column is a category, {_AS_TEXT}."
        )

    def _ids(self, column: _Words) -> pd.Series:
        """Numbers if they would print as they were typed, and otherwise text."""
        given = [word for word in column.words if not is_gap(word)]
        for pattern in (r"0|-?[1-9]\d{,14}", r"(?:0|-?[1-9]\d{,9})\.(?:0|\d{,4}[1-9])"):
            if all(map(re.compile(pattern, re.ASCII).fullmatch, given)):
                kind = float if "." in pattern else int
                return column.spread([np.nan if is_gap(word) else kind(word) for word in column.words] or [np.nan])
        if truth_values(given):
            return self._values(column)
        return column.as_text(self._gaps(column))

    def _dates(self, column: _Words, readings: dict[str, pd.Series], orders: set[str]) -> pd.Series:
        is_needed, best = self.needed(str(column.name)), dates.best(readings)
        chosen = [order for order in best if order in orders] or best
        values = readings[chosen[0]]
        stray = [column.words[at] for at in np.flatnonzero(values.isna()) if not is_gap(column.words[at])]
        if stray:
            if is_needed:
                raise self._stray(column, stray, "dates")
            return column.as_text({})
        for other in chosen[1:]:
            differing = np.flatnonzero(values.notna() & (values != readings[other]))
            if not len(differing):
                continue
            if not is_needed:
                return column.as_text({})
            row, word = column.first([column.words[differing[0]]])
            one, two = (f"{readings[order][differing[0]]:%d %B %Y}" for order in (chosen[0], other))
            raise DataError(
                f"{self.locate(row)}: in column {column.name!r}, {word!r} could be {one} or {two}. Give the order "
                f"of day, month and year: date_order={chosen[0]!r} or date_order={other!r} (--date-order)."
            )
        caveat = values.attrs.get("caveat")
        if self.keeps_offsets and caveat is dates.Caveat.SEVERAL_OFFSETS:
            words = pd.Series(column.words)
            if words[values.notna()].str.fullmatch(ZONED_STAMP).all():
                return column.as_text(dict.fromkeys(words[values.isna()]))
        if is_needed and caveat:
            warn(f"In column {column.name!r}, {caveat.value}", DataWarning)
        return column.spread(values.array)

    def _values(self, column: _Words) -> pd.Series:
        is_needed, words = self.needed(str(column.name)), column.words
        numbers = [as_number(word, self.decimal) for word in words]
        stray = [word for word, number in zip(words, numbers, strict=True) if number is None]
        plain = [word for word, number in zip(words, numbers, strict=True) if number is not None and number == number]
        # Too long for a float to tell apart; or padded with zeros, in a column that is declared as text.
        code = re.compile(r"\d{16,}|0\d+" if self.is_declared else r"\d{16,}")
        is_code = all(map(str.isdigit, plain)) and any(map(code.fullmatch, plain))
        if not stray and not is_code:
            is_dotted = all(word.replace(".", "", 1).isdigit() and ".0" not in word and "." in word for word in plain)
            pair = merged_spellings(plain) if is_dotted else None
            if pair:
                warn(
                    f"In column {column.name!r}, {pair[0]} and {pair[1]} are read as one number. If they are "
                    f"different codes, {_AS_TEXT}.",
                    DataWarning,
                )
            return column.spread(numbers, float)
        truth = truth_values(plain + stray)
        if truth and (len(set(truth.values())) > 1 or not _DASHES & set(words)):
            return column.spread([truth.get(word) for word in words], "boolean")
        if not is_needed:
            return column.as_text(self._gaps(column))
        counts = column.counts()
        is_codes = is_code or (self.is_declared and not any(map(has_decimals, plain)) and _are_codes(stray))
        if not is_codes and _is_of_numbers(counts, plain, stray):
            raise self._stray(column, stray, "numbers")
        gaps = self._gaps(column)
        return column.as_text(_merged_case(counts.drop(list(gaps)), str(column.name)) | gaps)

    def _gaps(self, column: _Words) -> dict[str, str | None]:
        """The words that are missing among these levels. Where that is a guess, a warning says so."""
        gaps: dict[str, str | None] = {}
        if self.is_declared:
            return gaps
        others = [word for word in column.words if word not in MISSING]
        for word in sorted(set(MISSING).intersection(column.words)):
            if word in _NEVER_LEVELS or (word == "NA" and self._is_bare(column.words)):
                gaps[word] = None
                continue
            is_level = _resembles(word, others)
            if not is_level:
                gaps[word] = None
            is_minus_sign = is_level and word in _DASHES and "+" in "".join(others)
            if self.needed(str(column.name)) and not is_minus_sign:
                warn(
                    f"{self.locate(column.first([word])[0])}: in column {column.name!r}, {word!r} is read as "
                    f"{'a level' if is_level else 'missing'}. To say that it is missing, name it (na_values=, "
                    f"--na-values); to say that it is a level, name the column (text=, --text).",
                    DataWarning,
                )
        return gaps


def _are_codes(words: list[str]) -> bool:
    """Whether the words are codes such as 4a or V12, and not measures such as <5 or 70 kg."""
    return all(map(str.isalnum, words))
