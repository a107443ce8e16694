"""The likelihood of the coefficients, with the random effects integrated out. docs/methods.md derives it."""

import copy
import itertools
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects, inverse_roots, times
from funcsurv.numerics.linalg import independent_columns, log_determinant, row_variances, weighted_gram

_MOST_STEPS = 100


class MixedLikelihood:
    """A design with its outcome. If a column is constant the others are centred, and `uncentre` maps back."""

    def __init__(self, data: Observations, exog: Array, random: RandomEffects | None) -> None:
        self.data, self.random = data, random
        constant = np.flatnonzero((exog == 1).all(axis=0))
        self.intercept = int(constant[0]) if len(constant) else None
        self.centres = np.zeros(exog.shape[1])
        if self.intercept is not None:
            self.centres = data.counts @ exog / data.counts.sum()
            self.centres[self.intercept] = 0
        self.exog = np.subtract(exog, self.centres, order="C")
        self.spreads = np.sqrt(np.einsum("i,ij,ij->j", data.counts, self.exog, self.exog) / data.counts.sum())
        self.modes = None if random is None else np.zeros((random.n_groups, random.size))

    @property
    def uncentre(self) -> Array:
        matrix = np.eye(len(self.centres))
        if self.intercept is not None:
            matrix[self.intercept] -= self.centres
        return matrix

    @cached_property
    def gram(self) -> Array:
        return weighted_gram(self.exog, self.data.mass)

    def estimable(self, columns: Array) -> Array:
        size = self.data.mass.sum() * (self.spreads**2 + 1e-15 * self.centres**2)
        return independent_columns(self.gram[np.ix_(columns, columns)], size[columns])

    def restricted(self, columns: Array) -> "MixedLikelihood":
        if len(columns) == len(self.centres):
            return self
        other = copy.copy(self)
        other.exog, other.centres, other.spreads = (
            self.exog.take(columns, axis=1),
            self.centres[columns],
            self.spreads[columns],
        )
        other.gram = self.gram[np.ix_(columns, columns)]
        other.intercept = None if self.intercept is None else int(np.searchsorted(columns, self.intercept))
        return other

    def start(self) -> Array:
        """Coefficients that fit the mean outcome, by least squares on the link's scale."""
        data = self.data
        target = data.family.predictor(np.average(data.y, weights=data.mass)) - data.offset
        if self.intercept is not None:
            return np.eye(len(self.centres))[self.intercept] * np.average(target, weights=data.counts)
        return np.linalg.lstsq(self.exog, target, rcond=1e-8)[0]

    def given(self, root: Array | None, scale: float) -> "partial[MixedState]":
        """The likelihood as a function of the coefficients alone."""
        return partial(MixedState, self, root, scale, self.data.constant(scale))


class MixedState:
    """Laplace's approximation at one point, exact for Gaussian outcomes. `modes` are the subjects' ``u``."""

    occam = 0.0

    def __init__(
        self, likelihood: MixedLikelihood, root: Array | None, scale: float, constant: float, coef: Array
    ) -> None:
        self.likelihood, self.root, self.scale, self.coef = likelihood, root, scale, coef
        data, random = likelihood.data, likelihood.random
        self.mass = data.mass / scale
        self.fixed = self.predictor = likelihood.exog @ coef + data.offset
        if random is None or root is None:
            self.value = float(constant + self.mass @ data.family.kernel(data.y, self.predictor))
        else:
            self.value = constant + self._integrate(random, random.columns @ root)

    def _integrate(self, random: RandomEffects, loadings: Array) -> float:
        """Find each subject's mode by Newton's method, halving the steps of those whose density falls."""
        data, family = self.likelihood.data, self.likelihood.data.family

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
        for _ in range(_MOST_STEPS):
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
        if self.root is not None:
            return None
        return lambda covariance: (self._derivatives[2] * row_variances(exog, covariance)) @ exog

    @cached_property
    def absorbed(self) -> Array:
        """For each subject and effect, the whitened cross product with the columns: how modes follow coefficients."""
        assert self.likelihood.random is not None
        return self.likelihood.random.cross(self.whitened, self.likelihood.exog, self._derivatives[1])

    @property
    def _is_quadratic(self) -> bool:
        return self.root is None or isinstance(self.likelihood.data.family, Gaussian)

    @cached_property
    def _net_exog(self) -> Array:
        """The derivative of each row's predictor in the coefficients, once the modes have followed."""
        assert self.likelihood.random is not None
        return self.likelihood.exog - np.einsum(
            "ik,ikj->ij", self.whitened, self.absorbed.take(self.likelihood.random.groups, axis=0)
        )

    @cached_property
    def gradient(self) -> Array:
        slope, _, third, _ = self._derivatives
        gradient = slope @ self.likelihood.exog
        return (
            gradient
            if self._is_quadratic
            else gradient - (third * np.sum(self.whitened**2, axis=1)) @ self._net_exog / 2
        )

    @cached_property
    def information(self) -> Array:
        _, curvature, third, fourth = self._derivatives
        information, random = weighted_gram(self.likelihood.exog, curvature), self.likelihood.random
        if random is None or self.root is None:
            return information
        flat = self.absorbed.reshape(-1, len(information)) if len(information) else information
        information -= flat.T @ flat
        if self._is_quadratic:
            return information
        # The second derivative of the log determinants.
        whitened, leverage = self.whitened, np.sum(self.whitened**2, axis=1)
        pull = np.einsum("ij,ij->i", whitened, random.sums(whitened, third * leverage).take(random.groups, axis=0))
        exact = information + weighted_gram(self._net_exog, fourth * leverage - third * pull) / 2
        for first, second in itertools.product(whitened.T, repeat=2):
            sums = random.sums(self._net_exog, third * first * second)
            exact -= sums.T @ sums / 2
        # Far from the maximum the approximation need not be concave; its leading part always is.
        return (
            exact
            if np.isfinite(log_determinant(exact + 1e-9 * np.diag(information.diagonal() + 1e-300)))
            else information
        )
