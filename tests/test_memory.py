"""Work that memory cannot hold is refused with its size and a remedy."""

import inspect
from functools import cached_property

import numpy as np
import pytest
from helpers import cohort

import funcsurv as fs
from funcsurv import _memory
from funcsurv._guard import guarded

GIB = 2**30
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
