"""The window scan: a sign and a family-wise p-value for each window of cells. docs/methods.md derives it.

Nothing here knows where the cells lie. A window is any set of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from funcsurv._tuning import (
    SCAN_CAUTION,
    SCAN_CAUTION_WITH_FEW_DIRECTIONS,
    SCAN_DRAWS,
    SCAN_FEW_DIRECTIONS,
    SCAN_REFERENCE_SIGNAL,
    SCAN_SIGNALS,
)
from funcsurv._typing import Array

_ROUND_OFF = 1e-14  # of an eigenvalue, relative to the largest
_NO_INFORMATION = 1e-10  # likewise


@dataclass(frozen=True)
class CellScore:
    """What the data say of a function's values on the cells: `score` is about ``information @ values``, plus noise.

    Attributes
    ----------
    variances : tuple of ndarray
        Estimates of the score's variance, of which each window takes the largest. With none it is the information.
    df : float
        The degrees of freedom of Student's t for a window's statistic.
    """

    information: Array
    score: Array
    variances: tuple[Array, ...] = ()
    df: float = np.inf

    @property
    def design_effect(self) -> float:
        """The mean ratio of the first of `variances` to the information, over the directions that have any."""
        if not self.variances:
            return 1.0
        values, vectors = np.linalg.eigh(self.information)
        is_seen = values > _NO_INFORMATION * values[-1]
        along = np.sum(vectors * (self.variances[0] @ vectors), axis=0)
        return float(np.mean(along[is_seen] / values[is_seen]))

    def deflated(self) -> "CellScore":
        """On the scale on which the information is about the score's variance."""
        effect = self.design_effect
        variances = tuple(variance / effect**2 for variance in self.variances)
        return CellScore(self.information / effect, self.score / effect, variances, self.df)


class WindowTests(NamedTuple):
    """Each window's signed statistic, and the chance under no effect that any window's is as large."""

    statistics: Array
    pvalues: Array


def _spectrum(information: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(information)
    return values.clip(_ROUND_OFF * values[-1]), vectors


def cautious_ridge(cells: CellScore) -> float:
    """The precision of a white prior on the cells: a fraction of that which maximises the marginal likelihood."""
    values, vectors = _spectrum(cells.information)
    priors = SCAN_SIGNALS[:, None] / values.sum()
    explained = (cells.score @ vectors) ** 2 * priors / (1 + priors * values)
    criterion = np.sum(explained - np.log1p(priors * values), axis=1)
    fitted = 1 / float(priors[criterion.argmax(), 0])
    signals = SCAN_REFERENCE_SIGNAL * values / values.sum()
    if np.sum(signals / (1 + signals)) < SCAN_FEW_DIRECTIONS:
        return fitted / SCAN_CAUTION_WITH_FEW_DIRECTIONS
    return fitted / SCAN_CAUTION


def best_kernels(covariance: Array, windows: Array) -> Array:
    """For each window, the weights of least variance that are zero outside it, never negative, and of sum one."""
    from scipy.optimize import nnls

    scaled = covariance / covariance.trace() + _ROUND_OFF * np.eye(len(covariance))
    kernels = np.zeros(windows.shape)
    for kernel, window in zip(kernels, windows, strict=True):
        inside = np.flatnonzero(window)
        root = lapack.dpotrf(scaled[inside][:, inside], clean=1)[0]
        target = lapack.dtrtrs(root, np.ones(len(inside)), trans=1)[0]
        weights = lapack.dtrtrs(root, target)[0]
        if weights.min() < 0:
            weights = nnls(root, target, maxiter=5000)[0]
        kernel[inside] = weights / weights.sum()
    return kernels


def _family_pvalues(statistics: Array, loadings: Array) -> Array:
    """The chance that the largest statistic is as large, if they are standard normal draws times `loadings`."""
    from scipy.special import ndtr

    draws = np.random.default_rng(0).standard_normal((SCAN_DRAWS, len(loadings))) @ loadings
    largest = np.sort(np.abs(draws, out=draws).max(axis=1))
    hits = SCAN_DRAWS - np.searchsorted(largest, np.abs(statistics))
    simulated = (1 + hits) / (1 + SCAN_DRAWS)
    # Beyond the reach of the draws, Bonferroni's bound takes over.
    bound = 2 * len(statistics) * ndtr(-np.abs(statistics) / np.linalg.norm(loadings, axis=0).max())
    return np.where(hits == 0, np.minimum(simulated, bound), simulated)


def _as_normal(statistics: Array, df: float) -> Array:
    """The normal deviates that have the tail areas of these Student's t."""
    from scipy.special import ndtri, stdtr

    if np.isinf(df):
        return statistics
    return -np.sign(statistics) * ndtri(stdtr(df, -np.abs(statistics)).clip(1e-300))


def scan_windows(cells: CellScore, windows: Array) -> WindowTests:
    """Test each row of `windows`, which marks some cells, for a weighted mean of the function that is not zero."""
    cells = cells.deflated()
    values, vectors = _spectrum(cells.information)
    posterior = vectors / (values + cautious_ridge(cells)) @ vectors.T
    kernels = best_kernels(posterior, windows)
    directions = posterior @ kernels.T
    directions /= np.sqrt(np.sum(kernels.T * directions, axis=0))
    # The symmetric root does not depend on the eigenvectors' signs, so every machine makes the same draws.
    loadings = vectors * np.sqrt(values) @ vectors.T @ directions
    # These are below one. The rest of the posterior standard deviation is the allowance for bias.
    model_errors = np.linalg.norm(loadings, axis=0)
    errors = model_errors
    if cells.variances:
        variances = [np.sum(directions * (variance @ directions), axis=0) for variance in cells.variances]
        errors = np.sqrt(np.max(variances, axis=0).clip(_ROUND_OFF))
    statistics = model_errors * _as_normal(cells.score @ directions / errors, cells.df)
    return WindowTests(statistics, _family_pvalues(statistics, loadings))


def shortest_findings(tests: WindowTests, windows: Array, sizes: Array, alpha: float) -> Array:
    """The positions of the smallest windows that reject, such that those of one sign do not overlap."""
    order = np.lexsort((-np.abs(tests.statistics), sizes))
    is_taken = np.zeros((2, windows.shape[1]), dtype=bool)  # by negative findings, and by positive ones
    found = []
    for index in order[tests.pvalues[order] <= alpha]:
        side = int(tests.statistics[index] > 0)
        if not is_taken[side, windows[index]].any():
            is_taken[side] |= windows[index]
            found.append(index)
    return np.array(found, dtype=int)
