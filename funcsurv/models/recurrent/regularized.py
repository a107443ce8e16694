"""Set up and run the total-variation fit of a recurrent-event model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice, check_count, is_positive
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.design.checks import refuse_random_effects
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.estimate import Estimate
from funcsurv.fitting.notes import convergence_notes, fit_notes
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.models.cox.estimator import Peak, fit_cox
from funcsurv.models.recurrent.additive import AdditiveCriterion
from funcsurv.models.recurrent.problem import RateFit, RateProblem, baseline_of, with_sizes
from funcsurv.models.recurrent.total_variation import Fusion, chosen_alpha
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import Maximum


def _is_alpha(value: object) -> bool:
    if isinstance(value, str):
        return value == "cv"
    return is_positive(value) or value in (0, np.inf)


@dataclass(frozen=True)
class Tuning:
    """The arguments of `fit_regularized`; `alphas` has one entry for each step."""

    alphas: tuple[float | str, ...]
    standardize: bool
    folds: int
    seed: int
    rule: str

    @classmethod
    def checked(
        cls,
        alpha: float | str | Sequence[float | str],
        two_step: bool,
        standardize: bool,
        folds: int,
        seed: int,
        rule: str,
    ) -> "Tuning":
        n_steps = 2 if two_step else 1
        alphas: tuple[Any, ...] = tuple(alpha) if isinstance(alpha, tuple | list) else (alpha,) * n_steps
        if len(alphas) != n_steps or not all(map(_is_alpha, alphas)):
            raise FuncsurvError(
                f'alpha must be "cv" or a number from 0 up, or with two_step a pair of them; got {alpha!r}.'
            )
        check_count("folds", folds, 2)
        check_count("seed", seed, 0)
        check_choice("rule", rule, ("min", "1se"))
        if "cv" not in alphas and (rule, folds) != ("min", 5):
            raise FuncsurvError('folds and rule are for alpha="cv". Leave them out.')
        return cls(alphas, standardize, folds, seed, rule)


@dataclass(frozen=True)
class FusionSetting:
    """The fields of a `Fusion` that are not functions of the data alone."""

    weights: Array
    precision: Array
    fused: Array


@dataclass(frozen=True, kw_only=True)
class FusedFit(RateFit):
    """`known_runs` gives equal numbers to the active coefficients that were fused."""

    tuning: Tuning
    cross_validation: pd.DataFrame | None
    known_runs: Array | None
    known_setting: FusionSetting | None

    @property
    def estimator(self) -> str:
        return "two-step" if len(self.tuning.alphas) > 1 else "total variation"

    def point_likelihood(self, others: Array) -> NoReturn:
        raise UndefinedError("A marginal map needs standard errors, which a regularised fit lacks. Use fit().")

    def refitter(self) -> "Callable[[RateProblem], FusedFit]":
        return partial(fit_fused, tuning=self.tuning, n_jobs=None)

    def zph_directions(self, groups: dict[str, Array]) -> dict[str, Array]:
        """Coefficients that were fused are tested as one."""
        directions = super().zph_directions(groups)
        runs = required(self.known_runs)
        for label, columns in groups.items():
            if not self.estimate.smoothing.precision[columns].any():
                directions[label] = (runs[:, None] == np.unique(runs[columns])).astype(float)
        return directions

    def path(self) -> pd.DataFrame:
        active = self.estimate.active
        setting = required(self.known_setting)
        to_levels, _, criterion, on_rows = _in_differences(self.problem, active)
        fusion = Fusion(criterion, on_rows, setting.weights, setting.precision, setting.fused)
        differences = np.array([state.coef for state in fusion.path(fusion.alphas)])
        return pd.DataFrame(
            differences @ to_levels.T, pd.Index(fusion.alphas, name="alpha"), pd.Index(self.design.names)[active]
        )


def _in_differences(
    problem: RateProblem, active: Array
) -> tuple[Array, Array, Criterion, Callable[[Array], Criterion]]:
    """The map from differences to event-specific coefficients; their columns; their criterion, and on some rows."""
    origin, event = problem.active_sources(active)
    to_levels = ((origin[:, None] == origin) & (event[:, None] >= event)).astype(float)
    exog = problem.design.matrix[:, active] @ to_levels
    criterion = problem.criterion(exog)
    rate = criterion.rate if isinstance(criterion, AdditiveCriterion) else None
    return to_levels, exog, criterion, partial(problem.criterion, exog, rate=rate)


def _first_fusion(problem: RateProblem, constant: Peak, standardize: bool) -> tuple[Fusion, Array]:
    """The first step's problem, and its map to the coefficients."""
    active = constant.active[problem.column_sources[0]]
    mass = problem.sampling.mass
    origin, event = problem.active_sources(active)
    to_levels, exog, criterion, on_rows = _in_differences(problem, active)
    is_first = event <= 1
    precision = np.zeros(len(constant.active))
    precision[constant.active] = constant.smoothing.precision
    # One unit of the paper's criterion, times n, on the scale of this one.
    unit = problem.sampling.weight_scale
    if isinstance(criterion, AdditiveCriterion):
        unit = unit / (2 * criterion.rate)
    spreads = np.sqrt(np.average((exog - np.average(exog, 0, mass)) ** 2, 0, mass)) if standardize else 1.0
    weights = ~is_first * spreads * unit
    # A difference that no row can inform stays at zero under any positive weight.
    weights[~is_first & (weights == 0)] = 1
    fusion = Fusion(criterion, on_rows, weights, precision[origin] * is_first, constant.coef[origin] * is_first)
    return fusion, to_levels


