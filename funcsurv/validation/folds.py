"""Cross-validation: deal the folds, and predict each from a fit to the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas, consolidated
from funcsurv._guard import guarded
from funcsurv._messages import check_count, counted, ignored_warnings
from funcsurv._notes import Note
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array, Cause, Times, Variable
from funcsurv.exceptions import DataError, ExtrapolationWarning, FollowUpWarning, FuncsurvError
from funcsurv.models.competing.cause_specific import cause_specific
from funcsurv.models.competing.fine_gray import fine_gray
from funcsurv.models.cox.course import refuse_scoring
from funcsurv.models.cox.model import coxph
from funcsurv.models.landmark.model import landmark
from funcsurv.models.pfr.model import pfr
from funcsurv.sampling.resampling import balanced_folds
from funcsurv.validation.agreement import check_data, shared_positions, shared_sampling
from funcsurv.validation.contestants import (
    Candidate,
    Candidates,
    Contestant,
    Unfitted,
    formula_of,
    named_models,
    rows_at,
)
from funcsurv.validation.results import CrossValidation
from funcsurv.validation.tables import tabulate
from funcsurv.validation.trials import Trial, out_of_fold, trials_of

ModelMaker = Callable[..., Unfitted]  # such as coxph


def _default_maker(formula: str, cause: Cause | None, options: Mapping[str, object]) -> ModelMaker:
    if "at" in options:
        return landmark
    if "Surv" not in formula.partition("~")[0]:
        return pfr
    if cause is not None or "censored" in options:
        return cause_specific
    return coxph


def _model_of_formula(
    formula: str, data: pd.DataFrame, maker: ModelMaker | None, cause: Cause | None, options: Mapping[str, Any]
) -> Unfitted:
    if maker is None:
        maker = _default_maker(formula, cause, options)
    if cause is not None and maker == fine_gray:
        return maker(formula, data, cause=cause, **options)
    return maker(formula, data, **options)


def _check_strata(contestant: Contestant, positions: Array, dealt: Array) -> None:
    problem = contestant.problem
    strata = problem.baseline_groups
    if strata is None:
        return
    folds_per_stratum = pd.DataFrame(dealt.T).groupby(strata[rows_at(problem, positions)]).nunique()
    if (folds_per_stratum < 2).any(axis=None):
        raise DataError("A stratum lies in one fold, so no training set has its baseline. Merge small strata.")


def _one_fold(
    contestants: list[Contestant],
    trials: list[Trial],
    data: pd.DataFrame,
    positions: Array,
    dealt: Array,
    index: int,
    _rng: np.random.Generator,
) -> list[list[Array]]:
    """For each trial, every model's predictions for the fold. `index` counts the folds of all repeats."""
    repeat, fold = divmod(index, dealt.max() + 1)
    is_held_out = dealt[repeat] == fold
    frames = [data if contestant.frame is None else contestant.frame for contestant in contestants]
    predictions = []
    # A fold's follow-up can end a little before the whole sample's, and its range be a little shorter.
    with ignored_warnings(FollowUpWarning, ExtrapolationWarning):
        fits = [contestant.trained_at(positions[~is_held_out]) for contestant in contestants]
        for trial in trials:
            held_out = positions[trial.rows[is_held_out[trial.rows]]]
            by_model = [trial.predict(res, frame.iloc[held_out]) for res, frame in zip(fits, frames, strict=True)]
            predictions.append(by_model)
    return predictions


def _formula_notes(named: Mapping[str, Candidate]) -> list[Note]:
    """A note with each model's formula, unless that is its name."""
    notes = []
    for name, candidate in named.items():
        formula = formula_of(candidate)
        if formula is not None and formula != name:
            notes.append(Note("model-formula", formula, subject=str(name)))
    return notes


