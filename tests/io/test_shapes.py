"""Recordings with clock times alone, a row for each day or hour, or columns for the day, hour and minute."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs

pytestmark = pytest.mark.filterwarnings(
    "ignore::funcsurv.exceptions.DataWarning", "ignore::funcsurv.exceptions.DroppedRowsWarning"
)


@pytest.fixture
def joined(read, write):
    return lambda rows, **options: read(
        "id,age\n1,60\n2,70\n", curves=write(rows.to_csv(index=False), "export.csv"), **options
    )


def recording(seed, minutes):
    """Three days from a Friday, so that the weekdays run 6, 7, 1."""
    at = pd.date_range("2024-03-15", periods=3 * 1440 // minutes, freq=f"{minutes}min")
    counts = np.random.default_rng(seed).integers(1, 500, 2 * len(at))
    return pd.DataFrame({"id": np.repeat([1, 2], len(at)), "at": np.tile(at, 2), "act": counts})


def weekday(at):
    return (at.dt.day_of_week + 1) % 7 + 1


def clock_alone(rows):
    return rows.drop(columns="at").assign(hora=rows["at"].dt.strftime("%H:%M:%S").str.removeprefix("0"))


def split_clock(rows):
    at = rows["at"]
    return rows.drop(columns="at").assign(day=at.dt.day, hour=at.dt.hour, minute=at.dt.minute)


def calendar(rows):
    return split_clock(rows).assign(year=2024, month=3)


def dated_clock(rows):
    return split_clock(rows).drop(columns="day").assign(date=rows["at"].dt.normalize())


def named_weekdays(rows):
    return split_clock(rows).drop(columns="day").assign(weekday=rows["at"].dt.day_name())


def nhanes(rows):
    at = rows["at"]
    table = rows.drop(columns="at").assign(PAXSTAT=1, PAXCAL=1, PAXDAY=weekday(at), PAXN=rows.groupby("id").cumcount())
    return table.assign(PAXHOUR=at.dt.hour, PAXMINUT=at.dt.minute).sample(frac=1, random_state=0)


def wide(rows, label, start, point):
    table = rows.assign(**{label: start}, point=point).pivot(index=["id", label], columns="point", values="act")
    return table.add_prefix("act").reset_index()


def day_rows(rows):
    dates = rows["at"].dt.normalize()
    table = wide(rows, "WEEKDAY", dates, rows.groupby(["id", dates]).cumcount() + 1)
    return table.assign(WEEKDAY=weekday(table["WEEKDAY"]))


def dated_rows(rows):
    return wide(rows, "date", rows["at"].dt.normalize(), rows["at"].dt.strftime("_%H:%M"))


def hour_rows(rows):
    table = wide(rows, "ActivityHour", rows["at"].dt.floor("h"), rows["at"].dt.strftime("%M"))
    return table.assign(ActivityHour=table["ActivityHour"].dt.strftime("%m/%d/%Y %I:%M:%S %p"))


@pytest.mark.parametrize(
    "shape", [clock_alone, split_clock, calendar, dated_clock, nhanes, day_rows, dated_rows, hour_rows]
)
@pytest.mark.parametrize(("minutes", "options"), [(15, {}), (10, {"step": "1h", "day_start": 18, "min_hours": 20})])
def test_each_shape_gives_the_mean_day(joined, shape, minutes, options):
    rows = recording(minutes, minutes)
    counts = rows["act"].to_numpy()
    if options:
        expected = counts.reshape(2, 72, 6).mean(axis=2)[:, 18:66].reshape(2, 2, 24).mean(axis=1)
    else:
        expected = counts.reshape(2, 3, 96).mean(axis=1)
    data = joined(shape(rows), **options)
    assert list(data) == ["id", "age", "act"]
    np.testing.assert_allclose(data["act"].curves.grid, 18 + np.arange(24) if options else np.arange(96) / 4)
    np.testing.assert_allclose(data["act"].curves.to_numpy(), expected)


def test_named_weekdays_are_days_and_not_keys(joined):
    rows = recording(0, 30)
    expected = rows["act"].to_numpy().reshape(2, 3, 48).mean(axis=1)
    np.testing.assert_allclose(joined(named_weekdays(rows))["act"].curves.to_numpy(), expected)


def test_the_first_of_1440_minutes_is_midnight(joined):
    rows = pd.DataFrame(np.add.outer([0, 2, 10], np.arange(1440)), columns=[f"MIN{m + 1}" for m in range(1440)])
    with pytest.warns(fs.DataWarning, match="'MIN1' is at 00:00, and 'MIN2' is 60 seconds later"):
        data = joined(rows.assign(id=[1, 1, 2]))
    np.testing.assert_allclose(data["MIN"].curves.to_numpy(), np.add.outer([1, 10], np.arange(1440)))


@pytest.mark.parametrize(("shape", "day"), [(nhanes, "PAXDAY"), (day_rows, "WEEKDAY")])
def test_flagged_rows_are_gaps(joined, shape, day):
    rows = recording(0, 30)
    table = shape(rows)
    with pytest.warns(fs.DataWarning, match="'PAXCAL' is not 1"):
        data = joined(table.assign(PAXCAL=np.where(table[day] == 1, 2, 1)))
    expected = rows["act"].to_numpy().reshape(2, 3, 48)[:, :2].mean(axis=1)
    np.testing.assert_allclose(data["act"].curves.to_numpy(), expected)


def test_a_date_of_birth_is_not_the_day(joined):
    table = day_rows(recording(0, 60))
    expected = joined(table, day_start=18, min_hours=6)["act"].curves.to_numpy()
    with pytest.warns(fs.DataWarning, match="up to 4 days"):
        data = joined(table.assign(born="1950-01-01"), day_start=18, min_hours=6)
    np.testing.assert_allclose(data["act"].curves.to_numpy(), expected)


def test_clock_times_in_reverse_are_refused(joined):
    with pytest.raises(fs.DataError, match="not in the order of time"):
        joined(clock_alone(recording(0, 60)).iloc[::-1])


def test_the_minutes_of_a_repeated_test_are_not_a_day(joined):
    rows = pd.DataFrame(np.ones((4, 60))).add_prefix("MIN").assign(id=[1, 1, 2, 2], day=[1, 2, 1, 2])
    with pytest.raises(fs.DataError, match="several rows for id 1"):
        joined(rows)


def test_a_minimum_for_each_hour_is_not_a_minute(joined):
    data = joined(pd.DataFrame({"id": [1, 1, 2, 2], "hour": [0, 1, 0, 1], "min": [5, 6, 7, 8]}))
    assert data["min"].curves.to_numpy().tolist() == [[5, 6], [7, 8]]


def test_a_row_counter_does_not_outrank_the_clock(joined):
    table = clock_alone(recording(0, 60))
    with pytest.warns(fs.DataWarning, match="'Index' is left out as a row counter"):
        data = joined(table.assign(Index=np.arange(len(table))))
    np.testing.assert_allclose(data["act"].curves.grid, np.arange(24))
