"""The survival of new rows under a Cox-Aalen model."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._limits import INTERVAL_COPIES, check_prediction
from funcsurv._messages import counted, warn
from funcsurv._progress import progress
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import LostEventsWarning, SavingWarning
from funcsurv.models.cox_aalen.cumulative import hazard_errors
from funcsurv.models.cox_aalen.fit import MANY_SINGULAR, AalenFit, Cumulatives
from funcsurv.models.exposure import Exposure
from funcsurv.models.risks import Risks
from funcsurv.numerics.peaks import peaks_at
from funcsurv.results.quantiles import predicted_quantiles
from funcsurv.results.survival import SurvivalPrediction, into_survival

_CELLS = 2**20  # of event times by rows, in one pass
# With fewer rows, or fewer event times for each time wanted, a search for the peaks saves nothing.
_FEWEST_SEARCHED_ROWS = 100
_FEWEST_SEARCHED_STEPS = 8


def _warn_of_lost_events(cumulatives: Cumulatives, times: Array) -> None:
    counts = cumulatives.event_counts * (cumulatives.times <= times.max(initial=-np.inf))
    n_lost = counts[~cumulatives.usable].sum()
    if n_lost > MANY_SINGULAR * counts.sum():
        warn(
            f"Survival is too high: {n_lost:,} of the {counts.sum():,} events up to these times were left out, from "
            f"time {cumulatives.first_singular_time:g}, as those at risk did not span the additive columns. "
            "Merge rare levels, or move terms to the multiplicative part.",
            LostEventsWarning,
        )


def _warn_of_lost_peaks(cumulatives: Cumulatives, additive: Array) -> None:
    """Warn of rows whose hazard may have peaked between the kept times. A baseline alone only rises."""
    if cumulatives.peaks is None or additive.shape[1] == 1:
        return
    is_lost = (cumulatives.peaks.places(additive) < 0) & ~np.isnan(additive).any(axis=1)
    if is_lost.any():
        warn(
            f"Survival may be too high for {counted(int(is_lost.sum()), 'row')}. It is the lowest so far, and this "
            "model was saved with times=, which keeps its dips between those times only for common values of the "
            "additive terms. For exact values, use a copy that was saved without times=.",
            SavingWarning,
        )


@dataclass(frozen=True)
class Profiles:
    """Rows to predict for: their active multiplicative columns, centred, and their additive columns."""

    labels: pd.Index
    centred: Array
    additive: Array

    @classmethod
    def of(cls, fit: AalenFit, newdata: Data | None, at_means: bool = True) -> "Profiles":
        """The profiles of new data. Without data, they are the mean row if `at_means`, or else the fitted rows."""
        design = fit.problem.design
        additive_design = fit.problem.additive_design
        if newdata is not None:
            table = design.layout.table(newdata)
            labels = table.index
            exog = design.replay(table)
            additive = additive_design.replay(table)
        elif at_means:
            mass = fit.problem.sampling.mass
            labels = pd.Index(["mean covariates"])
            exog = mass[None] @ design.matrix / mass.sum()
            additive = mass[None] @ additive_design.matrix / mass.sum()
        else:
            labels = fit.problem.rows.index
            exog = design.matrix
            additive = additive_design.matrix
        return cls(labels, exog[:, fit.estimate.active] - fit.cumulatives.centres, additive)


def _hazards(fit: AalenFit, profiles: Profiles, times: Array, rows: Array | slice = slice(None)) -> Array:
    """The cumulative hazards of some of the profiles, times by rows."""
    cumulatives = fit.cumulatives
    additive = profiles.additive[rows]
    ends = cumulatives.ends(times)
    is_large = len(additive) >= _FEWEST_SEARCHED_ROWS and len(cumulatives.path) >= _FEWEST_SEARCHED_STEPS * len(ends)
    # The running maximum is over every event time, so that it does not depend on the times asked for.
    if is_large and cumulatives.peaks is None:
        hazards = peaks_at(cumulatives.path, additive, ends)
    else:
        hazards = np.empty((len(times), len(additive)))
        for block in progress(row_blocks(len(additive), len(cumulatives.path) + len(ends), _CELLS), "Predicting"):
            hazards[:, block] = cumulatives.running_peaks(additive[block])[ends]
    log_risks = profiles.centred[rows] @ fit.estimate.coef + cumulatives.log_scale
    hazards *= np.exp(np.minimum(log_risks, 700))
    return hazards


def prediction_times(fit: AalenFit, profiles: Profiles, times: Times | None) -> Array:
    checked = fit.problem.prediction_times(times, fit.cumulatives.times)
    _warn_of_lost_events(fit.cumulatives, checked)
    _warn_of_lost_peaks(fit.cumulatives, profiles.additive)
    return checked


def survival(fit: AalenFit, newdata: Data | None, times: Times | None) -> pd.DataFrame:
    profiles = Profiles.of(fit, newdata)
    checked = prediction_times(fit, profiles, times)
    check_prediction(len(checked), len(profiles.labels))
    return into_survival(_hazards(fit, profiles, checked), checked, profiles.labels)


def survival_with_errors(fit: AalenFit, newdata: Data | None, times: Times | None) -> SurvivalPrediction:
    profiles = Profiles.of(fit, newdata)
    checked = prediction_times(fit, profiles, times)
    check_prediction(len(checked), len(profiles.labels), INTERVAL_COPIES)
    hazards = _hazards(fit, profiles, checked)
    relative_risk = np.exp(np.minimum(profiles.centred @ fit.estimate.coef - fit.state.shift, 300))
    se = hazard_errors(fit, fit.cumulatives.ends(checked), profiles.additive, profiles.centred) * relative_risk
    design = fit.problem.design
    if newdata is not None and design.random_blocks:  # a new group's effect is unknown
        loadings = design.groups_in(design.layout.table(newdata)).new_loadings(fit.random_sds)
        se = np.hypot(se, hazards * np.linalg.norm(loadings, axis=1))
    return SurvivalPrediction(checked, profiles.labels, hazards, se, fit.df)


def survival_over(
    fit: AalenFit, newdata: Data | None, times: Times | None, given: Variable | None, subject: Variable | None
) -> pd.DataFrame:
    """Survival from a time that is `given` as survived, or along each `subject`'s path of covariates."""
    profiles = Profiles.of(fit, newdata)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    checked = prediction_times(fit, profiles, times)
    check_prediction(len(checked), len(exposure.labels))
    hazards = exposure.hazards(partial(_hazards, fit, profiles), checked)
    return into_survival(hazards, checked, exposure.labels)


def quantiles(
    fit: AalenFit, newdata: Data | None, q: float, given: Variable | None, subject: Variable | None
) -> pd.Series:
    """When survival has fallen by `q`."""
    profiles = Profiles.of(fit, newdata)
    exposure = Exposure.of(fit.problem, newdata, profiles.labels, given, subject)
    times = fit.problem.prediction_times(None, fit.cumulatives.times)
    _warn_of_lost_events(fit.cumulatives, times)

    def survival_of(at: Array, curves: Array) -> Array:
        rows, taken = exposure.take(curves)
        return np.exp(-taken.hazards(lambda ends, places: _hazards(fit, profiles, ends, rows[places]), at))

    return predicted_quantiles(survival_of, times, exposure.labels, q)


def risks(fit: AalenFit, newdata: Data | None) -> Risks:
    """Gives the risks of new data, or else of the fitted rows."""
    profiles = Profiles.of(fit, newdata, at_means=False)

    def risks_at(times: Array, given: float) -> Array:
        check_prediction(len(times), len(profiles.labels))
        hazards = _hazards(fit, profiles, np.append(given, prediction_times(fit, profiles, times)))
        return -np.expm1(hazards[0] - hazards[1:])

    return risks_at
