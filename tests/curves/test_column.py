"""A Curves column through pandas' operations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import sparse_curves

import funcsurv as fs

DENSE = fs.Curves(np.arange(18.0).reshape(6, 3), [0, 2, 5])
SPARSE = fs.Curves.from_long(sparse_curves(6, 0)[0], "id", "s", "W").array


@pytest.mark.parametrize("curves", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    "operation",
    [
        lambda d: d[d["id"] > 2],
        lambda d: d.sort_values("id", ascending=False),
        lambda d: pd.DataFrame({"id": [4, 4, 1]}).merge(d),
        lambda d: pd.concat([d[3:], d[:2]]),
        lambda d: d.groupby("group").first(),
        lambda d: d.groupby("group").head(2),
        lambda d: d.groupby("group").get_group(1),
        lambda d: pd.concat([d, d]).drop_duplicates(),
        lambda d: d.reindex([0, 9, 2]).dropna(),
        lambda d: d.mask(d["id"] == 2).dropna(),
        lambda d: pickle.loads(pickle.dumps(d.copy())),
    ],
)
def test_each_row_keeps_its_curve(curves, operation):
    result = operation(pd.DataFrame({"id": range(6), "group": [0, 1] * 3, "W": curves}))
    assert isinstance(result["W"].array, fs.Curves)
    assert list(result["W"]) == [curves[int(row)] for row in result["id"]]
    assert "curve(" in repr(result)


def test_concatenating_different_grids_keeps_each():
    both = pd.concat([pd.Series(DENSE), pd.Series(fs.Curves([[1.0, 2.0]], [1, 7]))], ignore_index=True)
    assert (list(both[0].grid), list(both[6].grid), list(both[6].values)) == ([0, 2, 5], [1, 7], [1, 2])


def test_assignment():
    frame = pd.DataFrame({"W": DENSE.copy()})
    frame.loc[1, "W"] = np.nan
    frame.loc[2, "W"] = DENSE[0]
    assert list(frame["W"].isna()) == [False, True, False, False, False, False]
    assert frame["W"][2] == DENSE[0]


def test_unsorted_grid_is_sorted_with_its_values():
    curves = fs.Curves([[3.0, 1.0, 2.0]], [30, 10, 20])
    assert (list(curves.grid), list(curves.values[0])) == ([10, 20, 30], [1, 2, 3])


def test_mistakes():
    with pytest.raises(fs.DataError, match="2 points but each curve has 3"):
        fs.Curves(np.ones((2, 3)), [0, 1])
    with pytest.raises(fs.DataError, match="id a has several values at s = 1"):
        fs.Curves.from_long(pd.DataFrame({"id": "a", "s": [1, 1], "v": [2, 3]}), "id", "s", "v")
