"""One person, many rows: rows after an event, a row for each visit, and overlaps, in every survival model."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, split_follow_up

import funcsurv as fs
from funcsurv.cli import main


def people(n=200, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    times = np.column_stack([rng.uniform(1, 8, n), rng.exponential(5 * np.exp(-0.7 * x)), rng.exponential(9, n)])
    frame = pd.DataFrame({"who": rng.permutation(n), "x": x, "arm": rng.integers(0, 2, n), "time": times.min(axis=1)})
    return frame.assign(event=times.argmin(axis=1), start=0.0, stop=frame["time"], w=rng.uniform(1, 5, n))


def visits(frame):
    """A row for each yearly visit, with the person's outcome in them all."""
    rows = frame.loc[frame.index.repeat(np.ceil(frame["time"]).astype(int))]
    return rows.assign(seen=rows.groupby(level=0).cumcount().to_numpy(float)).reset_index(drop=True)


def between_visits(frame):
    rows = visits(frame)
    stop = np.minimum(rows["seen"] + 1, rows["time"])
    return rows.assign(start=rows["seen"], stop=stop, event=rows["event"] * (stop == rows["time"]))


def with_later_rows(frame):
    ill = frame[frame["event"] == 1]
    rng = np.random.default_rng(1)
    stop = ill["stop"] + rng.exponential(2, len(ill))
    later = ill.assign(start=ill["stop"], stop=stop, event=rng.integers(0, 3, len(ill)))
    return pd.concat([frame, later], ignore_index=True)


def answer(model, frame, times="start, stop", rhs="x", **options):
    """A model's estimates and errors."""
    event = "event > 0" if model in ("coxph", "cox_aalen", "survival") else "event"
    if model in ("survival", "incidence"):
        curves = fs.kaplan_meier(f"Surv({times}, {event}) ~ 1", frame, **options)
        return curves.summary_frame([2, 4]).select_dtypes("float").to_numpy()
    res = getattr(fs, model)(f"Surv({times}, {event}) ~ {rhs}", frame, **options).fit()
    return np.column_stack([res.params, res.bse])


PEOPLE = people()
FIRST_EVENT = ["survival", "incidence", "cause_specific", "fine_gray"]
MODELS = ["coxph", "cox_aalen", *FIRST_EVENT]
RESPONSE = ["start", "stop", "event"]


@pytest.mark.parametrize("columns", [["who", "arm"], ["x"], ["arm"], []])
def test_people_are_recognised_whatever_the_columns(columns):
    rows = with_later_rows(PEOPLE)[RESPONSE + columns].sample(frac=1, random_state=0)
    with pytest.warns(fs.DroppedRowsWarning, match="first event"):
        close(answer("incidence", rows), answer("incidence", PEOPLE))


@pytest.mark.parametrize("options", [{}, {"subject": "who"}, {"cluster": "who"}])
@pytest.mark.parametrize("model", FIRST_EVENT)
def test_rows_after_the_first_event_are_left_out(model, options):
    with pytest.warns(fs.DroppedRowsWarning, match="first event"):
        found = answer(model, with_later_rows(PEOPLE), **options)
    close(found, answer(model, PEOPLE, **options))


def test_an_event_before_the_given_time_still_ends_follow_up():
    with pytest.warns(fs.DroppedRowsWarning, match="first event"):
        found = answer("incidence", with_later_rows(PEOPLE), given=1)
    close(found, answer("incidence", PEOPLE, given=1))


def test_repeated_events_stay_legal():
    rows = with_later_rows(PEOPLE)
    formula = "Surv(start, stop, event > 0) ~ x"
    res = fs.coxph(formula, rows).fit()
    assert res.nobs == len(rows)
    assert "repeated-events" in [note.code for note in res.notes]
    assert fs.recurrent(formula, rows, subject="who", max_events=2).fit().nobs == len(rows)


