"""The baseline hazard, and cumulative hazards of new rows with their errors."""

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.numerics.linalg import row_variances
from funcsurv.numerics.partial_likelihood import CoxState


def _within_strata(state: CoxState, increments: Array) -> Array:
    """Running sums that restart in each stratum, and then a row of zeros for the slot -1."""
    sums = pd.DataFrame(increments).groupby(state.likelihood.risk.slot_strata).cumsum().to_numpy()
    return np.vstack([sums, np.zeros(sums.shape[1])])


def log_scales(state: CoxState) -> Array:
    """For each stratum, the linear predictor at which the state's own hazard applies."""
    return state.likelihood.centres @ state.coef + state.shifts


def baseline(state: CoxState, predictor: float) -> tuple[Array, Array]:
    """Each slot's hazard increment and cumulative hazard at a given linear predictor."""
    with np.errstate(over="ignore"):
        factor = np.exp(predictor - log_scales(state)[state.likelihood.risk.slot_strata])
    return state.hazard * factor, _within_strata(state, state.hazard)[:-1, 0] * factor


def cumulative_hazards(state: CoxState, predictor: Array, strata: Array, times: Array) -> tuple[Array, Array, Array]:
    """Cumulative hazards, times by rows; and the slots and relative risks that their errors need."""
    slots = state.likelihood.risk.last_slot_by(strata, times)
    relative = np.exp(np.minimum(predictor - log_scales(state)[strata], 300))
    return _within_strata(state, state.hazard)[slots, 0] * relative, slots, relative


def cumulative_hazard_errors(
    state: CoxState, covariance: Array, exog: Array, strata: Array, slots: Array, relative: Array
) -> Array:
    """The baseline's own variance, plus the coefficients' by the delta method."""
    sums = _within_strata(state, np.column_stack([state.hazard, state.hazard_variance, state.hazard_means]))
    hazard, own, means = sums[:, 0][slots], sums[:, 1][slots], sums[:, 2:]
    centred = exog - state.likelihood.centres[strata]
    cross = np.zeros(slots.shape)
    for column, scaled in zip(means.T, (centred @ covariance).T, strict=True):
        cross += column[slots] * scaled
    delta = (
        hazard**2 * row_variances(centred, covariance) - 2 * hazard * cross + row_variances(means, covariance)[slots]
    )
    return relative * np.sqrt(own + np.maximum(delta, 0))
