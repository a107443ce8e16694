"""The landmark model: from subjects and their histories to a Cox model at each landmark, or to one stacked model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._guard import with_guards
from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_count, collected_warnings, is_positive, warn
from funcsurv._notes import Note
from funcsurv._progress import progress
from funcsurv._typing import Array, Cause, Data, Namespace, Times, Variable
from funcsurv.curves.column.array import own_sample
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.fitting.model import Unfitted, model_of
from funcsurv.formula.causes import Causes, CausesWanted
from funcsurv.formula.expressions import caller_namespace
from funcsurv.formula.spelling import words_of
from funcsurv.formula.table import Table
from funcsurv.models.competing.cause_specific import CauseSpecific, cause_models
from funcsurv.models.cox.model import CoxPH, cox_problem
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.landmark.formulas import Terms
from funcsurv.models.landmark.plan import START, STATUS, STOP, SUBJECT, Plan, as_frame
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.landmark.subjects import Joined, one_row_each
from funcsurv.models.landmark.visits import markers_of, with_visits
from funcsurv.models.outcome_use import refuse_outcome_among
from funcsurv.models.people import RowUse
from funcsurv.models.survival import SurvivalFrame
from funcsurv.results.survival import checked_times
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.survey import Survey, SurveyPart


@contextmanager
def _at_landmark(at: float | None) -> Iterator[None]:
    """Say in any error or warning which landmark it is about."""
    where = "" if at is None else f"At the landmark {at:g}: "
    with collected_warnings() as caught:
        try:
            yield
        except FuncsurvError as error:
            raise type(error)(f"{where}{error}") from None
    for warning in caught:
        warn(f"{where}{warning}", type(warning))


@dataclass(frozen=True)
class _Recipe:
    """All that is needed to build the landmarks' models, for all subjects or for a training set."""

    formula: str
    row_formula: str
    plan: Plan
    frame: pd.DataFrame  # the data, with each curve whole and as a column
    subjects: CoxProblem  # the model of the response alone, on the rows of `frame` that can be used
    arguments: RowArguments
    namespace: Namespace

    def rows(self, at: float, chosen: Array) -> pd.DataFrame:
        """The rows at one landmark of the `chosen` subjects, who are numbered as in `subjects`."""
        frame = self.frame.iloc[self.subjects.rows.positions[chosen]]
        outcome = self.subjects.outcome.take(chosen)
        rows = self.plan.rows(frame, outcome, at)
        has_event = (outcome.event | outcome.competes) & self.plan.is_within_horizon(outcome, at)
        if not has_event[rows[SUBJECT]].any():
            raise DataError(f"No one has an event within the horizon of the landmark {at:g}. Choose an earlier one.")
        return rows

    def _part_of(self, survey: Survey, subjects: Array) -> SurveyPart:
        """The design of a row for each of these subjects. Units with no one at risk stay in it."""
        sampling = self.subjects.sampling
        assert sampling.survey is not None
        strata = sampling.survey.of_unit[sampling.units]
        return SurveyPart(**vars(survey), stratum_sizes=sampling.survey.sizes[strata[subjects]])

    def _model(self, landmarks: Sequence[float], chosen: Array) -> CoxPH | CauseSpecific:
        """One model of the chosen subjects' rows at these landmarks."""
        arguments = replace(self.arguments, subset=None)  # `subjects` is already the subset
        sampling = self.subjects.sampling
        if self.plan.is_stacked and sampling.clusters is None:
            # A person's rows at the several landmarks are one independent unit.
            person = SUBJECT if arguments.subject is None else arguments.subject
            if arguments.survey is None:
                arguments = replace(arguments, cluster=person)
            else:
                arguments = replace(arguments, survey=replace(arguments.survey, psu=person))
            if arguments.subject is None and sampling.counts is not None:
                # Each of the people that a row counts is such a unit.
                chosen = np.repeat(chosen, sampling.counts[chosen].astype(int))
                arguments = replace(arguments, freq_weights=None)

        rows = pd.concat([self.rows(at, chosen) for at in landmarks])
        if arguments.survey is not None:
            arguments = replace(arguments, survey=self._part_of(arguments.survey, chosen[rows[SUBJECT]]))

        coding = self.subjects.event_code
        ties = self.subjects.ties
        if isinstance(coding, Causes):
            models = cause_models(
                self.row_formula, rows, arguments, self.namespace, coding.censored, ties, RowUse.DERIVED
            )
            return CauseSpecific(models)
        settled, layout = SurvivalFrame.from_formula(
            self.row_formula, rows, arguments, self.namespace, use=RowUse.DERIVED
        )
        return model_of(CoxPH, cox_problem(settled, layout, ties))

    def models(self, chosen: Array) -> dict[float | None, CoxPH | CauseSpecific]:
        """The model at each landmark, or the stacked model under the key None."""
        if self.plan.is_stacked:
            return {None: self._model(self.plan.at, chosen)}
        models: dict[float | None, CoxPH | CauseSpecific] = {}
        for at in progress(self.plan.at, "Preparing landmarks"):
            with _at_landmark(at):
                models[at] = self._model([at], chosen)
        return models


