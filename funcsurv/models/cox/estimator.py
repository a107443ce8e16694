"""Maximise the partial likelihood, choosing any smoothing parameters by marginal likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.checks import is_within
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.fitting.estimate import Estimate, averaged, mixture_weights
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.numerics.frailty import FrailtyLikelihood, FrailtyState
from funcsurv.numerics.groups import GroupEffects, Groups, Profile
from funcsurv.numerics.laplace import LaplaceMarginal, Marginal
from funcsurv.numerics.linalg import folded, weighted_gram
from funcsurv.numerics.newton import MAX_ITERATIONS, PEAK_ONLY, Maximum, approach, maximise, refine
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing, on_boundary
from funcsurv.numerics.scores import NullFit
from funcsurv.sampling.rows import Sampling

_COSTLY = 500_000  # cells of the design from which an information matrix costs several gradients


@dataclass(frozen=True)
class Peak:
    """The maximum over the `active` columns, and the log likelihood with no columns."""

    active: Array
    maximum: Maximum[CriterionState]
    null_value: float
    smoothing: Smoothing

    @property
    def coef(self) -> Array:
        coef = np.zeros(len(self.active))
        coef[self.active] = self.maximum.state.coef
        return coef


def finite_state(likelihood: Criterion, coef: Array) -> CriterionState:
    state = likelihood(coef)
    if not np.isfinite(state.value):
        raise DataError(
            "The linear predictor spans hazard ratios too large to compute. Give smaller coefficients, "
            "and check that any offset is on the log scale."
        )
    return state


def with_frailty(plain: PartialLikelihood, groups: Groups | None, sampling: Sampling) -> Criterion:
    if groups is None:
        return plain
    return FrailtyLikelihood(plain, groups, np.array([is_within(codes, sampling.units) for codes in groups.codes.T]))


def without_frailty(likelihood: Criterion) -> Criterion:
    return likelihood.plain if isinstance(likelihood, FrailtyLikelihood) else likelihood


def at_modes(state: CriterionState) -> CriterionState:
    return state.plain if isinstance(state, FrailtyState) else state


def given(likelihood: Criterion, extras: Array) -> Criterion:
    """At the frailties' variances that a search's extras stand for."""
    return likelihood.given(extras) if isinstance(likelihood, FrailtyLikelihood) else likelihood


def _has_variances(likelihood: Criterion, penalties: Penalties) -> bool:
    return bool(len(penalties)) or isinstance(likelihood, FrailtyLikelihood)


def _choose(
    likelihood: Criterion,
    penalties: Penalties,
    curvature: Array,
    restricted: bool,
    start: Smoothing | None = None,
    coef: Array | None = None,
) -> Smoothing:
    marginal: LaplaceMarginal[CriterionState] = LaplaceMarginal(
        np.zeros(len(curvature)), likelihood.spreads, likelihood.count_unit, isinstance(likelihood, PartialLikelihood)
    )
    if coef is not None:
        marginal.last = coef
    # An infinite coefficient has no curvature to integrate over, so it is left at its maximum.
    elif restricted and marginal.maximum(likelihood, penalties.scales(curvature) @ penalties.weights).diverging.any():
        restricted = False

    def criterion(precision: Array, extras: Array, rough: bool) -> Marginal:
        nonlocal likelihood
        return marginal.criterion(likelihood := given(likelihood, extras), precision, restricted, rough)

    extras = likelihood.groups.start if isinstance(likelihood, FrailtyLikelihood) else np.zeros(0)
    found = choose_smoothing(criterion, penalties, curvature, extras, start)
    return found if start else on_boundary(criterion, found, np.arange(len(extras)))


def frailty_profile(
    likelihood: FrailtyLikelihood, smoothing: Smoothing, coef: Array, restricted: bool, block: int
) -> Profile:
    curvature = likelihood.plain(np.zeros(len(likelihood.spreads))).information.diagonal()

    start = replace(smoothing, extras=np.delete(smoothing.extras, likelihood.groups.parameter_of(block)))

    def profile(sd: float) -> float:
        nonlocal start
        fixed = FrailtyLikelihood(likelihood.plain, likelihood.groups.fixing(block, sd), likelihood.is_nested)
        fixed.latest = likelihood.latest
        start = _choose(fixed, smoothing.penalties, curvature, restricted, start, coef)
        return start.value

    return profile


def group_effects(state: CriterionState, bread: Array) -> GroupEffects | None:
    if not isinstance(state, FrailtyState):
        return None
    like = state.likelihood
    return GroupEffects.of(like.groups, like.sds, state.modes, state.slopes, state.precision, bread * like.count_unit)


def fit_cox(
    likelihood: Criterion, penalties: Penalties, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> Peak:
    null = finite_state(without_frailty(likelihood), np.zeros(likelihood.exog.shape[1]))
    active = penalties.active_columns(null.estimable)
    columns = np.flatnonzero(active)
    reduced, state = likelihood.restricted(columns), null
    if start is not None or not active.all():
        state = finite_state(
            reduced,
            null.coef[active] if start is None else folded(start, active, null.information, penalties.penalised),
        )
    smoothing = Smoothing.none(len(columns))
    if _has_variances(reduced, penalties):
        smoothing = _choose(reduced, penalties.take(columns), null.information.diagonal()[columns], restricted=True)
        if isinstance(reduced, FrailtyLikelihood):
            state = finite_state(reduced := reduced.given(smoothing.extras), state.coef)
    elif reduced.exog.size > _COSTLY and maxiter >= MAX_ITERATIONS:
        state = approach(reduced, state, reduced.unit)
    maximum = maximise(
        reduced, state, reduced.spreads, penalty=np.diag(smoothing.precision), maxiter=maxiter, unit=reduced.unit
    )
    return Peak(active, maximum, null.value, smoothing)


def worst(peaks: list[Peak]) -> Peak:
    """The one to report on: any that did not converge."""
    return min(peaks, key=lambda each: each.maximum.converged and each.smoothing.converged)


def combined(fits: list[Peak], sampling: Sampling) -> tuple[Estimate, CriterionState, Array]:
    """The estimate from a fit, or the mixture of several; the likelihood there; and the model-based covariance."""
    estimates = []
    for fit in fits:
        maximum, smoothing = fit.maximum, fit.smoothing
        meat = sampling.meat(maximum.state.score_residuals) + maximum.state.shared_variance if sampling.robust else None
        estimates.append(
            Estimate.from_bread(
                fit.active,
                maximum.state.coef,
                maximum.state.information,
                maximum.covariance,
                smoothing.precision,
                smoothing,
                maximum.converged,
                meat,
                maximum.state.likelihood.count_unit,
            ).widened(maximum.diverging & sampling.robust, sampling.unit * maximum.covariance)
        )
    estimate, state = averaged(estimates), min(fits, key=lambda fit: fit.smoothing.value).maximum.state
    bread = np.tensordot(
        mixture_weights([fit.smoothing for fit in fits]), [fit.maximum.covariance for fit in fits], axes=1
    )
    return estimate, state if len(fits) == 1 else state.likelihood(estimate.coef), bread


def cox_null_fit(likelihood: Criterion, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
    both = likelihood.with_exog(np.hstack([kept, tested]))
    null = fit_cox(both.restricted(np.arange(kept.shape[1])), penalties)
    if not (null.maximum.converged or null.maximum.diverging.any()):
        raise UndefinedError("The model without the curve does not converge.")
    state = (
        given(both, null.smoothing.extras)(np.append(null.coef, np.zeros(tested.shape[1])))
        if tested.size or not null.active.all()
        else null.maximum.state
    )
    information = state.information * np.outer(state.varies, state.varies)

    def variance(wide: bool) -> Array:
        plain = state.plain if isinstance(state, FrailtyState) and not state.likelihood.sds.any() else state
        if not (wide and isinstance(plain, CoxState)):
            return information
        # The information alone makes the test liberal in small samples. The events' own variation has the same
        # expectation, but is large when the score is; a third of it restores the size (study lf-size).
        return (2 * information + weighted_gram(plain.schoenfeld_residuals, plain.likelihood.event_weights)) / 3

    return NullFit(
        state.gradient,
        information,
        np.flatnonzero(null.active),
        null.maximum.covariance,
        null.smoothing.precision,
        tested.shape[1],
        state.martingale_residuals,
        lambda: state.score_residuals,
        variance,
        state.shared_variance,
    )


class NestedFits:
    """The log likelihood of subsets of one design's columns, with any penalised ones integrated out.

    It is in units of one observation's weight. Each fit starts from the one before.
    """

    def __init__(self, likelihood: Criterion, penalties: Penalties) -> None:
        self.likelihood, self.penalties = likelihood, penalties
        self.start = np.zeros(likelihood.exog.shape[1])
        self.smoothing: Smoothing | None = None
        self.last: CriterionState | None = None
        self.curvature: Array | None = None
        self.null = finite_state(without_frailty(likelihood), self.start.copy())
        self.full_rank = penalties.active_columns(self.null.estimable).all()

    def __call__(self, columns: Array) -> float:
        if not self.full_rank:
            every = columns
            columns = every[self.penalties.take(every).active_columns(lambda free: self.null.estimable(every[free]))]
        reduced = self.likelihood.restricted(columns)
        if _has_variances(reduced, self.penalties):
            curvature = self.null.information.diagonal()[columns]
            self.smoothing = _choose(reduced, self.penalties.take(columns), curvature, False, self.smoothing)
            return -self.smoothing.value
        if (peak := self._near_last(reduced, columns)) is not None:
            return peak / reduced.count_unit
        state = reduced(self.start[columns])
        if not state.value >= self.null.value:
            state = reduced(np.zeros(len(columns)))
        maximum = maximise(reduced, state, reduced.spreads, unit=reduced.unit, tolerance=PEAK_ONLY)
        self.start[:] = 0
        if maximum.converged:
            self.start[columns] = maximum.state.coef
        self.last = maximum.state if maximum.converged else None
        self.curvature = None
        return maximum.peak / reduced.count_unit

    def _near_last(self, reduced: Criterion, columns: Array) -> float | None:
        """Columns added to the last fit's change its information little, so one matrix serves a run of fits."""
        last, exog = self.last, self.likelihood.exog
        if not isinstance(last, CoxState) or np.count_nonzero(self.start[columns]) < np.count_nonzero(self.start):
            return None
        if self.curvature is None:
            self.curvature = last.with_columns(exog).information
        widened = last.with_columns(reduced.exog)
        widened.coef = self.start[columns]
        start: CriterionState = widened
        tolerance = PEAK_ONLY * reduced.unit
        state, decrement = refine(reduced, start, self.curvature[np.ix_(columns, columns)], tolerance)
        if not decrement < tolerance:
            return None
        self.last, self.start[columns] = state, state.coef
        return state.value + decrement / 2
