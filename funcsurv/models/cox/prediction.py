"""The baseline hazard of a fitted Cox model, and the survival of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.hazard_sums import exposure_errors
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles, mean_predictor, profiles_of, scored_profiles, times_for
from funcsurv.models.exposure import Exposure, intervals_in
from funcsurv.results.survival import SurvivalPrediction, thinned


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


def _accrued(fit: CoxFit, rows: Profiles, exposure: Exposure, times: Array) -> Array:
    return exposure.hazards(lambda at, own: fit.baseline.cumulative(rows.predictor[own], rows.strata[own], at), times)


def survival_over(fit: CoxFit, newdata: Any, times: Any, errors: bool, **arguments: Any) -> SurvivalPrediction:
    """With ``given`` or ``subject``."""
    rows = profiles_of(fit, newdata, arguments["strata"], arguments["offset"])
    exposure = Exposure.of(fit.problem, newdata, rows.labels, arguments["given"], arguments["subject"])
    checked = times_for(fit, rows, times)
    times = thinned(checked) if errors and times is None else checked
    hazards = _accrued(fit, rows, exposure, times)
    se = 0 * hazards + (exposure_errors(fit, rows, exposure, times) if errors else np.nan)
    return SurvivalPrediction(times, exposure.labels, hazards, se, fit.df)


def expected_events(fit: CoxFit, newdata: Any, errors: bool, strata: Any = None, offset: Any = None) -> pd.DataFrame:
    if newdata is None:
        refuse_without_newdata(strata=strata, offset=offset)
        rows, own = scored_profiles(fit, None), fit.problem.outcome
        start, stop = np.full(len(own.stop), -np.inf) if own.start is None else own.start, own.stop
    else:
        rows = profiles_of(fit, newdata, strata, offset)
        start, stop = intervals_in(fit.problem, fit.design.layout.table(newdata), False)
    # Each row is a curve of its own, that is read at its own end.
    exposure, end = (
        Exposure(rows.labels, np.arange(len(stop)), start, stop, is_carried=True),
        np.full(1, stop.max(initial=0)),
    )
    values = fit.cox_state("hazard").expected if newdata is None else _accrued(fit, rows, exposure, end)[0]
    table = pd.DataFrame({"expected": values}, rows.labels)
    return table.assign(se=0 * values + exposure_errors(fit, rows, exposure, end)[0]) if errors else table
