"""The Cox-Aalen fit, and the way to it from a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import counted, warn
from funcsurv._typing import Array
from funcsurv.exceptions import ConvergenceWarning, FuncsurvWarning, UndefinedError
from funcsurv.fitting.estimate import Estimate, averaged, mixture_weights
from funcsurv.fitting.notes import fit_notes
from funcsurv.fitting.problem import Fit
from funcsurv.fitting.sizes import with_chosen_sizes
from funcsurv.models.cox_aalen.equations import AalenState
from funcsurv.models.cox_aalen.estimator import QuasiLikelihood, finite_state, solve
from funcsurv.models.cox_aalen.problem import AalenProblem
from funcsurv.models.cox_aalen.processes import Influence, Process
from funcsurv.models.cox_aalen.weights import FLOOR, reweighted
from funcsurv.numerics.groups import Profile
from funcsurv.numerics.linalg import folded
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Smoothing
from funcsurv.numerics.risksets import reach

MANY_SINGULAR = 0.2  # share of the events that is worth a warning


def additive_process(problem: AalenProblem, state: AalenState) -> Process:
    """The cumulative coefficients of the user's columns, on the state's scale."""
    return Process(state, None, -problem.additive.to_original @ state.inverses)


def checked_factor(exponent: float) -> float:
    if abs(exponent) > 300:
        raise UndefinedError("Zero is too far from the multiplicative covariates to give a hazard. Use centered=True.")
    return float(np.exp(exponent))


@dataclass(frozen=True)
class Cumulatives:
    """A(t), where the active multiplicative columns are at `centres`, is ``exp(log_scale) * path``.

    Row k of `path` is after k event times; only the `usable` ones count.
    """

    times: Array
    event_counts: Array
    usable: Array
    path: Array
    log_scale: float
    centres: Array
    span: tuple[float, float]

    @classmethod
    def of(cls, problem: AalenProblem, active: Array, state: AalenState) -> "Cumulatives":
        path, risk = additive_process(problem, state).path, problem.risk
        size = np.abs(path).max() or 1.0  # the state's own scale is one subject's predictor
        log_scale, centres = float(np.log(size) - state.shift), problem.centres[active]
        return cls(
            risk.times, risk.event_counts, problem.additive.usable, path / size, log_scale, centres, problem.span
        )

    def ends(self, times: Array) -> Array:
        return np.searchsorted(self.times, reach(times), side="right")

    def origin(self, centered: bool) -> Array:
        """The centred covariates at which A(t) is shown."""
        return self.centres * (0 if centered else -1)

    @property
    def n_singular(self) -> int:
        return int(self.event_counts[~self.usable].sum())


@dataclass(frozen=True, kw_only=True)
class AalenFit(Fit[AalenProblem]):
    """`bandwidth` is None for OLS."""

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

    def path_at(self, centered: bool) -> Array:
        own = self.cumulatives
        return checked_factor(own.origin(centered) @ self.estimate.coef + own.log_scale) * own.path

    def state_factor(self, centered: bool) -> float:
        """From `process` to `path_at`."""
        return checked_factor(self.cumulatives.origin(centered) @ self.estimate.coef - self.state.shift)

    @property
    def random_sds(self) -> Array:
        own = self.estimate.smoothing
        places = [own.penalties.labels.index(block.label) for block in self.design.random_blocks]
        return np.sqrt(self.unit / own.lambdas[places]) * ~own.is_infinite[places]

    def variance_profile(self, block: int) -> Profile:
        problem, own = self.problem, self.estimate.smoothing
        quasi = QuasiLikelihood(problem.ols.restricted(np.flatnonzero(self.estimate.active)), self.unit)

        def profile(sd: float) -> float:
            penalties = problem.with_variances(own.penalties, self.design.all_groups.fixing(block, sd).fixed)
            return quasi.choose(penalties, True, own).value

        return profile

    def refitter(self) -> "Callable[[AalenProblem], AalenFit]":
        return partial(
            fit_aalen,
            weighted=self.bandwidth is not None,
            bandwidth=self.bandwidth,
            cov_type="robust" if self.robust else "nonrobust",
        )


def _with_sizes(problem: AalenProblem) -> AalenProblem:
    null, penalties = problem.ols(np.zeros(len(problem.centres))), problem.design.penalties()
    penalties = problem.with_variances(penalties)
    last: Smoothing | None = None

    def quasi_likelihood(sizes: dict[str, int]) -> float:
        nonlocal last
        every = problem.design.leading_columns(sizes)
        columns = every[penalties.take(every).active_columns(lambda free: null.estimable(every[free], problem.centres))]
        last = QuasiLikelihood(problem.ols.restricted(columns), problem.sampling.unit).choose(
            penalties.take(columns), False, last
        )
        return -last.value

    chosen = with_chosen_sizes(problem, quasi_likelihood, problem.event_total)
    return replace(chosen, notes=(*chosen.notes, "The criterion for r uses the quasi-likelihood of the OLS equations."))


def _additive_notes(problem: AalenProblem, own: Cumulatives, settled: bool, floored: float) -> list[str]:
    notes = [
        f"{term.heading} (additive): {term.provenance()}." for term in problem.additive_design.layout.bases.values()
    ]
    if singular := own.n_singular:
        notes.append(
            f"{counted(singular, 'event')} left out of the score and of A(t), the first at time "
            f"{own.times[~own.usable][0]:g}: those at risk then do not span the additive columns."
        )
        if singular > MANY_SINGULAR * problem.n_events:
            warn(f"{notes[-1]} Merge rare levels, or move terms to the multiplicative part.", FuncsurvWarning)
    if floored:
        notes.append(
            f"{floored:.1%} of the smoothed hazards were raised to the floor, {FLOOR:g} of the risk set's mean."
        )
    if not settled:
        notes.append('The WLS weights did not converge. Give a wider bandwidth, or use method="ols".')
        warn(notes[-1], ConvergenceWarning)
    return notes


def fit_aalen(
    problem: AalenProblem,
    weighted: bool,
    bandwidth: float | None,
    cov_type: str | None,
    start: Array | None = None,
    maxiter: int = MAX_ITERATIONS,
) -> AalenFit:
    problem, remarks = problem.for_errors(cov_type)
    problem = _with_sizes(problem) if problem.design.criteria else problem
    bandwidth, sampling = (bandwidth or problem.default_bandwidth) if weighted else None, problem.sampling
    null = problem.ols(np.zeros(len(problem.centres)))
    active = problem.design.penalties().active_columns(lambda free: null.estimable(free, problem.centres))
    equations, state = problem.ols.restricted(np.flatnonzero(active)), null
    if start is not None or not active.all():
        state = finite_state(
            equations,
            null.coef[active]
            if start is None
            else folded(start, active, null.variation, problem.design.penalties().penalised),
        )
    estimates, influences, roots, settled, floored = [], [], [], True, 0.0
    for penalties in problem.design.penalty_variants():
        smoothing = problem.smoothing(equations, penalties.take(np.flatnonzero(active)))
        precision = smoothing.precision
        root = solve(equations, state, precision, maxiter)
        if bandwidth is not None and (root.converged or maxiter == 0):
            root, steady, floored = reweighted(root, problem.risk.times, problem.span, bandwidth, precision, maxiter)
            settled &= steady
        influence = Influence(root.state, root.bread, precision, sampling)
        meat, converged = influence.scores.T @ influence.scores, root.converged and settled
        own = Estimate.from_bread(
            active,
            root.state.coef,
            root.state.information,
            root.bread,
            precision,
            smoothing,
            converged,
            meat,
            sampling.prior_unit,
        )
        estimates.append(own.widened(root.diverging, root.bread * sampling.prior_unit))
        influences.append(influence)
        roots.append(root)
    estimate, influence = (
        averaged(estimates),
        influences[mixture_weights([each.smoothing for each in estimates]).argmax()],
    )
    if len(estimates) > 1:
        influence = Influence(
            influence.state.equations(estimate.coef), influence.bread, estimate.smoothing.precision, sampling
        )
    worst, cumulatives = min(roots, key=lambda each: each.converged), Cumulatives.of(problem, active, influence.state)
    notes = fit_notes(problem, active, worst, estimate.smoothing, maxiter, "The equations have no finite solution")
    return AalenFit(
        problem=problem,
        estimate=estimate,
        notes=notes + remarks + _additive_notes(problem, cumulatives, settled, floored),
        known_influence=influence,
        cumulatives=cumulatives,
        bandwidth=bandwidth,
        robust=sampling.robust,
        unit=sampling.unit,
    )
