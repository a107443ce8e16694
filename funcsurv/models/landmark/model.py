"""The landmark model: from subjects and their histories to a Cox model at each landmark, or to one stacked model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_count, collected_warnings, is_positive, warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning
from funcsurv.formula.causes import Causes, CausesWanted
from funcsurv.formula.expressions import caller_namespace
from funcsurv.formula.spelling import words_of
from funcsurv.formula.table import Table
from funcsurv.models.competing.cause_specific import cause_specific
from funcsurv.models.cox.model import cox_problem, coxph
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.landmark.formulas import Terms
from funcsurv.models.landmark.plan import START, STATUS, STOP, SUBJECT, Plan, as_frame, with_visits
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.survival import SurvivalFrame
from funcsurv.results.survival import checked_times
from funcsurv.sampling.survey import Survey, SurveyPart, survey_fields


@contextmanager
def _at_landmark(at: float | None) -> Iterator[None]:
    """Say in any error or warning which landmark it is about."""
    where = "" if at is None else f"At the landmark {at:g}: "
    with collected_warnings() as caught:
        try:
            yield
        except FuncsurvError as error:
            raise type(error)(f"{where}{error}") from None
    for each in caught:
        warn(f"{where}{each}", type(each))


@dataclass(frozen=True)
class _Recipe:
    """`subjects` is the model of the response alone, on the rows of `frame` that have one."""

    formula: str
    row_formula: str
    plan: Plan
    frame: pd.DataFrame
    subjects: CoxProblem
    options: Mapping[str, Any]

    def rows(self, at: float, chosen: Array) -> pd.DataFrame:
        return self.plan.rows(
            self.frame.iloc[self.subjects.rows.positions[chosen]], self.subjects.outcome.take(chosen), at
        )

    def _part_of(self, survey: Survey, subjects: Array) -> SurveyPart:
        """For a row of each of these subjects. Units with no one at risk stay in the design."""
        sampling = self.subjects.sampling
        assert sampling.survey is not None
        strata = sampling.survey.of_unit[sampling.units]
        return SurveyPart(**vars(survey), stratum_sizes=sampling.survey.sizes[strata[subjects]])

    def _model(self, landmarks: Sequence[float], chosen: Array) -> Any:
        coding, sampling, options = self.subjects.event_code, self.subjects.sampling, dict(self.options)
        own_cluster = SUBJECT if self.plan.is_stacked and sampling.clusters is None else None
        if own_cluster and sampling.counts is not None:
            # Each person that a row stands for is a cluster of their own.
            chosen, options["freq_weights"] = np.repeat(chosen, sampling.counts[chosen].astype(int)), None
        rows = pd.concat([self.rows(at, chosen) for at in landmarks])
        if (survey := options["survey"]) is not None:
            survey = replace(survey, psu=own_cluster or survey.psu)
            options["survey"] = self._part_of(survey, chosen[rows[SUBJECT]])
        elif own_cluster:
            options["cluster"] = own_cluster
        if isinstance(coding, Causes):
            return cause_specific(self.row_formula, rows, censored=coding.censored, **options)
        return coxph(self.row_formula, rows, **options)

    def models(self, chosen: Array) -> dict[float | None, Any]:
        found = {}
        for at in [None] if self.plan.is_stacked else self.plan.at:
            with _at_landmark(at):
                found[at] = self._model(self.plan.at if at is None else [at], chosen)
        return found


def _fitted(recipe: _Recipe, models: Mapping[float | None, Any], model: "Landmark | None") -> LandmarkResults:
    fits = {}
    for at, each in models.items():
        with _at_landmark(at):
            fits[at] = each.fit()
    return LandmarkResults(model, recipe.formula, recipe.plan, recipe.subjects, fits, recipe.frame)


def _trained(recipe: _Recipe, rows: Array) -> LandmarkResults:
    return _fitted(recipe, recipe.models(rows), None)


@with_keyword_advice
class Landmark:
    """A landmark model. Make it with `landmark`."""

    def __init__(self, recipe: _Recipe) -> None:
        self._recipe, self._models = recipe, recipe.models(np.arange(recipe.subjects.nobs))

    @property
    def formula(self) -> str:
        """As it was given."""
        return self._recipe.formula

    @property
    def row_formula(self) -> str:
        """The formula that is fitted to `rows`."""
        return self._recipe.row_formula

    def rows(self) -> pd.DataFrame:
        """A row for each subject at risk at each landmark, with the curves cut there."""
        return pd.concat([self._recipe.rows(at, np.arange(self._recipe.subjects.nobs)) for at in self._recipe.plan.at])

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        at: Any,
        horizon: float | None = None,
        *,
        stacked: bool = False,
        degree: int | None = None,
        visits: Any = None,
        id: str = "id",
        grid: str = "time",
        baseline: Sequence[str] | str = (),
        censored: Any = 0,
        ties: str = "efron",
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        survey: Survey | None = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "Landmark":
        """Predict from each subject's history up to a landmark, among those still at risk then.

        Every curve in the formula is cut at the landmark before anything is learnt from it. Scalars are taken to be
        known from the start. With several causes in the response, each landmark gets `cause_specific` models.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms``. ``last(W)`` is a curve's latest value at the landmark.
        data : DataFrame
            A row for each subject, with curves whose grids are on the follow-up clock.
        at : float or list of float
            The landmarks.
        horizon : float, optional
            How long after each landmark to follow; by default to the end.
        stacked : bool
            Fit one model to all the landmarks' rows, with errors clustered by subject. Every effect, and the log
            baseline's level, is then a polynomial in the landmark, and a curve term sees each history on [0, 1].
        degree : int, optional
            Of those polynomials; by default 2, or 1 for two landmarks.
        visits : DataFrame, optional
            A row for each visit. Its columns that the formula names, and that `data` lacks, become curves.
        id, grid : str
            The columns of the subject, in both tables, and of the time of a visit.
        baseline : str or list of str
            Curves or images that were measured before follow-up, and are not to be cut.
        censored
            Among causes, the value that means censored; None if no one is. Otherwise 1 and 2 are R's coding.
        ties, strata, cluster, weights, freq_weights, survey, subset, missing, eval_env
            As for `coxph`, with variables given as column names.

        Returns
        -------
        Landmark
            Call `fit` on it.
        """
        namespace = caller_namespace() if eval_env is None else eval_env
        terms, frame = Terms.of(formula, namespace), as_frame(data)
        namespace = {name: namespace[name] for name in words_of(formula) if name in namespace and name not in frame} | {
            name: namespace[name] for name in words_of(formula) if callable(namespace.get(name))
        }
        landmarks, columns = (
            np.unique(checked_times(at, np.zeros(0), "at")),
            {"strata": strata, "cluster": cluster, "weights": weights, "freq_weights": freq_weights},
        )
        _check(landmarks, horizon, stacked, degree, [*columns.values(), *survey_fields(survey)])
        if own := [name for name in terms.names if name in (START, STOP, STATUS, SUBJECT)]:
            raise DataError(f"The name {own[0]} is the model's own. Rename that column.")
        if visits is None and grid != "time":
            raise FuncsurvError("grid= names a column of visits=. Pass the visits, or leave it out.")
        if visits is not None:
            names = [name for name in terms.names if name not in frame and name in as_frame(visits)]
            frame = with_visits(frame, visits, names, id, grid)
        curves = terms.curves(Table(frame), namespace, [baseline] if isinstance(baseline, str) else list(baseline))
        plan = Plan(tuple(landmarks.tolist()), horizon, stacked, curves, {}, (id, grid))
        frame, coding = plan.whole(frame), CausesWanted(censored, is_optional=True)
        if stacked:
            origins = {name: _origin(frame[name], landmarks[0]) for name in terms.to_rescale(curves)}
            plan = replace(plan, rescaled=origins)
        rows, layout = SurvivalFrame.from_formula(
            f"{terms.parsed.response} ~ 1", frame, missing, namespace, coding, survey=survey, subset=subset, **columns
        )
        if rows.outcome.event_code == 2:
            warn(
                f"{rows.frame.response[-1].code} is read in R's coding: 1 is censored, 2 is an event. "
                "If those are two causes, pass censored=None.",
                FuncsurvWarning,
            )
        if rows.outcome.start is not None and id in frame and frame[id].iloc[rows.frame.rows].duplicated().any():
            raise DataError(
                f"Some subjects have several rows, by {id!r}. Give each one row, with its history as curves."
            )
        degree = 0 if not stacked else min(2, len(landmarks) - 1) if degree is None else degree
        options = columns | {"ties": ties, "survey": survey, "missing": missing, "eval_env": namespace}
        return cls(
            _Recipe(formula, terms.of_rows(landmarks[0], degree), plan, frame, cox_problem(rows, layout, ties), options)
        )

    def fit(self) -> LandmarkResults:
        """Fit each landmark's model, or the stacked one.

        Returns
        -------
        LandmarkResults
        """
        return _fitted(self._recipe, self._models, self)


def _check(landmarks: Array, horizon: Any, stacked: bool, degree: int | None, variables: list[Any]) -> None:
    if not len(landmarks) or not np.isfinite(landmarks).all():
        raise FuncsurvError("at must hold one or more landmarks, on the follow-up clock.")
    if horizon is not None and not is_positive(horizon):
        raise FuncsurvError(f"horizon must be a positive length of time; got {horizon!r}.")
    if stacked and len(landmarks) < 2:
        raise FuncsurvError("A stacked model needs two or more landmarks. Add some, or leave out stacked=.")
    if degree is not None:
        check_count("degree", degree, 0)
        if not stacked or degree >= len(landmarks):
            raise FuncsurvError("degree is for stacked=True, and must be less than the number of landmarks.")
    if not all(
        each is None
        or isinstance(each, str)
        or (isinstance(each, list) and all(isinstance(name, str) for name in each))
        for each in variables
    ):
        raise FuncsurvError("Each landmark has other rows, so give strata, weights and so on as column names.")


def _origin(curves: pd.Series, first: float) -> float:
    """Zero, unless the histories start before it."""
    sample = own_sample(curves)
    assert sample is not None
    if (origin := min(0.0, float(sample.long()[1].min()))) >= first:
        raise DataError(
            f"At the landmark {first:g}, {curves.name} has no history. Start later, or use last({curves.name})."
        )
    return origin


def for_validation(model: Landmark) -> tuple[CoxProblem, Plan, pd.DataFrame, Callable[[Array], LandmarkResults]]:
    """The subjects, the plan, the data with their curves, and what fits the model to some subjects."""
    recipe = model._recipe  # noqa: SLF001
    return recipe.subjects, recipe.plan, recipe.frame, partial(_trained, recipe)


landmark = Landmark.from_formula
