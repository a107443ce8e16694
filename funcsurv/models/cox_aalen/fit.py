"""The Cox-Aalen fit, and the way to it from a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import AALEN_COPIES, check_design
from funcsurv._messages import counted, warn
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import AALEN_HAZARD_FLOOR
from funcsurv._typing import Array
from funcsurv.exceptions import ConvergenceWarning, InferenceWarning, UndefinedError
from funcsurv.fitting.estimate import Estimate, averaged, mixture_weights
from funcsurv.fitting.notes import fit_notes
from funcsurv.fitting.problem import Fit
from funcsurv.fitting.score_errors import with_score_errors
from funcsurv.fitting.sizes import with_chosen_sizes
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState
from funcsurv.models.cox_aalen.estimator import QuasiLikelihood, Root, finite_state, solve
from funcsurv.models.cox_aalen.problem import AalenProblem
from funcsurv.models.cox_aalen.processes import Influence, Process, score_contributions
from funcsurv.models.cox_aalen.weights import reweighted
from funcsurv.numerics.groups import Profile
from funcsurv.numerics.linalg import folded
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Penalties, Smoothing
from funcsurv.numerics.risksets import reach
from funcsurv.saving.kept_times import KeptTimes

MANY_SINGULAR = 0.2  # share of the events that is worth a warning


def additive_process(problem: AalenProblem, state: AalenState) -> Process:
    """The cumulative coefficients of the user's columns, on the state's scale."""
    return Process(state, None, -problem.additive.to_original @ state.inverses)


def checked_factor(exponent: float) -> float:
    if abs(exponent) > 300:
        raise UndefinedError("Zero is too far from the multiplicative covariates to give a hazard. Use centered=True.")
    return float(np.exp(exponent))


@dataclass(frozen=True)
class Peaks:
    """For some `patterns` of the additive columns, the highest hazard so far: a row of `values` for each of a path."""

    patterns: Array
    values: Array

    def places(self, additive: Array) -> Array:
        """Each row's place among the patterns, or -1."""
        places = np.full(len(additive), -1)
        for place, pattern in enumerate(self.patterns):
            places[np.isclose(additive, pattern, rtol=1e-12, atol=1e-14).all(axis=1)] = place
        return places


@dataclass(frozen=True)
class Cumulatives:
    """A(t), where the active multiplicative columns are at `centres`, is ``exp(log_scale) * path``.

    Row k of `path` is after k event times; only the `usable` ones count. A path that is `kept` at some times only
    lacks its peaks between them, so `peaks` has those of the common rows.
    """

    times: Array
    event_counts: Array
    usable: Array
    path: Array
    log_scale: float
    centres: Array
    span: tuple[float, float]
    kept: KeptTimes | None = None
    peaks: Peaks | None = None
    n_singular_later: int = 0  # after the last kept time

    @classmethod
    def of(cls, problem: AalenProblem, active: Array, state: AalenState) -> "Cumulatives":
        path = additive_process(problem, state).path
        size = np.abs(path).max() or 1.0  # the state's own scale is one subject's predictor
        return cls(
            times=problem.risk.times,
            event_counts=problem.risk.event_counts,
            usable=problem.additive.usable,
            path=path / size,
            log_scale=float(np.log(size) - state.shift),
            centres=problem.centres[active],
            span=problem.span,
        )

    def ends(self, times: Array) -> Array:
        """The number of event times up to each time, which is its row of `path`."""
        if self.kept is not None:
            self.kept.check(times)
        return np.searchsorted(self.times, reach(times), side="right")

    def running_peaks(self, additive: Array) -> Array:
        """The highest value so far of ``path @ row``, for each row of `path` by each row of `additive`."""
        highest = np.maximum.accumulate(self.path @ additive.T)
        if self.peaks is not None:
            places = self.peaks.places(additive)
            highest[:, places >= 0] = self.peaks.values[:, places[places >= 0]]
        return highest

    def origin(self, centered: bool) -> Array:
        """The centred covariates at which A(t) is shown."""
        return np.zeros_like(self.centres) if centered else -self.centres

    @property
    def n_singular(self) -> int:
        """The number of events whose risk set does not span the additive columns."""
        return int(self.event_counts[~self.usable].sum()) + self.n_singular_later

    @property
    def first_singular_time(self) -> float:
        return float(self.times[~self.usable][0])


