"""FPCA of curves with a few points each: pool them to smooth the mean and the covariance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from funcsurv._progress import progress
from funcsurv._tuning import NARROW_MEAN_GAIN
from funcsurv._typing import Array
from funcsurv.curves.fpca.dense import Components
from funcsurv.curves.fpca.eigen import fix_signs, leading_eigenvectors
from funcsurv.curves.fpca.likelihood import Rotated, likeliest_noise, restretched
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.quadrature import count_at_or_below, interpolate, trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_FOLDS = 5
_ENOUGH = 10  # different curves that each window must reach
_MOST_COMPONENTS = 20
_MOST_HELD_OUT, _MOST_REFITTED = 2000, 10_000  # curves whose likelihood is computed; all of them are smoothed
_SMALLEST_EIGENVALUE = 1e-6  # of the first
_BANDWIDTHS = np.geomspace(1, 0.01, 17)  # candidates, as shares of the domain
_PATIENCE = 4  # candidates tried beyond the best one
_NO_PATTERN = "The curves share no pattern of variation, so they have no components. Remove the term."


def _kernel_moments(grid: Array, bandwidth: float | Array) -> list[Array]:
    # A Gaussian kernel leaves no window empty. This one has the Epanechnikov kernel's variance.
    distance = (grid - grid[:, None]) * np.sqrt(5) / np.reshape(bandwidth, (-1, 1))
    kernel = np.exp(-np.minimum(distance**2 / 2, 300))
    return [kernel, kernel * distance, kernel * distance**2]


def _local_intercepts(design: list[list[Array]], response: list[Array]) -> Array:
    """Solve each point's normal equations. A slight ridge on the slopes steadies thin windows."""
    total = design[0][0]
    equations = []
    for coefficients, right_side in zip(design, response, strict=True):
        equations.append([entry / total for entry in (*coefficients, right_side)])
    # Eliminating the slopes on whole arrays is much faster than solving a small system for each point.
    while len(equations) > 1:
        pivot = equations.pop()
        diagonal = pivot.pop(-2) + 1e-4
        for equation in equations:
            gain = equation.pop(-2) / diagonal
            equation[:] = [entry - gain * other for entry, other in zip(equation, pivot, strict=True)]
    coefficient, right_side = equations[0]
    return right_side / coefficient


def smooth_mean(grid: Array, counts: Array, sums: Array, bandwidth: float | Array) -> Array:
    """Local linear fit to binned observations."""
    k0, k1, k2 = _kernel_moments(grid, bandwidth)
    return _local_intercepts([[k0 @ counts, k1 @ counts], [k1 @ counts, k2 @ counts]], [k0 @ sums, k1 @ sums])


def smooth_surface(grid: Array, counts: Array, sums: Array, bandwidth: float | Array) -> Array:
    """Local plane fit to binned, symmetric products."""
    k0, k1, k2 = _kernel_moments(grid, bandwidth)
    s00, s10, s20, s11 = k0 @ counts @ k0.T, k1 @ counts @ k0.T, k2 @ counts @ k0.T, k1 @ counts @ k1.T
    t00, t10 = k0 @ sums @ k0.T, k1 @ sums @ k0.T
    return _local_intercepts([[s00, s10, s10.T], [s10, s20, s11], [s10.T, s11, s20.T]], [t00, t10, t10.T])


def _distinct(sample: CurveSample) -> CurveSample:
    """Each different curve once, with its repeats, in an order that neither the rows' order nor units affect.

    Folds are dealt in this order. Equal curves thus share one; otherwise each would predict its copy.
    """
    points = np.where(sample.observed, sample.grid, np.inf)
    keys = np.nan_to_num(np.hstack([points, sample.values]), nan=np.inf, posinf=np.inf)
    order = np.lexsort(keys.T[::-1])
    first = np.flatnonzero(np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)))
    return sample.take(order[first]).repeated(np.add.reduceat(sample.mass[order], first))


def _thinned(sample: CurveSample, most: int, start: int = 0, step: int = 1) -> CurveSample:
    """Every `step`-th curve from `start`, or fewer, so that all the starts together have about `most`."""
    return sample.take(np.arange(start, len(sample), step * math.ceil(len(sample) / most)))


