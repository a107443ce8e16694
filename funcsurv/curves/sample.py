"""Curves as plain arrays: the form that every computation takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._typing import Array
from funcsurv.exceptions import DataError


@dataclass(frozen=True)
class CurveSample:
    """One curve a row, with NaN for a gap.

    ``grid`` is 1-D when the rows share it. Otherwise it has the shape of ``values``, each row holding
    its own increasing points.
    """

    values: Array
    grid: Array

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shares_grid(self) -> bool:
        return self.grid.ndim == 1

    @property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def is_complete(self) -> bool:
        return not self.values.size or not np.isnan(self.values.min())

    @property
    def is_missing(self) -> Array:
        missing = np.asarray(np.isnan(self.values[:, :1]).all(axis=1))
        missing[missing] = np.isnan(self.values[missing]).all(axis=1)
        return missing

    def take(self, rows: Any) -> "CurveSample":
        return CurveSample(self.values[rows], self.grid if self.shares_grid else self.grid[rows])

    def long(self) -> tuple[Array, Array, Array]:
        """Row number, point and value of each observation, ordered by row and then point."""
        observed = self.observed
        points = np.broadcast_to(self.grid, self.values.shape)
        return np.nonzero(observed)[0], points[observed], self.values[observed].astype(float)

    @classmethod
    def from_long(cls, n_rows: int, rows: Array, points: Array, values: Array) -> "CurveSample":
        """Invert `long`, with a shared grid unless the rows have few points in common."""
        grid, column = np.unique(points, return_inverse=True)
        counts = np.bincount(rows, minlength=n_rows)
        if len(grid) <= 2 * counts.max(initial=0):
            matrix = np.full((n_rows, len(grid)), np.nan)
            matrix[rows, column] = values
            return cls(matrix, grid)
        column = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        matrix, own = np.full((2, n_rows, counts.max()), np.nan)
        matrix[rows, column], own[rows, column] = values, points
        return cls(matrix, own)

    @classmethod
    def concat(cls, samples: Sequence["CurveSample"]) -> "CurveSample":
        grid = samples[0].grid
        if all(each.shares_grid and np.array_equal(each.grid, grid) for each in samples):
            return cls(np.concatenate([each.values for each in samples]), grid)
        starts = np.cumsum([0] + [len(each) for each in samples])
        rows, points, values = zip(*(each.long() for each in samples), strict=True)
        shifted = [each + start for each, start in zip(rows, starts[:-1], strict=True)]
        return cls.from_long(starts[-1], *map(np.concatenate, (shifted, points, values)))

    def fingerprints(self) -> Array:
        """A 64-bit hash of each row; integer arithmetic gives equal rows equal hashes."""
        hashes = np.zeros(len(self), dtype=np.uint64)
        rng = np.random.default_rng(0)
        for matrix in [self.values] if self.shares_grid else [self.values, self.grid]:
            multipliers = rng.integers(2**63, size=matrix.shape[1], dtype=np.uint64) | np.uint64(1)
            for rows in row_blocks(len(matrix), matrix.shape[1], cells=2**16):
                bits = np.asarray(matrix[rows], dtype=float).view(np.uint64)
                hashes[rows] += (bits ^ (bits >> np.uint64(29))) @ multipliers
        return hashes


def row_blocks(n_rows: int, width: int, cells: int = 2**22) -> list[slice]:
    """Slices that bound the size of temporary arrays."""
    step = max(cells // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def numeric_matrix(values: Any, name: str, labels: Any = None) -> Array:
    """Curve values as floats, or an error that names the first cell with text or inf."""
    table = values if isinstance(values, pd.DataFrame) else None
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError:
        raise DataError(f"The curves in {name} differ in length. Pad them with NaN, or use Curves.from_long.") from None
    if matrix.ndim != 2:
        raise DataError(f"{name} must be 2-D, with one curve a row; got shape {matrix.shape}.")
    if labels is None:
        labels = range(len(matrix)) if table is None else table.index

    def cell(bad: Array) -> tuple[Any, str]:
        row, column = np.argwhere(bad)[0]
        place = f"point {column + 1}" if table is None else f"column {table.columns[column]!r}"
        return matrix[row, column], f"{rows_named([labels[row]])}, {place}"

    if matrix.dtype.kind not in "fiub":
        flat = pd.Series(matrix.ravel(), dtype=object)
        numbers = pd.to_numeric(flat, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        text = (np.isnan(numbers) & flat.notna().to_numpy()).reshape(matrix.shape)
        if text.any():
            word, place = cell(text)
            raise DataError(f"{name} holds the text {str(word)!r} ({place}). Use a number, or NaN for a gap.")
        matrix = numbers.reshape(matrix.shape)
    matrix = matrix if matrix.dtype.kind == "f" else matrix.astype(float)
    if np.isinf(matrix).any():
        value, place = cell(np.isinf(matrix))
        raise DataError(f"{name} holds {value} ({place}). Use a finite number, or NaN for a gap.")
    return matrix


def checked_grid(grid: Any, name: str) -> Array:
    try:
        points = np.array(grid, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The grid of {name} must be a sequence of numbers.") from None
    if points.ndim != 1 or not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise DataError(f"The grid of {name} must be a 1-D sequence of distinct, finite numbers.")
    return points


def on_grid(matrix: Array, grid: Any, name: str) -> CurveSample:
    """Pair a numeric matrix with its grid (by default even on [0, 1]), in increasing order."""
    if grid is None:
        return CurveSample(matrix, np.linspace(0, 1, matrix.shape[1]))
    points = checked_grid(grid, name)
    if len(points) != matrix.shape[1]:
        raise DataError(
            f"The grid of {name} has {len(points)} points but each curve has {matrix.shape[1]} values. "
            "Give one grid point for each column."
        )
    if (np.diff(points) > 0).all():
        return CurveSample(matrix, points)
    order = np.argsort(points)
    return CurveSample(matrix[:, order], points[order])
