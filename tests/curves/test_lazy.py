"""Operations on curves that are on disk or in Dask."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcsurv as fs
from funcsurv.curves import storage
from funcsurv.curves.column import array as column

VALUES = np.random.default_rng(0).uniform(1, 2, (60, 12)).astype("float32")
KEY = np.arange(60) % 7


@pytest.fixture(params=["memmap", "dask"])
def large(request, tmp_path, monkeypatch):
    for module in (column, storage):
        monkeypatch.setattr(module, "LARGE", 100)
    monkeypatch.setattr("funcsurv.curves.sample.row_blocks", lambda n, width, _=0: storage.row_blocks(n, width, 300))
    if request.param == "dask":
        return pd.Series(fs.Curves(pytest.importorskip("dask.array").from_array(VALUES, chunks=(25, 12))))
    np.save(tmp_path / "values.npy", VALUES)
    return pd.Series(fs.Curves(np.load(tmp_path / "values.npy", mmap_mode="r")))


def test_pointwise_results_are_views(large):
    values = VALUES.astype(float)
    for result, expected in [
        (np.log(large) * KEY - large.mean(), np.log(values) * KEY[:, None] - values.mean(axis=0)),
        ((large * 2)[::-2], values[::-2] * 2),
        (large + large[1:], np.vstack([values[:1] * np.nan, values[1:] * 2])),
        (large.curves.window(0, 0.5), values[:, :6]),
        (large.curves.resample(large.curves.grid[::2]), values[:, ::2]),
    ]:
        assert isinstance(column.own_sample(result).values, storage.RowView)
        assert_allclose(pickle.loads(pickle.dumps(result)).curves.to_numpy(), expected, atol=1e-12)
    with pytest.raises(fs.DataError, match="position 59"):
        large / np.arange(60)[::-1]


def test_summaries_are_read_in_blocks(large):
    bare = pd.DataFrame(VALUES.astype(float))
    for how in ["mean", "std", "max", "median"]:
        assert_allclose(large.groupby(KEY).agg(how).array.values, bare.groupby(KEY).agg(how))
    assert_allclose(large.curves.quantiles([0.5], by=KEY).array.values[0], np.median(bare[KEY == 0]))


def test_a_view_is_fitted_and_saved(large, tmp_path):
    data = pd.DataFrame({"time": np.arange(1.0, 61), "event": 1, "W": np.log(large)})
    lazy = fs.coxph("Surv(time, event) ~ fpc(W, r=2)", data).fit()
    lazy.save(tmp_path / "fit.npz")
    eager = fs.coxph("Surv(time, event) ~ fpc(W, r=2)", data.assign(W=fs.Curves(np.log(VALUES.astype(float))))).fit()
    assert_allclose(fs.load(tmp_path / "fit.npz").params, eager.params)


def test_memory_is_bounded(monkeypatch):
    for module in (column, storage):
        monkeypatch.setattr(module, "LARGE", 100)
    blocks = storage.row_blocks
    for module in ("sample", "column.elementwise"):
        monkeypatch.setattr(f"funcsurv.curves.{module}.row_blocks", lambda n, width, _=0: blocks(n, width, 50_000))
    values = np.broadcast_to(np.arange(250, dtype="uint8"), (10_000, 250))
    curves = pd.Series(fs.Curves(values))
    curves[:1].mean()  # SciPy's import is not what is measured
    tracemalloc.start()
    mean = np.log1p(curves).mean()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(mean.values, np.log1p(values[0].astype(float)))
    assert peak < 8 * values.size / 4
