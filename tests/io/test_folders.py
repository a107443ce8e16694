"""Curves from a file for each person."""

import shutil

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.exceptions import DataWarning, DroppedRowsWarning
from funcsurv.io.file_ids import IdFinder

pytestmark = pytest.mark.filterwarnings("ignore::funcsurv.exceptions.DataWarning")


def recording(level, freq="1h", name="glucose", periods=48):
    return pd.DataFrame({"at": pd.date_range("2024-03-13", periods=periods, freq=freq), name: level})


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "exports"
    folder.mkdir()
    pd.DataFrame({"id": [10, 1, 2], "age": 60}).to_csv(tmp_path / "people.csv", index=False)
    for id in (1, 2, 10):
        recording(100 + id).to_csv(folder / f"P{id:03}.csv", index=False)
    (folder / "._P001.csv").write_bytes(b"\0\5")
    (folder / "Thumbs.db").write_bytes(b"\0\5")
    return tmp_path / "people.csv", folder


def levels(data, name="glucose"):
    return data[name].curves.to_numpy()[:, 0].tolist()


def test_a_folder_a_pattern_a_zip_and_a_list_agree(study):
    people, folder = study
    paths = sorted(folder.glob("P*"))
    for curves in (folder, str(folder / "*.csv"), shutil.make_archive(folder, "zip", folder), paths):
        assert levels(fs.read_data(people, curves)) == [110, 101, 102]
    assert levels(fs.read_data(people, {"g": paths}), "g") == [110, 101, 102]


def test_a_column_of_ids_outranks_the_name(study):
    people, folder = study
    paths = sorted(folder.glob("P*"))
    for path, id in zip(paths, (2, 10, 1), strict=True):
        recording(id).assign(ID=id).to_csv(path, index=False)
    assert levels(fs.read_data(people, folder)) == levels(fs.read_data(people, paths)) == [10, 1, 2]


@pytest.mark.parametrize(
    ("name", "id"),
    [
        ("case  01.csv", "1"),
        ("100.csv", None),
        ("10 (2024-01-02)60sec.agd", "10"),
        ("sub-2/acc.csv.gz", "2"),
        ("ab_01.csv", "AB-1"),
        ("007.csv", "007"),
    ],
)
def test_ids_in_names(name, id):
    assert IdFinder(["1", "2", "10", "60", "AB-1", "7", "007"]).find(name) == id


@pytest.mark.parametrize(
    ("name", "frame", "message"),
    [
        ("1_2.csv", recording(1), "1_2.csv is ambiguous"),
        ("1.csv", recording(1), "both belong to id 1"),
        ("P002.csv", recording(5.5, name="glucose (mmol/L)"), "different measures or units"),
        ("P002.csv", recording(np.arange(48), freq="30min"), "different epochs"),
        ("P002.csv", recording([*range(47), "oops"]), "P002.csv, line 49"),
    ],
)
def test_files_that_do_not_fit_are_named(study, name, frame, message):
    people, folder = study
    frame.to_csv(folder / name, index=False)
    with pytest.raises(fs.DataError, match=message):
        fs.read_data(people, folder)


def test_what_is_left_out_is_listed(study):
    people, folder = study
    (folder / "P002.csv").rename(folder / "P020.csv")
    recording(1, periods=6).to_csv(folder / "P001.csv", index=False)
    with pytest.warns((DataWarning, DroppedRowsWarning)) as caught:
        data = fs.read_data(people, folder, min_hours=20)
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("name: P020.csv", "hours: P001.csv", "no curve for 2 ids: 1, 2"):
        assert words in said
    assert data["glucose"].isna().tolist() == [False, True, True]


def test_a_reader_of_the_users(study):
    people, folder = study
    data = fs.read_data(people, folder, reader=lambda path: 2 * pd.read_csv(path, index_col=0, parse_dates=True))
    assert levels(data) == [220, 202, 204]
    with pytest.raises(fs.DataError, match=r"P001.csv \(ZeroDivisionError"):
        fs.read_data(people, folder, reader=lambda path: 1 / 0)


def test_each_file_has_its_own_order_of_dates(study):
    people, folder = study
    recording(7).to_csv(folder / "P001.csv", index=False, date_format="%m/%d/%Y %H:%M")
    recording(8).to_csv(folder / "P002.csv", index=False, date_format="%d/%m/%Y %H:%M")
    for order in (None, "dmy"):
        assert levels(fs.read_data(people, folder, date_order=order)) == [110, 7, 8]


