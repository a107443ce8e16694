"""FPCA against a singular value decomposition, and against simulated truth."""

import numpy as np
import pytest
from helpers import basis, close, sparse_curves
from scipy.integrate import trapezoid

import funcsurv as fs

GRID = np.linspace(0, 1, 60)
RNG = np.random.default_rng(0)
TRUE_SCORES = RNG.normal(size=(300, 4)) * [3, 2, 1, 0.5]
NOISY = TRUE_SCORES @ basis(GRID) + 0.3 * RNG.normal(size=(300, 60))


def agreement(one, other, count):
    return min(abs(np.corrcoef(one[:, j], other[:, j])[0, 1]) for j in range(count))


@pytest.mark.parametrize("shape", [(50, 20), (20, 50), (260, 230), (230, 260)])
def test_against_svd_on_an_uneven_grid(shape):
    rng = np.random.default_rng(1)
    grid, values = np.sort(rng.uniform(0, 7, shape[1])), rng.normal(size=shape).cumsum(axis=1)
    fpca, weights = fs.FPCA(values, grid, r=5, smooth=False), trapezoid(np.eye(len(grid)), grid)
    left, singular, _ = np.linalg.svd((values - values.mean(axis=0)) * np.sqrt(weights), full_matrices=False)
    close(fpca.eigenvalues, singular[:5] ** 2 / len(values), 1e-9)
    close(fpca.variance_share, singular[:5] ** 2 / np.sum(singular**2), 1e-9)
    close(np.abs(fpca.scores), np.abs(left * singular)[:, :5], 1e-7)
    close(fpca.eigenfunctions.T * weights @ fpca.eigenfunctions, np.eye(5), 1e-9)
    assert (fpca.eigenfunctions.max(axis=0) >= -fpca.eigenfunctions.min(axis=0)).all()
    close(
        fs.FPCA(values, grid, smooth=False).inverse_transform(fs.FPCA(values, grid, smooth=False).scores), values, 1e-5
    )


def test_rank():
    assert fs.FPCA(TRUE_SCORES @ basis(GRID)).rank == 4


def test_gaps_barely_move_the_scores():
    gapped = np.where(RNG.random(NOISY.shape) < 0.1, np.nan, NOISY)
    gapped[:100, :15] = np.nan
    fpca, complete = fs.FPCA(gapped, r=4), fs.FPCA(NOISY, r=4)
    assert fpca.route == "dense"
    assert agreement(fpca.scores, complete.scores, 4) > 0.97
    close(fpca.eigenvalues, complete.eigenvalues, 0.05)
    close(fpca.transform(gapped[:1]), fpca.scores[:1], 1e-9)


@pytest.mark.parametrize("grid", [np.linspace(0, 1, 200), np.linspace(0, 1, 25), np.linspace(0.03, 0.96, 9)])
def test_new_curves_on_another_grid(grid):
    fpca = fs.FPCA(TRUE_SCORES @ basis(GRID), r=4)
    assert np.abs(fpca.transform(TRUE_SCORES @ basis(grid), grid) - fpca.scores).max() < 0.05


def test_new_curves_outside_the_domain():
    with pytest.raises(fs.DataError, match="outside the fitted domain"):
        fs.FPCA(NOISY).transform(NOISY, 24 * GRID)


def test_many_irregular_points_are_smoothed_curve_by_curve():
    long, scores = sparse_curves(150, 0, points=(30, 50))
    curves = fs.Curves.from_long(long, "id", "s", "W")
    fpca = fs.FPCA(curves, r=2)
    assert fpca.route == "irregular"
    close(fpca.eigenvalues, np.linalg.eigvalsh(np.cov(scores.T))[::-1], 0.1)
    close(fpca.transform(curves[:1]), fpca.scores[:1], 1e-9)


def test_sparse_curves_recover_the_truth():
    long, scores = sparse_curves(1500, 0)
    fpca = fs.FPCA(fs.Curves.from_long(long, "id", "s", "W"), r=2)
    assert "sparse" in repr(fpca)
    repeats = [fs.FPCA(fs.Curves.from_long(sparse_curves(1500, seed)[0], "id", "s", "W"), r=2) for seed in range(5)]
    close(np.mean([each.eigenvalues for each in repeats], axis=0), [4, 1], 0.2)
    assert np.abs(fpca.mean - 1 - fpca.grid).max() < 0.3
    assert np.abs(trapezoid(fpca.eigenfunctions.T * basis(fpca.grid)[:2], fpca.grid)).min() > 0.98
    assert agreement(fpca.scores, scores, 2) > 0.95


def test_sparse_scores_are_conditional_expectations():
    long, _ = sparse_curves(200, 1)
    fpca = fs.FPCA(fs.Curves.from_long(long, "id", "s", "W"))
    own = long[long["id"] == 7]
    at = np.column_stack([np.interp(own["s"], fpca.grid, each) for each in fpca.eigenfunctions.T])
    covariance = at * fpca.eigenvalues @ at.T + fpca._found.model.noise_variance * np.eye(len(own))
    residuals = own["W"] - np.interp(own["s"], fpca.grid, fpca.mean)
    close(fpca.scores[7], fpca.eigenvalues * (at.T @ np.linalg.solve(covariance, residuals)), 1e-8)


def test_sparse_route_ignores_row_order_and_units():
    long, _ = sparse_curves(120, 2)
    one = fs.FPCA(fs.Curves.from_long(long, "id", "s", "W"), r=2)
    other = fs.FPCA(fs.Curves.from_long(long.assign(s=4 * long["s"], W=1e5 * long["W"]), "id", "s", "W")[::-1], r=2)
    close(other.scores[::-1] / 2e5, one.scores)
