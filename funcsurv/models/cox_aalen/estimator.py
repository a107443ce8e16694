"""Solve the Cox-Aalen equations, and stand in a quasi-likelihood where a criterion is needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState
from funcsurv.numerics.laplace import occam_factor
from funcsurv.numerics.linalg import general_inverse, inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing

_NODES = 4  # of the Gauss-Legendre rule for the quasi-likelihood


def finite_state(equations: AalenEquations, coef: Array) -> AalenState:
    state = equations(coef)
    if not state.is_finite:
        raise DataError("The linear predictor spans hazard ratios too large to compute. Give smaller coefficients.")
    return state


@dataclass(frozen=True)
class Root:
    """A solution, as `Maximum` describes one; `bread` is the inverse of the penalised information."""

    state: AalenState
    bread: Array
    iterations: int
    converged: bool
    diverging: Array


def solve(equations: AalenEquations, state: AalenState, precision: Array, maxiter: int = MAX_ITERATIONS) -> Root:
    """Newton's method, halving any step that does not shrink the score in a fixed norm."""
    norm = inverse(state.variation + np.diag(precision)) / equations.unit

    def score(at: AalenState) -> Array:
        return at.gradient - precision * at.coef

    def size(at: AalenState) -> float:
        return float(score(at) @ norm @ score(at)) if at.is_finite else np.inf

    iteration = 0
    while True:
        bread = general_inverse(state.information + np.diag(precision))
        step = bread @ score(state)
        moves = np.abs(step) * equations.spreads
        if (settled := size(state) < 1e-18 or moves.max(initial=0) < 1e-10) or iteration >= maxiter:
            break
        trials = (equations(state.coef + step / max(1, moves.max() / 2) / 2**halvings) for halvings in range(15))
        better = next((trial for trial in trials if size(trial) < size(state)), None)
        if better is None:
            settled = size(state) < 1e-12
            break
        state, iteration = better, iteration + 1
    diverging = (moves > 1e-3) & (settled | (np.abs(state.coef) * equations.spreads > 5))
    return Root(state, bread, iteration, bool(settled and not diverging.any()), diverging)


class QuasiLikelihood:
    """The integral of the score along the line from zero, for choosing r and smoothing parameters.

    It equals Breslow's log partial likelihood, less the null's, when the additive part only stratifies.
    """

    def __init__(self, equations: AalenEquations, count_unit: float) -> None:
        self.equations, self.unit = equations, count_unit
        self.last = self.null

    @cached_property
    def null(self) -> AalenState:
        return self.equations(np.zeros(self.equations.exog.shape[1]))

    def criterion(self, precision: Array, restricted: bool) -> float:
        root = solve(self.equations, self.last, precision)
        if not root.converged and not root.diverging.any():
            return np.inf
        state, self.last = root.state, root.state if root.converged else self.null
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        value = weights @ [self.equations(state.coef * (node + 1) / 2).gradient @ state.coef / 2 for node in nodes]
        symmetric = (state.information + state.information.T) / 2
        occam = occam_factor(symmetric / self.unit, precision / self.unit, restricted and root.converged)
        return float(occam - (value - precision @ state.coef**2 / 2) / self.unit)

    def choose(self, penalties: Penalties, restricted: bool, start: Smoothing | None = None) -> Smoothing:
        curvature = self.null.variation.diagonal()
        return choose_smoothing(
            lambda precision, _: self.criterion(precision, restricted), penalties, curvature, start=start
        )
