"""R's files. Their types stand, and their matrices are curves."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.curves.column.array import Curves
from funcsurv.exceptions import DataError, FuncsurvWarning
from funcsurv.io.formats import one_of, require, with_labels
from funcsurv.io.points import AxisNames

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _Frame:
    columns: dict[str, Any]
    row_names: Any = None


def _floats(values: Any) -> Any:
    values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    numbers: Any = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes arithmetic warn


def _factor(codes: Any, attributes: Any) -> pd.Categorical:
    """A level that is NA, as addNA makes, stays a level, under the name that R prints."""
    levels = ["<NA>" if each is None else str(each) for each in attributes["levels"]]
    positions = np.nan_to_num(_floats(codes)).clip(0).astype(int) - 1
    return pd.Categorical.from_codes(positions, levels, ordered="ordered" in attributes["class"])


def _moments(values: Any, attributes: Any) -> Any:
    """As the clock showed them in their own time zone."""
    moments, zone = pd.to_datetime(_floats(values), unit="s"), str(attributes.get("tzone", [""])[0])
    return moments if zone in ("", "UTC", "GMT") else moments.tz_localize("UTC").tz_convert(zone)


def _labelled(values: Any, attributes: Any) -> Any:
    labels = attributes.get("labels")
    if not hasattr(labels, "coords"):
        return values
    names = dict(zip(np.asarray(labels).tolist(), _names(labels, 0) or [], strict=True))
    return with_labels(pd.Series(_floats(values), name=str(attributes.get("label", ["(labelled)"])[0])), names).array


def _frame(columns: Any, attributes: Any) -> _Frame:
    if len(columns) < len(names := list(attributes.get("names", []))):
        repeated = next(str(name) for name in names if names.count(name) > 1)
        raise DataError(f"An R data frame has several columns named {repeated!r}. Rename all but one.")
    rows = attributes.get("row.names")
    # R stores the names 1, 2, ... as NA and their count.
    return _Frame(dict(columns), None if rows is None or np.ma.is_masked(rows) else np.asarray(rows).tolist())


_CLASSES = {
    "data.frame": _frame,
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda values, _: pd.to_datetime(_floats(values), unit="D"),
    "POSIXct": _moments,
    "difftime": lambda values, about: pd.to_timedelta(_floats(values) * _SECONDS[str(about["units"][0])], unit="s"),
    "haven_labelled": _labelled,
    # The bits of 64-bit integers are stored as doubles, with the least for NA.
    "integer64": lambda values, _: pd.arrays.IntegerArray(bits := np.array(values).view(np.int64), bits == -(2**63)),
    "Surv": lambda values, _: _Frame(dict(zip(_names(values, 1) or [], _floats(values).T, strict=True))),
}


def _names(array: Any, axis: int) -> list[str] | None:
    dimension = array.dims[axis] if hasattr(array, "dims") else None
    has_names = dimension is not None and dimension in array.coords and array.coords[dimension].ndim == 1
    return [str(each) for each in array.coords[dimension].to_numpy()] if has_names else None


def _is_array(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 0


def _is_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 1


def _vector(column: Any) -> Any:
    if np.ma.isMaskedArray(column) and column.dtype.kind == "b":
        return pd.arrays.BooleanArray(column.filled(False), np.ma.getmaskarray(column))
    if np.ma.isMaskedArray(column) or (isinstance(column, np.ndarray) and column.dtype.kind == "f"):
        return _floats(column)
    return np.asarray(column) if hasattr(column, "dims") else getattr(column, "array", column)


def _as_frame(name: str, value: Any) -> _Frame | None:
    """A data frame; a matrix; or a list of vectors and matrices, taken as the columns of one."""
    if isinstance(value, _Frame):
        return value
    if _is_matrix(value):
        return _Frame({name: value}, _names(value, 0))
    if isinstance(value, dict) and not any(isinstance(each, _Frame) for each in value.values()):
        lengths = [len(each) for each in value.values() if _is_array(each)]
        matrices = [each for each in value.values() if _is_matrix(each)]
        if lengths:
            # The vector of a matrix's grid points is no guide to the number of rows.
            likely = [len(each) for each in matrices if lengths.count(len(each)) > 1] or [*map(len, matrices)]
            rows = max(likely or lengths, key=lambda length: (lengths.count(length), length))
            return _Frame({key: each if _is_array(each) and len(each) == rows else None for key, each in value.items()})
    return None


def _tables(name: str, value: Any) -> dict[str, _Frame]:
    if (frame := _as_frame(name, value)) is not None:
        return {name: frame}
    items = value.items() if isinstance(value, dict) else enumerate(value, 1) if isinstance(value, list) else []
    return {key: table for inner, each in items for key, table in _tables(str(inner), each).items()}


def _flat(frame: _Frame, prefix: str = "") -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, column in frame.columns.items():
        columns |= _flat(column, f"{prefix}{name}_") if isinstance(column, _Frame) else {f"{prefix}{name}": column}
    return columns


def read_r(path: Path, table: str | None, encoding: str | None) -> tuple[pd.DataFrame, AxisNames]:
    """The frame, with its matrices as curves on 1, 2, ...; and their column names."""
    rdata = require("rdata", "R")
    with warnings.catch_warnings():
        # It warns of each class that only decorates a value, such as AsIs or a tibble's, and of plain ASCII.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Wrong extension|Unknown file type")
        found = rdata.conversion.convert(rdata.parser.parse_file(path), _CLASSES, default_encoding=encoding or "utf-8")
    if path.suffix.lower() == ".rds":
        tables = _tables(path.stem, found)
    else:
        tables = {key: each for name, value in found.items() for key, each in _tables(str(name), value).items()}
        frames = {str(name): each for name, each in found.items() if isinstance(each, _Frame)}
        is_loose = len(tables) == sum(map(_is_matrix, found.values())) < len(found)
        if table is None and frames:
            tables = frames
        elif table is None and is_loose and (loose := _as_frame(path.stem, found)):
            tables = {path.stem: loose}  # save(time, event, W)
    chosen = one_of(tables, table, path, "data frame")
    columns, names = {}, {}
    if odd := [name for name, column in _flat(chosen).items() if column is None]:
        warn(f"In {path.name}, these have no value for each row, and are left out: {listed(odd, 20)}.", FuncsurvWarning)
    for name, column in _flat(chosen).items():
        if _is_matrix(column) and column.shape[1:] != (1,):
            axes = tuple(np.arange(1.0, length + 1) for length in column.shape[1:])
            columns[name] = Curves(_floats(column), axes[0] if len(axes) == 1 else axes)
            names[name] = [_names(column, axis) for axis in range(1, column.ndim)]
        elif column is not None:
            columns[name] = _vector(column[:, 0] if _is_matrix(column) else column)
    frame = pd.DataFrame(columns)
    return frame if chosen.row_names is None else frame.set_axis(chosen.row_names), names
