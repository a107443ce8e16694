"""Minimise a smooth function of a few bounded parameters, from its values alone."""

import itertools
from collections.abc import Callable

import numpy as np

from funcsurv._typing import Array

_STEP = 4e-3  # of the finite differences; the parameters are logarithms, or of that scale
_LONGEST_MOVE = 3.0
_MOST_ITERATIONS = 100


def derivatives(function: Callable[[Array], float], point: Array, value: float) -> tuple[Array, Array]:
    """The gradient and the Hessian by finite differences."""
    steps = _STEP * np.eye(len(point))
    up, down = (np.array([function(point + sign * step) for step in steps]) for sign in (1, -1))
    hessian = np.diag(up - 2 * value + down)
    for i, j in itertools.combinations(range(len(point)), 2):
        hessian[i, j] = hessian[j, i] = function(point + steps[i] + steps[j]) - up[i] - up[j] + value
    return (up - down) / (2 * _STEP), hessian / _STEP**2


def _extended(
    function: Callable[[Array], float], point: Array, value: float, step: Array, lower: Array, upper: Array
) -> tuple[Array, float]:
    """Go on along a step, doubling it while that gains."""
    while np.abs(step).max() < _LONGEST_MOVE:
        trial = np.clip(point + step, lower, upper)
        if not (trial_value := function(trial)) < value:
            break
        point, value, step = trial, trial_value, 2 * step
    return point, value


def minimise(
    function: Callable[[Array], float], point: Array, lower: Array, upper: Array, tolerance: float
) -> tuple[Array, float, bool]:
    """Projected Newton steps, until one promises less than `tolerance`. Returns the point, its value and success."""
    value, is_near = function(point), False
    for _ in range(_MOST_ITERATIONS):
        gradient, hessian = derivatives(function, point, value)
        if is_near:  # Richardson's step removes the differences' own error, which would shift the minimum
            halves = _STEP / 2 * np.eye(len(point))
            gradient = (
                4 * np.array([function(point + half) - function(point - half) for half in halves]) / _STEP - gradient
            ) / 3
        if not np.isfinite(hessian).all():
            return point, value, False
        free = ~((point <= lower) & (gradient > 0) | (point >= upper) & (gradient < 0))
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        slopes = axes.T @ gradient[free]
        moves = np.clip(-slopes / np.maximum(np.abs(curvatures), 1e-5), -_LONGEST_MOVE, _LONGEST_MOVE)
        # A variance of zero is a stationary point even when it is no minimum: step off any such ridge.
        ridge = (curvatures < -1e-2) & (np.abs(moves) < 0.1)
        moves[ridge] = np.where(slopes[ridge] > 0, -0.1, 0.1)
        step, promised = np.zeros(len(point)), -slopes @ moves
        step[free] = axes @ moves
        was_near, is_near = is_near, promised < 1e-2 and tolerance < 1e-6
        is_last = promised < tolerance and not ridge.any() and was_near == is_near
        for halvings in range(1 if promised < 1e-6 else 12):
            trial = np.clip(point + step / 2**halvings, lower, upper)
            if (trial_value := function(trial)) < value:
                # A quadratic gains half the promise. Nearly all of it means that noise inflated the curvature.
                fell_short = not halvings and value - trial_value > 0.8 * promised and not is_last
                point, value = trial, trial_value
                if fell_short:
                    point, value = _extended(function, point, value, step, lower, upper)
                break
        else:
            if was_near or not is_near:
                return point, value, bool(promised < 1e-3)
        if is_last:
            return point, value, True
    return point, value, False
