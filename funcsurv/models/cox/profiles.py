"""The rows that a Cox model predicts for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.design.frame import codes_among
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.linear import fitted_predictor, new_rows
from funcsurv.numerics.groups import Groups


@dataclass(frozen=True)
class Profiles:
    labels: pd.Index
    exog: Array
    predictor: Array
    strata: Array
    groups: Groups | None = None

    def take(self, rows: Array) -> "Profiles":
        groups = None if self.groups is None else self.groups.take(rows)
        return Profiles(self.labels[rows], self.exog[rows], self.predictor[rows], self.strata[rows], groups)


def mean_predictor(fit: CoxFit) -> float:
    return float(np.average(fitted_predictor(fit) - fit.group_offset(), weights=fit.problem.sampling.mass))


def profiles_of(fit: CoxFit, newdata: Any, strata: Any, offset: Any) -> Profiles:
    """Without data, the mean row in each stratum."""
    problem = fit.problem
    levels = problem.strata_levels or ["mean covariates"]
    if newdata is None:
        refuse_without_newdata(strata=strata, offset=offset)
        mass, count = problem.sampling.mass, len(levels)
        exog = np.tile(mass @ fit.design.matrix / mass.sum(), (count, 1))
        return Profiles(
            pd.Index(levels, tupleize_cols=False), exog, np.full(count, mean_predictor(fit)), np.arange(count)
        )
    table, exog, predictor = new_rows(fit, newdata, offset)
    values = problem.call.new_argument("strata", strata, table)
    codes = np.zeros(len(table), dtype=int) if values is None else codes_among(levels, values, "strata")
    groups = None if fit.groups is None else fit.design.groups_in(table)
    return Profiles(table.index, exog, np.where(codes < 0, np.nan, predictor), np.maximum(codes, 0), groups)


def times_for(fit: CoxFit, rows: Profiles, times: Any) -> Array:
    checked = fit.problem.prediction_times(times, fit.baseline.times, rows.strata[~np.isnan(rows.predictor)])
    check_prediction(len(checked), len(rows.labels))
    return checked


def scored_profiles(fit: CoxFit, newdata: Any) -> Profiles:
    """Of new data, or without any of the fitted rows."""
    if newdata is not None:
        if unnamed := [key for key in ("strata", "offset") if fit.problem.call.arguments.get(key, "") is None]:
            raise UndefinedError(
                f"The fit took {unnamed[0]} as an array, so new data lack it. Name a column in the fit."
            )
        return profiles_of(fit, newdata, None, None)
    predictor, groups = fitted_predictor(fit), None if fit.groups is None else fit.design.all_groups
    return Profiles(predictor.index, fit.design.matrix, predictor.to_numpy(), fit.problem.risk.strata, groups)


def risks_of(fit: CoxFit, rows: Profiles, times: Array) -> Array:
    """One less the exponential of minus the cumulative hazard, times by rows."""
    return -np.expm1(-fit.baseline.cumulative(rows.predictor, rows.strata, times_for(fit, rows, times)))
