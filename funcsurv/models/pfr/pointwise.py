"""The likelihood of a generalised linear model at each point of a curve."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.outcome import Observations
from funcsurv.numerics.pointwise import PointColumns, PointLikelihood, PointStates
from funcsurv.sampling.rows import Sampling


class PointGLM(PointLikelihood):
    """The likelihood at a scale of 1. Without `reml`, a Gaussian scale is that of maximum likelihood."""

    def __init__(self, data: Observations, others: Array, sampling: Sampling, reml: bool) -> None:
        self.data = data
        self.sampling = sampling
        self.reml = reml
        self.is_constant = (np.ptp(others, axis=0) == 0) & others.any(axis=0)
        self.has_level = bool(self.is_constant.any())
        self.others = others - others.mean(axis=0) * ~self.is_constant if self.has_level else others
        self.predictor_unit = data.family.unit(data.y, data.counts)
        self.unit = float(data.weights.mean())
        if isinstance(data.family, Gaussian):
            self.unit *= self.predictor_unit**2

    def first_guess(self) -> Array:
        """The coefficients that come nearest to giving every row the outcome's mean."""
        data = self.data
        level = data.family.predictor(np.average(data.y, weights=data.mass, keepdims=True))
        return np.linalg.lstsq(self.others, level - data.offset, rcond=None)[0]

    def __call__(self, columns: PointColumns, coef: Array) -> "PointGLMStates":
        return PointGLMStates(self, columns, coef)


class PointGLMStates(PointStates):
    def __init__(self, likelihood: PointGLM, columns: PointColumns, coef: Array) -> None:
        self.likelihood = likelihood
        self.columns = columns
        data = likelihood.data
        self.predictor = likelihood.predictor(columns, coef) + data.offset[:, None]
        self.observed = np.ones((len(data.y), 1), dtype=bool) if columns.observed is None else columns.observed
        self.mass = data.mass[:, None] * self.observed
        self.y = np.broadcast_to(data.y[:, None], self.predictor.shape)
        self.slopes, curvatures = self._derivatives(self.y)
        self.value = np.sum(self.mass * self._kernel(), axis=0)
        self.gradient = likelihood.products(columns, self.mass * self.slopes)
        self.information = likelihood.grams(columns, self.mass * curvatures)
        self.magnitudes = np.einsum("iip->ip", self.information)

    def _kernel(self) -> Array:
        return self.likelihood.data.family.kernel(self.y.ravel(), self.predictor.ravel()).reshape(self.y.shape)

    def _derivatives(self, y: Array) -> tuple[Array, Array]:
        slopes, curvatures, *_ = self.likelihood.data.family.derivatives(y.ravel(), self.predictor.ravel())
        return slopes.reshape(y.shape), curvatures.reshape(y.shape)

    def influences(self, directions: Array) -> Array:
        likelihood = self.likelihood
        weights = likelihood.data.weights[:, None] * self.observed / likelihood.sampling.unit
        return likelihood.predictor(self.columns, directions) * self.slopes * weights

    def error_information(self) -> Array:
        """As in a single fit, a sandwich has the expected information."""
        if not self.likelihood.sampling.robust:
            return self.information
        _, curvatures = self._derivatives(self.likelihood.data.family.mean(self.predictor))
        return self.likelihood.grams(self.columns, self.mass * curvatures)

    def scale(self, edf: Array) -> tuple[Array, Array]:
        data = self.likelihood.data
        if not data.family.has_scale:
            return super().scale(edf)
        mean = data.family.mean(self.predictor)
        squares = np.sum(self.mass * (self.y - mean) ** 2 / data.family.variance(mean), axis=0)
        n_rows = data.counts @ self.observed
        df = n_rows - edf
        is_unadjusted = isinstance(data.family, Gaussian) and not self.likelihood.reml
        scale = squares / (n_rows if is_unadjusted else df)
        return np.where(df > 0.5, scale, np.nan), df