def _estimate(
    problem: RateProblem, constant: Peak, fusion: Fusion, to_levels: Array, last: Maximum[CriterionState]
) -> tuple[Estimate, Array, Array]:
    """Given the change points: the estimate, its inverse information, and its runs of equal coefficients."""
    origin = problem.column_sources[0]
    active = constant.active[origin]
    state = last.state
    precision = fusion.precision
    free = (state.coef != 0) | (fusion.weights == 0)
    levels = to_levels[:, free]
    square = np.ix_(free, free)
    bread = inverse(state.information[square] + np.diag(precision[free]))
    meat = problem.sampling.meat(state.score_residuals)[square]
    converged = last.converged and constant.maximum.converged
    differences = Estimate.from_bread(
        active,
        state.coef[free],
        state.information[square],
        bread,
        precision[free],
        constant.smoothing,
        converged,
        meat,
        state.likelihood.count_unit,
    )
    edf = np.zeros(len(free))
    edf[free] = differences.edf
    estimate = replace(
        differences,
        # Summed along each covariate's events, equal coefficients come out exactly equal.
        coef=pd.Series(state.coef).groupby(origin[active]).cumsum().to_numpy(),
        covariance=levels @ differences.covariance @ levels.T,
        frequentist=levels @ differences.frequentist @ levels.T,
        edf=edf,
        quadratic=None,
        smoothing=replace(differences.smoothing, penalties=problem.design.penalties().take(np.flatnonzero(active))),
    )
    return estimate, levels @ bread @ levels.T, np.unique(levels, axis=0, return_inverse=True)[1].ravel()


def fit_fused(problem: RateProblem, tuning: Tuning, n_jobs: int | None) -> FusedFit:
    """Fit under the total-variation penalty, in one step or two. Any r and smoothing are the constant fit's."""
    problem.base.layout.refuse_varying("the penalty on changes between events needs constant columns. Use fit()")
    refuse_random_effects(problem.base, "its variance would depend on the change points chosen. Use fit()")
    problem = with_sizes(problem, constant=True).crossed()
    base = problem.base
    peaks = [fit_cox(problem.criterion(base.matrix), penalties) for penalties in base.penalty_variants()]
    constant = min(peaks, key=lambda peak: peak.smoothing.value)
    notes = fit_notes(
        problem.constant(), constant.active, constant.maximum, constant.smoothing, 1, "Monotone likelihood"
    )
    fusion, to_levels = _first_fusion(problem, constant, tuning.standardize)
    maxima: list[Maximum[CriterionState]] = []
    alphas = []
    table = None
    remarks = []
    for step, alpha in enumerate(tuning.alphas):
        if step:
            sizes = np.abs(maxima[0].state.coef) * (fusion.weights > 0)
            if not sizes.any():
                text = "The first step fused every coefficient, which leaves the second nothing to reweight."
                remarks.append(Note("all-fused", text))
                alphas.append(np.inf)
                break
            fusion = replace(fusion, weights=fusion.weights / (sizes + sizes[sizes > 0].min()))
        if isinstance(alpha, str):
            table, trouble = fusion.cross_validate(problem.sampling, tuning.folds, tuning.seed, n_jobs)
            remarks += trouble
            alpha = chosen_alpha(table, tuning.rule)
            if alpha == table.index[-1]:
                text = "Cross-validation chose the smallest alpha tried, so the fit is nearly unconstrained."
                remarks.append(Note("alpha-at-edge", text, Severity.CAUTION))
        maxima.append(fusion.solve(alpha))
        alphas.append(float(alpha))
    estimate, bread, runs = _estimate(problem, constant, fusion, to_levels, maxima[-1])
    names = np.array(problem.design.names)[estimate.active]
    notes += convergence_notes(names, maxima[-1], "Monotone likelihood", "Raise alpha.")
    state = problem.criterion(problem.design.matrix[:, estimate.active])(estimate.coef)
    return FusedFit(
        problem=problem,
        estimate=estimate,
        notes=notes + remarks + problem.origin_notes(),
        known_state=state,
        bread=bread,
        value=state.value,
        baseline=baseline_of(state),
        tuning=replace(tuning, alphas=tuple(alphas)),
        cross_validation=table,
        known_runs=runs,
        known_setting=FusionSetting(fusion.weights, fusion.precision, fusion.fused),
    )
