"""The hazard that rows accrue over follow-up, whether or not their columns change with time."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.cox.stretches import Timeline
from funcsurv.models.exposure import Exposure

_CELLS = 2**20  # of stretches by columns, in one pass


def predictors_at_time(profiles: Profiles, time: float) -> Array:
    """The linear predictor at one follow-up time, of rows whose columns change."""
    assert profiles.course is not None
    profiles.warn_of_ended_histories(time)
    return profiles.predictor + profiles.course.products_at_time(time)


def _accrued_along_courses(baseline: Baseline, profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The cumulative hazards, times by curves, of rows whose columns change. A row that lacks a value adds nothing."""
    assert profiles.course is not None
    totals = np.zeros((len(times), len(exposure.labels)))
    distinct, places = np.unique(times, return_inverse=True)
    timeline = Timeline(baseline, profiles, exposure, distinct)
    for stretches in timeline.runs(_CELLS // (len(profiles.course.coef) + 4), "Predicting"):
        rates = np.exp(np.minimum(timeline.log_rates(stretches, timeline.columns(stretches)), 690))
        totals[:, stretches.curves] = stretches.accrued(rates * timeline.shares_of(stretches)).T[places]
    return totals


def accrued_hazards(baseline: Baseline, profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The cumulative hazards, times by the curves of the `exposure`."""
    if profiles.course is None:
        return exposure.hazards(
            lambda at, rows: baseline.cumulative(profiles.predictor[rows], profiles.strata[rows], at), times
        )
    if baseline.kept is not None:
        limits = np.minimum(np.append(exposure.after, exposure.until), times.max(initial=-np.inf))
        baseline.kept.check(np.append(times, limits))
    totals = _accrued_along_courses(baseline, profiles, exposure, times)
    is_blank = ~exposure.is_reached(times)
    is_blank[:, exposure.owners[np.isnan(profiles.predictor)]] = True
    # Up to a row's own stop its last value holds, as it does in the fit.
    profiles.warn_of_ended_histories(np.where(np.isinf(exposure.until), times.max(initial=-np.inf), -np.inf))
    totals[is_blank] = np.nan
    return totals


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
