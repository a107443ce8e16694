"""Eigenfunctions of a covariance, orthonormal under quadrature."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from funcsurv._typing import Array

_RANK_TOLERANCE = 1e-12  # of the total variance; a Gram matrix resolves no smaller eigenvalue
_SMALL = 200  # order of matrix up to which all eigenvectors cost no more than a few


def count_for_share(eigenvalues: Array, share: float) -> int:
    """The fewest components that explain `share` of the variance."""
    explained = np.cumsum(eigenvalues) / eigenvalues.sum()
    return min(int(np.searchsorted(explained, share - 1e-12)) + 1, len(eigenvalues))


def fix_signs(functions: Array) -> Array:
    """Make each function's largest absolute value positive; the leftmost decides a tie."""
    size = np.abs(functions)
    peak = np.argmax(size >= (1 - 1e-6) * size.max(axis=0), axis=0)
    return functions * np.sign(functions[peak, np.arange(functions.shape[1])])


def leading_eigenvectors(matrix: Array, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """All positive eigenvalues, largest first, and the first ``wanted(eigenvalues)`` eigenvectors."""
    order = len(matrix)

    def positive(ascending: Array) -> tuple[Array, int]:
        kept = ascending[ascending > _RANK_TOLERANCE * np.abs(ascending).sum()][::-1]
        return kept, min(wanted(kept), len(kept)) if len(kept) else 0

    if order <= _SMALL:
        ascending, vectors = np.linalg.eigh(matrix)
        values, count = positive(ascending)
        return values, vectors[:, ::-1][:, :count]
    # One reduction to tridiagonal form yields every eigenvalue, and then just the vectors wanted.
    reflectors, diagonal, off, tau, _ = linalg.lapack.dsytrd(matrix, lower=1, lwork=64 * order)
    values, count = positive(linalg.eigvalsh_tridiagonal(diagonal, off, lapack_driver="sterf"))
    _, vectors = linalg.eigh_tridiagonal(
        diagonal, off, select="i", select_range=(order - max(count, 1), order - 1), lapack_driver="stemr"
    )
    vectors[1:] = linalg.lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], 64 * order)[0]
    return values, vectors[:, ::-1][:, :count]


def principal_functions(centred: Array, weights: Array, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """Eigenvalues and eigenfunctions of the covariance (divisor n), by the smaller Gram matrix."""
    root = np.sqrt(weights)
    scaled = centred * (root / np.sqrt(len(centred)))
    if scaled.shape[1] <= len(scaled):
        values, vectors = leading_eigenvectors(scaled.T @ scaled, wanted)
    else:
        values, vectors = leading_eigenvectors(scaled @ scaled.T, wanted)
        vectors = scaled.T @ vectors / np.sqrt(values[: vectors.shape[1]])
    return values, fix_signs(vectors / root[:, None])
