"""Prediction with terms that vary in time."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv import _limits
from funcsurv.cli import main
from funcsurv.exceptions import DataError, FollowUpWarning, UndefinedError
from tests.helpers import REFERENCE, close, cohort, reference

AT = [6, 12, 20]
NEW = pd.DataFrame({"x": [-1, 0.7], "z": [0, 1], "site": [1, 2], "shift": [0.1, 0.5], "unit": [3, 999], "id": [0, 1]})
TERMS = "z + tv(x, f=np.log1p)"


@pytest.fixture(scope="module")
def data():
    frame = pd.read_csv(REFERENCE / "competing_data.csv")
    return frame.assign(any=(frame["cause"] > 0).astype(int), shift=frame["w"] / 4)


@pytest.fixture(scope="module")
def res(data):
    return fs.coxph(f"Surv(entry, month, any) ~ {TERMS}", data, strata="site", offset="shift").fit()


def by_month(frame):
    """A row for each month at risk, with the product that the term stands for."""
    rows = frame.loc[frame.index.repeat(frame["month"] - frame["entry"])].reset_index(drop=True)
    stop = rows["entry"] + rows.groupby("id").cumcount() + 1
    is_last = stop == rows["month"]
    rows = rows.assign(entry=stop - 1, month=stop, later=rows["x"] * np.log1p(stop))
    return rows.assign(any=rows["any"] * is_last, cause=rows["cause"] * is_last)


def paths():
    return by_month(NEW.assign(entry=0, month=20, any=0, cause=0))


@pytest.mark.parametrize(
    ("name", "ties", "given"), [("efron", "efron", None), ("breslow", "breslow", None), ("given", "efron", 4)]
)
def test_survival_and_its_errors_are_those_of_r(data, name, ties, given):
    res = fs.coxph(f"Surv(entry, month, any) ~ {TERMS}", data, strata="site", offset="shift", ties=ties).fit()
    predicted = res.get_prediction(NEW, AT, given=given)
    hazards = np.transpose([curve["cumhaz"] for curve in reference("changing_prediction")[name]])
    errors = np.transpose([curve["se"] for curve in reference("changing_prediction")[name]])
    close(res.predict_survival(NEW, AT, given=given), np.exp(-hazards))
    close(predicted.cumhazard_se, errors)


@pytest.mark.parametrize(("extra", "options"), [("", {"cluster": "unit", "weights": "w"}), (" + re(unit)", {})])
def test_errors_are_those_of_paths_on_split_rows(data, extra, options):
    data = data.assign(month=np.ceil(data["month"] * np.exp(np.sin(data["unit"]) - 1)).astype(int), entry=0)
    res = fs.coxph(f"Surv(entry, month, any) ~ {TERMS}{extra}", data, **options).fit()
    split = fs.coxph(f"Surv(entry, month, any) ~ z + x + later{extra}", by_month(data), subject="id", **options).fit()
    predicted = res.get_prediction(NEW, [2, 6, 10], given=1)
    expected = split.get_prediction(paths(), [2, 6, 10], given=1, subject="id")
    close(predicted.survival, expected.survival, 1e-5 if extra else 1e-6)
    close(predicted.cumhazard_se, expected.cumhazard_se, 1e-5 if extra else 1e-6)


def test_paths_expected_events_and_the_mean_row(data, res):
    close(res.get_prediction(paths(), AT, subject="id").cumhazard_se, res.get_prediction(NEW, AT).cumhazard_se)
    close(res.expected_events()["expected"], data["any"] - res.residuals())
    expected = res.expected_events(NEW.assign(entry=4, month=12))
    close(np.exp(-expected["expected"]), res.predict_survival(NEW, [12], given=4).iloc[0])
    close(expected["se"], res.get_prediction(NEW, [12], given=4).cumhazard_se.iloc[0])
    mean = NEW.assign(**data[["x", "z", "shift"]].mean())
    close(res.get_prediction(times=AT).cumhazard_se, res.get_prediction(mean, AT).cumhazard_se)
    baseline = res.baseline_hazard(centered=True).query("stratum == 2")
    close(np.exp(-baseline["cumhazard"]), res.predict_survival(mean.iloc[[1]], baseline.index)[1])
    assert len(res.plot_survival(NEW).axes[0].lines) == 2
    lacking = res.get_prediction(NEW.assign(x=[np.nan, 0.7]), [0, 6])
    assert lacking.survival[0].isna().all()
    close(lacking.cumhazard_se.loc[6, 1], res.get_prediction(NEW, [6]).cumhazard_se[1])


def test_the_predictor_needs_a_time(res):
    z, x, later = res.params
    close(res.predict(NEW, at=5), z * NEW["z"] + NEW["x"] * (x + later * np.log(6)) + NEW["shift"])
    for call in (res.predict, res.predict_terms, lambda: res.fittedvalues):
        with pytest.raises(UndefinedError, match="at="):
            call()


def test_a_curves_surface_gives_the_literal_sum():
    frame = cohort(120)
    res = fs.coxph("Surv(time, event) ~ x + tv(lf(W))", frame).fit()
    new = frame.head(3)
    jumps = res.baseline_hazard()["hazard"].loc[:1]
    hazard = sum(jump * res.predict(new, "risk", at=time) for time, jump in jumps.items())
    close(res.predict_survival(new, [1]).iloc[0], np.exp(-hazard))


def test_incidence_is_the_literal_sum(data):
    res = fs.cause_specific(f"Surv(time, cause) ~ {TERMS}", data).fit()
    jumps = pd.concat({cause: res[cause].baseline_hazard()["hazard"] for cause in res.causes}, axis=1).fillna(0)
    free = np.ones(2)
    incidence = np.zeros(2)
    for time, row in jumps.sort_index().loc[0.2:1].iterrows():
        hazards = []
        for cause in res.causes:
            z, x, later = res[cause].params
            hazards.append(row[cause] * np.exp(z * NEW["z"] + NEW["x"] * (x + later * np.log1p(time))))
        total = sum(hazards)
        incidence += free * -np.expm1(-total) * hazards[1] / total
        free *= np.exp(-total)
    close(res.predict_incidence(NEW, [1], cause=2, given=0.2).iloc[0], incidence)
    close(res.predict_survival(NEW, [1], given=0.2).iloc[0], free)


@pytest.mark.parametrize("model", [fs.cause_specific, fs.fine_gray])
def test_errors_of_incidence_are_its_derivatives_in_the_weights(data, model):
    data = data.assign(cause=np.minimum(data["cause"], 2), group=data["id"] % 6)

    def fitted(weights):
        formula = f"Surv(time, cause) ~ {TERMS}"
        return model(formula, data.assign(w=weights), weights="w", cluster="group", ties="breslow").fit()

    res = fitted(data["w"])
    slopes = []
    for group in range(6):
        step = 1e-3 * data["w"] * (data["group"] == group)
        raised, lowered = (fitted(data["w"] + sign * step).predict_incidence(NEW, [0.5, 1]) for sign in (1, -1))
        slopes.append((raised - lowered) / 2e-3)
    close(res.get_prediction(NEW, [0.5, 1]).se, np.sqrt(np.sum(np.square(slopes), axis=0)), 1e-4)


@pytest.mark.parametrize(("constant", "size"), [(True, "size"), (False, "size:C(k)")])
def test_recurrent_rates_are_those_of_a_stratified_cox_model(constant, size):
    bladder = fs.datasets.load_bladder()
    bladder = bladder.assign(k=bladder["enum"]).query("k <= 2 and stop > start")
    formula = "Surv(start, stop, status == 1) ~ tv(number, f=np.log1p) + "
    res = fs.recurrent(formula + "size", bladder, subject="id", max_events=2, ties="breslow").fit(constant=constant)
    cox = fs.coxph(formula + size, bladder, strata="k", cluster="id", ties="breslow").fit()
    new = {"number": [3], "size": [2], "k": [2]}
    predicted = res.get_prediction(new, [10, 20])
    expected = cox.get_prediction(new, [10, 20], given=1)
    close(predicted.cumhazard[0, 2], expected.cumhazard[0])
    close(predicted.cumhazard_se[0, 2], expected.cumhazard_se[0])
    close(res.predict(new, event=2, at=10), cox.predict(new, at=10))
    close(res.evaluate(times=[10])["brier"], res.evaluate(bladder, times=[10])["brier"])


def test_a_fit_in_periods_predicts_as_it_was_fitted(data, monkeypatch, tmp_path):
    monkeypatch.setattr(_limits, "SPLIT_ROWS", 100)
    monkeypatch.setattr(_limits, "FEWEST_PERIODS", 8)
    res = fs.coxph(f"Surv(time, any) ~ {TERMS}", data, strata="site").fit()
    close(res.predict(data, "expected"), data["any"] - res.residuals())
    with pytest.warns(fs.exceptions.ExactBaselineWarning):
        res.save(tmp_path / "model.fsm", data=False)
    close(fs.load(tmp_path / "model.fsm").predict_survival(NEW, [1]), res.predict_survival(NEW, [1]), 1e-12)


def test_saved_models_predict_or_refuse(data, tmp_path):
    res = fs.coxph("Surv(month, any) ~ z + tv(x)", data).fit()
    path = tmp_path / "model.fsm"
    res.save(path, data=True)
    close(fs.load(path).get_prediction(NEW, AT).cumhazard_se, res.get_prediction(NEW, AT).cumhazard_se, 1e-10)
    with pytest.raises(UndefinedError, match="Save without times="):
        res.save(path, data=False, times=AT)
    periods = fs.coxph("Surv(month, any) ~ z + tv(x, cuts=[3, 12])", data).fit()
    with pytest.raises(UndefinedError, match="Add 3 to times"):
        periods.save(path, data=False, times=AT)
    periods.save(path, data=False, times=[3, *AT])
    close(fs.load(path).predict_survival(NEW, AT, given=3), periods.predict_survival(NEW, AT, given=3), 1e-10)
    close(fs.load(path).evaluate(data, [6])["auc"], periods.evaluate(data, [6])["auc"])
    with pytest.raises(UndefinedError, match="not known at 7"):
        fs.load(path).predict_survival(NEW, [7])


def test_the_command_line_predicts_at_times(data, res, tmp_path):
    model, new, out = (str(tmp_path / name) for name in ("model.fsm", "new.csv", "out.csv"))
    NEW.to_csv(new, index=False)
    res.save(model)
    assert main(["predict", model, new, "--times", "6", "--at", "5", "--out", out]) == 0
    close(pd.read_csv(out)["survival_6"], res.predict_survival(NEW, [6]).iloc[0])
    close(pd.read_csv(out)["linear"], res.predict(NEW, at=5))
    assert main(["predict", model, new]) != 0
    causes = fs.cause_specific(f"Surv(time, cause) ~ {TERMS}", data).fit()
    causes.save(model)
    assert main(["predict", model, new, "--times", "1", "--out", out]) == 0
    close(pd.read_csv(out)["incidence_cause_2_1"], causes.predict_incidence(NEW, [1], 2).iloc[0])


def test_scores_and_cross_validation_see_an_effect_that_reverses():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    early = rng.exponential(2 * np.exp(-x))
    time = np.where(early < 0.5, early, 0.5 + rng.exponential(np.exp(x)))
    frame = pd.DataFrame({"x": x, "time": np.minimum(time, 3), "event": time < 3})
    models = {"constant": "Surv(time, event) ~ x", "changing": "Surv(time, event) ~ tv(x, cuts=[0.5])"}
    auc = fs.cross_validate(models, frame, times=[0.5]).summary_frame()["auc"].to_numpy()
    assert auc[1] > auc[0] + 0.2
    res = fs.coxph(models["changing"], frame).fit()
    risks = 1 - res.predict_survival(frame, [2]).iloc[0]
    close(res.evaluate(times=[2])["brier"], np.mean((risks - (time <= 2)) ** 2))
    calibration = res.calibration(frame, 2)
    close(np.average(calibration["predicted"], weights=calibration["rows"]), risks.mean())


def test_prediction_follows_a_history(data):
    values = np.random.default_rng(1).normal(size=(len(data), 60))
    data = data.assign(W=fs.Curves(values, np.arange(60)))
    res = fs.coxph("Surv(entry, month, any) ~ z + current(W)", data).fit()
    rows = by_month(data)
    split = fs.coxph("Surv(entry, month, any) ~ z + value", rows.assign(value=values[rows["id"] - 1, rows["entry"]]))
    new = NEW.assign(W=fs.Curves(values[:2, :20], np.arange(20)))
    expected = split.fit().get_prediction(paths().assign(value=values[:2, :20].ravel()), AT, subject="id")
    close(res.get_prediction(new, AT).survival, expected.survival)
    close(res.get_prediction(new, AT).cumhazard_se, expected.cumhazard_se)
    with pytest.warns(FollowUpWarning, match="carried forward"):
        res.predict_survival(new, [24])
    late = NEW.assign(W=fs.Curves(values[:2, 4:20], np.arange(4, 20)))
    with pytest.raises(DataError, match="given="):
        res.predict_survival(late, AT)
    close(res.get_prediction(late, AT, given=4).cumhazard_se, res.get_prediction(new, AT, given=4).cumhazard_se)
    for call in (res.evaluate, res.calibration, lambda: fs.cross_validate(res, data)):
        with pytest.raises(UndefinedError, match="landmark"):
            call()
    with pytest.raises(UndefinedError, match="no mean row"):
        res.predict_survival()
