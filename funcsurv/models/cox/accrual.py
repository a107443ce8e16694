"""The hazard that rows accrue over follow-up, whether or not their columns change with time."""

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.exposure import Exposure
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import reach

_CELLS = 2**19  # of rows by steps of time, in one pass


def predictors_at_time(profiles: Profiles, time: float) -> Array:
    """The linear predictor at one follow-up time, of rows whose columns change."""
    assert profiles.course is not None
    profiles.warn_of_ended_histories(time)
    return profiles.predictor + profiles.course.products_at_time(time)


def _accrue_in_stratum(
    baseline: Baseline, profiles: Profiles, stratum: int, rows: Array, exposure: Exposure, times: Array, totals: Array
) -> None:
    """Add to `totals`, curves by times, what these rows of one stratum accrue."""
    assert profiles.course is not None
    slots = np.flatnonzero(baseline.strata == stratum)
    slot_times = baseline.times[slots]

    def count_by(limits: Array) -> Array:
        return np.searchsorted(slot_times, reach(limits), side="right")

    ends = count_by(times)
    n_slots = ends.max(initial=0)
    if not n_slots:
        return
    first = np.minimum(count_by(exposure.after[rows]), n_slots)
    last = np.minimum(count_by(exposure.until[rows]), n_slots)
    # A step is a run of event times within which no columns change, and no row or prediction begins or ends.
    edges = np.unique(np.concatenate([profiles.course.changes(slots[:n_slots]), ends, first, last]))
    starts = edges[:-1]
    with np.errstate(divide="ignore"):
        log_jumps = np.log(np.add.reduceat(baseline.shares[slots[:n_slots]], starts))
    log_jumps += baseline.log_totals[stratum]
    steps_by_time = np.searchsorted(edges, ends)

    for run in progress(row_blocks(len(rows), len(edges) + len(times), _CELLS), "Predicting"):
        is_exposed = (starts[:, None] >= first[run]) & (starts[:, None] < last[run])
        predictors = profiles.predictors_at(rows[run], slots[starts], is_exposed)
        jumps = np.exp(np.minimum(predictors + log_jumps[:, None], 690))
        accrued = np.pad(np.cumsum(jumps, axis=0), ((1, 0), (0, 0)))[steps_by_time]
        curves, owners = np.unique(exposure.owners[rows[run]], return_inverse=True)
        totals[curves] += group_sums(np.ascontiguousarray(accrued.T), owners, len(curves))


def accrued_hazards(baseline: Baseline, profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The cumulative hazards, times by the curves of the `exposure`."""
    if profiles.course is None:
        return exposure.hazards(
            lambda at, rows: baseline.cumulative(profiles.predictor[rows], profiles.strata[rows], at), times
        )
    if baseline.kept is not None:
        limits = np.minimum(np.append(exposure.after, exposure.until), times.max(initial=-np.inf))
        baseline.kept.check(np.append(times, limits))
    lacks_value = np.isnan(profiles.predictor)
    totals = np.zeros((len(exposure.labels), len(times)))
    for stratum in np.unique(profiles.strata):
        rows = np.flatnonzero((profiles.strata == stratum) & ~lacks_value)
        _accrue_in_stratum(baseline, profiles, stratum, rows, exposure, times, totals)
    is_blank = ~exposure.is_reached(times)
    is_blank[:, exposure.owners[lacks_value]] = True
    # Up to a row's own stop its last value holds, as it does in the fit.
    profiles.warn_of_ended_histories(np.where(np.isinf(exposure.until), times.max(initial=-np.inf), -np.inf))
    totals.T[is_blank] = np.nan
    return totals.T


def cumulative_hazards(baseline: Baseline, profiles: Profiles, times: Array) -> Array:
    """The cumulative hazards from the start of follow-up, times by rows."""
    if profiles.course is None:
        return baseline.cumulative(profiles.predictor, profiles.strata, times)
    return accrued_hazards(baseline, profiles, Exposure.since(profiles.labels, -np.inf), times)


def hazards_since(baseline: Baseline, profiles: Profiles, times: Array, given: float) -> Array:
    """The cumulative hazards since the time `given`, times by rows."""
    if profiles.course is None:
        hazards = baseline.cumulative(profiles.predictor, profiles.strata, np.append(given, times))
        return hazards[1:] - hazards[0]
    return accrued_hazards(baseline, profiles, Exposure.since(profiles.labels, given), times)
