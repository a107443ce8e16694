"""Maximise the partial likelihood, choosing any smoothing parameters by marginal likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._messages import listed
from funcsurv._tuning import COX_SCORE_INFORMATION_PARTS
from funcsurv._typing import Array
from funcsurv.design.checks import is_within
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.fitting.estimate import Estimate, averaged, mixture_weights
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.models.cox.quadratic_search import search_by_quadratics
from funcsurv.numerics.frailty import FrailtyLikelihood, FrailtyState
from funcsurv.numerics.groups import GroupEffects, Groups, Profile
from funcsurv.numerics.laplace import LaplaceMarginal, Marginal
from funcsurv.numerics.linalg import folded, weighted_gram
from funcsurv.numerics.newton import MAX_ITERATIONS, PEAK_ONLY, Maximum, approach, maximise, refine
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing, on_boundary
from funcsurv.numerics.scores import NullFit
from funcsurv.numerics.split_likelihood import SplitLikelihood, SplitState
from funcsurv.sampling.rows import Sampling

_WIDEST_LOG_BASELINE = 280  # from about 300, iterations stall and the errors of predictions underflow
_COSTLY_CELLS = 500_000  # of the design, from which an information matrix costs several gradients
_COSTLY_PIECES = 100_000  # of split rows, from which the smoothing is searched on quadratic approximations


@dataclass(frozen=True)
class Peak:
    """The maximum over the `active` columns, and the log likelihood with no columns."""

    active: Array
    maximum: Maximum[CriterionState]
    null_value: float
    smoothing: Smoothing

    @property
    def coef(self) -> Array:
        """The coefficients of all columns, with zeros for the aliased ones."""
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
    is_nested = np.array([is_within(codes, sampling.units) for codes in groups.codes.T])
    return FrailtyLikelihood(plain, groups, is_nested)


def without_frailty(likelihood: Criterion) -> Criterion:
    return likelihood.plain if isinstance(likelihood, FrailtyLikelihood) else likelihood


def at_modes(state: CriterionState) -> CriterionState:
    """The state with any frailties fixed at their modes, as an offset."""
    return state.plain if isinstance(state, FrailtyState) else state


def given(likelihood: Criterion, extras: Array) -> Criterion:
    """The likelihood at the frailty variances that a smoothing search's `extras` stand for."""
    return likelihood.given(extras) if isinstance(likelihood, FrailtyLikelihood) else likelihood


def _has_variances(likelihood: Criterion, penalties: Penalties) -> bool:
    return len(penalties) > 0 or isinstance(likelihood, FrailtyLikelihood)


def _choose_variances(
    likelihood: Criterion,
    penalties: Penalties,
    curvature: Array,
    restricted: bool,
    start: Smoothing | None = None,
    coef: Array | None = None,
) -> Smoothing:
    """The smoothing parameters and frailty variances that maximise Laplace's marginal likelihood.

    `restricted` integrates out the unpenalised coefficients too, as REML does. `start` and `coef` are warm starts.
    """
    marginal: LaplaceMarginal[CriterionState] = LaplaceMarginal(
        np.zeros(len(curvature)), likelihood.spreads, likelihood.count_unit, isinstance(likelihood, PartialLikelihood)
    )
    if coef is not None:
        marginal.last = coef
    elif restricted:
        # An infinite coefficient has no curvature to integrate over, so it is left at its maximum.
        trial = marginal.maximum(likelihood, penalties.scales(curvature) @ penalties.weights)
        restricted = not trial.diverging.any()

    def criterion(precision: Array, extras: Array, rough: bool) -> Marginal:
        nonlocal likelihood
        likelihood = given(likelihood, extras)
        return marginal.criterion(likelihood, precision, restricted, rough)

    extras = likelihood.groups.start if isinstance(likelihood, FrailtyLikelihood) else np.zeros(0)
    found = choose_smoothing(criterion, penalties, curvature, extras, start)
    if start is not None:
        return found
    return on_boundary(criterion, found, np.arange(len(extras)))


def frailty_profile(
    likelihood: FrailtyLikelihood, smoothing: Smoothing, coef: Array, restricted: bool, block: int
) -> Profile:
    """The marginal criterion as a function of one frailty's standard deviation, with the others chosen again."""
    curvature = likelihood.plain(np.zeros(len(likelihood.spreads))).information.diagonal()
    start = replace(smoothing, extras=np.delete(smoothing.extras, likelihood.groups.parameter_of(block)))

    def profile(sd: float) -> float:
        nonlocal start
        fixed = FrailtyLikelihood(likelihood.plain, likelihood.groups.fixing(block, sd), likelihood.is_nested)
        fixed.latest = likelihood.latest
        start = _choose_variances(fixed, smoothing.penalties, curvature, restricted, start, coef)
        return start.value

    return profile


