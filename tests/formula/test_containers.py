"""Labels, other libraries' frames, decimals and dates."""

import warnings
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import close, cohort

import funcsurv as fs

FRAME = cohort(100).drop(columns="W").assign(w=lambda rows: 1 + rows["site"]).set_axis(np.arange(100)[::-1])
EXPECTED = fs.coxph("Surv(time, event) ~ x + site", FRAME, weights="w", strata="sex").fit()
libraries = pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda frame: pa.Table.from_pandas(frame, preserve_index=False)],
    ids=["polars", "arrow"],
)


@libraries
def test_other_libraries_frames_and_columns(convert):
    other, formula = convert(FRAME), "Surv(time, event) ~ x + site"
    arguments = {"weights": other["w"], "strata": other["sex"]}
    for model in (
        fs.coxph(formula, other, weights="w", strata="sex"),
        fs.coxph(formula, FRAME, **arguments),
        fs.coxph(formula, {name: other[name] for name in FRAME}, **arguments),
        fs.CoxPH(fs.Surv(other["time"], other["event"]), other.select(["x", "site"]), **arguments),
        fs.CoxPH(other.select(["event", "time"]), FRAME[["x", "site"]], **arguments),
        fs.CoxPH(other["time"], other.select(["x", "site"]), other["event"], **arguments),
    ):
        res = model.fit()
        pd.testing.assert_series_equal(res.params, EXPECTED.params)
        close(res.predict(other.select(["site", "x"])), EXPECTED.predict())
    close(fs.PFR(other["time"], other["x"]).fit().params["x"], fs.pfr("time ~ 0 + x", FRAME).fit().params["x"])
    close(
        fs.concordance_index(other.select(["time", "event"]), other["x"]),
        fs.concordance_index(FRAME[["time", "event"]], FRAME["x"]),
    )
    close(*(fs.compare_concordance(formula, each, n_splits=2).splits for each in (other, FRAME)))
    people, events = pd.DataFrame({"id": [1, 2], "end": [10, 4]}), pd.DataFrame({"id": [1, 1], "time": [3, 7]})
    pd.testing.assert_frame_equal(
        fs.recurrent_rows(convert(people), convert(events)), fs.recurrent_rows(people, events)
    )


def test_labels_are_read_as_labels():
    res, row = fs.CoxPH(FRAME[["event", "time"]], FRAME[["x", "site"]]).fit(), FRAME[["site", "x"]].iloc[0]
    close(res.params, fs.coxph("Surv(time, event) ~ x + site", FRAME).fit().params)
    close(res.predict(row), res.predict()[:1])
    close(res.model.loglike(res.params[::-1].to_dict()), res.llf)
    close(res.wald_test(pd.Series({"site": 1.0, "x": 0})).pvalue, res.pvalues["site"])
    with pytest.raises(fs.FuncsurvError, match="labelled"):
        res.model.loglike(pd.Series({"x": 1.0, "sight": 0}))
    with pytest.raises(fs.FormulaError, match="no variable 'x'"):
        res.predict(row.rename({"x": "z"}))


def test_scikit_survivals_outcome():
    outcome = np.rec.fromarrays([FRAME["event"] == 1, FRAME["time"]], names=["died", "days"])
    close(
        fs.CoxPH(outcome, FRAME[["x", "site"]], weights=FRAME["w"], strata=FRAME["sex"]).fit().params, EXPECTED.params
    )


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(9, 2))], ids=["python", "arrow"])
def test_decimals_are_numbers(dtype):
    frame = FRAME.assign(
        **{name: pd.array([Decimal(f"{each:.2f}") for each in FRAME[name]], dtype) for name in ("time", "site", "w")}
    )
    close(
        fs.coxph("Surv(time, event) ~ x + I(site * 1.0)", frame, weights="w", strata="sex").fit().params,
        EXPECTED.params,
    )
    assert fs.coxph("Surv(time, event) ~ site", frame).exog_names == ["site"]


