"""Terms read new curves as they read the fitted ones, whatever the names, the grid and the formula engine."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import funcsurv as fs
from funcsurv import fpc, lf  # noqa: F401

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(80, 12)).cumsum(axis=1)
FRAME = pd.DataFrame({"t": RNG.exponential(np.exp(-0.2 * VALUES[:, 5])), "e": 1})
GRID = np.arange(12.0) ** 1.5
NIGHT = [f"W_{hour % 24:02}:00" for hour in range(20, 32)]
HALVES = [f"W_{hour:02}_{minute:02}" for hour in range(8, 14) for minute in (0, 30)]


def wide(names):
    return FRAME.join(pd.DataFrame(VALUES, columns=names))


def fit(data, options=""):
    return fs.coxph(f"Surv(t, e) ~ fpc(W, r=2{options})", data).fit()


def reloaded(res, tmp_path):
    res.save(tmp_path / "model", data=False)
    return fs.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("names", "points"),
    [
        (NIGHT, np.arange(20, 32)),
        ([f"W-{j}" for j in range(1, 13)], np.arange(1, 13)),
        (["W_30min", *(f"W_{j}h" for j in range(1, 12))], [30, *range(60, 720, 60)]),
        ([f"W_2020-01-{j:02}" for j in range(1, 13)], np.arange(12)),
    ],
)
def test_new_columns_in_any_order_keep_their_fitted_points(names, points, tmp_path):
    data, right = wide(names), fit(FRAME.assign(W=fs.Curves(VALUES, points)))
    res = reloaded(fit(data), tmp_path)
    assert_allclose(res.coef_function(), right.coef_function())
    assert_allclose(res.predict(data[names[::-1]]), right.fittedvalues)
    assert_allclose(res.predict(data[names[1:]]), right.predict({"W": fs.Curves(VALUES[:, 1:], points[1:])}))


def test_new_names_are_put_in_the_fitted_unit_and_day():
    res = fit(wide([f"W_{60 * j}min" for j in range(12)]))
    assert_allclose(res.predict(wide([f"W_{j}h" for j in range(12)])), res.fittedvalues)
    with pytest.raises(fs.DataError, match="'W_0nm' cannot be placed"):
        res.predict(wide([f"W_{j}nm" for j in range(12)]))
    res, other = fit(wide(NIGHT)), wide([name + ":00" for name in NIGHT])
    assert_allclose(res.predict(other.sort_index(axis=1)), res.fittedvalues)


@pytest.mark.parametrize("term", ["fpc(W, r=2)", "lf(W, k=5)"])
@pytest.mark.parametrize("names", [HALVES, ["W", *(f"W.{j}" for j in range(1, 12))], [*NIGHT[:-1], "W_7"]])
def test_a_warning_is_noted_and_not_repeated(names, term, tmp_path):
    with pytest.warns(fs.FuncsurvWarning) as caught:
        res = fs.coxph(f"Surv(t, e) ~ {term}", wide(names)).fit()
    assert [res.notes.count(str(each.message)) for each in caught] == [1]
    assert_allclose(reloaded(res, tmp_path).predict(wide(names)), res.fittedvalues)


def test_a_misnamed_new_column_is_not_a_silent_gap():
    data = wide([f"W_{j}" for j in range(12)])
    with pytest.warns(fs.FuncsurvWarning, match="leaves out 'w_5'"):
        fit(data).predict(data.rename(columns={"W_5": "w_5"}))


def test_a_grid_settles_a_clock_or_an_image():
    image = fit(data := wide(HALVES), ", grid=(range(6), [0, 1])")
    assert image.coef_function().index.nlevels == 2
    assert_allclose(image.predict(data), image.fittedvalues)
    days = wide([f"W_{i}_{j}" for i in range(3) for j in range(4)]).iloc[:, ::-1]
    for each in (data, days):
        curve = fit(each, ", grid=GRID")
        assert_allclose(curve.predict(each), fit(FRAME.assign(W=fs.Curves(VALUES, GRID))).fittedvalues)


@pytest.mark.parametrize("order", [1, -1])
def test_a_grid_corrects_a_column_in_the_fit_and_in_prediction(order, tmp_path):
    wrong, right = FRAME.assign(W=fs.Curves(VALUES, range(1, 13))), FRAME.assign(W=fs.Curves(VALUES, GRID[::order]))
    res, expected = reloaded(fit(wrong, f", grid=GRID[::{order}]"), tmp_path), fit(right)
    assert_allclose(res.coef_function(), expected.coef_function())
    for new in (wrong, right, {"W": VALUES}, wide([f"W_{j}" for j in range(1, 13)])):
        assert_allclose(res.predict(new), expected.fittedvalues)
    with pytest.raises(fs.DataError, match="did not place"):
        res.predict({"W": fs.Curves(VALUES)})


def test_a_grid_corrects_an_image(tmp_path):
    images, mask = VALUES.reshape(-1, 3, 4), np.arange(12).reshape(3, 4) > 0
    data = FRAME.assign(W=fs.Curves(images, mask=mask))
    right = fit(FRAME.assign(W=fs.Curves(images, ([5, 1, 0], [0, 1, 2, 9]), mask=mask)))
    res = reloaded(fit(data, ", grid=([5, 1, 0], [0, 1, 2, 9])"), tmp_path)
    assert_allclose(res.predict(data), right.fittedvalues)
    assert_allclose(res.predict({"W": images}), right.fittedvalues)


def test_a_frame_of_curves_is_read_by_label_or_noted():
    pivot = pd.DataFrame(VALUES, columns=GRID)
    with pytest.warns(fs.FuncsurvWarning, match="grid=frame.columns"):
        assert "not used" in fit({**FRAME, "W": pivot}).notes[0]
    res, fpca = fit({**FRAME, "W": pivot}, ", grid=GRID"), fs.FPCA(pivot, pivot.columns)
    assert_allclose(res.predict({"W": pivot.iloc[:, ::-1]}), res.fittedvalues)
    assert_allclose(fpca.transform(pivot.iloc[:, ::-1]), fpca.scores, atol=1e-10)


def test_a_model_saved_without_names_reads_plain_numbers():
    names = [f"W_{hour:02}{minute:02}" for hour in range(6) for minute in (0, 30)]
    res = fit(wide([f"W_{int(name[2:])}.0" for name in names]))
    next(iter(res._design.layout.bases.values())).source.wide = None
    assert_allclose(res.predict(wide(names)), res.fittedvalues)


@pytest.mark.parametrize("term", ["fpc(W, r=2)", "fs.fpc(W, 2)", "lf(W, k=5)", "fpc(W, r=2, smooth='gcv'):t"])
def test_formulaic_keeps_what_a_term_learnt(term, monkeypatch):
    pytest.importorskip("formulaic")
    options = pytest.importorskip("statsmodels.formula").options
    data = FRAME.assign(W=fs.Curves(VALUES), y=VALUES[:, 3] ** 2)
    expected = smf.ols(f"y ~ {term}", data).fit().fittedvalues
    monkeypatch.setattr(options, "formula_engine", "formulaic")
    assert_allclose(smf.ols(f"y ~ {term}", data).fit().predict(data[10:20]), expected[10:20])


def test_formulaic_refuses_a_term_that_it_would_learn_again():
    formulaic = pytest.importorskip("formulaic")
    with pytest.raises(formulaic.errors.FormulaicError, match="not inside a function"):
        formulaic.model_matrix("own(W)", FRAME.assign(W=fs.Curves(VALUES)), context={"own": lambda W: fpc(W, r=2)})
