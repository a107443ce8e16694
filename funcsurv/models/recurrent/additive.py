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
from funcsurv.saving.kept_times import KeptTimes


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
        self.lengths = outcome.stop - outcome.start
        self.weights = weights
        self.event_weights = weights[risk.event_rows]
        self.exposures = weights * self.lengths
        self.slot_weights = risk.event_sum(self.event_weights)
        self.unit = float(self.event_weights.mean())
        self.count_unit = count_unit
        self.rate = rate or self.event_weights.sum() / self.exposures.sum()
        is_occupied = risk.sum((weights > 0).astype(float)) > 0
        self.widths = np.diff(risk.times, prepend=0) * is_occupied
        self.shares = np.divide(1, risk.sum(weights), out=np.zeros(risk.n_slots), where=is_occupied)
        self.set_exog(exog)

    def set_exog(self, exog: Array) -> None:
        """Centre the columns within strata, and compute H (`gram`) and h (`linear`)."""
        risk = self.risk
        self.centres = group_sums(exog, risk.strata, risk.n_strata) / np.maximum(np.bincount(risk.strata), 1)[:, None]
        self.exog = np.subtract(exog, self.centres[risk.strata], order="C")
        self.means = risk.sum(self.exog, self.weights) * self.shares[:, None]
        products = weighted_gram(self.exog, self.exposures)
        products_of_means = weighted_gram(self.means, self.widths / np.where(self.shares > 0, self.shares, 1))
        self.gram = (products - products_of_means) / self.rate
        self.linear = (self.event_weights @ self.exog[risk.event_rows] - self.slot_weights @ self.means) / self.rate
        self.spreads = np.sqrt(products.diagonal() / self.exposures.sum()) / self.rate

    def with_exog(self, exog: Array) -> "AdditiveCriterion":
        other = copy.copy(self)
        other.set_exog(exog)
        return other

    def restricted(self, columns: Array) -> "AdditiveCriterion":
        other = copy.copy(self)
        other.centres = self.centres[:, columns]
        other.exog = self.exog.take(columns, axis=1)
        other.means = self.means.take(columns, axis=1)
        other.gram = self.gram[np.ix_(columns, columns)]
        other.linear = self.linear[columns]
        other.spreads = self.spreads[columns]
        return other

    def __call__(self, coef: Array) -> "AdditiveState":
        return AdditiveState(self, coef)


class AdditiveState:
    """The criterion and its derivatives at one value of the coefficients."""

    occam = shared_variance = 0.0

    def __init__(self, likelihood: AdditiveCriterion, coef: Array) -> None:
        self.likelihood = likelihood
        self.coef = coef
        self.information = likelihood.gram
        self.gradient = likelihood.linear - likelihood.gram @ coef
        self.value = float((likelihood.linear + self.gradient) @ coef / 2)

    def information_slope(self, covariance: Array) -> Array:
        return np.zeros(len(covariance))

    @cached_property
    def _magnitudes(self) -> Array:
        """Each column's size, beside which its information is judged to be round-off or not."""
        criterion = self.likelihood
        mean_squares = (criterion.spreads * criterion.rate) ** 2 + 1e-15 * np.max(criterion.centres**2, axis=0)
        return criterion.exposures.sum() * mean_squares / criterion.rate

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
        criterion = self.likelihood
        residuals = -criterion.risk.integrate(self.jumps - self.drifts) - criterion.exog @ self.coef * criterion.lengths
        residuals[criterion.risk.event_rows] += 1
        return residuals

    @cached_property
    def score_residuals(self) -> Array:
        criterion = self.likelihood
        risk = criterion.risk
        increments = self.jumps - self.drifts
        residuals = criterion.exog * self.martingale_residuals[:, None] + risk.integrate(
            criterion.means * increments[:, None]
        )
        residuals += risk.integrate(criterion.means * criterion.widths[:, None]) * (criterion.exog @ self.coef)[:, None]
        residuals[risk.event_rows] -= criterion.means[risk.event_slots]
        return residuals / criterion.rate

    def moments(self, bread: Array, terms: list[tuple[Array, Array]]) -> HazardMoments:
        criterion = self.likelihood
        risk = criterion.risk
        loads = criterion.weights[:, None] * np.column_stack([np.ones(risk.n_rows), criterion.exog @ self.coef])
        rates = criterion.shares[:, None] * np.column_stack([self.jumps - self.drifts, criterion.widths])
        jumps = criterion.event_weights * criterion.shares[risk.event_slots]
        influence = HazardInfluence(risk, jumps, loads, rates, terms)
        level = sums_within(criterion.widths, risk.slot_strata)
        means = sums_within(criterion.means * criterion.widths[:, None], risk.slot_strata)
        dfbeta = (self.score_residuals * criterion.weights[:, None]) @ bread
        return HazardMoments(level, means, influence.variance(), influence.covariance_with(dfbeta))


@dataclass(frozen=True)
class AdditiveBaseline:
    """Over the `widths` of time that end at `times`, the rate at a predictor of zero loses `drifts`, and then jumps."""

    times: Array
    strata: Array
    jumps: Array
    drifts: Array
    widths: Array
    kept: KeptTimes | None = None  # if it was saved at some times only, which are then its slots

    @classmethod
    def of(cls, state: AdditiveState) -> "AdditiveBaseline":
        criterion = state.likelihood
        risk = criterion.risk
        drifts = state.drifts + criterion.widths * (criterion.centres @ state.coef)[risk.slot_strata]
        return cls(risk.times, risk.slot_strata, state.jumps, drifts, criterion.widths)

    def coarse(self, kept: KeptTimes) -> "AdditiveBaseline":
        """The baseline at the kept times, with each drift taken into the next jump."""
        strata = np.unique(self.strata)
        at_zero = self.cumulative(np.zeros(len(strata)), strata, kept.times)
        elapsed = self.cumulative(np.ones(len(strata)), strata, kept.times) - at_zero
        jumps = np.diff(at_zero, axis=0, prepend=0).T.ravel()
        widths = np.diff(elapsed, axis=0, prepend=0).T.ravel()
        times = np.tile(kept.times, len(strata))
        return AdditiveBaseline(times, np.repeat(strata, len(kept.times)), jumps, np.zeros(len(times)), widths, kept)

    @property
    def is_event(self) -> Array:
        if self.kept is not None:
            return np.ones(len(self.times), dtype=bool)
        return self.jumps > 0

    def cumulative(self, predictor: Array, strata: Array, times: Array) -> Array:
        """Times by rows. The rate accrues only while someone is at risk."""
        if self.kept is not None:
            self.kept.check(times)
        rates = np.empty((len(times), len(predictor)))
        for stratum in np.unique(strata):
            slots = self.strata == stratum
            rows = strata == stratum
            knots = self.times[slots]
            jumps = np.append(0, np.cumsum(self.jumps[slots]))[np.searchsorted(knots, reach(times), side="right")]
            drift = np.interp(times, knots, np.cumsum(self.drifts[slots]))
            elapsed = np.interp(times, knots, np.cumsum(self.widths[slots]))
            rates[:, rows] = (jumps - drift)[:, None] + elapsed[:, None] * predictor[rows]
        if self.kept is not None:
            rates[times <= self.kept.origin] = 0 * predictor  # NaN for a row that lacks a value
        return rates
