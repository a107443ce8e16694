"""FPCA of curves with many points each: smooth every curve, then decompose by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.eigen import count_for_share, principal_functions
from funcsurv.curves.imputation import FactorModel, join_the_dots
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.smoothing import smooth, smooth_onto
from funcsurv.exceptions import DataError

_MOST_FACTORS = 20  # components that predict the gaps
_MOST_REFILLS = 15
_REFILL_TOLERANCE = 1e-3  # root mean square change of the filled values, in standard deviations


@dataclass(frozen=True)
class Components:
    """A fitted decomposition: `eigenvalues` is the whole spectrum, `functions` the leading part."""

    eigenvalues: Array
    functions: Array
    model: FactorModel
    scores: Array | None = None  # of the fitted curves, where the decomposition gave them in passing


def is_on(sample: CurveSample, grid: Array) -> bool:
    return sample.grid.shape == grid.shape and np.allclose(sample.grid, grid, rtol=0, atol=1e-9 * np.ptp(grid))


def _smoothed_from_own_points(sample: CurveSample, grid: Array, bandwidth: float) -> CurveSample:
    values = smooth_onto(sample, grid, bandwidth)
    unreached = np.isnan(values).all(axis=1)
    values[unreached] = join_the_dots(sample.take(unreached), grid)[0] if unreached.any() else 0
    return CurveSample(values, grid)


def filled_curves(sample: CurveSample, grid: Array, fill: Callable[[CurveSample], Array]) -> Array:
    if not is_on(sample, grid):
        return fill(sample)
    gapped = np.isnan(sample.values).any(axis=1)
    if not gapped.any():
        return sample.values
    values = sample.values.astype(float)
    values[gapped] = fill(sample.take(gapped))
    return values


def prepared_curves(sample: CurveSample, model: FactorModel, bandwidth: float | None, irregular: bool) -> Array:
    """Curves as the decomposition sees them: on the model's grid, without gaps, and smoothed."""
    if irregular and bandwidth is not None:
        sample, bandwidth = _smoothed_from_own_points(sample, model.grid, bandwidth), None
    values = filled_curves(sample, model.grid, model.complete)
    return values if bandwidth is None else smooth(values, model.grid, bandwidth)


def decompose_dense(
    sample: CurveSample, grid: Array, bandwidth: float | None, irregular: bool, wanted: Callable[[Array], int]
) -> Components:
    """Decompose, refilling any gaps from the decomposition until they settle."""
    if irregular and bandwidth is not None:
        sample, bandwidth = _smoothed_from_own_points(sample, grid, bandwidth), None
    values = filled_curves(sample, grid, lambda gapped: join_the_dots(gapped, grid)[0])
    n_gaps = np.isnan(sample.values).sum() if is_on(sample, grid) else values.size
    components = _decompose(values, grid, bandwidth, wanted)
    for _ in range(_MOST_REFILLS if n_gaps else 0):
        previous, values = values, filled_curves(sample, grid, components.model.complete)
        components = _decompose(values, grid, bandwidth, wanted)
        variance = components.eigenvalues.sum() / np.ptp(grid)
        if np.square(values - previous).sum() / n_gaps < _REFILL_TOLERANCE**2 * variance:
            break
    # Filled curves are scored as new ones would be, from the final model.
    return replace(components, scores=None) if n_gaps else components


def _decompose(values: Array, grid: Array, bandwidth: float | None, wanted: Callable[[Array], int]) -> Components:
    weights = trapezoid_weights(grid)
    smoothed = values if bandwidth is None else smooth(values, grid, bandwidth)
    mean = smoothed.mean(axis=0, dtype=float)
    centred = smoothed - mean
    if np.einsum("ij,ij->", centred, centred) <= 1e-26 * len(values) * (mean @ mean):
        raise DataError("The curves are all the same, so they have no components. Remove the term.")
    eigenvalues, functions = principal_functions(centred, weights, lambda each: max(wanted(each), _MOST_FACTORS))
    size = min(_MOST_FACTORS, count_for_share(eigenvalues, 0.9999), max(min(values.shape) // 2, 1))
    leading, scores = functions[:, :size], centred @ (functions * weights[:, None])
    # Whatever the leading components leave of the raw curves counts as noise.
    raw = centred if bandwidth is None else np.subtract(values, mean, out=centred)
    total = np.einsum("ij,ij->j", raw, raw) @ weights / len(values)
    explained = np.square(raw @ (leading * weights[:, None])).sum() / len(values)
    noise = max(total - explained, 1e-6 * total) / np.ptp(grid)
    return Components(
        eigenvalues, functions, FactorModel(grid, mean, leading * np.sqrt(eigenvalues[:size]), noise), scores
    )
