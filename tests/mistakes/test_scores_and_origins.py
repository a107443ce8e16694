"""Mistakes in scoring: another origin, the end of follow-up, one person's rows, and models that disagree."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, split_follow_up

import funcsurv as fs
from funcsurv.cli import main

KINDS = ["coxph", "cox_aalen", "cause_specific", "fine_gray"]


def model(kind, times, data, **options):
    event = "cause == 1" if kind.startswith("cox") else "cause"
    return getattr(fs, kind)(f"Surv({times}, {event}) ~ x", data, **options)


def by_age(youngest, seed, n=2000):
    """Lives that begin at 40 and are seen if they reach their entry."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    entry = np.maximum(rng.uniform(youngest - 10, youngest + 8, n), youngest)
    ends = 40 + np.column_stack(
        [rng.uniform(35, 60, n), rng.exponential(40 * np.exp(-0.6 * x)), rng.exponential(80, n)]
    )
    return pd.DataFrame({"x": x, "entry": entry, "exit": ends.min(axis=1), "cause": ends.argmin(axis=1)}).query(
        "exit > entry"
    )


def from_age(data, age):
    return data[data["exit"] > age].assign(entry=lambda rows: np.maximum(rows["entry"], age))


def gap(table):
    return abs(np.average(table["predicted"] - table["observed"], weights=table["rows"]))


def thirty_days(n=400):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    days = np.ceil([np.full(n, 30.5), rng.exponential(60 * np.exp(-0.7 * x)), rng.exponential(200, n)])
    return pd.DataFrame({"x": x, "t": np.minimum(days.min(axis=0), 30), "cause": days.argmin(axis=0)})


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_true_model_is_calibrated_on_a_later_cohort(kind):
    res = model(kind, "entry, exit", by_age(40, 0)).fit()
    later = by_age(60, 1)
    assert gap(res.calibration(later, 72, bins=4)) < 0.04
    assert res.evaluate(later, [72])["gain"].item() > 0.02
    both = pd.concat([by_age(40, 2), later], ignore_index=True)
    close(res.evaluate(both, [72], subset="entry >= 60"), res.evaluate(later, [72]))


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_risks_are_those_given_the_entry(kind):
    res = model(kind, "entry, exit", by_age(40, 0, 500)).fit()
    later = from_age(by_age(40, 1, 500), 60)
    if kind == "cause_specific":
        risks = res.predict_incidence(later, [72], given=60)
    else:
        risks = 1 - res.predict_survival(later, [72], given=60)
    close(res.calibration(later, 72, bins=1)["predicted"], risks.mean(axis=1))


def test_fine_gray_refuses_a_later_cohort_and_its_advice_works():
    fitted, later = by_age(40, 0), by_age(60, 1)
    with pytest.raises(fs.UndefinedError, match="starts raised to 60"):
        model("fine_gray", "entry, exit", fitted).fit().evaluate(later, [72])
    res = model("fine_gray", "entry, exit", from_age(fitted, 60)).fit()
    assert gap(res.calibration(later, 72, bins=4)) < 0.04


@pytest.mark.parametrize("kind", KINDS)
def test_an_earlier_cohort_is_noticed_and_the_advice_works(kind):
    res = model(kind, "entry, exit", by_age(60, 0)).fit()
    earlier = by_age(40, 1)
    with pytest.warns(fs.FollowUpWarning, match="starts raised to 60"):
        res.calibration(earlier, 72)
    assert gap(res.calibration(from_age(earlier, 60), 72, bins=4)) < 0.04


def test_a_bin_that_enters_late_has_no_observed_risk():
    data = pd.concat([by_age(40, 0, 600).assign(late=0), by_age(60, 1, 600).assign(late=1)], ignore_index=True)
    res = fs.coxph("Surv(entry, exit, cause == 1) ~ late", data).fit()
    with pytest.warns(fs.FollowUpWarning, match="on their own"):
        assert res.calibration(data, 72, bins=2)["observed"].isna().sum() == 1
    assert gap(res.calibration(data, 72, subset="late == 1")) < 0.04


def test_a_recurrence_is_predicted_from_the_first_who_await_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    second = 1 + rng.exponential(np.exp(-0.5 * x))
    first = pd.DataFrame({"id": range(600), "x": x, "start": 0.0, "stop": rng.uniform(0.9, 1, 600), "event": True})
    rows = pd.concat([first, first.assign(start=first["stop"], stop=np.minimum(second, 3), event=second < 3)])
    rows = rows.reset_index(drop=True)
    res = fs.recurrent("Surv(start, stop, event) ~ x", rows, subject="id", max_events=2).fit()
    later = rows[(rows["start"] == 0) | (rows["stop"] > 1.5)]
    later = later.assign(start=1.5 * (later["start"] > 0), stop=later["stop"].where(later["start"] > 0, 1.5))
    assert gap(res.calibration(later, 2, bins=2, cause=2)) < 0.03


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stragglers", [0, 2])
def test_the_studys_own_horizon_is_scored(kind, stragglers):
    data = thirty_days()
    if kind.startswith("cox"):
        data = data[data["cause"] != 2]
    data.loc[data.index[data["cause"] == 0][:stragglers], "t"] = 31
    res = model(kind, "t", data).fit()
    predicted = 1 - res.predict_survival(data, [30]) if kind.startswith("cox") else res.predict_incidence(data, [30])
    errors = ((data["cause"] == 1) - predicted.iloc[0]) ** 2
    row = res.evaluate(times=[30]).iloc[0]
    close(row[["brier", "brier_se"]], [errors.mean(), errors.sem()], 1e-3)
    assert row["at_risk"] == (data["cause"] == 0).sum()
    close(res.calibration(time=30, bins=1)["observed"], [(data["cause"] == 1).mean()])
    with pytest.raises(fs.DataError, match="up to 3"):
        res.evaluate(times=[32])


