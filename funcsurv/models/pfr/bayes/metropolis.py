"""Metropolis-Hastings steps for binomial and Poisson outcomes, with proposals from Newton's method."""

from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.bayes.chain import Chain, Normal
from funcsurv.models.pfr.bayes.priors import accepts
from funcsurv.models.pfr.bayes.scores import LatentCurve
from funcsurv.models.pfr.random_effects import RandomEffects, inverse_roots, times

# A proposal keeps this much of the current value. Partial steps pass where the posterior is far from normal.
_PERSISTENCE = 0.8


class MetropolisChain(Chain):
    def update_effects(self) -> None:
        now = self.now
        exog = now.exog
        follow: Array = np.zeros((0, 0, len(now.coef)))
        if now.random is not None:
            # Each subject's effects move against the coefficients, as their mode would; else neither could go far.
            weights = self._starting_weights
            own = now.random.cross(now.re_columns, now.re_columns, weights) + np.linalg.inv(now.cov_re)
            follow = np.linalg.solve(own, now.random.cross(now.re_columns, exog, weights))
            exog = exog - np.einsum("ik,ikj->ij", now.re_columns, follow.take(now.random.groups, axis=0))
        for penalty in range(len(now.forms)):
            self._update_coef(exog, follow, self.propose_smoothing(penalty), 0)
        self._update_coef(exog, follow, (now.smooth_sd, self.form), self._persistence())
        if now.random is not None:
            self._update_subjects(now.random, self._persistence())

    def _persistence(self) -> float:
        return _PERSISTENCE * self.rng.integers(2)

    @cached_property
    def _starting_weights(self) -> Array:
        return self.mass * self.data.family.derivatives(self.data.y, self.predictor)[1]

    def _update_coef(self, exog: Array, follow: Array, smoothing: tuple[Array, Array], keep: float) -> None:
        now, size = self.now, len(self.now.coef)
        whitening = np.linalg.inv(np.linalg.cholesky(now.cov_re)) if now.random is not None else np.zeros((0, 0))
        slopes, start = (whitening @ follow).reshape(-1, size), (now.effects @ whitening.T).ravel()

        def local(change: Array, own: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[float, Normal, Array]:
            """The log density at a point with its `own` smoothing, and Newton's step from it under the `other`."""
            predictor, effects, distance = (
                self.predictor + exog @ change,
                start - slopes @ change,
                now.coef + change - now.prior_mean,
            )
            precision, log_prior = self.precision(*own)
            value = self.loglike(predictor) + log_prior - (precision @ distance**2 + effects @ effects) / 2
            precision = self.precision(*other)[0]
            slope, curvature, *_ = self.data.family.derivatives(self.data.y, np.minimum(predictor, 30))
            information = (exog.T * (self.mass * curvature)) @ exog + slopes.T @ slopes + np.diag(precision)
            information *= 1 + 1e-10 * np.eye(size)
            return (
                value,
                Normal(information, (self.mass * slope) @ exog + effects @ slopes - precision * distance),
                predictor,
            )

        current, spread = (now.smooth_sd, self.form), np.sqrt(1 - keep**2)
        value, forward, _ = local(np.zeros(size), current, smoothing)
        normals = self.rng.normal(size=size)
        change = forward.colour((1 - keep) * forward.whitened + spread * normals)
        trial, backward, predictor = local(change, smoothing, current)
        back = (-change @ backward.factor - (1 - keep) * backward.whitened) / spread
        if accepts(
            self.rng, trial - value + backward.log_root - forward.log_root + (normals @ normals - back @ back) / 2
        ):
            now.coef, self.predictor, (now.smooth_sd, self.form) = now.coef + change, predictor, smoothing
            now.effects = now.effects - follow @ change

    def _update_subjects(self, random: RandomEffects, keep: float) -> None:
        now, data, root = self.now, self.data, np.linalg.cholesky(self.now.cov_re)
        loadings, fixed = now.re_columns @ root, self.predictor - self.subject_part(now.effects)

        def local(modes: Array) -> tuple[Array, Array, Array]:
            """Each subject's log density less the proposal's log scale, the proposal's root, and its whitened step."""
            predictor = fixed + self.subject_part(modes @ root.T)
            slope, curvature, *_ = data.family.derivatives(data.y, np.minimum(predictor, 30))
            roots, _ = inverse_roots(random.cross(loadings, loadings, self.mass * curvature))
            value = random.sums(data.family.kernel(data.y, predictor), self.mass) - np.sum(modes**2, axis=1) / 2
            value -= np.log(np.einsum("gii->gi", roots)).sum(axis=1)
            return value, roots.transpose(0, 2, 1), times(roots, random.sums(loadings, self.mass * slope) - modes)

        modes, spread = np.linalg.solve(root, now.effects.T).T, np.sqrt(1 - keep**2)
        value, roots, step = local(modes)
        normals = self.rng.normal(size=modes.shape)
        change = times(roots, (1 - keep) * step + spread * normals)
        trial, roots, step = local(modes + change)
        back = (np.linalg.solve(roots, -change[..., None])[..., 0] - (1 - keep) * step) / spread
        accepted = accepts(self.rng, trial - value + np.sum(normals**2 - back**2, axis=1) / 2)
        now.effects = (modes + change * accepted[:, None]) @ root.T
        self.predictor = fixed + self.subject_part(now.effects)

    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """Propose in a way that preserves what the curves alone say, so that only the outcome judges."""
        keep, mean, data = self._persistence(), curve.prior.mean, self.data
        fresh = curve.prior.spread(self.rng.normal(size=mean.shape))
        trial = mean + keep * (curve.scores - mean) + np.sqrt(1 - keep**2) * fresh
        after, before = (
            data.family.kernel(data.y, others + curve.effect(each, directions)) for each in (trial, curve.scores)
        )
        accepted = accepts(self.rng, np.bincount(curve.copies, self.mass * (after - before)))
        return np.where(accepted[:, None], trial, curve.scores)
