"""Comparisons of Kaplan-Meier curves, and predicted quantiles, against R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcsurv as fs

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "comparisons.json").read_text())
DATA = pd.read_csv(REFERENCE / "comparisons_data.csv")


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "fdr"])
def test_pairs_and_trend_equal_survdiff(adjust):
    km = fs.kaplan_meier("Surv(time, event) ~ dose", DATA, strata="site", freq_weights="count")
    table = km.pairwise_tests(adjust, rho=1)
    assert_allclose(table["statistic"], R["pairs"])
    assert_allclose(table["adjusted_pvalue"], R[adjust])
    assert_allclose(km.trend_test(rho=1).statistic, R["trend"])


def test_robust_pairs_and_trend_equal_the_robust_score_test():
    km = fs.kaplan_meier("Surv(entry, time, event) ~ dose", DATA, strata="site", weights="w", cluster="family")
    assert_allclose(km.pairwise_tests()["statistic"], R["robust_pairs"])
    assert_allclose(km.trend_test().statistic, R["robust_trend"])
    assert "more events" in km.trend_test().method
    assert "fewer events" in km.trend_test({4: 0, 1: 1, 0: 2}).method


def test_grays_pairs_equal_cuminc_and_a_trend_of_two_groups_is_their_test():
    km = fs.kaplan_meier("Surv(time, cause) ~ dose", DATA, strata="site")
    assert_allclose(km.pairwise_tests(test="gray", cause=2)["statistic"], R["gray_pairs"])
    two = fs.kaplan_meier("Surv(time, cause) ~ dose", DATA[DATA["dose"] < 4], strata="site")
    assert_allclose(two.trend_test(test="gray", cause=2).statistic, R["gray_pairs"][0])


def test_a_pair_in_a_survey_is_a_subset_of_the_design():
    options = {"survey": fs.Survey(weights="w", psu="family")}
    pair = fs.kaplan_meier("Surv(time, event) ~ dose", DATA, **options).pairwise_tests().loc[(1, 4)]
    alone = fs.kaplan_meier("Surv(time, event) ~ dose", DATA, subset=DATA["dose"] > 0, **options)
    assert_allclose(pair["pvalue"], alone.logrank_test().pvalue)


def test_a_trend_needs_groups_in_a_known_order(tmp_path):
    data = DATA.assign(name=DATA["dose"].map({0: "none", 1: "low", 4: "high"}), third=pd.qcut(DATA["x"], 3))
    with pytest.raises(fs.FuncsurvError, match="Give scores="):
        fs.kaplan_meier("Surv(time, event) ~ name", data).trend_test()
    thirds = fs.kaplan_meier("Surv(time, event) ~ third", data)
    thirds.save(tmp_path / "km.fsm")
    assert fs.load(tmp_path / "km.fsm").trend_test() == thirds.trend_test() == thirds.trend_test([1, 2, 3])
    with pytest.raises(fs.FuncsurvError, match="do not match"):
        thirds.trend_test([1, 2])


def test_differences_and_events_equal_survfit():
    km = fs.kaplan_meier("Surv(entry, time, event) ~ dose", DATA)
    assert_allclose(km.differences(3)[["difference", "se"]].T, [R["difference"], R["se"]])
    assert_allclose(km.cumulative_events([0, 3]), [[0, 0, 0], R["events"]])
    assert km.differences(1e4)["pvalue"].isna().all()


def test_differences_allow_for_clusters_that_span_groups():
    km = fs.kaplan_meier("Surv(entry, time, cause) ~ dose", DATA, weights="w", cluster="family")
    table = pd.concat([km.differences(3), km.differences(3, cause=2)])
    assert_allclose(table["difference"], R["clustered"])
    assert_allclose(table["se"], R["clustered_se"], rtol=1e-5)


def test_events_in_the_table_follow_the_axis_and_a_second_fit():
    km = fs.kaplan_meier("Surv(time, event) ~ dose", DATA)
    ax = km.plot(events=True).axes[0]
    fs.kaplan_meier("Surv(time, event) ~ 1", DATA).plot(ax=ax, events=True)
    ax.set_xlim(0, 3)
    texts = [text.get_text() for text in ax.texts if text.xy[0] == 3]
    expected = []
    for rows in [*dict(list(DATA.groupby("dose"))).values(), DATA]:
        expected.append(f"{(rows['time'] >= 3).sum()} ({rows['event'][rows['time'] <= 3].sum()})")
    assert texts == expected


def test_predicted_quantiles_equal_survfit(tmp_path):
    res = fs.coxph("Surv(entry, time, event) ~ x", DATA, strata="site", freq_weights="count", ties="breslow").fit()
    new = pd.DataFrame({"x": [-4, 0, 1, 0], "site": [1, 1, 1, 2]})
    assert_allclose(res.predict_quantile(new, 0.4), np.array(R["quantiles"], dtype=float))
    with pytest.raises(fs.FuncsurvError, match="between 0 and 1"):
        res.predict_quantile(new, 50)
    res.save(tmp_path / "coarse.fsm", data=False, times=[2, 5])
    with pytest.raises(fs.FuncsurvError, match="quantile between them"):
        fs.load(tmp_path / "coarse.fsm").predict_quantile(new)


def test_every_model_gives_the_first_time_at_which_its_risk_reaches_the_share():
    new = DATA[DATA["time"] > 1].head(3)
    km = fs.kaplan_meier("Surv(time, cause) ~ dose", DATA)
    aalen = fs.cox_aalen("Surv(time, event) ~ x", DATA, additive="dose").fit()
    causes = fs.cause_specific("Surv(time, cause) ~ x", DATA).fit()
    fine_gray = fs.fine_gray("Surv(time, cause) ~ x", DATA).fit()
    stacked = fs.landmark("Surv(time, cause) ~ x", DATA, at=[0.5, 1], stacked=True).fit()
    for quantiles, risks in [
        (km.predict_quantile(new, 0.21, cause=2), km.predict_incidence(new, cause=2)),
        (aalen.predict_quantile(new, 0.21), 1 - aalen.predict_survival(new)),
        (causes.predict_quantile(new, 0.21), 1 - causes.predict_survival(new)),
        (causes.predict_quantile(new, 0.21, cause=2), causes.predict_incidence(new, cause=2)),
        (fine_gray.predict_quantile(new, 0.21), fine_gray.predict_incidence(new)),
        (stacked.predict_quantile(new, 0.21, at=1, cause=1), stacked.predict_incidence(new, at=1)),
        (stacked[1].predict_quantile(new, 0.21), 1 - stacked.predict_survival(new, at=1)),
    ]:
        is_reached = risks >= 0.21
        assert is_reached.any(axis=None)
        pd.testing.assert_series_equal(quantiles, is_reached.idxmax().where(is_reached.any()), check_names=False)
