"""Runs of zeros as non-wear."""

import itertools

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.exceptions import DataWarning, FuncsurvWarning


def export_of(counts, id=1):
    stamps = pd.date_range("2024-03-13", periods=len(counts), freq="30min")
    return pd.DataFrame({"id": id, "at": stamps, "count": np.asarray(counts, dtype=float), "lux": 5.0})


def test_long_runs_become_gaps_as_in_a_literal_scan():
    counts = np.random.default_rng(0).choice([0, 7, np.nan], size=(3, 96), p=[0.7, 0.25, 0.05])
    counts[:, :2] = counts[:, -2:] = 0  # one person's run must not go on into the next's
    expected = []
    for person in counts:
        for value, run in itertools.groupby(person):
            size = len(list(run))
            expected += [np.nan if value == 0 and size >= 3 else value] * size
    export = pd.concat([export_of(person, id) for id, person in enumerate(counts)])
    with pytest.warns(DataWarning, match="non-wear"):
        days = fs.Curves.from_timestamps(export, "id", "at", ["count", "lux"], non_wear="90min")
    np.testing.assert_array_equal(days["count"].curves.to_numpy().ravel(), expected)
    unworn = np.isnan(expected) & (counts.ravel() == 0)
    np.testing.assert_array_equal(np.isnan(days["lux"].curves.to_numpy()).ravel(), unworn)
    assert days.attrs["counts"]["non_wear"] == unworn.sum()
    assert days["hours"].sum() == (~unworn).sum() / 2
    np.testing.assert_array_equal(export["count"], counts.ravel())


def test_a_day_of_zeros_warns_but_a_night_does_not():
    with pytest.warns(DataWarning, match="zero throughout 1 day.*non_wear"):
        days = fs.Curves.from_timestamps(export_of([4] * 48 + [0] * 60), "id", "at", "count")
    assert days.attrs["counts"]["zero_days"] == 1


def test_non_wear_does_not_lower_the_mean_day(tmp_path):
    (tmp_path / "people.csv").write_text("id,age\n1,60\n")
    export_of([4] * 50 + [0] * 46).to_csv(tmp_path / "export.csv", index=False)
    with pytest.warns(DataWarning):
        data = fs.read_data(tmp_path / "people.csv", curves=tmp_path / "export.csv", non_wear="1h")
    np.testing.assert_array_equal(data["count"].curves.to_numpy(), [[4] * 48])


def test_a_device_that_was_never_worn_costs_only_its_person(tmp_path):
    (tmp_path / "people.csv").write_text("id,age\n1,60\n2,70\n")
    (tmp_path / "days").mkdir()
    for id, count in [(1, 4), (2, 0)]:
        export_of([count] * 48, id).to_csv(tmp_path / "days" / f"{id}.csv", index=False)
    with pytest.warns(FuncsurvWarning) as seen:
        data = fs.read_data(tmp_path / "people.csv", curves=tmp_path / "days", non_wear="1h")
    assert any("nothing but non-wear: 2.csv" in str(warning.message) for warning in seen)
    assert data["count"].isna().tolist() == [False, True]


@pytest.mark.parametrize("non_wear", [90, "90", True, "-1h", "2D", "soon"])
def test_non_wear_must_be_a_duration(non_wear):
    with pytest.raises(fs.FuncsurvError, match="non_wear must be a duration"):
        fs.Curves.from_timestamps(export_of([4] * 48), "id", "at", "count", non_wear=non_wear)
