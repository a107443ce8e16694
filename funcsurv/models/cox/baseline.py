"""The baseline hazard, and the errors of cumulative hazards."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.linalg import row_variances
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import last_slot_by, sums_within
from funcsurv.sampling.rows import Sampling


@dataclass(frozen=True)
class Baseline:
    """At a linear predictor of zero, the jump at a time is its share times the exponential of its stratum's total.

    In that form it neither overflows, nor tells of the covariates more than the baseline itself does.
    """

    times: Array
    strata: Array
    shares: Array
    log_totals: Array

    @classmethod
    def of(cls, state: CoxState) -> "Baseline":
        risk = state.likelihood.risk
        totals = np.bincount(risk.slot_strata, state.hazard, risk.n_strata)
        log_totals = np.where(totals > 0, np.log(np.where(totals > 0, totals, 1)) - log_scales(state), 0)
        return cls(risk.times, risk.slot_strata, state.hazard / totals[risk.slot_strata], log_totals)

    @property
    def is_event(self) -> Array:
        return np.ones(len(self.times), dtype=bool)

    def at(self, predictor: float) -> tuple[Array, Array]:
        """Each slot's jump and cumulative hazard at a given linear predictor."""
        with np.errstate(over="ignore"):
            factor = np.exp(predictor + self.log_totals[self.strata])
        return self.shares * factor, sums_within(self.shares, self.strata)[:-1] * factor

    def cumulative(self, predictor: Array, strata: Array, times: Array) -> Array:
        """Times by rows."""
        distinct, places = np.unique(strata, return_inverse=True)
        shares = sums_within(self.shares, self.strata)[last_slot_by(self.times, self.strata, distinct, times)]
        shares = shares if len(distinct) == 1 else shares[:, places]
        return shares * np.exp(np.minimum(predictor + self.log_totals[strata], 700))


def log_scales(state: CoxState) -> Array:
    """For each stratum, the linear predictor at which the state's own hazard applies."""
    return state.likelihood.centres @ state.coef + state.shifts


@dataclass(frozen=True)
class HazardMoments:
    """By slot, and then zeros for the slot -1: what the error of a row's cumulative hazard is made of.

    The hazard's derivative in the coefficients is ``level * x - means``. At fixed coefficients it has the variance
    `own`, and the covariance `cross` with their estimate.
    """

    level: Array
    means: Array
    own: Array
    cross: Array

    def errors(self, covariance: Array, centred: Array, slots: Array) -> Array:
        """Times by rows, without forming an array of times by rows by columns."""
        level, mixed = self.level[slots], np.zeros(slots.shape)
        for column, values in zip((self.cross - self.means @ covariance).T, centred.T, strict=True):
            mixed += column[slots] * values
        fixed = self.own + row_variances(self.means, covariance) - 2 * np.sum(self.cross * self.means, axis=1)
        return np.sqrt(np.maximum(level**2 * row_variances(centred, covariance) + 2 * level * mixed + fixed[slots], 0))


def cox_moments(state: CoxState, influences: Callable[[], Array], sampling: Sampling) -> HazardMoments:
    """`influences` gives each row's on the coefficients, before its weight."""
    like, risk = state.likelihood, state.likelihood.risk
    level, means = (sums_within(each, risk.slot_strata) for each in (state.hazard, state.hazard_slopes(like.exog)))
    if not sampling.robust:
        return HazardMoments(level, means, sums_within(state.hazard_variance, risk.slot_strata), np.zeros(means.shape))
    jumps, rates = like.event_weights * state.event_influences, state.hazard_variance[:, None]
    influence = HazardInfluence(risk, jumps, state.mass[:, None], rates, sampling.variance_terms)
    dfbeta = influences() * like.weights[:, None]
    return HazardMoments(level, means, influence.variance(), influence.covariance_with(dfbeta))
