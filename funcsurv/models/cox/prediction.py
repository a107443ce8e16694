"""The baseline hazard of a fitted Cox model, and the survival of new rows."""

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.hazard_sums import exposure_errors
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import (
    Profiles,
    check_entries,
    mean_predictor,
    profiles_of,
    scored_profiles,
    times_for,
)
from funcsurv.models.exposure import Exposure, intervals_in
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import SurvivalPrediction, thinned


def baseline_frame(fit: CoxFit, centered: bool) -> pd.DataFrame:
    hazard, cumulative = fit.baseline.at(mean_predictor(fit) if centered else 0.0)
    is_representable = np.isfinite(cumulative).all() and hazard[fit.baseline.shares > 0].all()
    if not centered and not is_representable:
        raise UndefinedError(
            "Zero lies so far from the covariates that the hazard there is beyond floating point. "
            "Use centered=True, or predict_survival."
        )
    frame = pd.DataFrame({"hazard": hazard, "cumhazard": cumulative}, pd.Index(fit.baseline.times, name="time"))
    levels = fit.problem.strata_levels
    if levels is not None:
        frame["stratum"] = pd.Series(levels).to_numpy()[fit.baseline.strata]
    return frame


def survival(
    fit: CoxFit, newdata: Data | None, times: Times | None, strata: Variable | None, offset: Variable | None
) -> pd.DataFrame:
    profiles = profiles_of(fit, newdata, strata, offset)
    checked = times_for(fit, profiles, times)
    check_entries([fit], profiles)
    hazards = fit.baseline.cumulative(profiles.predictor, profiles.strata, checked)
    return pd.DataFrame(np.exp(-hazards), pd.Index(checked, name="time"), profiles.labels)


def _hazards_and_errors(fit: CoxFit, profiles: Profiles, times: Array) -> tuple[Array, Array]:
    exog = profiles.exog[:, fit.estimate.active]
    errors = hazard_errors(fit, exog, profiles.predictor, profiles.strata, times, profiles.groups)
    hazards = fit.baseline.cumulative(profiles.predictor, profiles.strata, times)
    return hazards, errors


def survival_with_errors(
    fit: CoxFit, newdata: Data | None, times: Times | None, strata: Variable | None, offset: Variable | None
) -> SurvivalPrediction:
    profiles = profiles_of(fit, newdata, strata, offset)
    checked = times_for(fit, profiles, times)
    check_entries([fit], profiles)
    hazards, errors = _hazards_and_errors(fit, profiles, checked)
    return SurvivalPrediction(checked, profiles.labels, hazards, errors, fit.df)


def survival_to_plot(
    fit: CoxFit, newdata: Data | None, strata: Variable | None, offset: Variable | None
) -> SurvivalPrediction:
    """Survival at the times worth drawing. Each curve is NaN outside its own stratum's follow-up."""
    profiles = profiles_of(fit, newdata, strata, offset)
    first, last = fit.problem.spans[profiles.strata].T
    times = np.unique(np.concatenate([fit.problem.plotting_times(), first, last]))
    check_prediction(len(times), len(profiles.labels))
    hazards, errors = _hazards_and_errors(fit, profiles, times)
    is_followed = (times[:, None] >= first) & (times[:, None] <= last)
    return SurvivalPrediction(times, profiles.labels, np.where(is_followed, hazards, np.nan), errors, fit.df)


def _accrued_hazards(fit: CoxFit, profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    def cumulative(at: Array, rows: Array) -> Array:
        return fit.baseline.cumulative(profiles.predictor[rows], profiles.strata[rows], at)

    return exposure.hazards(cumulative, times)


def survival_over(
    fit: CoxFit,
    newdata: Data | None,
    times: Times | None,
    *,
    with_errors: bool,
    given: Variable | None,
    subject: Variable | None,
    strata: Variable | None,
    offset: Variable | None,
) -> SurvivalPrediction:
    """Survival from a time that is `given` as survived, or along each `subject`'s path of covariates."""
    profiles = profiles_of(fit, newdata, strata, offset)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    checked = times_for(fit, profiles, times)
    check_entries([fit], profiles, exposure.after)
    if with_errors and times is None:
        checked = thinned(checked)
    hazards = _accrued_hazards(fit, profiles, exposure, checked)
    if with_errors:
        errors = np.where(np.isfinite(hazards), exposure_errors(fit, profiles, exposure, checked), np.nan)
    else:
        errors = np.full(hazards.shape, np.nan)
    return SurvivalPrediction(checked, exposure.labels, hazards, errors, fit.df)


def _warn_past_follow_up(fit: CoxFit, profiles: Profiles, stop: Array) -> None:
    """Warn of the row that runs furthest past the follow-up of its stratum, if any does."""
    excess = stop - reach(fit.problem.spans[profiles.strata, 1])
    excess[np.isnan(profiles.predictor)] = 0
    if (excess > 0).any():
        row = [excess.argmax()]
        fit.problem.prediction_times(stop[row], stop[row], profiles.strata[row])


def expected_events(
    fit: CoxFit,
    newdata: Data | None,
    *,
    with_errors: bool,
    strata: Variable | None = None,
    offset: Variable | None = None,
) -> pd.DataFrame:
    """Each row's cumulative hazard over its own follow-up."""
    if newdata is None:
        refuse_without_newdata(strata=strata, offset=offset)
        profiles = scored_profiles(fit, None)
        outcome = fit.problem.outcome
        stop = outcome.stop
        start = np.full(len(stop), -np.inf) if outcome.start is None else outcome.start
    else:
        profiles = profiles_of(fit, newdata, strata, offset)
        start, stop = intervals_in(fit.problem, fit.design.layout.table(newdata), False)
        _warn_past_follow_up(fit, profiles, stop)
    # Each row is a curve that stays level after its stop, so all can be read at the latest stop.
    exposure = Exposure(profiles.labels, np.arange(len(stop)), start, stop, is_carried=True)
    end = np.full(1, stop.max(initial=0))
    if newdata is None:
        expected = fit.cox_state("hazard").expected
    else:
        expected = _accrued_hazards(fit, profiles, exposure, end)[0]
    table = pd.DataFrame({"expected": expected}, profiles.labels)
    if with_errors:
        table["se"] = np.where(np.isfinite(expected), exposure_errors(fit, profiles, exposure, end)[0], np.nan)
    return table
