"""Cox's partial likelihood for a model at each point of a curve, all on the same risk sets."""

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.partial_likelihood import PartialLikelihood
from funcsurv.numerics.pointwise import PointColumns, PointLikelihood, PointStates


def _summing(groups: Array, members: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(groups)), (groups, members)), shape=shape)


class PointPartialLikelihood(PointLikelihood):
    """The rows, weights and ties of `plain`, with other columns. `counts` says how many rows each stands for.

    A *step* is a term of the likelihood's denominator: one for each slot, or under Efron's rule for each event.
    """

    def __init__(self, plain: PartialLikelihood, others: Array, counts: Array | None) -> None:
        self.plain = plain
        self.risk = risk = plain.risk
        self.others = others - others.mean(axis=0)
        self.unit = plain.unit
        self.prior_unit = plain.count_unit
        self.has_ties = len(plain.tied) > 0
        self.counts = np.ones(risk.n_rows) if counts is None else counts
        self.over_events = _summing(risk.event_slots, risk.event_rows, (risk.n_slots, risk.n_rows))
        self.event_weights = np.zeros(risk.n_rows)
        self.event_weights[risk.event_rows] = plain.event_weights
        self.outside = np.flatnonzero(~risk.ever_at_risk)

        self.slot_sizes = np.ones(risk.n_slots, dtype=int)
        self.slot_sizes[plain.tied] = plain.tie_sizes
        self.step_slots = np.repeat(np.arange(risk.n_slots), self.slot_sizes)
        steps = np.arange(len(self.step_slots))
        self.step_ranks = (steps - (np.cumsum(self.slot_sizes) - self.slot_sizes)[self.step_slots])[:, None]
        self.over_steps = _summing(self.step_slots, steps, (risk.n_slots, len(steps)))

    def steps(self, observed: Array | None) -> tuple[Array, Array]:
        """Each step's weight, and the share of its slot's events that has left the risk set."""
        slot_weights = self.plain.slot_weights[:, None]
        sizes = self.slot_sizes[:, None]
        if observed is not None:
            slot_weights = self.over_events @ (observed * self.event_weights[:, None])
            sizes = np.clip(np.round(self.over_events @ (observed * self.counts[:, None])), 1, sizes)
        step_sizes = sizes[self.step_slots]
        is_used = self.step_ranks < step_sizes
        return is_used * slot_weights[self.step_slots] / step_sizes, is_used * self.step_ranks / step_sizes

    def first_steps(self, columns: PointColumns, start: Array, precision: Array) -> Array | None:
        """At the start every point has the same hazards, so one state of the plain likelihood serves them all."""
        if len(columns.values) != 1 or columns.observed is not None:
            return None
        values = columns.values[0]
        weights = self.plain.weights
        state = self.plain.with_exog(self.others)(start)
        if not np.isfinite(state.value):
            return None
        slopes = state.expected_slopes(values)
        cross = (self.others.T * weights) @ slopes
        shifts = inverse(state.information + np.diag(precision)) @ cross
        information = np.einsum("i,ip,ip->p", weights, values, slopes) - np.sum(cross * shifts, axis=0)
        step = (weights * state.martingale_residuals) @ values / information
        return np.vstack([-shifts * step, step])

    def __call__(self, columns: PointColumns, coef: Array) -> "PointCoxStates":
        return PointCoxStates(self, columns, coef)


