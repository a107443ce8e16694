"""Boundary cases, prediction, selection and mistakes."""

import numpy as np
import pytest
from helpers import GRID, basis, close, visits

import funcsurv as fs

FRAME = visits()


def fit(formula, frame=FRAME, **options):
    return fs.pfr(formula, frame, **options).fit()


def test_variance_at_zero():
    frame = FRAME.assign(y=FRAME["y"] - FRAME.groupby("id")["y"].transform("mean"))
    res, plain = fit("y ~ t", frame, groups="id"), fit("y ~ t", frame)
    assert res.cov_re.iloc[0, 0] == 0
    close(res.bse, plain.bse)
    assert "estimated as zero" in str(res.summary())


def test_straight_line_coefficient():
    noise = np.random.default_rng(0).normal(size=200)
    columns = fs.pfr("y ~ lf(W)", FRAME).exog
    noise -= columns @ np.linalg.lstsq(columns, noise, rcond=None)[0]
    frame = FRAME.assign(y=FRAME["W"].array.values @ (np.r_[0.5, np.ones(29), 0.5] / 30 * (1 + 3 * GRID)) + noise)
    res, line = fit("y ~ lf(W)", frame), fit("y ~ lf(W, k=2, basis='poly')", frame)
    close(res.coef_function(method="bayesian"), line.coef_function(), 1e-4)
    close(fit("y ~ lf(W, sp=np.inf)", frame).coef_function(), line.coef_function())
    assert res.smoothing_params["lf(W)"] == np.inf
    assert "infinite" in str(res.summary())


def test_every_subject_has_one_visit():
    with pytest.warns(fs.FuncsurvWarning, match="one visit"):
        res = fit("y ~ x", groups=np.arange(200))
    with pytest.warns(fs.FuncsurvWarning, match="taken as new subjects"):
        predicted = res.get_prediction(FRAME)
    close(predicted.summary_frame().iloc[:, :6], fit("y ~ x").get_prediction(FRAME).summary_frame())


