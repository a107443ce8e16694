"""The search for quantiles finds what reading every curve at every time would."""

import numpy as np
import pandas as pd
import pytest

from funcsurv.results import quantiles


@pytest.mark.parametrize("cells", [50, 2**18])
def test_crossings_level_stretches_and_curves_that_end(monkeypatch, cells):
    monkeypatch.setattr(quantiles, "_CELLS", cells)
    monkeypatch.setattr(quantiles, "_PROBES", 4)
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(size=101))
    survival = np.exp(-np.cumsum(rng.exponential(size=(101, 200)), axis=0) * rng.uniform(0, 0.05, 200))
    survival[:, :100] = survival[:, :100].round(1)
    survival[np.arange(101)[:, None] >= rng.integers(0, 250, 200)] = np.nan
    survival[:, 0] = 0.1
    found = quantiles.predicted_quantiles(
        lambda at, curves: survival[np.ix_(np.searchsorted(times, at), curves)], times, pd.RangeIndex(200), 0.5
    )
    np.testing.assert_array_equal(
        found, [quantiles.first_crossing(times, curve, 0.5, times[-1]) for curve in survival.T]
    )
    assert 20 < found.isna().sum() < 180
