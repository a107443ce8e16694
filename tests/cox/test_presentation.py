"""Summaries and plots."""

import numpy as np
import pytest
from helpers import close, cohort
from matplotlib.figure import Figure

import funcsurv as fs

FRAME = cohort().replace({"sex": {"m": "m<b>&_%"}})
RES = fs.coxph("Surv(time, event) ~ x + sex + fpc(W)", FRAME, strata="site").fit()


def test_summary_text():
    text = str(RES.summary())
    row = next(line for line in text.splitlines() if line.startswith("x ")).split()
    expected = RES.summary_frame().loc["x", ["coef", "se", "hr", "hr_lower", "hr_upper"]]
    assert [float(row[j]) for j in (1, 2, 5, 6, 7)] == pytest.approx(list(expected), abs=5e-5)
    assert "fpc(W)[1]" not in text
    assert "85% of variance" in RES.summary().details[0]


def test_names_stay_text_in_markup():
    assert "&lt;b&gt;&amp;_%" in RES.summary().as_html()
    assert "<b>" not in RES.summary()._repr_html_()
    assert r"\textless{}b\textgreater{}\&\_\%" in RES.summary().as_latex()


@pytest.mark.parametrize("name", ["coef_function", "curves", "eigenfunctions", "selection", "survival"])
def test_plots_draw_on_given_axes(name):
    figure = Figure()
    ax = figure.subplots()
    assert getattr(RES, f"plot_{name}")(ax=ax) is figure
    assert ax.lines


def test_plots_show_the_numbers():
    line, table = RES.plot_coef_function("W").axes[0].lines[1], RES.coef_function("W")
    close(np.interp(table.index, *line.get_data()), table["estimate"])
    panels = RES.plot_zph().axes
    assert len(panels) == 3
    close(np.sort(panels[0].lines[0].get_ydata()), np.sort(RES.residuals("scaled_schoenfeld")["x"]))


@pytest.mark.parametrize("conf_type", ["log", "log-log", "plain"])
def test_survival_intervals_bracket_the_curve(conf_type):
    frame = RES.get_prediction(FRAME[:3], [0, 0.5, 2]).summary_frame(conf_type=conf_type)
    assert ((frame["lower"] <= frame["survival"]) & (frame["survival"] <= frame["upper"]) & (frame["upper"] <= 1)).all()
