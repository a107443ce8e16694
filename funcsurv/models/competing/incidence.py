"""Cumulative incidence of new rows, and its errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._limits import INTERVAL_COPIES, check_plot, check_prediction
from funcsurv._messages import ignored_warnings
from funcsurv._progress import progress
from funcsurv._typing import Array, Times
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import FollowUpWarning
from funcsurv.models.cox.accrual import accrued_hazards
from funcsurv.models.cox.hazard_sums import HazardSums, pairs_in_runs, variance_of_sums
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles, check_entries
from funcsurv.models.exposure import Exposure
from funcsurv.numerics.incidence_series import LARGEST_RISK, IncidenceSeries
from funcsurv.numerics.risksets import reach
from funcsurv.results.quantiles import predicted_quantiles
from funcsurv.results.survival import thinned

_FEWEST_FOR_SERIES = 200  # rows; fewer are quicker to follow through every event time
_STEPS_BY_ROOT = 3  # times the root of the number of event times: those between starts that share a series
_SERIES_CELLS = 2**17  # of blocks by rows, in one pass
_PATH_CELLS = 2**20  # of causes by event times by rows, in one pass


def _event_times(fits: Sequence[CoxFit]) -> Array:
    return np.unique(np.concatenate([fit.baseline.times for fit in fits]))


def _slots_in(fit: CoxFit, stratum: int, window: tuple[float, float]) -> Array:
    after, until = reach(np.array(window))
    return np.flatnonzero(
        (fit.baseline.strata == stratum) & (fit.baseline.times > after) & (fit.baseline.times <= until)
    )


def period_ends(fits: Sequence[CoxFit], profiles: Sequence[Profiles]) -> Array | None:
    """The last event time of each period in which every cause's columns are constant; None without such periods."""
    event_times = _event_times(fits)
    ends = event_times[-1:]
    for cause_profiles in profiles:
        if cause_profiles.course is not None:
            cause_ends = cause_profiles.course.period_ends(event_times)
            if cause_ends is None:
                return None
            ends = np.union1d(ends, cause_ends)
    return ends


def prediction_times(fits: Sequence[CoxFit], rows: Profiles, times: Times | None, few: bool) -> Array:
    """The times to predict at: by default the event times of any cause, or for errors a `few` of them."""
    default = thinned(_event_times(fits)) if few else _event_times(fits)
    checked = fits[0].problem.prediction_times(times, default, rows.strata[~np.isnan(rows.predictor)])
    check_prediction(len(checked), len(rows.labels), INTERVAL_COPIES if few else 1)
    return checked


def plotting_times(fits: Sequence[CoxFit], rows: Profiles) -> Array:
    """The times worth drawing, within the follow-up that all the rows' strata share."""
    entries, exits = fits[0].problem.spans[rows.strata].T
    first = entries.max()
    last = exits.min()
    events = _event_times(fits)
    times = np.unique([first, *thinned(events[(events >= first) & (events <= last)]), last])
    check_plot(len(times), len(rows.labels))
    return times


def by_time(values: Array, times: Array, rows: Profiles) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(times, name="time"), rows.labels, copy=False)


@dataclass(frozen=True)
class Paths:
    """The hazard increments, causes by times by rows, of some rows of a stratum at its event times of any cause."""

    times: Array
    hazards: Array

    @classmethod
    def of(
        cls,
        fits: Sequence[CoxFit],
        profiles: Sequence[Profiles],
        stratum: int,
        rows: Array,
        given: Array,
        until: float,
        window: tuple[float, float] = (-np.inf, np.inf),
    ) -> "Paths":
        """The increments after each row's time `given`, up to `until`; the others in the `window` are zero."""
        distinct, copies = np.unique(rows, return_inverse=True)
        slots = [_slots_in(fit, stratum, window) for fit in fits]
        stratum_times = [fit.baseline.times[taken] for fit, taken in zip(fits, slots, strict=True)]
        times = np.unique(np.concatenate(stratum_times))
        hazards = np.zeros((len(fits), len(times), len(distinct)))
        for cause, fit in enumerate(fits):
            baseline = fit.baseline
            shares = baseline.shares[slots[cause]]
            cause_times = stratum_times[cause]
            is_exposed = (cause_times[:, None] > reach(given[distinct])) & (
                cause_times[:, None] <= reach(np.array(until))
            )
            if profiles[cause].course is None:
                risks = np.exp(np.minimum(profiles[cause].predictor[distinct] + baseline.log_totals[stratum], 300))
                risks = risks * is_exposed
            else:
                predictors = profiles[cause].predictors_at(distinct, slots[cause], is_exposed)
                risks = np.exp(np.minimum(predictors + baseline.log_totals[stratum], 300))
            hazards[cause, np.searchsorted(times, cause_times)] = shares[:, None] * risks
        return cls(times, hazards if np.array_equal(distinct, rows) else hazards[:, :, copies])

    def ends(self, times: Array) -> Array:
        """The number of event times up to each time."""
        return np.searchsorted(self.times, reach(times), side="right")

    def steps(self) -> tuple[Array, Array, Array]:
        """The total hazard, survival just before, and the share of that hazard that becomes probability."""
        total = self.hazards.sum(axis=0)
        before = np.exp(-np.vstack([np.zeros(total.shape[1]), np.cumsum(total, axis=0)])[:-1])
        shares = np.divide(-np.expm1(-total), total, out=np.ones(total.shape), where=total > 0)
        return total, before, shares

    def incidence(self, cause: int) -> Array:
        """A cause's cumulative incidence after each number of event times, from none on."""
        _, before, shares = self.steps()
        return np.pad(np.cumsum(before * shares * self.hazards[cause], axis=0), ((1, 0), (0, 0)))

    def slopes(self, cause: int, ends: Array) -> Array:
        """The derivative, in each hazard increment, of each row's incidence after its number of `ends` of times."""
        total, before, shares = self.steps()
        incidence = self.incidence(cause)
        share_slopes = np.where(total > 1e-6, (np.exp(-total) - shares) / np.maximum(total, 1e-6), -0.5)
        # Any cause's hazard changes the share at its own time, and lowers the incidence that is still to come.
        common = before * self.hazards[cause] * share_slopes + incidence[1:] - incidence[ends, np.arange(len(ends))]
        slopes = np.repeat(common[None], len(self.hazards), axis=0)
        slopes[cause] += before * shares
        is_reached = np.arange(len(total))[:, None] < ends
        return slopes * is_reached * (total > 0)