@dataclass(frozen=True, kw_only=True)
class AalenFit(Fit[AalenProblem]):
    """A fitted Cox-Aalen model. `bandwidth` is that of the WLS weights, and None for OLS."""

    known_influence: Influence | None
    cumulatives: Cumulatives
    bandwidth: float | None
    robust: bool
    unit: float = 1.0  # the weight of one independent observation
    known_quartiles: dict[str, list[str]] | None = None  # the summary's table of A(t), as it was saved

    @property
    def influence(self) -> Influence:
        return required(self.known_influence)

    @property
    def state(self) -> AalenState:
        return self.influence.state

    @cached_property
    def process(self) -> Process:
        return additive_process(self.problem, self.state)

    @property
    def cov_type(self) -> str:
        return "robust" if self.robust else "nonrobust"

    def path_at(self, centered: bool) -> Array:
        """A(t) after each number of event times, at the covariates' centres or at zero."""
        cumulatives = self.cumulatives
        log_factor = cumulatives.origin(centered) @ self.estimate.coef + cumulatives.log_scale
        return checked_factor(log_factor) * cumulatives.path

    def state_factor(self, centered: bool) -> float:
        """The factor that takes the path of `process` to that of `path_at`."""
        return checked_factor(self.cumulatives.origin(centered) @ self.estimate.coef - self.state.shift)

    @property
    def random_sds(self) -> Array:
        """The random effects' standard deviations, for which their smoothing parameters stand."""
        smoothing = self.estimate.smoothing
        places = [smoothing.penalties.labels.index(block.label) for block in self.design.random_blocks]
        return np.where(smoothing.is_infinite[places], 0.0, np.sqrt(self.unit / smoothing.lambdas[places]))

    def variance_profile(self, block: int) -> Profile:
        smoothing = self.estimate.smoothing
        quasi = QuasiLikelihood(self.problem.ols.restricted(np.flatnonzero(self.estimate.active)), self.unit)

        def profile(sd: float) -> float:
            sds = self.design.all_groups.fixing(block, sd).fixed
            penalties = self.problem.with_variances(smoothing.penalties, sds)
            return quasi.choose(penalties, restricted=True, start=smoothing).value

        return profile

    def fit_columns(self, problem: AalenProblem, exog: Array, penalties: Penalties) -> tuple[Estimate, Array]:
        equations = problem.equations(exog)
        null = equations(np.zeros(exog.shape[1]))
        active = penalties.active_columns(lambda free: null.estimable(free, problem.event_means(exog)))
        columns = np.flatnonzero(active)
        equations = equations.restricted(columns)
        smoothing = problem.smoothing(equations, penalties.take(columns))
        precision = smoothing.precision
        root = solve(equations, equations(null.coef[columns]), precision)
        settled = True
        if self.bandwidth is not None and root.converged:
            times = problem.risk.times
            root, settled, _ = reweighted(root, times, problem.span, self.bandwidth, precision, MAX_ITERATIONS)
        influence = Influence(root.state, root.bread, precision, problem.sampling)
        estimate = _estimate_at(root, influence, active, smoothing, settled)
        return estimate, score_contributions(root.state) @ root.bread.T

    def refitter(self) -> "Callable[[AalenProblem], AalenFit]":
        return partial(fit_aalen, weighted=self.bandwidth is not None, bandwidth=self.bandwidth, cov_type=self.cov_type)


def _with_sizes(problem: AalenProblem) -> AalenProblem:
    """The problem with its numbers of components chosen."""
    null = problem.ols(np.zeros(len(problem.centres)))
    penalties = problem.with_variances(problem.design.penalties())
    last: Smoothing | None = None

    def quasi_likelihood(sizes: dict[str, int]) -> float:
        nonlocal last
        leading = problem.design.leading_columns(sizes)
        active = penalties.take(leading).active_columns(lambda free: null.estimable(leading[free], problem.centres))
        columns = leading[active]
        quasi = QuasiLikelihood(problem.ols.restricted(columns), problem.sampling.unit)
        last = quasi.choose(penalties.take(columns), restricted=False, start=last)
        return -last.value

    chosen = with_chosen_sizes(problem, quasi_likelihood, problem.event_total)
    note = Note("r-by-quasi-likelihood", "The criterion for r uses the quasi-likelihood of the OLS equations.")
    return replace(chosen, notes=(*chosen.notes, note))


def _singular_note(problem: AalenProblem, cumulatives: Cumulatives) -> Note:
    """Note the events that were left out, and warn if they are many."""
    text = (
        f"{counted(cumulatives.n_singular, 'event')} left out of the score and of A(t), the first at time "
        f"{cumulatives.first_singular_time:g}: those at risk then do not span the additive columns."
    )
    if cumulatives.n_singular <= MANY_SINGULAR * problem.n_events:
        return Note("singular-risk-sets", text, Severity.CAUTION)
    warn(f"{text} Merge rare levels, or move terms to the multiplicative part.", InferenceWarning)
    return Note("singular-risk-sets", text, Severity.WARNING)


