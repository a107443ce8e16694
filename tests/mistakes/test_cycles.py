"""``cyclic=True`` on a day or a week whose grid ends a step before the cycle does."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.exceptions import SpecificationWarning

QUARTERS = np.arange(96) / 4


def fit(term, grid, axis):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"time": rng.exponential(size=120), "event": 1})
    people["W"] = fs.Curves(rng.normal(size=(120, len(grid))), grid, axis_label=axis)
    return fs.coxph(f"Surv(time, event) ~ {term}", people).fit()


@pytest.mark.parametrize(
    ("term", "grid", "axis", "remedy"),
    [
        ("lf(W, k=5, cyclic=True)", QUARTERS + 18, "time of day", "day, give cyclic=24"),
        ("af(W, k=(4, 4), cyclic=True, sp=1)", QUARTERS, "time of day", "day, give cyclic=24"),
        ("tv(lf(2 * W, k=5, cyclic=True), cuts=[1])", QUARTERS, "time of day", "day, give cyclic=24"),
        ("lf(W, k=5, cyclic=True)", np.arange(168), "time of day", "week, give cyclic=168"),
        ("lf(W, k=5, cyclic=True)", np.arange(1, 8), "day", "week, give cyclic=7"),
        ("lf(W, k=5, cyclic=True)", QUARTERS * 60, "time (min)", "day, give cyclic=1440"),
    ],
)
def test_a_cycle_that_is_a_step_short_is_warned_of(term, grid, axis, remedy):
    with pytest.warns(SpecificationWarning, match=remedy) as caught:
        res = fit(term, grid, axis)
    assert len(caught) == 1
    assert [note.severity for note in res.notes if note.code == "ends-joined"] == ["warning"]


@pytest.mark.parametrize(
    ("cyclic", "grid", "axis"),
    [
        (24, QUARTERS, "time of day"),
        (True, np.arange(25), "time of day"),
        (True, np.arange(12), "time of day"),
        (True, QUARTERS, "depth (mm)"),
        (True, QUARTERS, None),
    ],
)
def test_other_cycles_pass(cyclic, grid, axis):
    assert "ends-joined" not in [note.code for note in fit(f"lf(W, k=5, cyclic={cyclic})", grid, axis).notes]


def test_the_warning_leaves_the_cycle_as_it_was_asked_for():
    with pytest.warns(SpecificationWarning, match="23.75 long"):
        res = fit("lf(W, k=5, cyclic=True)", QUARTERS, "time of day")
    np.testing.assert_array_equal(res.params, fit("lf(W, k=5, cyclic=23.75)", QUARTERS, "time of day").params)
