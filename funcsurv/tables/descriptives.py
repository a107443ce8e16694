"""Weighted summaries of one variable in one group, and standardised differences between groups."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from funcsurv._typing import Array

_QUARTILES = np.array([0.25, 0.5, 0.75])
_ROUNDING = 1e-10  # a share below this is rounding error


class Moments(NamedTuple):
    """The mean and covariance of a number, or of a factor's indicators. They are NaN if the rows are too few."""

    mean: Array
    covariance: Array


def number_moments(values: Array, weights: Array) -> Moments:
    """The variance has the factor n / (n - 1), as in R's ``var`` and ``svyvar``."""
    count = len(values)
    mean = variance = np.nan
    if count > 0:
        # Measured from one of the values, a constant has exactly no variance.
        mean = values[0] + np.average(values - values[0], weights=weights)
    if count > 1:
        variance = np.average((values - mean) ** 2, weights=weights) * count / (count - 1)
    return Moments(np.array([mean]), np.array([[variance]]))


def level_moments(codes: Array, weights: Array, n_levels: int) -> Moments:
    shares = np.full(n_levels, np.nan)
    if len(codes):
        totals = np.bincount(codes, weights, n_levels)
        shares = totals / totals.sum()
    return Moments(shares, np.diag(shares) - np.outer(shares, shares))


def quartiles(values: Array, weights: Array | None) -> Array:
    """Without weights, as R's ``quantile``. With them, as ``svyquantile``: the first value that reaches each share."""
    if weights is None:
        return np.quantile(values, _QUARTILES)
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.searchsorted(reached, _QUARTILES - _ROUNDING)]


def _distance(first: Moments, second: Moments) -> float:
    """Mahalanobis' distance between the means, under the mean of the two covariances."""
    gap = first.mean - second.mean
    covariance = (first.covariance + second.covariance) / 2
    if np.isnan(covariance).any():
        return np.nan
    if len(gap) == 1 and covariance.item() == 0:
        return np.inf if gap.item() else 0.0
    solved = np.linalg.pinv(covariance, _ROUNDING, hermitian=True) @ gap
    # Groups that share no level differ in a direction in which neither varies.
    if len(gap) > 1 and not np.allclose(covariance @ solved, gap, atol=1e-6):
        return np.inf
    return float(np.sqrt(max(gap @ solved, 0)))


def standardised_difference(groups: Sequence[Moments]) -> float:
    """The largest absolute standardised difference between two of the groups; NaN if any has too few rows."""
    return float(np.max([_distance(first, second) for first, second in combinations(groups, 2)]))
