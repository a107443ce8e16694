"""FPCA of curves with a few points each: pool them to smooth the mean and the covariance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.curves.dense import Components
from funcsurv.curves.eigen import fix_signs, leading_eigenvectors
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.quadrature import interpolate, trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import DataError

_FOLDS = 5
_ENOUGH = 20  # observations, or pairs of them, that each window must reach
_MOST_COMPONENTS = 20
_SMALLEST_EIGENVALUE = 1e-6  # of the first
_BANDWIDTHS = np.geomspace(0.04, 1, 15)  # candidates, as shares of the domain

_Smoother = Callable[[Array, Array, Array, float], Array]  # grid, counts, sums, bandwidth -> fit


def _kernel_moments(grid: Array, bandwidth: float) -> list[Array]:
    # A Gaussian kernel leaves no window empty. This one has the Epanechnikov kernel's variance.
    distance = (grid - grid[:, None]) * np.sqrt(5) / bandwidth
    kernel = np.exp(-np.minimum(distance**2 / 2, 300))
    return [kernel, kernel * distance, kernel * distance**2]


def _local_intercepts(design: list[list[Array]], response: list[Array]) -> Array:
    """Solve each point's normal equations. A slight ridge on the slopes steadies thin windows."""
    total = design[0][0]
    left = np.moveaxis(np.array(design) / total, (0, 1), (-2, -1))
    left = left + np.diag([0] + [1e-4] * (len(response) - 1))
    return np.linalg.solve(left, np.moveaxis(np.array(response) / total, 0, -1)[..., None])[..., 0, 0]


def smooth_mean(grid: Array, counts: Array, sums: Array, bandwidth: float) -> Array:
    """Local linear fit to binned observations."""
    k0, k1, k2 = _kernel_moments(grid, bandwidth)
    return _local_intercepts([[k0 @ counts, k1 @ counts], [k1 @ counts, k2 @ counts]], [k0 @ sums, k1 @ sums])


def smooth_surface(grid: Array, counts: Array, sums: Array, bandwidth: float) -> Array:
    """Local plane fit to binned, symmetric products."""
    k0, k1, k2 = _kernel_moments(grid, bandwidth)
    s00, s10, s20, s11 = k0 @ counts @ k0.T, k1 @ counts @ k0.T, k2 @ counts @ k0.T, k1 @ counts @ k1.T
    t00, t10 = k0 @ sums @ k0.T, k1 @ sums @ k0.T
    return _local_intercepts([[s00, s10, s10.T], [s10, s20, s11], [s10.T, s11, s20.T]], [t00, t10, t10.T])


def _cross_validated(smoother: _Smoother, grid: Array, counts: Array, sums: Array) -> float:
    """The bandwidth that best predicts left-out curves; the first axis of the bins is the fold.

    GCV would take a curve's correlated points for independent ones, and smooth too little.
    """
    rest = list(zip(counts.sum(axis=0) - counts, sums.sum(axis=0) - sums, strict=True))

    def error(bandwidth: float) -> float:
        fits = {fold: smoother(grid, *others, bandwidth) for fold, others in enumerate(rest) if others[0].any()}
        return sum(np.sum(counts[fold] * fit**2 - 2 * sums[fold] * fit) for fold, fit in fits.items())

    candidates = np.maximum(_BANDWIDTHS * np.ptp(grid), 2 * _reach(grid, counts.sum(axis=0)))
    return float(min(np.unique(candidates), key=error))


def _reach(grid: Array, counts: Array) -> float:
    """How far a grid point, or a point on the surface's diagonal, may be from enough data.

    When visits cluster, nothing near such a point tests the fit there, so cross-validation cannot.
    """
    bins = np.nonzero(counts)
    distances = np.max([np.abs(grid[axis] - grid[:, None]) for axis in bins], axis=0)
    order = np.argsort(distances, axis=1)
    needed = np.argmax(np.cumsum(counts[bins][order], axis=1) >= min(_ENOUGH, counts.sum()), axis=1)
    return float(np.take_along_axis(distances, order, axis=1)[np.arange(len(grid)), needed].max())


