"""What must not change a Cox fit."""

import numpy as np
import pytest
from helpers import GRID, close, cohort, split_follow_up
from hypothesis import given
from hypothesis import strategies as st

import funcsurv as fs

seeds = st.integers(0, 10**6)
terms = st.sampled_from(["x + C(sex)", "x + fpc(W, r=3)", 'fpc(W, r="aic") + x', "sex * fpc(W, r=2)"])


def fit(rhs, frame, response="Surv(time, event)", **options):
    return fs.coxph(f"{response} ~ {rhs}", frame, **options).fit()


def same(one, other):
    close(one.params, other.params)
    close(one.bse, other.bse)
    close(one.llf, other.llf, 1e-9)


@given(seeds, terms)
def test_row_order(seed, rhs):
    frame = cohort(seed=seed)
    one, other = fit(rhs, frame, strata="site"), fit(rhs, frame.sample(frac=1, random_state=0), strata="site")
    same(one, other)
    close(other.residuals().sort_index(), one.residuals())
    close(one.zph(), other.zph())


@given(seeds, st.sampled_from([1e-4, 1e6]))
def test_units(seed, scale):
    frame = cohort(seed=seed)
    scaled = frame.assign(x=scale * (frame["x"] + 1000), time=frame["time"] * scale)
    scaled["W"] = fs.Curves(scale * frame["W"].array.values, 24 * GRID)
    one, other = fit("x + fpc(W)", frame), fit("x + fpc(W)", scaled)
    close(one.tvalues, other.tvalues)
    close(one.coef_function(), other.coef_function() * scale * 24)
    close(one.score_test().statistic, other.score_test().statistic)


@given(seeds, terms)
def test_weights_against_repeated_rows(seed, rhs):
    frame = cohort(seed=seed).assign(w=np.random.default_rng(seed).integers(0, 4, 150))
    rhs = rhs.replace('r="aic"', 'r="aic", max_r=6')
    repeated = frame.loc[frame.index.repeat(frame["w"])]
    for cluster in (None, "id"):
        same(
            fit(rhs, frame, weights="w", ties="breslow", cluster=cluster),
            fit(rhs, repeated, ties="breslow", cluster=cluster),
        )


@given(seeds, terms, st.sampled_from([None, "id"]))
def test_split_intervals(seed, rhs, cluster):
    frame = cohort(seed=seed)
    whole = fit(rhs, frame, cluster=cluster)
    split = fit(rhs, split_follow_up(frame, 0.5), "Surv(start, stop, event)", cluster=cluster)
    same(whole, split)
    close(whole.concordance(), split.concordance())
    close(whole.baseline_hazard(), split.baseline_hazard())


def test_subjects_who_share_a_curve_each_count():
    frame = cohort().assign(time=np.arange(1.0, 151))
    frame["W"] = frame["W"].array[np.minimum(np.arange(150), 100)]
    close(fit("fpc(W, r=2)", frame).fpca().mean, fs.FPCA(frame["W"]).mean)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_derivatives(ties):
    frame = split_follow_up(cohort(), 0.5).assign(w=lambda rows: 1 + rows["site"] / 3)
    model = fs.coxph("Surv(start, stop, event) ~ x + fpc(W, r=2)", frame, ties=ties, weights="w", strata="sex")
    point, steps = np.array([0.3, -0.2, 0.1]), 1e-5 * np.eye(3)
    close(model.score(point), [(model.loglike(point + h) - model.loglike(point - h)) / 2e-5 for h in steps])
    close(model.hessian(point), [(model.score(point + h) - model.score(point - h)) / 2e-5 for h in steps])


def test_arrays_give_the_formulas_fit():
    frame = cohort()
    expected, exog = fit("x + site", frame, strata="sex"), frame[["x", "site"]]
    for model in (
        fs.CoxPH(fs.Surv(frame["time"], frame["event"]), exog, strata=frame["sex"]),
        fs.CoxPH(frame[["time", "event"]].to_numpy(), exog.to_numpy(), strata=list(frame["sex"])),
        fs.CoxPH(frame["time"], exog, status=frame["event"], entry=np.zeros(150), strata=frame["sex"]),
    ):
        res = model.fit()
        same(res, expected)
        close(res.predict(exog.to_numpy()), expected.predict())
