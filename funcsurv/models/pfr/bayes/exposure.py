"""From curves to their scores' distribution, for the fitted rows and for new ones."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.decomposition import Decomposition, choose_route, decompose
from funcsurv.curves.sample import CurveSample
from funcsurv.formula.curve_terms import CurveTerm
from funcsurv.formula.design import Design, TermData
from funcsurv.formula.lf_term import LfTerm
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.scores import LatentCurve, PartlyObserved, Projected


@dataclass(frozen=True)
class Exposure:
    """One curve factor's first `count` components, and the map from their scores to the term's columns."""

    name: str
    fpca: Decomposition
    count: int
    levels: Array
    loadings: Array
    projected: Projected | None

    @classmethod
    def of(cls, curve: CurveTerm, data: TermData, size: int, priors: Priors) -> "Exposure":
        sample = data.curves.repeated(data.counts)
        if isinstance(curve, LfTerm):
            fpca = decompose(sample, False if choose_route(sample)[0] == "dense" else "gcv", curve.npc or size)
            count = min(curve.npc or size, fpca.rank)
            levels, loadings = fpca.model.mean @ curve.integrators, fpca.eigenfunctions[:, :count].T @ curve.integrators
        else:
            fpca, count, levels, loadings = curve.components(), size, np.zeros(size), np.eye(size)
        variances, projected = fpca.eigenvalues[:count], None
        if fpca.route == "dense" and sample.is_complete:
            left_out = fpca.spectrum[count:].sum() / max(len(fpca.model.mean) - count, 1)
            noise = priors.noise_sd or float(np.sqrt(max(left_out, 1e-6 * variances[-1])))
            scales = np.sqrt(variances) if priors.score_sd is None else np.full(count, priors.score_sd)
            projected = Projected(np.empty(0), variances, min(noise**2, variances[-1] / 2), scales, noise)
        return cls(curve.name, fpca, count, levels, loadings, projected)

    def distribution(self, sample: CurveSample) -> Projected | PartlyObserved:
        """Of the true scores, given the curves alone. The mean is NaN for a missing curve."""
        if self.projected is not None:
            return replace(self.projected, observed=self.fpca.transform(sample)[:, : self.count])
        self.fpca.check_domain(sample)
        model, sd = self.fpca.model, np.sqrt(self.fpca.spectrum)
        size = max(self.count, model.loadings.shape[1])
        # Components beyond those in the model still predict the gaps.
        gram, right, _ = replace(model, loadings=self.fpca.eigenfunctions[:, :size] * sd[:size]).normal_equations(
            self.fpca.preparation.inside(replace(sample, values=np.asarray(sample.values, dtype=float)))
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
