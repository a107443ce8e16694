"""Made-up exports of ActiGraph, Actiwatch and GENEActiv."""

import gzip
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.io.devices import read_recording, recognise

pytestmark = pytest.mark.filterwarnings("ignore::funcsurv.exceptions.DataWarning")

FORMATS = {"M/d/yyyy": "%m/%d/%Y", "dd.MM.yyyy": "%d.%m.%Y", "yyyy-MM-dd": "%Y-%m-%d"}
STAMPS = pd.date_range("2023-10-20 23:58", periods=4, freq="1min")
COUNTS = [5, 0, 70, 12]


def actigraph(stamps, counts, form="M/d/yyyy", header=None, row="{count},1,2,3", mode=13):
    lines = [
        f"------------ Data File Created By ActiGraph GT3X+ ActiLife v6.11.9 date format {form} -----------",
        "Serial Number: Lovelace",
        f"Start Time {stamps[0]:%H:%M:%S}",
        f"Start Date {stamps[0]:{FORMATS[form]}}",
        f"Epoch Period (hh:mm:ss) {str(stamps[1] - stamps[0])[-8:]}",
        "Download Time 09:00:00",
        f"Download Date {stamps[-1]:{FORMATS[form]}}",
        "Current Memory Address: 0",
        f"Current Battery Voltage: 4.1     Mode = {mode}",
        "-" * 50,
    ]
    if header:
        lines.append(header)
    return lines + [row.format(at=at, count=count) for at, count in zip(stamps, counts, strict=True)]


def actigraph_day_first(stamps, counts):
    return actigraph(stamps, counts, "dd.MM.yyyy", row="{count},1,2,3,4,0,60,0,0", mode=61)


def actigraph_named(stamps, counts):
    return actigraph(stamps, counts, header="Date, Time, Steps, Axis1", row="{at:%m/%d/%Y},{at:%H:%M:%S},1,{count}")


def actigraph_table(stamps, counts):
    return actigraph(stamps, counts, header="TimeStamp,axis1,steps", row="{at:%Y-%m-%dT%H:%M:%S}Z,{count},1")


def awd(stamps, counts, row="{}"):
    code = {15: "1", 30: "2", 60: "4", 300: "20", 10: "C2"}[(stamps[1] - stamps[0]).seconds]
    settings = ["Ada Lovelace", f"{stamps[0]:%d-%b-%Y}", f"{stamps[0]:%H:%M}", f" {code} ", "36", "V1", "F"]
    return settings + [row.format(count) + (" M" if count % 5 == 0 else "") for count in counts]


def awd_with_light(stamps, counts):
    return awd(stamps, counts, "{} , 0.25")


def actiware(
    stamps, counts, names="Line,Date,Time,Activity,White Light", row="{at:%m/%d/%Y},{at:%I:%M:%S %p},{count},1"
):
    lines = ["Actiware Export File  (Version 05.00 )", "Full Name:,Ada Lovelace", "", "--- Markers ---"]
    lines += ["Line,Date,Time,Marker,Status,", "1,10/20/2023,23:58:00,1,REST,", "", "--- Epochs ---", f"{names},", ""]
    lines += [f"{n + 1}," + row.format(at=stamps[n], count=count) + "," for n, count in enumerate(counts)]
    return [",".join(f'"{cell}"' if cell else "" for cell in line.split(",")) for line in lines]


def actiware_german(stamps, counts):
    names = "Zeile,Datum,Zeit,Status Nicht am Handgelenk,Aktivität,Weißes Licht"
    lines = actiware(stamps, counts, names, "{at:%d.%m.%Y},{at:%H:%M:%S},0,{count},0.5")
    return [line.replace(",", ";").replace('"0.5"', '"0,5"') for line in lines]


def actiware_finnish(stamps, counts):
    return actiware(stamps, counts, "Rivi,Pvm,Aika,Tila,Liike", "{at:%Y-%m-%d},{at:%H:%M:%S},0,{count}")


def geneactiv(stamps, counts):
    lines = ["Device Type,GENEActiv   ", "Subject Code,Lovelace", "Date of Birth,1815-12-10"] + [""] * 97
    row = "{:%Y-%m-%d %H:%M:%S}:000,0.1,-0.2,0.9,3,0,24.5,{},0.1,0.1,0.1,9"
    return lines + [row.format(at, count) for at, count in zip(stamps, counts, strict=True)]


WRITERS = [actigraph, actigraph_day_first, actigraph_named, actigraph_table, awd, awd_with_light]
WRITERS += [actiware, actiware_german, actiware_finnish, geneactiv]


def saved(folder, lines, encoding="utf-8", ending="\r\n"):
    path = folder / "export.txt"
    path.write_bytes((ending.join(lines) + ending).encode(encoding))
    return path


def assert_holds(path, stamps, counts):
    readings = read_recording(path, recognise(path))
    assert readings.iloc[:, 0].tolist() == list(stamps)
    np.testing.assert_array_equal(readings.iloc[:, 1], counts)
    return readings


