"""Rows that were chosen or weighted by their outcome, and columns made from the time and an unused column."""

import warnings

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs


def cohort(n=400):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    spans = np.column_stack([rng.uniform(1, 12, n), rng.exponential(6 * np.exp(-0.7 * x)), rng.exponential(15, n)])
    data = pd.DataFrame({"x": x, "age": rng.integers(40, 80, n), "time": spans.min(axis=1)})
    data["cause"] = spans.argmin(axis=1)
    data["event"] = 1 * (data["cause"] > 0)
    return data.assign(subcohort=rng.random(n) < 0.3, rate=np.exp(0.7 * x) / 6)


DATA = cohort()
UNCENSORED = np.clip((12 - DATA["time"]) / 11, 0, 1)

MODELS = {
    "coxph": lambda **rows: fs.coxph("Surv(time, event) ~ x", DATA, **rows),
    "cause_specific": lambda **rows: fs.cause_specific("Surv(time, cause) ~ x", DATA, **rows),
    "fine_gray": lambda **rows: fs.fine_gray("Surv(time, cause) ~ x", DATA, **rows),
    "cox_aalen": lambda **rows: fs.cox_aalen("Surv(time, event) ~ x", DATA, **rows),
    "kaplan_meier": lambda **rows: fs.kaplan_meier("Surv(time, event) ~ 1", DATA, **rows),
    "landmark": lambda **rows: fs.landmark("Surv(time, event) ~ x", DATA, at=1, **rows),
}


def assert_silent(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.LookAheadWarning)
        assert make() is not None


@pytest.mark.filterwarnings("ignore:No row of 'cause' is 0")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("rows", "finding"),
    [
        ({"subset": "event == 1"}, "without an event"),
        ({"subset": "event"}, "without an event"),
        ({"weights": "event"}, "without an event"),
        ({"subset": "time < 5"}, "longest follow-up"),
        ({"weights": "time"}, "the time at which"),
    ],
)
def test_every_model_warns(model, rows, finding):
    with pytest.warns(fs.LookAheadWarning, match=finding):
        MODELS[model](**rows)


@pytest.mark.parametrize(
    "rows", [{"subset": DATA["time"] <= 4}, {"weights": DATA["event"].to_numpy()}, {"weights": DATA["time"].to_numpy()}]
)
def test_arrays_warn_too(rows):
    with pytest.warns(fs.LookAheadWarning):
        MODELS["coxph"](**rows)


@pytest.mark.parametrize(
    "rows",
    [
        {"subset": "time > 0"},
        {"subset": "time > 2"},
        {"subset": "(time > 1) | (event == 0)"},
        {"subset": "x > 1.5"},
        {"subset": DATA["time"] < DATA["time"].quantile(0.98)},
        {"subset": "subcohort | (event == 1)", "weights": np.where(DATA["event"], 1, 1 / 0.3)},
        {"weights": 1 / UNCENSORED},
        {"weights": DATA["event"] / UNCENSORED},
        {"subset": "event == 1", "weights": 1 / UNCENSORED},
    ],
)
def test_sound_designs_do_not_warn(rows):
    assert_silent(lambda: MODELS["coxph"](**rows))


@pytest.mark.parametrize("weights", ["time", "cause"])
def test_a_column_inside_the_response_is_no_weight(weights):
    with pytest.warns(fs.LookAheadWarning, match="weights: they are"):
        fs.coxph("Surv(time / 12, cause == 1) ~ x", DATA, weights=weights)


def test_cleaning_and_periods_do_not_warn():
    coded = DATA.assign(time=DATA["time"].mask(DATA.index < 60, 999))
    assert_silent(lambda: fs.coxph("Surv(time, event) ~ x", coded, subset="time < 999"))
    rows = fs.split_rows(DATA, time="time", event="event", cuts=[3])
    assert_silent(lambda: fs.coxph("Surv(start, stop, event) ~ x", rows, subset="stop <= 3"))


def test_the_remedy_recovers_the_effect():
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.LookAheadWarning)
        res = fs.coxph("Surv(np.minimum(time, 5), (cause == 1) * (time <= 5)) ~ x", DATA).fit()
    lower, upper = res.conf_int().loc["x"]
    assert lower < 0.7 < upper


def test_a_ratio_to_the_time_of_a_column_that_is_not_in_the_model():
    with pytest.raises(fs.FormulaError, match="'time'"):
        fs.coxph("Surv(time, event) ~ x + I(age / time)", DATA)
    with pytest.warns(fs.LookAheadWarning, match="age times a function of the time"):
        fs.coxph("Surv(time, event) ~ x + ratio", DATA.assign(ratio=DATA["age"] / DATA["time"]))


@pytest.mark.parametrize("name", ["age", "rate"])
def test_a_predictor_is_not_blamed_for_an_unused_product(name):
    assert_silent(lambda: fs.coxph(f"Surv(time, event) ~ {name}", DATA.assign(total=DATA[name] * DATA["time"])))
    of_cases = DATA.assign(total=DATA[name] * DATA["time"] * (DATA["cause"] == 2))
    assert_silent(lambda: fs.coxph(f"Surv(time, cause == 2) ~ {name}", of_cases))


def test_a_period_that_is_known_at_entry_is_not_blamed_for_an_unused_constant():
    period = DATA.index.to_numpy() % 2
    data = DATA.assign(period=period, entry=100.0 * period, exit=100.0 * period + DATA["time"], study=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fs.coxph("Surv(entry, exit, event) ~ x + period", data).fit()
    assert not any(issubclass(warning.category, fs.LookAheadWarning) for warning in caught)
