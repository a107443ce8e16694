"""Predictions of a landmark model from whole histories, and the rows on which they are scored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import counted, warn
from funcsurv._typing import Array, Cause, Data, Times
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target
from funcsurv.exceptions import DroppedRowsWarning, UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.table import Table
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.landmark.plan import Plan, within_domains
from funcsurv.models.risks import fitted_marks, refuse_cause, scoring_frame
from funcsurv.results.single import fit_of
from funcsurv.results.survival import IncidencePrediction, SurvivalPrediction, thinned

LandmarkFit: TypeAlias = CoxPHResults | CauseSpecificResults


def cutting_new_rows(problem: CoxProblem, plan: Plan, at: float | None) -> CoxProblem:
    """One landmark's problem, whose fit cuts new histories there. A stacked one, with `at` None, is unchanged."""
    if at is None:
        return problem
    layout = replace(problem.design.layout, prepare=partial(plan.cut, at))
    return replace(problem, design=replace(problem.design, layout=layout))


def _cox_fits(res: LandmarkFit) -> list[CoxFit]:
    if isinstance(res, CoxPHResults):
        return [fit_of(res)]
    return [fit_of(res[cause]) for cause in res]


@dataclass(frozen=True)
class Predictor:
    """The fits by landmark, or the stacked one under None. Frames named `whole` hold uncut curves.

    `subjects` is the model of the response alone, and `known_frame` holds its data unless the model was loaded.
    """

    plan: Plan
    subjects: CoxProblem
    fits: Mapping[float | None, LandmarkFit]
    known_frame: pd.DataFrame | None

    @property
    def causes(self) -> list[Cause]:
        coding = self.subjects.event_code
        return list(coding.labels) if isinstance(coding, Causes) else []

    def fit_at(self, at: float | None) -> LandmarkFit:
        at = self.plan.landmark(at)
        return self.fits[None if self.plan.is_stacked else at]

    def _known_at(self, whole: pd.DataFrame, at: float) -> pd.DataFrame:
        design = _cox_fits(self.fit_at(at))[0].design
        return within_domains(self.plan.known_at(whole, at), design, self.plan.curves)

    def known_by_landmark(self, newdata: Data) -> dict[float, pd.DataFrame]:
        """The new rows as each landmark sees them."""
        whole = self.plan.whole(newdata)
        return {at: self._known_at(whole, at) for at in self.plan.at}

    def _event_times(self, at: float) -> Array:
        return np.unique(np.concatenate([fit.baseline.times for fit in _cox_fits(self.fit_at(at))]))

    def survival(self, whole: pd.DataFrame, times: Times | None, at: float | None) -> pd.DataFrame:
        at = self.plan.landmark(at)
        rows = self._known_at(whole, at)
        times = self.plan.checked_times(times, at, self._event_times(at))
        return self.fit_at(at).predict_survival(rows, times, given=at)

    def incidence(
        self, whole: pd.DataFrame, times: Times | None, at: float | None, cause: Cause | None
    ) -> pd.DataFrame:
        at = self.plan.landmark(at)
        res = self.fit_at(at)
        if isinstance(res, CoxPHResults):
            refuse_cause(cause)
            return 1 - self.survival(whole, times, at)
        rows = self._known_at(whole, at)
        times = self.plan.checked_times(times, at, self._event_times(at))
        return res.predict_incidence(rows, times, 1 if cause is None else cause, given=at)

    def with_errors(
        self, whole: pd.DataFrame, times: Times | None, at: float | None, cause: Cause | None
    ) -> SurvivalPrediction | IncidencePrediction:
        at = self.plan.landmark(at)
        res = self.fit_at(at)
        events = self._event_times(at)
        default_times = thinned(events[(events > at) & (events <= self.plan.end(at))])
        rows = self._known_at(whole, at)
        times = self.plan.checked_times(times, at, default_times)
        if isinstance(res, CoxPHResults):
            refuse_cause(cause)
            return res.get_prediction(rows, times, given=at)
        return res.get_prediction(rows, times, 1 if cause is None else cause, given=at)

    def risks(self, whole: pd.DataFrame, cause: Cause | None, at: float) -> Callable[[Array], Array]:
        """Gives the risks at some times, by the rows."""
        return lambda times: self.incidence(whole, times, at, cause).to_numpy()

    def scored(self, newdata: Data | None, cause: Cause | None, at: float, visits: Data | None) -> Predicted:
        """The subjects at risk at the landmark who have a prediction, with their outcomes from then on."""
        problem = self.subjects
        if newdata is None:
            whole = required(self.known_frame).iloc[problem.rows.positions]
            outcome = problem.outcome
            sampling = problem.sampling
        else:
            whole = self.plan.whole(newdata, visits)
            frame = scoring_frame(problem, Table(whole), np.zeros(len(whole)))
            whole = whole.iloc[frame.rows]
            outcome = frame.outcome(problem.event_code)
            sampling = scoring_sampling(frame)
        is_fitted = fitted_marks(problem, whole.index, outcome.stop)
        if isinstance(outcome.event_code, Causes):
            outcome = outcome.of_cause(outcome.event_code.code_of(1 if cause is None else cause))
        rows = self.plan.at_risk(outcome, at)
        if not len(rows):
            raise UndefinedError(f"None of these subjects is at risk at the landmark {at:g}.")
        is_unknown = np.isnan(self.risks(whole.iloc[rows], cause, at)(np.array([at]))[0])
        if is_unknown.any():
            left_out = counted(int(is_unknown.sum()), "subject")
            warn(f"{left_out} left out at the landmark {at:g}, for missing values.", DroppedRowsWarning)
        rows = rows[~is_unknown]
        target = Target.of(outcome, sampling).from_time(at, rows)
        return Predicted(target, self.risks(whole.iloc[rows], cause, at), rows, is_fitted[rows])
