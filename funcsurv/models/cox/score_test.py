"""The score test of a curve's principal components (Kong, Ibrahim, Lee and Zhu)."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.cox.estimator import fit_cox
from funcsurv.numerics.linalg import clustered_gram
from funcsurv.numerics.partial_likelihood import PartialLikelihood


def efficient_score(
    likelihood: PartialLikelihood, kept: Array, tested: Array, robust: bool, clusters: Array | None
) -> tuple[Array, Array]:
    """The score of the `tested` columns where only the `kept` are fitted, net of those, and its covariance."""
    both = likelihood.with_exog(np.hstack([kept, tested]))
    n_kept = kept.shape[1]
    null = fit_cox(both.restricted(np.arange(n_kept)))
    if not (null.maximum.converged or null.maximum.diverging.any()):
        raise UndefinedError("The model without the curve does not converge.")
    state = both(np.append(null.coef, np.zeros(tested.shape[1])))
    nuisance, information = np.flatnonzero(null.active), state.information
    # Each tested column less its projection on the kept ones.
    contrast = np.eye(len(information))[n_kept:]
    contrast[:, nuisance] = -information[n_kept:, nuisance] @ null.maximum.covariance
    covariance = contrast @ information @ contrast.T
    contrast[np.diag(covariance) <= 1e-10 * both.slot_weights.sum() * both.spreads[n_kept:] ** 2] = 0
    if robust:
        information = clustered_gram(state.score_residuals * both.weights[:, None], clusters)
    return contrast @ state.gradient, contrast @ information @ contrast.T
