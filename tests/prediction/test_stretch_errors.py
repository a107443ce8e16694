"""Errors from running moments are those from a pass over the fitted rows for each prediction."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.models.competing import fine_gray
from funcsurv.models.cox import hazard_sums, prediction, stretch_errors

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
        errors = stretch_errors._running_errors(*arguments)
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
