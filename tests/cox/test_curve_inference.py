"""The choice of r, the score test and the coefficient function, against fits to explicit scores."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, basis, close, cohort

import funcsurv as fs

FRAME = cohort(300, seed=1)
SCORES = fs.FPCA(FRAME["W"]).scores
OUTCOME = fs.Surv(FRAME["time"], FRAME["event"])


def fit(rhs, frame=FRAME, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def explicit(*columns, **options):
    return fs.CoxPH(OUTCOME, np.column_stack(columns), **options)


@pytest.mark.parametrize(("rule", "price"), [("aic", 2), ("bic", np.log(FRAME["event"].sum()))])
def test_criterion_path(rule, price):
    res = fit(f'x + fpc(W, r="{rule}", max_r=6)')
    path = [price * r - 2 * explicit(FRAME["x"], SCORES[:, :r]).fit().llf for r in range(1, 7)]
    close(res.selection_path("W")[rule], path, 1e-9)
    close(res.selection_path("W")[f"model_{rule}"], np.add(path, price), 1e-9)
    assert res.n_components == {"W": np.argmin(path) + 1}
    close(res.model.loglike(res.params), res.llf)


@pytest.mark.parametrize("max_r", [4, 21])
def test_two_curves_are_chosen_together(max_r):
    other = cohort(300, seed=2)["W"].array.values + SCORES[:, [0]] * basis(GRID)[2]
    res = fit(f"fpc(W, max_r={max_r}) + fpc(V, max_r={max_r})", FRAME.assign(V=fs.Curves(other, 10 * GRID)))
    scores, chosen = fs.FPCA(other).scores, tuple(res.n_components.values())

    def aic(sizes):
        return explicit(SCORES[:, : sizes[0]], scores[:, : sizes[1]]).fit().aic

    assert aic(chosen) == pytest.approx(min(map(aic, [chosen, *itertools.product(range(1, 5), repeat=2)])))


def test_share_of_variance_and_upper_end():
    shares = np.cumsum(fs.FPCA(FRAME["W"]).variance_share)
    assert fit("fpc(W, r=0.9)").n_components["W"] == np.argmax(shares >= 0.9) + 1
    assert "the upper end" in " ".join(fit("fpc(W, max_r=1)").notes)


def test_score_test_is_the_papers_formula():
    res, null = fit("x + fpc(W)"), fit("x")
    table = res.score_test_table("W")
    for share, r in table["r"].items():
        model, point = explicit(FRAME["x"], SCORES[:, :r]), [null.params["x"], *np.zeros(r)]
        expected = model.score(point) @ np.linalg.solve(-model.hessian(point), model.score(point))
        close([table.loc[share, "statistic"], res.score_test("W", share).statistic], [expected] * 2)
    assert res.curve_tests().loc["fpc(W)", "pvalue"] == res.score_test("W", r=0.85).pvalue


def test_score_test_beyond_the_components_kept():
    frame = FRAME.assign(W=fs.Curves(np.random.default_rng(0).normal(size=(300, 60))))
    with pytest.warns(fs.FuncsurvWarning, match="does not hold its level"):
        assert fit("fpc(W, r=1, smooth=False)", frame).score_test(r=55).df == 55


def test_robust_score_test_from_score_residuals():
    clusters = FRAME["id"] // 3
    res, null = fit("x + fpc(W, r=1)", cluster=clusters), fit("x")
    model, point = explicit(FRAME["x"], SCORES[:, :2]), [null.params["x"], 0, 0]
    residuals = model.fit(start_params=point, maxiter=0).residuals("score").groupby(clusters).sum().to_numpy()
    information = -model.hessian(point)
    efficient = residuals[:, 1:] - np.outer(residuals[:, 0], information[0, 1:] / information[0, 0])
    total = efficient.sum(axis=0)
    close(res.score_test(r=2).statistic, total @ np.linalg.solve(efficient.T @ efficient, total))


def test_component_tests():
    table = fit("x + fpc(W)").component_tests("W", r=3)
    model, point = explicit(FRAME["x"], SCORES[:, 1]), [fit("x").params["x"], 0]
    close(table.loc[2, "statistic"], model.score(point) @ np.linalg.solve(-model.hessian(point), model.score(point)))
    close(table["pvalue_bonferroni"], np.minimum(3 * table["pvalue"], 1))


def test_an_interaction_is_tested_against_the_main_effect():
    res = fit("sex * fpc(W, r=1)")
    male = (FRAME["sex"] == "m").to_numpy()[:, None]
    point = [*explicit(male, SCORES[:, :3]).fit().params, 0, 0, 0]
    model = explicit(male, SCORES[:, :3], male * SCORES[:, :3])
    expected = model.score(point) @ np.linalg.solve(-model.hessian(point), model.score(point))
    close(res.score_test("sex:fpc(W)", r=3).statistic, expected)
    assert res.score_test("W", r=3).df == 6
    assert list(res.coef_function("W")["term"].unique()) == ["fpc(W)", "sex[T.m]:fpc(W)"]


def test_coefficient_function_recovers_the_truth():
    function = fit("x + fpc(W, r=2)", cohort(5000)).coef_function("W")
    assert np.abs(function["estimate"] - basis(GRID)[0] / 2).max() < 0.06
    assert "conditional on r = 2" in function.attrs["band"]


def test_coefficient_function_survives_a_finer_grid():
    def on(grid):
        return fit(
            "fpc(W, r=3, smooth=False)", FRAME.assign(W=fs.Curves(SCORES[:, :4] @ basis(grid), grid))
        ).coef_function()

    close(on(np.linspace(0, 1, 301)).iloc[::10], on(GRID))


def test_wald_and_likelihood_ratio_tests():
    res, smaller = fit("x + C(site)"), fit("x")
    coef, covariance = res.params.to_numpy()[1:], res.cov_params().to_numpy()[1:, 1:]
    close(res.wald_test("C(site)").statistic, coef @ np.linalg.solve(covariance, coef))
    close(res.wald_test("x = 0").pvalue, res.pvalues["x"])
    close(res.wald_test(([[1, 0, 0]], [0.5])).statistic, ((res.params["x"] - 0.5) / res.bse["x"]) ** 2)
    close(res.wald_test_terms()["df"], [1, 2])
    assert (res.lr_test(smaller).statistic, res.lr_test(smaller).df) == (2 * (res.llf - smaller.llf), 2)
    with pytest.raises(fs.UndefinedError, match="differ in rows"):
        res.lr_test(fit("x", FRAME[1:]))


def test_comparison_refits_inside_each_split():
    formulas = {"scalars": "Surv(time, event) ~ x", "curve": "Surv(time, event) ~ x + fpc(W, max_r=3)"}
    comparison = fs.compare_concordance(formulas, FRAME, train_size=200, n_splits=4, seed=5)
    train = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(2,))).permutation(300) < 200
    assert comparison.splits.loc[2, "curve"] == fit("x + fpc(W, max_r=3)", FRAME[train]).concordance(FRAME[~train])
    assert comparison.summary_frame().loc["curve", "difference"] > 0.03


def test_comparison_counts_failed_splits():
    frame = FRAME.assign(sex=["x", "x", *FRAME["sex"][2:]])
    with pytest.warns(fs.FuncsurvWarning, match="splits failed"):
        comparison = fs.compare_concordance(["Surv(time, event) ~ sex"], frame, n_splits=12)
    assert 0 < comparison.splits.isna().sum().item() < 12


def test_nhanes_matches_rs_orientation_figures(external):
    frame = pd.read_csv(external / "nhanes_activity_144.csv")
    scalars, full = fit("age + female", frame), fit("age + female + fpc(act, r=5, smooth=False)", frame)
    assert (round(scalars.concordance(), 3), round(full.concordance(), 3)) == (0.758, 0.776)
    assert full.lr_test(scalars).statistic == pytest.approx(72.4, abs=0.1)


def test_with_components_equals_a_fixed_r():
    model = fs.coxph("Surv(time, event) ~ x + fpc(W)", FRAME)
    model.fit()
    res = model.with_components(W=3).fit()
    close(res.params, fit("x + fpc(W, r=3)").params)
    assert "AIC chose" not in str(res.summary())
    assert fs.concordance_index(OUTCOME, res.fittedvalues) == res.concordance()
