"""From curves to their scores' distribution, for the fitted rows and for new ones."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.fpca import FPCA, choose_route
from funcsurv.curves.sample import CurveSample
from funcsurv.formula.design import Design
from funcsurv.formula.lf_term import LfTerm
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.scores import LatentCurve, PartlyObserved, Projected


class Exposure:
    """One curve factor's components, and the map from their scores to the term's columns."""

    _shared = ...

    def __init__(self, design: Design, code: str, priors: Priors) -> None:
        curve, sample, size = design.layout.curves[code], design.curve_data[code].sample, design.sizes[code]
        if isinstance(curve, LfTerm):
            count = curve.npc or size
            self.fpca = FPCA._with_spare(sample, False if choose_route(sample)[0] == "dense" else "gcv", count, 0)
            self.count = min(count, self.fpca.rank)
            self.levels, self.loadings = (
                self.fpca.mean @ curve._integrators,
                self.fpca.eigenfunctions[:, : self.count].T @ curve._integrators,
            )
        else:
            self.fpca, self.count, self.levels, self.loadings = curve.components(), size, np.zeros(size), np.eye(size)
        self.name, self.projected = curve.name, None
        variances = self.fpca.eigenvalues[: self.count]
        if self.fpca.route == "dense" and sample.is_complete:
            left_out = self.fpca._spectrum[self.count :].sum() / max(len(self.fpca.mean) - self.count, 1)
            noise = priors.noise_sd or float(np.sqrt(max(left_out, 1e-6 * variances[-1])))
            scales = np.sqrt(variances) if priors.score_sd is None else np.full(self.count, priors.score_sd)
            self.projected = Projected(np.empty(0), variances, min(noise**2, variances[-1] / 2), scales, noise)

    def distribution(self, sample: CurveSample) -> Projected | PartlyObserved:
        """Of the true scores, given the curves alone. The mean is NaN for a missing curve."""
        if self.projected is not None:
            return replace(self.projected, observed=self.fpca.transform(sample)[:, : self.count])
        self.fpca._check_domain(sample)
        model, sd = self.fpca._model, np.sqrt(self.fpca._spectrum)
        size = max(self.count, model.loadings.shape[1])
        # Components beyond those in the model still predict the gaps.
        gram, right, _ = replace(model, loadings=self.fpca.eigenfunctions[:, :size] * sd[:size]).normal_equations(
            self.fpca._preparation.inside(replace(sample, values=np.asarray(sample.values, dtype=float)))
        )
        covariances = np.linalg.inv(np.eye(size) + gram / model.noise_variance)
        mean = (covariances @ right[..., None])[:, : self.count, 0] / model.noise_variance * sd[: self.count]
        mean[sample.is_missing] = np.nan
        kept = covariances[:, : self.count, : self.count]
        return PartlyObserved(mean, sd[: self.count, None] * np.linalg.cholesky(kept))

    def latent(self, design: Design, code: str, sample: CurveSample, copies: Array, products: Array) -> LatentCurve:
        blocks, prior = [block for block in design.blocks if block.code == code], self.distribution(sample)
        multipliers, columns = (
            products[:, [block.position for block in blocks]],
            np.array([block.columns for block in blocks]),
        )
        return LatentCurve(self.name, prior, self.levels, self.loadings, copies, multipliers, columns, prior.mean)
