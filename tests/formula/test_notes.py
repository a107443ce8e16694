"""The notes on how rows and responses were read have codes, by which programs can find them."""

import numpy as np
import pytest
from helpers import cohort

import funcsurv as fs


def test_the_reading_of_the_rows_is_noted_by_code():
    frame = cohort(60).assign(x=np.r_[np.nan, np.arange(59.0) % 7])
    frame["event"] = frame["event"].astype(int) + 1
    notes = {note.code: note for note in fs.coxph("Surv(time, event) ~ x", frame).fit().notes}
    assert notes["rows-dropped"] == "1 row dropped for missing values (x: 1)."
    assert notes["event-coding"].severity == "info"


def test_rows_dropped_with_a_warning_have_that_severity():
    frame = cohort(60).assign(x=np.arange(60.0) % 7)
    frame["start"] = frame["time"].where(np.arange(60) == 0, 0)
    with pytest.warns(fs.DroppedRowsWarning):
        res = fs.coxph("Surv(start, time, event) ~ x", frame).fit()
    assert [note.severity for note in res.notes if note.code == "rows-dropped"] == ["warning"]
