"""Compare Cox models by their concordance on held-out subjects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._guard import guarded
from funcsurv._messages import check_count, counted, is_count, is_share
from funcsurv._notes import Note, warned
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array, Variable
from funcsurv.design.arguments import read_argument
from funcsurv.exceptions import DataError, FuncsurvError, InferenceWarning
from funcsurv.fitting.problem import Problem
from funcsurv.formula.table import Table
from funcsurv.models.cox.model import coxph
from funcsurv.validation.contestants import Contestant, named_models, rows_at


@dataclass(frozen=True, repr=False)
class ConcordanceComparison:
    """The result of `compare_concordance`.

    Attributes
    ----------
    splits : DataFrame
        Test-set concordance, splits by models. A split on which any model failed is NaN.
    notes : list of Note
        Counts of failures, warnings and dropped rows.
    """

    splits: pd.DataFrame
    notes: list[Note]

    def summary_frame(self) -> pd.DataFrame:
        """Summarise the concordance over the splits.

        The errors are over random splits of these data. They shrink with more splits, and say nothing
        of sampling error: do not use them for a test.

        Returns
        -------
        DataFrame
            Each model's ``mean``, its ``se``, and the paired ``difference`` from the first with ``difference_se``.
        """
        differences = self.splits.sub(self.splits.iloc[:, 0], axis=0)
        return pd.DataFrame(
            {
                "mean": self.splits.mean(),
                "se": self.splits.sem(),
                "difference": differences.mean(),
                "difference_se": differences.sem(),
            }
        )

    def __repr__(self) -> str:
        heading = f"Test-set concordance over {counted(len(self.splits.dropna()), 'split')}"
        return "\n".join([heading, self.summary_frame().round(4).to_string(), *self.notes])


def _check_levels(problem: Problem, positions: Array, is_training: Array) -> None:
    """Refuse a split whose training rows span fewer of the factors' columns than all the rows do."""
    layout = problem.design.layout
    factors = {code for code, scalar in layout.scalars.items() if scalar.levels is not None}
    is_factor_column = []
    for column in layout.columns:
        is_factor_column.append(all(part.code in factors for part in column.parts))
    if not any(is_factor_column):
        return
    coded = problem.design.products[rows_at(problem, positions)][:, is_factor_column]
    levels = np.unique(coded, axis=0)
    seen = np.unique(coded[is_training], axis=0)
    if np.linalg.matrix_rank(seen - seen[0]) < np.linalg.matrix_rank(levels - levels[0]):
        raise DataError("The test set has a level that the fit did not see. Merge rare levels.")


def _one_split(
    contestants: list[Contestant],
    data: pd.DataFrame,
    positions: Array,
    subjects: Array,
    n_train: int,
    _index: int,
    rng: np.random.Generator,
) -> list[float]:
    is_training = rng.permutation(subjects.max() + 1)[subjects] < n_train
    for contestant in contestants:
        _check_levels(contestant.problem, positions, is_training)
    test_set = data.iloc[positions[~is_training]]
    return [contestant.trained_at(positions[is_training]).concordance(test_set) for contestant in contestants]


def _subject_codes(problems: list[Problem], data: pd.DataFrame, positions: Array, subject: Variable | None) -> Array:
    """Each shared row's subject, from 0. Without `subject`, every row is one."""
    if subject is None:
        if any(problem.sampling.intervals is not None for problem in problems):
            raise FuncsurvError("A subject's start-stop rows must stay on one side of a split. Pass subject=.")
        return np.arange(len(positions))
    codes, _ = pd.factorize(read_argument(Table(data), "subject", subject).iloc[positions])
    if codes.min() < 0:
        raise DataError("subject has missing values. Give every row its subject.")
    return codes


def _training_size(train_size: float, n_subjects: int) -> int:
    n_train = round(train_size * n_subjects) if is_share(train_size) else train_size
    if not is_count(n_train, 2) or n_train > n_subjects - 2:
        raise FuncsurvError(
            f"train_size must leave two or more of the {n_subjects} subjects on each side; got {train_size!r}."
        )
    return int(n_train)


@guarded
def compare_concordance(
    formulas: Mapping[str, str] | Sequence[str],
    data: pd.DataFrame,
    *,
    train_size: float = 0.5,
    n_splits: int = 100,
    subject: Variable | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **options: Any,
) -> ConcordanceComparison:
    """Fit Cox models to random training sets, and score each on the rest.

    Smoothing, the components and r are learnt afresh from each training set. All models see the same
    splits, of the rows that are complete for all of them. `cross_validate` has more models and scores, and errors that
    allow for sampling.

    Parameters
    ----------
    formulas : dict or list of str
        The models. A dict's keys name them.
    data : DataFrame
        The data of the formulas.
    train_size : int or float
        The number, or the share, of subjects to train on.
    n_splits : int
        The number of random splits.
    subject : str or array_like, optional
        Marks the rows that must stay together; by default the clusters, or single rows. Start-stop data need it.
    seed : int
        The seed for the splits.
    n_jobs : int, optional
        The number of workers; -1 uses every core.
    **options
        Passed to `coxph`, with variables given as column names.

    Returns
    -------
    ConcordanceComparison
        Each model's concordance on each test set.

    Examples
    --------
    >>> import funcsurv as fs
    >>> formulas = {"age": "Surv(time, event) ~ age", "albumin": "Surv(time, event) ~ age + albumin"}
    >>> comparison = fs.compare_concordance(formulas, fs.datasets.load_pbc(), n_splits=5)
    >>> comparison.summary_frame()["mean"].round(2).tolist()
    [0.62, 0.66]
    """
    data = as_pandas(data)
    named = named_models(formulas)
    check_count("n_splits", n_splits)
    if options.get("survey") is not None:
        raise FuncsurvError("A split breaks a survey's design. In place of survey=, give its weights= and cluster=.")
    are_names = all(isinstance(option, str | list | None) for option in options.values())
    if not isinstance(data, pd.DataFrame) or not are_names:
        raise FuncsurvError(
            "Give one or more formulas and a DataFrame, with strata, weights and so on as column names."
        )
    if isinstance(subject, str):
        options["subject"] = subject
    elif subject is None:
        subject = options.get("cluster")

    contestants = [Contestant.of(coxph(cast(str, formula), data, **options)) for formula in named.values()]
    problems = [contestant.problem for contestant in contestants]
    positions = reduce(np.intersect1d, (problem.rows.positions for problem in problems))
    subjects = _subject_codes(problems, data, positions, subject)
    n_train = _training_size(train_size, subjects.max() + 1)
    task = partial(_one_split, contestants, data, positions, subjects, n_train)
    runs = run_replicates(task, n_splits, seed=seed, n_jobs=n_jobs, label="Comparing on splits")

    notes = trouble_notes(runs, "split")
    if any(run.error for run in runs):  # the first note counts the failures
        notes[0] = warned(notes[0].code, notes[0].text, InferenceWarning)
    n_dropped = len(data) - len(positions)
    if n_dropped:
        notes.append(Note("rows-dropped", f"{counted(n_dropped, 'row')} dropped, which not every model can use."))
    failed = [np.nan] * len(named)
    values = [failed if run.error else run.value for run in runs]
    return ConcordanceComparison(pd.DataFrame(values, pd.RangeIndex(n_splits, name="split"), list(named)), notes)
