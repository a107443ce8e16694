"""What users meet: causes in any form, invariants, messages, plots, files and the command line."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort
from hypothesis import given, settings
from hypothesis import strategies as st

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.exceptions import DataWarning

NAMES = {0: "alive", 1: "heart", 2: "cancer", 3: "other"}
TIMES = [0.3, 1.0]


@pytest.fixture(scope="module")
def curves():
    frame = cohort(400)
    lean = frame["W"].array.values[:, 0] - 2
    return frame.assign(cause=frame["event"] * (1 + (np.random.default_rng(1).logistic(size=400) < lean - 1)))


def answers(frame, response="Surv(month, cause)", **options):
    km = fs.kaplan_meier(f"{response} ~ z", frame, **options)
    fits = [each(f"{response} ~ x + z", frame, **options).fit() for each in (fs.cause_specific, fs.fine_gray)]
    new = pd.DataFrame({"x": [0.0], "z": [1]})
    found = [km.summary_frame([6, 12], cause=1), km.gray_test().statistic, km.logrank_test().statistic]
    found += [each for res in fits for each in (res.params, res.bse, res.get_prediction(new, [6, 12]).summary_frame())]
    return np.concatenate([np.ravel(each) for each in found])


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_row_order_counts_and_split_rows(trial, seed):
    rng, whole = np.random.default_rng(seed), answers(trial)
    close(answers(trial.sample(frac=1, random_state=seed)), whole)
    counts = rng.integers(1, 4, len(trial))
    close(answers(trial, freq_weights=counts), answers(trial.loc[trial.index.repeat(counts)]))
    cut = rng.uniform(0.1, 0.9, len(trial)) * trial["month"]
    split = pd.concat([trial.assign(start=0, month=cut, cause=0), trial.assign(start=cut)])
    close(answers(split, "Surv(start, month, cause)", cluster="id"), answers(trial, cluster="id"))


@pytest.mark.parametrize("form", [str, "category"])
def test_causes_may_be_text(form, trial):
    frame = trial.assign(why=trial["cause"].map(NAMES).astype(form))
    named, numbered = (
        fs.cause_specific("Surv(time, why) ~ x", frame, censored="alive").fit(),
        fs.cause_specific("Surv(time, cause) ~ x", frame).fit(),
    )
    assert named.causes == ["cancer", "heart", "other"]
    close(named.predict_incidence(frame[:2], TIMES, "heart"), numbered.predict_incidence(frame[:2], TIMES))
    res = fs.fine_gray("Surv(time, why) ~ x", frame, "cancer", censored="alive").fit()
    close(res.params, fs.fine_gray("Surv(time, cause) ~ x", frame, 2).fit().params)
    assert res.concordance(frame) == pytest.approx(res.concordance())
    with pytest.raises(fs.DataError, match="Say which value means censored"):
        fs.kaplan_meier("Surv(time, why) ~ 1", frame)


@pytest.mark.parametrize("term", ["fpc(W)", "lf(W, k=6)", "s(x, k=5) + re(site)"])
def test_each_cause_is_its_own_cox_model_and_all_add_to_one(term, curves):
    res = fs.cause_specific(f"Surv(time, cause) ~ sex + {term}", curves).fit()
    for cause in res:
        alone = fs.coxph(f"Surv(time, cause == {cause}) ~ sex + {term}", curves).fit()
        close(res[cause].summary_frame(), alone.summary_frame())
        assert res[cause].concordance(curves) == pytest.approx(alone.concordance())
    hazards = sum(res[cause].get_prediction(curves[:3], TIMES).cumhazard for cause in res)
    close(res.predict_survival(curves[:3], TIMES), np.exp(-hazards))
    close(sum(res.predict_incidence(curves[:3], TIMES, cause) for cause in res), 1 - np.exp(-hazards))


def test_the_curves_are_decomposed_once(curves):
    res = fs.cause_specific("Surv(time, cause) ~ fpc(W)", curves).fit()
    assert res[1]._design.blocks[0].basis is res[2]._design.blocks[0].basis


@pytest.mark.parametrize("term", ["fpc(W)", "lf(W, k=6)", "af(W, k=3)"])
def test_equality_finds_a_curve_that_decides_the_cause(term, curves):
    res = fs.cause_specific(f"Surv(time, cause) ~ x + {term}", curves).fit()
    assert res.equality_test("W").pvalue < 1e-6 < 0.01 < res.equality_test("x").pvalue
    close(res.equality_test("W", (2, 1)).statistic, res.equality_test("W").statistic, 1e-4)


def test_without_censoring_fine_gray_is_cox_with_the_others_kept_at_risk(curves):
    frame = curves[curves["cause"] > 0]
    with pytest.warns(DataWarning, match="none is censored"):
        res = fs.fine_gray("Surv(time, cause) ~ x + lf(W, k=6) + re(site, variance=0.2)", frame).fit()
    assert "none-censored" in [note.code for note in res.notes]
    kept = frame.assign(time=frame["time"].where(frame["cause"] == 1, 99))
    cox = fs.coxph("Surv(time, cause == 1) ~ x + lf(W, k=6) + re(site, variance=0.2)", kept, ties="breslow").fit(
        "robust"
    )
    close(res.summary_frame(), cox.summary_frame(), 1e-5)
    close(res.zph("identity"), cox.zph("identity"), 1e-4)
    close(res.curve_tests()["pvalue"], cox.curve_tests()["pvalue"], 1e-4)
    ours, theirs = res.get_prediction(frame[:2], TIMES), cox.get_prediction(frame[:2], TIMES)
    close(ours.se, theirs.survival * theirs.cumhazard_se, 1e-5)


def test_a_survey_of_nhanes():
    if not (folder := os.environ.get("FUNCSURV_EXTERNAL_DATA")):
        pytest.skip("FUNCSURV_EXTERNAL_DATA is not set")
    frame = pd.read_csv(Path(folder) / "nhanes_activity_144.csv").join(
        pd.read_csv(Path(folder) / "nhanes_cause.csv")["cause"]
    )
    own = fs.cause_specific("Surv(time, cause) ~ age + female", frame).fit()[1]
    close([own.params["age"], own.bse["age"]], [0.1258432895, 0.0117207619])
    res = fs.fine_gray("Surv(time, cause) ~ age + female", frame).fit()
    close([res.params["age"], res.bse["age"]], [0.1090020577, 0.0117822585], 2e-4)  # crr breaks ties in another way
    assert (
        fs.fine_gray("Surv(time, cause) ~ age", frame, survey=fs.Survey("psu", "stratum", "mec_weight")).fit().df_design
        == 15
    )


def test_a_collapse_under_delayed_entry_is_flagged():
    frame = pd.DataFrame({"entry": [0, 0, *[2] * 30], "time": [1, 1.5, *range(3, 33)], "event": 1})
    with pytest.warns(fs.FuncsurvWarning, match=r"falls far.*given=1.5"):
        assert fs.kaplan_meier("Surv(entry, time, event) ~ 1", frame).predict_survival(times=[10]).iloc[0, 0] == 0
    close(fs.kaplan_meier("Surv(entry, time, event) ~ 1", frame, given=1.5).predict_survival(times=[10]), [[22 / 30]])


def test_groups_without_events_and_times_past_follow_up():
    frame = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "event": [1, 1, 1, 0, 0, 0], "g": list("aaabbb")})
    km = fs.kaplan_meier("Surv(time, event) ~ g", frame).fit()
    close(km.predict_survival(times=[0, 2, 6, 7]), [[1, 1], [1 / 3, 1], [0, 1], [0, np.nan]])
    close(km.median()["estimate"], [2, np.nan])
    close(km.restricted_mean()["estimate"], [2, 6])
    close(km.predict_incidence({"g": ["b", "a", None]}, [2]), [[0, 2 / 3, np.nan]])
    assert "NA" in str(km.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fs.coxph("Surv(time, cause) ~ x", d), "cause_specific or fine_gray"),
        (lambda d: fs.cause_specific("Surv(time, any) ~ x", d), "nothing competes"),
        (lambda d: fs.fine_gray("Surv(time, cause) ~ x", d, cause=7), "one of 1, 2, 3"),
        (
            lambda d: fs.cause_specific("Surv(time, cause) ~ x + z", d.assign(cause=d["cause"].mask(d.index == 0, 9))),
            "cause 9 has 1 event for 2",
        ),
        (lambda d: fs.cause_specific("Surv(time, cause) ~ x", d).fit().equality_test("x"), "two different causes"),
        (lambda d: fs.kaplan_meier("Surv(time, any) ~ x", d), "pd.qcut"),
        (lambda d: fs.kaplan_meier("Surv(time, any) ~ 1", d).logrank_test(), "one group"),
        (lambda d: fs.kaplan_meier("Surv(time, any) ~ z", d).gray_test(), "logrank_test"),
        (lambda d: fs.kaplan_meier("Surv(time, any) ~ z", d).restricted_mean(99), "smaller tau"),
        (lambda d: fs.kaplan_meier("Surv(time, any) ~ z", d).predict_survival([1, 2]), "times="),
    ],
)
def test_bad_input(call, message, trial):
    with pytest.raises(fs.FuncsurvError, match=message):
        call(trial)


def test_plots(curves):
    km = fs.kaplan_meier("Surv(time, event) ~ sex", curves)
    ax = km.plot().axes[0]
    assert {"Number at risk", str((curves["sex"] == "f").sum())} <= {text.get_text() for text in ax.texts}
    close(ax.lines[1].get_xdata(), np.unique(curves.query("sex == 'f' and event == 0")["time"]))
    res = fs.cause_specific("Surv(time, cause) ~ x + lf(W, k=6)", curves).fit()
    left, right = res.plot_coef_function().axes
    assert left.get_ylim() == right.get_ylim()
    close(res.plot_forest().axes[0].lines[1].get_xdata(), np.exp(res.params.loc[["x"], 2]))
    plt.close("all")


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("model", [fs.kaplan_meier, fs.cause_specific, fs.fine_gray])
def test_saving(model, shared, curves, tmp_path):
    res = model("Surv(time, cause) ~ sex" + " + fpc(W)" * (model is not fs.kaplan_meier), curves).fit()
    res.save(tmp_path / "fit", data=not shared)
    back = fs.load(tmp_path / "fit")
    assert str(back.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(back.predict_incidence(curves[:3], TIMES), res.predict_incidence(curves[:3], TIMES))
    if not shared and model is not fs.kaplan_meier:
        close(back.get_prediction(curves[:3], TIMES).se, res.get_prediction(curves[:3], TIMES).se)
    back.report(tmp_path / "page.html")
    assert "<img" in (tmp_path / "page.html").read_text()
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("options", "title", "column"),
    [
        (["--cause", "death"], "Fine-Gray", "incidence_5"),
        (["--cause", "all"], "Cause-specific", "incidence_cause_death_5"),
        (["--model", "kaplan-meier"], "Aalen-Johansen", "incidence_cause_death_5"),
    ],
)
def test_the_command_line(options, title, column, tmp_path, capsys):
    model, out = str(tmp_path / "fit.fsm"), str(tmp_path / "out.csv")
    assert main(["fit", "pbcseq", "Surv(time, cause) ~ treated", *options, "--save", model]) == 0
    assert title in capsys.readouterr().out
    assert main(["predict", model, "pbcseq", "--times", "5", "--out", out]) == 0
    assert pd.read_csv(out)[column].between(0.25, 0.32).all()


def test_pbcseq_is_whole():
    people, visits = fs.datasets.load_pbcseq(), fs.datasets.load_pbcseq_visits()
    assert people["cause"].value_counts().to_dict() == {"censored": 143, "death": 140, "transplant": 29}
    assert len(people["bili"].curves.to_long().dropna()) == len(visits) == 1945
