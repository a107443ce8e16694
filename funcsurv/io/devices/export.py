"""A device's export as cells, and the steps from cells to numbers and timestamps that all layouts share.

A message quotes only a cell of a reading, since other rows may hold a name or a date of birth.
"""

import contextlib
import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.io import dates, formats
from funcsurv.io.cells import PADDING, as_number, has_decimals
from funcsurv.io.packing import opening, unpacked
from funcsurv.io.replacing import Replacements, is_limit, with_values
from funcsurv.io.text import as_utf8, wide_encoding

_HEAD_BYTES = 2**15
_HEAD_LINES = 300
_SAMPLE_DECIMALS = 2_000
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")


@dataclass(frozen=True)
class ExportOptions:
    """What the user has said about a file.

    `missing` gives a column's further words for missing, and `ids` are the lower-case names of columns for the person.
    """

    table: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    tz: str | None = None
    missing: Callable[[str], frozenset[str]] | None = None
    ids: frozenset[str] = frozenset()
    replacements: Replacements = field(default_factory=dict)


@dataclass
class Export:
    """One file, read no further than is asked for. `notes` gathers what was done to its readings."""

    path: Path
    options: ExportOptions = field(default_factory=ExportOptions)
    notes: list[Note] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def opening(self) -> bytes:
        """The first bytes, unpacked. A workbook has none, and is read through its cells."""
        if self.path.suffix.lower() in _WORKBOOKS:
            return b""
        return opening(self.path, self.options.table, _HEAD_BYTES)

    @cached_property
    def _workbook(self) -> str | None:
        """A workbook's sheet as text with tabs."""
        if self.path.suffix.lower() not in _WORKBOOKS:
            return None
        rows, _ = formats.excel_rows(self.path, self.options.table, self.options.decimal)
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells for _, cells in rows)
        return text.getvalue()

    @cached_property
    def lines(self) -> list[str]:
        """The first lines, as text."""
        text = self._workbook
        if text is None:
            encoding = self.options.encoding or wide_encoding(self.opening) or "utf-8"
            text = self.opening.decode(encoding, errors="replace")
            if self.options.encoding is None and "\ufffd" in text[:-1]:
                text = self.opening.decode("cp1252", errors="replace")
        text = text[:_HEAD_BYTES].removeprefix("\ufeff").replace("\0", "")
        return re.split(r"\r\n|\r|\n", text)[:_HEAD_LINES]

    @cached_property
    def separator(self) -> str:
        """The one that most lines have. Decimal commas are on no more lines than their separator, which wins a tie."""
        if self._workbook is not None:
            return "\t"
        bare = [re.sub('"[^"]*"', "", line) for line in self.lines]
        counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
        commonest = max(counts, key=counts.__getitem__)
        return self.options.sep or (commonest if counts[commonest] else ",")

    @cached_property
    def head(self) -> list[list[str]]:
        """The cells of the first lines, without padding or empty cells at the end. Line 1 is at position 0."""
        rows = []
        for line in self.lines:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=self.separator != "\t"), [])
            cells = [cell.strip(PADDING) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            rows.append(cells)
        return rows

    @cached_property
    def data(self) -> bytes:
        """The whole text as UTF-8, with line feeds."""
        if self._workbook is not None:
            return self._workbook.encode()
        data = unpacked(self.path, self.options.table)
        encoding = self.options.encoding or wide_encoding(data) or "utf-8"
        if self.options.encoding is None and encoding == "utf-8" and not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError:  # readings are the same in every code page
                data = data.decode("cp1252", errors="replace").encode()
        return as_utf8(data, encoding, self.name)

    def cells(self, start: int, names: list[str] | None = None) -> pd.DataFrame:
        """The rows after the first `start` lines, as text, indexed by line number. Empty rows are left out.

        Short rows are filled with "". The columns are the `names`, or else are numbered from 0.
        """
        body = self.data.split(b"\n", start)[-1].decode() if self.data.count(b"\n") > start else ""
        reader = csv.reader(
            io.StringIO(body), delimiter=self.separator, skipinitialspace=self.separator != "\t", strict=True
        )
        rows, numbers = [], []
        line = start + 1
        try:
            for row in reader:
                if any(row):
                    rows.append(row)
                    numbers.append(line)
                line = start + reader.line_num + 1
        except csv.Error:
            raise self.error(line, "a quote is not closed at the end of its cell. Close or remove it.") from None
        if not rows:
            raise DataError(f"{self.name} has no readings. Export it again, or leave it out.")
        width = max(*map(len, rows), len(names or []))
        for row in rows:
            while len(row) < width:
                row.append("")
        cells = pd.DataFrame(rows, index=numbers, dtype=object)
        if names is None:
            return cells
        is_long = (cells.iloc[:, len(names) :] != "").any(axis=1)
        if is_long.any():
            raise self.error(is_long.idxmax(), f"there are more cells than the {len(names)} columns. Correct the line.")
        return cells.iloc[:, : len(names)].set_axis(names, axis=1)

    def error(self, line: object, text: str) -> DataError:
        return DataError(f"{self.name}, line {line}: {text}")

    def note(self, code: str, text: str, severity: Severity = Severity.CAUTION) -> None:
        self.notes.append(Note(code, text, severity, self.name))

    def missing(self, column: object) -> frozenset[str]:
        return self.options.missing(str(column)) if self.options.missing else frozenset()

    def numbers(self, column: pd.Series) -> pd.Series:
        """A column of `cells` as floats, under either decimal mark."""
        codes, typed = pd.factorize(column)
        words = [word.strip(PADDING) for word in typed]
        decimal = self.options.decimal
        if decimal is None:
            # No device groups thousands, so any comma in a number marks its decimals.
            decimal = "," if any("," in word and has_decimals(word) for word in words[:_SAMPLE_DECIMALS]) else "."
        valued = with_values({column.name: column}, self.options.replacements, decimal)
        if valued:
            return self.numbers(valued[column.name])
        missing = self.missing(column.name)
        values = [np.nan if word in missing else as_number(word, decimal) for word in words]
        for position, value in enumerate(values):
            if value is None and is_limit(words[position]):
                raise self.error(
                    column.index[np.argmax(codes == position)],
                    f"column {column.name!r} holds {words[position][:30]!r}, which marks a value beyond a limit. Give "
                    "it a number (replace=, --replace).",
                )
            if value is None or np.isinf(value):
                raise self.error(
                    column.index[np.argmax(codes == position)],
                    f"column {column.name!r} is of numbers, but holds {words[position][:30]!r}. Correct the cell, or "
                    "name it as missing (na_values=, --na-values).",
                )
        numbers = pd.Series(np.array(values, dtype=float)[codes], index=column.index, name=column.name)
        return numbers.mask(numbers.isin([as_number(word, ".") for word in missing]))

    def stamps(self, column: pd.Series, order: str | None = None) -> pd.Series:
        """A column of `cells` as timestamps. `order` is that of day, month and year, if the file states it."""
        stamps = dates.uniform(column)
        if stamps is not None:
            return stamps
        words = [" ".join(word.split()) for word in column]
        words = [re.sub(r"(?i)([ap])\. ?m\.$", r"\1m", word) for word in words]
        found = dates.readings(words, None)
        if self.options.date_order == "ymd":
            found |= dates.readings(words, "ymd")
        orders = dates.best(found)
        is_unread = found[orders[0]].isna().to_numpy() if found else np.ones(len(words), dtype=bool)
        if is_unread.any():
            row = int(is_unread.argmax())
            raise self.error(column.index[row], f"{words[row][:40]!r} is not a date and time. Correct the cell.")
        for stated in (self.options.date_order, order):
            if stated in orders:
                orders = [stated]
        if any(not found[other].equals(found[orders[0]]) for other in orders):
            orders = [self._unbroken_order({other: found[other] for other in orders})]
        return found[orders[0]].set_axis(column.index).rename(column.name)

    def _unbroken_order(self, found: dict[str, pd.Series]) -> str:
        """The order under which the days follow one another, where under the others they are a month apart."""
        spans = {order: stamps.max() - stamps.min() for order, stamps in found.items()}
        shortest, second = sorted(spans, key=spans.__getitem__)[:2]
        if spans[second] - spans[shortest] > pd.Timedelta(days=20):
            self.note("date-order", f"the dates are read in the order {shortest}, under which they lie closest.")
            return shortest
        raise DataError(
            f"The dates in {self.name} can be read in two ways. Give the order of day, month and year: "
            f"date_order={shortest!r} or date_order={second!r} (--date-order)."
        )

    def in_zone(self, stamps: pd.Series, zone: str) -> pd.Series:
        """Stamps with a zone, on the clock of another."""
        with contextlib.suppress(KeyError, ValueError, TypeError, IndexError, OSError):
            return stamps.dt.tz_convert(zone)
        raise FuncsurvError(f'tz must name a time zone, such as "Europe/London"; got {zone!r}.')


@dataclass(frozen=True)
class Layout:
    """One kind of export.

    `matches` looks only at the export's opening. `readings` gives the timestamps, the main measure and then any
    further measures. `table` gives what `read_data` returns for the file alone, which is by default the readings;
    it returns None for a file that is read as a plain table there.
    """

    name: str
    matches: Callable[[Export], bool]
    readings: Callable[[Export], pd.DataFrame]
    table: Callable[[Export], pd.DataFrame | None] | None = None
