"""Adjusted risks from Cox, cause-specific and Fine-Gray fits, in time and memory linear in people.

Each stratum's event times are merged into a bounded number of steps. A risk or a time lost is a weighted sum of the
incidence that the steps add. One pass over the cohort gives its derivatives in every step's baseline hazard and in the
coefficients, and the fit turns those into each fitted row's influence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from funcsurv._limits import check_prediction
from funcsurv._notes import Note, Severity
from funcsurv._progress import progress
from funcsurv._tuning import ADJUSTED_STEPS
from funcsurv._typing import Array, Data, Times
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.fitting.problem import Fit
from funcsurv.models.cohort import Averaged, Cohort, check_complete
from funcsurv.models.cox.baseline import log_scales
from funcsurv.models.cox.hazard_sums import hazard_influences
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles, check_entries, profiles_of
from funcsurv.numerics.risksets import reach
from funcsurv.results.smoothness import error_covariance
from funcsurv.results.survival import cause_title, thinned

_CELLS = 2**16  # of steps by rows, in one pass


@dataclass(frozen=True)
class _Steps:
    """One stratum's baselines in steps.

    For each cause, `slots` are the stratum's and `places` their steps; one past the last step is beyond every time.
    `hazards` is causes by steps. `loadings`, steps by times, weights each step's incidence in the quantity wanted.
    """

    slots: list[Array]
    places: list[Array]
    hazards: Array
    loadings: Array

    @classmethod
    def of(cls, fits: Sequence[CoxFit], cause: int, stratum: int, times: Array, is_area: bool) -> "_Steps":
        slots = [np.arange(*np.searchsorted(fit.baseline.strata, [stratum, stratum + 1])) for fit in fits]
        event_times = [fit.baseline.times[taken] for fit, taken in zip(fits, slots, strict=True)]
        jumps = [fit.cox_state("hazard").hazard[taken] for fit, taken in zip(fits, slots, strict=True)]
        limits = reach(times)
        ends = limits
        # The risk of a single cause depends only on the hazard's total, so the times alone are exact steps for it.
        if is_area or len(fits) > 1:
            cuts = [_cuts(when, sizes, limits[-1]) for when, sizes in zip(event_times, jumps, strict=True)]
            ends = np.unique(np.concatenate([limits, *cuts]))
        places = [np.searchsorted(ends, when) for when in event_times]

        def by_step(of_cause: int, values: Array) -> Array:
            return np.bincount(places[of_cause], values, len(ends) + 1)[:-1].astype(float)

        hazards = np.array([by_step(place, sizes) for place, sizes in enumerate(jumps)])
        loadings = (ends[:, None] <= limits).astype(float)
        if is_area:
            moments = by_step(cause, jumps[cause] * event_times[cause])
            mean_times = moments / np.where(hazards[cause] > 0, hazards[cause], 1)
            loadings *= times - mean_times[:, None]
        return cls(slots, places, hazards, loadings)


def _cuts(event_times: Array, jumps: Array, until: float) -> Array:
    """Every event time up to `until`; or if they are many, enough that no step has many events or much hazard."""
    is_reached = event_times <= until
    event_times = event_times[is_reached]
    if len(event_times) <= 2 * ADJUSTED_STEPS:
        return event_times
    levels = np.cumsum(jumps[is_reached])
    by_hazard = np.searchsorted(levels, np.linspace(0, levels[-1], ADJUSTED_STEPS))
    by_count = np.linspace(0, len(event_times) - 1, ADJUSTED_STEPS).astype(int)
    return event_times[np.union1d(by_hazard, by_count)]


def _of_rows(steps: _Steps, cause: int, risks: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Predictions and their derivatives, for rows whose relative `risks` are causes by rows.

    The predictions are rows by times. Their derivatives in each row's predictor are causes by rows by times, and
    those of their weighted sum in the baselines are causes by steps by times.
    """
    loadings = steps.loadings
    earlier = np.cumsum(steps.hazards, axis=1) - steps.hazards
    total = risks.T @ steps.hazards
    before = np.exp(-risks.T @ earlier)
    divisor = np.maximum(total, 1e-100)
    # The share of a step's hazard that becomes probability, as in the incidence of a single row.
    kept = -np.expm1(-divisor) / divisor
    kept_slopes = np.where(total > 1e-6, (1 - kept * total - kept) / divisor, -0.5)
    exposed = before * np.outer(risks[cause], steps.hazards[cause])
    gains = exposed * kept
    through_total = exposed * kept_slopes

    by_predictor = []
    by_baseline = []
    for place, risk in enumerate(risks):
        # A step's hazard changes the incidence that the step adds, and lowers that of every later step.
        direct = through_total + before * kept if place == cause else through_total
        slopes = direct @ (steps.hazards[place, :, None] * loadings) - gains @ (earlier[place, :, None] * loadings)
        by_predictor.append(risk[:, None] * slopes)
        weighted = ((shares * risk) @ gains)[:, None] * loadings
        later = np.cumsum(weighted[::-1], axis=0)[::-1] - weighted
        by_baseline.append(((shares * risk) @ direct)[:, None] * loadings - later)
    return gains @ loadings, np.array(by_predictor), np.array(by_baseline)


