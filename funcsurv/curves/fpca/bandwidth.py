"""The smoother's bandwidth, by GCV pooled over the curves."""

from collections.abc import Callable
from functools import cache, lru_cache, partial, reduce
from itertools import pairwise

import numpy as np

from funcsurv._progress import counted_calls
from funcsurv._threads import in_threads
from funcsurv._typing import Array
from funcsurv.curves.fpca.smoothing import (
    BLOCK,
    TRANSFORMED_CELLS,
    is_even,
    kernel_gains,
    line_weights,
    residuals_at_observations,
    smoother_weights,
    windows,
)
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import SharedRows, is_small, row_blocks

_LARGEST_GRAM = 4000  # points; beyond this a grid-by-grid matrix costs more than it saves
_MOST_CELLS = 2**22  # of curves that GCV holds at once, where no Gram matrix stands in for them
_CACHED_POINTS = 2**13  # of ragged curves, smoothed at once so that their sums stay in the cache
_STEP = 1.15  # ratio of successive candidate bandwidths
_PATIENCE = 6  # candidates tried beyond the best one
_PILOT_CELLS = 2**18  # of gapped curves, on which a search over four times as many finds where to start

_Misfit = Callable[[float], tuple[float, float]]  # bandwidth -> residual sum of squares, trace


@lru_cache(maxsize=64)
def _residual_form(grid_bytes: bytes, bandwidth: float) -> tuple[Array, float]:
    """``(I - S)'(I - S)`` and the trace of ``S`` on a grid of one block. Resampling meets the same ones often."""
    ((_, _, weights),) = windows(np.frombuffer(grid_bytes), bandwidth, smoother_weights)
    residual = np.eye(len(weights)) - weights
    return residual.T @ residual, np.trace(weights)


def _levelled(values: Array) -> Array:
    """The smoother reproduces constants, so removing each curve's level only spares round-off."""
    return values - values.mean(axis=1, keepdims=True)


def _row_squares(values: Array) -> Array:
    return np.einsum("ij,ij->i", values, values)


def _by_blocks(values: Array, grid: Array, bandwidth: float) -> tuple[Array, float]:
    """Each curve's residual sum of squares, and the smoother's trace."""
    squares = np.zeros(len(values))
    trace = 0.0
    for targets, sources, weights in windows(grid, bandwidth, smoother_weights):
        squares += _row_squares(values[:, sources] @ weights.T - values[:, targets])
        trace += np.trace(weights, targets.start - sources.start)
    return squares, trace


def _cosine_powers(values: Array, mass: Array | None) -> Array:
    """The squares of each curve's cosine transform; with `mass`, their weighted sum."""
    from scipy import fft

    def powers(rows: slice) -> Array:
        waves = fft.dct(_levelled(values[rows]), norm="ortho", overwrite_x=True)
        np.square(waves, out=waves)
        return waves if mass is None else np.einsum("i,ij->j", mass[rows], waves)

    parts = in_threads(powers, row_blocks(len(values), values.shape[1], TRANSFORMED_CELLS))
    return np.vstack(parts) if mass is None else np.sum(parts, axis=0)


def _end_correction(values: Array, step: float, kernel_sum: float) -> tuple[Array, float]:
    """Near the ends, what each curve's true residuals add to the squares of its mirrored ones; and the trace there.

    `step` is the grid's spacing, in bandwidths.
    """
    half = int(1 / step)
    ends = _levelled(np.vstack([values[:, : 2 * half], values[:, ::-1][:, : 2 * half]]))
    change = np.zeros(len(ends))
    trace = 0.0
    for targets in row_blocks(half, 1, BLOCK):
        places, sources = np.ogrid[targets, : targets.stop + half]
        distance = (sources - places) * step
        kernel = np.maximum(1 - distance**2, 0)
        reflected = np.maximum(1 - ((sources + places + 1) * step) ** 2, 0)
        weights = smoother_weights(distance, kernel)
        mirrored = (kernel + reflected) / kernel_sum
        identity = sources == places
        near = ends[:, : sources.size]
        change += _row_squares(near @ (weights - identity).T) - _row_squares(near @ (mirrored - identity).T)
        trace += np.trace(weights, targets.start)
    return change.reshape(2, -1).sum(axis=0), 2 * trace


