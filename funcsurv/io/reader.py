"""Read one file, of any kind, as a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from funcsurv._messages import check_choice, warn
from funcsurv.curves.parsing.image_files import image_format
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io import dates, devices, formats
from funcsurv.io.cells import as_number, as_typed
from funcsurv.io.columns import Interpreter, is_id_name
from funcsurv.io.curve_files import File
from funcsurv.io.grid import sheet_of
from funcsurv.io.packing import check_size, is_zip, unpacked
from funcsurv.io.points import AxisNames
from funcsurv.io.r import read_r
from funcsurv.io.replacing import Replacements, with_values
from funcsurv.io.text import Rows, Text
from funcsurv.io.visits import LongOptions

_ENDINGS = {
    "Excel": ".xlsx .xlsm .xls",
    "Parquet": ".parquet .pq",
    "Feather": ".feather .arrow",
    "Stata": ".dta",
    "SPSS": ".sav .zsav",
    "SAS": ".sas7bdat .xpt",
    "R": ".rds .rdata .rda",
}
_APPLIES = {
    "table": ("Excel", "R", "zip"),
    "sep": ("text", "zip"),
    "encoding": ("text", "zip", "Stata", "SAS", "SPSS", "R"),
}


def file_kind(path: Path) -> str:
    for kind, endings in _ENDINGS.items():
        if path.suffix.lower() in endings.split():
            return kind
    return "zip" if is_zip(path) else "text"


def _refuse_image(path: Path) -> None:
    kind = image_format(path)
    if kind is not None:
        raise DataError(
            f"{path.name} is an image or a surface in the {kind} format, not a table. Read such files with "
            "fs.Curves.from_images(paths), which needs nibabel. On the command line, give a table with a column of "
            "their paths, and name that column in the formula."
        )


def _is_words(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and pd.api.types.infer_dtype(column) == "string"


def _replaced(frame: pd.DataFrame, changed: Mapping[Any, pd.Series]) -> pd.DataFrame:
    if not changed:
        return frame
    new = pd.DataFrame({name: column.array for name, column in changed.items()}, index=frame.index)
    return pd.concat([frame.drop(columns=list(changed)), new], axis=1)[frame.columns]


@dataclass(frozen=True)
class Reader:
    """How to read a file. A column that is not `needed` may hold anything.

    `ids` are the lower-case names of columns that label rows. `missing` holds the user's words for missing, by
    column, and under None for all columns.
    """

    table: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    text: frozenset[str] = frozenset()
    needed: Callable[[str], bool] = lambda _: True
    ids: frozenset[str] = frozenset()
    missing: Mapping[str | None, frozenset[str]] = field(default_factory=dict)
    date_order: str | None = None
    keeps_offsets: bool = False
    readings_only: bool = False
    replacements: Replacements = field(default_factory=dict)
    long: LongOptions = field(default_factory=LongOptions)
    tz: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("date_order", self.date_order, (None, *dates.ORDERS))
        if self.sep is not None and (not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n'):
            raise FuncsurvError(f"sep must be one character, and not a quote or a line end; got {self.sep!r}.")

    @property
    def changes_cells(self) -> bool:
        """Whether an option may give a cell another meaning than it has to pandas."""
        return bool(self.text or self.missing or self.replacements or len(self.ids) > 1 or self.decimal == ",")

    def _is_id(self, name: str) -> bool:
        return name.lower() in self.ids or is_id_name(name)

    def _missing(self, name: str) -> frozenset[str]:
        return self.missing.get(None, frozenset()) | self.missing.get(name, frozenset())

    def _interpreter(self, locate: Callable[[int], str], **options: Any) -> Interpreter:
        return Interpreter(
            locate,
            self.needed,
            self._is_id,
            self._missing,
            self.text,
            date_order=self.date_order,
            keeps_offsets=self.keeps_offsets,
            **options,
        )

    def _with_values(self, words: Mapping[Any, pd.Series], decimal: str) -> dict[Any, pd.Series]:
        """The columns in which the user has given words their values. Ids and text stay as typed."""
        measures = {name: column for name, column in words.items() if not (name in self.text or self._is_id(str(name)))}
        return with_values(measures, self.replacements, decimal)

    def _without_codes(self, frame: pd.DataFrame, decimal: str = ".") -> pd.DataFrame:
        """The frame with the user's missing values blanked."""
        if not self.missing:
            return frame
        changed = {}
        for name, column in frame.items():
            words = self._missing(name)
            if not words or column.dtype == "curves":
                continue
            if column.dtype.kind in "iuf":
                numbers = [as_number(word, "." if "." in word else decimal) for word in words]
                is_code = column.isin([number for number in numbers if number is not None])
            else:
                is_code = column.isin(words)
            if is_code.any():
                column = column.mask(is_code)
                changed[name] = column.cat.remove_unused_categories() if column.dtype == "category" else column
        return _replaced(frame, changed)

    def _read_cells(self, path: Path, kind: str) -> pd.DataFrame:
        """Text or a workbook, in which a column's type has to be inferred."""
        source: Text | Rows
        options = {}
        decimal = self.decimal
        noun = "row" if kind == "Excel" else "line"
        if kind == "Excel":
            source, decimal = formats.excel_rows(path, self.table, decimal)
        else:
            source = Text.of(unpacked(path, self.table), self.encoding, self.sep, path.name)
            options["is_quoted"] = source.is_quoted
        sheet = sheet_of(source, path.name, decimal, self.text, self._is_id)
        frame = _with_unique_names(sheet.frame, path)
        words = {name: frame[name] for name, dtype in frame.dtypes.items() if dtype.kind == "O"}
        words |= self._with_values(words, sheet.decimal)
        interpreter = self._interpreter(
            lambda row: f"{path.name}, {noun} {sheet.line(row)}", decimal=sheet.decimal, **options
        )
        return self._without_codes(_replaced(frame, interpreter.read(words)), sheet.decimal)

    def _read_typed(self, path: Path, kind: str) -> tuple[pd.DataFrame, AxisNames]:
        names: AxisNames = {}
        labels: dict[str, dict[Any, str]] = {}
        if kind == "R":
            frame, names = read_r(path, self.table, self.encoding, self.tz)
        elif kind in ("Parquet", "Feather"):
            frame = formats.read_parquet(path) if kind == "Parquet" else formats.read_feather(path)
        else:
            frame, labels = formats.read_statistical(path, self.encoding)
        frame = self._without_codes(_with_unique_names(frame, path))
        # R has a type for everything, so its text is text. The others' often holds numbers, dates or yes and no.
        words = {name: column for name, column in frame.items() if name not in labels and _is_words(column)}
        valued = self._with_values(words, self.decimal or ".")
        words = valued if kind == "R" else words | valued
        interpreter = self._interpreter(
            lambda row: f"{path.name}, row {row + 1}", decimal=self.decimal or ".", is_declared=True
        )
        changed = interpreter.read(words)
        for name in frame.columns.intersection(list(labels)):
            column = frame[name].mask(frame[name] == "") if _is_words(frame[name]) else frame[name]
            changed[name] = formats.with_labels(column, labels[name], kind == "Stata", self.needed(name))
        for name in frame.columns.intersection(list(self.text)):
            column = changed.get(name, frame[name])
            changed[name] = column.astype(object).map(as_typed, na_action="ignore")
        return _replaced(frame, changed), names

    def cleaned(self, frame: pd.DataFrame, file: str) -> pd.DataFrame:
        """A frame that another library read, with the user's replacements made and missing codes blanked."""
        words = {name: column for name, column in frame.items() if _is_words(column)}
        if self.replacements and words:
            interpreter = self._interpreter(lambda row: f"{file}, row {row + 1}", is_declared=True)
            frame = _replaced(frame, interpreter.read({**words, **self._with_values(words, ".")}))
        return self._without_codes(frame)

    def without_date_order(self) -> "Reader":
        return replace(self, date_order=None)

    def export_options(self, tz: str | None = None) -> devices.ExportOptions:
        """The options for a device's export."""
        missing = self._missing if self.missing else None
        return devices.ExportOptions(
            self.table,
            self.encoding,
            self.sep,
            self.decimal,
            self.date_order,
            tz or self.tz,
            missing,
            self.ids,
            self.replacements,
        )

    def _read_export(self, path: Path) -> pd.DataFrame | None:
        """A device's export, unless the file is a plain table."""
        layout = devices.recognise(path, self.export_options())
        if layout is None:
            return None
        if self.readings_only:
            table = devices.read_recording(path, layout, self.export_options())
            notes = table.attrs.pop("notes")
        else:
            table, notes = devices.read_table(path, layout, self.export_options())
        for note in notes:
            warn(note, DataWarning)
        if table is None or self.readings_only:
            return table
        # No column is needed, so that no message quotes a person's notes.
        interpreter = self._interpreter(lambda _: path.name, decimal=self.decimal or devices.decimal_of(table))
        interpreter = replace(interpreter, needed=lambda _: False, keeps_offsets=True)
        words = {name: table[name] for name, dtype in table.dtypes.items() if dtype.kind == "O"}
        words |= self._with_values(words, interpreter.decimal)
        return devices.as_plain_table(self._without_codes(_replaced(table, interpreter.read(words))), layout)

    def read(self, source: File) -> tuple[pd.DataFrame, AxisNames]:
        """One file's frame, and the names of its matrices' columns."""
        path = Path(source).expanduser()
        if path.is_dir():
            raise DataError(f"{source} is a folder. Give a table of subjects, and the folder as curves= (--curves).")
        if not path.is_file():
            raise DataError(f"There is no file {str(source)!r}. Check the path.")
        _refuse_image(path)
        kind = file_kind(path)
        for option, kinds in _APPLIES.items():
            if getattr(self, option) is not None and kind not in kinds:
                raise FuncsurvError(f"{option} does not apply to {path.name}, a {kind} file. Leave it out.")
        try:
            check_size(path)
            if kind in ("text", "zip", "Excel"):
                export = self._read_export(path)
                return (self._read_cells(path, kind) if export is None else export), {}
            return self._read_typed(path, kind)
        except (FuncsurvError, Warning, MemoryError):
            raise
        except Exception as error:
            raise DataError(
                f"Cannot read {path.name} as {kind} ({error}). It may be cut short, or have the wrong ending."
            ) from error


def _with_unique_names(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"{path.name} has several columns named {repeated!r}. Rename all but one.")
    return frame