def _averaged(
    fits: Sequence[CoxFit], cause: int, profiles: Sequence[Profiles], shares: Array, times: Array, is_area: bool
) -> tuple[Averaged, Array]:
    """One scenario's risks or times lost; and the derivatives of their mean, times by every cause's coefficients."""
    states = [fit.cox_state("hazard") for fit in fits]
    strata = profiles[0].strata
    logs = [rows.predictor - log_scales(state)[strata] for rows, state in zip(profiles, states, strict=True)]
    risks = np.exp(np.minimum(logs, 200))
    predictions = np.zeros((len(shares), len(times)))
    by_predictor = np.zeros((len(fits), *predictions.shape))
    by_slot = [np.zeros((len(state.hazard), len(times))) for state in states]
    for stratum, members in pd.Series(strata).groupby(strata).indices.items():
        steps = _Steps.of(fits, cause, stratum, times, is_area)
        by_step = np.zeros((len(fits), len(steps.loadings) + 1, len(times)))
        for run in progress(row_blocks(len(members), len(steps.loadings), _CELLS), "Averaging risks"):
            rows = members[run]
            predictions[rows], by_predictor[:, rows], by_baseline = _of_rows(steps, cause, risks[:, rows], shares[rows])
            by_step[:, :-1] += by_baseline
        for place, factors in enumerate(by_slot):
            factors[steps.slots[place]] = by_step[place, steps.places[place]]

    influences = np.zeros((fits[0].problem.nobs, len(times)))
    all_slopes = []
    for place, (fit, state) in enumerate(zip(fits, states, strict=True)):
        likelihood = state.likelihood
        centred = profiles[place].exog[:, fit.estimate.active] - likelihood.centres[strata]
        slopes = by_predictor[place].T * shares @ centred - by_slot[place].T @ state.hazard_slopes(likelihood.exog)
        influences += state.score_residuals @ (fit.bread @ slopes.T) + hazard_influences(state, by_slot[place])
        all_slopes.append(slopes)
    return Averaged(predictions, influences), np.hstack(all_slopes)


def _prior_covariance(fit: CoxFit) -> Array:
    """What penalties add to the coefficients' covariance, beyond the rows' influences."""
    sampling = fit.problem.sampling
    active = fit.estimate.active
    # As in a contrast, the errors average over the smoothness that a curve's function may have.
    covariance = error_covariance(fit)[np.ix_(active, active)]
    if sampling.robust:
        return covariance - fit.bread @ sampling.meat(fit.state.score_residuals) @ fit.bread
    return covariance - fit.estimate.frequentist


def _profiles(fit: CoxFit, cohort: Cohort, scenario: object) -> Profiles:
    """The rows under a scenario. Fitted rows keep any strata and offsets that were given as arrays."""
    problem = fit.problem
    arrays = {keyword for keyword, column in problem.call.arguments.items() if column is None}
    strata = offset = None
    if arrays & {"strata", "offset"} and cohort.positions is None:
        raise UndefinedError("The fit took strata or an offset as an array, which data lacks. Fit with a column.")
    if "strata" in arrays:
        strata = pd.Series(problem.strata_levels).to_numpy()[problem.risk.strata[cohort.positions]]
    if "offset" in arrays and problem.rows.offset is not None:
        offset = problem.rows.offset[cohort.positions]
    profiles = profiles_of(fit, cohort.tables[scenario].data, strata, offset)
    check_complete(profiles.predictor, scenario, profiles.labels)
    return profiles


