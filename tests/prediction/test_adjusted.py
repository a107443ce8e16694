"""Adjusted risks, against riskRegression's ate and against numerical derivatives."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs

REFERENCE = Path(__file__).parents[1] / "reference"
ARMS = {"untreated": {"a": 0}, "treated": {"a": 1}}
COX = "Surv(time, event) ~ a + x + g"
CAUSES = "Surv(time, cause) ~ a + x + g"


@cache
def people(n=None):
    data = pd.read_csv(REFERENCE / "adjusted_data.csv").iloc[:n]
    return data.assign(event=data["cause"] > 0, id=data.index, w=1 + data.index % 3)


def assert_same(first, second):
    np.testing.assert_allclose(first.estimates, second.estimates, rtol=1e-6)
    np.testing.assert_allclose(first.covariance, second.covariance, rtol=1e-5)


def assert_near_ate(found, case, risk_gaps=0):
    expected = json.loads((REFERENCE / "adjusted.json").read_text())[case]
    table = found.summary_frame()
    np.testing.assert_allclose(table["risk"] + risk_gaps, expected["risk"], atol=1e-5)  # causes merge event times
    np.testing.assert_allclose(table["se"], expected["se"], atol=1e-4)
    differences = found.differences()[["difference", "se"]].T
    np.testing.assert_allclose(differences, [expected["difference"], expected["difference_se"]], atol=1e-4)


@pytest.mark.parametrize(("case", "terms", "strata"), [("cox", "a + x + g", None), ("strata", "a * x", "g")])
def test_risks_and_errors_equal_ate(case, terms, strata):
    res = fs.coxph(f"Surv(time, event) ~ {terms}", people(), strata=strata, ties="breslow").fit()
    assert_near_ate(res.adjusted(ARMS, [1, 3]), case)


@pytest.mark.parametrize("cause", [1, 2])
def test_causes_equal_ate_but_for_its_product_limit(cause):
    """ate multiplies one minus each hazard jump, where predict_incidence takes exponentials, as R's survfit does."""
    res = fs.cause_specific(CAUSES, people(), ties="breslow").fit()
    jumps = pd.DataFrame({k: res[k].baseline_hazard()["hazard"] for k in res}).fillna(0).sort_index().loc[:3]
    gaps = []
    for arm in ARMS.values():
        hazards = {k: np.outer(jumps[k], res[k].predict(people().assign(**arm), "risk")) for k in res}
        total = hazards[1] + hazards[2]
        product = np.cumprod(1 - total, axis=0) / (1 - total)
        exponential = np.exp(-np.cumsum(total, axis=0)) * np.expm1(total) / total
        by_time = np.mean((product - exponential) * hazards[cause], axis=1)
        gaps += [by_time[jumps.index <= time].sum() for time in (1, 3)]
    assert_near_ate(res.adjusted(ARMS, [1, 3], cause=cause), f"cause{cause}", gaps)


@pytest.mark.parametrize(
    ("model", "formula", "rtol"),
    # Fine and Gray's variance is not the exact derivative in the censoring weights.
    [(fs.coxph, COX, 1e-3), (fs.cause_specific, CAUSES, 1e-3), (fs.fine_gray, CAUSES, 1e-2)],
)
def test_clustered_errors_equal_the_infinitesimal_jackknife(model, formula, rtol):
    data = people(240).assign(unit=lambda d: d["id"] % 6)

    def answers(weights):
        risks = model(formula, data, weights=weights, cluster="unit").fit().adjusted(ARMS, [3])
        tables = [risks.summary_frame(), risks.differences(), risks.restricted_mean(4)]
        return np.vstack([table.iloc[:, :2] for table in tables]).T

    estimates, errors = answers(data["w"])
    slopes = [(answers(data["w"] * (1 + 1e-4 * (data["unit"] == unit)))[0] - estimates) / 1e-4 for unit in range(6)]
    np.testing.assert_allclose(errors, np.linalg.norm(slopes, axis=0), rtol=rtol)


@pytest.mark.parametrize("model", [fs.cause_specific, fs.fine_gray])
def test_merged_steps_give_the_mean_of_the_rows_predictions(model):
    res = model(CAUSES, people()).fit()
    some = people().head(50)
    times = np.append(np.unique(people().query("time < 7")["time"]), 7)
    curve = res.predict_incidence(some.assign(a=1), times).mean(axis=1).to_numpy()
    risks = res.adjusted(ARMS, [7], some)
    assert risks.estimates[1, 0] == pytest.approx(curve[-1], abs=1e-5)
    assert risks.restricted_mean(7).loc["treated", "estimate"] == pytest.approx(curve[:-1] @ np.diff(times), abs=1e-4)


