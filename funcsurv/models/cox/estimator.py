"""Maximise the partial likelihood."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.numerics.newton import MAX_ITERATIONS, PEAK_ONLY, Maximum, approach, maximise
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood

_COSTLY = 500_000  # cells of the design from which an information matrix costs several gradients


@dataclass(frozen=True)
class CoxFit:
    """The maximum over the `active` columns, and the log likelihood with no columns."""

    active: Array
    maximum: Maximum[CoxState]
    null_value: float

    @property
    def coef(self) -> Array:
        coef = np.zeros(len(self.active))
        coef[self.active] = self.maximum.state.coef
        return coef


def finite_state(likelihood: PartialLikelihood, coef: Array) -> CoxState:
    state = likelihood(coef)
    if not np.isfinite(state.value):
        raise DataError(
            "The linear predictor spans hazard ratios too large to compute. Give smaller coefficients, "
            "and check that any offset is on the log scale."
        )
    return state


def fit_cox(likelihood: PartialLikelihood, start: Array | None = None, maxiter: int = MAX_ITERATIONS) -> CoxFit:
    null = finite_state(likelihood, np.zeros(likelihood.exog.shape[1]))
    active = null.estimable()
    reduced = likelihood.restricted(np.flatnonzero(active))
    state = null
    if start is not None or not active.all():
        state = finite_state(reduced, (null.coef if start is None else start)[active])
    if reduced.exog.size > _COSTLY and maxiter >= MAX_ITERATIONS:
        state = approach(reduced, state, reduced.unit)
    return CoxFit(active, maximise(reduced, state, reduced.spreads, maxiter=maxiter, unit=reduced.unit), null.value)


class NestedFits:
    """Maxima over subsets of one design's columns, each started from the one before."""

    def __init__(self, likelihood: PartialLikelihood) -> None:
        self.likelihood = likelihood
        self.start = np.zeros(likelihood.exog.shape[1])
        self.null = finite_state(likelihood, self.start.copy())
        self.full_rank = self.null.estimable().all()

    def __call__(self, columns: Array) -> float:
        if not self.full_rank:
            columns = columns[self.null.estimable(columns)]
        reduced = self.likelihood.restricted(columns)
        state = reduced(self.start[columns])
        if not state.value >= self.null.value:
            state = reduced(np.zeros(len(columns)))
        maximum = maximise(reduced, state, reduced.spreads, unit=reduced.unit, tolerance=PEAK_ONLY)
        self.start[:] = 0
        if maximum.converged:
            self.start[columns] = maximum.state.coef
        return maximum.peak