@dataclass(frozen=True)
class _Standardiser:
    """The fits, one for each cause, and the cohort's `profiles` by scenario and then by cause."""

    fits: Sequence[CoxFit]
    cause: int
    cohort: Cohort
    profiles: list[list[Profiles]]

    def checked_times(self, times: Times | None) -> Array:
        strata = np.concatenate([rows[0].strata for rows in self.profiles])
        problem = self.fits[0].problem
        events = np.unique(np.concatenate([fit.baseline.times for fit in self.fits]))
        default = thinned(events[events <= problem.spans[strata, 1].min()])
        checked = np.unique(problem.prediction_times(times, default, strata))
        if not len(checked):
            raise DataError("There is no time to predict at. Give at least one in times=.")
        check_prediction(len(checked) * len(self.profiles), problem.nobs)
        return checked

    def estimates(self, times: Array, is_area: bool) -> tuple[Array, Array]:
        of_scenario = partial(_averaged, self.fits, self.cause, shares=self.cohort.shares, times=times, is_area=is_area)
        parts, slopes = zip(*map(of_scenario, progress(self.profiles, "Scenarios")), strict=True)
        means, covariance = self.cohort.average(parts)
        stacked = np.vstack(slopes)
        if stacked.size:
            covariance += stacked @ block_diag(*map(_prior_covariance, self.fits)) @ stacked.T
        return means, covariance

    def restricted_means(self, time: float) -> AdjustedRisks:
        lost, covariance = self.estimates(self.checked_times(time), is_area=True)
        fit = self.fits[0]
        origin = fit.problem.spans[:, 0].min()
        if time <= origin:
            raise DataError(f"Follow-up begins at {origin:g}. Give a later time.")
        means = time - origin - lost if fit.problem.has_one_cause else lost
        return AdjustedRisks(list(self.cohort.tables), None, means, covariance, fit.df, quantity="estimate")


def adjusted_notes(fit: Fit[Any], cohort: Cohort) -> list[Note]:
    problem = fit.problem
    sampled = "" if cohort.positions is None else ", and the sampling of the covariates"
    text = f"The errors come from influence functions. They allow for the coefficients and the baseline{sampled}."
    notes = [*cohort.notes, Note("adjusted-errors", text)]
    if not problem.has_one_cause and not isinstance(problem.event_code, int):
        text = f"The risk is the cumulative incidence of {cause_title(problem.event_code.label)}."
        notes.append(Note("adjusted-cause", text))
    entries = problem.follow_up.entries
    if np.ptp(entries) > 0:
        text = (
            f"People enter at different times. The risks run from time {entries.min():g}, for the covariates of those "
            "who entered, who may be healthier than the population then."
        )
        if not problem.follow_up.is_declared:
            text += " If people have several rows, give subject= to the fit."
        notes.append(Note("adjusted-late-entry", text, Severity.CAUTION))
    inherited = ("few-clusters", "few-effective-units", "survey-design")
    return notes + [note for note in fit.notes if note.code in inherited or note.severity == Severity.WARNING]


def adjusted_risks(
    fits: Sequence[CoxFit], cause: int, scenarios: Scenarios, times: Times | None, data: Data | None
) -> AdjustedRisks:
    """The adjusted risks of the cause at this place among the fits."""
    fit = fits[cause]
    problem = fit.problem
    if len(fits) == 1 and not (problem.has_one_cause or problem.keeps_competing):
        raise UndefinedError("A cause's risk depends on every cause. Call adjusted(cause=...) on the whole model.")
    if fit.design.random_blocks:
        raise UndefinedError("adjusted does not average over frailties. Fit with cluster= in place of the re term.")
    cohort = Cohort.of(problem, scenarios, data)
    profiles = []
    for scenario in cohort.tables:
        profiles.append([_profiles(cause_fit, cohort, scenario) for cause_fit in fits])
        check_entries(fits, profiles[-1][0])
    standardiser = _Standardiser(fits, cause, cohort, profiles)
    checked = standardiser.checked_times(times)
    risks, covariance = standardiser.estimates(checked, is_area=False)
    return AdjustedRisks(
        list(cohort.tables),
        checked,
        risks,
        covariance,
        fit.df,
        nobs=round(cohort.sampling.row_counts[cohort.positions].sum()) if data is None else len(cohort.shares),
        notes=adjusted_notes(fit, cohort),
        formula=problem.call.formula,
        time_name=problem.call.time_name,
        restricted=standardiser.restricted_means,
    )
