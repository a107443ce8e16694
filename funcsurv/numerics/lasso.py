"""A concave criterion less a weighted lasso penalty, maximised exactly: zeros are zeros."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from funcsurv._typing import Array
from funcsurv.numerics.newton import Maximum, S

_MOST_STEPS = 200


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

    settled, step, iteration = False, np.zeros(len(weights)), 0
    while not settled and iteration < _MOST_STEPS:
        # The ridge keeps a step finite where a column has no information; it does not move the solution.
        hessian = state.information + np.diag(
            precision + 1e-10 * (np.abs(state.information.diagonal()) + spreads**2) + 1e-300
        )
        target = lasso_quadratic(
            hessian, state.gradient - precision * state.coef + hessian @ state.coef, weights, state.coef
        )
        step = target - state.coef
        settled, floor = bool(step @ hessian @ step < tolerance), objective(state) - 1e-12 * (abs(state.value) + 1)
        trials = (evaluate(state.coef + step / 2**halvings if halvings else target) for halvings in range(40))
        better = next((trial for trial in trials if objective(trial) >= floor), None)
        if better is None:
            break
        state, iteration = better, iteration + 1
    return Maximum(state, np.empty((0, 0)), iteration, settled, np.zeros(len(weights), dtype=bool), objective(state))
