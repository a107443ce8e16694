"""Read a data file as people save them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_choice, suggestion, warn
from funcsurv.curves.parsing.image_files import image_format
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io import dates, devices, formats
from funcsurv.io.cells import as_number, as_typed
from funcsurv.io.columns import Interpreter, is_id_name
from funcsurv.io.curve_files import File, FileReader, PersonReader, Source, in_own_order, title_of
from funcsurv.io.days import DayOptions
from funcsurv.io.file_sets import opened_files
from funcsurv.io.folders import Reducer, folder_table
from funcsurv.io.grid import sheet_of
from funcsurv.io.joining import join_curves
from funcsurv.io.packing import check_size, is_zip, unpacked
from funcsurv.io.points import AxisNames, Grids, placed
from funcsurv.io.r import read_r
from funcsurv.io.redcap import is_redcap, split_redcap
from funcsurv.io.replacing import Replacements, checked_replacements, with_values
from funcsurv.io.text import Rows, Text
from funcsurv.io.visits import LongOptions, with_follow_up

MissingCodes: TypeAlias = str | float | Sequence[str | float]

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


def _kind(path: Path) -> str:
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
            warn(str(note), DataWarning)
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
        kind = _kind(path)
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


def _read_redcap(
    reader: Reader, source: File, id: str | Sequence[str] | None, grids: Grids, optional: Sequence[str]
) -> pd.DataFrame:
    """A REDCap export as a row for each person, with the measures of dated visits as curves."""
    export, names = replace(reader, needed=lambda _: True).read(source)
    if not is_redcap(export):
        return placed(with_follow_up(export, reader.long, optional), names, grids)
    id = id or ("record_id" if "record_id" in export else export.columns[0])
    ids = [id] if isinstance(id, str) else list(id)
    if len(ids) > 1:
        raise FuncsurvError(f"A REDCap export has one column of ids, but id names {len(ids)}. Give one.")
    people, visits = split_redcap(export, ids[0])
    for what, table in visits.items():
        grid = grids.column if grids.column in table else None
        people, _, _ = join_curves(people, table, ids, None, what, grid, DayOptions(), what, reader.long)
    _check_named(reader, {*export.columns}, optional)
    if grids.column is not None and grids.column not in export:
        raise DataError(f"The export has no column {grids.column!r}. {suggestion(grids.column, export.columns)}")
    return placed(with_follow_up(people, reader.long), {}, grids)


def _check_named(reader: Reader, seen: set[str], optional: Sequence[str]) -> None:
    """Check that the files have the columns that key and replace name."""
    for option, names in {"key": [reader.long.key], "replace": list(reader.replacements)}.items():
        for name in names:
            if name is not None and name not in seen and option not in optional:
                raise DataError(f"There is no column {name!r} for {option}. {suggestion(name, seen)}")


def read_joined(
    reader: Reader,
    source: File | pd.DataFrame,
    files: Sequence[tuple[str | None, Source]],
    id: str | Sequence[str] | None,
    grids: Grids,
    options: DayOptions,
    optional: Sequence[str] = (),
    function: FileReader | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The subjects' file or frame, joined to the `files` of curves, each of which may have a name.

    The options that are named in `optional`, which a saved model gave, need not apply to any file.
    """
    if reader.long.key is not None and not (files or reader.long.entry_date or "key" in optional):
        raise FuncsurvError("key describes a long file of curves. Give that file (curves=, --curves), or no key.")
    if reader.long.entry_date is not None and not (files or options.given or isinstance(source, pd.DataFrame)):
        return _read_redcap(reader, source, id, grids, optional)
    if not files and (id is not None or grids.column is not None):
        raise FuncsurvError(
            "id, and a column's name as grid, describe a file of curves. Give that file too; or give the grid as "
            "numbers, such as 0,5,15 or 0:23.5:0.5."
        )
    if function is not None and not (files and callable(function)):
        raise FuncsurvError("reader is a function from a path to a DataFrame, for files of curves. Give both.")
    ids = [id or "id"] if id is None or isinstance(id, str) else list(id)
    lowered_ids = [name.lower() for name in ids]
    # A later key, such as the day of a visit, may be a measure too.
    reader = replace(reader, ids=reader.ids | set(lowered_ids[:1]), tz=options.tz)
    names: AxisNames = {}
    subjects_file = None
    if isinstance(source, pd.DataFrame):
        frame = source
    else:
        frame, names = in_own_order(reader, source) if files else reader.read(source)
        subjects_file = Path(source).expanduser()

    seen = set(frame.columns)
    any_timed = False
    reader = replace(
        reader, table=None, keeps_offsets=True, readings_only=True, needed=lambda name: name.lower() not in lowered_ids
    )
    by_person = PersonReader(reader, function)
    unnamed = [path for name, path in files if name is None and isinstance(path, str | Path)]
    if len(unnamed) == len(files) > 1 and by_person.is_by_person(unnamed, ids[0]):
        files = [(None, unnamed)]
    for name, path in files:
        if not isinstance(path, str | Path) or by_person.takes(path, ids[0]):
            if reader.long.entry_date is not None:
                raise FuncsurvError("entry_date is for one table of everyone's visits. Stack the files into one.")
            sources = [path] if isinstance(path, str | Path) else list(path)
            with opened_files(sources, subjects_file, keeps_documents=function is not None) as found:
                title, stem = title_of(sources)
                reducer = Reducer(by_person, ids, name, stem, grids.column, options, reader.long.key)
                table, header_names, is_timed = folder_table(frame, found, reducer, n_jobs)
            frame, _, _ = join_curves(frame, table, ids, None, stem, None, DayOptions(), title)
            any_timed |= is_timed
            names |= header_names
            seen |= {*table.columns, *table.attrs["headers"]}
            continue
        table, matrix_names = in_own_order(reader, path)
        file = Path(path).name
        stem = file.split(".")[0]
        frame, header_names, is_timed = join_curves(
            frame, table, ids, name, stem, grids.column, options, file, reader.long
        )
        any_timed |= is_timed
        names |= header_names
        for curve, labels in matrix_names.items():
            names[curve if curve in frame else str(name)] = labels
        seen |= set(table.columns)

    unused = [option for option in options.given if option not in optional]
    if "tz" in unused and _has_zone_from_r(source, frame, options.tz):
        unused.remove("tz")
    if unused and not any_timed:
        raise FuncsurvError(
            f"{unused[0]} applies to a file of curves with timestamps, or with a day and a time of day, and "
            "there is none. Give one (curves=, --curves), or leave the option out."
        )
    passed_over = [option for option in options.given if option in optional and option != "tz"]
    if passed_over and not any_timed:
        warn(f"The new curves have no timestamps, so the fit's {', '.join(passed_over)} cannot apply.", DataWarning)
    named = set() if "text" in optional else set(reader.text)
    if "na_values" not in optional:
        named.update(filter(None, reader.missing))
    for absent in sorted(named - seen):
        warn(f"There is no column {absent!r} for text or na_values. {suggestion(absent, seen)}", DataWarning)
    _check_named(reader, seen, optional)
    return placed(with_follow_up(frame, reader.long, optional), names, grids)


