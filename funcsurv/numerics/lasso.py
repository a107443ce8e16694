"""A concave criterion less a weighted lasso penalty, maximised exactly: zeros are zeros."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from funcsurv._typing import Array
from funcsurv.numerics.newton import Maximum, S

_MOST_STEPS = 200
_MOST_HALVINGS = 40


def lasso_quadratic(hessian: Array, linear: Array, weights: Array, start: Array) -> Array:
    """Minimise ``x'Hx / 2 - linear'x + weights'|x|`` by an active-set search from `start`."""
    point, signs = start.copy(), np.sign(start)
    active = (signs != 0) | (weights == 0)
    for _ in range(20 * len(point) + 20):
        columns = np.flatnonzero(active)
        target = np.zeros(len(point))
        if len(columns):
            target[columns] = lapack.dgesv(hessian[columns[:, None], columns], (linear - weights * signs)[columns])[2]
        crossed = np.flatnonzero((target * signs < 0) & (weights > 0))
        if len(crossed):
            # Go as far as the first coefficient to reach zero, and drop it.
            shares = point[crossed] / (point[crossed] - target[crossed])
            point += shares.min() * (target - point)
            first = crossed[shares.argmin()]
            point[first], signs[first], active[first] = 0, 0, False
            continue
        point, slopes = target, linear - hessian @ target
        excess = np.where(active, 0, np.abs(slopes) - weights * (1 + 1e-12)) / np.sqrt(hessian.diagonal())
        if excess.max(initial=0) <= 1e-13:
            break
        worst = excess.argmax()
        active[worst], signs[worst] = True, np.sign(slopes[worst])
    return point


def maximise_lasso(
    evaluate: Callable[[Array], S], state: S, weights: Array, precision: Array, spreads: Array, tolerance: float
) -> Maximum[S]:
    """Proximal Newton steps on ``value - precision'coef**2 / 2 - weights'|coef|``, to a decrement's `tolerance`."""

    def objective(at: S) -> float:
        return float(at.value - precision @ at.coef**2 / 2 - weights @ np.abs(at.coef))

    def line_search(start: S, target: Array, step: Array) -> S | None:
        floor = objective(start) - 1e-12 * (abs(start.value) + 1)
        for halvings in range(_MOST_HALVINGS):
            # A whole step goes to the target itself, whose zeros are exact.
            trial = evaluate(start.coef + step / 2**halvings if halvings else target)
            if objective(trial) >= floor:
                return trial
        return None

    settled = False
    iteration = 0
    while not settled and iteration < _MOST_STEPS:
        # The ridge keeps a step finite where a column has no information; it does not move the solution.
        ridge = 1e-10 * (np.abs(state.information.diagonal()) + spreads**2)
        hessian = state.information + np.diag(precision + ridge + 1e-300)
        linear = state.gradient - precision * state.coef + hessian @ state.coef
        target = lasso_quadratic(hessian, linear, weights, state.coef)
        step = target - state.coef
        settled = bool(step @ hessian @ step < tolerance)
        better = line_search(state, target, step)
        if better is None:
            break
        state = better
        iteration += 1
    return Maximum(state, np.empty((0, 0)), iteration, settled, np.zeros(len(weights), dtype=bool), objective(state))
