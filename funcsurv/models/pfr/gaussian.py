"""The profiled likelihood of a Gaussian model, from cross products alone."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.pfr.crossed import precision_of
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.random_effects import inverse_roots
from funcsurv.numerics.laplace import Marginal, occam_factor
from funcsurv.numerics.linalg import inverse

_REMEMBERED = 20  # earlier values of the variances whose cross products are kept


class GaussianProfile:
    """The marginal likelihood of a Gaussian model, with the residual variance profiled out.

    Precisions are relative to that variance, and random effects to a typical row's.

    Beside a fixed variance it cannot be profiled out (`has_scale`). The last of the extras is then its logarithm,
    relative to `typical`.
    """

    def __init__(self, likelihood: MixedLikelihood) -> None:
        data = likelihood.data
        groups = likelihood.groups
        self.likelihood = likelihood
        self.random = likelihood.random
        # Taking a least-squares fit out of the outcome keeps small residuals from cancelling later.
        target = data.y - data.offset
        ridge = np.diag(1e-8 * likelihood.gram.diagonal() + 1e-300)
        self.origin = inverse(likelihood.gram + ridge) @ ((data.mass * target) @ likelihood.exog)
        self.augmented = np.column_stack([likelihood.exog, target - likelihood.exog @ self.origin])
        self.gram = np.pad(likelihood.gram, (0, 1))
        self.gram[-1] = self.gram[:, -1] = (data.mass * self.augmented[:, -1]) @ self.augmented
        self.n = data.counts.sum()
        self.constant = data.counts @ np.log(data.weights)
        self.mean_weight = float(np.average(data.weights, weights=data.counts))
        self.floor = 1e-24 * (data.mass @ target**2)  # a sum of squares below this is round-off
        self.has_scale = groups is not None and bool((groups.fixed > 0).any())
        self.typical = max(float(self.gram[-1, -1] / self.n), self.floor)
        if self.random is not None and groups is None:
            self.subject_grams = self.random.cross(self.random.columns, self.random.columns, data.mass)
            self.subject_crosses = self.random.cross(self.random.columns, self.augmented, data.mass)
        self._marginal: dict[bytes, tuple[Array, float]] = {}

    def marginal(self, extras: Array) -> tuple[Array, float]:
        """``[X y]' V^-1 [X y]`` and the log determinant of V; kept, as most steps change only the smoothing."""
        if self.random is None and self.likelihood.groups is None:
            return self.gram, 0.0
        key = extras.tobytes()
        if key not in self._marginal:
            if self.likelihood.groups is None:
                absorbed, log_determinant = self._by_subject(extras)
            else:
                absorbed, log_determinant = self._crossed(extras)
            self._marginal = dict(list(self._marginal.items())[-_REMEMBERED:])
            self._marginal[key] = (self.gram - absorbed, log_determinant)
        return self._marginal[key]

    def _by_subject(self, extras: Array) -> tuple[Array, float]:
        """What the subjects' effects absorb of the cross products, and the log determinant of V."""
        assert self.random is not None
        root = self.random.root(extras) / np.sqrt(self.mean_weight)
        grams = np.einsum("ki,gkl,lj->gij", root, self.subject_grams, root, optimize=False)
        roots, log_determinant = inverse_roots(grams)
        whitening = np.einsum("gil,kl->gik", roots, root)
        absorbed = np.einsum("gik,gkj->gij", whitening, self.subject_crosses).reshape(-1, len(self.gram))
        return absorbed.T @ absorbed, log_determinant

    def _crossed(self, extras: Array) -> tuple[Array, float]:
        """What all effects absorb of the cross products where there are ``re`` terms, and the log determinant of V."""
        likelihood = self.likelihood
        scale = self._scale(extras, 1.0)
        root, sds = likelihood.deviations(extras, np.sqrt(scale / self.mean_weight))
        columns = likelihood.random_columns(root, sds) / np.sqrt(scale)
        precision = precision_of(likelihood, columns, likelihood.data.mass)
        cross = columns.T @ (likelihood.data.mass[:, None] * self.augmented)
        return cross.T @ precision.solve(cross), precision.log_determinant

    def _scale(self, extras: Array, profiled: float) -> float:
        """The residual variance in `extras`, or `profiled` if they hold none."""
        scale = self.typical * float(np.exp(extras[-1])) if self.has_scale else 0.0
        return scale if scale else profiled

    def solve(self, precision: Array, extras: Array, restricted: bool) -> tuple[Array, float, Marginal]:
        """The coefficients, the residual variance and the negative log marginal likelihood."""
        gram, log_determinant = self.marginal(extras)
        information = gram[:-1, :-1]
        right = gram[:-1, -1]
        # Not as a change from the origin, which would cancel a heavily penalised coefficient's digits.
        bread = inverse(information + np.diag(precision))
        coef = bread @ (right + information @ self.origin)
        change = coef - self.origin
        squares = gram[-1, -1] - 2 * change @ right + change @ information @ change + precision @ coef**2
        squares = max(squares, self.floor)
        n_unpenalised = np.sum(precision == 0)
        freedom = self.n - n_unpenalised if restricted else self.n
        if freedom <= 0:
            raise DataError(f"{self.n:g} rows cannot fit {n_unpenalised} unpenalised coefficients. Remove terms.")
        scale = self._scale(extras, squares / freedom)
        deviance = (
            squares / scale + freedom * np.log(scale) + self.n * np.log(2 * np.pi) + log_determinant - self.constant
        )
        value = deviance / 2 + occam_factor(information, precision, restricted)
        profiled_freedom = np.inf if self.has_scale else freedom
        marginal = Marginal(
            value, coef / np.sqrt(scale), bread, information, precision, restricted, freedom=profiled_freedom
        )
        return coef, scale, marginal