def test_errors_with_tied_times_equal_the_infinitesimal_jackknife():
    """ate is no reference here: with ties, its influences on the coefficients are not R's dfbeta residuals."""
    data = people(40).assign(time=lambda d: np.ceil(d["time"]))

    def risks(weights):
        return fs.coxph(COX, data, weights=weights, cluster="id", ties="breslow").fit().adjusted(ARMS, [3])

    base = risks(np.ones(40))
    slopes = np.array([(risks(1 + step).estimates - base.estimates).ravel() / 1e-4 for step in 1e-4 * np.eye(40)])
    np.testing.assert_allclose(base.covariance, slopes.T @ slopes, rtol=2e-3)


def test_split_rows_and_counts_change_nothing():
    data = people(300)
    whole = fs.coxph(COX, data).fit().adjusted(ARMS, [3])
    rows = pd.concat([data.assign(start=0, time=data["time"] / 2, event=False), data.assign(start=data["time"] / 2)])
    assert_same(fs.coxph("Surv(start, time, event) ~ a + x + g", rows, subject="id").fit().adjusted(ARMS, [3]), whole)
    copies = fs.coxph(COX, data.loc[data.index.repeat(data["w"])]).fit().adjusted(ARMS, [3])
    assert_same(fs.coxph(COX, data, freq_weights="w").fit().adjusted(ARMS, [3]), copies)
    changing = rows.assign(x=rows["x"] + rows["start"])
    with pytest.raises(fs.UndefinedError, match="stay the same"):
        fs.coxph("Surv(start, time, event) ~ a + x", changing, subject="id").fit().adjusted(ARMS, [3])


def test_files_pickles_and_later_edits(tmp_path):
    data = people(300).assign(x=lambda d: d["x"].mask(d.index < 3), secret="a private remark")
    res = fs.coxph(COX, data).fit()
    risks = res.adjusted(ARMS)
    res.save(tmp_path / "fit.fsm")
    assert_same(fs.load(tmp_path / "fit.fsm").adjusted(ARMS, data=data), risks)
    with pytest.raises(fs.UndefinedError, match="data="):
        fs.load(tmp_path / "fit.fsm").adjusted(ARMS)
    assert b"a private remark" not in pickle.dumps(res)
    data.loc[:, "x"] = 0.0
    assert_same(pickle.loads(pickle.dumps(res)).adjusted(ARMS), risks)
    risks.save(tmp_path / "risks.fsm")
    assert str(fs.load(tmp_path / "risks.fsm").summary()) == str(risks.summary())
    risks.report(tmp_path / "risks.html")
    assert "<img" in (tmp_path / "risks.html").read_text()


def test_a_scenario_sets_a_curve():
    values = np.random.default_rng(0).normal(size=(300, 8)).cumsum(axis=1)
    data = people(300).assign(W=fs.Curves(values))
    res = fs.coxph("Surv(time, event) ~ a + fpc(W, r=2)", data).fit()
    risks = res.adjusted({"flat": {"W": fs.Curves(np.zeros((1, 8)))}, "zero": lambda d: d.assign(W=d["W"] * 0)}, [3])
    expected = 1 - res.predict_survival(data.assign(W=data["W"] * 0), [3]).mean(axis=1).item()
    np.testing.assert_allclose(risks.estimates, expected)
    with pytest.warns(fs.ExtrapolationWarning, match="'far'"):
        res.adjusted({"far": lambda d: d.assign(W=d["W"] + 30)}, [3])


def test_mistakes_are_named():
    data = people(300)
    res = fs.coxph(COX, data).fit()
    for scenario in ({"w": 1}, {"time": 1}, lambda d: d.assign(A=1)):
        with pytest.raises(fs.FuncsurvError, match="do not use"):
            res.adjusted({"wrong": scenario})
    with pytest.raises(fs.FuncsurvError, match="each name"):
        res.adjusted({"a": 1})
    with pytest.raises(fs.DataError, match="same rows"):
        res.adjusted({"some": lambda d: d.head(5)})
    with pytest.raises(fs.DataError, match="missing"):
        res.adjusted({"unknown": {"x": np.nan}})
    with pytest.warns(fs.ExtrapolationWarning, match="x: "):
        res.adjusted({"far": {"x": 10}}, [3])
    assert "standard-population" in [note.code for note in res.adjusted(ARMS, [3], people().tail(9)).notes]
    with pytest.raises(fs.UndefinedError, match="every cause"):
        fs.cause_specific(CAUSES, data).fit()[1].adjusted(ARMS)
    with pytest.raises(fs.UndefinedError, match="landmark"):
        fs.landmark(COX, data, at=[1]).fit()[1].adjusted(ARMS)
