"""Resample subjects and redo the whole fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from funcsurv._messages import check_count, warn
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvWarning, UndefinedError


def resampled_rows(subjects: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of subjects drawn with replacement, and for each row the draw that it belongs to."""
    counts = np.bincount(subjects)
    drawn = rng.integers(len(counts), size=len(counts))
    draws = np.repeat(np.arange(len(drawn)), counts[drawn])
    within = np.arange(len(draws)) - (np.cumsum(counts[drawn]) - counts[drawn])[draws]
    return np.argsort(subjects, kind="stable")[(np.cumsum(counts) - counts)[drawn][draws] + within], draws


def _of_subjects(model: Any, subjects: Array, rng: np.random.Generator) -> Any:
    return model._resampled(*resampled_rows(subjects, rng))


def _of_counts(model: Any, counts: Array, rng: np.random.Generator) -> Any:
    drawn = rng.multinomial(round(counts.sum()), counts / counts.sum())
    rows = np.flatnonzero(drawn)
    other = model._resampled(rows, np.arange(len(rows)))
    other._set_counts(1.0 * drawn[rows])
    return other


def _replicate(draw: Callable[..., Any], statistic: Callable[[Any], Any], _: int, rng: np.random.Generator) -> Any:
    return statistic(draw(rng))


def bootstrap(
    model: Any, statistic: Callable[[Any], Any], n_boot: int, seed: int, n_jobs: int | None
) -> tuple[list[Any], list[str]]:
    """The statistic of each resampled model that gives one, and notes on those that do not."""
    check_count("n_boot", n_boot, 2)
    subjects, counts = model._subject_codes(), model._individuals()
    draw = partial(_of_subjects, model, subjects) if counts is None else partial(_of_counts, model, counts)
    task = partial(_replicate, draw, statistic)
    replicates = run_replicates(task, n_boot, seed=seed, n_jobs=n_jobs, label="bootstrap")
    notes, values = trouble_notes(replicates, "bootstrap sample"), [each.value for each in replicates if not each.error]
    if len(values) < 2:
        raise UndefinedError(notes[0])
    if len(values) < n_boot:
        warn(notes[0], FuncsurvWarning)
    return values, notes
