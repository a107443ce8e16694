"""Local linear smoothing of images, along each axis in turn and within their mask."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.fpca.bandwidth import search_bandwidth
from funcsurv.curves.fpca.smoothing import line_weights, smoother_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.curves.surface import Surface

_MOST_CELLS = 2**19  # of images on which GCV is computed
_CACHED_CELLS = 2**17  # of images that are smoothed together, so that they stay in the cache
_FEWEST_POINTS = 4  # along an axis that is smoothed

Bandwidths = tuple[float | None, ...]


def _padded(values: Array) -> Array:
    """Rows of values at the points inside the mask, and a last zero that stands for every point outside."""
    return np.pad(values, ((0, 0), (0, 1)))


class _Lines:
    """The lines along one axis that meet the mask. Laid out, an image is a matrix with a column for each."""

    def __init__(self, surface: Surface, axis: int) -> None:
        n_inside = np.count_nonzero(surface.mask)
        numbers = np.where(surface.mask, np.cumsum(surface.mask) - 1, n_inside)
        lines = np.moveaxis(numbers.reshape(surface.shape), axis, 0).reshape(surface.shape[axis], -1)
        is_inside = lines < n_inside
        is_met = is_inside.any(axis=1)
        self.points = surface.axes[axis][is_met]
        self.sources = lines[np.ix_(is_met, is_inside.any(axis=0))]
        self.places = np.zeros(n_inside + 1, dtype=int)
        self.places[self.sources.ravel()] = np.arange(self.sources.size)

        # Lines that cross the mask alike have the same weights.
        is_inside = self.sources < n_inside
        keys = np.ascontiguousarray(is_inside.T).view(f"V{len(is_inside)}").ravel()
        _, examples, self.pattern_of = np.unique(keys, return_index=True, return_inverse=True)
        self.patterns = is_inside[:, examples].astype(float)

    def laid_out(self, padded: Array) -> Array:
        return padded.take(self.sources, axis=1, mode="clip")

    def collected(self, laid_out: Array) -> Array:
        """Invert `laid_out`."""
        padded = laid_out.reshape(len(laid_out), -1).take(self.places, axis=1, mode="clip")
        padded[:, -1] = 0
        return padded

    def smoother(self, bandwidth: float) -> tuple[Callable[[Array], Array], Array]:
        """What smooths images that are laid out, and each point's weight on itself. Both give zero outside the mask."""
        distance = (self.points - self.points[:, None]) / bandwidth
        kernel = np.maximum(1 - distance**2, 0)
        moment_kernel = kernel * distance
        a, b = line_weights(*(matrix @ self.patterns for matrix in (kernel, moment_kernel, moment_kernel * distance)))
        if self.patterns.all():
            return partial(np.matmul, a * kernel - b * moment_kernel), np.broadcast_to(a, self.sources.shape)
        a = (a * self.patterns).take(self.pattern_of, axis=1)
        b = (b * self.patterns).take(self.pattern_of, axis=1)

        def within_mask(images: Array) -> Array:
            levels, slopes = kernel @ images, moment_kernel @ images
            levels *= a
            slopes *= b
            levels -= slopes
            return levels

        return within_mask, a


def _axis_smoother(surface: Surface, axis: int, bandwidth: float) -> Callable[[Array], Array]:
    """What smooths rows of values along one axis. Under a mask it takes and gives `_padded` rows."""
    if not surface.mask.all():
        lines = _Lines(surface, axis)
        smoother, _ = lines.smoother(bandwidth)
        return lambda padded: lines.collected(smoother(lines.laid_out(padded)))

    # Whole images are smoothed as they lie, which takes half the time.
    distance = (surface.axes[axis] - surface.axes[axis][:, None]) / bandwidth
    weights = smoother_weights(distance, np.maximum(1 - distance**2, 0))
    after = math.prod(surface.shape[axis + 1 :])

    def of_whole(values: Array) -> Array:
        stacked = values.reshape(-1, len(weights), after)
        return (stacked[:, :, 0] @ weights.T if after == 1 else weights @ stacked).reshape(values.shape)

    return of_whole


def smooth_images(values: Array, surface: Surface, bandwidths: Bandwidths) -> Array:
    """Smooth rows of values at the points inside the mask."""
    smoothers = [_axis_smoother(surface, axis, width) for axis, width in enumerate(bandwidths) if width is not None]
    smoothed = np.empty(values.shape)
    for rows in progress(row_blocks(len(values), len(surface.mask), _CACHED_CELLS), "Smoothing images"):
        images = values[rows] if surface.mask.all() else _padded(values[rows])
        for smoother in smoothers:
            images = smoother(images)
        smoothed[rows] = images[:, : values.shape[1]]
    return smoothed


def _gcv_along(
    images: Array, cells: float, lines: _Lines, others: list[tuple[_Lines, float]]
) -> Callable[[float], float]:
    """The GCV score of padded images, as a function of the bandwidth along `lines`, given those along the `others`."""
    n_inside = images.shape[1] - 1
    partly_smoothed = images
    leverage = _padded(np.ones((1, n_inside)))
    for other, bandwidth in others:
        smoother, other_leverage = other.smoother(bandwidth)
        partly_smoothed = other.collected(smoother(other.laid_out(partly_smoothed)))
        leverage *= other.collected(other_leverage[None])
    images, partly_smoothed, leverage = map(lines.laid_out, (images, partly_smoothed, leverage))

    def score(bandwidth: float) -> float:
        smoother, axis_leverage = lines.smoother(bandwidth)
        freedom = 1 - np.einsum("ij,ij->", leverage[0], axis_leverage) / n_inside
        if freedom <= 1e-6:
            return np.inf
        squares = 0.0
        for rows in row_blocks(len(images), leverage.size, _CACHED_CELLS):
            residuals = smoother(partly_smoothed[rows])
            residuals -= images[rows]
            squares += np.vdot(residuals, residuals)
        return float(squares / cells / freedom**2)

    return score


def gcv_bandwidths(sample: CurveSample, surface: Surface, means: Array) -> Bandwidths:
    """Minimise the pooled GCV of the whole smoother, one axis at a time and twice over. `means` fill any gaps."""
    subset = sample.spread_subset(_MOST_CELLS)
    values = surface.select(subset.values)
    images = _padded(subset.for_squares(np.where(np.isnan(values), means, values)))
    cells = subset.total * values.shape[1]
    variance = float(np.nanvar(values))
    lines = {axis: _Lines(surface, axis) for axis, length in enumerate(surface.shape) if length >= _FEWEST_POINTS}
    bandwidths: dict[int, float] = {}
    searched_given: dict[int, list[tuple[_Lines, float]]] = {}  # for each axis, the other bandwidths at its last search
    for axis in progress([*lines, *lines], "Choosing bandwidths"):
        others = [(lines[other], bandwidth) for other, bandwidth in bandwidths.items() if other != axis]
        if searched_given.get(axis) == others:
            continue
        searched_given[axis] = others
        spacing = float(np.median(np.diff(surface.axes[axis])))
        score = _gcv_along(images, cells, lines[axis], others)
        bandwidths[axis] = search_bandwidth(score, surface.axes[axis], spacing, variance)
    return tuple(bandwidths.get(axis) for axis in range(len(surface.axes)))
