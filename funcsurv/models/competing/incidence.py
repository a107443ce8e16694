"""Cumulative incidence of new rows, and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.hazard_sums import CELLS, HazardSums, pairs_in_runs, variance_of_sums
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import thinned


def prediction_times(fits: Sequence[CoxFit], rows: Profiles, times: Any, few: bool) -> Array:
    """By default the event times, or for errors a `few` of them."""
    default = np.unique(np.concatenate([fit.baseline.times for fit in fits]))
    checked = fits[0].problem.prediction_times(
        times, thinned(default) if few else default, rows.strata[~np.isnan(rows.predictor)]
    )
    check_prediction(len(checked), len(rows.labels))
    return checked


def plotting_times(fits: Sequence[CoxFit], rows: Profiles) -> Array:
    first, last = fits[0].problem.spans[rows.strata].T
    events = np.unique(np.concatenate([fit.baseline.times for fit in fits]))
    return np.unique([first.max(), *thinned(events[(events >= first.max()) & (events <= last.min())]), last.min()])


def by_time(values: Array, times: Array, rows: Profiles) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(times, name="time"), rows.labels)


@dataclass(frozen=True)
class _Paths:
    """Some rows of one stratum, at its event `times` of any cause. The arrays are causes by times by rows."""

    times: Array
    hazards: Array

    @classmethod
    def of(
        cls, fits: Sequence[CoxFit], profiles: Sequence[Profiles], stratum: int, rows: Array, given: Array
    ) -> "_Paths":
        owns = [fit.baseline.strata == stratum for fit in fits]
        times = np.unique(np.concatenate([fit.baseline.times[own] for fit, own in zip(fits, owns, strict=True)]))
        hazards = np.zeros((len(fits), len(times), len(rows)))
        for cause, (fit, own) in enumerate(zip(fits, owns, strict=True)):
            risks = np.exp(np.minimum(profiles[cause].predictor[rows] + fit.baseline.log_totals[stratum], 300))
            hazards[cause, np.searchsorted(times, fit.baseline.times[own])] = np.outer(fit.baseline.shares[own], risks)
        return cls(times, hazards * (times[:, None] > reach(given[rows])))

    def steps(self) -> tuple[Array, Array, Array]:
        """The total hazard, survival just before, and the share of that hazard that becomes probability."""
        total = self.hazards.sum(axis=0)
        before = np.exp(-np.vstack([np.zeros(total.shape[1]), np.cumsum(total, axis=0)])[:-1])
        return total, before, np.divide(-np.expm1(-total), total, out=np.ones(total.shape), where=total > 0)

    def incidence(self, cause: int) -> Array:
        """With a first row of zeros."""
        _, before, shares = self.steps()
        return np.pad(np.cumsum(before * shares * self.hazards[cause], axis=0), ((1, 0), (0, 0)))

    def slopes(self, cause: int, ends: Array) -> Array:
        """The derivative, in each hazard increment, of each row's incidence after its number of `ends` of times."""
        (total, before, shares), incidence = self.steps(), self.incidence(cause)
        bend = np.where(total > 1e-6, (np.exp(-total) - shares) / np.maximum(total, 1e-6), -0.5)
        common = before * self.hazards[cause] * bend + incidence[1:] - incidence[ends, np.arange(len(ends))]
        is_own = (np.arange(len(self.hazards)) == cause)[:, None, None]
        return (common + is_own * before * shares) * (np.arange(len(total))[:, None] < ends) * (total > 0)


def incidence(fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array) -> Array:
    """Times by rows, for rows that are free of any event at their time `given`."""
    values, strata = np.zeros((len(times), len(given))), profiles[0].strata
    for stratum in np.unique(strata):
        own = np.flatnonzero(strata == stratum)
        for run in row_blocks(len(own), len(fits) * sum(len(fit.baseline.times) for fit in fits), CELLS):
            paths = _Paths.of(fits, profiles, stratum, own[run], given)
            values[:, own[run]] = paths.incidence(cause)[np.searchsorted(paths.times, reach(times), side="right")]
    return np.where(np.isnan(profiles[0].predictor), np.nan, values)


def incidence_errors(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array
) -> Array:
    errors, strata = np.zeros((len(times), len(given))), profiles[0].strata
    for stratum in np.unique(strata):
        members = np.flatnonzero((strata == stratum) & ~np.isnan(profiles[0].predictor))
        for at, own in pairs_in_runs(len(times), len(members), len(fits) * fits[0].problem.nobs):
            paths, parts = _Paths.of(fits, profiles, stratum, members[own], given), []
            slopes = paths.slopes(cause, np.searchsorted(paths.times, reach(times[at]), side="right"))
            for fit, rows, slope in zip(fits, profiles, slopes, strict=True):
                factors, inside = np.zeros((len(fit.baseline.times), len(at))), fit.baseline.strata == stratum
                factors[inside] = slope[np.searchsorted(paths.times, fit.baseline.times[inside])]
                parts.append(HazardSums(fit, rows, members[own], factors, np.arange(len(at))))
            errors[at, members[own]] = np.sqrt(variance_of_sums(parts, len(at)))
    return errors
