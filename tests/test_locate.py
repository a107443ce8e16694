"""The window scan: its geometry, its numerics, and its findings in every model."""

import itertools
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import funcsurv as fs
from funcsurv.exceptions import ConvergenceWarning, InferenceWarning, UndefinedError
from funcsurv.numerics.scan import CellScore, best_kernels, cautious_ridge, scan_windows

HOURS = np.arange(48) / 2
N = 400


def noise(rng, n, points):
    white = rng.normal(size=(n, points))
    return white + 0.5 * np.roll(white, 1, axis=1)


def outcomes(rng, effect):
    n = len(effect)
    x = rng.normal(size=n)
    predictor = effect / effect.std() + 0.3 * x
    time = rng.exponential(np.exp(-predictor))
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "x": x,
            "sex": np.arange(n) % 2,
            "ward": np.arange(n) // 10,
            "time": 0.2 + np.minimum(time, 3),
            "event": (time < 3).astype(int),
            "cause": (time < 3) * rng.choice([1, 2], n, p=[0.85, 0.15]),
            "y": predictor + rng.normal(size=n),
            "binary": (2 * predictor + rng.logistic(size=n) > 0).astype(int),
        }
    )


def cohort(grid=HOURS, start=9, end=12, seed=0):
    """W raises the outcome from `start` to `end`, and V has no effect."""
    rng = np.random.default_rng(seed)
    values = noise(rng, N, len(grid))
    inside = (grid >= start) & (grid < end) if start < end else (grid >= start) | (grid < end)
    frame = outcomes(rng, values[:, inside].sum(axis=1))
    return frame.assign(W=fs.Curves(values, grid), V=fs.Curves(noise(rng, N, len(grid)), grid))


def cox(rhs, frame=None, **options):
    return fs.coxph(f"Surv(time, event) ~ x + {rhs}", cohort() if frame is None else frame, **options).fit()


def assert_true_findings(table, start=9, end=12):
    assert len(table)
    assert (table["sign"] == 1).all()
    assert ((table["start"] < end) & (table["end"] > start)).all()


@cache
def plain():
    return cox("lf(W, cyclic=24)")


# The numerics


def test_kernels_are_the_best_of_all_supports():
    root = np.random.default_rng(0).normal(size=(7, 6)).cumsum(axis=1)
    covariance = root.T @ root
    window = np.array([False, True, True, True, True, True])
    least = np.inf
    for size in range(1, 6):
        for support in itertools.combinations(range(1, 6), size):
            weights = np.linalg.solve(covariance[np.ix_(support, support)], np.ones(size))
            if weights.min() >= 0:
                least = min(least, 1 / weights.sum())
    kernel = best_kernels(covariance, window[None])[0]
    assert kernel[0] == 0
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert kernel @ covariance @ kernel == pytest.approx(least)


def test_independent_cells_give_sidaks_pvalues():
    score = np.linspace(-3, 3.2, 20)
    cells = CellScore(np.eye(20), score)
    tests = scan_windows(cells, np.eye(20, dtype=bool))
    np.testing.assert_allclose(tests.statistics, score / np.sqrt(1 + cautious_ridge(cells)))
    np.testing.assert_allclose(tests.pvalues, 1 - (1 - 2 * norm.sf(np.abs(score))) ** 20, atol=0.02)


# Real data


@pytest.mark.parametrize(("has_design", "expected"), [(False, [[9, 12, -1], [13, 23, -1]]), (True, [[10, 20, -1]])])
def test_nhanes(external, has_design, expected):
    """The windows are those of a separate implementation, with its own Cox fit and sandwich."""
    wide = pd.read_csv(external / "nhanes_activity_144.csv")
    activity = wide.filter(like="act_")
    frame = wide.drop(columns=activity.columns).assign(act=fs.Curves(activity.to_numpy(), np.arange(144) / 6))
    survey = fs.Survey(psu="psu", strata="stratum", weights="mec_weight") if has_design else None
    res = fs.coxph("Surv(time, event) ~ age + female + lf(act, cyclic=24)", frame, survey=survey).fit()
    assert res.locate()[["start", "end", "sign"]].to_numpy().tolist() == expected


# Every model


def two_visits():
    first = cohort()
    return pd.concat([first, first.assign(y=first["y"] + np.random.default_rng(1).normal(size=N))], ignore_index=True)


def two_spells():
    first = cohort().assign(start=0.0, stop=lambda rows: rows["time"])
    again = first[first["event"] == 1]
    return pd.concat([first, again.assign(start=again["stop"], stop=2 * again["stop"])], ignore_index=True)