def group_effects(state: CriterionState, bread: Array) -> GroupEffects | None:
    if not isinstance(state, FrailtyState):
        return None
    frailty = state.likelihood
    covariance = bread * frailty.count_unit
    return GroupEffects.of(frailty.groups, frailty.sds, state.modes, state.slopes, state.precision, covariance)


def _is_costly(likelihood: Criterion, penalties: Penalties, maxiter: int) -> bool:
    """Whether the fit is a plain one, and so large that BFGS steps should take it most of the way."""
    if _has_variances(likelihood, penalties) or isinstance(likelihood, SplitLikelihood):
        return False
    return likelihood.exog.size > _COSTLY_CELLS and maxiter >= MAX_ITERATIONS


def _approach_if_estimable(null: CoxState) -> CoxState | None:
    """A state near the maximum, at the cost of one information matrix; None if a column might be aliased.

    The same columns are aliased at any coefficients, so the information that the errors need can vouch for them.
    """
    bound = null.information_bound()
    if not null.is_far_from_singular(bound):
        return None
    state = approach(null.likelihood, null, bound, null.likelihood.unit)
    return state if state.is_far_from_singular(state.information) else None


def fit_cox(
    likelihood: Criterion, penalties: Penalties, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> Peak:
    """Leave out aliased columns, choose any variances, and maximise the penalised criterion."""
    null = finite_state(without_frailty(likelihood), np.zeros(likelihood.exog.shape[1]))
    if start is None and isinstance(null, CoxState) and _is_costly(likelihood, penalties, maxiter):
        near: CriterionState | None = _approach_if_estimable(null)
        if near is not None:
            width = len(near.coef)
            maximum = maximise(likelihood, near, likelihood.spreads, maxiter=maxiter, unit=likelihood.unit)
            return Peak(np.ones(width, dtype=bool), maximum, null.value, Smoothing.none(width))

    active = penalties.active_columns(null.estimable)
    columns = np.flatnonzero(active)
    reduced = likelihood.restricted(columns)
    if start is not None:
        state = finite_state(reduced, folded(start, active, null.information, penalties.penalised))
    elif not active.all():
        state = finite_state(reduced, null.coef[active])
    else:
        state = null

    smoothing = Smoothing.none(len(columns))
    if _has_variances(reduced, penalties):
        curvature = null.information.diagonal()[columns]
        found = None
        if isinstance(reduced, SplitLikelihood) and reduced.splitting.n_pieces > _COSTLY_PIECES and maxiter > 0:
            found = search_by_quadratics(state, penalties.take(columns), curvature)
        if found is None:
            smoothing = _choose_variances(reduced, penalties.take(columns), curvature, restricted=True)
        else:
            smoothing, state = found
        if isinstance(reduced, FrailtyLikelihood):
            reduced = reduced.given(smoothing.extras)
            state = finite_state(reduced, state.coef)
    elif _is_costly(reduced, penalties, maxiter):
        state = approach(reduced, state, state.information, reduced.unit)
    maximum = maximise(
        reduced, state, reduced.spreads, penalty=np.diag(smoothing.precision), maxiter=maxiter, unit=reduced.unit
    )
    return Peak(active, maximum, null.value, smoothing)


def worst(peaks: list[Peak]) -> Peak:
    """The peak to report on: the first that did not converge, or else the first."""
    for peak in peaks:
        if not (peak.maximum.converged and peak.smoothing.converged):
            return peak
    return peaks[0]


def _estimate_at(peak: Peak, sampling: Sampling) -> Estimate:
    maximum = peak.maximum
    state = maximum.state
    meat = None
    if sampling.robust:
        meat = sampling.meat(state.score_residuals) + state.shared_variance
    estimate = Estimate.from_bread(
        peak.active,
        state.coef,
        state.information,
        maximum.covariance,
        peak.smoothing.precision,
        peak.smoothing,
        maximum.converged,
        meat,
        state.likelihood.count_unit,
    )
    return estimate.widened(maximum.diverging & sampling.robust, sampling.unit * maximum.covariance)


def check_baseline_range(design: Design, state: CriterionState) -> None:
    """Refuse a changing effect of a variable so far from zero that the baseline, which makes up for it, underflows."""
    state = at_modes(state)
    if not isinstance(state, SplitState):
        return
    below_largest = -(state.log_hazard + state.shifts[state.likelihood.risk.slot_strata])
    if below_largest.max() > _WIDEST_LOG_BASELINE:
        terms = dict.fromkeys(block.term for block in design.blocks if block.basis.varies_in_time)
        raise DataError(
            f"A variable of {listed(terms)} is too far from zero, compared with its spread, for the baseline hazard to "
            "be computed. Subtract a typical value, as in tv(I(year - 2000)). That leaves its effect the same."
        )


def combined(peaks: list[Peak], sampling: Sampling) -> tuple[Estimate, CriterionState, Array]:
    """The estimate from a peak, or the mixture of several; the likelihood there; and the model-based covariance."""
    estimate = averaged([_estimate_at(peak, sampling) for peak in peaks])
    weights = mixture_weights([peak.smoothing for peak in peaks])
    bread = np.tensordot(weights, [peak.maximum.covariance for peak in peaks], axes=1)
    best = min(peaks, key=lambda peak: peak.smoothing.value)
    state = best.maximum.state
    if len(peaks) > 1:
        state = state.likelihood(estimate.coef)
    return estimate, state, bread


def estimate_with_influences(likelihood: Criterion, penalties: Penalties, sampling: Sampling) -> tuple[Estimate, Array]:
    """The estimate, and each row's influence on it before its weight."""
    estimate, state, bread = combined([fit_cox(likelihood, penalties)], sampling)
    return estimate, state.score_residuals @ bread


def cox_null_fit(likelihood: Criterion, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
    """Fit the `kept` columns alone, for a score test of the `tested` ones."""
    both = likelihood.with_exog(np.hstack([kept, tested]))
    null = fit_cox(both.restricted(np.arange(kept.shape[1])), penalties)
    if not (null.maximum.converged or null.maximum.diverging.any()):
        raise UndefinedError("The model without the curve does not converge.")
    if tested.size or not null.active.all():
        coef = np.append(null.coef, np.zeros(tested.shape[1]))
        state = given(both, null.smoothing.extras)(coef)
    else:
        state = null.maximum.state
    information = state.information * np.outer(state.varies, state.varies)

    def variance(wide: bool) -> Array:
        plain = state
        if isinstance(state, FrailtyState) and not state.likelihood.sds.any():
            plain = state.plain
        if not (wide and isinstance(plain, CoxState)):
            return information
        variation = weighted_gram(plain.schoenfeld_residuals, plain.likelihood.event_weights)
        return (COX_SCORE_INFORMATION_PARTS * information + variation) / (COX_SCORE_INFORMATION_PARTS + 1)

    return NullFit(
        state.coef,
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
        self.likelihood = likelihood
        self.penalties = penalties
        self.start = np.zeros(likelihood.exog.shape[1])
        self.smoothing: Smoothing | None = None
        self.last: CriterionState | None = None
        self.curvature: Array | None = None
        self.null = finite_state(without_frailty(likelihood), self.start.copy())
        self.full_rank = penalties.active_columns(self.null.estimable).all()

    def __call__(self, columns: Array) -> float:
        if not self.full_rank:
            columns = self._without_aliased(columns)
        reduced = self.likelihood.restricted(columns)
        if _has_variances(reduced, self.penalties):
            curvature = self.null.information.diagonal()[columns]
            self.smoothing = _choose_variances(
                reduced, self.penalties.take(columns), curvature, restricted=False, start=self.smoothing
            )
            return -self.smoothing.value
        peak = self._peak_near_last(reduced, columns)
        if peak is None:
            peak = self._peak_by_newton(reduced, columns)
        return peak / reduced.count_unit

    def _without_aliased(self, columns: Array) -> Array:
        active = self.penalties.take(columns).active_columns(lambda free: self.null.estimable(columns[free]))
        return columns[active]

    def _peak_by_newton(self, reduced: Criterion, columns: Array) -> float:
        state = reduced(self.start[columns])
        if not state.value >= self.null.value:  # a poor start, or NaN
            state = reduced(np.zeros(len(columns)))
        maximum = maximise(reduced, state, reduced.spreads, unit=reduced.unit, tolerance=PEAK_ONLY)
        self.start[:] = 0
        self.last = None
        self.curvature = None
        if maximum.converged:
            self.start[columns] = maximum.state.coef
            self.last = maximum.state
        return maximum.peak

    def _peak_near_last(self, reduced: Criterion, columns: Array) -> float | None:
        """The peak by steps that reuse one information matrix, or None if they do not reach it.

        Columns added to the last fit's change its information little, so one matrix serves a run of fits.
        """
        last = self.last
        drops_columns = np.count_nonzero(self.start[columns]) < np.count_nonzero(self.start)
        if not isinstance(last, CoxState) or isinstance(last, SplitState) or drops_columns:
            return None
        if self.curvature is None:
            self.curvature = last.with_columns(self.likelihood.exog).information
        widened = last.with_columns(reduced.exog)
        widened.coef = self.start[columns]
        start: CriterionState = widened
        tolerance = PEAK_ONLY * reduced.unit
        state, decrement = refine(reduced, start, self.curvature[np.ix_(columns, columns)], tolerance)
        if not decrement < tolerance:
            return None
        self.last = state
        self.start[columns] = state.coef
        return state.value + decrement / 2
