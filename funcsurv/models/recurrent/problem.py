"""The event-specific rate model's problem, and its fit without a penalty on the changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import check_width
from funcsurv._messages import listed
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import COLLAPSED_SANDWICH
from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, InferenceWarning, UndefinedError
from funcsurv.fitting.estimate import Estimate
from funcsurv.fitting.notes import fit_notes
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
    group_effects,
    with_frailty,
    worst,
)
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.recurrent.additive import AdditiveBaseline, AdditiveCriterion, AdditiveState
from funcsurv.models.recurrent.history import History
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.scores import NullFit
from funcsurv.numerics.timed_columns import is_timed
from funcsurv.sampling.resampling import Draw


@dataclass(frozen=True)
class RateOptions:
    max_events: int
    form: str
    timescale: str
    baseline: str
    ties: str


@dataclass(frozen=True, kw_only=True)
class RateProblem(SurvivalProblem):
    """`base` is the formula's design. `design` is that, or its crossing with the event that each row awaits."""

    options: RateOptions
    base: Design
    specific: frozenset[str]
    n_subjects: int
    known_numbers: Array | None
    known_history: History | None

    @property
    def numbers(self) -> Array:
        return required(self.known_numbers)

    @property
    def is_additive(self) -> bool:
        return self.options.form == "additive"

    @property
    def is_crossed(self) -> bool:
        return self.design is not self.base

    @property
    def designs(self) -> Mapping[str, Design]:
        return {"main": self.base}

    def with_design(self, design: Design) -> Self:
        return replace(self, design=design, base=design, selection={})

    def resampled(self, draw: Draw) -> Self:
        return replace(super().resampled(draw), known_numbers=self.numbers[draw.rows])

    def constant(self) -> Self:
        """With one coefficient for all events."""
        return replace(self, design=self.base)

    def crossed(self) -> Self:
        """With a coefficient for each event."""
        count = self.options.max_events
        codes = None if self.known_numbers is None else self.numbers - 1
        check_width(len(self.base.crossed_sources(count, self.specific)[0]), "The event-specific design")
        return replace(self, design=self.base.crossed("event", codes, range(1, count + 1), self.specific))

    @cached_property
    def column_sources(self) -> tuple[Array, Array]:
        """For each column, the formula's column that it copies and its event number, 0 if it is common."""
        if self.is_crossed:
            return self.base.crossed_sources(self.options.max_events, self.specific)
        return np.arange(len(self.base.names)), np.zeros(len(self.base.names), dtype=int)

    def active_sources(self, active: Array) -> tuple[Array, Array]:
        """`column_sources` of the `active` columns alone."""
        origin, event = self.column_sources
        return origin[active], event[active]

    def criterion(self, exog: Array, rows: Array | None = None, rate: float | None = None) -> Criterion:
        """The form's criterion for these columns, on all rows or some; `rate` fixes an additive one's scale."""
        if is_timed(exog):
            plain = self.partial_likelihood(exog, self.options.ties)
            return with_frailty(plain, self.base.groups, self.sampling)
        outcome = self.outcome
        follow_up = self.follow_up
        weights = self.sampling.mass
        counts = self.sampling.counts
        unit = self.sampling.unit
        if rows is not None:
            outcome = outcome.take(rows)
            if not outcome.event.any():
                raise DataError("The sample has no events.")
            follow_up = follow_up.take(rows)
            weights = weights[rows]
            exog = exog[rows]
            counts = None if counts is None else counts[rows]
        if self.is_additive:
            return AdditiveCriterion(outcome, follow_up.strata, exog, weights, unit, rate)
        plain = PartialLikelihood(follow_up.risk, exog, weights, ties=self.options.ties, count_unit=unit, counts=counts)
        return with_frailty(plain, self.base.groups, self.sampling)

    def null_fit(self, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
        return cox_null_fit(self.criterion(tested if is_timed(tested) else kept), kept, penalties, tested)

    def need_multiplicative(self, what: str) -> None:
        if self.is_additive:
            raise UndefinedError(f"The additive form is fitted by least squares, and has no {what}.")

    def origin_notes(self) -> list[Note]:
        if self.strata_levels is not None or not self.is_crossed:
            return []
        text = "With a common baseline, event-specific coefficients depend on where each covariate has its zero."
        return [Note("common-baseline-origin", text, Severity.CAUTION)]


@dataclass(frozen=True, kw_only=True)
class RateFit(PartialFit[RateProblem]):
    baseline: Baseline | AdditiveBaseline

    @property
    def estimator(self) -> str:
        return "unconstrained" if self.problem.is_crossed else "constant"

    def fit_columns(self, problem: RateProblem, exog: Array, penalties: Penalties) -> tuple[Estimate, Array]:
        return estimate_with_influences(problem.criterion(exog), penalties, problem.sampling)

    def refitter(self) -> "Callable[[RateProblem], RateFit]":
        return partial(fit_rates, constant=not self.problem.is_crossed)

    def cox_state(self, purpose: str) -> CoxState:
        self.problem.need_multiplicative(purpose)
        return super().cox_state(purpose)

    def by_event(self, values: Array) -> Array:
        """A value for each column, as events by the columns of the formula."""
        origin, event = self.problem.column_sources
        table = np.zeros((self.problem.options.max_events, len(self.problem.base.names)))
        table[:, origin[event == 0]] = values[event == 0]
        table[event[event > 0] - 1, origin[event > 0]] = values[event > 0]
        return table


def baseline_of(state: CriterionState) -> Baseline | AdditiveBaseline:
    if isinstance(state, AdditiveState):
        return AdditiveBaseline.of(state)
    plain = at_modes(state)
    assert isinstance(plain, CoxState)
    return Baseline.of(plain)


def with_sizes(problem: RateProblem, constant: bool) -> RateProblem:
    """The problem with constant coefficients, at the sizes that the constant or the event-specific fit chooses."""
    problem = problem.constant().for_errors("robust")[0]
    if not problem.base.criteria:
        return problem
    wide = problem.base if constant else problem.crossed().design
    nested = NestedFits(problem.criterion(wide.exog), wide.penalties())
    return with_chosen_sizes(problem, lambda sizes: nested(wide.leading_columns(sizes)), problem.event_total, wide)


def fit_rates(
    problem: RateProblem, constant: bool, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> RateFit:
    """Fit one coefficient for all events if `constant`, and otherwise one for each event."""
    problem = with_sizes(problem, constant)
    if not constant:
        problem = problem.crossed()
    remedy = "Merge rare levels, or remove the term." if constant else "Lower max_events, or use fit_regularized."
    criterion = problem.criterion(problem.design.exog)
    peaks = [fit_cox(criterion, penalties, start, maxiter) for penalties in problem.design.penalty_variants()]
    peak = worst(peaks)
    check_baseline_range(problem.design, peak.maximum.state)
    estimate, state, bread = combined(peaks, problem.sampling)
    notes = fit_notes(problem, peak.active, peak.maximum, peak.smoothing, maxiter, "Monotone likelihood", remedy)
    notes.append(Note("robust-errors", "The errors are robust, clustered by subject."))
    notes += problem.sampling.notes(False)
    notes += problem.origin_notes()
    notes += problem.splitting_notes()
    # With as few subjects as coefficients, an event's residuals vanish and so does its sandwich.
    model_based = criterion.count_unit * bread
    collapsed = estimate.covariance.diagonal() < COLLAPSED_SANDWICH * model_based.diagonal()
    if collapsed.any():
        estimate = estimate.widened(collapsed, model_based)
        names = np.array(problem.design.names)[estimate.active]
        text = (
            f"There are too few subjects for a robust error of {listed(names[collapsed])}, so it is model-based. "
            f"{remedy}"
        )
        notes.append(warned("sandwich-collapsed", text, InferenceWarning))
    return RateFit(
        problem=problem,
        estimate=with_score_errors(problem, estimate),
        notes=notes,
        known_state=state,
        bread=bread,
        groups=group_effects(state, bread),
        value=at_modes(state).value,
        baseline=baseline_of(state),
    )
