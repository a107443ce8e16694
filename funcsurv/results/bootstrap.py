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


def _replicate(model: Any, subjects: Array, statistic: Callable[[Any], Any], _: int, rng: np.random.Generator) -> Any:
    if (counts := model._individuals()) is not None:
        return statistic(model._counted(1.0 * rng.multinomial(round(counts.sum()), counts / counts.sum())))
    return statistic(model._resampled(*resampled_rows(subjects, rng)))


def bootstrap(
    model: Any, statistic: Callable[[Any], Any], n_boot: int, seed: int, n_jobs: int | None
) -> tuple[list[Any], list[str]]:
    """The statistic of each resampled model that gives one, and notes on those that do not."""
    check_count("n_boot", n_boot, 2)
    task = partial(_replicate, model, model._subject_codes(), statistic)
    replicates = run_replicates(task, n_boot, seed=seed, n_jobs=n_jobs, label="bootstrap")
    notes, values = trouble_notes(replicates, "bootstrap sample"), [each.value for each in replicates if not each.error]
    if len(values) < 2:
        raise UndefinedError(notes[0])
    if len(values) < n_boot:
        warn(notes[0], FuncsurvWarning)
    return values, notes
