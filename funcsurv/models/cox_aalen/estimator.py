"""Solve the Cox-Aalen equations, and stand in a quasi-likelihood where a criterion is needed."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState
from funcsurv.numerics.laplace import Marginal, nudged, occam_factor
from funcsurv.numerics.linalg import general_inverse, inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing

_NODES = 4  # of the Gauss-Legendre rule for the quasi-likelihood
_MOST_HALVINGS = 15


def finite_state(equations: AalenEquations, coef: Array) -> AalenState:
    state = equations(coef)
    if not state.is_finite:
        raise DataError("The linear predictor spans hazard ratios too large to compute. Give smaller coefficients.")
    return state


@dataclass(frozen=True)
class Root:
    """Where Newton's method ended. `bread` is the inverse of the penalised information there."""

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

    def improved(at: AalenState, step: Array) -> AalenState | None:
        for halvings in range(_MOST_HALVINGS):
            trial = equations(at.coef + step / 2**halvings)
            if size(trial) < size(at):
                return trial
        return None

    for iteration in progress(itertools.count(), "Fitting"):
        bread = general_inverse(state.information + np.diag(precision))
        step = bread @ score(state)
        moves = np.abs(step) * equations.spreads  # in the linear predictor
        settled = size(state) < 1e-18 or moves.max(initial=0) < 1e-10
        if settled or iteration >= maxiter:
            break
        better = improved(state, step / max(1, moves.max() / 2))
        if better is None:
            settled = size(state) < 1e-12
            break
        state = better
    diverging = (moves > 1e-3) & (settled | (np.abs(state.coef) * equations.spreads > 5))
    return Root(state, bread, iteration, bool(settled and not diverging.any()), diverging)


class QuasiLikelihood:
    """The integral of the score along the line from zero, for choosing r and smoothing parameters.

    It equals Breslow's log partial likelihood, less the null's, when the additive part only stratifies.
    """

    def __init__(self, equations: AalenEquations, count_unit: float) -> None:
        self.equations = equations
        self.unit = count_unit
        self.last = self.null

    @cached_property
    def null(self) -> AalenState:
        return self.equations(np.zeros(self.equations.exog.shape[1]))

    def criterion(self, precision: Array, restricted: bool) -> Marginal:
        """Laplace's approximation to minus the log marginal quasi-likelihood, under a ridge of this precision."""
        unit = self.unit
        root = solve(self.equations, self.last, precision)
        if not root.converged and not root.diverging.any():
            return Marginal.undefined()
        state = root.state
        self.last = state if root.converged else self.null
        # An infinite coefficient has no curvature to integrate over.
        restricted = restricted and root.converged
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        along = [(share, self.equations(share * state.coef)) for share in (nodes + 1) / 2]

        def symmetric(at: AalenState) -> Array:
            return (at.information + at.information.T) / (2 * unit)

        def occam(at: AalenState) -> float:
            return occam_factor(symmetric(at), precision / unit, restricted)

        def drift(_: Array, moves: Array) -> Array:
            # The score is no gradient, so the root is not quite where the penalised integral peaks.
            slope = weights @ [at.gradient - share * state.coef @ at.information for share, at in along] / 2
            curvature = symmetric(state) + np.diag(precision / unit)
            occam_drift = nudged(lambda coef: occam(self.equations(coef)), state.coef, curvature, moves)
            return occam_drift - moves @ (slope - precision * state.coef) / unit

        integral = weights @ [at.gradient @ state.coef / 2 for _, at in along]
        penalised = integral - precision @ state.coef**2 / 2
        value = float(occam(state) - penalised / unit)
        return Marginal(value, state.coef, root.bread * unit, symmetric(state), precision / unit, restricted, drift)

    def choose(self, penalties: Penalties, restricted: bool, start: Smoothing | None = None) -> Smoothing:
        """The smoothing parameters that are best by `criterion`."""
        curvature = self.null.variation.diagonal()
        return choose_smoothing(
            lambda precision, *_: self.criterion(precision, restricted), penalties, curvature, start=start
        )
