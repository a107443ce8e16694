"""Incidence and its errors for many rows at once are those of the rows taken a few at a time."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.models.competing import incidence, step_errors

TIMES = [0.9, 0.0, 0.4]


def people(n=900):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "ward": np.arange(n) % 40, "survived": rng.uniform(0, 0.2, n)})
    data["time"] = rng.exponential(np.exp(-data["x"] + rng.normal(0, 0.5, 40)[data["ward"]]))
    data["cause"] = rng.choice(4, n, p=[0.1, 0.3, 0.3, 0.3])
    return data


@pytest.mark.parametrize(
    ("terms", "options", "given"),
    [
        ("x", {}, "survived"),
        ("x", {"cluster": "ward"}, 0.1),
        ("x + re(ward)", {}, None),
        ("tv(x, cuts=[0.3, 0.6])", {}, 0.1),
    ],
)
def test_errors_by_steps_are_close_to_the_direct_ones(monkeypatch, terms, options, given):
    data = people()
    res = fs.cause_specific(f"Surv(time, cause) ~ {terms}", data, **options).fit()
    new = data.head(350)
    direct = res.get_prediction(new, TIMES, 2, given=given).summary_frame()["se"]
    monkeypatch.setattr(step_errors, "FEWEST_CELLS", 0)
    stepped = res.get_prediction(new, TIMES, 2, given=given).summary_frame()["se"]
    np.testing.assert_allclose(stepped, direct, rtol=2e-3)
    assert not np.allclose(stepped, direct, rtol=1e-9, atol=0)


@pytest.mark.parametrize("terms", ["x", "tv(year, cuts=[0.1, 0.4])"])
def test_incidence_from_each_rows_own_start(monkeypatch, terms):
    data = people()
    data["year"] = 200 + data["x"]  # the baseline then differs vastly between periods
    data.loc[:5, "time"] = 0.4  # events at a cut
    res = fs.cause_specific(f"Surv(time, cause) ~ {terms}", data.assign(cause=data["cause"].clip(0, 2))).fit()
    monkeypatch.setattr(incidence, "_FEWEST_FOR_SERIES", 20)
    shared = res.predict_incidence(data, TIMES, 2, given="survived")
    monkeypatch.setattr(incidence, "_FEWEST_FOR_SERIES", 10**9)
    np.testing.assert_allclose(shared, res.predict_incidence(data, TIMES, 2, given="survived"), atol=1e-9)
