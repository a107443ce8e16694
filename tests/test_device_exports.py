"""Made-up exports of glucose monitors and of acceleration, in the forms in which people hold them."""

import csv
import gzip
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.io.devices import ExportOptions, read_recording, recognise
from funcsurv.io.tallies import totals

PERSONAL = ["Zelda", "Quimby", "1961"]


def clarity(stamps, values, unit="mg/dL"):
    names = ["Index", "Timestamp (YYYY-MM-DDThh:mm:ss)", "Event Type", "Event Subtype", "Patient Info"]
    rows = [[*names, f"Glucose Value ({unit})", "Transmitter Time (Long Integer)", "Transmitter ID"]]
    for kind, word in zip(["FirstName", "LastName", "DateOfBirth"], ["Zelda", "Quimby", "1961-07-19"], strict=True):
        rows.append([len(rows), "", kind, "", word, "", ""])
    rows.append([4, "", "Alert", "High", "", 250, ""])
    rows.append([5, stamps[0].isoformat(), "Calibration", "", "", 777, "", "8X"])
    for stamp, value in zip(stamps, values, strict=True):
        rows.append([len(rows), stamp.isoformat(), "EGV", "", "", value, 300 * len(rows), "8X"])
    return rows


def libre(stamps, values, form="%d-%m-%Y %H:%M"):
    rows = [["Glucose Data", "Generated on", pd.Timestamp("2025-01-20").strftime(form) + " UTC", "by", "Zelda Quimby"]]
    rows.append(["Zelda Quimby", "19-07-1961"])
    rows.append(["Device", "Device Timestamp", "Record Type", "Historic Glucose mmol/L", "Scan Glucose mmol/L"])
    rows += [["Libre", stamp.strftime(form), 0, value, ""] for stamp, value in zip(stamps, values, strict=True)]
    return [*rows, ["Libre", stamps[0].strftime(form), 1, "", 777]]


def american_libre(stamps, values):
    return libre(stamps, values, "%m-%d-%Y %I:%M %p")


def german_libre(stamps, values):
    rows = libre(stamps, values, "%d.%m.%Y %H:%M")
    rows[2] = ["Gerät", "Gerätezeitstempel", "Aufzeichnungstyp", "Glukosewert-Verlauf mg/dL", "Glukose-Scan mg/dL"]
    return rows


def oxwearables(stamps, values):
    words = stamps.tz_localize("Asia/Tokyo").strftime("%Y-%m-%d %H:%M:%S.%f%z [Asia/Tokyo]")
    return [["time", "acc", "sleep"], *([word, value, 0] for word, value in zip(words, values, strict=True))]


def biobank(stamps, values):
    name = f"acceleration (mg) - {stamps[0]} - {stamps[-1]} - sampleRate = {(stamps[1] - stamps[0]).seconds} seconds"
    return [[name, "imputed"], *([value, 0] for value in values)]


def ggir(stamps, values):
    rows = ([int(stamp.timestamp()), value, 0] for stamp, value in zip(stamps, values, strict=True))
    return [["timenum", "ACC", "invalidepoch"], *rows]


def saved(path, rows, sep=",", encoding="utf-8", **dialect):
    text = io.StringIO()
    if sep == ";":
        rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
    csv.writer(text, delimiter=sep, **dialect).writerows(rows)
    data = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def recording(path, **options):
    return read_recording(path, recognise(path), ExportOptions(**options))


WRITERS = [clarity, libre, american_libre, german_libre, oxwearables, biobank, ggir]
SIX = pd.date_range("2024-03-13 08:00", periods=6, freq="5min")


@pytest.mark.parametrize("write", WRITERS)
def test_random_recordings_are_read_back(write, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(8):
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(minutes=int(rng.integers(500_000)))
        stamps = pd.date_range(start, periods=rng.integers(2, 150), freq=f"{rng.choice([1, 5, 15])}min")
        values = rng.uniform(3, 20, len(stamps)).round(3).tolist()
        path = saved(
            tmp_path / rng.choice(["a.csv", "a.txt", "a.csv.gz"]),
            write(stamps, values),
            sep=str(rng.choice([",", ";", "\t"])),
            encoding=str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
            quoting=int(rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])),
            lineterminator=str(rng.choice(["\n", "\r\n", "\r"])),
        )
        readings = recording(path)
        assert readings.iloc[:, 0].dt.tz_localize(None).tolist() == stamps.tolist()
        assert readings.iloc[:, 1].tolist() == values


