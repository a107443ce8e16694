"""The score of some columns, net of others that were fitted."""

import numpy as np

from funcsurv._typing import Array


def efficient_score(
    gradient: Array,
    information: Array,
    fitted: Array,
    bread: Array,
    precision: Array,
    n_tested: int,
    meat: Array | None = None,
) -> tuple[Array, Array]:
    """The score of the last `n_tested` columns and its covariance.

    `gradient` and `information` are of all columns, at the null fit. `fitted` indexes that fit's columns,
    `precision` is their penalty and `bread` their inverse penalised information. With `meat`, the variance of
    the gradient, the covariance is robust.
    """
    tested = np.arange(len(gradient) - n_tested, len(gradient))
    # Each tested column less its projection on the fitted ones.
    contrast = np.eye(len(gradient))[tested]
    contrast[:, fitted] = -information[np.ix_(tested, fitted)] @ bread
    prior = np.zeros(len(gradient))
    prior[fitted] = precision
    middle = (information if meat is None else meat) + np.diag(prior)
    own = np.einsum("ij,ij->i", contrast @ middle, contrast)
    contrast[(own <= 1e-10 * middle.diagonal()[tested]) | (information.diagonal()[tested] == 0)] = 0
    return gradient[tested] * contrast.any(axis=1), contrast @ middle @ contrast.T
