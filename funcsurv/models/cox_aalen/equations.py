"""The estimating equations of the Cox-Aalen model. docs/methods.md gives the formulas and their symbols."""

import copy
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import ALIAS_TOLERANCE, independent_columns, inverse_factors, weighted_gram
from funcsurv.numerics.risksets import RiskSets


@dataclass(frozen=True)
class Pieces:
    """Follow-up, cut where the weights change. `rows` are the pieces' data rows, and `precision` is ``1 / h``."""

    risk: RiskSets
    rows: Array
    precision: Array


def risk_set_grams(risk: RiskSets, additive: Array, mass: Array, exact: bool = False) -> Array:
    """The weighted cross products of the additive columns in each risk set: slots by columns by columns."""
    return np.stack([risk.sum(additive, mass * column, exact) for column in additive.T], axis=1)


def full_rank_slots(risk: RiskSets, additive: Array) -> Array:
    """Mark the slots whose risk set spans the additive columns. No weight or coefficient changes that."""
    grams = risk_set_grams(risk, additive, np.ones(risk.n_rows))
    sizes = np.einsum("kii->k", grams)
    _, pivots = inverse_factors(grams)
    tolerance = 1e-10 * sizes
    if risk.has_entries:  # the sums are then differences, with the rounding error of the largest
        tolerance = tolerance + 1e-13 * sizes.max()
    return np.asarray(pivots.min(axis=1) > tolerance)


class AalenEquations:
    """The equations on pieces of follow-up. Calling them gives their state at some coefficients.

    `exog` is centred and `additive` orthonormal; only the `usable` slots count.
    """

    def __init__(self, pieces: Pieces, exog: Array, additive: Array, weights: Array, usable: Array) -> None:
        def by_piece(values: Array) -> Array:
            return values if len(pieces.rows) == len(values) else values.take(pieces.rows, axis=0)

        self.pieces = pieces
        self.risk = pieces.risk
        self.usable = usable
        self.exog = by_piece(exog)
        self.additive = by_piece(additive)
        self.weights = by_piece(weights)
        self.spreads = np.sqrt(np.einsum("ij,ij->j", exog, exog) / len(exog))
        events = self.risk.event_rows
        self.event_weights = self.weights[events] * usable[self.risk.event_slots]
        self.event_additive = self.additive[events] * pieces.precision[events, None]
        self.unit = float(self.weights[events].mean())

    def restricted(self, columns: Array) -> "AalenEquations":
        if len(columns) == self.exog.shape[1]:
            return self
        other = copy.copy(self)
        other.exog = self.exog.take(columns, axis=1)
        other.spreads = self.spreads[columns]
        return other

    def with_precision(self, precision: Array) -> "AalenEquations":
        events = self.risk.event_rows
        other = copy.copy(self)
        other.pieces = Pieces(self.risk, self.pieces.rows, precision)
        other.event_additive = self.additive[events] * precision[events, None]
        return other

    def __call__(self, coef: Array) -> "AalenState":
        return AalenState(self, coef)


