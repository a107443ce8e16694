"""The tv term and its results, against R's survival and mgcv."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcsurv as fs
from funcsurv.exceptions import ExtrapolationWarning, FuncsurvError

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "tv.json").read_text())
SURFACE = "trt + tv(lf(W, k=6), k=4)"
SCORES = "trt + tv(fpc(W, r=2), cuts=[60])"


@cache
def veteran():
    wide = pd.read_csv(REFERENCE / "tv_data.csv")
    points = wide.filter(like="W_")
    return wide.drop(columns=points.columns).assign(W=fs.Curves(points.to_numpy(), np.linspace(0, 1, 11)))


@cache
def fit(terms, ties="efron"):
    return fs.coxph(f"Surv(time, status) ~ {terms}", veteran(), ties=ties).fit()


def raised(rows, rise):
    return rows.assign(W=fs.Curves(rows["W"].array.values + rise, np.linspace(0, 1, 11)))


@pytest.mark.parametrize(
    ("case", "terms"),
    [
        ("given", "trt + prior + tv(karno, f=lambda t: np.log(t + 20))"),
        ("periods", "trt + tv(karno, cuts=[30, 100])"),
        ("periods", "trt + karno + tv(karno, cuts=[30, 100])"),
        ("factor", "trt + tv(celltype, cuts=[30, 100])"),
    ],
)
def test_equal_to_tt_and_survsplit(case, terms):
    res = fit(terms)
    assert_allclose(res.params, R[case]["coef"], rtol=1e-6)
    assert_allclose(res.bse, R[case]["se"], rtol=1e-6)
    assert_allclose(res.llf, R[case]["llf"], rtol=1e-9)


def test_the_constancy_test_is_rs_score_test():
    test = fit("trt + tv(karno, cuts=[30, 100])").constancy_test()
    assert_allclose([test.statistic, test.df], [R["constancy"], 2], rtol=1e-6)


def test_a_given_functions_constancy_test_is_zph():
    expected = fit("trt + karno").zph(transform="log").loc["karno"].iloc[0]
    assert_allclose(fit("trt + tv(karno, f=np.log)").constancy_test("karno").statistic, expected, rtol=1e-6)


def test_a_smooth_effect_is_near_mgcvs():
    effect = fit("trt + tv(karno)", "breslow").effect_over_time("karno", R["times"])
    for column, expected in R["smooth"].items():
        assert_allclose(effect[column], expected, atol=0.01 * np.abs(expected).max())


def test_a_surface_is_near_mgcvs():
    rows = veteran().iloc[:20].assign(trt=1)
    res = fit(SURFACE, "breslow")
    found = [res.contrast(rows.iloc[1:], rows.iloc[:1], at=time)["estimate"] for time in R["times"]]
    expected = np.array(R["surface"])
    assert_allclose(np.transpose(found), expected[1:] - expected[0], atol=0.01 * np.abs(expected).max())


@pytest.mark.filterwarnings("ignore::funcsurv.exceptions.InferenceWarning")
@pytest.mark.parametrize("terms", [SURFACE, SCORES, "tv(lf(W, k=5), f=np.log1p)"])
def test_functions_windows_and_contrasts_agree_at_a_time(terms):
    res = fit(terms, "breslow")
    row = veteran().iloc[:1]
    for time in (60, 61):
        expected = res.contrast(raised(row, 1), row, at=time)[["estimate", "se"]]
        assert_allclose(res.effect_over_time("W", [time])[["estimate", "se"]], expected, rtol=1e-6)
        assert_allclose(res.window_effects("W", [(0, 1)], at=time)[["estimate", "se"]], expected, rtol=1e-6)
        function = res.coef_function("W", at=time)["estimate"].to_numpy()
        assert_allclose((function[1:] + function[:-1]).sum() / 20, expected["estimate"], rtol=1e-6)


def test_periods_are_named_and_a_cut_ends_its_period():
    res = fit("trt + tv(karno, cuts=[30, 100])")
    effect = res.effect_over_time(times=[30, 30.5, 100, 101])
    assert effect["period"].tolist() == ["up to 30", "30 to 100", "30 to 100", "after 100"]
    assert_allclose(effect["estimate"], res.params.iloc[[1, 2, 2, 3]])
    assert "tv(karno)[30 to 100]" in str(res.summary())


def test_a_factor_has_an_effect_for_each_contrast():
    res = fit("trt + tv(celltype, cuts=[30, 100])")
    assert_allclose(res.effect_over_time("celltype")["estimate"], R["factor"]["coef"][1:], rtol=1e-6)
    assert res.constancy_test("celltype").df == 6


def test_an_interaction_is_coded_as_beside_the_main_effect():
    res = fit("karno * C(trt) + tv(karno, cuts=[60])")
    assert res.params.notna().all()
    assert len(res.params) == 4


@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize(
    "terms", ["tv(np.sqrt(karno), k=4) + tv(celltype, f=np.log1p)", "tv(lf(2 * W, k=5), k=3)", SCORES]
)
def test_a_saved_fit_gives_the_same_answers(tmp_path, terms, data):
    res = fit(terms)
    res.save(tmp_path / "model.fsm", data=data)
    loaded = fs.load(tmp_path / "model.fsm")
    name = "karno" if "karno" in terms else "W"
    a, b = veteran().iloc[:3], veteran().iloc[50:53]
    pd.testing.assert_frame_equal(loaded.effect_over_time(name), res.effect_over_time(name))
    pd.testing.assert_frame_equal(loaded.contrast(a, b, at=40), res.contrast(a, b, at=40))
    assert str(loaded.summary()) == str(res.summary())
    if data:
        assert_allclose(loaded.residuals(), res.residuals())
        assert_allclose(loaded.constancy_test(name).pvalue, res.constancy_test(name).pvalue)


def test_a_lambda_cannot_be_saved(tmp_path):
    with pytest.raises(FuncsurvError, match="cannot import"):
        fit("trt + prior + tv(karno, f=lambda t: np.log(t + 20))").save(tmp_path / "model.fsm")


def test_the_bootstrap_band_is_at_its_time():
    res = fit(SCORES)
    early, late = (res.coef_function(method="bootstrap", n_boot=20, at=time) for time in (10, 200))
    assert_allclose(early["estimate"], res.coef_function(at=10)["estimate"])
    assert not np.allclose(early["se"], late["se"])


def test_plots_and_the_report(tmp_path):
    res = fit(SCORES)
    (line, *_) = res.plot_effect_over_time().axes[0].lines
    assert_allclose(line.get_ydata(), res.effect_over_time()["estimate"].repeat(2))
    assert res.plot_coef_function(at=20).axes[0].get_title() == "tv(fpc(W)) at time 20"
    drawn = res.plot_coef_function().axes[0].collections[0].get_array().reshape(-1, 11)
    assert_allclose(drawn[0], res.coef_function(at=1)["estimate"])
    fit("trt + tv(karno, cuts=[30, 100])").report(tmp_path / "report.html")
    assert "The test of a constant effect gives" in (tmp_path / "report.html").read_text()


def test_times_beyond_the_events_warn():
    with pytest.warns(ExtrapolationWarning, match="from 1 to 999"):
        fit("trt + tv(karno, f=np.log)").effect_over_time(times=[5000])


def test_a_callers_function_named_tv_wins():
    def tv(x):
        return 2 * x

    res = fs.coxph("Surv(time, status) ~ trt + tv(karno)", veteran()).fit()
    assert_allclose(2 * res.params["tv(karno)"], fit("trt + karno").params["karno"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("tv(karno, cuts=[9, 3])", "must increase"),
        ("tv(karno, cuts=[2000])", "No event falls at times after 2000"),
        ("tv(karno, cuts=[9], f=np.log)", "not both"),
        ("tv(karno, cuts=[9], k=4)", "k is for a smooth"),
        ("tv(karno, cuts=[9], sp=1)", "takes no sp"),
        ("tv(karno, np.log)", "goes in f="),
        ("tv(karno, time)", "one variable"),
        ("tv(karno, f=lambda t: t - t.mean())", "depends on the other times"),
        ("tv(karno, f=lambda t: np.log(t - 1))", "not finite at the time 1"),
        ("tv(W)", r"lf\(W\)"),
        ("tv(fpc(W))", "r cannot be chosen"),
        ("tv(s(karno))", "tv takes a number"),
        ("tv(2 * lf(W))", "inside another call"),
        ("lf(W) + tv(lf(W))", "includes the main effect"),
    ],
)
def test_a_mistaken_term_is_refused(terms, message):
    with pytest.raises(FuncsurvError, match=message):
        fit(terms)


@pytest.mark.parametrize(
    ("terms", "ask", "message"),
    [
        (SCORES, lambda res: res.coef_function(), "Give the time"),
        (SCORES, lambda res: res.window_effects("W", [(0, 1)]), "Give the time"),
        (SCORES, lambda res: res.coef_function(at=[1, 2]), "one finite number"),
        (SCORES, lambda res: res.contrast(veteran(), veteran()), "at="),
        (SCORES, lambda res: res.effect_over_time("trt"), "no tv term"),
        (SCORES, lambda res: res.locate(), "at="),
        ("fpc(W, r=2)", lambda res: res.coef_function(at=3), "Leave it out"),
        ("fpc(W, r=2)", lambda res: res.contrast(veteran(), veteran(), at=3), "Leave it out"),
        ("fpc(W, r=2)", lambda res: res.constancy_test(), "write tv"),
        ("trt + tv(karno, f=np.log)", lambda res: res.coef_function("karno"), "effect_over_time"),
        ("trt + tv(karno, f=np.log)", lambda res: res.partial_effect("karno"), "effect_over_time"),
    ],
)
def test_a_question_without_an_answer_is_refused(terms, ask, message):
    with pytest.raises(FuncsurvError, match=message):
        ask(fit(terms))


def test_the_smooth_constancy_test_finds_an_early_change_among_skewed_times():
    assert fit("trt + tv(karno)", "breslow").constancy_test().pvalue < 0.01


def test_the_nhanes_surface(external):
    """mgcv's surface, on follow-up in whole years, gives these effects of a whole day's activity."""
    wide = pd.read_csv(external / "nhanes_activity_144.csv")
    activity = wide.filter(like="act_")
    frame = wide.drop(columns=activity.columns).assign(act=fs.Curves(activity.to_numpy(), np.arange(144) / 6))
    frame["year"] = np.ceil(frame["time"] / 12).clip(1)
    res = fs.coxph("Surv(year, event) ~ age + female + tv(lf(act, k=10, cyclic=24))", frame, ties="breslow").fit()
    assert_allclose(res.effect_over_time("act", [1, 5, 10])["estimate"], [-0.91, -0.58, -0.37], atol=0.01)


def test_a_recurrent_fit_tests_constancy_over_events_or_over_time():
    rng = np.random.default_rng(0)
    stops = rng.exponential(size=(150, 2)).cumsum(axis=1)
    rows = pd.DataFrame({"id": np.arange(150).repeat(2), "x": rng.normal(size=150).repeat(2), "event": 1})
    rows["start"] = np.column_stack([np.zeros(150), stops[:, 0]]).ravel()
    rows["stop"] = stops.ravel()
    rows["number"] = np.tile([1, 2], 150)
    formula = "Surv(start, stop, event) ~ tv(x, f=np.log1p)"
    res = fs.recurrent(formula, rows, subject="id", max_events=2, baseline="event").fit()
    expected = fs.coxph(formula, rows, cluster="id", strata="number").fit().constancy_test()
    assert_allclose(res.constancy_test(over="time").statistic, expected.statistic, rtol=1e-6)
