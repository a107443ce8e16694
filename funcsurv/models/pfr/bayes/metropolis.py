"""Metropolis-Hastings steps for binomial and Poisson outcomes, with proposals from Newton's method."""

from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.bayes.chain import Chain, Normal
from funcsurv.models.pfr.bayes.priors import accepts
from funcsurv.models.pfr.bayes.scores import LatentCurve
from funcsurv.models.pfr.random_effects import RandomEffects, inverse_roots
from funcsurv.numerics.linalg import times

# A proposal keeps this much of the current value. Partial steps pass where the posterior is far from normal.
_PERSISTENCE = 0.8


class MetropolisChain(Chain):
    """A chain for a binomial or Poisson outcome."""

    def update_effects(self) -> None:
        state = self.state
        exog = state.exog
        follow: Array = np.zeros((0, 0, len(state.coef)))
        if state.random is not None:
            # Each subject's effects move against the coefficients, as their mode would; else neither could go far.
            weights = self._starting_weights
            precisions = state.random.cross(state.re_columns, state.re_columns, weights) + np.linalg.inv(state.cov_re)
            follow = np.linalg.solve(precisions, state.random.cross(state.re_columns, exog, weights))
            exog = exog - np.einsum("ik,ikj->ij", state.re_columns, follow.take(state.random.groups, axis=0))
        for penalty in range(len(state.forms)):
            self._update_coef(exog, follow, self.propose_smoothing(penalty), 0)
        self._update_coef(exog, follow, (state.smooth_sd, self.form), self._persistence())
        if state.random is not None:
            self._update_subjects(state.random, self._persistence())

    def _persistence(self) -> float:
        return _PERSISTENCE * self.rng.integers(2)

    @cached_property
    def _starting_weights(self) -> Array:
        return self.mass * self.data.family.derivatives(self.data.y, self.predictor)[1]

    def _update_coef(self, exog: Array, follow: Array, smoothing: tuple[Array, Array], keep: float) -> None:
        """Propose coefficients together with this `smoothing`. The subjects' effects move by ``-follow @ change``."""
        state = self.state
        size = len(state.coef)
        whitening = np.zeros((0, 0)) if state.random is None else np.linalg.inv(np.linalg.cholesky(state.cov_re))
        slopes = (whitening @ follow).reshape(-1, size)
        start = (state.effects @ whitening.T).ravel()

        def local(change: Array, here: tuple[Array, Array], there: tuple[Array, Array]) -> tuple[float, Normal, Array]:
            """The log density under the smoothing `here`, Newton's step under that `there`, and the predictor."""
            predictor = self.predictor + exog @ change
            effects = start - slopes @ change
            distance = state.coef + change - state.prior_mean
            precision, log_prior = self.precision(*here)
            value = self.loglike(predictor) + log_prior - (precision @ distance**2 + effects @ effects) / 2
            precision = self.precision(*there)[0]
            slope, curvature, *_ = self.data.family.derivatives(self.data.y, np.minimum(predictor, 30))
            information = (exog.T * (self.mass * curvature)) @ exog + slopes.T @ slopes + np.diag(precision)
            information *= 1 + 1e-10 * np.eye(size)
            gradient = (self.mass * slope) @ exog + effects @ slopes - precision * distance
            return value, Normal(information, gradient), predictor

        current = (state.smooth_sd, self.form)
        spread = np.sqrt(1 - keep**2)
        value, forward, _ = local(np.zeros(size), current, smoothing)
        normals = self.rng.normal(size=size)
        change = forward.colour((1 - keep) * forward.whitened + spread * normals)
        trial, backward, predictor = local(change, smoothing, current)
        back = (-change @ backward.factor - (1 - keep) * backward.whitened) / spread
        log_ratio = trial - value + backward.log_root - forward.log_root + (normals @ normals - back @ back) / 2
        if accepts(self.rng, log_ratio):
            state.coef = state.coef + change
            state.effects = state.effects - follow @ change
            state.smooth_sd, self.form = smoothing
            self.predictor = predictor

    def _update_subjects(self, random: RandomEffects, keep: float) -> None:
        """Propose new effects for all subjects, and accept or refuse each subject's on its own."""
        state = self.state
        data = self.data
        root = np.linalg.cholesky(state.cov_re)
        loadings = state.re_columns @ root
        fixed = self.predictor - self.subject_part(state.effects)

        def local(modes: Array) -> tuple[Array, Array, Array]:
            """Each subject's log density less the proposal's log scale, the proposal's root, and its whitened step."""
            predictor = fixed + self.subject_part(modes @ root.T)
            slope, curvature, *_ = data.family.derivatives(data.y, np.minimum(predictor, 30))
            roots, _ = inverse_roots(random.cross(loadings, loadings, self.mass * curvature))
            value = random.sums(data.family.kernel(data.y, predictor), self.mass) - np.sum(modes**2, axis=1) / 2
            value -= np.log(np.einsum("gii->gi", roots)).sum(axis=1)
            return value, roots.transpose(0, 2, 1), times(roots, random.sums(loadings, self.mass * slope) - modes)

        modes = np.linalg.solve(root, state.effects.T).T
        spread = np.sqrt(1 - keep**2)
        value, roots, step = local(modes)
        normals = self.rng.normal(size=modes.shape)
        change = times(roots, (1 - keep) * step + spread * normals)
        trial, roots, step = local(modes + change)
        back = (np.linalg.solve(roots, -change[..., None])[..., 0] - (1 - keep) * step) / spread
        accepted = accepts(self.rng, trial - value + np.sum(normals**2 - back**2, axis=1) / 2)
        state.effects = (modes + change * accepted[:, None]) @ root.T
        self.predictor = fixed + self.subject_part(state.effects)

    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """Propose in a way that preserves what the curves alone say, so that only the outcome judges."""
        keep = self._persistence()
        mean = curve.prior.mean
        data = self.data
        fresh = curve.prior.spread(self.rng.normal(size=mean.shape))
        trial = mean + keep * (curve.scores - mean) + np.sqrt(1 - keep**2) * fresh
        after = data.family.kernel(data.y, others + curve.effect(trial, directions))
        before = data.family.kernel(data.y, others + curve.effect(curve.scores, directions))
        accepted = accepts(self.rng, np.bincount(curve.copies, self.mass * (after - before)))
        return np.where(accepted[:, None], trial, curve.scores)
