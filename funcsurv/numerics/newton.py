"""Newton's method for a concave log-likelihood, with an optional quadratic penalty."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse

MAX_ITERATIONS = 50
_MOST_HALVINGS = 40
_MOST_SECANT_STEPS = 12
# Thresholds on the Newton decrement: the squared distance to the maximum, in standard errors.
_DONE = 1e-15
_FLAT = 1e-9  # enough, once round-off keeps the decrement from falling
PEAK_ONLY = 1e-5  # enough for `Maximum.peak`, whose error is of the order of this to the power 3/2


class State(Protocol):
    @property
    def coef(self) -> Array: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Array: ...
    @property
    def information(self) -> Array: ...


S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Maximum(Generic[S]):
    """Where the iterations ended. `diverging` marks coefficients that still move though the value does not."""

    state: S
    covariance: Array
    iterations: int
    converged: bool
    diverging: Array
    peak: float  # the objective, plus what one more Newton step would gain


def maximise(
    evaluate: Callable[[Array], S],
    start: S,
    spreads: Array,
    *,
    penalty: Array | None = None,
    maxiter: int = MAX_ITERATIONS,
    unit: float = 1.0,
    tolerance: float = _DONE,
) -> Maximum[S]:
    """Maximise ``value - coef' penalty coef / 2``, halving any step that lowers it.

    `spreads` are the columns' standard deviations and `unit` the weight of one observation, so that
    stopping depends on neither's scale.
    """
    matrix = np.zeros((len(spreads),) * 2) if penalty is None else penalty

    def objective(state: S) -> float:
        return state.value - float(state.coef @ matrix @ state.coef) / 2

    state = start
    previous = np.inf
    stalled = False
    for iteration in progress(itertools.count(), "Fitting"):
        gradient = state.gradient - matrix @ state.coef
        covariance = inverse(state.information + matrix)
        step = covariance @ gradient
        decrement = float(gradient @ step) / unit
        settled = decrement < tolerance or (previous < _FLAT and previous / 10 < decrement < _FLAT)
        if settled or iteration >= maxiter:
            break
        previous = decrement
        floor = objective(state) - 1e-12 * (abs(state.value) + unit)
        # No sound step changes a hazard or an odds by e^20 per standard deviation.
        move = step / max(1, np.max(np.abs(step) * spreads) / 20)
        trials = (evaluate(state.coef + move / 2**halvings) for halvings in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if objective(trial) >= floor), None)
        if better is None:
            settled = decrement < _DONE
            stalled = True
            break
        state = better

    moving = np.abs(step) * spreads > 1e-3
    runaway = np.abs(state.coef) * spreads > 10
    if settled:
        # A likelihood that has become flat to round-off leaves no step, but a vast variance.
        diverging = moving | (np.diag(covariance) * unit * spreads**2 > 1e10) & runaway
    else:
        diverging = moving & runaway & (stalled or iteration > 0)
    converged = bool(settled and not diverging.any())
    peak = objective(state) + converged * decrement * unit / 2
    return Maximum(state, covariance, iteration, converged, diverging, peak)


def _updated(covariance: Array, step: Array, change: Array) -> Array:
    """BFGS's inverse information, after a step that lowered the gradient by `change`."""
    curvature = change @ step
    scaled = step / curvature
    image = covariance @ change
    half = scaled[:, None] * ((curvature + change @ image) / 2 * scaled - image)
    return covariance + half + half.T


def approach(evaluate: Callable[[Array], S], state: S, curvature: Array, unit: float) -> S:
    """Get near an unpenalised maximum by BFGS steps, which need only a first guess of the `curvature`.

    It stops at the first sign of trouble; `maximise` then finishes, and judges the result.
    """
    covariance = inverse(curvature)
    for _ in range(_MOST_SECANT_STEPS):
        step = covariance @ state.gradient
        if state.gradient @ step < _DONE * unit / 10:
            break
        trial = evaluate(state.coef + step)
        if not trial.value >= state.value - 1e-12 * abs(state.value):
            break
        change = state.gradient - trial.gradient
        state = trial
        if change @ step <= 0:
            break
        covariance = _updated(covariance, step, change)
    return state


def refine(
    evaluate: Callable[[Array], S], state: S, information: Array, tolerance: float, precision: Array | float = 0.0
) -> tuple[S, float]:
    """BFGS steps from a stale information, for as long as they are quick, and the decrement that is left.

    `precision` is a diagonal penalty.
    """
    covariance = inverse(information + precision * np.eye(len(information)))
    slope = state.gradient - precision * state.coef
    previous = np.inf
    while True:
        step = covariance @ slope
        decrement = float(slope @ step)
        if not tolerance <= decrement <= previous / 20:
            break
        trial = evaluate(state.coef + step)
        gain = trial.value - state.value - (precision * step) @ (state.coef + step / 2)
        if not gain > -1e-12 * abs(state.value):
            break
        change = slope - trial.gradient + precision * trial.coef
        if change @ step <= 0:
            break
        state = trial
        previous = decrement
        slope = slope - change
        covariance = _updated(covariance, step, change)
    return state, decrement
