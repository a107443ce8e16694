"""Coefficients with their covariance, and what a penalty leaves: smoothing and effective degrees of freedom."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.penalties import Smoothing


@dataclass(frozen=True)
class Quadratic:
    """The criterion near the estimate, without its penalty: there its gradient is ``precision * coef``.

    `meat` is the gradient's variance if the errors are robust. Divided by `unit`, the criterion is like the log
    likelihood of independent observations. `information` is not symmetric for an estimating equation.
    """

    information: Array
    precision: Array
    meat: Array | None
    unit: float


@dataclass(frozen=True)
class Estimate:
    """Coefficients of the `active` columns.

    `covariance` is Bayesian: it allows for the penalty's bias. `frequentist` is the sampling covariance alone.
    """

    active: Array
    coef: Array
    covariance: Array
    frequentist: Array
    edf: Array
    smoothing: Smoothing
    converged: bool
    quadratic: Quadratic | None = None  # of a single penalised fit; some saved models lack it

    @classmethod
    def from_bread(
        cls,
        active: Array,
        coef: Array,
        information: Array,
        bread: Array,
        precision: Array,
        smoothing: Smoothing,
        converged: bool,
        meat: Array | None = None,
        unit: float = 1.0,
    ) -> "Estimate":
        """`bread` is the inverse of the penalised information; `meat`, for a sandwich, the score's variance.

        A sandwich is free of the weights' scale. `unit`, the weight of one observation, frees the prior's part too.
        """
        prior = (bread * precision) @ bread.T
        frequentist = bread - prior if meat is None else bread @ meat @ bread.T
        covariance = bread if meat is None else frequentist + unit * prior
        edf = np.where(precision > 0, np.clip(1 - bread.diagonal() * precision, 0, 1), 1)
        quadratic = Quadratic(information, precision, meat, unit) if precision.any() else None
        return cls(active, coef, covariance, frequentist, edf, smoothing, converged and smoothing.converged, quadratic)

    def padded(self, values: Array) -> Array:
        """A vector or a square matrix over the active columns, with zeros for the others."""
        size = len(self.active)
        if values.ndim == 1:
            whole = np.zeros(size)
            whole[self.active] = values
        else:
            whole = np.zeros((size, size))
            whole[np.ix_(self.active, self.active)] = values
        return whole

    def widened(self, columns: Array, bread: Array) -> "Estimate":
        """Add the model-based variance of columns whose residuals vanish, and with them their sandwich."""
        if not columns.any():
            return self
        extra = np.diag(np.abs(bread.diagonal()) * columns)
        return replace(self, covariance=self.covariance + extra, frequentist=self.frequentist + extra)


def mixture_weights(smoothings: list[Smoothing]) -> Array:
    """The posterior probability of each of several priors that were equally likely."""
    values = np.array([smoothing.value for smoothing in smoothings])
    weights = np.exp(values.min() - values) if len(values) > 1 else np.ones(1)
    return weights / weights.sum()


def averaged(estimates: list[Estimate]) -> Estimate:
    """The mixture of fits under several priors. Its covariance adds the spread between them."""
    if len(estimates) == 1:
        return estimates[0]
    weights = mixture_weights([estimate.smoothing for estimate in estimates])

    def mean(values: list[Array]) -> Array:
        return np.average(values, axis=0, weights=weights)

    coef = mean([estimate.coef for estimate in estimates])
    spread = np.array([estimate.coef - coef for estimate in estimates])
    return replace(
        estimates[weights.argmax()],
        coef=coef,
        covariance=mean([estimate.covariance for estimate in estimates]) + spread.T * weights @ spread,
        frequentist=mean([estimate.frequentist for estimate in estimates]),
        edf=mean([estimate.edf for estimate in estimates]),
        quadratic=None,
        converged=all(estimate.converged for estimate in estimates),
    )
