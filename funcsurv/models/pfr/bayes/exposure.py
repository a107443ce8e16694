"""From curves to their scores' distribution, for the fitted rows and for new ones."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.regression import ScoreRegression
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.regression import subject_scalars
from funcsurv.models.pfr.bayes.scores import LatentCurve, PartlyObserved, Projected, Regressed
from funcsurv.numerics.linalg import times
from funcsurv.terms.curve import CurveTerm


def _by_curve(products: Array, copies: Array, count: int) -> Array:
    """The scalar columns of a row of each curve."""
    scalars = np.empty((count, products.shape[1]))
    scalars[copies] = products
    return scalars


def _projected(fpca: Decomposition, count: int, priors: Priors, counts: Array | None) -> Projected:
    """The measurement error of complete curves' scores. By default it is the variance of a component left out."""
    variances = fpca.eigenvalues[:count]
    left_out = fpca.spectrum[count:].sum() / max(len(fpca.model.mean) - count, 1)
    noise_sd = priors.noise_sd or float(np.sqrt(max(left_out, 1e-6 * variances[-1])))
    scales = np.sqrt(variances) if priors.score_sd is None else np.full(count, priors.score_sd)
    return Projected(np.empty(0), variances, min(noise_sd**2, variances[-1] / 2), scales, noise_sd, counts)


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
        data = design.term_data[code]
        size = design.sizes[code]
        sample = data.curves.repeated(data.counts)
        fpca, count, levels, loadings = curve.score_map(sample, size)
        projected = None
        if fpca.route == "dense" and sample.is_complete:
            projected = _projected(fpca, count, priors, data.counts)
        exposure = cls(curve.name, fpca, count, levels, loadings, projected)
        if fpca.route != "sparse" or not curve.scalars:
            return exposure
        columns = subject_scalars(design, code)
        if not len(columns):
            return exposure
        scalars = _by_curve(design.products, data.copies, len(sample))
        regression = ScoreRegression.of(columns, scalars, sample.mass, *exposure._evidence(sample))
        return replace(exposure, regression=regression)

    def _evidence(self, sample: CurveSample) -> tuple[Array, Array]:
        """Each curve's information on its standardised scores, and their log likelihood's slope at zero."""
        self.fpca.check_domain(sample)
        model = self.fpca.model
        sd = np.sqrt(self.fpca.spectrum)
        size = max(self.count, model.loadings.shape[1])
        # Components beyond those in the model still predict the gaps.
        full_model = replace(model, loadings=self.fpca.eigenfunctions[:, :size] * sd[:size])
        prepared = self.fpca.preparation.inside(replace(sample, values=np.asarray(sample.values, dtype=float)))
        gram, right, _ = full_model.normal_equations(prepared)
        return gram / model.noise_variance, right / model.noise_variance

    def distribution(self, sample: CurveSample, products: Array) -> Projected | PartlyObserved:
        """The true scores' distribution, given the curves and their scalars. A missing curve's mean is NaN."""
        if self.projected is not None:
            return replace(self.projected, observed=self.fpca.transform(sample)[:, : self.count])
        gram, right = self._evidence(sample)
        regression = self.regression
        kept = slice(self.count)
        sd = np.sqrt(self.fpca.spectrum[kept])
        precision = np.eye(right.shape[1]) if regression is None else np.linalg.inv(regression.covariance)
        covariances = np.linalg.inv(precision + gram)
        mean = times(covariances, right)[:, kept] * sd
        mean[sample.is_missing] = np.nan
        roots = sd[:, None] * np.linalg.cholesky(covariances[:, kept, kept])
        if regression is None:
            return PartlyObserved(mean, roots)
        carry = sd[:, None] * (covariances[:, kept] @ precision[:, : regression.slopes.shape[1]])
        scalars = regression.scalars(products)
        expected = mean + times(carry, scalars @ regression.slopes)
        return Regressed(expected, roots, mean, carry, scalars, regression.slopes, regression.slopes, regression.root)

    def latent(self, design: Design, code: str, sample: CurveSample, copies: Array, products: Array) -> LatentCurve:
        """These curves as the sampler holds them, starting at their expected scores."""
        blocks = [block for block in design.blocks if block.code == code]
        prior = self.distribution(sample, _by_curve(products, copies, len(sample)))
        multipliers = products[:, [block.position for block in blocks]]
        columns = np.array([block.columns for block in blocks])
        return LatentCurve(self.name, prior, self.levels, self.loadings, copies, multipliers, columns, prior.mean)
