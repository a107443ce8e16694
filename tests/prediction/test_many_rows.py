"""Predictions for many rows take short cuts, which must give the answers of a few rows at a time."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.numerics.incidence_series import IncidenceSeries
from funcsurv.numerics.peaks import peaks_at


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    n = 4000
    data = pd.DataFrame({"x": rng.normal(size=n), "age": rng.normal(50, 10, n), "site": rng.random(n) < 0.1})
    waits = rng.exponential(size=(3, n)) / np.exp(np.outer([0, 2, -1], data["x"]))
    waits[0] *= 5
    return data.assign(time=waits.min(axis=0), cause=waits.argmin(axis=0), event=waits.argmin(axis=0) > 0)


@pytest.mark.parametrize("n_causes", [1, 2, 3, 4])
def test_the_series_equals_the_sum_over_every_step(n_causes):
    rng = np.random.default_rng(n_causes)
    n_steps = 12_000
    jumps = rng.exponential(size=(n_steps, n_causes)) / np.arange(n_steps, 0, -1)[:, None]
    jumps *= rng.random(jumps.shape) < 0.6
    jumps[5000] = 0.5
    risks = np.exp(rng.normal(0, 4, (n_causes, 40)))
    ends = np.array([n_steps, 0, 1, 700, 700, 5001])
    totals = jumps @ risks
    before = np.exp(totals - np.cumsum(totals, axis=0))
    gains = before * -np.expm1(-totals) * np.outer(jumps[:, 0], risks[0]) / np.maximum(totals, 1e-300)
    expected = np.pad(np.cumsum(gains, axis=0), ((1, 0), (0, 0)))[ends]
    np.testing.assert_allclose(IncidenceSeries.of(jumps, ends, 0).incidence(risks), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("drift", [-0.1, 0, 0.5, 5])
def test_the_search_finds_every_peak(drift, monkeypatch):
    monkeypatch.setattr("funcsurv.numerics.peaks._BATCH", 30)
    rng = np.random.default_rng(1)
    path = np.cumsum(rng.normal([drift, 0, 0], 1, (3000, 3)), axis=0)
    rows = rng.normal([1, 0, 2], [0, 1, 1], (200, 3))
    rows[7, 1] = np.nan
    ends = np.array([2999, 0, 20, 1500, 20])
    np.testing.assert_allclose(peaks_at(path, rows, ends), np.maximum.accumulate(path @ rows.T)[ends], atol=1e-10)


@pytest.mark.parametrize("given", [None, 0.05])
def test_incidence_does_not_depend_on_the_other_rows(people, given):
    res = fs.cause_specific("Surv(time, cause) ~ x + age", people, strata="site").fit()
    new = people.copy()
    new.loc[3, "x"] = np.nan
    new.loc[4, "x"] = 60
    for predict in (res.predict_incidence, res.predict_survival):
        together = predict(new, [1, 0.01, 0.3], given=given)
        np.testing.assert_allclose(together.iloc[:, :50], predict(new[:50], [1, 0.01, 0.3], given=given), atol=1e-9)


def test_cox_aalen_survival_does_not_depend_on_the_other_rows(people):
    res = fs.cox_aalen("Surv(time, event) ~ x", people, additive="age + site").fit()
    together = res.predict_survival(people, [1, 0.01, 0.3])
    np.testing.assert_allclose(together.iloc[:, :50], res.predict_survival(people[:50], [1, 0.01, 0.3]), atol=1e-12)


@pytest.mark.parametrize(("model", "options"), [(fs.coxph, {}), (fs.cox_aalen, {"additive": "age"})])
@pytest.mark.parametrize("given", [None, 0.05])
def test_survival_takes_little_more_memory_than_its_answer(people, model, options, given):
    res = model("Surv(time, event) ~ x", people, **options).fit()
    tracemalloc.start()
    try:
        survival = res.predict_survival(people, given=given)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * survival.size * 8
