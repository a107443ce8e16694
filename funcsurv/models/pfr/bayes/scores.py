"""What the curves alone say of their true scores: a normal distribution for each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funcsurv._tuning import NOISE_SPREAD
from funcsurv._typing import Array
from funcsurv.models.pfr.bayes.priors import accepts, log_half_t
from funcsurv.numerics.linalg import times


@dataclass
class PartlyObserved:
    """Curves with gaps or few points. Their components' variances stay as the FPCA estimated them."""

    mean: Array
    roots: Array

    def spread(self, normals: Array) -> Array:
        return times(self.roots, normals)

    def covariance_times(self, directions: Array) -> Array:
        return self.roots @ (self.roots.transpose(0, 2, 1) @ directions)


@dataclass
class Regressed(PartlyObserved):
    """Sparse curves whose factors have the mean ``scalars @ slopes``.

    A curve's expected scores are `level` plus `carry` times that mean. Given the curves alone, the flattened
    slopes are normal, with the mean `centre` and the covariance ``root @ root.T``.
    """

    level: Array
    carry: Array
    scalars: Array
    slopes: Array
    centre: Array
    root: Array

    def update(self, rng: np.random.Generator, scores: Array, loglike: Callable[[Array], float]) -> Array:
        """Update the slopes, carrying the scores with them; return the scores.

        The proposals preserve what the curves say, so only the outcome judges. One step suits a weak outcome, and
        the shorter ones a strong one.
        """
        current = loglike(scores)
        for keep in (0, 0.8, 0.98):
            fresh = np.sqrt(1 - keep**2) * (self.root @ rng.normal(size=len(self.root)))
            slopes = self.centre + keep * (self.slopes - self.centre) + fresh.reshape(self.centre.shape)
            mean = self.level + times(self.carry, self.scalars @ slopes)
            trial = scores + mean - self.mean
            value = loglike(trial)
            if accepts(rng, value - current):
                scores = trial
                current = value
                self.slopes = slopes
                self.mean = mean
        return scores


@dataclass
class Projected:
    """Complete curves: observed score = true score + noise. `totals` are the observed scores' variances."""

    observed: Array
    totals: Array
    noise: float
    score_scales: Array
    noise_median: float
    counts: Array | None = None  # of the subjects that share each fitted curve

    @property
    def reliability(self) -> Array:
        return 1 - self.noise / self.totals

    @property
    def mean(self) -> Array:
        return self.observed * self.reliability

    def spread(self, normals: Array) -> Array:
        return normals * np.sqrt(self.noise * self.reliability)

    def covariance_times(self, directions: Array) -> Array:
        return ((self.noise * self.reliability)[:, None] * directions)[None]

    def _log_prior(self, totals: Array, noise: float) -> Array:
        """The log prior density of each true variance, ``total - noise``."""
        variances = np.maximum(totals - noise, 1e-300)
        return np.where(
            totals > noise, log_half_t(np.sqrt(variances), self.score_scales) - np.log(variances) / 2, -np.inf
        )

    def update(self, rng: np.random.Generator, scores: Array, loglike: Callable[[Array], float]) -> Array:
        """Update the variances, carrying the scores with them; return the scores.

        Given the scores, the variances could barely move. Holding the scores' standardised residuals fixed
        instead leaves only the outcome, which says little, to resist.
        """
        normals = (scores - self.mean) / self.spread(np.ones(1))
        current = loglike(scores)

        def attempt(totals: Array, noise: float, log_ratio: float) -> None:
            nonlocal scores, current
            before = self.totals, self.noise
            self.totals, self.noise = totals, noise
            trial = self.mean + self.spread(normals)
            value = loglike(trial)
            if accepts(rng, value - current + log_ratio):
                scores, current = trial, value
            else:
                self.totals, self.noise = before

        # Each total is proposed from its likelihood and screened by its prior, which is reversible for the
        # curves' own posterior; the outcome then judges all together.
        counts = np.ones(len(scores)) if self.counts is None else self.counts
        totals = np.sum(counts[:, None] * self.observed**2, axis=0) / rng.chisquare(counts.sum(), len(self.totals))
        ratio = (
            self._log_prior(totals, self.noise)
            - self._log_prior(self.totals, self.noise)
            + np.log(totals / self.totals)
        )
        attempt(np.where(accepts(rng, ratio), totals, self.totals), self.noise, 0)
        noise = self.noise * np.exp(rng.normal() * 3 * NOISE_SPREAD)
        if noise < self.totals.min():
            distances = np.log(np.sqrt([self.noise, noise]) / self.noise_median) / NOISE_SPREAD
            ratio = np.sum(self._log_prior(self.totals, noise) - self._log_prior(self.totals, self.noise))
            attempt(self.totals, noise, ratio + (distances[0] ** 2 - distances[1] ** 2) / 2)
        return scores


@dataclass
class LatentCurve:
    """A curve factor in the sampler. Block b's columns are ``multipliers[:, b] * (levels + scores @ loadings)``."""

    name: str
    prior: PartlyObserved | Projected
    levels: Array
    loadings: Array
    copies: Array
    multipliers: Array
    columns: Array  # blocks by basis functions
    scores: Array

    def directions(self, coef: Array) -> Array:
        """The effect of each score, in each block."""
        return self.loadings @ coef[self.columns].T

    def effect(self, scores: Array, directions: Array) -> Array:
        return np.einsum("ij,ij->i", (scores @ directions).take(self.copies, axis=0), self.multipliers)

    def fill(self, exog: Array, centres: Array) -> None:
        basis = (self.levels + self.scores @ self.loadings).take(self.copies, axis=0)
        for columns, multiplier in zip(self.columns, self.multipliers.T, strict=True):
            exog[:, columns] = multiplier[:, None] * basis - centres[columns]
