"""The rows below a header, checked and made ready for pandas' parser."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.io.cells import MISSING, PADDING
from funcsurv.io.text import Rows, Text, split

_RULE = "-\u2013\u2014"  # a row of dashes underlines the header, or stands for units
_QUOTE, _END = ord('"'), ord("\n")
_PEEK = 8  # bytes of a line that are looked at to tell that it is not blank


def tidy(rows: Rows) -> Rows:
    """Without padding, and without rows that hold nothing."""
    for line, row in rows:
        cells = [cell.strip(PADDING) for cell in row]
        if any(cell.strip(_RULE) for cell in cells):
            yield line, cells


@dataclass(frozen=True)
class Body:
    """Sound CSV with one row a line, and each row's line in the file."""

    data: bytes
    separator: str
    lines: Array

    def parse(self, columns: list[int], words: set[int], decimal: str) -> pd.DataFrame:
        """Those in `words` as typed; the others as numbers, if pandas finds that they are."""
        return pd.read_csv(
            io.BytesIO(self.data),
            sep=self.separator,
            header=None,
            usecols=columns,
            dtype=dict.fromkeys(words, object),
            decimal="." if decimal == self.separator else decimal,
            keep_default_na=False,
            na_values={index: [] if index in words else MISSING for index in columns} if words else MISSING,
            skipinitialspace=self.separator not in "\t ",
            skip_blank_lines=False,
            low_memory=False,
        )


def body_of_rows(rows: Rows, width: int, header_line: int, what: str) -> Body:
    """Row by row, which copes with any layout and can name any fault."""
    buffer, lines = io.StringIO(), []
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            if cells[0].startswith("#"):
                continue
            raise DataError(
                f"{what}, line {line}, has {len(cells)} cells (the first is {cells[0][:30]!r}), but the header on line "
                f"{header_line} has {width}. Remove notes below the table, and quote any separator in text."
            )
        writer.writerow([cell.replace("\r", " ").replace("\n", " ") for cell in cells[:width]])
        lines.append(line)
    if not lines:
        raise DataError(f"{what} has no rows of data below a header. Check the file.")
    return Body(buffer.getvalue().encode(), "\t", np.array(lines))


def _among(characters: bytes) -> Array:
    table = np.zeros(256, dtype=bool)
    table[list(characters)] = True
    return table


def _widths(data: bytes, separator: int) -> Array | None:
    """The cells in each line; None unless every quote opens or closes a cell, within one line."""
    structure = bytes([separator, _END, _QUOTE])
    marks = np.frombuffer(data.translate(None, bytes(set(range(256)) - set(structure))), dtype=np.uint8)
    if b'"' in data:
        codes, is_edge = np.frombuffer(data, dtype=np.uint8), _among(structure)
        quotes = np.flatnonzero(codes == _QUOTE)
        # The last byte is a line feed, so it serves as what precedes the first.
        if not (is_edge[codes[quotes[::2] - 1]].all() and is_edge[codes[quotes[1::2] + 1]].all()):
            return None
        is_quote = marks == _QUOTE
        inside = np.logical_xor.accumulate(is_quote)
        if (inside & (marks == _END)).any():
            return None
        marks = marks[~(inside | is_quote)]
    return np.diff(np.flatnonzero(marks == _END), prepend=-1)


def regular_body(text: Text, first_line: int, width: int) -> Body | None:
    """What `body_of_rows` gives, by operations on whole arrays; None if the text needs that function."""
    separator, start = text.separator, 0
    for _ in range(first_line - 1):
        start = text.data.index(b"\n", start) + 1
    data = text.data[start:]
    is_aligned = separator == " " and (data[:1] == b" " or any(gap in data for gap in (b"  ", b" \n", b"\n ", b"\t")))
    if is_aligned or not separator.isascii() or (widths := _widths(data, ord(separator))) is None:
        return None
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = np.flatnonzero(codes == _END)
    starts = np.concatenate([[0], ends[:-1] + 1])
    is_odd = widths != max(widths[0], width)
    for back in range(1, widths[0] - width + 1):  # cells beyond the header's must be empty
        is_odd |= codes.take(ends - back, mode="clip") != ord(separator)
    is_filler = _among(f'{PADDING}{_RULE}{separator}"'.encode())
    blank = np.flatnonzero(is_filler[codes[starts]])
    for offset in range(1, _PEEK):
        blank = blank[is_filler[codes[np.minimum(starts[blank] + offset, ends[blank])]]]
    keep = np.ones(len(ends), dtype=bool)
    for row in np.union1d(blank, np.flatnonzero(is_odd)):
        line = data[starts[row] : ends[row]].decode()
        cells = next(tidy(enumerate(split([line], separator))), (0, None))[1]
        if cells is None or (cells[0].startswith("#") and (len(cells) < width or any(cells[width:]))):
            keep[row] = False
        elif is_odd[row]:
            return None
    if not keep[0]:
        return None
    if not keep.all():
        data = codes[np.repeat(keep, ends - starts + 1)].tobytes()
    return Body(data, separator, np.flatnonzero(keep) + first_line)
