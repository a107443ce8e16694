"""The rows that a Cox model predicts for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named, warn
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.design.arguments import codes_among
from funcsurv.exceptions import FollowUpWarning, UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.cox.course import Course, mean_course, refuse_scoring
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.late_entry import is_late, warn_of_late_strata
from funcsurv.models.linear import fitted_predictor, new_rows
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.risksets import reach


@dataclass(frozen=True)
class Profiles:
    """Rows to predict for: their columns, linear predictors, codes of strata and any frailty groups.

    The predictor is NaN for a row that lacks a value. If the columns change with time, the `course` gives them: then
    `exog` has none, and `predictor` holds only the offset and the frailties. `columns_at` and `predictors_at` serve
    either case.
    """

    labels: pd.Index
    exog: Array
    predictor: Array
    strata: Array
    groups: Groups | None = None
    course: Course | None = None

    @classmethod
    def along(
        cls, course: Course, labels: pd.Index, offset: Array | float, strata: Array, groups: Groups | None = None
    ) -> "Profiles":
        """Rows whose columns change with time. `offset` includes their frailties."""
        predictor = np.where(course.lacks_value(), np.nan, offset)
        return cls(labels, np.zeros((len(labels), 0)), predictor, strata, groups, course)

    def take(self, rows: Array) -> "Profiles":
        groups = None if self.groups is None else self.groups.take(rows)
        course = None if self.course is None else self.course.take(rows)
        return Profiles(self.labels[rows], self.exog[rows], self.predictor[rows], self.strata[rows], groups, course)

    def at_time(self, time: float) -> "Profiles":
        """Rows that keep the columns that these have at one time."""
        if self.course is None:
            return self
        times = np.full(len(self.labels), time)
        exog = self.course.columns(np.arange(len(times)), times, times)
        return replace(self, exog=exog, predictor=self.predictor + exog @ self.course.coef, course=None)

    def columns_at(self, rows: Array, slots: Array) -> Array:
        """The columns for each pair of a row and a slot of the baseline, which is an event time in a stratum."""
        return self.exog[rows] if self.course is None else self.course.columns_at(rows, slots)

    def predictors_at(self, rows: Array, slots: Array, is_exposed: Array) -> Array:
        """The linear predictors, slots by rows, where `is_exposed` marks them; elsewhere minus infinity."""
        predictors = np.where(is_exposed, self.predictor[rows], -np.inf)
        if self.course is not None:
            slot_places, row_places = np.nonzero(is_exposed)
            predictors[is_exposed] += self.course.products(rows[row_places], slots[slot_places])
        return predictors

    def warn_of_ended_histories(self, until: Array | float) -> None:
        """Warn if any row is predicted up to a time that its history does not reach."""
        if self.course is None:
            return
        known_until = self.course.known_until
        has_ended = (until > reach(known_until)) & ~np.isnan(self.predictor)
        if has_ended.any():
            warn(
                f"The history of {rows_named(self.labels[has_ended].unique())} ends before the times predicted, first "
                f"by time {known_until[has_ended].min():g}. Its last value is carried forward from there. Give its "
                "later values, or ask for earlier times.",
                FollowUpWarning,
            )


def _fitted_offset(fit: CoxFit) -> Array:
    offset = fit.problem.rows.offset
    return np.zeros(fit.problem.nobs) if offset is None else offset


def changing_rows(fit: CoxFit, newdata: Data | None, offset: Variable | None) -> Profiles:
    """New rows or the fitted ones, all in the first stratum, for a fit whose columns change with time."""
    problem = fit.problem
    design = fit.design
    if newdata is None:
        refuse_without_newdata(offset=offset)
        labels = problem.rows.index
        course = Course.of_fitted_rows(problem, fit.baseline, fit.coef)
        offsets = _fitted_offset(fit) + fit.group_offset()
        groups = None if fit.groups is None else design.all_groups
        return Profiles.along(course, labels, offsets, np.zeros(len(labels), dtype=int), groups)
    table = design.layout.table(newdata)
    course = Course.of_new_rows(design, fit.baseline, fit.coef, table)
    new_offsets = problem.call.new_offset(offset, table) + fit.group_offset(table)
    groups = None if fit.groups is None else design.groups_in(table)
    return Profiles.along(course, table.index, new_offsets, np.zeros(len(table), dtype=int), groups)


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
        labels = pd.Index(levels, tupleize_cols=False)
        if fit.design.varies_in_time:
            course = mean_course(problem, fit.baseline, fit.coef, count)
            return Profiles.along(course, labels, np.average(_fitted_offset(fit), weights=mass), np.arange(count))
        exog = np.tile(mass @ fit.design.matrix / mass.sum(), (count, 1))
        return Profiles(labels, exog, np.full(count, mean_predictor(fit)), np.arange(count))
    if fit.design.varies_in_time:
        table = fit.design.layout.table(newdata)
        rows = changing_rows(fit, newdata, offset)
    else:
        table, exog, predictor = new_rows(fit, newdata, offset)
        groups = None if fit.groups is None else fit.design.groups_in(table)
        rows = Profiles(table.index, exog, predictor, np.zeros(len(table), dtype=int), groups)
    values = problem.call.new_argument("strata", strata, table)
    codes = rows.strata if values is None else codes_among(levels, values, "strata")
    # A missing stratum has a negative code.
    return replace(rows, predictor=np.where(codes < 0, np.nan, rows.predictor), strata=np.maximum(codes, 0))


def times_for(fit: CoxFit, profiles: Profiles, times: Times | None) -> Array:
    """The times to predict at, by default the event times, checked against the follow-up of the profiles' strata."""
    strata = profiles.strata[~np.isnan(profiles.predictor)]
    return fit.problem.prediction_times(times, fit.baseline.times, strata)


def check_entries(fits: Sequence[CoxFit], profiles: Profiles, since: Array | float = -np.inf) -> None:
    """Warn if a profile is predicted from before the late entry of its stratum. There is a fit for each cause."""
    kept = [fit.baseline.kept for fit in fits if fit.baseline.kept is not None]
    if kept:
        late = np.logical_or.reduce([kept_times.late for kept_times in kept])
    else:
        late = is_late(fits[0].problem.spans[:, 0], np.concatenate([fit.baseline.times for fit in fits]))
    since = np.where(np.isnan(profiles.predictor), np.inf, since)
    warn_of_late_strata(fits[0].problem, late, profiles.strata, since)


def fitted_profiles(fit: CoxFit) -> Profiles:
    if fit.design.varies_in_time:
        return replace(changing_rows(fit, None, None), strata=fit.problem.risk.strata)
    predictor = fitted_predictor(fit)
    groups = None if fit.groups is None else fit.design.all_groups
    return Profiles(predictor.index, fit.design.matrix, predictor.to_numpy(), fit.problem.risk.strata, groups)


def scored_profiles(fit: CoxFit, newdata: Data | None) -> Profiles:
    """The profiles of new data to be scored. Without data, they are the fitted rows."""
    refuse_scoring(fit.design)
    if newdata is None:
        return fitted_profiles(fit)
    columns_named = fit.problem.call.arguments
    for argument in ("strata", "offset"):
        if argument in columns_named and columns_named[argument] is None:
            raise UndefinedError(f"The fit took {argument} as an array, so new data lack it. Name a column in the fit.")
    return profiles_of(fit, newdata, None, None)