def _has_zone_from_r(source: File | pd.DataFrame, frame: pd.DataFrame, tz: str | None) -> bool:
    """Whether the subjects come from R, with timestamps that are on the clock of `tz`."""
    if isinstance(source, pd.DataFrame) or _kind(Path(source)) != "R":
        return False
    return any(isinstance(dtype, pd.DatetimeTZDtype) and str(dtype.tz) == str(tz) for dtype in frame.dtypes)


def _with_unique_names(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"{path.name} has several columns named {repeated!r}. Rename all but one.")
    return frame


def _by_column(na_values: Any) -> dict[str | None, frozenset[str]]:
    """The words for missing by column, and under None those for every column."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        na_values = {None: na_values}
    words = {}
    for name, codes in na_values.items():
        words[name] = frozenset(map(as_typed, [codes] if np.isscalar(codes) else codes))
    return words


def _curve_files(curves: Source | Mapping[str, Source] | None) -> list[tuple[str | None, Source]]:
    """The name, if it has one, and the path of each file of curves."""
    if curves is None:
        return []
    if isinstance(curves, Mapping):
        return list(curves.items())
    if isinstance(curves, str | Path):
        return [(None, curves)]
    return [(None, path) for path in curves]


def read_data(
    path: str | Path,
    curves: Source | Mapping[str, Source] | None = None,
    *,
    id: str | Sequence[str] | None = None,
    grid: ArrayLike | Mapping[str, ArrayLike] | None = None,
    table: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None,
    date_order: str | None = None,
    step: str | pd.Timedelta | None = None,
    day_start: str | float | None = None,
    tz: str | None = None,
    min_hours: float | None = None,
    non_wear: str | pd.Timedelta | None = None,
    replace: Mapping[str, float] | Mapping[str, Mapping[str, float]] | None = None,
    key: str | None = None,
    entry_date: str | None = None,
    visit_unit: str | None = None,
    reader: FileReader | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Read a table of subjects, and any further files of their curves.

    The encoding, separator, decimal mark, header row and missing-value codes are detected. Where a file is
    ambiguous, the error says which option settles it.

    Parameters
    ----------
    path : str or Path
        CSV or TSV (also gzipped or zipped), ``.xlsx``, ``.xls``, ``.parquet``, ``.feather``, ``.dta``, ``.sav``,
        ``.sas7bdat``, ``.xpt``, ``.rds`` or ``.RData``. R's matrices become curves.
    curves : path, list of paths, or dict of name to path, optional
        A wide file has an id and columns ``W_1, W_2, ...``, or bare points such as ``00:30``, which take the dict's
        name or the file's. A long file has an id, a grid column, and a column of values for each curve.
        Timestamps, or a day and a time of day, give each subject's mean day, over the hour of day.
        A folder, a pattern such as ``"exports/*.csv"``, a zip archive or a list may hold a file for each person,
        whose id is in a column or else in the file's name.
    id : str or list of str, optional
        The columns to join on; by default "id". Ids without a match are warned of.
    grid : str, array_like, or dict of curve to points, optional
        A long file's grid column, unless it has a name such as s, time, minute or day. Or a curve's points, in
        place of those that the file gives: numbers, or ``"start:stop:step"`` with the stop included, or for an
        image a tuple of axes. Wide columns then become one column of curves.
    table : str, optional
        The sheet, the R object or the zipped file, if the file holds several.
    encoding : str, optional
        The text's encoding, such as ``"latin1"``, in place of the one detected.
    sep : str, optional
        The character between cells, in place of the one detected.
    decimal : {".", ","}, optional
        The decimal mark, in place of the one detected.
    text : str or list of str, optional
        Columns to keep as text, such as codes that are mostly digits. Only their empty cells are missing.
    na_values : str, number, list of them, or dict of column to them, optional
        Further words or codes that mean missing, such as -99.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read dates such as 01/02/2024, if the file does not show it.
    step : str or Timedelta, optional
        For a device's file, the width of the steps to average in, such as ``"10min"``. By default the curves are
        on the times of day that the file has.
    day_start, tz, min_hours, non_wear : optional
        For a device's file, as in `Curves.from_timestamps`.
    replace : dict of word to number, or dict of column to such a dict, optional
        Values for words among numbers, such as ``{"<5": 2.5}``. A warning counts the cells.
    key : str, optional
        A long file's column, such as a tract or a test, that says which curve a row belongs to.
    entry_date : str, optional
        The subjects' column of entry dates. Dated visits become curves over the time since then, and a REDCap
        export becomes a row for each person.
    visit_unit : {"days", "weeks", "months", "years"}, optional
        The unit of the time since entry, which must be that of follow-up; by default days.
    reader : callable, optional
        Takes the `pathlib.Path` of each file of curves and returns a DataFrame, in place of the built-in readers.
    n_jobs : int, optional
        The number of workers that read a file for each person; -1 for every core.

    Returns
    -------
    DataFrame
        Columns of TRUE/FALSE or yes/no are boolean. R's row names are the index.

    Warns
    -----
    DataWarning
        Where the file was read in a way that may not be what was meant, or an id has no match.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import funcsurv as fs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "people.csv")
    ...     _ = path.write_text("id;age;smoker\\n1;61,5;yes\\n2;-99;no\\n")
    ...     people = fs.read_data(path, na_values=-99)
    >>> people["age"].tolist(), people["smoker"].tolist()
    ([61.5, nan], [True, False])
    """
    names = frozenset([text] if isinstance(text, str) else text)
    table_reader = Reader(
        table,
        encoding,
        sep,
        decimal,
        names,
        missing=_by_column(na_values),
        date_order=date_order,
        replacements=checked_replacements(replace),
        long=LongOptions(key, entry_date, visit_unit),
    )
    day_options = DayOptions(step, day_start, tz, min_hours, non_wear)
    files = _curve_files(curves)
    return read_joined(table_reader, path, files, id, Grids.of(grid), day_options, function=reader, n_jobs=n_jobs)
