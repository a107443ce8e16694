"""Eigenfunctions of a covariance, orthonormal under quadrature."""

import itertools
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy import linalg

from funcsurv._progress import progress
from funcsurv._threads import scipy_threads_for
from funcsurv._typing import Array
from funcsurv.curves.fpca.panels import Panels
from funcsurv.curves.storage import row_blocks

_RANK_TOLERANCE = 1e-12  # of the total variance; a Gram matrix resolves no smaller eigenvalue
_SMALL = 200  # order of matrix up to which all eigenvectors cost no more than a few
_LARGEST_GRAM = 4000
_KRYLOV_ORDER = 500  # from which a few eigenvectors cost much less than all eigenvalues
_OVERSAMPLING = 15  # spare vectors in the subspace iteration
_MOST_PASSES = 30

Blocks = Callable[[], Iterator[Array]]


def with_rows(blocks: Iterator[Array]) -> Iterator[tuple[slice, Array]]:
    """Each of a run of blocks, with the rows that it covers."""
    start = 0
    for block in blocks:
        stop = start + len(block)
        yield slice(start, stop), block
        start = stop


def count_for_share(eigenvalues: Array, share: float) -> int:
    """The fewest components that explain `share` of the variance."""
    explained = np.cumsum(eigenvalues) / eigenvalues.sum()
    return min(int(np.searchsorted(explained, share - 1e-12)) + 1, len(eigenvalues))


def peak_signs(functions: Array) -> Array:
    """The sign of each function's largest absolute value; the leftmost decides a tie."""
    size = np.abs(functions)
    peak = np.argmax(size >= (1 - 1e-6) * size.max(axis=0), axis=0)
    return np.sign(functions[peak, np.arange(functions.shape[1])])


def fix_signs(functions: Array) -> Array:
    return functions * peak_signs(functions)


def leading_eigenvectors(matrix: Array, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """All positive eigenvalues, largest first, and the first ``wanted(eigenvalues)`` eigenvectors.

    Only the lower triangle is read.
    """
    order = len(matrix)

    def positive(ascending: Array) -> tuple[Array, int]:
        kept = ascending[ascending > _RANK_TOLERANCE * np.abs(ascending).sum()][::-1]
        count = min(wanted(kept), len(kept)) if len(kept) else 0
        return kept, count

    if order <= _SMALL:
        ascending, vectors = np.linalg.eigh(matrix)
        values, count = positive(ascending)
        return values, vectors[:, ::-1][:, :count]
    # One reduction to tridiagonal form yields every eigenvalue, and then just the vectors wanted.
    with scipy_threads_for(order):
        reflectors, diagonal, off, tau, _ = linalg.lapack.dsytrd(matrix, lower=1, lwork=64 * order)
        values, count = positive(linalg.eigvalsh_tridiagonal(diagonal, off, lapack_driver="sterf"))
        _, vectors = linalg.eigh_tridiagonal(
            diagonal, off, select="i", select_range=(order - max(count, 1), order - 1), lapack_driver="stemr"
        )
        vectors[1:] = linalg.lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], 64 * order)[0]
    return values, vectors[:, ::-1][:, :count]


def _with_level_tail(values: Array, total: float, rank: int) -> Array:
    """The eigenvalues that were not computed share the remaining variance equally, so the total is right."""
    spectrum = np.append(values, np.full(rank - len(values), (total - values.sum()) / max(rank - len(values), 1)))
    return spectrum[spectrum > _RANK_TOLERANCE * total]


def _extend(basis: Array, size: int, vector: Array) -> Array:
    """Add to the first `size` orthonormal rows what is new in a vector, and return its coordinates in all of them."""
    known = basis[:size]
    near = slice(max(size - 4, 0), size)
    overlap = np.zeros(size + 1)
    overlap[near] = basis[near] @ vector  # the earlier rows meet it only by round-off
    fresh = vector - overlap[near] @ basis[near]
    length = overlap[size] = np.sqrt(fresh @ fresh)
    fresh = fresh / length if length else np.random.default_rng(size).normal(size=len(vector))
    for _ in range(2):  # once is enough, unless the vector held nothing new but round-off
        fresh -= (known @ fresh) @ known
        remaining = np.sqrt(fresh @ fresh)
        fresh /= remaining
        if remaining > 0.9:
            break
    basis[size] = fresh
    return overlap


