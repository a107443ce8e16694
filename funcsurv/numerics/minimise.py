"""Minimise a smooth function of a few bounded parameters, which are logarithms or of that scale."""

import itertools
from collections.abc import Callable

import numpy as np

from funcsurv._typing import Array

STEP = 4e-3  # of finite differences
_LONGEST_MOVE = 3.0
_MOST_ITERATIONS = 100
_NEAR = 1e-2  # a promised gain from which the gradient must be precise
_UNSEEN = 1e-7  # a gain that round-off in the values can hide


def differences(
    function: Callable[[Array], float], point: Array, value: float, precise: bool = False
) -> tuple[Array, Array]:
    """The gradient and the Hessian by finite differences. Richardson's step makes the gradient `precise`."""
    steps = STEP * np.eye(len(point))
    up = np.array([function(point + step) for step in steps])
    down = np.array([function(point - step) for step in steps])
    gradient = (up - down) / (2 * STEP)
    hessian = np.diag(up - 2 * value + down)
    for i, j in itertools.combinations(range(len(point)), 2):
        hessian[i, j] = hessian[j, i] = function(point + steps[i] + steps[j]) - up[i] - up[j] + value
    if precise:
        halves = np.array([function(point + step / 2) - function(point - step / 2) for step in steps]) / STEP
        gradient = (4 * halves - gradient) / 3
    return gradient, hessian / STEP**2


def _newton_step(gradient: Array, hessian: Array, free: Array) -> tuple[Array, float, bool]:
    """A downhill step in the `free` parameters, the gain that it promises, and whether it leaves a ridge."""
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    slopes = axes.T @ gradient[free]
    moves = np.clip(-slopes / np.maximum(np.abs(curvatures), 1e-7), -_LONGEST_MOVE, _LONGEST_MOVE)
    # A variance of zero is a stationary point even when it is no minimum: step off any such ridge.
    ridge = (curvatures < -1e-2) & (np.abs(moves) < 0.1)
    moves[ridge] = np.where(slopes[ridge] > 0, -0.1, 0.1)
    step = np.zeros(len(gradient))
    step[free] = axes @ moves
    return step, -slopes @ moves, bool(ridge.any())


def minimise(
    function: Callable[[Array], float],
    derivatives: Callable[[Array, bool], tuple[Array, Array]],
    point: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
) -> tuple[Array, float, bool]:
    """Projected Newton steps, until one promises less than `tolerance`. Returns the point, its value and success.

    `derivatives` gives the gradient and the Hessian, and is told whether the gradient must be precise.
    """
    lower, upper = bounds
    value = function(point)
    is_near = False
    for _ in range(_MOST_ITERATIONS):
        if not np.isfinite(value):
            break
        gradient, hessian = derivatives(point, is_near)
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            break
        is_held = (point <= lower) & (gradient > 0) | (point >= upper) & (gradient < 0) | (lower == upper)
        step, promised, on_ridge = _newton_step(gradient, hessian, ~is_held)
        was_near = is_near
        is_near = promised < _NEAR and tolerance < 1e-6
        slack = 1e-9 if promised < _UNSEEN else 0.0
        for halvings in range(1 if promised < 1e-6 else 12):
            trial = np.clip(point + step / 2**halvings, lower, upper)
            trial_value = function(trial)
            if trial_value < value + slack:
                point, value = trial, trial_value
                break
        else:  # no step helped, so stop, unless a precise gradient is still to be tried
            if was_near or not is_near:
                return point, value, bool(promised < 1e-3)
        if promised < tolerance and not on_ridge and was_near == is_near:
            return point, value, True
    return point, value, False
