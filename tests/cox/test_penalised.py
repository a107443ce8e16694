"""lf terms in the Cox model, and the test that goes with them."""

import numpy as np
import patsy
import pytest
from helpers import GRID, close, cohort, split_follow_up
from scipy.stats import chi2

import funcsurv as fs
from funcsurv import lf  # noqa: F401 (used inside a formula)
from funcsurv.numerics.quadratic_tests import strongest

FRAME = cohort(200, seed=4)


def fit(rhs, frame=FRAME, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def test_infinite_smoothing_is_the_linear_model_throughout():
    one, other = (
        fit(f"x + {term}", strata="site", cluster=FRAME["id"] // 2)
        for term in ("lf(W, sp=np.inf)", "lf(W, k=2, basis='poly')")
    )
    close(one.coef_function(), other.coef_function())
    close(one.zph(), other.zph())
    close(one.residuals("dfbeta")["x"], other.residuals("dfbeta")["x"])
    close(one.baseline_hazard(), other.baseline_hazard())
    close(one.get_prediction(FRAME[:2], [1]).summary_frame(), other.get_prediction(FRAME[:2], [1]).summary_frame())
    close([one.aic, one.wald_test().df], [other.aic, 3])
    assert one.score_test() == fit("x + fpc(W)", strata="site", cluster=FRAME["id"] // 2).score_test()
    assert len(one.plot_zph().axes) == 2


def test_split_intervals_and_weights():
    frame = FRAME.assign(w=1 + FRAME["site"])
    rhs, options = "x + lf(W, order=1)", {"ties": "breslow", "cluster": "id"}
    weighted = fit(rhs, frame, weights="w", **options)
    rows = split_follow_up(frame.loc[frame.index.repeat(frame["w"])], 0.5)
    close(
        fs.coxph(f"Surv(start, stop, event) ~ {rhs}", rows, **options).fit().coef_function(),
        weighted.coef_function(),
        1e-4,
    )


def test_lf_beside_a_chosen_fpc():
    res = fit("lf(V, k=6) + fpc(W, max_r=3)", FRAME.assign(V=cohort(200, seed=5)["W"]))
    assert list(res.curve_tests()["pvalue"] < 0.001) == [False, True]
    assert len(res.selection_path("W")) == 3


def test_projection_on_components():
    fpca = fs.FPCA(FRAME["W"], r=6, smooth=False)
    projected = FRAME.assign(W=fs.Curves(fpca.inverse_transform(fpca.scores), GRID))
    close(fit("lf(W, npc=6, sp=1)").coef_function(), fit("lf(W, sp=1)", projected).coef_function())


def test_a_cycle_longer_than_the_grid():
    hours, values = np.arange(31), FRAME["W"].array.values
    one, other = (
        fit("lf(W, k=31, cyclic=31, sp=9)", FRAME.assign(W=fs.Curves(np.roll(values, shift, axis=1), hours)))
        for shift in (0, 7)
    )
    close(np.roll(one.coef_function(), 7, axis=0), other.coef_function())


def test_unpenalised_in_patsy():
    close(patsy.dmatrix("0 + lf(W, k=5)", FRAME), fit("lf(W, k=5)").model.exog)


def test_unpenalised_term_gets_one_quadratic_form():
    model = fs.coxph("Surv(time, event) ~ lf(W, k=3, basis='poly')", FRAME)
    null = model.fit(start_params=np.zeros(3), maxiter=0)
    residuals, score = null.residuals("schoenfeld").to_numpy(), model.score(null.params)
    statistic = score @ np.linalg.solve((residuals.T @ residuals - 2 * model.hessian(null.params)) / 3, score)
    close(model.fit().curve_tests().iloc[0, :3], [statistic, 3, chi2.sf(statistic, 3)])


def test_strongest_of_independent_forms_is_sidaks_correction():
    _, statistic, df, pvalue = strongest(np.eye(3), np.array([0.1, 5.0, 1.0]))
    assert (statistic, df) == (5, 1)
    assert pvalue == pytest.approx(1 - chi2.cdf(5, 1) ** 3, abs=0.006)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("function", "response"), [(fs.coxph, "Surv(time, event)"), (fs.pfr, "time")])
def test_curves_of_rank_two_are_tested_on_their_two_scores(function, response, seed):
    scores = np.random.default_rng(seed).normal(size=(600, 2))
    frame = cohort(600, seed=seed).assign(W=fs.Curves(scores @ [np.exp(GRID), np.cos(3 * GRID)], GRID))
    smooth, line = (
        function(f"{response} ~ x + {term}", frame).fit().curve_tests().iloc[0]
        for term in ("lf(W)", "lf(W, k=2, basis='poly')")
    )
    close(smooth[["statistic", "df", "pvalue"]], [line["statistic"], 2, chi2.sf(line["statistic"], 2)])


@pytest.mark.parametrize("function", [fs.coxph, fs.cox_aalen])
@pytest.mark.parametrize("term", ["lf(W, k=6, order=1)", 'fpc(W, r="reml", max_r=3)', "fpc(W, max_r=5)"])
def test_sampling_weights_are_free_of_scale(function, term):
    weights = np.random.default_rng(0).integers(10_000, 50_000, 200)
    one, other = (
        function(f"Surv(time, event) ~ x + {term}", FRAME, weights=each).fit(cov_type="robust")
        for each in (weights, weights / weights.sum())
    )
    close(one.coef_function(), other.coef_function(), 1e-3)
    close(one.curve_tests()["statistic"], other.curve_tests()["statistic"], 1e-3)


def test_zph_warns_of_weights_far_from_one():
    with pytest.warns(fs.FuncsurvWarning, match="as counts"):
        fit("x", weights=np.full(200, 1234.5)).zph()


def test_the_search_reaches_infinite_smoothing_through_noise():
    res = fs.coxph("Surv(time, event) ~ female * lf(log_bili)", fs.datasets.load_pbc()).fit()
    assert res.converged
    assert res.smoothing_params["lf(log_bili)"] == np.inf
    assert "where log_bili is zero throughout" in res.summary().as_html()