class AalenState:
    """The equations at one point. Hazards refer to the centred columns, less `shift`."""

    def __init__(self, equations: AalenEquations, coef: Array) -> None:
        self.equations = equations
        self.coef = coef
        risk = equations.risk
        predictor = np.where(risk.ever_at_risk, equations.exog @ coef, -np.inf)
        self.shift = predictor.max()
        self.relative_risk = np.exp(np.maximum(predictor - self.shift, -300))
        self.mass = self.relative_risk * equations.weights
        self.totals = risk.sum(self.mass)
        self.exact = risk.cancels(self.totals)
        if self.exact:
            self.totals = risk.sum(self.mass, exact=True)
        grams = risk_set_grams(risk, equations.additive, self.mass * equations.pieces.precision, self.exact)
        grams[~equations.usable] = np.eye(grams.shape[1])
        factors, pivots = inverse_factors(grams)
        self.is_finite = bool((pivots.min(axis=1) > 1e-15 * np.einsum("kii->k", grams)).all())
        factors[~(equations.usable & self.is_finite)] = 0
        self.inverses = np.einsum("kai,kaj->kij", factors, factors)
        self.event_jumps = np.einsum("eij,ej->ei", self.inverses[risk.event_slots], equations.event_additive)
        self.jumps = risk.event_sum(self.event_jumps * equations.event_weights[:, None])

    def risk_sum(self, values: Array, factor: Array) -> Array:
        return self.equations.risk.sum(values, self.mass * factor, self.exact)

    def projection(self, values: Array) -> Array:
        """``S G^-1`` in each slot, for any columns in place of Z: slots by columns by additive columns."""
        sums = np.stack([self.risk_sum(values, column) for column in self.equations.additive.T], axis=2)
        return np.einsum("kma,kab->kmb", sums, self.inverses)

    def event_residuals(self, values: Array, projection: Array) -> Array:
        """Each event's values less their risk set's projection; zero for an event that is not usable."""
        equations = self.equations
        risk = equations.risk
        fitted = np.einsum("emb,eb->em", projection[risk.event_slots], equations.event_additive)
        return (values[risk.event_rows] - fitted) * equations.usable[risk.event_slots, None]

    @cached_property
    def exog_projection(self) -> Array:
        return self.projection(self.equations.exog)

    @cached_property
    def event_scores(self) -> Array:
        return self.event_residuals(self.equations.exog, self.exog_projection)

    @cached_property
    def expected(self) -> Array:
        """Each piece's expected number of events."""
        equations = self.equations
        accrued = equations.risk.integrate(self.jumps, self.exact)
        return self.relative_risk * np.einsum("ij,ij->i", equations.additive, accrued)

    @cached_property
    def martingale_residuals(self) -> Array:
        risk = self.equations.risk
        residuals = -self.expected
        residuals[risk.event_rows] += self.equations.usable[risk.event_slots]
        return residuals

    @cached_property
    def gradient(self) -> Array:
        return (self.martingale_residuals * self.equations.weights) @ self.equations.exog

    @cached_property
    def hazard_moments(self) -> Array:
        """``K``: slots by additive columns by multiplicative columns."""
        equations = self.equations
        moments = np.zeros((*self.jumps.shape, len(self.coef)))
        for a, b in itertools.combinations_with_replacement(range(self.jumps.shape[1]), 2):
            products = equations.additive[:, a] * equations.additive[:, b] * equations.pieces.precision
            sums = self.risk_sum(equations.exog, products)
            moments[:, a] += sums * self.jumps[:, b, None]
            if a != b:
                moments[:, b] += sums * self.jumps[:, a, None]
        return moments

    @cached_property
    def information(self) -> Array:
        """Minus the gradient's derivative, which is not symmetric."""
        second_moments = weighted_gram(self.equations.exog, self.equations.weights * self.expected)
        return second_moments - np.tensordot(self.exog_projection, self.hazard_moments, axes=([0, 2], [0, 1]))

    @cached_property
    def variation(self) -> Array:
        """The gradient's optional variation."""
        return weighted_gram(self.event_scores, self.equations.event_weights)

    def _column_scales(self, centres: Array) -> Array:
        """The size against which each column's variation is judged to be zero."""
        return self.equations.event_weights.sum() * (self.equations.spreads**2 + 1e-15 * centres**2)

    def estimable(self, columns: Array, centres: Array) -> Array:
        """Mark those of the columns that earlier ones and the additive part leave undetermined."""
        return independent_columns(self.variation[np.ix_(columns, columns)], self._column_scales(centres)[columns])

    def varies(self, centres: Array) -> Array:
        """Mark the columns that the additive part alone leaves undetermined."""
        return self.variation.diagonal() > ALIAS_TOLERANCE * self._column_scales(centres)
