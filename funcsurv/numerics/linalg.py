"""Linear algebra on symmetric matrices that may be singular or badly scaled."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from funcsurv._threads import scipy_threads_for
from funcsurv._typing import Array

ALIAS_TOLERANCE = 1e-11  # share of a column's variance that must be its own


def _unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    diagonal = matrix.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return matrix / scale / scale[:, None], scale


def cholesky(matrix: Array) -> tuple[Array, int]:
    """The lower factor, and the number of the first pivot that is not positive, or zero."""
    with scipy_threads_for(len(matrix)):
        return lapack.dpotrf(matrix, lower=1, clean=1)


def independent_columns(gram: Array, reference: Array | None = None) -> Array:
    """Mark the columns that earlier ones do not determine.

    `reference` is the size of the terms whose difference made the diagonal: it tells round-off from signal.
    """
    diagonal = np.diag(gram)
    keep = diagonal > (0 if reference is None else ALIAS_TOLERANCE * reference)
    scaled, _ = _unit_diagonal(gram)
    while keep.any():
        kept = np.flatnonzero(keep)
        factor, failed = cholesky(scaled[np.ix_(kept, kept)])
        pivots = np.diag(factor) ** 2
        if failed:
            pivots[failed - 1 :] = 0
        if pivots.min() > ALIAS_TOLERANCE:
            break
        keep[kept[np.argmax(pivots <= ALIAS_TOLERANCE)]] = False
    return keep


def folded(coef: Array, active: Array, gram: Array, penalised: Array) -> Array:
    """The same predictor from the active columns alone: the others' coefficients go to those that they repeat."""
    free, moved = active & ~penalised, coef.copy()
    moved[free] += inverse(gram[np.ix_(free, free)]) @ gram[np.ix_(free, ~active)] @ coef[~active]
    return moved[active]


def inverse(matrix: Array) -> Array:
    """Invert a positive semi-definite matrix. A direction without curvature gets a huge variance."""
    if not matrix.size:
        return matrix.copy()
    scaled, scale = _unit_diagonal(matrix)
    factor, failed = cholesky(scaled)
    if failed:
        values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
        root = vectors.T / np.sqrt(np.maximum(values, 1e-15))[:, None]
    else:
        with scipy_threads_for(len(factor)):
            root = lapack.dtrtri(factor, lower=1)[0]
    root = root / scale
    return root.T @ root


def quadratic_form(vector: Array, covariance: Array) -> tuple[float, int]:
    """``v' C^- v`` and the rank of ``C``."""
    keep = independent_columns(covariance)
    return float(vector[keep] @ inverse(covariance[np.ix_(keep, keep)]) @ vector[keep]), int(keep.sum())


def whitening(covariance: Array) -> Array:
    """An upper triangle ``R`` with ``R' C R = I``, without the columns that earlier ones determine."""
    keep = independent_columns(covariance)
    root = np.zeros((len(keep), keep.sum()))
    if keep.any():
        scaled, scale = _unit_diagonal(covariance[np.ix_(keep, keep)])
        root[keep] = np.linalg.inv(np.linalg.cholesky(scaled)).T / scale[:, None]
    return root


def weighted_gram(matrix: Array, weights: Array) -> Array:
    """``X' diag(w) X``, in blocks of rows that stay in the cache."""
    n_rows, width = matrix.shape
    step = max(2**16 // max(width, 1), 1024)
    gram = np.zeros((width, width))
    # A product of a matrix with itself is half the work, which repays the roots unless it is narrow.
    roots = np.sqrt(weights) if width > 12 and weights.min(initial=0) >= 0 else None
    for start in range(0, n_rows, step):
        rows = slice(start, start + step)
        block = matrix[rows]
        if roots is None:
            gram += (block * weights[rows, None]).T @ block
        else:
            scaled = block * roots[rows, None]
            gram += scaled.T @ scaled
    return (gram + gram.T) / 2


def group_sums(values: Array, groups: Array, n_groups: int, weights: Array | None = None) -> Array:
    """Weighted sums of the rows of `values` within groups coded 0, 1, ...."""
    if values.ndim == 1:
        return np.bincount(groups, values if weights is None else values * weights, n_groups)
    if values.size < 8000:  # too small to repay building a sparse matrix
        width = values.shape[1]
        weighted = values if weights is None else values * weights[:, None]
        cells = groups[:, None] * width + np.arange(width)
        sums = np.bincount(cells.ravel(), weighted.ravel(), n_groups * width)
        return sums.astype(float, copy=False).reshape(n_groups, width)
    entries = np.ones(len(groups)) if weights is None else weights
    indicator = sparse.csc_array((entries, groups, np.arange(len(groups) + 1)), shape=(n_groups, len(groups)))
    return indicator @ values


def row_variances(rows: Array, covariance: Array) -> Array:
    """The diagonal of ``X C X'``."""
    return np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), 0)


def running_sums(values: Array) -> Array:
    """Cumulative sums down the rows, in place.

    NumPy walks a tall matrix one strided column at a time. It is faster to add whole rows if they are long, and
    otherwise to take a triangular product on each run of rows.
    """
    if values.ndim == 2 and values.shape[1] >= 400:
        for before, row in pairwise(values):
            row += before
        return values
    run = 16
    whole = len(values) // run * run
    if values.ndim == 1 or values.size < 50_000 or whole < run or not values.flags.c_contiguous:
        return np.cumsum(values, axis=0, out=values)
    runs = values[:whole].reshape(-1, run, values.shape[1])
    runs[1:, 0] += running_sums(np.ones(run) @ runs[:-1])
    for start in range(0, len(runs), 128):
        runs[start : start + 128] = np.tri(run) @ runs[start : start + 128]
    np.cumsum(values[whole - 1 :], axis=0, out=values[whole - 1 :])
    return values


def log_determinant(matrix: Array) -> float:
    """The log determinant of a positive definite matrix; NaN for any other."""
    if not matrix.size:
        return 0.0
    scaled, scale = _unit_diagonal(matrix)
    factor, failed = cholesky(scaled)
    return np.nan if failed else 2 * float(np.log(factor.diagonal() * scale).sum())


def general_inverse(matrix: Array) -> Array:
    """Invert a matrix that is nearly symmetric and positive, if need be with a slight ridge."""
    scaled, scale = _unit_diagonal(np.nan_to_num(matrix))
    left, values, right = np.linalg.svd(scaled)
    return right.T / np.maximum(values, 1e-15) @ left.T / scale / scale[:, None]


def inverse_factors(matrices: Array) -> tuple[Array, Array]:
    """For each of many small matrices, the inverse of its lower Cholesky factor, and the squared pivots.

    The loop runs over the few columns, for all matrices at once. Where a pivot is not positive the factor is void.
    """
    size = matrices.shape[1]
    remaining, factors = matrices.copy(), np.tile(np.eye(size), (len(matrices), 1, 1))
    for column in range(size):
        pivot = remaining[:, column, column]
        root = np.sqrt(np.where(pivot > 0, pivot, np.inf))
        below = remaining[:, column + 1 :, column, None] / root[:, None, None]
        factors[:, column] /= root[:, None]
        if column + 1 < size:
            factors[:, column + 1 :] -= below * factors[:, None, column]
            remaining[:, column + 1 :, column + 1 :] -= below * below.transpose(0, 2, 1)
    return factors, np.einsum("kii->ki", remaining)


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.einsum("gij,gj->gi", matrices, vectors)
