"""The likelihood of the coefficients at one point, with the subjects' random effects integrated out."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.random_effects import RandomEffects, inverse_roots, times
from funcsurv.numerics.linalg import log_determinant, row_variances, weighted_gram

if TYPE_CHECKING:
    from funcsurv.models.pfr.likelihood import MixedLikelihood

MOST_STEPS = 100


class MixedState:
    """Laplace's approximation at one point, exact for Gaussian outcomes. `modes` are the subjects' ``u``."""

    occam = 0.0

    def __init__(
        self,
        likelihood: "MixedLikelihood",
        root: Array | None,
        scale: float,
        sds: Array | None,
        constant: float,
        coef: Array,
    ) -> None:
        self.likelihood, self.root, self.scale, self.sds, self.coef = likelihood, root, scale, sds, coef
        data = likelihood.data
        self.mass, self.has_effects = data.mass / scale, root is not None or sds is not None
        self.fixed = self.predictor = likelihood.exog @ coef + data.offset
        own = self._integrate() if self.has_effects else self.mass @ data.family.kernel(data.y, self.predictor)
        self.value = float(constant + own)

    @property
    def _random(self) -> RandomEffects:
        assert self.likelihood.random is not None
        return self.likelihood.random

    def _integrate(self) -> float:
        """Find each subject's mode by Newton's method, halving the steps of those whose density falls."""
        data, family, random = self.likelihood.data, self.likelihood.data.family, self._random
        loadings = random.columns @ self.root

        def at(modes: Array) -> tuple[Array, Array]:
            predictor = self.fixed + np.einsum("ij,ij->i", loadings, modes.take(random.groups, axis=0))
            return predictor, random.sums(family.kernel(data.y, predictor), self.mass) - np.sum(modes**2, axis=1) / 2

        assert self.likelihood.modes is not None
        modes = self.likelihood.modes
        predictor, density = at(modes)
        if not density.min() > -1e12:
            modes = np.zeros_like(modes)
            predictor, density = at(modes)
            if not np.isfinite(density).all():
                return -np.inf
        for _ in range(MOST_STEPS):
            slope, curvature, *_ = family.derivatives(data.y, predictor)
            self.inverse_roots, log_determinants = inverse_roots(
                random.cross(loadings, loadings, self.mass * curvature)
            )
            whitened = times(self.inverse_roots, random.sums(loadings, self.mass * slope) - modes)
            if np.abs(whitened).max() < 1e-9:
                break
            step = times(self.inverse_roots.transpose(0, 2, 1), whitened)
            for _ in range(40):
                predictor, trial = at(modes + step)
                if (fine := trial >= density - 1e-10 * (1 + np.abs(density))).all():
                    break
                step[~fine] /= 2
            modes, density = modes + step, trial
        self.predictor = predictor
        self.modes = self.likelihood.modes = modes
        self.whitened = times(self.inverse_roots.take(random.groups, axis=0), loadings)
        return float(density.sum() - log_determinants / 2)

    @cached_property
    def _derivatives(self) -> list[Array]:
        data = self.likelihood.data
        return [self.mass * each for each in data.family.derivatives(data.y, self.predictor)]

    @property
    def slopes(self) -> Array:
        """The derivative of each row's log likelihood in its predictor, before its count."""
        return self._derivatives[0] / self.likelihood.data.counts

    @property
    def expected_information(self) -> Array:
        """Fisher's, without random effects. It is the bread of a survey's sandwich, as in R."""
        family = self.likelihood.data.family
        return weighted_gram(
            self.likelihood.exog, self.mass * family.derivatives(family.mean(self.predictor), self.predictor)[1]
        )

    @property
    def information_slope(self) -> Callable[[Array], Array] | None:
        exog = self.likelihood.exog
        if self.has_effects:
            return None
        return lambda covariance: (self._derivatives[2] * row_variances(exog, covariance)) @ exog

    @cached_property
    def absorbed(self) -> Array:
        """For each subject and effect, the whitened cross product with the columns: how modes follow coefficients."""
        return self._random.cross(self.whitened, self.likelihood.exog, self._derivatives[1])

    @property
    def _is_quadratic(self) -> bool:
        return not self.has_effects or isinstance(self.likelihood.data.family, Gaussian)

    @cached_property
    def _net_exog(self) -> Array:
        """The derivative of each row's predictor in the coefficients, once the modes have followed."""
        return self.likelihood.exog - np.einsum(
            "ik,ikj->ij", self.whitened, self.absorbed.take(self._random.groups, axis=0)
        )

    @cached_property
    def _leverage(self) -> Array:
        """The diagonal of the hat matrix, the covariance of the rows' random parts."""
        return np.sum(self.whitened**2, axis=1)

    def _hat(self, values: Array) -> Array:
        return np.einsum(
            "ij,ij->i", self.whitened, self._random.sums(self.whitened, values).take(self._random.groups, axis=0)
        )

    def _squared_hat(self, values: Array) -> Array:
        """The quadratic form of the hat matrix's squared entries."""
        pairs = itertools.product(self.whitened.T, repeat=2)
        sums = np.vstack([self._random.sums(values, first * second) for first, second in pairs])
        return sums.T @ sums

    def _leading_information(self) -> Array:
        information = weighted_gram(self.likelihood.exog, self._derivatives[1])
        if not self.has_effects or not len(information):
            return information
        flat = self.absorbed.reshape(-1, len(information))
        return information - flat.T @ flat

    @cached_property
    def gradient(self) -> Array:
        slope, _, third, _ = self._derivatives
        gradient = slope @ self.likelihood.exog
        return gradient if self._is_quadratic else gradient - (third * self._leverage) @ self._net_exog / 2

    @cached_property
    def information(self) -> Array:
        (_, _, third, fourth), leading = self._derivatives, self._leading_information()
        if self._is_quadratic:
            return leading
        # The second derivative of the log determinants.
        own = weighted_gram(self._net_exog, fourth * self._leverage - third * self._hat(third * self._leverage))
        exact = leading + (own - self._squared_hat(third[:, None] * self._net_exog)) / 2
        # Far from the maximum the approximation need not be concave; its leading part always is.
        return exact if np.isfinite(log_determinant(exact + 1e-9 * np.diag(leading.diagonal() + 1e-300))) else leading
