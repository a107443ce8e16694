"""A table of models prints the fits' own numbers, under readable labels."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import funcsurv as fs
from funcsurv.cli import main

PEOPLE = fs.datasets.load_pbc()
PEOPLE["race"] = np.resize(["white", "black", "other"], len(PEOPLE))
PEOPLE["cause"] = PEOPLE["event"] * np.resize([1, 2], len(PEOPLE))
PEOPLE["act"] = fs.Curves(np.random.default_rng(0).normal(size=(len(PEOPLE), 12)).cumsum(1), grid=np.arange(12.0))
RACE = "C(race, Treatment('white'))"


def cox(terms, data=PEOPLE, **options):
    return fs.coxph(f"Surv(time, event) ~ {terms}", data, **options).fit()


def assert_prints(cell, values):
    texts = re.findall(r"-?\d+\.\d+", cell)
    assert texts == [f"{value:.{len(texts[0].partition('.')[2])}f}" for value in values]


def ratios(frame):
    return frame[["hr", "hr_lower", "hr_upper"]]


def test_models_stand_side_by_side():
    res = cox(f"{RACE} + np.log(age) + fpc(act, r=2)")
    labels = {"race": "Race", "race[black]": "Black", "age": "Age", "act": "Activity"}
    frame = fs.table({"Crude": cox("race"), "Adjusted": res}, labels, {"act": [(0, 6)]}, per="sd", alpha=0.1).frame
    crude, adjusted = frame["Crude", "Hazard ratio (90% CI)"], frame["Adjusted", "Hazard ratio (90% CI)"]
    assert crude["Race", "Black"] == adjusted["Race", "white"] == "Reference"
    assert crude["log(Age)", ""] == ""
    assert_prints(adjusted["Race", "Black"], ratios(res.summary_frame(0.1)).loc[f"{RACE}[T.black]"])
    window = res.window_effects("act", [(0, 6)], per="sd", alpha=0.1)
    assert_prints(adjusted["Activity", "0 to 6"], ratios(window).iloc[0])
    assert_prints(frame["Adjusted", "p"]["Activity", "Any effect of the curve"], res.curve_tests()["pvalue"])
    assert (adjusted["People", ""], adjusted["Events", ""]) == ("245", "81")


def test_other_contrasts_have_no_reference():
    frame = fs.table(cox("C(race, Sum)")).frame
    assert list(frame.loc["race"].index) == ["contrast S.black", "contrast S.other"]


def test_people_are_not_rows(tmp_path):
    rows = fs.split_rows(PEOPLE[["id", "time", "event", "age"]], time="time", event="event", cuts=[2])
    res = fs.coxph("Surv(start, stop, event) ~ age", rows, subject="id").fit()
    column = fs.table(res).frame.iloc[:, 0]
    assert (column["People", ""], column["Observations", ""]) == ("245", str(len(rows)))
    res.save(tmp_path / "fit.fsm", data=False)
    shared = fs.table(fs.load(tmp_path / "fit.fsm")).frame.iloc[:, 0]
    assert shared.to_dict() == column.drop(("People", "")).to_dict()


def test_each_column_names_its_ratio():
    formula = "Surv(time, cause) ~ age"
    causes = fs.cause_specific(formula, PEOPLE).fit()
    models = {
        "A": causes,
        "B": fs.fine_gray(formula, PEOPLE, cause=1).fit(),
        "C": fs.pfr("female ~ age", PEOPLE, family="binomial").fit(),
        "D": fs.pfr("albumin ~ age", PEOPLE).fit(),
    }
    frame = fs.table(models).frame
    assert [column for column in frame if column[1] != "p"] == [
        ("A, cause 1", "Cause-specific hazard ratio (95% CI)"),
        ("A, cause 2", "Cause-specific hazard ratio (95% CI)"),
        ("B", "Subdistribution hazard ratio (95% CI)"),
        ("C", "Odds ratio (95% CI)"),
        ("D", "Coefficient (95% CI)"),
    ]
    assert_prints(frame.iloc[0, 2], ratios(causes[2].summary_frame()).loc["age"])
    assert_prints(frame.iloc[0, 8], models["D"].summary_frame().loc["age", ["coef", "lower", "upper"]])


@pytest.mark.parametrize("stacked", [False, True])
def test_each_landmark_has_a_column(stacked):
    res = fs.landmark("Surv(time, event) ~ age", PEOPLE, at=[1, 2], horizon=5, stacked=stacked).fit()
    column = fs.table(res).frame["at 2"].iloc[:, 0]
    assert_prints(column["age", ""], ratios(res.summary_frame()).iloc[1])
    assert column["People", ""] == str((PEOPLE["time"] > 2).sum())


def test_changing_effects_are_shown_by_period_or_time():
    res = cox("tv(age, f=np.log1p) + tv(fpc(act, r=2), cuts=[4])")
    column = fs.table(res, windows={"early": (0, 6)}, at=2).frame.iloc[:, 0]
    assert_prints(column["age", "at time 2"], ratios(res.effect_over_time("age", [2])).iloc[0])
    assert_prints(column["act", "early, time up to 4"], ratios(res.window_effects("act", [(0, 6)], at=1)).iloc[0])
    assert_prints(column["act", "early, time after 4"], ratios(res.window_effects("act", [(0, 6)], at=5)).iloc[0])


def test_pooled_fits_have_one_column():
    rng = np.random.default_rng(1)
    imputed = [PEOPLE.assign(age=PEOPLE["age"] + rng.normal(0, 5, len(PEOPLE))) for _ in range(3)]
    pooled = fs.pool([cox("age + race + fpc(act, r=2)", data) for data in imputed])
    frame = fs.table({"Pooled": pooled}, windows=[(0, 6)]).frame
    assert frame.shape[1] == 2
    assert_prints(frame.iloc[0, 0], ratios(pooled.summary_frame()).loc["age"])
    assert_prints(frame.loc["act", "0 to 6"].iloc[0], ratios(pooled.window_effects("act", [(0, 6)])).iloc[0])
    assert pooled.plot_forest(labels={"age": "Age"}).axes[0].get_yticklabels()[0].get_text() == "Age"
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"agee": "Age"}}, "Did you mean 'age'"),
        ({"labels": {"race[green]": "Green"}}, "names no variable"),
        ({"labels": {"race[black]": "other"}}, "would both read"),
        ({"windows": {"act": [(0, 6)]}}, "no curve"),
        ({"windows": [(0, 6)]}, "Leave out windows="),
        ({"per": 2}, "leave out per="),
        ({"at": 2}, "Leave out at="),
    ],
)
def test_an_option_that_names_nothing_is_refused(options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.table(cox("age + race"), **options)


def test_forest_plots_take_the_labels():
    res = cox(f"{RACE} + age")
    ticks = res.plot_forest(labels={"age": "Age, $ or $"}).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["race: black vs white", "race: other vs white", "Age, $ or $"]
    assert not ticks[-1].get_parse_math()
    with pytest.raises(fs.FuncsurvError, match="names no variable"):
        res.plot_forest(labels={"sex": "Sex"})
    plt.close("all")


def test_the_command_line_writes_the_table(tmp_path):
    main(["fit", "pbc", "Surv(time, event) ~ age", "--save-table", str(tmp_path / "t.md"), "--label", "age=Age"])
    fs.table(cox("age"), {"age": "Age"}).save(tmp_path / "expected.md")
    assert (tmp_path / "t.md").read_text() == (tmp_path / "expected.md").read_text()


def test_the_command_line_labels_the_report(tmp_path, capsys):
    fit = ["fit", "pbc", "Surv(time, event) ~ age", "--label", "age=Age at entry"]
    assert main([*fit, "--report", str(tmp_path / "fit.html")]) == 0
    assert "Age at entry" in (tmp_path / "fit.html").read_text()
    assert main(fit) == 1
    assert "--label describes a table or a report" in capsys.readouterr().err


def test_rows_are_people_in_a_survey_but_not_under_a_frailty():
    people = PEOPLE.assign(unit=np.arange(len(PEOPLE)) % 20)
    survey = cox("age", people, survey=fs.Survey(weights="albumin", psu="unit"))
    frame = fs.table({"Survey": survey, "Frailty": cox("age + re(unit)", people)}).frame
    assert frame.loc["People", ""].tolist() == ["245", "", "", ""]


@pytest.mark.parametrize(("term", "at"), [("lf(day, cyclic=24)", None), ("tv(fpc(day, r=2), f=np.log1p)", 2)])
def test_windows_of_a_day_read_as_a_clock(term, at):
    day = fs.Curves(PEOPLE["act"], np.linspace(0, 24, 12), axis_label="time of day")
    table = fs.table(cox(term, PEOPLE.assign(day=day)), windows=[(6.5, 12), (18, 24)], at=at)
    rows = [level.partition(",")[0] for level in table.frame.loc["day"].index]
    assert rows[-2:] == ["06:30 to 12:00", "18:00 to 24:00"]
    assert "the rest of the curve held fixed" in table.notes[-1]


def test_a_row_for_each_lag():
    later = fs.datasets.load_pbcseq().query("time > 2").assign(entry=2)
    res = fs.coxph("Surv(entry, time, status == 2) ~ lag(bili, lags=[0.5, 1, 2], sp=0)", later).fit()
    table = fs.table(res, windows=[(0.5, 0.5), (1, 2)])
    rows = table.frame.loc["bili"]
    assert rows.index.tolist()[1:] == ["Lag 0.5", "Lags 1 to 2"]
    assert_prints(rows.loc["Lag 0.5"].iloc[0], np.exp(res.coef_function().loc[0.5, ["estimate", "lower", "upper"]]))
    assert "other lags held fixed" in table.notes[-1]


def test_the_notes_say_which_intervals_ignore_the_sampling():
    data = PEOPLE.assign(weight=1000 + 20 * PEOPLE["age"], site=PEOPLE["id"] % 50)
    weighted = fs.coxph("Surv(time, event) ~ age", data, weights="weight")
    fits = {
        "Counts": weighted.fit(cov_type="nonrobust"),
        "Robust": weighted.fit(cov_type="robust"),
        "Survey": cox("age", data, survey=fs.Survey(weights="weight")),
        "Naive": fs.coxph("Surv(time, event) ~ age", data, cluster="site").fit(cov_type="nonrobust"),
    }
    notes = fs.table(fits).notes
    for words, heading in [("counts of rows", "Counts"), ("survey's design", "Survey"), ("clusters", "Naive")]:
        assert [note.partition(":")[0] for note in notes if words in note] == [heading]


def test_a_wrong_label_is_answered_with_the_variables():
    with pytest.raises(fs.FuncsurvError, match=r"Choose from: .*female"):
        fs.table(cox("lf(act) + age + female"), labels={"outcome": "Died"})


def test_a_report_labels_a_factor_in_the_test_of_proportional_hazards(tmp_path):
    cox(f"{RACE} + age").report(tmp_path / "fit.html", labels={"race": "Ethnicity"})
    assert ">Ethnicity<" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_a_boolean_has_one_row_as_in_table_1():
    data = PEOPLE.assign(male=PEOPLE["female"] == 0)
    res = cox("male + age", data)
    frame = fs.table(res, {"male": "Men"}).frame
    assert frame.equals(fs.table(cox("male + age", data.astype({"male": int})), {"male": "Men"}).frame)
    assert frame.index[0] == fs.describe(data, "male", labels={"male": "Men"}).frame.index[1] == ("Men", "")
    by_level = fs.table(res, {"male": "Sex", "male[True]": "Men", "male[False]": "Women"}).frame
    assert list(by_level.loc["Sex"].index) == ["Women", "Men"]


def test_a_current_value_reads_as_words():
    res = cox("current(act, grid=np.arange(12) - 1)")
    assert fs.table(res, {"act": "Activity"}).frame.index[0] == ("Activity (latest value)", "")
    assert fs.table(res, {"current(act)": "Now"}).frame.index[0] == ("Now", "")
