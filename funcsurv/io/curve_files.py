"""The files that hold curves: how each is read, and whether a list has a file for each person."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeAlias

import pandas as pd

from funcsurv._messages import collected_warnings, warn
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io import devices
from funcsurv.io.file_sets import is_file_set
from funcsurv.io.folders import id_column
from funcsurv.io.points import AxisNames

File: TypeAlias = str | Path
Source: TypeAlias = File | Sequence[File]
FileReader: TypeAlias = Callable[[Path], pd.DataFrame]
Table: TypeAlias = tuple[pd.DataFrame, AxisNames]


class TableReader(Protocol):
    """Reads a file of any format, with the user's options."""

    @property
    def date_order(self) -> str | None: ...

    def read(self, source: File) -> Table: ...

    def export_options(self) -> devices.ExportOptions: ...

    def cleaned(self, frame: pd.DataFrame, file: str) -> pd.DataFrame: ...

    def without_date_order(self) -> "TableReader": ...


def in_own_order(reader: TableReader, path: File) -> Table:
    """Read with the given order of dates; or, if the file's dates rule that out and show another, with theirs."""
    if reader.date_order is None:
        return reader.read(path)
    try:
        with collected_warnings() as warnings:
            table = reader.read(path)
    except DataError as error:
        try:
            with collected_warnings() as warnings:
                table = reader.without_date_order().read(path)
        except DataError:
            raise error from None
        file = Path(path).name
        warn(f"The dates in {file} do not fit {reader.date_order!r}, and are read in the order they show.", DataWarning)
    for warning in warnings:
        warn(str(warning), type(warning))
    return table


@dataclass(frozen=True)
class PersonReader:
    """Reads one person's file: with the user's `function`, as a device's export, or as a plain table."""

    reader: TableReader
    function: FileReader | None

    def _by_function(self, function: FileReader, path: Path) -> pd.DataFrame:
        table = function(path)
        if not isinstance(table, pd.DataFrame):
            raise FuncsurvError(f"reader must return a DataFrame; for {path.name} it gave {type(table).__name__}.")
        if table.empty or not table.columns.is_unique:
            raise DataError(f"reader gave no rows, or repeated a column's name, for {path.name}. Check the file.")
        is_labelled = isinstance(table.index, pd.DatetimeIndex) or any(table.index.names)
        return table.reset_index(drop=not is_labelled or table.index.name in table).rename(columns=str)

    def __call__(self, path: Path) -> Table:
        if self.function is not None:
            return self.reader.cleaned(self._by_function(self.function, path), path.name), {}
        return in_own_order(self.reader, path)

    def _lacks_ids(self, table: pd.DataFrame, id: str) -> bool:
        is_labelled = table.index.inferred_type == "string" and not all(map(str.isdigit, table.index))
        return id_column(table, id) is None and not is_labelled and str(table.index.name).lower() != id.lower()

    def is_by_person(self, paths: Sequence[File], id: str) -> bool:
        """Whether listed files hold the same curves of different people, and not different curves of the same."""
        if any(map(is_file_set, paths)):
            return False
        if self.function is not None:
            return True
        with collected_warnings():
            first, _ = in_own_order(self.reader, paths[0])
            if self._lacks_ids(first, id):
                return True
            column = id_column(first, id)
            if column is None or first[column].nunique() > 1:
                return False
            second, _ = in_own_order(self.reader, paths[1])
        if set(first.columns) != set(second.columns):
            return False
        return second[column].nunique() <= 1 and first[column].iloc[0] != second[column].iloc[0]

    def takes(self, source: File, id: str) -> bool:
        """Whether the source is for this reader, and not one table of everyone's curves."""
        if self.function is not None or is_file_set(source):
            return True
        path = Path(source).expanduser()
        if not path.is_file() or devices.recognise(path, self.reader.export_options()) is None:
            return False
        with collected_warnings():
            table, _ = in_own_order(self.reader, path)
        return self._lacks_ids(table, id)


def title_of(sources: Sequence[File]) -> tuple[str, str]:
    """What messages call the files, and the name for curves whose headers are only points."""
    path = Path(sources[0]).expanduser().absolute()
    title = path.name if len(sources) == 1 else "The list of files"
    if len(sources) > 1 or re.search(r"[*?\[]", path.name):
        path = path.parent
    return title, path.name.split(".")[0]
