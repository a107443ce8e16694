"""The models in a comparison, and how each is trained on some of the rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.model import Model, model_of, problem_of
from funcsurv.fitting.problem import Fit, Problem
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.cause_specific import CauseSpecific
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.landmark.formulas import Terms
from funcsurv.models.landmark.model import Landmark, for_validation
from funcsurv.models.landmark.plan import Plan
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.results.single import FitResults, fit_of

Unfitted: TypeAlias = Model | CauseSpecific | Landmark
Fitted: TypeAlias = FitResults | CauseSpecificResults | LandmarkResults
Candidate: TypeAlias = str | Unfitted | Fitted  # what a user may enter in a comparison
Candidates: TypeAlias = Mapping[str, Candidate] | Sequence[Candidate] | Candidate


def named_models(models: Candidates) -> dict[str, Candidate]:
    """The models by name. Outside a dict, a formula names itself and any other model is numbered."""
    named: dict[str, Candidate] = {}
    if isinstance(models, Mapping):
        named.update(models)
    else:
        if isinstance(models, str) or not isinstance(models, Sequence):
            models = [models]
        for place, model in enumerate(models, 1):
            name = model if isinstance(model, str) else f"model {place}"
            named[name] = model
    if not named:
        raise FuncsurvError("Give one or more formulas or models.")
    return named


def formula_of(candidate: Candidate) -> str | None:
    """The candidate's formula, or None if it was made from arrays."""
    if isinstance(candidate, str):
        return candidate
    if isinstance(candidate, Fitted):
        return None if candidate.model is None else candidate.model.formula
    return candidate.formula


def _refit(
    results_class: type[FitResults], model_class: type[Model], fitter: Callable[..., Fit], problem: Problem, rows: Array
) -> FitResults:
    fit = fitter(problem.trained_on(rows))
    return results_class(model_of(model_class, fit.problem), fit)


def _fit(model_class: type[Any], problem: Problem, rows: Array) -> FitResults:
    return model_of(model_class, problem.trained_on(rows)).fit()


def _fit_causes(problem: Any, rows: Array) -> CauseSpecificResults:
    """Fit a Cox model to each cause. `problem` has the events of them all, so that the curves are learnt once."""
    all_causes = problem.trained_on(rows)
    models = {}
    for code, label in enumerate(all_causes.event_code.labels, 1):
        models[label] = model_of(CoxPH, all_causes.of_cause(code))
    return CauseSpecific(models).fit()


@dataclass(frozen=True)
class Contestant:
    """A model in a comparison. `train` fits it to some of the rows of `problem`, whose outcome it is scored against."""

    problem: Problem
    train: Callable[[Array], Any]
    plan: Plan | None = None  # of a landmark model
    frame: pd.DataFrame | None = None  # in place of the data, which may lack the curves of a landmark model's visits
    variables: Sequence[str] = ()  # those that it reads from `frame`

    @classmethod
    def of(cls, model: object) -> "Contestant":
        if isinstance(model, LandmarkResults | CauseSpecificResults):
            model = model.model
        if isinstance(model, Landmark):
            subjects, plan, frame, train = for_validation(model)
            names = Terms.of(model.formula, {}).names
            return cls(subjects, train, plan, frame, [*subjects.call.variables, *names])
        if isinstance(model, CauseSpecific):
            first_model = next(iter(model.models.values()))
            all_causes = problem_of(first_model).of_cause(0)
            return cls(all_causes, partial(_fit_causes, all_causes))
        if isinstance(model, FitResults):
            fit = fit_of(model)
            return cls(fit.problem, partial(_refit, type(model), type(model.model), fit.refitter(), fit.problem))
        if isinstance(model, Model):
            problem = problem_of(model)
            return cls(problem, partial(_fit, type(model), problem))
        raise FuncsurvError(
            f"Each model must be a formula, a funcsurv model or its results; got {type(model).__name__}."
        )

    def trained_at(self, positions: Array) -> Any:
        """The results of a fit to the rows that have these positions in the data."""
        return self.train(np.flatnonzero(np.isin(self.problem.rows.positions, positions)))


def rows_at(problem: Problem, positions: Array) -> Array:
    """The problem's rows that have these positions in the data. It must have them all."""
    return np.searchsorted(problem.rows.positions, positions)
