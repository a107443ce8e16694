"""Files that declare their types: Stata's, SPSS's, SAS's, Arrow's and R's."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import REFERENCE

import funcsurv as fs

FORMATS = REFERENCE / "formats"


def cells(series):
    return [None if pd.isna(each) else each for each in series]


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def read(values, labels, **options):
        path = tmp_path / f"data.{request.param}"
        table = pd.DataFrame({"x": values, "time": range(1, len(values) + 1)})
        getattr(pyreadstat, f"write_{request.param}")(table, path, variable_value_labels={"x": labels})
        return fs.read_data(path, **options)

    return read


def test_labels_make_a_factor_only_if_they_cover_the_values(labelled):
    assert list(labelled([3, 0, 20], {99: "refused"})["x"]) == [3, 0, 20]
    factor = labelled([2, 1, 2], {1: "placebo", 2: "drug", 9: "unused"})["x"]
    assert (list(factor), list(factor.cat.categories)) == (["drug", "placebo", "drug"], ["placebo", "drug"])
    assert list(labelled([0, 1, 2], {0: "low", 1: "low", 2: "mid"})["x"]) == ["low (0)", "low (1)", "mid"]


def test_a_labelled_code_among_numbers_is_warned_of(labelled):
    with pytest.warns(fs.FuncsurvWarning, match="= refused.*na_values="):
        assert list(labelled([3, 99, 20], {99: "refused"})["x"]) == [3, 99, 20]
    assert cells(labelled([3, 99, 20], {99: "refused"}, na_values=99)["x"]) == [3, None, 20]


@pytest.mark.parametrize("no", [0, 2])
def test_yes_and_no_are_an_event(no, labelled):
    frame = labelled([1, no, 1, 1, no], {no: "No", 1: "Yes"}).assign(age=[5, 3, 1, 4, 2], event=[1, 0, 1, 1, 0])
    for event in ("x", "x == 'Yes'"):
        one, other = (fs.coxph(f"Surv(time, {each}) ~ age", frame).fit().params for each in (event, "event"))
        pd.testing.assert_series_equal(one, other)


@pytest.mark.parametrize("ending", ["xpt", "sav", "dta", "parquet", "feather"])
def test_dates_and_codes(ending, tmp_path):
    path, day = tmp_path / f"data.{ending}", datetime.date(2020, 2, 1)
    table = pd.DataFrame({"a_long_name_for_a_date": [day] * 4, "code": ["1", "2", "3", "4a"], "zip": ["01", "2"] * 2})
    table["region"] = ["NA", "Asia", "-", ""]
    if ending in ("parquet", "feather"):
        getattr(table.assign(cost=decimal.Decimal("1.5")), f"to_{ending}")(path)
        assert fs.read_data(path)["cost"].dtype == float
    else:
        getattr(pyreadstat, "write_xport" if ending == "xpt" else f"write_{ending}")(table, path)
    frame = fs.read_data(path)
    assert list(frame.iloc[0, :4]) == [pd.Timestamp(day), "1", "01", "NA"]
    assert cells(frame["region"]) == ["NA", "Asia", "-", None]


def test_rs_types_stand():
    frame = fs.read_data(FORMATS / "types.rds")
    assert list(frame.index) == ["S1", "S2", "S3", "S4"]
    assert {name: cells(frame[name]) for name in frame.columns.drop(["at", "W"])} == {
        "code": ["1", "2", "3", "4a"],
        "region": ["NA", "EU", None, "-"],
        "answer": ["yes", "no", "no", "yes"],
        "g": ["a", "<NA>", "b", "a"],
        "f": ["lo", None, "hi", "lo"],
        "n": [1, None, 3, 4],
        "ok": [True, None, False, True],
        "stay": [pd.Timedelta(days=7), pd.Timedelta(days=14), None, pd.Timedelta(days=3.5)],
        "arm": ["placebo", "drug", "drug", None],
        "y_time": [5, 6, 7, 8],
        "y_status": [1, 0, 1, 1],
    }
    assert (list(frame["f"].cat.categories), frame["at"].iloc[0].hour) == (["lo", "hi"], 8)


def test_rs_quotes_tell_the_region_na_from_a_missing_one():
    assert cells(fs.read_data(FORMATS / "quoted.csv", na_values="-")["region"]) == ["NA", "EU", None, None]


def test_a_matrix_is_on_the_points_of_its_names_or_on_the_users():
    curves = fs.read_data(FORMATS / "types.rds")["W"].array
    assert (list(curves.grid), list(curves.values[0])) == ([0, 5, 30], [5, 9, 1])
    curves = fs.read_data(FORMATS / "types.rds", grid=[1, 2, 4])["W"].array
    assert (list(curves.grid), list(curves.values[0])) == ([1, 2, 4], [1, 5, 9])
    assert np.isnan(curves.values[3, 2])


def test_lists_and_bare_matrices(read):
    with pytest.warns(fs.FuncsurvWarning, match="left out: argvals"):
        from_list = fs.read_data(FORMATS / "list.rds")
    for frame in (from_list, fs.read_data(FORMATS / "loose.RData")):
        assert (list(frame["time"]), list(frame["W"].array.grid)) == ([1, 2, 3, 4], [0, 0.5, 1])
    assert list(fs.read_data(FORMATS / "matrix.rds").index) == ["S4", "S3", "S2", "S1"]
    joined = read("id,age\nS1,1\nS2,2\nS3,3\nS4,4\n", curves={"act": FORMATS / "matrix.rds"})["act"].array
    assert (list(joined.grid), list(joined.values[:, 0])) == ([0, 0.5, 1], [4, 3, 2, 1])
