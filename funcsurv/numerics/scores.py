"""The score of some columns, net of others that were fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._typing import Array


@dataclass(frozen=True)
class NullFit:
    """A criterion over all columns, where only the first ones were fitted and the last `n_tested` are zero.

    Attributes
    ----------
    coef : ndarray
        Where the `gradient` and the `information` are taken.
    fitted, precision, bread : ndarray
        The columns that were fitted, their penalty, and their inverse penalised information.
    residuals : ndarray
        Each row's, before its weight. The gradient is about their weighted product with the columns.
    contributions : callable
        Gives each row's part in the gradient, before its weight.
    variance : callable
        Gives the gradient's variance under the model; with True, one corrected for a search of many directions.
    shared : ndarray or float
        The variance that random effects add to a sandwich of the contributions.
    """

    coef: Array
    gradient: Array
    information: Array
    fitted: Array
    bread: Array
    precision: Array
    n_tested: int
    residuals: Array
    contributions: Callable[[], Array]
    variance: Callable[[bool], Array]
    shared: Array | float = 0.0

    @property
    def tested(self) -> Array:
        return np.arange(len(self.gradient) - self.n_tested, len(self.gradient))

    @cached_property
    def contrast(self) -> Array:
        """Each tested column less its projection on the fitted ones."""
        contrast = np.eye(len(self.gradient))[self.tested]
        contrast[:, self.fitted] = -self.information[np.ix_(self.tested, self.fitted)] @ self.bread
        return contrast

    def efficient_score(self, variance: Array, prior_unit: float = 1.0) -> tuple[Array, Array]:
        """The tested columns' score and its covariance, given the `variance` of the whole gradient."""
        prior = np.zeros(len(self.gradient))
        prior[self.fitted] = self.precision * prior_unit
        middle = variance + np.diag(prior)
        tested = self.tested
        contrast = self.contrast.copy()
        net_variances = np.einsum("ij,ij->i", contrast @ middle, contrast)
        is_aliased = (net_variances <= 1e-10 * middle.diagonal()[tested]) | (self.information.diagonal()[tested] == 0)
        contrast[is_aliased] = 0
        return self.gradient[tested] * contrast.any(axis=1), contrast @ middle @ contrast.T
