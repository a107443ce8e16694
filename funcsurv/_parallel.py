"""The one runner for replicates, bootstraps, folds and chains."""

import contextlib
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from funcsurv._adapters.joblib import can_stream_results, workers_replaced_quietly
from funcsurv._messages import check_count, collected_warnings, counted, is_count
from funcsurv._notes import Note, Severity
from funcsurv._progress import progress_bar
from funcsurv._threads import one_blas_thread
from funcsurv.exceptions import FuncsurvError

# Replicates go to the workers in batches: enough to share out the work, and small enough to show progress.
_WANTED_BATCHES = 40
_LARGEST_BATCH = 50


@dataclass(frozen=True)
class Replicate:
    """What one run of a task gave: its value or its error, and the class names of its warnings."""

    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


Task = Callable[[int, np.random.Generator], object]
Batch = list[tuple[int, Replicate]]  # finished replicates, with their indices


@contextlib.contextmanager
def _foreign_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Gather other libraries' warnings in place of giving them.

    This works only in the main thread, because other threads would restore Python's filters out of order.
    """
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _run_replicate(task: Task, seed: int, index: int) -> Replicate:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    value = None
    error = None
    with collected_warnings() as library_warnings, _foreign_warnings() as foreign_warnings:
        try:
            value = task(index, rng)
        except Exception as failure:
            error = f"{type(failure).__name__}: {failure}"
    class_names = {type(warning).__name__ for warning in library_warnings}
    class_names.update(record.category.__name__ for record in foreign_warnings)
    return Replicate(value, error, tuple(sorted(class_names)))


def _run_batch(task: Task, seed: int, indices: list[int]) -> Batch:
    # joblib limits the threads of its own workers. This covers the calling process and Dask's workers too.
    with one_blas_thread():
        return [(index, _run_replicate(task, seed, index)) for index in indices]


def _run_in_batches(task: Task, seed: int, indices: list[int], n_jobs: int | None) -> Iterator[Batch]:
    import joblib

    size = min(max(len(indices) // _WANTED_BATCHES, 1), _LARGEST_BATCH)
    starts = range(0, len(indices), size)
    jobs = (joblib.delayed(_run_batch)(task, seed, indices[start : start + size]) for start in starts)
    return_as = "generator" if can_stream_results() else "list"
    yield from joblib.Parallel(n_jobs=n_jobs, return_as=return_as, batch_size=1)(jobs)


def run_replicates(
    task: Task,
    count: int,
    *,
    seed: int,
    n_jobs: int | None,
    label: str,
    done: Mapping[int, Replicate] | None = None,
    on_batch: Callable[[Batch], None] | None = None,
) -> list[Replicate]:
    """Run a task many times, through joblib's current back end.

    Parameters
    ----------
    task : callable
        Called as ``task(index, rng)``. Its errors and warnings are recorded, not raised.
    count : int
        The number of replicates.
    seed : int
        A replicate's generator depends on this and its index alone, so the number of workers does not matter.
    n_jobs : int or None
        The number of workers, as in joblib.
    label : str
        The title of the progress bar.
    done : mapping, optional
        By index, the replicates of an earlier run, which are not run again.
    on_batch : callable, optional
        Called in this process with each batch as it finishes.

    Returns
    -------
    list of Replicate
        In the order of their indices.
    """
    check_count("seed", seed, 0)
    if n_jobs is not None and (not is_count(n_jobs, -1024) or n_jobs == 0):
        raise FuncsurvError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}.")
    replicates = dict(done or {})
    pending = [index for index in range(count) if index not in replicates]
    with (
        progress_bar(label, count, done=count - len(pending), at_once=True) as advance,
        # Batches in threads lift their limits in any order. This outer limit restores the caller's number last.
        one_blas_thread(),
        workers_replaced_quietly(),
    ):
        for batch in _run_in_batches(task, seed, pending, n_jobs):
            replicates.update(batch)
            if on_batch is not None:
                on_batch(batch)
            advance(len(batch))
    return [replicates[index] for index in range(count)]


def trouble_notes(replicates: list[Replicate], noun: str) -> list[Note]:
    """Notes that count the replicates that failed or warned. `noun` is what one is called, such as "fold".

    It is an error if all of them failed.
    """
    errors = Counter[str]()
    warning_classes = Counter[str]()
    for replicate in replicates:
        if replicate.error:
            errors[replicate.error] += 1
        else:
            warning_classes.update(replicate.warnings)

    total = counted(len(replicates), noun)
    notes = []
    if errors:
        commonest_error, _ = errors.most_common(1)[0]
        if errors.total() == len(replicates):
            raise FuncsurvError(f"All {total} failed. {commonest_error}")
        text = f"{errors.total():,} of {total} failed and are left out. Most often: {commonest_error}"
        notes.append(Note("replicates-failed", text, Severity.CAUTION))
    for class_name, count in sorted(warning_classes.items()):
        text = f"{count:,} of {total} gave a {class_name}, and are kept."
        notes.append(Note("replicates-warned", text, Severity.CAUTION))
    return notes
