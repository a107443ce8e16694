"""Sums over the points that lie below and to the left of each of many corners."""

import numpy as np

from funcsurv._typing import Array


def dominated_sums(x: Array, y: Array, values: Array, corners_x: Array, corners_y: Array) -> Array:
    """For each corner, the sum of the rows of `values` whose point has ``x <= corner_x`` and ``y <= corner_y``.

    Coordinates are whole numbers from zero. The points up to a corner's x are tiled by blocks whose lengths are powers
    of two, and each block is sorted by y. Nothing is subtracted, so large values elsewhere cost no digits.
    """
    order = np.argsort(x, kind="stable")
    counts = np.searchsorted(x[order], corners_x, side="right")
    n_levels = len(x).bit_length()
    height = int(max(y.max(initial=0), corners_y.max(initial=0))) + 1
    y = y[order]
    values = values[order]
    sums = np.zeros((len(counts), values.shape[1]))
    for level in range(n_levels):
        # The points after the last whole block are in no corner's tiling at this level or a higher one.
        size = len(y) >> level << level
        keys = (np.arange(size) >> level) * height + y[:size]
        order = np.argsort(keys, kind="stable")
        y = y[order]
        values = values.take(order, axis=0)
        running = np.cumsum(values.reshape(-1, 2**level, values.shape[1]), axis=1).reshape(values.shape)

        corners = np.flatnonzero((counts >> level) & 1)
        blocks = (counts[corners] >> level) - 1
        ends = np.searchsorted(keys[order], blocks * height + corners_y[corners], side="right")
        has_points = ends > blocks << level
        sums[corners[has_points]] += running[ends[has_points] - 1]
    return sums
