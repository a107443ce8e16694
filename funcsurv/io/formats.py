"""Workbooks, Arrow's files and those of Stata, SPSS and SAS, each through the library that keeps up with it."""

import codecs
import importlib
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from funcsurv._limits import check_unpacked
from funcsurv._messages import listed, rows_named, suggestion, warn
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.cells import PADDING, as_typed, decimal_mark, has_decimals
from funcsurv.io.text import Rows

T = TypeVar("T")


def require(module: str, kind: str) -> ModuleType:
    """Import the optional library that reads this kind of file."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {kind} files needs {module.split('.')[0]}. Install it: pip install {module.split('.')[0]}"
        ) from None


def one_of(tables: Mapping[str, T], wanted: str | None, path: Path, noun: str) -> T:
    """The table that is `wanted`, or else the file's only one."""
    if wanted is not None:
        if wanted not in tables:
            raise DataError(f"{path.name} has no {noun} {wanted!r}. {suggestion(wanted, tables)}")
        return tables[wanted]
    if len(tables) != 1:
        raise DataError(
            f"{path.name} holds {len(tables)} {noun}s with data ({listed(tables)}). "
            "Name one as the table to read (table=, --table)."
        )
    return next(iter(tables.values()))


def excel_rows(path: Path, sheet: str | None, decimal: str | None) -> tuple[Rows, str]:
    """The rows, and the decimal mark of any numbers typed as text, which true numbers are given too."""
    require("xlrd" if path.suffix.lower() == ".xls" else "openpyxl", "Excel")
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    filled = {name: table for name, table in sheets.items() if table.size}
    cells = one_of(filled, sheet, path, "sheet").to_numpy()
    words = [cell.strip(PADDING) for cell in cells.flat if isinstance(cell, str)]
    header = [cell for cell in cells[0] if isinstance(cell, str)]
    mark = decimal or decimal_mark(filter(has_decimals, words), header, None, path.name)

    errors = np.flatnonzero(pd.isna(cells).any(axis=1))
    if len(errors):
        warn(
            f"{path.name} has error cells, such as #N/A or #DIV/0!, in {rows_named(errors + 1)}. "
            "They are read as missing.",
            DataWarning,
        )

    def typed(cell: object) -> str:
        return str(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    return enumerate(([typed(cell) for cell in row] for row in cells), start=1), mark


def _plain_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Decimals as floats, and dates as pandas' own."""
    for name in frame.columns[(frame.dtypes == "object") & ~frame.columns.duplicated(keep=False)]:
        kind = pd.api.types.infer_dtype(frame[name])
        if kind == "decimal":
            frame[name] = frame[name].astype(float)
        elif kind in ("date", "datetime"):
            frame[name] = pd.to_datetime(frame[name])
        elif kind == "boolean":
            frame[name] = frame[name].astype("boolean")
    return frame


def read_parquet(path: Path) -> pd.DataFrame:
    metadata = require("pyarrow.parquet", "Parquet").read_metadata(path)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    values = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_unpacked(path, max(8 * values, sum(group.total_byte_size for group in groups)), path.stat().st_size)
    return _plain_types(pd.read_parquet(path))


def read_feather(path: Path) -> pd.DataFrame:
    arrow, size = require("pyarrow", "Feather"), 0
    with arrow.OSFile(str(path)) as file:
        # The format does not record its unpacked size; its first version, which this skips, is not packed.
        if file.read(6) == b"ARROW1":
            reader = arrow.ipc.open_file(file)
            for index in range(reader.num_record_batches):
                size += reader.get_batch(index).nbytes
                check_unpacked(path, size, path.stat().st_size)
    return _plain_types(pd.read_feather(path))


def with_labels(column: pd.Series, labels: Mapping[Any, str], ordered: bool = False, warns: bool = True) -> pd.Series:
    """A factor if every value present has a label; else as it is."""
    present = sorted(column.dropna().unique().tolist())
    named = {as_typed(value): str(labels[value]) for value in present if value in labels}
    if not named or (len(named) < len(present) and not warns):
        return column
    if len(named) < len(present):
        warn(
            f"Column {column.name!r} has labels for only some of its values "
            f"({listed(f'{value} = {label}' for value, label in named.items())}), so it keeps its codes. "
            "If they mean missing, name them (na_values=, --na-values).",
            DataWarning,
        )
        return column
    uses = Counter(named.values())
    levels = [label if uses[label] == 1 else f"{label} ({value})" for value, label in named.items()]
    factor = pd.Categorical(column, present, ordered=ordered).rename_categories(levels)
    return pd.Series(factor, index=column.index, name=column.name)


def _read_stata(
    library: ModuleType, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """pandas knows all of Stata's kinds of date, but takes no encoding and does not say which labels are whose."""
    if encoding is None:
        _, about = library.read_dta(str(path), metadataonly=True)
        return pd.read_stata(path, convert_categoricals=False), about.variable_value_labels
    decoded, about = library.read_dta(
        str(path), encoding=codecs.lookup(encoding).name, disable_datetime_conversion=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)  # of the text that is replaced below
        frame = pd.read_stata(path, convert_categoricals=False).set_axis(decoded.columns, axis=1)
    for name, kind in about.readstat_variable_types.items():
        if kind == "string":
            frame[name] = decoded[name]
    return frame, about.variable_value_labels


def read_statistical(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """A Stata, SPSS or SAS file's values, and its columns' value labels."""
    library, ending = require("pyreadstat", "Stata, SPSS and SAS"), path.suffix.lower()
    if ending == ".dta":
        return _read_stata(library, path, encoding)
    read = {".xpt": library.read_xport, ".sas7bdat": library.read_sas7bdat}.get(ending, library.read_sav)
    try:
        frame, about = read(str(path), **({"encoding": encoding} if encoding else {}))
    except UnicodeDecodeError:
        if encoding or ending != ".xpt":
            raise
        frame, about = read(str(path), encoding="latin1")  # a transport file does not name its encoding
    return _plain_types(frame), about.variable_value_labels
