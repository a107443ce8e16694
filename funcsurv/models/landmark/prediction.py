"""Predictions of a landmark model from whole histories, and the rows on which they are scored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import counted, ignored_warnings, rows_named, warn
from funcsurv._typing import Array, Cause, Data, Times, Variable
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target
from funcsurv.exceptions import DroppedRowsWarning, FollowUpWarning, FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.response import Outcome
from funcsurv.formula.table import Table
from funcsurv.models import linear
from funcsurv.models.competing import incidence
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.cox.prediction import quantiles
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.cox.profiles import profiles_of
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.landmark.plan import Plan, within_domains
from funcsurv.models.landmark.subjects import one_row_each
from funcsurv.models.risks import fitted_marks, in_subset, refuse_cause, scoring_frame
from funcsurv.numerics.risksets import reach
from funcsurv.results.single import fit_of
from funcsurv.results.survival import IncidencePrediction, SurvivalPrediction, thinned
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling

LandmarkFit: TypeAlias = CoxPHResults | CauseSpecificResults


def cox_fits(res: LandmarkFit) -> list[CoxFit]:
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

    def known_at(self, whole: pd.DataFrame, at: float) -> pd.DataFrame:
        """The new rows as this landmark sees them."""
        design = cox_fits(self.fit_at(at))[0].design
        return within_domains(self.plan.known_at(whole, at), design, self.plan.curves)

    def known_by_landmark(self, newdata: Data, visits: Data | None) -> dict[float, pd.DataFrame]:
        """The new rows as each landmark sees them."""
        whole = self.plan.whole(newdata, visits)
        return {at: self.known_at(whole, at) for at in self.plan.at}

    def subjects_to_predict(self, newdata: Data, visits: Data | None, at: float | None) -> pd.DataFrame:
        """The `whole` frame of new subjects, with a warning if their own response shows an event by the landmark."""
        at = self.plan.landmark(at)
        whole = self.plan.whole(newdata, visits)
        self.warn_of_earlier_events(whole, at)
        return whole

    def warn_of_earlier_events(self, whole: pd.DataFrame, at: float) -> None:
        """Warn of new subjects whose response, if the data hold it, has an event by the landmark."""
        if not all(name in whole for expression in self.subjects.call.response for name in expression.variables):
            return
        try:
            with ignored_warnings(FuncsurvWarning):
                frame = linear.response_frame(self.subjects, Table(whole))
                frame.drop_missing(loudly=False)
                outcome = frame.outcome(self.subjects.event_code)
        except FuncsurvError:  # a prediction needs no outcome, so these columns may hold anything
            return
        is_over = (outcome.event | outcome.competes) & (outcome.stop <= reach(np.array(at)))
        if is_over.any():
            warn(
                f"The event came by the landmark {at:g} in {rows_named(frame.index[is_over])}, but the prediction is "
                "for someone still free of it then. Keep only those followed beyond the landmark.",
                FollowUpWarning,
            )

    def _event_times(self, at: float) -> Array:
        return np.unique(np.concatenate([fit.baseline.times for fit in cox_fits(self.fit_at(at))]))

    def survival(self, whole: pd.DataFrame, times: Times | None, at: float | None) -> pd.DataFrame:
        at = self.plan.landmark(at)
        rows = self.known_at(whole, at)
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
        rows = self.known_at(whole, at)
        times = self.plan.checked_times(times, at, self._event_times(at))
        return res.predict_incidence(rows, times, 1 if cause is None else cause, given=at)

    def quantiles(self, whole: pd.DataFrame, q: float, at: float | None, cause: Cause | None) -> pd.Series:
        at = self.plan.landmark(at)
        res = self.fit_at(at)
        rows = self.known_at(whole, at)
        times = self.plan.checked_times(None, at, self._event_times(at))
        if isinstance(res, CoxPHResults):
            refuse_cause(cause)
            return quantiles(fit_of(res), rows, q, given=at, times=times)
        fits = cox_fits(res)
        profiles = [profiles_of(fit, rows, None, None) for fit in fits]
        place = None if cause is None else [res[label] for label in res].index(res[cause])
        return incidence.quantiles(fits, profiles, place, q, np.full(len(rows), at), times)

    def with_errors(
        self, whole: pd.DataFrame, times: Times | None, at: float | None, cause: Cause | None
    ) -> SurvivalPrediction | IncidencePrediction:
        at = self.plan.landmark(at)
        res = self.fit_at(at)
        events = self._event_times(at)
        default_times = thinned(events[(events > at) & (events <= self.plan.end(at))])
        rows = self.known_at(whole, at)
        times = self.plan.checked_times(times, at, default_times)
        if isinstance(res, CoxPHResults):
            refuse_cause(cause)
            return res.get_prediction(rows, times, given=at)
        return res.get_prediction(rows, times, 1 if cause is None else cause, given=at)

    def risks(self, whole: pd.DataFrame, cause: Cause | None, at: float) -> Callable[[Array], Array]:
        """Gives the risks at some times, by the rows."""
        return lambda times: self.incidence(whole, times, at, cause).to_numpy()

    def _with_outcomes(self, whole: pd.DataFrame, has_visits: bool) -> tuple[Array, Outcome, Sampling]:
        """The positions of the new subjects that have a response, with their outcomes and what they stand for."""
        frame = scoring_frame(self.subjects, Table(whole), np.zeros(len(whole)))
        outcome = frame.outcome(self.subjects.event_code)
        sampling = scoring_sampling(frame)
        layout = cox_fits(next(iter(self.fits.values())))[0].design.layout
        names = [*layout.variables, *(name for term in layout.bases.values() for name in term.source.variables)]
        subject = np.atleast_1d(self.subjects.call.arguments.get("subject") or []).tolist()
        joined = one_row_each(
            whole.iloc[frame.rows],
            outcome,
            names,
            self.plan.at[0],
            subject=subject,
            id=self.plan.visit_columns[0],
            has_visits=has_visits,
            is_clustered=sampling.clusters is not None,
        )
        if joined is None:
            return frame.rows, outcome, sampling
        return frame.rows[joined.rows], joined.outcome(outcome), subsample(sampling, joined.rows).sampling

    def followed_rows(self, newdata: Data, at: float) -> pd.DataFrame:
        """New subjects as the fit's rows were made: those at risk at the landmark, followed to its horizon."""
        whole = self.plan.whole(newdata)
        positions, outcome, _ = self._with_outcomes(whole, has_visits=False)
        return self.plan.rows(whole.iloc[positions], outcome, at)

    def scored(
        self, newdata: Data | None, cause: Cause | None, at: float, visits: Data | None, subset: Variable | None = None
    ) -> Predicted:
        """The subjects at risk at the landmark who have a prediction, with their outcomes from then on."""
        problem = self.subjects
        if newdata is None:
            whole = required(self.known_frame)
            positions = problem.rows.positions
            outcome = problem.outcome
            sampling = problem.sampling
        else:
            whole = self.plan.whole(newdata, visits)
            positions, outcome, sampling = self._with_outcomes(whole, visits is not None)
        whole = whole.iloc[positions]
        is_fitted = fitted_marks(problem, whole.index, outcome.stop)
        if isinstance(outcome.event_code, Causes):
            outcome = outcome.of_cause(outcome.event_code.code_of(1 if cause is None else cause))
        rows = np.intersect1d(self.plan.at_risk(outcome, at), in_subset(newdata, subset, positions))
        if not len(rows):
            raise UndefinedError(f"None of these subjects is at risk at the landmark {at:g}.")
        is_unknown = np.isnan(self.risks(whole.iloc[rows], cause, at)(np.array([at]))[0])
        if is_unknown.any():
            left_out = counted(int(is_unknown.sum()), "subject")
            warn(f"{left_out} left out at the landmark {at:g}, for missing values.", DroppedRowsWarning)
        rows = rows[~is_unknown]
        target = Target.of(outcome, sampling).from_time(at, rows)
        return Predicted(target, self.risks(whole.iloc[rows], cause, at), positions[rows], is_fitted[rows])
