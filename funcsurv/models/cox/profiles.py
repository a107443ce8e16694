"""The rows that a Cox model predicts for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_prediction
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.formula.frame import codes_among, read_argument
from funcsurv.formula.table import Table
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.linear import fitted_predictor, new_rows
from funcsurv.numerics.groups import Groups
from funcsurv.results.survival import checked_times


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


def given_times(given: Any, newdata: Any, rows: Profiles) -> Array:
    """For each row, the time that it is known to have outlived: from a number, a column's name or an array."""
    count = len(rows.labels)
    if given is None:
        return np.full(count, -np.inf)
    if isinstance(given, str) or np.ndim(given):
        if newdata is None:
            raise FuncsurvError("Without newdata, given must be one number.")
        given = read_argument(Table(newdata), "given", given)
    return np.broadcast_to(checked_times(given, np.zeros(0), "given"), count)
