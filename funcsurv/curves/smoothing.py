"""Local linear smoothing with the Epanechnikov kernel, and its bandwidth by pooled GCV."""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.quadrature import count_at_or_below
from funcsurv.curves.sample import CurveSample

_BLOCK = 128  # grid points smoothed by one matrix product
_LARGEST_GRAM = 4000  # points; beyond this a grid-by-grid matrix costs more than it saves
_MOST_CELLS = 2**22  # of curves that GCV holds at once, where no Gram matrix stands in for them
_STEP = 1.15  # ratio of successive candidate bandwidths
_PATIENCE = 6  # candidates tried beyond the best one
_LARGEST_LEVERAGE = 1.5  # a fit off the data that is noisier than this many observations is a gap


def _windows(grid: Array, bandwidth: float) -> Iterator[tuple[slice, slice, Array, Array]]:
    """The band of the smoother in blocks: targets, their sources, scaled distances and kernel weights."""
    for start in range(0, len(grid), _BLOCK):
        targets = slice(start, min(start + _BLOCK, len(grid)))
        reach = grid[start] - bandwidth, grid[targets.stop - 1] + bandwidth
        sources = slice(np.searchsorted(grid, reach[0]), np.searchsorted(grid, reach[1], side="right"))
        distance = (grid[sources] - grid[targets, None]) / bandwidth
        yield targets, sources, distance, np.maximum(1 - distance**2, 0)


def line_weights(s0: Array, s1: Array, s2: Array) -> tuple[Array, Array]:
    """``a, b`` such that an observation at distance ``u`` gets the weight ``kernel * (a - b u)``.

    ``s0, s1, s2`` are the kernel's moments in the window. Where they fix no line, the fit is a constant.
    """
    determinant = s0 * s2 - s1**2
    line = determinant > 1e-10 * s0**2
    determinant = np.where(line, determinant, 1)
    return np.where(line, s2 / determinant, 1 / np.where(s0 > 0, s0, 1)), line * s1 / determinant


def _smoother_blocks(grid: Array, bandwidth: float) -> Iterator[tuple[slice, slice, Array]]:
    for targets, sources, distance, kernel in _windows(grid, bandwidth):
        first = kernel * distance
        a, b = line_weights(kernel.sum(axis=1), first.sum(axis=1), (first * distance).sum(axis=1))
        yield targets, sources, a[:, None] * kernel - b[:, None] * first


def smooth(values: Array, grid: Array, bandwidth: float) -> Array:
    """Smooth complete curves on their shared grid."""
    smoothed = np.empty(values.shape)
    for targets, sources, weights in _smoother_blocks(grid, bandwidth):
        smoothed[:, targets] = values[:, sources] @ weights.T
    return smoothed


