"""Invariants, tests, prediction and mistakes of the Cox-Aalen model."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, split_follow_up
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import funcsurv as fs
from funcsurv.exceptions import InferenceWarning
from funcsurv.models.cox_aalen.cumulative import additive_influence
from funcsurv.results.single import fit_of

cases = given(st.integers(0, 10**6), st.sampled_from(["ols", "wls"]))
few = settings(max_examples=6)


def sample(seed=0):
    return cohort(200, seed).assign(age=lambda rows: 40 + rows["id"] % 23)


def fit(frame, method="ols", response="Surv(time, event)", rhs="x + fpc(W, r=2)", additive="age", **options):
    return fs.cox_aalen(f"{response} ~ {rhs}", frame, additive=additive, **options).fit(method)


def same(one, other):
    close(one.summary_frame(), other.summary_frame(), 1e-5)
    close(one.cumulative_bands([0.2, 1]), other.cumulative_bands([0.2, 1]), 1e-5)


@few
@cases
def test_row_order_and_split_intervals(seed, method):
    frame = sample(seed)
    rows = split_follow_up(frame, 0.5).sample(frac=1, random_state=0)
    for cluster in (None, "id"):
        same(fit(frame, method, cluster=cluster), fit(rows, method, "Surv(start, stop, event)", cluster=cluster))


@few
@cases
def test_weights_against_repeated_rows(seed, method):
    frame = sample(seed).assign(c=lambda rows: 1 + rows["site"])
    same(fit(frame, method, weights="c"), fit(frame.loc[frame.index.repeat(frame["c"])], method))


@few
@cases
def test_origin_and_units(seed, method):
    frame = sample(seed)
    frame.loc[(frame["sex"] == "m") & (frame["time"] > 1.5), ["time", "event"]] = 1.5, 0
    moved = frame.assign(x=1e3 * (frame["x"] + 50), age=1e-4 * (frame["age"] + 2000), time=365 * frame["time"])
    one, other = fit(frame, method, additive="age + sex"), fit(moved, method, additive="age + sex")
    assert one.n_singular == other.n_singular
    close(one.tvalues, other.tvalues, 1e-5)
    close(
        one.get_prediction(frame[:4], [0.31]).summary_frame(),
        other.get_prediction(moved[:4], [365 * 0.31]).summary_frame(),
        1e-5,
    )


def test_hessian_is_the_derivative_of_the_score():
    model, point = fs.cox_aalen("Surv(time, event) ~ x + site", sample(), additive="age"), np.array([0.3, -0.2])
    close(model.hessian(point).T, [(model.score(point + h) - model.score(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)])


def test_arrays_and_prediction():
    frame = sample()
    res = fit(frame, rhs="x")
    same(fs.CoxAalen(fs.Surv(frame["time"], frame["event"]), frame[["x"]], frame[["age"]]).fit(), res)
    close(res.predict(frame[::-1]), res.fittedvalues[::-1])
    new = pd.DataFrame({"x": [0.0, 0.0, np.nan], "age": [0, 200, 50]})
    survival = res.predict_survival(new)
    close(-np.log(survival[0]), np.maximum.accumulate(res.cumulative()["Intercept"].clip(0)))
    close(res.get_prediction(new).cumhazard_se[0], res.cumulative_se()["Intercept"])
    assert survival[1].is_monotonic_decreasing
    assert survival[2].isna().all()


def test_curve_in_the_additive_part():
    frame = sample()
    res = fit(frame, rhs="x", additive="fpc(W, r=2)")
    expected = fs.FPCA(frame["W"], r=2).eigenfunctions @ res.cumulative([0.5]).to_numpy()[0, 1:]
    close(res.cumulative_function("W", 0.5)["estimate"], expected)
    assert res.n_components == {"W": 2}
    close(res.fpca("W").eigenfunctions[:, :2], fs.FPCA(frame["W"], r=2).eigenfunctions)
    assert res.plot_eigenfunctions(r=2).axes
    assert res.plot_curves().axes
    frame["V"] = cohort(200, 9)["W"]
    both = fit(frame, rhs="fpc(V, r=1)", additive="fpc(W, r=2)")
    close([both.fpca(name).eigenvalues[0] for name in "VW"], [fs.FPCA(frame[name]).eigenvalues[0] for name in "VW"])


@pytest.mark.parametrize(("time", "words"), [(50, "ends at"), (0.005, "begins at 0.01"), (2, "stops at.*later event")])
def test_times_outside_the_follow_up_warn(time, words):
    frame = sample().assign(entry=0.01)
    frame.loc[(frame["sex"] == "m") & (frame["time"] > 1.5), ["time", "event"]] = 1.5, 0
    res = fit(frame, response="Surv(entry, time, event)", rhs="x", additive="sex + fpc(W, r=1)")
    asks = [res.cumulative, res.cumulative_se, res.cumulative_bands, res.rates]
    for ask in [*asks, lambda at: res.cumulative_function("W", at)]:
        with pytest.warns(fs.FuncsurvWarning, match=words) as caught:
            ask(time)
        assert len(caught) == 1
        ask(1)
    for quiet in [*asks, res.summary, res.plot_rates, lambda: res.plot_cumulative(simultaneous=True)]:
        quiet()


def test_the_robust_band_reaches_beyond_the_sum_of_a_few_jumps():
    """With two deaths among many, the largest standardised normal path is known."""
    data = {"time": np.arange(1.0, 501), "event": np.arange(500) < 2}
    res = fs.cox_aalen("Surv(time, event) ~ 1", data).fit(cov_type="robust")
    band = res.cumulative_bands(simultaneous=True, n_sim=5000)
    scales = np.hypot([1, np.sqrt(2)], (1 + np.sqrt(2)) / 2)
    paths = np.random.default_rng(1).normal(size=(100_000, 2)).cumsum(axis=1)
    tail = stats.norm.sf(np.quantile(np.abs(paths / scales).max(axis=1), 0.95))
    expected = np.maximum(stats.t.isf(tail, 2 * scales**4 / [1, 2]) * scales, 1.96 * np.sqrt([1, 2]))
    close(500 * (band["upper"] - band["estimate"]), expected, 0.04)


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_tests_find_what_is_there_and_no_more(cov_type):
    data = fs.studies.simulate_cox_aalen(1500, seed=1)
    right = fs.cox_aalen("Surv(entry, exit, event) ~ z1 + z2", data, additive="w").fit(cov_type=cov_type)
    wrong = fs.cox_aalen("Surv(entry, exit, event) ~ z1 + z2 + w", data).fit(cov_type=cov_type)
    table = right.additive_tests()
    assert table.loc["w", ["zero_pvalue", "constant_pvalue"]].max() < 0.01 < table.loc["Intercept", "constant_pvalue"]
    assert wrong.zph()["p"]["w"] < 0.01 < right.zph()["p"].min()
    assert wrong.goodness_of_fit(data["w"] > 1).pvalue < 0.01 < right.goodness_of_fit("z1").pvalue
    close(right.rates([0.4, 0.6])["w"], [0.4, 0.6], 0.2)


@pytest.mark.parametrize("centered", [False, True])
def test_resampling_has_the_estimated_variance(centered):
    res = fit(sample(), rhs="x + lf(W, k=6)", cluster="id")
    ends, own = np.array([3, 20]), fit_of(res)
    factor, origin = own.state_factor(centered), own.cumulatives.origin(centered)
    blocks = own.influence.on_process(own.process, ends, own.process.path[ends][:, :, None] * origin)
    variance = sum(np.sum(block**2, axis=0) for block in blocks)
    close(factor * np.sqrt(variance), res.cumulative_se(centered=centered).iloc[ends - 1])


def test_robust_resampling_restores_the_leverage():
    """One death among n, with no covariates: the jump is 1 / n, and so is its leverage."""
    n = 5
    model = fs.cox_aalen("Surv(time, event) ~ 1", {"time": np.arange(1.0, n + 1), "event": np.arange(n) == 0})
    (block,) = additive_influence(fit_of(model.fit(cov_type="robust")), np.array([1]))
    close(block.ravel(), [(1 + 0.5 / n) / n - 1 / n**2, *[-1 / n**2] * (n - 1)])


def test_the_origin_of_multiplicative_covariates():
    frame = sample()
    far, centred = fit(frame, rhs="I(x + 30)"), fit(frame, rhs=f"I(x - {frame.query('event == 1')['x'].mean()})")
    close(far.additive_tests(), centred.additive_tests())
    close(far.cumulative_bands(simultaneous=True, centered=True), centred.cumulative_bands(simultaneous=True))
    close(far.rates(centered=True), centred.rates())
    assert ["far from the data" in res.summary().as_html() for res in (far, centred)] == [True, False]


def test_goodness_of_fit_groups_count_the_weights():
    frame = sample().assign(count=lambda rows: 1 + 3 * (rows["x"] > 0))
    counted, repeated = (
        fit(frame, rhs="x", weights="count"),
        fit(frame.loc[frame.index.repeat(frame["count"])], rhs="x"),
    )
    close(counted.goodness_of_fit().statistic, repeated.goodness_of_fit().statistic)


def test_prediction_warns_once_a_level_has_left():
    frame = sample()
    leaves = (frame["site"] == 0) & (frame["time"] > 0.3)
    frame.loc[leaves, ["time", "event"]] = 0.3, 0
    with pytest.warns(InferenceWarning, match="left out"):
        res = fit(frame, rhs="x", additive="C(site)")
    assert [note.severity for note in res.notes if note.code == "singular-risk-sets"] == ["warning"]
    assert res.predict_survival(times=0.3).iloc[0, 0] < 1
    with pytest.warns(fs.FuncsurvWarning, match="Survival is too high.*from time 0.35"):
        res.predict_survival(times=2)


def test_curve_tests_and_bootstrap():
    frame = sample().assign(V=cohort(200, 9)["W"])
    res = fit(frame, rhs="lf(W, k=6) + fpc(V, r=1)")
    assert list(res.curve_tests()["pvalue"] < 0.01) == [True, False]
    res = fit(frame)
    close(res.coef_function(method="bootstrap", n_boot=60)["se"].mean(), res.coef_function()["se"].mean(), 0.3)


def test_plots():
    res = fit(sample(), "wls")
    figures = (
        res.plot_cumulative(simultaneous=True),
        res.plot_rates(),
        res.plot_zph(),
        res.plot_goodness_of_fit(),
        res.plot_survival(),
        res.plot_residuals(),
    )
    assert [len(figure.axes) for figure in figures] == [2, 2, 2, 4, 1, 1]


@pytest.mark.filterwarnings("ignore::funcsurv.LookAheadWarning")  # the column is made from the outcome
def test_mistakes():
    frame = sample()
    with pytest.raises(fs.DataError, match=r"never of full rank: I\(2 \* age\)"):
        fit(frame, additive="age + I(2 * age)")
    with pytest.raises(fs.DataError, match="never of full rank among those at risk"):
        fit(split_follow_up(frame, 0.5), response="Surv(start, stop, event)", additive="start")
    with pytest.raises(fs.DataError, match="no events"):
        fit(frame.assign(event=0))
    with pytest.raises(fs.FormulaError, match="fixed size"):
        fit(frame, additive="lf(W)")
    with pytest.raises(fs.FuncsurvError, match="bandwidth"):
        fs.cox_aalen("Surv(time, event) ~ x", frame).fit(bandwidth=1)
    with pytest.raises(fs.UndefinedError, match="no likelihood"):
        _ = fit(frame).aic
    with pytest.warns(fs.ConvergenceWarning, match="did not converge"):
        fs.cox_aalen("Surv(time, event) ~ x", frame).fit(maxiter=1)
    with pytest.warns(fs.ConvergenceWarning, match="no finite solution: the coefficient of z"):
        fit(frame.assign(z=1 - frame["event"]), rhs="x + z", additive="1")
    with pytest.warns(fs.AliasedColumnWarning, match="sex"):
        assert fit(frame, rhs="x + sex", additive="sex").params.isna().sum() == 1
