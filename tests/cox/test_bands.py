"""Shrinkage, simultaneous and bootstrap bands, regions, and the adaptive test."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, basis, close, cohort, split_follow_up, visits
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2

import funcsurv as fs
from funcsurv.studies.flcrm.design import simulate_flcrm

FRAME = cohort(200, seed=3)
STRONG = simulate_flcrm(1000, c1=2)


def fit(rhs, frame=FRAME, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def test_shrinkage_against_a_literal_average():
    res, plain = fit('fpc(W, r="reml", max_r=4)'), fit("fpc(W, r=4)").model
    eigenvalues, fits = res.fpca().eigenvalues[:4], []

    def laplace(precision):
        mode = minimize(
            lambda b: precision @ b**2 / 2 - plain.loglike(b),
            np.zeros(4),
            jac=lambda b: precision * b - plain.score(b),
            tol=1e-10,
        )
        posterior = np.diag(precision) - plain.hessian(mode.x)
        return (
            mode.fun + (np.linalg.slogdet(posterior)[1] - np.log(precision).sum()) / 2,
            mode.x,
            np.linalg.inv(posterior),
        )

    for decay in (0, 1, 2):
        shape = (eigenvalues[0] / eigenvalues) ** decay
        fits.append(
            laplace(np.exp(minimize_scalar(lambda t, shape=shape: laplace(np.exp(t) * shape)[0], (0, 2)).x) * shape)
        )
    values, coefs, covariances = map(np.array, zip(*fits, strict=True))
    weights = np.exp(values.min() - values) / np.exp(values.min() - values).sum()
    close(res.params, weights @ coefs, 1e-3)
    close(res.cov_params(), np.tensordot(weights, covariances, 1) + np.cov(coefs.T, aweights=weights, ddof=0), 1e-3)
    close(res.predict(FRAME), res.fittedvalues)
    close(res.residuals().sum() + 1, 1)


def test_shrinkage_keeps_a_band_when_there_is_no_effect():
    frame = cohort(200, effect=0)
    assert (
        fit('fpc(W, r="reml")', frame).coef_function()["se"].mean()
        > 0.5 * fit("fpc(W, r=1)", frame).coef_function()["se"].mean()
    )


def test_shrinkage_in_pfr():
    frame = visits(200)
    res = fs.pfr('y ~ x + fpc(W, r="reml")', frame, groups="id").fit()
    assert np.abs(res.coef_function()["estimate"] - 0.62 * basis(GRID)[1]).mean() < 0.1
    close(res.predict(frame), res.fittedvalues)


def test_simultaneous_band_lies_between_pointwise_and_scheffe():
    def quantile(r):
        band = fit(f"fpc(W, r={r})").coef_function(simultaneous=True)
        return ((band["upper"] - band["estimate"]) / band["se"]).mean()

    assert quantile(1) == pytest.approx(1.96, abs=0.04)
    # Two cosines sweep most directions of the plane, so the band is nearly Scheffe's.
    assert 2.3 < quantile(2) < np.sqrt(chi2.ppf(0.95, 2)) + 0.04


def test_bootstrap_is_a_refit_of_resampled_subjects():
    rows = split_follow_up(FRAME, 0.5)
    formula = "Surv(start, stop, event) ~ x + fpc(W, max_r=4)"
    band = fs.coxph(formula, rows, cluster="id", strata="sex").fit().coef_function(method="bootstrap", n_boot=3, seed=2)
    refits = []
    for index in range(3):
        drawn = np.random.default_rng(np.random.SeedSequence(2, spawn_key=(index,))).integers(200, size=200)
        sample = pd.DataFrame({"id": drawn, "draw": range(200)}).merge(rows)
        refits.append(fs.coxph(formula, sample, cluster="draw", strata="sex").fit().coef_function()["estimate"])
    close(band["se"], np.std(refits, axis=0, ddof=1))
    with pytest.raises(fs.UndefinedError, match="cluster="):
        fs.coxph(formula, rows).fit().coef_function(method="bootstrap")


def test_bootstrap_in_pfr_agrees_with_the_model():
    res = fs.pfr("y ~ x + lf(W, k=3, basis='poly')", visits(100), groups="id").fit()
    close(res.coef_function(method="bootstrap", n_boot=100)["se"], res.coef_function()["se"], 0.25)
    whole, pointwise = (res.coef_function(simultaneous=each, method="bootstrap", n_boot=100) for each in (True, False))
    assert (whole["upper"] >= pointwise["upper"]).all()


def test_regions_are_where_the_band_excludes_zero():
    res = fit("x + fpc(W, r=2)")
    band = res.coef_function()
    with pytest.warns(fs.InferenceWarning, match="Use locate"):
        regions = res.significant_regions()
    above, below = band.index[band["lower"] > 0], band.index[band["upper"] < 0]
    assert regions.to_numpy().tolist() == [[above[0], above[-1], 1], [below[0], below[-1], -1]]


@pytest.mark.parametrize(
    ("term", "method"), [("fpc(W)", None), ('fpc(W, r="reml")', None), ("lf(W)", "bayesian"), ("lf(W)", "frequentist")]
)
def test_the_regions_of_a_band_that_ignores_a_choice_say_so(term, method):
    res = fit(term, STRONG)
    with pytest.warns(fs.FuncsurvWarning, match="too narrow"):
        assert len(res.significant_regions(simultaneous=True, method=method))


def test_the_report_lists_no_regions_after_a_chosen_r(tmp_path):
    fit("x + fpc(W)").report(tmp_path / "report.html")
    assert "excludes zero</h2>" not in (tmp_path / "report.html").read_text()


def test_adaptive_test_against_a_direct_simulation():
    res = fit("x + fpc(W, r=1, max_r=4)", FRAME.assign(W=cohort(200, seed=8)["W"]))
    test = res.score_test(r="adaptive")
    nested = np.cumsum(np.random.default_rng(1).normal(size=(100_000, 4)) ** 2, axis=1)
    expected = np.mean(chi2.sf(nested, [1, 2, 3, 4]).min(axis=1) <= chi2.sf(test.statistic, test.df))
    assert test.pvalue == pytest.approx(expected, abs=0.012)
    close(test.statistic, res.score_test(r=int(test.df)).statistic, 0.1)
    assert "r = 1 to 4" in test.method


@pytest.mark.parametrize(
    "counted",
    [
        lambda: fit("fpc(W, r=2, smooth=False)", FRAME.assign(count=9), weights="count"),
        lambda: fs.pfr("y ~ fpc(W, r=2, smooth=False)", visits().assign(count=9), freq_weights="count").fit(),
    ],
    ids=["cox", "pfr"],
)
def test_the_bootstrap_resamples_the_subjects_that_a_row_counts(counted):
    res = counted()
    ratio = res.coef_function(method="bootstrap", n_boot=100)["se"].mean() / res.coef_function()["se"].mean()
    assert 0.75 < ratio < 1.33  # resampling the rows gives about 3
