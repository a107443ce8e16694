"""The survival of new rows under a Cox-Aalen model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.exceptions import LostEventsWarning
from funcsurv.models.cox_aalen.cumulative import hazard_errors
from funcsurv.models.cox_aalen.fit import MANY_SINGULAR, AalenFit, Cumulatives
from funcsurv.models.exposure import Exposure
from funcsurv.results.survival import SurvivalPrediction


def _warn_of_lost_events(own: Cumulatives, times: Array) -> None:
    counts = own.event_counts * (own.times <= times.max(initial=-np.inf))
    if (lost := counts[~own.usable].sum()) > MANY_SINGULAR * counts.sum():
        warn(
            f"Survival is too high: {lost:,} of the {counts.sum():,} events up to these times were left out, from "
            f"time {own.times[~own.usable][0]:g}, as those at risk did not span the additive columns. "
            "Merge rare levels, or move terms to the multiplicative part.",
            LostEventsWarning,
        )


@dataclass(frozen=True)
class _Rows:
    labels: pd.Index
    centred: Array
    additive: Array

    @classmethod
    def of(cls, fit: AalenFit, newdata: Any, at_means: bool = True) -> "_Rows":
        """Without data, the mean row or the fitted ones."""
        problem = fit.problem
        designs = problem.design, problem.additive_design
        if newdata is not None:
            table = problem.design.layout.table(newdata)
            labels, (exog, additive) = table.index, (design.replay(table) for design in designs)
        elif at_means:
            labels, mass = pd.Index(["mean covariates"]), problem.sampling.mass
            exog, additive = (mass[None] @ design.matrix / mass.sum() for design in designs)
        else:
            labels, (exog, additive) = problem.rows.index, (design.matrix for design in designs)
        return cls(labels, exog[:, fit.estimate.active] - fit.cumulatives.centres, additive)


def _hazards(fit: AalenFit, rows: _Rows, times: Array, chosen: Any = slice(None)) -> Array:
    own, additive = fit.cumulatives, rows.additive[chosen]
    # The running maximum is over every event time, so that it does not depend on the times asked for.
    step, hazards, ends = max(2**22 // len(own.path), 1), np.empty((len(times), len(additive))), own.ends(times)
    for start in range(0, len(additive), step):
        hazards[:, start : start + step] = np.maximum.accumulate(own.path @ additive[start : start + step].T)[ends]
    return hazards * np.exp(np.minimum(rows.centred[chosen] @ fit.estimate.coef + own.log_scale, 700))


def _times(fit: AalenFit, rows: _Rows, times: Any) -> Array:
    times = fit.problem.prediction_times(times, fit.cumulatives.times)
    _warn_of_lost_events(fit.cumulatives, times)
    check_prediction(len(times), len(rows.labels))
    return times


def survival(fit: AalenFit, newdata: Any, times: Any, errors: bool) -> SurvivalPrediction:
    rows, design = _Rows.of(fit, newdata), fit.problem.design
    hazards = _hazards(fit, rows, times := _times(fit, rows, times))
    se = np.full(hazards.shape, np.nan)
    if errors:
        factors = np.exp(np.minimum(rows.centred @ fit.estimate.coef - fit.state.shift, 300))
        se = hazard_errors(fit, fit.cumulatives.ends(times), rows.additive, rows.centred) * factors
    if errors and newdata is not None and design.random_blocks:
        loadings = design.groups_in(design.layout.table(newdata)).new_loadings(fit.random_sds)
        se = np.hypot(se, hazards * np.linalg.norm(loadings, axis=1))
    return SurvivalPrediction(times, rows.labels, hazards, se, fit.df)


def survival_over(fit: AalenFit, newdata: Any, times: Any, given: Any, subject: Any) -> pd.DataFrame:
    rows = _Rows.of(fit, newdata)
    exposure, times = Exposure.of(fit.problem, newdata, rows.labels, given, subject), _times(fit, rows, times)
    hazards = exposure.hazards(partial(_hazards, fit, rows), times)
    return pd.DataFrame(np.exp(-hazards), pd.Index(times, name="time"), exposure.labels)


def risks(fit: AalenFit, newdata: Any) -> Callable[[Array], Array]:
    rows = _Rows.of(fit, newdata, at_means=False)
    return lambda times: -np.expm1(-_hazards(fit, rows, _times(fit, rows, times)))
