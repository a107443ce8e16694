"""Mistakes with a landmark model: each gives the right number, or advice that works."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs

PBC, VISITS = fs.datasets.load_pbcseq(), fs.datasets.load_pbcseq_visits()
PEOPLE = PBC[["id", "time", "status", "cause", "age"]]
NEW = PBC[PBC["time"] > 6].head(4)
DEATH = "Surv(time, status == 2) ~ age + last(bili)"
pytestmark = pytest.mark.filterwarnings("ignore:Follow-up")


def reloaded(res, folder):
    res.save(folder / "fit.fsm")
    return fs.load(folder / "fit.fsm")


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("response", ["status == 2", "cause"])
@pytest.mark.parametrize("term", ["last(bili)", "fpc(albumin, r=1)"])
def test_one_landmarks_results_read_nothing_after_it(stacked, response, term, tmp_path):
    model = fs.landmark(f"Surv(time, {response}) ~ age + {term}", PBC, [2, 3], 6, stacked=stacked)
    res = model.fit()
    expected = res.predict_survival(NEW, [5], at=3)
    for part in (res[3], reloaded(res, tmp_path)[3], reloaded(res[3], tmp_path)):
        for new in (NEW, NEW.assign(landmark=3), NEW.assign(landmark=99, landmark_subject=0)):
            close(part.predict_survival(new, [5]), expected)
    rows = model.rows()
    own_rows = rows if stacked else rows[rows["landmark"] == 3]
    close(res[3].predict(own_rows), res[3].predict())
    close(res.predict_survival(rows[rows["landmark"] == 3].loc[NEW.index], [5], at=3), expected)
    close(
        res[3].evaluate(PBC, [7], cause=res.causes[0] if res.causes else None),
        res.evaluate(PBC, [7], at=3, cause=res.causes[0] if res.causes else None),
    )


@pytest.mark.parametrize("response", ["status == 2", "cause"])
def test_one_landmarks_results_follow_new_subjects_from_it(response):
    res = fs.landmark(f"Surv(time, {response}) ~ age + last(bili)", PBC, [1, 2], 5, ties="breslow").fit()[2]
    close(res.concordance(PBC), res.concordance())
    close(res.concordance_se(PBC), res.concordance_se())
    close(res.expected_events(PBC), res.expected_events())
    close(res.predict(PBC, "expected"), res.predict(kind="expected"))


@pytest.mark.parametrize("response", ["status == 2", "cause"])
def test_one_landmarks_results_score_a_subset_and_are_shared_at_chosen_times(response, tmp_path):
    res = fs.landmark(f"Surv(time, {response}) ~ age + last(bili)", PBC, [1, 2], 5, stacked=True).fit()
    cause = "death" if res.causes else None
    older = PBC.query("age > 45")
    close(res[2].evaluate(PBC, cause=cause, subset="age > 45"), res.evaluate(older, at=2, cause=cause))
    close(res[2].calibration(PBC, cause=cause), res.calibration(PBC, at=2, cause=cause))
    res[2].save(tmp_path / "fit.fsm", data=False, times=[6])
    close(fs.load(tmp_path / "fit.fsm").predict(NEW), res[2].predict(NEW))


def test_a_column_that_names_another_landmark_is_not_silently_overruled():
    res = fs.landmark(DEATH, PBC, [1, 3], stacked=True).fit()
    with pytest.warns(fs.DataWarning, match="is not read"):
        close(res[1].predict(NEW.assign(landmark=3)), res.predict(NEW)[1])


def test_a_time_of_day_is_not_cut():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(len(PEOPLE), 24))
    clock = PEOPLE.join(pd.DataFrame(values, columns=[f"act_{hour:02d}:00" for hour in range(24)]))
    plain = PEOPLE.assign(act=fs.Curves(values, np.arange(24.0)))
    for data, term in ((clock, "lf(act, k=5)"), (plain, "lf(act, k=5, cyclic=24)")):
        formula = f"Surv(time, status == 2) ~ {term}"
        with pytest.raises(fs.DataError, match="baseline='act'"):
            fs.landmark(formula, data, 5)
        close(
            fs.landmark(formula, data, 5, baseline="act").fit()[5].llf,
            fs.coxph(formula, data.query("time > 5")).fit().llf,
        )


def in_stretches():
    pieces = []
    for start, end in ((0, 1), (1, 3), (3, 6), (6, np.inf)):
        rows = PEOPLE[PEOPLE["time"] > start]
        pieces.append(
            rows.assign(start=start, stop=rows["time"].clip(upper=end), status=rows["status"] * (rows["time"] <= end))
        )
    return pd.concat(pieces, ignore_index=True).rename(columns={"id": "patient"}).drop(columns="time")


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("options", [{}, {"subject": "patient"}])
def test_start_stop_rows_of_one_person_are_joined(stacked, options):
    rows = in_stretches()
    expected = fs.landmark("Surv(time, status == 2) ~ age", PEOPLE, [2, 4], 4, stacked=stacked).fit()
    res = fs.landmark("Surv(start, stop, status == 2) ~ age", rows, [2, 4], 4, stacked=stacked, **options).fit()
    close(res.summary_frame(), expected.summary_frame())
    close(res.evaluate(rows), expected.evaluate())
    close(res.evaluate(), expected.evaluate())
    assert fs.cross_validate([res.model], rows, folds=2).summary_frame()["auc"].between(0.5, 0.8).all()


def test_start_stop_rows_that_nothing_links_are_refused():
    rows = in_stretches()[["start", "stop", "status"]].assign(x=lambda d: np.arange(len(d)) % 2)
    with pytest.raises(fs.DataError, match="subject="):
        fs.landmark("Surv(start, stop, status == 2) ~ x", rows, 2)


def test_a_persons_rows_are_found_by_the_index_and_across_gaps():
    rows = in_stretches()
    formula = "Surv(start, stop, status == 2) ~ age"
    close(fs.landmark(formula, rows.set_index("patient"), 2).fit().params, fs.landmark(formula, rows, 2).fit().params)
    with pytest.raises(fs.DataError, match="by patient, leave a gap"):
        fs.landmark(formula, rows.assign(start=rows["start"] * 1.0001), 2)


def test_a_covariate_that_changes_becomes_a_history():
    rows = in_stretches().assign(x=lambda d: np.random.default_rng(0).normal(size=len(d)))
    with pytest.raises(fs.DataError, match=r"write last\(x\)"):
        fs.landmark("Surv(start, stop, status == 2) ~ x", rows, 2)
    res = fs.landmark(
        "Surv(start, stop, status == 2) ~ last(x)", rows.drop(columns="x"), 2, visits=rows, id="patient", grid="start"
    ).fit()
    at_two = PEOPLE.query("time > 2").join(rows.query("start == 1").set_index("patient")["x"], on="id")
    close(res[2].params, fs.coxph("Surv(time, status == 2) ~ x", at_two).fit().params)


def test_a_row_for_each_visit_counts_once():
    long = VISITS[["id", "year"]].merge(PEOPLE, on="id")
    res = fs.landmark(DEATH, long, 2, visits=VISITS, grid="year").fit()
    expected = fs.landmark(DEATH, PBC, 2).fit()
    close(res.summary_frame(), expected.summary_frame())
    close(res.evaluate(long, [5], visits=VISITS), expected.evaluate(times=[5]))


def test_a_row_for_each_visit_is_noticed_without_visits():
    long = VISITS[["id", "year", "bili"]].merge(PEOPLE, on="id").rename(columns={"id": "patient"})
    with pytest.warns(fs.DataWarning, match="visits=, with id='patient'"):
        fs.landmark("Surv(time, status == 2) ~ bili", long, 2)
    res = fs.landmark(DEATH, long.drop(columns="bili"), 2, visits=long, id="patient", grid="year").fit()
    close(res.params, fs.landmark(DEATH, PBC, 2).fit().params)


def test_rows_given_twice_are_noticed():
    twice = pd.concat([PBC, PBC], ignore_index=True).rename(columns={"id": "patient"})
    with pytest.warns(fs.DataWarning):
        fs.landmark(DEATH, twice, 2)
    robust = fs.landmark(DEATH, twice, 2, subject="patient", ties="breslow").fit(cov_type="robust")
    close(robust.bse, fs.landmark(DEATH, PBC, 2, ties="breslow").fit("robust").bse)
    with pytest.raises(fs.FuncsurvError, match="needs the sandwich"):
        fs.landmark(DEATH, PBC, [1, 2], stacked=True).fit("nonrobust")


def test_predicting_for_someone_who_has_died_warns():
    res = fs.landmark(DEATH, PBC, 2).fit()
    for predict in (res.predict_survival, res.predict_incidence, res.get_prediction, res[2].predict_survival):
        with pytest.warns(fs.FollowUpWarning, match="came by the landmark 2"):
            predict(PBC[:3], [5])
    close(res.predict_survival(NEW.assign(time=np.nan), [5]), res.predict_survival(NEW, [5]))


def test_visits_are_never_ignored():
    doubled = VISITS.assign(bili=2 * VISITS["bili"])
    scalar = PEOPLE.assign(bili=1.0)
    for formula, data in ((DEATH, PBC), (DEATH, scalar), ("Surv(time, status == 2) ~ bili", scalar)):
        with pytest.raises(fs.DataError, match="Drop it from the data"):
            fs.landmark(formula, data, 2, visits=doubled, grid="year")
    with pytest.raises(fs.DataError, match="one type"):
        fs.landmark(DEATH, PEOPLE, 2, visits=VISITS.astype({"id": str}), grid="year")
    res = fs.landmark(DEATH, PEOPLE, 2, visits=doubled, grid="year").fit()
    close(
        2 * res[2].params["last(bili)"],
        fs.landmark(DEATH, PBC, 2, visits=VISITS, grid="year").fit()[2].params["last(bili)"],
    )


def test_every_prediction_takes_visits():
    res = fs.landmark(DEATH, PEOPLE, [1, 2], visits=VISITS, grid="year").fit()
    new = PEOPLE.loc[NEW.index]
    for lacking in (new, new.assign(bili=1.0)):
        with pytest.raises(fs.FuncsurvError, match="visits="):
            res.predict(lacking)
    close(res.predict(new, visits=VISITS), res.predict(NEW))
    close(res.predict_terms(new, visits=VISITS), res.predict_terms(NEW))
    close(res.contrast(new[:1], new[1:2], visits=VISITS), res.contrast(NEW[:1], NEW[1:2]))


def test_a_stacked_fit_names_its_shares_and_landmarks():
    model = fs.landmark("Surv(time, status == 2) ~ fpc(np.log(bili), r=1)", PBC, [2, 3], stacked=True)
    res = model.fit()
    for part in (res, res["stacked"]):
        assert "shares of the history" in str(part.coef_function())
        assert "shares of the history" in str(part.window_effects("bili", [(0, 1)]))
        with pytest.raises(fs.FuncsurvError, match="1 is the landmark"):
            part.window_effects("bili", [(0, 2)])
    rows = model.rows()
    assert res.residuals()["stacked"].index.tolist() == list(zip(rows["landmark"], rows.index, strict=True))
    events = rows[rows["landmark_status"] == 1]
    assert set(res.residuals("schoenfeld").index.droplevel(0)) == set(
        zip(events["landmark"], events.index, strict=True)
    )


def test_the_displayed_keys_select_fits():
    res = fs.landmark("Surv(time, cause) ~ age", PBC, [1, 2]).fit()
    close(res[1, "death"].params, res.params[1, "death"])
    with pytest.raises(fs.FuncsurvError, match=r"res\[1, 'death'\]"):
        res["death"]