def bayes(rhs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # too few draws to mix
        return fs.pfr(f"y ~ {rhs}", cohort()).fit_bayes(draws=12, burn=3, chains=1)


def recurrent(rhs, **options):
    return fs.recurrent(f"Surv(start, stop, event) ~ {rhs}", two_spells(), subject="id", max_events=2, **options)


MODELS = {
    "strata": lambda rhs: cox(rhs, strata="sex"),
    "clusters": lambda rhs: cox(rhs, cluster="ward"),
    "survey": lambda rhs: cox(rhs, survey=fs.Survey(psu="ward", weights=np.linspace(100, 300, N))),
    "frailty": lambda rhs: cox(f"{rhs} + re(ward)"),
    "smooth": lambda rhs: fs.coxph(f"Surv(time, event) ~ s(x) + {rhs}", cohort()).fit(),
    "fine-gray": lambda rhs: fs.fine_gray(f"Surv(time, cause) ~ {rhs}", cohort()).fit(),
    "causes": lambda rhs: fs.cause_specific(f"Surv(time, cause) ~ {rhs}", cohort()).fit(),
    "aalen": lambda rhs: fs.cox_aalen(f"Surv(time, event) ~ {rhs}", cohort(), additive="sex").fit(),
    "rates": lambda rhs: recurrent(rhs).fit(),
    "additive rates": lambda rhs: recurrent(rhs, form="additive").fit(),
    "regularized": lambda rhs: recurrent(rhs).fit_regularized(alpha=1.0),
    "gaussian": lambda rhs: fs.pfr(f"y ~ {rhs}", cohort()).fit(),
    "binomial": lambda rhs: fs.pfr(f"binary ~ {rhs}", cohort(), family="binomial").fit(),
    "groups": lambda rhs: fs.pfr(f"y ~ {rhs}", two_visits(), groups="id").fit(),
    "bayes": bayes,
}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_finds_the_window_and_keeps_it(model, tmp_path):
    res = MODELS[model]("fpc(W, r=3)")
    table = res.locate()
    assert_true_findings(table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.exceptions.SavingWarning)
        res.save(tmp_path / "model.fsm", data=False)
    pd.testing.assert_frame_equal(fs.load(tmp_path / "model.fsm").locate(), table)


@pytest.mark.parametrize("stacked", [False, True])
def test_landmarks(stacked):
    frame = cohort()
    frame["time"] += 24
    res = fs.landmark("Surv(time, event) ~ x + fpc(W, r=3)", frame, at=[23.5, 24], stacked=stacked).fit()
    table = res.locate()
    scale = 24 if stacked else 1
    assert_true_findings(table, 9 / scale, 12 / scale)
    assert (table.columns.name == "in shares of the history") == stacked


# What must not matter


def test_the_basis_and_the_units_do_not_matter():
    frame = cohort()
    expected = cox("lf(W, k=6)").locate()
    pd.testing.assert_frame_equal(cox("fpc(W, r=1)").locate(), expected, rtol=1e-3)
    frame["W"] = fs.Curves(1000 * frame["W"].array.values + 5000, HOURS)
    pd.testing.assert_frame_equal(cox("lf(W)", frame).locate(), expected, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"cluster": "ward"}])
def test_splitting_rows_changes_nothing(options):
    frame = cohort().assign(start=0.0)
    early = frame.assign(time=frame["time"] / 2, event=0)
    split = pd.concat([early, frame.assign(start=early["time"])], ignore_index=True)
    formula = "Surv(start, time, event) ~ x + fpc(W, r=3)"
    whole, parts = (fs.coxph(formula, rows, subject="id", **options).fit().locate() for rows in (frame, split))
    pd.testing.assert_frame_equal(parts, whole, rtol=1e-3)


def test_counts_are_copies():
    frame = cohort().assign(count=1 + np.arange(N) % 2)
    copied = frame.loc[frame.index.repeat(frame["count"])].reset_index(drop=True)
    counted = cox("lf(W)", frame, freq_weights="count", ties="breslow").locate()
    pd.testing.assert_frame_equal(counted, cox("lf(W)", copied, ties="breslow").locate(), rtol=1e-3)


# Domains


def test_a_cycles_windows_end_on_hours_and_wrap():
    res = cox("lf(W, cyclic=24)", cohort(HOURS + 0.25, start=20, end=4))
    tiling = res._evidence.locator.cells["lf(W)"].tiling
    assert set(tiling.starts) == set(range(24))
    assert set(tiling.ends) == set(range(1, 25))
    assert (tiling.ends < tiling.starts).any()
    table = res.locate()
    assert len(table)
    assert ((table["end"] > 20) | (table["start"] < 4) | (table["end"] < table["start"])).all()


