"""One chain: its state, the updates that every family shares, and its record."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.pfr.bayes.priors import accepts, draw_covariance, log_covariance_prior, log_half_t
from funcsurv.models.pfr.bayes.scores import LatentCurve, Projected, Regressed
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects

_STRETCH_SDS = (0.15, 0.8)  # of the log of a proposed stretch; either is taken at random


@dataclass
class Posterior:
    """The data, the priors' scales and a starting point. Coefficients are those of the centred columns.

    Penalty m has one or more `forms`, equally likely; under form f, column j has the prior precision
    ``forms[m][f, j] / smooth_sd[m]**2``. `re_columns` are in the user's units.
    """

    data: Observations
    exog: Array
    centres: Array
    curves: list[LatentCurve]
    random: RandomEffects | None
    re_columns: Array
    prior_mean: Array
    prior_precision: Array
    forms: list[Array]
    smooth_scales: Array
    subject_scales: Array
    residual_scale: float
    coef: Array
    smooth_sd: Array
    cov_re: Array
    effects: Array
    scale: float


class Normal:
    """The normal distribution with a given precision matrix, and mean ``precision^-1 @ shift``."""

    def __init__(self, precision: Array, shift: Array) -> None:
        self.factor, failed = lapack.dpotrf(precision, lower=1)
        if failed:
            raise DataError("The posterior has no curvature in some direction. Remove nearly collinear terms.")
        self.whitened = lapack.dtrtrs(self.factor, shift, lower=1)[0]
        self.log_root = np.log(self.factor.diagonal()).sum()

    def colour(self, whitened: Array) -> Array:
        return lapack.dtrtrs(self.factor, whitened, lower=1, trans=1)[0]


class Chain(ABC):
    """A Markov chain. Its `state` is a copy of the posterior, whose starting point it moves."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.state = state = copy.copy(posterior)
        state.exog = posterior.exog.copy()
        state.curves = copy.deepcopy(posterior.curves)
        self.rng = rng
        self.data = posterior.data
        self.mass = posterior.data.mass
        # Chains start apart, so that their agreement means something.
        state.smooth_sd = state.smooth_sd * np.exp(rng.normal(size=len(state.forms)))
        state.cov_re = state.cov_re * np.exp(rng.normal())
        self.form = np.zeros(len(state.forms), dtype=int)
        for curve in state.curves:
            curve.scores = curve.prior.mean + curve.prior.spread(rng.normal(size=curve.scores.shape))
            curve.fill(state.exog, state.centres)
        self.predictor = self.fixed_part() + self.subject_part(state.effects)

    def fixed_part(self) -> Array:
        return self.state.exog @ self.state.coef + self.data.offset

    def subject_part(self, effects: Array) -> Array | float:
        state = self.state
        if state.random is None:
            return 0.0
        return np.einsum("ij,ij->i", state.re_columns, effects.take(state.random.groups, axis=0))

    def loglike(self, predictor: Array) -> float:
        return self.mass @ self.data.family.kernel(self.data.y, predictor) / self.state.scale

    def precision(self, smooth_sd: Array, form: Array) -> tuple[Array, float]:
        """The coefficients' prior precision; and its log normaliser plus the log prior of ``log(smooth_sd)``."""
        precision = self.state.prior_precision
        for forms, which, sd in zip(self.state.forms, form, smooth_sd, strict=True):
            precision = precision + forms[which] / sd**2
        log_prior = np.sum(log_half_t(smooth_sd, self.state.smooth_scales) + np.log(smooth_sd))
        return precision, np.log(precision).sum() / 2 + log_prior

    def propose_smoothing(self, penalty: int) -> tuple[Array, Array]:
        """Propose a new standard deviation and form for one penalty."""
        smooth_sd = self.state.smooth_sd.copy()
        form = self.form.copy()
        smooth_sd[penalty] *= np.exp(self.rng.normal())
        if len(self.state.forms[penalty]) > 1:
            form[penalty] = self.rng.integers(len(self.state.forms[penalty]))
        return smooth_sd, form

    @abstractmethod
    def update_effects(self) -> None:
        """Update the coefficients, the smoothing, the random effects and any scale."""

    @abstractmethod
    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """New scores, given the predictor of all `others` parts."""

    def update_curve(self, curve: LatentCurve) -> None:
        directions = curve.directions(self.state.coef)
        others = self.predictor - curve.effect(curve.scores, directions)
        curve.scores = self.draw_scores(curve, directions, others)
        if isinstance(curve.prior, Projected | Regressed):
            curve.scores = curve.prior.update(
                self.rng, curve.scores, lambda scores: self.loglike(others + curve.effect(scores, directions))
            )
        self.predictor = others + curve.effect(curve.scores, directions)
        curve.fill(self.state.exog, self.state.centres)

    def update_cov_re(self) -> None:
        """Draw the effects' covariance. Then try stretching one effect with its variance, lest a small one stick."""
        state = self.state
        rng = self.rng
        size = len(state.cov_re)
        scales = state.subject_scales
        state.cov_re = draw_covariance(rng, state.effects.T @ state.effects, len(state.effects), state.cov_re, scales)

        step = rng.normal() * _STRETCH_SDS[rng.integers(2)]
        stretch = np.exp(step * (np.arange(size) == rng.integers(size)))
        cov_re = state.cov_re * stretch * stretch[:, None]
        predictor = self.predictor + self.subject_part(state.effects * (stretch - 1))
        log_prior_ratio = log_covariance_prior(cov_re, scales) - log_covariance_prior(state.cov_re, scales)
        log_jacobian = (size + 1) * step
        if accepts(rng, self.loglike(predictor) - self.loglike(self.predictor) + log_prior_ratio + log_jacobian):
            state.cov_re = cov_re
            state.effects = state.effects * stretch
            self.predictor = predictor

    def _current_values(self) -> dict[str, ArrayLike]:
        """What is recorded at every draw."""
        state = self.state
        values: dict[str, ArrayLike] = {
            "coef": state.coef,
            "scale": state.scale,
            "cov_re": state.cov_re,
            "smooth_sd": state.smooth_sd,
            "noise_sd": [np.sqrt(curve.prior.noise) for curve in state.curves if isinstance(curve.prior, Projected)],
        }
        for index, curve in enumerate(state.curves):
            if isinstance(curve.prior, Regressed):
                values[f"slopes {index}"] = curve.prior.slopes
        return values

    def run(self, draws: int, burn: int, thin: int) -> dict[str, Array]:
        """The draws of each quantity. The subjects' effects, which are many, are kept at every `thin`-th."""
        state = self.state
        record: dict[str, list[ArrayLike]] = {}
        for iteration in progress(range(-burn, draws), "Drawing"):
            self.update_effects()
            if state.random is not None:
                self.update_cov_re()
            for curve in state.curves:
                self.update_curve(curve)
            if iteration < 0:
                continue
            current = self._current_values()
            if iteration % thin == 0:
                current["effects"] = state.effects
            for name, value in current.items():
                record.setdefault(name, []).append(value)
        return {name: np.array(values) for name, values in record.items()}
