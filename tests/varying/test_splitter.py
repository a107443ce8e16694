"""Fits with terms that change with time equal fits to rows that were split by hand, and speak of people."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcsurv as fs
from funcsurv import _limits
from funcsurv.models.cox import estimator
from funcsurv.numerics import split_likelihood, splitting

TIMED = "Surv(entry, time, event) ~ z + tv(x, f=np.log1p)"
BY_HAND = "Surv(start, stop, event) ~ z + x + xt"


def cohort(n=120, seed=0, digits=1):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    site = rng.integers(12, size=n)
    time = np.round(rng.weibull(np.exp(0.2 * x)) * 3 * np.exp(-0.4 * z + 0.7 * np.sin(site)), digits) + 0.1
    cause = rng.choice(3, n, p=[0.25, 0.55, 0.2])
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "entry": np.round(time * rng.uniform(0, 0.4, n) * (rng.random(n) < 0.4), 2),
            "time": np.round(np.minimum(time, 12), 8),
            "cause": cause * (time < 12),
            "event": 1 * (cause == 1) * (time < 12),
            "x": x,
            "z": z,
            "site": site,
            "arm": rng.integers(2, size=n),
            "w": rng.uniform(0.5, 2, n),
            "copies": rng.integers(1, 3, n),
            "shift": rng.normal(0, 0.2, n),
        }
    )


def split_by_hand(people):
    """A row for each person and each event time at which they are at risk."""
    times = np.unique(people.time[people.event == 1])
    rows = people.merge(pd.DataFrame({"start": np.append(0, times[:-1]), "stop": times}), how="cross")
    rows = rows[(rows.entry < rows.stop) & (rows.stop <= rows.time)]
    return rows.assign(event=rows.event * (rows.stop == rows.time), xt=rows.x * np.log1p(rows.stop))


@pytest.fixture(params=["kept", "remade"])
def small_batches(request, monkeypatch):
    monkeypatch.setattr(splitting, "_BATCH_PIECES", 700)
    if request.param == "remade":
        monkeypatch.setattr(split_likelihood, "_KEPT_CELLS", 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ties": "breslow", "strata": "arm", "offset": "shift"},
        {"weights": "w", "cluster": "site"},
        {"freq_weights": "copies"},
    ],
)
def test_equals_rows_split_by_hand(options, small_batches):
    people = cohort()
    rows = split_by_hand(people)
    res = fs.coxph(TIMED, people, **options).fit()
    hand = fs.coxph(BY_HAND, rows, subject="id", **options).fit()
    assert_allclose(res.llf, hand.llf, rtol=1e-10)
    assert_allclose(res.params, hand.params, atol=1e-7)
    assert_allclose(res.bse, hand.bse, rtol=1e-6)
    assert res.nobs == fs.coxph("Surv(entry, time, event) ~ z", people, **options).fit().nobs
    for kind in ["martingale", "score", "dfbeta"]:
        summed = hand.residuals(kind).groupby(rows.id).sum().reindex(people.id, fill_value=0)
        assert_allclose(res.residuals(kind), summed, atol=1e-6)
    assert_allclose(res.residuals("schoenfeld"), hand.residuals("schoenfeld"), atol=1e-6)
    assert_allclose(res.baseline_hazard()["cumhazard"], hand.baseline_hazard()["cumhazard"], rtol=1e-6)
    assert_allclose(res.zph("identity").loc["z"], hand.zph("identity").loc["z"], rtol=1e-5)
    assert list(res.zph().index) == ["z", "GLOBAL"]
    assert_allclose(res.concordance(), hand.concordance())
    if "cluster" in options:
        assert_allclose(res.concordance_se(), hand.concordance_se())


def test_frailties_equal_those_of_rows_split_by_hand():
    people = cohort(100)
    res = fs.coxph(TIMED + " + re(site)", people).fit()
    hand = fs.coxph(BY_HAND + " + re(site)", split_by_hand(people), subject="id").fit()
    assert_allclose(res.params, hand.params, atol=1e-4)
    assert_allclose(res.bse, hand.bse, rtol=1e-4)


@pytest.mark.parametrize("term", ["tv(x, cuts=[1, 3])", "tv(x, f=np.log1p)"])
def test_fine_gray_weights_and_sandwich(term, small_batches):
    """The plain model is the split one with equal effects at all times, so their scores agree there."""
    people = cohort()
    options = {"cause": 1, "strata": "arm", "weights": "w", "censoring": people.site % 2}
    plain = fs.fine_gray("Surv(time, cause) ~ z + x", people, **options).fit()
    model = fs.fine_gray(f"Surv(time, cause) ~ z + {term}", people, **options)
    embedding = np.array([[1, 0], [0, 1], [0, 1], [0, 1]] if "cuts" in term else [[1, 0], [0, 1], [0, 0]])
    state = model._problem.likelihood(embedding @ plain.params.to_numpy())
    assert_allclose(state.value, plain.llf, rtol=1e-10)
    assert_allclose(state.score_residuals @ embedding, plain.residuals("score"), atol=1e-9)


def test_saved_fit_holds_people(tmp_path):
    people = cohort()
    res = fs.coxph("Surv(time, event) ~ s(z) + tv(x)", people, cluster="id").fit()
    assert f"{len(people)}" in str(res.summary())
    res.save(tmp_path / "whole.fsm", data=True)
    res.save(tmp_path / "bare.fsm", data=False)
    whole = fs.load(tmp_path / "whole.fsm")
    assert_allclose(whole.residuals(), res.residuals(), atol=1e-10)
    assert len(whole.residuals()) == len(people)
    assert_allclose(fs.load(tmp_path / "bare.fsm").bse, res.bse)


def test_periods_stay_near_the_exact_fit(monkeypatch):
    people = cohort(700, digits=6)
    formula = "Surv(time, event) ~ z + tv(x)"
    exact = fs.coxph(formula, people).fit()
    monkeypatch.setattr(_limits, "SPLIT_ROWS", 1000)
    res = fs.coxph(formula, people).fit()
    assert "time-in-periods" in [note.code for note in res.notes]
    assert "time-in-periods" not in [note.code for note in exact.notes]
    assert (abs(res.params - exact.params) <= 0.05 * exact.bse + 1e-9).all()


def with_history(people):
    """A marker that takes a new value on some days."""
    rng = np.random.default_rng(1)
    steps = rng.normal(size=(len(people), 15)) * (rng.random((len(people), 15)) < 0.4)
    values = steps.cumsum(axis=1)
    return people.assign(H=fs.Curves(values, np.arange(-2.0, 13))), values


def test_histories_are_exact_under_periods(monkeypatch, small_batches):
    people, values = with_history(cohort())
    rows = split_by_hand(people)
    rows["marker"] = values[rows.id, np.ceil(rows.stop).astype(int) + 1]
    hand = fs.coxph("Surv(start, stop, event) ~ z + marker", rows, strata="arm").fit()
    monkeypatch.setattr(_limits, "SPLIT_ROWS", 10)
    monkeypatch.setattr(_limits, "FEWEST_PERIODS", 3)
    res = fs.coxph("Surv(entry, time, event) ~ z + current(H)", people, strata="arm").fit()
    assert_allclose(res.params, hand.params, atol=1e-8)
    assert res._fit.problem.splitting.n_pieces < len(rows) / 2
    both = fs.coxph("Surv(entry, time, event) ~ z + current(H) + tv(x, f=np.log1p)", people, strata="arm")
    assert both._problem.splitting.n_periods == 3
    assert_allclose(both.loglike([*hand.params, 0, 0]), hand.llf, rtol=1e-10)


def test_recurrent_equals_the_cox_model_by_event_number():
    first = cohort().assign(start=0.0, stop=lambda d: d.time, number=1)
    second = first[first.event == 1].assign(start=lambda d: d.stop, stop=lambda d: d.stop + d.w, number=2)
    rows = pd.concat([first, second.assign(event=second.arm)], ignore_index=True)
    formula = "Surv(start, stop, event) ~ z + tv(x, cuts=[2])"
    res = fs.recurrent(formula, rows, subject="id", max_events=2).fit(constant=True)
    cox = fs.coxph(formula, rows, strata="number", cluster="id", ties=res.model._problem.options.ties).fit()
    assert_allclose(res.params, cox.params, atol=1e-7)
    assert_allclose(res.bse, cox.bse, rtol=1e-6)


def test_other_terms_are_tested_as_on_rows_split_by_hand():
    people = cohort(200)
    people["W"] = fs.Curves(np.random.default_rng(2).normal(size=(200, 12)).cumsum(axis=1), np.linspace(0, 1, 12))
    people["entry"] = 0.0
    rows = split_by_hand(people)
    people = people[people.id.isin(rows.id)]
    res = fs.coxph(TIMED + " + fpc(W, r=2)", people).fit()
    hand = fs.coxph(BY_HAND + " + fpc(W, r=2)", rows, subject="id").fit()
    assert_allclose(res.score_test("W", r=2).statistic, hand.score_test("W", r=2).statistic, rtol=1e-6)
    assert_allclose(res.shape_test("W").statistic, hand.shape_test("W").statistic, rtol=1e-5)
    assert np.isfinite(res.coef_function("W", method="bootstrap", n_boot=20, seed=0)["se"]).all()
    with pytest.raises(fs.UndefinedError, match="marginal map"):
        res.marginal_map("W")


def test_search_on_quadratics_finds_the_same_smoothing(monkeypatch):
    model = fs.coxph("Surv(time, event) ~ s(z) + tv(x)", cohort(300))
    plain = model.fit()
    monkeypatch.setattr(estimator, "_COSTLY_PIECES", 0)
    assert (abs(model.fit().params - plain.params) <= 0.02 * plain.bse + 1e-9).all()


@pytest.mark.parametrize("term", ["tv(x)", "current(H)"])
@pytest.mark.parametrize(
    "fit",
    [
        lambda term, data: fs.pfr(f"z ~ {term}", data),
        lambda term, data: fs.kaplan_meier(f"Surv(time, event) ~ {term}", data),
        lambda term, data: fs.cox_aalen(f"Surv(time, event) ~ {term}", data),
        lambda term, data: fs.landmark(f"Surv(time, event) ~ {term}", data, at=[1, 2], horizon=3).fit(),
        lambda term, data: fs.landmark(f"Surv(time, cause) ~ {term}", data, at=[1, 2], horizon=3, stacked=True).fit(),
    ],
)
def test_models_without_a_splitter_refuse(fit, term):
    with pytest.raises(fs.FuncsurvError, match="changes with follow-up time"):
        fit(term, with_history(cohort())[0])


def test_histories_are_refused_where_they_have_no_meaning():
    people = with_history(cohort())[0].assign(start=0.0)
    with pytest.raises(fs.FormulaError, match="Use cause_specific"):
        fs.fine_gray("Surv(time, cause) ~ current(H)", people, cause=1)
    with pytest.raises(fs.FormulaError, match="does not restart"):
        fs.recurrent("Surv(start, time, event) ~ current(H)", people, subject="id", max_events=1, timescale="gap")


def test_sparse_scores_are_predicted_from_a_changing_term():
    people = cohort(150)
    rng = np.random.default_rng(3)
    values = (people.x + rng.normal(size=150)).to_numpy()[:, None] + rng.normal(size=(150, 20))
    seen = rng.random(values.shape).argsort(axis=1) < 3
    people["S"] = fs.Curves(np.where(seen, values, np.nan), np.linspace(0, 1, 20))
    res = fs.coxph("Surv(time, event) ~ tv(x, cuts=[2]) + fpc(S, r=1)", people).fit()
    plain = fs.coxph("Surv(time, event) ~ x + fpc(S, r=1)", people).fit()
    assert_allclose(res.model.loglike(plain.params.iloc[[0, 0, 1]].to_numpy()), plain.llf, rtol=1e-8)


def test_surveys_and_causes_equal_rows_split_by_hand():
    people = cohort().assign(region=lambda d: d.site % 3)
    survey = fs.Survey(weights="w", psu="site", strata="region")
    hand = fs.coxph(BY_HAND, split_by_hand(people), survey=survey, subject="id").fit()
    res = fs.cause_specific(TIMED.replace("event", "cause"), people, survey=survey).fit()[1]
    assert_allclose(res.params, hand.params, atol=1e-7)
    assert_allclose(res.bse, hand.bse, rtol=1e-6)
