"""The baseline hazard, and the errors of cumulative hazards."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.linalg import row_variances
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import last_slot_by, sums_within
from funcsurv.numerics.split_likelihood import SplitState
from funcsurv.sampling.rows import Sampling
from funcsurv.saving.kept_times import KeptTimes


@dataclass(frozen=True)
class Baseline:
    """The baseline hazard by slot, which is an event time within a stratum.

    At a linear predictor of zero, a slot's jump is ``shares[slot] * exp(log_totals[stratum])``. In that form it
    neither overflows, nor tells of the covariates more than the baseline itself does. If it is `kept` at
    some times only, those are its slots. If the fit took changing effects as constant within short periods,
    `period_times` has for each slot the time at which it took them.
    """

    times: Array
    strata: Array
    shares: Array
    log_totals: Array
    kept: KeptTimes | None = None
    period_times: Array | None = None

    @classmethod
    def of(cls, state: CoxState) -> "Baseline":
        risk = state.likelihood.risk
        totals = np.bincount(risk.slot_strata, state.hazard, risk.n_strata)
        has_events = totals > 0
        log_totals = np.log(np.where(has_events, totals, 1)) - log_scales(state)
        shares = state.hazard / totals[risk.slot_strata]
        period_times = state.likelihood.splitting.slot_period_times if isinstance(state, SplitState) else None
        return cls(risk.times, risk.slot_strata, shares, np.where(has_events, log_totals, 0), None, period_times)

    @property
    def effect_times(self) -> Array:
        """For each slot, the time at which effects that change over follow-up are taken."""
        return self.times if self.period_times is None else self.period_times

    def coarse(self, kept: KeptTimes) -> "Baseline":
        """The baseline with its jumps summed between the kept times."""
        strata = np.arange(len(self.log_totals))
        slots = last_slot_by(self.times, self.strata, strata, kept.times)
        reached = sums_within(self.shares, self.strata)[slots]
        totals = np.where(reached[-1] > 0, reached[-1], 1)
        shares = np.diff(reached, axis=0, prepend=0) / totals
        log_totals = np.where(reached[-1] > 0, self.log_totals + np.log(totals), 0)
        times = np.tile(kept.times, len(strata))
        return Baseline(times, np.repeat(strata, len(kept.times)), shares.T.ravel(), log_totals, kept)

    @property
    def is_event(self) -> Array:
        return np.ones(len(self.times), dtype=bool)

    def at(self, predictor: float) -> tuple[Array, Array]:
        """Each slot's jump and cumulative hazard at a given linear predictor."""
        with np.errstate(over="ignore"):
            factor = np.exp(predictor + self.log_totals[self.strata])
        return self.shares * factor, sums_within(self.shares, self.strata)[:-1] * factor

    def cumulative(self, predictor: Array, strata: Array, times: Array) -> Array:
        """The cumulative hazards, times by rows, of rows with these linear predictors and strata."""
        if self.kept is not None:
            self.kept.check(times)
        distinct, places = np.unique(strata, return_inverse=True)
        slots = last_slot_by(self.times, self.strata, distinct, times)
        shares = sums_within(self.shares, self.strata)[slots]
        risks = np.exp(np.minimum(predictor + self.log_totals[strata], 700))
        if len(distinct) == 1:  # a single stratum's column broadcasts
            return shares * risks
        hazards = shares[:, places]
        hazards *= risks
        return hazards


def log_scales(state: CoxState) -> Array:
    """For each stratum, the linear predictor at which the state's own hazard applies."""
    return state.likelihood.centres @ state.coef + state.shifts


@dataclass(frozen=True)
class HazardMoments:
    """What the error of a row's cumulative hazard is made of: by slot, and then zeros for the slot -1.

    The hazard's derivative in the coefficients is ``level * x - means``. At fixed coefficients it has the variance
    `variance`, and the covariance `cross` with their estimate.
    """

    level: Array
    means: Array
    variance: Array
    cross: Array

    def errors(self, covariance: Array, centred: Array, slots: Array) -> Array:
        """Standard errors, times by rows, without forming an array of times by rows by columns."""
        # With d = level x - means, the variance is: variance + 2 cross'd + d' covariance d. Expand it in x.
        level = self.level[slots]
        linear = np.zeros(slots.shape)
        for column, values in zip((self.cross - self.means @ covariance).T, centred.T, strict=True):
            linear += column[slots] * values
        constant = self.variance + row_variances(self.means, covariance) - 2 * np.sum(self.cross * self.means, axis=1)
        total = level**2 * row_variances(centred, covariance) + 2 * level * linear + constant[slots]
        return np.sqrt(np.maximum(total, 0))


def cox_moments(state: CoxState, influences: Callable[[], Array], sampling: Sampling) -> HazardMoments:
    """The moments of a Cox model's hazard.

    `influences` gives each row's influence on the coefficients, before its weight. Only a sandwich calls it.
    """
    likelihood = state.likelihood
    risk = likelihood.risk
    level = sums_within(state.hazard, risk.slot_strata)
    means = sums_within(state.hazard_slopes(likelihood.exog), risk.slot_strata)
    if not sampling.robust:
        return HazardMoments(level, means, sums_within(state.hazard_variance, risk.slot_strata), np.zeros(means.shape))
    jumps = likelihood.event_weights * state.event_influences
    rates = state.hazard_variance[:, None]
    influence = HazardInfluence(risk, jumps, state.mass[:, None], rates, sampling.variance_terms)
    dfbeta = influences() * likelihood.weights[:, None]
    return HazardMoments(level, means, influence.variance(), influence.covariance_with(dfbeta))
