"""A new user's slips: survey weights as weights=, a model that was never fitted, and arguments left out."""

import warnings

import numpy as np
import pytest
from helpers import close

import funcsurv as fs

PEOPLE = fs.datasets.load_pbc()
PEOPLE["cause"] = PEOPLE["event"] * (1 + PEOPLE["id"] % 2)
PEOPLE["mec"] = np.random.default_rng(0).uniform(1e4, 7e4, len(PEOPLE))
FORMULA = "Surv(time, event) ~ age"

MODELS = {
    "coxph": lambda **options: fs.coxph(FORMULA, PEOPLE, **options),
    "cox_aalen": lambda **options: fs.cox_aalen(FORMULA, PEOPLE, **options),
    "cause_specific": lambda **options: fs.cause_specific("Surv(time, cause) ~ age", PEOPLE, **options),
    "landmark": lambda **options: fs.landmark(FORMULA, PEOPLE, at=[1, 2], horizon=3, **options),
}
OTHER_MODELS = {
    "fine_gray": lambda **options: fs.fine_gray("Surv(time, cause) ~ age", PEOPLE, **options),
    "pfr": lambda **options: fs.pfr("albumin ~ age", PEOPLE, **options),
    "recurrent": lambda **options: fs.recurrent(
        "Surv(0 * time, time, event) ~ age", PEOPLE, subject="id", max_events=1, **options
    ),
}


def inference_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [warning for warning in caught if issubclass(warning.category, fs.InferenceWarning)]


@pytest.mark.parametrize("name", MODELS)
def test_survey_weights_taken_as_counts_warn(name):
    model = MODELS[name](weights="mec")
    with pytest.warns(fs.InferenceWarning, match=r'survey=.*cov_type="robust"'):
        res = model.fit()
    assert {note.severity for note in res.notes if note.code == "weights-as-counts"} == {"warning"}
    assert str(fs.table(res)).count("counts of rows") == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.InferenceWarning)
        close(res.bse, model.fit(cov_type="nonrobust").bse)
        model.fit(cov_type="robust")


@pytest.mark.parametrize("weights", [PEOPLE["mec"].round(), PEOPLE["mec"] / 1e4])
def test_weights_that_may_be_counts_do_not_warn(weights):
    assert not inference_warnings(MODELS["coxph"](weights=weights).fit)


def test_large_weights_do_not_warn_where_they_are_no_counts():
    for make in OTHER_MODELS.values():
        assert not inference_warnings(make(weights="mec").fit)
    assert not inference_warnings(MODELS["coxph"](weights="mec", cluster="id").fit)
    assert not inference_warnings(lambda: fs.kaplan_meier("Surv(time, event) ~ 1", PEOPLE, weights="mec"))


@pytest.mark.parametrize("name", ["coxph", "cause_specific", "landmark"])
def test_cross_validation_uses_no_errors_and_does_not_warn_of_them(name):
    model = MODELS[name](weights="mec")
    options = {} if name == "landmark" else {"times": [3]}
    assert not inference_warnings(lambda: fs.cross_validate({"age": model}, PEOPLE, folds=2, **options))


@pytest.mark.parametrize("name", [*MODELS, *OTHER_MODELS])
def test_a_model_that_is_asked_for_results_says_to_fit(name):
    model = (MODELS | OTHER_MODELS)[name]()
    with pytest.raises(fs.FuncsurvError, match=r"'summary'.*Call fit\(\)"):
        model.summary()
    assert not hasattr(model, "params")


def test_a_property_of_a_model_keeps_its_own_error(tmp_path):
    MODELS["coxph"]().fit().save(tmp_path / "shared.fsm", data=False, times=[3])
    with pytest.raises(fs.UndefinedError) as raised:
        _ = fs.load(tmp_path / "shared.fsm").model.exog
    assert "Call fit()" not in str(raised.value)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: fs.recurrent(FORMULA, PEOPLE, subject="id"), r"Give max_events \(int\): Follow-up stops"),
        (
            lambda: fs.recurrent(FORMULA, PEOPLE, "id", 3),
            "needs subject= and max_events=.*after data must be given by name",
        ),
        (lambda: fs.landmark(FORMULA, PEOPLE), r"Give at \("),
        (lambda: fs.coxph(FORMULA), r"Give data \(DataFrame"),
        (lambda: fs.kaplan_meier(FORMULA), r"Give data \(DataFrame"),
        (lambda: fs.describe(PEOPLE), r"Give columns \("),
        (lambda: fs.split_rows(PEOPLE), r"Give cuts \("),
        (lambda: fs.MultilevelFPCA(PEOPLE["log_bili"]), r"Give subjects \("),
        (lambda: MODELS["coxph"]().fit().adjusted(), r"Give scenarios \("),
    ],
)
def test_a_missing_argument_is_explained(call, advice):
    with pytest.raises(fs.FuncsurvError, match=advice) as raised:
        call()
    assert isinstance(raised.value, TypeError)
