"""Pickles, Parquet files and Feather files of curves that earlier commits wrote; see old_files/make.py."""

import pickle
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcsurv.curves.column.array import own_sample
from funcsurv.curves.storage import RowView
from funcsurv.plotting.axes import detached_figures

FOLDER = Path(__file__).parent / "old_files"
MAKE = runpy.run_path(str(FOLDER / "make.py"))
TODAY = MAKE["frame"]()
RELEASES = ["bc631ad", "8c6979e"]
LAST_FLAT_LAYOUT = FOLDER / "8c6979e.pickle"  # before the column's modules moved into their own folder

needs_pandas_3 = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3, reason="pandas 3 wrote the pickles, and pandas reads only older ones."
)


def assert_same_columns(old):
    assert old.equals(TODAY[old.columns])
    assert (old * 2).equals(TODAY[old.columns] * 2)
    if "day" in old:
        assert own_sample(old["day"]).labels == own_sample(TODAY["day"]).labels


@needs_pandas_3
@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize("read", [pd.read_pickle, lambda path: pickle.loads(path.read_bytes())])
def test_frames_series_and_cells_open(commit, read):
    old = read(FOLDER / f"{commit}.pickle")
    assert_same_columns(old["frame"])
    assert old["series"].equals(TODAY["shared"])
    for name, cell in old["cells"].items():
        assert cell == TODAY[name][0]
        assert cell * 2 == TODAY[name][0] * 2


@needs_pandas_3
@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize("kind", ["dense", "gapped", "sparse", "image"])
def test_components_open_with_the_same_answers(commit, kind):
    old = pd.read_pickle(FOLDER / f"{commit}.pickle")["components"][kind]
    numbers = re.compile(r"\d[\d.]*")  # the words between them may change
    assert numbers.findall(repr(old["fpca"])) == numbers.findall(old["repr"])
    for name, answer in MAKE["answers"](old["fpca"], old["values"]).items():
        assert_allclose(answer, old["answers"][name], rtol=1e-9, atol=1e-12, err_msg=name)
    with detached_figures():
        assert old["fpca"].plot().axes


@needs_pandas_3
def test_components_at_two_levels_open_with_the_same_answers():
    old = pd.read_pickle(LAST_FLAT_LAYOUT)["two levels"]
    fit = old["fit"]
    assert fit.summary() == old["summary"]
    between, within = fit.transform(old["values"], old["subjects"])
    assert_allclose(between, fit.between.scores, rtol=1e-9, atol=1e-12)
    assert_allclose(within, fit.within.scores, rtol=1e-9, atol=1e-12)


@needs_pandas_3
def test_columns_that_are_computed_when_read_open():
    old = pd.read_pickle(LAST_FLAT_LAYOUT)["views"]
    for name, expected in MAKE["views"](TODAY).items():
        assert isinstance(own_sample(old[name]).values, RowView)
        assert_allclose(old[name].curves.to_numpy(), expected.curves.to_numpy(), rtol=1e-14)


@needs_pandas_3
def test_a_cell_opens_before_funcsurv_is_imported():
    cell = pd.read_pickle(LAST_FLAT_LAYOUT)["cells"]["shared"]
    assert np.array_equal(cell.values, MAKE["VALUES"][0])
    # The opcode that looks up a class, as the pickle of a single cell starts.
    script = r"import pickle; pickle.loads(b'cfuncsurv.curves.cell\nCurve\n.')"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_arrow_files_open(kind):
    pytest.importorskip("pyarrow")
    old = getattr(pd, f"read_{kind}")(FOLDER / f"8c6979e.{kind}")
    assert list(old) == list(TODAY)
    assert_same_columns(old)
