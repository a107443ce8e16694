"""The scores of sparse curves given their points and some scalars, and the errors in those scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.regression import ScoreRegression, standardisation, whitened
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.numerics.linalg import times

_MOST_UNCERTAIN = 6  # leading components whose estimated prior adds to the errors; later ones add next to nothing


def _evidence(model: FactorModel, sample: CurveSample) -> Iterator[tuple[slice, Array, Array]]:
    """Block by block, each curve's information on its standardised scores, and their log likelihood's slope at 0."""
    size = model.loadings.shape[1]
    for rows in row_blocks(len(sample), size * max(sample.values.shape[1], size)):
        gram, right, _ = model.normal_equations(sample.take(rows))
        yield rows, gram / model.noise_variance, right / model.noise_variance


def _all_evidence(model: FactorModel, sample: CurveSample) -> tuple[Array, Array]:
    _, grams, rights = zip(*_evidence(model, sample), strict=True)
    return np.concatenate(grams), np.concatenate(rights)


@dataclass(frozen=True)
class ScoreErrors:
    """How far each curve's expected scores can be trusted.

    Attributes
    ----------
    covariances : ndarray
        Of each curve's true scores about their expectation.
    shifts : ndarray, shape (n_curves, n_scores, n_errors)
        What each of some independent errors in the estimated prior, of one standard deviation, adds to the scores.
    """

    covariances: Array
    shifts: Array


@dataclass(frozen=True)
class ScorePrior:
    """Standardised scores are normal, with the mean ``intercepts + scalars @ slopes`` and this `covariance`.

    `columns` says which of a design's covariates are the scalars.
    """

    columns: Array
    intercepts: Array
    slopes: Array
    covariance: Array

    @classmethod
    def of(cls, fpca: Decomposition, sample: CurveSample, scalars: Array, columns: Array) -> "ScorePrior":
        """Fit the prior by EM to curves that each have a row of `scalars`."""
        gram, right = _all_evidence(fpca.model, sample)
        fitted = ScoreRegression.of(np.arange(len(columns)), scalars, sample.mass, gram, right)
        padded = np.pad(fitted.slopes, ((0, 0), (0, right.shape[1] - fitted.slopes.shape[1])))
        slopes = fitted.whitening @ padded[1:]
        return cls(columns, padded[0] - fitted.centres @ slopes, slopes, fitted.covariance)

    def scores(self, fpca: Decomposition, sample: CurveSample, scalars: Array) -> Array:
        """The expectation of every score, with NaN where the curve or a scalar is missing."""
        precision = np.linalg.inv(self.covariance)
        pulls = (self.intercepts + scalars @ self.slopes) @ precision
        factors = np.full(pulls.shape, np.nan)
        present = np.flatnonzero(~sample.is_missing & np.isfinite(pulls).all(axis=1))
        if len(present):
            for block, gram, right in _evidence(fpca.model, sample.take(present)):
                rows = present[block]
                factors[rows] = np.linalg.solve(precision + gram, (right + pulls[rows])[..., None])[..., 0]
        return factors * np.sqrt(fpca.spectrum)

    def errors(self, fpca: Decomposition, sample: CurveSample, scalars: Array) -> ScoreErrors:
        """The errors in the scores of the curves to which the prior was fitted."""
        gram, right = _all_evidence(fpca.model, sample)
        posterior = np.linalg.inv(np.linalg.inv(self.covariance) + gram)
        carry = np.eye(right.shape[1]) - posterior @ gram  # the scores' derivative in their prior mean
        information = gram @ carry  # of each curve, on that mean
        residuals = right - times(gram, self.intercepts + scalars @ self.slopes)
        gradients = times(carry.swapaxes(1, 2), residuals)
        of_mean = _mean_shifts(scalars, sample.mass, carry, information)
        of_variances = _variance_shifts(sample, posterior, carry, information, gradients)
        sd = np.sqrt(fpca.spectrum)
        return ScoreErrors(posterior * np.outer(sd, sd), np.dstack([of_mean, of_variances]) * sd[:, None])


def _independent(derivatives: Array, information: Array) -> Array:
    """Derivatives in some parameters, as the effects of their independent errors under standard normal priors."""
    root = np.linalg.cholesky(information + np.eye(len(information)))
    return derivatives @ np.linalg.inv(root).T


def _mean_shifts(scalars: Array, mass: Array, carry: Array, information: Array) -> Array:
    """The effects of the errors in the prior's intercepts and slopes."""
    design = whitened(scalars, *standardisation(scalars, mass))
    n_curves, n_scores, _ = carry.shape
    size = min(n_scores, _MOST_UNCERTAIN)
    derivatives = np.einsum("ia,ijk->ijak", design, carry[:, :, :size]).reshape(n_curves, n_scores, -1)
    by_slope = np.einsum("ia,ijk->ijak", design, information[:, :size, :size])
    total = np.tensordot(design * mass[:, None], by_slope, (0, 0))
    return _independent(derivatives, total.reshape(derivatives.shape[2], -1))


def _variance_shifts(
    sample: CurveSample, posterior: Array, carry: Array, information: Array, gradients: Array
) -> Array:
    """The effects of the errors in the prior's covariance and in the logarithm of the noise's variance."""
    mass = sample.mass
    n_scores = carry.shape[1]
    size = min(n_scores, _MOST_UNCERTAIN)
    first, second = np.triu_indices(size)
    changes = np.zeros((len(first), size, size))  # in the covariance, one for each of its free entries
    changes[np.arange(len(first)), first, second] = 1
    changes[np.arange(len(first)), second, first] = 1
    of_covariance = carry[:, :, :size] @ np.einsum("pjk,ik->ijp", changes, gradients[:, :size])
    of_noise = -times(posterior, gradients)

    # Fisher's information for two parameters of a normal vector's variance V is tr(V^-1 dV V^-1 dV) / 2.
    leading = information[:, :size, :size]
    products = np.tensordot(leading * mass[:, None, None], leading, (0, 0))
    between_entries = np.einsum("pbc,abcd,qda->pq", changes, products, changes, optimize=True)
    through_noise = np.tensordot(mass, carry.swapaxes(1, 2) @ information, 1)[:size, :size]
    with_noise = np.tensordot(changes, through_noise, 2)
    noise_alone = mass @ (sample.counts[0] - n_scores + np.einsum("ijk,ikj->i", carry, carry))
    total = np.block([[between_entries, with_noise[:, None]], [with_noise, noise_alone]]) / 2
    return _independent(np.dstack([of_covariance, of_noise]), total)
