"""The errors of new rows' cumulative hazards, with or without frailties."""

import math

import numpy as np

from funcsurv._progress import progress
from funcsurv._tuning import FRAILTY_ERROR_ANCHORS
from funcsurv._typing import Array
from funcsurv.models.cox.baseline import cox_moments, log_scales
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.risksets import last_slot_by, sums_within

_CELLS = 2**22  # of fitted rows by anchors, in one pass


def _anchors(slots: Array, slot_strata: Array) -> tuple[Array, Array]:
    """The middle slots of runs of neighbouring slots within a stratum, and the run that each of `slots` is in."""
    distinct, places = np.unique(slots, return_inverse=True)
    run_length = math.ceil(len(distinct) / FRAILTY_ERROR_ANCHORS)
    run_keys = np.arange(len(distinct)) // run_length + len(distinct) * slot_strata[distinct]
    _, first, runs, sizes = np.unique(run_keys, return_index=True, return_inverse=True, return_counts=True)
    return distinct[first + sizes // 2], runs[places.reshape(slots.shape)]


def _frailty_variance(state: FrailtyState, groups: Groups | None, slots: Array) -> Array:
    """The variance of the log cumulative hazard given the coefficients.

    It is that of a row's frailty less the mean frailty of those at risk so far.
    """
    frailty = state.likelihood
    plain = state.plain
    risk = frailty.risk
    anchors, nearest = _anchors(np.maximum(slots, 0), risk.slot_strata)
    level = sums_within(plain.hazard, risk.slot_strata)
    blocks = []
    for block in progress(np.array_split(anchors, 1 + len(anchors) * risk.n_rows // _CELLS), "Finding standard errors"):
        so_far = (np.arange(risk.n_slots)[:, None] <= block) & (risk.slot_strata[:, None] == risk.slot_strata[block])
        blocks.append(frailty.count_unit * frailty.summing @ plain.hazard_pulls(so_far) / level[block])
    means = np.hstack(blocks)
    solved = state.precision.solve(means)
    mean_variance = np.sum(means * solved, axis=0)[nearest]
    if groups is None:
        return mean_variance
    columns = groups.matrix(frailty.sds)
    row_variance = state.precision.variances(columns) + np.sum(groups.new_loadings(frailty.sds) ** 2, axis=1)
    covariance = (columns @ solved)[np.arange(slots.shape[1]), nearest]
    return mean_variance + row_variance - 2 * covariance


def hazard_errors(
    fit: PartialFit[S], exog: Array, predictor: Array, strata: Array, times: Array, groups: Groups | None
) -> Array:
    """The standard errors of new rows' cumulative hazards, times by rows.

    `exog` has the active columns. Without the rows' `groups`, their frailties are zero.
    """
    state = fit.state
    plain = fit.cox_state("hazard")
    risk = plain.likelihood.risk
    centred = exog - plain.likelihood.centres[strata]
    slots = last_slot_by(risk.times, risk.slot_strata, strata, times)
    relative_risk = np.exp(np.minimum(predictor - log_scales(plain)[strata], 300))
    net = state.net if isinstance(state, FrailtyState) else plain
    moments = cox_moments(net, lambda: state.score_residuals @ fit.bread, fit.problem.sampling)
    if not isinstance(state, FrailtyState):
        return relative_risk * moments.errors(fit.estimate.covariance, centred, slots)
    if groups is not None:
        centred = centred - groups.matrix(state.likelihood.sds) @ state.slopes
    frailty_errors = moments.level[slots] * np.sqrt(np.maximum(_frailty_variance(state, groups, slots), 0))
    return relative_risk * np.hypot(moments.errors(fit.estimate.covariance, centred, slots), frailty_errors)
