"""Quotes, missing words, ids and dates in text files. Where an error gives advice, the test follows it."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs


def column(*cells, name="x"):
    return f"n,{name}\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells))


def cells(series):
    return [None if pd.isna(each) else each for each in series]


@pytest.mark.parametrize("line", [3, 31, 400])
@pytest.mark.parametrize("later", ["ok", '"dizzy', '"quoted"', "5'11\""])
def test_an_open_quote_is_an_error_with_its_line(line, later, read):
    notes = ["ok"] * 500
    notes[line - 2], notes[line + 20] = '"felt ill', later
    with pytest.raises(fs.DataError, match=f"line {line}: the quote in '\"felt ill'"):
        read(column(*notes))
    notes[line - 2], notes[line + 20] = '"felt ill"', "ok"
    assert len(read(column(*notes))) == 500


def test_sound_quotes(read):
    frame = read(column('"a, b"', '"two\nlines"', '"say ""no"""', "5'11\"", ' "padded" '))
    assert list(frame["x"]) == ["a, b", "two lines", 'say "no"', "5'11\"", "padded"]


@pytest.mark.parametrize(
    ("row", "message"), [("7", "has 1 cells"), ("7,8,9", "has 3 cells"), ("7,lost", "holds 'lost'")]
)
def test_a_fault_far_down_a_large_file_is_named(row, message, read):
    with pytest.raises(fs.DataError, match=f"line 150003.*{message}"):
        read("a,b\n\n" + "1,2.5\n" * 150_000 + row + "\n1,2\n")


def test_signs_are_levels(read):
    assert list(read(column("-", "+", "++", "-"))["x"]) == ["-", "+", "++", "-"]
    assert cells(read(column("-", "1", "2"))["x"]) == [None, 1, 2]


@pytest.mark.parametrize(
    ("word", "others", "taken"),
    [
        ("NA", ["EU", "APAC"], "a level"),
        ("NA", ["male", "female"], "missing"),
        ("null", ["present"], "a level"),
        ("-", ["yes"], "a level"),
        ("?", ["low", "high"], "missing"),
    ],
)
def test_a_doubtful_word_is_warned_of_and_can_be_settled(word, others, taken, read):
    content = column(word, *others)
    with pytest.warns(fs.FuncsurvWarning, match=f"line 2: .* read as {taken}.*na_values=.*text="):
        assert cells(read(content)["x"]) == [word if taken == "a level" else None, *others]
    assert cells(read(content, text="x")["x"]) == [word, *others]
    assert cells(read(content, na_values=word)["x"])[0] is None


def test_text_means_text(read):
    typed = ["NA", "007", "1.10", "TRUE", "2020-01-01", "nan", "Ab", "AB"]
    assert cells(read(column(*typed, ""), text="x")["x"]) == [*typed, None]
    with pytest.warns(fs.FuncsurvWarning, match="no column 'y'"):
        read(column(1, 2), text="y")


def test_codes_for_missing(read):
    content = "a,b\n-99,-99\n1.5,2\nlost,3\n2.5,4\n"
    with pytest.raises(fs.DataError, match="line 4.*'lost'.*na_values="):
        read(content)
    frame = read(content, na_values={"a": [-99, "lost"]})
    assert (cells(frame["a"]), cells(frame["b"])) == ([None, 1.5, None, 2.5], [-99, 2, 3, 4])


def test_levels_that_look_the_same_are_one(read):
    frame = read(
        column("Lake View", "Lake\u00a0View", "Lake  View", "Z\u00fcrich", "Zu\u0308rich", "Z\u00fc\u200brich")
    )
    assert list(frame["x"].unique()) == ["Lake View", "Z\u00fcrich"]


@pytest.mark.parametrize("before", [0, 1500])
@pytest.mark.parametrize("ids", [["1.1", "1.10"], ["007", "7"], ["1E3", "1000"], ["+7", "7"], ["12", "A3"]])
def test_ids_stay_as_typed(ids, before, read):
    typed = [*["5"] * before, *ids]
    assert list(read(column(*typed, name="patient_id"))["patient_id"]) == typed


def test_codes_under_other_names(read):
    long = ["90071992547409931", "90071992547409932"]
    assert cells(read(column(*long, ""))["x"]) == [*long, None]
    with pytest.warns(fs.FuncsurvWarning, match="1.1 and 1.10 are read as one number.*text="):
        read(column("1.1", "1.2", "1.10"))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d %B %Y", '"%b %d, %Y"']
)
@pytest.mark.parametrize("clock", ["", " %H:%M", "T%H:%M:%S", " %I:%M %p"])
def test_dates(form, clock, read):
    days = pd.to_datetime(["2020-02-01", "2021-05-25"]) + pd.Timedelta("15h4min" if clock else 0)
    form = form.removesuffix('"') + clock + '"' * form.endswith('"')
    assert cells(read(column(*days.strftime(form), "NA"))["x"]) == [*days, None]
    assert list(read(column(*days.strftime(form)))["x"]) == list(days)


