"""The mean, the covariances between and within subjects, and the noise, by the method of moments."""

from dataclasses import dataclass

import numpy as np

from funcsurv._messages import listed
from funcsurv._typing import Array
from funcsurv.curves.multilevel.subjects import Batch, Grouping
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_REMEDY = "Cut the curves to a better observed range with series.curves.window(lo, hi), or use a coarser grid."


@dataclass(frozen=True)
class Moments:
    """Nothing is smoothed, and the diagonal of `within` includes the `noise`, which is NaN where it is unknown."""

    mean: Array
    between: Array
    within: Array
    noise: Array


def _point_means(sample: CurveSample) -> Array:
    counts = sample.counts[1]
    if not counts.all():
        raise DataError(f"No curve is observed at {listed(f'{s:g}' for s in sample.grid[counts == 0])}. {_REMEDY}")
    return np.sum([np.nansum(block.values, axis=0) for _, block in sample.blocks()], axis=0) / counts


def _departures(residuals: Array, grid: Array) -> Array:
    """From the line through each point's two neighbours, scaled so that white noise keeps its variance."""
    left = (grid[2:] - grid[1:-1]) / (grid[2:] - grid[:-2])
    departures = residuals[:, 1:-1] - left * residuals[:, :-2] - (1 - left) * residuals[:, 2:]
    return departures / np.sqrt(1 + left**2 + (1 - left) ** 2)


def _squares_within(values: Array, batch: Batch) -> Array:
    """Each column's sum of squares about the subjects' means, and its degrees of freedom."""
    seen = ~np.isnan(values)
    values = np.where(seen, values, 0)
    counts = batch.sums(seen.astype(float))
    squares = np.einsum("ij,ij->j", values, values) - (batch.sums(values) ** 2 / np.maximum(counts, 1)).sum(axis=0)
    return np.array([squares, np.maximum(counts - 1, 0).sum(axis=0)])


def _check_coverage(grid: Array, freedom: Array, between_factor: Array) -> None:
    thin = (np.diag(freedom) < 0.25) | (between_factor < 1e-12)
    if thin.any():
        raise DataError(
            f"The levels cannot be told apart at {listed(f'{s:g}' for s in grid[thin])}: each point must be observed "
            f"in two subjects, and twice in one. {_REMEDY}"
        )
    apart = np.argwhere(freedom < 0.125)
    if len(apart):
        raise DataError(
            f"No curve of a subject with repeats has both {grid[apart[0, 0]]:g} and {grid[apart[0, 1]]:g}, so their "
            f"covariance is unknown. {_REMEDY}"
        )


def moments(sample: CurveSample, grouping: Grouping) -> Moments:
    """The one-way analysis of covariance, with each pair of points counted where it is observed.

    A curve's deviation at s from its subject's mean of n values there, times its residual at t, has expectation
    ``(1 - 1 / n) within(s, t)`` whatever the gaps. The sum of those factors is the pair's degrees of freedom.
    """
    grid = sample.grid
    mean = _point_means(sample)
    counts = sample.counts[1]
    products, shared, pairs, freedom = (np.zeros((len(grid), len(grid))) for _ in range(4))
    squared_sizes = np.zeros(len(grid))
    rough = np.zeros((2, len(grid) - 2))  # the departures' sums of squares, and their degrees of freedom
    for batch in grouping.batches(sample):
        residuals = batch.curves.values - mean
        seen = batch.curves.observed
        rough += _squares_within(_departures(residuals, grid), batch)
        residuals[~seen] = 0
        sums, sizes = batch.sums(residuals), batch.sums(seen.astype(float))
        means = sums / np.maximum(sizes, 1)
        products += residuals.T @ residuals
        shared += means.T @ sums
        squared_sizes += np.square(sizes).sum(axis=0)
        # A complete curve counts alike for every second point, which spares it the matrix products.
        factors = batch.spread(1 - 1 / np.maximum(sizes, 1))
        complete = seen.all(axis=1)
        pairs += complete.sum()
        freedom += factors[complete].sum(axis=0)[:, None]
        if not complete.all():
            partial = seen[~complete].astype(float)
            pairs += partial.T @ partial
            freedom += (factors[~complete] * partial).T @ partial
            shared -= (batch.spread(means)[~complete] * (1 - partial)).T @ residuals[~complete]  # gaps do not deviate
    freedom = (freedom + freedom.T) / 2
    # Centring on the estimated mean leaves these parts of each level's variance in the residuals.
    between_factor = 1 - squared_sizes / counts.astype(float) ** 2
    within_factor = 1 - 1 / counts
    _check_coverage(grid, freedom, between_factor)
    within = (products - (shared + shared.T) / 2) / freedom
    between = products / pairs - within * np.sqrt(np.outer(within_factor, within_factor))
    between /= np.sqrt(np.outer(between_factor, between_factor))
    noise = np.divide(np.maximum(rough[0], 0), rough[1], out=np.full(len(grid) - 2, np.nan), where=rough[1] > 0)
    return Moments(mean, between, within, np.pad(noise, 1, constant_values=np.nan))
