"""The fit of a PFR model by REML or maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from funcsurv._absent import required
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import SEPARATING_RANDOM_SD
from funcsurv._typing import Array
from funcsurv.exceptions import InferenceWarning
from funcsurv.fitting.design_effect import with_design_effect
from funcsurv.fitting.estimate import Estimate, averaged
from funcsurv.fitting.notes import fit_notes
from funcsurv.fitting.problem import Fit
from funcsurv.fitting.score_errors import predictor_variances, with_added_covariance, with_score_errors
from funcsurv.fitting.sizes import with_chosen_sizes
from funcsurv.models.pfr.crossed import CrossedState
from funcsurv.models.pfr.estimator import MixedPeak, fit_mixed, maximum_likelihood, mixed_profile
from funcsurv.models.pfr.families import Binomial, Gaussian
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.pointwise import PointGLM
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.state import MixedState
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.groups import GroupEffects, Profile
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Penalties, Smoothing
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

    @property
    def marginal_rsquared(self) -> float:
        """The share of variance explained with every random effect at zero; at least 0."""
        data = self.problem.data
        coef = self.coef.copy()
        for block in self.design.random_blocks:
            coef[block.columns] = 0
        mean = data.family.mean(self.design.matrix @ coef + data.offset)
        return max(variance_explained(data, mean), 0.0)


def variance_explained(data: Observations, mean: Array) -> float:
    """The weighted ``1 - RSS / TSS``."""
    total = data.mass @ (data.y - np.average(data.y, weights=data.mass)) ** 2
    return float(1 - data.mass @ (data.y - mean) ** 2 / total)


@dataclass(frozen=True, kw_only=True)
class LikelihoodFit(MixedFit):
    """A fit by REML or maximum likelihood. `saved_marginal` is `marginal` as a file recorded it."""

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
        problem = self.problem
        penalties = self.design.penalties()
        design_effect = 1.0
        if problem.sampling.robust:
            problem = problem.with_sampling(replace(problem.sampling, effect=None))
            design_effect = self._mean_design_effect(problem)
        refit = maximum_likelihood(problem.likelihood, penalties)
        n_smoothing = np.isnan(refit.penalties.fixed).sum()
        n_variances = len(problem.likelihood.extras) + n_smoothing + problem.family.has_scale
        n_unpenalised = np.sum(self.estimate.active & ~penalties.penalised)
        return -refit.value, float(design_effect * (n_unpenalised + n_variances))

    def _mean_design_effect(self, problem: MixedProblem) -> float:
        """The ratio of the sandwich's trace to the model-based one."""
        whole = problem.null_fit(self.design.matrix, self.design.penalties(), np.zeros((problem.nobs, 0)))
        square = np.ix_(whole.fitted, whole.fitted)
        robust_trace = np.sum(whole.bread * problem.sampling.meat(whole.contributions())[square])
        model_trace = np.sum(whole.bread * whole.information[square])
        return robust_trace / model_trace / problem.sampling.unit

    def variance_profile(self, block: int) -> Profile:
        likelihood = self.problem.likelihood.restricted(np.flatnonzero(self.estimate.active))
        return mixed_profile(likelihood, self.estimate.smoothing, self.reml, block)

    def point_likelihood(self, others: Array) -> PointGLM | None:
        problem = self.problem
        if problem.has_random or problem.design.random_blocks:
            return None
        return PointGLM(problem.data, others, problem.sampling, self.reml)

    def fit_columns(self, problem: MixedProblem, exog: Array, penalties: Penalties) -> tuple[Estimate, Array]:
        likelihood = MixedLikelihood(problem.data, exog, problem.random, problem.design.groups)
        peak = fit_mixed(likelihood, penalties, self.reml, None, MAX_ITERATIONS)
        state = peak.maximum.state
        scores = state.slopes[:, None] * state.likelihood.exog
        return _estimate(peak, problem.sampling), scores @ peak.maximum.covariance @ state.likelihood.uncentre.T

    def refitter(self) -> "Callable[[MixedProblem], LikelihoodFit]":
        return partial(fit_likelihood, reml=self.reml)


def with_sizes(problem: MixedProblem) -> MixedProblem:
    """Choose by maximum likelihood any number of components that was left to a criterion."""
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
    """Turn a maximum in centred coordinates into the estimate for the columns as they were given."""
    maximum = peak.maximum
    state = maximum.state
    information = state.information
    bread = maximum.covariance
    meat = None
    if sampling.robust:
        information = state.expected_information
        meat = sampling.meat(state.slopes[:, None] * state.likelihood.exog) / sampling.unit**2
        bread = inverse(information + np.diag(peak.precision))
    centred = Estimate.from_bread(
        peak.active, state.coef, information, bread, peak.precision, peak.smoothing, maximum.converged, meat
    )
    centred = centred.widened(maximum.diverging & sampling.robust, bread)

    uncentre = state.likelihood.uncentre
    centre = np.linalg.inv(uncentre)
    quadratic = centred.quadratic
    if quadratic is not None:
        meat = None if quadratic.meat is None else centre.T @ quadratic.meat @ centre
        quadratic = replace(quadratic, information=centre.T @ quadratic.information @ centre, meat=meat)
    return replace(
        centred,
        quadratic=quadratic,
        coef=uncentre @ centred.coef,
        covariance=uncentre @ (centred.covariance + peak.inflation) @ uncentre.T,
        frequentist=uncentre @ (centred.frequentist + peak.inflation) @ uncentre.T,
    )


