"""The baseline hazard of a fitted Cox model, and the survival of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles, mean_predictor, profiles_of, times_for
from funcsurv.results.survival import SurvivalPrediction


def baseline_frame(fit: CoxFit, centered: bool) -> pd.DataFrame:
    hazard, cumulative = fit.baseline.at(mean_predictor(fit) if centered else 0.0)
    if not centered and not (np.isfinite(cumulative).all() and hazard.all()):
        raise UndefinedError(
            "Zero lies so far from the covariates that the hazard there is beyond floating point. "
            "Use centered=True, or predict_survival."
        )
    frame = pd.DataFrame({"hazard": hazard, "cumhazard": cumulative}, pd.Index(fit.baseline.times, name="time"))
    if (levels := fit.problem.strata_levels) is not None:
        frame["stratum"] = pd.Series(levels).to_numpy()[fit.baseline.strata]
    return frame


def survival(fit: CoxFit, newdata: Any, times: Any, strata: Any, offset: Any) -> pd.DataFrame:
    rows = profiles_of(fit, newdata, strata, offset)
    times = times_for(fit, rows, times)
    hazards = fit.baseline.cumulative(rows.predictor, rows.strata, times)
    return pd.DataFrame(np.exp(-hazards), pd.Index(times, name="time"), rows.labels)


def _with_errors(fit: CoxFit, rows: Profiles, times: Array, shown: Array | float = 1.0) -> SurvivalPrediction:
    errors = hazard_errors(fit, rows.exog[:, fit.estimate.active], rows.predictor, rows.strata, times, rows.groups)
    hazards = fit.baseline.cumulative(rows.predictor, rows.strata, times)
    return SurvivalPrediction(times, rows.labels, hazards * shown, errors, fit.df)


def survival_with_errors(fit: CoxFit, newdata: Any, times: Any, strata: Any, offset: Any) -> SurvivalPrediction:
    rows = profiles_of(fit, newdata, strata, offset)
    return _with_errors(fit, rows, times_for(fit, rows, times))


def survival_to_plot(fit: CoxFit, newdata: Any, strata: Any, offset: Any) -> SurvivalPrediction:
    """Each curve is drawn over its own stratum's follow-up."""
    rows = profiles_of(fit, newdata, strata, offset)
    first, last = fit.problem.spans[rows.strata].T
    times = np.unique(np.concatenate([fit.problem.plotting_times(), first, last]))
    check_prediction(len(times), len(rows.labels))
    return _with_errors(fit, rows, times, np.where((times[:, None] >= first) & (times[:, None] <= last), 1, np.nan))