def _folds(sample: CurveSample) -> Array:
    """Deal the curves into folds by their content, so that neither row order nor units matter.

    Equal curves share a fold, or each would predict its copy.
    """
    points = np.where(sample.observed, sample.grid, np.inf)
    keys = np.nan_to_num(np.hstack([points, sample.values]), nan=np.inf, posinf=np.inf)
    order = np.lexsort(keys.T[::-1])
    is_new = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    return np.append(0, np.cumsum(is_new))[np.argsort(order)] % _FOLDS


def _noise_variance(model: FactorModel, sample: CurveSample, variance: float) -> float:
    """Maximise the Gaussian likelihood over the noise variance, with the smooth part fixed.

    The usual difference of two smoothed diagonals is often negative, which ruins the scores.
    """
    size, mass = model.loadings.shape[1], sample.mass
    n_points = mass @ sample.counts[0]
    parts = []
    for rows in row_blocks(len(sample), size * max(sample.values.shape[1], size)):
        gram, right, squares = model.normal_equations(sample.take(rows))
        values, vectors = np.linalg.eigh(gram)
        parts.append((np.maximum(values, 0), np.einsum("ijk,ij->ik", vectors, right) ** 2, squares))
    values, projections, squares = map(np.concatenate, zip(*parts, strict=True))

    def deviance(noise: float) -> float:
        quadratic = (mass @ squares - np.sum(mass @ (projections / (values + noise)))) / noise
        return n_points * np.log(noise) + np.sum(mass @ np.log1p(values / noise)) + quadratic

    return float(min(variance * np.geomspace(1e-4, 1, 186), key=deviance))


def decompose_sparse(
    sample: CurveSample, grid: Array, bandwidths: tuple[float, float] | None
) -> tuple[Components, tuple[float, float]]:
    """Return the components, and the bandwidths of the mean and of the covariance."""
    rows, points, values = sample.long()
    mass = sample.mass[rows]
    size, level = len(grid), np.average(values, weights=mass)
    bins = np.searchsorted((grid[1:] + grid[:-1]) / 2, points + 1e-9 * np.ptp(grid))
    fold = _folds(sample)[rows]
    if sample.mass @ (sample.counts[0] > 1) < 2:
        raise DataError("A covariance needs curves with two or more points. Use the values as a scalar term.")

    def binned(weights: Array) -> Array:
        return np.bincount(fold * size + bins, mass * weights, _FOLDS * size).reshape(_FOLDS, size)

    def binned_pairs(weights: Array) -> Array:
        """Products over pairs of a curve's different observations: the diagonal holds the noise."""
        pairs = []
        for each, squares in enumerate(binned(weights**2)):
            own = fold == each
            curves = sparse.csr_array(
                ((weights * np.sqrt(mass))[own], (rows[own], bins[own])), shape=(len(sample), size)
            )
            pairs.append((curves.T @ curves).toarray() - np.diag(squares))
        return np.array(pairs)

    def fit(smoother: _Smoother, counts: Array, sums: Array, which: int) -> tuple[Array, float]:
        width = bandwidths[which] if bandwidths else _cross_validated(smoother, grid, counts, sums)
        return smoother(grid, counts.sum(axis=0), sums.sum(axis=0), width), width

    ones = np.ones(len(rows))
    mean, mean_width = fit(smooth_mean, binned(ones), binned(values - level), 0)
    mean += level
    residuals = values - interpolate(grid, mean, points)
    covariance, surface_width = fit(smooth_surface, binned_pairs(ones), binned_pairs(residuals), 1)
    root = np.sqrt(trapezoid_weights(grid))
    eigenvalues, vectors = leading_eigenvectors(covariance * np.outer(root, root), lambda _: _MOST_COMPONENTS)
    if not len(eigenvalues) or np.ptp(values) == 0:
        raise DataError("The curves share no pattern of variation, so they have no components. Remove the term.")
    eigenvalues = eigenvalues[eigenvalues > _SMALLEST_EIGENVALUE * eigenvalues[0]][:_MOST_COMPONENTS]
    functions = fix_signs(vectors[:, : len(eigenvalues)] / root[:, None])
    model = FactorModel(grid, mean, functions * np.sqrt(eigenvalues), np.nan)
    model = replace(model, noise_variance=_noise_variance(model, sample, np.average(residuals**2, weights=mass)))
    return Components(eigenvalues, functions, model), (mean_width, surface_width)