def incidence(fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array) -> Array:
    """A cause's cumulative incidence, times by rows, for rows that are free of any event at their time `given`."""
    kept = fits[0].baseline.kept
    if kept is not None and len(fits) > 1:
        raise kept.refusal(
            "a cause's incidence, which depends on the order of the events between them, is not known",
            "Use predict_survival or a Fine-Gray model",
        )
    profiles[0].warn_of_ended_histories(times.max(initial=-np.inf))
    return _incidence(fits, profiles, cause, times, given)


def survival(fits: Sequence[CoxFit], profiles: Sequence[Profiles], times: Array, given: Array) -> Array:
    """The chance of no event, times by rows. It does not depend on the order of the events."""
    kept = fits[0].baseline.kept
    if kept is not None:
        kept.check(np.append(times, given))
    profiles[0].warn_of_ended_histories(times.max(initial=-np.inf))
    hazards = np.zeros((len(times), len(given)))
    with ignored_warnings(FollowUpWarning):
        for run in progress(row_blocks(len(given), len(times), _PATH_CELLS), "Predicting"):
            rows = np.arange(run.start, run.stop)
            exposure = Exposure.since(profiles[0].labels[run], given[run])
            for fit, cause_profiles in zip(fits, profiles, strict=True):
                hazards[:, run] -= accrued_hazards(fit.baseline, cause_profiles.take(rows), exposure, times)
    return np.exp(hazards, out=hazards)


def quantiles(
    fits: Sequence[CoxFit],
    profiles: Sequence[Profiles],
    cause: int | None,
    q: float,
    given: Array,
    times: Array | None = None,
) -> pd.Series:
    """When the incidence of a cause, or of any, reaches `q`: among the event times, or those of them in `times`."""
    strata = profiles[0].strata[~np.isnan(profiles[0].predictor)]
    checked = fits[0].problem.prediction_times(times, _event_times(fits), strata)
    check_entries(fits, profiles[0], given)

    def survival_of(at: Array, rows: Array) -> Array:
        taken = [cause_profiles.take(rows) for cause_profiles in profiles]
        if cause is None:
            return survival(fits, taken, at, given[rows])
        return 1 - incidence(fits, taken, cause, at, given[rows])

    return predicted_quantiles(survival_of, checked, profiles[0].labels, q)


def _incidence(fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array) -> Array:
    kept = fits[0].baseline.kept
    if kept is not None:
        kept.check(np.append(times, given))
    values = np.zeros((len(times), len(given)))
    strata = profiles[0].strata
    is_changing = any(cause_profiles.course is not None for cause_profiles in profiles)
    if is_changing and kept is None and len(given) >= _FEWEST_FOR_SERIES:
        ends = period_ends(fits, profiles)
        if ends is not None:
            return _incidence_by_periods(fits, profiles, cause, times, given, ends)
    until = times.max(initial=-np.inf)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        if len(members) >= _FEWEST_FOR_SERIES and not is_changing:
            has_one_start = (given[members] == given[members[0]]).all()
            fill = _fill_by_series if has_one_start else _fill_from_own_starts
            members = fill(values, fits, profiles, cause, members, times, given)
        for rows, paths in _paths_in_runs(fits, profiles, members, given, until, len(times)):
            values[:, rows] = paths.incidence(cause)[paths.ends(times)]
    values[:, np.isnan(profiles[0].predictor)] = np.nan
    return values


