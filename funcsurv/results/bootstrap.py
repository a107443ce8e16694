"""Resample the independent units and redo the whole fit."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from funcsurv._messages import check_count, warn
from funcsurv._notes import Note
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import InferenceWarning, UndefinedError
from funcsurv.fitting.problem import Fit, P
from funcsurv.sampling.people import joins_rows
from funcsurv.sampling.resampling import draw

T = TypeVar("T")


def _replicate(
    problem: P, refit: Callable[[P], Fit[P]], statistic: Callable[[Fit[P]], T], _: int, rng: np.random.Generator
) -> T:
    fit = refit(problem.resampled(draw(problem.sampling, rng)))
    if not fit.estimate.converged:
        raise UndefinedError("The refit did not converge.")
    return statistic(fit)


def bootstrap(
    fit: Fit[P], statistic: Callable[[Fit[P]], T], n_boot: int, seed: int, n_jobs: int | None
) -> tuple[list[T], list[Note]]:
    """The statistic of each resampled fit that gives one, and notes on those that do not."""
    check_count("n_boot", n_boot, 2)
    blocks = fit.design.random_blocks
    if blocks:
        raise UndefinedError(
            f"A resample would not keep the groups of {blocks[0].label} whole. Use the model's errors."
        )
    task = partial(_replicate, fit.problem, fit.refitter(), statistic)
    curves = [data for data in fit.design.term_data.values() if isinstance(data.values, CurveSample)]
    if any(joins_rows(fit.problem.sampling, data.copies, data.counts) for data in curves):
        raise UndefinedError(
            "The bootstrap resamples subjects, and these have several rows. Fit with subject= or cluster=."
        )
    replicates = run_replicates(task, n_boot, seed=seed, n_jobs=n_jobs, label="Bootstrapping")
    notes = trouble_notes(replicates, "bootstrap sample")  # the first is about failures, if there are any
    values = [replicate.value for replicate in replicates if not replicate.error]
    if len(values) < 2:
        raise UndefinedError(notes[0])
    if len(values) < n_boot:
        warn(notes[0], InferenceWarning)
    return values, notes
