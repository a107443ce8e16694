"""A curve as it was known at a time."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.numerics.risksets import reach


def up_to(sample: CurveSample, time: float) -> CurveSample:
    """Rebuilt from the early observations alone, so that not even its form depends on the later ones."""
    rows, points, values = sample.long()
    kept = points <= reach(np.array(time))
    if not kept.any():
        return CurveSample.missing(len(sample))
    return replace(CurveSample.from_long(len(sample), rows[kept], points[kept], values[kept]), labels=sample.labels)


def last_values(sample: CurveSample) -> Array:
    """NaN for a missing curve."""
    values = np.empty(len(sample))
    for rows, block in sample.blocks():
        last = block.values.shape[1] - 1 - block.observed[:, ::-1].argmax(axis=1)
        values[rows] = block.values[np.arange(len(block)), last]
    return values


def first_values(sample: CurveSample) -> Array:
    """Each curve's earliest observation, or NaN for a missing curve."""
    values = np.empty(len(sample))
    for rows, block in sample.blocks():
        values[rows] = block.values[np.arange(len(block)), block.observed.argmax(axis=1)]
    return values


def slopes(sample: CurveSample, single: float) -> Array:
    """Each curve's least-squares slope: `single` if it has one observation, and NaN if it has none."""
    found = np.empty(len(sample))
    for rows, block in sample.blocks():
        owners, points, values = block.long()
        counts = np.bincount(owners, minlength=len(block))
        centred = points - np.bincount(owners, points)[owners] / counts[owners]
        products = np.bincount(owners, centred * values, len(block))
        squares = np.bincount(owners, centred**2, len(block))
        undefined = np.where(counts == 1, single, np.nan)
        found[rows] = np.divide(products, squares, out=undefined, where=counts > 1)
    return found


def first_points(sample: CurveSample) -> Array:
    """The first point at which each curve was observed; infinite for a missing curve."""
    points = np.empty(len(sample))
    for rows, block in sample.blocks():
        points[rows] = np.where(block.observed, block.grid, np.inf).min(axis=1)
    return points


def values_by(sample: CurveSample, rows: Array, limits: Array) -> Array:
    """The last value that a row's curve had at or before each limit; NaN if it had none yet.

    `limits` has a row for each of `rows`, and the result has its shape.
    """
    distinct_rows, positions = np.unique(rows, return_inverse=True)
    owners, points, values = sample.take(distinct_rows).long()
    if not len(values):
        return np.full(limits.shape, np.nan)
    # One whole number codes a row and a point, and sorts by both.
    distinct_points, ranks = np.unique(points, return_inverse=True)
    width = len(distinct_points)
    keys = owners * width + ranks
    found = np.empty(limits.shape)
    for column in range(limits.shape[1]):
        n_earlier = np.searchsorted(distinct_points, limits[:, column], side="right")
        latest = np.searchsorted(keys, positions * width + n_earlier) - 1
        found[:, column] = np.where((latest >= 0) & (owners[latest] == positions), values[latest], np.nan)
    return found


def value_changes(sample: CurveSample) -> tuple[Array, Array]:
    """The row and the point of each observation that is its curve's first, or differs from the one before."""
    rows, points, values = sample.long()
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[1:] != rows[:-1]) | (values[1:] != values[:-1])
    return rows[is_new], points[is_new]