def test_groups_given_by_their_values():
    res = fit("y ~ x", groups=FRAME["id"])
    close(res.predict(FRAME), res.fittedvalues)
    for groups in (FRAME["id"].to_numpy(), FRAME["id"] // 2):
        res = fit("y ~ x", groups=groups)
        close(res.predict(FRAME, groups=groups), res.fittedvalues)
        with pytest.warns(fs.FuncsurvWarning, match="taken as new subjects"):
            close(res.predict(FRAME), res.predict(FRAME, random_effects=False))


def test_the_response_is_no_point_of_its_curve():
    wide = {f"W_{index}": column for index, column in enumerate(FRAME["W"].array.values.T)}
    with pytest.raises(fs.FormulaError, match="'W_30' is also a point of the curve 'W'"):
        fit("W_30 ~ lf(W)", wide)


def test_curves_of_low_rank():
    scores = np.random.default_rng(0).normal(size=(200, 3))
    frame = FRAME.assign(
        W=fs.Curves(scores @ np.array([np.ones(31), GRID, GRID**2]), GRID), y=scores[:, 0] + FRAME["x"] / 9
    )
    res = fit("y ~ lf(W)", frame)
    assert "vary in 3 of the basis' 20" in " ".join(res.notes)
    assert np.corrcoef(res.fittedvalues, scores[:, 0])[0, 1] > 0.999


def test_curves_that_all_have_one_integral():
    frame = FRAME.assign(W=fs.Curves(1 + np.random.default_rng(0).normal(size=(200, 4)) @ basis(GRID), GRID))
    with pytest.warns(fs.AliasedColumnWarning, match=r"lf\(W\)\[1\].*not identified"):
        assert np.abs(fit("y ~ lf(W)", frame).coef_function()["se"]).max() < 10


@pytest.mark.parametrize("options", [{}, {"groups": "id"}])
@pytest.mark.parametrize("rhs", ["z", "z + lf(W, k=6)"])
def test_separation(rhs, options):
    frame = FRAME.assign(z=FRAME["binary"] * (FRAME["t"] == 0))
    with pytest.warns(fs.ConvergenceWarning) as caught:
        assert not fit(f"binary ~ {rhs}", frame, family="binomial", **options).converged
    assert any("Separation: the coefficient of z " in str(each.message) for each in caught)


def test_each_level_has_its_own_smoothing():
    res = fit("y ~ sex + lf(W, sp=[5, None]):sex")
    assert list(res.smoothing_params.index) == ["lf(W):sex[f]", "lf(W):sex[m]"]
    assert res.smoothing_params.iloc[0] == 5 != res.smoothing_params.iloc[1]


def test_r_is_chosen_by_maximum_likelihood():
    model = fs.pfr("y ~ x + fpc(W, max_r=4)", FRAME, groups="id")
    path = [2 * r - 2 * model.with_components(W=r).fit(reml=False).llf for r in range(1, 5)]
    close(model.fit().selection_path()["aic"], path)


def test_score_test_of_a_linear_model():
    null, full = fit("y ~ x"), fit("y ~ x + fpc(W, r=3)")
    close(full.score_test(r=3).statistic, (np.sum(null.resid**2) - np.sum(full.resid**2)) / null.scale)


def test_prediction_intervals_cover():
    frame = visits(1500, 1)
    train = (frame["t"] < 3) & (frame["id"] < 1000)
    res = fit("y ~ x + lf(W)", frame[train], groups="id")
    predicted = res.get_prediction(frame[~train]).summary_frame()
    covered = frame["y"][~train].between(predicted["obs_ci_lower"], predicted["obs_ci_upper"])
    assert (predicted["known"] == (frame["id"][~train] < 1000)).all()
    close(covered.groupby(predicted["known"]).mean(), [0.95, 0.95], 0.025)
    close(res.predict(frame, random_effects=False), res.predict(frame.drop(columns="id")))


def test_binomial_spellings_agree():
    frame = FRAME.assign(misses=3, trials=FRAME["count"] + 3)
    expected = fit("cbind(count, misses) ~ x", frame, family="binomial")
    for other in (
        fit("count + misses ~ x", frame, family="binomial"),
        fit("I(count / trials) ~ x", frame, family="binomial", weights="trials"),
    ):
        close([*other.bse, other.llf], [*expected.bse, expected.llf])


def test_summary_and_plots():
    res = fit("count ~ x + lf(W, k=8)", family="poisson", groups="id", re_formula="t")
    assert all(word in str(res.summary()) for word in ("RR", "corr Intercept", "edf", "Laplace REML"))
    assert len(res.plot_residuals().axes) == 4


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "binomial"}, "must be 0 or 1"),
        ("size ~ x", {"family": "poisson"}, "must be a count"),
        ("y ~ x", {"family": "gamma"}, "must be positive"),
        ("y ~ x", {"family": "tweedie"}, "family must be one of"),
        ("sex ~ x", {}, "must be numeric"),
        ("y ~ I(2 * y)", {}, "predict itself"),
        ("y ~ x", {"re_formula": "t"}, "Pass groups="),
        ("y ~ x", {"groups": "id", "re_formula": "t + I(2 * t)"}, "repeats its other columns"),
        ("y ~ x + (t | id)", {}, 'groups="id", re_formula="t"'),
        ("y ~ lf(W, k=3)", {}, "k must be"),
        ("y ~ lf(W, basis='tp', cyclic=True)", {}, "applies only"),
        ("y ~ lf(W, cyclic=0.5)", {}, "more than the cycle"),
        ("y ~ lf(W, sp=[1, 2])", {}, "sp has 2 values"),
    ],
)
def test_errors(formula, options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fit(formula, **options)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("size", "gamma")])
def test_precision_weights_are_free_of_scale(response, family):
    one, other = (
        fit(f"{response} ~ x + lf(W, k=6)", groups="id", family=family, weights=scale * (1 + FRAME["site"]))
        for scale in (1, 1e6)
    )
    close(one.cov_re, other.cov_re, 1e-3)
    close(one.coef_function(), other.coef_function(), 1e-3)


def test_prediction_with_missing_values_and_retyped_ids():
    res = fit("binary ~ x", groups="id", family="binomial")
    assert res.get_prediction(FRAME[:2].assign(x=[0, np.nan])).summary_frame()["mean"].isna().tolist() == [False, True]
    with pytest.raises(fs.DataError, match="numbers in one data set and text"):
        res.predict(FRAME.astype({"id": str}))


def test_an_exact_fit_is_refused():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 50))
    with pytest.raises(fs.FuncsurvError, match="exactly"):
        fs.pfr("y ~ a + b", {"y": a + b, "a": a, "b": b}).fit()
