"""What a shared model gives away, and what one that is saved at a few times still answers."""

import itertools
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.exceptions import SavingWarning
from funcsurv.saving.archive import opened

TIMES = [0.25, 0.5, 1.0]
FORMULA = "Surv(time, event) ~ a + b + c + d"
CAUSES = "Surv(time, cause) ~ a + b"


def cohort(n=300):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({name: rng.integers(0, top, n) for name, top in zip("abcd", (9, 2, 2, 5), strict=True)})
    death = rng.exponential(np.exp(-frame.to_numpy() @ [0.1, 0.4, -0.3, -0.15]))
    censoring = rng.exponential(6, n)
    event = death < censoring
    return frame.assign(
        time=np.minimum(death, censoring),
        event=event,
        cause=event * rng.integers(1, 3, n),
        z=rng.random(n),
        W=fs.Curves(rng.normal(size=(n, 5)), np.linspace(0, 0.4, 5)),
    )


DATA = cohort()
NEW = DATA[DATA["time"] > 0.2][:12]


def recurrent(**options):
    first = DATA.assign(id=DATA.index, start=0.0, stop=DATA["time"])
    second = first[first["event"]].assign(start=lambda d: d["stop"], stop=lambda d: d["stop"] + d["z"])
    rows = pd.concat([first, second], ignore_index=True)
    return fs.recurrent("Surv(start, stop, event) ~ a + b", rows, subject="id", max_events=2, **options)


def landmark(formula="Surv(time, event) ~ a + last(W)", **options):
    return fs.landmark(formula, DATA, at=[0.1, 0.2], horizon=1, **options).fit()


# For each model: how it is fitted, the method that predicts, and that method's options.
MODELS = {
    "cox": (lambda: fs.coxph(FORMULA, DATA).fit(), "predict_survival", {}),
    "given": (
        lambda: fs.coxph(CAUSES.replace("cause", "event"), DATA, strata="c").fit(),
        "predict_survival",
        {"given": 0.25},
    ),
    "causes": (lambda: fs.cause_specific(CAUSES, DATA).fit(), "predict_survival", {}),
    "fine-gray": (lambda: fs.fine_gray(CAUSES, DATA, cause=1).fit(), "predict_incidence", {}),
    "cox-aalen": (lambda: fs.cox_aalen("Surv(time, event) ~ a", DATA, additive="b + c").fit(), "predict_survival", {}),
    "landmark": (landmark, "predict_survival", {"at": 0.2}),
    "stacked": (lambda: landmark(stacked=True), "predict_survival", {"at": 0.2}),
    "landmark causes": (lambda: landmark("Surv(time, cause) ~ a + last(W)"), "predict_survival", {"at": 0.1}),
    "recurrent": (lambda: recurrent().fit(), "predict_cumulative_rate", {}),
    "additive": (lambda: recurrent(form="additive").fit(), "predict_cumulative_rate", {}),
    "fused": (lambda: recurrent().fit_regularized(alpha=0.01), "predict_cumulative_rate", {}),
}


def shared(res, path, times=TIMES):
    res.save(path, data=False, times=times)
    return fs.load(path)


