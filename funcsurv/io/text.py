"""Delimited text as rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from funcsurv._messages import warn
from funcsurv.exceptions import DataError, FuncsurvWarning
from funcsurv.io.packing import open_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;,| "
_SAMPLE_LINES = 60

Rows = Iterator[tuple[int, list[str]]]  # line number, cells


def _check_not_mixed(path: Path) -> None:
    """UTF-8 with a few foreign bytes: any one code page would garble the rest."""
    good, bad, first = 0, 0, 0
    with io.TextIOWrapper(open_bytes(path), "utf-8", errors="replace") as file:
        for number, line in enumerate(file, start=1):
            if not line.isascii():
                spoilt = line.count("\ufffd")
                good, bad = good + len(line) - len(line.encode("ascii", "ignore")) - spoilt, bad + spoilt
                first = first or (number if spoilt else 0)
    if good >= bad:
        raise DataError(
            f"{path.name} is mostly UTF-8, but line {first} is not. Retype that line's accents and symbols; or, if "
            "the whole file is in another code page, give the encoding."
        )


def _encoding(path: Path) -> str:
    with open_bytes(path) as file:
        block = file.read(2**20)
        for mark, name in _MARKS.items():
            if block.startswith(mark):
                return name
        if block[:2000].count(0) > len(block[:2000]) / 4:
            return "utf-16-le" if block[1:2000:2].count(0) > block[:2000:2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(2**20)
        except UnicodeDecodeError:
            _check_not_mixed(path)
            warn(
                f"{path.name} is not UTF-8, and is read in the Western code page cp1252. Numbers are unaffected; "
                "if names look wrong, give the encoding.",
                FuncsurvWarning,
            )
            return "cp1252"
    return "utf-8-sig"


def _split(lines: Iterator[str] | list[str], separator: str) -> "Iterator[list[str]]":
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def _separator(lines: list[str], path: Path) -> str:
    """The one that splits the most lines alike. With decimal commas, the comma loses because it splits no header."""

    def merit(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _split(lines, separator) if len(row) > 1)
        width, agreeing = max(widths.items(), key=lambda pair: pair[::-1], default=(0, 0))
        return agreeing, width

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    most = max(agreeing for agreeing, _ in merits.values())
    if not most:
        raise DataError(f"{path.name} has no columns between commas, semicolons or tabs. Check that it is a table.")
    # A space separates only if nothing else does nearly as well; a tie goes to the rarer character in text.
    marks = [each for each in _SEPARATORS[:-1] if merits[each][0] >= most / 2]
    return max(marks, key=lambda each: merits[each][0]) if marks else " "


def text_rows(path: Path, encoding: str | None, separator: str | None) -> tuple[Rows, str]:
    """The rows, and their separator."""
    rows = _separator_then_rows(path, encoding, separator)
    return rows, next(rows)[1][0]


def _separator_then_rows(path: Path, encoding: str | None, separator: str | None) -> Rows:
    encoding = encoding or _encoding(path)
    try:
        with io.TextIOWrapper(open_bytes(path), encoding, newline="") as file:
            sample = list(itertools.islice(file, _SAMPLE_LINES))
            if any("\0" in line for line in sample):
                raise DataError(f"{path.name} is not a text file. Give it its format's ending, such as .xlsx or .rds.")
            # Excel names the separator in a first line of its own.
            if declared := re.fullmatch(r'\ufeff?"?sep=(.)"?\s*', sample[0] if sample else ""):
                separator, sample[0] = separator or declared[1], "\n"
            separator = separator or _separator([line for line in sample if not line.startswith("#")], path)
            yield 0, [separator]
            reader = _split(itertools.chain(sample, file), separator)
            for row in reader:
                yield reader.line_num, row  # type: ignore[attr-defined]
    except (UnicodeError, LookupError) as error:
        raise DataError(f"Cannot read {path.name} as {encoding} text ({error}). Give its encoding.") from None
    except csv.Error as error:
        raise DataError(
            f"Cannot split {path.name} into cells ({error}). Look for a quote that is not closed."
        ) from None
