"""Which column gives a long file's times, and on which clock."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs

AT = pd.Series(pd.date_range("2024-03-13", periods=24, freq="h"))


def read(folder, export, **options):
    (folder / "people.csv").write_text("id,age\n1,50\n2,60\n")
    export.to_csv(folder / "export.csv", index=False)
    return fs.read_data(folder / "people.csv", folder / "export.csv", **options)


@pytest.mark.filterwarnings("ignore:.*up to 2 days")
@pytest.mark.parametrize("is_split", [False, True])
def test_timestamps_outrank_a_row_counter(tmp_path, is_split):
    at = pd.concat([AT + pd.Timedelta(hours=3), AT + pd.Timedelta(hours=17)], ignore_index=True)
    times = {"Date": at.dt.date, "Clock": at.dt.time} if is_split else {"Stamp": at}
    export = pd.DataFrame({"id": np.repeat([1, 2], 24), "Index": np.tile(range(24), 2), **times, "g": at.dt.hour})
    with pytest.warns(fs.DataWarning, match="row counter"):
        data = read(tmp_path, export)
    np.testing.assert_array_equal(data["g"].curves.to_numpy(), [range(24)] * 2)
    with pytest.warns(fs.DataWarning, match="no numbers"):
        assert read(tmp_path, export, grid="Index")["g"].curves.to_numpy()[:, 0].tolist() == [3, 17]


@pytest.mark.filterwarnings("ignore:.*up to 2 days")
@pytest.mark.parametrize(("name", "per_second"), [("time", 1), ("unix_ms", 10**3), ("timestamp", 10**9)])
def test_times_since_1970(tmp_path, name, per_second):
    hours = np.tile(np.arange(24), 2)
    export = pd.DataFrame({"id": np.repeat([1, 2], 24), name: (1710288000 + 3600 * hours) * per_second, "g": hours})
    with pytest.warns(fs.DataWarning, match="since 1970"):
        np.testing.assert_array_equal(read(tmp_path, export)["g"].curves.to_numpy()[0], range(24))
    in_tokyo = np.roll(range(24), 9)
    np.testing.assert_array_equal(read(tmp_path, export, tz="Asia/Tokyo")["g"].curves.to_numpy()[0], in_tokyo)
    assert fs.Curves.from_timestamps(export, "id", name, "g", tz="Asia/Tokyo")["hours"].tolist() == [15, 9] * 2
    with pytest.raises(fs.DataError, match="since 1970"):
        fs.Curves.from_timestamps(export, "id", name, "g")


def test_a_code_among_times_since_1970_is_refused(tmp_path):
    export = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1710288000, 1710288000, 1710291600], "g": 1.5})
    with pytest.raises(fs.DataError, match="since 1970, but also 0"):
        read(tmp_path, export)


def test_large_numbers_of_another_name_stay_a_grid_with_a_warning(tmp_path):
    export = pd.DataFrame({"id": [1, 1, 2, 2], "hertz": [1e9, 2e9] * 2, "g": 1.5})
    with pytest.warns(fs.DataWarning, match="since 1970"):
        assert read(tmp_path, export, grid="hertz")["g"].curves.grid.tolist() == [1e9, 2e9]


@pytest.mark.parametrize("n_notes", [1, 10, 200])
def test_rows_without_a_value_do_not_shorten_the_observed_time(n_notes):
    minutes = np.random.default_rng(0).choice(np.flatnonzero(np.arange(1440) % 60), n_notes, replace=False)
    notes = pd.DataFrame({"at": AT[0] + pd.to_timedelta(minutes, unit="min")})
    export = pd.concat([pd.DataFrame({"at": AT, "g": 5.0}), notes]).assign(id=1)
    days = fs.Curves.from_timestamps(export, "id", "at", "g")
    assert days["hours"].tolist() == [24]
    assert days["g"].curves.grid.tolist() == list(range(24))


def test_empty_rows_on_the_devices_clock_are_gaps():
    export = pd.DataFrame({"id": 1, "at": AT, "g": [5.0, np.nan] * 12})
    assert fs.Curves.from_timestamps(export, "id", "at", "g")["hours"].tolist() == [12]
