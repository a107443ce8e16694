"""`funcsurv predict` reads new data as the fit's were read."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from funcsurv.cli import main
from funcsurv.saving.archive import opened, save

DAYS = ["--step", "6h", "--tz", "Asia/Tokyo", "--non-wear", "3h"]
FLAGS = [*DAYS, "--id", "who", "--na-values=-99", "--na-values", "who=Jane"]


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    """The fitted values of model.fsm, which is in the working folder with its files."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    pd.DataFrame({"who": range(30), "y": rng.normal(size=30)}).to_csv("people.csv", index=False)
    counts = rng.integers(1, 99, (30, 24))
    counts[::2, 4:8] = 0
    counts[::3, 12] = -99
    seconds = np.tile(1710255600 + 3600 * np.arange(24), 30)
    export = pd.DataFrame({"who": np.repeat(range(30), 24), "time": seconds, "x": counts.ravel()})
    export.to_csv("Smith.csv", index=False)
    fit = ["fit", "people.csv", "y ~ fpc(act, r=2)", "--curves", "act=Smith.csv", "--save", "model.fsm"]
    assert not main([*fit, "--without-data", *FLAGS])
    return predicted("--curves", "act=Smith.csv", "--no-recall", *FLAGS)


def predicted(*flags):
    assert not main(["predict", "model.fsm", "people.csv", "--out", "out.csv", *flags])
    return pd.read_csv("out.csv").iloc[:, 0]


def test_the_flags_are_repeated_and_a_conflict_is_said(fitted, capsys):
    np.testing.assert_allclose(predicted("--curves", "Smith.csv"), fitted)
    assert "was fitted" not in capsys.readouterr().err
    assert not np.allclose(predicted("--curves", "Smith.csv", "--non-wear", "5h", "--min-hours", "1"), fitted)
    said = capsys.readouterr().err
    assert "with --non-wear 3h, but the new data are read with --non-wear 5h" in said
    assert "without --min-hours" in said


def test_no_name_is_kept_without_data(fitted):
    with zipfile.ZipFile("model.fsm") as archive:
        text = archive.read("model.json").decode()
    assert "Asia/Tokyo" in text
    assert "Smith" not in text
    assert "Jane" not in text


def test_a_file_of_another_layout(fitted, capsys):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), columns=["0:00", "6:00", "12:00", "18:00"])
    wide.assign(who=range(30)).to_csv("wide.csv", index=False)
    assert predicted("--curves", "wide.csv").notna().all()
    assert "--tz Asia/Tokyo cannot apply" in capsys.readouterr().err
    long = pd.DataFrame({"who": np.repeat(range(30), 4), "s": [0, 6, 12, 18] * 30, "x": wide.to_numpy().ravel()})
    long.to_csv("long.csv", index=False)
    assert predicted("--curves", "long.csv").notna().all()
    assert "step, non_wear cannot apply" in capsys.readouterr().err
    wide.assign(id=range(30)).to_csv("wide.csv", index=False)
    assert main(["predict", "model.fsm", "people.csv", "--curves", "wide.csv"]) == 1
    assert "--no-recall" in capsys.readouterr().err


def test_the_day_flags_of_an_earlier_release_are_repeated(fitted):
    with opened("model.fsm") as (public, _):
        del public["reading flags"], public["curve names"]
    save("model.fsm", public | {"day flags": {"step": "6h", "tz": "Asia/Tokyo"}}, None)
    np.testing.assert_allclose(predicted("--curves", "act=Smith.csv", *FLAGS[4:]), fitted)
