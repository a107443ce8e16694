"""Integration and interpolation on a grid."""

import numpy as np

from funcsurv._typing import Array


def trapezoid_weights(grid: Array) -> Array:
    """Weights ``w`` such that ``w @ f`` is the trapezoid rule for the integral of ``f``."""
    half_steps = np.diff(grid) / 2
    return np.append(half_steps, 0) + np.append(0, half_steps)


def interpolate(grid: Array, functions: Array, points: Array) -> Array:
    """Functions tabulated on `grid` (first axis) at `points`: linear inside, constant outside."""
    position = np.interp(np.nan_to_num(points, nan=grid[0]), grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    share = (position - left).reshape(left.shape + (1,) * (functions.ndim - 1))
    return functions[left] * (1 - share) + functions[left + 1] * share


def count_at_or_below(rows: Array, points: Array, n_rows: int, grid: Array) -> Array:
    """For each curve and grid point, how many of the curve's observations lie at or below it."""
    cell = rows * (len(grid) + 1) + np.searchsorted(grid, points)
    counts = np.bincount(cell, minlength=n_rows * (len(grid) + 1)).reshape(n_rows, -1)
    return np.cumsum(counts[:, :-1], axis=1)
