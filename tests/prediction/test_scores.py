"""Scores against slow literal versions and numerical derivatives, and their invariants."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, split_follow_up, visits
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

import funcsurv as fs
from funcsurv.numerics.scoring import Pairs, Scorer, ranks_of
from funcsurv.numerics.subdistribution import Observation

pytestmark = pytest.mark.filterwarnings("ignore:At time .* the scores rest on")


def scores(frame, mass, time=12):
    start = frame["entry"].to_numpy(float) if frame["entry"].any() else None
    stop, cause, risks = (
        frame["month"].to_numpy(float),
        frame["cause"].to_numpy(),
        1 / (1 + np.exp(-frame["x"].round(1).to_numpy())),
    )
    scorer, ranks, blocks = (
        Scorer(start, stop, cause == 1, cause > 1, mass / mass.sum() * len(mass)),
        ranks_of(risks),
        frame["site"].to_numpy() - 1,
    )
    grid = np.array([3.0, 7, time])
    area = scorer.brier_areas(np.outer(grid / time, risks), grid, 0, grid[-1:])
    return [
        scorer.auc(ranks, time, blocks),
        scorer.brier(risks, time),
        *area,
        Pairs(scorer, ranks, blocks).concordance(time),
    ]


@pytest.mark.parametrize("late", [0, 1])
def test_influences_are_derivatives_in_the_weights(late, trial, monkeypatch):
    """With the exact risk sets of censoring, in place of those that riskRegression uses."""
    monkeypatch.setattr(Observation, "_exposed", property(lambda own: np.round(own.stayers - own.losses, 12)))
    influence = Observation.influence
    monkeypatch.setattr(Observation, "influence", lambda own, pulls, _: influence(own, pulls))
    frame = trial[:70].assign(entry=late * trial["entry"])
    mass = frame["w"].to_numpy() / frame["w"].mean()
    steps = 1e-4 * np.eye(len(frame))
    up, down = (
        np.array([[each.value for each in scores(frame, mass + sign * step)] for step in steps]) for sign in (1, -1)
    )
    for score, slopes in zip(scores(frame, mass), (up - down).T / 2e-4, strict=True):
        close(score.influence, slopes, 1e-4)


def test_without_censoring_the_scores_are_those_of_a_classifier():
    frame = cohort(200).assign(event=1)
    res = fs.coxph("Surv(time, event) ~ x + fpc(W, r=2)", frame[:100]).fit()
    risks, died = 1 - res.predict_survival(frame[100:], [0.6]).iloc[0], frame["time"][100:] <= 0.6
    row = res.evaluate(frame[100:], [0.6]).iloc[0]
    close(row[["auc", "brier"]], [metrics.roc_auc_score(died, risks), metrics.brier_score_loss(died, risks)])
    assert (row["events"], row["at_risk"]) == (died.sum(), (~died).sum())
    table = res.calibration(frame[100:], 0.6, bins=2)
    close(table["observed"], died.groupby(risks > risks.median()).mean())


def test_the_integral_is_that_of_the_brier_score(trial):
    res = fs.coxph("Surv(time, any) ~ x", trial).fit()
    table = res.evaluate(times=np.linspace(0, 1.5, 301)[1:])
    close(res.evaluate(times=[1.5])["integrated_brier"], table["brier"].mean(), 0.01)


def test_delayed_entry_recovers_the_scores_of_the_whole_cohort():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=40_000), "entry": np.maximum(rng.uniform(-0.3, 0.8, 40_000), 0)})
    life = rng.exponential(np.exp(-frame["x"]))
    res = fs.coxph(
        "Surv(entry, time, event) ~ x", (whole := frame.assign(entry=0.0, time=life, event=True))[:500]
    ).fit()
    end = rng.uniform(0.8, 3, len(frame))
    seen = frame.assign(time=np.minimum(life, end), event=life <= end).query("time > entry")
    truth, found = (res.evaluate(each, [1]).iloc[0] for each in (whole, seen))
    for name in ("auc", "brier", "integrated_brier", "concordance"):
        assert abs(found[name] - truth[name]) < 3 * found[f"{name}_se"] < 0.02


MODELS = {
    "cox": lambda frame, **options: fs.coxph("Surv(month, any) ~ x + z", frame, ties="breslow", **options),
    "fine-gray": lambda frame, **options: fs.fine_gray("Surv(entry, month, cause) ~ x + z", frame, **options),
    "causes": lambda frame, **options: fs.cause_specific("Surv(month, cause) ~ x", frame, ties="breslow", **options),
    "aalen": lambda frame, **options: fs.cox_aalen("Surv(month, any) ~ x", frame, additive="z", **options),
}


@pytest.mark.parametrize("model", MODELS)
def test_counts_are_repeated_rows_in_any_order(model, trial):
    repeated = trial.loc[trial.index.repeat(trial["count"])].sample(frac=1, random_state=0)
    counted, plain = MODELS[model](trial, freq_weights="count").fit(), MODELS[model](repeated).fit()
    close(counted.evaluate(times=[6, 12]), plain.evaluate(times=[6, 12]))
    close(counted.evaluate(trial, [6, 12]), plain.evaluate(times=[6, 12]))
    close(counted.calibration(time=12), plain.calibration(time=12))


@given(st.sampled_from(list(MODELS)), st.floats(0.01, 1000))
def test_the_units_of_time_and_of_survey_weights_do_not_matter(trial, model, factor):
    survey, scaled = fs.Survey("unit", "layer", "w"), trial.assign(**trial[["w", "month", "entry"]] * factor)
    tables = [
        MODELS[model](each, survey=survey).fit().evaluate(times=[12 * unit])
        for each, unit in ((trial, 1), (scaled, factor))
    ]
    close(*tables)


def test_split_rows_score_as_whole_ones():
    frame = cohort()
    whole = fs.coxph("Surv(time, event) ~ x", frame).fit().evaluate(times=[0.5, 1])
    split = fs.coxph("Surv(start, stop, event) ~ x", split_follow_up(frame, 0.72), subject="id").fit()
    close(split.evaluate(times=[0.5, 1]), whole)
    changing = split_follow_up(frame, 0.72).eval("x = x + start")
    with pytest.raises(fs.UndefinedError, match="would use the future"):
        fs.coxph("Surv(start, stop, event) ~ x", changing, subject="id").fit().evaluate()


def test_a_first_recurrence_scores_as_a_cox_model_of_it():
    rows = fs.datasets.load_bladder().query("stop > start")
    res = fs.recurrent("Surv(start, stop, status == 1) ~ size + number", rows, subject="id", max_events=2).fit()
    first = fs.coxph("Surv(stop, status == 1) ~ size + number", rows.query("enum == 1")).fit()
    close(res.evaluate(times=[12, 24]), first.evaluate(times=[12, 24]))


def test_the_fitted_rows_are_labelled_however_they_are_passed(trial):
    res = fs.coxph("Surv(time, any) ~ x", trial[:120]).fit()
    for rows, is_fitted in ((None, True), (trial[:120], True), (trial[120:], False)):
        for table in (res.evaluate(rows), res.calibration(rows)):
            assert table.attrs["optimistic"] == is_fitted == ("optimistic" in str(table))
        assert ("optimistic" in res.plot_calibration(rows).axes[0].get_title()) == is_fitted


def test_extreme_weights_warn_and_bad_times_are_refused():
    rng = np.random.default_rng(0)
    life, end = rng.exponential(5, 2000), rng.exponential(1, 2000)
    frame = pd.DataFrame({"x": rng.normal(size=2000), "time": np.minimum(life, end), "event": life <= end})
    res = fs.coxph("Surv(time, event) ~ x", frame).fit()
    with pytest.warns(fs.FuncsurvWarning, match="censoring weights are extreme"):
        res.evaluate(times=[3.5])
    with pytest.raises(fs.DataError, match="within these rows' follow-up"):
        res.evaluate(times=[365])
    with pytest.raises(fs.FuncsurvError, match="Leave out cause"):
        res.evaluate(cause=2)


@pytest.mark.parametrize(
    ("response", "family", "measures"),
    [
        (
            "y",
            "gaussian",
            {"rmse": metrics.root_mean_squared_error, "mae": metrics.mean_absolute_error, "gain": metrics.r2_score},
        ),
        (
            "binary",
            "binomial",
            {"auc": metrics.roc_auc_score, "brier": metrics.brier_score_loss, "log_loss": metrics.log_loss},
        ),
        ("count", "poisson", {"deviance": metrics.mean_poisson_deviance}),
        ("size", "gamma", {"deviance": metrics.mean_gamma_deviance}),
    ],
)
def test_pfr_has_the_scores_of_its_family(response, family, measures):
    train, test = visits(40)[:80], visits(40)[80:]
    res = fs.pfr(f"{response} ~ x + fpc(W, r=2)", train, family=family, groups="id").fit()
    row = res.evaluate(test).iloc[0]
    close(row[list(measures)], [measure(test[response], res.predict(test)) for measure in measures.values()])
    assert (row.filter(like="_se") > 0).all()
    table = res.calibration(test)
    close(np.average(table["observed"], weights=table["rows"]), test[response].mean())


def test_new_rows_keep_a_surveys_strata_and_its_subset(trial):
    res = fs.coxph("Surv(time, any) ~ x", trial, survey=fs.Survey("unit", "layer", "w"), subset="x > -0.5").fit()
    table = res.evaluate(trial, [1], subset=trial["x"] > -0.5)
    close(table["auc"], res.evaluate(times=[1])["auc"])
    close(table.filter(like="_se"), res.evaluate(times=[1]).filter(like="_se"))
    assert res.evaluate(trial, [1]).attrs["optimistic"]
    whole = fs.coxph("Surv(time, any) ~ x", trial, survey=fs.Survey("unit", "layer", "w")).fit()
    close(whole.concordance_se(trial), whole.concordance_se())
    means = fs.pfr("time ~ x", trial, survey=fs.Survey("unit", "layer", "w")).fit()
    close(means.evaluate(trial), means.evaluate())
