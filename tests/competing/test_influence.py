"""Sandwiches against numerical derivatives of the estimates in each row's weight."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.numerics.subdistribution import Observation

NEW = pd.DataFrame({"x": [-1, 0.5], "site": [1, 2]})


def jackknife(estimate, frame):
    """The errors from the derivative in the weight of each of the frame's units."""
    slopes = []
    for unit in frame["unit"].unique():
        up, down = (
            estimate(frame.assign(w=frame["w"] * (1 + step * (frame["unit"] == unit)))) for step in (1e-4, -1e-4)
        )
        slopes.append((up - down) / 2e-4)
    return np.sqrt(np.sum(np.square(slopes), axis=0))


@pytest.fixture
def few(trial):
    return trial.assign(unit=trial["unit"] % 8)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("time", {"censoring": "site"}),
        ("month", {"strata": "site"}),
        ("entry, month", {"censoring": "z", "strata": "site"}),
    ],
)
def test_fine_gray(response, options, few, monkeypatch):
    monkeypatch.setattr(Observation, "_exposed", property(lambda own: np.round(own.stayers - own.losses, 9)))

    def fit(frame):
        return fs.fine_gray(f"Surv({response}, cause) ~ x", frame, weights="w", cluster="unit", **options).fit()

    def estimate(frame):
        res = fit(frame)
        return np.append(res.params, res.predict_incidence(NEW, times))

    times = [1, 2] if response == "time" else [12, 24]
    res = fit(few)
    close(np.append(res.bse, res.get_prediction(NEW, times).se), jackknife(estimate, few))


@pytest.mark.parametrize("given", [None, 5])
def test_cause_specific(given, few):
    def fit(frame):
        return fs.cause_specific(
            "Surv(entry, month, cause) ~ x", frame, weights="w", cluster="unit", strata="site", ties="breslow"
        ).fit()

    expected = jackknife(lambda frame: fit(frame).predict_incidence(NEW, [8, 24], 2, given=given).to_numpy(), few)
    close(fit(few).get_prediction(NEW, [8, 24], 2, given=given).se, expected)


@pytest.mark.parametrize("cause", [None, 2])
def test_restricted_means_and_their_difference(cause, few):
    def table(frame):
        return fs.kaplan_meier("Surv(entry, month, cause) ~ z", frame, weights="w", cluster="unit").restricted_mean(
            20, cause=cause
        )

    expected = jackknife(lambda frame: table(frame)[["estimate", "difference"]].to_numpy(), few)
    close(table(few)[["se", "difference_se"]], expected)


def test_a_model_based_incidence_error_is_that_of_a_bootstrap(trial):
    def fit(frame):
        return fs.cause_specific("Surv(time, cause) ~ x", frame).fit()

    draws = [
        fit(trial.sample(frac=1, replace=True, random_state=seed)).predict_incidence(NEW, [1]) for seed in range(200)
    ]
    close(fit(trial).get_prediction(NEW, [1]).se, np.std(draws, axis=0), 0.15)
