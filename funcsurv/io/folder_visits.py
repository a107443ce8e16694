"""Dated visits from a file for each person, stacked into one table of everyone's."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from funcsurv._messages import listed
from funcsurv.exceptions import DataError
from funcsurv.io.cells import as_typed
from funcsurv.io.folders import Reducer, reduce_files, warn_of_files
from funcsurv.io.points import AxisNames
from funcsurv.io.visit_dates import local_dates

_KINDS = {"i": "numbers", "u": "numbers", "f": "numbers", "M": "dates", "b": "yes or no"}


def _with_same_names(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables with the first one's spelling of their columns, which may differ only in order and letter case."""
    first_file, first = next(iter(tables.items()))
    spellings = {str(name).lower(): name for name in first}
    renamed = {}
    for file, table in tables.items():
        if set(table) == set(first):
            renamed[file] = table
        elif sorted(str(name).lower() for name in table) == sorted(spellings):
            renamed[file] = table.rename(columns=lambda name: spellings[str(name).lower()])
        else:
            raise DataError(
                f"The files have different columns: {first_file} has {listed(first, 12)}, and {file} has "
                f"{listed(table, 12)}. Export them alike, or pick some with a pattern such as 'folder/*_labs.csv'."
            )
    return renamed


def _filled_columns(table: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """Ids as text, and dates on their own clock. An empty column is dropped, since it has no type to agree on."""
    columns = {}
    for name, column in table.dropna(axis=1, how="all").items():
        if str(name).lower() in ids:
            columns[name] = column.astype(object).map(as_typed, na_action="ignore")
        else:
            columns[name] = local_dates(column) if column.dtype.kind == "M" else column
    return pd.DataFrame(columns)


def _check_kinds(tables: Mapping[str, pd.DataFrame]) -> None:
    """In a short file, one stray word is enough to make a column text."""
    first_seen: dict[object, tuple[str, str]] = {}
    for file, table in tables.items():
        for name, dtype in table.dtypes.items():
            kind = _KINDS.get(dtype.kind, "text")
            first_file, first_kind = first_seen.setdefault(name, (file, kind))
            if kind != first_kind:
                raise DataError(
                    f"The column {name!r} holds {first_kind} in {first_file}, and {kind} in {file}. Correct the cells, "
                    "give words their values (replace=, --replace), or read the column as text (text=, --text)."
                )


def stacked_visits(
    subjects: pd.DataFrame, files: Mapping[str, Path], reducer: Reducer, n_jobs: int | None
) -> tuple[pd.DataFrame, AxisNames]:
    """The rows of all the files, each with its id, and the names of their matrices' columns."""
    reduced = reduce_files(subjects, files, replace(reducer, keeps_rows=True), n_jobs)
    tables = _with_same_names({file: part.rows for file, part in reduced.items() if part.rows is not None})
    first_file, first = next(iter(tables.items()))
    ids = [id.lower() for id in reducer.ids]
    filled = {file: _filled_columns(table, ids) for file, table in tables.items()}
    _check_kinds(filled)
    for file in tables:
        if reduced[file].names != reduced[first_file].names:
            raise DataError(f"{first_file} and {file} have different points as headers. Give them the same.")
    warn_of_files(reduced)
    return pd.concat(filled.values(), ignore_index=True).reindex(columns=first.columns), reduced[first_file].names
