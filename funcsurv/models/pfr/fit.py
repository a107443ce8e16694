"""The fit of a PFR model by REML or maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Array
from funcsurv.fitting.design_effect import with_design_effect
from funcsurv.fitting.estimate import Estimate, averaged
from funcsurv.fitting.notes import fit_notes
from funcsurv.fitting.problem import Fit
from funcsurv.fitting.sizes import with_chosen_sizes
from funcsurv.models.pfr.crossed import CrossedState
from funcsurv.models.pfr.estimator import MixedPeak, fit_mixed, maximum_likelihood, mixed_profile
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.state import MixedState
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.groups import GroupEffects, Profile
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Smoothing
from funcsurv.sampling.rows import Sampling


@dataclass(frozen=True, kw_only=True)
class MixedFit(Fit[MixedProblem]):
    """What a likelihood fit and a posterior share. `known_effects` are the subjects', and `cov_re` their covariance."""

    scale: float
    cov_re: Array
    rsquared: float
    known_effects: Array | None
    known_predictor: Array | None
    known_mean: Array | None

    @property
    def mean(self) -> Array:
        return required(self.known_mean)


def variance_explained(data: Observations, mean: Array) -> float:
    total = data.mass @ (data.y - np.average(data.y, weights=data.mass)) ** 2
    return float(1 - data.mass @ (data.y - mean) ** 2 / total)


@dataclass(frozen=True, kw_only=True)
class LikelihoodFit(MixedFit):
    reml: bool
    llf: float
    subjects: SubjectEffects | None
    saved_marginal: tuple[float, float] | None = None

    @cached_property
    def marginal(self) -> tuple[float, float]:
        """The log likelihood of a refit by maximum likelihood, and its unpenalised coefficients and variances.

        In a survey the weights have a mean of 1, and that count is times the design effect.
        """
        if self.saved_marginal is not None:
            return self.saved_marginal
        problem, penalties, effect = self.problem, self.design.penalties(), 1.0
        if problem.sampling.robust:
            problem = problem.with_sampling(replace(problem.sampling, effect=None))
            own, sampling = (
                problem.null_fit(self.design.matrix, penalties, np.zeros((problem.nobs, 0))),
                problem.sampling,
            )
            square = np.ix_(own.fitted, own.fitted)
            effect = (
                np.sum(own.bread * sampling.meat(own.contributions())[square])
                / np.sum(own.bread * own.information[square])
                / sampling.unit
            )
        found = maximum_likelihood(problem.likelihood, penalties)
        variances = len(problem.likelihood.extras) + np.isnan(found.penalties.fixed).sum() + problem.family.has_scale
        return -found.value, float(effect * (np.sum(self.estimate.active & ~penalties.penalised) + variances))

    def variance_profile(self, block: int) -> Profile:
        likelihood = self.problem.likelihood.restricted(np.flatnonzero(self.estimate.active))
        return mixed_profile(likelihood, self.estimate.smoothing, self.reml, block)

    def refitter(self) -> "Callable[[MixedProblem], LikelihoodFit]":
        return partial(fit_likelihood, reml=self.reml)


def with_sizes(problem: MixedProblem) -> MixedProblem:
    """With any r chosen, by maximum likelihood."""
    if not problem.design.criteria:
        return problem
    penalties = problem.design.penalties()
    last: Smoothing | None = None

    def loglike(sizes: dict[str, int]) -> float:
        nonlocal last
        columns = problem.design.leading_columns(sizes)
        last = maximum_likelihood(problem.likelihood.restricted(columns), penalties.take(columns), last)
        return -last.value

    return with_chosen_sizes(problem, loglike, problem.sampling.observations.sum())


def _estimate(peak: MixedPeak, sampling: Sampling) -> Estimate:
    """The estimate on the columns as they were given, not centred."""
    maximum, state, back = peak.maximum, peak.maximum.state, peak.maximum.state.likelihood.uncentre
    information, bread, meat = state.information, maximum.covariance, None
    if sampling.robust:
        information, meat = (
            state.expected_information,
            sampling.meat(state.slopes[:, None] * state.likelihood.exog) / sampling.unit**2,
        )
        bread = inverse(information + np.diag(peak.precision))
    centred = Estimate.from_bread(
        peak.active, state.coef, information, bread, peak.precision, peak.smoothing, maximum.converged, meat
    )
    centred = centred.widened(maximum.diverging & sampling.robust, bread)
    covariance, frequentist = (
        back @ (each + peak.inflation) @ back.T for each in (centred.covariance, centred.frequentist)
    )
    forth, own = np.linalg.inv(back), centred.quadratic
    if own is not None:
        meat = None if own.meat is None else forth.T @ own.meat @ forth
        own = replace(own, information=forth.T @ own.information @ forth, meat=meat)
    return replace(centred, quadratic=own, coef=back @ centred.coef, covariance=covariance, frequentist=frequentist)


def _group_effects(state: MixedState, bread: Array) -> GroupEffects | None:
    if not isinstance(state, CrossedState) or state.likelihood.groups is None or state.sds is None:
        return None
    own = GroupEffects.of(state.likelihood.groups, state.sds, state.joint, state.joint_slopes, state.precision, bread)
    return replace(own, slopes=state.joint_slopes @ np.linalg.inv(state.likelihood.uncentre))


def fit_likelihood(
    problem: MixedProblem, reml: bool, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> LikelihoodFit:
    problem = with_sizes(with_design_effect(problem))
    peaks = [fit_mixed(problem.likelihood, each, reml, start, maxiter) for each in problem.design.penalty_variants()]
    worst = min(peaks, key=lambda each: each.maximum.converged and each.smoothing.converged)
    notes = fit_notes(problem, worst.active, worst.maximum, worst.smoothing, maxiter, "Separation")
    notes += problem.sampling.notes(False) if problem.sampling.robust else []
    estimate, best = (
        averaged([_estimate(peak, problem.sampling) for peak in peaks]),
        min(peaks, key=lambda peak: peak.smoothing.value),
    )
    state, subjects = best.maximum.state, None
    if len(peaks) > 1:
        state = state.likelihood.given(state.root, state.scale, state.sds)(
            np.linalg.solve(state.likelihood.uncentre, estimate.coef)
        )
    if problem.re_design is not None:
        subjects = SubjectEffects.of(state, problem.sampling.units.max() + 1, len(problem.re_names))
    if state.root is not None and not state.root.diagonal().all():
        notes.append(
            "The random effects' covariance is singular: a variance is zero, or a correlation is 1 or -1."
            if state.root.any()
            else "The random effects' variance is estimated as zero: subjects differ no more than chance."
        )
    mean = problem.family.mean(state.predictor)
    return LikelihoodFit(
        problem=problem,
        estimate=estimate,
        notes=notes,
        groups=_group_effects(state, best.maximum.covariance),
        scale=state.scale,
        cov_re=np.zeros((0, 0)) if subjects is None else subjects.covariance,
        rsquared=variance_explained(problem.data, mean),
        known_effects=None if subjects is None else subjects.modes[:-1],
        known_predictor=state.predictor,
        known_mean=mean,
        reml=reml,
        llf=-best.smoothing.value,
        subjects=subjects,
    )
