"""The profiled likelihood of a Gaussian model, from cross products alone."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.pfr.crossed import precision_of
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.random_effects import inverse_roots
from funcsurv.numerics.laplace import Marginal, occam_factor
from funcsurv.numerics.linalg import inverse, weighted_gram


class GaussianProfile:
    """The residual variance is profiled out. Precisions are relative to it, and random effects to a typical row's.

    Beside a fixed variance it cannot be, and the last of the extras is its logarithm, relative to `typical`.
    """

    def __init__(self, likelihood: MixedLikelihood) -> None:
        data, self.random = likelihood.data, likelihood.random
        # Taking a least-squares fit out of the outcome keeps small residuals from cancelling later.
        target, gram = data.y - data.offset, likelihood.gram
        self.origin = inverse(gram + np.diag(1e-8 * gram.diagonal() + 1e-300)) @ (
            (data.mass * target) @ likelihood.exog
        )
        both = np.column_stack([likelihood.exog, target - likelihood.exog @ self.origin])
        self.gram, self.n, self.constant = (
            weighted_gram(both, data.mass),
            data.counts.sum(),
            data.counts @ np.log(data.weights),
        )
        self.mean_weight = float(np.average(data.weights, weights=data.counts))
        self.floor = 1e-24 * (data.mass @ target**2)
        self.likelihood, self.both, groups = likelihood, both, likelihood.groups
        self.has_scale = groups is not None and bool((groups.fixed > 0).any())
        self.typical = max(float(self.gram[-1, -1] / self.n), self.floor)
        if self.random is not None and groups is None:
            self.own = self.random.cross(self.random.columns, self.random.columns, data.mass)
            self.cross = self.random.cross(self.random.columns, both, data.mass)
        self._marginal: dict[bytes, tuple[Array, float]] = {}

    def marginal(self, extras: Array) -> tuple[Array, float]:
        """``[X y]' V^-1 [X y]`` and the log determinant of V; kept, as most steps change only the smoothing."""
        if self.random is None and self.likelihood.groups is None:
            return self.gram, 0.0
        if (key := extras.tobytes()) not in self._marginal:
            absorbed, log_determinant = (
                self._by_subject(extras) if self.likelihood.groups is None else self._crossed(extras)
            )
            self._marginal = dict([*self._marginal.items()][-20:]) | {key: (self.gram - absorbed, log_determinant)}
        return self._marginal[key]

    def _by_subject(self, extras: Array) -> tuple[Array, float]:
        assert self.random is not None
        root = self.random.root(extras) / np.sqrt(self.mean_weight)
        roots, log_determinant = inverse_roots(np.einsum("ki,gkl,lj->gij", root, self.own, root, optimize=False))
        absorbed = np.einsum("gik,gkj->gij", np.einsum("gil,kl->gik", roots, root), self.cross).reshape(
            -1, len(self.gram)
        )
        return absorbed.T @ absorbed, log_determinant

    def _crossed(self, extras: Array) -> tuple[Array, float]:
        like, scale = self.likelihood, self._scale(extras) or 1.0
        columns = like.random_columns(*like.deviations(extras, np.sqrt(scale / self.mean_weight))) / np.sqrt(scale)
        precision, cross = (
            precision_of(like, columns, like.data.mass),
            columns.T @ (like.data.mass[:, None] * self.both),
        )
        return cross.T @ precision.solve(cross), precision.log_determinant

    def _scale(self, extras: Array) -> float | None:
        return self.typical * float(np.exp(extras[-1])) if self.has_scale else None

    def solve(self, precision: Array, extras: Array, restricted: bool) -> tuple[Array, float, Marginal]:
        """The coefficients, the residual variance and the negative log marginal likelihood."""
        gram, log_determinant = self.marginal(extras)
        information, right = gram[:-1, :-1], gram[:-1, -1]
        # Not as a change from the origin, which would cancel a heavily penalised coefficient's digits.
        bread = inverse(information + np.diag(precision))
        coef = bread @ (right + information @ self.origin)
        change = coef - self.origin
        squares = gram[-1, -1] - 2 * change @ right + change @ information @ change + precision @ coef**2
        freedom = self.n - restricted * np.sum(precision == 0)
        if freedom <= 0:
            raise DataError(
                f"{self.n:g} rows cannot fit {np.sum(precision == 0)} unpenalised coefficients. Remove terms."
            )
        scale = self._scale(extras) or max(squares, self.floor) / freedom
        value = (
            max(squares, self.floor) / scale
            + freedom * np.log(scale)
            + self.n * np.log(2 * np.pi)
            + log_determinant
            - self.constant
        )
        value = value / 2 + occam_factor(information, precision, restricted)
        return (
            coef,
            scale,
            Marginal(
                value,
                coef / np.sqrt(scale),
                bread,
                information,
                precision,
                restricted,
                None,
                np.inf if self.has_scale else freedom,
            ),
        )
