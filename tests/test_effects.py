"""Contrasts and the effects of windows, in every model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort, visits
from scipy import stats
from scipy.integrate import quad

import funcsurv as fs
from funcsurv.results.single import fit_of

FRAME, VISITS = cohort(200, seed=3), visits(40)
QUARTERS = [(0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1)]
COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]


def cox(rhs, frame=FRAME, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def recurrent(term, **options):
    rows = VISITS.assign(start=VISITS["size"].groupby(VISITS["id"]).cumsum() - VISITS["size"], event=1)
    rows["stop"] = rows.groupby("id")["start"].shift(-1).fillna(rows["start"] + rows["size"])
    return fs.recurrent(f"Surv(start, stop, event) ~ x + {term}", rows, subject="id", max_events=2, **options)


def raised(rows):
    curves = rows["W"].array
    return rows.assign(W=fs.Curves(curves.values + 1, curves.grid))


def with_df(res, df):
    fit = fit_of(res)
    return type(res)(res.model, replace(fit, problem=replace(fit.problem, df_design=df, df_errors=df)))


MODELS = {
    "cox": (lambda term: cox(f"x + {term}"), "hr"),
    "robust": (lambda term: cox(f"x + {term}", FRAME.assign(g=FRAME["id"] % 8), cluster="g"), "hr"),
    "aalen": (lambda term: fs.cox_aalen(f"Surv(time, event) ~ x + {term}", FRAME, additive="sex").fit(), "hr"),
    "gaussian": (lambda term: fs.pfr(f"y ~ x + {term}", VISITS, groups="id").fit(), None),
    "binomial": (lambda term: fs.pfr(f"binary ~ x + {term}", VISITS, groups="id", family="binomial").fit(), "or"),
    "rates": (lambda term: recurrent(term).fit(constant=True), "rr"),
    "additive": (lambda term: recurrent(term, form="additive").fit(constant=True), None),
}


@pytest.mark.filterwarnings("ignore:The intervals of fpc")
@pytest.mark.parametrize("term", ["lf(W)", 'fpc(W, r="reml")'])
@pytest.mark.parametrize("name", MODELS)
def test_contrasts_are_differences_of_predictions_and_windows_add_up(name, term, tmp_path):
    res, ratio = MODELS[name][0](term), MODELS[name][1]
    a, b = FRAME[["x", "W"]].iloc[:3], FRAME[["x", "W"]].iloc[[7]]
    table = res.contrast(a, b)
    assert list(table) == COLUMNS + ([ratio, f"{ratio}_lower", f"{ratio}_upper"] if ratio else [])
    close(table["estimate"], res.predict(a, kind="linear") - res.predict(b, kind="linear").item())
    close(res.contrast(b, a)["lower"], -table["upper"])
    whole = res.contrast(raised(b), b)
    close(res.window_effects("W", QUARTERS)["estimate"].sum(), whole["estimate"].item())
    close(res.window_effects("W", [(0, 1)]), whole)
    close(res.contrast(b.assign(x=1), b.assign(x=0))[["estimate", "se"]], [[res.params["x"], res.bse["x"]]])
    res.save(tmp_path / "fit.fsm", data=False)
    close(fs.load(tmp_path / "fit.fsm").contrast(a, b), table)


def test_a_scalar_contrast_is_the_summarys_row_with_offsets_and_gaps():
    res = cox("x + sex", FRAME.assign(o=FRAME["site"] / 5), offset="o")
    a, b = pd.DataFrame({"x": [0, 0, np.nan], "sex": "m", "o": [0, 0.5, 0]}), {"x": [0], "sex": ["f"], "o": [0]}
    table, row = res.contrast(a, b, 0.1), res.summary_frame(0.1).loc["sex[T.m]"].rename({"coef": "estimate"})
    close(table.iloc[0], row[table.columns])
    close(table.iloc[1][["estimate", "se"]], [row["estimate"] + 0.5, row["se"]])
    assert table.iloc[2].isna().all()
    close(res.contrast(a.iloc[:1], b, offset=([2.0], [0.5]))["estimate"], row["estimate"] + 1.5)


def test_contrasts_without_a_constant_ratio_are_refused():
    a, b = FRAME.iloc[:2].assign(sex="f"), FRAME.iloc[2:4].assign(sex=["f", "m"])
    for res in cox("x", strata="sex"), MODELS["aalen"][0]("site"):
        with pytest.raises(fs.UndefinedError, match="row 1, so .* no constant ratio"):
            res.contrast(a, b)
        close(res.contrast(a, b.assign(sex="f"))["estimate"], res.predict(a).to_numpy() - res.predict(b))
    with pytest.raises(fs.DataError, match="one row against many"):
        res.contrast(a, FRAME.iloc[:3])


def test_a_contrast_of_an_aliased_column_warns():
    with pytest.warns(fs.AliasedColumnWarning):
        res = cox("x + z", FRAME.assign(z=2 * FRAME["x"]))
    with pytest.warns(fs.AliasedColumnWarning, match="counted as zero"):
        res.contrast({"x": [0], "z": [1]}, {"x": [0], "z": [0]})


def test_event_specific_contrasts_have_a_row_for_each_event_and_fused_ones_are_refused():
    model, (a, b) = recurrent("lf(W)"), (FRAME[["x", "W"]].iloc[rows] for rows in ([0, 1], [2, 3]))
    res = model.fit()
    close(res.contrast(a, b)["estimate"].unstack("event"), res.predict(a).to_numpy() - res.predict(b))
    close(res.contrast(a.assign(x=1), a.assign(x=0)).loc[0, "se"], res.se_table["x"])
    fused = model.fit_regularized(0.01)
    with pytest.raises(fs.UndefinedError, match="change points"):
        fused.contrast(a, b)
    with pytest.warns(fs.FuncsurvWarning, match="conditional on the smoothing"):
        fused.window_effects("W", QUARTERS)


@pytest.mark.filterwarnings("ignore::funcsurv.ConvergenceWarning")
def test_a_posteriors_effects_come_from_its_draws():
    res = fs.pfr("y ~ x + fpc(W, r=2)", VISITS).fit_bayes(draws=200, chains=2, seed=0)
    a, b = VISITS.iloc[:2], VISITS.iloc[2:4]
    close(res.contrast(a, b)["estimate"], res.predict(a, "linear").to_numpy() - res.predict(b, "linear"))
    close(res.contrast(a.assign(x=1), a.assign(x=0)).iloc[0][["lower", "upper"]], res.conf_int().loc["x"])
    for simultaneous in (False, True):
        table = res.window_effects("W", QUARTERS, simultaneous)
        assert ((table["pvalue"] < 0.05) == (table["lower"] * table["upper"] > 0)).all()
        close(table["estimate"].iloc[0] + table["estimate"].iloc[1], res.window_effects("W", [(0, 0.5)])["estimate"])


def test_windows_are_exact_between_grid_points():
    res = cox("fpc(W, r=3)")
    function = res.coef_function()["estimate"]
    expected = quad(np.interp, 0.111, 0.617, (GRID, function), points=GRID[4:19])[0]
    close(res.window_effects("W", {"middle": (0.111, 0.617)}).loc["middle", "estimate"], expected)
    close(res.window_effects("W", [(-0.03, 1.03)]), res.window_effects("W", [(0, 1)]))


def test_cyclic_windows_wrap_round():
    frame = FRAME.assign(W=fs.Curves(FRAME["W"].array.values[:, :24], np.arange(24)))
    res = cox("lf(W, cyclic=24)", frame)
    function, row = res.coef_function()["estimate"].to_numpy(), frame.iloc[:1]
    table = res.window_effects("W", [(22, 6), (6, 18), (18, 22), (18, 24), (23.5, 0.5)])["estimate"]
    close(table["22 to 6"], function[[22, 23, *range(7)]] @ [0.5, *[1] * 7, 0.5])
    close(table["18 to 24"], function[[*range(18, 24), 0]] @ [0.5, *[1] * 5, 0.5])
    close(table["23.5 to 0.5"], function[[23, 0, 1]] @ [1 / 8, 3 / 4, 1 / 8])
    close(table.iloc[:3].sum(), res.contrast(raised(row), row)["estimate"].item())


@pytest.mark.parametrize("term", ["lf(M, k=5)", "fpc(M, r=3, smooth=False)"])
def test_a_regions_effect_is_that_of_raising_the_image_there(term):
    axes, images = (np.arange(8.0), np.arange(6.0)), np.random.default_rng(0).normal(size=(200, 8, 6))
    res, region = cox(term, FRAME.assign(M=fs.Curves(images, axes))), np.add.outer(*axes) < 5
    a, b = ({"M": fs.Curves(each, axes)} for each in (images[:1] + region, images[:1]))
    close(res.window_effects("M", [region]), res.contrast(a, b))
    with pytest.raises(fs.FuncsurvError, match="boolean array of shape"):
        res.window_effects("M", [(0, 3)])


def test_an_interaction_stacks_its_levels():
    res, row = cox("sex + lf(W):sex"), FRAME.iloc[:1]
    table = res.window_effects("W", [(0, 1)])
    assert list(table["term"]) == list(res.coef_function()["term"].unique())
    for sex, (_, own) in zip("fm", table.iterrows(), strict=True):
        close(own[COLUMNS], res.contrast(raised(row).assign(sex=sex), row.assign(sex=sex)).iloc[0][COLUMNS])


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ([(0, 6)], "leaves the domain"),
        ([(0.8, 0.2)], "cyclic"),
        ([(0.3, 0.3)], "covers none"),
        ((0, 1), r"two numbers.*write \[\(0, 1\)\]"),
        ([(0, np.nan)], "two numbers"),
        ([], "list or a dict"),
    ],
)
def test_bad_windows(windows, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        cox("fpc(W, r=2)").window_effects("W", windows)


def test_intervals_after_a_chosen_r_say_that_they_are_too_narrow():
    res = cox("x + fpc(W)")
    with pytest.warns(fs.FuncsurvWarning, match="conditional on the r"):
        assert "too narrow" in res.window_effects("W", QUARTERS).attrs["caveat"]
    assert "too narrow" in res.contrast(FRAME.iloc[:1], FRAME.iloc[1:2]).attrs["caveat"]
    assert res.contrast(FRAME.iloc[:1], FRAME.iloc[:1].assign(x=0)).attrs["caveat"] is None


def test_design_degrees_of_freedom_reach_every_interval():
    plain = cox("fpc(W, r=2)")
    res, t = with_df(plain, 7), stats.t(7)
    for table in res.coef_function(), res.window_effects("W", QUARTERS), res.contrast(FRAME[:2], FRAME[2:4]):
        close((table["upper"] - table["estimate"]) / table["se"], t.ppf(0.975))
    close(table["pvalue"], 2 * t.sf(np.abs(table["estimate"]) / table["se"]))
    # Two cosines sweep most directions of the plane, so the band is nearly Scheffe's.
    band = res.coef_function(simultaneous=True).iloc[0]
    assert 0.93 < (band["upper"] - band["estimate"]) / band["se"] / np.sqrt(2 * stats.f.ppf(0.95, 2, 7)) < 1.02
    wide, narrow = (each.coef_function(method="bootstrap", n_boot=10) for each in (res, plain))
    close((wide["upper"] - wide["lower"]) / (narrow["upper"] - narrow["lower"]), t.ppf(0.975) / stats.norm.ppf(0.975))


def test_simultaneous_windows_against_the_multivariate_normal():
    res, windows = cox("fpc(W, r=4)", cohort(200, effect=0.2)), [(0, 0.3), (0.3, 1)]
    first, second, both = res.window_effects("W", [*windows, (0, 1)])["se"]
    correlation = (both**2 - first**2 - second**2) / (2 * first * second)
    normal, table = (
        stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]),
        res.window_effects("W", windows, True),
    )
    row = table.iloc[0]
    for limit, tail in (
        ((row["upper"] - row["estimate"]) / row["se"], 0.05),
        (abs(row["estimate"]) / row["se"], row["pvalue"]),
    ):
        assert 1 - normal.cdf([limit] * 2, lower_limit=[-limit] * 2) == pytest.approx(tail, abs=3 * np.sqrt(tail / 1e4))