def test_an_ambiguous_date_names_the_option(read):
    content = column("01/01/2020", "01/02/2020")
    with pytest.raises(fs.DataError, match="line 3.*'01/02/2020'.*date_order='dmy' or date_order='mdy'"):
        read(content)
    assert [read(content, date_order=order)["x"][1].month for order in ("dmy", "mdy")] == [2, 1]
    assert read("entry,exit\n01/02/2020,25/03/2020\n")["entry"][0] == pd.Timestamp("2020-02-01")


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        (["2020-01-01", "2020-02-30", "2020-03-01"], {}),
        (["2020-01-01", "ongoing", "2020-03-01"], {}),
        (["25/01/2020", "01/26/2020", "27/01/2020"], {}),
        (["01/02/2020", "25/01/2020", "26/01/2020"], {"date_order": "mdy"}),
    ],
)
def test_what_is_no_date_among_dates_is_an_error(typed, options, read):
    with pytest.raises(fs.DataError, match=f"line 3: column 'x' is of dates, but holds '{typed[1]}'"):
        read(column(*typed), **options)


def test_short_years_and_time_zones(read):
    with pytest.warns(fs.FuncsurvWarning, match="1969 to 2068"):
        assert read(column("25/12/99"))["x"][0] == pd.Timestamp("1999-12-25")
    assert read(column("2020-01-01T08:00:00+02:00"))["x"][0].hour == 8
    with pytest.warns(fs.FuncsurvWarning, match="several offsets"):
        moments = read(column("2020-01-01T08:00:00+02:00", "2020-01-01T08:00:00Z"))["x"]
    assert moments[1] - moments[0] == pd.Timedelta(hours=2)


def test_excels_cells_keep_their_types(tmp_path):
    table = pd.DataFrame({"entry": [datetime.date(2020, 2, 1), "2020-03-04", None], "x": [1.234, "2,5", "3,5"]})
    table.to_excel(tmp_path / "data.xlsx", index=False)
    frame = fs.read_data(tmp_path / "data.xlsx")
    assert cells(frame["entry"]) == [pd.Timestamp("2020-02-01"), pd.Timestamp("2020-03-04"), None]
    assert list(frame["x"]) == [1.234, 2.5, 3.5]
    table.assign(x=[1, "#DIV/0!", 2]).to_excel(tmp_path / "data.xlsx", index=False)
    with pytest.warns(fs.FuncsurvWarning, match="error cells.* row 3"):
        assert np.isnan(fs.read_data(tmp_path / "data.xlsx")["x"][1])


@pytest.mark.parametrize("last", ["Total,6,15", "Mean:,2,5", ",6,15"])
def test_a_row_of_totals_is_refused(last, read):
    with pytest.raises(fs.DataError, match="line 5, holds totals"):
        read(f"id,a,b\n1,1,4\n2,2,5\n3,3,6\n{last}\n")
    assert len(read("surgery,a\npartial,1\nnone,2\nnone,3\ntotal,4\n")) == 4


def test_zipped_files(read):
    def zipped(*names):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name in names:
                archive.writestr(name, column(name))
        return buffer.getvalue()

    assert list(read(zipped("a.csv", "__MACOSX/._a.csv"), "data.csv.zip")["x"]) == ["a.csv"]
    with pytest.raises(fs.DataError, match="a.csv, b.csv.*table="):
        read(zipped("a.csv", "b.csv"), "data.zip")
    assert list(read(zipped("a.csv", "b.csv"), "data.zip", table="b.csv")["x"]) == ["b.csv"]


@pytest.mark.parametrize("gap", ["", "NA", ".", "\u2013", '"N/A"'])
def test_a_wide_file_is_read_as_a_narrow_one(gap, read):
    def text(width):
        header = ["id", "arm", *(f"W_{point}" for point in range(width))]
        rows = [[f"{row:03}", "none", *[f"{row}.5"] * width] for row in range(300)]
        rows[250][1:4] = [gap, "1.5", gap]
        return "".join(",".join(row) + "\n" for row in [header, *rows])

    narrow, wide = read(text(3)), read(text(150))
    pd.testing.assert_frame_equal(wide.iloc[:, :5], narrow)
    assert wide["W_1"].isna().sum() == 1
