"""The rows below a header, checked and made ready for pandas' parser."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import MANY_COLUMNS, consolidated
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.io.cells import MISSING, PADDING
from funcsurv.io.text import Rows, Text, blocks, split

_RULE = "-\u2013\u2014"  # a row of dashes underlines the header, or stands for units
_QUOTE, _END = ord('"'), ord("\n")
_CHUNK_CELLS = 2**18
_PEEK = 8  # bytes of a line that are looked at to tell that it is not blank


def tidy(rows: Rows) -> Rows:
    """Without padding, and without rows that hold nothing."""
    for line, row in rows:
        joined = "".join(row)
        may_be_padded = any(space in joined for space in PADDING)
        cells = [cell.strip(PADDING) for cell in row] if may_be_padded else row
        if any(cell.strip(_RULE) for cell in cells):
            yield line, cells


class _Joined(io.RawIOBase):
    """Blocks as one file, without a second copy of them."""

    def __init__(self, parts: Iterable[bytes]) -> None:
        self._parts, self._rest = iter(parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._parts, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


@dataclass(frozen=True)
class Body:
    """Sound CSV with one row a line, and a mark for each of the file's lines on which a row starts."""

    blocks: tuple[bytes, ...]
    separator: str
    starts_row: Array

    def line(self, row: int) -> int:
        return int(np.flatnonzero(self.starts_row)[row]) + 1

    def has_padded_numbers(self) -> bool:
        """Whether any cell may be a whole number that would not print as it is typed, such as 007 or +7."""
        opens_cell = _among(f'\n" -{self.separator}'.encode())
        for block in self.blocks:
            codes = np.frombuffer(block, dtype=np.uint8)
            is_digit = codes - np.uint8(ord("0")) < 10
            leads = (codes[:-1] == ord("0")) & is_digit[1:]
            leads[1:] &= ~(is_digit[:-2] | (codes[:-2] == ord(".")))
            zeros = np.flatnonzero(leads)
            if b"+" in block or opens_cell.take(codes.take(zeros - 1)).any():
                return True
        return False

    def parse(self, columns: list[int], words: set[int], decimal: str) -> pd.DataFrame:
        """Those in `words` as typed; the others as numbers, if pandas finds that they are."""
        missing = MISSING
        if words and len(columns) > MANY_COLUMNS:  # pandas prepares each spelling for each column, which is slow
            beside_numbers = b"".join(block.translate(None, b"0123456789.,;\t") for block in self.blocks)
            missing = [cell for cell in MISSING if cell.replace(".", "").encode() in beside_numbers]
        # In chunks, which is faster. A column whose chunks disagree comes out as objects.
        chunks = pd.read_csv(
            io.BufferedReader(_Joined(self.blocks)),
            sep=self.separator,
            header=None,
            usecols=columns,
            dtype=dict.fromkeys(words, object),
            decimal="." if decimal == self.separator else decimal,
            keep_default_na=False,
            na_values={index: [] if index in words else missing for index in columns} if words else missing,
            skipinitialspace=self.separator not in "\t " and f"{self.separator} ".encode() in self.blocks[0],
            skip_blank_lines=False,
            low_memory=False,
            chunksize=max(_CHUNK_CELLS // len(columns), 5_000),
        )
        with chunks:
            return consolidated(pd.concat(chunks, ignore_index=True))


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
    return Body(tuple(blocks(buffer.getvalue().encode())), "\t", np.bincount(lines)[1:] > 0)


def _among(characters: bytes) -> Array:
    table = np.zeros(256, dtype=bool)
    table[list(characters)] = True
    return table


def _widths(data: bytes, separator: int) -> Array | None:
    """The cells in each line; None unless every quote opens or closes a cell, within one line."""
    structure = bytes([separator, _END, _QUOTE])
    marks = np.frombuffer(data.translate(None, bytes(range(256)).translate(None, structure)), dtype=np.uint8)
    if b'"' in data:
        codes, is_edge = np.frombuffer(data, dtype=np.uint8), _among(structure)
        quotes = np.flatnonzero(codes == _QUOTE)
        # The last byte is a line feed, so it serves as what precedes the first.
        if not (is_edge.take(codes.take(quotes[::2] - 1)).all() and is_edge.take(codes.take(quotes[1::2] + 1)).all()):
            return None
        is_quote = marks == _QUOTE
        inside = np.logical_xor.accumulate(is_quote)
        if (inside & (marks == _END)).any():
            return None
        marks = marks[~(inside | is_quote)]
    width = int(np.argmax(marks == _END)) + 1
    if marks.tobytes() == marks[:width].tobytes() * (len(marks) // width):
        return np.full(len(marks) // width, width)
    return np.diff(np.flatnonzero(marks == _END), prepend=-1)


def _kept(data: bytes, separator: str, width: int, cells_per_line: int) -> tuple[bytes, Array] | None:
    """A block without its blank lines and comments, and a mark for each line kept; None if it is not regular."""
    is_aligned = separator == " " and (data[:1] == b" " or any(gap in data for gap in (b"  ", b" \n", b"\n ", b"\t")))
    widths = None if is_aligned else _widths(data, ord(separator))
    if widths is None:
        return None
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = np.flatnonzero(codes == _END)
    starts = np.concatenate([[0], ends[:-1] + 1])
    is_odd = widths != cells_per_line
    for back in range(1, cells_per_line - width + 1):  # cells beyond the header's must be empty
        is_odd |= codes.take(ends - back, mode="clip") != ord(separator)
    is_filler = _among(f'{PADDING}{_RULE}{separator}"'.encode())
    blank = np.flatnonzero(is_filler.take(codes.take(starts)))
    for offset in range(1, _PEEK):
        if not len(blank):
            break
        blank = blank[is_filler.take(codes.take(np.minimum(starts[blank] + offset, ends[blank])))]
    keep = np.ones(len(ends), dtype=bool)
    for row in np.union1d(blank, np.flatnonzero(is_odd)):
        line = data[starts[row] : ends[row]].decode()
        _, cells = next(tidy(enumerate(split([line], separator))), (0, None))
        if cells is None or (cells[0].startswith("#") and (len(cells) < width or any(cells[width:]))):
            keep[row] = False
        elif is_odd[row]:
            return None
    if not keep.all():
        data = codes[np.repeat(keep, ends - starts + 1)].tobytes()
    return data, keep


def regular_body(text: Text, first_line: int, width: int, cells_per_line: int) -> Body | None:
    """What `body_of_rows` gives, by operations on whole arrays; None if the text needs that function."""
    start = 0
    for _ in range(first_line - 1):
        start = text.data.index(b"\n", start) + 1
    if not text.separator.isascii() or cells_per_line < width:
        return None
    parts = []
    marks = [np.zeros(first_line - 1, dtype=bool)]
    for block in blocks(text.data, start):
        kept = _kept(block, text.separator, width, cells_per_line)
        if kept is None:
            return None
        lines, is_kept = kept
        if lines:
            parts.append(lines)
        marks.append(is_kept)
    return Body(tuple(parts), text.separator, np.concatenate(marks))
