"""The survival of new rows under a Cox-Aalen model."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvWarning
from funcsurv.models.cox_aalen.cumulative import hazard_errors
from funcsurv.models.cox_aalen.fit import MANY_SINGULAR, AalenFit, Cumulatives
from funcsurv.results.survival import SurvivalPrediction


def _warn_of_lost_events(own: Cumulatives, times: Array) -> None:
    counts = own.event_counts * (own.times <= times.max(initial=-np.inf))
    if (lost := counts[~own.usable].sum()) > MANY_SINGULAR * counts.sum():
        warn(
            f"Survival is too high: {lost:,} of the {counts.sum():,} events up to these times were left out, from "
            f"time {own.times[~own.usable][0]:g}, as those at risk did not span the additive columns. "
            "Merge rare levels, or move terms to the multiplicative part.",
            FuncsurvWarning,
        )


def survival(fit: AalenFit, newdata: Any, times: Any, errors: bool) -> SurvivalPrediction:
    problem, own = fit.problem, fit.cumulatives
    times, designs = problem.prediction_times(times, own.times), (problem.design, problem.additive_design)
    _warn_of_lost_events(own, times)
    if newdata is None:
        rows, mass = pd.Index(["mean covariates"]), problem.sampling.mass
        exog, additive = (mass[None] @ design.matrix / mass.sum() for design in designs)
    else:
        table = problem.design.layout.table(newdata)
        rows, (exog, additive) = table.index, (design.replay(table) for design in designs)
    check_prediction(len(times), len(rows))
    centred, ends = exog[:, fit.estimate.active] - own.centres, own.ends(times)
    # The running maximum is over every event time, so that it does not depend on the times asked for.
    step, hazards = max(2**22 // len(own.path), 1), np.empty((len(times), len(rows)))
    for start in range(0, len(rows), step):
        hazards[:, start : start + step] = np.maximum.accumulate(own.path @ additive[start : start + step].T)[ends]
    predictor, se = centred @ fit.estimate.coef, np.full(hazards.shape, np.nan)
    if errors:
        se = hazard_errors(fit, ends, additive, centred) * np.exp(np.minimum(predictor - fit.state.shift, 300))
    hazards *= np.exp(np.minimum(predictor + own.log_scale, 700))
    if errors and newdata is not None and problem.design.random_blocks:
        se = np.hypot(
            se, hazards * np.linalg.norm(problem.design.groups_in(table).new_loadings(fit.random_sds), axis=1)
        )
    return SurvivalPrediction(times, rows, hazards, se, fit.df)