@pytest.mark.parametrize(("unit", "limits"), [("mg/dL", [40, 400]), ("mmol/L", [2.2, 22.2])])
def test_clarity_alone_keeps_its_rows_and_clips_low_and_high(unit, limits, tmp_path):
    path = saved(tmp_path / "a.csv", clarity(SIX, [9, 8, "Low", "High", 7, 6], unit))
    with pytest.warns(fs.DataWarning) as seen:
        table = fs.read_data(path)
    assert table["Index"].tolist() == list(range(1, 12))
    assert table.loc[table["Event Type"] == "EGV", f"Glucose Value ({unit})"].tolist() == [9, 8, *limits, 7, 6]
    assert any("2 readings" in str(warning.message) for warning in seen)
    assert not any(word in table.to_csv() for word in PERSONAL)
    assert recording(path, missing=lambda _: frozenset(["Low", "High"])).iloc[:, 1].count() == 4


def test_the_user_may_give_low_another_value(tmp_path):
    path = saved(tmp_path / "a.csv", clarity(SIX, [9, 8, "Low", "High", 7, 6]))
    with pytest.warns(fs.DataWarning):
        table = fs.read_data(path, replace={"Low": 39})
    assert table["Glucose Value (mg/dL)"].tail(6).tolist() == [9, 8, 39, 400, 7, 6]


def test_stacked_exports_keep_their_ids_and_only_their_readings(tmp_path):
    rows = [["id", *clarity(SIX, [1] * 6)[0]]]
    for id in (1, 2):
        rows += [[id, *row] for row in clarity(SIX, [100 * id] * 6)[1:]]
    data = fs.read_data(
        saved(tmp_path / "people.csv", [["id", "age"], [1, 50], [2, 60]]), saved(tmp_path / "a.csv", rows)
    )
    np.testing.assert_allclose(data["Glucose Value (mg/dL)"].curves.to_numpy(), [[100] * 6, [200] * 6])


@pytest.mark.parametrize("write", [biobank, ggir])
def test_imputed_and_invalid_epochs_are_left_out_of_the_readings(write, tmp_path):
    rows = write(SIX, [1, 2, 3, 4, 5, 6])
    rows[3][-1] = 1
    path = saved(tmp_path / "a.csv", rows)
    readings = recording(path, tz="UTC")
    assert readings.iloc[:, 1].tolist() == [1, 2, 4, 5, 6]
    assert [note.code for note in readings.attrs["notes"]] == ["epochs-left-out"]
    with pytest.warns(fs.DataWarning, match="1 i.* epoch of 6"):
        assert len(fs.read_data(path)) == 6


def test_ggir_without_a_zone_says_so(tmp_path):
    readings = recording(saved(tmp_path / "a.csv", ggir(SIX, [1] * 6)))
    assert [note.code for note in readings.attrs["notes"]] == ["zone-unknown"]


@pytest.mark.parametrize("units", [["-", "-"], ["mg", ""], ["(mg)", "0/1"]])
def test_a_row_of_units_is_not_one_of_biobanks_epochs(units, tmp_path):
    header, *rows = biobank(SIX, [1, 2, 3, 4, 5, 6])
    path = saved(tmp_path / "a.csv", [header, units, *rows])
    for table in (recording(path), fs.read_data(path)):
        assert table["time"].tolist() == SIX.tolist()
        assert table.filter(like="acceleration").squeeze().tolist() == [1, 2, 3, 4, 5, 6]
    # The number of rows is right only by chance.
    with pytest.raises(fs.DataError, match="line 2: the line has no numbers"):
        recording(saved(path, [header, units, *rows[:-1]]))