def _fitted(
    recipe: _Recipe,
    models: Mapping[float | None, CoxPH | CauseSpecific],
    model: Landmark | None,
    cov_type: str | None = None,
) -> LandmarkResults:
    fits = {}
    for at, landmark_model in progress(models.items(), "Fitting landmarks"):
        with _at_landmark(at):
            fits[at] = landmark_model.fit(cov_type)
    return LandmarkResults(model, recipe.formula, recipe.plan, recipe.subjects, fits, recipe.frame)


def _trained(recipe: _Recipe, rows: Array) -> LandmarkResults:
    return _fitted(recipe, recipe.models(rows), None)


@with_guards
@with_keyword_advice
class Landmark(Unfitted):
    """A landmark model. Make it with `landmark`."""

    def __init__(self, recipe: _Recipe) -> None:
        self._recipe = recipe
        self._models = recipe.models(np.arange(recipe.subjects.nobs))

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._recipe.formula

    @property
    def row_formula(self) -> str:
        """The formula that is fitted to `rows`."""
        return self._recipe.row_formula

    def rows(self) -> pd.DataFrame:
        """The rows that are fitted.

        Returns
        -------
        DataFrame
            A row for each subject at risk at each landmark, with the curves cut there.
        """
        everyone = np.arange(self._recipe.subjects.nobs)
        return pd.concat([self._recipe.rows(at, everyone) for at in self._recipe.plan.at])

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        at: Times,
        horizon: float | None = None,
        *,
        stacked: bool = False,
        degree: int | None = None,
        visits: Data | None = None,
        id: str = "id",
        grid: str = "time",
        baseline: Sequence[str] | str = (),
        censored: Cause = 0,
        ties: str = "efron",
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        subject: Variable | None = None,
        freq_weights: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
        eval_env: Namespace | None = None,
    ) -> Landmark:
        """Predict from each subject's history up to a landmark, among those still at risk then.

        Every curve in the formula is cut at the landmark before anything is learnt from it. Scalars are taken to be
        known from the start. With several causes in the response, each landmark gets `cause_specific` models.

        Each landmark has other rows, so every variable but `subset` must be given as a column's name.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms``. ``last(W)`` is a curve's latest value at the landmark, ``first(W)`` its
            earliest, and ``slope(W)`` the least-squares slope of its values until then. A single value has no slope,
            unless it is given one, as in ``slope(W, single=0)``.
        data : DataFrame
            A row for each subject, with curves whose grids are on the follow-up clock. Start-stop rows that
            continue one another are joined, as are rows that repeat an `id` of `visits` and its outcome.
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
            A marker on which the two tables differ is refused.
        id, grid : str
            The columns of the subject, in both tables, and of the time of a visit.
        baseline : str or list of str
            Curves or images that were measured before follow-up, and are not to be cut. A curve over the time of
            day, or in a cyclic term, must be among them.
        censored : int, str or None
            Among causes, the value that means censored; None if no one is. Otherwise 1 and 2 are R's coding.
        ties : {"efron", "breslow"}
            The rule for tied event times.
        subject : str or list of str, optional
            Rows of one person, such as their two eyes, each followed from its start. They stay together in a
            stacked model's errors, in the bootstrap and in folds. A person's start-stop rows are joined into one.
        strata, cluster, weights, offset, freq_weights, survey, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        Landmark
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> pbc = fs.datasets.load_pbcseq()
        >>> res = fs.landmark("Surv(time, status == 2) ~ age + last(bili)", pbc, at=2).fit()
        >>> res[2].nobs, res[2].n_events
        (278, 107)
        """
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        callers_names = caller_namespace() if eval_env is None else eval_env
        terms = Terms.of(formula, callers_names)
        frame = as_frame(data)
        namespace = _names_used(formula, callers_names, frame)
        landmarks = np.unique(checked_times(at, np.zeros(0), "at"))
        _check_landmarks(landmarks, horizon, stacked, degree)
        _check_column_names(arguments, terms)

        if visits is not None:
            visits = as_frame(visits)
            markers = markers_of(frame, visits, terms.names, terms.read_as_curves(Table(frame), namespace), id, grid)
            frame = with_visits(frame, visits, markers, id, grid)
        elif grid != "time":
            raise FuncsurvError("grid= names a column of visits=. Pass the visits, or leave it out.")
        uncut = [baseline] if isinstance(baseline, str) else list(baseline)
        curves = terms.curves(Table(frame), namespace, uncut)
        plan = Plan(tuple(landmarks.tolist()), horizon, stacked, curves, {}, (id, grid))
        frame = plan.whole(frame)
        if stacked:
            origins = {name: _origin(frame[name], landmarks[0]) for name in terms.to_rescale(curves)}
            plan = replace(plan, rescaled=origins)

        coding = CausesWanted(censored, is_optional=True)
        rows, layout = SurvivalFrame.from_formula(
            f"{terms.parsed.response} ~ 1", frame, arguments, callers_names, coding, use=RowUse.TO_DERIVE
        )
        refuse_outcome_among([name for name in terms.names if name not in curves], rows.frame.response)
        if rows.outcome.event_code == 2:
            warn(
                f"{rows.frame.response[-1].code} is read in R's coding: 1 is censored, 2 is an event. "
                "If those are two causes, pass censored=None.",
                DataWarning,
            )
        joined = one_row_each(
            frame.iloc[rows.frame.rows],
            rows.outcome,
            [*terms.names, *_columns_of(*arguments.by_row.values())],
            landmarks[0],
            subject=_columns_of(subject),
            id=id,
            has_visits=visits is not None,
            is_clustered=rows.sampling.clusters is not None,
        )
        if joined is not None:
            rows = _joined(rows, joined)

        if degree is None:
            degree = min(2, len(landmarks) - 1) if stacked else 0
        row_formula = terms.of_rows(landmarks[0], degree)
        return cls(_Recipe(formula, row_formula, plan, frame, cox_problem(rows, layout, ties), arguments, namespace))

    def fit(self, cov_type: str | None = None) -> LandmarkResults:
        """Fit each landmark's model, or the stacked one.

        Parameters
        ----------
        cov_type : {None, "nonrobust", "robust"}
            "robust" gives the sandwich, which is the default when `cluster` was given. A stacked model always has it.

        Returns
        -------
        LandmarkResults
        """
        if cov_type == "nonrobust" and self._recipe.plan.is_stacked:
            raise FuncsurvError("A stacked model repeats each subject, so it needs the sandwich. Leave out cov_type.")
        return _fitted(self._recipe, self._models, self, cov_type)


