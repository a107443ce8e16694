"""The sampler against JAGS, against its own prior, and as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from calibration import ranks
from helpers import REFERENCE, close, reference
from scipy.stats import chisquare

import funcsurv as fs
from funcsurv.numerics.mcmc import chain_diagnostics

DATA = pd.read_csv(REFERENCE / "pfr_data.csv").query("id <= 30")
DATA = DATA.assign(W=fs.Curves(DATA.filter(like="W_")), V=fs.Curves(DATA.filter(like="V_")))
short = pytest.mark.filterwarnings("ignore:The chains have not mixed")


@pytest.mark.parametrize("case", reference("jags"), ids=lambda case: case["family"])
def test_against_jags(case):
    gaussian = case["family"] == "gaussian"
    priors = fs.Priors(1000, 2 if gaussian else None, subject_sd=2, smooth_sd=2, score_sd=2, noise_sd=0.12)
    model = fs.pfr(f"{case['response']} ~ lf(W, k=5, order=1, npc=5)", DATA, groups="id", family=case["family"])
    res = model.fit_bayes(3000, 200, chains=1, priors=priors)
    order = [*res.diagnostics().filter(like=" at ", axis=0).index, *res.diagnostics().filter(like="sd(", axis=0).index]
    draws, ess = np.array([res._fit.watched[name].ravel() for name in order]), res.diagnostics()["ess_bulk"][order]
    error = np.array(case["sd"]) * np.sqrt(1 / ess + 1 / np.array(case["ess"]))
    assert np.abs((draws.mean(axis=1) - case["mean"]) / error).max() < 3.5
    close(draws.std(axis=1)[:7], case["sd"][:7], 0.1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_ranks_of_the_truth_are_uniform(family):
    table = pd.DataFrame([ranks(family, np.random.default_rng(seed), draws=3, thin=12) for seed in range(120)])
    assert min(chisquare(np.bincount(column, minlength=4)).pvalue for _, column in table.items()) > 0.001


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_and_export_against_arviz():
    arviz = pytest.importorskip("arviz")
    chains = (
        pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 4))).ewm(alpha=0.2).mean().to_numpy().T
        + np.arange(4)[:, None] / 20
    )
    close(chain_diagnostics(chains), [arviz.rhat(chains), arviz.ess(chains), arviz.ess(chains, method="tail")], 0.02)
    res = fs.pfr("y ~ x + fpc(W, r=2)", DATA).fit_bayes(400, 50, 2)
    close(res.to_arviz().posterior["fpc(W)"].mean(["chain", "draw"]), res.coef_function()["estimate"])


@short
def test_repeatable_whatever_the_workers():
    model = fs.pfr("binary ~ x + lf(W, k=5)", DATA, groups="id", family="binomial")
    one = model.fit_bayes(30, 5, 2, seed=4).posterior()
    pd.testing.assert_frame_equal(one, model.fit_bayes(30, 5, 2, seed=4, n_jobs=2).posterior(), check_exact=True)
    assert not one.equals(model.fit_bayes(30, 5, 2, seed=5).posterior())


@short
def test_default_priors_follow_the_units():
    scaled = DATA.assign(y=1e5 * DATA["y"], W=fs.Curves(1e-3 * DATA["W"].array.values))
    one, other = (fs.pfr("y ~ x + lf(W, k=6)", each, groups="id").fit_bayes(40, 10, 1) for each in (DATA, scaled))
    close(1e8 * one.coef_function(), other.coef_function(), 1e-3)


@short
def test_gaps_interactions_and_prediction():
    values = DATA["V"].array.values.copy()
    values[::3, :8] = np.nan
    frame = DATA.assign(V=fs.Curves(values), late=DATA["t"] > 2)
    model = fs.pfr('y ~ late + fpc(W, r="reml", max_r=4):late + lf(V, k=6)', frame, groups="id", re_formula="t")
    res = pickle.loads(pickle.dumps(model.fit_bayes(300, 100, 1)))
    close(res.predict(frame[::-1]), res.fittedvalues[::-1], 1e-8)
    assert res.fittedvalues.corr(model.fit().fittedvalues) > 0.99
    known, new = (res.get_prediction(each).summary_frame() for each in (frame, frame.assign(id=-1)))
    assert frame["y"].between(known["obs_ci_lower"], known["obs_ci_upper"]).mean() > 0.93
    assert (new["mean_se"] > known["mean_se"]).all()
    assert res.get_prediction(frame[:2].assign(t=[1, np.nan])).draws().isna().all().tolist() == [False, True]
    assert "R-hat" in str(res.summary())
    assert len(res.plot_trace().axes) == 6


def test_poor_mixing_is_warned_of_and_undefined_quantities_say_why():
    with pytest.warns(fs.ConvergenceWarning, match="not mixed"):
        res = fs.pfr("y ~ x", DATA, groups="id").fit_bayes(20, 0, 2)
    assert not res.converged
    with pytest.raises(fs.UndefinedError, match="no p-values"):
        _ = res.pvalues
    with pytest.raises(fs.FuncsurvError, match="nothing for the prior smooth_sd"):
        res.model.fit_bayes(priors=fs.Priors(smooth_sd=1))
