"""Histories, invariants, curves and presentation of the recurrent-event model."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, basis, close, cohort
from hypothesis import given, settings
from hypothesis import strategies as st

import funcsurv as fs

FORMS = ["multiplicative", "additive"]


def histories(n=120, seed=0):
    subjects, rng = cohort(n, seed).drop(columns=["time", "event"]).assign(end=3.0), np.random.default_rng(seed)
    rates = np.exp(0.3 * subjects["x"] + subjects["W"].array.values @ basis(GRID)[0] / 90)
    times = np.cumsum(rng.exponential(1 / rates.to_numpy()[:, None], (n, 5)), axis=1)
    return fs.recurrent_rows(subjects, {subject: own[own < 3] for subject, own in enumerate(times)})


ROWS = histories()


def model(rhs="x + sex", rows=ROWS, **options):
    return fs.recurrent(f"Surv(start, stop, event) ~ {rhs}", rows, **{"subject": "id", "max_events": 3} | options)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(FORMS), st.sampled_from(["calendar", "gap"]))
def test_row_order_split_intervals_and_units(seed, form, timescale):
    rows = histories(seed=seed)
    middle = (rows["start"] + rows["stop"]) / 2
    split = pd.concat([rows.assign(stop=middle, event=0), rows.assign(start=middle)]).sample(frac=1, random_state=0)
    split = split.assign(x=1000 * split["x"] + 5, start=30 * split["start"], stop=30 * split["stop"])
    one, other = (model("x + fpc(W, r=2)", each, form=form, timescale=timescale) for each in (rows, split))
    close(one.fit().tvalues, other.fit().tvalues)
    factor = 30 if form == "additive" else 1
    close(
        one.fit_regularized(2, standardize=False).coef_table,
        other.fit_regularized(2000, standardize=False).coef_table * 1000 * factor,
    )


def test_a_dropped_row_keeps_its_place_in_the_history():
    rows = ROWS.assign(x=ROWS["x"].mask(ROWS["start"].eq(0) & ROWS["id"].lt(40)))
    close(model(rows=rows).fit().coef_table[1:], model().fit().coef_table[1:])


def test_gap_time_runs_on_through_a_gap_in_observation():
    rows = pd.DataFrame(
        {"id": [1, 1, 1, 2], "start": [0, 2, 6, 1], "stop": [2, 3, 9, 5], "event": [1, 0, 1, 1], "x": [0.0, 1, 2, 3]}
    )
    close(model("x", rows, max_events=2, timescale="gap").endog[:, :2], [[0, 2], [0, 1], [4, 7], [0, 4]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_curves(form, method):
    rows = ROWS.assign(V=cohort(120, 7)["W"].array[ROWS["id"].to_numpy()])
    res = getattr(model("x + lf(W, k=6) + fpc(V, max_r=3)", rows, form=form), method)()
    assert list(res.curve_tests()["pvalue"] < 0.01) == [True, False]
    assert res.coef_function("W")["estimate"].corr(pd.Series(basis(GRID)[0], GRID)) > 0.8
    assert len(res.fpca("V").scores) == 120
    close(res.predict(rows[::-1]).dropna(), res.fittedvalues[::-1])
    close(res.predict(rows.loc[res.fittedvalues.index[[9]]]), res.fittedvalues.iloc[[9]])
    assert "lf(W)" in str(res.summary())


def test_event_specific_curve():
    res = model("x + fpc(W, r=2)", event_specific="W").fit()
    scores = pd.DataFrame(res.fpca().transform(ROWS["W"])[:, :2], columns=["a", "b"])
    expected = model("x + a + b", ROWS.join(scores)).fit().coef_table.loc[2, ["a", "b"]]
    close(res.coef_function("fpc(W):event[2]")["estimate"], res.fpca().eigenfunctions[:, :2] @ expected)
    assert res.curve_tests()["df"].item() == 3 * fs.FPCA(cohort(120)["W"], r=0.85).scores.shape[1]
    assert model("fpc(W, max_r=2)", event_specific="W").fit_regularized(5).converged


def test_prediction_for_new_subjects():
    res, new = model().fit(), pd.DataFrame({"x": [1.0], "sex": ["m"]})
    close(res.predict(new).iloc[0], res.coef_table.sum(axis=1))
    close(res.predict(new, event=2), res.predict(new)[2])
    baseline = res.baseline_hazard().query("event == 2")
    close(
        res.predict_cumulative_rate(new, baseline.index)[0, 2],
        baseline["cumhazard"] * np.exp(res.predict(new, event=2).item()),
    )


def test_constancy_test_of_two_events():
    res = model("x", max_events=2).fit()
    close(res.constancy_test("x").statistic, res.wald_test([[1, -1]]).statistic)


def test_penalised_fits_give_a_bootstrap_and_no_p_values():
    res = model().fit_regularized()
    with pytest.raises(fs.UndefinedError, match="bootstrap"):
        _ = res.pvalues
    assert "P>|z|" not in str(res.summary())
    fused = model().fit_regularized(np.inf).bootstrap(60)
    assert not fused.selection_frequency.any(axis=None)
    close(fused.se, model().fit(True).se_table, 0.3)
    assert model().fit_regularized(0).bootstrap(3).selection_frequency.eq(1).all(axis=None)
    close(model().fit_regularized(np.inf).zph(), model().fit(True).zph())
    assert [len(each.axes) for each in (res.plot_path(), res.plot_cv(), res.plot_coefficients(model().fit()))] == [
        2,
        1,
        2,
    ]


def test_arrays():
    close(
        fs.EventSpecificRate(ROWS[["start", "stop", "event"]], ROWS[["x"]], ROWS["id"], 3).fit().bse,
        model("x").fit().bse,
    )


def test_mistakes():
    with pytest.raises(fs.DataError, match="subject 7 overlap"):
        model(rows=pd.concat([ROWS, ROWS.query("id == 7")]))
    with pytest.raises(fs.DataError, match="event number 6"):
        model(max_events=7)
    with pytest.raises(fs.DataError, match="cannot be numbered"):
        model(rows=ROWS.assign(event=ROWS["event"].mask(ROWS.index == 3)))
    with pytest.raises(fs.FormulaError, match="Only an fpc"):
        model("lf(W)", event_specific="W")
    with pytest.raises(fs.FuncsurvError, match="alpha must be"):
        model().fit_regularized(-1)
    with pytest.raises(fs.UndefinedError, match="least squares"):
        model(form="additive").fit().zph()
    with pytest.raises(fs.DataError, match=r"Subject 1 has an event at 9 .* outside \(0, 5\]"):
        fs.recurrent_rows(pd.DataFrame({"id": [1], "end": [5]}), {1: [2, 9]})


@pytest.mark.parametrize("column", ["stop", "event"])
def test_a_new_subject_with_a_broken_history_is_predicted_as_nan(column):
    data = fs.studies.simulate_recurrent(200).astype({"event": float})
    res = fs.recurrent("Surv(start, stop, event) ~ x1", data, subject="id", max_events=5).fit()
    broken = data["id"] == data["id"].mode()[0]
    predicted = res.predict(data.assign(**{column: data[column].mask(data.index == broken.idxmax())}), kind="risk")
    assert predicted[broken].isna().all()
    close(predicted[~broken], np.exp(res.fittedvalues[~broken]))


def test_zph_tests_fused_coefficients_as_one():
    data = fs.studies.simulate_recurrent(200)
    model = fs.recurrent("Surv(start, stop, event) ~ x2 + x3", data, subject="id", max_events=4)
    res = model.fit_regularized(3)
    table = res.zph(terms=False).drop("GLOBAL")
    assert 2 < res.params.nunique() < 8
    assert (table["df"] == 1).all()
    assert table["chisq"].round(9).groupby(res.params).nunique().eq(1).all()
    close(model.fit_regularized(0).zph(terms=False), model.fit().zph(terms=False))


def test_the_one_standard_error_rule_keeps_a_clear_change():
    data = fs.studies.simulate_recurrent(500)
    model = fs.recurrent("Surv(start, stop, event) ~ x1 + x2 + x3 + x4", data, subject="id", max_events=5)
    assert "x3" in set(model.fit_regularized(rule="1se").change_points()["covariate"])


def test_new_rows_keep_fitted_event_numbers_only_if_they_are_the_fitted_rows():
    res, rows = model().fit(), ROWS[ROWS["id"] == ROWS.groupby("id").size().idxmax()][:3]
    close(res.predict(rows[1:]), res.fittedvalues[rows.index[1:]])
    close(res.predict(rows.assign(event=0)), res.predict(rows, event=1))


def test_an_event_that_too_few_reach_gives_no_false_evidence():
    rows = ROWS[ROWS.groupby("id").cumcount() < 3].copy()
    third = rows[rows.groupby("id").cumcount() == 2]
    rows.loc[third.index, "event"] = (third["x"] == third["x"].max()).astype(int)
    with pytest.warns(fs.FuncsurvWarning, match="Lower max_events"):
        res = model("x", rows).fit()
    assert res.pvalues["x:event[3]"] > 0.5
    assert res.constancy_test("x").pvalue > 0.05


def test_constant_coefficients_may_be_given_by_name():
    rows = fs.datasets.load_bladder().query("stop > start")
    model = fs.recurrent("Surv(start, stop, status == 1) ~ number + size", rows, subject="id", max_events=2)
    assert model.loglike({"size": 0.2, "number": 0.1}) == model.loglike([0.1, 0.2])
