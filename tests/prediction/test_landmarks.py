"""Landmark models use the past alone."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort

import funcsurv as fs

PBC, VISITS = fs.datasets.load_pbcseq(), fs.datasets.load_pbcseq_visits()
PEOPLE, DEATH = PBC[["id", "time", "status", "cause", "age"]], "Surv(time, status == 2) ~ age + "
pytestmark = pytest.mark.filterwarnings("ignore:Follow-up")


def test_the_two_year_cohort():
    res = fs.landmark(DEATH + "last(bili)", PBC, 2).fit()[2]
    assert (res.nobs, res.n_events) == (278, 107)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("fpc(np.log(bili), r=1) + last(albumin)", {"at": 2}),
        ("fpc(albumin, r=1) + last(bili)", {"at": [1.5, 2], "stacked": True}),
    ],
)
def test_nothing_after_the_landmark_moves_a_prediction(terms, options):
    rng, late = np.random.default_rng(0), VISITS["year"] > 2
    changed = VISITS.assign(
        **{name: VISITS[name] * (1 + late * rng.random(len(late))) for name in ("bili", "albumin", "year")}
    )
    changed = changed[~late | (rng.random(len(late)) < 0.7)]
    before, after = (
        fs.landmark(DEATH + terms, PEOPLE, **options, visits=each, grid="year")
        .fit()
        .predict_survival(PEOPLE.query("time > 2"), [3, 6], 2, visits=each)
        for each in (VISITS, changed)
    )
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    assert before.std(axis=1).min() > 0.02


@pytest.mark.parametrize("term", ["fpc(W, r=2)", "lf(W, k=5)", 'af(W, k=3, transform="quantile")'])
def test_dense_curves_are_cut_before_they_are_smoothed(term):
    frame = cohort(300)
    early, alive = GRID <= 0.5, frame["time"] > 0.5
    cut = frame.assign(W=fs.Curves(frame["W"].array.values[:, early], GRID[early]))[alive]
    expected = fs.coxph(f"Surv(time, event) ~ x + {term}", cut).fit().predict_survival(cut, [1, 2])
    res = fs.landmark(f"Surv(time, event) ~ x + {term}", frame, [0.3, 0.5]).fit()
    close(res.predict_survival(frame[alive], [1, 2], at=0.5), expected)


def test_causes_and_survival_add_to_one():
    res = fs.landmark("Surv(time, cause) ~ age + np.log(last(bili))", PBC, [1, 2], 6, stacked=True).fit()
    total = res.predict_survival(PBC[1:6], [4, 7], 1.5) + sum(
        res.predict_incidence(PBC[1:6], [4, 7], 1.5, each) for each in res.causes
    )
    close(total, np.ones((2, 5)))
    assert res.evaluate(cause="death").index.tolist() == [(1, 7), (2, 8)]


def test_scores_and_folds_are_those_of_a_cox_model_of_the_landmarks_rows():
    model = fs.landmark(DEATH + "np.log(last(bili))", PBC, 2)
    latest = VISITS.query("year <= 2").groupby("id")["bili"].last()
    rows = PEOPLE.join(latest, on="id").query("time > 2").eval("time = time - 2")
    close(model.fit().evaluate(times=[4, 6]), fs.coxph(DEATH + "np.log(bili)", rows).fit().evaluate(times=[2, 4]))
    res = fs.cross_validate({"own": model}, PBC, [6])
    held = res.folds[1][rows.index] == 1
    expected = fs.coxph(DEATH + "np.log(bili)", rows[~held]).fit().predict_survival(rows[held], [4]).iloc[0]
    close(res.predictions["own"][2][6][expected.index], 1 - expected)


@pytest.mark.parametrize("stacked", [False, True])
def test_it_saves_plots_and_reports(stacked, tmp_path):
    res = fs.landmark(DEATH + "np.log(last(bili))", PBC, [1, 3], 5, stacked=stacked).fit()
    res.save(tmp_path / "fit")
    back = fs.load(tmp_path / "fit")
    assert str(back.summary()) == str(res.summary())
    close(back.evaluate(PBC), res.evaluate())
    history, survival = back.plot_history(PBC[1:2]).axes
    close(history.lines[0].get_ydata(), VISITS.query("id == 2")["bili"])
    assert [line.get_xdata()[0] for line in survival.lines] == [1, 3]
    res.report(tmp_path / "page.html")
    assert "Hazard ratios by landmark" in (tmp_path / "page.html").read_text()


def test_mistakes_are_named():
    res = fs.landmark(DEATH + "last(bili)", PBC, [1, 2], 3).fit()
    with pytest.raises(fs.FuncsurvError, match="with at="):
        res.predict_survival(PBC, [3])
    with pytest.raises(fs.DataError, match="follow-up clock"):
        res.predict_survival(PBC[1:5], [1], at=2)
    with pytest.raises(fs.DataError, match="No one is at risk"):
        fs.landmark(DEATH + "last(bili)", PBC, 730)
    with pytest.raises(fs.FormulaError, match="List the terms"):
        fs.landmark(DEATH + ".", PBC, 2)


def test_a_component_that_the_scores_barely_show_is_no_false_infinity():
    with pytest.warns(fs.AliasedColumnWarning, match="not identified"):
        res = fs.landmark(DEATH + "lf(albumin, k=5) + last(bili)", PBC, [1.5, 2], stacked=True).fit()
    alone = fs.landmark(DEATH + "fpc(albumin, r=1) + last(bili)", PBC, [1.5, 2], stacked=True).fit()
    close(res[2].llf, alone[2].llf)


def test_subjects_without_a_history_are_counted():
    with pytest.warns(fs.DroppedRowsWarning):
        res = fs.cross_validate([fs.landmark(DEATH + "fpc(chol, r=1)", PBC, 2)], PBC, [5], folds=2)
    assert "16 rows not scored at the landmark 2" in str(res)


def test_one_landmarks_own_results_cut_new_curves_too():
    res = fs.landmark(DEATH + "last(bili)", PBC, [1, 2]).fit()
    close(res[2].predict_survival(PBC[1:5], [5]), res.predict_survival(PBC[1:5], [5], 2))


def test_a_last_value_without_a_landmark_warns():
    with pytest.warns(fs.FuncsurvWarning, match="bili: the curves end about when follow-up does"):
        fs.coxph(DEATH + "last(bili)", PBC)


def test_causes_when_no_one_is_censored():
    ended = PBC.query("status > 0")
    fits = [fs.landmark(f"Surv(time, {name}) ~ age", ended, 1, 8, censored=None).fit() for name in ("status", "cause")]
    close(fits[0][1][2].params, fits[1][1]["death"].params)
    close(fits[0][1][2].params, fs.landmark(DEATH[:-2], ended, 1, 8).fit()[1].params)
    with pytest.warns(fs.FuncsurvWarning, match="R's coding"):
        fs.landmark("Surv(time, status) ~ age", ended, 1)


def test_a_stacked_function_leaves_the_scalars_errors_alone(external):
    sofa, formula = fs.read_data(external / "sofa.RData"), "Surv(los, death) ~ age + "
    fits = [
        fs.landmark(formula + each, sofa, [3, 5, 7, 10], 14, stacked=True).fit()[3]
        for each in ("lf(SOFA)", "fpc(SOFA, r=2)")
    ]
    close(fits[0].bse["age"], fits[1].bse["age"], 0.05)


ROW = np.arange(len(PBC))
SAMPLE = PBC.assign(n=1 + ROW % 3, stratum=ROW % 8, unit=ROW // 8 % 2, population=90 + ROW % 8, clinic=ROW % 40)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("design", [{}, {"cluster": "clinic"}, {"survey": fs.Survey(strata="stratum")}])
@pytest.mark.filterwarnings("ignore:The 624 rows are copies")
def test_frequency_weights_are_repeated_subjects(stacked, design):
    repeated = SAMPLE.loc[SAMPLE.index.repeat(SAMPLE["n"])].reset_index(drop=True)
    counted, expected = (
        fs.landmark(DEATH + "np.log(last(bili))", data, [1, 2], 5, stacked=stacked, **design, **counts).fit()
        for data, counts in ((SAMPLE, {"freq_weights": "n"}), (repeated, {}))
    )
    close(counted.summary_frame(), expected.summary_frame())


@pytest.mark.parametrize(
    "survey",
    [
        fs.Survey("unit", "stratum", "n"),
        fs.Survey("unit", "stratum", fpc="population"),
        fs.Survey(strata="stratum", fpc="population"),
    ],
)
def test_units_with_no_one_at_risk_stay_in_a_surveys_design(survey):
    is_emptied = (SAMPLE["unit"] == 0) & (SAMPLE["stratum"] < 2)
    data = SAMPLE.assign(time=SAMPLE["time"].mask(is_emptied, 1.5), is_in=ROW % 16 != 5)
    formula, options = "Surv(time, status == 2) ~ age", {"survey": survey, "subset": "is_in"}
    expected = fs.coxph(formula, data, survey=survey, subset=data["is_in"] & (data["time"] > 2)).fit()
    close(fs.landmark(formula, data, 2, **options).fit()[2].conf_int(), expected.conf_int())
    # Two landmarks with no exit between them stack each subject twice, which leaves Breslow's fit as it was.
    stacked = fs.landmark(formula, data, [2, 2 + 1e-4], stacked=True, degree=0, ties="breslow", **options).fit()
    single = fs.landmark(formula, data, 2, ties="breslow", **options).fit()
    close(stacked[2].conf_int(), single[2].conf_int())