def random_recording(rng):
    start = pd.Timestamp("2023-01-13") + pd.DateOffset(months=int(rng.integers(24)), minutes=int(rng.integers(20_000)))
    stamps = pd.date_range(start, periods=rng.integers(2, 60), freq=f"{rng.choice([10, 15, 30, 60, 300])}s")
    return stamps, rng.integers(0, 5000, len(stamps))


@pytest.mark.parametrize("writer", WRITERS)
def test_random_recordings_are_read_back(tmp_path, writer):
    rng = np.random.default_rng(0)
    for encoding, ending in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]:
        stamps, counts = random_recording(rng)
        assert_holds(saved(tmp_path, writer(stamps, counts), encoding, ending), stamps, counts)


@pytest.mark.parametrize("writer", [actigraph, actigraph_named, awd, actiware, geneactiv])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_file_saved_by_a_spreadsheet(tmp_path, writer, separator):
    lines = [line.replace('"', "") + "," * (12 - line.count(",")) for line in writer(STAMPS, COUNTS)]
    assert_holds(saved(tmp_path, [line.replace(",", separator) for line in lines]), STAMPS, COUNTS)


def test_a_file_saved_as_a_workbook(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for line in actigraph(STAMPS, COUNTS):
        workbook.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    workbook.save(tmp_path / "export.xlsx")
    assert_holds(tmp_path / "export.xlsx", STAMPS, COUNTS)


def test_an_agd_database_is_read_and_left_as_it_was(tmp_path):
    stamps, counts = random_recording(np.random.default_rng(1))
    ticks = [((at.toordinal() - 1) * 86_400 + (at - at.normalize()).seconds) * 10**7 for at in stamps]
    path = tmp_path / "p 1?.agd"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        pd.DataFrame({"dataTimestamp": ticks, "steps": 1, "axis1": counts}).to_sql("data", database, index=False)
    content = path.read_bytes()
    assert_holds(path, stamps, counts)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)
    path.write_bytes(gzip.compress(content))
    assert_holds(path, stamps, counts)


def test_the_mode_names_the_columns(tmp_path):
    table = fs.read_data(saved(tmp_path, actigraph(STAMPS, COUNTS, row="{count},9", mode=1)))
    assert list(table) == ["timestamp", "axis1", "steps"]


def test_the_stated_order_of_dates_holds_unless_a_date_belies_it(tmp_path):
    stamps = pd.date_range("2023-04-03", periods=4, freq="1min")
    lines = actigraph(stamps, COUNTS, "dd.MM.yyyy")
    assert_holds(saved(tmp_path, lines), stamps, COUNTS)
    lines[6] = "Download Date 03.20.2023"
    assert_holds(saved(tmp_path, lines), stamps - pd.Timedelta(days=30), COUNTS)


def test_a_table_with_names_keeps_its_columns(tmp_path):
    assert list(fs.read_data(saved(tmp_path, actigraph_named(STAMPS, COUNTS)))) == ["Date", "Time", "Steps", "Axis1"]
    table = fs.read_data(saved(tmp_path, actigraph_table(STAMPS, COUNTS)))
    assert (list(table), table["TimeStamp"].tolist()) == (["TimeStamp", "axis1", "steps"], list(STAMPS))


def test_a_month_in_another_language(tmp_path):
    assert_holds(saved(tmp_path, [line.replace("Oct", "Okt") for line in awd(STAMPS, COUNTS)]), STAMPS, COUNTS)


def test_epochs_off_the_wrist_and_nan_are_gaps(tmp_path):
    lines = actiware_german(STAMPS, [5, "NaN", 70, 12])
    lines[-1] = lines[-1].replace('"0";', '"1";')
    readings = assert_holds(saved(tmp_path, lines), STAMPS, [5, np.nan, 70, np.nan])
    assert [note.code for note in readings.attrs["notes"]] == ["off-wrist"]


def test_zero_bytes_in_geneactivs_settings(tmp_path):
    lines = geneactiv(STAMPS, COUNTS)
    lines[1] += "\0\0\0"
    assert_holds(saved(tmp_path, lines), STAMPS, COUNTS)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (actigraph(STAMPS[[0, 0]], [1, 2]), "raw signal"),
        ([line.rsplit(",", 5)[0] if len(line) > 40 else line for line in geneactiv(STAMPS, COUNTS)], "raw signal"),
        (actigraph(STAMPS, [1, 2, "x", 4]), "line 13"),
        ([*awd(STAMPS, COUNTS), "", "7"], "line 12: the line is empty"),
        ([line.replace(" 4 ", "9") for line in awd(STAMPS, COUNTS)], "line 4"),
        (awd(STAMPS, COUNTS)[:3], "no counts"),
        (actigraph(STAMPS, ['"1,234"', 2, 3, 4]), "decimals or thousands"),
        (actiware(STAMPS, COUNTS)[:7], "no table of activity"),
        (actiware(STAMPS, COUNTS) * 2, "a second time"),
    ],
)
def test_a_refusal_gives_the_cause_and_no_name(tmp_path, lines, message):
    with pytest.raises(fs.FuncsurvError, match=message) as caught:
        fs.read_data(saved(tmp_path, lines))
    assert "Lovelace" not in str(caught.value)