def _reach(sample: CurveSample, grid: Array, needed: int, enough: int = _ENOUGH) -> Array:
    """For each grid point, the distance within which `enough` curves have `needed` points each.

    Where a few long curves go on alone, or between clustered visits, cross-validation cannot test the fit.
    """
    sample = _thinned(sample.take(sample.counts[0] >= needed), _MOST_REFITTED)
    rows, points, _ = sample.long()
    bounds = np.searchsorted(rows, np.arange(len(sample) + 1))[:, None]
    after = bounds[:-1] + count_at_or_below(rows, points, len(sample), grid)
    nearest = np.full(after.shape, np.inf)
    for shift in range(needed + 1):
        first = np.clip(after - shift, bounds[:-1], bounds[1:] - needed)
        nearest = np.minimum(nearest, np.maximum(grid - points[first], points[first + needed - 1] - grid))
    rank = min(enough, (len(sample) + 1) // 2) - 1
    return np.partition(nearest, rank, axis=0)[rank]


def _first_least(errors: list[float]) -> int:
    """Where the least error is. Round-off must not decide between equal fits."""
    return int(np.argmax(np.array(errors) <= min(errors) + 1e-9 * abs(min(errors))))


def _best_bandwidth(
    error: Callable[[Array], float], grid: Array, least: Array, worthwhile: float | None = None
) -> tuple[float, Array]:
    """The widest bandwidth at which the error has a minimum, and its value at each grid point, at least `least`.

    With `worthwhile`, a narrower minimum is taken instead if it lowers the error by that much.
    """
    candidates = np.unique(np.maximum(_BANDWIDTHS * np.ptp(grid), max(least.min(), np.diff(grid).min())))[::-1]
    errors: list[float] = []
    for bandwidth in progress(iter(candidates), "Choosing the bandwidth"):
        errors.append(error(np.maximum(bandwidth, least)))
        if len(errors) > np.argmin(errors) + _PATIENCE and errors[-1] > min(errors) + 0.05 * abs(min(errors)):
            break
    best = _first_least(errors)
    if worthwhile is not None:
        errors += [error(np.maximum(bandwidth, least)) for bandwidth in candidates[len(errors) :]]
        if min(errors) < errors[best] - worthwhile:
            best = _first_least(errors)
    return float(candidates[best]), np.maximum(candidates[best], least)


def _loadings(grid: Array, covariance: Array) -> Array:
    """The leading eigenfunctions, each times the root of its eigenvalue. With none, a column of zeros."""
    root = np.sqrt(trapezoid_weights(grid))
    values, vectors = leading_eigenvectors(covariance * np.outer(root, root), lambda _: _MOST_COMPONENTS)
    if not len(values):
        return np.zeros((len(grid), 1))
    values = values[values > _SMALLEST_EIGENVALUE * values[0]][:_MOST_COMPONENTS]
    return vectors[:, : len(values)] / root[:, None] * np.sqrt(values)


class _Pool:
    """The observations of all curves, summed by fold and grid point."""

    def __init__(self, sample: CurveSample, grid: Array) -> None:
        self.sample, self.grid = sample, grid
        self.rows, self.points, self.values = sample.long()
        self.bins = np.searchsorted((grid[1:] + grid[:-1]) / 2, self.points + 1e-9 * np.ptp(grid))
        self.mass = sample.mass[self.rows]
        self.fold = self.rows % _FOLDS

    def sums(self, values: Array) -> Array:
        size = len(self.grid)
        return np.bincount(self.fold * size + self.bins, self.mass * values, _FOLDS * size).reshape(_FOLDS, size)

    def products(self, values: Array) -> Array:
        """Each fold's sums of products of a curve's different observations. Squares would hold the noise."""
        pairs = []
        scaled = values * np.sqrt(self.mass)
        shape = (len(self.sample), len(self.grid))
        for fold, squares in enumerate(self.sums(values**2)):
            in_fold = self.fold == fold
            curves = sparse.csr_array((scaled[in_fold], (self.rows[in_fold], self.bins[in_fold])), shape=shape)
            pairs.append((curves.T @ curves).toarray() - np.diag(squares))
        return np.array(pairs)

    def _training(self, counts: Array, sums: Array) -> dict[int, tuple[Array, Array]]:
        """What the other folds hold, for each fold that has curves and leaves some."""
        others = {fold: np.arange(_FOLDS) != fold for fold in range(min(_FOLDS, len(self.sample)))}
        parts = {fold: (counts[rest].sum(axis=0), sums[rest].sum(axis=0)) for fold, rest in others.items()}
        return {fold: part for fold, part in parts.items() if part[0].any()}

    def mean(self, bandwidth: float | Array | None) -> Array:
        """The smooth mean, by default with the bandwidth that best predicts left-out curves.

        GCV would take a curve's correlated points for independent ones, and smooth too little.
        """
        grid, level = self.grid, np.average(self.values, weights=self.mass)
        counts, sums = self.sums(np.ones(len(self.rows))), self.sums(self.values - level)
        training = self._training(counts, sums)

        def error(widths: Array) -> float:
            fits = {fold: smooth_mean(grid, *part, widths) for fold, part in training.items()}
            return sum(np.sum(counts[fold] * fit**2 - 2 * sums[fold] * fit) for fold, fit in fits.items())

        if bandwidth is None:
            # Gaps are bridged, but a window as wide as the covariance's would carry an early trend down a thin tail.
            least = np.maximum(2 * _reach(self.sample, grid, 1, 1), _reach(self.sample, grid, 1) / 2)
            # After a fast early change the error has two minima, and the narrow one is far better.
            total_squares = self.mass @ (self.values - level) ** 2
            bandwidth = _best_bandwidth(error, grid, least, NARROW_MEAN_GAIN * total_squares)[1]
        return level + smooth_mean(grid, counts.sum(axis=0), sums.sum(axis=0), bandwidth)

    def model(self, mean: Array, bandwidth: float | None) -> tuple[FactorModel, float]:
        """The factor model of the smoothed covariance, and its bandwidth.

        By default that is the one that best predicts each point of a left-out curve from its others.
        The error of the products themselves would not do: the many pairs of a few long curves decide it.
        """
        grid, sample = self.grid, self.sample
        residuals = self.values - interpolate(grid, mean, self.points)
        variance = float(np.average(residuals**2, weights=self.mass))
        counts, sums = self.products(np.ones(len(residuals))), self.products(residuals)
        training = self._training(counts, sums)
        held_out = {fold: _thinned(sample, _MOST_HELD_OUT, fold, _FOLDS) for fold in training}

        def smoothed(counts: Array, sums: Array, widths: float | Array) -> FactorModel:
            return FactorModel(grid, mean, _loadings(grid, smooth_surface(grid, counts, sums, widths)), np.nan)

        def error(widths: Array) -> float:
            parts = [Rotated.of(smoothed(*part, widths), held_out[fold]) for fold, part in training.items()]
            noise = likeliest_noise(parts, variance)
            return sum(part.held_out_squares(noise) for part in parts)

        if not variance > 0:
            raise DataError(_NO_PATTERN)
        widths: float | Array
        if bandwidth is None:
            least = np.maximum(2 * _reach(sample, grid, 1), _reach(sample, grid, 2))
            bandwidth, widths = _best_bandwidth(error, grid, least)
        else:
            widths = bandwidth
        model = smoothed(counts.sum(axis=0), sums.sum(axis=0), widths)
        some = _thinned(sample, _MOST_REFITTED)
        if not model.loadings.any():
            raise DataError(_NO_PATTERN)
        model = replace(model, noise_variance=likeliest_noise([Rotated.of(model, some)], variance))
        return restretched(model, some, variance), bandwidth


def decompose_sparse(sample: CurveSample, grid: Array, bandwidth: float | None) -> tuple[Components, float]:
    """Return the components and the covariance's bandwidth. A given bandwidth serves the mean too, and never widens."""
    if sample.mass @ (sample.counts[0] > 1) < 2:
        raise DataError("A covariance needs curves with two or more points. Use the values as a scalar term.")
    pool = _Pool(_distinct(sample), grid)
    if len(pool.sample) < 2 or np.ptp(pool.values) == 0:
        raise DataError(_NO_PATTERN)
    model, bandwidth = pool.model(pool.mean(bandwidth), bandwidth)
    root = np.sqrt(trapezoid_weights(grid))[:, None]
    vectors, lengths, _ = np.linalg.svd(model.loadings * root, full_matrices=False)
    lengths = lengths[lengths**2 > _SMALLEST_EIGENVALUE * lengths[0] ** 2]
    functions = fix_signs(vectors[:, : len(lengths)] / root)
    return Components(lengths**2, functions, replace(model, loadings=functions * lengths)), bandwidth
