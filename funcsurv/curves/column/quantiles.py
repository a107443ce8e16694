"""Readings as a quantile function, whatever their order."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.labels import Label
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import DataError


def _checked_levels(levels: Any) -> Array:
    if levels is None:
        return np.arange(1, 100) / 100
    given = np.asarray(levels)
    is_list = given.dtype.kind in "fiu" and given.ndim == 1 and 0 < len(given) == len(np.unique(given))
    if not is_list or not ((given >= 0) & (given <= 1)).all():
        raise DataError("levels must be a list of distinct numbers from 0 to 1, such as np.linspace(0.05, 0.95, 19).")
    return np.sort(given.astype(float))


def _row_quantiles(values: Array, levels: Array) -> Array:
    """As np.nanquantile, which loops over rows."""
    ordered = np.sort(values, axis=1)
    position = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True) - 1, 0) * levels
    low = np.take_along_axis(ordered, np.floor(position).astype(int), axis=1)
    high = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=1)
    return low + (position % 1) * (high - low)


def quantile_functions(sample: CurveSample, levels: Any, ids: Array, n_groups: int) -> CurveSample:
    """The quantiles of all the readings of each group; rows whose id is -1 are left out."""
    levels, width = _checked_levels(levels), sample.values.shape[1]
    order = np.argsort(ids, kind="stable")[(ids < 0).sum() :]
    sizes = np.bincount(ids[order], minlength=n_groups)
    starts, result = np.cumsum(sizes) - sizes, np.full((n_groups, len(levels)), np.nan)
    # Groups of one size make a rectangle, with all of a group's readings in one row.
    for size in np.unique(sizes[sizes > 0]):
        groups = np.flatnonzero(sizes == size)
        for run in row_blocks(len(groups), size * width):
            rows = order[(starts[groups[run], None] + np.arange(size)).ravel()]
            values = np.asarray(sample.values[rows], dtype=float)
            values = values if sample.surface is None else sample.surface.select(values)
            result[groups[run]] = _row_quantiles(values.reshape(len(groups[run]), -1), levels)
    return CurveSample(result, levels, labels=replace(sample.labels, axis=Label("quantile level")))
