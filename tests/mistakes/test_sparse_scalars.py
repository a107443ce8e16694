"""A scalar that is correlated with a sparse curve must not take the curve's effect, in any model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcsurv as fs
from funcsurv.curves.fpca.decomposition import decompose
from funcsurv.curves.fpca.score_prior import ScorePrior
from funcsurv.curves.sample import CurveSample
from funcsurv.results.bootstrap import bootstrap
from funcsurv.studies.calibration.sparse import simulate, with_outcomes

TERM = "fpc(W, r=2, smooth=0.6"  # a given bandwidth saves its search


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    people = simulate(rng, 600)
    people = with_outcomes(people, people["level"], rng)
    return people.assign(cause=people["event"] * np.where(people["id"] % 8, 1, 2), start=0.0)


MODELS = {
    "cox": lambda terms, data: fs.coxph(f"Surv(time, event) ~ {terms}", data).fit(),
    "cause": lambda terms, data: fs.cause_specific(f"Surv(time, cause) ~ {terms}", data).fit()[1],
    "fine-gray": lambda terms, data: fs.fine_gray(f"Surv(time, cause) ~ {terms}", data, cause=1).fit(),
    "cox-aalen": lambda terms, data: fs.cox_aalen(f"Surv(time, event) ~ {terms}", data, additive="I(id % 2)").fit(),
    "recurrent": lambda terms, data: fs.recurrent(
        f"Surv(start, time, event) ~ {terms}", data, subject="id", max_events=1
    ).fit(constant=True),
    "gaussian": lambda terms, data: fs.pfr(f"y ~ {terms}", data).fit(),
    "logistic": lambda terms, data: fs.pfr(f"case ~ {terms}", data, family="binomial").fit(),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_null_scalar_stays_null(data, model):
    new = MODELS[model](f"z + {TERM})", data)
    old = MODELS[model](f"z + {TERM}, scalars=False)", data)
    assert abs(new.tvalues["z"]) < 2 < old.tvalues["z"]
    assert "from their points and from z" in " ".join(new.notes)
    assert "without the scalars" in " ".join(old.notes)


@pytest.mark.parametrize("terms", [f"z + {TERM})", "z + lf(W, k=6)", "z + af(W, k=4)", f"{TERM}) + s(z, k=4)"])
def test_predictions_and_saved_files_replay_the_prior(data, terms, tmp_path):
    res = fs.pfr(f"y ~ {terms}", data).fit()
    assert abs(res.params.get("z", 0)) < 0.15
    assert_allclose(res.predict(data[:20]), res.predict()[:20], atol=1e-8)
    for keeps_data in (False, True):
        res.save(tmp_path / f"{keeps_data}.fsm", data=keeps_data)
        loaded = fs.load(tmp_path / f"{keeps_data}.fsm")
        assert_allclose(loaded.predict(data[:20]), res.predict()[:20], atol=1e-8)
    assert_allclose(loaded.model.fit().bse, res.bse, rtol=1e-6)
    assert res.predict(data[:2].assign(z=[np.nan, 0])).isna().tolist() == [True, False]


def test_a_contrast_is_the_difference_of_the_predictions(data):
    res = fs.pfr(f"y ~ z + {TERM})", data).fit()
    a, b = data[:3].assign(z=1.0), data[:3].assign(z=0.0)
    assert_allclose(res.contrast(a, b)["estimate"], res.predict(a) - res.predict(b))


def test_the_bootstrap_learns_the_prior_again(data):
    res = fs.pfr(f"y ~ z + {TERM})", data).fit()
    draws, _ = bootstrap(res._fit, lambda fit: fit.coef[1], 4, 0, 1)
    assert abs(np.mean(draws) - res.params["z"]) < 0.12


def test_split_rows_and_units_change_nothing(data):
    whole = fs.coxph(f"Surv(time, event) ~ z + {TERM})", data).fit()
    half = data["time"] / 2
    rows = pd.concat([data.assign(time=half, event=False), data.assign(start=half)], ignore_index=True)
    split = fs.coxph(f"Surv(start, time, event) ~ I(1000 + 10 * z) + {TERM})", rows).fit()
    assert_allclose(split.tvalues, whole.tvalues, rtol=1e-6)


def test_people_with_equal_curves_keep_their_own_scalars(data):
    others = data[200:400].assign(W=data["W"].array[:200])
    twice = pd.concat([data[:200], others])
    plain = fs.coxph(f"Surv(time, event) ~ z + {TERM})", twice).fit()
    intervals = fs.coxph(f"Surv(start, time, event) ~ z + {TERM})", twice).fit()
    assert_allclose(intervals.params, plain.params, rtol=1e-6)


def test_what_changes_between_visits_or_comes_from_the_curve_is_left_out(data):
    visits = pd.concat([data.assign(visit=0), data.assign(visit=1, y=data["level"])], ignore_index=True)
    notes = " ".join(fs.pfr(f"y ~ z + visit + last(W) + {TERM})", visits, groups="id").fit().notes)
    assert "from their points and from z." in notes
    assert "rows of one curve: visit." in notes


def test_scalars_is_true_or_false(data):
    with pytest.raises(fs.FormulaError, match="True or False"):
        fs.pfr("y ~ z + lf(W, scalars='z')", data)


def test_scores_are_the_conditional_normal_means():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(100, 1))
    values = z + rng.normal(size=(100, 1)) + rng.normal(size=(100, 10))
    values[:, :9][rng.uniform(size=(100, 9)) < 0.7] = np.nan
    sample = CurveSample(values, np.arange(10.0))
    fpca = decompose(sample, 5.0, None)
    prior = ScorePrior.of(fpca, sample, z, np.arange(1))
    seen = ~np.isnan(values[0])
    loadings = fpca.model.loadings[seen]
    mean = prior.intercepts + z[0] @ prior.slopes
    variance = loadings @ prior.covariance @ loadings.T + fpca.model.noise_variance * np.eye(seen.sum())
    residuals = (values[0] - fpca.model.mean)[seen] - loadings @ mean
    expected = mean + prior.covariance @ loadings.T @ np.linalg.solve(variance, residuals)
    assert_allclose(prior.scores(fpca, sample, z)[0], expected * np.sqrt(fpca.spectrum), atol=1e-10)
