"""Adjusted means of PFR and adjusted risks of Cox-Aalen, against closed forms and derivatives in the weights."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import funcsurv as fs

DATA = pd.read_csv(Path(__file__).parents[1] / "reference" / "comparisons_data.csv")
DATA = DATA.assign(treated=DATA["site"] - 1, unit=DATA["family"] % 8)
SCENARIOS = {"no": {"treated": 0}, "yes": {"treated": 1}}


def slopes_in_weights(estimate):
    """The estimates, and their derivatives in each unit's log weight."""
    slopes = []
    for unit in range(8):
        change = 1e-3 * DATA["w"] * (DATA["unit"] == unit)
        slopes.append(
            (estimate(DATA.assign(w=DATA["w"] + change)) - estimate(DATA.assign(w=DATA["w"] - change))) / 2e-3
        )
    return estimate(DATA), np.array(slopes)


def test_cox_aalen_risks_and_areas_have_the_errors_of_their_derivatives():
    def fit(data):
        formula = "Surv(entry, time, event) ~ x"
        return fs.cox_aalen(formula, data, additive="treated + dose", weights="w", cluster="unit").fit()

    def estimate(data):
        res = fit(data)
        steps = np.union1d([0, 1, 3], data["time"][data["time"] < 3])
        risks, areas = [], []
        for treated in (0, 1):
            survival = res.predict_survival(data.assign(treated=treated), steps) @ data["w"] / data["w"].sum()
            risks += list(1 - survival.loc[[1, 3]])
            areas.append(survival.iloc[:-1] @ np.diff(steps))
        return np.array(risks + areas)

    values, slopes = slopes_in_weights(estimate)
    adjusted = fit(DATA).adjusted(SCENARIOS, [1, 3])
    assert_allclose(adjusted.estimates.ravel(), values[:4])
    assert_allclose(adjusted.covariance, slopes[:, :4].T @ slopes[:, :4], rtol=2e-3)
    areas = adjusted.restricted_mean(3)
    assert_allclose(areas["estimate"], values[4:])
    assert_allclose(areas["se"], np.linalg.norm(slopes[:, 4:], axis=0), rtol=2e-3)


@pytest.mark.parametrize(("outcome", "family"), [("time", "gaussian"), ("event", "binomial"), ("count", "poisson")])
def test_means_in_a_survey_have_the_errors_of_their_derivatives(outcome, family):
    def fit(data):
        return fs.pfr(f"{outcome} ~ treated * x", data, family=family, survey=fs.Survey("unit", weights="w")).fit()

    def estimate(data):
        res = fit(data)
        return np.array([np.average(res.predict(data.assign(treated=value)), weights=data["w"]) for value in (0, 1)])

    values, slopes = slopes_in_weights(estimate)
    adjusted = fit(DATA).adjusted(SCENARIOS)
    assert_allclose(adjusted.summary_frame()["mean"], values)
    assert_allclose(adjusted.covariance, 8 / 7 * slopes.T @ slopes, rtol=1e-3)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("event", sm.families.Binomial(sm.families.links.Probit())), ("time", "gamma"), ("time", sm.families.Gamma())],
)
def test_other_links_agree_with_the_delta_method(outcome, family):
    res = fs.pfr(f"{outcome} ~ treated", DATA, family=family).fit()
    expected = res.get_prediction({"treated": [0, 1]}).summary_frame()[["mean", "mean_se"]]
    assert_allclose(res.adjusted(SCENARIOS).summary_frame()[["mean", "se"]], expected, rtol=1e-6)


@pytest.mark.parametrize(("term", "options"), [("", {"groups": "family"}), (" + re(family)", {})])
def test_a_mixed_model_has_a_closed_form(term, options):
    data = DATA.assign(x=DATA.groupby("family")["x"].transform("mean"), y=DATA["time"] + DATA["family"] % 7)
    res = fs.pfr(f"y ~ treated + x{term}", data, **options).fit()
    adjusted = res.adjusted(SCENARIOS)
    assert_allclose(
        adjusted.differences().loc["yes", ["difference", "se"]], [res.params["treated"], res.bse["treated"]]
    )
    row = np.array([1, 0, data["x"].mean()])
    totals = (res.params["x"] * (data["x"] - data["x"].mean())).groupby(data["family"]).sum() / len(data)
    assert_allclose(adjusted.covariance[0, 0], row @ res.cov_params().to_numpy() @ row + totals @ totals)


def test_effects_at_zero_are_noted_and_an_array_of_offsets_is_kept(tmp_path):
    offset = np.log(DATA["w"].to_numpy())
    res = fs.pfr("count ~ treated", DATA, family="poisson", groups="family", offset=offset).fit()
    adjusted = res.adjusted({"as observed": {}})
    assert_allclose(adjusted.estimates, res.predict(random_effects=False).mean())
    assert "adjusted-effects-at-zero" in [note.code for note in adjusted.notes]
    res.save(tmp_path / "model.fsm")
    assert_allclose(
        fs.load(tmp_path / "model.fsm").adjusted({"as observed": {}}, data=DATA).covariance, adjusted.covariance
    )
    with pytest.raises(fs.FuncsurvError, match="Leave out times"):
        res.adjusted(SCENARIOS, [1])


def test_a_scenario_may_change_a_curve():
    walks = np.random.default_rng(0).normal(size=(len(DATA), 12)).cumsum(axis=1)
    data = DATA.assign(W=fs.Curves(walks, np.linspace(0, 1, 12)))
    scenarios = {"as observed": {}, "halved": lambda rows: rows.assign(W=rows["W"] / 2)}
    halved = scenarios["halved"](data)
    res = fs.pfr("time ~ x + lf(W)", data, survey=fs.Survey("family", weights="w")).fit()
    assert_allclose(res.adjusted(scenarios).estimates[1], np.average(res.predict(halved), weights=data["w"]))
    aalen = fs.cox_aalen("Surv(time, event) ~ x + lf(W)", data, additive="treated").fit()
    assert_allclose(aalen.adjusted(scenarios, [2]).estimates[1], 1 - aalen.predict_survival(halved, [2]).mean(axis=1))


def test_a_moved_curve_has_the_error_of_its_contrast():
    """Both average over the function's smoothness."""
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 1, 21)
    values = rng.normal(size=(200, 21)).cumsum(axis=1) / 4
    data = pd.DataFrame({"W": fs.Curves(values, grid), "y": values.mean(axis=1) + rng.normal(size=200)})
    moved = data.assign(W=fs.Curves(values + np.cos(4 * np.pi * grid), grid))
    res = fs.pfr("y ~ lf(W)", data).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ExtrapolationWarning)
        difference = res.adjusted({"as observed": {}, "moved": lambda frame: frame.assign(W=moved["W"])}).differences()
    expected = res.contrast(moved[:1], data[:1])
    assert_allclose(difference[["difference", "se"]], expected[["estimate", "se"]], rtol=1e-6)
