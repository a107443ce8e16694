"""Cross-validation learns inside its folds, and keeps units whole."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, split_follow_up, visits

import funcsurv as fs

FRAME = cohort(200).set_axis(1000 - np.arange(200))
BOTH = {"scalars": "Surv(time, event) ~ x", "curve": "Surv(time, event) ~ x + fpc(W, r=2)"}


@pytest.mark.filterwarnings("ignore:.* is extrapolated")
@pytest.mark.parametrize(
    "term",
    [
        'fpc(W, r="aic")',
        "lf(W, k=6)",
        'af(W, k=3, transform="quantile")',
        "s(x, k=5)",
        "bs(x, df=4, lower_bound=-9, upper_bound=9)",
        "fpc(W, r=0.9):sex",
    ],
)
def test_a_folds_predictions_are_those_of_a_fit_without_it(term):
    formula = f"Surv(time, event) ~ {term}"
    res = fs.cross_validate({"own": formula}, FRAME, [1], folds=2)
    held = res.folds[1] == 2
    expected = 1 - fs.coxph(formula, FRAME[~held]).fit().predict_survival(FRAME[held], [1]).iloc[0]
    close(res.predictions["own"][1][held], expected, 1e-5)


def test_curves_of_noise_predict_nothing():
    frame = cohort(300).assign(W=fs.Curves(np.random.default_rng(1).normal(size=(300, 80))))
    formula = "Surv(time, event) ~ fpc(W, r=40, smooth=False)"
    row = fs.cross_validate([formula], frame, [0.7]).summary_frame().iloc[0]
    assert abs(row["auc"] - 0.5) < 2 * row["auc_se"]
    assert fs.coxph(formula, frame).fit().evaluate(times=[0.7])["auc"].item() > 0.5 + 2 * row["auc_se"]


def test_differences_are_paired_and_workers_do_not_matter():
    res = fs.cross_validate(BOTH, FRAME, [0.5, 1], repeats=2)
    table, gaps = res.summary_frame(), res.differences().xs("auc", level="score")
    close(gaps["difference"], table.loc["curve", "auc"] - table.loc["scalars", "auc"])
    assert (gaps["lower"] > 0).all()
    assert (gaps["se"].to_numpy() < np.hypot(table.loc["curve", "auc_se"], table.loc["scalars", "auc_se"])).all()
    close(res.differences("curve")["difference"], -res.differences()["difference"])
    import joblib

    with joblib.parallel_config("threading"):
        close(fs.cross_validate(BOTH, FRAME, [0.5, 1], repeats=2, n_jobs=2).summary_frame(), table, 1e-12)


@pytest.mark.parametrize(
    "options", [{"cluster": "unit"}, {"subject": "unit"}, {"survey": fs.Survey("unit", weights="w")}]
)
def test_folds_keep_units_whole(options):
    frame = FRAME.assign(unit=FRAME["id"] // 4, w=1 + FRAME["id"] % 3)
    folds = fs.cross_validate(["Surv(time, event) ~ x"], frame, [1], **options).folds[1]
    assert (folds.groupby(frame["unit"]).nunique() == 1).all()


def test_folds_are_balanced_on_events():
    assert np.ptp(FRAME["event"].groupby(fs.cross_validate(BOTH, FRAME, [1]).folds[1]).sum()) <= 1


def test_start_stop_rows_need_their_subject():
    rows, formulas = split_follow_up(FRAME, 0.72), ["Surv(start, stop, event) ~ x"]
    with pytest.raises(fs.FuncsurvError, match="Pass subject="):
        fs.cross_validate(formulas, rows, [1])
    assert fs.cross_validate(formulas, rows, [1], subject="id").summary_frame()["auc"].item() > 0.55


def test_models_of_different_kinds_are_scored_on_one_cause(trial):
    formula = "Surv(time, cause) ~ x + z"
    models = {"each": formula, "Fine-Gray": fs.fine_gray(formula, trial, cause=2)}
    res = fs.cross_validate(models, trial, [1], cause=2)
    held = res.folds[1] == 1
    close(
        res.predictions["each"][1][held],
        fs.cause_specific(formula, trial[~held]).fit().predict_incidence(trial[held], [1], 2).iloc[0],
    )
    close(
        res.predictions["Fine-Gray"][1][held],
        fs.fine_gray(formula, trial[~held], cause=2).fit().predict_incidence(trial[held], [1]).iloc[0],
    )


def test_a_repeated_outcome_is_predicted_for_new_subjects():
    frame = visits(30)
    res = fs.cross_validate({"own": "y ~ x + fpc(W, r=2)"}, frame, groups="id")
    held = res.folds[1] == 1
    close(
        res.predictions["own"][held],
        fs.pfr("y ~ x + fpc(W, r=2)", frame[~held], groups="id").fit().predict(frame[held]),
    )
    close(res.summary_frame()["rmse"], np.sqrt(np.mean((frame["y"] - res.predictions["own"]) ** 2)))


def test_all_models_see_the_same_rows():
    frame = FRAME.assign(u=FRAME["x"].mask(FRAME["id"] < 7))
    res = fs.cross_validate(["Surv(time, event) ~ sex", "Surv(time, event) ~ u"], frame, [1])
    assert len(res.predictions) == 193
    assert "7 rows left out" in str(res)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (["Surv(time, event) ~ x", "x ~ sex"], "predict different things"),
        (["Surv(time, event) ~ x", "Surv(2 * time, event) ~ x"], "different times or events"),
        ([fs.coxph("Surv(time, event) ~ x", FRAME[:100])], "made from other data"),
        ([3], "formula, a funcsurv model"),
    ],
)
def test_bad_models(models, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.cross_validate(models, FRAME)


def test_it_saves_plots_and_reports(tmp_path):
    res = fs.cross_validate(BOTH, FRAME, [0.5, 1])
    res.save(tmp_path / "whole")
    res.save(tmp_path / "shared", data=False)
    pd.testing.assert_frame_equal(fs.load(tmp_path / "whole").predictions, res.predictions)
    shared = fs.load(tmp_path / "shared")
    assert str(shared) == str(res)
    with pytest.raises(fs.UndefinedError):
        _ = shared.predictions
    close(shared.plot("auc").axes[0].lines[1].get_ydata(), res.summary_frame().loc["curve", "auc"])
    shared.report(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().count("<img") == 2
