"""Expressions of curves inside terms equal columns computed beforehand, and replay on new data."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.cli import main

SCALARS = cohort(120).drop(columns="W").assign(weight=lambda rows: 2 + rows["x"] ** 2)
GRID = np.arange(12.0)
VALUES = np.exp(0.3 * np.random.default_rng(0).normal(size=(120, 12)).cumsum(axis=1))
WEIGHT = SCALARS["weight"].to_numpy()[:, None]
FRAME = SCALARS.assign(act=fs.Curves(VALUES, GRID), rest=fs.Curves(VALUES[::-1], GRID))
WIDE = SCALARS.join(pd.DataFrame(VALUES).add_prefix("act_"))
FLOOR = 0.5
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
CODES = {
    "np.log1p(act)": fs.Curves(np.log1p(VALUES), GRID),
    "act / weight + FLOOR": fs.Curves(VALUES / WEIGHT + FLOOR, GRID),
    "act * center(weight)": fs.Curves(VALUES * (WEIGHT - WEIGHT.mean()), GRID),
    "act.curves.round(1)": fs.Curves(VALUES.round(1), GRID),
    "act / weight.fillna(1).round()": fs.Curves(VALUES / WEIGHT.round(), GRID),
    "act > 1": fs.Curves(1.0 * (VALUES > 1), GRID),
    "act.curves.window(2, 8)": fs.Curves(VALUES[:, 2:9], GRID[2:9]),
    "act.curves.quantiles(LEVELS)": fs.Curves(np.quantile(VALUES, LEVELS, axis=1).T, LEVELS),
}
MODELS = {
    "cox": lambda term, data: fs.coxph(f"Surv(time, event) ~ x + {term}", data),
    "aalen": lambda term, data: fs.cox_aalen(f"Surv(time, event) ~ x + {term}", data, additive="sex"),
    "pfr": lambda term, data: fs.pfr(f"time ~ x + {term}", data),
}


def fit(term, data=FRAME):
    return MODELS["cox"](term, data).fit()


@pytest.mark.parametrize(
    "data", [FRAME, WIDE, dict(SCALARS, act=fs.Curves(VALUES, GRID))], ids=["column", "wide", "dict"]
)
@pytest.mark.parametrize("code", CODES)
def test_an_expression_equals_its_column(code, data):
    res, expected = fit(f"lf({code}, k=5, sp=1)", data), fit("lf(V, k=5, sp=1)", SCALARS.assign(V=CODES[code]))
    close(res.coef_function("act"), expected.coef_function())
    close(res.predict(FRAME[5:9]), expected.fittedvalues[5:9])


@pytest.mark.parametrize("keep_data", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_saves_and_replays_it(model, keep_data, tmp_path):
    res = MODELS[model]("fpc(np.log(act / weight + FLOOR), r=2)", WIDE).fit()
    res.save(tmp_path / "m.fsm", data=keep_data)
    close(fs.load(tmp_path / "m.fsm").predict(WIDE[:7]), res.predict(WIDE)[:7])


def test_two_curves_and_two_terms_of_one_curve():
    res = fit("fpc(act - rest, r=2) + fpc(act, r=1)")
    expected = fit("fpc(V, r=2) + fpc(act, r=1)", FRAME.assign(V=fs.Curves(VALUES - VALUES[::-1], GRID)))
    for name, other in {"act - rest": "V", "rest": "V", "act": "act"}.items():
        close(res.coef_function(name), expected.coef_function(other))


def test_grid_places_the_curve_before_the_expression():
    res = fit("fpc(act.curves.window(4, 16), r=2, grid=2 * GRID)", WIDE)
    close(res.coef_function().index, 2 * GRID[2:9])
    close(res.predict(WIDE[:3]), res.fittedvalues[:3])


def test_a_missing_number_makes_a_missing_curve():
    frame = FRAME.assign(weight=FRAME["weight"].mask(FRAME.index == 3))
    with pytest.warns(fs.DroppedRowsWarning, match="row 3"):
        res = fit("fpc(act / weight, r=2)", frame)
    assert res.nobs == 119
    assert list(res.predict(frame[2:5]).isna()) == [False, True, False]


def test_what_pools_rows_fits_but_does_not_predict():
    res = fit("fpc(act - act.mean(), r=2)")
    close(res.params, fit("fpc(act, r=2)").params)
    with pytest.raises(fs.FormulaError, match="depends on the other rows"):
        res.predict(FRAME[:3])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lf(x + 1)", "uses no curve"),
        ("lf(act.curves.integral())", "does not give a curve"),
        ("lf(np.log(atc))", "Did you mean 'act'"),
        ("lf(np.round(act))", "curves.round"),
        ("lf(np.nan_to_num(act))", "does not reach the points"),
        ("lf(act.fillna(0))", "does not reach the points"),
        ("lf(standardize(act))", "as a column"),
        ("lf(np.where(act > 1, act, 0))", "multiply"),
        ("lf('act')", "without quotes"),
    ],
)
def test_mistakes(term, message):
    with pytest.raises(fs.FormulaError, match=message):
        fit(term)


def test_the_command_line_reads_what_the_expression_uses(tmp_path):
    data, model, out = (str(tmp_path / name) for name in ("d.csv", "m.fsm", "out.csv"))
    WIDE.to_csv(data, index=False)
    main(["fit", data, "Surv(time, event) ~ x + fpc(np.log(act / weight), r=2)", "--save", model])
    main(["predict", model, data, "--out", out])
    close(pd.read_csv(out).iloc[:, 0], fit("fpc(np.log(act / weight), r=2)").fittedvalues, 1e-5)
