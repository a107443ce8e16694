"""A scalar with no effect, correlated with a curve that is seen at two to four points."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.curves.fpca.regression import ScoreRegression

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")


def confounded(n, seed=0):
    rng = np.random.default_rng(seed)
    scores, who = rng.normal(size=(n, 2)) * [1, 0.6], np.repeat(np.arange(n), rng.integers(2, 5, n))
    at = rng.uniform(size=len(who))
    values = scores[who, 0] + scores[who, 1] * 2**0.5 * np.cos(np.pi * at) + rng.normal(size=len(at))
    curves = fs.Curves.from_long(pd.DataFrame({"id": who, "s": at, "W": values}), "id", "s", "W")
    z = 0.7 * scores[:, 0] + 0.51**0.5 * rng.normal(size=n)
    return pd.DataFrame({"W": curves, "z": z, "y": scores[:, 0] + 0.5 * rng.normal(size=n), "id": np.arange(n)})


@pytest.mark.parametrize("term", ["fpc(W, r=2)", "lf(W, k=6)"])
def test_a_null_scalar_takes_none_of_the_curves_effect(term, tmp_path):
    frame = confounded(600)
    model = fs.pfr(f"y ~ z + {term}", frame)
    res = model.fit_bayes(500, 100, chains=1)
    assert abs(model.fit().tvalues["z"]) < 2.5
    assert abs(res.params["z"]) < 3 * res.bse["z"] < 0.25
    assert abs(np.corrcoef(frame["y"] - res.fittedvalues, frame["z"])[0, 1]) < 0.05
    res.save(tmp_path / "fit.fsm", data=False)
    close(fs.load(tmp_path / "fit.fsm").predict(frame[:5]), res.fittedvalues[:5])
    assert res.predict(frame[:2].assign(z=[np.nan, 0])).isna().tolist() == [True, False]


def test_the_regression_of_exact_scores_is_least_squares():
    rng, n = np.random.default_rng(0), 4000
    scalars = rng.normal(size=(n, 2)) @ [[1, 30], [0, 50]] + 100
    scores = (scalars - 100) @ [[0.3, 0, 0.1], [0, 0.01, 0]] + rng.normal(size=(n, 3))
    found = ScoreRegression.of(np.arange(2), scalars, np.ones(n), np.tile(1e6 * np.eye(3), (n, 1, 1)), 1e6 * scores)
    exog = np.column_stack([np.ones(n), scalars])
    fitted = exog @ np.linalg.lstsq(exog, scores)[0]
    assert np.abs(found.scalars(scalars) @ found.slopes - fitted).max() < 0.01
    assert np.abs(n * found.root @ found.root.T - np.kron(np.eye(3), np.cov((scores - fitted).T))).max() < 0.01


def test_a_scalar_that_varies_within_a_curve_is_named():
    frame = confounded(60)
    visits = pd.concat([frame.assign(t=0), frame.assign(t=1, y=frame["y"] + np.sin(frame["id"]))], ignore_index=True)
    res = fs.pfr("y ~ z + t + fpc(W, r=1)", visits, groups="id").fit_bayes(20, 5, chains=1)
    assert "mean depends on z." in " ".join(res.notes)
    assert "rows of one curve: t." in " ".join(res.notes)
    close(res.predict(visits[:3]), res.fittedvalues[:3])
