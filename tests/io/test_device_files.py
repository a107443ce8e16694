"""Files of timestamps, or of days and times of day."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv._messages import collected_warnings
from funcsurv.cli import main

SUBJECTS = "id,age\n1,50\n2,60\n"
AT = pd.Series(np.tile(pd.date_range("2024-03-01", periods=96, freq="30min"), 2))
MINUTE = AT.dt.hour * 60 + AT.dt.minute
VALUES = np.random.default_rng(0).integers(99, size=(2, 2, 48)).astype(float)
VALUES[0, 0, :3] = np.nan
LAYOUTS = {
    "stamps": {"timestamp": AT},
    "offsets": {"timestamp": AT.astype(str) + np.repeat(["+02:00", "-05:00"], 96)},
    "minutes": {"day": AT.dt.day, "minute": MINUTE},
    "weekdays": {"day": AT.dt.day_name(), "hour": MINUTE / 60},
    "clock": {"date": AT.dt.date, "time": AT.dt.time},
    "twelve hours": {"Date": AT.dt.date, "Clock": AT.dt.strftime("%I:%M %p")},
}


@pytest.fixture
def export(write):
    def export(layout):
        frame = pd.DataFrame({"id": np.repeat([1, 2], 96), **LAYOUTS[layout], "steps": VALUES.ravel()})
        return write(frame.sample(frac=1, random_state=0).to_csv(index=False), "device.csv")

    return export


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_mean_day(layout, read, export):
    with collected_warnings() as notes:
        own = read(SUBJECTS, curves=export(layout))["steps"].array
        hourly = read(SUBJECTS, curves=export(layout), step="1h")["steps"].array
    assert "up to 2 days" in str(notes[-1])
    np.testing.assert_array_equal(own.grid, np.arange(48) / 2)
    np.testing.assert_allclose(own.values, np.nanmean(VALUES, axis=1), rtol=1e-14)
    days = np.ma.masked_invalid(VALUES).reshape(2, 2, 24, 2).mean(axis=3)
    np.testing.assert_allclose(hourly.values, days.mean(axis=1), rtol=1e-14)
    assert (own.axis_label, own.value_label) == ("hour", "steps")


def test_days_are_chosen_and_placed(read, export):
    with collected_warnings():
        valid = read(SUBJECTS, curves=export("minutes"), min_hours=24)["steps"].array
        zoned = read(SUBJECTS, curves=export("offsets"), tz="Etc/GMT-2", day_start=18)["steps"].array
    np.testing.assert_array_equal(valid.values[0], VALUES[0, 1])
    np.testing.assert_array_equal(zoned.grid, 18 + np.arange(48) / 2)
    np.testing.assert_allclose(zoned.values[1], np.roll(VALUES[1].mean(axis=0), 14 - 36))


def test_minutes_may_count_from_one_but_not_pass_midnight(read, write):
    with pytest.warns(fs.FuncsurvWarning, match="with 1 at midnight"):
        frame = read("id,age\n1,5\n", curves=write("id,day,minute,x\n1,1,1,3\n1,1,1440,4\n", "long.csv"))
    np.testing.assert_allclose(frame["x"].array.grid, [0, 1439 / 60])
    with collected_warnings(), pytest.raises(fs.DataError, match="1500, which is not a time within a day"):
        read("id,age\n1,5\n", curves=write("id,day,minute,x\n1,1,1,3\n1,1,1500,4\n", "long.csv"))


def test_plain_long_files_keep_their_grid_and_refuse_a_step(read, write):
    path = write("id,day,hours\n1,1,7\n1,2,8\n2,1,6\n2,2,5\n", "sleep.csv")
    curves = read(SUBJECTS, curves=path, grid="day")["hours"].array
    assert (list(curves.grid), curves.axis_label, curves.value_label) == ([1, 2], "day", "hours")
    with pytest.raises(fs.FuncsurvError, match="step applies to a file of curves with timestamps"):
        read(SUBJECTS, curves=path, grid="day", step="1h")


@pytest.mark.parametrize(("header", "label"), [("08:00,09:00", "hour"), ("900 nm,902 nm", "s (nm)")])
def test_wide_names_label_the_axis(header, label, read, write):
    path = write(f"id,{header}\n1,1,2\n2,3,4\n", "W.csv")
    assert read(SUBJECTS, curves=path)["W"].array.axis_label == label
    assert read(SUBJECTS, curves=path, grid=[0, 1])["W"].array.axis_label == "s"


def test_the_command_line_takes_a_step(write, tmp_path, capsys):
    rng = np.random.default_rng(0)
    people = write(pd.DataFrame({"id": range(30), "y": rng.normal(size=30)}).to_csv(index=False))
    long = pd.DataFrame({"id": np.repeat(range(30), 96), "at": np.tile(AT[:96], 30), "x": rng.normal(size=2880)})
    options = ["--curves", str(write(long.to_csv(index=False), "long.csv")), "--step", "2h", "--min-hours", "20"]
    model, out = str(tmp_path / "fit.fsm"), str(tmp_path / "out.csv")
    assert not main(["fit", str(people), "y ~ fpc(x, r=2)", "--save", model, *options])
    assert not main(["predict", model, str(people), "--out", out, *options])
    with collected_warnings():
        expected = fs.pfr("y ~ fpc(x, r=2)", fs.read_data(people, options[1], step="2h")).fit().fittedvalues
    np.testing.assert_allclose(pd.read_csv(out).iloc[:, 0], expected)
    assert "was fitted with" not in capsys.readouterr().err
    main(["predict", model, str(people), "--out", out, *options[:2]])
    np.testing.assert_allclose(pd.read_csv(out).iloc[:, 0], expected)