def version(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))["version"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_warns_of_its_exact_baseline_and_predicts_at_kept_times_alone(name, tmp_path):
    fit, method, options = MODELS[name]
    res = fit()
    path = tmp_path / "fit"
    with pytest.warns(SavingWarning, match="reveal the covariates.*times="):
        exact = shared(res, path, None)
    assert version(path) == 2
    back = shared(res, path)
    assert version(path) == 3
    assert str(back.summary())
    expected = getattr(res, method)(NEW, TIMES, **options)
    for model in (back, shared(back, path, None)):
        np.testing.assert_allclose(getattr(model, method)(NEW, TIMES, **options), expected, rtol=1e-10)
        np.testing.assert_allclose(getattr(model, method)(NEW, **options).loc[TIMES], expected, rtol=1e-10)
        with pytest.raises(fs.UndefinedError, match="not known at 0.7"):
            getattr(model, method)(NEW, [0.7], **options)
    fewer = shared(back, path, [0.25, 1])
    np.testing.assert_allclose(getattr(fewer, method)(NEW, [1], **options), expected.loc[[1.0]], rtol=1e-10)
    with pytest.raises(fs.UndefinedError, match="not known at 0.7"):
        shared(back, path, [0.7])
    if name != "cox-aalen":
        np.testing.assert_allclose(getattr(shared(exact, path), method)(NEW, TIMES, **options), expected, rtol=1e-10)


def deaths_read_back(path):
    """Count the deaths whose four covariates follow from two successive jumps of the file's baseline."""
    back = fs.load(path)
    hazard = back.baseline_hazard()["hazard"]
    candidates = np.array(list(itertools.product(range(9), range(2), range(2), range(5))))
    risks = np.exp(candidates @ back.params.to_numpy())
    deaths = DATA[DATA["event"]].sort_values("time")
    count = 0
    # The inverse of a jump is the total risk of those still followed.
    for time, risk_that_left in zip(hazard.index, -np.diff(1 / hazard), strict=False):
        guess = candidates[np.isclose(risks, risk_that_left, rtol=1e-7)]
        death = deaths[deaths["time"] <= time].iloc[-1]
        count += len(guess) == 1 and list(guess[0]) == list(death[list("abcd")])
    return count


def test_covariates_can_be_read_from_an_exact_baseline_and_not_from_a_coarse_one(tmp_path):
    res = fs.coxph(FORMULA, DATA).fit()
    res.save(tmp_path / "exact", data=False)
    res.save(tmp_path / "coarse", data=False, times=np.arange(1, 9) / 4)
    assert deaths_read_back(tmp_path / "exact") > 0.75 * res.n_events
    assert deaths_read_back(tmp_path / "coarse") == 0
    with opened(tmp_path / "coarse") as (public, _):
        assert len(public["baseline"]["shares"]) == 8


def test_times_that_are_too_fine_are_warned_of(tmp_path):
    with pytest.warns(SavingWarning, match="Keep fewer times"):
        fs.coxph(FORMULA, DATA).fit().save(tmp_path / "fit", data=False, times=DATA["time"])


def test_what_needs_other_times_is_refused(tmp_path):
    cox = shared(fs.coxph(FORMULA, DATA).fit(), tmp_path / "fit")
    causes = shared(fs.cause_specific(CAUSES, DATA).fit(), tmp_path / "fit")
    aalen = shared(MODELS["cox-aalen"][0](), tmp_path / "fit")
    questions = [
        lambda: cox.predict_survival(NEW, [1], given=0.3),
        lambda: cox.predict(NEW, "expected"),
        lambda: causes.predict_survival(NEW, [1], given=0.3),
        lambda: causes.predict_incidence(NEW, TIMES),
        lambda: aalen.predict_survival(NEW, [1], given=0.3),
    ]
    for question in questions:
        with pytest.raises(fs.UndefinedError, match="saved without times="):
            question()
    assert (cox.predict_survival(NEW, [0]) == 1).all(axis=None)


@pytest.mark.parametrize("name", ["cox", "fine-gray", "cox-aalen"])
def test_scores_at_kept_times_are_the_originals(name, tmp_path):
    res = MODELS[name][0]()
    back = shared(res, tmp_path / "fit")
    new = cohort(250)
    scores = back.evaluate(new, [0.5, 1])
    assert scores["integrated_brier"].isna().all()
    known = scores.dropna(axis=1)
    assert known.shape[1] == scores.shape[1] - 2
    pd.testing.assert_frame_equal(known, res.evaluate(new, [0.5, 1])[known.columns])
    pd.testing.assert_frame_equal(back.calibration(new, 1), res.calibration(new, 1))
    with pytest.raises(fs.UndefinedError, match="not known at 0.7"):
        back.evaluate(new, [0.7])


def test_a_late_stratum_is_still_warned_of(tmp_path):
    rows = DATA.assign(start=0.15 * DATA["c"]).query("time > start")
    back = shared(fs.coxph("Surv(start, time, event) ~ a", rows, strata="c").fit(), tmp_path / "fit")
    with pytest.warns(fs.FuncsurvWarning, match="begins at 0.15"):
        back.predict_survival(NEW.assign(c=1), [1])


def test_cox_aalen_warns_of_rows_whose_dips_were_not_kept(tmp_path):
    res = fs.cox_aalen("Surv(time, event) ~ a", DATA, additive="z").fit()
    with pytest.warns(SavingWarning, match="may be too high for 12 rows"):
        survival = shared(res, tmp_path / "fit").predict_survival(NEW, TIMES)
    assert (survival >= res.predict_survival(NEW, TIMES) - 1e-12).all(axis=None)


@pytest.mark.filterwarnings("error")
def test_times_is_refused_where_it_means_nothing(tmp_path):
    path = tmp_path / "fit"
    for res in (fs.pfr("z ~ a", DATA).fit(), fs.kaplan_meier("Surv(time, event) ~ b", DATA)):
        with pytest.raises(fs.FuncsurvError, match="Leave out times="):
            res.save(path, data=False, times=TIMES)
        res.save(path, data=False)
    res = fs.coxph(FORMULA, DATA).fit()
    with pytest.raises(fs.FuncsurvError, match="Add data=False"):
        res.save(path, times=TIMES)
    for times in ([], [np.inf], [np.nan], "soon"):
        with pytest.raises(fs.DataError, match="times must"):
            res.save(path, data=False, times=times)


def test_the_command_line_keeps_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.drop(columns="W").to_csv("data.csv", index=False)
    fit = ["fit", "data.csv", FORMULA, "--save", "fit.fsm", "--save-times", "0.5", "1"]
    assert main(fit) != 0
    assert main([*fit, "--without-data"]) == 0
    assert main(["predict", "fit.fsm", "data.csv", "--times", "0.7"]) != 0
    assert main(["predict", "fit.fsm", "data.csv", "--times", "1", "--out", "out.csv"]) == 0
    expected = fs.coxph(FORMULA, DATA).fit().predict_survival(DATA, [1]).iloc[0]
    np.testing.assert_allclose(pd.read_csv("out.csv")["survival_1"], expected, rtol=1e-6)
    res = fs.cause_specific(CAUSES, DATA).fit()
    res.save("causes.fsm", data=False, times=TIMES)
    assert main(["predict", "causes.fsm", "data.csv", "--times", "1", "--out", "out.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("out.csv")["survival_1"], res.predict_survival(DATA, [1]).iloc[0], rtol=1e-6)
