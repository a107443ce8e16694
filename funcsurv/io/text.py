"""Delimited text as rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from funcsurv._messages import warn
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.cells import QUOTED, is_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;,| "
_SAMPLE_LINES = 60
_SAMPLE_BYTES = 2**20
_BLOCK_BYTES = 2**18

Rows = Iterator[tuple[int, list[str]]]  # line number, cells


def _check_not_mixed(data: bytes, what: str) -> None:
    """UTF-8 with a few foreign bytes: any one code page would garble the rest."""
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) - bad >= bad:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise DataError(
            f"{what} is mostly UTF-8, but line {line} is not. Retype that line's accents and symbols; or, if "
            "the whole file is in another code page, give the encoding (encoding=, --encoding)."
        )


def _check_is_text(data: bytes, what: str) -> None:
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise DataError(
            f"{what} is not a text file, or is damaged: line {line} holds a zero byte. If it is of another format, "
            "unpack it if need be, and give it that format's ending, such as .xlsx or .rds."
        )


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text is in one of them."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _encoding(data: bytes, what: str) -> str:
    wide = wide_encoding(data)
    if wide is not None:
        return wide
    _check_is_text(data, what)
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        _check_not_mixed(data, what)
        warn(
            f"{what} is not UTF-8, and is read in the Western code page cp1252. Numbers are unaffected; "
            "if names look wrong, give the encoding (encoding=, --encoding).",
            DataWarning,
        )
        return "cp1252"
    return "utf-8"


def blocks(data: bytes, start: int = 0) -> Iterator[bytes]:
    """Runs of whole lines, small enough that arrays made from them stay in the cache."""
    while start < len(data):
        stop = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
        yield data[start:stop]
        start = stop


def _with_line_feeds(block: bytes) -> bytes:
    codes = np.frombuffer(block, dtype=np.uint8)
    if ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block.replace(b"\r", b"")


def as_utf8(data: bytes, encoding: str | None, what: str) -> bytes:
    """Every line ends in a line feed alone."""
    encoding = encoding or _encoding(data, what)
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"Cannot read {what} as {encoding} text ({error}). Give its encoding (encoding=, --encoding)."
        ) from None
    _check_is_text(data, what)
    if b"\r" in data:
        data = b"".join(map(_with_line_feeds, blocks(data)))
    data = data.removesuffix(b"\x1a")  # DOS marks the end of a file
    return data if data.endswith(b"\n") else data + b"\n"


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip(" \t\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def _separator(lines: list[str], what: str) -> str:
    """The one that splits the most lines alike. With decimal commas, the comma loses because it splits no header."""

    def merit(separator: str) -> int:
        # Line by line, so that an open quote does not hide the rest.
        widths = Counter(len(row) for line in lines for row in split([line], separator) if len(row) > 1)
        return max(widths.values(), default=0)

    merits = {}
    for separator in _SEPARATORS:
        try:
            merits[separator] = merit(separator)
        except csv.Error:  # a long line is one huge cell under the wrong separator
            merits[separator] = 0
    most = max(merits.values())
    if not most:
        raise DataError(
            f"{what} has no columns between commas, semicolons or tabs. Check that it is a table, or give its "
            "separator (sep=, --sep)."
        )
    # A space separates only if nothing else does nearly as well; a tie goes to the rarer character in text.
    marks = [mark for mark in _SEPARATORS[:-1] if merits[mark] >= most / 2]
    return max(marks, key=merits.__getitem__) if marks else " "


@dataclass(frozen=True)
class Text:
    """A file's content as UTF-8. `quotes_words` says that it quotes text and not numbers, as R does."""

    data: bytes
    separator: str
    quotes_words: bool
    what: str

    @classmethod
    def of(cls, data: bytes, encoding: str | None, separator: str | None, what: str) -> "Text":
        data = as_utf8(data, encoding, what)
        sample = [line.decode() for line in itertools.islice(io.BytesIO(data), _SAMPLE_LINES)]
        # Excel names the separator in a first line of its own.
        declared = re.fullmatch(r'"?sep=([^"])"?\s*\n', sample[0])
        if declared:
            separator = separator or declared[1]
            data = data[data.index(b"\n") :]
        separator = separator or _separator([line for line in sample if not line.startswith("#")], what)
        mark = re.escape(separator)
        bare_number = re.compile(rf"(?:^|{mark})-?\d[\d.,]*(?:{mark}|$)")
        quotes_words = any('"' in line and bare_number.search(re.sub('"[^"]*"', "x", line)) for line in sample)
        if quotes_words and b"N" in data:
            cell = rf'"NA"(?<![^\n{mark}]"NA")(?=[\n{mark}])'
            data = re.sub(cell.encode(), f'"NA{QUOTED}"'.encode(), data)
        return cls(data, separator, quotes_words, what)

    def is_quoted(self, word: str) -> bool:
        return self.quotes_words and self.data.find(f'"{word}"'.encode(), 0, _SAMPLE_BYTES) >= 0

    def _swallows_rows(self, lines: list[str], width: int) -> bool:
        """Whether the lines of one record are each a row, which two stray quotes have run together."""
        rows = [line.strip().split(self.separator) for line in lines]
        has_numbers = any(map(is_number, rows[0]))
        return len(rows[0]) >= width > 1 and any(
            len(row) >= width and any(map(is_number, row)) == has_numbers for row in rows[1:]
        )

    def _broken(self, number: int, line: str) -> DataError:
        opening = line[line.find('"') if line.count('"') % 2 == 0 else line.rfind('"') :].strip()[:30]
        return DataError(
            f"{self.what}, line {number}: the quote in {opening!r} is not closed at the end of its cell. Close or "
            'remove it; inside a quoted cell, write a quote as "".'
        )

    def rows(self) -> Rows:
        """Each record, with the line on which it starts."""
        mark = re.escape(self.separator)
        pad = "" if self.separator == " " else " *+"
        after = "" if self.separator == " " else rf"[^\S\n{mark}]*+"
        cell = rf'{pad}(?:"(?:[^"]++|"")*+"{after}|(?!")[^\n{mark}]*+)'
        sound = re.compile(rf"{cell}(?:{mark}{cell})*+\s*")
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for line in io.BytesIO(self.data):
                taken.append(line.decode())
                yield taken[-1]

        number = 1
        try:
            for row in split(lines(), self.separator):
                if '"' in taken[0] and (len(taken) > 1 or not taken[0].startswith("#")):
                    is_merged = len(taken) > 1 and self._swallows_rows(taken, len(row))
                    if is_merged or not sound.fullmatch("".join(taken)):
                        raise self._broken(number, taken[0])
                yield number, row
                number += len(taken)
                taken.clear()
        except csv.Error as error:
            if '"' in taken[0]:
                raise self._broken(number, taken[0]) from None
            raise DataError(f"Cannot split {self.what}, line {number}, into cells ({error}).") from None
