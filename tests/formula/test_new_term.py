"""A penalised term that is defined in this file alone fits, summarises, plots, saves and loads in every model."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import close, cohort, visits

import funcsurv as fs
from funcsurv.exceptions import ConvergenceWarning, FuncsurvError
from funcsurv.terms.base import KINDS
from funcsurv.terms.options import fixed_smoothing
from funcsurv.terms.scalar import NumberTerm
from funcsurv.terms.whole_curves import WholeCurveTerm


class Cubic(NumberTerm):
    """A centred cubic of a number, whose bends are penalised."""

    kind = "cubic"
    size = 3

    def __init__(self, name, sp=None):
        super().__init__(name)
        self.sp = fixed_smoothing(sp)

    def learn(self, values, budget, counts=None):
        self.set_span(values.values.min(), values.values.max())
        self.means = np.average(values.values[:, None] ** [1, 2, 3], 0, counts)
        return self.columns(values)

    def columns(self, values):
        return values.values[:, None] ** [1, 2, 3] - self.means

    def penalty(self, size, decay=1):
        return np.array([[0.0, 1, 1]])

    def record(self):
        return super().record() | {"means": self.means}

    def restore(self, record, data):
        super().restore(record, data)
        self.means = record["means"]

    def describe(self, size):
        return "penalised cubic"


class Cosines(WholeCurveTerm):
    """The integrals of a curve against `k` cosines, with a penalty that grows with their frequency."""

    kind = "cosines"

    def __init__(self, name, k=4, grid=None):
        super().__init__(name, grid)
        self.k = self.size = k

    def learn(self, sample, budget, counts=None):
        self._prepare(sample, counts)
        return self._columns(sample)

    def _columns(self, sample):
        columns = np.full((len(sample), self.k), np.nan)
        for rows, curves in self._whole(sample):
            columns[rows] = curves @ self.integrators_of(self.k)
        return columns

    def functions(self, size):
        shares = (self.grid - self.grid[0]) / np.ptp(self.grid)
        return np.cos(np.pi * np.outer(shares, np.arange(size)))

    def penalty(self, size, decay=1):
        return np.arange(size)[None] ** 2.0

    def describe(self, size):
        return f"{size} cosines"


@cache
def data(model):
    if model in ("gaussian", "mixed", "binomial", "bayes"):
        frame = visits(40)
        return frame.assign(x=np.random.default_rng(1).normal(size=len(frame)))
    frame = cohort(200)
    frame["cause"] = frame["event"] * (1 + (frame["id"] % 3 == 0))
    frame["person"] = np.arange(len(frame)) // 2
    frame["stop"] = frame.groupby("person")["time"].cumsum()
    frame["start"] = frame.groupby("person")["stop"].shift(fill_value=0.0)
    return frame


def recurrent(rhs, frame, form):
    return fs.recurrent(f"Surv(start, stop, event) ~ {rhs}", frame, subject="person", max_events=2, form=form)


def landmark(rhs, frame, stacked):
    at = list(frame["time"].quantile([0.05, 0.15]))
    horizon = frame["time"].median()
    return fs.landmark(f"Surv(time, event) ~ {rhs}", frame, at=at, horizon=horizon, stacked=stacked, baseline=["W"])


def bayes(rhs, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # too few draws to mix
        return fs.pfr(f"y ~ {rhs}", frame, groups="id").fit_bayes(draws=20, burn=5, chains=1)


FITS = {
    "cox": lambda rhs, frame: fs.coxph(f"Surv(time, event) ~ {rhs}", frame).fit(),
    "aalen": lambda rhs, frame: fs.cox_aalen(f"Surv(time, event) ~ {rhs}", frame).fit(),
    "cause-specific": lambda rhs, frame: fs.cause_specific(f"Surv(time, cause) ~ {rhs}", frame).fit(),
    "fine-gray": lambda rhs, frame: fs.fine_gray(f"Surv(time, cause) ~ {rhs}", frame).fit(),
    "landmark": lambda rhs, frame: landmark(rhs, frame, stacked=False).fit(),
    "stacked": lambda rhs, frame: landmark(rhs, frame, stacked=True).fit(),
    "multiplicative": lambda rhs, frame: recurrent(rhs, frame, "multiplicative").fit(),
    "additive": lambda rhs, frame: recurrent(rhs, frame, "additive").fit(),
    "gaussian": lambda rhs, frame: fs.pfr(f"y ~ {rhs}", frame).fit(),
    "mixed": lambda rhs, frame: fs.pfr(f"y ~ {rhs}", frame, groups="id").fit(),
    "binomial": lambda rhs, frame: fs.pfr(f"binary ~ {rhs}", frame, family="binomial", groups="id").fit(),
    "bayes": bayes,
}


def single_fit(model, res):
    """The first fit of results that hold one for each cause or landmark."""
    if model == "cause-specific":
        return res[1]
    return res[res.landmarks[0]] if model in ("landmark", "stacked") else res


def predictions(model, res, rows):
    if model in ("landmark", "stacked"):
        return res.predict_survival(rows, at=res.landmarks[0])
    return res.predict(rows.drop(columns="id"))  # as new people, whose own effects no file needs to hold


@pytest.mark.parametrize("model", FITS)
def test_new_terms_work_in_every_model(model, tmp_path):
    frame = data(model)
    res = FITS[model]("sex + cubic(x) + cosines(W)", frame)
    summary = str(res.summary())
    assert "cubic(x)" in summary
    assert "cosines(W)" in summary
    fit = single_fit(model, res)
    for figure in (fit.plot_partial_effect("x"), fit.plot_coef_function("W")):
        assert figure.axes[0].lines
        plt.close(figure)

    expected = predictions(model, res, frame.head(5))
    assert np.isfinite(np.asarray(expected, dtype=float)).all()
    for with_data in (True, False):
        res.save(tmp_path / "model.fsm", data=with_data)
        loaded = fs.load(tmp_path / "model.fsm")
        assert str(loaded.summary()) == summary
        close(predictions(model, loaded, frame.head(5)), expected)
        close(single_fit(model, loaded).coef_function("W")["estimate"], fit.coef_function("W")["estimate"])


@pytest.mark.parametrize("model", ["cox", "aalen", "gaussian"])
def test_the_penalty_runs_from_a_cubic_to_a_line(model):
    frame = data(model)

    def differences(rhs):
        predicted = np.asarray(FITS[model](rhs, frame).predict(frame))
        return predicted - predicted[0]

    close(differences("sex + cubic(x, sp=0)"), differences("sex + x + I(x**2) + I(x**3)"))
    close(differences("sex + cubic(x, sp=1e12)"), differences("sex + x"))


def test_new_terms_are_tested_resampled_and_reported(tmp_path):
    res = FITS["cox"]("sex + cubic(x) + cosines(W)", data("cox"))
    assert 1 <= res.edf["cubic(x)"] < 3
    assert res.curve_tests().loc["cubic(x)", "pvalue"] < 0.01
    assert np.isfinite(res.coef_function("x", method="bootstrap", n_boot=4)["se"]).all()
    res.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "The effect of x" in page
    assert "The curve W" in page


def test_a_function_of_the_callers_wins_over_a_new_term():
    def cubic(x):
        return x**3

    assert list(fs.coxph("Surv(time, event) ~ cubic(x)", data("cox")).fit().params.index) == ["cubic(x)"]


def test_a_kind_cannot_be_taken_twice():
    with pytest.raises(TypeError, match="already has the kind 'cubic'"):
        type("Other", (Cubic,), {"kind": "cubic"})


def test_loading_a_term_that_is_not_defined_says_so(tmp_path, monkeypatch):
    FITS["cox"]("cubic(x)", data("cox")).save(tmp_path / "model.fsm")
    monkeypatch.delitem(KINDS, "cubic")
    with pytest.raises(FuncsurvError, match="'cubic', which is not defined here"):
        fs.load(tmp_path / "model.fsm")
