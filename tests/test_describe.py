"""Table 1, against R's survey and by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.tables.descriptives import level_moments, number_moments, standardised_difference

R = json.loads((Path(__file__).parent / "reference" / "describe.json").read_text())


def cells(table, variable, level=""):
    return dict(zip(table.frame.index, table.frame.to_numpy().tolist(), strict=True))[variable, level]


@pytest.fixture
def people():
    return pd.DataFrame(
        {
            "arm": ["a", "a", "b", "b", "c", "c", None],
            "x": [1.0, 3, 2, 4, 7, 9, np.nan],
            "flag": [True, False, True, None, False, False, True],
            "w": [1, 1, 0, 2, np.nan, 1, 1],
            "day": pd.date_range("2020-01-01", periods=7),
        }
    )


def test_a_survey_agrees_with_r():
    data = pd.DataFrame(R["data"])
    table = fs.describe(data, ["api00", "poverty"], by="awards", survey=fs.Survey(strata="stype", weights="pw"))
    numbers = []
    factors = []
    for column, (name, expected) in enumerate(R["groups"].items(), 1):
        group = data[data["awards"] == name]
        lower, median, upper = expected["quartiles"]
        assert (
            cells(table, "api00", "Mean (SD)")[column] == f"{expected['mean']:.0f} ({expected['variance'] ** 0.5:.0f})"
        )
        assert cells(table, "api00", "Median (IQR)")[column] == f"{median} ({lower} to {upper})"
        count = (group["poverty"] == "b").sum()
        assert cells(table, "poverty", "b")[column] == f"{count} ({expected['shares'][1]:.1%})"
        known = group.dropna()
        numbers.append(number_moments(known["api00"].to_numpy(), known["pw"].to_numpy()))
        factors.append(level_moments(pd.Categorical(group["poverty"]).codes, group["pw"].to_numpy(), 3))
    for name, moments in {"api00": numbers, "poverty": factors}.items():
        assert standardised_difference(moments) == pytest.approx(R["smd"][name], rel=1e-10)
        assert cells(table, name)[-1] == f"{R['smd'][name]:.2f}"


def test_missing_values_and_groups_are_counted(people):
    table = fs.describe(people, ["x", "flag"], by="arm")
    assert cells(table, "N") == ["7", "2", "2", "2", "1", ""]
    assert cells(table, "x", "(missing)") == ["1", "0", "0", "0", "1", ""]
    assert cells(table, "x")[-1] == f"{6 / np.sqrt(2):.2f}"
    assert cells(table, "flag") == ["3 (50.0%)", "1 (50.0%)", "1 (100.0%)", "0 (0.0%)", "1 (100.0%)", "Inf"]


def test_rows_without_weight_are_counted_in_notes(people):
    table = fs.describe(people, "x", survey=fs.Survey(weights="w"))
    assert cells(table, "N") == ["5"]
    assert cells(table, "x", "Mean (SD)")[0].startswith("4.2 ")
    assert sum("1 row dropped" in note for note in table.notes) == 2


def test_groups_that_share_no_level_are_infinitely_far_apart():
    data = {"arm": list("aabb"), "site": list("pqrs"), "same": [0.1] * 4}
    table = fs.describe(data, ["site", "same"], by="arm")
    assert [cells(table, "site")[-1], cells(table, "same")[-1]] == ["Inf", "0.00"]


def test_a_curve_is_its_mean_over_the_observed_range():
    curves = fs.Curves([[0, 2, 2], [np.nan, 4, 6.5], [np.nan] * 3], grid=[0, 1, 4])
    table = fs.describe(pd.DataFrame({"W": curves}), ["W"])
    assert cells(table, "W", "Mean (SD)") == ["3.5 (2.5)"]  # of 1.75 and 5.25
    assert cells(table, "W", "(missing)") == ["1"]


def test_images_and_single_points_have_means():
    images = np.ones((2, 4, 5)) * np.array([1, 5])[:, None, None]
    images[0, 1, 1] = np.nan
    data = pd.DataFrame({"image": fs.Curves(images), "W": fs.Curves([[np.nan, 1], [4, 6]], grid=[0, 1])})
    table = fs.describe(data, ["image", "W"])
    assert cells(table, "image", "Mean (SD)") == cells(table, "W", "Mean (SD)") == ["3.0 (2.8)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["y"]}, "no variable 'y'"),
        ({"columns": []}, "list of the names"),
        ({"columns": ["day"]}, "dates"),
        ({"by": ["arm", "flag"]}, "one column"),
        ({"survey": "w"}, "funcsurv.Survey"),
        ({"labels": {"xx": "X"}}, "'xx'"),
    ],
)
def test_bad_input_is_refused(people, options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.describe(people, **{"columns": ["x"], **options})


def test_the_labels_of_a_table_of_models_serve_too(people):
    table = fs.describe(people, "x", labels={"x": "Size", "s(x)": "Smooth", "arm[a]": "First", "x:arm": "Both"})
    assert cells(table, "Size", "(missing)") == ["1"]


def test_the_note_speaks_of_percentages_only_if_there_are_any():
    data = pd.DataFrame({"age": [50.0, 61, np.nan, 47], "female": [1, 0, 1, 1], "stage": list("abab")})
    assert "%" not in str(fs.describe(data, ["age"]))
    for factor in ("female", "stage"):
        assert "Counts are n (%)" in str(fs.describe(data, [factor, "age"]))
