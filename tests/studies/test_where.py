"""How the study of `locate` judges statements, and the designs that it judges them on."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.studies.where.designs import Sample
from funcsurv.studies.where.nhanes import nhanes_designs
from funcsurv.studies.where.scoring import judge, located, shaded

TRUTH = np.array([1.0, 0, 0, 0, -1, -1, 0, 0])
SAMPLE = Sample(None, TRUTH, np.arange(8.0), is_cyclic=True)


@pytest.mark.parametrize(
    ("start", "end", "sign", "is_false"),
    [(2, 4, -1, False), (2, 4, 1, True), (1, 3, -1, True), (7, 1, 1, False), (7, 1, -1, True)],
)
def test_a_window_is_false_if_the_truth_has_its_sign_nowhere_in_it(start, end, sign, is_false):
    findings = pd.DataFrame({"start": [start], "end": [end], "sign": [sign]})
    scores = judge(located(findings, SAMPLE), TRUTH)
    assert (scores["false statement"], scores["true window"]) == (is_false, not is_false)
    assert scores.get("mean length") == (None if is_false else 3 / 8)


def test_a_shaded_region_wraps_only_on_a_cycle():
    sign = np.array([1, 0, 0, 0, -1, 0, 1, 1])
    assert judge(shaded(sign, is_cyclic=False), TRUTH)["false statement"]
    expected = {"false statement": False, "true window": True, "shortest length": 1 / 8, "mean length": 2 / 8}
    assert judge(shaded(sign, is_cyclic=True), TRUTH) == expected


def test_the_nhanes_cells_keep_the_number_of_deaths():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(400, 24)), columns=[f"act_{hour}" for hour in range(1, 25)])
    people = people.assign(time=rng.uniform(1, 9, 400), event=np.arange(400) % 2, age=rng.normal(size=400))
    with pytest.raises(fs.FuncsurvError, match="need the columns"):
        fs.studies.reproduce("where", data=people)
    for design in nhanes_designs(people.assign(female=rng.integers(2, size=400))).values():
        sample = design(rng)
        assert not sample.truth[(sample.grid < 8) | (sample.grid > 20)].any()
        assert sample.fit(", sp=1").n_events == pytest.approx(200, abs=30)


def test_a_cell_must_exist():
    with pytest.raises(fs.FuncsurvError, match="NHANES cells need data="):
        fs.studies.reproduce("where", cell="NHANES")
