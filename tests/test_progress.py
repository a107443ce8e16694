"""Progress bars, on a fake terminal and with a clock that the tests set."""

import io
import itertools
import subprocess
import sys
import threading

import pytest
from helpers import cohort

import funcsurv as fs
from funcsurv import _progress
from funcsurv._guard import guarded
from funcsurv._parallel import run_replicates
from funcsurv._progress import progress


class Terminal(io.StringIO):
    now = 0.0

    def isatty(self):
        return True

    def is_blank(self):
        """Whether all was drawn on one line, which was then wiped."""
        text = self.getvalue()
        return "\n" not in text and text.endswith("\r") and not text.split("\r")[-2].strip()


@pytest.fixture
def open_terminal(monkeypatch):
    """A function, because pytest replaces sys.stderr between a fixture and its test."""

    def opened():
        terminal = Terminal()
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(_progress, "monotonic", lambda: terminal.now)
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        return terminal

    return opened


def count_slowly(terminal, label="Counting"):
    for _ in progress(range(5), label):
        terminal.now += 1


def test_a_quick_loop_shows_nothing(open_terminal):
    terminal = open_terminal()
    assert list(progress("abc", "Spelling")) == ["a", "b", "c"]
    assert terminal.getvalue() == ""


def test_a_long_loop_appears_after_the_delay_and_is_wiped(open_terminal):
    terminal = open_terminal()
    count_slowly(terminal)
    assert "1/5" not in terminal.getvalue()
    assert "Counting:  40%" in terminal.getvalue()
    assert "4/5" in terminal.getvalue()
    assert terminal.is_blank()


def test_nothing_is_written_to_a_file(open_terminal):
    log = open_terminal()
    log.isatty = lambda: False
    count_slowly(log)
    assert log.getvalue() == ""


def test_nested_loops_share_the_line_of_the_outermost(open_terminal):
    terminal = open_terminal()
    run_replicates(lambda index, rng: count_slowly(terminal), 2, seed=0, n_jobs=1, label="Chains")
    drawings = [line for line in terminal.getvalue().split("\r") if line.strip()]
    assert all(line.startswith("Chains") for line in drawings)
    assert any("counting 3/5" in line for line in drawings)
    assert terminal.is_blank()


def test_other_threads_and_workers_show_nothing(open_terminal, monkeypatch):
    terminal = open_terminal()
    thread = threading.Thread(target=count_slowly, args=(terminal,))
    thread.start()
    thread.join()
    monkeypatch.setattr(_progress.multiprocessing, "parent_process", object)
    count_slowly(terminal)
    assert terminal.now == 10
    assert terminal.getvalue() == ""


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupted_loop_is_wiped(open_terminal, error):
    terminal = open_terminal()

    def fail():
        for step in progress(iter(range(9)), "Searching"):
            terminal.now += 1
            if step == 4:
                raise error

    with pytest.raises(error):
        fail()
    assert "Searching: step 4" in terminal.getvalue()
    assert terminal.is_blank()
    count_slowly(terminal)
    assert "Counting:" in terminal.getvalue()


def test_a_quick_fit_does_not_import_tqdm():
    script = (
        "import sys, funcsurv as fs\n"
        "data = {'time': [1, 2, 3, 4], 'event': [1, 1, 0, 1], 'x': [0, 1, 0, 0.5]}\n"
        "fs.coxph('Surv(time, event) ~ x', sys.modules['pandas'].DataFrame(data)).fit()\n"
        "assert 'tqdm' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def _smoothed(frame):
    return fs.coxph('Surv(time, event) ~ s(x) + fpc(W, r="aic")', frame).fit().summary()


def _sampled(frame):
    return fs.pfr("time ~ x", frame).fit_bayes(draws=20, burn=20, chains=1, seed=0)


def _landmarks(frame):
    return fs.landmark("Surv(time, event) ~ x", frame, at=frame["time"].quantile([0.1, 0.2]).tolist()).fit()


@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@pytest.mark.parametrize(
    ("analysis", "labels"),
    [
        (_smoothed, ["Choosing r", "Testing each term"]),
        (_sampled, ["Running chains", "drawing 30/40"]),
        (_landmarks, ["Fitting landmarks", "fitting step 1"]),
    ],
)
def test_slow_analyses_say_what_they_are_doing(open_terminal, monkeypatch, analysis, labels):
    terminal = open_terminal()
    monkeypatch.setattr(_progress, "monotonic", itertools.count(step=10).__next__)
    analysis(cohort(100))
    for label in labels:
        assert label in terminal.getvalue()
    assert terminal.is_blank()


def test_a_public_call_wipes_a_bar_that_its_traceback_keeps_alive(open_terminal):
    terminal = open_terminal()

    @guarded
    def fail():
        steps = progress(range(9), "Searching")
        for step in steps:
            terminal.now += 1
            if step == 4:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        fail()
    assert terminal.is_blank()
    count_slowly(terminal)
    assert "Counting:" in terminal.getvalue()
    del kept
