"""Errors that are interpolated for many rows are those computed for a few."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.models.competing import interpolated_errors


@pytest.mark.parametrize("given", [None, 0.2])
@pytest.mark.parametrize("options", [{}, {"cluster": "family", "weights": "w", "strata": "site"}])
def test_many_rows_agree_with_few(monkeypatch, options, given):
    rng = np.random.default_rng(2)
    n = 200
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "w": rng.uniform(0.5, 2, n)})
    data = data.assign(site=rng.integers(2, size=n), family=rng.integers(60, size=n), cause=rng.integers(3, size=n))
    data["time"] = np.round(0.02 + rng.exponential(np.exp(-0.5 * data["x"])), 2)
    res = fs.CauseSpecific.from_formula("Surv(time, cause) ~ x + z", data, **options).fit()
    new = pd.DataFrame({"x": rng.normal(size=4000), "z": rng.normal(size=4000), "site": 1})
    new.loc[:4, "site"] = 0

    answers = []
    interpolated = interpolated_errors._interpolated

    def recorded(*arguments):
        answers.append(interpolated(*arguments))
        return answers[-1]

    monkeypatch.setattr(interpolated_errors, "_interpolated", recorded)
    times = [given or 0.0, 0.5, 1.5]
    many = res.get_prediction(new, times, 2, given=given)
    few = res.get_prediction(new[:300], times, 2, given=given)
    assert len(answers) == 2
    assert all(np.isfinite(errors).mean() > 0.9 for errors in answers)
    np.testing.assert_allclose(np.asarray(many.se)[:, :300], few.se, rtol=1e-7)
