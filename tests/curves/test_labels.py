"""Names and units reach summaries, tables and plots; a sample is drawn as what it is."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort
from scipy import stats

import funcsurv as fs

SCALARS = cohort(80).drop(columns="W")
VALUES = np.random.default_rng(0).normal(size=(80, 12)).cumsum(axis=1)
GRID = 2.0 * np.arange(12)
LABELLED = fs.Curves(VALUES, GRID, axis_label="wavelength (nm)", value_label="absorbance [AU]")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def fit(data):
    return fs.coxph("Surv(time, event) ~ fpc(W, r=2)", data).fit()


@pytest.mark.parametrize("is_loaded", [False, True])
def test_labels_reach_the_summary_the_table_and_the_plots(is_loaded, tmp_path):
    frame = SCALARS.assign(W=LABELLED)
    res = fit(pd.concat([frame[40:], frame[:40]]).sort_values("x"))
    if is_loaded:
        res.save(tmp_path / "m.fsm", data=True)
        res = fs.load(tmp_path / "m.fsm")
    assert "W, absorbance (AU) by wavelength (nm):" in str(res.summary())
    assert res.coef_function().index.name == "wavelength"
    for figure in res.plot_coef_function(), res.plot_curves(), res.plot_eigenfunctions():
        assert figure.axes[0].get_xlabel() == "wavelength (nm)"
    assert res.plot_coef_function().axes[0].get_ylabel().endswith("per AU and per nm")


def test_names_taken_from_columns_leave_the_index_alone():
    long = pd.DataFrame({"id": np.repeat(SCALARS["id"], 12), "week": np.tile(GRID, 80), "W": VALUES.ravel()})
    res = fit(SCALARS.join(fs.Curves.from_long(long, "id", "week", "W"), on="id"))
    assert (res.coef_function().index.name, res.plot_coef_function().axes[0].get_xlabel()) == ("s", "week")


def test_a_time_of_day_is_a_clock():
    names = [f"W_{hour % 24:02}:00" for hour in range(18, 30)]
    figure = fit(SCALARS.join(pd.DataFrame(VALUES, columns=names))).plot_coef_function()
    figure.canvas.draw()
    assert {"18:00", "00:00"} <= {tick.get_text() for tick in figure.axes[0].get_xticklabels()}


def test_an_images_axes():
    res = fit(SCALARS.assign(W=fs.Curves(VALUES.reshape(-1, 3, 4), axis_label=("day", "depth (mm)"))))
    assert res.coef_function().index.names == ["day", "depth"]
    assert res.plot_coef_function().axes[0].get_xlabel() == "depth (mm)"


def test_new_curves_in_another_unit():
    res = fit(SCALARS.assign(W=LABELLED))
    with pytest.warns(fs.FuncsurvWarning, match="axis in nm in the fit, but the new data say um"):
        res.predict(SCALARS.assign(W=fs.Curves(LABELLED, axis_label="wavelength (um)")))


def test_group_means_and_their_intervals_allow_for_gaps():
    values = 1e6 + np.where(np.random.default_rng(1).random(VALUES.shape) < 0.2, np.nan, VALUES)
    ax = fs.Curves(values, GRID).plot(by=SCALARS["sex"], alpha=0.1).axes[0]
    for line, band, (_, rows) in zip(
        ax.lines, ax.collections, pd.DataFrame(values).groupby(SCALARS["sex"]), strict=True
    ):
        close(line.get_ydata() - 1e6, rows.mean() - 1e6)
        upper = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].max()
        close(upper - 1e6, stats.t.interval(0.9, rows.count() - 1, rows.mean(), rows.sem())[1] - 1e6)


def test_ragged_curves_count_only_where_they_run():
    points = np.sort(np.random.default_rng(0).random((30, 5)))
    long = pd.DataFrame({"id": np.repeat(np.arange(30), 5), "t": points.ravel(), "y": 3 * points.ravel()})
    line = fs.Curves.from_long(long, "id", "t", "y").curves.plot(kind="means").axes[0].lines[0]
    grid = line.get_xdata()
    running = np.sum((points[:, :1] <= grid) & (grid <= points[:, -1:]), axis=0)
    close(line.get_ydata(), np.where(running >= 5, 3 * grid, np.nan))


def test_many_long_curves_are_bands_or_a_heat_map():
    values = np.random.default_rng(0).normal(size=(200, 144))
    curves = fs.Curves(values)
    (median,) = curves.plot().axes[0].lines
    close(median.get_ydata(), np.median(values, axis=0))
    assert len(curves.plot(max_curves=7).axes[0].lines) == 7
    close(curves.plot(kind="heatmap").axes[0].collections[0].get_array(), values[np.argsort(values.mean(axis=1))])


def test_mean_images_by_group():
    images = VALUES.reshape(-1, 3, 4)
    first = fs.Curves(images).plot(by=SCALARS["sex"]).axes[0]
    close(first.collections[0].get_array(), images[SCALARS["sex"] == SCALARS["sex"].min()].mean(axis=0))


def test_groups_that_cannot_be_drawn():
    with pytest.raises(fs.DataError, match="qcut"):
        LABELLED.plot(by=SCALARS["x"])
    with pytest.warns(fs.FuncsurvWarning, match="missing for 1 curve"):
        LABELLED.plot(by=SCALARS["sex"].mask(SCALARS.index == 0))


@pytest.mark.parametrize("n_days", [2, 6, 30])
def test_a_clock_over_several_days_counts_them(n_days):
    curves = fs.Curves(VALUES, np.linspace(0, 24 * n_days, 12), axis_label="time of day")
    [ax] = pd.Series(curves).curves.plot().axes
    ticks = {tick.get_position()[0]: tick.get_text() for tick in ax.get_xticklabels()}
    assert all(hour % 12 == 0 for hour in ticks)
    assert ticks[0] == "00:00\nday 1"
    assert len(set(ticks.values())) == len(ticks) <= 11
