"""From rows of cells, as a person laid them out, to a frame with one header."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.io.body import Body, body_of_rows, regular_body, tidy
from funcsurv.io.cells import MISSING, PADDING, QUOTED, decimal_mark, has_decimals, is_number, merged_spellings
from funcsurv.io.text import Rows, Text

SAMPLE_ROWS = 200
_SAMPLE_DECIMALS = 20_000
_WHOLE = re.compile(r"0|[1-9]\d*")
_TRAILING_ZERO = re.compile(r"\.[1-9]\d*0 ")  # as in 1.10, which may be another code than 1.1
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|totale|totaal|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)
_DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?P<clock>[T ]\d\d?:\d\d)?")
_EXACT = 2.0**53  # beyond it, whole numbers that differ can be one float


@dataclass(frozen=True)
class Sheet:
    """A frame in which every column that is not plainly numeric is still as typed, and each row's line."""

    frame: pd.DataFrame
    line: Callable[[int], int]
    decimal: str


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_title(rows: list[list[str]]) -> bool:
    """Whether the first row is outdone by a fuller row of names, with numbers below that."""
    if len(rows) < 3 or _filled(rows[0]) >= _filled(rows[1]):
        return False
    return not any(is_number(cell) or cell in MISSING[1:] for cell in rows[1]) and any(map(is_number, rows[2]))


def _header_position(sample: list[tuple[int, list[str]]]) -> int:
    """Titles above the header fill fewer cells than the rows below, but for a column of row names."""
    fullest = max(_filled(cells) for _, cells in sample)
    usual = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    for position, (_, cells) in enumerate(sample):
        is_comment = cells[0].startswith("#") and len(cells) != usual
        is_full = _filled(cells) >= max(min(fullest - 1, 0.8 * fullest), min(fullest, 2))
        if is_full and not is_comment and not _is_title([row for _, row in sample[position : position + 3]]):
            return position
    return 0


def _check_is_header(header: list[str], below: list[str], place: str) -> None:
    """A timestamp above another is a reading. The true header is absent, or names so little that it seemed a title."""
    for name, cell in zip(header, below, strict=False):
        upper, lower = _DATED.match(name), _DATED.match(cell)
        if upper and lower and (upper["clock"] or lower["clock"]):
            raise DataError(
                f"{place}, holds the timestamp {name!r} where the header should be. A file of readings needs a column "
                "of timestamps and a column of values, under a header that names both."
            )


def _names(cells: list[str], decimal: str, what: str) -> list[str]:
    names = [" ".join(cell.replace(QUOTED, "").split()) for cell in cells]
    if decimal == ",":
        names = [re.sub(r"(?<=\d),(?=\d)", ".", name) for name in names]
    repeated = [name for name, count in Counter(names).items() if count > 1 and name]
    if repeated:
        raise DataError(
            f"{what} has several columns named {repeated[0]!r}. Check that it has a header row, and rename all but one."
        )
    return names


def _decimals(cells: Iterable[str]) -> list[str]:
    marked = (cell.strip(PADDING) for cell in cells if "." in cell or "," in cell)
    return list(itertools.islice(filter(cache(has_decimals), marked), _SAMPLE_DECIMALS))


def _word_columns(names: list[str], sample: list[list[str]], as_typed: Callable[[str], bool]) -> set[int]:
    """The columns that the first rows show to be more than numbers. It saves a second pass."""
    words = set()
    has_trailing_zeros = any(_TRAILING_ZERO.search(" ".join([*row, ""])) for row in sample)
    for index, (name, cells) in enumerate(zip(names, zip(*sample, strict=False), strict=False)):
        is_text = cells[0] not in MISSING and not is_number(cells[0]) and not re.fullmatch(r"[-+\d.,eE]{,9}", cells[0])
        is_label = as_typed(name) and not all(map(_WHOLE.fullmatch, cells))
        if is_label or is_text or (has_trailing_zeros and merged_spellings(cells)):
            words.add(index)
    return words


def are_huge(columns: Array) -> Array:
    return np.asarray((columns >= _EXACT).any(axis=0) | (columns <= -_EXACT).any(axis=0))


def _parsed(
    body: Body, width: int, words: set[int], labels: set[int], decimal: str, doubts_points: bool
) -> pd.DataFrame:
    """Where pandas made anything but exact numbers of a column, it is read again as typed.

    So are the `labels`, unless they are whole numbers that would print as they were typed.
    """
    frame = body.parse(list(range(width)), words, decimal)
    again = [index for index, dtype in frame.dtypes.items() if index not in words and dtype.kind not in "if"]
    floats = [index for index, dtype in frame.dtypes.items() if dtype.kind == "f"]
    again += floats if doubts_points else itertools.compress(floats, are_huge(frame[floats].to_numpy()))
    unsure = labels - words
    if unsure:
        is_padded = body.has_padded_numbers()
        again += [index for index in unsure if is_padded or frame[index].dtype.kind != "i"]
    again = sorted(set(again))
    if not again:
        return frame
    typed = body.parse(again, set(again), decimal)
    return pd.concat([frame.drop(columns=again), typed], axis=1).sort_index(axis=1)


