"""Model frames from arrays, so that the array and formula interfaces share every check."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.exceptions import DataError
from funcsurv.formula.response import Surv
from funcsurv.formula.table import by_position, dtype_kind


def unlabelled(value: object) -> Any:
    """Another library's frame as a dict, and its column as an array: neither has an index to align by."""
    converted = as_pandas(value)
    if isinstance(converted, pd.DataFrame) and converted is not value:
        return {name: column.array for name, column in converted.items()}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    return by_position(value)


def _as_surv(endog: Any) -> Any:
    """Named columns as a Surv; anything else as it is.

    They are taken by name if they have Surv's. Otherwise a boolean one is the event, as scikit-survival has it.
    """
    if not isinstance(endog, Mapping | pd.DataFrame):
        return endog
    names = list(endog.keys())
    if set(names) in ({"time", "event"}, {"start", "stop", "event"}):
        return Surv(**{name: endog[name] for name in names})
    events = [name for name in names if name in ("event", "status") or dtype_kind(endog[name]) == "b"]
    times = [name for name in names if name not in events]
    return Surv(*(endog[name] for name in times + events))


def survival_columns(endog: Any, status: Any, entry: Any) -> dict[str, Any]:
    """The arguments of Surv, from a Surv, a matrix of two or three columns, or statsmodels' arguments."""
    endog = _as_surv(unlabelled(endog))
    if isinstance(endog, Surv) or np.ndim(endog) == 2:
        if status is not None or entry is not None:
            raise DataError("endog already holds the events. Leave out status and entry, or give the times alone.")
        return endog.columns if isinstance(endog, Surv) else Surv(*split_columns(endog)).columns
    status = np.ones(len(endog)) if status is None else status
    if entry is None:
        return Surv(endog, status).columns
    return Surv(entry, endog, status).columns


def split_columns(matrix: object) -> list[Any]:
    if isinstance(matrix, pd.DataFrame | Mapping):
        return [column for _, column in matrix.items()]
    return list(np.asarray(matrix).T)


def _named_columns(matrix: Any, prefix: str) -> dict[str, Any]:
    """A matrix's columns by name. Those without one are numbered after `prefix`."""
    if matrix is None:
        return {}
    converted = as_pandas(matrix)
    if isinstance(converted, pd.Series) and converted is not matrix:
        matrix = {converted.name or f"{prefix}1": converted.array}
    matrix = unlabelled(matrix)
    if isinstance(matrix, Mapping):
        return {str(name): by_position(column) for name, column in matrix.items()}
    names = getattr(getattr(matrix, "design_info", None), "column_names", None)
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame(matrix.name or f"{prefix}1")
    if isinstance(matrix, pd.DataFrame):
        names = [str(name) for name in matrix.columns]
        if len(set(names)) < len(names):
            raise DataError("Two columns of the matrix share a name. Rename one.")
    elif np.ndim(matrix) == 1:
        matrix = np.asarray(matrix)[:, None]
    columns = split_columns(matrix)
    names = names or [f"{prefix}{index + 1}" for index in range(len(columns))]
    return dict(zip(names, columns, strict=True))


def frame_of_arrays(
    response: Mapping[str, Any], matrices: Mapping[str, Any], missing: str
) -> tuple[ModelFrame, list[Layout]]:
    """A frame, and a layout for each matrix. The keys of `matrices` prefix unnamed columns."""
    named = [_named_columns(matrix, prefix) for prefix, matrix in matrices.items()]
    data = {name: column for columns in named for name, column in columns.items()}
    codes = [f"{role}_" if role in data else role for role in response]
    frame = ModelFrame(dict(zip(codes, response.values(), strict=True)) | data, missing, {})
    for name, column in data.items():
        if dtype_kind(column) == "b":
            frame.table.data[name] = column.astype(float)
    frame.set_response(codes)
    frame.response_name = f"Surv({', '.join(response)})" if "event" in response else "y"
    return frame, [frame.add(Layout.of_columns(frame.table, list(columns))) for columns in named]