def _fit_at(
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
    fitted, leverage = _fit_at(points, values, first, stop, after, np.tile(grid, len(sample)), bandwidth)
    return np.where(leverage <= _LARGEST_LEVERAGE, fitted, np.nan).reshape(len(sample), -1)


_Misfit = Callable[[float], tuple[float, float]]  # bandwidth -> residual sum of squares, trace


@lru_cache(maxsize=64)
def _residual_form(grid_bytes: bytes, bandwidth: float) -> tuple[Array, float]:
    """``(I - S)'(I - S)`` and the trace of ``S`` on a grid of one block. Resampling meets the same ones often."""
    ((_, _, weights),) = _smoother_blocks(np.frombuffer(grid_bytes), bandwidth)
    residual = np.eye(len(weights)) - weights
    return residual.T @ residual, np.trace(weights)


def _complete_misfit(sample: CurveSample) -> _Misfit:
    grid, gram, centred = sample.grid, None, np.empty(0)

    def levelled(block: CurveSample) -> Array:
        # The smoother reproduces constants, so removing each curve's level only spares round-off.
        return block.for_squares(block.values - block.values.mean(axis=1, keepdims=True))

    if len(grid) <= min(4 * sample.total, _LARGEST_GRAM):
        gram = reduce(np.add, ((part := levelled(block)).T @ part for _, block in sample.blocks()))
    else:
        subset = sample.spread_subset(_MOST_CELLS)
        centred = levelled(subset) * np.sqrt(sample.total / subset.total)

    def misfit(bandwidth: float) -> tuple[float, float]:
        if gram is not None and len(grid) <= _BLOCK:
            form, trace = _residual_form(grid.tobytes(), bandwidth)
            return float(np.vdot(form, gram)), trace * sample.total
        squares = trace = 0.0
        for targets, sources, weights in _smoother_blocks(grid, bandwidth):
            own = np.arange(len(weights))
            diagonal = own, own + targets.start - sources.start
            trace += weights[diagonal].sum()
            weights[diagonal] -= 1
            if gram is None:
                squares += np.square(centred[:, sources] @ weights.T).sum()
            else:
                squares += np.vdot(weights @ gram[sources, sources], weights)
        return squares, trace * sample.total

    return misfit


def _gapped_misfit(sample: CurveSample) -> _Misfit:
    grid, subset = sample.grid, sample.spread_subset(_MOST_CELLS)
    seen, filled = subset.observed.astype(float), np.nan_to_num(subset.values)
    mass = seen * subset.mass[:, None]
    factor = sample.mass @ sample.counts[0] / mass.sum()

    def misfit(bandwidth: float) -> tuple[float, float]:
        squares = trace = 0.0
        for targets, sources, distance, kernel in _windows(grid, bandwidth):
            moments = [kernel.T, (kernel * distance).T, (kernel * distance**2).T]
            a, b = line_weights(*(seen[:, sources] @ moment for moment in moments))
            fitted = a * (filled[:, sources] @ moments[0]) - b * (filled[:, sources] @ moments[1])
            squares += np.sum(mass[:, targets] * (filled[:, targets] - fitted) ** 2)
            trace += np.sum(mass[:, targets] * a)
        return squares * factor, trace * factor

    return misfit


def _irregular_misfit(sample: CurveSample) -> _Misfit:
    rows, points, values = sample.long()
    first, stop = np.searchsorted(rows, rows), np.searchsorted(rows, rows, side="right")
    mass = sample.mass[rows]

    def misfit(bandwidth: float) -> tuple[float, float]:
        fitted, leverage = _fit_at(points, values, first, stop, np.arange(len(rows)) + 1, points, bandwidth)
        return float(mass @ np.square(values - fitted)), float(mass @ leverage)

    return misfit


def pooled_gcv(sample: CurveSample) -> Callable[[float], float]:
    """The score ``(RSS / N) / (1 - trace / N)**2``, summed over all curves, as a function of bandwidth."""
    total, complete = sample.mass @ sample.counts[0], sample.counts[0] == sample.values.shape[1]
    if not sample.shares_grid:
        parts = [_irregular_misfit(sample)]
    elif complete.all():
        parts = [_complete_misfit(sample)]
    else:
        parts = [_gapped_misfit(sample.take(~complete))] + (
            [_complete_misfit(sample.take(complete))] if complete.any() else []
        )

    def score(bandwidth: float) -> float:
        squares, trace = np.sum([part(bandwidth) for part in parts], axis=0)
        freedom = 1 - trace / total
        return max(squares, 0) / total / freedom**2 if freedom > 1e-6 else np.inf

    return score


def search_bandwidth(score: Callable[[float], float], grid: Array, spacing: float, variance: float) -> float:
    """Minimise a GCV score, searching up from just above the usual `spacing` to half the domain."""
    bandwidth, widest = 1.1 * spacing, (np.nanmax(grid) - np.nanmin(grid)) / 2
    best, best_score, tried = bandwidth, score(bandwidth), 0
    while tried < _PATIENCE and (bandwidth := bandwidth * _STEP) <= widest:
        value = score(bandwidth)
        # Scores that differ by round-off alone, as for straight lines, must not decide the choice.
        if value < best_score - 1e-13 * variance:
            best, best_score, tried = bandwidth, value, 0
        elif np.isfinite(value):
            tried += 1
    return best


def gcv_bandwidth(sample: CurveSample) -> float:
    steps = np.diff(sample.grid, axis=-1)
    spacing = float(np.median(steps)) if sample.shares_grid else sample.median(steps)
    return search_bandwidth(pooled_gcv(sample), sample.grid, spacing, float(np.nanvar(sample.values[:50])))
