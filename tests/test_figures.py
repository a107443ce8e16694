"""What holds for every figure."""

import inspect
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import close, cohort
from matplotlib.collections import PolyCollection

import funcsurv as fs
from funcsurv.plotting.axes import PALETTE

FRAME = cohort().rename(columns={"time": "years"}).assign(cause=lambda rows: rows["event"] * (1 + rows["id"] % 2))


@cache
def cox():
    return fs.coxph("Surv(years, event) ~ s(x) + sex + lf(W) + re(site, variance=0.2)", FRAME).fit()


@cache
def rates():
    rows = fs.datasets.load_bladder().query("stop > start")
    return fs.recurrent("Surv(start, stop, status == 1) ~ size", rows, subject="id", max_events=3).fit()


PLOTS = {
    "function": lambda: partial(cox().plot_coef_function, "W"),
    "partial": lambda: partial(cox().plot_partial_effect, "x"),
    "groups": lambda: cox().plot_group_effects,
    "forest": lambda: cox().plot_forest,
    "components": lambda: cox().plot_eigenfunctions,
    "survival": lambda: partial(cox().plot_survival, FRAME[:4]),
    "zph": lambda: partial(cox().plot_zph, "sex"),
    "calibration": lambda: cox().plot_calibration,
    "curves": lambda: partial(FRAME["W"].curves.plot, by=FRAME["site"], kind="lines"),
    "kaplan-meier": lambda: fs.kaplan_meier("Surv(years, event) ~ site", FRAME).plot,
    "causes": lambda: fs.cause_specific("Surv(years, cause) ~ x + sex", FRAME).fit().plot_forest,
    "events": lambda: rates().plot_coefficients,
}


def drawn_points(ax):
    lines = [line.get_transform().transform(line.get_xydata()) for line in ax.lines]
    bands = [
        ax.transData.transform(path.vertices)
        for each in ax.collections
        if isinstance(each, PolyCollection)
        for path in each.get_paths()
    ]
    return np.vstack(lines + bands)


@pytest.mark.parametrize("name", PLOTS)
def test_in_a_panel_a_plot_takes_the_keywords_and_its_legend_covers_nothing(name):
    figure, axes = plt.subplots(2, 2, figsize=(8, 6))
    ax = axes[0, 0]
    assert PLOTS[name]()(ax=ax, title="T", xlabel="X", ylabel="Y", color="purple") is figure
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("T", "X", "Y")
    assert "purple" in [line.get_color() for line in ax.lines]
    assert not any(other.lines for other in axes.ravel()[1:])
    figure.canvas.draw()
    if legend := ax.get_legend():
        assert not legend.get_window_extent().count_contains(drawn_points(ax))
        assert not any(legend.get_window_extent().overlaps(other.bbox) for other in axes.ravel()[1:])


def test_every_public_plot_takes_them():
    classes = [each for each in map(partial(getattr, fs), fs.__all__) if inspect.isclass(each)]
    plots = [getattr(each, name) for each in classes for name in dir(each) if name.startswith("plot")]
    plots = list(filter(callable, plots))  # a plot that a class refuses is a property
    assert len(plots) > 80
    assert [each for each in plots if not {"xlabel", "color"} <= inspect.signature(each).parameters.keys()] == []


def test_a_keyword_that_cannot_apply_is_refused():
    with pytest.raises(fs.FuncsurvError, match="nothing for cmap"):
        cox().plot_forest(cmap="gray")
    with pytest.raises(fs.FuncsurvError, match="Did you mean 'color'"):
        cox().plot_forest(colour="red")
    with pytest.raises(fs.UndefinedError, match="no ratio"):
        fs.pfr("x ~ lf(W)", FRAME).fit().plot_coef_function(ratio=True)


def test_a_function_is_drawn_smoothly_through_its_values_and_as_a_ratio():
    table, ax = cox().coef_function("W"), cox().plot_coef_function("W", ratio=True).axes[0]
    (line,) = [each for each in ax.lines if each.get_color() == PALETTE[0]]
    assert len(line.get_xdata()) > 5 * len(table)
    close(np.interp(table.index, *line.get_data()), np.exp(table["estimate"]))
    assert (ax.get_yscale(), ax.get_ylabel().split("\n")[0]) == ("log", "hazard ratio")


def test_intervals_are_those_of_the_tables():
    ax = cox().plot_forest().axes[0]
    close(ax.collections[0].get_segments()[0][:, 0], cox().summary_frame().loc["sex[T.m]", ["hr_lower", "hr_upper"]])
    ax = rates().plot_coefficients(alpha=0.1).axes[0]
    close(np.array(ax.collections[0].get_segments())[:, :, 1], rates().conf_int(0.1))


def test_time_has_the_users_name_and_two_fits_share_axes():
    ax = cox().plot_survival().axes[0]
    assert ax.get_xlabel() == "years"
    ax = cox().plot_partial_effect("x", label="first").axes[0]
    cox().plot_partial_effect("x", ax=ax, label="second", linestyle="--")
    named = [line for line in ax.lines if line.get_label() in ("first", "second")]
    assert [(line.get_color(), line.get_linestyle()) for line in named] == [(PALETTE[0], "-"), (PALETTE[1], "--")]


@pytest.mark.parametrize("times", [[5], [2, 5, 8]])
def test_adjusted_risks_at_a_few_times_stand_side_by_side(times):
    res = fs.coxph("Surv(time, event) ~ age", fs.datasets.load_pbc()).fit()
    (ax,) = res.adjusted({age: {"age": age} for age in (40, 50, 60)}, times=times).plot().axes
    places = np.array([bars.lines[0].get_xdata() for bars in ax.containers], dtype=float)
    assert (np.diff(places.T.ravel()) > 0).all()
    np.testing.assert_allclose(places.mean(axis=0), times)
    np.testing.assert_array_equal(ax.get_xticks(), times)
