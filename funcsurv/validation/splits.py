"""Compare Cox models by their concordance on held-out subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import check_count, counted, is_count, is_share, warn
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array
from funcsurv.design.frame import read_argument
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning
from funcsurv.fitting.problem import Problem
from funcsurv.formula.table import Table
from funcsurv.models.cox.model import coxph
from funcsurv.validation.contestants import Contestant, named_models


@dataclass(frozen=True, repr=False)
class ConcordanceComparison:
    """The result of `compare_concordance`.

    Attributes
    ----------
    splits : DataFrame
        Test-set concordance, splits by models. A split on which any model failed is NaN.
    notes : list of str
        Counts of failures, warnings and dropped rows.
    """

    splits: pd.DataFrame
    notes: list[str]

    def summary_frame(self) -> pd.DataFrame:
        """Each model's ``mean``, its ``se``, and the paired ``difference`` from the first with ``difference_se``.

        The errors are over random splits of these data. They shrink with more splits, and say nothing
        of sampling error: do not use them for a test.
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


def _check_levels(problem: Problem, rows: Array, train: Array) -> None:
    layout, own = problem.design.layout, np.searchsorted(problem.rows.positions, rows)
    factors = {code for code, factor in layout.scalars.items() if factor.levels is not None}
    is_coded = [all(part.code in factors for part in column.parts) for column in layout.columns]
    levels = np.unique(problem.design.products[own][:, is_coded], axis=0)
    seen = np.unique(problem.design.products[own[train]][:, is_coded], axis=0)
    if any(is_coded) and np.linalg.matrix_rank(seen - seen[0]) < np.linalg.matrix_rank(levels - levels[0]):
        raise DataError("The test set has a level that the fit did not see. Merge rare levels.")


def _one_split(
    contestants: list[Contestant],
    data: pd.DataFrame,
    rows: Array,
    subjects: Array,
    n_train: int,
    _: int,
    rng: np.random.Generator,
) -> list[float]:
    train = rng.permutation(subjects.max() + 1)[subjects] < n_train
    for each in contestants:
        _check_levels(each.problem, rows, train)
    return [each.trained_at(rows[train]).concordance(data.iloc[rows[~train]]) for each in contestants]


def compare_concordance(
    formulas: Mapping[str, str] | Sequence[str],
    data: pd.DataFrame,
    *,
    train_size: float = 0.5,
    n_splits: int = 100,
    subject: Any = None,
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
        The models, by name if a dict.
    data : DataFrame
    train_size : int or float
        The number, or the share, of subjects to train on.
    n_splits : int
    subject : str or array_like, optional
        Rows that must stay together; by default the clusters, or single rows. Start-stop data need it.
    seed : int
    n_jobs : int, optional
        Workers; -1 uses every core.
    **options
        For `coxph`, with variables given as column names.

    Returns
    -------
    ConcordanceComparison
    """
    data = as_pandas(data)
    named = named_models(formulas)
    check_count("n_splits", n_splits)
    if options.get("survey") is not None:
        raise FuncsurvError("A split breaks a survey's design. In place of survey=, give its weights= and cluster=.")
    if (
        not named
        or not isinstance(data, pd.DataFrame)
        or not all(isinstance(each, str | list | None) for each in options.values())
    ):
        raise FuncsurvError(
            "Give one or more formulas and a DataFrame, with strata, weights and so on as column names."
        )
    options |= {"subject": subject} if isinstance(subject, str) else {}
    contestants = [Contestant.of(coxph(formula, data, **options)) for formula in named.values()]
    problems = [each.problem for each in contestants]
    rows = reduce(np.intersect1d, (each.rows.positions for each in problems))
    subject = options.get("cluster") if subject is None else subject
    if subject is None and any(each.sampling.intervals is not None for each in problems):
        raise FuncsurvError("A subject's start-stop rows must stay on one side of a split. Pass subject=.")
    subjects = pd.factorize(rows if subject is None else read_argument(Table(data), "subject", subject).iloc[rows])[0]
    if subjects.min() < 0:
        raise DataError("subject has missing values. Give every row its subject.")
    n_subjects = subjects.max() + 1
    n_train = round(train_size * n_subjects) if is_share(train_size) else train_size
    if not is_count(n_train, 2) or n_train > n_subjects - 2:
        raise FuncsurvError(
            f"train_size must leave two or more of the {n_subjects} subjects on each side; got {train_size!r}."
        )
    task = partial(_one_split, contestants, data, rows, subjects, int(n_train))
    replicates = run_replicates(task, n_splits, seed=seed, n_jobs=n_jobs, label="splits")
    notes = trouble_notes(replicates, "split")
    if any(each.error for each in replicates):
        warn(notes[0], FuncsurvWarning)
    if len(rows) < len(data):
        notes.append(f"{counted(len(data) - len(rows), 'row')} dropped, which not every model can use.")
    values = [each.value or [np.nan] * len(named) for each in replicates]
    return ConcordanceComparison(pd.DataFrame(values, pd.RangeIndex(n_splits, name="split"), list(named)), notes)
