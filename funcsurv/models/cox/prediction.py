"""The baseline hazard of a fitted Cox model, and the survival of new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.formula.frame import codes_among
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.linear import fitted_predictor, new_rows
from funcsurv.numerics.groups import Groups
from funcsurv.results.survival import SurvivalPrediction


@dataclass(frozen=True)
class _Profiles:
    labels: pd.Index
    exog: Array
    predictor: Array
    strata: Array
    groups: Groups | None = None


def _mean_predictor(fit: CoxFit) -> float:
    return float(np.average(fitted_predictor(fit) - fit.group_offset(), weights=fit.problem.sampling.mass))


def _profiles(fit: CoxFit, newdata: Any, strata: Any, offset: Any) -> _Profiles:
    """Without data, the mean row in each stratum."""
    problem = fit.problem
    levels = problem.strata_levels or ["mean covariates"]
    if newdata is None:
        refuse_without_newdata(strata=strata, offset=offset)
        mass, count = problem.sampling.mass, len(levels)
        exog = np.tile(mass @ fit.design.matrix / mass.sum(), (count, 1))
        return _Profiles(
            pd.Index(levels, tupleize_cols=False), exog, np.full(count, _mean_predictor(fit)), np.arange(count)
        )
    table, exog, predictor = new_rows(fit, newdata, offset)
    values = problem.call.new_argument("strata", strata, table)
    codes = np.zeros(len(table), dtype=int) if values is None else codes_among(levels, values, "strata")
    groups = None if fit.groups is None else fit.design.groups_in(table)
    return _Profiles(table.index, exog, np.where(codes < 0, np.nan, predictor), np.maximum(codes, 0), groups)


def baseline_frame(fit: CoxFit, centered: bool) -> pd.DataFrame:
    hazard, cumulative = fit.baseline.at(_mean_predictor(fit) if centered else 0.0)
    if not centered and not (np.isfinite(cumulative).all() and hazard.all()):
        raise UndefinedError(
            "Zero lies so far from the covariates that the hazard there is beyond floating point. "
            "Use centered=True, or predict_survival."
        )
    frame = pd.DataFrame({"hazard": hazard, "cumhazard": cumulative}, pd.Index(fit.baseline.times, name="time"))
    if (levels := fit.problem.strata_levels) is not None:
        frame["stratum"] = pd.Series(levels).to_numpy()[fit.baseline.strata]
    return frame


def _times(fit: CoxFit, rows: _Profiles, times: Any) -> Array:
    checked = fit.problem.prediction_times(times, fit.baseline.times, rows.strata[~np.isnan(rows.predictor)])
    check_prediction(len(checked), len(rows.labels))
    return checked


def survival(fit: CoxFit, newdata: Any, times: Any, strata: Any, offset: Any) -> pd.DataFrame:
    rows = _profiles(fit, newdata, strata, offset)
    times = _times(fit, rows, times)
    hazards = fit.baseline.cumulative(rows.predictor, rows.strata, times)
    return pd.DataFrame(np.exp(-hazards), pd.Index(times, name="time"), rows.labels)


def _with_errors(fit: CoxFit, rows: _Profiles, times: Array, shown: Array | float = 1.0) -> SurvivalPrediction:
    errors = hazard_errors(fit, rows.exog[:, fit.estimate.active], rows.predictor, rows.strata, times, rows.groups)
    hazards = fit.baseline.cumulative(rows.predictor, rows.strata, times)
    return SurvivalPrediction(times, rows.labels, hazards * shown, errors, fit.df)


def survival_with_errors(fit: CoxFit, newdata: Any, times: Any, strata: Any, offset: Any) -> SurvivalPrediction:
    rows = _profiles(fit, newdata, strata, offset)
    return _with_errors(fit, rows, _times(fit, rows, times))


def survival_to_plot(fit: CoxFit, newdata: Any, strata: Any, offset: Any) -> SurvivalPrediction:
    """Each curve is drawn over its own stratum's follow-up."""
    rows = _profiles(fit, newdata, strata, offset)
    first, last = fit.problem.spans[rows.strata].T
    times = np.unique(np.concatenate([fit.problem.plotting_times(), first, last]))
    check_prediction(len(times), len(rows.labels))
    return _with_errors(fit, rows, times, np.where((times[:, None] >= first) & (times[:, None] <= last), 1, np.nan))
