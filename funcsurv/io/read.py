"""Read a data file as people save them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._guard import guarded
from funcsurv._messages import suggestion, warn
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io.cells import as_typed
from funcsurv.io.curve_files import File, FileReader, PersonReader, Source, in_own_order, title_of
from funcsurv.io.days import DayOptions
from funcsurv.io.file_sets import opened_files
from funcsurv.io.folder_visits import stacked_visits
from funcsurv.io.folders import Reducer, folder_table
from funcsurv.io.joining import join_curves
from funcsurv.io.points import AxisNames, Grids, placed
from funcsurv.io.reader import Reader, file_kind
from funcsurv.io.redcap import is_redcap, split_redcap
from funcsurv.io.replacing import checked_replacements
from funcsurv.io.visits import LongOptions, with_follow_up

MissingCodes: TypeAlias = str | float | Sequence[str | float]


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
            sources = [path] if isinstance(path, str | Path) else list(path)
            with opened_files(sources, subjects_file, keeps_documents=function is not None) as found:
                title, stem = title_of(sources)
                is_plain = function is None and not reader.changes_cells
                reducer = Reducer(by_person, ids, name, stem, grids.column, options, reader.long.key, is_plain)
                if reader.long.entry_date is None or options.given:
                    table, header_names, is_timed = folder_table(frame, found, reducer, n_jobs)
                    frame, _, _ = join_curves(frame, table, ids, None, stem, None, DayOptions(), title)
                    any_timed |= is_timed
                    names |= header_names
                    seen |= {*table.columns, *table.attrs["headers"]}
                    continue
                table, matrix_names = stacked_visits(frame, found, reducer, n_jobs)
        else:
            table, matrix_names = in_own_order(reader, path)
            title = Path(path).name
            stem = title.split(".")[0]
        frame, header_names, is_timed = join_curves(
            frame, table, ids, name, stem, grids.column, options, title, reader.long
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
    if isinstance(source, pd.DataFrame) or file_kind(Path(source)) != "R":
        return False
    return any(isinstance(dtype, pd.DatetimeTZDtype) and str(dtype.tz) == str(tz) for dtype in frame.dtypes)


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


@guarded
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
