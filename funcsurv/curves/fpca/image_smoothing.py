"""Local linear smoothing of images, along each axis in turn and within their mask."""

from collections.abc import Callable
from functools import partial

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.fpca.bandwidth import search_bandwidth
from funcsurv.curves.fpca.smoothing import line_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.curves.surface import Surface

_MOST_CELLS = 2**19  # of images on which GCV is computed
_CACHED_CELLS = 2**17  # of images that are smoothed together, so that they stay in the cache
_FEWEST_POINTS = 4  # along an axis that is smoothed

Bandwidths = tuple[float | None, ...]


def _smoother(surface: Surface, axis: int, bandwidth: float) -> tuple[Callable[[Array], Array], Array]:
    """What smooths images, zero outside the mask, along one axis; and each point's weight on itself."""
    distance = (surface.axes[axis] - surface.axes[axis][:, None]) / bandwidth
    kernel = np.maximum(1 - distance**2, 0)

    def apply(matrix: Array, values: Array) -> Array:
        after = int(np.prod(surface.shape[axis + 1 :]))
        lines = values.reshape(-1, len(matrix), after)
        return (lines[:, :, 0] @ matrix.T if after == 1 else matrix @ lines).reshape(values.shape)

    if surface.mask.all():  # every line then has the same weights
        a, b = line_weights(*(np.sum(kernel * distance**power, axis=1) for power in range(3)))
        leverage = np.expand_dims(a, [other for other in range(len(surface.axes)) if other != axis])
        return partial(apply, kernel * (a[:, None] - b[:, None] * distance)), np.broadcast_to(leverage, surface.shape)

    inside = surface.mask.reshape(surface.shape).astype(float)
    moments = [apply(kernel * distance**power, inside) for power in range(3)]
    a, b = line_weights(*moments)
    a, b = inside * a, inside * b
    moment_kernel = kernel * distance

    def within_mask(images: Array) -> Array:
        levels, slopes = apply(kernel, images), apply(moment_kernel, images)
        levels *= a
        slopes *= b
        levels -= slopes
        return levels

    return within_mask, a


def _along(images: Array, surface: Surface, axis: int, bandwidth: float | None) -> tuple[Array, Array]:
    """Images, zero outside the mask, smoothed along one axis; and each point's weight on itself."""
    if bandwidth is None:
        return images, np.ones(surface.shape)
    smoother, leverage = _smoother(surface, axis, bandwidth)
    return smoother(images), leverage


def _embedded(values: Array, surface: Surface) -> Array:
    return surface.embed(values, 0.0).reshape(len(values), *surface.shape)


def smooth_images(values: Array, surface: Surface, bandwidths: Bandwidths) -> Array:
    """Smooth rows of values at the points inside the mask."""
    smoothers = [_smoother(surface, axis, width)[0] for axis, width in enumerate(bandwidths) if width is not None]
    smoothed = np.empty(values.shape)
    for rows in progress(row_blocks(len(values), len(surface.mask), _CACHED_CELLS), "Smoothing images"):
        images = _embedded(values[rows], surface)
        for smoother in smoothers:
            images = smoother(images)
        smoothed[rows] = surface.select(images.reshape(len(images), -1))
    return smoothed


def gcv_bandwidths(sample: CurveSample, surface: Surface, means: Array) -> Bandwidths:
    """Minimise the pooled GCV of the whole smoother, one axis at a time and twice over. `means` fill any gaps."""
    subset = sample.spread_subset(_MOST_CELLS)
    values = surface.select(subset.values)
    images = _embedded(subset.for_squares(np.where(np.isnan(values), means, values)), surface)
    cells = subset.total * values.shape[1]
    bandwidths: list[float | None] = [None] * len(surface.axes)

    def score(axis: int, others: Array, leverage: Array, bandwidth: float) -> float:
        smoothed, axis_leverage = _along(others, surface, axis, bandwidth)
        freedom = 1 - np.sum(leverage * axis_leverage) / surface.mask.sum()
        return float(np.square(images - smoothed).sum() / cells / freedom**2) if freedom > 1e-6 else np.inf

    smoothed_axes = [axis for axis, length in enumerate(surface.shape) if length >= _FEWEST_POINTS]
    for axis in progress([*smoothed_axes, *smoothed_axes], "Choosing bandwidths"):
        others, leverage = images, np.ones(surface.shape)
        for other, bandwidth in enumerate(bandwidths):
            others, axis_leverage = _along(others, surface, other, None if other == axis else bandwidth)
            leverage = leverage * axis_leverage
        spacing = float(np.median(np.diff(surface.axes[axis])))
        bandwidths[axis] = search_bandwidth(
            partial(score, axis, others, leverage), surface.axes[axis], spacing, float(np.nanvar(values))
        )
    return tuple(bandwidths)