@pytest.mark.parametrize(
    "held",
    [
        lambda dates: dates.dt.as_unit("s"),
        lambda dates: dates.dt.as_unit("ns"),
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.date.astype(pd.ArrowDtype(pa.date32())),
    ],
    ids=["seconds", "nanoseconds", "objects", "arrow"],
)
def test_a_difference_of_dates_is_in_days(held):
    entry = pd.Timestamp("2020") + pd.to_timedelta(FRAME["id"], "D")
    frame = FRAME.assign(entry=held(entry), exit=held(entry + pd.to_timedelta((20 * FRAME["time"]).round(), "D")))
    res = fs.coxph("Surv(exit - entry, event) ~ x + site", frame, weights="w", strata="sex").fit()
    close(res.predict_survival(frame[:3], [10]), EXPECTED.predict_survival(frame[:3], [0.5]))
    assert "Time is in days" in str(res.summary())
    with pytest.raises(fs.DataError, match="days"):
        res.predict_survival(frame[:3], pd.to_timedelta([10], "D"))
    with pytest.raises(fs.DataError, match=r"pd.Timedelta\(days=1\)"):
        fs.coxph("Surv(time, event) ~ I(exit - entry)", frame)
    close(fs.pfr("x ~ 0 + I((exit - entry) / pd.Timedelta(days=1))", frame).exog[:, 0], 20 * FRAME["time"])


@pytest.mark.parametrize("response", ["C(event)", "answer", "C(answer, levels=['no', 'yes'])"])
def test_a_factor_of_two_levels_is_a_binomial_response(response):
    res = fs.pfr(f"{response} ~ x", FRAME.assign(answer=np.where(FRAME["event"], "yes", "no")), family="binomial").fit()
    close(res.params, fs.pfr("event ~ x", FRAME, family="binomial").fit().params)
    assert "the chance of" in res.notes[0]


def test_two_groupings_are_said_to_be_crossed():
    assert "each combination of site and sex" in fs.pfr("x ~ time", FRAME, groups=["site", "sex"]).fit().notes[0]
    assert "each combination" in fs.coxph("Surv(time, event) ~ x", FRAME, cluster=["site", "sex"]).fit().notes[0]


@pytest.mark.parametrize("function", [fs.coxph, fs.cox_aalen, fs.pfr])
def test_an_aliased_columns_starting_value_counts(function):
    response, intercept = ("time", [0.1]) if function is fs.pfr else ("Surv(time, event)", [])
    with pytest.warns(fs.AliasedColumnWarning):
        res = function(f"{response} ~ x + I(2 * x)", FRAME).fit(start_params=[*intercept, 0.2, 0.3], maxiter=0)
    close(res.params.dropna(), [*intercept, 0.8])


@pytest.mark.parametrize("function", [fs.coxph, fs.cox_aalen])
def test_a_time_takes_in_events_that_round_off_moved(function):
    frame = FRAME.assign(time=np.ceil(10 * FRAME["time"]) * 0.1)
    res = function("Surv(time, event) ~ x", frame).fit()
    close(res.predict_survival(frame[:2], [0.3]), res.predict_survival(frame[:2], [0.35]), 1e-12)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_other_back_ends_agree_and_leave_the_warning_filters_alone(backend):
    def band(n_jobs):
        res = fs.coxph("Surv(time, event) ~ fpc(W, r=2)", cohort()).fit()
        return res.coef_function(method="bootstrap", n_boot=20, n_jobs=n_jobs)

    expected, before = band(1), list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        close(band(2), expected)
    assert warnings.filters == before


@pytest.mark.filterwarnings("ignore")
def test_arviz_keeps_awkward_names():
    frame = FRAME.assign(draw=FRAME["x"], **{"mg/dl": FRAME["site"]})
    res = fs.pfr("time ~ draw + `mg/dl`", frame).fit_bayes(20, 10, 2)
    posterior = res.to_arviz().posterior
    close([posterior["draw_"].mean(), posterior['Q("mg\u2215dl")'].mean()], res.params[1:])


def test_arrows_tensors_stay_images():
    images = np.random.default_rng(0).normal(size=(100, 3, 4))
    table = pa.Table.from_pandas(FRAME).append_column("W", pa.FixedShapeTensorArray.from_numpy_ndarray(images))
    formula = "Surv(time, event) ~ fpc(W, r=2, smooth=False)"
    close(fs.coxph(formula, table).fit().params, fs.coxph(formula, FRAME.assign(W=fs.Curves(images))).fit().params)
    close(fs.Curves(table["W"]).values, images)
