"""One chain: its state, the updates that every family shares, and its record."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.pfr.bayes.priors import accepts, draw_covariance, log_covariance_prior, log_half_t
from funcsurv.models.pfr.bayes.scores import LatentCurve, Projected, Regressed
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects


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
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.now = now = copy.copy(posterior)
        now.exog, now.curves = posterior.exog.copy(), copy.deepcopy(posterior.curves)
        self.rng, self.data, self.mass = rng, posterior.data, posterior.data.mass
        # Chains start apart, so that their agreement means something.
        now.smooth_sd = now.smooth_sd * np.exp(rng.normal(size=len(now.forms)))
        now.cov_re = now.cov_re * np.exp(rng.normal())
        self.form = np.zeros(len(now.forms), dtype=int)
        for curve in now.curves:
            curve.scores = curve.prior.mean + curve.prior.spread(rng.normal(size=curve.scores.shape))
            curve.fill(now.exog, now.centres)
        self.predictor = self.fixed_part() + self.subject_part(now.effects)

    def fixed_part(self) -> Array:
        return self.now.exog @ self.now.coef + self.data.offset

    def subject_part(self, effects: Array) -> Any:
        now = self.now
        return (
            0.0
            if now.random is None
            else np.einsum("ij,ij->i", now.re_columns, effects.take(now.random.groups, axis=0))
        )

    def loglike(self, predictor: Array) -> float:
        return self.mass @ self.data.family.kernel(self.data.y, predictor) / self.now.scale

    def precision(self, smooth_sd: Array, form: Array) -> tuple[Array, float]:
        """The coefficients' prior precision; and its log normaliser plus the log prior of ``log(smooth_sd)``."""
        precision = self.now.prior_precision
        for forms, which, sd in zip(self.now.forms, form, smooth_sd, strict=True):
            precision = precision + forms[which] / sd**2
        return precision, np.log(precision).sum() / 2 + np.sum(
            log_half_t(smooth_sd, self.now.smooth_scales) + np.log(smooth_sd)
        )

    def propose_smoothing(self, penalty: int) -> tuple[Array, Array]:
        smooth_sd, form = self.now.smooth_sd.copy(), self.form.copy()
        smooth_sd[penalty] *= np.exp(self.rng.normal())
        if len(self.now.forms[penalty]) > 1:
            form[penalty] = self.rng.integers(len(self.now.forms[penalty]))
        return smooth_sd, form

    @abstractmethod
    def update_effects(self) -> None:
        """Update the coefficients, the smoothing, the random effects and any scale."""

    @abstractmethod
    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """New scores, given the predictor of all `others` parts."""

    def update_curve(self, curve: LatentCurve) -> None:
        directions = curve.directions(self.now.coef)
        others = self.predictor - curve.effect(curve.scores, directions)
        curve.scores = self.draw_scores(curve, directions, others)
        if isinstance(curve.prior, Projected | Regressed):
            curve.scores = curve.prior.update(
                self.rng, curve.scores, lambda scores: self.loglike(others + curve.effect(scores, directions))
            )
        self.predictor = others + curve.effect(curve.scores, directions)
        curve.fill(self.now.exog, self.now.centres)

    def update_cov_re(self) -> None:
        """Given the effects; then stretching one effect with its variance, which mixes where that is small."""
        now, rng, size = self.now, self.rng, len(self.now.cov_re)
        now.cov_re = draw_covariance(rng, now.effects.T @ now.effects, len(now.effects), now.cov_re, now.subject_scales)
        step = rng.normal() * (0.15, 0.8)[rng.integers(2)]
        stretch = np.exp(step * (np.arange(size) == rng.integers(size)))
        cov_re, predictor = (
            now.cov_re * stretch * stretch[:, None],
            self.predictor + self.subject_part(now.effects * (stretch - 1)),
        )
        prior = log_covariance_prior(cov_re, now.subject_scales) - log_covariance_prior(now.cov_re, now.subject_scales)
        if accepts(rng, self.loglike(predictor) - self.loglike(self.predictor) + prior + (size + 1) * step):
            now.cov_re, now.effects, self.predictor = cov_re, now.effects * stretch, predictor

    def run(self, draws: int, burn: int, thin: int) -> dict[str, Array]:
        """The draws of each quantity. The subjects' effects, which are many, are kept at every `thin`-th."""
        now = self.now
        record: dict[str, list[Any]] = {}
        for iteration in range(-burn, draws):
            self.update_effects()
            if now.random is not None:
                self.update_cov_re()
            for curve in now.curves:
                self.update_curve(curve)
            if iteration >= 0:
                noise = [np.sqrt(curve.prior.noise) for curve in now.curves if isinstance(curve.prior, Projected)]
                values = {
                    "coef": now.coef,
                    "scale": now.scale,
                    "cov_re": now.cov_re,
                    "smooth_sd": now.smooth_sd,
                    "noise_sd": noise,
                }
                for index, curve in enumerate(now.curves):
                    if isinstance(curve.prior, Regressed):
                        values[f"slopes {index}"] = curve.prior.slopes
                for name, value in (values | ({} if iteration % thin else {"effects": now.effects})).items():
                    record.setdefault(name, []).append(value)
        return {name: np.array(values) for name, values in record.items()}