@guarded
def cross_validate(
    models: Candidates,
    data: pd.DataFrame,
    times: Times | None = None,
    folds: int = 5,
    repeats: int = 1,
    seed: int = 0,
    *,
    cause: Cause | None = None,
    subject: Variable | None = None,
    model: ModelMaker | None = None,
    n_jobs: int | None = None,
    **options: Any,
) -> CrossValidation:
    """Compare models by their predictions for rows that they were not fitted to.

    Smoothing, components, r, penalties, knots and quantile transforms are learnt afresh in each training set. Folds
    keep subjects, clusters and a survey's units whole, and are balanced on events. All models see the same folds, of
    the rows that all can use. If some have weights, all are scored with those.

    Parameters
    ----------
    models : dict or list
        Formulas, models such as ``fs.fine_gray(formula, data)`` or ``fs.landmark(...)``, or fitted results, which are
        refitted with the same options. A dict's keys name them.
    data : DataFrame
        The data of the formulas, and from which any models were made.
    times : array_like, optional
        When to score a survival outcome; by default the quartiles of the event times, or each landmark's horizon.
    folds : int
        The number of folds.
    repeats : int
        How often the rows are dealt into folds. The scores are averaged over the repeats.
    seed : int
        The seed for dealing the folds.
    cause : int or str, optional
        The cause to score, or a recurrent event's number. With it, a formula gets a `cause_specific` model.
    subject : str, optional
        The column that marks the rows of one person, for the formulas' models and for the folds.
    model : callable, optional
        What makes a model of a formula; by default `coxph`, with ``at=`` `landmark`, and without ``Surv`` `pfr`.
    n_jobs : int, optional
        The number of workers; -1 uses every core.
    **options
        Passed to `model`, with variables given as column names.

    Returns
    -------
    CrossValidation
        The models' scores, their differences and their calibration.

    Examples
    --------
    >>> import funcsurv as fs
    >>> models = {"age": "Surv(time, event) ~ age", "albumin": "Surv(time, event) ~ age + albumin"}
    >>> cv = fs.cross_validate(models, fs.datasets.load_pbc(), times=[5])
    >>> cv.summary_frame()["auc"].round(2).tolist()
    [0.62, 0.72]
    """
    data = as_pandas(data)
    named = named_models(models)
    check_count("folds", folds, 2)
    check_count("repeats", repeats)
    check_count("seed", seed, 0)
    if not isinstance(data, pd.DataFrame):
        raise DataError("cross_validate needs the data as a DataFrame.")
    data = consolidated(data)
    has_formulas = any(isinstance(candidate, str) for candidate in named.values())
    if (options or model) and not has_formulas:
        unused = next(iter(options), "model")
        raise FuncsurvError(f"{unused}= is for formulas. Give it to each model as you make it.")
    if subject is not None:
        options["subject"] = subject

    by_name = {}
    for name, candidate in named.items():
        if isinstance(candidate, str):
            candidate = _model_of_formula(candidate, data, model, cause, options)
        by_name[name] = Contestant.of(candidate)
        refuse_scoring(by_name[name].problem.design)
        # A user's own maker of models may have changed the data on the way.
        if model is not None or not isinstance(named[name], str):
            check_data(name, by_name[name], data)
    contestants = list(by_name.values())
    positions = shared_positions(by_name)
    sampling, sampling_notes = shared_sampling(by_name, positions, data, subject)
    trials, event_kinds = trials_of(contestants, positions, sampling, times, cause)

    rng = np.random.default_rng(seed)
    dealt = np.array([balanced_folds(sampling.units, event_kinds, folds, rng) for _ in range(repeats)])
    for contestant in contestants:
        _check_strata(contestant, positions, dealt)
    task = partial(_one_fold, contestants, trials, data, positions, dealt)
    runs = run_replicates(task, folds * repeats, seed=seed, n_jobs=n_jobs, label="Cross-validating")
    errors = [run.error for run in runs if run.error]
    if errors:
        raise FuncsurvError(
            f"{len(errors)} of {counted(len(runs), 'fold')} failed, so not every row has a prediction. {errors[0]}"
        )

    notes = [*_formula_notes(named), *sampling_notes, *trouble_notes(runs, "fold")]
    n_left_out = len(data) - len(positions)
    if n_left_out:
        text = f"{counted(n_left_out, 'row')} left out, being outside a subset or unusable by some model."
        notes.append(Note("rows-dropped", text))
    predicted = []
    for place, trial in enumerate(trials):
        pieces = [run.value[place] for run in runs]
        predicted.append(out_of_fold(trial, dealt, pieces, notes))
    time_name = contestants[0].problem.call.time_name
    return CrossValidation(tabulate(list(named), predicted, data.index[positions], dealt, notes, time_name))
