"""The likelihood when there are re terms, whose effects do not separate by subject."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.models.pfr.state import MOST_STEPS, MixedState
from funcsurv.numerics.elimination import Elimination
from funcsurv.numerics.linalg import weighted_gram

if TYPE_CHECKING:
    from funcsurv.models.pfr.likelihood import MixedLikelihood

_MOST_WORK = 2e8  # products, in the information
_FEW_CELLS = 50_000  # rows by effects, up to which dense columns are quicker


def precision_of(likelihood: "MixedLikelihood", columns: sparse.csr_array, weights: Array) -> Elimination:
    if columns.shape[0] * columns.shape[1] <= _FEW_CELLS:
        return Elimination(weighted_gram(columns.toarray(), weights) + np.eye(columns.shape[1]), likelihood.spans)
    matrix = columns.T @ sparse.diags(weights) @ columns + sparse.identity(columns.shape[1])
    return Elimination(sparse.csr_array(matrix), likelihood.spans)


def _pair_sums(rows: sparse.csr_array, values: Array) -> Array:
    """For each pair of columns that share a row, the sum over rows of their product times `values`."""
    counts = np.diff(rows.indptr)
    owners = np.repeat(np.arange(len(counts)), counts)
    first = np.repeat(np.arange(rows.nnz), counts[owners])
    second = np.arange(len(first)) - (np.cumsum(counts[owners]) - counts[owners])[first] + rows.indptr[owners[first]]
    distinct, pairs = np.unique(
        rows.indices[first].astype(np.int64) * rows.shape[1] + rows.indices[second], return_inverse=True
    )
    products = rows.data[first] * rows.data[second], pairs, np.append(0, np.cumsum(counts**2))
    return sparse.csr_array(products, shape=(len(counts), len(distinct))).T @ values


class CrossedState(MixedState):
    """`joint` holds the standardised effects of the groups, and then of any subjects."""

    def _integrate(self) -> float:
        like, data = self.likelihood, self.likelihood.data
        self.columns = columns = like.random_columns(self.root, self.sds)

        def at(modes: Array) -> tuple[Array, float]:
            predictor = self.fixed + columns @ modes
            return predictor, float(self.mass @ data.family.kernel(data.y, predictor) - modes @ modes / 2)

        modes = like.latest.get("joint", np.zeros(columns.shape[1]))
        (predictor, density), (plain, at_zero) = at(modes), at(0 * modes)
        if not density >= at_zero:
            modes, predictor, density = 0 * modes, plain, at_zero
        if not np.isfinite(density):
            return -np.inf
        factored = None
        for _ in range(MOST_STEPS):
            slope, curvature, *_ = data.family.derivatives(data.y, predictor)
            if factored is None or not np.array_equal(curvature, factored):
                self.precision, factored = precision_of(like, columns, self.mass * curvature), curvature
            gradient = columns.T @ (self.mass * slope) - modes
            if not (step := self.precision.solve(gradient)) @ gradient > 1e-18 * len(step):
                break
            for _ in range(40):
                predictor, trial = at(modes + step)
                if trial >= density - 1e-12 * (1 + abs(density)):
                    break
                step /= 2
            modes, density = modes + step, trial
        self.predictor, self.joint = predictor, modes
        like.latest["joint"] = modes
        return float(np.nan_to_num(density - self.precision.log_determinant / 2, nan=-np.inf, neginf=-np.inf))

    @cached_property
    def joint_slopes(self) -> Array:
        """Minus the derivative of `joint` in the coefficients."""
        return self.precision.solve(self.columns.T @ (self._derivatives[1][:, None] * self.likelihood.exog))

    @cached_property
    def _net_exog(self) -> Array:
        return self.likelihood.exog - self.columns @ self.joint_slopes

    @cached_property
    def _leverage(self) -> Array:
        return self.precision.variances(self.columns)

    def _leading_information(self) -> Array:
        return weighted_gram(self._net_exog, self._derivatives[1]) + self.joint_slopes.T @ self.joint_slopes

    def _hat(self, values: Array) -> Array:
        return self.columns @ self.precision.solve(self.columns.T @ values)

    def _squared_hat(self, values: Array) -> Array:
        """In a large problem it leaves out the groupings that cross the largest, whose part is slight."""
        runs = list(self.precision.whitened(self.columns))
        own, sums = sparse.csr_array(sparse.vstack([run[0] for run in runs])), []
        if own.nnz:
            sums.append(_pair_sums(own, values))
        if values.size * len(self.precision.factor) ** 2 <= _MOST_WORK:
            rest = np.vstack([run[1] for run in runs])
            scaled = (rest * column[:, None] for column in values.T)
            sums.append(np.array([np.append(rest.T @ each, np.sqrt(2) * (own.T @ each)) for each in scaled]).T)
        return sum((each.T @ each for each in sums), np.zeros((values.shape[1],) * 2))
