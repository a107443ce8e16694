"""The quick search behind the summary of many smooth terms, against the whole search."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.numerics import penalties
from funcsurv.numerics.laplace import Marginal, occam_factor
from funcsurv.numerics.sweeps import QuadraticModel
from funcsurv.results import null_models

RHS = "z + s(x, k=6) + lf(W, k=8) + lf(U, k=6)"
MODELS = {
    "cox": lambda frame: fs.coxph(f"Surv(entry, month, event) ~ {RHS}", frame, strata="sex", weights="w"),
    "tensor": lambda frame: fs.coxph("Surv(time, event) ~ s(x, k=6) + af(W, k=4) + lf(U, k=6)", frame),
    "low rank": lambda frame: fs.coxph("Surv(time, event) ~ s(x, k=6) + lf(W, k=8) + lf(lines)", frame),
    "gaussian": lambda frame: fs.pfr(f"y ~ {RHS}", frame, groups="site"),
    "binomial": lambda frame: fs.pfr(f"binary ~ {RHS}", frame, family="binomial"),
}


@pytest.fixture(scope="module")
def frame(study):
    rng = np.random.default_rng(0)
    curves = study["W"].array
    twins = curves.values + curves.values.std() * rng.normal(size=curves.values.shape)
    lines = rng.normal(size=(len(study), 2)) @ np.vander(curves.grid, 2).T
    return study.assign(U=fs.Curves(twins, curves.grid), lines=fs.Curves(lines.round(6), curves.grid))


def test_a_block_gives_the_whole_models_criterion_after_other_penalties_have_changed():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(40, 9)) + rng.normal(size=(40, 1))
    information, score = columns.T @ columns, 5 * rng.normal(size=9)

    def literal(precision):
        bread = np.linalg.inv(information + np.diag(precision))
        value = occam_factor(information, precision, True) - score @ bread @ score / 2
        return Marginal(value, bread @ score, bread, information, precision, True)

    precision = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8.0])
    first, second = np.arange(1, 5), np.arange(5, 9)
    model = QuadraticModel(literal(precision))
    for block, factor in ((first, 1e14), (second, 0.1), (first, 1e-15)):
        precision[block] *= factor
        model.penalise(model.block(block), precision[block])
    trials = np.tile(precision, (4, 1))
    trials[:, second] *= np.array([[1e-6], [1], [100], [1e12]])
    expected = [literal(trial).value for trial in trials]
    close(np.diff(model.block(second).criteria(trials[:, second])), np.diff(expected), 1e-9)


@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@pytest.mark.parametrize("model", MODELS)
def test_tests_and_windows_are_those_of_the_whole_search(model, frame, monkeypatch):
    quick, whole = MODELS[model](frame).fit(), MODELS[model](frame).fit()
    with monkeypatch.context() as patch:
        patch.delattr(penalties._Search, "from_scratch")
        quick.curve_tests()
    quick.summary()
    monkeypatch.setattr(null_models, "_MANY_TERMS", np.inf)
    pd.testing.assert_frame_equal(quick.curve_tests(), whole.curve_tests(), rtol=1e-3, atol=1e-8)
    if model != "tensor":
        pd.testing.assert_frame_equal(quick.locate("W"), whole.locate("W"), rtol=1e-2)


def test_fits_and_models_of_few_terms_make_no_sweeps(frame, monkeypatch):
    monkeypatch.delattr(penalties._Search, "by_sweeps")
    assert MODELS["cox"](frame).fit().converged
    res = fs.coxph("Surv(time, event) ~ lf(W):C(site % 3) + fpc(U, r=2) + s(x)", frame).fit()
    assert res.curve_tests()["pvalue"].notna().all()


def test_sweeps_that_do_not_converge_give_way_to_the_whole_search(frame, monkeypatch):
    monkeypatch.setattr(penalties._Search, "by_sweeps", lambda _: False)
    after_failure = MODELS["cox"](frame).fit().curve_tests()
    monkeypatch.setattr(null_models, "_MANY_TERMS", np.inf)
    pd.testing.assert_frame_equal(after_failure, MODELS["cox"](frame).fit().curve_tests(), check_exact=True)
