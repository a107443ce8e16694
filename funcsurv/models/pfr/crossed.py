"""The likelihood when there are re terms, whose effects do not separate by subject."""

from functools import cached_property

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.models.pfr.centred import CentredDesign
from funcsurv.models.pfr.state import MOST_HALVINGS, MOST_STEPS, MixedState
from funcsurv.numerics.elimination import Elimination
from funcsurv.numerics.linalg import weighted_gram

_MOST_WORK = 2e8  # products, in the information
_FEW_CELLS = 50_000  # rows by effects, up to which dense columns are quicker


def precision_of(likelihood: CentredDesign, columns: sparse.csr_array, weights: Array) -> Elimination:
    """Factor the standardised effects' precision, ``columns' diag(weights) columns + I``."""
    if columns.shape[0] * columns.shape[1] <= _FEW_CELLS:
        return Elimination(weighted_gram(columns.toarray(), weights) + np.eye(columns.shape[1]), likelihood.spans)
    matrix = columns.T @ sparse.diags(weights) @ columns + sparse.identity(columns.shape[1])
    return Elimination(sparse.csr_array(matrix), likelihood.spans)


def _pair_sums(rows: sparse.csr_array, values: Array) -> Array:
    """For each pair of columns that share a row, the sum over rows of their product times `values`."""
    counts = np.diff(rows.indptr)
    row_of = np.repeat(np.arange(len(counts)), counts)
    # Pair every stored entry with each entry of its row. `first` and `second` are positions in ``rows.data``.
    n_partners = counts[row_of]
    first = np.repeat(np.arange(rows.nnz), n_partners)
    place_in_row = np.arange(len(first)) - (np.cumsum(n_partners) - n_partners)[first]
    second = place_in_row + rows.indptr[row_of[first]]
    keys = rows.indices[first].astype(np.int64) * rows.shape[1] + rows.indices[second]
    distinct, pairs = np.unique(keys, return_inverse=True)
    products = rows.data[first] * rows.data[second]
    row_starts = np.append(0, np.cumsum(counts**2))
    return sparse.csr_array((products, pairs, row_starts), shape=(len(counts), len(distinct))).T @ values


class CrossedState(MixedState):
    """A state whose effects are solved for together. `joint` has the groups' standardised ones, then the subjects'."""

    def _integrate(self) -> float:
        """Find the joint mode of all effects by Newton's method, halving a step if the density falls."""
        likelihood = self.likelihood
        data = likelihood.data
        self.columns = columns = likelihood.random_columns(self.root, self.sds)

        def evaluate(modes: Array) -> tuple[Array, float]:
            """Each row's predictor, and the log density."""
            predictor = self.fixed + columns @ modes
            return predictor, float(self.mass @ data.family.kernel(data.y, predictor) - modes @ modes / 2)

        # Start from the last modes, unless zero is better.
        modes = likelihood.latest.get("joint", np.zeros(columns.shape[1]))
        predictor, density = evaluate(modes)
        predictor_at_zero, density_at_zero = evaluate(0 * modes)
        if not density >= density_at_zero:
            modes = 0 * modes
            predictor = predictor_at_zero
            density = density_at_zero
        if not np.isfinite(density):
            return -np.inf

        factored_curvature = None
        for _ in range(MOST_STEPS):
            slope, curvature, *_ = data.family.derivatives(data.y, predictor)
            if factored_curvature is None or not np.array_equal(curvature, factored_curvature):
                self.precision = precision_of(likelihood, columns, self.mass * curvature)
                factored_curvature = curvature
            gradient = columns.T @ (self.mass * slope) - modes
            step = self.precision.solve(gradient)
            if not step @ gradient > 1e-18 * len(step):
                break
            for _ in range(MOST_HALVINGS):
                predictor, trial = evaluate(modes + step)
                if trial >= density - 1e-12 * (1 + abs(density)):
                    break
                step /= 2
            modes = modes + step
            density = trial
        self.predictor = predictor
        self.joint = likelihood.latest["joint"] = modes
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
        """The quadratic form of the hat matrix's squared entries.

        In a large problem it leaves out the groupings that cross the largest, whose part is slight.
        """
        runs = list(self.precision.whitened(self.columns))
        sparse_part = sparse.csr_array(sparse.vstack([run[0] for run in runs]))
        roots = []
        if sparse_part.nnz:
            roots.append(_pair_sums(sparse_part, values))
        if values.size * len(self.precision.factor) ** 2 <= _MOST_WORK:
            dense_part = np.vstack([run[1] for run in runs])
            sums = []
            for column in values.T:
                scaled = dense_part * column[:, None]
                sums.append(np.append(dense_part.T @ scaled, np.sqrt(2) * (sparse_part.T @ scaled)))
            roots.append(np.array(sums).T)
        size = values.shape[1]
        return sum((root.T @ root for root in roots), np.zeros((size, size)))
