"""series.curves, against NumPy on each curve."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.interpolate import RegularGridInterpolator

import funcsurv as fs

GRID = np.array([0.0, 1, 3, 4, 8])
RNG = np.random.default_rng(0)
LONG = pd.DataFrame(
    {"id": np.repeat(np.arange(8), 5), "t": np.sort(RNG.uniform(0, 8, (8, 5))).ravel(), "W": RNG.normal(size=40)}
)
RAGGED = fs.Curves.from_long(LONG, "id", "t", "W")


def interpolated(points, grid, values):
    seen = ~np.isnan(values)
    return np.interp(points, grid[seen], values[seen], np.nan, np.nan) if seen.any() else points * np.nan


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(arrays(float, (4, 5), elements=st.floats(-99, 99) | st.just(np.nan)))
def test_curves_with_gaps(values):
    curves, points, levels = pd.Series(fs.Curves(values, GRID)).curves, np.linspace(0, 8, 17), [0, 0.3, 0.5, 1]
    assert_allclose(
        curves.resample(points).array.values, [interpolated(points, GRID, row) for row in values], atol=1e-9
    )
    assert_allclose(curves.integral(), [trapezoid(interpolated(GRID, GRID, row), GRID) for row in values], atol=1e-9)
    assert_allclose(curves.quantiles(levels).array.values, pd.DataFrame(values).T.quantile(levels).T, atol=1e-9)
    assert_array_equal(curves.resample(GRID, max_gap=0).array.values, values)
    assert_array_equal(curves.window(1, 4).array.values, values[:, 1:4])
    assert_array_equal(curves.to_long()["value"], values[~np.isnan(values)])


def test_ragged_curves():
    curves, each, points = RAGGED.curves, [part for _, part in LONG.groupby("id")], np.linspace(2, 6, 9)
    assert_array_equal(curves.to_long(), LONG)
    assert_array_equal(curves.to_frame(), LONG.pivot(index="id", columns="t", values="W"))
    assert_array_equal(curves.grid, np.sort(LONG["t"]))
    assert_array_equal(curves.window(2, 5).curves.to_long(), LONG[LONG["t"].between(2, 5)])
    assert_allclose(curves.integral(), [trapezoid(part["W"], part["t"]) for part in each])
    expected = [interpolated(points, part["t"].to_numpy(), part["W"].to_numpy()) for part in each]
    assert_allclose(curves.resample(points).array.values, expected)


def test_an_end_that_is_missing_is_not_made_up():
    curves = pd.Series(fs.Curves([[np.nan, 2, 2, np.nan, 2]], GRID)).curves
    assert np.isnan(curves.integral()[0])
    assert curves.integral(partial=True)[0] == 14
    with pytest.raises(fs.DataError, match="does not extrapolate"):
        curves.resample([4, 9])


@pytest.mark.parametrize(
    ("start", "ends", "grid", "hours"),
    [
        (0, (22, 1), [22, 23, 24, 25], [22, 23, 0, 1]),
        (0, (22, 24), [22, 23], [22, 23]),
        (18, (22, 1), [22, 23, 24, 25], [22, 23, 24, 25]),
        (18, (1, 2), [1, 2], [25, 26]),
        (18, (25, 26), [25, 26], [25, 26]),
    ],
)
def test_windows_of_a_clock(start, ends, grid, hours):
    clock = np.arange(start, start + 24)
    cut = pd.Series(fs.Curves([clock], clock, axis_label="time of day")).curves.window(*ends)[0]
    assert (list(cut.grid), list(cut.values)) == (grid, hours)


def test_window_ends():
    curves = pd.Series(fs.Curves(np.ones((1, 6)), np.arange(6) * 0.1)).curves
    assert len(curves.window(0.1, 0.3).curves.grid) == 3
    for ends, message in [((0.3, 0.1), "time of day"), ((2, 3), "No point"), (("a", 1), "numbers")]:
        with pytest.raises(fs.DataError, match=message):
            curves.window(*ends)


def test_quantiles_pool_a_group():
    person = pd.Series(["b", "a", "b", None, "c", "a", "b", "c"], name="person")
    pooled = RAGGED.curves.quantiles(by=person[::-1])
    expected = LONG.groupby(LONG["id"].map(person))["W"].quantile(pooled.curves.grid).unstack()
    assert_allclose(pooled.curves.to_frame(), expected)
    assert (list(pooled.index), pooled.index.name, pooled.name) == (["a", "b", "c"], "person", "W")
    assert pooled.array.axis_label == "quantile level"
    with pytest.raises(fs.DataError, match="from 0 to 1"):
        RAGGED.curves.quantiles([25, 50])
    with pytest.raises(fs.DataError, match="no entry for row 7"):
        RAGGED.curves.quantiles(by=person[:7])


def test_images():
    values, axes = np.random.default_rng(0).normal(size=(3, 5, 4)), (GRID, np.arange(4.0))
    images = pd.Series(fs.Curves(values, axes, axis_label=("day", "hour"))).curves
    assert_allclose(images.integral(), trapezoid(trapezoid(values, axes[1]), GRID))
    assert_array_equal(images.window((1, 0), (4, 1)).array.values, values[:, 1:4, :2])
    new = ([0.5, 3, 7], [0, 2.25])
    expected = [RegularGridInterpolator(axes, each)(tuple(np.meshgrid(*new, indexing="ij"))) for each in values]
    assert_allclose(images.resample(new).array.values, expected)
    assert list(images.to_long()) == ["row", "day", "hour", "value"]
    mask = np.arange(20).reshape(5, 4) > 2
    masked = pd.Series(fs.Curves(values, axes, mask=mask)).curves
    assert_allclose(masked.integral(), trapezoid(trapezoid(values * mask, axes[1]), GRID))
    assert_allclose(masked.quantiles([0.5]).array.values[:, 0], np.median(values[:, mask], axis=1))
    assert_array_equal(masked.to_long()["value"], values[:, mask].ravel())
    assert np.isnan(masked.resample(new).array.values[:, 0]).all()


def test_meshes():
    mesh = pd.Series(fs.Curves([[1, 2, 3]], weights=[2, 1, 4])).curves
    assert mesh.integral()[0] == 16
    with pytest.raises(fs.DataError, match="no axes"):
        mesh.window(0, 1)


def test_other_series_have_no_accessor():
    assert not hasattr(pd.Series([1.0]), "curves")
