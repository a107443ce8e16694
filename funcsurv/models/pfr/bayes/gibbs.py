"""The blocked Gibbs sampler for Gaussian outcomes."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.bayes.chain import Chain, Normal
from funcsurv.models.pfr.bayes.priors import accepts, draw_covariance
from funcsurv.models.pfr.bayes.scores import LatentCurve
from funcsurv.models.pfr.random_effects import inverse_roots
from funcsurv.numerics.linalg import group_sums, times


class GibbsChain(Chain):
    """A chain for a Gaussian outcome."""

    def update_effects(self) -> None:
        """One block: the smoothing with all effects integrated out, then the coefficients, then the subjects."""
        state = self.state
        rng = self.rng
        weights = self.mass / state.scale
        augmented = np.column_stack([state.exog, self.data.y - self.data.offset - state.exog @ state.prior_mean])
        gram = (augmented.T * weights) @ augmented
        if state.random is not None:
            root = np.linalg.cholesky(state.cov_re)
            loadings = state.re_columns @ root
            roots, _ = inverse_roots(state.random.cross(loadings, loadings, weights))
            absorbed = state.random.cross(times(roots.take(state.random.groups, axis=0), loadings), augmented, weights)
            flat = absorbed.reshape(-1, len(gram))
            gram -= flat.T @ flat

        def conditional(smooth_sd: Array, form: Array) -> tuple[Normal, float]:
            precision, log_prior = self.precision(smooth_sd, form)
            normal = Normal(gram[:-1, :-1] + np.diag(precision), gram[:-1, -1])
            return normal, log_prior - normal.log_root + normal.whitened @ normal.whitened / 2

        normal, evidence = conditional(state.smooth_sd, self.form)
        for penalty in range(len(state.forms)):
            proposal = self.propose_smoothing(penalty)
            trial, trial_evidence = conditional(*proposal)
            if accepts(rng, trial_evidence - evidence):
                state.smooth_sd, self.form = proposal
                normal = trial
                evidence = trial_evidence
        change = normal.colour(normal.whitened + rng.normal(size=len(state.coef)))
        state.coef = state.prior_mean + change
        if state.random is not None:
            whitened = absorbed @ np.append(-change, 1) + rng.normal(size=state.effects.shape)
            state.effects = times(roots.transpose(0, 2, 1), whitened) @ root.T
        self.predictor = self.fixed_part() + self.subject_part(state.effects)
        squares = np.array([[self.mass @ (self.data.y - self.predictor) ** 2]])
        state.scale = draw_covariance(
            rng, squares, self.data.counts.sum(), np.array([[state.scale]]), np.array([state.residual_scale])
        ).item()

    def draw_scores(self, curve: LatentCurve, directions: Array, others: Array) -> Array:
        """Draw from what the curves alone say, then correct the draw for the outcome (Matheron's rule)."""
        rng = self.rng
        weights = self.mass / self.state.scale
        count = len(curve.scores)
        scores = curve.prior.mean + curve.prior.spread(rng.normal(size=curve.scores.shape))
        noise = rng.normal(size=len(weights)) / np.sqrt(weights)
        misfit = self.data.y - others - curve.effect(scores, directions) - noise
        pull = group_sums(curve.multipliers, curve.copies, count, weights * misfit)
        stiffness = np.stack(
            [group_sums(curve.multipliers, curve.copies, count, weights * column) for column in curve.multipliers.T],
            axis=1,
        )
        covariances = curve.prior.covariance_times(directions)
        system = np.eye(pull.shape[1]) + stiffness @ (directions.T @ covariances)
        # With one block, division is far quicker than a solve for each curve.
        solved = pull / system[:, 0] if pull.shape[1] == 1 else np.linalg.solve(system, pull[..., None])[..., 0]
        return scores + np.sum(covariances * solved[:, None], axis=2)
