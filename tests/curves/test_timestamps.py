"""Day curves from timestamps, against literal pandas and real clock changes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import funcsurv as fs
from funcsurv._messages import collected_warnings


def device(start="2024-03-01", periods=288, freq="10min", tz=None, id=1):
    at = pd.date_range(start, periods=periods, freq=freq, tz=tz)
    return pd.DataFrame({"id": id, "at": at, "x": np.arange(periods, dtype=float)})


def convert(frame, *args, **options):
    return fs.Curves.from_timestamps(frame, "id", "at", "x", *args, **options)


def same(one, other):
    pd.testing.assert_frame_equal(one[["date", "hours"]], other[["date", "hours"]])
    np.testing.assert_allclose(one["x"].array.values, other["x"].array.values, rtol=1e-14)


def messy(seed):
    rng = np.random.default_rng(seed)
    frame = pd.concat([device("1969-12-30 07:20", id="b"), device("2024-02-28 23:00", id="a")], ignore_index=True)
    frame = frame.sample(700, replace=True, random_state=rng, ignore_index=True)
    return frame.assign(x=np.where(rng.random(700) < 0.1, np.nan, rng.gamma(2, size=700)))


@pytest.mark.parametrize("how", ["mean", "sum"])
@pytest.mark.parametrize("start", [0, 18.5])
def test_against_literal_pandas(how, start):
    frame = messy(0)
    with collected_warnings():
        days = convert(frame, "1h", how=how, day_start=start)
    readings = frame.groupby(["id", "at"])["x"].mean().dropna().reset_index()
    readings["at"] -= pd.Timedelta(hours=start)
    groups = list(readings.groupby(["id", readings["at"].dt.normalize()]))
    assert [key for key, _ in groups] == list(zip(days["id"], days["date"], strict=True))
    np.testing.assert_array_equal(days["x"].array.grid, start + np.arange(24))
    for (_, day), hours, curve in zip(groups, days["hours"], days["x"].array.values, strict=True):
        np.testing.assert_allclose(curve, day.groupby(day["at"].dt.hour)["x"].agg(how).reindex(range(24)), rtol=1e-14)
        assert hours == pytest.approx(len(day) / 6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["s", "ms", "us", "ns"]), st.sampled_from(["mean", "sum"]))
def test_order_resolution_and_a_second_export_change_nothing(seed, unit, how):
    frame = messy(seed)
    other = pd.concat([frame, frame]).sample(frac=1, random_state=seed).astype({"at": f"M8[{unit}]"})
    with collected_warnings():
        same(convert(frame, "30min", how=how), convert(other, "30min", how=how))


@pytest.mark.parametrize("years", [1, 5000])
def test_fine_stamps_far_apart_are_sorted(years):
    frame = pd.concat([device(id=each) for each in range(80)], ignore_index=True).astype({"at": "M8[us]"})
    frame["at"] = frame["at"].to_numpy() + (frame["id"].to_numpy() % 2 * 365 * years).astype("m8[D]")
    frame.loc[1, "at"] += pd.Timedelta(1, "us")
    same(convert(frame), convert(frame[::-1]))


def test_clean_data_give_labelled_days_and_no_warning():
    days = convert(device())
    assert list(days) == ["id", "date", "hours", "x"]
    assert list(days["hours"]) == [24, 24]
    np.testing.assert_array_equal(days["x"].array.values.ravel(), np.arange(288))
    assert (days["x"].array.axis_label, days["x"].array.value_label) == ("hour", "x")
    assert {key: count for key, count in days.attrs["counts"].items() if count} == {"rows": 288, "days": 2}
    assert {type(count) for count in days.attrs["counts"].values()} == {int}


FORMS = {
    "zoned": lambda at: at,
    "text": lambda at: at.map(pd.Timestamp.isoformat),
    "objects": lambda at: at.astype(object),
    "arrow": lambda at: at.astype("timestamp[us, tz=America/New_York][pyarrow]"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("how", "step"), [("mean", 1), ("sum", 1), ("mean", 3), ("sum", 3)])
def test_the_doubled_hour_is_averaged(form, how, step):
    frame = device("2023-11-05", 150, tz="America/New_York")
    frame.loc[7, "x"] = np.nan  # in the first pass only
    expected = frame.groupby(frame["at"].dt.tz_localize(None))["x"].mean().resample(f"{step}h").agg(how)
    with pytest.warns(fs.FuncsurvWarning, match="back 1 time, and the doubled hour is averaged"):
        days = convert(frame.assign(at=FORMS[form](frame["at"])), f"{step}h", how=how)
    np.testing.assert_allclose(days["x"].array.values, [expected], rtol=1e-14)
    assert list(days["hours"]) == [149 / 6]


def test_a_clock_that_goes_back_across_the_start_of_a_day():
    frame = device("2023-11-04 01:30", 294, tz="America/New_York")
    with pytest.warns(fs.FuncsurvWarning, match="doubled hour"):
        days = convert(frame, day_start="01:30", how="sum")
    expected = frame.groupby(frame["at"].dt.tz_localize(None))["x"].mean()
    np.testing.assert_array_equal(days["x"].array.values.ravel(), expected)


def test_the_skipped_hour_is_a_gap():
    frame = device("2024-03-31", 138, tz="Europe/London")
    with pytest.warns(fs.FuncsurvWarning, match="skipped hour is a gap"):
        days = convert(frame.assign(at=frame["at"].dt.tz_convert("UTC")), "1h", tz="Europe/London")
    assert list(np.flatnonzero(np.isnan(days["x"].array.values[0]))) == [1]
    assert (days["hours"][0], days.attrs["counts"]["clock_forward"]) == (23, 1)


def test_observed_time_follows_each_persons_readings():
    frame = pd.concat([device(periods=1440, freq="min"), device(freq="5min", id=2), device(periods=2, freq="9h", id=3)])
    np.testing.assert_allclose(convert(frame, "12h")["hours"], [24, 24, 2 / 60])
    with pytest.warns(fs.FuncsurvWarning, match="1 day with under 24 observed hours.*no day for 1 id"):
        assert list(convert(frame, "12h", min_hours=24)["id"]) == [1, 2]


def test_a_wandering_clock_keeps_its_interval():
    frame = device("2024-03-01 00:02", freq="5min")
    frame["at"] += pd.to_timedelta(np.random.default_rng(0).integers(-3000, 3000, 288), unit="ms")
    days = convert(frame, how="sum")
    np.testing.assert_array_equal(days["x"].array.values, [frame["x"]])
    assert days["hours"][0] == pytest.approx(24, abs=6 / 3600)


def test_what_is_left_out_or_merged_is_reported():
    frame = pd.concat([device(), device()[:2].assign(x=[0, 9])], ignore_index=True)
    frame.loc[5, "id"], frame.loc[6, "at"], frame.loc[144:287, "x"] = np.nan, pd.NaT, np.nan
    with collected_warnings() as warnings:
        counts = convert(frame, "1h", how="sum").attrs["counts"]
    assert len(warnings) == 4
    expected = {"unplaced_rows": 2, "repeated_rows": 2, "conflicting_stamps": 1, "empty_days": 1, "partial_sums": 2}
    assert counts.items() >= expected.items()


def test_polars_categories_and_several_columns():
    pl = pytest.importorskip("polars")
    frame = device().assign(id=pd.Categorical(["a"] * 288, ["z", "a"]), visit=1, y=2)
    for table in (frame, pl.from_pandas(frame)):
        days = fs.Curves.from_timestamps(table, ["id", "visit"], "at", ["x", "y"])
        assert list(days) == ["id", "visit", "date", "hours", "x", "y"]
        same(days, convert(device()))
        same(convert(table), days)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (device(), {"tz": "Europe/Paris"}, "'at' carries no zone"),
        (device(tz="UTC"), {"tz": "Europe/Pariss"}, "must name a time zone"),
        *((device(), {"step": step}, "divides a day") for step in (10, "10", "7min", "0s", "-1h", "soon", "2D")),
        (device(), {"step": "1us"}, "wider step"),
        (device(), {"day_start": 24}, "day_start"),
        (device(), {"min_hours": np.nan}, "min_hours"),
        (device(periods=6), {"min_hours": 10}, "the most is 1"),
        (device(), {"how": "max"}, "how must"),
        (device(freq="7min"), {}, "420 seconds"),
        (device(freq="D"), {}, "dates without times"),
        (device()[:0], {}, "no readings"),
        (device().assign(x=np.nan), {}, "no readings"),
        (device().assign(at=1), {}, "'at' holds numbers"),
        (device().assign(at="01/02/2024 08:00"), {}, "not a timestamp"),
        (device()[:2].assign(at=["2024-01-01 08:00Z", "2024-01-01 09:00"]), {}, "in some rows"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        convert(frame, **options)


def test_a_name_that_the_result_needs_is_refused():
    with pytest.raises(fs.DataError, match="'hours' of its own"):
        fs.Curves.from_timestamps(device().rename(columns={"x": "hours"}), "id", "at", "hours")