GRIDS = {
    "coarse": np.linspace(0, 24, 16),
    "hourly": np.arange(24.0),
    "hour ending": np.arange(1.0, 25),
    "daytime": np.arange(6.5, 22, 0.25),
    "irregular": np.append(np.linspace(0, 13, 40), [17, 23]),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("kind", ["plain", "clock", "cyclic"])
def test_windows_hold_their_points_and_have_effects(grid, kind):
    points = GRIDS[grid]
    frame = cohort(points)
    if kind == "clock":
        frame["W"] = fs.Curves(frame["W"].array.values, points, axis_label="time of day")
    res = fs.pfr("y ~ lf(W, k=8, cyclic=24)" if kind == "cyclic" else "y ~ fpc(W, r=8)", frame).fit()
    assert_true_findings(res.locate())
    tiling = res._evidence.locator.cells[res._design.blocks[0].label].tiling
    lengths = tiling.ends - tiling.starts + 24 * (tiling.ends < tiling.starts)
    offsets = points - tiling.starts[:, None] + 1e-9
    if kind == "cyclic":
        offsets %= 24
    is_within = (offsets >= 0) & (offsets <= lengths[:, None] + 2e-9)
    assert is_within[tiling.windows[:, tiling.cell_of]].all()
    assert res.window_effects("W", np.column_stack([tiling.starts, tiling.ends]))["estimate"].notna().all()
    if kind == "clock" and grid in ("hourly", "irregular"):
        assert (tiling.ends % 1 == 0).all()


@pytest.mark.parametrize("term", ["fpc(W, r=3)", "lf(W)", "lf(W, smooth=0.75)"])
def test_gaps(term):
    frame = cohort()
    is_gap = np.random.default_rng(1).random((N, len(HOURS))) < 0.03
    frame["W"] = fs.Curves(np.where(is_gap, np.nan, frame["W"].array.values), HOURS)
    assert_true_findings(cox(term, frame).locate())


@pytest.mark.parametrize(
    ("shape", "term"), [((14, 12), "lf(M, k=5)"), ((14, 12), "fpc(M, r=3)"), ((6, 6, 6), "fpc(M, r=3)")]
)
def test_images_and_volumes(shape, term, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N, *shape))
    truth = np.zeros(shape, dtype=bool)
    truth[2:5, 2:5] = True
    mask = np.ones(shape, dtype=bool)
    mask[-2:, -2:] = False
    frame = outcomes(rng, values[:, truth].sum(axis=1))
    frame["M"] = fs.Curves(values, [np.arange(size, dtype=float) for size in shape], mask=mask)
    res = fs.pfr(f"y ~ x + {term}", frame).fit()
    table = res.locate()
    assert list(table) == ["mask", "size", "sign", "pvalue"]
    assert len(table)
    for found, size in zip(table["mask"], table["size"], strict=True):
        assert (found & truth).any()
        assert not (found & ~mask).any()
        assert found.sum() == size
    assert len(res.window_effects("M", list(table["mask"]))) == len(table)
    res.save(tmp_path / "model.fsm", data=False)
    np.testing.assert_array_equal(list(fs.load(tmp_path / "model.fsm").locate()["mask"]), list(table["mask"]))
    assert list(res.locate(alpha=1e-200)) == list(table)


# Several functions


def test_several_curves():
    res = cox("lf(W) + lf(V)")
    assert_true_findings(res.locate("W"))
    assert res._evidence.locator.cells["lf(W)"].tiling.n_cells == 24  # the two share the events
    nothing = res.locate("V", alpha=res.curve_tests().loc["lf(V)", "pvalue"] / 2)
    assert nothing.empty
    assert nothing.dtypes.equals(res.locate("W").dtypes)
    assert [note.code for note in nothing.attrs["notes"]] == ["locate-test-not-rejected"]


def test_an_interaction_is_stacked_and_a_small_level_is_named():
    frame = cohort().assign(group=np.where(np.arange(N) < 20, "c", np.where(np.arange(N) % 2, "a", "b")))
    res = cox("group + fpc(W, r=2):C(group)", frame)
    with pytest.warns(InferenceWarning, match=r"too few events .*\[c\]"):
        table = res.locate()
    assert_true_findings(table)
    assert table["term"].nunique() == 2


# Refusals and cautions


def test_refusals_say_what_can_be_asked():
    frame = cohort()
    values = frame["W"].array.values
    frame["low"] = fs.Curves(np.round(values[:, 18:22] @ np.cos(np.outer(np.arange(4), HOURS / 4)), 3), HOURS)
    frame["mesh"] = fs.Curves(values, weights=np.ones(48))
    with pytest.raises(UndefinedError, match=r"too few directions.*: 4,.*window_effects"):
        cox("lf(low)", frame).locate()
    with pytest.raises(UndefinedError, match=r"areas alone.*window_effects"):
        cox("fpc(mesh, r=2)", frame).locate()
    with pytest.raises(UndefinedError, match="partial_effect"):
        cox("af(W, k=4)").locate()
    with pytest.raises(UndefinedError, match=r"too sparse.*curve_tests"):
        fs.coxph("Surv(time, event) ~ fpc(log_bili, r=2)", fs.datasets.load_pbc()).fit().locate()


def test_signs_are_relative_if_the_total_is_fixed():
    frame = cohort()
    values = frame["W"].array.values
    frame["W"] = fs.Curves(values - values.mean(axis=1, keepdims=True), HOURS)
    assert [note.code for note in cox("lf(W)", frame).locate().attrs["notes"]] == ["locate-relative-signs"]
    assert plain().locate().attrs["notes"] == []


def test_other_alphas_need_the_data(tmp_path):
    res = plain()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.exceptions.SavingWarning)
        res.save(tmp_path / "whole.fsm", data=True)
        res.save(tmp_path / "shared.fsm", data=False)
    for copy in (fs.load(tmp_path / "whole.fsm"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(copy.locate(alpha=0.001), res.locate(alpha=0.001))
    with pytest.raises(UndefinedError, match=r"alpha=0.05 only"):
        fs.load(tmp_path / "shared.fsm").locate(alpha=0.01)
