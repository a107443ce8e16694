"""Errors from running moments and from steps are those from a pass over the fitted rows for each prediction."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.models.competing import fine_gray
from funcsurv.models.cox import hazard_sums, prediction, stretch_errors, timeline_errors
from funcsurv.numerics import influence

TIMES = [0.0, 0.3, 0.8, 1.2]
OPTIONS = [
    {},
    {"strata": "site", "weights": "w"},
    {"cluster": "family"},
    {"cluster": "family", "strata": "site", "weights": "w"},
]


def people(n=400):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "w": rng.uniform(0.5, 2, n)})
    data["site"] = rng.integers(2, size=n)
    data["family"] = rng.integers(n // 4, size=n)
    data["entry"] = rng.choice([0, 0.2, 0.5], n) + rng.uniform(size=n) * (rng.uniform(size=n) < 0.1)
    data["time"] = np.round(data["entry"] + 0.02 + rng.exponential(np.exp(-0.5 * data["x"])), 2)
    data["cause"] = rng.choice(3, n, p=[0.2, 0.5, 0.3])
    data["event"] = data["cause"] > 0
    return data


@pytest.fixture
def compared(monkeypatch):
    """Makes every prediction compare the two ways, and lists the errors that were compared."""
    seen = []

    def both_ways(*arguments):
        errors = stretch_errors._quick_errors(*arguments)
        np.testing.assert_allclose(errors, hazard_sums.summed_errors(*arguments), rtol=1e-9, atol=1e-13)
        seen.append(errors)
        return errors

    monkeypatch.setattr(prediction, "exposure_errors", both_ways)
    monkeypatch.setattr(fine_gray, "exposure_errors", both_ways)
    return seen


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("response", ["Surv(time, event)", "Surv(entry, time, event)"])
def test_expected_events_and_given(compared, response, options):
    data = people()
    res = fs.CoxPH.from_formula(f"{response} ~ x + s(z)", data, **options).fit()
    res.expected_events()
    res.get_prediction(data[:50], TIMES[1:], given=0.3)
    res.get_prediction(data[:50], [1.6, 2.0], given="entry")
    assert len(compared) == 3


@pytest.mark.parametrize("options", OPTIONS)
def test_fine_gray(compared, options):
    data = people()
    res = fs.FineGray.from_formula("Surv(time, cause) ~ x + z", data, cause=1, **options).fit()
    res.get_prediction(data[:50], TIMES)
    assert len(compared) == 1


def untied(n):
    data = people(n).assign(id=np.arange(n), area=np.arange(n) % 8)
    jitter = np.random.default_rng(1).uniform(size=(2, n))
    frailties = np.random.default_rng(2).normal(0, 0.5, n)[data["family"]]
    data["entry"] = 0.3 * jitter[0]
    data["time"] = data["entry"] + (data["time"] + 0.01 * jitter[1]) * np.exp(frailties)
    return data


def paths(n):
    """Two rows for each person, out of order, between which x and the site can change."""
    data = untied(n)
    middle = (data["entry"] + data["time"]) / 2
    later = data.assign(entry=middle, x=data["x"] + 0.3, site=np.where(data["z"] > 1, 0, data["site"]))
    return pd.concat([later, data.assign(time=middle, event=False)], ignore_index=True)


ROBUST = [
    {"cluster": "id"},
    {"cluster": "family", "strata": "site", "weights": "w"},
    {"survey": fs.Survey(psu="area", weights="w"), "strata": "site"},
]


@pytest.mark.parametrize("options", ROBUST)
def test_robust_errors_from_each_rows_own_start(compared, options):
    fs.coxph("Surv(entry, time, event) ~ x + z", untied(400), **options).fit().expected_events()
    assert len(compared) == 1


@pytest.mark.parametrize("options", [{"strata": "site"}, *ROBUST])
def test_paths(compared, monkeypatch, options):
    monkeypatch.setattr(influence, "_PAIRS", 2000)
    rows = paths(500)
    res = fs.coxph("Surv(entry, time, event) ~ x + z", rows, subject="id", **options).fit()
    res.get_prediction(rows, [1.2, 0.4], subject="id")
    assert len(compared) == 1


@pytest.mark.parametrize("options", [{"strata": "site"}, {"cluster": "family"}])
@pytest.mark.parametrize("terms", ["x + re(area)", "tv(x, f=np.log1p) + z", "tv(x, cuts=[1]) + current(H) + re(area)"])
def test_frailties_and_changing_columns(compared, monkeypatch, terms, options):
    monkeypatch.setattr(timeline_errors, "_CELLS", 2**14)
    data = untied(120)
    data["time"] *= np.exp(data["area"] / 4)
    data["H"] = fs.Curves(np.random.default_rng(3).normal(size=(120, 4)), [-1, 0.5, 1.5, 9])
    res = fs.coxph(f"Surv(time, event) ~ {terms}", data, **options).fit()
    res.get_prediction(data, [1.2, 0.4, 1.2], given="entry")
    assert len(compared) == 1


@pytest.mark.parametrize("tolerance", [1e-3, 1e-12])
def test_frailties_in_merged_steps_are_close_or_given_up(monkeypatch, tolerance):
    res = fs.coxph("Surv(time, event) ~ x + re(family)", untied(1000)).fit()
    direct = res.expected_events()["se"]
    monkeypatch.setattr(timeline_errors, "FEWEST_CELLS", 0)
    monkeypatch.setattr("funcsurv.models.cox.step_errors.STEP_ERROR_TOLERANCE", tolerance)
    stepped = res.expected_events()["se"]
    np.testing.assert_allclose(stepped, direct, rtol=tolerance)
    assert stepped.equals(direct) == (tolerance < 1e-3)
