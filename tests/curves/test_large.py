"""Curves that are read in blocks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.curves import storage
from funcsurv.curves.column import array as column
from funcsurv.curves.fpca import dense
from funcsurv.curves.sample import CurveSample

FRAME = cohort(200)
VALUES = FRAME["W"].array.values.astype(np.float32)


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (column, dense, storage):
        monkeypatch.setattr(module, "LARGE", 500)
    monkeypatch.setattr(CurveSample.blocks, "__defaults__", (400,))


def fit(rhs, frame):
    return fs.coxph(f"Surv(time, event) ~ x + {rhs}", frame).fit()


@pytest.mark.parametrize("kind", ["float32", "memmap", "dask"])
@pytest.mark.parametrize("shape", [(200, 31), (25, 31), (200, 5, 6)], ids=["tall", "wide", "image"])
@pytest.mark.parametrize("term", ["fpc(W, r=2)", "lf(W, k=4, sp=1)"])
def test_blocks_give_the_same_fit(kind, shape, term, tmp_path, request):
    values = VALUES[: shape[0], : np.prod(shape[1:])].copy()
    values[3, 4] = np.nan
    values, frame = values.reshape(shape), FRAME[: shape[0]].assign(x=FRAME["x"].mask(FRAME["id"] == 8))
    expected = fit(term, frame.assign(W=fs.Curves(values.astype(float))))
    request.getfixturevalue("small_blocks")
    if kind == "memmap":
        np.save(tmp_path / "curves.npy", values)
        values = np.load(tmp_path / "curves.npy", mmap_mode="r")
    elif kind == "dask":
        values = pytest.importorskip("dask.array").from_array(values, chunks=(70, *shape[1:]))
    frame = frame.assign(W=fs.Curves(values))
    res = fit(term, frame)
    close(res.coef_function(), expected.coef_function())
    close(res.predict(frame).dropna(), expected.fittedvalues)


def test_a_file_is_never_held_in_memory(tmp_path):
    rng = np.random.default_rng(0)
    values = np.lib.format.open_memmap(tmp_path / "curves.npy", "w+", np.float32, (120_000, 500))
    values[:] = np.tile(rng.normal(size=(1000, 500)).cumsum(axis=1).astype(np.float32), (120, 1))
    frame = pd.DataFrame(
        {"time": rng.exponential(size=120_000), "event": 1, "x": np.append(np.nan, rng.normal(size=119_999))}
    )
    tracemalloc.start()
    res = fit("fpc(W, r=2, max_r=2)", frame.assign(W=fs.Curves(values)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.nobs == 119_999
    assert peak < values.nbytes
