"""The band of an lf term, which averages over smoothness."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort
from scipy.stats import multivariate_normal

import funcsurv as fs
from funcsurv.numerics import averaging
from funcsurv.studies.flcrm.design import SCALARS, simulate_flcrm

FRAME = cohort(200, seed=3)


def cox(rhs, frame=FRAME, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def test_the_average_against_a_literal_sum_over_priors():
    rng = np.random.default_rng(0)
    exog, shapes = rng.normal(size=(30, 5)), np.array([[1, 1, 1, 1], [1, 0.3, 0.1, 0.01]])
    y = exog @ [1, 2, -1, 0.3, 0] + rng.normal(size=30)
    information, score = exog.T @ exog, exog.T @ y
    found = averaging.average_over_priors(
        information, score, np.array([2.0, 0, 0, 0, 0]), [averaging.PriorFamily(np.arange(1, 5), shapes)]
    )
    whitener = np.linalg.inv(np.eye(30) + np.outer(exog[:, 0], exog[:, 0]) / 2)
    net, net_score = exog[:, 1:].T @ whitener @ exog[:, 1:], exog[:, 1:].T @ whitener @ y
    weights, priors, means = [], [], []
    for shape in shapes:
        for size in averaging.PRIOR_SIGNAL_SIZES:
            signal = averaging.LEAST_PRIOR_SIGNAL + (1 + net_score @ np.linalg.solve(net, net_score)) * size**2
            priors.append(np.append(0.5, signal * shape / (shape @ net.diagonal())))
            marginal = np.eye(30) + exog * priors[-1] @ exog.T
            weights.append(multivariate_normal(cov=marginal).pdf(y) * size * np.exp(-size))
            means.append(priors[-1] * (exog.T @ np.linalg.solve(marginal, y)))
    close(1 / found.precision, np.average(priors, 0, weights))
    close(np.linalg.solve(information + np.diag(found.precision), score) + found.shift, np.average(means, 0, weights))
    close(found.spread, np.cov(np.transpose(means), aweights=weights, ddof=0))


def test_the_band_covers_what_the_smoothing_removed():
    covered = {None: [], "bayesian": []}
    for seed in range(20):
        data = simulate_flcrm(200, 0.1, seed, beta=lambda s: np.sin(7 * np.pi * s))
        res = fs.coxph(f"{SCALARS} + lf(W)", data).fit()
        for method, found in covered.items():
            band = res.coef_function(method=method)
            found.append(np.mean((band["lower"] <= data.attrs["beta"]) & (data.attrs["beta"] <= band["upper"])))
    assert np.mean(covered[None]) > 0.9
    assert np.mean(covered["bayesian"]) < 0.5


def test_only_the_default_band_of_a_chosen_smoothing_changes():
    res, fixed = cox("x + lf(W)"), cox("x + lf(W, sp=3)")
    functions = res._design.blocks[0].functions
    conditional = res.coef_function(method="bayesian")
    close(conditional["se"] ** 2, np.diag(functions @ res.cov_params().to_numpy()[1:, 1:] @ functions.T))
    close(res.coef_function()["estimate"], conditional["estimate"])
    pd.testing.assert_frame_equal(fixed.coef_function(), fixed.coef_function(method="bayesian"))


@pytest.mark.parametrize("options", ["", ", cyclic=True", ", basis='tp'", ", basis='rkhs'", ", k=40, order=3"])
def test_the_band_is_free_of_units(options):
    one = FRAME.assign(y=np.log(FRAME["time"]))
    other = one.assign(W=fs.Curves(1000 * FRAME["W"].array.values + 5000, 24 * GRID + 3), y=one["y"] / 50)
    close(
        24_000 * cox(f"x + lf(W{options})", other).coef_function(),
        cox(f"x + lf(W{options})", one).coef_function(),
        1e-3,
    )
    first, second = (fs.pfr(f"y ~ x + lf(W{options})", each).fit().coef_function() for each in (one, other))
    close(50 * 24_000 * second, first, 1e-3)


def test_with_ample_data_the_errors_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    curves = {name: rng.normal(size=(3000, len(GRID))) for name in "UV"}
    y = curves["U"] @ np.cos(7 * GRID) + curves["V"] @ np.sin(9 * GRID) + rng.normal(size=3000)
    frame = pd.DataFrame({"y": y} | {name: fs.Curves(values, GRID) for name, values in curves.items()})
    averaged, plain = (fs.pfr(f"y ~ lf(U, k=6{sp}) + lf(V, k=6{sp})", frame).fit() for sp in ("", ", sp=0"))
    for name in "UV":
        close(averaged.coef_function(name)["se"], plain.coef_function(name)["se"], 0.05)


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: fs.pfr("y ~ lf(W)", d).fit(),
        lambda d: fs.pfr("y ~ lf(W)", d, groups="g").fit(),
        lambda d: fs.pfr("event ~ lf(W)", d, family="binomial").fit(),
        lambda d: fs.pfr("time ~ lf(W)", d, family="gamma").fit(),
        lambda d: cox("lf(W)", d),
        lambda d: fs.cox_aalen("Surv(time, event) ~ lf(W)", d).fit(),
        lambda d: fs.recurrent(
            "Surv(start, time, event) ~ lf(W)", d, subject="id", max_events=1, form="additive"
        ).fit(),
    ],
    ids=["gaussian", "mixed", "binomial", "gamma", "cox", "aalen", "additive"],
)
@pytest.mark.parametrize("decimals", [15, 4])
def test_a_smoothing_that_the_data_do_not_identify_is_infinite(fit, decimals):
    """Curves of rank two are fitted exactly by the unpenalised line."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        scores = rng.normal(size=(200, 2))
        frame = pd.DataFrame(
            {"y": scores[:, 0] + rng.normal(size=200), "time": rng.exponential(np.exp(-scores[:, 0] / 2))}
        )
        frame = frame.assign(event=1 * (rng.random(200) < 0.7), start=0, id=range(200), g=np.arange(200) // 4)
        res = fit(frame.assign(W=fs.Curves(np.round(scores @ [1 + GRID, np.sin(3 * GRID)], decimals), GRID)))
        assert res.converged
        assert np.isinf(res.smoothing_params).all()
        assert max(res.coef_function(method=method)["se"].max() for method in (None, "bayesian")) < 20
