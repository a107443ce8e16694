"""The models in a comparison: how each is trained on some rows, and what it predicts for others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.model import Model, model_of, problem_of
from funcsurv.fitting.problem import Problem
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.cause_specific import CauseSpecific
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.landmark.model import Landmark, for_validation
from funcsurv.models.landmark.plan import Plan
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.results.base import Results, fit_of


def named_models(models: Any) -> dict[str, Any]:
    if isinstance(models, Mapping):
        named = dict(models)
    else:
        listed = list(models) if isinstance(models, Sequence) and not isinstance(models, str) else [models]
        named = {each if isinstance(each, str) else f"model {place}": each for place, each in enumerate(listed, 1)}
    if not named:
        raise FuncsurvError("Give one or more formulas or models.")
    return named


def _refit(kind: Any, model: Any, fitter: Callable[[Any], Any], problem: Problem, rows: Array) -> Any:
    fit = fitter(problem.trained_on(rows))
    return kind(model_of(model, fit.problem), fit)


def _fit(kind: Any, problem: Problem, rows: Array) -> Any:
    return model_of(kind, problem.trained_on(rows)).fit()


def _fit_causes(problem: Any, rows: Array) -> CauseSpecificResults:
    """`problem` has the events of every cause, so that the curves are learnt once."""
    whole, models = problem.trained_on(rows), {}
    for code, label in enumerate(whole.event_code.labels, 1):
        models[label] = model_of(CoxPH, whole.of_cause(code))
    return CauseSpecific(models).fit()


@dataclass(frozen=True)
class Contestant:
    """`train` fits the model to some of the rows of `problem`, whose outcome it is scored against."""

    problem: Problem
    train: Callable[[Array], Any]
    plan: Plan | None = None
    frame: pd.DataFrame | None = None  # in place of the data, which may lack the curves of its visits

    @classmethod
    def of(cls, model: Any) -> "Contestant":
        if isinstance(model, LandmarkResults | CauseSpecificResults):
            model = model.model
        if isinstance(model, Landmark):
            subjects, plan, frame, train = for_validation(model)
            return cls(subjects, train, plan, frame)
        if isinstance(model, CauseSpecific):
            whole = problem_of(next(iter(model.models.values()))).of_cause(0)
            return cls(whole, partial(_fit_causes, whole))
        if isinstance(model, Results):
            fit = fit_of(model)
            return cls(fit.problem, partial(_refit, type(model), type(model.model), fit.refitter(), fit.problem))
        if isinstance(model, Model):
            return cls(problem_of(model), partial(_fit, type(model), problem_of(model)))
        raise FuncsurvError(
            f"Each model must be a formula, a funcsurv model or its results; got {type(model).__name__}."
        )

    def trained_at(self, positions: Array) -> Any:
        """Fitted to the rows that have these positions in the data."""
        return self.train(np.flatnonzero(np.isin(self.problem.rows.positions, positions)))
