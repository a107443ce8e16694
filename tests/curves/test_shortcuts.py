"""The fast routes give the answers of the plain ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import close
from threadpoolctl import threadpool_info, threadpool_limits

import funcsurv as fs
from funcsurv._threads import scipy_threads_for
from funcsurv.curves import imputation
from funcsurv.curves.fpca import bandwidth, eigen
from funcsurv.curves.fpca.decomposition import decompose
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import SharedRows
from funcsurv.numerics.randomisation import permutation_test


def noisy(n, size, noise=0.5):
    rng, grid = np.random.default_rng(0), np.linspace(0, 2, size)
    waves = np.cos(np.outer(k := np.arange(1, 13), 2 * grid)) / k[:, None]
    return CurveSample(50 + rng.normal(size=(n, 12)) @ waves + noise * rng.normal(size=(n, size)), grid)


def literal_gcv(sample, width):
    squares = trace = count = 0
    for row in sample.values:
        x, y = sample.grid[~np.isnan(row)], row[~np.isnan(row)]
        for point, value in zip(x, y, strict=True):
            root = np.sqrt(np.maximum(1 - ((x - point) / width) ** 2, 0))
            weights = np.linalg.pinv(root[:, None] * np.column_stack([x**0, x - point]))[0] * root
            squares, trace, count = squares + (value - weights @ y) ** 2, trace + weights[x == point].item(), count + 1
    return squares / count / (1 - trace / count) ** 2


@pytest.mark.parametrize(("size", "gaps"), [(400, False), (401, False), (401, True)])
@pytest.mark.parametrize("width", [0.012, 0.1, 0.7])
def test_gcv_on_a_long_even_grid(size, gaps, width):
    sample = noisy(3, size)
    sample.values[1:, 150 : 150 + 30 * gaps] = np.nan
    close(bandwidth.pooled_gcv(sample)(width), literal_gcv(sample, width), 1e-9)


def test_a_pilot_leads_to_the_whole_searchs_bandwidth(monkeypatch):
    sample = noisy(60, 300)
    sample.values[np.random.default_rng(1).random(sample.values.shape) < 0.1] = np.nan
    expected = bandwidth.gcv_bandwidth(sample)
    monkeypatch.setattr(bandwidth, "_PILOT_CELLS", 600)
    close(bandwidth.gcv_bandwidth(sample), expected, 1e-12)


def test_dots_are_joined_alike_on_and_off_the_grid():
    sample = noisy(20, 30)
    sample.values[np.random.default_rng(1).random((20, 30)) < 0.5] = np.nan
    own = CurveSample(sample.values, np.tile(sample.grid, (20, 1)))
    close(imputation.join_the_dots(sample, sample.grid), imputation.join_the_dots(own, sample.grid), 1e-12)


@pytest.mark.parametrize(
    "spectrum",
    [
        1 / np.arange(1, 601),
        np.r_[5, 3, 3, 3, 0.9 ** np.arange(596)],
        np.r_[4.0, 2, 1, np.zeros(597)],
        np.r_[1, 0.5, np.linspace(1e-3, 9e-4, 598)],
    ],
)
def test_a_few_eigenvectors_are_those_of_the_whole_decomposition(spectrum):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(600, 600)))[0]
    values, vectors = eigen.few_eigenvectors(axes * spectrum @ axes.T, lambda _: 10)
    count = min(10, np.count_nonzero(spectrum))
    close(values[:10], spectrum[:count], 1e-10)
    close(values.sum(), spectrum.sum(), 1e-10)
    close(np.linalg.norm(axes[:, :count].T @ vectors, axis=0), np.ones(count), 1e-10)


def test_components_that_a_fit_did_not_need_come_later():
    sample, rng = noisy(1100, 950, 1.5), np.random.default_rng(1)
    frame = pd.DataFrame({"W": fs.Curves(sample.values, sample.grid), "y": rng.normal(size=1100)})
    res, expected = fs.pfr("y ~ fpc(W, r=3, smooth=False)", frame).fit(), fs.FPCA(frame["W"], r=0.85, smooth=False)
    assert res.fpca().rank == expected.rank == 950
    close(res.fpca().eigenvalues, expected.eigenvalues, 1e-9)
    close(res.coef_function()["estimate"], expected.eigenfunctions[:, :3] @ res.params[1:], 1e-8)


@pytest.mark.parametrize("smooth", ["gcv", False])
def test_resamples_that_share_inner_products_are_plain_resamples(smooth):
    sample, rng = noisy(120, 210), np.random.default_rng(1)
    shared = sample.for_resampling()
    assert isinstance(shared.values, SharedRows)
    for counts in (None, rng.integers(1, 4, 100)):
        rows = rng.integers(120, size=100)
        ours, plain = (decompose(each.take(rows), smooth, 20, counts=counts) for each in (shared, sample))
        assert ours.bandwidth == plain.bandwidth
        for name in ("eigenvalues", "variance_share", "eigenfunctions", "scores"):
            close(getattr(ours, name), getattr(plain, name), 1e-7)
        close([*ours.model.mean, ours.model.noise_variance], [*plain.model.mean, plain.model.noise_variance], 1e-10)


@pytest.mark.filterwarnings("ignore::funcsurv.SpecificationWarning")  # the two terms overlap
def test_threads_change_no_answer():
    sample = noisy(300, 600)
    frame = pd.DataFrame({"W": fs.Curves(sample.values, sample.grid), "y": np.sin(sample.values[:, 0])})
    expected = fs.pfr("y ~ af(W, k=3, sp=1) + fpc(W, r=1)", frame).fit().fittedvalues
    with threadpool_limits(2):
        close(fs.pfr("y ~ af(W, k=3, sp=1) + fpc(W, r=1)", frame).fit().fittedvalues, expected, 1e-8)


def test_a_fit_leaves_the_threads_as_it_found_them():
    with threadpool_limits(2):
        before = threadpool_info()
        fs.coxph("Surv(time, event) ~ age + lf(log_bili)", fs.datasets.load_pbc()).fit()
        with pytest.raises(ZeroDivisionError), scipy_threads_for(10):
            raise ZeroDivisionError
        assert threadpool_info() == before


def test_a_small_p_value_from_crossed_permutations_is_the_true_one():
    """Eight of the 12 marked rows are among the first 15 of 60, whose chance is hypergeometric."""
    from scipy.stats import hypergeom

    column = (np.arange(60) < 15) - 0.25
    strong = 1.0 * np.isin(np.arange(60), [*range(8), *range(56, 60)]) - 0.2
    found = permutation_test(column[:, None], strong, np.zeros(60, dtype=int), np.ones(1, dtype=int), np.eye(1), 1.0)
    truth = hypergeom.sf(7, 60, 12, 15)
    assert abs(found.pvalue - truth) < 3 * np.sqrt(truth / 10_000)
