"""What must not change a PFR fit."""

import pickle

import numpy as np
import pytest
from helpers import GRID, close, visits
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.genmod import families

import funcsurv as fs

seeds = st.integers(0, 10**6)
outcomes = st.sampled_from([("y", "gaussian"), ("binary", "binomial"), ("count", "poisson"), ("size", "gamma")])
few = settings(max_examples=6)


def fit(outcome, frame, rhs="x + lf(W, k=8)", **options):
    return fs.pfr(f"{outcome[0]} ~ {rhs}", frame, family=outcome[1], groups="id", **options).fit()


def same(one, other, factor=1.0):
    close(one.coef_function(), other.coef_function() * factor, 1e-3)
    close(one.tvalues["x"], other.tvalues["x"], 1e-4)


@few
@given(seeds, outcomes)
def test_row_order(seed, outcome):
    frame = visits(seed=seed)
    same(fit(outcome, frame), fit(outcome, frame.sample(frac=1, random_state=0)))


@few
@given(seeds, outcomes, st.sampled_from([1e-4, 1e6]))
def test_units(seed, outcome, scale):
    frame = visits(seed=seed)
    scaled = frame.assign(
        x=scale * (frame["x"] + 100), y=frame["y"] / scale, W=fs.Curves(scale * frame["W"].array.values, 24 * GRID)
    )
    one, other = fit(outcome, frame), fit(outcome, scaled)
    same(one, other, 24 * scale * (scale if outcome[0] == "y" else 1))
    close(one.curve_tests()["statistic"], other.curve_tests()["statistic"], 1e-3)


@few
@given(seeds, outcomes)
def test_weights_against_repeated_rows(seed, outcome):
    frame = visits(seed=seed).assign(w=np.random.default_rng(seed).integers(1, 4, 200))
    repeated = fit(outcome, frame.loc[frame.index.repeat(frame["w"])])
    same(fit(outcome, frame, freq_weights="w"), repeated)
    if outcome[1] in ("binomial", "poisson"):
        same(fit(outcome, frame, weights="w"), repeated)


@few
@given(seeds, outcomes)
def test_prediction_replays_the_fit(seed, outcome):
    frame = visits(seed=seed)
    res = pickle.loads(pickle.dumps(fit(outcome, frame, "fpc(W, r=2):sex + lf(W, k=5, order=1):x", offset="x")))
    close(res.predict(frame[::-1]), res.fittedvalues[::-1], 1e-8)
    close(res.predict(frame[7:8]), res.fittedvalues[7:8], 1e-8)


def test_random_slopes_ignore_the_origin_of_time():
    frame = visits()
    one, other = (
        fit(("y", "gaussian"), frame.assign(t=t), "x", re_formula="t") for t in (frame["t"], 365 * frame["t"] + 1e4)
    )
    close(one.fittedvalues, other.fittedvalues, 1e-5)


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "gaussian"),
        ("binary", "binomial"),
        ("binary", families.Binomial(families.links.Probit())),
        ("count", "poisson"),
        ("size", "gamma"),
        ("size", families.Gamma()),
    ],
)
def test_derivatives(response, family):
    model = fs.pfr(f"{response} ~ x", visits(), family=family, groups="id", re_formula="t")
    given = {"cov_re": [[0.04, 0.002], [0.002, 0.001]], "scale": 0.5 if response in ("y", "size") else 1}
    point, steps = np.array([0.8, 0.05]), 1e-4 * np.eye(2)
    close(
        model.score(point, **given),
        [(model.loglike(point + h, **given) - model.loglike(point - h, **given)) / 2e-4 for h in steps],
        1e-5,
    )
    close(
        model.hessian(point, **given),
        [(model.score(point + h, **given) - model.score(point - h, **given)) / 2e-4 for h in steps],
        1e-5,
    )


def test_arrays_give_the_formulas_fit():
    frame = visits().assign(one=1)
    expected = fit(("y", "gaussian"), frame, "x", re_formula="t")
    res = fs.PFR(frame["y"], frame[["one", "x"]], frame["id"], frame[["one", "t"]]).fit()
    close(res.params, expected.params)
    close(res.cov_re, expected.cov_re)
    close(res.predict(frame, groups=frame["id"]), expected.fittedvalues)
    close(res.model.fit(start_params=[1, 2], maxiter=0).params, [1, 2])
