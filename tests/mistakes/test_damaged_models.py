"""Saved models that were damaged, edited or interrupted."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from compatibility.answers import FORMAT_1

import funcsurv as fs
from funcsurv.io.writing import atomically


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.fixture
def saved(tmp_path):
    res = fs.coxph("Surv(time, event) ~ age + fpc(log_bili, r=2)", fs.datasets.load_pbc()[:60]).fit()
    res.save(tmp_path / "fit")
    return tmp_path / "fit"


@pytest.mark.parametrize("version", [1, 2])
def test_loading_imports_nothing_that_the_file_names(version, saved, tmp_path, monkeypatch):
    (tmp_path / "named_by_file.py").write_text("def function(*args): return 0\n")
    monkeypatch.syspath_prepend(tmp_path)
    function = ["named_by_file", "function"]
    if version == 1:
        document = {"format": "funcsurv", "version": 1, "model": ["Timestamp", ["function", *function]]}
        rewrite(saved, {"model.json": json.dumps(document)})
    else:
        contents = members(saved)
        public, subjects = json.loads(contents["model.json"]), json.loads(contents["subjects.json"])
        public["call"]["response"][0]["code"] = {"$": "function", "of": function}
        subjects["constants"] = {"$": "series", "of": [[1], [0], None]}  # a Series calls a key that is callable
        rewrite(saved, contents | {"model.json": json.dumps(public), "subjects.json": json.dumps(subjects)})
    with pytest.raises(fs.DataError, match="damaged"):
        fs.load(saved)
    assert "named_by_file" not in sys.modules


def test_every_damaged_array_is_refused(saved):
    contents = members(saved)
    huge = io.BytesIO()
    np.lib.format.write_array_header_1_0(huge, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)})
    for name in [name for name in contents if name.endswith(".npy")]:
        whole = contents[name]
        array = np.load(io.BytesIO(whole))
        flaws = [huge.getvalue(), whole[:-1], whole + b"0", whole.replace(b"}", b"(", 1)]
        for flawed in [*flaws, npy(array[None]), npy(array.astype("U1"))]:
            rewrite(saved, contents | {name: flawed})
            with pytest.raises(fs.DataError, match="damaged"):
                fs.load(saved)


@pytest.mark.parametrize("place", ["estimate/coef", "estimate/covariance", "baseline/shares", "baseline/log totals"])
def test_a_file_that_does_not_list_its_arrays_is_checked_against_its_model(place, saved):
    fs.load(saved).save(saved, data=False)
    contents = members(saved)
    public = json.loads(contents["model.json"])
    del public["arrays"]
    record, field = place.split("/")
    (name,) = public[record][field]["of"]
    shorter = npy(np.load(io.BytesIO(contents[name]))[:-1])
    rewrite(saved, contents | {"model.json": json.dumps(public), name: shorter})
    with pytest.raises(fs.DataError, match="does not fit the model"):
        fs.load(saved)


def test_a_truncated_array_of_format_1_is_refused(tmp_path):
    contents = members(min(FORMAT_1.glob("*.fsm")))
    name = min(name for name in contents if name.endswith(".npy"))
    rewrite(tmp_path / "fit", contents | {name: contents[name][:-1]})
    with pytest.raises(fs.DataError, match="size that its header states"):
        fs.load(tmp_path / "fit")


KILLED = """
import os, signal, sys
from funcsurv.io.writing import atomically
with atomically(sys.argv[1]):
    os.kill(os.getpid(), signal.SIGTERM)
"""


def test_the_next_save_removes_what_a_killed_one_left_and_nothing_else(saved):
    backup = saved.with_name(".fit.20240101")
    backup.touch()
    subprocess.run([sys.executable, "-c", KILLED, saved], check=False)
    (abandoned,) = saved.parent.glob(".*.partial")
    res = fs.load(saved)
    with atomically(saved) as file:
        assert not abandoned.exists()
        res.save(saved)
        file.write(b"the slower writer")
    assert saved.read_bytes() == b"the slower writer"
    assert set(saved.parent.iterdir()) == {saved, backup}
