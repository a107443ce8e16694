"""Cox's partial likelihood, its derivatives and its residuals. docs/methods.md derives them."""

import copy
from functools import cached_property

import numpy as np

from funcsurv._limits import TIED_EVENTS
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.numerics.linalg import ALIAS_TOLERANCE, cholesky, group_sums, independent_columns, weighted_gram
from funcsurv.numerics.risksets import RiskSets

_LEAST_TOTAL = 1e-140  # of a risk set's mass: the square of anything much smaller would underflow
_CLEAR_SHARE = 1e-6  # of a direction's variance: far above both `ALIAS_TOLERANCE` and round-off


def _row_products(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


class PartialLikelihood:
    """The log partial likelihood of a design matrix, as a function of the coefficients."""

    def __init__(
        self,
        risk: RiskSets,
        exog: Array,
        weights: Array | None = None,
        offset: Array | None = None,
        ties: str = "efron",
        count_unit: float = 1.0,
        counts: Array | None = None,
    ) -> None:
        self.risk, self.offset = risk, offset
        self.weights = np.ones(risk.n_rows) if weights is None else weights
        self.event_weights = self.weights[risk.event_rows]
        self.slot_weights = risk.event_sum(self.event_weights)
        self.unit = float(self.event_weights.mean())
        self.count_unit = count_unit  # the weight that stands for one observation
        self.event_counts = risk.event_counts
        if counts is not None:  # counted rows are tied with their own copies
            self.event_counts = np.round(risk.event_sum(counts[risk.event_rows])).astype(int)
        if ties == "efron" and self.event_counts.sum() > max(TIED_EVENTS, risk.n_rows):
            raise DataError(f'Efron\'s rule takes at most {TIED_EVENTS:,} counted events. Use ties="breslow".')
        self.tied = np.flatnonzero(self.event_counts > 1) if ties == "efron" else np.empty(0, dtype=np.intp)
        # Efron's rule takes the share j / d of the d tied events out of the j-th one's risk set.
        sizes = self.tie_sizes
        self.step_shares = (np.arange(sizes.sum()) - np.repeat(self.first_steps, sizes)) / np.repeat(sizes, sizes)
        self.set_exog(exog)

    @cached_property
    def tie_sizes(self) -> Array:
        return self.event_counts[self.tied]

    @cached_property
    def first_steps(self) -> Array:
        return np.cumsum(self.tie_sizes) - self.tie_sizes

    @cached_property
    def tied_events(self) -> tuple[Array, Array]:
        """The rows whose events are tied, in their order, and the tie that each is in."""
        risk = self.risk
        by_slot = np.full(risk.n_slots, -1)
        by_slot[self.tied] = np.arange(len(self.tied))
        ties = by_slot[risk.event_slots]
        return risk.event_rows[ties >= 0], ties[ties >= 0]

    def set_exog(self, exog: Array) -> None:
        # Centring within strata changes nothing but the round-off.
        risk = self.risk
        if risk.n_strata == 1:
            self.centres = exog.mean(axis=0, keepdims=True)
            self.exog = np.subtract(exog, self.centres, order="C")
        else:
            self.exog = np.array(exog, dtype=float, order="C")
            sizes = np.maximum(np.bincount(risk.strata), 1)
            self.centres = group_sums(self.exog, risk.strata, risk.n_strata) / sizes[:, None]
            self.exog -= self.centres.take(risk.strata, axis=0)
        self.spreads = np.sqrt(np.einsum("ij,ij->j", self.exog, self.exog) / risk.n_rows)

    def with_exog(self, exog: Array) -> "PartialLikelihood":
        other = copy.copy(self)
        other.set_exog(exog)
        return other

    def restricted(self, columns: Array) -> "PartialLikelihood":
        if np.array_equal(columns, np.arange(self.exog.shape[1])):
            return self
        other = copy.copy(self)
        other.exog = self.exog.take(columns, axis=1)
        other.centres, other.spreads = self.centres[:, columns], self.spreads[columns]
        return other

    def __call__(self, coef: Array, effects: Array | None = None) -> "CoxState":
        """The state at these coefficients, with any `effects` added to the rows' predictors."""
        return CoxState(self, coef, effects)


class CoxState:
    """The partial likelihood at one point. All but `value` is computed when first used."""

    occam = shared_variance = 0.0

    def __init__(self, likelihood: PartialLikelihood, coef: Array, effects: Array | None = None) -> None:
        self.likelihood, self.coef, risk = likelihood, coef, likelihood.risk
        predictor = likelihood.exog @ coef if coef.any() else np.zeros(risk.n_rows)
        if likelihood.offset is not None:
            predictor += likelihood.offset
        if effects is not None:
            predictor += effects
        predictor[~risk.ever_at_risk] = -np.inf
        # Each stratum's largest predictor is taken out, so that exp cannot overflow.
        if risk.n_strata == 1:
            self.shifts = predictor.max(keepdims=True)
            predictor -= self.shifts
        else:
            self.shifts = np.full(risk.n_strata, -np.finfo(float).max)
            np.maximum.at(self.shifts, risk.strata, predictor)
            predictor -= self.shifts[risk.strata]
        self.relative_risk = np.exp(predictor)
        self.mass = self.relative_risk * likelihood.weights
        self.totals = np.ascontiguousarray(risk.sum(self.mass))  # NumPy's log is slow on a reversed view
        self.exact = self.totals.min() > _LEAST_TOTAL and risk.cancels(self.totals)
        if self.exact or (self.totals.min() <= _LEAST_TOTAL and risk.has_entries):
            self.exact, self.totals = True, risk.sum(self.mass, exact=True)
        if not self.totals.min() > _LEAST_TOTAL:
            self.value = -np.inf
            return
        self.value = float(
            likelihood.event_weights @ predictor[risk.event_rows] - likelihood.slot_weights @ np.log(self.totals)
        )
        if len(likelihood.tied):
            rows, ties = likelihood.tied_events
            tied_mass = group_sums(self.mass[rows], ties, len(likelihood.tied))
            tied_share = tied_mass / self.totals[likelihood.tied]
            self._inflation = 1 / (1 - likelihood.step_shares * np.repeat(tied_share, likelihood.tie_sizes))
            self.value += float(self._over_steps(np.log(self._inflation)).sum())

    def with_columns(self, exog: Array) -> "CoxState":
        """The same hazards, to be differentiated along other columns."""
        other = copy.copy(self)
        other.likelihood = copy.copy(self.likelihood)
        other.likelihood.exog = exog
        for name in ("gradient", "_means", "information", "schoenfeld_residuals", "score_residuals"):
            vars(other).pop(name, None)
        return other

    def _tied_sum(self, values: Array) -> Array:
        """Over each tie's events, the sum of `values` weighted by their share of the risk set's mass."""
        like = self.likelihood
        if not len(like.tied):
            return values[:0]
        rows, ties = like.tied_events
        sums = group_sums(values.take(rows, axis=0), ties, len(like.tied), self.mass[rows])
        return sums / self.totals[like.tied, None]

    def _over_steps(self, terms: Array) -> Array:
        like = self.likelihood
        return like.slot_weights[like.tied] / like.tie_sizes * np.add.reduceat(terms, like.first_steps)

    def _steps(self, inflation: int, share: int) -> Array:
        """Over each tie's Efron steps, the weighted sum of the step's inflation and share, to these powers."""
        like = self.likelihood
        if not len(like.tied):
            return np.empty(0)
        terms = self._inflation if inflation == 1 else self._inflation**inflation
        return self._over_steps(terms * like.step_shares**share if share else terms)

    def _spare(self, totals: Array, spared: Array) -> None:
        """Take each tie's `spared` from the `totals` of its events' rows."""
        if len(spared):
            rows, ties = self.likelihood.tied_events
            totals[rows] -= spared.take(ties, axis=0)

    def _slot_steps(self, inflation: int) -> Array:
        sums = self.likelihood.slot_weights.copy()
        sums[self.likelihood.tied] = self._steps(inflation, 0)
        return sums

    @cached_property
    def hazard(self) -> Array:
        """Each slot's hazard increment for a row whose `relative_risk` is 1."""
        return self._slot_steps(1) / self.totals

    @cached_property
    def hazard_variance(self) -> Array:
        return self._slot_steps(2) / self.totals**2

    @property
    def event_influences(self) -> Array:
        """The derivative of its slot's `hazard` in each event's weight, beyond that of any row at risk."""
        like, risk = self.likelihood, self.likelihood.risk
        spared = np.zeros(risk.n_slots)
        spared[like.tied] = self._steps(2, 1) / self.totals[like.tied] ** 2
        direct = (self.hazard / like.slot_weights)[risk.event_slots]
        return direct + self.relative_risk[risk.event_rows] * spared[risk.event_slots]

    def exposure(self, slot_factors: Array | None = None) -> Array:
        """Each row's cumulative `hazard`, for each column of factors. A tied event meets only part of its slot's."""
        like, hazard = self.likelihood, self.hazard
        spared = self._steps(1, 1) / self.totals[like.tied]
        if slot_factors is not None:
            hazard, spared = (hazard * slot_factors.T).T, (spared * slot_factors[like.tied].T).T
        exposure = like.risk.integrate(hazard, self.exact)
        self._spare(exposure, spared)
        return exposure

    def hazard_pulls(self, slot_factors: Array) -> Array:
        """Minus the derivative of sums of the `hazard` in each row's predictor, before its weight."""
        like = self.likelihood
        pulls = like.risk.integrate(self.hazard_variance[:, None] * slot_factors, self.exact)
        self._spare(pulls, (self._steps(2, 1) / self.totals[like.tied] ** 2)[:, None] * slot_factors[like.tied])
        return pulls * self.relative_risk[:, None]

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events."""
        return self.relative_risk * self.exposure()

    def expected_by(self, slot_factors: Array) -> Array:
        """`expected` with each slot's part times its factor, for each column of factors."""
        return self.relative_risk[:, None] * self.exposure(slot_factors)

    @cached_property
    def martingale_residuals(self) -> Array:
        residuals = -self.expected
        residuals[self.likelihood.risk.event_rows] += 1
        return residuals

    @cached_property
    def gradient(self) -> Array:
        return (self.martingale_residuals * self.likelihood.weights) @ self.likelihood.exog

    def _moments(self, values: Array, may_round: bool = False) -> tuple[Array, Array]:
        """Risk-set means of `values`, and the part of them that tied events supply."""
        means = self.likelihood.risk.sum(values, self.mass, self.exact and not may_round)
        means /= self.totals[:, None]
        return means, self._tied_sum(values)

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        return self._moments(self.likelihood.exog)

    def weighted_information(self, slot_factors: Array | None = None) -> Array:
        """The sum over events of the risk set's covariance of the columns, times the slot's factor."""
        like = self.likelihood
        # Digits lost in a few small risk sets are nothing beside the sum over all events.
        may_round = self.exact and self.totals.max() * np.mean(1 / self.totals) < 1e4
        means, tied_means = self._moments(like.exog, may_round) if may_round else self._means
        expected = self.expected if slot_factors is None else self.relative_risk * self.exposure(slot_factors)
        factors = np.ones(like.risk.n_slots) if slot_factors is None else slot_factors
        information = weighted_gram(like.exog, like.weights * expected)
        # The means are stored last slot first, and are read fastest in that order.
        information -= weighted_gram(means[::-1], (factors * self._slot_steps(2))[::-1])
        if len(like.tied):
            cross = (means[like.tied] * (factors[like.tied] * self._steps(2, 1))[:, None]).T @ tied_means
            information += cross + cross.T - weighted_gram(tied_means, factors[like.tied] * self._steps(2, 2))
        return information

    @cached_property
    def information(self) -> Array:
        return self.weighted_information()

    def information_bound(self) -> Array:
        """The information without the risk sets' means taken out: no smaller, and a fraction of the cost."""
        return weighted_gram(self.likelihood.exog, self.likelihood.weights * self.expected)

    @cached_property
    def _magnitudes(self) -> Array:
        """The size of the terms whose difference is the information's diagonal."""
        like = self.likelihood
        # A column's level counts too: centring a constant leaves round-off that would pass for spread.
        return like.slot_weights.sum() * (like.spreads**2 + 1e-15 * np.max(like.centres**2, axis=0))

    @property
    def varies(self) -> Array:
        return self.information.diagonal() > ALIAS_TOLERANCE * self._magnitudes

    def estimable(self, columns: Array) -> Array:
        """Mark those of the columns that vary within risk sets, beyond what earlier ones explain."""
        return independent_columns(self.information[np.ix_(columns, columns)], self._magnitudes[columns])

    def is_far_from_singular(self, curvature: Array) -> bool:
        """Whether an information, or a bound on it, leaves no doubt that every column is `estimable`."""
        _, failed = cholesky(curvature - np.diag(_CLEAR_SHARE * self._magnitudes))
        return not failed

    def _stepped_means(self, inflation: int, moments: tuple[Array, Array]) -> Array:
        """Over each slot's steps, the weighted sum of the step's risk-set mean times ``inflation**(a - 1)``."""
        sums = moments[0] * self._slot_steps(inflation)[:, None]
        sums[self.likelihood.tied] -= moments[1] * self._steps(inflation, 1)[:, None]
        return sums

    def _moments_of(self, values: Array) -> tuple[Array, Array]:
        return self._means if values is self.likelihood.exog else self._moments(values)

    def hazard_slopes(self, values: Array) -> Array:
        """Minus the derivative of `hazard` along each column of `values`, as a change in the predictor."""
        return self._stepped_means(2, self._moments_of(values)) / self.totals[:, None]

    def expected_slopes(self, values: Array, slot_factors: Array | None = None) -> Array:
        """The derivative of `expected` along each column of `values`, with each slot's part times its factor."""
        like, moments = self.likelihood, self._moments_of(values)
        spared = moments[0][like.tied] * self._steps(2, 1)[:, None] - moments[1] * self._steps(2, 2)[:, None]
        hazard_slopes, expected = self._stepped_means(2, moments) / self.totals[:, None], self.expected
        if slot_factors is not None:
            expected = self.relative_risk * self.exposure(slot_factors)
            hazard_slopes, spared = hazard_slopes * slot_factors[:, None], spared * slot_factors[like.tied, None]
        slopes = like.risk.integrate(hazard_slopes, self.exact)
        self._spare(slopes, spared / self.totals[like.tied, None])
        slopes *= -self.relative_risk[:, None]
        slopes += values * expected[:, None]
        return slopes

    def information_slope(self, covariance: Array) -> Array:
        """The gradient of ``trace(covariance @ information)``."""
        like = self.likelihood
        means, tied_means = self._means
        turned = like.exog @ covariance
        slopes = self.expected_slopes(like.exog)
        squares = _row_products(turned, like.exog)
        mixed = _row_products(turned, slopes)
        gradient = (like.weights * squares) @ slopes
        gradient -= 2 * (like.weights * (self.expected * squares - mixed)) @ like.exog

        # Each step's mean, times its square in the metric of the covariance.
        turned = means @ covariance
        plain = _row_products(turned, means)
        cross = _row_products(turned[like.tied], tied_means)
        tied = _row_products(tied_means @ covariance, tied_means)
        cubes = [self._steps(3, power) for power in (1, 2, 3)]
        factors = plain * self._slot_steps(3)
        factors[like.tied] += tied * cubes[1] - 2 * cross * cubes[0]
        spared = plain[like.tied] * cubes[0] - 2 * cross * cubes[1] + tied * cubes[2]
        return gradient + 2 * (factors @ means - spared @ tied_means)

    def _event_residuals(self, values: Array) -> Array:
        like, risk = self.likelihood, self.likelihood.risk
        means = self._stepped_means(1, self._moments_of(values)) / like.slot_weights[:, None]
        return values.take(risk.event_rows, axis=0) - means.take(risk.event_slots, axis=0)

    @cached_property
    def schoenfeld_residuals(self) -> Array:
        """For each event, its columns less their risk-set means."""
        return self._event_residuals(self.likelihood.exog)

    def scores_of(self, values: Array, slot_factors: Array | None = None) -> Array:
        """Each row's part in the score of these columns, before its weight, with each slot's part times its factor."""
        risk, at_events = self.likelihood.risk, self._event_residuals(values)
        residuals = self.expected_slopes(values, slot_factors)
        residuals *= -1
        if risk.is_estimated:
            factors = np.ones(risk.n_slots) if slot_factors is None else slot_factors
            residuals += risk.reweighting(
                self.mass, self.hazard_slopes(values) * factors[:, None], values, self.hazard * factors
            )
        residuals[risk.event_rows] += (
            at_events if slot_factors is None else at_events * slot_factors[risk.event_slots, None]
        )
        return residuals

    @cached_property
    def score_residuals(self) -> Array:
        return self.scores_of(self.likelihood.exog)
