"""Binary formats, each through the library that keeps up with it."""

import importlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_unpacked
from funcsurv._messages import listed, suggestion
from funcsurv.curves.column import Curves
from funcsurv.exceptions import DataError
from funcsurv.io.text import Rows


def _require(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {kind} files needs {module.split('.')[0]}. Install it: pip install {module.split('.')[0]}"
        ) from None


def _one_of(tables: dict[str, Any], wanted: str | None, path: Path, noun: str) -> Any:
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


def excel_rows(path: Path, sheet: str | None) -> Rows:
    _require("xlrd" if path.suffix.lower() == ".xls" else "openpyxl", "Excel")
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    cells = _one_of({name: each for name, each in sheets.items() if each.size}, sheet, path, "sheet")
    # An error cell, such as #DIV/0!, arrives as NaN.
    return enumerate(([str(cell) for cell in row] for row in cells.to_numpy()), start=1)


def read_parquet(path: Path) -> pd.DataFrame:
    metadata = _require("pyarrow.parquet", "Parquet").read_metadata(path)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    values = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_unpacked(path, max(8 * values, sum(group.total_byte_size for group in groups)), path.stat().st_size)
    return pd.read_parquet(path)


def read_sas(path: Path, encoding: str | None) -> pd.DataFrame:
    if path.suffix.lower() != ".xpt":
        from funcsurv.io.sas import SasReader

        with SasReader(path, encoding=encoding or "infer") as reader:
            return reader.read()
    # pandas reads a transport file's zeros as the smallest IBM number, which would spoil an event code.
    return pd.read_sas(path, format="xport", encoding=encoding or "latin-1").replace(16.0**-65, 0.0)


def _r_column(column: Any) -> Any:
    """A column of an R frame. A matrix is a curve, on the grid that its column names give, else 1, 2, ...."""
    if np.ndim(column) < 2:
        return getattr(column, "array", column)
    values = np.ma.filled(column.astype(float), np.nan) if np.ma.isMaskedArray(column) else np.asarray(column)
    if values.shape[1:] == (1,):
        return values[:, 0]
    axes = [np.arange(1.0, length + 1) for length in values.shape[1:]]
    for axis, dimension in enumerate(getattr(column, "dims", [])[1:]):
        labels = (
            pd.to_numeric(pd.Series(np.asarray(column.coords[dimension])), errors="coerce")
            if dimension in column.coords
            else None
        )
        if labels is not None and labels.notna().all() and labels.is_unique:
            axes[axis] = labels.to_numpy(dtype=float)
    return Curves(values, axes[0] if len(axes) == 1 else tuple(axes))


def _r_dates(unit: str) -> Callable[[Any, Any], Any]:
    return lambda values, _: pd.to_datetime(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan), unit=unit)


def _r_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    return pd.DataFrame({str(name): _r_column(column) for name, column in columns.items()})


def read_r(path: Path, table: str | None, encoding: str | None) -> pd.DataFrame:
    rdata = _require("rdata", "R")
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _r_frame,
        "Date": _r_dates("D"),
        "POSIXct": _r_dates("s"),
    }
    with warnings.catch_warnings():
        # It warns of each class that only decorates a value, such as AsIs or a tibble's, and of plain ASCII.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Wrong extension|Unknown file type")
        found = rdata.conversion.convert(
            rdata.parser.parse_file(path), constructors, default_encoding=encoding or "utf-8"
        )
    objects = found if isinstance(found, dict) else {path.stem: found}
    return _one_of(
        {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}, table, path, "data frame"
    )
