"""Sparse and ragged curves against simulated truth, and against points that the fit did not see."""

import numpy as np
import pandas as pd
import pytest
from helpers import basis, close, sparse_curves

import funcsurv as fs
from funcsurv.curves.column.array import as_sample
from funcsurv.curves.fpca.decomposition import decompose
from funcsurv.curves.fpca.likelihood import Rotated
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.quadrature import interpolate
from funcsurv.curves.sample import CurveSample


def ragged(n=200):
    """Daily values of short stays, and one stay of 100 days. The curves' variance is between 4 and 9."""
    rng = np.random.default_rng(0)
    days = np.append(100, rng.lognormal(2, 0.6, n - 1).clip(1, 40).astype(int))
    scores, grid = rng.normal(size=(n, 4)) * [1.2, 0.8, 0.5, 0.3], np.arange(100.0)
    values = 8 * np.exp(-grid / 15) + 2 * rng.normal(size=(n, 1)) + scores @ basis(1 - np.exp(-grid / 20))
    return CurveSample(np.where(grid < days[:, None], values + 0.7 * rng.normal(size=values.shape), np.nan), grid)


def three_components(n, variances, noise, seed=0):
    rng = np.random.default_rng(seed)
    scores, who = rng.normal(size=(n, 3)) * np.sqrt(variances), np.repeat(np.arange(n), rng.integers(3, 7, n))
    at = rng.uniform(size=len(who))
    shapes = np.column_stack([np.ones_like(at), 2**0.5 * np.sin(2 * np.pi * at), 2**0.5 * np.cos(2 * np.pi * at)])
    long = pd.DataFrame({"id": who, "s": at, "W": (shapes * scores[who]).sum(axis=1) + rng.normal(0, noise, len(at))})
    return fs.Curves.from_long(long, "id", "s", "W"), scores


def held_out_error(sample, smooth):
    rows, points, values = sample.long()
    out = (np.random.default_rng(1).random(len(rows)) < 0.2) & (np.diff(rows, prepend=-1) == 0)
    found = decompose(CurveSample.from_long(len(sample), rows[~out], points[~out], values[~out]), smooth, None)
    fitted = interpolate(found.grid, found.curves_of(found.scores).T, points[out])[np.arange(out.sum()), rows[out]]
    return np.mean((values[out] - fitted) ** 2)


def test_one_long_stay_does_not_set_the_bandwidth():
    sample = ragged()
    assert held_out_error(sample, "gcv") < 1.05 * min(held_out_error(sample, each) for each in (3, 6, 12, 25, 100))


def test_held_out_error_of_the_sofa_scores(external):
    sample = as_sample(fs.read_data(external / "sofa.RData")["SOFA_raw"], None, "W")
    assert held_out_error(sample, "gcv") < 1.05 * min(held_out_error(sample, each) for each in (5, 10))


def test_the_fit_is_sane_where_one_curve_goes_on_alone():
    model = decompose(ragged(), "gcv", None).model
    assert np.square(model.loadings).sum(axis=1).max() < 3 * 9
    assert np.abs(model.mean - 8 * np.exp(-model.grid / 15)).max() < 3 * np.sqrt(9)


def test_late_eigenvalues_are_not_smoothed_away():
    found = [fs.FPCA(three_components(366, [1, 0.25, 0.1], 0.6, seed)[0], r=3).eigenvalues for seed in range(4)]
    close(np.mean(found, axis=0), [1, 0.25, 0.1], 0.2)


def test_the_likelihood_and_held_out_error_against_each_curves_covariance():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 7)
    values = np.where(rng.random((6, 7)) < 0.3, np.nan, rng.normal(size=(6, 7)))
    model, deviance, squares = FactorModel(grid, grid, basis(grid).T, 0.3), 0, 0
    for row in values:
        seen = ~np.isnan(row)
        precision = np.linalg.inv(model.loadings[seen] @ model.loadings[seen].T + 0.3 * np.eye(seen.sum()))
        residuals = (row - grid)[seen]
        deviance += residuals @ precision @ residuals - np.linalg.slogdet(precision)[1]
        squares += np.sum((precision @ residuals / precision.diagonal()) ** 2)
    rotated = Rotated.of(model, CurveSample(values, grid))
    close([rotated.deviances(np.array([0.3]))[0], rotated.held_out_squares(0.3)], [deviance, squares], 1e-9)


def test_copies_of_every_curve_change_nothing():
    sample = as_sample(three_components(60, [1, 0.5, 0.25], 0.5)[0], None, "W")
    one, many = decompose(sample, "gcv", 2), decompose(sample, "gcv", 2, counts=np.full(60, 2500.5))
    close(many.scores, one.scores, 1e-8)


def test_order_and_units_of_ragged_curves():
    sample = ragged(80)
    one = decompose(sample, "gcv", 2)
    other = decompose(CurveSample(1e-3 * sample.values[::-1] + 5, 7 + 1.21 * sample.grid), "gcv", 2)
    close(other.scores[::-1, :3] / 1.1e-3, one.scores[:, :3])


@pytest.mark.parametrize("n", [2, 3, 6, 12])
@pytest.mark.parametrize("seed", range(3))
def test_a_handful_of_curves(n, seed):
    fpca = fs.FPCA(fs.Curves.from_long(sparse_curves(n, seed)[0], "id", "s", "W"))
    assert np.isfinite(fpca.scores).all()


def test_shrinkage_keeps_the_components_that_the_curves_show():
    curves, scores = three_components(1000, [1, 0.5, 0.25], 0.5)
    frame = pd.DataFrame({"t": np.random.default_rng(1).exponential(np.exp(-scores.sum(1) / 2)), "e": 1, "W": curves})
    res = fs.coxph('Surv(t, e) ~ fpc(W, r="reml")', frame).fit()
    assert len(res.params) in (3, 4)
    assert "without the scalars" in " ".join(res.notes)
