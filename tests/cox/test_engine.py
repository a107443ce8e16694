"""The risk-set engine against sums written out, where running sums would lose digits."""

import numpy as np
import pytest
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import funcsurv as fs
from funcsurv.numerics.linalg import running_sums
from funcsurv.numerics.risksets import RiskSets


@given(st.integers(0, 10**6), st.booleans())
def test_sums_and_integrals(seed, exact):
    rng = np.random.default_rng(seed)
    start = rng.integers(8, size=40).astype(float)
    stop, strata, event = start + rng.integers(1, 6, 40), rng.integers(3, size=40), rng.random(40) < 0.6
    risk = RiskSets(start, stop, event, strata)
    at_risk = (start < risk.times[:, None]) & (risk.times[:, None] <= stop) & (strata == risk.slot_strata[:, None])
    values, increments = rng.normal(size=(40, 2)), rng.normal(size=(risk.n_slots, 2))
    close(risk.sum(values, exact=exact), at_risk @ values, 1e-11)
    close(risk.integrate(increments, exact=exact), at_risk.T @ increments, 1e-11)


@pytest.mark.parametrize("trend", [-1.0, 1.0])
def test_late_entrants_of_very_different_risk(trend):
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 60, 300)
    stop, x = start + rng.uniform(0.5, 3, 300), trend * start + rng.normal(size=300)
    model = fs.CoxPH(fs.Surv(start, stop, np.ones(300)), x)
    at_risk = (start < stop[:, None]) & (stop[:, None] <= stop)
    logs = logsumexp(np.where(at_risk, x, -np.inf), axis=1)
    shares = at_risk * np.exp(x - logs[:, None])
    means = shares @ x
    close(model.loglike([1]), np.sum(x - logs), 1e-10)
    close(model.score([1]), [np.sum(x - means)], 1e-8)
    close(-model.hessian([1]), [[np.sum(shares * (x - means[:, None]) ** 2)]], 1e-8)


@pytest.mark.parametrize("shape", [(60_007, 15), (50, 500)])
def test_running_sums_of_a_large_matrix(shape):
    values = np.random.default_rng(0).normal(size=shape)
    close(running_sums(values.copy()), np.cumsum(values, axis=0), 1e-9)


def test_large_fit_ends_where_plain_newton_does():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30_000, 20))
    model = fs.CoxPH(np.ceil(50 * rng.exponential(np.exp(-x[:, 0]))), x)
    fast, plain = model.fit(), model.fit(maxiter=20)
    close(fast.params, plain.params, 1e-7)
    close(fast.bse, plain.bse, 1e-8)


@pytest.mark.filterwarnings("ignore::funcsurv.ConvergenceWarning", "ignore::funcsurv.AliasedColumnWarning")
@pytest.mark.parametrize("last", ["sum", "nearly a sum", "start", "separating"])
def test_large_fit_judges_a_doubtful_column_as_plain_newton_does(last):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(26_000, 20))
    start = rng.integers(2, size=len(x))
    stop = start + rng.random(len(x)) ** np.exp(x[:, 0] / 3)  # the periods do not overlap
    event = rng.random(len(x)) < 0.7
    x[:, -1] = {
        "sum": x[:, 0] + x[:, 1],
        "nearly a sum": x[:, 0] + x[:, 1] + 1e-4 * x[:, -1],
        "start": start,
        "separating": ~event & (x[:, -1] > 2),
    }[last]
    model = fs.CoxPH(fs.Surv(start, stop, event), x)
    fast, plain = model.fit(), model.fit(maxiter=49)
    assert np.isnan(fast.params.iloc[-1]) == (last in ("sum", "start"))
    assert fast.converged == plain.converged == (last != "separating")
    np.testing.assert_allclose(fast.params[:-1], plain.params[:-1], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(fast.bse[:-1], plain.bse[:-1], rtol=1e-5)
