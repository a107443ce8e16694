"""The marginal likelihood of smoothing parameters, by Laplace's approximation, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse, log_determinant
from funcsurv.numerics.newton import Maximum, State, maximise, refine

_NUDGE = 1e-3  # in standard errors
_ROUGH = 3e-3  # the Newton decrement at which a rough maximum stops
_FEW_STEPS = 3  # a rough maximum that took no more is trusted as the next start
_EXACT = 1e-22  # the determinant's error is of the order of this decrement's root

# Given the posterior covariance and moves of the coefficients, a row each: the criterion's derivative along each.
Drift = Callable[[Array, Array], Array]


def occam_factor(information: Array, precision: Array, restricted: bool) -> float:
    """Minus the log of what integrating out the coefficients adds to the penalised likelihood at its mode.

    A `restricted` likelihood integrates all of them, the unpenalised under a flat prior; otherwise only the penalised.
    """
    penalised = precision > 0
    columns = np.flatnonzero(penalised | restricted)
    posterior = log_determinant((information + np.diag(precision))[np.ix_(columns, columns)])
    return (posterior - np.log(precision[penalised]).sum() - (len(columns) - penalised.sum()) * np.log(2 * np.pi)) / 2


@dataclass(frozen=True)
class Marginal:
    """A negative log marginal likelihood at one penalty, in units of one observation's weight.

    `bread` inverts the penalised information. `freedom` is that of a residual variance that was profiled out.
    """

    value: float
    coef: Array
    bread: Array
    information: Array
    precision: Array
    restricted: bool
    drift: Drift | None = None
    freedom: float = np.inf

    @classmethod
    def undefined(cls) -> "Marginal":
        return cls(np.inf, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), False)

    def derivatives(self, shares: Array, drifting: bool = True) -> tuple[Array, Array]:
        """The gradient and Hessian in the log smoothing parameters, given their `shares` of each column's precision.

        The Hessian takes the information as constant, which is exact for a Gaussian outcome. docs/methods.md has both.
        """
        precision = self.precision
        is_integrated = (precision > 0) | self.restricted
        integrated = np.ix_(is_integrated, is_integrated)
        covariance = np.zeros(self.information.shape)
        covariance[integrated] = inverse((self.information + np.diag(precision))[integrated])
        pulls = shares * precision * self.coef
        sizes = pulls @ self.coef
        moves = -pulls @ self.bread.T
        # One less the penalty's part would cancel under a large penalty.
        gradient = (sizes - shares @ np.einsum("ij,ji->i", covariance, self.information)) / 2
        held = covariance**2 * np.outer(precision, precision)
        hessian = np.diag(gradient) + shares @ (np.eye(len(held)) - held) @ shares.T / 2
        hessian += (moves @ pulls.T + pulls @ moves.T - np.outer(sizes, sizes) / self.freedom) / 2
        if drifting and self.drift:
            gradient = gradient + self.drift(covariance, moves)
        return gradient, hessian


def nudged(cost: Callable[[Array], float], coef: Array, curvature: Array, moves: Array) -> Array:
    """A cost's derivative along each move, by central differences at given coefficients: no refit adds noise."""
    lengths = np.sqrt(np.maximum(np.einsum("ij,ij->i", moves @ curvature, moves), 1e-200)) / _NUDGE
    steps = moves / lengths[:, None]
    return np.nan_to_num([cost(coef + step) - cost(coef - step) for step in steps]) * lengths / 2


class SmoothState(State, Protocol):
    @property
    def occam(self) -> float:
        """What `value` leaves out of the integral over any random effects."""

    @property
    def information_slope(self) -> Callable[[Array], Array] | None:
        """Gives the gradient of ``trace(C @ information)`` for a fixed C; None if that has no closed form."""


S = TypeVar("S", bound=SmoothState)


class LaplaceMarginal(Generic[S]):
    """Penalised maxima of a likelihood, each started from the last, and the marginal likelihood they give.

    `by_secants` suits a likelihood whose gradient costs much less than its information.
    """

    def __init__(self, start: Array, spreads: Array, unit: float = 1.0, by_secants: bool = False) -> None:
        self.start = start
        self.last = start
        self.spreads = spreads
        self.unit = unit
        self.by_secants = by_secants
        self._latest: tuple[Callable[[Array], S], S] | None = None

    def _state_at_last(self, evaluate: Callable[[Array], S]) -> S:
        """The likelihood at the last maximum, which is not evaluated again if it is the same likelihood."""
        if self._latest is not None:
            function, state = self._latest
            if function is evaluate and state.coef is self.last:
                return state
        return evaluate(self.last)

    def maximum(self, evaluate: Callable[[Array], S], precision: Array, rough: bool = False) -> Maximum[S]:
        state = self._state_at_last(evaluate)
        if not np.isfinite(state.value):
            state = evaluate(self.start)
        tolerance = _ROUGH if rough else _EXACT
        if self.by_secants and state.coef is not self.start:
            state = refine(evaluate, state, state.information, tolerance * self.unit / 2, precision)[0]
        maximum = maximise(
            evaluate, state, self.spreads, penalty=np.diag(precision), unit=self.unit, tolerance=tolerance
        )
        was_warm = self.last is not self.start
        self._latest = (evaluate, maximum.state)
        is_sound = maximum.converged or (rough and maximum.iterations <= _FEW_STEPS)
        self.last = maximum.state.coef if is_sound else self.start
        if was_warm and not is_sound:  # under a far weaker penalty, the last maximum can be out of reach
            return self.maximum(evaluate, precision)
        return maximum

    def criterion(
        self, evaluate: Callable[[Array], S], precision: Array, restricted: bool, rough: bool = False
    ) -> Marginal:
        """The marginal likelihood at this penalty. A `rough` value is good to a few hundredths."""
        maximum = self.maximum(evaluate, precision, rough)
        state, unit = maximum.state, self.unit
        if not np.isfinite(state.value):
            return Marginal.undefined()

        def occam(at: S) -> float:
            if not np.isfinite(at.value):
                return np.nan
            return occam_factor(at.information / unit, precision / unit, restricted) + at.occam

        def drift(covariance: Array, moves: Array) -> Array:
            if state.information_slope is not None:
                return moves @ state.information_slope(covariance) / (2 * unit)
            curvature = (state.information + np.diag(precision)) / unit
            return nudged(lambda coef: occam(evaluate(coef)), state.coef, curvature, moves)

        value = float(occam(state) - (state.value - precision @ state.coef**2 / 2) / unit)
        bread = maximum.covariance * unit
        return Marginal(value, state.coef, bread, state.information / unit, precision / unit, restricted, drift)