def _additive_notes(problem: AalenProblem, cumulatives: Cumulatives, settled: bool, floored: float) -> list[Note]:
    notes = []
    for term in problem.additive_design.layout.bases.values():
        notes.append(Note("additive-term-basis", f"{term.provenance()}.", subject=f"{term.heading} (additive)"))
    if cumulatives.n_singular:
        notes.append(_singular_note(problem, cumulatives))
    if floored:
        text = (
            f"{floored:.1%} of the smoothed hazards were raised to the floor, "
            f"{AALEN_HAZARD_FLOOR:g} of the risk set's mean."
        )
        notes.append(Note("hazards-floored", text))
    if not settled:
        text = 'The WLS weights did not converge. Give a wider bandwidth, or use method="ols".'
        notes.append(warned("weights-not-converged", text, ConvergenceWarning))
    return notes


def _starting_point(problem: AalenProblem, start: Array | None) -> tuple[Array, AalenEquations, AalenState]:
    """The columns that are not aliased, their OLS equations, and the state from which to solve those."""
    penalties = problem.design.penalties()
    null = problem.ols(np.zeros(len(problem.centres)))
    active = penalties.active_columns(lambda free: null.estimable(free, problem.centres))
    equations = problem.ols.restricted(np.flatnonzero(active))
    if start is not None:
        state = finite_state(equations, folded(start, active, null.variation, penalties.penalised))
    elif not active.all():
        state = finite_state(equations, null.coef[active])
    else:
        state = null
    return active, equations, state


def _estimate_at(root: Root, influence: Influence, active: Array, smoothing: Smoothing, settled: bool) -> Estimate:
    prior_unit = influence.sampling.prior_unit
    meat = influence.scores.T @ influence.scores
    estimate = Estimate.from_bread(
        active,
        root.state.coef,
        root.state.information,
        root.bread,
        smoothing.precision,
        smoothing,
        root.converged and settled,
        meat,
        prior_unit,
    )
    return estimate.widened(root.diverging, root.bread * prior_unit)


def fit_aalen(
    problem: AalenProblem,
    weighted: bool,
    bandwidth: float | None,
    cov_type: str | None,
    start: Array | None = None,
    maxiter: int = MAX_ITERATIONS,
) -> AalenFit:
    """Choose any numbers of components, solve the equations under each variant of the penalties, and mix the fits."""
    problem, error_notes = problem.for_errors(cov_type)
    check_design(problem.nobs, len(problem.design.names), AALEN_COPIES)
    if problem.design.criteria:
        problem = _with_sizes(problem)
    if not weighted:
        bandwidth = None
    elif bandwidth is None:
        bandwidth = problem.default_bandwidth
    sampling = problem.sampling
    active, equations, state = _starting_point(problem, start)

    roots = []
    influences = []
    estimates = []
    settled = True  # whether the WLS weights converged
    floored = 0.0  # the share of their hazards that were raised to the floor
    for penalties in problem.design.penalty_variants():
        smoothing = problem.smoothing(equations, penalties.take(np.flatnonzero(active)))
        precision = smoothing.precision
        root = solve(equations, state, precision, maxiter)
        if bandwidth is not None and (root.converged or maxiter == 0):
            root, steady, floored = reweighted(root, problem.risk.times, problem.span, bandwidth, precision, maxiter)
            settled = settled and steady
        influence = Influence(root.state, root.bread, precision, sampling)
        roots.append(root)
        influences.append(influence)
        estimates.append(_estimate_at(root, influence, active, smoothing, settled))

    estimate = averaged(estimates)
    weights = mixture_weights([variant.smoothing for variant in estimates])
    influence = influences[weights.argmax()]
    if len(estimates) > 1:
        mixed_state = influence.state.equations(estimate.coef)
        influence = Influence(mixed_state, influence.bread, estimate.smoothing.precision, sampling)
    cumulatives = Cumulatives.of(problem, active, influence.state)
    worst = min(roots, key=lambda root: root.converged)
    notes = fit_notes(problem, active, worst, estimate.smoothing, maxiter, "The equations have no finite solution")
    return AalenFit(
        problem=problem,
        estimate=with_score_errors(problem, estimate),
        notes=[*notes, *error_notes, *_additive_notes(problem, cumulatives, settled, floored)],
        known_influence=influence,
        cumulatives=cumulatives,
        bandwidth=bandwidth,
        robust=sampling.robust,
        unit=sampling.unit,
    )
