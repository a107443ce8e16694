"""The figure of a coefficient function: its two bands, its scale, and the scan's windows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.results.function_plots import envelope

HOURS = (np.arange(48) + 0.5) / 2


@cache
def days():
    """The effect is positive around midnight and negative around noon."""
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(400, 48))
    curves[:, -2:] = curves[:, :2] + 0.05 * curves[:, -2:]  # no window can part the hours either side of midnight
    effect = 1.0 * ((HOURS < 1) | (HOURS > 23)) - (np.abs(HOURS - 12) < 1)
    outcome = 0.2 * curves @ effect + rng.normal(size=400)
    return pd.DataFrame({"y": outcome, "noise": rng.normal(size=400), "W": fs.Curves(curves, HOURS)})


@cache
def fit(formula="y ~ lf(W, cyclic=24)"):
    return fs.pfr(formula, days()).fit()


def labelled(ax, words):
    return [collection for collection in ax.collections if words in collection.get_label()]


def edges(band, points):
    corners = pd.DataFrame(band.get_paths()[0].vertices, columns=["x", "y"]).groupby("x")["y"]
    return [np.interp(points, edge.index, edge) for edge in (corners.min(), corners.max())]


def bars(ax, words="each bar"):
    boxes = [path.get_extents() for collection in labelled(ax, words) for path in collection.get_paths()]
    return sorted((box.x0, box.x1) for box in boxes)


def pieces(findings):
    spans = []
    for start, end in findings[["start", "end"]].to_numpy():
        spans += [(start, end)] if start < end else [(start, HOURS[-1]), (HOURS[0], end)]
    return sorted(spans)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_the_conditional_band_lies_inside_one_that_holds_the_tables(simultaneous):
    ax = fit().plot_coef_function(simultaneous=simultaneous).axes[0]
    conditional = fit().coef_function(simultaneous=simultaneous, method="bayesian")
    averaged = fit().coef_function(simultaneous=simultaneous)
    close(edges(*labelled(ax, "taken as known"), HOURS), conditional[["lower", "upper"]].T)
    lower, upper = edges(*labelled(ax, "unknown"), HOURS)
    for table in conditional, averaged:
        assert (lower <= table["lower"] + 1e-12).all()
        assert (upper >= table["upper"] - 1e-12).all()
    widths = np.maximum(*(table["upper"] - table["lower"] for table in (conditional, averaged)))
    assert np.max(upper - lower) < 1.05 * np.max(widths)
    assert not ax.patches


def test_an_envelope_loses_the_ripples_and_none_of_the_width():
    points = np.linspace(0, 1, 300)
    margin = 1 + 0.1 * np.cos(2 * np.pi * 20 * points)
    smooth = envelope(points, margin, 20, is_cyclic=True)
    assert (smooth >= margin).all()
    np.testing.assert_allclose(smooth, 1.1, atol=0.01)


@pytest.mark.parametrize("ratio", [False, True])
def test_a_wide_band_does_not_set_the_scale(ratio):
    res = fs.coxph("Surv(time, event) ~ age + lf(log_bili)", fs.datasets.load_pbc()).fit()
    ax = res.plot_coef_function(ratio=ratio).axes[0]
    bottom, top = np.log(ax.get_ylim()) if ratio else ax.get_ylim()
    conditional = res.coef_function(method="bayesian")
    assert bottom < conditional["lower"].min() < conditional["upper"].max() < top < res.coef_function()["upper"].max()
    assert labelled(ax, "off the scale")


@pytest.mark.parametrize(("formula", "method"), [("y ~ fpc(W, r=3)", None), ("y ~ lf(W, cyclic=24)", "frequentist")])
def test_other_bands_are_drawn_alone(formula, method):
    (band,) = labelled(fit(formula).plot_coef_function(method=method).axes[0], "band")
    close(edges(band, HOURS), fit(formula).coef_function(method=method)[["lower", "upper"]].T)


@pytest.mark.parametrize("alpha", [0.05, 1e-3])
def test_the_bars_are_the_scans_windows_and_wrap(alpha):
    findings = fit().locate(alpha=alpha)
    ax = fit().plot_coef_function(alpha=alpha).axes[0]
    assert (findings["end"] < findings["start"]).any()
    close(bars(ax, "above zero"), pieces(findings.query("sign > 0")))
    close(bars(ax, "below zero"), pieces(findings.query("sign < 0")))


def test_a_model_saved_without_its_data_keeps_its_bars(tmp_path):
    fit().save(tmp_path / "fit.fsm", data=False)
    loaded = fs.load(tmp_path / "fit.fsm")
    close(bars(loaded.plot_coef_function().axes[0]), pieces(fit().locate()))
    ax = loaded.plot_coef_function(alpha=0.1).axes[0]
    assert not bars(ax)
    assert ax.get_legend().get_texts()[-1].get_text() == "not scanned for windows"


def test_a_scan_that_finds_nothing_says_so_under_the_axes():
    figure = fit("noise ~ lf(W)").plot_coef_function(label="null")
    figure.canvas.draw()
    ax = figure.axes[0]
    assert not bars(ax)
    assert "found no window" in ax.get_legend().get_texts()[-1].get_text()
    assert 0 <= ax.get_legend().get_window_extent().y0 < ax.get_legend().get_window_extent().y1
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


def test_an_images_outlines_hold_the_scans_patches():
    rng = np.random.default_rng(0)
    images = rng.normal(size=(400, 6, 8))
    outcome = images[:, :2, 5:].mean(axis=(1, 2)) + rng.normal(size=400)
    frame = pd.DataFrame({"y": outcome, "W": fs.Curves(images, grid=(np.arange(6), np.arange(8)))})
    res = fs.pfr("y ~ lf(W, k=4)", frame).fit()
    masks = res.locate()["mask"]
    outlines = res.plot_coef_function().axes[0].collections[2::2]
    assert len(masks)
    for outline, mask in zip(outlines, masks, strict=True):
        rows, columns = np.nonzero(np.reshape(mask, (6, 8)))
        ends = np.concatenate(outline.get_segments())
        close(ends.min(axis=0), [columns.min() - 0.5, rows.min() - 0.5])
        close(ends.max(axis=0), [columns.max() + 0.5, rows.max() + 0.5])


def legend_text(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


def test_the_legend_says_off_the_scale_only_of_a_band_that_is():
    res = fs.coxph("Surv(time, event) ~ age + lf(log_bili)", fs.datasets.load_pbc()).fit()
    assert "off the scale" in legend_text(res.plot_coef_function().axes[0])
    assert "off the scale" not in legend_text(res.plot_coef_function(ylim=(-1e4, 1e4)).axes[0])
    assert "off the scale" not in legend_text(fit().plot_coef_function().axes[0])
    assert "off the scale" in legend_text(fit().plot_coef_function(ylim=(-0.01, 0.01)).axes[0])


def test_a_frequentist_fit_has_no_bayesian_legend():
    text = legend_text(fit("y ~ lf(W, sp=1)").plot_coef_function().axes[0])
    assert "95% pointwise band, smoothness taken as known" in text
    assert "Bayesian" not in text


@pytest.mark.parametrize(("label", "words"), [("log count", "per unit of log count"), ("glucose (mg/dL)", "per mg/dL")])
def test_the_marginal_map_takes_the_label_of_the_values(label, words):
    data = days().assign(W=fs.Curves(days()["W"], value_label=label))
    assert words in fs.pfr("y ~ fpc(W, r=2)", data).fit().plot_marginal_map().axes[0].get_ylabel()
