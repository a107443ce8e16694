"""The Cox results of one landmark, as ``res[at]`` gives them. They take whole histories, and cut them there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array, Cause, Data, Record, Variable
from funcsurv.design.design import Design
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import DataWarning, UndefinedError
from funcsurv.fitting.model import model_of
from funcsurv.formula.table import Table
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.cause_specific import CauseSpecific
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.exposure import given_times
from funcsurv.models.landmark.plan import START, STOP, Plan, as_frame
from funcsurv.models.landmark.prediction import LandmarkFit, Predictor, cox_fits
from funcsurv.models.landmark.records import plan_record, read_plan, read_response
from funcsurv.models.landmark.shares import in_shares
from funcsurv.results.single import fit_of

Method = TypeVar("Method", bound=Callable[..., Any])

_RECORD = "at a landmark"  # in the saved record of one landmark's results


@dataclass(frozen=True)
class _Cut:
    """Turns new rows into what was known of them at the landmark."""

    predictor: Predictor
    at: float

    def __call__(self, table: Table) -> Table:
        plan = self.predictor.plan
        frame = as_frame(table.data)
        if plan.are_stacked_rows(frame):
            return table
        if plan.is_stacked and START in frame and frame[START].isin(set(plan.at) - {self.at}).any():
            warn(
                f"These are the results at the landmark {self.at:g}, so the column {START} is not read. "
                "For another landmark, use res[at].",
                DataWarning,
            )
        return Table(self.predictor.known_at(plan.whole(frame), self.at))

    def needs_follow_up(self, newdata: Data | None) -> bool:
        """Whether these are subjects with the response as the user wrote it, and not the rows of a landmark."""
        return newdata is not None and STOP not in Table(newdata)

    def needs_origin(self, newdata: Data | None) -> bool:
        """Whether the baseline begins before the landmark of these new rows, as a stacked model's does."""
        plan = self.predictor.plan
        return plan.is_stacked and newdata is not None and not plan.are_stacked_rows(as_frame(newdata))

    def record(self) -> Record:
        return plan_record(self.predictor.plan, self.predictor.subjects) | {"at": self.at}


def _cut_of(res: LandmarkFit) -> _Cut:
    return cast(_Cut, cox_fits(res)[0].design.layout.prepare)


def _plan_and_design(res: LandmarkFit) -> tuple[Plan, Design]:
    return _cut_of(res).predictor.plan, cox_fits(res)[0].design


def _on_those_at_risk(method: Method) -> Method:
    """A method that reads the response of new data. It gets those at risk at the landmark, followed from there."""

    @wraps(method)
    def on_those_at_risk(self: LandmarkFit, newdata: Data | None = None, **columns: Variable | None) -> Any:
        cut = _cut_of(self)
        if newdata is None or not cut.needs_follow_up(newdata):
            return method(self, newdata, **columns)
        # Arrays have a value for each subject, so they become columns before any row is left out.
        frame = as_frame(newdata)
        for keyword, value in columns.items():
            if value is not None and not _names_columns(value):
                name = f"{START}_{keyword}"
                frame = frame.assign(**{name: Table(frame).aligned(value, keyword)})
                columns[keyword] = name
        return method(self, cut.predictor.followed_rows(frame, cut.at), **columns)

    return cast(Method, on_those_at_risk)


def _names_columns(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and all(isinstance(name, str) for name in value))


def _from_the_landmark(method: Method) -> Method:
    """A method that predicts curves. They start at the landmark, unless a later time is `given`."""
    method_signature = signature(method)

    @wraps(method)
    def from_the_landmark(self: LandmarkFit, *args: Any, **options: Any) -> Any:
        cut = _cut_of(self)
        arguments = method_signature.bind(self, *args, **options).arguments
        newdata = arguments.get("newdata")
        if cut.needs_follow_up(newdata):
            cut.predictor.warn_of_earlier_events(as_frame(newdata), cut.at)
        if cut.needs_origin(newdata):
            given = given_times(arguments.get("given"), newdata, len(Table(newdata)))
            arguments["given"] = np.maximum(given, cut.at)
        return method(**arguments)

    return cast(Method, from_the_landmark)


def _by_default_at_the_horizon(method: Method) -> Method:
    """A method that scores new subjects at some times. Their own event times may lie beyond the horizon."""
    method_signature = signature(method)
    keyword = "times" if "times" in method_signature.parameters else "time"

    @wraps(method)
    def at_the_horizon(self: LandmarkFit, *args: Any, **options: Any) -> Any:
        cut = _cut_of(self)
        arguments = method_signature.bind(self, *args, **options).arguments
        end = cut.predictor.plan.end(cut.at)
        if arguments.get(keyword) is None and np.isfinite(end) and cut.needs_follow_up(arguments.get("newdata")):
            arguments[keyword] = end
        return method(**arguments)

    return cast(Method, at_the_horizon)


def _not_of_stacked_subjects(method: Method) -> Method:
    """A plot of curves that start where the baseline does."""

    @wraps(method)
    def checked(self: LandmarkFit, newdata: Data | None = None, *args: Any, **options: Any) -> Any:
        if _cut_of(self).needs_origin(newdata):
            raise UndefinedError("A stacked model's curves start at each landmark. Use get_prediction(newdata).plot().")
        return method(self, newdata, *args, **options)

    return cast(Method, checked)


