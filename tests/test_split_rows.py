"""Splitting a table's follow-up at given times."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, reference

import funcsurv as fs

R = reference("split_rows")
PEOPLE = pd.DataFrame(R["data"])


@pytest.mark.parametrize(("case", "start"), [("plain", None), ("delayed", "entry")])
def test_rows_equal_survsplit(case, start):
    rows = fs.split_rows(PEOPLE, time="time", event="event", cuts=R["cuts"][::-1], start=start)
    expected = pd.DataFrame(R[case])
    pd.testing.assert_frame_equal(rows[expected.columns], expected, check_dtype=False)
    assert rows["stop"].equals(rows["time"])


def test_a_fit_with_curves_is_unchanged_by_splitting():
    people = cohort().drop(columns="id")
    rows = fs.split_rows(people, cuts=[0.3, 1], id="person")
    rows = fs.split_rows(rows, "stop", cuts=0.6, start="start", episode=None)
    whole = fs.coxph("Surv(time, event) ~ x + fpc(W, r=2)", people).fit()
    split = fs.coxph("Surv(start, stop, event) ~ x + fpc(W, r=2)", rows, subject="person").fit()
    close(split.params, whole.params)
    close(split.bse, whole.bse)


@pytest.mark.parametrize(
    ("status", "censored", "earlier"),
    [
        ([True, False], None, False),
        ([2, 1], None, 1),
        ([2, 1], 0, 0),
        ([2, 0], None, 0),
        (["Yes", "No"], None, "No"),
        (["death", "censored"], None, "censored"),
        (pd.Categorical(["death", "alive"]), "alive", "alive"),
        (pd.array([True, None], dtype="boolean"), None, False),
    ],
)
def test_earlier_pieces_are_censored_in_the_columns_coding(status, censored, earlier):
    people = pd.DataFrame({"time": [3, 1], "event": status})
    rows = fs.split_rows(people, cuts=[2], censored=censored)
    assert rows["event"].tolist()[:2] == [earlier, status[0]]
    assert rows["event"].dtype == people["event"].dtype


def test_missing_values_round_off_and_several_events():
    people = pd.DataFrame({"time": [np.nan, 1, 0.1 + 0.2, 1], "event": [1, np.nan, 1, 1], "cause": [1, 0, 1, 2]})
    rows = fs.split_rows(people, event=["event", "cause"], cuts=[0.3], id="id")
    assert rows["id"].tolist() == [0, 1, 1, 2, 3, 3]
    assert rows["event"].isna().tolist() == [False, True, True, False, False, False]
    assert rows["cause"].tolist() == [1, 0, 0, 1, 0, 2]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"time": "tme"}, "Did you mean 'time'"),
        ({}, {"event": "evnt"}, "Did you mean 'event'"),
        ({}, {"cuts": [1, np.nan]}, "finite numbers"),
        ({}, {"cuts": "2"}, "finite numbers"),
        ({}, {"id": "id"}, "already a column 'id'"),
        ({}, {"time": "entry"}, "earlier start="),
        ({}, {"time": "entry", "start": "time"}, "not after the start"),
        ({}, {"time": PEOPLE["time"]}, "names of columns"),
        ({"start": 0}, {}, 'pass start="start"'),
        ({"time": "soon"}, {}, "'time'"),
        ({"event": "death"}, {}, "censored="),
    ],
)
def test_mistakes(columns, options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.split_rows(PEOPLE.assign(**columns), **{"cuts": [2], **options})
