"""Curve values that are read in blocks, and never copied whole."""

import math
from typing import Any

import numpy as np

from funcsurv._typing import Array

LARGE = 2**24  # cells beyond which values are not copied or held in a second form


def row_blocks(n_rows: int, width: int, cells: int = 2**22) -> list[slice]:
    """Slices that bound the size of temporary arrays."""
    step = max(cells // max(width, 1), 1)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


class RowView:
    """Some rows of an array that may be on disk or in Dask, each flattened."""

    ndim = 2

    def __init__(self, source: Any, rows: Array | None = None) -> None:
        self.source, self.rows = source, rows
        self.shape = len(source if rows is None else rows), math.prod(source.shape[1:])
        self.size, self.dtype = math.prod(self.shape), source.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def view(self, rows: Any) -> "RowView":
        return RowView(self.source, (np.arange(len(self)) if self.rows is None else self.rows)[rows])

    def __getitem__(self, rows: Any) -> Array:
        return np.asarray(self.source[rows if self.rows is None else self.rows[rows]]).reshape(-1, self.shape[1])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype=dtype)


def take_rows(values: Any, rows: Any) -> Any:
    """The rows, as a view if they are many."""
    if isinstance(values, np.ndarray) and values.size <= LARGE:
        return values[rows]
    view = (values if isinstance(values, RowView) else RowView(values)).view(rows)
    return view if view.size > LARGE else values[rows]
