"""The one runner for replicates, bootstraps, folds and chains."""

import contextlib
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from funcsurv._messages import check_count, collected_warnings, counted, is_count
from funcsurv.exceptions import FuncsurvError

Task = Callable[[int, np.random.Generator], Any]


@dataclass(frozen=True)
class Replicate:
    """What one run gave: a value or an error, and the kinds of warning on the way."""

    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def _one_blas_thread() -> Any:
    # joblib limits the threads of its own workers. This covers the calling process and Dask's workers too.
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@contextlib.contextmanager
def _other_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Other libraries' warnings.

    Only the main thread may change the filters: others would restore them out of order.
    """
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _run_batch(task: Task, seed: int, indices: list[int]) -> list[tuple[int, Replicate]]:
    done = []
    with _one_blas_thread():
        for index in indices:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
            with collected_warnings() as ours, _other_warnings() as caught:
                try:
                    value, error = task(index, rng), None
                except Exception as failure:
                    value, error = None, f"{type(failure).__name__}: {failure}"
            names = {type(each).__name__ for each in [*ours, *(other.message for other in caught)]}
            done.append((index, Replicate(value, error, tuple(sorted(names)))))
    return done


def _progress_bar(total: int, initial: int, label: str) -> Any:
    in_notebook = "ipykernel" in sys.modules
    with _other_warnings():  # tqdm warns if a notebook lacks widgets, and falls back to text
        from tqdm.auto import tqdm
    return tqdm(total=total, initial=initial, desc=label, leave=False, disable=False if in_notebook else None)


def _batches(task: Task, seed: int, pending: list[int], n_jobs: int | None) -> Iterator[list[tuple[int, Replicate]]]:
    import joblib

    size = min(max(len(pending) // 40, 1), 50)
    jobs = (
        joblib.delayed(_run_batch)(task, seed, pending[start : start + size]) for start in range(0, len(pending), size)
    )
    can_stream = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    yield from joblib.Parallel(n_jobs=n_jobs, return_as="generator" if can_stream else "list", batch_size=1)(jobs)


def run_replicates(
    task: Task,
    count: int,
    *,
    seed: int,
    n_jobs: int | None,
    label: str,
    done: Mapping[int, Replicate] | None = None,
    on_batch: Callable[[list[tuple[int, Replicate]]], None] | None = None,
) -> list[Replicate]:
    """Run ``task(index, rng)`` for each index not yet `done`, through joblib's current back end.

    A replicate's generator depends on `seed` and its index alone, so the number of workers does not matter.
    """
    check_count("seed", seed, 0)
    if n_jobs is not None and (not is_count(n_jobs, -1024) or n_jobs == 0):
        raise FuncsurvError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}.")
    results = dict(done or {})
    pending = [index for index in range(count) if index not in results]
    # The limit is set here too, so that it is lifted in the right order after threads.
    with _progress_bar(count, count - len(pending), label) as bar, _one_blas_thread():
        for batch in _batches(task, seed, pending, n_jobs):
            results.update(batch)
            if on_batch is not None:
                on_batch(batch)
            bar.update(len(batch))
    return [results[index] for index in range(count)]


def trouble_notes(replicates: list[Replicate], noun: str) -> list[str]:
    """Count the failures and the warnings. It is an error if nothing succeeded."""
    errors = Counter(each.error for each in replicates if each.error)
    total = counted(len(replicates), noun)
    if errors.total() == len(replicates):
        raise FuncsurvError(f"All {total} failed. {errors.most_common(1)[0][0]}")
    notes = (
        [f"{errors.total():,} of {total} failed and are left out. Most often: {errors.most_common(1)[0][0]}"]
        if errors
        else []
    )
    kinds = Counter(kind for each in replicates if not each.error for kind in each.warnings)
    return notes + [f"{count:,} of {total} gave a {kind}, and are kept." for kind, count in sorted(kinds.items())]