@pytest.mark.parametrize("seed", range(3))
def test_random_files_give_what_their_stack_gives(study, seed):
    people, folder = study
    rng = np.random.default_rng(seed)
    parts = []
    for id in (1, 2, 10):
        part = recording(rng.normal(size=200).round(3), "20min", periods=200).iloc[rng.integers(100) :]
        part.to_csv(folder / f"P{id:03}.csv", index=False, sep=rng.choice([",", ";", "\t"]))
        parts.append(part.assign(id=id))
    pd.concat(parts).to_csv(folder.parent / "all.csv", index=False)
    options = {"step": [None, "1h", "2h"][seed], "day_start": int(rng.integers(24))}
    stacked = fs.read_data(people, folder.parent / "all.csv", **options)["glucose"].curves
    apart = fs.read_data(people, folder, **options)["glucose"].curves
    np.testing.assert_allclose(apart.to_numpy(), stacked.to_numpy())
    np.testing.assert_allclose(apart.grid, stacked.grid)


def test_one_command_goes_from_a_folder_to_a_report(tmp_path):
    rng = np.random.default_rng(0)
    people, report = tmp_path / "people.csv", tmp_path / "fit.html"
    pd.DataFrame({"id": range(30), "time": rng.exponential(size=30), "event": 1}).to_csv(people, index=False)
    for id in range(30):
        recording(rng.normal(size=48).cumsum()).to_csv(tmp_path / f"{id}.csv", index=False)
    formula = "Surv(time, event) ~ fpc(glucose, r=1)"
    assert not main(["fit", str(people), formula, "--curves", str(tmp_path), "--report", str(report)])
    assert "glucose" in report.read_text()


def test_clock_times_without_dates(study):
    people, folder = study
    for id in (1, 2, 10):
        (folder / f"P{id:03}.csv").write_text(f"hora,g\n0:00:05,{id}\n12:00:05,5\n0:00:05,{id + 2}\n12:00:05,7\n")
    curves = fs.read_data(people, folder, step="12h")["g"].curves
    assert curves.to_numpy().tolist() == [[11, 6], [2, 6], [3, 6]]


def test_a_folder_in_place_of_the_subjects_is_called_one(study):
    with pytest.raises(fs.DataError, match="is a folder"):
        fs.read_data(study[1])


@pytest.fixture
def labs(tmp_path):
    """People with entry dates, and a folder of their visits."""
    (tmp_path / "entries.csv").write_text("id,enrolled,left\n1,2020-01-01,2020-03-01\n2,2020-02-01,2020-04-01\n")
    folder = tmp_path / "labs"
    folder.mkdir()
    (folder / "P1.csv").write_text("date,crp,alt\n2020-01-01,1.5,20\n2020-01-11,2.5,30\n")
    (folder / "P2.csv").write_text("ALT;Date;CRP\n;21/02/2020;3,5\n")
    return tmp_path / "entries.csv", folder


def test_a_folder_of_visits_is_read_as_one_table_is(labs, write):
    people, folder = labs
    stacked = write("id,date,crp,alt\n1,2020-01-01,1.5,20\n1,2020-01-11,2.5,30\n2,2020-02-21,3.5,\n")
    data = fs.read_data(people, folder, entry_date="enrolled", visit_unit="days")
    assert data.equals(fs.read_data(people, stacked, entry_date="enrolled", visit_unit="days"))
    assert data["crp"].array.grid.tolist() == [0, 10, 20]
    assert data["left_days"].tolist() == [60, 60]


