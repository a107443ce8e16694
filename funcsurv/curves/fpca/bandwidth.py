"""The smoother's bandwidth, by GCV pooled over the curves."""

from collections.abc import Callable
from functools import cache, lru_cache, partial, reduce
from itertools import pairwise

import numpy as np

from funcsurv._progress import counted_calls
from funcsurv._threads import thread_count
from funcsurv._typing import Array
from funcsurv.curves.fpca.smoothing import (
    BLOCK,
    CACHED_POINTS,
    fit_at_observations,
    is_even,
    line_weights,
    smoother_weights,
    windows,
)
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import SharedRows, is_small

_LARGEST_GRAM = 4000  # points; beyond this a grid-by-grid matrix costs more than it saves
_MOST_CELLS = 2**22  # of curves that GCV holds at once, where no Gram matrix stands in for them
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


def _by_blocks(values: Array, grid: Array, bandwidth: float, count: int | None = None) -> tuple[Array, float]:
    """Each curve's residual sum of squares, and the smoother's trace; over the first `count` points."""
    count = count or len(grid)
    squares = np.zeros(len(values))
    trace = 0.0
    for targets, sources, weights in windows(grid, bandwidth, smoother_weights):
        weights = weights[: count - targets.start]
        residuals = values[:, sources] @ weights.T - values[:, targets.start :][:, : len(weights)]
        squares += np.einsum("ij,ij->i", residuals, residuals)
        trace += np.trace(weights, targets.start - sources.start)
        if targets.stop >= count:
            break
    return squares, trace


def _misfits_by_curve(values: Array, grid: Array) -> Callable[[float], tuple[Array, float]]:
    """Away from the ends of an even grid the smoother is a convolution, whose misfit the periodograms give."""
    from scipy import fft

    values = _levelled(values)
    size = len(grid)
    if size <= BLOCK or not is_even(grid):
        return partial(_by_blocks, values, grid)
    spacing = np.ptp(grid) / (size - 1)
    waves = fft.rfft(values, workers=thread_count())
    powers = waves.real**2 + waves.imag**2
    powers[:, 1 : (size + 1) // 2] *= 2

    def misfits(bandwidth: float) -> tuple[Array, float]:
        half = int(bandwidth / spacing)
        if not 0 < half <= size // 8:
            return _by_blocks(values, grid, bandwidth)
        lags = np.arange(-half, half + 1)
        kernel = 1 - (lags * spacing / bandwidth) ** 2
        circular = np.zeros(size)
        circular[lags] = kernel / kernel.sum()
        trace = (size - 2 * half) * circular[0]
        circular[0] -= 1
        squares = powers @ fft.rfft(circular).real ** 2 / size
        # Near each end, the residuals of that circular convolution give way to the true ones.
        around = np.hstack([values[:, -2 * half :], values[:, : 2 * half]])
        band = np.pad(circular[lags], 2 * half - 1)
        wrapped = around @ np.lib.stride_tricks.sliding_window_view(band, 4 * half)[::-1].copy().T
        ends = np.vstack([around[:, 2 * half :], around[:, 2 * half - 1 :: -1]])
        end_squares, end_trace = _by_blocks(ends, spacing * np.arange(2 * half), bandwidth, half)
        interior_squares = squares - np.einsum("ij,ij->i", wrapped, wrapped)
        return interior_squares + end_squares.reshape(2, -1).sum(axis=0), trace + 2 * end_trace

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


def _complete_misfit(sample: CurveSample) -> _Misfit:
    grid, values, mass = sample.grid, sample.values, sample.mass
    rows = np.arange(len(sample))
    has_gram = len(grid) <= min(4 * sample.total, _LARGEST_GRAM)
    if isinstance(values, SharedRows) and (has_gram or sample.total * len(grid) <= _MOST_CELLS):
        misfits = values.shared(("misfits",), lambda: cache(_misfits_by_curve(values.source, grid)))
        rows = values.rows
    elif has_gram and not (len(grid) > BLOCK and is_even(grid) and is_small(values)):
        return _gram_misfit(sample)
    else:
        subset = sample if has_gram else sample.spread_subset(_MOST_CELLS)
        misfits = _misfits_by_curve(np.asarray(subset.values, dtype=float), grid)
        mass = subset.mass * sample.total / subset.total
        rows = rows[: len(subset)]

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares, trace = misfits(bandwidth)
        return float(mass @ squares[rows]), trace * sample.total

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
    rows, points, values = sample.long()
    starts = np.unique(np.searchsorted(rows, rows[::CACHED_POINTS]))  # a run holds whole curves
    runs = [slice(start, stop) for start, stop in pairwise([*starts, len(rows)])]
    mass = sample.mass[rows]

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares = trace = 0.0
        for run in runs:
            fitted, leverage = fit_at_observations(rows[run], points[run], values[run], bandwidth)
            squares += mass[run] @ np.square(values[run] - fitted)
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
