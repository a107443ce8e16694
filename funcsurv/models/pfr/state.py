"""The likelihood of the coefficients at one point, with the subjects' random effects integrated out."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.centred import CentredDesign
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.random_effects import RandomEffects, inverse_roots
from funcsurv.numerics.linalg import log_determinant, row_variances, times, weighted_gram

MOST_STEPS = 100  # of Newton's method, for the modes
MOST_HALVINGS = 40  # of one step


class MixedState:
    """Laplace's approximation at one point, which is exact for Gaussian outcomes.

    A subject's effects are ``root @ u``, with standard normal ``u``, and `modes` are the likeliest ``u``.
    `inverse_roots` has, for each subject, the inverse Cholesky factor of the precision of ``u``, and `whitened` is
    each row's loadings on ``u`` times that. `constant` is the part of the log likelihood that no coefficient moves.
    """

    occam = 0.0

    def __init__(
        self,
        likelihood: CentredDesign,
        root: Array | None,
        scale: float,
        sds: Array | None,
        constant: float,
        coef: Array,
    ) -> None:
        self.likelihood = likelihood
        self.root = root
        self.scale = scale
        self.sds = sds
        self.constant = constant
        self.coef = coef
        data = likelihood.data
        self.mass = data.mass / scale
        self.has_effects = root is not None or sds is not None
        self.fixed = likelihood.exog @ coef + data.offset
        self.predictor = self.fixed
        kernel = self._integrate() if self.has_effects else self.mass @ data.family.kernel(data.y, self.predictor)
        self.value = float(constant + kernel)

    def at(self, coef: Array) -> Self:
        """The state at other coefficients, with the same variances."""
        return type(self)(self.likelihood, self.root, self.scale, self.sds, self.constant, coef)

    @property
    def _random(self) -> RandomEffects:
        assert self.likelihood.random is not None
        return self.likelihood.random

    def _integrate(self) -> float:
        """Find each subject's mode by Newton's method, halving the steps of those whose density falls."""
        data = self.likelihood.data
        family = data.family
        random = self._random
        loadings = random.columns @ self.root

        def evaluate(modes: Array) -> tuple[Array, Array]:
            """Each row's predictor, and each subject's log density."""
            predictor = self.fixed + np.einsum("ij,ij->i", loadings, modes.take(random.groups, axis=0))
            return predictor, random.sums(family.kernel(data.y, predictor), self.mass) - np.sum(modes**2, axis=1) / 2

        assert self.likelihood.modes is not None
        modes = self.likelihood.modes
        predictor, density = evaluate(modes)
        if not density.min() > -1e12:
            modes = np.zeros_like(modes)
            predictor, density = evaluate(modes)
            if not np.isfinite(density).all():
                return -np.inf
        for _ in range(MOST_STEPS):
            slope, curvature, *_ = family.derivatives(data.y, predictor)
            grams = random.cross(loadings, loadings, self.mass * curvature)
            self.inverse_roots, log_determinants = inverse_roots(grams)
            whitened = times(self.inverse_roots, random.sums(loadings, self.mass * slope) - modes)
            if np.abs(whitened).max() < 1e-9:
                break
            step = times(self.inverse_roots.transpose(0, 2, 1), whitened)
            for _ in range(MOST_HALVINGS):
                predictor, trial = evaluate(modes + step)
                is_no_worse = trial >= density - 1e-10 * (1 + np.abs(density))
                if is_no_worse.all():
                    break
                step[~is_no_worse] /= 2
            modes = modes + step
            density = trial
        self.predictor = predictor
        self.modes = self.likelihood.modes = modes
        self.whitened = times(self.inverse_roots.take(random.groups, axis=0), loadings)
        return float(density.sum() - log_determinants / 2)

    @cached_property
    def _derivatives(self) -> list[Array]:
        data = self.likelihood.data
        return [self.mass * derivative for derivative in data.family.derivatives(data.y, self.predictor)]

    @property
    def slopes(self) -> Array:
        """The derivative of each row's log likelihood in its predictor, before its count."""
        return self._derivatives[0] / self.likelihood.data.counts

    @property
    def expected_information(self) -> Array:
        """Fisher's information, without random effects. It is the bread of a survey's sandwich, as in R."""
        family = self.likelihood.data.family
        curvature = family.derivatives(family.mean(self.predictor), self.predictor)[1]
        return weighted_gram(self.likelihood.exog, self.mass * curvature)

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
        absorbed = self.absorbed.take(self._random.groups, axis=0)
        return self.likelihood.exog - np.einsum("ik,ikj->ij", self.whitened, absorbed)

    @cached_property
    def _leverage(self) -> Array:
        """The diagonal of the hat matrix, the covariance of the rows' random parts."""
        return np.sum(self.whitened**2, axis=1)

    def _hat(self, values: Array) -> Array:
        """The hat matrix times `values`."""
        sums = self._random.sums(self.whitened, values)
        return np.einsum("ij,ij->i", self.whitened, sums.take(self._random.groups, axis=0))

    def _squared_hat(self, values: Array) -> Array:
        """The quadratic form of the hat matrix's squared entries."""
        pairs = itertools.product(self.whitened.T, repeat=2)
        sums = np.vstack([self._random.sums(values, first * second) for first, second in pairs])
        return sums.T @ sums

    def _leading_information(self) -> Array:
        """The information without the part that comes from the log determinants."""
        if isinstance(self.likelihood.data.family, Gaussian):
            information = self.likelihood.gram / self.scale
        else:
            information = weighted_gram(self.likelihood.exog, self._derivatives[1])
        if not self.has_effects or not len(information):
            return information
        flat = self.absorbed.reshape(-1, len(information))
        return information - flat.T @ flat

    @cached_property
    def gradient(self) -> Array:
        slope, _, third, _ = self._derivatives
        gradient = slope @ self.likelihood.exog
        if self._is_quadratic:
            return gradient
        return gradient - (third * self._leverage) @ self._net_exog / 2

    @cached_property
    def information(self) -> Array:
        _, _, third, fourth = self._derivatives
        leading = self._leading_information()
        if self._is_quadratic:
            return leading
        # The second derivative of the log determinants has a sum over rows, and one over pairs of rows.
        by_row = weighted_gram(self._net_exog, fourth * self._leverage - third * self._hat(third * self._leverage))
        by_pair = self._squared_hat(third[:, None] * self._net_exog)
        exact = leading + (by_row - by_pair) / 2
        # Far from the maximum the approximation need not be concave; its leading part always is.
        is_concave = np.isfinite(log_determinant(exact + 1e-9 * np.diag(leading.diagonal() + 1e-300)))
        return exact if is_concave else leading
