"""Cross-validation: out-of-fold predictions, and their scores."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import check_count, counted, ignored_warnings
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array
from funcsurv.design.frame import read_argument
from funcsurv.exceptions import DataError, ExtrapolationWarning, FollowUpWarning, FuncsurvError
from funcsurv.formula.table import Table
from funcsurv.models.competing.cause_specific import cause_specific
from funcsurv.models.competing.fine_gray import fine_gray
from funcsurv.models.cox.model import coxph
from funcsurv.models.landmark.model import landmark
from funcsurv.models.pfr.model import pfr
from funcsurv.sampling.resampling import balanced_folds, subsample
from funcsurv.sampling.rows import Sampling
from funcsurv.validation.contestants import Contestant, named_models
from funcsurv.validation.results import CrossValidation, validation_of
from funcsurv.validation.trials import Trial, out_of_fold, trials_of


def _model(formula: str, data: pd.DataFrame, kind: Any, cause: Any, options: Mapping[str, Any]) -> Any:
    if kind is None:
        has_causes = cause is not None or "censored" in options
        kind = pfr if "Surv" not in formula.partition("~")[0] else cause_specific if has_causes else coxph
        kind = landmark if "at" in options else kind
    return kind(formula, data, **options, **({"cause": cause} if cause is not None and kind == fine_gray else {}))


def _sampling(contestants: list[Contestant], positions: Array, data: pd.DataFrame, subject: Any) -> Sampling:
    """That of the model whose units are largest."""
    own = min(contestants, key=lambda each: each.problem.sampling.n_units / each.problem.nobs).problem
    sampling = subsample(own.sampling, np.searchsorted(own.rows.positions, positions)).sampling
    if subject is not None and not sampling.is_grouped:
        codes = pd.factorize(read_argument(Table(data), "subject", subject).iloc[positions])[0]
        if codes.min() < 0:
            raise DataError("subject has missing values. Give every row its subject.")
        sampling = replace(sampling, subjects=codes)
    if not sampling.is_grouped and sampling.intervals is not None:
        start, stop = sampling.intervals
        if (is_late := start > start.min()).any() and np.isin(start[is_late], stop).all():
            raise FuncsurvError(
                "These start-stop rows continue one another, and a subject's must share a fold. Pass subject=."
            )
    if (sampling.unit_counts != 1).any():
        raise FuncsurvError("A fold would have to split the rows that a weight counts. Repeat those rows instead.")
    return sampling


def _check_strata(contestant: Contestant, positions: Array, dealt: Array) -> None:
    problem = contestant.problem
    if (strata := problem.baseline_groups) is not None:
        own = pd.DataFrame(dealt.T).groupby(strata[np.searchsorted(problem.rows.positions, positions)]).nunique()
        if (own < 2).any(axis=None):
            raise DataError("A stratum lies in one fold, so no training set has its baseline. Merge small strata.")


def _one_fold(
    contestants: list[Contestant],
    trials: list[Trial],
    data: pd.DataFrame,
    positions: Array,
    folds: Array,
    index: int,
    _: Any,
) -> list[list[Array]]:
    repeat, fold = divmod(index, folds.max() + 1)
    is_held = folds[repeat] == fold
    # A fold's follow-up can end a little before the whole sample's, and its range be a little shorter.
    with ignored_warnings(FollowUpWarning, ExtrapolationWarning):
        fits = [each.trained_at(positions[~is_held]) for each in contestants]
        frames, held = (
            [data if each.frame is None else each.frame for each in contestants],
            [positions[each.rows[is_held[each.rows]]] for each in trials],
        )
        return [
            [trial.predict(res, frame.iloc[rows]) for res, frame in zip(fits, frames, strict=True)]
            for trial, rows in zip(trials, held, strict=True)
        ]


def cross_validate(
    models: Any,
    data: pd.DataFrame,
    times: Any = None,
    folds: int = 5,
    repeats: int = 1,
    seed: int = 0,
    *,
    cause: Any = None,
    subject: Any = None,
    model: Any = None,
    n_jobs: int | None = None,
    **options: Any,
) -> CrossValidation:
    """Compare models by their predictions for rows that they were not fitted to.

    Smoothing, components, r, penalties, knots and quantile transforms are learnt afresh in each training set. Folds
    keep subjects, clusters and a survey's units whole, and are balanced on events. All models see the same folds, of
    the rows that all can use.

    Parameters
    ----------
    models : dict or list
        Formulas, models such as ``fs.fine_gray(formula, data)`` or ``fs.landmark(...)``, or fitted results, which are
        refitted with the same options. A dict's keys name them.
    data : DataFrame
        The data of the formulas, and from which any models were made.
    times : array_like, optional
        For a survival outcome; by default the quartiles of the event times, or each landmark's horizon.
    folds, repeats : int
        With repeats, the rows are dealt afresh and the scores averaged.
    seed : int
    cause : optional
        The cause to score, or a recurrent event's number. With it, a formula gets a `cause_specific` model.
    subject : str, optional
        Rows of one person, for the formulas' models and for the folds.
    model : callable, optional
        What makes a model of a formula; by default `coxph`, with ``at=`` `landmark`, and without ``Surv`` `pfr`.
    n_jobs : int, optional
        Workers; -1 uses every core.
    **options
        For `model`, with variables given as column names.

    Returns
    -------
    CrossValidation
    """
    data, named = as_pandas(data), named_models(models)
    check_count("folds", folds, 2)
    check_count("repeats", repeats)
    check_count("seed", seed, 0)
    if not isinstance(data, pd.DataFrame):
        raise DataError("cross_validate needs the data as a DataFrame.")
    if (options or model) and not any(isinstance(each, str) for each in named.values()):
        raise FuncsurvError(f"{next(iter(options), 'model')}= is for formulas. Give it to each model as you make it.")
    options |= {} if subject is None else {"subject": subject}
    contestants = [
        Contestant.of(_model(each, data, model, cause, options) if isinstance(each, str) else each)
        for each in named.values()
    ]
    for name, each in zip(named, contestants, strict=True):
        if each.problem.rows.n_given != len(data) or not each.problem.rows.index.equals(
            data.index[each.problem.rows.positions]
        ):
            raise DataError(f"The model {name!r} was made from other data. Pass the same frame to both.")
    positions = reduce(np.intersect1d, (each.problem.rows.positions for each in contestants))
    if not len(positions):
        raise DataError("The models have no row in common. Give them the same subset.")
    sampling = _sampling(contestants, positions, data, subject)
    trials, kinds = trials_of(contestants, positions, sampling, times, cause)
    rng = np.random.default_rng(seed)
    dealt = np.array([balanced_folds(sampling.units, kinds, folds, rng) for _ in range(repeats)])
    for each in contestants:
        _check_strata(each, positions, dealt)
    task = partial(_one_fold, contestants, trials, data, positions, dealt)
    done = run_replicates(task, folds * repeats, seed=seed, n_jobs=n_jobs, label="folds")
    if errors := [each.error for each in done if each.error]:
        raise FuncsurvError(
            f"{len(errors)} of {counted(len(done), 'fold')} failed, so not every row has a prediction. {errors[0]}"
        )
    formulas = {
        name: each if isinstance(each, str) else getattr(each, "model", each).formula for name, each in named.items()
    }
    notes = [f"{name}: {formula}" for name, formula in formulas.items() if formula not in (None, name)]
    notes += trouble_notes(done, "fold")
    if len(positions) < len(data):
        notes.append(
            f"{counted(len(data) - len(positions), 'row')} left out, being outside a subset or unusable by some model."
        )
    trials = [
        out_of_fold(trial, dealt, [each.value[place] for each in done], notes) for place, trial in enumerate(trials)
    ]
    return validation_of(
        list(named), trials, data.index[positions], dealt, notes, contestants[0].problem.call.time_name
    )