def test_the_horizon_in_folds_landmarks_and_on_the_command_line(tmp_path, capsys):
    data, formula = thirty_days(), "Surv(t, cause == 1) ~ x"
    assert fs.cross_validate([formula], data, [30]).summary_frame()["auc"].item() > 0.6
    assert fs.cross_validate([formula], data, at=10, horizon=20).summary_frame()["auc"].item() > 0.6
    assert fs.landmark(formula, data, at=10, horizon=20).fit().evaluate()["auc"].item() > 0.6
    data.to_csv(tmp_path / "days.csv", index=False)
    assert not main(["validate", str(tmp_path / "days.csv"), formula, "--times", "30"])
    assert "AUC" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_split_rows_without_a_subject_score_as_people_or_are_refused(kind, options):
    people = cohort()
    people = people[["x", "time", "event"]].assign(site=np.arange(len(people)) % 40, other=people["x"] % 0.1 < 0.03)
    rows = split_follow_up(people.assign(id=people.index), 0.72)
    people, rows = (data.assign(cause=data["event"] * (1 + data["other"])) for data in (people, rows))
    rows = rows.drop(columns=["id", "time"], errors="ignore")
    whole = model(kind, "time", people, **options).fit().evaluate(times=[1])
    res = model(kind, "start, stop", rows, **options).fit()
    close(res.evaluate(times=[1]), whole, 1e-4)
    close(res.evaluate(rows, [1]), whole, 1e-4)
    changing = rows.assign(x=rows["x"] + rows["start"] * rows["x"] ** 2)
    with pytest.raises(fs.UndefinedError, match="would use the future"):
        res.evaluate(changing, [1])
    with pytest.raises(fs.FuncsurvError, match="would use the future|Pass subject"):
        fs.cross_validate([model(kind, "start, stop", changing, **options)], changing, [1])


@pytest.mark.parametrize("kind", KINDS)
def test_whole_weights_give_fitted_and_new_rows_the_same_errors(kind):
    data = thirty_days().assign(w=np.arange(400) % 4 + 1)
    res = model(kind, "t", data, weights="w").fit()
    close(res.evaluate(times=[20]), res.evaluate(data, [20]))
    close(res.calibration(time=20), res.calibration(data, 20))


MAKERS = {
    "scalar": lambda data: fs.coxph("Surv(time, event) ~ x", data),
    "smooth": lambda data: fs.coxph("Surv(time, event) ~ s(x)", data),
    "offset": lambda data: fs.coxph("Surv(time, event) ~ fpc(W, r=1)", data, offset="x"),
    "response": lambda data: fs.coxph("Surv(np.exp(x), event) ~ fpc(W, r=1)", data),
    "additive": lambda data: fs.cox_aalen("Surv(time, event) ~ fpc(W, r=1)", data, additive="x"),
    "landmark": lambda data: fs.landmark("Surv(time, event) ~ x + last(W)", data, at=0.3),
    "mean": lambda data: fs.pfr("x ~ time", data),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_model_made_from_other_values_is_refused(name):
    data = cohort()
    with pytest.raises(fs.DataError, match="other values of"):
        fs.cross_validate([MAKERS[name](data.assign(x=data["x"] / 10))], data)


@pytest.mark.parametrize("name", ["offset", "landmark"])
def test_a_model_made_from_other_curves_is_refused(name):
    data = cohort()
    with pytest.raises(fs.DataError, match=r"other values of .*W"):
        fs.cross_validate([MAKERS[name](data.assign(W=data["W"] * 2))], data)


@pytest.mark.parametrize("difference", ["weights", "clusters", "entry", "family"])
def test_the_order_of_the_models_does_not_matter(difference):
    data = by_age(40, 0, 400).reset_index(drop=True)
    data = data.assign(w=np.exp(np.sin(data.index)), site=data.index % 50, renamed=-(data.index % 50))
    first, second = {
        "weights": lambda: (model("coxph", "exit", data), model("coxph", "exit", data, weights="w")),
        "clusters": lambda: [model("coxph", "exit", data, cluster=name) for name in ("site", "renamed")],
        "entry": lambda: (model("coxph", "exit", data), model("coxph", "entry, exit", data)),
        "family": lambda: [fs.pfr("w ~ x", data, family=family) for family in ("gaussian", "gamma")],
    }[difference]()
    forward = fs.cross_validate({"a": first, "b": second}, data).summary_frame()
    backward = fs.cross_validate({"b": second, "a": first}, data).summary_frame()
    pd.testing.assert_frame_equal(forward, backward.loc[["a", "b"]])


def test_models_with_different_weights_or_crossed_clusters_are_refused():
    data = thirty_days().assign(a=np.arange(400) % 7 + 0.5, b=np.arange(400) % 11 + 0.5)
    for keyword, message in (("weights", "different weights"), ("cluster", "cut across")):
        with pytest.raises(fs.FuncsurvError, match=message):
            fs.cross_validate([model("coxph", "t", data, **{keyword: name}) for name in "ab"], data)
