"""Every results class has the shared members, with their arguments in one order."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs

SINGLE = [
    fs.CoxPHResults,
    fs.FineGrayResults,
    fs.CoxAalenResults,
    fs.EventSpecificRateResults,
    fs.RegularizedRateResults,
    fs.PFRResults,
    fs.PFRBayesResults,
]
COMPOSITE = [fs.CauseSpecificResults, fs.LandmarkResults]
POOLED = [fs.PooledResults, fs.PooledCauseResults]
CLASSES = [*SINGLE, *COMPOSITE, *POOLED, fs.KaplanMeierResults, fs.CrossValidation, fs.AdjustedRisks]

# Each member, the classes that must have it, and the arguments with which it must begin.
SHARED = {
    "summary": (CLASSES, ["alpha"]),
    "summary_frame": (CLASSES, []),
    "report": (CLASSES, ["path"]),
    "save": (CLASSES, ["path", "data"]),
    "coef_function": (SINGLE + COMPOSITE + POOLED, ["name", "alpha", "simultaneous", "method"]),
    "plot_coef_function": (SINGLE + COMPOSITE + POOLED, ["name", "alpha", "ax"]),
    "locate": (SINGLE + COMPOSITE, ["name", "alpha"]),
    "marginal_map": (SINGLE + COMPOSITE, ["name", "alpha"]),
    "plot_marginal_map": (SINGLE + COMPOSITE, ["name", "alpha", "ax"]),
    "window_effects": (SINGLE + COMPOSITE + POOLED, ["name", "windows", "simultaneous"]),
    "partial_effect": (SINGLE + COMPOSITE, ["name", "at", "reference", "alpha", "simultaneous"]),
    "contrast": (SINGLE + COMPOSITE + POOLED, ["a", "b", "alpha"]),
    "curve_tests": (SINGLE + COMPOSITE + POOLED, []),
    "shape_test": (SINGLE + COMPOSITE, ["name"]),
    "score_test": (SINGLE + COMPOSITE, ["name", "r"]),
    "plot_forest": (SINGLE + COMPOSITE + POOLED, ["alpha", "ax"]),
    "predict": (SINGLE + COMPOSITE, ["newdata"]),
    "evaluate": (SINGLE + COMPOSITE, ["newdata"]),
    "calibration": (SINGLE + COMPOSITE, ["newdata"]),
}


def positional(method):
    parameters = list(inspect.signature(method).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]


@cache
def cohort():
    rng = np.random.default_rng(0)
    n = 240
    grid = np.linspace(0, 2, 9)
    walks = rng.normal(size=(n, len(grid))).cumsum(axis=1) / 3
    data = pd.DataFrame({"x": rng.normal(size=n), "W": fs.Curves(walks, grid)})
    data["time"] = 0.5 + rng.exponential(4 * np.exp(-0.5 * data["x"]))
    data["cause"] = rng.choice([0, 1, 2], n, p=[0.2, 0.4, 0.4])
    data["event"] = (data["cause"] > 0).astype(int)
    return data


@cache
def composite(kind):
    data = cohort()
    terms = "x + fpc(W, r=2)"
    if kind == "causes":
        return fs.cause_specific(f"Surv(time, cause) ~ {terms}", data).fit()
    response = "cause" if kind == "landmarks with causes" else "event"
    return fs.landmark(f"Surv(time, {response}) ~ {terms}", data, at=[1, 2], stacked=kind == "stacked").fit()


KINDS = ["causes", "landmarks", "landmarks with causes", "stacked"]


def test_no_results_class_is_left_out():
    found = {getattr(fs, name) for name in fs.__all__ if hasattr(getattr(fs, name), "report")}
    assert found == set(CLASSES)


@pytest.mark.parametrize("name", SHARED)
def test_shared_members_begin_with_the_same_arguments(name):
    classes, arguments = SHARED[name]
    for cls in classes:
        assert positional(getattr(cls, name))[: len(arguments)] == arguments, cls.__name__


@pytest.mark.parametrize("name", ["save", "report"])
def test_there_is_one_way_to_write_a_file(name):
    assert len({getattr(cls, name) for cls in CLASSES}) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_composite_has_the_members_of_a_single_fit(kind):
    single = fs.coxph("Surv(time, event) ~ x", cohort()).fit()
    members = {name for name in dir(single) if not name.startswith("_")}
    assert members <= set(dir(composite(kind)))


@pytest.mark.parametrize("cls", COMPOSITE)
def test_a_composite_keeps_the_order_of_a_single_fits_arguments(cls):
    for name, method in inspect.getmembers(fs.CoxPHResults, inspect.isfunction):
        if not name.startswith("_") and inspect.isfunction(getattr(cls, name)):
            single, stacked = positional(method), positional(getattr(cls, name))
            assert [each for each in single if each in stacked] == [each for each in stacked if each in single], name


@pytest.mark.parametrize(
    ("kind", "key", "single"),
    [
        ("causes", 2, lambda res: res[2]),
        ("landmarks", 2.0, lambda res: res[2]),
        ("landmarks with causes", (2.0, 1), lambda res: res[2][1]),
        ("stacked", "stacked", lambda res: res[2]),
    ],
)
def test_stacked_members_hold_each_fits_answer(kind, key, single):
    res = composite(kind)
    one = single(res)
    pd.testing.assert_series_equal(res.params[key].dropna(), one.params, check_names=False)
    assert res.llf[key] == one.llf
    assert res.n_events[key] == one.n_events
    assert res.concordance()[key] == one.concordance()
    assert res.wald_test("x").loc[key, "pvalue"] == one.wald_test("x").pvalue
    for name in ("conf_int", "curve_tests", "baseline_hazard"):
        pd.testing.assert_frame_equal(getattr(res, name)().loc[key], getattr(one, name)())
    np.testing.assert_array_equal(res.residuals().loc[key], one.residuals())
    np.testing.assert_array_equal(res.coef_function("W")["estimate"].loc[key], one.coef_function("W")["estimate"])


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_landmarks_stacked_members_read_nothing_after_it(kind, tmp_path):
    new = cohort().head(4)
    values = new["W"].curves.to_numpy().copy()
    values[:, 5:] += 10
    changed = new.assign(W=fs.Curves(values, np.linspace(0, 2, 9)))
    composite(kind).save(tmp_path / "model.fsm")
    for res in (composite(kind), fs.load(tmp_path / "model.fsm")):
        before, after = res.predict(new), res.predict(changed)
        np.testing.assert_array_equal(before[1.0], after[1.0])
        assert not np.allclose(before[2.0], after[2.0])
        np.testing.assert_allclose(res.contrast(new, changed).loc[1.0, "estimate"], 0)
        with pytest.raises(fs.UndefinedError, match="Use evaluate"):
            res.concordance(new)


def test_a_likelihood_ratio_pairs_the_fits_by_key():
    larger = composite("causes")
    smaller = fs.cause_specific("Surv(time, cause) ~ x", cohort()).fit()
    assert larger.lr_test(smaller).loc[2, "pvalue"] == larger[2].lr_test(smaller[2]).pvalue
    with pytest.raises(fs.FuncsurvError, match="same cause"):
        larger.lr_test(smaller[1])


def test_an_error_names_its_fit():
    with pytest.raises(fs.UndefinedError, match=r"^\[cause 1\] .* has no path"):
        composite("causes").selection_path()


def test_notes_keep_their_codes_in_a_file(tmp_path):
    data = cohort().assign(x=lambda data: data["x"].mask(data.index < 3))
    results = [
        fs.coxph("Surv(time, event) ~ x", data).fit(),
        fs.cause_specific("Surv(time, cause) ~ x", data).fit(),
        fs.landmark("Surv(time, event) ~ x", data, at=[0.25, 1]).fit(),
        fs.kaplan_meier("Surv(time, event) ~ I(np.sign(x))", data),
        fs.cross_validate({"x": "Surv(time, event) ~ x"}, data, times=[2], folds=2),
    ]
    for res in results:
        res.save(tmp_path / "model.fsm")
        loaded = fs.load(tmp_path / "model.fsm")
        assert loaded.nobs == res.nobs
        assert "rows-dropped" in [note.code for note in res.notes]
        assert [(note, note.code, note.severity) for note in loaded.notes] == [
            (note, note.code, note.severity) for note in res.notes
        ]