def test_visits_beside_a_folder_of_recordings(labs, study, write):
    visits = write("id,date,crp\n1,2020-01-01,1.5\n1,2020-03-01,2.5\n")
    data = fs.read_data(labs[0], [study[1], visits], entry_date="enrolled", step="1h")
    assert levels(data) == [101, 102]
    assert data["crp"].array.grid.tolist() == [0, 60]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,crp (mg/dL),alt\n2020-02-21,3,4\n", "different columns"),
        ("date,crp,alt\n2020-02-21,<5,4\n", "'crp' holds numbers in P1.csv, and text in P2.csv"),
        ("date,crp,alt\n03/02/2020,3,4\n", "P2.csv, line 2"),
    ],
)
def test_files_of_visits_that_do_not_fit_are_named(labs, text, message):
    people, folder = labs
    (folder / "P2.csv").write_text(text)
    with pytest.raises(fs.DataError, match=message):
        fs.read_data(people, folder, entry_date="enrolled")


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame[["at"]].to_csv(path),
        lambda frame, path: frame[["at"]].to_csv(path, date_format="%d/%m/%Y %H:%M"),
        lambda frame, path: frame[["at"]].to_csv(path, index_label=False),
        lambda frame, path: frame.to_csv(path, index=False, header=False),
        lambda frame, path: frame.to_csv(path, index=False, header=["", "glucose"]),
    ],
)
def test_a_reading_is_not_taken_for_the_header(study, write):
    people, folder = study
    for path in folder.glob("P*"):
        write(recording(100), path)
    with pytest.raises(fs.DataError, match=r"P001.csv, line \d, holds the timestamp .* where the header should be"):
        fs.read_data(people, folder)


@pytest.mark.parametrize(
    ("option", "value"), [("step", "7min"), ("day_start", 25), ("tz", "Mars"), ("min_hours", 30), ("non_wear", "x")]
)
def test_a_bad_option_is_not_blamed_on_a_file(study, option, value):
    with pytest.raises(fs.FuncsurvError, match=f"^{option} must"):
        fs.read_data(*study, **{option: value})


def test_both_remedies_for_stamps_in_utc_work(study):
    people, folder = study
    hours = recording(np.arange(48) % 24)
    for path in folder.glob("P*"):
        hours.to_csv(path, index=False)
    with pytest.raises(fs.DataError, match="08:30Z, or by giving read_data a reader="):
        fs.read_data(people, folder, tz="Asia/Tokyo")

    def in_utc(path):
        frame = pd.read_csv(path, parse_dates=["at"])
        return frame.assign(at=frame["at"].dt.tz_localize("UTC"))

    assert levels(fs.read_data(people, folder, tz="Asia/Tokyo", reader=in_utc)) == [15, 15, 15]
    for path in folder.glob("P*"):
        hours.to_csv(path, index=False, date_format="%Y-%m-%d %H:%MZ")
    assert levels(fs.read_data(people, folder, tz="Asia/Tokyo")) == [15, 15, 15]


def test_the_remedy_for_two_sensors_in_turn_works(study):
    people, folder = study
    files = [folder / "P001.csv", folder / "P001_second.csv"]
    later = recording(201)
    later.assign(at=later["at"] + pd.Timedelta(days=14)).to_csv(files[1], index=False)
    with pytest.raises(fs.DataError, match=r"pd.concat\(map\(fs.read_data, files\)\).to_csv\(path, index=False\)"):
        fs.read_data(people, folder)
    pd.concat(map(fs.read_data, files)).to_csv(files[0], index=False)
    files[1].unlink()
    assert levels(fs.read_data(people, folder)) == [110, 151, 102]


def test_the_remedy_for_two_measures_works(study):
    people, folder = study
    for id in (1, 2, 10):
        (folder / f"P{id:03}.csv").rename(folder / f"P{id:03}_glucose.csv")
        recording(id, name="hr").to_csv(folder / f"P{id:03}_hr.csv", index=False)
    with pytest.raises(fs.DataError, match="a pattern for each"):
        fs.read_data(people, folder)
    data = fs.read_data(people, [folder / "*_glucose.csv", folder / "*_hr.csv"])
    assert (levels(data), levels(data, "hr")) == ([110, 101, 102], [10, 1, 2])


@pytest.mark.parametrize("command", ["fit", "validate"])
def test_a_formula_is_parsed_before_a_folder_is_read(study, command, capsys):
    people, folder = study
    (folder / "P001.csv").write_bytes(b"\0")
    assert main([command, str(people), "age ~ lf(glucose", "--curves", str(folder)]) == 1
    assert "Cannot read the formula" in capsys.readouterr().err
    assert main([command, str(people), "age ~ . + lf(`Glucose (mg/dL)`)", "--curves", str(folder)]) == 1
    assert "P001.csv" in capsys.readouterr().err
