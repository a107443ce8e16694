"""R's files. Their types stand, and their matrices are curves."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.curves.column.array import Curves
from funcsurv.curves.parsing.timestamps import on_clock_of
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.formats import one_of, require, with_labels
from funcsurv.io.points import AxisNames

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_NO_ZONE = "no zone"  # the name of timestamps for which R recorded no time zone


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
    levels = ["<NA>" if level is None else str(level) for level in attributes["levels"]]
    positions = np.nan_to_num(_floats(codes)).clip(0).astype(int) - 1
    return pd.Categorical.from_codes(positions, levels, ordered="ordered" in attributes["class"])


def _timestamps(values: Any, attributes: Any) -> Any:
    """R's POSIXct times, as the clock showed them in their time zone, or in UTC if they have none."""
    stamps = pd.to_datetime(_floats(values), unit="s")
    zone = str(attributes.get("tzone", [""])[0])
    if not zone:
        return stamps.rename(_NO_ZONE)
    return stamps if zone in ("UTC", "GMT") else stamps.tz_localize("UTC").tz_convert(zone)


def _labelled(values: Any, attributes: Any) -> Any:
    labels = attributes.get("labels")
    if not hasattr(labels, "coords"):
        return values
    names = dict(zip(np.asarray(labels).tolist(), _names(labels, 0) or [], strict=True))
    return with_labels(pd.Series(_floats(values), name=str(attributes.get("label", ["(labelled)"])[0])), names).array


def _frame(columns: Any, attributes: Any) -> _Frame:
    names = list(attributes.get("names", []))
    if len(columns) < len(names):
        repeated = next(str(name) for name in names if names.count(name) > 1)
        raise DataError(f"An R data frame has several columns named {repeated!r}. Rename all but one.")
    rows = attributes.get("row.names")
    # R stores the names 1, 2, ... as NA and their count.
    return _Frame(dict(columns), None if rows is None or np.ma.is_masked(rows) else np.asarray(rows).tolist())


def _long_integers(values: Any, _: object) -> pd.arrays.IntegerArray:
    """The bits of 64-bit integers are stored as doubles, with the least for NA."""
    bits = np.array(values).view(np.int64)
    return pd.arrays.IntegerArray(bits, bits == -(2**63))


_CLASSES = {
    "data.frame": _frame,
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda values, _: pd.to_datetime(_floats(values), unit="D"),
    "POSIXct": _timestamps,
    "difftime": lambda values, about: pd.to_timedelta(_floats(values) * _SECONDS[str(about["units"][0])], unit="s"),
    "haven_labelled": _labelled,
    "integer64": _long_integers,
    "Surv": lambda values, _: _Frame(dict(zip(_names(values, 1) or [], _floats(values).T, strict=True))),
}


def _names(array: Any, axis: int) -> list[str] | None:
    dimension = array.dims[axis] if hasattr(array, "dims") else None
    has_names = dimension is not None and dimension in array.coords and array.coords[dimension].ndim == 1
    return [str(name) for name in array.coords[dimension].to_numpy()] if has_names else None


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
    if not isinstance(value, dict) or any(isinstance(item, _Frame) for item in value.values()):
        return None
    lengths = [len(item) for item in value.values() if _is_array(item)]
    if not lengths:
        return None
    # The vector of a matrix's grid points is no guide to the number of rows.
    of_matrices = [len(item) for item in value.values() if _is_matrix(item)]
    shared = [length for length in of_matrices if lengths.count(length) > 1]
    n_rows = max(shared or of_matrices or lengths, key=lambda length: (lengths.count(length), length))
    return _Frame({key: item if _is_array(item) and len(item) == n_rows else None for key, item in value.items()})


def _tables(name: str, value: Any) -> dict[str, _Frame]:
    """Every table in an R object, however deep in its lists, by name."""
    frame = _as_frame(name, value)
    if frame is not None:
        return {name: frame}
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    return _tables_among(value) if isinstance(value, dict) else {}


def _tables_among(objects: dict[Any, Any]) -> dict[str, _Frame]:
    tables: dict[str, _Frame] = {}
    for name, value in objects.items():
        tables |= _tables(str(name), value)
    return tables


def _workspace_tables(objects: dict[Any, Any], stem: str) -> dict[str, _Frame]:
    """The tables of an .RData file among which to choose, when the user has named none."""
    tables = _tables_among(objects)
    frames = {str(name): value for name, value in objects.items() if isinstance(value, _Frame)}
    if frames:
        return frames
    # Vectors beside matrices, as from save(time, event, W), are the columns of one table.
    n_matrices = sum(map(_is_matrix, objects.values()))
    if len(tables) == n_matrices < len(objects):
        loose = _as_frame(stem, objects)
        if loose is not None:
            return {stem: loose}
    return tables


def _flat(frame: _Frame, prefix: str = "") -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, column in frame.columns.items():
        columns |= _flat(column, f"{prefix}{name}_") if isinstance(column, _Frame) else {f"{prefix}{name}": column}
    return columns


def _with_zones(columns: dict[str, Any], tz: str | None, path: Path) -> dict[str, Any]:
    """The columns, with timestamps that have no zone on the clock of `tz`; without one, they are warned of."""
    names = [name for name, column in columns.items() if isinstance(column, pd.Index) and column.name == _NO_ZONE]
    if tz is not None:
        return columns | {name: pd.Index(on_clock_of(tz, pd.Series(columns[name]))) for name in names}
    if names:
        warn(
            f"{path.name} records no time zone for {listed(names)}. R shows such times on its computer's clock, and "
            "here they are in UTC, so hours and dates may differ. Name the zone (tz=, --tz), such as "
            '"America/New_York".',
            DataWarning,
        )
    return columns


def read_r(path: Path, table: str | None, encoding: str | None, tz: str | None) -> tuple[pd.DataFrame, AxisNames]:
    """The frame, with its matrices as curves on 1, 2, ...; and their column names."""
    require("rdata", "R")
    from funcsurv._adapters.rdata import read_objects

    with warnings.catch_warnings():
        # It warns of each class that only decorates a value, such as AsIs or a tibble's, and of plain ASCII.
        # All its warnings have one class, so only their words tell these from one about text that it cannot decode.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Wrong extension|Unknown file type")
        found = read_objects(path, _CLASSES, encoding or "utf-8")
    if path.suffix.lower() == ".rds":
        tables = _tables(path.stem, found)
    elif table is None:
        tables = _workspace_tables(found, path.stem)
    else:
        tables = _tables_among(found)
    chosen = one_of(tables, table, path, "data frame")
    flat = _with_zones(_flat(chosen), tz, path)
    columns, names = {}, {}
    odd = [name for name, column in flat.items() if column is None]
    if odd:
        warn(f"In {path.name}, these have no value for each row, and are left out: {listed(odd, 20)}.", DataWarning)
    for name, column in flat.items():
        if _is_matrix(column) and column.shape[1:] != (1,):
            axes = tuple(np.arange(1.0, length + 1) for length in column.shape[1:])
            columns[name] = Curves(_floats(column), axes[0] if len(axes) == 1 else axes)
            names[name] = [_names(column, axis) for axis in range(1, column.ndim)]
        elif column is not None:
            columns[name] = _vector(column[:, 0] if _is_matrix(column) else column)
    frame = pd.DataFrame(columns)
    if chosen.row_names is not None:
        frame = frame.set_axis(chosen.row_names)
    return frame, names
