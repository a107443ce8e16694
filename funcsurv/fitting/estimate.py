"""Coefficients with their covariance, and what a penalty leaves: smoothing and effective degrees of freedom."""

from dataclasses import dataclass, replace
from typing import Any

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
        whole = np.zeros((len(self.active),) * values.ndim)
        whole[np.ix_(*[self.active] * values.ndim)] = values
        return whole

    def widened(self, columns: Array, bread: Array) -> "Estimate":
        """Add the model-based variance of columns whose residuals vanish, and with them their sandwich."""
        if not columns.any():
            return self
        extra = np.diag(np.abs(bread.diagonal()) * columns)
        return replace(self, covariance=self.covariance + extra, frequentist=self.frequentist + extra)


def mixture_weights(smoothings: list[Smoothing]) -> Array:
    """The posterior probability of each of several priors that were equally likely."""
    values = np.array([each.value for each in smoothings])
    weights = np.exp(values.min() - values) if len(values) > 1 else np.ones(1)
    return weights / weights.sum()


def averaged(estimates: list[Estimate]) -> Estimate:
    """The mixture of fits under several priors. Its covariance adds the spread between them."""
    if len(estimates) == 1:
        return estimates[0]
    weights, names = (
        mixture_weights([each.smoothing for each in estimates]),
        ("coef", "covariance", "frequentist", "edf"),
    )
    means: dict[str, Any] = {
        name: np.average([getattr(each, name) for each in estimates], 0, weights) for name in names
    }
    spread = np.array([each.coef - means["coef"] for each in estimates])
    means["covariance"] += spread.T * weights @ spread
    return replace(
        estimates[weights.argmax()], **means, quadratic=None, converged=all(each.converged for each in estimates)
    )
