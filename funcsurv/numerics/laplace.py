"""The marginal likelihood of smoothing parameters, by Laplace's approximation, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse, log_determinant
from funcsurv.numerics.newton import Maximum, State, maximise, refine

_NUDGE = 1e-3  # in standard errors
_ROUGH, _FEW_STEPS = 3e-3, 3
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
        """In the log smoothing parameters, given each one's share of each column's precision.

        The Hessian takes the information as constant, which is exact for a Gaussian outcome. docs/methods.md has both.
        """
        precision, covariance = self.precision, np.zeros(self.information.shape)
        integrated = np.ix_(*[(precision > 0) | self.restricted] * 2)
        covariance[integrated] = inverse((self.information + np.diag(precision))[integrated])
        pulls = shares * precision * self.coef
        sizes, moves = pulls @ self.coef, -pulls @ self.bread.T
        # One less the penalty's part would cancel under a large penalty.
        gradient = (sizes - shares @ np.einsum("ij,ji->i", covariance, self.information)) / 2
        held = covariance**2 * np.outer(precision, precision)
        hessian = np.diag(gradient) + shares @ (np.eye(len(held)) - held) @ shares.T / 2
        hessian += (moves @ pulls.T + pulls @ moves.T - np.outer(sizes, sizes) / self.freedom) / 2
        return gradient + (self.drift(covariance, moves) if drifting and self.drift else 0), hessian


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
        self.start, self.last, self.spreads, self.unit, self.by_secants = start, start, spreads, unit, by_secants
        self._latest: tuple[Callable[[Array], S], S] | None = None

    def maximum(self, evaluate: Callable[[Array], S], precision: Array, rough: bool = False) -> Maximum[S]:
        latest = self._latest
        state = latest[1] if latest and latest[0] is evaluate and latest[1].coef is self.last else evaluate(self.last)
        if not np.isfinite(state.value):
            state = evaluate(self.start)
        tolerance = _ROUGH if rough else _EXACT
        if self.by_secants and state.coef is not self.start:
            state = refine(evaluate, state, state.information, tolerance * self.unit / 2, precision)[0]
        maximum = maximise(
            evaluate, state, self.spreads, penalty=np.diag(precision), unit=self.unit, tolerance=tolerance
        )
        was_warm, self._latest = self.last is not self.start, (evaluate, maximum.state)
        is_sound = maximum.converged or (rough and maximum.iterations <= _FEW_STEPS)
        self.last = maximum.state.coef if is_sound else self.start
        if was_warm and not is_sound:  # under a far weaker penalty, the last maximum can be out of reach
            return self.maximum(evaluate, precision)
        return maximum

    def criterion(
        self, evaluate: Callable[[Array], S], precision: Array, restricted: bool, rough: bool = False
    ) -> Marginal:
        """A `rough` value is good to a few hundredths."""
        maximum, unit = self.maximum(evaluate, precision, rough), self.unit
        if not np.isfinite((state := maximum.state).value):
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
