"""Local linear smoothing with the Epanechnikov kernel."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.quadrature import count_at_or_below
from funcsurv.curves.sample import CurveSample

T = TypeVar("T")
BLOCK = 128  # grid points smoothed by one matrix product
_LARGEST_LEVERAGE = 1.5  # a fit off the data that is noisier than this many observations is a gap


def is_even(grid: Array) -> bool:
    steps = np.diff(grid)
    return bool(np.ptp(steps) <= 1e-9 * steps[0])


def windows(
    grid: Array, bandwidth: float, prepare: Callable[[Array, Array], T], size: int = BLOCK
) -> Iterator[tuple[slice, slice, T]]:
    """The band of the smoother in blocks: targets, their sources, and what `prepare` makes of each block.

    It is given scaled distances and kernel weights, which on an even grid are the same for all inner blocks.
    """
    repeats, known = len(grid) > 3 * BLOCK and is_even(grid), dict[tuple[int, int, int], T]()
    for start in range(0, len(grid), size):
        targets = slice(start, min(start + size, len(grid)))
        reach = grid[start] - bandwidth, grid[targets.stop - 1] + bandwidth
        sources = slice(np.searchsorted(grid, reach[0]), np.searchsorted(grid, reach[1], side="right"))
        shape = sources.start - start, targets.stop - start, sources.stop - start
        if not (repeats and shape in known):
            distance = (grid[sources] - grid[targets, None]) / bandwidth
            known = {shape: prepare(distance, np.maximum(1 - distance**2, 0))}
        yield targets, sources, known[shape]


def line_weights(s0: Array, s1: Array, s2: Array) -> tuple[Array, Array]:
    """``a, b`` such that an observation at distance ``u`` gets the weight ``kernel * (a - b u)``.

    ``s0, s1, s2`` are the kernel's moments in the window. Where they fix no line, the fit is a constant.
    """
    determinant = s0 * s2 - s1**2
    line = determinant > 1e-10 * s0**2
    determinant = np.where(line, determinant, 1)
    return np.where(line, s2 / determinant, 1 / np.where(s0 > 0, s0, 1)), line * s1 / determinant


def smoother_weights(distance: Array, kernel: Array) -> Array:
    first = kernel * distance
    a, b = line_weights(kernel.sum(axis=1), first.sum(axis=1), (first * distance).sum(axis=1))
    return a[:, None] * kernel - b[:, None] * first


def smooth(values: Array, grid: Array, bandwidth: float) -> Array:
    """Smooth complete curves on their shared grid."""
    smoothed = np.empty(values.shape)
    size = BLOCK // 4 if len(values) > BLOCK and len(grid) > 3 * BLOCK else BLOCK  # small blocks hold fewer zeros
    for targets, sources, weights in windows(grid, bandwidth, smoother_weights, size):
        np.matmul(values[:, sources], weights.T, out=smoothed[:, targets])
    return smoothed


def fit_at(
    points: Array, values: Array, first: Array, stop: Array, after: Array, targets: Array, bandwidth: float
) -> tuple[Array, Array]:
    """Fitted values and leverages at `targets`, from observations in one flat array.

    A target's curve is ``first:stop``, and ``after`` is its first observation beyond the target. The
    loop runs over the width of the window, for all targets at once.
    """
    s0, s1, s2, t0, t1 = np.zeros((5, len(targets)))
    for direction, source in ((-1, after - 1), (1, after)):
        active = np.arange(len(targets))
        while len(active):
            inside = (source >= first[active]) & (source < stop[active])
            distance = (points[source * inside] - targets[active]) / bandwidth
            inside &= np.abs(distance) < 1
            active, source, distance = active[inside], source[inside], distance[inside]
            kernel = 1 - distance**2
            s0[active] += kernel
            s1[active] += kernel * distance
            s2[active] += kernel * distance**2
            t0[active] += kernel * values[source]
            t1[active] += kernel * distance * values[source]
            source = source + direction
    a, b = line_weights(s0, s1, s2)
    return np.where(s0 > 0, a * t0 - b * t1, np.nan), a


def smooth_onto(sample: CurveSample, grid: Array, bandwidth: float) -> Array:
    """Smooth each curve from its own points onto `grid`, leaving a gap where it has too few."""
    rows, points, values = sample.long()
    bounds = np.searchsorted(rows, np.arange(len(sample) + 1))
    first, stop = np.repeat(bounds[:-1], len(grid)), np.repeat(bounds[1:], len(grid))
    after = first + count_at_or_below(rows, points, len(sample), grid).ravel()
    fitted, leverage = fit_at(points, values, first, stop, after, np.tile(grid, len(sample)), bandwidth)
    return np.where(leverage <= _LARGEST_LEVERAGE, fitted, np.nan).reshape(len(sample), -1)
