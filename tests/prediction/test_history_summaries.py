"""first() and slope(), against the same numbers computed from the visits."""

import numpy as np
import pytest
from helpers import close

import funcsurv as fs

PBC = fs.datasets.load_pbcseq()
VISITS = fs.datasets.load_pbcseq_visits()
RESPONSE = "Surv(time, status == 2)"


def by_hand(at):
    early = VISITS[VISITS["year"] <= at].groupby("id")
    lines = {key: np.polyfit(rows["year"], np.log(rows["bili"]), 1)[0] for key, rows in early if len(rows) > 1}
    people = PBC[PBC["time"] > at]
    return people.assign(earliest=people["id"].map(early["bili"].first()), trend=people["id"].map(lines))


def test_a_single_visit_has_no_slope_unless_one_is_given(tmp_path):
    people = by_hand(2)
    res = fs.landmark(f"{RESPONSE} ~ first(bili) + slope(np.log(bili))", PBC, at=2).fit()
    assert "12 rows dropped for missing values (slope(np.log(bili)): 12)." in res.notes
    close(res[2].params, fs.coxph(f"{RESPONSE} ~ earliest + trend", people.dropna(subset="trend")).fit().params)

    filled = fs.landmark(f"{RESPONSE} ~ first(bili) + slope(np.log(bili), single=0)", PBC, at=2).fit()
    expected = fs.coxph(f"{RESPONSE} ~ earliest + trend", people.fillna({"trend": 0})).fit()
    close(filled[2].params, expected.params)
    filled.save(tmp_path / "fit.fsm", data=False)
    close(fs.load(tmp_path / "fit.fsm")[2].predict(people), expected.predict())


def test_visits_give_the_same_fit():
    formula = f"{RESPONSE} ~ first(bili) + slope(albumin, single=0)"
    res = fs.landmark(formula, PBC[["id", "time", "status"]], at=2, visits=VISITS, grid="year").fit()
    close(res.params, fs.landmark(formula, PBC, at=2).fit().params)


def test_outside_a_landmark_only_later_values_warn():
    with pytest.warns(fs.LookAheadWarning):
        fs.coxph(f"{RESPONSE} ~ slope(bili, single=0)", PBC)
    with pytest.warns(fs.LookAheadWarning):
        fs.coxph(f"{RESPONSE} ~ I(last(bili) - first(bili))", PBC)
    later = PBC.assign(bili=fs.Curves(np.random.default_rng(0).normal(size=(len(PBC), 2)), [1, 2]))
    with pytest.warns(fs.LookAheadWarning, match="as late as time 1"):
        fs.coxph(f"{RESPONSE} ~ first(bili)", later)
    at_entry = fs.coxph(f"{RESPONSE} ~ first(bili)", PBC).fit()
    assert "look-ahead" not in [note.code for note in at_entry.notes]


def test_a_stacked_model_refuses_a_slope_on_a_rescaled_axis():
    with pytest.raises(fs.FormulaError, match="copy of the column"):
        fs.landmark(f"{RESPONSE} ~ fpc(bili, r=1) + slope(bili)", PBC, at=[2, 3, 4], horizon=3, stacked=True)


def test_the_callers_function_and_column_win():
    def slope(values):
        return values / 10

    res = fs.landmark(f"{RESPONSE} ~ slope(age) + first", PBC.assign(first=PBC["female"]), at=2).fit()
    close(res.params, fs.landmark(f"{RESPONSE} ~ I(age / 10) + female", PBC, at=2).fit().params)