def test_biobank_with_more_rows_than_its_header_implies_is_not_timed(tmp_path):
    header, *rows = biobank(SIX, [1, 2, 3, 4, 5, 6])
    path = saved(tmp_path / "a.csv", [header, ["NA", "NA"], *rows])
    with pytest.raises(fs.DataError, match="implies 6 epochs, and there are 7"):
        recording(path)
    with pytest.warns(fs.DataWarning, match="no column of times"):
        assert fs.read_data(path).shape == (7, 2)
    assert recording(saved(path, [header, ["NA", "NA"], *rows[1:]]))["time"].tolist() == SIX.tolist()
    assert [note.code for note in recording(saved(path, [header, *rows[:4]])).attrs["notes"]] == ["epochs-miscounted"]


def test_a_row_of_units_does_not_shift_actigraphs_counted_epochs(tmp_path):
    settings = ["Data File Created By ActiGraph", "Start Time 08:00:00", "Start Date 3/13/2024"]
    settings += ["Epoch Period (hh:mm:ss) 00:01:00", "-" * 50]
    rows = [*([line] for line in settings), ["Axis1", "Steps"], ["-", "-"], [5, 1], [6, 2]]
    with pytest.raises(fs.DataError, match="line 7: the line has no numbers"):
        recording(saved(tmp_path / "a.csv", rows))


def test_biobank_follows_the_british_clock_change(tmp_path):
    stamps = pd.date_range("2014-03-30 00:00", periods=6, freq="30min", tz="Europe/London")
    readings = recording(saved(tmp_path / "a.csv", biobank(stamps.tz_localize(None), [1] * 6)))
    assert readings["time"].tolist() == stamps.tolist()


@pytest.mark.parametrize("stamp", ["2024-06-01 {}:00:00.250000+0900 [Asia/Tokyo]", "2024-06-01 {}:00:00:500"])
def test_stamps_of_oxwearables_and_geneactiv_in_a_frame(stamp):
    export = pd.DataFrame({"id": 1, "time": [stamp.format(hour) for hour in (10, 11, 12)], "acc": [1.0, 2, 3]})
    days = fs.Curves.from_timestamps(export, id="id", time="time", value="acc", step="1h")
    np.testing.assert_allclose(days["acc"].curves.to_numpy()[0, 10:13], [1, 2, 3])


@pytest.mark.parametrize("write", WRITERS)
def test_damaged_readings_give_clear_errors_without_names(write, tmp_path):
    rng = np.random.default_rng(1)
    path = saved(tmp_path / "a.csv", write(SIX, [5.5] * 6))
    sound = path.read_bytes()
    for _ in range(10):
        at = rng.integers(len(sound) - 60, len(sound))
        path.write_bytes(sound[:at] + rng.choice([b'"', b",,,,,x", b"x", b"\n"]) + sound[at + rng.integers(30) :])
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            try:
                said = fs.read_data(path).to_csv()
            except fs.FuncsurvError as error:
                said = str(error)
        said += " ".join(str(warning.message) for warning in seen)
        assert not any(word in said for word in PERSONAL)


def test_a_folder_s_warning_adds_up_the_readings_beyond_the_range(tmp_path):
    stamps = pd.date_range("2024-03-13", periods=12, freq="5min")
    folder = tmp_path / "exports"
    folder.mkdir()
    for id, (n_low, n_high) in enumerate([(0, 1), (3, 2), (0, 0), (4, 0)], 1):
        values = ["Low"] * n_low + ["High"] * n_high + [100] * (12 - n_low - n_high)
        with (folder / f"P{id}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(clarity(stamps, values))
    pd.DataFrame({"id": [1, 2, 3, 4], "age": 60}).to_csv(tmp_path / "people.csv", index=False)
    with pytest.warns(fs.DataWarning, match="other numbers, in 2 more files.* In all there are 7 Low and 3 High"):
        fs.read_data(tmp_path / "people.csv", folder)

    # A worker's notes come back pickled.
    path = folder / "P2.csv"
    notes = read_recording(path, recognise(path, ExportOptions()), ExportOptions()).attrs["notes"]
    assert totals(pickle.loads(pickle.dumps(notes))) == "3 Low and 2 High"
