"""From curves to their scores' distribution, for the fitted rows and for new ones."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.regression import ScoreRegression, subject_scalars
from funcsurv.models.pfr.bayes.scores import LatentCurve, PartlyObserved, Projected, Regressed
from funcsurv.models.pfr.random_effects import times
from funcsurv.terms.curve import CurveTerm


def _by_curve(products: Array, copies: Array, count: int) -> Array:
    """The scalar columns of a row of each curve."""
    scalars = np.empty((count, products.shape[1]))
    scalars[copies] = products
    return scalars


@dataclass(frozen=True)
class Exposure:
    """One curve factor's first `count` components, and the map from their scores to the term's columns."""

    name: str
    fpca: Decomposition
    count: int
    levels: Array
    loadings: Array
    projected: Projected | None
    regression: ScoreRegression | None = None

    @classmethod
    def of(cls, curve: CurveTerm, design: Design, code: str, priors: Priors) -> "Exposure":
        data, size = design.term_data[code], design.sizes[code]
        sample = data.curves.repeated(data.counts)
        fpca, count, levels, loadings = curve.score_map(sample, size)
        variances, projected = fpca.eigenvalues[:count], None
        if fpca.route == "dense" and sample.is_complete:
            left_out = fpca.spectrum[count:].sum() / max(len(fpca.model.mean) - count, 1)
            noise = priors.noise_sd or float(np.sqrt(max(left_out, 1e-6 * variances[-1])))
            scales = np.sqrt(variances) if priors.score_sd is None else np.full(count, priors.score_sd)
            projected = Projected(np.empty(0), variances, min(noise**2, variances[-1] / 2), scales, noise, data.counts)
        found = cls(curve.name, fpca, count, levels, loadings, projected)
        if fpca.route != "sparse" or not len(columns := subject_scalars(design, code)):
            return found
        scalars = _by_curve(design.products, data.copies, len(sample))
        return replace(found, regression=ScoreRegression.of(columns, scalars, sample.mass, *found._evidence(sample)))

    def _evidence(self, sample: CurveSample) -> tuple[Array, Array]:
        """Each curve's information on its standardised scores, and their log likelihood's slope at zero."""
        self.fpca.check_domain(sample)
        model, sd = self.fpca.model, np.sqrt(self.fpca.spectrum)
        size = max(self.count, model.loadings.shape[1])
        # Components beyond those in the model still predict the gaps.
        gram, right, _ = replace(model, loadings=self.fpca.eigenfunctions[:, :size] * sd[:size]).normal_equations(
            self.fpca.preparation.inside(replace(sample, values=np.asarray(sample.values, dtype=float)))
        )
        return gram / model.noise_variance, right / model.noise_variance

    def distribution(self, sample: CurveSample, products: Array) -> Projected | PartlyObserved:
        """Of the true scores, given the curves and their scalars. The mean is NaN for a missing curve."""
        if self.projected is not None:
            return replace(self.projected, observed=self.fpca.transform(sample)[:, : self.count])
        (gram, right), own, kept = self._evidence(sample), self.regression, slice(self.count)
        sd = np.sqrt(self.fpca.spectrum[kept])
        precision = np.eye(right.shape[1]) if own is None else np.linalg.inv(own.covariance)
        covariances = np.linalg.inv(precision + gram)
        mean = times(covariances, right)[:, kept] * sd
        mean[sample.is_missing] = np.nan
        roots = sd[:, None] * np.linalg.cholesky(covariances[:, kept, kept])
        if own is None:
            return PartlyObserved(mean, roots)
        carry = sd[:, None] * (covariances[:, kept] @ precision[:, : own.slopes.shape[1]])
        scalars = own.scalars(products)
        expected = mean + times(carry, scalars @ own.slopes)
        return Regressed(expected, roots, mean, carry, scalars, own.slopes, own.slopes, own.root)

    def latent(self, design: Design, code: str, sample: CurveSample, copies: Array, products: Array) -> LatentCurve:
        blocks = [block for block in design.blocks if block.code == code]
        prior = self.distribution(sample, _by_curve(products, copies, len(sample)))
        multipliers, columns = (
            products[:, [block.position for block in blocks]],
            np.array([block.columns for block in blocks]),
        )
        return LatentCurve(self.name, prior, self.levels, self.loadings, copies, multipliers, columns, prior.mean)