def _incidence_by_periods(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array, ends: Array
) -> Array:
    """The incidence, added over periods that have these `ends`, and within which the columns are constant."""
    values = np.zeros((len(times), len(given)))
    ends = ends[: np.searchsorted(ends, times.max(initial=-np.inf)) + 1]
    starts = np.append(-np.inf, ends[:-1])
    for start, end, survived in zip(starts, ends, survival(fits, profiles, starts, given), strict=True):
        constant = [cause_profiles.at_time(end) for cause_profiles in profiles]
        values += survived * _incidence(fits, constant, cause, np.minimum(times, end), np.maximum(given, start))
    return values


def _paths_in_runs(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], members: Array, given: Array, until: float, n_times: int
) -> Iterator[tuple[Array, Paths]]:
    """Runs of the `members` of one stratum, with their paths over just the event times that concern them."""
    if not len(members):
        return
    stratum = profiles[0].strata[members[0]]
    window = given[members].min(), until
    n_steps = sum(_slots_in(fit, stratum, window).size for fit in fits)
    for run in progress(row_blocks(len(members), len(fits) * n_steps + n_times, _PATH_CELLS), "Predicting"):
        yield members[run], Paths.of(fits, profiles, stratum, members[run], given, until, window)


def _fill_from_own_starts(
    values: Array,
    fits: Sequence[CoxFit],
    profiles: Sequence[Profiles],
    cause: int,
    members: Array,
    times: Array,
    given: Array,
) -> Array:
    """Fill in `values` for those `members` of one stratum that start soon before many others, and return the rest.

    Each is followed through every event time up to the last of those starts, from where they share a series.
    """
    steps = _event_times(fits)
    groups = np.searchsorted(steps, given[members]) // (_STEPS_BY_ROOT * math.isqrt(len(steps)) + 1)
    is_left = np.ones(len(members), dtype=bool)
    for group in progress(np.flatnonzero(np.bincount(groups) >= _FEWEST_FOR_SERIES), "Predicting"):
        is_left[groups == group] = False
        rows = members[groups == group]
        since = given[rows].max()
        taken = [cause_profiles.take(rows) for cause_profiles in profiles]
        values[:, rows] = _incidence(fits, taken, cause, times, np.full(len(rows), since))
        for run_rows, paths in _paths_in_runs(fits, profiles, rows, given, since, len(times)):
            survived = np.exp(-paths.hazards.sum(axis=(0, 1)))
            values[:, run_rows] = paths.incidence(cause)[paths.ends(times)] + survived * values[:, run_rows]
    return members[is_left]


def _fill_by_series(
    values: Array,
    fits: Sequence[CoxFit],
    profiles: Sequence[Profiles],
    cause: int,
    members: Array,
    times: Array,
    given: Array,
) -> Array:
    """Fill in `values` for those `members` of one stratum that can share a series, and return the others."""
    since = given[members[0]]
    stratum = profiles[0].strata[members[0]]
    steps = np.unique(np.concatenate([fit.baseline.times[fit.baseline.strata == stratum] for fit in fits]))
    jumps = np.zeros((len(steps), len(fits)))
    log_risks = np.empty((len(fits), len(members)))
    for place, fit in enumerate(fits):
        baseline = fit.baseline
        in_stratum = baseline.strata == stratum
        jumps[np.searchsorted(steps, baseline.times[in_stratum]), place] = baseline.shares[in_stratum]
        log_risks[place] = profiles[place].predictor[members] + baseline.log_totals[stratum]
    is_exposed = (steps > reach(since)) & (steps <= reach(times.max(initial=-np.inf)))
    ends = np.searchsorted(steps[is_exposed], reach(times), side="right")
    series = IncidenceSeries.of(jumps[is_exposed], ends, cause)
    if series is None:
        return members
    is_moderate = (log_risks < np.log(LARGEST_RISK)).all(axis=0)
    rows = members[is_moderate]
    risks = np.exp(log_risks[:, is_moderate])
    for run in progress(row_blocks(len(rows), series.cells_per_row, _SERIES_CELLS), "Predicting"):
        values[:, rows[run]] = series.incidence(risks[:, run])
    return members[~is_moderate]


def incidence_errors(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array
) -> Array:
    """The standard errors of `incidence`, by the delta method in every cause's hazard increments."""
    errors = np.zeros((len(times), len(given)))
    strata = profiles[0].strata
    for stratum in np.unique(strata):
        members = np.flatnonzero((strata == stratum) & ~np.isnan(profiles[0].predictor))
        for time_places, member_places in pairs_in_runs(len(times), len(members), len(fits) * fits[0].problem.nobs):
            rows = members[member_places]
            paths = Paths.of(fits, profiles, stratum, rows, given, times[time_places].max())
            slopes = paths.slopes(cause, paths.ends(times[time_places]))
            parts = []
            for fit, cause_profiles, cause_slopes in zip(fits, profiles, slopes, strict=True):
                in_stratum = fit.baseline.strata == stratum
                factors = np.zeros((len(fit.baseline.times), len(rows)))
                factors[in_stratum] = cause_slopes[np.searchsorted(paths.times, fit.baseline.times[in_stratum])]
                parts.append(HazardSums(fit, cause_profiles, rows, factors, np.arange(len(rows))))
            errors[time_places, rows] = np.sqrt(variance_of_sums(parts, len(rows)))
    return errors
