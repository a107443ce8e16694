"""Local linear smoothing with the Epanechnikov kernel."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.quadrature import count_at_or_below
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks

T = TypeVar("T")
BLOCK = 128  # grid points smoothed by one matrix product
CACHED_POINTS = 2**13  # of ragged curves, smoothed at once so that their sums stay in the cache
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


def _fit_at(
    points: Array, values: Array, first: Array, stop: Array, after: Array, targets: Array, bandwidth: float
) -> tuple[Array, Array]:
    """Fitted values and leverages at `targets`, from observations in one flat array.

    A target's curve is ``first:stop``, and ``after`` is its first observation beyond the target. The
    loop runs over the width of the window, for all targets at once.
    """
    s0, s1, s2, t0, t1 = np.zeros((5, len(targets)))
    for direction, source, available in ((-1, after - 1, after - first), (1, after, stop - after)):
        for step in range(available.max()):
            distance = (points.take(source, mode="clip") - targets) / bandwidth
            kernel = (1 - distance**2) * ((np.abs(distance) < 1) & (step < available))
            if not kernel.any():
                break
            moment = kernel * distance
            observed = values.take(source, mode="clip")
            s0 += kernel
            s1 += moment
            s2 += moment * distance
            t0 += kernel * observed
            t1 += moment * observed
            source = source + direction
    a, b = line_weights(s0, s1, s2)
    return np.where(s0 > 0, a * t0 - b * t1, np.nan), a


def fit_at_observations(rows: Array, points: Array, values: Array, bandwidth: float) -> tuple[Array, Array]:
    """Fitted values and leverages at the observations of whole curves, sorted by row and then by point.

    The loop runs over how many places apart two observations are. Each pair serves both of its members.
    """
    s0 = np.ones(len(points))
    t0 = np.array(values, dtype=float)
    s1, s2, t1 = np.zeros((3, len(points)))
    for lag in range(1, len(points)):
        distance = (points[lag:] - points[:-lag]) / bandwidth
        kernel = (1 - distance**2) * ((distance < 1) & (rows[lag:] == rows[:-lag]))
        if not kernel.any():
            break
        moment = kernel * distance
        second_moment = moment * distance
        s0[:-lag] += kernel
        s0[lag:] += kernel
        s1[:-lag] += moment
        s1[lag:] -= moment
        s2[:-lag] += second_moment
        s2[lag:] += second_moment
        t0[:-lag] += kernel * values[lag:]
        t0[lag:] += kernel * values[:-lag]
        t1[:-lag] += moment * values[lag:]
        t1[lag:] -= moment * values[:-lag]
    a, b = line_weights(s0, s1, s2)
    return a * t0 - b * t1, a


def smooth_onto(sample: CurveSample, grid: Array, bandwidth: float) -> Array:
    """Smooth each curve from its own points onto `grid`, leaving a gap where it has too few."""
    rows, points, values = sample.long()
    bounds = np.searchsorted(rows, np.arange(len(sample) + 1))
    first, stop = np.repeat(bounds[:-1], len(grid)), np.repeat(bounds[1:], len(grid))
    after = first + count_at_or_below(rows, points, len(sample), grid).ravel()
    targets = np.tile(grid, len(sample))
    fitted, leverage = np.empty((2, len(targets)))
    for run in row_blocks(len(targets), 1, CACHED_POINTS):
        fitted[run], leverage[run] = _fit_at(points, values, first[run], stop[run], after[run], targets[run], bandwidth)
    return np.where(leverage <= _LARGEST_LEVERAGE, fitted, np.nan).reshape(len(sample), -1)
