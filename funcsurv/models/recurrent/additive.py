"""The partial least-squares criterion of the additive rate model, in the form of a partial likelihood."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.formula.response import Outcome
from funcsurv.models.cox.baseline import HazardMoments
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.linalg import ALIAS_TOLERANCE, group_sums, independent_columns, weighted_gram
from funcsurv.numerics.risksets import RiskSets, reach, sums_within


class AdditiveCriterion:
    """``(h'b - b'Hb / 2) / rate``. Dividing by the crude `rate` makes H about the variance of h, as for a likelihood.

    A slot is the stretch of time up to any row's start or stop, over which those at risk do not change.
    """

    def __init__(
        self,
        outcome: Outcome,
        strata: Array | None,
        exog: Array,
        weights: Array,
        count_unit: float,
        rate: float | None = None,
    ) -> None:
        assert outcome.start is not None
        self.risk = risk = RiskSets(outcome.start, outcome.stop, outcome.event, strata, every_time=True)
        self.lengths, self.weights = outcome.stop - outcome.start, weights
        self.event_weights, self.exposures = weights[risk.event_rows], weights * self.lengths
        self.slot_weights = risk.event_sum(self.event_weights)
        self.unit, self.count_unit = float(self.event_weights.mean()), count_unit
        self.rate = rate or self.event_weights.sum() / self.exposures.sum()
        is_occupied = risk.sum(1.0 * (weights > 0)) > 0
        self.widths = np.diff(risk.times, prepend=0) * is_occupied
        self.shares = np.divide(1, risk.sum(weights), out=np.zeros(risk.n_slots), where=is_occupied)
        self.set_exog(exog)

    def set_exog(self, exog: Array) -> None:
        risk = self.risk
        self.centres = group_sums(exog, risk.strata, risk.n_strata) / np.maximum(np.bincount(risk.strata), 1)[:, None]
        self.exog = np.subtract(exog, self.centres[risk.strata], order="C")
        self.means = risk.sum(self.exog, self.weights) * self.shares[:, None]
        own = weighted_gram(self.exog, self.exposures)
        self.gram = (
            own - weighted_gram(self.means, self.widths / np.where(self.shares > 0, self.shares, 1))
        ) / self.rate
        self.linear = (self.event_weights @ self.exog[risk.event_rows] - self.slot_weights @ self.means) / self.rate
        self.spreads = np.sqrt(own.diagonal() / self.exposures.sum()) / self.rate

    def with_exog(self, exog: Array) -> "AdditiveCriterion":
        other = copy.copy(self)
        other.set_exog(exog)
        return other

    def restricted(self, columns: Array) -> "AdditiveCriterion":
        other = copy.copy(self)
        other.centres, other.exog, other.means = (
            self.centres[:, columns],
            self.exog.take(columns, axis=1),
            self.means.take(columns, axis=1),
        )
        other.gram, other.linear, other.spreads = (
            self.gram[np.ix_(columns, columns)],
            self.linear[columns],
            self.spreads[columns],
        )
        return other

    def __call__(self, coef: Array) -> "AdditiveState":
        return AdditiveState(self, coef)


class AdditiveState:
    occam = shared_variance = 0.0

    def __init__(self, likelihood: AdditiveCriterion, coef: Array) -> None:
        self.likelihood, self.coef, self.information = likelihood, coef, likelihood.gram
        self.gradient = likelihood.linear - likelihood.gram @ coef
        self.value = float((likelihood.linear + self.gradient) @ coef / 2)

    def information_slope(self, covariance: Array) -> Array:
        return np.zeros(len(covariance))

    @cached_property
    def _magnitudes(self) -> Array:
        like = self.likelihood
        return (
            like.exposures.sum()
            * ((like.spreads * like.rate) ** 2 + 1e-15 * np.max(like.centres**2, axis=0))
            / like.rate
        )

    @property
    def varies(self) -> Array:
        return self.information.diagonal() > ALIAS_TOLERANCE * self._magnitudes

    def estimable(self, columns: Array) -> Array:
        return independent_columns(self.information[np.ix_(columns, columns)], self._magnitudes[columns])

    @cached_property
    def jumps(self) -> Array:
        return self.likelihood.slot_weights * self.likelihood.shares

    @cached_property
    def drifts(self) -> Array:
        """What the baseline loses over each slot, at the centres of the columns."""
        return self.likelihood.means @ self.coef * self.likelihood.widths

    @cached_property
    def martingale_residuals(self) -> Array:
        like = self.likelihood
        residuals = -like.risk.integrate(self.jumps - self.drifts) - like.exog @ self.coef * like.lengths
        residuals[like.risk.event_rows] += 1
        return residuals

    @cached_property
    def score_residuals(self) -> Array:
        like, risk = self.likelihood, self.likelihood.risk
        residuals = like.exog * self.martingale_residuals[:, None] + risk.integrate(
            like.means * (self.jumps - self.drifts)[:, None]
        )
        residuals += risk.integrate(like.means * like.widths[:, None]) * (like.exog @ self.coef)[:, None]
        residuals[risk.event_rows] -= like.means[risk.event_slots]
        return residuals / like.rate

    def moments(self, bread: Array, terms: list[tuple[Array, Array]]) -> HazardMoments:
        like, risk = self.likelihood, self.likelihood.risk
        loads = like.weights[:, None] * np.column_stack([np.ones(risk.n_rows), like.exog @ self.coef])
        rates = like.shares[:, None] * np.column_stack([self.jumps - self.drifts, like.widths])
        jumps = like.event_weights * like.shares[risk.event_slots]
        influence = HazardInfluence(risk, jumps, loads, rates, terms)
        level, means = (
            sums_within(each, risk.slot_strata) for each in (like.widths, like.means * like.widths[:, None])
        )
        dfbeta = (self.score_residuals * like.weights[:, None]) @ bread
        return HazardMoments(level, means, influence.variance(), influence.covariance_with(dfbeta))


@dataclass(frozen=True)
class AdditiveBaseline:
    """Over the `widths` of time that end at `times`, the rate at a predictor of zero loses `drifts`, and then jumps."""

    times: Array
    strata: Array
    jumps: Array
    drifts: Array
    widths: Array

    @classmethod
    def of(cls, state: AdditiveState) -> "AdditiveBaseline":
        like, risk = state.likelihood, state.likelihood.risk
        drifts = state.drifts + like.widths * (like.centres @ state.coef)[risk.slot_strata]
        return cls(risk.times, risk.slot_strata, state.jumps, drifts, like.widths)

    @property
    def is_event(self) -> Array:
        return self.jumps > 0

    def cumulative(self, predictor: Array, strata: Array, times: Array) -> Array:
        """Times by rows. The rate accrues only while someone is at risk."""
        rates = np.empty((len(times), len(predictor)))
        for stratum in np.unique(strata):
            own, rows = self.strata == stratum, strata == stratum
            knots = self.times[own]
            jumps = np.append(0, np.cumsum(self.jumps[own]))[np.searchsorted(knots, reach(times), side="right")]
            drift, elapsed = (np.interp(times, knots, np.cumsum(each[own])) for each in (self.drifts, self.widths))
            rates[:, rows] = (jumps - drift)[:, None] + elapsed[:, None] * predictor[rows]
        return rates
