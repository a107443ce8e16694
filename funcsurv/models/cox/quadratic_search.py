"""The choice of smoothing for a likelihood that is slow to evaluate: search its quadratic approximation, and repeat.

At the fixed point, the gradient in the smoothing parameters is that of Laplace's marginal likelihood.
"""

from functools import partial

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.numerics.laplace import Marginal, occam_factor
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing

_MOST_ROUNDS = 25
_MOST_HALVINGS = 10
_NEAR = 1.0  # a step's squared length in standard errors, from which the information's slope is worth computing
_STALE = 3e-3  # over which that slope still serves
_SETTLED = 1e-4  # and at which the search ends


def _marginal(state: CriterionState, slope: Array, precision: Array, extras: Array, rough: bool) -> Marginal:
    """`slope` is the derivative in the coefficients of half the log determinant, by which the information drifts."""
    unit = state.likelihood.count_unit
    information = state.information
    bread = inverse(information + np.diag(precision))
    step = bread @ (state.gradient - precision * state.coef)
    coef = state.coef + step
    peak = state.value + step @ state.gradient - step @ information @ step / 2 - precision @ coef**2 / 2
    value = occam_factor(information / unit, precision / unit, True) + slope @ step - peak / unit
    return Marginal(
        float(value), coef, bread * unit, information / unit, precision / unit, True, lambda _, moves: moves @ slope
    )


def _ascended(state: CriterionState, step: Array, precision: Array) -> CriterionState | None:
    floor = state.value - precision @ state.coef**2 / 2
    for halvings in range(_MOST_HALVINGS):
        trial = state.likelihood(state.coef + step / 2**halvings)
        if trial.value - precision @ trial.coef**2 / 2 >= floor - 1e-12 * abs(floor):
            return trial
    return None


def search_by_quadratics(
    state: CriterionState, penalties: Penalties, curvature: Array
) -> tuple[Smoothing, CriterionState] | None:
    """The smoothing and a state near its maximum; None if they do not settle, as with an infinite coefficient."""
    unit = state.likelihood.count_unit
    slope = np.zeros(len(state.coef))
    slope_point = None
    for _ in progress(iter(range(_MOST_ROUNDS)), "Fitting"):
        smoothing = choose_smoothing(partial(_marginal, state, slope), penalties, curvature, np.zeros(0), None)
        penalised = state.information + np.diag(smoothing.precision)
        bread = inverse(penalised)
        step = bread @ (state.gradient - smoothing.precision * state.coef)
        length = step @ penalised @ step / unit
        has_slope = False
        if slope_point is not None:
            moved = state.coef + step - slope_point
            has_slope = moved @ penalised @ moved / unit < _STALE
        if has_slope and length < _SETTLED:
            return smoothing, state
        if not has_slope and length < _NEAR and state.information_slope is not None:
            slope = state.information_slope(bread * unit) / (2 * unit)
            slope_point = state.coef + step
            continue
        higher = _ascended(state, step, smoothing.precision)
        if higher is None:
            return None
        state = higher
    return None
