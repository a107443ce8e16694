"""The plainest kind of recording, parsed without any search for its layout.

Such a file has one line of names, and then rising ISO timestamps, numbers and perhaps one id, between commas or
tabs. The conditions here leave the general reader nothing to decide from the rows. What it decides from the names
is for the caller to find out, once for each header.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from funcsurv._limits import check_unpacked
from funcsurv._typing import Array
from funcsurv.curves.parsing.timestamps import DAY
from funcsurv.io.byte_columns import ByteColumns
from funcsurv.io.cells import MISSING, is_number, merged_spellings
from funcsurv.io.columns import is_id_name
from funcsurv.io.grid import SAMPLE_ROWS, are_huge
from funcsurv.io.row_names import could_be_row_names
from funcsurv.io.text import as_utf8
from funcsurv.io.visit_dates import MOST_ROWS_A_VISIT

_ENDINGS = (".csv", ".tsv", ".txt")
_LONGEST_LINE = 2**12
_STAMP = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?", re.ASCII)
_ID = re.compile(r"(?:[A-Za-z]+[-_]?)?\d{1,9}", re.ASCII)
_LAST_STAMP = np.datetime64("2100-01-01")
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


@dataclass(frozen=True)
class Head:
    """The line of names, and the columns of the timestamps and of any id."""

    line: bytes
    separator: str
    names: tuple[str, ...]
    time: str
    id: str | None

    @property
    def measures(self) -> list[str]:
        return [name for name in self.names if name not in (self.time, self.id)]


@dataclass(frozen=True)
class PlainRecording:
    """One file's columns. `person` is the one value in its column of ids, if it has that column."""

    head: Head
    stamps: Array
    measures: dict[str, Array]
    person: str | None


def _head(line: bytes, first_row: bytes, id: str) -> Head | None:
    separator = "\t" if b"\t" in line else ","
    names = [name.strip('"') for name in line.decode("utf-8-sig").rstrip("\r\n").split(separator)]
    cells = first_row.decode("ascii").rstrip("\r\n").split(separator)
    times = [name for name, cell in zip(names, cells, strict=False) if _STAMP.fullmatch(cell.strip('"'))]
    if len(times) != 1 or len(cells) != len(names) or len({name.lower() for name in names}) < len(names):
        return None
    id_name = next((name for name in names if name.lower() == id.lower()), None)
    # The meaning of these names depends on the rows. A comma may be a decimal mark.
    if any(is_id_name(name) or could_be_row_names(name) or "," in name for name in names if name != id_name):
        return None
    head = Head(line, separator, tuple(names), times[0], id_name)
    return head if head.measures else None


def _stamps(table: ByteColumns, place: int) -> Array | None:
    """The timestamps, if they are all written alike, rise, and are too many a day to be visits."""
    words = table.words(place)
    if words is None or not _STAMP.fullmatch(words[0].decode()):
        return None
    shapes = words.tobytes().translate(_ZEROS)
    if shapes != shapes[: words.itemsize] * len(words):
        return None
    stamps = words.astype("M8[us]")
    ticks = stamps.view(np.int64)
    if (ticks[1:] <= ticks[:-1]).any() or stamps[-1] >= _LAST_STAMP:
        return None
    n_days = ticks[-1] // DAY - ticks[0] // DAY + 1
    return stamps if len(stamps) >= MOST_ROWS_A_VISIT * n_days else None


def _person(table: ByteColumns, place: int) -> str | None:
    """The id that every row has, if it is one that would be kept as it is typed."""
    words = table.words(place)
    if words is None or (words != words[0]).any():
        return None
    person = words[0].decode()
    return person if _ID.fullmatch(person) else None


def _measures(table: ByteColumns, head: Head) -> dict[str, Array] | None:
    """The measures, unless the general reader would take one word by word, or find it empty."""
    places = [head.names.index(name) for name in head.measures]
    sample = table.first_rows(SAMPLE_ROWS)
    for place in places:
        cells = sample[place :: len(head.names)]
        if not (is_number(cells[0]) or cells[0] in MISSING) or merged_spellings(map(str.strip, cells)):
            return None
    columns = table.numbers(places)
    if columns is None or any(are_huge(values) or np.isnan(values).all() for values in columns):
        return None
    return dict(zip(head.measures, columns, strict=True))


def _recording(path: Path, id: str) -> PlainRecording | None:
    with path.open("rb") as file:
        line = file.readline(_LONGEST_LINE)
        head = _head(line, file.readline(_LONGEST_LINE), id)
        if head is None:
            return None
        size = os.fstat(file.fileno()).st_size
        check_unpacked(path, size, size)
        file.seek(len(line))
        body = file.read(size)
    if not body.isascii():
        return None
    table = ByteColumns.of(as_utf8(body, "utf-8", path.name), head.separator, len(head.names))
    # With no more rows than columns, a table may be taken for a wide one.
    if table is None or len(table.ends) <= len(head.names):
        return None
    stamps = _stamps(table, head.names.index(head.time))
    person = None if head.id is None else _person(table, head.names.index(head.id))
    if stamps is None or (head.id is not None and person is None):
        return None
    measures = _measures(table, head)
    return None if measures is None else PlainRecording(head, stamps, measures, person)


def plain_recording(path: Path, id: str) -> PlainRecording | None:
    """The file's columns, or None if it needs the general reader. `id` names any column of ids."""
    if path.suffix.lower() not in _ENDINGS:
        return None
    try:
        return _recording(path, id)
    except (ValueError, OSError):  # the general reader says what is wrong
        return None