def _by_krylov(matrix: Array, wanted: Callable[[Array], int]) -> tuple[Array, Array] | None:
    """Lanczos' method; None if so many are wanted that a direct one is better.

    It starts from two vectors, and so sees any repeated eigenvalue. It could miss a third copy, so then it gives up.
    """
    order = len(matrix)
    total = np.trace(matrix)
    most = order // 3
    next_check = 60  # the size of the basis at which convergence is next checked
    basis = np.empty((most + 2, order))
    projected = np.zeros((most + 2, most))
    for size in range(2):
        _extend(basis, size, np.zeros(order))
    for size in range(1, most + 1):
        projected[: size + 2, size - 1] = _extend(basis, size + 1, linalg.blas.dsymv(1.0, matrix.T, basis[size - 1]))
        if size < next_check:
            continue
        values, rotation = np.linalg.eigh(projected[:size, :size])
        values, rotation = values[::-1], rotation[:, ::-1]
        spectrum = _with_level_tail(values, total, order)
        if not len(spectrum):
            return None
        count = min(wanted(spectrum), len(spectrum))
        if max(size + 10, 3 * count + 20) > most:
            return None
        next_check = max(size + 10, int(2.5 * count) + 15)
        residuals = np.linalg.norm(projected[size : size + 2, :size] @ rotation[:, :count], axis=0)
        if count < size and (residuals <= 1e-8 * values[:count] + 1e-15 * total).all():
            if (values[1:count] > (1 - 1e-6) * values[: count - 1]).any():
                return None
            return _with_level_tail(values[:count], total, order), basis[:size].T @ rotation[:, :count]
    return None


def few_eigenvectors(matrix: Array, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """As `leading_eigenvectors`, but the eigenvalues beyond those wanted may be right only in their sum."""
    with scipy_threads_for(len(matrix)):
        found = _by_krylov(np.ascontiguousarray(matrix), wanted) if len(matrix) >= _KRYLOV_ORDER else None
    return found or leading_eigenvectors(matrix, wanted)


def _by_iteration(blocks: Blocks, n: int, width: int, wanted: Callable[[Array], int]) -> tuple[Array, Array]:
    """Subspace iteration, for when both Gram matrices are too large."""
    total = float(sum(np.vdot(block, block) for block in blocks()))
    rank = min(n - 1, width)
    basis: Array = np.empty((width, 0))
    rng = np.random.default_rng(0)
    size = min(4 * _OVERSAMPLING, rank)
    while True:
        basis = np.hstack([basis, rng.normal(size=(width, size - basis.shape[1]))])
        previous = np.zeros(1)
        for _ in progress(iter(range(_MOST_PASSES)), "Finding components"):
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
        spectrum = _with_level_tail(values, total, rank)
        count = min(wanted(spectrum), len(spectrum)) if len(spectrum) else 0
        if size == rank or count <= size - _OVERSAMPLING:
            return spectrum, vectors[:, :count]
        size = min(2 * size, count + _OVERSAMPLING, rank)


def _gram_of_rows(blocks: Blocks, n: int) -> Array:
    """The inner products of the `n` rows, filled in the lower triangle."""
    gram = np.zeros((n, n))
    for index, (rows, block) in enumerate(with_rows(blocks())):
        with_earlier = [block @ earlier.T for earlier in itertools.islice(blocks(), index)]
        gram[rows, : rows.stop] = np.hstack([*with_earlier, block @ block.T])
    return gram


def principal_functions(
    blocks: Blocks,
    n: int,
    weights: Array,
    wanted: Callable[[Array], int],
    by_grid: bool,
    whole: bool,
    panels: Panels | None = None,
) -> tuple[Array, Array, Array]:
    """Eigenvalues, eigenfunctions and scores, by the smaller Gram matrix.

    Without `by_grid`, one over the grid is used only if the curves are too many for one over them.
    Each pass of `blocks` yields the `n` centred curves times ``sqrt(weights / n)``, and the scores are those rows'.
    With `whole`, a Gram matrix gives every eigenvalue. `panels` has the same rows, if they are costly to make again.
    """
    solve = leading_eigenvectors if whole else few_eigenvectors
    scores = None
    if (by_grid or n > _LARGEST_GRAM) and len(weights) <= min(n, _LARGEST_GRAM):
        values, vectors = solve(reduce(np.add, (block.T @ block for block in blocks())), wanted)
        vectors = vectors.copy(order="K")  # not a view, which would keep every eigenvector in memory
    elif n <= max(_LARGEST_GRAM, min(2 * _LARGEST_GRAM, len(weights) // 2)):  # or the matrix is small beside the data
        values, left = solve(_gram_of_rows(blocks, n) if panels is None else panels.gram(), wanted)
        if panels is None:
            vectors = np.zeros((len(weights), left.shape[1]), order="F")
            for rows, block in with_rows(blocks()):
                for columns in row_blocks(left.shape[1], len(weights)):
                    vectors[:, columns] += (left[rows, columns].T @ block).T
        else:
            vectors = panels.combinations(left)
        lengths = np.sqrt(values[: left.shape[1]])
        vectors /= lengths
        if (lengths > 1e-3 * lengths[:1]).all():  # a fainter component's vector is too rough to stand for its scores
            scores = left * lengths
    else:
        values, vectors = _by_iteration(blocks, n, len(weights), wanted)
    if scores is None:
        scores = np.concatenate([block @ vectors for block in blocks()])
    # The eigenfunctions of noisy images can take as much memory as the data, so they are scaled in place.
    functions = np.divide(vectors, np.sqrt(weights)[:, None], out=vectors)
    signs = np.ones(functions.shape[1])
    for columns in row_blocks(len(signs), len(weights)):
        signs[columns] = peak_signs(functions[:, columns])
    functions *= signs
    return values, functions, scores * signs