class PointCoxStates(PointStates):
    """`sums` and `tied_sums` hold, by column, slot and point, the mass-weighted sums over those at risk and failing."""

    def __init__(self, likelihood: PointPartialLikelihood, columns: PointColumns, coef: Array) -> None:
        self.likelihood = likelihood
        self.columns = columns
        risk = likelihood.risk
        weights = likelihood.plain.weights[:, None]
        event_weights = likelihood.event_weights[risk.event_rows, None]
        if columns.observed is not None:
            event_weights = event_weights * columns.observed[risk.event_rows]

        predictor = likelihood.predictor(columns, coef)  # centred, so that its exponential stays in range
        if likelihood.plain.offset is not None:
            predictor += likelihood.plain.offset[:, None] - likelihood.plain.offset.mean()
        predictor[likelihood.outside] = -np.inf
        self.value = np.einsum("ep,ep->p", event_weights, predictor[risk.event_rows])
        self.mass = np.exp(predictor, out=predictor)
        if columns.observed is not None:
            self.mass *= columns.observed
        if (weights != 1).any():
            self.mass *= weights

        self._sum_over_steps()
        self.expected = risk.integrate(self.hazard, self.exact)  # events, times the rows' weights
        if likelihood.has_ties:
            self.expected[risk.event_rows] -= self.spared_hazard[risk.event_slots]
        self.expected *= self.mass
        self._sum_columns()

        at_events = [np.einsum("ep,ep->p", event_weights, values[risk.event_rows]) for values in columns.values]
        others_at_events = likelihood.others[risk.event_rows].T @ event_weights
        others_at_events = np.broadcast_to(others_at_events, (len(others_at_events), coef.shape[1]))
        self.gradient = np.vstack([others_at_events, *at_events]) - likelihood.products(columns, self.expected)
        self.information = likelihood.grams(columns, self.expected)
        self.magnitudes = np.einsum("iip->ip", self.information).copy()
        slopes, spared_slopes = self._hazard_slopes(self.sums, self.tied_sums)
        self.information -= np.einsum("isp,jsp->ijp", slopes, self.sums)
        if likelihood.has_ties:
            self.information += np.einsum("isp,jsp->ijp", spared_slopes, self.tied_sums)

    def _sum_over_steps(self) -> None:
        """Finish `value`, and find each slot's hazard, the part that its own events are spared, and their squares."""
        likelihood = self.likelihood
        risk = likelihood.risk
        totals = risk.sum(self.mass)
        self.exact = risk.has_entries and bool((totals.min(axis=0) <= 1e-6 * totals.max(axis=0)).any())
        if self.exact:
            totals = risk.sum(self.mass, exact=True)
        step_weights, shares = likelihood.steps(self.columns.observed)
        denominators = totals[likelihood.step_slots]
        if likelihood.has_ties:
            denominators -= shares * (likelihood.over_events @ self.mass)[likelihood.step_slots]
        if self.columns.observed is not None:
            denominators[step_weights == 0] = 1
        self.value -= np.einsum("sp,sp->p", step_weights, np.log(denominators))

        over_steps = likelihood.over_steps
        hazards = step_weights / denominators
        squares = hazards / denominators
        self.slot_weights = over_steps @ step_weights
        self.hazard = over_steps @ hazards
        self.squares = over_steps @ squares
        self.spared_hazard = over_steps @ (hazards * shares)
        squares *= shares
        self.spared_squares = over_steps @ squares
        squares *= shares
        self.twice_spared_squares = over_steps @ squares

    def _sum_columns(self) -> None:
        likelihood = self.likelihood
        risk = likelihood.risk
        n_others = likelihood.others.shape[1]
        self.sums, self.tied_sums = np.zeros((2, n_others + len(self.columns.values), *self.hazard.shape))
        for index, column in enumerate(likelihood.others.T):
            self.sums[index] = risk.sum(self.mass, column, self.exact)
            if likelihood.has_ties:
                events = likelihood.over_events.copy()
                events.data = column[events.indices]
                self.tied_sums[index] = events @ self.mass
        for index, values in enumerate(self.columns.values, n_others):
            weighted = values * self.mass
            self.sums[index] = risk.sum(weighted, exact=self.exact)
            if likelihood.has_ties:
                self.tied_sums[index] = likelihood.over_events @ weighted

    def _hazard_slopes(self, sums: Array, tied_sums: Array) -> tuple[Array, Array]:
        """Minus the derivatives of `hazard` and of `spared_hazard`, along columns that have these sums."""
        slopes = self.squares * sums - self.spared_squares * tied_sums
        return slopes, self.spared_squares * sums - self.twice_spared_squares * tied_sums

    def influences(self, directions: Array) -> Array:
        likelihood = self.likelihood
        risk = likelihood.risk
        values = likelihood.predictor(self.columns, directions)
        sums = np.einsum("isp,ip->sp", self.sums, directions)
        tied_sums = np.einsum("isp,ip->sp", self.tied_sums, directions)
        slopes, spared_slopes = self._hazard_slopes(sums, tied_sums)

        influences = risk.integrate(slopes, self.exact)
        influences[risk.event_rows] -= spared_slopes[risk.event_slots]
        influences *= self.mass
        influences -= values * self.expected
        influences /= likelihood.plain.weights[:, None]

        means = self.hazard * sums - self.spared_hazard * tied_sums
        means /= np.where(self.slot_weights > 0, self.slot_weights, 1)
        at_events = values[risk.event_rows] - means[risk.event_slots]
        if self.columns.observed is not None:
            at_events *= self.columns.observed[risk.event_rows]
        influences[risk.event_rows] += at_events
        if risk.is_estimated:
            for point in range(values.shape[1]):
                influences[:, [point]] += risk.reweighting(
                    self.mass[:, point], slopes[:, [point]], values[:, [point]], self.hazard[:, point]
                )
        return influences
