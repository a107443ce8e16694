"""The marginal likelihood of smoothing parameters, by Laplace's approximation."""

from collections.abc import Callable
from typing import Generic

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import log_determinant
from funcsurv.numerics.newton import MAX_ITERATIONS, Maximum, S, maximise


def occam_factor(information: Array, precision: Array, restricted: bool) -> float:
    """Minus the log of what integrating out the coefficients adds to the penalised likelihood at its mode.

    A `restricted` likelihood integrates all of them, the unpenalised under a flat prior; otherwise only the penalised.
    """
    penalised = precision > 0
    columns = np.flatnonzero(penalised | restricted)
    posterior = log_determinant((information + np.diag(precision))[np.ix_(columns, columns)])
    return (posterior - np.log(precision[penalised]).sum() - (len(columns) - penalised.sum()) * np.log(2 * np.pi)) / 2


class LaplaceMarginal(Generic[S]):
    """Penalised maxima of a likelihood, each started from the last, and the marginal likelihood they give."""

    def __init__(self, start: Array, spreads: Array, unit: float = 1.0) -> None:
        self.start, self.last, self.spreads, self.unit = start, start, spreads, unit

    def maximum(self, evaluate: Callable[[Array], S], precision: Array, maxiter: int = MAX_ITERATIONS) -> Maximum[S]:
        state = evaluate(self.last)
        if not np.isfinite(state.value):
            state = evaluate(self.start)
        maximum = maximise(evaluate, state, self.spreads, penalty=np.diag(precision), maxiter=maxiter, unit=self.unit)
        was_warm = self.last is not self.start
        self.last = maximum.state.coef if maximum.converged else self.start
        if was_warm and not maximum.converged:  # under a far weaker penalty, the last maximum can be out of reach
            return self.maximum(evaluate, precision, maxiter)
        return maximum

    def criterion(self, evaluate: Callable[[Array], S], precision: Array, restricted: bool) -> float:
        """The negative log marginal likelihood, with the likelihood in units of one observation's weight."""
        maximum = self.maximum(evaluate, precision)
        state = maximum.state
        penalised = state.value - precision @ state.coef**2 / 2
        return float(
            occam_factor(state.information / self.unit, precision / self.unit, restricted) - penalised / self.unit
        )
