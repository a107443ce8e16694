"""Spline bases on [0, 1], each rotated so that its penalty is diagonal."""

import numpy as np

from funcsurv._typing import Array


def cubic_bsplines(points: Array, size: int, cyclic: bool = False) -> Array:
    """`size` cubic B-splines on equally spaced knots, one a column."""
    intervals = size if cyclic else size - 3
    distance = points[:, None] * intervals - (np.arange(size) - 1)
    if cyclic:
        distance = (distance + size / 2) % size - size / 2
    distance = np.abs(distance)
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def difference_penalty(size: int, order: int, cyclic: bool = False) -> Array:
    differences = np.eye(size)
    for _ in range(order):
        differences = np.roll(differences, -1, axis=0) - differences if cyclic else np.diff(differences, axis=0)
    return differences.T @ differences


def curvature_penalty(size: int) -> Array:
    """The integral of the squared second derivative, which is piecewise linear with second differences at the knots."""
    intervals = size - 3
    mass = (4 * np.eye(size - 2) + np.eye(size - 2, k=1) + np.eye(size - 2, k=-1)) / 6
    mass[0, 0] = mass[-1, -1] = 1 / 3
    differences = np.diff(np.eye(size), 2, axis=0)
    return intervals**3 * differences.T @ mass @ differences


def diagonalised(functions: Array, penalty: Array, n_free: int) -> tuple[Array, Array]:
    """Rotate to the penalty's eigenvectors, smoothest first. The `n_free` unpenalised ones are polynomials."""
    weights, rotation = np.linalg.eigh(penalty)
    weights[:n_free] = 0
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(penalty)), max(n_free - 1, 0))
    rotation[:, :n_free] = np.linalg.qr(polynomials)[0][:, :n_free]
    # A fixed sign, taken from a projection that symmetry cannot make vanish.
    rotation *= np.sign(np.exp(np.linspace(0, 9, len(penalty))) @ rotation + 1e-300)
    return functions @ rotation, weights


def spline_basis(
    points: Array, basis: str, size: int, order: int, cyclic: bool, anchored: bool = False
) -> tuple[Array, Array]:
    """The functions at `points`, one a column, and the penalty's weight on each one's coefficient."""
    if basis == "poly":
        return np.polynomial.legendre.legvander(2 * points - 1, size - 1), np.zeros(size)
    if basis == "tp":
        knots = np.quantile(points, np.linspace(0, 1, size)[1:-1])
        functions = np.column_stack([np.ones(len(points)), points, np.maximum(points[:, None] - knots, 0)])
        return functions, (np.arange(size) >= 2).astype(float)
    functions = cubic_bsplines(points, size, cyclic)
    if basis == "rkhs":
        return diagonalised(functions, curvature_penalty(size), 2)
    if anchored:  # the walk has one more step, from a coefficient of zero
        return diagonalised(functions, difference_penalty(size + 1, 1)[1:, 1:], 0)
    return diagonalised(functions, difference_penalty(size, order, cyclic), 1 if cyclic else order)