def _check_no_total(frame: pd.DataFrame, place: str, body: Body) -> None:
    """A spreadsheet's last row often sums the others, and would pass for a subject."""
    last, above = frame.iloc[-1], frame.iloc[:-1]
    filled = list(last.index[last.notna() & ~last.isin(MISSING)])
    words = [index for index, cell in last[filled].items() if isinstance(cell, str)]
    numbers = sorted(set(filled) - set(words))
    is_named = False
    if words:
        label = last[words[0]]
        is_named = bool(_TOTAL.fullmatch(label.strip())) and not (above[words[0]] == label).any()
    is_unlabelled = 0 not in filled and not words and len(numbers) > 1
    if len(above) <= 2 or not numbers or not (is_named or is_unlabelled):
        return
    values = above[numbers].astype(float)
    stated = last[numbers].astype(float)
    is_sum = np.isclose(values.sum(), stated, rtol=1e-3) & (stated != 0)
    is_mean = np.isclose(values.mean(), stated, rtol=1e-3) & (stated != 0)
    is_total = (is_sum | is_mean).any() if is_named else is_sum.all()
    if is_total:
        raise DataError(f"{place} {body.line(-1)}, holds totals or means of the rows above it. Remove it.")


def sheet_of(
    source: Text | Rows, what: str, decimal: str | None, text_columns: frozenset[str], is_id: Callable[[str], bool]
) -> Sheet:
    """Find the header and the decimal mark, and parse the rows. Ids and `text_columns` stay as typed."""

    def as_typed(name: str) -> bool:
        name = " ".join(name.split())
        return name in text_columns or is_id(name)

    text, rows = (source, tidy(source.rows())) if isinstance(source, Text) else (None, tidy(source))
    separator = text.separator if text else None
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    position = _header_position(sample) if sample else 0
    if len(sample) < position + 2:
        raise DataError(f"{what} has no rows of data below a header. Check the file.")
    header_line, header = sample[position]
    first = sample[position + 1 :]
    place = f"{what}, {'line' if text else 'row'}"
    _check_is_header(header, first[0][1], f"{place} {header_line}")
    names = list(header)
    # R's write.table gives its row names no header.
    is_shifted = all(len(cells) == len(names) + 1 for _, cells in first) and any(cells[-1] for _, cells in first)
    if is_shifted and len({cells[0] for _, cells in first} - {""}) == len(first):
        names.insert(0, "")
    while not names[-1]:
        names.pop()
    body = regular_body(text, first[0][0], len(names), len(first[0][1])) if text else None
    body = body or body_of_rows(itertools.chain(first, rows), len(names), header_line, what)

    full = [cells for _, cells in first if len(cells) >= len(names)]
    words = _word_columns(_names(names, ".", what), full, as_typed)
    words |= {index for index, name in enumerate(names) if " ".join(name.split()) in text_columns}
    measured = [index for index, name in enumerate(names) if not as_typed(name)]
    labels = set(range(len(names))) - set(measured)
    seen = _decimals(cells[index] for cells in full for index in measured)
    guess = "."
    with contextlib.suppress(DataError):  # later rows may settle it
        guess = decimal or decimal_mark(seen, header, separator, what)
    doubts_points = not (decimal or seen) and separator == ";" and any(b"." in block for block in body.blocks)
    frame = _parsed(body, len(names), words, labels, guess, doubts_points)
    if decimal is None:
        # Numbers with the other mark have made their columns text.
        for index in measured if len(seen) < _SAMPLE_DECIMALS else []:
            if frame[index].dtype.kind == "O" and (index not in words or not _is_prose(full, index)):
                seen += _decimals(frame[index].unique())
        decimal = decimal_mark(seen, header, separator, what)
        if decimal != guess:
            frame = _parsed(body, len(names), words, labels, decimal, False)
    _check_no_total(frame, place, body)
    return Sheet(_labelled(frame, _names(names, decimal, what)), body.line, decimal)


def _is_prose(sample: list[list[str]], index: int) -> bool:
    """Whether a column starts with many different words and no number, as one of timestamps does."""
    cells = {row[index] for row in sample}
    return len(cells) > SAMPLE_ROWS / 2 and not any(map(is_number, cells))


def _is_filled(column: pd.Series) -> pd.Series:
    return ~column.str.strip(PADDING).isin(MISSING) if column.dtype.kind == "O" else column.notna()


def _labelled(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Row names become the index; other columns without a name are dropped if they are empty."""
    first = frame.iloc[:, 0]
    has_row_names = names[0] in ("", "Unnamed: 0") and _is_filled(first).all() and pd.Index(first).is_unique
    keep = np.array([bool(name) or _is_filled(frame[index]).any() for index, name in enumerate(names)])
    keep[0] &= not has_row_names
    frame = frame.set_axis([name or f"column{index + 1}" for index, name in enumerate(names)], axis=1)
    frame = frame if keep.all() else frame.loc[:, keep]
    if not has_row_names:
        return frame
    labels = first.to_numpy() if first.dtype.kind != "O" else [label.strip(PADDING + QUOTED) for label in first]
    return frame.set_axis(pd.Index(labels))
