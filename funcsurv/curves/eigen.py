"""Eigenfunctions of a covariance, orthonormal under quadrature."""

import itertools
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy import linalg

from funcsurv._typing import Array

_RANK_TOLERANCE = 1e-12  # of the total variance; a Gram matrix resolves no smaller eigenvalue
_SMALL = 200  # order of matrix up to which all eigenvectors cost no more than a few
_LARGEST_GRAM = 4000
_OVERSAMPLING, _MOST_PASSES = 15, 30  # of the subspace iteration

Blocks = Callable[[], Iterator[Array]]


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


def _by_iteration(blocks: Blocks, n: int, width: int, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """Subspace iteration, for when both Gram matrices are too large.

    The eigenvalues that were not computed share the remaining variance equally, so the total is right.
    """
    total, rank = sum(np.vdot(block, block) for block in blocks()), min(n - 1, width)
    basis: Array = np.empty((width, 0))
    rng, size = np.random.default_rng(0), min(4 * _OVERSAMPLING, rank)
    while True:
        basis = np.hstack([basis, rng.normal(size=(width, size - basis.shape[1]))])
        previous = np.zeros(1)
        for _ in range(_MOST_PASSES):
            trial = np.linalg.qr(basis)[0]
            basis = np.zeros(trial.shape)
            for block in blocks():
                basis += block.T @ (block @ trial)
            values, rotation = np.linalg.eigh(trial.T @ basis)
            values, vectors = values[::-1], trial @ rotation[:, ::-1]
            leading = values[: max(size - _OVERSAMPLING, 1)]
            if size == width or np.abs(leading - previous).max() < 1e-9 * total:
                break
            previous = leading
        spectrum = np.append(values, np.full(rank - size, (total - values.sum()) / max(rank - size, 1)))
        spectrum = spectrum[spectrum > _RANK_TOLERANCE * total]
        count = min(wanted(spectrum), len(spectrum)) if len(spectrum) else 0
        if size == rank or count <= size - _OVERSAMPLING:
            return spectrum, vectors[:, :count]
        size = min(2 * size, count + _OVERSAMPLING, rank)


def principal_functions(
    blocks: Blocks, n: int, weights: Array, wanted: Callable[[Array], int], by_grid: bool
) -> tuple[Array, Array]:
    """Eigenvalues and eigenfunctions, by the smaller Gram matrix; one over the grid only if `by_grid`.

    Each pass of `blocks` yields the `n` centred curves times ``sqrt(weights / n)``.
    """
    if by_grid and len(weights) <= min(n, _LARGEST_GRAM):
        values, vectors = leading_eigenvectors(reduce(np.add, (block.T @ block for block in blocks())), wanted)
    elif n <= _LARGEST_GRAM:
        gram, start = np.zeros((n, n)), 0
        for index, block in enumerate(blocks()):
            rows = slice(start, start := start + len(block))
            gram[rows, :start] = np.hstack(
                [*(block @ other.T for other in itertools.islice(blocks(), index)), block @ block.T]
            )
        values, left = leading_eigenvectors(np.tril(gram) + np.tril(gram, -1).T, wanted)
        vectors, start = np.zeros((len(weights), left.shape[1])), 0
        for block in blocks():
            vectors += block.T @ left[start : (start := start + len(block))]
        vectors /= np.sqrt(values[: left.shape[1]])
    else:
        values, vectors = _by_iteration(blocks, n, len(weights), wanted)
    return values, fix_signs(vectors / np.sqrt(weights)[:, None])