def _misfits(values: Array, grid: Array, mass: Array | None = None) -> Callable[[float], tuple[Array, float]]:
    """For any bandwidth, each curve's residual sum of squares, or with `mass` their weighted sum; and the trace.

    Away from the ends of an even grid the smoother is a convolution. With the curves mirrored at their ends, a
    convolution only scales each term of their cosine transforms.
    """
    size = len(grid)
    spacing = np.ptp(grid) / (size - 1)
    powers = _cosine_powers(values, mass) if size > BLOCK and is_even(grid) else None
    levelled = cache(partial(_levelled, values))

    def pooled(squares: Array) -> Array:
        return squares if mass is None else mass @ squares

    def misfits(bandwidth: float) -> tuple[Array, float]:
        step = spacing / bandwidth
        half = int(1 / step)
        if powers is None or not 0 < half <= size // 8:
            squares, trace = _by_blocks(levelled(), grid, bandwidth)
            return pooled(squares), trace
        gains, kernel_sum = kernel_gains(step, 2 * size)
        change, end_trace = _end_correction(values, step, kernel_sum)
        return powers @ (1 - gains[:size]) ** 2 + pooled(change), (size - 2 * half) / kernel_sum + end_trace

    return misfits


def _gram_misfit(sample: CurveSample) -> _Misfit:
    grid = sample.grid
    parts = (block.for_squares(_levelled(block.values)) for _, block in sample.blocks())
    gram = reduce(np.add, (part.T @ part for part in parts))

    def misfit(bandwidth: float) -> tuple[float, float]:
        if len(grid) <= BLOCK:
            form, trace = _residual_form(grid.tobytes(), bandwidth)
            return float(np.vdot(form, gram)), trace * sample.total
        squares = trace = 0.0
        for targets, sources, weights in windows(grid, bandwidth, smoother_weights):
            offset = targets.start - sources.start
            trace += np.trace(weights, offset)
            weights = weights - np.eye(len(weights), weights.shape[1], offset)
            squares += np.vdot(weights @ gram[sources, sources], weights)
        return squares, trace * sample.total

    return misfit


def _resample_misfit(sample: CurveSample, drawn: SharedRows) -> _Misfit:
    """From the sums of squares of all the source's curves, which its resamples share."""
    misfits = drawn.shared(("misfits",), lambda: cache(_misfits(drawn.source, sample.grid)))

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares, trace = misfits(bandwidth)
        return float(sample.mass @ squares[drawn.rows]), trace * sample.total

    return misfit


def _complete_misfit(sample: CurveSample) -> _Misfit:
    grid, values = sample.grid, sample.values
    has_gram = len(grid) <= min(4 * sample.total, _LARGEST_GRAM)
    if isinstance(values, SharedRows) and (has_gram or sample.total * len(grid) <= _MOST_CELLS):
        return _resample_misfit(sample, values)
    if has_gram and not (len(grid) > BLOCK and is_even(grid) and is_small(values)):
        return _gram_misfit(sample)
    subset = sample if has_gram else sample.spread_subset(_MOST_CELLS)
    misfits = _misfits(np.asarray(subset.values, dtype=float), grid, subset.mass * sample.total / subset.total)

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares, trace = misfits(bandwidth)
        return float(squares), trace * sample.total

    return misfit


def _moments(distance: Array, kernel: Array) -> tuple[Array, Array]:
    return smoother_weights(distance, kernel), np.array([kernel.T, (kernel * distance).T, (kernel * distance**2).T])


def _gapped_misfit(sample: CurveSample) -> _Misfit:
    grid, subset = sample.grid, sample.spread_subset(_MOST_CELLS)
    seen, filled = subset.observed, np.nan_to_num(subset.values)
    factor = sample.mass @ sample.counts[0] / (subset.mass @ seen.sum(axis=1))

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares = trace = 0.0
        for targets, sources, (weights, moments) in windows(grid, bandwidth, _moments):
            # Curves with no gap in reach have the plain smoother.
            is_whole = seen[:, sources].all(axis=1)
            whole = np.flatnonzero(is_whole)
            gapped = np.flatnonzero(~is_whole & seen[:, targets].any(axis=1))
            squares += np.sum(subset.mass[whole] @ (filled[whole, targets] - filled[whole, sources] @ weights.T) ** 2)
            trace += subset.mass[whole].sum() * np.trace(weights, targets.start - sources.start)
            a, b = line_weights(*(seen[gapped, sources].astype(float) @ moments))
            level, slope = filled[gapped, sources] @ moments[:2]
            mass = seen[gapped, targets] * subset.mass[gapped, None]
            squares += np.sum(mass * (filled[gapped, targets] - a * level + b * slope) ** 2)
            trace += np.sum(mass * a)
        return squares * factor, trace * factor

    return misfit


