"""Pooling fits to imputed data."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import funcsurv as fs
from funcsurv.models.pooled.rubin import pooled_test

REFERENCE = Path(__file__).parent / "reference"
MICE = json.loads((REFERENCE / "pool.json").read_text())
GRID = np.linspace(0, 1, 12)
HALVES = [(0, 0.5), (0.5, 1)]


@cache
def imputed():
    """mice's imputations, with a curve, causes and a survey's design that all share."""
    sets = [data.reset_index(drop=True) for _, data in pd.read_csv(REFERENCE / "pool_data.csv").groupby(".imp")]
    rng = np.random.default_rng(0)
    n = len(sets[0])
    curves = fs.Curves(rng.normal(size=(n, len(GRID))).cumsum(axis=1), GRID)
    shared = {"W": curves, "cause": sets[0]["event"] * rng.integers(1, 3, n), "id": np.arange(n), "start": 0.0}
    return [data.assign(psu=np.arange(n) % 20, w=1 + np.arange(n) % 3, **shared) for data in sets]


def cox_fits(terms, **options):
    return [fs.coxph(f"Surv(time, event) ~ {terms}", data, **options).fit() for data in imputed()]


MODELS = {
    "cox": lambda data: fs.coxph("Surv(time, event) ~ x + lf(W, k=6)", data),
    "survey": lambda data: fs.coxph("Surv(time, event) ~ x + fpc(W, r=2)", data, survey=fs.Survey("psu", weights="w")),
    "causes": lambda data: fs.cause_specific("Surv(time, cause) ~ x + fpc(W, r=2)", data),
    "fine-gray": lambda data: fs.fine_gray("Surv(time, cause) ~ x + fpc(W, r=2)", data, cause=1),
    "cox-aalen": lambda data: fs.cox_aalen("Surv(time, event) ~ x + fpc(W, r=2)", data, additive="I(id % 2)"),
    "recurrent": lambda data: fs.recurrent(
        "Surv(start, time, event) ~ x + fpc(W, r=2)", data, subject="id", max_events=1
    ),
    "pfr": lambda data: fs.pfr("y ~ x + fpc(W, r=2)", data, groups="psu"),
}


@cache
def pooled(model):
    return fs.pool(MODELS[model](data).fit() for data in imputed()[:3])


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("coxph", lambda data: fs.coxph("Surv(time, event) ~ x + z + g", data)),
        ("lm", lambda data: fs.pfr("y ~ x + z + g", data)),
        ("glm", lambda data: fs.pfr("event ~ x + z + g", data, family="binomial")),
    ],
)
def test_coefficients_equal_those_of_mice(name, model):
    table = fs.pool([model(data).fit() for data in imputed()]).summary_frame()
    order = [term for term in ["Intercept", "x", "z", "g[T.b]", "g[T.c]"] if term in table.index]
    for column, expected in MICE[name].items():
        np.testing.assert_allclose(table.loc[order, column], expected, rtol=1e-6, atol=1e-8, err_msg=column)


def test_the_pooled_test_follows_the_d2_rule():
    # The roots 2, 3 and 4 have variance 1, so the relative increase in variance is 4/3.
    test = pooled_test([fs.HypothesisTest(value, 2, stats.chi2.sf(value, 2), "") for value in (4, 9, 16)])
    statistic = (29 / 6 - 2 * 4 / 3) / (7 / 3)
    df_denom = (1 + 3 / 4) ** 2
    np.testing.assert_allclose([test.statistic, test.df_denom], [statistic, df_denom])
    np.testing.assert_allclose(test.pvalue, stats.f.sf(statistic, 2, df_denom))


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_pooled_and_saved(model, tmp_path):
    res = pooled(model)
    a, b = imputed()[0].iloc[[0]], imputed()[0].iloc[[2]]
    questions = [
        lambda res: res.coef_function("W"),
        lambda res: res.window_effects("W", HALVES),
        lambda res: res.contrast(a, b),
    ]
    res.save(tmp_path / "pooled.fsm")
    loaded = fs.load(tmp_path / "pooled.fsm")
    assert str(loaded.summary()) == str(res.summary())
    assert res.curve_tests()["pvalue"].between(0, 1).all()
    for question in questions:
        estimates = np.array([question(fit)["estimate"] for fit in res.fits])
        within = np.mean([question(fit)["se"] ** 2 for fit in res.fits], axis=0)
        table = question(res)
        np.testing.assert_allclose(table["estimate"], estimates.mean(axis=0))
        np.testing.assert_allclose(table["se"] ** 2, within + 4 / 3 * estimates.var(axis=0, ddof=1))
        np.testing.assert_allclose(table["upper"] - table["estimate"], stats.t.ppf(0.975, table["df"]) * table["se"])
        pd.testing.assert_frame_equal(question(loaded), table)


@pytest.mark.parametrize("model", ["cox", "causes"])
@pytest.mark.filterwarnings("ignore::funcsurv.SavingWarning")
def test_a_file_without_the_rows_reports(model, tmp_path):
    pooled(model).save(tmp_path / "pooled.fsm", data=False, times=[0.5])
    loaded = fs.load(tmp_path / "pooled.fsm")
    pd.testing.assert_frame_equal(loaded.summary_frame(), pooled(model).summary_frame())
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") >= 2
    assert "fitted to each of 3 imputed data sets" in page
    with pytest.raises(fs.FuncsurvError, match="saved without its data"):
        fs.pool(loaded.fits)


def test_a_survey_gives_the_complete_degrees_of_freedom():
    assert pooled("survey").df_complete == 19
    assert (pooled("survey").summary_frame()["df"] < 19).all()


def test_fits_may_differ_in_their_components():
    formula = "Surv(time, event) ~ x + fpc(W, r=r)"
    fits = [fs.coxph(formula, imputed()[r], eval_env={"r": r}).fit() for r in (1, 3)]
    res = fs.pool(fits)
    assert list(res.params.index) == ["x"]
    mean = sum(fit.coef_function()["estimate"] for fit in fits) / 2
    np.testing.assert_allclose(res.coef_function(simultaneous=True)["estimate"], mean)


def test_knots_that_move_are_not_pooled():
    res = fs.pool(cox_fits("bs(x, df=4) + bs(z, df=4)"))
    assert [name[:4] for name in res.params.index] == ["bs(z"] * 4
    assert "pooled-basis-differs" in [note.code for note in res.notes]
    assert res.contrast({"x": [1], "z": [0]}, {"x": [0], "z": [0]})["se"].item() > 0


def test_identical_fits_warn_and_give_the_single_fits_answers():
    one = pooled("cox").fits[0]
    with pytest.warns(fs.InferenceWarning, match="identical"):
        res = fs.pool([one, one])
    np.testing.assert_allclose(res.curve_tests()["pvalue"], one.curve_tests()["pvalue"])
    band, single = res.coef_function(simultaneous=True), one.coef_function(simultaneous=True)
    levels = stats.t.sf((band["upper"] - band["estimate"]) / band["se"], band["df"])
    np.testing.assert_allclose(stats.norm.isf(levels), (single["upper"] - single["estimate"]) / single["se"], rtol=0.02)
    windows, single = res.window_effects("W", HALVES, True), one.window_effects("W", HALVES, True)
    np.testing.assert_allclose(windows["pvalue"], single["pvalue"], atol=0.02)


def test_an_effect_that_changes_is_pooled():
    res = fs.pool(cox_fits("tv(x, cuts=[0.5])"))
    np.testing.assert_allclose(res.effect_over_time("x")[["estimate", "se"]], res.summary_frame()[["coef", "se"]])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda data: fs.pfr("y ~ x + g", data).fit(), "different classes"),
        (lambda data: fs.coxph("Surv(time, event) ~ x", data).fit(), "formula"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data, ties="breslow").fit(), "ties"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data, weights="w").fit(), "arguments"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data[1:]).fit(), "different rows"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data.assign(time=data["time"] + 1)).fit(), "outcomes"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data.replace({"g": {"a": "A"}})).fit(), "levels of g"),
        (lambda data: fs.coxph("Surv(time, event) ~ x + g", data), "what fit"),
    ],
)
def test_fits_that_differ_are_refused(other, message):
    first = fs.coxph("Surv(time, event) ~ x + g", imputed()[0]).fit()
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.pool([first, other(imputed()[1])])


def test_a_single_fit_is_refused():
    one = pooled("causes").fits[0]
    for fits in (one, [one], []):
        with pytest.raises(fs.FuncsurvError, match="at least two"):
            fs.pool(fits)


@pytest.mark.parametrize("model", ["survey", "causes", "fine-gray"])
def test_adjusted_risks_follow_rubins_rules(model, tmp_path):
    res = pooled(model)
    scenarios = {"as observed": {}, "raised": {"x": 0.5}}
    risks = res.adjusted(scenarios, [0.5, 1])
    parts = [fit.adjusted(scenarios, [0.5, 1]) for fit in res.fits]
    for question, column in [(lambda r: r.differences(), "difference"), (lambda r: r.restricted_mean(1), "estimate")]:
        estimates = np.array([question(part)[column] for part in parts])
        between = 4 / 3 * estimates.var(axis=0, ddof=1)
        total = np.mean([question(part)["se"] ** 2 for part in parts], axis=0) + between
        table = question(risks)
        np.testing.assert_allclose(table[column], estimates.mean(axis=0))
        np.testing.assert_allclose(table["se"] ** 2, total)
        observed = (risks.df + 1) / (risks.df + 3) * risks.df * (1 - between / total)
        df = 1 / ((between / total) ** 2 / 2 + 1 / observed)
        np.testing.assert_allclose(table["upper"] - table[column], stats.t.ppf(0.975, df) * table["se"], rtol=1e-5)
    risks.save(tmp_path / "risks.fsm")
    pd.testing.assert_frame_equal(fs.load(tmp_path / "risks.fsm").differences(), risks.differences())
    res.save(tmp_path / "pooled.fsm")
    again = fs.load(tmp_path / "pooled.fsm").adjusted(scenarios, [0.5, 1], imputed()[:3])
    pd.testing.assert_frame_equal(again.differences(), risks.differences())


@pytest.mark.parametrize(("model", "times"), [("pfr", None), ("cox-aalen", [0.5])])
def test_other_families_pool_their_adjusted_averages(model, times):
    res = pooled(model)
    scenarios = {"low": {"x": 0.0}, "high": {"x": 0.5}}
    parts = [fit.adjusted(scenarios, times).estimates for fit in res.fits]
    np.testing.assert_allclose(res.adjusted(scenarios, times).estimates, np.mean(parts, axis=0))
