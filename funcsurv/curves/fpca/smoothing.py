"""Local linear smoothing with the Epanechnikov kernel."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from funcsurv._progress import progress
from funcsurv._threads import in_threads
from funcsurv._typing import Array
from funcsurv.curves.quadrature import count_at_or_below
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks

T = TypeVar("T")
BLOCK = 128  # grid points smoothed by one matrix product
TRANSFORMED_CELLS = 2**17  # of curves that are transformed together, so that they stay in the cache
_WIDE = 64  # points in a bandwidth, from which Fourier transforms are quicker than matrix products
_WINDOW_CELLS = 2**20  # observations in the windows of ragged curves that are smoothed at once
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


def kernel_gains(step: float, length: int) -> tuple[Array, float]:
    """How the kernel's mean scales each frequency on a circle of `length` points, and the kernel's sum.

    `step` is the points' spacing, in bandwidths.
    """
    from scipy import fft

    half = int(1 / step)
    lags = np.arange(-half, half + 1)
    kernel = np.zeros(length)
    kernel[lags] = 1 - (lags * step) ** 2
    return fft.rfft(kernel).real / kernel.sum(), kernel.sum()


def _convolved(values: Array, step: float) -> Array:
    """The kernel's running mean along each curve, which is the local linear fit away from an even grid's ends."""
    from scipy import fft

    size = values.shape[1]
    length = fft.next_fast_len(size, real=True)
    gains, _ = kernel_gains(step, length)
    means = np.empty(values.shape)

    def convolve(rows: slice) -> None:
        waves = fft.rfft(np.asarray(values[rows], dtype=float), length)
        waves *= gains
        means[rows] = fft.irfft(waves, length)[:, :size]

    in_threads(convolve, row_blocks(len(values), size, TRANSFORMED_CELLS))
    return means


def _by_products(values: Array, grid: Array, bandwidth: float) -> Array:
    smoothed = np.empty(values.shape)
    size = BLOCK // 4 if len(values) > BLOCK and len(grid) > 3 * BLOCK else BLOCK  # small blocks hold fewer zeros
    for targets, sources, weights in windows(grid, bandwidth, smoother_weights, size):
        np.matmul(values[:, sources], weights.T, out=smoothed[:, targets])
    return smoothed


def smooth(values: Array, grid: Array, bandwidth: float) -> Array:
    """Smooth complete curves on their shared grid."""
    size, span = len(grid), np.ptp(grid)
    if not (_WIDE * span < bandwidth * size and 8 * bandwidth < span and is_even(grid)):
        return _by_products(values, grid, bandwidth)
    step = span / (size - 1) / bandwidth
    half = int(1 / step)
    smoothed = _convolved(values, step)
    smoothed[:, :half] = _by_products(values[:, : 2 * half], grid[: 2 * half], bandwidth)[:, :half]
    smoothed[:, -half:] = _by_products(values[:, -2 * half :], grid[-2 * half :], bandwidth)[:, half:]
    return smoothed


def residuals_at_observations(rows: Array, points: Array, values: Array, bandwidth: float) -> tuple[Array, Array]:
    """Residuals and leverages at the observations of whole curves, sorted by row and then by point.

    The loop runs over how many places apart two observations are. Each pair serves both of its members.
    """
    # A step of one bandwidth from each curve to the next keeps them out of each other's windows.
    steps = np.where(rows[1:] == rows[:-1], np.diff(points) / bandwidth, 1)
    distance = steps
    s0 = np.ones(len(points))
    s1, s2, t0, t1 = np.zeros((4, len(points)))
    for lag in range(1, len(points)):
        kernel = 1 - np.square(distance)
        if kernel.max() <= 0:
            break
        kernel.clip(0, 1, out=kernel)
        s0[:-lag] += kernel
        s0[lag:] += kernel
        product = kernel * distance
        s1[:-lag] += product
        s1[lag:] -= product
        product *= distance
        s2[:-lag] += product
        s2[lag:] += product
        np.subtract(values[lag:], values[:-lag], out=product)
        product *= kernel
        t0[:-lag] += product
        t0[lag:] -= product
        product *= distance
        t1[:-lag] += product
        t1[lag:] += product
        distance = distance[:-1] + steps[lag:]
    a, b = line_weights(s0, s1, s2)
    return b * t1 - a * t0, a


def _window_sums(distance: Array, values: Array) -> list[Array]:
    """The kernel's three moments in each window, a column each, and its first two times the values."""
    kernel = 1 - np.square(distance)
    kernel.clip(0, 1, out=kernel)
    moment = kernel * distance
    pairs = [(moment, distance), (kernel, values), (moment, values)]
    return [kernel.sum(axis=0), moment.sum(axis=0), *(np.einsum("ij,ij->j", *pair) for pair in pairs)]


def smooth_onto(sample: CurveSample, grid: Array, bandwidth: float) -> Array:
    """Smooth each curve from its own points onto `grid`, leaving a gap where it has too few."""
    rows, points, values = sample.long()
    before = count_at_or_below(rows, points, len(sample), grid - bandwidth)
    counts = (count_at_or_below(rows, points, len(sample), grid + bandwidth) - before).ravel()
    firsts = (np.searchsorted(rows, np.arange(len(sample)))[:, None] + before).ravel()
    targets = np.tile(grid, len(sample))
    smoothed = np.empty(len(targets))
    for run in progress(row_blocks(len(targets), counts.max(initial=0), _WINDOW_CELLS), "Smoothing curves"):
        sums = np.zeros((5, run.stop - run.start))
        # Windows that hold equally many observations make a matrix with no padding.
        for count in np.flatnonzero(np.bincount(counts[run])):
            alike = np.flatnonzero(counts[run] == count)
            sources = firsts[run][alike] + np.arange(count)[:, None]
            sums[:, alike] = _window_sums((points[sources] - targets[run][alike]) / bandwidth, values[sources])
        s0, s1, s2, t0, t1 = sums
        a, b = line_weights(s0, s1, s2)
        smoothed[run] = np.where((s0 > 0) & (a <= _LARGEST_LEVERAGE), a * t0 - b * t1, np.nan)
    return smoothed.reshape(len(sample), -1)
