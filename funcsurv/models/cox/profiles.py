"""The rows that a Cox model predicts for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.design.arguments import codes_among
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.late_entry import is_late, warn_of_late_strata
from funcsurv.models.linear import fitted_predictor, new_rows
from funcsurv.numerics.groups import Groups


@dataclass(frozen=True)
class Profiles:
    """Rows to predict for: their columns, linear predictors, codes of strata and any frailty groups.

    The predictor is NaN for a row that lacks a value.
    """

    labels: pd.Index
    exog: Array
    predictor: Array
    strata: Array
    groups: Groups | None = None

    def take(self, rows: Array) -> "Profiles":
        groups = None if self.groups is None else self.groups.take(rows)
        return Profiles(self.labels[rows], self.exog[rows], self.predictor[rows], self.strata[rows], groups)


def mean_predictor(fit: CoxFit) -> float:
    """The weighted mean of the fitted rows' linear predictors, without their frailties."""
    return float(np.average(fitted_predictor(fit) - fit.group_offset(), weights=fit.problem.sampling.mass))


def profiles_of(fit: CoxFit, newdata: Data | None, strata: Variable | None, offset: Variable | None) -> Profiles:
    """The profiles of new data. Without data, they are the mean row in each stratum."""
    problem = fit.problem
    levels = problem.strata_levels or ["mean covariates"]
    if newdata is None:
        refuse_without_newdata(strata=strata, offset=offset)
        mass = problem.sampling.mass
        count = len(levels)
        exog = np.tile(mass @ fit.design.matrix / mass.sum(), (count, 1))
        labels = pd.Index(levels, tupleize_cols=False)
        return Profiles(labels, exog, np.full(count, mean_predictor(fit)), np.arange(count))
    table, exog, predictor = new_rows(fit, newdata, offset)
    values = problem.call.new_argument("strata", strata, table)
    codes = np.zeros(len(table), dtype=int) if values is None else codes_among(levels, values, "strata")
    groups = None if fit.groups is None else fit.design.groups_in(table)
    # A missing stratum has a negative code.
    return Profiles(table.index, exog, np.where(codes < 0, np.nan, predictor), np.maximum(codes, 0), groups)


def times_for(fit: CoxFit, profiles: Profiles, times: Times | None) -> Array:
    """The times to predict at, by default the event times, checked against the follow-up of the profiles' strata."""
    strata = profiles.strata[~np.isnan(profiles.predictor)]
    checked = fit.problem.prediction_times(times, fit.baseline.times, strata)
    check_prediction(len(checked), len(profiles.labels))
    return checked


def check_entries(fits: Sequence[CoxFit], profiles: Profiles, since: Array | float = -np.inf) -> None:
    """Warn if a profile is predicted from before the late entry of its stratum. There is a fit for each cause."""
    kept = [fit.baseline.kept for fit in fits if fit.baseline.kept is not None]
    if kept:
        late = np.logical_or.reduce([kept_times.late for kept_times in kept])
    else:
        late = is_late(fits[0].problem.spans[:, 0], np.concatenate([fit.baseline.times for fit in fits]))
    since = np.where(np.isnan(profiles.predictor), np.inf, since)
    warn_of_late_strata(fits[0].problem, late, profiles.strata, since)


def scored_profiles(fit: CoxFit, newdata: Data | None) -> Profiles:
    """The profiles of new data to be scored. Without data, they are the fitted rows."""
    if newdata is None:
        predictor = fitted_predictor(fit)
        groups = None if fit.groups is None else fit.design.all_groups
        return Profiles(predictor.index, fit.design.matrix, predictor.to_numpy(), fit.problem.risk.strata, groups)
    columns_named = fit.problem.call.arguments
    for argument in ("strata", "offset"):
        if argument in columns_named and columns_named[argument] is None:
            raise UndefinedError(f"The fit took {argument} as an array, so new data lack it. Name a column in the fit.")
    return profiles_of(fit, newdata, None, None)


def risks_of(fit: CoxFit, profiles: Profiles, times: Array, given: float) -> Array:
    """The risks ``1 - exp(-cumulative hazard)`` since the time `given`, times by rows."""
    checked = times_for(fit, profiles, times)
    hazards = fit.baseline.cumulative(profiles.predictor, profiles.strata, np.append(given, checked))
    return -np.expm1(hazards[0] - hazards[1:])
