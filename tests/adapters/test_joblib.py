"""joblib still has what funcsurv/_adapters/joblib.py relies on. If a test here fails, mend that file."""

import importlib
import inspect
import subprocess
import sys
import threading
import warnings

import joblib
import pytest

from funcsurv._adapters.joblib import LOKY_MANAGER, can_stream_results, workers_replaced_quietly

# Every worker is taken to leak memory, so loky replaces it after two tasks.
REPLACED_WORKERS = """
import multiprocessing, os, sys, threading, warnings
from funcsurv._parallel import run_replicates

def task(index, rng):
    from joblib.externals.loky import process_executor
    process_executor._MAX_MEMORY_LEAK_SIZE = -float("inf")
    process_executor._MEMORY_LEAK_CHECK_DELAY = -1
    return index, os.getpid()

def fail_instead_of_hanging(failure):
    print(f"loky's manager thread died: {failure.exc_value}", file=sys.stderr, flush=True)
    for worker in multiprocessing.active_children():
        worker.terminate()
    os._exit(1)

threading.excepthook = fail_instead_of_hanging
warnings.simplefilter("error", UserWarning)
indices, workers = zip(*(replicate.value for replicate in run_replicates(task, 5, seed=0, n_jobs=2, label="")))
assert indices == (0, 1, 2, 3, 4)
assert len(set(workers)) > 2, "No worker was replaced, so this test no longer provokes loky's warning."
"""


def warn_as_loky():
    warnings.warn_explicit("A worker stopped.", UserWarning, "process_executor.py", 1, module=LOKY_MANAGER)


@pytest.mark.parametrize(("backend", "streams"), [("loky", True), ("threading", True), ("multiprocessing", False)])
def test_a_back_end_says_whether_it_streams(backend, streams):
    with joblib.parallel_config(backend):
        assert can_stream_results() is streams, "joblib has changed get_active_backend or supports_return_generator."


def test_loky_warns_from_the_module_that_is_filtered():
    source = inspect.getsource(importlib.import_module(LOKY_MANAGER))
    assert "A worker stopped" in source, "loky's warning about a replaced worker has moved: correct LOKY_MANAGER."


def test_a_replaced_worker_does_not_hang_a_run_when_warnings_are_errors():
    pytest.importorskip("psutil", reason="loky watches its workers' memory only if psutil is installed")
    run = subprocess.run([sys.executable, "-c", REPLACED_WORKERS], capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stderr


def test_only_lokys_warning_is_ignored_and_only_meanwhile():
    with workers_replaced_quietly():
        warn_as_loky()
        with pytest.raises(UserWarning, match="another"):
            warnings.warn("another", UserWarning, stacklevel=1)
    with pytest.raises(UserWarning, match="A worker stopped"):
        warn_as_loky()


def test_overlapping_runs_keep_the_filter_until_the_last_ends():
    before = list(warnings.filters)
    started, may_end = threading.Event(), threading.Event()

    def later_run():
        with workers_replaced_quietly():
            started.set()
            may_end.wait(60)

    thread = threading.Thread(target=later_run, daemon=True)
    with workers_replaced_quietly():
        thread.start()
        started.wait(60)
    warn_as_loky()
    may_end.set()
    thread.join()
    assert warnings.filters == before