class _CoxAtLandmark(CoxPHResults):
    """The Cox results at one landmark. New histories are cut there, and new outcomes are followed from there."""

    concordance = _on_those_at_risk(CoxPHResults.concordance)
    concordance_se = _on_those_at_risk(CoxPHResults.concordance_se)
    expected_events = _on_those_at_risk(CoxPHResults.expected_events)
    predict_survival = _from_the_landmark(CoxPHResults.predict_survival)
    predict_quantile = _from_the_landmark(CoxPHResults.predict_quantile)
    get_prediction = _from_the_landmark(CoxPHResults.get_prediction)
    evaluate = _by_default_at_the_horizon(CoxPHResults.evaluate)
    calibration = _by_default_at_the_horizon(CoxPHResults.calibration)
    plot_survival = _not_of_stacked_subjects(CoxPHResults.plot_survival)
    coef_function = in_shares(CoxPHResults.coef_function, _plan_and_design)
    significant_regions = in_shares(CoxPHResults.significant_regions, _plan_and_design)
    locate = in_shares(CoxPHResults.locate, _plan_and_design)
    marginal_map = in_shares(CoxPHResults.marginal_map, _plan_and_design)
    window_effects = in_shares(CoxPHResults.window_effects, _plan_and_design)

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, CoxPHResults.__name__, 1)

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "linear",
        *,
        offset: Variable | None = None,
        at: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        if kind == "expected" and at is None and _cut_of(self).needs_follow_up(newdata):
            return self.expected_events(newdata, offset=offset)["expected"]
        return super().predict(newdata, kind, offset=offset, at=at)

    predict.__doc__ = CoxPHResults.predict.__doc__

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        cut = _cut_of(self)
        if cut.needs_follow_up(newdata) and self._fit.problem.has_one_cause:
            return cut.predictor.scored(newdata, cause, cut.at, None, subset)
        return super()._predicted(newdata, cause, subset)

    def _coarse_record(self, times: Array) -> Record:
        cut = _cut_of(self)
        return super()._coarse_record(np.union1d(times, [cut.at])) | {_RECORD: cut.record()}

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = super()._records(data)
        return public | {_RECORD: _cut_of(self).record()}, subjects


class _CausesAtLandmark(CauseSpecificResults):
    """The cause-specific results at one landmark, which take new data as those of each cause do."""

    concordance = _on_those_at_risk(CauseSpecificResults.concordance)
    concordance_se = _on_those_at_risk(CauseSpecificResults.concordance_se)
    expected_events = _on_those_at_risk(CauseSpecificResults.expected_events)
    predict_survival = _from_the_landmark(CauseSpecificResults.predict_survival)
    predict_incidence = _from_the_landmark(CauseSpecificResults.predict_incidence)
    predict_quantile = _from_the_landmark(CauseSpecificResults.predict_quantile)
    get_prediction = _from_the_landmark(CauseSpecificResults.get_prediction)
    evaluate = _by_default_at_the_horizon(CauseSpecificResults.evaluate)
    calibration = _by_default_at_the_horizon(CauseSpecificResults.calibration)
    plot_incidence = _not_of_stacked_subjects(CauseSpecificResults.plot_incidence)
    coef_function = in_shares(CauseSpecificResults.coef_function, _plan_and_design)
    significant_regions = in_shares(CauseSpecificResults.significant_regions, _plan_and_design)
    locate = in_shares(CauseSpecificResults.locate, _plan_and_design)
    marginal_map = in_shares(CauseSpecificResults.marginal_map, _plan_and_design)
    window_effects = in_shares(CauseSpecificResults.window_effects, _plan_and_design)

    @wraps(CauseSpecificResults.predict)
    def predict(self, *args: Any, **options: Any) -> pd.DataFrame:
        return self._as_columns(self._ask_each(lambda res: res.predict(*args, **options)))

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        cut = _cut_of(self)
        if cut.needs_follow_up(newdata):
            return cut.predictor.scored(newdata, cause, cut.at, None, subset)
        return super()._predicted(newdata, cause, subset)

    def _coarse_record(self, times: Array) -> Record:
        cut = _cut_of(self)
        return super()._coarse_record(np.union1d(times, [cut.at])) | {_RECORD: cut.record()}

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = super()._records(data)
        return public | {_RECORD: _cut_of(self).record()}, subjects


def _cutting(res: CoxPHResults, cut: _Cut) -> _CoxAtLandmark:
    fit = fit_of(res)
    design = replace(fit.design, layout=replace(fit.design.layout, prepare=cut))
    problem = replace(fit.problem, design=design)
    digest = res._saved_digest  # noqa: SLF001
    return _CoxAtLandmark(model_of(CoxPH, problem), replace(fit, problem=problem), digest)


def results_at(predictor: Predictor, at: float) -> LandmarkFit:
    """The results at one landmark, for the user's own new data."""
    res = predictor.fit_at(at)
    key = None if predictor.plan.is_stacked else at
    cut = _Cut(replace(predictor, fits={key: res}, known_frame=None), at)
    if isinstance(res, CoxPHResults):
        return _cutting(res, cut)
    by_cause = {cause: _cutting(res[cause], cut) for cause in res}
    models = {cause: cast(CoxPH, cause_res.model) for cause, cause_res in by_cause.items()}
    return _CausesAtLandmark(CauseSpecific(models), by_cause)


def as_saved(res: LandmarkFit, public: Record) -> LandmarkFit:
    """Loaded Cox results, which cut new histories again if they were saved from one landmark of a model."""
    if _RECORD not in public:
        return res
    record = public[_RECORD]
    plan = read_plan(record)
    key = None if plan.is_stacked else record["at"]
    return results_at(Predictor(plan, read_response(record), {key: res}, None), record["at"])