def _with_unequal_variances(problem: MixedProblem, estimate: Estimate, scale: float) -> Estimate:
    """Allow for the larger residual variance of rows whose sparse curves have fewer points.

    A sandwich does so itself. With random effects, the error in a curve's scores is part of its subject's effect.
    """
    is_plain = not (problem.sampling.robust or problem.has_random or problem.design.random_blocks)
    if not (is_plain and isinstance(problem.family, Gaussian)):
        return estimate
    data = problem.data
    variances = data.weights * predictor_variances(problem.design, estimate)
    mean = np.average(variances, weights=data.counts)
    if not (mean > 0 and scale > 0):
        return estimate
    # The estimated scale already holds the mean of these variances, which therefore cannot exceed it.
    excess = (variances - mean) / max(mean, scale)
    influence = problem.design.matrix[:, estimate.active] @ estimate.covariance
    return with_added_covariance(estimate, (influence.T * (data.mass * excess / scale)) @ influence)


def _group_effects(state: MixedState, bread: Array) -> GroupEffects | None:
    if not isinstance(state, CrossedState) or state.likelihood.groups is None or state.sds is None:
        return None
    effects = GroupEffects.of(
        state.likelihood.groups, state.sds, state.joint, state.joint_slopes, state.precision, bread
    )
    return replace(effects, slopes=state.joint_slopes @ np.linalg.inv(state.likelihood.uncentre))


def _boundary_notes(root: Array | None) -> list[Note]:
    """Note a covariance of the random effects, given by its triangular root, that is singular."""
    if root is None or root.diagonal().all():
        return []
    if root.any():
        text = "The random effects' covariance is singular: a variance is zero, or a correlation is 1 or -1."
        return [Note("random-effects-singular", text, Severity.CAUTION)]
    text = "The random effects' variance is estimated as zero: subjects differ no more than chance."
    return [Note("random-effects-zero", text)]


def _separation_notes(problem: MixedProblem, state: MixedState) -> list[Note]:
    """Warn if the random effects alone all but decide a binomial outcome."""
    if not isinstance(problem.family, Binomial):
        return []
    variance = 0.0
    if state.root is not None and problem.random is not None:
        root = problem.random.to_original @ state.root
        variance += np.mean(np.sum((problem.designs["random"].matrix @ root) ** 2, axis=1))
    if state.sds is not None:
        variance += np.sum((state.sds * problem.design.all_groups.typical_loadings) ** 2)
    if variance <= SEPARATING_RANDOM_SD**2:
        return []
    text = (
        f"{problem.call.response_name} hardly varies within a group: the random effects have a standard deviation of "
        f"{np.sqrt(variance):.0f} on the link's scale, so the estimates and their errors are not reliable. "
        "Keep one row for each group, and leave out the random effects."
    )
    return [warned("random-effects-separate", text, InferenceWarning)]


def fit_likelihood(
    problem: MixedProblem, reml: bool, start: Array | None = None, maxiter: int = MAX_ITERATIONS
) -> LikelihoodFit:
    """Fit the model under each variant of its penalties, and average the estimates."""
    problem = with_sizes(with_design_effect(problem))
    variants = problem.design.penalty_variants()
    peaks = [fit_mixed(problem.likelihood, penalties, reml, start, maxiter) for penalties in variants]
    worst = min(peaks, key=lambda peak: peak.maximum.converged and peak.smoothing.converged)
    best = min(peaks, key=lambda peak: peak.smoothing.value)
    notes = fit_notes(problem, worst.active, worst.maximum, worst.smoothing, maxiter, "Separation")
    if problem.sampling.robust:
        notes += problem.sampling.notes(False)

    estimate = averaged([_estimate(peak, problem.sampling) for peak in peaks])
    state = best.maximum.state
    if len(peaks) > 1:
        state = state.at(np.linalg.solve(state.likelihood.uncentre, estimate.coef))
    estimate = with_score_errors(problem, _with_unequal_variances(problem, estimate, state.scale))
    subjects = None
    if problem.re_design is not None:
        subjects = SubjectEffects.of(state, problem.sampling.units.max() + 1, len(problem.re_names))
    notes += _boundary_notes(state.root) + _separation_notes(problem, state)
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
