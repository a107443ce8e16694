"""Against survfit, survdiff, multi-state coxph, finegray, cmprsk and riskRegression."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, reference

import funcsurv as fs

R, AT = reference("competing"), [2, 6, 12, 20]
NEW = pd.DataFrame({"x": [-1, 0.5], "z": [0, 1], "site": [1, 2]})


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("plain", "month", {}),
        ("entry", "entry, month", {}),
        ("given", "entry, month", {"given": 1.5}),
        ("counts", "month", {"weights": "count"}),
        ("counts", "month", {"freq_weights": "count"}),
        ("weights", "month", {"weights": "w"}),
        ("clusters", "month", {"weights": "w", "cluster": "unit"}),
    ],
)
def test_survfit(name, response, options, trial):
    km, expected = fs.kaplan_meier(f"Surv({response}, any) ~ arm", trial, **options), R["curves"][name]
    close(km.summary_frame(AT).T, [expected[each] for each in ("estimate", "se", "lower", "upper")])
    if name in ("plain", "counts"):
        close(km.at_risk(AT).T.to_numpy().ravel(), expected["at_risk"])


def test_medians_and_means(trial):
    km = fs.kaplan_meier("Surv(month, any) ~ arm", trial)
    close(km.median(), R["medians"])
    close(km.restricted_mean(24)[["estimate", "se"]], R["means"])
    causes = fs.kaplan_meier("Surv(month, cause) ~ arm", trial)
    close(np.concatenate([causes.restricted_mean(24, cause=each)["estimate"] for each in (None, 1, 2, 3)]), R["lost"])


@pytest.mark.parametrize(
    ("name", "response", "options"), [("plain", "month", {}), ("entry", "entry, month", {"weights": "w"})]
)
def test_aalen_johansen(name, response, options, trial):
    km = fs.kaplan_meier(f"Surv({response}, cause) ~ arm", trial, **options)
    for state, cause in enumerate([None, 1, 2, 3]):
        table = km.summary_frame(AT, cause=cause)
        for column, values in zip(table, R["incidence"][name].values(), strict=True):
            expected = np.array([[np.nan if each == "NA" else each for each in row] for row in values])[:, state]
            close(table[column], np.nan_to_num(expected))


def test_logrank_and_gray(trial):
    def statistic(response="month, any", test=None, **options):
        return fs.kaplan_meier(f"Surv({response}) ~ arm", trial, **options).logrank_test(**test or {}).statistic

    ours = [statistic(), statistic(strata="site"), statistic(strata="site", test={"rho": 1})]
    ours += [statistic("month, cause", {"cause": 2}), statistic("late, time, any"), statistic(cluster="unit")]
    close(ours, list(R["logrank"].values()))
    for name, time, options in (("plain", "time", {}), ("tied", "month", {"strata": "site"})):
        km = fs.kaplan_meier(f"Surv({time}, cause) ~ arm", trial, **options)
        close([km.gray_test(cause).statistic for cause in km.causes], R["gray"][name])


def test_multistate_coxph(trial):
    model, expected = fs.cause_specific("Surv(month, cause) ~ x + z", trial, ties="breslow"), R["specific"]
    res = model.fit()
    close(res.params.T.to_numpy().ravel(), expected["coef"])
    close(res.bse.T.to_numpy().ravel(), expected["se"])
    close(
        [res.predict_survival(NEW, AT), *(res.predict_incidence(NEW, AT, cause) for cause in res)], expected["states"]
    )
    contrast = np.array([1, 0, -1, 0, 0, 0])
    wald = (contrast @ expected["coef"]) ** 2 / (contrast @ np.array(expected["robust"]) @ contrast)
    close(model.fit("robust").equality_test("x", (1, 2)).statistic, wald)


def test_incidence_errors_are_near_riskregressions(trial):
    """It steps through each event time in another way, which differs by about one over the number at risk."""
    own = (
        fs.cause_specific("Surv(time, cause) ~ x + z", trial, strata="site")
        .fit("robust")
        .get_prediction(NEW, [0.3, 1, 2], 2)
    )
    close(own.incidence, R["specific"]["incidence"], 0.03)
    at_risk = np.array(
        [[np.sum((trial["time"] >= time) & (trial["site"] == site)) for site in (1, 2)] for time in own.se.index]
    )
    assert (np.abs(own.se.to_numpy() / R["specific"]["errors"] - 1) < np.maximum(1 / at_risk, 0.01)).all(axis=None)


@pytest.mark.parametrize(("name", "options"), [("plain", {}), ("groups", {"cause": 2, "censoring": "site"})])
def test_crr(name, options, trial):
    res = fs.fine_gray("Surv(time, cause) ~ x + z", trial, **options).fit()
    close(res.params, R["fine_gray"][name]["coef"], 1e-5)
    # By groups, crr's errors differ in the fourth digit; test_influence checks ours.
    if name == "plain":
        close(res.bse, R["fine_gray"][name]["se"], 1e-5)
        curve = np.array(R["fine_gray"]["curve"])
        close(res.predict_incidence(NEW, curve[:, 0]), curve[:, 1:], 1e-5)


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("efron", "month", {"ties": "efron"}),
        ("breslow", "month", {}),
        ("entry", "12 * late, 12 * time", {}),
        ("strata", "month", {"ties": "efron", "strata": "site", "censoring": "site"}),
    ],
)
def test_finegray(name, response, options, trial):
    res, expected = fs.fine_gray(f"Surv({response}, cause) ~ x + z", trial, **options).fit(), R["fine_gray"][name]
    close(res.params, expected["coef"])
    if name != "strata":
        close(res.predict_incidence(NEW, AT), expected["incidence"])
