"""From rows of cells, as a person laid them out, to a frame with one header."""

import csv
import io
import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd

from funcsurv.exceptions import DataError
from funcsurv.io.cells import MISSING, decimal_mark, has_decimals
from funcsurv.io.text import Rows

_SAMPLE_ROWS = 200
_SAMPLE_DECIMALS = 20_000
_RULE = "-\u2013\u2014"  # a row of dashes underlines the header, or stands for units
_UNIT = "\x1f"  # separates cells on their way to pandas' parser
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"


def _tidy(rows: Rows) -> Rows:
    for line, row in rows:
        cells = [cell.strip(_PADDING) for cell in row]
        if any(cell.strip(_RULE) for cell in cells):
            yield line, cells


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_number(cell: str) -> bool:
    return cell.lstrip("-+").isdigit() or has_decimals(cell)


def _is_title(rows: list[list[str]]) -> bool:
    """Whether the first row is outdone by a fuller row of names, with numbers below that."""
    if len(rows) < 3 or _filled(rows[0]) >= _filled(rows[1]):
        return False
    return not any(_is_number(cell) or cell in MISSING[1:] for cell in rows[1]) and any(map(_is_number, rows[2]))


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


def _names(cells: list[str], decimal: str, what: str) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    if decimal == ",":
        names = [re.sub(r"(?<=\d),(?=\d)", ".", name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1 and name]:
        raise DataError(
            f"{what} has several columns named {repeated[0]!r}. Check that it has a header row, and rename all but one."
        )
    return names


def frame_of_rows(
    rows: Rows, what: str, separator: str | None, decimal: str | None, text: set[str]
) -> tuple[pd.DataFrame, list[int], str]:
    """The frame, with every column that is not plainly numeric still as text; each row's line; and the decimal mark."""
    rows = _tidy(rows)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    position = _header_position(sample) if sample else 0
    if len(sample) < position + 2:
        raise DataError(f"{what} has no rows of data below a header. Check the file.")
    (header_line, header), body = sample[position], sample[position + 1 :]
    names = list(header)
    # R's write.table gives its row names no header.
    is_shifted = all(len(cells) == len(names) + 1 for _, cells in body) and any(cells[-1] for _, cells in body)
    if is_shifted and len({cells[0] for _, cells in body} - {""}) == len(body):
        names.insert(0, "")
    while not names[-1]:
        names.pop()
    buffer, lines = io.BytesIO(), []
    decimals: list[str] = []
    for line, cells in itertools.chain(body, rows):
        if len(cells) < len(names) or any(cells[len(names) :]):
            if cells[0].startswith("#"):
                continue
            raise DataError(
                f"{what}, line {line}, has {len(cells)} cells (the first is {cells[0][:30]!r}), but the header on line "
                f"{header_line} has {len(names)}. Remove notes below the table, and quote any separator in text."
            )
        joined = _UNIT.join(cells[: len(names)])
        buffer.write(joined.replace("\r", " ").replace("\n", " ").encode() + b"\n")
        lines.append(line)
        if len(decimals) < _SAMPLE_DECIMALS and ("." in joined or "," in joined):
            decimals += filter(has_decimals, cells)
    decimal = decimal or decimal_mark(decimals, header, separator, what)
    names = _names(names, decimal, what)
    buffer.seek(0)
    frame = pd.read_csv(
        buffer,
        sep=_UNIT,
        names=range(len(names)),
        quoting=csv.QUOTE_NONE,
        decimal=decimal,
        keep_default_na=False,
        na_values=MISSING,
        low_memory=False,
        skip_blank_lines=False,
        dtype={index: str for index, name in enumerate(names) if name in text},
    )
    return _labelled(frame, names), lines, decimal


def _labelled(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Row names become the index; other columns without a name are dropped if they are empty."""
    first = frame.iloc[:, 0]
    has_row_names = names[0] in ("", "Unnamed: 0") and first.notna().all() and first.is_unique
    keep = np.array([bool(name) or frame[index].notna().any() for index, name in enumerate(names)])
    keep[0] &= not has_row_names
    frame = frame.set_axis([name or f"column{index + 1}" for index, name in enumerate(names)], axis=1)
    frame = frame if keep.all() else frame.loc[:, keep]
    return frame.set_axis(pd.Index(first.to_numpy())) if has_row_names else frame