@pytest.mark.parametrize("options", [{}, {"cluster": "who"}])
@pytest.mark.parametrize("model", MODELS)
def test_a_row_for_each_visit_is_refused(model, options):
    with pytest.raises(fs.DataError, match="a row for each visit"):
        answer(model, visits(PEOPLE), "time", **options)
    close(answer(model, between_visits(PEOPLE), subject="who"), answer(model, PEOPLE, subject="who"), 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_subjects_identical_visits_count_once(model):
    with pytest.warns(fs.DroppedRowsWarning, match="repeating the subject's outcome"):
        found = answer(model, visits(PEOPLE), "time", subject="who")
    close(found, answer(model, PEOPLE, "time", subject="who"))


@pytest.mark.parametrize(
    ("rows", "times", "options"),
    [
        (visits(PEOPLE), "time", {"rhs": "x + seen", "subject": "who"}),
        (visits(PEOPLE)[["time", "event", "arm"]], "time", {"rhs": "arm"}),
        (visits(PEOPLE.assign(time=np.ceil(PEOPLE["time"]), who="p" + PEOPLE["who"].astype(str))), "time", {}),
        (visits(PEOPLE), "seen, time", {}),
        (between_visits(PEOPLE), "stop", {}),
        (between_visits(PEOPLE), "stop", {"subject": "who"}),
    ],
)
def test_other_tables_of_visits_are_refused(rows, times, options):
    with pytest.raises(fs.DataError, match="a row for each visit"):
        answer("coxph", rows, times, **options)


def test_rows_that_are_named_as_different_people_are_believed():
    rows = visits(PEOPLE)
    assert fs.coxph("Surv(time, event > 0) ~ x", rows, subject=np.arange(len(rows))).fit().nobs == len(rows)


def test_a_fixed_number_of_visits_is_noticed():
    rows = pd.concat([PEOPLE.assign(seen=0), PEOPLE.assign(seen=1)], ignore_index=True)
    with pytest.warns(fs.DataWarning, match="a row for each visit"):
        answer("coxph", rows, "time")


@pytest.mark.parametrize("model", MODELS)
def test_an_event_that_is_copied_to_every_interval_is_refused(model):
    rows = between_visits(PEOPLE)
    with pytest.raises(fs.DataError, match="only in the row"):
        answer(model, rows.assign(event=rows.groupby("who")["event"].transform("max")))


def test_an_event_that_is_carried_forward_is_noticed():
    rows = between_visits(PEOPLE)
    later = rows.query("event > 0").assign(start=lambda ended: ended["stop"], stop=20.0)
    with pytest.warns(fs.DataWarning, match="all their later rows"):
        answer("coxph", pd.concat([rows, later], ignore_index=True))


@pytest.mark.parametrize("model", MODELS)
def test_overlapping_intervals_are_noticed(model):
    rows = between_visits(PEOPLE)
    with pytest.warns(fs.DataWarning, match="overlap"):
        answer(model, rows.assign(start=0.9 * rows["start"]), subject="who")


@pytest.mark.parametrize("seed", range(5))
def test_honest_ties_pass_in_silence(seed):
    frame = people(600, seed)
    days = np.ceil(frame["time"] * 6)
    frame = frame.assign(time=np.minimum(days, 30), event=frame["event"] * (days <= 30), pair=frame.index // 2)
    frame = frame.assign(weeks=frame["time"] / 7, label="day " + frame["time"].astype(str), early=frame["time"] < 9)
    frame = frame.assign(start=40 + frame["who"] % 20, x=frame["x"].round(3)).eval("stop = start + time")
    for times in ("time", "start, stop"):
        for options in ({}, {"cluster": "pair"}):
            res = fs.cause_specific(f"Surv({times}, event) ~ x", frame, **options).fit()
            assert res[1].nobs == len(frame)
    assert fs.cause_specific("Surv(time, event) ~ x", frame, subject="pair").fit()[1].nobs == len(frame)


def test_a_sandwich_on_split_rows_asks_for_the_subjects():
    with pytest.warns(fs.InferenceWarning, match="subject="):
        answer("fine_gray", between_visits(PEOPLE))


def test_split_rows_leave_the_errors_of_incidence_unchanged(tmp_path):
    late = PEOPLE.assign(start=0.5 * PEOPLE["arm"]).query("stop > start")
    rows = between_visits(late).assign(start=lambda rows: np.maximum(rows["start"], 0.5 * rows["arm"]))
    whole = fs.kaplan_meier("Surv(start, stop, event) ~ 1", late)
    fs.kaplan_meier("Surv(start, stop, event) ~ 1", rows).save(tmp_path / "curves.fsm")
    split = fs.load(tmp_path / "curves.fsm")
    close(split.summary_frame([4], cause=1)["se"], whole.summary_frame([4], cause=1)["se"])
    close(split.restricted_mean(4, cause=1)["se"], whole.restricted_mean(4, cause=1)["se"])


@pytest.mark.parametrize("keyword", ["subject", "cluster"])
def test_split_rows_leave_aic_unchanged_under_sampling_weights(keyword):
    formula = "Surv(start, stop, event > 0) ~ s(x, k=5)"
    whole, split = (
        fs.coxph(formula, rows, weights="w", **{keyword: "who"}).fit("robust")
        for rows in (PEOPLE, split_follow_up(PEOPLE, 2))
    )
    close([split.aic, split.bic], [whole.aic, whole.bic], 1e-6)


@pytest.mark.parametrize("model", [fs.coxph, fs.cox_aalen])
def test_a_path_must_reach_back_to_the_given_time(model):
    res = model("Surv(start, stop, event > 0) ~ x", PEOPLE).fit()
    path = pd.DataFrame({"who": 1, "x": 0.0, "start": [1.0, 3.0], "stop": [3.0, 5.0]})
    with pytest.raises(fs.DataError, match="Add a row for that time"):
        res.predict_survival(path[1:], [4], given=1, subject="who")
    close(res.predict_survival(path, [4], given=1, subject="who"), res.predict_survival(path[:1], [4], given=1))


def test_expected_events_warn_past_follow_up():
    res = fs.coxph("Surv(time, event > 0) ~ x", PEOPLE, strata="arm").fit()
    res.expected_events(PEOPLE)
    with pytest.warns(fs.FollowUpWarning, match="Check the units"):
        res.expected_events(PEOPLE.assign(time=365 * PEOPLE["time"]))


def test_the_command_line_refuses_a_row_for_each_visit(tmp_path, capsys):
    visits(PEOPLE).to_csv(tmp_path / "visits.csv", index=False)
    assert main(["fit", str(tmp_path / "visits.csv"), "Surv(time, event > 0) ~ x"]) == 1
    assert "a row for each visit" in capsys.readouterr().err


@pytest.mark.parametrize("evidence", ["an id after the curve", "an id among numbered columns", "the curve alone"])
def test_visits_are_recognised_beside_a_wide_curve(evidence):
    rows = visits(PEOPLE)
    rng = np.random.default_rng(0)
    if evidence == "the curve alone":
        values = rng.normal(size=(len(PEOPLE), 300))[rows["who"]]
        values[:, :100] = 0  # everyone is asleep
    else:
        values = rng.normal(size=(len(rows), 300))
    wide = pd.DataFrame(values, columns=[f"V{point}" for point in range(1, 301)])
    if evidence == "an id among numbered columns":
        wide["V2"] = rows["who"]
    others = rows[["time", "event", "who"] if evidence == "an id after the curve" else ["time", "event"]]
    with pytest.raises(fs.DataError, match="a row for each visit"):
        fs.kaplan_meier("Surv(time, event > 0) ~ 1", wide.join(others))


@pytest.mark.parametrize("times", ["time", "stop"])
def test_visits_are_recognised_by_a_measurement_in_a_large_table(times):
    rows = between_visits(people(9_000)) if times == "stop" else visits(people(9_000))
    assert len(rows) > 20_000
    with pytest.raises(fs.DataError, match="a row for each visit: rows with the same 'x'"):
        answer("coxph", rows[[times, "event", "x"]], times)
