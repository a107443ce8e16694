"""The blocked Gibbs sampler for Gaussian outcomes."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.bayes.chain import Chain, Normal
from funcsurv.models.pfr.bayes.priors import accepts, draw_covariance
from funcsurv.models.pfr.bayes.scores import LatentCurve
from funcsurv.models.pfr.random_effects import inverse_roots, times
from funcsurv.numerics.linalg import group_sums


class GibbsChain(Chain):
    def update_effects(self) -> None:
        """One block: the smoothing with all effects integrated out, then the coefficients, then the subjects."""
        now, rng, weights = self.now, self.rng, self.mass / self.now.scale
        both = np.column_stack([now.exog, self.data.y - self.data.offset - now.exog @ now.prior_mean])
        gram = (both.T * weights) @ both
        if now.random is not None:
            root = np.linalg.cholesky(now.cov_re)
            loadings = now.re_columns @ root
            roots, _ = inverse_roots(now.random.cross(loadings, loadings, weights))
            absorbed = now.random.cross(times(roots.take(now.random.groups, axis=0), loadings), both, weights)
            gram -= absorbed.reshape(-1, len(gram)).T @ absorbed.reshape(-1, len(gram))

        def conditional(smooth_sd: Array, form: Array) -> tuple[Normal, float]:
            precision, log_prior = self.precision(smooth_sd, form)
            normal = Normal(gram[:-1, :-1] + np.diag(precision), gram[:-1, -1])
            return normal, log_prior - normal.log_root + normal.whitened @ normal.whitened / 2

        normal, evidence = conditional(now.smooth_sd, self.form)
        for penalty in range(len(now.forms)):
            proposal = self.propose_smoothing(penalty)
            trial, trial_evidence = conditional(*proposal)
            if accepts(rng, trial_evidence - evidence):
                (now.smooth_sd, self.form), normal, evidence = proposal, trial, trial_evidence
        change = normal.colour(normal.whitened + rng.normal(size=len(now.coef)))
        now.coef = now.prior_mean + change
        if now.random is not None:
            whitened = absorbed @ np.append(-change, 1) + rng.normal(size=now.effects.shape)
            now.effects = times(roots.transpose(0, 2, 1), whitened) @ root.T
        self.predictor = self.fixed_part() + self.subject_part(now.effects)
        squares = np.array([[self.mass @ (self.data.y - self.predictor) ** 2]])
        now.scale = draw_covariance(
            rng, squares, self.data.counts.sum(), np.array([[now.scale]]), np.array([now.residual_scale])
        ).item()

    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """Draw from what the curves alone say, then correct the draw for the outcome (Matheron's rule)."""
        rng, weights, count = self.rng, self.mass / self.now.scale, len(curve.scores)
        scores = curve.prior.mean + curve.prior.spread(rng.normal(size=curve.scores.shape))
        misfit = (
            self.data.y - others - curve.effect(scores, directions) - rng.normal(size=len(weights)) / np.sqrt(weights)
        )
        pull = group_sums(curve.multipliers, curve.copies, count, weights * misfit)
        stiffness = np.stack(
            [group_sums(curve.multipliers, curve.copies, count, weights * each) for each in curve.multipliers.T], axis=1
        )
        covariances = curve.prior.covariance_times(directions)
        system = np.eye(pull.shape[1]) + stiffness @ (directions.T @ covariances)
        solved = pull / system[:, 0] if pull.shape[1] == 1 else np.linalg.solve(system, pull[..., None])[..., 0]
        return scores + np.sum(covariances * solved[:, None], axis=2)