def _irregular_misfit(sample: CurveSample) -> _Misfit:
    # A run costs as much as if all its curves were as dense as the densest, so like goes with like.
    sample = sample.take(np.argsort(sample.counts[0], kind="stable"))
    rows, points, values = sample.long()
    starts = np.unique(np.searchsorted(rows, rows[::_CACHED_POINTS]))  # a run holds whole curves
    runs = [slice(start, stop) for start, stop in pairwise([*starts, len(rows)])]
    mass = sample.mass[rows]

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares = trace = 0.0
        for run in runs:
            residuals, leverage = residuals_at_observations(rows[run], points[run], values[run], bandwidth)
            squares += mass[run] @ np.square(residuals)
            trace += mass[run] @ leverage
        return float(squares), float(trace)

    return misfit


def pooled_gcv(sample: CurveSample) -> Callable[[float], float]:
    """The score ``(RSS / N) / (1 - trace / N)**2``, summed over all curves, as a function of bandwidth."""
    total = sample.mass @ sample.counts[0]
    complete = sample.counts[0] == sample.values.shape[1]
    if not sample.shares_grid:
        parts = [_irregular_misfit(sample)]
    elif complete.all():
        parts = [_complete_misfit(sample)]
    else:
        parts = [_gapped_misfit(sample.take(~complete))]
        if complete.any():
            parts.append(_complete_misfit(sample.take(complete)))

    def score(bandwidth: float) -> float:
        squares, trace = np.sum([part(bandwidth) for part in parts], axis=0)
        freedom = 1 - trace / total
        return max(squares, 0) / total / freedom**2 if freedom > 1e-6 else np.inf

    return score


def search_bandwidth(score: Callable[[float], float], grid: Array, spacing: float, variance: float) -> float:
    """Minimise a GCV score, searching up from just above the usual `spacing` to half the domain."""
    widest = (np.nanmax(grid) - np.nanmin(grid)) / 2
    best = 1.1 * spacing
    best_score = score(best)
    bandwidth = best * _STEP
    tried = 0
    while tried < _PATIENCE and bandwidth <= widest:
        value = score(bandwidth)
        # Scores that differ by round-off alone, as for straight lines, must not decide the choice.
        if value < best_score - 1e-13 * variance:
            best, best_score = bandwidth, value
            tried = 0
        elif np.isfinite(value):
            tried += 1
        bandwidth *= _STEP
    return best


def _descended(score: Callable[[float], float], start: float, grid: Array, spacing: float) -> float:
    """From a candidate of `search_bandwidth`, step through the others while the score falls."""
    best, best_score = start, score(start)
    for step in (_STEP, 1 / _STEP):
        while 1.09 * spacing < best * step <= np.ptp(grid) / 2:
            value = score(best * step)
            if not value < best_score:
                break
            best, best_score = best * step, value
        if best != start:
            break
    return best


def gcv_bandwidth(sample: CurveSample) -> float:
    """The bandwidth with the least pooled GCV score. With many gapped curves, a subset finds where to start."""
    steps = np.diff(sample.grid, axis=-1)
    spacing = float(np.median(steps)) if sample.shares_grid else sample.median(steps)
    n_gapped = sample.mass @ (sample.counts[0] < sample.values.shape[1])
    variance = float(np.nanvar(sample.values[:50]))
    if not sample.shares_grid or n_gapped * len(sample.grid) <= 4 * _PILOT_CELLS:
        with counted_calls(pooled_gcv(sample), "Choosing the bandwidth") as score:
            return search_bandwidth(score, sample.grid, spacing, variance)
    start = search_bandwidth(pooled_gcv(sample.spread_subset(_PILOT_CELLS)), sample.grid, spacing, variance)
    with counted_calls(pooled_gcv(sample), "Choosing the bandwidth") as score:
        return _descended(score, start, sample.grid, spacing)
