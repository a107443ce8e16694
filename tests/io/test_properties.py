"""Random tables come back as they were written, and random bytes give no raw error."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import warnings
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import funcsurv as fs
from funcsurv.io import grid, text

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
CELLS = {
    "id": st.from_regex(r"0[0-9]{1,3}(\.[0-9]0)?", fullmatch=True),
    "count": st.integers(-(10**9), 10**9),
    "dose": st.none() | st.floats(-1e6, 1e6).map(lambda value: round(value, 2)),
    "site": st.none() | st.sampled_from(["Zürich", "Lake View", "a, b", "c;d", 'say "no"', "5'11\"", "x|y", "#3", "+"]),
    "entry": st.none() | st.dates(datetime.date(1900, 3, 1), datetime.date(2100, 1, 1)),
    "smoker": st.booleans(),
}
# A full first row shows each column's type.
FIRST = {"id": "01", "count": 1, "dose": 0.25, "site": "Bern", "entry": datetime.date(2020, 1, 25), "smoker": True}
TABLES = st.builds(
    lambda rows, names: pd.DataFrame([FIRST, *rows], dtype=object)[names],
    st.lists(st.fixed_dictionaries(CELLS), max_size=6),
    st.permutations(list(CELLS)),
)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


def is_unchanged(frame, table):
    assert list(frame) == list(table)
    for name in table:
        expected = [pd.Timestamp(each) if isinstance(each, datetime.date) else each for each in table[name]]
        assert [None if pd.isna(each) else each for each in frame[name]] == expected


@settings(SEEDED, max_examples=100)
@given(
    table=TABLES,
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
    gap=st.sampled_from(["", "NA", ".", "#N/A"]),
    date=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"]),
    title=st.sampled_from(["", "Export", "# a comment"]),
)
def test_text_comes_back(table, marks, quoting, end, encoding, pack, gap, date, title, read):
    separator, decimal = marks

    def typed(name, cell):
        if cell is None:
            return "#N/A" if separator == " " else "" if name == "site" else gap
        return cell.strftime(date) if name == "entry" else str(cell).replace(".", decimal if name == "dose" else ".")

    buffer = io.StringIO()
    rows = [[typed(name, cell) for name, cell in row.items()] for row in table.to_dict("records")]
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=end).writerows([list(table), *rows])
    content = ((title and title + end) + buffer.getvalue()).encode(encoding)
    is_unchanged(read(pack(content), encoding=encoding if encoding == "cp1252" else None), table)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, path: rdata.write_rds(path, table.set_axis(pd.Index(list(table), dtype=object), axis=1)),
}


@pytest.mark.parametrize("ending", WRITERS)
@settings(SEEDED, max_examples=12)
@given(table=TABLES)
def test_other_formats_come_back(ending, table, tmp_path):
    table = table.drop(columns="entry") if ending == "rds" else table  # rdata writes no dates
    WRITERS[ending](table.astype({"count": float, "dose": float, "smoker": bool}), tmp_path / f"data.{ending}")
    is_unchanged(fs.read_data(tmp_path / f"data.{ending}"), table)


PIECES = [
    *',;\t "\n\r#-.+|0',
    "NA",
    '"NA"',
    '""',
    "1",
    "2.5",
    "1,5",
    "a",
    "id",
    "TRUE",
    "é",
    "\u00a0",
    "\ufeff",
    "1e999",
]
PIECES += ["2020-01-02", "1/2/20", "08:00", "Total", "9" * 20, "sep=", "\0", "²", "\x0c"]
SCRAPS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
NEARLY_TABLES = st.builds(
    lambda header, rows, mark: (header + "\n" + "\n".join(map(",".join, rows))).replace(",", mark).encode(),
    st.sampled_from(["id,a,b", ",a,b", "a,b", '"a","b","c"', "a,b,"]),
    st.lists(st.lists(SCRAPS | st.sampled_from(["1", "2.5"]), min_size=3, max_size=3), max_size=5),
    st.sampled_from(",,;\t "),
)
NOISE = NEARLY_TABLES | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode) | st.binary(max_size=40)


def outcome(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FuncsurvWarning)
        try:
            frame = fs.read_data(path)
        except fs.DataError as error:
            cause, message = error.__cause__, str(error)
        else:
            return frame.astype(object).where(frame.notna(), None).to_dict("split")
    # Any cause but a damaged archive marks an error that nothing foresaw.
    assert cause is None or isinstance(cause, EOFError | OSError), message
    return message


@settings(SEEDED, max_examples=250)
@given(content=NOISE)
def test_noise_gives_a_frame_or_a_message_and_the_same_by_rows_as_by_arrays(content, write):
    path = write(content)
    with mock.patch.object(text, "_BLOCK_BYTES", 8):
        by_arrays = outcome(path)
    with mock.patch.object(grid, "regular_body", return_value=None):
        assert outcome(path) == by_arrays


def test_numbers_are_exact(read):
    values = np.random.default_rng(0).normal(size=(300, 2)).round(9)
    np.testing.assert_array_equal(read(pd.DataFrame(values, columns=["a", "b"]).to_csv(index=False)), values)
