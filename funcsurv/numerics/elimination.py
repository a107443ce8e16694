"""Solve with the precision matrix of random effects, eliminating one grouping after another."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from funcsurv._limits import CROSSED_LEVELS
from funcsurv._threads import scipy_threads_for
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.numerics.linalg import cholesky, inverse_factors

_SMALL = 100  # effects, up to which a dense matrix is quicker

Span = tuple[int, int, int]  # the first effect of a grouping, its number of groups, and the effects of each


def _dense(matrix: Array | sparse.csr_array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _inverse_root(matrix: sparse.csr_array, count: int, size: int) -> tuple[sparse.csr_array, float] | None:
    """The inverse Cholesky factor and log determinant of a block-diagonal matrix; None if it has other entries."""
    entries = matrix.tocoo()
    if (entries.row // size != entries.col // size).any():
        return None
    blocks = np.zeros((count, size, size))
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    roots, pivots = inverse_factors(blocks)
    root = sparse.bsr_array((roots, np.arange(count), np.arange(count + 1)), shape=matrix.shape).tocsr()
    return root, float(np.log(pivots).sum()) if pivots.min() > 0 else np.nan


def _schur_complement(corner: sparse.csr_array, cross: sparse.csr_array) -> Array | sparse.csr_array:
    """``corner - cross' cross``, which is dense if it is small and `cross` is well filled."""
    n_rows, n_columns = cross.shape
    if n_columns <= _SMALL and cross.nnz > 0.2 * n_rows * n_columns:
        full = cross.toarray()
        return _dense(corner) - full.T @ full
    return (corner - cross.T @ cross).tocsr()


class Elimination:
    """A block Cholesky factor. The largest grouping goes first, as may any that it is nested in; the rest is dense.

    `log_determinant` is NaN if round-off has left the matrix indefinite.
    """

    def __init__(self, matrix: Array | sparse.csr_array, spans: Sequence[Span]) -> None:
        self.matrix = matrix
        self.spans = spans
        self.log_determinant = 0.0
        self.steps: list[tuple[int, sparse.csr_array, sparse.csr_array]] = []
        largest_first = sorted(spans, key=lambda span: -span[1] * span[2])
        self.order = np.concatenate([first + np.arange(count * size) for first, count, size in largest_first])

        left = matrix[self.order][:, self.order]
        for _, count, size in largest_first:
            if not sparse.issparse(left):
                break
            end = count * size
            inverted = _inverse_root(left[:end, :end], count, size)
            if inverted is None:
                break
            root, log_determinant = inverted
            cross = root @ left[:end, end:]
            self.steps.append((end, root, cross))
            left = _schur_complement(left[end:, end:], cross)
            self.log_determinant += log_determinant

        if left.shape[0] > CROSSED_LEVELS:
            raise DataError(
                f"{left.shape[0]:,} random effects cross the largest grouping; the limit is {CROSSED_LEVELS:,}. "
                "Remove an re term, or merge its groups."
            )
        self.factor: Array = np.zeros((0, 0))
        if left.shape[0]:
            self.factor, failed = cholesky(_dense(left))
            if failed:
                self.factor = np.eye(len(self.factor))
                self.log_determinant = np.nan
        self.log_determinant += 2 * float(np.log(self.factor.diagonal()).sum())

    @property
    def size(self) -> int:
        return len(self.order)

    def _solve_dense(self, values: Array, transposed: bool) -> Array:
        if not values.size:
            return values
        with scipy_threads_for(len(self.factor)):
            return solve_triangular(self.factor, values, lower=True, trans=int(transposed), check_finite=False)

    def solve(self, values: Array) -> Array:
        """Rows that `values` lacks are taken as zero, and are left out of the result."""
        padded = np.zeros((self.size, *values.shape[1:]))
        padded[: len(values)] = values
        left, parts = padded[self.order], []
        for end, root, cross in self.steps:
            parts.append(root @ left[:end])
            left = left[end:] - cross.T @ parts[-1]
        solved = self._solve_dense(self._solve_dense(left, transposed=False), transposed=True)
        for (_, root, cross), part in zip(self.steps[::-1], parts[::-1], strict=True):
            solved = np.concatenate([root.T @ (part - cross @ solved), solved])
        padded[self.order] = solved
        return padded[: len(values)]

    @cached_property
    def _inverse_factor(self) -> Array:
        return self._solve_dense(np.eye(len(self.factor)), transposed=False)

    def whitened(self, rows: sparse.csr_array) -> Iterator[tuple[sparse.csr_array, Array]]:
        """Runs of rows in coordinates where the matrix is the identity: the eliminated ones, and the dense rest."""
        rows = sparse.csr_array(
            (rows.data.copy(), np.argsort(self.order)[rows.indices], rows.indptr), (rows.shape[0], self.size)
        )
        step = max(2**22 // max(len(self.factor), 1), 1)
        for start in range(0, rows.shape[0], step):
            left = rows if step >= rows.shape[0] else rows[start : start + step]
            parts = []
            for end, root, cross in self.steps:
                parts.append(left[:, :end] @ root.T)
                left = left[:, end:] - parts[-1] @ cross
            eliminated = sparse.hstack(parts, format="csr") if parts else sparse.csr_array((left.shape[0], 0))
            yield eliminated, left @ self._inverse_factor.T

    def variances(self, rows: sparse.csr_array) -> Array:
        """Each row's quadratic form in the inverse."""
        parts = [np.zeros(0)]
        for eliminated, rest in self.whitened(rows):
            parts.append(eliminated.power(2) @ np.ones(eliminated.shape[1]) + np.einsum("ij,ij->i", rest, rest))
        return np.concatenate(parts)
