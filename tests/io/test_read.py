"""Files as people save them give the clean file's frame, or a message that names the cause."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close

import funcsurv as fs

CLEAN = """id,time,event,site,W_0.5,W_1.5
1,1.25,1,Zürich,0.5,1500.5
2,2.5,0,Bern,NA,2
3,3.125,1,Bern,-1,3
4,4,0,Bern,7,8
"""
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "time": [1.25, 2.5, 3.125, 4],
        "event": [1, 0, 1, 0],
        "site": ["Zürich", "Bern", "Bern", "Bern"],
        "W_0.5": [0.5, np.nan, -1, 7],
        "W_1.5": [1500.5, 2, 3, 8],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return fs.read_data(tmp_path / name, **options)


def is_expected(frame):
    assert list(frame.columns) == list(EXPECTED.columns)
    assert list(frame["site"]) == list(EXPECTED["site"])
    np.testing.assert_array_equal(frame.drop(columns="site").astype(float), EXPECTED.drop(columns="site"))


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("1500,5", "1.500,5"),
    "grouped and quoted": CLEAN.replace("1500.5", '"1,500.5"'),
    "declared separator": "sep=;\r\n" + EUROPEAN,
    "title": "Trial export, 2020\n\n" + CLEAN,
    "padded title": "Trial export,,,,,\n,,,,,\n" + CLEAN + ",,,,,\n",
    "comment": "# from the registry, v2\n" + CLEAN + "# end\n",
    "title nearly as wide as the table": "Trial, Bern, Zug, Basel, 2020\n" + CLEAN,
    "row of dashes": CLEAN.replace("\n", "\n,-,,,--,-\n", 1),
    "full-width digits": CLEAN.replace("2.5", "\uff12\uff0e\uff15"),
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    **{f"missing as {code}": CLEAN.replace("NA", code) for code in ("", ".", "#N/A", "None", "missing")},
    "typographic minus": CLEAN.replace("-1", "\u22121"),
    "TRUE": CLEAN.replace("5,1,", "5,TRUE,").replace(",0,", ",FALSE,"),
    "yes": CLEAN.replace("5,1,", "5,Yes,").replace(",0,", ",no,"),
    "row names": "\n".join(f'"{index or ""}",{line}' for index, line in enumerate(LINES)),
    "row names without a header": "\n".join([LINES[0], *(f"r{index},{line}" for index, line in enumerate(LINES[1:]))]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants(name, tmp_path):
    is_expected(read(tmp_path, VARIANTS[name]))


@pytest.mark.parametrize(
    ("content", "message"), [(CLEAN.encode("cp1252"), "cp1252"), (CLEAN.replace("0,Bern,7", "0,BERN,7"), "letter case")]
)
def test_guesses_are_warned_of(content, message, tmp_path):
    with pytest.warns(fs.FuncsurvWarning, match=message):
        is_expected(read(tmp_path, content))


def test_text_that_only_looks_like_something_else(tmp_path):
    with pytest.warns(fs.FuncsurvWarning, match="kept apart"):
        frame = read(tmp_path, "gene,drug,sex,stage\nAA,none,F,1\nAa,low,F,2\naa,high,F,3\nAA,low,F,4a\n", text="stage")
    assert frame.to_numpy().tolist()[:2] == [["AA", "none", "F", "1"], ["Aa", "low", "F", "2"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n" + CLEAN.replace("3.125", "lost"), "line 5: column 'time' is of numbers, but holds 'lost'"),
        (CLEAN + "Source: registry\n", "line 6, has 1 cells"),
        (CLEAN.replace("site", "time"), "several columns named 'time'"),
        ("a;b\n1,234;2\n5,678;3\n", "could mark decimals or thousands"),
        ("a;b\n1.234;2\n567;3\n", "point in '1.234' could mark decimals or thousands"),
        ("a,b\n" + "1,2\n" * 300 + '"1,234",2\n', "could mark decimals or thousands"),
        ("a,b\n1,0.5\n2,(0.7)\n3,1.2-\n", r"line 3: column 'b' is of numbers, but holds '\(0.7\)'"),
        ("a,b\n" + "".join(f"1,{i}\n2,not done\n" for i in range(20)), "line 3: column 'b' .* 'not done'"),
        ("a,b\n" + "".join(f"1,{i} kg\n" for i in range(20)), "line 2: column 'b' .* '0 kg'"),
        (CLEAN.encode().replace(b"Bern,7", b"B\xe9rn,7"), "mostly UTF-8, but line 5"),
        ("column2,,b\n1,2,3\n", "several columns named 'column2'"),
        ("", "no columns"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
    ],
)
def test_errors_name_the_cause(content, message, tmp_path):
    with pytest.raises(fs.DataError, match=message):
        read(tmp_path, content)


def test_a_few_numeric_labels_are_a_category(tmp_path):
    frame = read(tmp_path, "age,dose,stage\n<50,0.5 mg,1\n50-60,1 mg,2a\n>60,2 mg,2b\n")
    assert list(frame.iloc[0]) == ["<50", "0.5 mg", "1"]


def test_decimal_commas_that_show_only_in_the_header_or_late(tmp_path):
    assert list(read(tmp_path, "id;W_0,25;W_0,5\n1;2;3\n")) == ["id", "W_0.25", "W_0.5"]
    assert list(read(tmp_path, "a;b\n" + "1;2\n" * 300 + "1,234;0,5\n").iloc[-1]) == [1.234, 0.5]


def test_excel_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as writer:
        EXPECTED.to_excel(writer, startrow=2, index=False)
        writer.sheets["Sheet1"]["A1"] = "A title"
    EXPECTED.to_parquet(tmp_path / "data.parquet")
    for name in ("data.xlsx", "data.parquet"):
        is_expected(fs.read_data(tmp_path / name))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(fs.DataError, match="pip install rdata"):
        read(tmp_path, "x", "data.rds")


@pytest.mark.parametrize("ending", ["xpt", "sas7bdat", "dta", "txt", "csv", "rds"])
def test_files_that_r_wrote(ending):
    frame = fs.read_data(REFERENCE / "formats" / f"table.{ending}")
    np.testing.assert_array_equal(
        frame[["id", "time", "event"]].astype(float), [[1, 1.5, 1], [2, 2, 0], [3, np.nan, 1], [4, 4, 0]]
    )
    assert list(frame["site"].dropna()) == ["north", "south", "north"]


def test_rs_matrix_columns_become_curves():
    with pytest.raises(fs.DataError, match="2 data frames"):
        fs.read_data(REFERENCE / "formats" / "two.RData")
    frame = fs.read_data(REFERENCE / "formats" / "two.RData", table="d")
    np.testing.assert_array_equal(frame["W"].array.values[3], [4, 8, np.nan])
    assert (list(frame["W"].array.grid), list(frame["V"].array.grid)) == ([1, 2, 3], [0.5, 2])


def test_rs_dates_stay_dates():
    frame = fs.read_data(REFERENCE / "formats" / "dates.rds")
    assert list(frame.iloc[0]) == [pd.Timestamp("1989-06-07"), pd.Timestamp("2020-01-02 03:04")]
    assert frame.iloc[1].isna().all()


def test_dti_in_rs_format_gives_the_same_fit(external):
    one, other = (
        fs.pfr("pasat ~ lf(cca) + lf(rcst)", fs.read_data(external / name), groups="id").fit()
        for name in ("DTI2.RData", "dti2.csv")
    )
    close(one.coef_function("rcst"), other.coef_function("rcst"), 1e-4)


@pytest.mark.parametrize(
    "curves",
    ["ID,0,5\n003,5,6\n1,1,2\n2,3,4\n9,0,0\n", "id,minute,act\n1,5,2\n1,0,1\n2,0,3\n2,5,4\n3,0,5\n3,5,6\n9,0,0\n"],
    ids=["wide", "long"],
)
def test_curves_in_a_second_file(curves, tmp_path):
    (tmp_path / "act.csv").write_text(curves)
    with pytest.warns(fs.FuncsurvWarning) as caught:
        frame = read(tmp_path, CLEAN, curves=tmp_path / "act.csv")
    assert [str(each.message)[-2:] for each in caught] == ["4.", "9."]
    np.testing.assert_array_equal(
        frame["act"].array.values if "act" in frame else frame[["act_0", "act_5"]],
        [[1, 2], [3, 4], [5, 6], [np.nan] * 2],
    )


def test_a_long_file_with_capitals_and_remarks(tmp_path):
    (tmp_path / "act.csv").write_text("Details,Values,,\nID,S,act,remark\n1,0,1,checked\n1,5,2,\n")
    with pytest.warns(fs.FuncsurvWarning, match="no numbers in 'remark'"):
        frame = read(tmp_path, "id,time\n1,2\n", curves=tmp_path / "act.csv")
    assert frame["act"].array.values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,0,\n1,5,\n", "no numbers in 'act'"), ("1,,1\n1,5,2\n", "act.csv: .*'id' or 's' is missing")],
)
def test_errors_in_a_long_file(rows, message, tmp_path):
    (tmp_path / "act.csv").write_text("id,s,act\n" + rows)
    with pytest.raises(fs.DataError, match=message):
        read(tmp_path, CLEAN, curves=tmp_path / "act.csv")
