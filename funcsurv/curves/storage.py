"""Curve values that are read in blocks, and never copied whole."""

import math
from collections.abc import Callable, Sequence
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


class _Memo(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, ()  # quicker to compute again than to send to a worker


class SharedRows(RowView):
    """A resample of complete curves in memory. All resamples of a source share what they find for each of its rows."""

    rows: Array

    def __init__(self, source: Array, rows: Array, memo: _Memo | None = None) -> None:
        super().__init__(source, rows)
        self.memo = _Memo() if memo is None else memo

    def view(self, rows: Any) -> "SharedRows":
        return SharedRows(self.source, self.rows[rows], self.memo)

    def shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What `compute` gives, which only the first resample to ask for `key` has to call."""
        found = self.memo.get(key)
        if found is None:
            found = self.memo[key] = compute()
        return found


class Computed:
    """The source of a `RowView` whose rows are a function of the same rows of other arrays, found when read."""

    dtype = np.dtype(float)

    def __init__(self, function: Callable[..., Array], parts: Sequence[Any], shape: tuple[int, int]) -> None:
        self.function, self.parts, self.shape = function, parts, shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Array:
        if isinstance(rows, slice) and rows.step in (None, 1):
            start, stop, _ = rows.indices(len(self))
            chosen = None
            count = max(stop - start, 0)
        else:
            chosen = np.atleast_1d(np.arange(len(self))[rows])
            count = len(chosen)
        result = np.empty((count, self.shape[1]))
        widest = max(self.shape[1], *(part.shape[1] for part in self.parts))
        for run in row_blocks(count, widest):
            # A slice is much quicker to read from disk or Dask than a list of the same rows.
            source_rows = slice(start + run.start, start + run.stop) if chosen is None else chosen[run]
            blocks = [np.asarray(part[source_rows], dtype=float) for part in self.parts]
            result[run] = self.function(*blocks)
        return result

    def reshape(self, *shape: int) -> Array:
        return self[:].reshape(shape)


def is_small(values: Any) -> bool:
    """Whether values are in memory, and cheap to copy."""
    return isinstance(values, np.ndarray) and values.size <= LARGE


def computed(function: Callable[..., Array], parts: Sequence[Any], width: int) -> Any:
    """`function` of the rows of `parts`: an array if they are small, and else a view. It must be picklable."""
    source = Computed(function, parts, (len(parts[0]), width))
    return source[:] if all(map(is_small, parts)) else RowView(source)


def take_rows(values: Any, rows: Any) -> Any:
    """The rows, as a view if they are many."""
    if is_small(values):
        return values[rows]
    if isinstance(values, SharedRows):
        return values.view(rows)
    view = (values if isinstance(values, RowView) else RowView(values)).view(rows)
    return view if view.size > LARGE else values[rows]
