"""Work that memory cannot hold is refused with its size and a remedy."""

import inspect
import subprocess
import sys
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from helpers import cohort

import funcsurv as fs
from funcsurv import _memory
from funcsurv._guard import guarded
from funcsurv.cli import main

FRAME = cohort(100)


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files in which Linux reports memory, in a folder of the test's own."""
    monkeypatch.setattr(_memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path / "cgroup")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def machine(available, swap=0):
    return {"proc/meminfo": f"MemTotal: 999999999 kB\nMemAvailable: {available} kB\nSwapFree: {swap} kB\n"}


VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "cgroup/job/step/memory.max": "max\n",
    "cgroup/job/memory.max": "5000\n",
    "cgroup/job/memory.stat": "anon 2000\nfile 2900\n",
}
# Docker shows a container its own group at the root, under a name that is not there.
VERSION_1 = {
    "proc/self/cgroup": "5:cpu:/docker/a\n4:memory:/docker/a\n",
    "cgroup/memory/memory.limit_in_bytes": "5000\n",
    "cgroup/memory/memory.stat": "total_cache 2900\ntotal_rss 1000\n",
}


@pytest.mark.parametrize(
    ("files", "room"),
    [
        (machine(8), 8192),
        (machine(8, swap=2), 10240),
        (machine(8) | VERSION_2, 3000),
        (machine(8) | VERSION_1, 4000),
        (machine(1) | VERSION_2, 1024),
    ],
)
def test_the_tightest_limit_decides(system, files, room):
    system(files)
    assert _memory.can_hold(room)
    assert not _memory.can_hold(room + 1)


def test_without_the_files_of_linux_the_allocator_decides(system):
    assert _memory.can_hold(10**6)
    assert not _memory.can_hold(2**62)
    assert not _memory.can_hold(2**70)


def test_a_lack_of_memory_that_no_check_foresaw_gives_the_size_and_a_remedy(monkeypatch):
    res = fs.coxph("Surv(time, event) ~ x", FRAME).fit()
    monkeypatch.setattr("funcsurv.models.cox.prediction.into_survival", lambda *_: np.empty(2**55))
    with pytest.raises(fs.DataError, match=r"predict_survival ran out of memory .*256\. PiB.*times=") as caught:
        res.predict_survival(FRAME)
    assert caught.value.__context__ is None


def is_guarded(member):
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    member = getattr(member, "__func__", member)
    return not inspect.isfunction(member) or member.__code__ is guarded(print).__code__


# These only hold what they are given, or a few numbers.
SMALL = {"fpc", "lf", "ConcordanceComparison", "HypothesisTest", "Note", "Priors", "Surv", "Survey", "Table"}


@pytest.mark.parametrize("name", sorted(set(fs.__all__) - SMALL - {"studies"}))
def test_every_public_call_is_guarded(name):
    public = getattr(fs, name)
    members = {name: public}
    if inspect.isclass(public):
        for base in reversed(public.__mro__):
            if base.__module__.startswith("funcsurv."):
                members.update(vars(base))
    assert [key for key, member in members.items() if key[0] != "_" and not is_guarded(member)] == []


def many_levels(n):
    frame = pd.DataFrame({"g": np.arange(n) % 100, "x": np.sin(np.arange(n)), "time": 1.0 + np.arange(n) % 7})
    return frame.assign(event=np.arange(n) % 3 == 0, cause=np.arange(n) % 3)


ROWS = pd.DataFrame({"x": np.zeros(5000), "sex": "f"})
TIMES = np.linspace(0, 1, 5000)
REFUSED = {
    "design": (lambda: fs.pfr("x ~ C(g)", many_levels(60_000)), "60,000 rows by 99 columns.*merge levels"),
    "robust": (lambda: fs.coxph("Surv(time, event) ~ C(g)", many_levels(44_000)).fit("robust"), "44,000 rows by 99"),
    "Fine-Gray": (lambda: fs.fine_gray("Surv(time, cause) ~ C(g)", many_levels(26_000), cause=1).fit(), "26,000 rows"),
    "Cox-Aalen": (lambda: fs.cox_aalen("Surv(time, event) ~ C(g)", many_levels(30_000)).fit(), "30,000 rows by 99"),
    "survival": (
        lambda: fs.coxph("Surv(time, event) ~ x", FRAME).fit().predict_survival(ROWS, TIMES),
        r"5,000 rows at 5,000 times would need about 0\.2 GiB.*times=",
    ),
    "intervals": (
        lambda: fs.coxph("Surv(time, event) ~ x", FRAME).fit().get_prediction(ROWS, TIMES[:600]),
        "5,000 rows at 600 times.*times=",
    ),
    "long table": (
        lambda: fs.coxph("Surv(time, event) ~ x", FRAME).fit().get_prediction(ROWS, TIMES[:400]).summary_frame(),
        "5,000 rows at 400 times.*times=",
    ),
    "plot": (lambda: fs.coxph("Surv(time, event) ~ x", FRAME).fit().plot_survival(ROWS), "Plot a few rows"),
    "Kaplan-Meier": (
        lambda: fs.kaplan_meier("Surv(time, event) ~ sex", FRAME).predict_survival(ROWS, TIMES),
        "5,000 rows at 5,000 times.*times=",
    ),
    "multilevel": (
        lambda: fs.MultilevelFPCA(fs.Curves(np.eye(6, 2000), np.arange(2000)), np.arange(6) // 2),
        "2,000 points.*coarser grid",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_small_machine_refuses_large_work_with_its_size_and_a_remedy(system, case):
    system(machine(100_000))
    work, message = REFUSED[case]
    with pytest.raises(fs.DataError, match=message):
        work()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a limit on the address space")
def test_a_limit_on_the_address_space_is_heeded():
    script = (
        "import resource; from funcsurv._memory import can_hold\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, used + 2**27))\n"
        "assert can_hold(2**26) and not can_hold(2**28)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_line_gives_the_size_and_a_remedy(tmp_path, monkeypatch, capsys):
    fs.coxph("Surv(time, event) ~ x", FRAME).fit().save(tmp_path / "model.fsm")
    FRAME[["id", "x"]].to_csv(tmp_path / "new.csv", index=False)
    monkeypatch.setattr("funcsurv.cli.predict._by_time", lambda *_: np.empty(2**55))
    assert main(["predict", str(tmp_path / "model.fsm"), str(tmp_path / "new.csv"), "--times", "1"]) == 1
    message = capsys.readouterr().err
    assert "PiB" in message
    assert "fewer --times" in message


def test_a_prediction_is_limited_by_the_times_and_curves_that_it_returns(monkeypatch):
    frame = cohort(1000).assign(time=np.linspace(0.1, 2, 1000))
    res = fs.coxph("Surv(time, event) ~ x", frame).fit()
    monkeypatch.setattr("funcsurv._limits.PREDICTED_CELLS", 2000)
    assert res.get_prediction(frame[:10], given=0.05).survival.shape == (200, 10)
    path = pd.DataFrame({"id": 1, "x": 0.0, "start": np.arange(10) / 5, "stop": np.arange(1, 11) / 5})
    assert res.predict_survival(path, subject="id").shape == (frame["event"].sum(), 1)
    with pytest.raises(fs.DataError, match="the limit is 2,000"):
        res.predict_survival(frame[:10])
