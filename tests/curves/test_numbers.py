"""Arithmetic and reductions of curves, against NumPy and pandas on the bare numbers."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import funcsurv as fs

GRID = [0.0, 1, 3, 4, 8]
VALUES = np.random.default_rng(0).uniform(1, 3, (6, 5))
VALUES[0, 1] = VALUES[1, 1] = VALUES[2, 0] = VALUES[4] = np.nan
W = pd.Series(fs.Curves(VALUES, GRID, axis_label="age (y)", value_label="count"), list("abcdef"), name="W")
REDUCTIONS = ["mean", "median", "std", "var", "sum", "min", "max"]
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv, operator.mod, operator.pow]
OPERATORS += [operator.lt, operator.le, operator.gt, operator.ge]


def numbers(series):
    return series.curves.to_numpy()


def ragged(distinct=12):
    rng = np.random.default_rng(1)
    points = np.concatenate([rng.choice(distinct, 4, replace=False) for _ in range(30)]).astype(float)
    long = pd.DataFrame({"id": np.repeat(np.arange(30), 4), "s": points, "W": rng.normal(size=120)})
    curves = fs.Curves.from_long(long, "id", "s", "W")
    assert curves.array.grid.ndim == 2
    return long, curves


@pytest.mark.parametrize("op", [*OPERATORS, np.maximum, np.fmin, np.hypot])
def test_each_kind_of_operand(op):
    column = pd.Series([1, 2, np.nan, 1, 3, 2], W.index, name="W")
    by_row = column.to_numpy()[:, None]
    for other, bare in [
        (2, 2),
        (column, by_row),
        (column.astype("Int64"), by_row),
        (column.to_numpy(), by_row),
        (W["a"], VALUES[0]),
        (VALUES[::-1], VALUES[::-1]),
        (W * 2, VALUES * 2),
    ]:
        for result, expected in [(op(W, other), op(VALUES, bare)), (op(other, W), op(bare, VALUES))]:
            assert_allclose(numbers(result), np.where(np.isnan(VALUES + bare), np.nan, expected))
            assert (result.name, list(result.index), result.array.axis_label) == ("W", list("abcdef"), "age (y)")


def test_series_align_by_label_and_arrays_by_row():
    factors = pd.Series([3, 2], ["b", "a"])
    assert_allclose(numbers(W * factors), VALUES * factors.reindex(W.index).to_numpy()[:, None])
    assert_allclose(numbers(W[:5] * np.arange(5)), VALUES[:5] * np.arange(5)[:, None])
    with pytest.raises(fs.DataError, match="one number a row"):
        W * np.arange(5)
    with pytest.raises(TypeError, match="real numbers"):
        W + "1"


def test_nothing_becomes_a_gap_or_stops_being_one():
    assert_array_equal(np.isnan(numbers(W**0)), np.isnan(VALUES))
    with pytest.raises(fs.DataError, match=r"np.log of 0 .* position 3.*np.log1p"):
        np.log(W * np.array([1, 1, 1, 0, 1, 1]))
    for call in [lambda: W / 0, lambda: np.sqrt(-W), lambda: np.exp(1000 * W), lambda: W % 0]:
        with pytest.raises(fs.DataError, match="not a finite number"):
            call()


@pytest.mark.parametrize(("dtype", "value"), [("uint8", 200), ("int64", 2**62), ("float32", 2.0**127), ("bool", 1)])
def test_narrow_storage_does_not_overflow(dtype, value):
    narrow = pd.Series(fs.Curves(np.full((2, 2), value, dtype)))
    assert_array_equal(numbers(-narrow - narrow), -2.0 * value)
    assert_array_equal(narrow.sum().values, 2.0 * value)


def test_labels_stay_while_they_are_true():
    for result in [W.groupby([0, 1] * 3).mean(), W.curves.clip(1, 2), W.curves.round(1), W.curves.window(0, 3)]:
        assert (result.array.axis_label, result.array.value_label) == ("age (y)", "count")
    for result in [np.log(W), W * 2, W > 1, W.groupby([0, 1] * 3).var()]:
        assert (result.array.axis_label, result.array.value_label) == ("age (y)", "value")


def test_a_cell():
    assert_allclose(np.log(2 * W["d"] - W["f"] / 9).to_numpy(), np.log(2 * VALUES[3] - VALUES[5] / 9))
    assert list(operator.eq(W, W["b"])) == list(operator.eq(W["b"], W)) == [False, True, False, False, False, False]
    assert list(W.array == [W["b"]] * 6) == [False, True, False, False, False, False]
    assert_array_equal([cell.to_numpy() for cell in W[:3]], VALUES[:3])
    assert np.max(W["d"]) == VALUES[3].max()
    assert pd.isna(W["a"]) is False
    assert W["a"]
    with pytest.raises(TypeError, match="no order"):
        max(W["d"], W["f"])
    with pytest.raises(fs.DataError, match="1-D array"):
        W["d"] + np.arange(5)


def test_cells_stay_whole_in_pandas():
    cells = [W["d"], W["f"]]
    assert list(pd.Series(cells)) == list(pd.DataFrame({"W": cells})["W"]) == cells
    assert list(W.isin(cells)) == [False, False, False, True, False, True]
    groups = W.groupby([0, 1] * 3)
    assert list(groups.agg(lambda each: each.mean())) == list(groups.apply(lambda x: x.mean())) == list(groups.mean())


def test_clip_and_round():
    assert_array_equal(numbers(W.curves.clip(1.5, 2)), VALUES.clip(1.5, 2))
    assert_array_equal(numbers(W.curves.round(1)), VALUES.round(1))
    assert_array_equal(np.round(np.clip(W.array, 1.5, None), 1).values, VALUES.clip(1.5).round(1))
    with pytest.raises(TypeError, match=r"curves\.clip"):
        W.clip(1, 2)


def test_different_grids_are_refused():
    _, curves = ragged()
    for call in [lambda: W + W.curves.window(0, 3), lambda: curves + curves.array[::-1], lambda: curves - curves[0]]:
        with pytest.raises(fs.DataError, match="resample"):
            call()


@pytest.mark.parametrize("how", REDUCTIONS)
@pytest.mark.parametrize("options", [{"observed": False}, {"observed": True, "dropna": False, "sort": False}])
def test_groups_are_pandas_own(how, options):
    key = pd.Series(pd.Categorical(["y", "y", "x", None, "x", "y"], ["x", "z", "y"]), W.index, name="g")
    extra = {"min_count": 1} if how == "sum" else {}
    bare = pd.DataFrame(VALUES, W.index, pd.Index(GRID, name="age"))
    groups, expected = W.groupby(key, **options), bare.groupby(key, **options)
    pd.testing.assert_frame_equal(groups.agg(how).curves.to_frame(), expected.agg(how, **extra))
    assert_allclose(numbers(groups.transform(how)), expected.transform(how, **extra))
    assert_allclose(getattr(W, how)().values, getattr(bare, how)())


def test_frames_and_options():
    frame = pd.DataFrame({"id": [0, 1] * 3, "x": range(6), "W": W})
    assert list(frame.groupby("id").mean()["W"]) == list(frame.groupby("id")["W"].mean())
    assert list(frame.groupby("id").mean(numeric_only=True)) == ["x"]
    assert list(frame.describe()) == list(frame.mean(numeric_only=True).index) == ["id", "x"]
    assert frame.mean()["W"] == np.mean(W) == W.array.mean()
    assert_allclose((W + 1e9).std(ddof=0).values, np.nanstd(VALUES, axis=0), rtol=1e-5)
    assert_array_equal(W[:4].mean(skipna=False).grid, GRID[2:])
    assert pd.isna(W[:0].mean())
    assert len(W[:0] + 1) == 0


@pytest.mark.parametrize("how", REDUCTIONS)
def test_ragged_curves_are_pooled(how):
    long, curves = ragged()
    expected = long.groupby([long["id"] % 2, "s"])["W"].agg(how).dropna().reset_index()
    pd.testing.assert_frame_equal(curves.groupby(curves.index % 2).agg(how).curves.to_long(), expected)
    assert_allclose(curves.agg(how).values, long.groupby("s")["W"].agg(how))


def test_ragged_curves_are_centred():
    long, curves = ragged()
    long = long.sort_values(["id", "s"])
    assert_allclose(
        (curves - curves.mean()).curves.to_long()["W"], long["W"] - long.groupby("s")["W"].transform("mean")
    )
    within = curves - curves.groupby(curves.index // 2).transform("mean")
    expected = long["W"] - long.groupby([long["id"] // 2, "s"])["W"].transform("mean")
    assert_allclose(within.curves.to_long()["W"], expected)


def test_curves_that_never_meet_are_only_merged():
    _, curves = ragged(10**6)
    assert len(curves.groupby(curves.index // 3).mean()[0].grid) == 12
    for call in [curves.mean, curves.groupby(curves.index // 3).std]:
        with pytest.raises(fs.DataError, match="resample"):
            call()


def test_images_ignore_what_is_outside_the_mask():
    mask = np.arange(6).reshape(2, 3) > 0
    values = np.random.default_rng(0).uniform(1, 2, (4, 2, 3)) * mask
    images, inside = pd.Series(fs.Curves(values, mask=mask)), np.where(mask, values, np.nan)
    assert_allclose(numbers(np.log(images) * values - images.mean()), np.log(inside) * values - inside.mean(axis=0))
    with pytest.raises(fs.DataError, match="mask"):
        images + fs.Curves(values)


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(arrays(float, (6, 3), elements=st.floats(-99, 99) | st.just(np.nan)), arrays(int, 6, elements=st.integers(0, 2)))
def test_deviations_from_group_means_sum_to_zero(values, key):
    curves = pd.Series(fs.Curves(values))
    deviations = curves - curves.groupby(key).transform("mean")
    assert_array_equal(np.isnan(numbers(deviations)), np.isnan(values))
    assert_allclose(np.nan_to_num(numbers(deviations.groupby(key).sum())), 0, atol=1e-10)
    assert list(pickle.loads(pickle.dumps(deviations)).dropna()) == list(deviations.dropna())
