"""The short route for plain recordings gives what the general reader gives, whatever the order of the files."""

import io
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.io import folders
from funcsurv.io.byte_columns import ByteColumns

STAMPS = pd.date_range("2024-03-04", periods=30, freq="2h")
VALUES = [str(1.25 * row) for row in range(30)]


def text_of(stamps=STAMPS, values=VALUES, header="at,act", form="%Y-%m-%d %H:%M:%S"):
    rows = [f"{stamp},{value}\n" for stamp, value in zip(stamps.strftime(form), values, strict=True)]
    return f"{header}\n" + "".join(rows)


def with_cell(word, row=5):
    return text_of(values=[*VALUES[:row], word, *VALUES[row + 1 :]])


PLAIN = text_of()
SHORT_ROUTE = {
    "other values": text_of(values=range(30)),
    "zeros": text_of(values=[0] * 30),
    "gaps": with_cell("").replace(",2.5\n", ",NA\n"),
    "negative": with_cell("-.5"),
    "all the digits": with_cell("0.30000000000000004"),
    "exponent": with_cell("1e-05"),
    "CRLF": PLAIN.replace("\n", "\r\n").replace("\r", "", 1),
    "no last line feed": PLAIN[:-1],
    "cut in a number": PLAIN[:-3],
    "T and no seconds": text_of(form="%Y-%m-%dT%H:%M"),
    "quoted stamps": text_of(form='"%Y-%m-%d %H:%M:%S"'),
    "clock forward": text_of(STAMPS.where(STAMPS < "2024-03-05", STAMPS + pd.Timedelta("1h"))),
    "other epoch": text_of(pd.date_range("2024-03-04", periods=30, freq="1h"), range(30)),
}
GENERAL_ROUTE = {
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "day first": text_of(STAMPS + pd.Timedelta("10D"), form="%d/%m/%Y %H:%M"),
    "either order": text_of(form="%d/%m/%Y %H:%M"),
    "offsets": text_of(pd.date_range("2024-10-26", periods=30, freq="2h", tz="Europe/Paris"), form="%F %T%z"),
    "other unit": text_of(header="at,act (mg)"),
    "row of units": PLAIN.replace("\n", "\n-,-\n", 1),
    "Low": with_cell("Low"),
    "none": with_cell("none"),
    "two spellings": with_cell("2.50"),
    "thousands": with_cell('"1,234"'),
    "open quote": with_cell('"1'),
    "one quote lost": text_of(form='"%Y-%m-%d %H:%M:%S"').replace('04:00:00"', "04:00:00 "),
    "infinite": with_cell("inf"),
    "huge": with_cell("1" * 17),
    "long row": with_cell("1,2"),
    "zero byte": with_cell("1\0"),
    "no values": text_of(values=[""] * 30),
    "repeated stamp": text_of(STAMPS.delete(5).insert(5, STAMPS[4])),
    "clock back": text_of(STAMPS.where(STAMPS < "2024-03-05", STAMPS - pd.Timedelta("4h"))),
    "no such day": PLAIN.replace("03-06", "03-32"),
    "no stamp": PLAIN.replace("2024-03-04 02:00:00", ""),
    "cut in a stamp": PLAIN[:-12],
    "blank line": PLAIN.replace("\n2024-03-05", "\n\n2024-03-05", 1),
    "total": PLAIN + "Total,543.75\n",
    "visits": text_of(pd.date_range("2024-03-04 08:00", periods=30, freq="7D")),
    "midnights": text_of(pd.date_range("2024-03-04", periods=30)),
}


def outcome(people, folder, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            data = fs.read_data(people, folder, **options)
            curves = {name: column.array for name, column in data.items() if column.dtype == "curves"}
            answer = [
                (name, repr(array), array.grid.tobytes(), array.values.tobytes()) for name, array in curves.items()
            ]
        except fs.FuncsurvError as error:
            answer = repr(error)
    return answer, [repr(warning.message) for warning in seen]


@pytest.fixture
def compare(write, tmp_path):
    """Checks that both routes agree on a folder of these texts, and counts the files that skipped the general one."""
    people = write("id,age\n1,50\n2,60\n3,70\n", "people.csv")
    (tmp_path / "files").mkdir()

    def compare(texts, **options):
        for id, text in enumerate(texts, 1):
            write(text, f"files/P{id}.csv")
        with mock.patch.object(folders, "plain_recording", return_value=None):
            expected = outcome(people, tmp_path / "files", **options)
        in_full = folders.Reducer._in_full
        with mock.patch.object(folders.Reducer, "_in_full", autospec=True, side_effect=in_full) as spy:
            assert outcome(people, tmp_path / "files", **options) == expected
        return len(texts) - spy.call_count

    return compare


@pytest.mark.parametrize("kind", [*SHORT_ROUTE, *GENERAL_ROUTE])
def test_a_file_that_differs_is_read_as_it_is_alone(kind, compare):
    text = (SHORT_ROUTE | GENERAL_ROUTE)[kind]
    assert compare([PLAIN, text]) == (kind in SHORT_ROUTE)
    compare([text, PLAIN])


@pytest.mark.parametrize(
    ("options", "n_short"),
    [
        ({"step": "4h", "day_start": 18}, 2),
        ({"min_hours": 20, "grid": "at"}, 2),
        ({"non_wear": "4h"}, 1),
        ({"na_values": 0}, 0),
    ],
)
def test_options_hold_on_both_routes(options, n_short, compare):
    assert compare([PLAIN, with_cell("0", 1), SHORT_ROUTE["zeros"]], **options) == n_short


@pytest.mark.parametrize("name", ["index", "t", "minute", "day", "device_id", "X", "Unnamed: 0", "W_1", "steps"])
def test_names_whose_meaning_depends_on_the_rows(name, compare):
    counter, measure = (
        [f"{value},{row}" for value, row in zip(VALUES, rows, strict=True)] for rows in (range(30), VALUES)
    )
    texts = [text_of(values=values, header=f"at,act,{name}") for values in (counter, measure)]
    compare(texts)
    compare(texts[::-1])


@pytest.mark.parametrize(
    ("ids", "n_short"), [(["3"] * 30, 1), (['"003"'] * 30, 1), (["1", "3"] * 15, 0), ([""] * 30, 0)]
)
def test_a_column_of_ids(ids, n_short, compare):
    texts = []
    for column in (["2"] * 30, ids):
        values = [f"{id},{value}" for id, value in zip(column, VALUES, strict=True)]
        texts.append(text_of(values=values, header='"at","ID","act"').replace(",", "\t"))
    assert compare(texts) == n_short


def test_numbers_are_those_of_pandas():
    rng = np.random.default_rng(0)
    values = rng.normal(size=5_000) * 10.0 ** rng.integers(-3, 6, 5_000)
    words = [f"{value:.{places}f}" for value, places in zip(values, rng.integers(8, size=5_000), strict=True)]
    text = "".join(f"{word},0\n" for word in [*words, "", "NA", "5.", ".5", "007", "9" * 15]).encode()
    expected = pd.read_csv(io.BytesIO(text), header=None)[0]
    np.testing.assert_array_equal(ByteColumns.of(text, ",", 2)._short_decimals(0), expected)
    for word in ("1.2.3", "1-2", "--1", "-.", "1 2"):
        assert ByteColumns.of(f"1,0\n{word},0\n".encode(), ",", 2).numbers([0]) is None
