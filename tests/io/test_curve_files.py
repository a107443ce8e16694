"""Files of curves, and the grids that correct them."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs

SUBJECTS = "id,age\n1,50\n2,60\n"


def is_curve(column, grid, values):
    np.testing.assert_allclose(column.array.grid, grid)
    np.testing.assert_array_equal(column.array.values, values)


@pytest.mark.parametrize(
    ("header", "grid"),
    [("00:00,00:30,01:00", [0, 0.5, 1]), ("900 nm,902 nm,910 nm", [900, 902, 910]), ("Day 1,Day 2,Day 7", [1, 2, 7])],
)
def test_headers_that_are_points(header, grid, read, write):
    path = write(f"id,{header}\n2,4,5,6\n1,1,2,3\n", "curves.csv")
    is_curve(read(SUBJECTS, curves={"W": path})["W"], grid, [[1, 2, 3], [4, 5, 6]])
    is_curve(read(SUBJECTS, curves={"W": path}, grid={"W": "0:4:2"})["W"], [0, 2, 4], [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("grid", ["0:1:0.5", "0, 0.5, 1", [0, 0.5, 1], np.linspace(0, 1, 3), {"W": (0, 0.5, 1)}])
def test_a_grid_corrects_wide_and_long_files(grid, read, write):
    frame = read("id,W_1,W_2,W_3,age\n1,1,2,3,50\n", grid=grid)
    assert list(frame) == ["id", "W", "age"]
    is_curve(frame["W"], [0, 0.5, 1], [[1, 2, 3]])
    long = write("id,s,W\n1,3,3\n1,1,1\n1,2,2\n", "long.csv")
    is_curve(read("id,age\n1,50\n", curves=long, grid=grid)["W"], [0, 0.5, 1], [[1, 2, 3]])


def test_a_grid_says_whether_names_are_an_image(read):
    content = "a_1_1,a_1_2,a_2_1,a_2_2\n1,2,3,4\n"
    is_curve(read(content, grid="0:3")["a"], [0, 1, 2, 3], [[1, 2, 3, 4]])
    is_curve(read(content, grid="0,5x1,9")["a"], [[0, 5], [1, 9]], [[[1, 2], [3, 4]]])


def test_a_grid_for_columns_out_of_order_is_warned_of(read):
    with pytest.warns(fs.FuncsurvWarning, match="order of their names"):
        is_curve(read("W_1,W_10,W_2\n1,10,2\n", grid=[0, 1, 2])["W"], [0, 1, 2], [[1, 2, 10]])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ([0, 1], r"could be that of 'V', 'W'.*grid=\{'V'"),
        ({"W": [0, 1, 2]}, "has 2 points, but its grid has 3"),
        ({"X": [0, 1]}, "no curve 'X'"),
        ("0:1:0.3", "whole steps"),
        ("0:1e12:1", "whole steps"),
        ("hour", "describe a file of curves"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(grid, message, read):
    with pytest.raises(fs.FuncsurvError, match=message):
        read("V_1,V_2,W_1,W_2\n1,2,3,4\n", grid=grid)


def test_several_axes_in_a_long_file(read, write):
    rows = "".join(f"{id},{hour},{hour},{id},{-hour}\n" for id in (1, 2) for hour in range(5))
    frame = read(SUBJECTS, curves=write("id,hour,axis1,axis2,axis3\n" + rows, "long.csv"))
    is_curve(frame["axis2"], range(5), [[1] * 5, [2] * 5])
    is_curve(frame["axis3"], range(5), [-np.arange(5)] * 2)


def test_a_wide_file_of_several_days_is_not_taken_for_long(read, write):
    path = write("id,day,W_1,W_2,W_3\n1,1,1,2,3\n1,2,4,5,6\n", "days.csv")
    with pytest.raises(fs.DataError, match="several rows for id 1.*id=.*grid="):
        read("id,day\n1,2\n1,1\n", curves=path)
    assert list(read("id,day\n1,2\n1,1\n", curves=path, id=["id", "day"])["W_1"]) == [4, 1]


def test_timestamps_give_the_mean_day(read, write):
    rows = ["1,2020-01-01 00:00,1", "1,2020-01-01 12:30,2", "1,2020-01-02 00:00,3", "2,2020-03-01 12:30,7"]
    with pytest.warns(fs.FuncsurvWarning, match="up to 2 days.*averaged"):
        frame = read(SUBJECTS, curves=write("\n".join(["id,timestamp,steps", *rows]), "long.csv"))
    is_curve(frame["steps"], [0, 12.5], [[2, 2], [np.nan, 7]])
    with pytest.raises(fs.DataError, match="dates without times of day"):
        read(SUBJECTS, curves=write("id,date,x\n1,2020-01-01,1\n1,2020-01-02,2\n", "long.csv"))


def test_clock_times_in_a_long_file(read, write):
    frame = read(SUBJECTS, curves=write("id,time,x\n1,08:00,1\n1,08:30,2\n2,08:00,3\n2,08:30,4\n", "long.csv"))
    is_curve(frame["x"], [8, 8.5], [[1, 2], [3, 4]])


@pytest.mark.parametrize("ids", [("1.1", "1.10"), ("7", "007")])
def test_ids_that_a_file_tells_apart_stay_apart(ids, read, write):
    path = write("who,W_1,W_2\n{1},3,4\n{0},1,2\n".format(*ids), "curves.csv")
    assert list(read("who,age\n{},50\n{},60\n".format(*ids), curves=path, id="who")["W_1"]) == [1, 3]


@pytest.mark.parametrize("points", [6, 600])
def test_a_long_file_gives_what_from_long_gives(points, read, write):
    rng = np.random.default_rng(0)
    long = pd.DataFrame(
        {"id": rng.integers(1, 9, 60), "s": rng.integers(points, size=60), "W": rng.integers(9, size=60)}
    )
    subjects = "id,age\n" + "".join(f"{id},50\n" for id in range(1, 9))
    with pytest.raises(fs.DataError, match="several values"):
        read(subjects, curves=write(pd.concat([long, long[:1]]).to_csv(index=False), "long.csv"))
    long = long.drop_duplicates(["id", "s"]).assign(W=lambda frame: frame["W"].replace(0, np.nan))
    expected = fs.Curves.from_long(long, "id", "s", "W").array
    is_curve(read(subjects, curves=write(long.to_csv(index=False), "long.csv"))["W"], expected.grid, expected.values)