def _names_used(formula: str, namespace: Namespace, frame: pd.DataFrame) -> Namespace:
    """The caller's values and functions that the formula names. Only these are kept, and sent to workers."""
    used = {}
    for name in words_of(formula):
        if name in namespace and (name not in frame or callable(namespace[name])):
            used[name] = namespace[name]
    return used


def _check_landmarks(landmarks: Array, horizon: float | None, stacked: bool, degree: int | None) -> None:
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


def _check_column_names(arguments: RowArguments, terms: Terms) -> None:
    for variable in [*arguments.by_row.values(), *arguments.survey_variables]:
        names = variable if isinstance(variable, list) else [variable]
        if variable is not None and not all(isinstance(name, str) for name in names):
            raise FuncsurvError("Each landmark has other rows, so give strata, weights and so on as column names.")
    for name in terms.names:
        if name in (START, STOP, STATUS, SUBJECT):
            raise DataError(f"The name {name} is the model's own. Rename that column.")


def _joined(rows: SurvivalFrame, joined: Joined) -> SurvivalFrame:
    """The frame with one row for each subject."""
    frame = rows.frame
    n_rows = len(frame.rows)
    if rows.sampling.survey is not None:
        raise DataError("Some subjects have several rows, which a survey's design would count. Give each one row.")
    text = f"The {n_rows:,} rows are those of {len(joined.rows):,} subjects, and each subject's were joined into one."
    frame.notes.append(Note("rows-joined", text))
    frame.rows = frame.rows[joined.rows]
    outcome = joined.outcome(rows.outcome)
    intervals = None if outcome.start is None else (outcome.start, outcome.stop)
    sampling = replace(subsample(rows.sampling, joined.rows).sampling, intervals=intervals)
    return replace(rows, outcome=outcome, strata=frame.grouping("strata"), sampling=sampling)


def _columns_of(*variables: Variable | None) -> list[str]:
    """The names in row arguments, each of which is a name, a list of names or None."""
    names: list[str] = []
    for variable in variables:
        if variable is not None:
            names += np.atleast_1d(variable).tolist()
    return names


def _origin(curves: pd.Series, first: float) -> float:
    """The time from which a stacked model rescales these histories: zero, unless they start before it."""
    sample = own_sample(curves)
    assert sample is not None
    origin = min(0.0, float(sample.long()[1].min()))
    if origin >= first:
        raise DataError(
            f"At the landmark {first:g}, {curves.name} has no history. Start later, or use last({curves.name})."
        )
    return origin


def for_validation(model: Landmark) -> tuple[CoxProblem, Plan, pd.DataFrame, Callable[[Array], LandmarkResults]]:
    """The subjects, the plan, the data with their curves, and what fits the model to some subjects."""
    recipe = model._recipe  # noqa: SLF001
    return recipe.subjects, recipe.plan, recipe.frame, partial(_trained, recipe)


landmark = Landmark.from_formula
