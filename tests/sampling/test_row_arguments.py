"""Every model names the same row arguments, and either honours each or refuses it with a reason."""

import inspect
import re
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.design.row_arguments import RowArguments


def people(size=160):
    rng = np.random.default_rng(0)
    x, o = rng.normal(size=(2, size))
    return pd.DataFrame(
        {
            "start": 0.0,
            "time": rng.exponential(np.exp(-0.5 * x - 0.5 * o)),
            "cause": rng.choice(3, size, p=[0.2, 0.5, 0.3]),
            "x": x,
            "o": o,
            "row": np.arange(size),
            "pair": np.arange(size) // 2,
            "site": np.arange(size) % 3,
            "n": rng.integers(1, 4, size),
        }
    ).eval("event = cause > 0")


DATA = people()
SURV, CAUSES = "Surv(time, event) ~ x", "Surv(time, cause) ~ x"
ARRAYS = (DATA[["start", "time", "event"]].to_numpy(dtype=float), DATA[["x"]])
RATES = {"subject": DATA["row"], "max_events": 1}
RATES_REFUSE = {"strata", "cluster", "offset", "survey"}

# Each constructor, with its positional arguments, its other options, and the row arguments that it refuses.
MODELS = {
    "coxph": ((SURV, DATA), {}, set()),
    "CoxPH": (ARRAYS, {}, set()),
    "cause_specific": ((CAUSES, DATA), {}, set()),
    "fine_gray": ((CAUSES, DATA), {}, set()),
    "landmark": ((SURV, DATA), {"at": 0.1}, set()),
    "kaplan_meier": (("Surv(time, event) ~ 1", DATA), {}, {"offset"}),
    "cox_aalen": ((SURV, DATA), {}, {"strata", "offset"}),
    "CoxAalen": (ARRAYS, {}, {"strata", "offset"}),
    "pfr": (("time ~ x", DATA), {}, {"strata", "cluster"}),
    "PFR": ((DATA["time"], DATA[["x"]]), {}, {"strata", "cluster"}),
    "recurrent": (("Surv(start, time, event) ~ x", DATA), RATES, RATES_REFUSE),
    "EventSpecificRate": (ARRAYS, RATES, RATES_REFUSE),
}
KEYWORDS = [field.name for field in fields(RowArguments)]


def build(name, **arguments):
    positional, options, _ = MODELS[name]
    return getattr(fs, name)(*positional, **options | arguments)


def test_the_table_has_every_model():
    constructors = set()
    for name in fs.__all__:
        public = getattr(fs, name)
        if inspect.isclass(public) and issubclass(public, BaseException):
            continue
        if callable(public) and "missing" in inspect.signature(public).parameters:
            constructors.add(name)
    assert constructors - {"read_data"} == set(MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_names_and_describes_every_row_argument(name):
    constructor = getattr(fs, name)
    parameters = inspect.signature(constructor).parameters
    headings = re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(constructor), flags=re.MULTILINE)
    assert set(KEYWORDS) <= set(parameters)
    assert sorted(", ".join(headings).split(", ")) == sorted(parameters)
    for keyword in set(KEYWORDS) - set(MODELS[name][1]):
        assert parameters[keyword].default == ("drop" if keyword == "missing" else None)


@pytest.mark.parametrize("keyword", KEYWORDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_row_argument_is_read_or_refused_and_never_ignored(name, keyword):
    unusable = fs.Survey(psu="absent") if keyword == "survey" else "absent"
    is_refused = keyword in MODELS[name][2]
    with pytest.raises(fs.FuncsurvError, match=rf"takes no {keyword}=\. \w" if is_refused else "'absent'") as caught:
        build(name, **{keyword: unusable})
    assert isinstance(caught.value, TypeError) == is_refused


def test_a_landmarks_offset_is_that_of_a_cox_model_of_those_at_risk(tmp_path):
    at_risk = DATA.query("time > 0.1")
    expected = fs.coxph(SURV, at_risk, offset="o").fit()
    res = build("landmark", offset="o").fit()
    close(res[0.1].params, expected.params)
    close(res.evaluate(times=[0.5])[["auc", "brier"]], expected.evaluate(times=[0.5])[["auc", "brier"]])
    res.save(tmp_path / "fit")
    for fit in (res, fs.load(tmp_path / "fit")):
        close(fit.predict_survival(at_risk, [0.5, 1]), expected.predict_survival(at_risk, [0.5, 1]))
    with pytest.raises(fs.FuncsurvError, match="'o'"):
        res.predict_survival(at_risk[["x"]], [0.5])


@pytest.mark.parametrize("formula", [SURV, CAUSES])
def test_an_offset_of_a_covariate_moves_its_stacked_coefficient_alone(formula):
    plain, moved = (
        fs.landmark(formula, DATA, [0.1, 0.3], stacked=True, offset=offset).fit().summary_frame()
        for offset in (None, "x")
    )
    close(moved.iloc[:, 0], plain.iloc[:, 0] - 1)


@pytest.mark.parametrize("others", [{}, {"freq_weights": "n"}, {"weights": "n"}])
def test_a_stacked_landmark_model_clusters_by_subject(others):
    model = build("landmark", at=[0.1, 0.3], stacked=True, subject="pair", **others)
    expected = fs.coxph(model.row_formula, model.rows(), cluster="pair", **others).fit()
    close(model.fit()[0.1].bse, expected.bse)


def test_subjects_are_the_units_of_a_landmarks_survey():
    by_subject, by_unit = (
        build("landmark", at=[0.1, 0.3], stacked=True, **arguments).fit()[0.1]
        for arguments in (
            {"subject": "pair", "survey": fs.Survey(weights="n")},
            {"survey": fs.Survey(psu="pair", weights="n")},
        )
    )
    close(by_subject.bse, by_unit.bse)


def test_a_landmarks_subjects_stay_in_one_fold():
    folds = fs.cross_validate({"pairs": build("landmark", subject="pair", offset="o")}, DATA, [0.5], folds=3).folds
    assert (folds[1].groupby(DATA["pair"]).nunique() == 1).all()


def test_a_landmark_joins_start_stop_rows_of_one_subject():
    early = DATA.assign(time=DATA["time"] / 2, event=False)
    rows = pd.concat([early, DATA.assign(start=early["time"])], ignore_index=True)
    formula = "Surv(start, time, event) ~ x"
    close(fs.landmark(formula, rows, 0.1, subject="row").fit().params, fs.landmark(formula, DATA, 0.1).fit().params)


def test_the_command_line_gives_a_landmark_its_subject_and_offset(tmp_path):
    DATA.to_csv(tmp_path / "people.csv", index=False)
    flags = ["--landmark", "0.1", "0.3", "--stacked", "--subject", "pair", "--offset", "o"]
    assert main(["fit", str(tmp_path / "people.csv"), SURV, *flags, "--save", str(tmp_path / "fit")]) == 0
    expected = build("landmark", at=[0.1, 0.3], stacked=True, subject="pair", offset="o").fit()
    close(fs.load(tmp_path / "fit").summary_frame(), expected.summary_frame())
