"""What must hold for the terms that depend on follow-up time, in every model that takes them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.cli import main

DAYS = np.arange(-2, 17) / 2
TERMS = {
    "smooth": "tv(x, k=4)",
    "periods": "tv(sex, cuts=[0.5])",
    "curve": "tv(fpc(W, r=2), f=np.log1p)",
    "current": "current(H)",
    "lag": "lag(H, lags=[0.25, 0.5, 1], sp=1)",
}
HISTORIES = ["current", "lag"]
PAIRS = [
    (model, term)
    for model in ["cox", "causes", "fine-gray", "recurrent"]
    for term in TERMS
    if model != "fine-gray" or term not in HISTORIES
]
every_pair = pytest.mark.parametrize(("model", "term"), PAIRS)


@cache
def data(model):
    frame = cohort(120)
    rng = np.random.default_rng(1)
    frame["time"] = np.ceil(4 * frame["time"]) / 4
    frame["cause"] = frame["event"] * (1 + (frame["id"] % 3 == 0))
    frame["z"] = rng.normal(size=len(frame))
    histories = rng.normal(size=(len(frame), len(DAYS)))
    if model == "recurrent":
        frame["id"] //= 2
        frame["stop"] = frame.groupby("id")["time"].cumsum()
        frame["start"] = frame.groupby("id")["stop"].shift(fill_value=0.0)
    frame["H"] = fs.Curves(histories[frame["id"]], DAYS)
    # Labels that are not positions show any confusion of the two.
    return frame.set_axis(1000 - 3 * np.arange(len(frame)))


def fit(model, term, frame, **options):
    terms = f"z + {TERMS[term]}"
    if model == "recurrent":
        return fs.recurrent(f"Surv(start, stop, event) ~ {terms}", frame, subject="id", max_events=2).fit(constant=True)
    if model == "fine-gray":
        return fs.fine_gray(f"Surv(time, cause) ~ {terms}", frame, **options).fit()
    if model == "causes":
        return fs.cause_specific(f"Surv(time, cause) ~ {terms}", frame, ties="breslow", **options).fit()
    return fs.coxph(f"Surv(time, event) ~ {terms}", frame, ties="breslow", **options).fit()


@cache
def base(model, term):
    return fit(model, term, data(model))


def assert_same(res, expected):
    """Basis coefficients have no fixed sign or scale, so the scalar beside the term stands for the fit."""
    close(res.params.filter(regex="^z", axis=0), expected.params.filter(regex="^z", axis=0))
    close(res.bse.filter(regex="^z", axis=0), expected.bse.filter(regex="^z", axis=0))


@every_pair
def test_row_order(model, term):
    assert_same(fit(model, term, data(model).sample(frac=1, random_state=0)), base(model, term))


@every_pair
def test_saving_and_the_summary(model, term, tmp_path):
    res = base(model, term)
    assert TERMS[term].partition("(")[0] + "(" in str(res.summary())
    res.save(tmp_path / "fit.fsm")
    assert str(fs.load(tmp_path / "fit.fsm").summary()) == str(res.summary())
    res.save(tmp_path / "shared.fsm", data=False)
    assert_same(fs.load(tmp_path / "shared.fsm"), res)


@pytest.mark.parametrize("term", TERMS)
def test_counts_are_repeated_rows(term):
    frame = data("cox").assign(count=lambda rows: 1 + rows["id"] % 3)
    repeated = frame.iloc[np.repeat(np.arange(len(frame)), frame["count"])]
    assert_same(fit("cox", term, frame, freq_weights="count"), fit("cox", term, repeated))


@pytest.mark.parametrize("term", TERMS)
def test_rows_that_are_already_split(term):
    rows = fs.split_rows(data("cox"), cuts=[0.4, 1])
    res = fs.coxph(f"Surv(start, stop, event) ~ z + {TERMS[term]}", rows, ties="breslow", subject="id").fit()
    assert_same(res, base("cox", term))


@pytest.mark.parametrize("term", TERMS)
def test_the_user_sees_people(term):
    frame = data("cox").copy()
    frame.loc[frame.index[3], "z"] = np.nan
    res = fit("cox", term, frame)
    assert res.nobs == len(frame) - 1
    pd.testing.assert_index_equal(res.residuals().index, frame.index.delete(3))


@pytest.mark.parametrize("term", ["smooth", *HISTORIES])
def test_other_models_refuse(term):
    frame = data("cox")
    formula = f"Surv(time, event) ~ {TERMS[term]}"
    calls = [
        lambda: fs.pfr(f"z ~ {TERMS[term]}", frame).fit(),
        lambda: fs.kaplan_meier(formula, frame),
        lambda: fs.landmark(formula, frame, at=0.5).fit(),
        lambda: fs.cox_aalen(formula, frame, additive="z").fit(),
    ]
    if term in HISTORIES:
        calls.append(lambda: fit("fine-gray", term, frame))
    for call in calls:
        with pytest.raises(fs.FormulaError, match=TERMS[term].partition("(")[0]):
            call()


def test_the_command_line(tmp_path, capsys):
    saved = str(tmp_path / "fit.fsm")
    formula = "Surv(time, status == 2) ~ age + tv(protime0, cuts=[2, 5])"
    main(["fit", "pbcseq", formula, "--save", saved])
    assert "tv(protime0)" in capsys.readouterr().out
    main(["predict", saved, "pbcseq", "--times", "4", "--out", str(tmp_path / "survival.csv")])
    pbc = fs.datasets.load_pbcseq()
    expected = fs.coxph(formula, pbc).fit().predict_survival(pbc, [4]).iloc[0]
    close(pd.read_csv(tmp_path / "survival.csv")["survival_4"], expected, 1e-5)
    main(["fit", "pbcseq", "Surv(time, status == 2) ~ age + current(np.log(bili))"])
    assert "current(np.log(bili))" in capsys.readouterr().out


def test_a_smooth_surfaces_band_averages_over_smoothness(tmp_path):
    res = fs.coxph("Surv(time, event) ~ tv(lf(log_bili, k=5), k=3)", fs.datasets.load_pbc()).fit()
    band = res.coef_function(at=1)
    assert "averaged over smoothness" in band.attrs["band"]
    assert band["se"].mean() > res.coef_function(at=1, method="bayesian")["se"].mean()
    res.save(tmp_path / "shared.fsm", data=False)
    close(fs.load(tmp_path / "shared.fsm").coef_function(at=1)["se"], band["se"])
