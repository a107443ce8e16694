"""The baseline hazard of a fitted Cox model, and the survival of new rows."""

import numpy as np
import pandas as pd

from funcsurv._limits import COX_INTERVAL_COPIES, INTERVAL_COPIES, check_plot, check_prediction
from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models import linear
from funcsurv.models.cox.accrual import accrued_hazards, cumulative_hazards, hazards_since, predictors_at_time
from funcsurv.models.cox.course import checked_time
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import (
    Profiles,
    changing_rows,
    check_entries,
    fitted_profiles,
    mean_predictor,
    profiles_of,
    times_for,
)
from funcsurv.models.cox.stretch_errors import exposure_errors
from funcsurv.models.exposure import Exposure, intervals_in
from funcsurv.numerics.risksets import reach, sums_within
from funcsurv.results.quantiles import predicted_quantiles
from funcsurv.results.survival import SurvivalPrediction, into_survival, thinned


def predict(fit: CoxFit, newdata: Data | None, kind: str, offset: Variable | None, at: float | None) -> pd.Series:
    """The linear predictor or the relative risk; if it changes over follow-up, at the time `at`."""
    if not fit.design.varies_in_time:
        return linear.predict(fit, newdata, kind, offset)
    check_choice("kind", kind, ("linear", "risk"))
    time = checked_time(fit.problem, at)
    profiles = changing_rows(fit, newdata, offset)
    predictor = predictors_at_time(profiles, time)
    return pd.Series(predictor if kind == "linear" else np.exp(predictor), profiles.labels, name=kind)


def _baseline_at_means(fit: CoxFit) -> tuple[Array, Array]:
    """Each slot's jump and cumulative hazard, for the mean row."""
    baseline = fit.baseline
    if not fit.design.varies_in_time:
        return baseline.at(mean_predictor(fit))
    is_exposed = np.ones((len(baseline.times), 1), dtype=bool)
    predictors = profiles_of(fit, None, None, None).predictors_at(np.array([0]), np.arange(len(is_exposed)), is_exposed)
    hazard = baseline.shares * np.exp(predictors[:, 0] + baseline.log_totals[baseline.strata])
    return hazard, sums_within(hazard, baseline.strata)[:-1]


def baseline_frame(fit: CoxFit, centered: bool) -> pd.DataFrame:
    hazard, cumulative = _baseline_at_means(fit) if centered else fit.baseline.at(0.0)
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
    check_prediction(len(checked), len(profiles.labels))
    check_entries([fit], profiles)
    hazards = cumulative_hazards(fit.baseline, profiles, checked)
    return into_survival(hazards, checked, profiles.labels)


def risks_of(fit: CoxFit, profiles: Profiles, times: Array, given: float) -> Array:
    """The risks ``1 - exp(-cumulative hazard)`` since the time `given`, times by rows."""
    checked = times_for(fit, profiles, times)
    check_prediction(len(checked), len(profiles.labels))
    return -np.expm1(-hazards_since(fit.baseline, profiles, checked, given))


def _hazards_and_errors(fit: CoxFit, profiles: Profiles, times: Array) -> tuple[Array, Array]:
    if profiles.course is not None:
        hazards = cumulative_hazards(fit.baseline, profiles, times)
        errors = exposure_errors(fit, profiles, Exposure.since(profiles.labels, -np.inf), times)
        return hazards, np.where(np.isfinite(hazards), errors, np.nan)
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
    if times is None and profiles.course is not None:
        checked = thinned(checked)
    copies = COX_INTERVAL_COPIES if profiles.course is None else INTERVAL_COPIES
    check_prediction(len(checked), len(profiles.labels), copies)
    hazards, errors = _hazards_and_errors(fit, profiles, checked)
    return SurvivalPrediction(checked, profiles.labels, hazards, errors, fit.df)


def survival_to_plot(
    fit: CoxFit, newdata: Data | None, strata: Variable | None, offset: Variable | None
) -> SurvivalPrediction:
    """Survival at the times worth drawing. Each curve is NaN outside its own stratum's follow-up."""
    profiles = profiles_of(fit, newdata, strata, offset)
    first, last = fit.problem.spans[profiles.strata].T
    drawn = fit.problem.plotting_times()
    if profiles.course is not None:
        drawn = thinned(drawn)
    times = np.unique(np.concatenate([drawn, first, last]))
    check_plot(len(times), len(profiles.labels))
    hazards, errors = _hazards_and_errors(fit, profiles, times)
    is_followed = (times[:, None] >= first) & (times[:, None] <= last)
    return SurvivalPrediction(times, profiles.labels, np.where(is_followed, hazards, np.nan), errors, fit.df)


def survival_over(
    fit: CoxFit,
    newdata: Data | None,
    times: Times | None,
    *,
    given: Variable | None,
    subject: Variable | None,
    strata: Variable | None,
    offset: Variable | None,
) -> pd.DataFrame:
    """Survival from a time that is `given` as survived, or along each `subject`'s path of covariates."""
    profiles = profiles_of(fit, newdata, strata, offset)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    checked = times_for(fit, profiles, times)
    check_prediction(len(checked), len(exposure.labels))
    check_entries([fit], profiles, exposure.after)
    return into_survival(accrued_hazards(fit.baseline, profiles, exposure, checked), checked, exposure.labels)


def survival_over_with_errors(
    fit: CoxFit,
    newdata: Data | None,
    times: Times | None,
    *,
    given: Variable | None,
    subject: Variable | None,
    strata: Variable | None,
    offset: Variable | None,
) -> SurvivalPrediction:
    """The answer of `survival_over` with its errors, by default at fewer times."""
    profiles = profiles_of(fit, newdata, strata, offset)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    checked = times_for(fit, profiles, times)
    check_entries([fit], profiles, exposure.after)
    if times is None:
        checked = thinned(checked)
    check_prediction(len(checked), len(exposure.labels), INTERVAL_COPIES)
    hazards = accrued_hazards(fit.baseline, profiles, exposure, checked)
    errors = np.where(np.isfinite(hazards), exposure_errors(fit, profiles, exposure, checked), np.nan)
    return SurvivalPrediction(checked, exposure.labels, hazards, errors, fit.df)


def quantiles(
    fit: CoxFit,
    newdata: Data | None,
    q: float,
    *,
    given: Variable | None = None,
    subject: Variable | None = None,
    strata: Variable | None = None,
    offset: Variable | None = None,
    times: Array | None = None,
) -> pd.Series:
    """When survival has fallen by `q`, among the event times or some of them, which are the increasing `times`."""
    profiles = profiles_of(fit, newdata, strata, offset)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    checked = fit.problem.prediction_times(times, fit.baseline.times, profiles.strata[~np.isnan(profiles.predictor)])
    check_entries([fit], profiles, exposure.after)

    def survival_of(at: Array, curves: Array) -> Array:
        rows, taken = exposure.take(curves)
        return np.exp(-accrued_hazards(fit.baseline, profiles.take(rows), taken, at))

    return predicted_quantiles(survival_of, checked, exposure.labels, q)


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
        profiles = fitted_profiles(fit)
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
        expected = accrued_hazards(fit.baseline, profiles, exposure, end)[0]
    table = pd.DataFrame({"expected": expected}, profiles.labels)
    if with_errors:
        table["se"] = np.where(np.isfinite(expected), exposure_errors(fit, profiles, exposure, end)[0], np.nan)
    return table
