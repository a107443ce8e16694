"""The errors of new rows' cumulative hazards, with or without frailties."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.cox.baseline import cox_moments, log_scales
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.risksets import last_slot_by, sums_within

_MOST_ANCHORS = 200


def _anchors(slots: Array, slot_strata: Array) -> tuple[Array, Array]:
    """At most a few hundred of the slots beyond one a stratum, and for each slot a near one of those."""
    distinct, places = np.unique(slots, return_inverse=True)
    runs = np.arange(len(distinct)) // -(-len(distinct) // _MOST_ANCHORS) + len(distinct) * slot_strata[distinct]
    _, first, run, sizes = np.unique(runs, return_index=True, return_inverse=True, return_counts=True)
    return distinct[first + sizes // 2], run[places.reshape(slots.shape)]


def _frailty_variance(state: FrailtyState, rows: Groups | None, slots: Array) -> Array:
    """Of the log cumulative hazard given the coefficients: a row's frailty less the mean of those at risk so far."""
    like, plain, risk = state.likelihood, state.plain, state.likelihood.risk
    anchors, nearest = _anchors(np.maximum(slots, 0), risk.slot_strata)
    level, means = sums_within(plain.hazard, risk.slot_strata), []
    for part in np.array_split(anchors, 1 + len(anchors) * risk.n_rows // 2**22):
        so_far = (np.arange(risk.n_slots)[:, None] <= part) & (risk.slot_strata[:, None] == risk.slot_strata[part])
        means.append(like.count_unit * like.summing @ plain.hazard_pulls(so_far) / level[part])
    solved = state.precision.solve(np.hstack(means))
    variance = np.sum(np.hstack(means) * solved, axis=0)[nearest]
    if rows is None:
        return variance
    columns = rows.matrix(like.sds)
    own = state.precision.variances(columns) + np.sum(rows.new_loadings(like.sds) ** 2, axis=1)
    return variance + own - 2 * (columns @ solved)[np.arange(slots.shape[1]), nearest]


def hazard_errors(
    fit: PartialFit[S], exog: Array, predictor: Array, strata: Array, times: Array, rows: Groups | None
) -> Array:
    """Times by rows. `exog` has the active columns. Without `rows`, the frailties are zero."""
    state, plain = fit.state, fit.cox_state("hazard")
    risk, centred = plain.likelihood.risk, exog - plain.likelihood.centres[strata]
    slots = last_slot_by(risk.times, risk.slot_strata, strata, times)
    relative = np.exp(np.minimum(predictor - log_scales(plain)[strata], 300))
    net = state.net if isinstance(state, FrailtyState) else plain
    moments = cox_moments(net, lambda: state.score_residuals @ fit.bread, fit.problem.sampling)
    if not isinstance(state, FrailtyState):
        return relative * moments.errors(fit.estimate.covariance, centred, slots)
    if rows is not None:
        centred = centred - rows.matrix(state.likelihood.sds) @ state.slopes
    shared = moments.level[slots] * np.sqrt(np.maximum(_frailty_variance(state, rows, slots), 0))
    return relative * np.hypot(moments.errors(fit.estimate.covariance, centred, slots), shared)
