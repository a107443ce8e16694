"""Random effects, eliminated subject by subject."""

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.numerics.linalg import group_sums, inverse_factors


class RandomEffects:
    """Subjects and their random-effect columns, made orthonormal so that the search is alike in any units.

    In those coordinates a subject's effects are ``root @ u``, with standard normal ``u``.
    """

    def __init__(self, groups: Array, columns: Array) -> None:
        self.groups = groups
        self.n_groups = int(groups.max()) + 1
        self.size = columns.shape[1]
        triangle = np.linalg.qr(columns, mode="r") / np.sqrt(len(columns))
        self.to_original = np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None])
        self.columns = columns @ self.to_original
        self._triangle = np.tril_indices(self.size)

    @property
    def start(self) -> Array:
        return 0.7 * np.eye(self.size)[self._triangle]

    def root(self, parameters: Array) -> Array:
        """A lower triangle. Through sinh, a parameter is linear near zero and logarithmic far from it."""
        root = np.zeros((self.size, self.size))
        root[self._triangle] = np.sinh(parameters[: len(self._triangle[0])])
        return root

    def sums(self, values: Array, weights: Array | None = None) -> Array:
        return group_sums(values, self.groups, self.n_groups, weights)

    def cross(self, left: Array, right: Array, weights: Array) -> Array:
        """Each subject's ``left' diag(weights) right``."""
        return np.stack([self.sums(right, weights * column) for column in left.T], axis=1)


def inverse_roots(grams: Array) -> tuple[Array, float]:
    """For each ``I + gram``, the inverse of its lower Cholesky factor; and the sum of log determinants."""
    roots, pivots = inverse_factors(grams + np.eye(grams.shape[1]))
    return roots, float(np.log(np.maximum(pivots, 1)).sum())


def subject_columns(loadings: Array, subjects: Array, count: int) -> sparse.csr_array:
    """Each row's `loadings` in its subject's columns; none for the subject -1."""
    size = loadings.shape[1]
    columns = np.maximum(subjects, 0)[:, None] * size + np.arange(size)
    entries = loadings * (subjects >= 0)[:, None]
    row_starts = np.arange(len(subjects) + 1) * size
    return sparse.csr_array((entries.ravel(), columns.ravel(), row_starts), shape=(len(subjects), count * size))
