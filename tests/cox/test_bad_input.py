"""Each mistake gets a message that names its cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs

FRAME = cohort(80)
WIDE = FRAME.drop(columns="W").join(pd.DataFrame(FRAME["W"].array.values).add_prefix("W_"))


def fit(rhs, frame=FRAME, **options):
    return fs.coxph(rhs if "~" in rhs else f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def spoil(frame, column, value):
    frame = frame.astype({column: object if isinstance(value, str) else float})
    frame.loc[3, column] = value
    return frame


@pytest.mark.parametrize(
    ("rhs", "frame", "options", "message"),
    [
        ("x", FRAME.assign(event=0), {}, "no events"),
        ("x", spoil(FRAME, "event", 2), {}, r"Surv\(time, event == 2\)"),
        ("x", spoil(FRAME, "time", -1), {}, "'time' is negative in row 3"),
        ("x", spoil(FRAME, "x", np.inf), {}, "'x' is inf in row 3"),
        ("I(x > 0)", spoil(FRAME, "x", np.inf), {}, "'x' is inf in row 3"),
        ("np.log(x)", FRAME, {}, r"np.log\(x\) is nan"),
        ("x", spoil(FRAME, "x", "unknown"), {}, "holds 'unknown' in row 3"),
        ("x", spoil(FRAME, "x", np.nan), {"missing": "raise"}, r"missing in row 3 \(x: 1\)"),
        ("x", FRAME.assign(x=pd.Timestamp("2020")), {}, "dates"),
        ("x", FRAME, {"weights": "x"}, r"weights \('x'\) is negative"),
        ("x", FRAME, {"weights": [1, 2]}, "weights has 2 values"),
        ("x", FRAME, {"strata": "sight"}, "Did you mean 'site'"),
        ("x", FRAME, {"ties": "exact"}, "ties must be one of"),
        ("x", FRAME, {"cluster": np.ones(80)}, "one cluster"),
        ("sexx", FRAME, {}, "Did you mean 'sex'"),
        ("fpc(w)", WIDE, {}, "Did you mean 'W'"),
        ("W", WIDE, {}, r"Write fpc\(W\)"),
        ("W", FRAME, {}, r"Write fpc\(W\)"),
        ("fpc(x)", FRAME, {}, "one value a row"),
        ("fpc(W)", spoil(WIDE, "W_4", "n/d"), {}, r"text 'n/d' \(row 3, column 'W_4'\)"),
        ("fpc(W)", spoil(WIDE, "W_4", np.inf), {}, r"inf \(row 3, column 'W_4'\)"),
        ("fpc(W)", FRAME.assign(W=fs.Curves(np.full((80, 9), 0.1))), {}, "all the same"),
        ("fpc(W, r=40)", FRAME, {}, r"fpc\(W\): r=40 is above the rank"),
        ("fpc(W, r=1.5)", FRAME, {}, "r must be a count"),
        ("fpc(W, r=aic)", FRAME, {}, "put it in quotes"),
        ("fpc(W, smoth=False)", FRAME, {}, "Did you mean 'smooth'"),
        ("fpc(W, smooth=True)", FRAME, {}, "smooth must be"),
        ("fpc(W, r=2) + fpc(W, r=3)", FRAME, {}, "twice"),
        ("I(2 * fpc(W))", FRAME, {}, "must stand alone"),
        ("x + (1 | id)", FRAME, {}, 'groups="id"'),
        ("x + strata(site)", FRAME, {}, 'strata="site"'),
        ("x + cluster(id)", FRAME, {}, 'cluster="id"'),
        ("prop(x)", FRAME, {}, "additive="),
        ("I(site^2)", FRAME, {}, "not a power"),
        ("x +", FRAME, {}, "Cannot read"),
        ("time ~ x", FRAME, {}, "must be Surv"),
        ("Surv(time, x, event) ~ sex", FRAME, {}, "before start"),
    ],
)
def test_errors(rhs, frame, options, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fit(rhs, frame, **options)


@pytest.mark.parametrize("column", [0.1, 0.0, 2 * FRAME["x"] + 1, FRAME["site"] * 0.3])
def test_aliased_column_is_reported_and_left_out(column):
    frame = FRAME.assign(copy=column)
    with pytest.warns(fs.AliasedColumnWarning, match="copy"):
        res = fit("x + copy + fpc(W, max_r=3)", frame, strata="site")
    plain = fit("x + fpc(W, max_r=3)", strata="site")
    assert np.isnan([res.params["copy"], res.bse["copy"]]).all()
    close(res.bse.dropna(), plain.bse)
    close(res.zph(), plain.zph())
    close(res.get_prediction(frame[:2], [1]).summary_frame(), plain.get_prediction(frame[:2], [1]).summary_frame())
    assert "copy" in str(res.summary()).split("Notes")[1]


def test_one_level_factor_is_reported():
    with pytest.warns(fs.AliasedColumnWarning, match="sex is constant"):
        assert list(fit("x + sex", FRAME.assign(sex="f")).params.index) == ["x"]


@pytest.mark.parametrize("column", [1 - FRAME["event"], FRAME["time"].rank(method="dense"), FRAME["time"] < 0.1])
@pytest.mark.filterwarnings("ignore::funcsurv.LookAheadWarning")  # the column is made from the outcome
def test_monotone_likelihood(column):
    with pytest.warns(fs.ConvergenceWarning, match="Monotone likelihood: the coefficient of z(\\[T.True\\])? may"):
        res = fit(
            "x + z",
            FRAME.assign(z=column, event=np.where(FRAME["time"] < 0.1, 1, FRAME["event"]))
            if column.dtype == bool
            else FRAME.assign(z=column),
        )
    assert not res.converged
    assert "Monotone" in str(res.summary())


def test_non_convergence():
    with pytest.warns(fs.ConvergenceWarning, match="did not converge in 1 "):
        assert not fs.coxph("Surv(time, event) ~ x", FRAME).fit(maxiter=1).converged


def test_wholly_missing_curve():
    frame = WIDE.copy()
    frame.loc[3, "W_0":] = np.nan
    with pytest.warns(fs.DroppedRowsWarning, match="'W' is wholly missing in row 3"):
        res = fit("fpc(W, r=2)", frame)
    assert res.nobs == 79
    assert list(np.flatnonzero(res.predict(frame).isna())) == [3]


def test_rows_of_no_length():
    with pytest.warns(fs.DroppedRowsWarning, match="2 rows dropped because stop equals start"):
        assert fit("Surv(start, time, event) ~ x", FRAME.assign(start=FRAME["time"] * (FRAME["id"] < 2))).nobs == 78


def test_rs_event_coding_is_noted():
    res = fit("x", FRAME.assign(event=FRAME["event"] + 1))
    close(res.params, fit("x").params)
    assert "R's coding" in str(res.summary())


def test_times_apart_by_round_off_are_tied():
    close(fit("x", FRAME.assign(time=FRAME["time"] + FRAME["x"] - FRAME["x"])).params, fit("x").params)


def test_new_data_mistakes():
    with pytest.raises(fs.DataError, match="sex has the level 'x', which the fit did not see"):
        fit("sex").predict(FRAME.assign(sex="x"))
    with pytest.raises(fs.DataError, match="strata has the level 7"):
        fit("x", strata="site").predict_survival(FRAME.assign(site=7))
    with pytest.raises(fs.DataError, match="Pass offset="):
        fit("sex", offset=FRAME["x"].to_numpy()).predict(FRAME)
    with pytest.raises(fs.FuncsurvError, match="17%"):
        fit("fpc(W)").score_test("W", r="aic")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: fit("x", offset="log(x)"), "compute it as a column"),
        (lambda: fit("Surv(event, time) ~ x"), "the event comes last"),
        (lambda: fit("poly(x, 2)"), "use s, bs or cr"),
        (lambda: fit("(x + sex)^2"), r"Write \*\*"),
        (lambda: fit("I(site > 0 & event == 1)"), "Bracket each comparison"),
        (lambda: fs.coxph(FRAME, "Surv(time, event) ~ x"), "formula first"),
        (lambda: fit("x").lr_test("x"), "use wald_test"),
        (lambda: fit("C(site)").predict(FRAME.astype({"site": str})), "numbers in one data set and text"),
    ],
)
def test_habits_from_elsewhere(mistake, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        mistake()


def test_times_past_follow_up():
    res, end = fit("x"), FRAME["time"].max()
    with pytest.warns(fs.FuncsurvWarning, match=f"Follow-up ends at {end:g}"):
        late = res.predict_survival(times=365)
    close(late, res.predict_survival(times=end))


def test_concordance_aligns_a_series():
    res = fit("x")
    close(fs.concordance_index(fs.Surv(FRAME["time"], FRAME["event"]), res.predict().sort_values()), res.concordance())


@pytest.mark.parametrize("model", [fs.coxph, fs.cox_aalen])
@pytest.mark.filterwarnings("ignore::funcsurv.LookAheadWarning")  # the column is made from the outcome
def test_an_infinite_coefficient_is_not_significant_under_a_sandwich(model):
    with pytest.warns(fs.ConvergenceWarning, match="spared"):
        res = model("Surv(time, event) ~ x + spared", FRAME.assign(spared=1 - FRAME["event"])).fit(cov_type="robust")
    assert res.pvalues["spared"] > 0.5
