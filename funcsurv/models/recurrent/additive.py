"""The partial least-squares criterion of the additive rate model, in the form of a partial likelihood."""

import copy
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.formula.response import Outcome
from funcsurv.numerics.linalg import ALIAS_TOLERANCE, group_sums, independent_columns, weighted_gram
from funcsurv.numerics.risksets import RiskSets


class AdditiveCriterion:
    """``(h'b - b'Hb / 2) / rate``. Dividing by the crude `rate` makes H about the variance of h, as for a likelihood.

    A slot is the stretch of time up to any row's start or stop, over which those at risk do not change.
    """

    _shared: tuple[str, ...] = ("risk", "centres", "widths")

    unit = count_unit = 1.0

    def __init__(self, outcome: Outcome, strata: Array | None, exog: Array, rate: float | None = None) -> None:
        assert outcome.start is not None
        self.risk = risk = RiskSets(outcome.start, outcome.stop, outcome.event, strata, every_time=True)
        self.lengths, self.weights = outcome.stop - outcome.start, np.ones(risk.n_rows)
        self.rate = rate or outcome.event.sum() / self.lengths.sum()
        counts = risk.sum(self.weights)
        self.widths = np.diff(risk.times, prepend=0) * (counts > 0)
        self.shares = np.divide(1, counts, out=np.zeros(len(counts)), where=counts > 0)
        self._set_exog(exog)

    def _set_exog(self, exog: Array) -> None:
        risk = self.risk
        self.centres = group_sums(exog, risk.strata, risk.n_strata) / np.maximum(np.bincount(risk.strata), 1)[:, None]
        self.exog = np.subtract(exog, self.centres[risk.strata], order="C")
        self.means = risk.sum(self.exog) * self.shares[:, None]
        own = weighted_gram(self.exog, self.lengths)
        self.gram = (
            own - weighted_gram(self.means, self.widths / np.where(self.shares > 0, self.shares, 1))
        ) / self.rate
        self.linear = (self.exog[risk.event_rows].sum(axis=0) - risk.event_counts @ self.means) / self.rate
        self.spreads = np.sqrt(own.diagonal() / self.lengths.sum()) / self.rate

    def with_exog(self, exog: Array) -> "AdditiveCriterion":
        other = copy.copy(self)
        other._set_exog(exog)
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
    _shared: tuple[str, ...] = ("likelihood", "coef", "jumps", "drifts")

    def __init__(self, likelihood: AdditiveCriterion, coef: Array) -> None:
        self.likelihood, self.coef, self.information = likelihood, coef, likelihood.gram
        self.gradient = likelihood.linear - likelihood.gram @ coef
        self.value = float((likelihood.linear + self.gradient) @ coef / 2)

    @cached_property
    def _magnitudes(self) -> Array:
        like = self.likelihood
        return (
            like.lengths.sum() * ((like.spreads * like.rate) ** 2 + 1e-15 * np.max(like.centres**2, axis=0)) / like.rate
        )

    @property
    def varies(self) -> Array:
        return self.information.diagonal() > ALIAS_TOLERANCE * self._magnitudes

    def estimable(self, columns: Array) -> Array:
        return independent_columns(self.information[np.ix_(columns, columns)], self._magnitudes[columns])

    @cached_property
    def jumps(self) -> Array:
        return self.likelihood.risk.event_counts * self.likelihood.shares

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

    def cumulative_rates(self, stratum: int, predictor: Array, times: Array) -> Array:
        """Times by rows. The rate accrues only while someone is at risk."""
        like = self.likelihood
        own = like.risk.slot_strata == stratum
        knots = like.risk.times[own]
        jumps = np.append(0, np.cumsum(self.jumps[own]))[np.searchsorted(knots, times, side="right")]
        drift, elapsed = (np.interp(times, knots, np.cumsum(each[own])) for each in (self.drifts, like.widths))
        return (jumps - drift)[:, None] + elapsed[:, None] * (predictor - like.centres[stratum] @ self.coef)
