"""The Cox model's problem and fit, and the way from one to the other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import FINE_GRAY_COPIES, ROBUST_COPIES, check_design
from funcsurv._typing import Array
from funcsurv.fitting.estimate import Estimate
from funcsurv.fitting.notes import fit_notes
from funcsurv.fitting.problem import Fit
from funcsurv.fitting.score_errors import with_score_errors
from funcsurv.fitting.sizes import with_chosen_sizes
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.models.cox.estimator import (
    NestedFits,
    at_modes,
    check_baseline_range,
    combined,
    cox_null_fit,
    estimate_with_influences,
    fit_cox,
    frailty_profile,
    group_effects,
    with_frailty,
    worst,
)
from funcsurv.models.survival import S, SurvivalProblem
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.groups import Profile
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.pointwise import PointLikelihood
from funcsurv.numerics.pointwise_cox import PointPartialLikelihood
from funcsurv.numerics.scores import NullFit
from funcsurv.numerics.timed_columns import is_timed
from funcsurv.results.proportionality import term_directions


@dataclass(frozen=True, kw_only=True)
class CoxProblem(SurvivalProblem):
    """A Cox model's rows and design, with its rule for tied times."""

    ties: str

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        return self.partial_likelihood(self.design.exog, self.ties)

    @property
    def criterion(self) -> Criterion:
        """The likelihood with any frailties."""
        return with_frailty(self.likelihood, self.design.groups, self.sampling)

    def null_fit(self, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
        criterion = self.criterion
        if self.design.varies_in_time and not (is_timed(kept) or is_timed(tested)):
            criterion = with_frailty(self.partial_likelihood(kept, self.ties), self.design.groups, self.sampling)
        return cox_null_fit(criterion, kept, penalties, tested)


@dataclass(frozen=True, kw_only=True)
class PartialFit(Fit[S]):
    """A fit of a partial likelihood, or of a criterion in its form, over the active columns.

    `known_state` is the criterion at the estimate, or None in a fit that was saved without its data. `value` is the
    criterion's value there, and `bread` the inverse of its penalised information.
    """

    known_state: CriterionState | None
    bread: Array
    value: float
    saved_price: tuple[float, float] | None = None
    # A file is read without running its functions, such as the f of tv, so such a fit finds its state when asked.
    find_state: Callable[[], CriterionState] | None = None

    @cached_property
    def price(self) -> tuple[float, float]:
        """The log likelihood and the degrees of freedom that AIC and BIC set against each other.

        Under robust errors the weights have a mean of 1, and each coefficient costs its design effect.
        """
        if self.saved_price is not None:
            return self.saved_price
        frailty_df = 0.0 if self.groups is None else float(self.groups.edf.sum())
        if self.known_state is None or not self.problem.sampling.robust:
            return self.value, float(self.estimate.edf.sum()) + frailty_df
        sampling = self.problem.sampling
        scale = sampling.weight_scale
        value = self.value + sampling.mass[self.problem.outcome.event].sum() * np.log(scale)
        meat = sampling.meat(self.state.score_residuals) + self.state.shared_variance
        df = np.sum(self.bread * meat) + frailty_df * sampling.unit  # the sum is trace(bread @ meat)
        return float(value / scale), float(df / scale)

    def criterion(self, is_bic: bool) -> float:
        """AIC, or BIC with the number of events as the sample size."""
        value, df = self.price
        cost_per_df = np.log(self.problem.event_total) if is_bic else 2
        return float(cost_per_df * df - 2 * value)

    @cached_property
    def state(self) -> CriterionState:
        if self.known_state is None and self.find_state is not None:
            return self.find_state()
        return required(self.known_state)

    def cox_state(self, purpose: str) -> CoxState:
        """The state with any frailties as an offset, for a `purpose` that needs a partial likelihood."""
        state = at_modes(self.state)
        assert isinstance(state, CoxState), purpose
        return state

    def variance_profile(self, block: int) -> Profile:
        assert isinstance(self.state, FrailtyState)
        return frailty_profile(
            self.state.likelihood, self.estimate.smoothing, self.estimate.coef, self.estimate.converged, block
        )

    def point_likelihood(self, others: Array) -> PointLikelihood | None:
        if not isinstance(self.state, CoxState) or self.design.varies_in_time:
            return None
        return PointPartialLikelihood(self.state.likelihood, others, self.problem.sampling.counts)

    def zph_directions(self, groups: dict[str, Array]) -> dict[str, Array]:
        """For each group of columns, the directions along which a trend in time is tested."""
        return term_directions(self.estimate, self.state.information, groups)


@dataclass(frozen=True, kw_only=True)
class CoxFit(PartialFit[CoxProblem]):
    """A fitted Cox or Fine-Gray model. `null_value` is the log likelihood with every coefficient zero."""

    null_value: float
    robust: bool
    baseline: Baseline

    def fit_columns(self, problem: CoxProblem, exog: Array, penalties: Penalties) -> tuple[Estimate, Array]:
        return estimate_with_influences(problem.criterion.with_exog(exog), penalties, problem.sampling)

    def refitter(self) -> "Callable[[CoxProblem], CoxFit]":
        return _refit


def _refit(problem: CoxProblem) -> CoxFit:
    return fit_problem(problem, "robust" if problem.sampling.robust else "nonrobust")


def fit_problem(
    problem: CoxProblem, cov_type: str | None, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> CoxFit:
    """Choose any numbers of components, fit under each variant of the penalties, and mix those fits."""
    problem, error_notes = problem.for_errors(cov_type)
    design = problem.design
    if problem.sampling.robust and not design.varies_in_time:
        check_design(problem.nobs, len(design.names), FINE_GRAY_COPIES if problem.keeps_competing else ROBUST_COPIES)
    likelihood = problem.criterion
    if design.criteria:
        nested = NestedFits(likelihood, design.penalties())
        problem = with_chosen_sizes(problem, lambda sizes: nested(design.leading_columns(sizes)), problem.event_total)
        likelihood = likelihood.restricted(design.leading_columns(problem.design.sizes))
    peaks = [fit_cox(likelihood, penalties, start, maxiter) for penalties in problem.design.penalty_variants()]
    estimate, state, bread = combined(peaks, problem.sampling)
    peak = worst(peaks)
    check_baseline_range(problem.design, peak.maximum.state)
    notes = fit_notes(problem, peak.active, peak.maximum, peak.smoothing, maxiter, "Monotone likelihood")
    plain = at_modes(state)
    assert isinstance(plain, CoxState)
    return CoxFit(
        problem=problem,
        estimate=with_score_errors(problem, estimate),
        notes=[*notes, *error_notes, *problem.splitting_notes()],
        known_state=state,
        bread=bread,
        groups=group_effects(state, bread),
        value=plain.value,
        null_value=peak.null_value,
        robust=problem.sampling.robust,
        baseline=Baseline.of(plain),
    )
