"""MultilevelFPCA against literal formulas, lme4 and a simulated truth, and on awkward input."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, reference

import funcsurv as fs
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.multilevel import subjects as subjects_module
from funcsurv.curves.multilevel.moments import moments
from funcsurv.curves.multilevel.scores import expected_factors
from funcsurv.curves.multilevel.subjects import group_rows
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample

GRID = np.linspace(0, 1, 41)
BETWEEN, WITHIN = np.array([2.0, 0.7]), np.array([1.0, 0.4])


def functions(grid):
    """Orthonormal in each level, but not across them."""
    between = np.sqrt(2) * np.array([np.sin(2 * np.pi * grid), np.cos(2 * np.pi * grid)])
    return between, np.array([np.ones(len(grid)), np.sqrt(3) * (2 * grid - 1)])


def simulate(n=40, gaps=0.0, noise=0.5, grid=GRID, seed=0):
    """Curves in random order, their subjects, and the subjects' true curves."""
    rng = np.random.default_rng(seed)
    ids, (between, within) = rng.permutation(np.repeat(np.arange(n), rng.integers(1, 6, n))), functions(grid)
    own = 3 + grid + rng.normal(size=(n, 2)) * np.sqrt(BETWEEN) @ between
    values = own[ids] + rng.normal(size=(len(ids), 2)) * np.sqrt(WITHIN) @ within
    values += noise * rng.normal(size=values.shape)
    values[(grid - rng.uniform(0, 2, (len(ids), 1))) ** 2 < gaps**2] = np.nan
    return values, ids, own


def frame_of(values, ids):
    days = pd.DataFrame({"id": [f"p{each:02}" for each in ids]}, index=np.arange(len(ids)) + 100)
    days["act"] = fs.Curves(values, 24 * GRID, axis_label="time of day", value_label="steps")
    return days


def moments_of(values, ids, grid=GRID):
    return moments(CurveSample(values, grid), group_rows(values, ids, len(ids)))


def covariance(level):
    return level.eigenfunctions * level.eigenvalues @ level.eigenfunctions.T


def test_complete_curves_give_the_analysis_of_covariance():
    values, ids, _ = simulate()
    groups, n = [values[ids == each] for each in range(40)], len(ids)
    within = sum((each - each.mean(axis=0)).T @ (each - each.mean(axis=0)) for each in groups) / (n - 40)
    centres = [(len(each), each.mean(axis=0) - values.mean(axis=0)) for each in groups]
    squares = sum(size * np.outer(centre, centre) for size, centre in centres)
    between = (squares - 39 * within) / (n - sum(size**2 for size, _ in centres) / n)
    close(moments_of(values, ids).between, between)
    fit, weights = fs.MultilevelFPCA(values, ids, r=None, smooth=False), trapezoid_weights(GRID)
    close(covariance(fit.within), within)
    close(fit.icc, weights @ np.diag(between) / (weights @ np.diag(between + within)))
    close(fit.between.eigenvalues[:2], np.sort(np.linalg.eigvals(between * weights).real)[:-3:-1])
    close(fit.between.variance_share.sum(), 1)
    close(fit.between.eigenfunctions.T * weights @ fit.between.eigenfunctions, np.eye(fit.between.rank))


def test_gaps_are_counted_pair_by_pair():
    values, ids, _ = simulate(gaps=0.2)
    residuals, total, freedom = values - np.nanmean(values, axis=0), 0, 0
    for (s, t), row in itertools.product([(5, 17), (17, 5)], range(len(ids))):
        if not np.isnan(residuals[row, [s, t]]).any():
            siblings = residuals[ids == ids[row], s]
            total += (residuals[row, s] - np.nanmean(siblings)) * residuals[row, t]
            freedom += 1 - 1 / np.isfinite(siblings).sum()
    found, seen = moments_of(values, ids), np.isfinite(values[:, 5])
    close(found.within[5, 17], total / freedom)
    alone = moments_of(np.tile(values[seen, 5:6], 3), ids[seen], GRID[:3])
    close([found.between[5, 5], found.within[5, 5]], [alone.between[0, 0], alone.within[0, 0]])


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_scores_are_the_dense_best_linear_predictions(gaps):
    values, ids, _ = simulate(gaps=gaps, noise=0.8, grid=(grid := np.linspace(0, 1, 21) ** 1.3))
    fit = fs.MultilevelFPCA(values, ids, grid, r=None)
    between, within = fit.between, fit.within
    for subject in range(40):
        size, residuals = np.sum(ids == subject), (values[ids == subject] - fit.mean).ravel()
        seen = np.isfinite(residuals)
        design = np.hstack([np.tile(between.eigenfunctions, (size, 1)), np.kron(np.eye(size), within.eigenfunctions)])
        design, prior = design[seen], np.append(between.eigenvalues, np.tile(within.eigenvalues, size))
        marginal = design * prior @ design.T + fit.noise_variance * np.eye(seen.sum())
        expected = prior * (design.T @ np.linalg.solve(marginal, residuals[seen]))
        close(np.append(between.scores.loc[subject], within.scores[ids == subject]), expected)


def test_against_lme4():
    data, known, grid = pd.read_csv(REFERENCE / "multilevel_data.csv"), reference("multilevel"), np.linspace(0, 1, 15)
    values, kept = data.filter(like="y.").to_numpy(), data.filter(like="kept.").to_numpy() == 1
    found = moments_of(values, data["id"], grid)
    close(np.diag(found.between), known["between"])
    close(np.diag(found.within), known["within"])
    known, rows = known["gapped"], kept.any(axis=1)
    shapes = [np.ones(15), np.sqrt(2) * np.cos(np.pi * grid), np.sqrt(3) * grid, np.sqrt(2) * np.cos(2 * np.pi * grid)]
    model = FactorModel(grid, np.full(15, known["mean"]), np.transpose(shapes) * known["sd"], known["noise"])
    sample = CurveSample(np.where(kept, values, np.nan)[rows], grid)
    between, within = expected_factors(model, 2, sample, group_rows(None, data["id"][rows], len(sample)))
    close(between * known["sd"][:2], known["between"])
    close(within * known["sd"][2:], known["within"])


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_the_simulated_truth_is_recovered(gaps):
    values, ids, own = simulate(3000, gaps, noise=1.0)
    fit, weights = fs.MultilevelFPCA(values, ids, r=2), trapezoid_weights(GRID)
    for level, variances, truth in zip((fit.between, fit.within), (BETWEEN, WITHIN), functions(GRID), strict=True):
        close(level.eigenvalues, variances, 0.1)  # about three standard errors
        assert (np.abs(np.diag(truth * weights @ level.eigenfunctions)) > 0.99).all()
    assert fit.icc == pytest.approx(2.7 / 4.1, abs=0.02)
    assert fit.noise_variance == pytest.approx(1, abs=0.02)
    averages = pd.DataFrame(values).groupby(ids).mean().to_numpy()
    assert np.mean((fit.predict().array.values - own) ** 2) < np.nanmean((averages - own) ** 2) / 5


def test_invariants(monkeypatch):
    values, ids, _ = simulate(gaps=0.1, noise=1.5)
    fit, order = fs.MultilevelFPCA(values, ids, r=2), np.random.default_rng(1).permutation(len(ids))
    assert fit.bandwidth is not None
    monkeypatch.setattr(subjects_module, "_CELLS", 150)  # some subjects exceed a block
    other = fs.MultilevelFPCA(1e4 + 100 * values[order], ids[order], 5 + 4 * GRID, r=2)
    close([other.icc, other.noise_variance, other.bandwidth], [fit.icc, 1e4 * fit.noise_variance, 4 * fit.bandwidth])
    close(other.between.scores, 200 * fit.between.scores)
    close(other.within.scores, 200 * fit.within.scores.iloc[order])
    close(fs.MultilevelFPCA(values, ids, r=1).between.scores, fit.between.scores.iloc[:, :1])
    backwards = fs.MultilevelFPCA(values[:, ::-1], ids, GRID[::-1], r=2)
    close(backwards.transform(values[:, ::-1], ids).between, fit.between.scores)


def test_new_subjects():
    values, ids, _ = simulate(gaps=0.1)
    fit = pickle.loads(pickle.dumps(fs.MultilevelFPCA(values, ids)))
    between, within = fit.transform(values[ids < 5], ids[ids < 5])
    close(between, fit.between.scores[:5])
    close(within, fit.within.scores[ids < 5])
    # Curves on their own few points are curves with gaps.
    thin = np.where(np.random.default_rng(0).random(values.shape) < 0.1, values, np.nan)
    rows, columns = np.nonzero(np.isfinite(thin))
    ragged = CurveSample.from_long(len(ids), rows, GRID[columns], thin[rows, columns])
    assert not ragged.shares_grid
    close(fit.transform(ragged, ids).between, fit.transform(thin, ids).between)
    new = np.vstack([values[0], np.full((2, 41), np.nan)])
    between, within = fit.transform(new, ["a", "a", "b"])
    close(between.loc["a"], fit.transform(new[:1], ["a"]).between.loc["a"])
    assert within.isna().all(axis=1).tolist() == [False, True, True]
    assert fit.predict(new, ["a", "a", "b"]).isna().tolist() == [False, True]
    with pytest.raises(fs.DataError, match="outside the fitted domain"):
        fit.transform(values, ids, 2 * GRID)
    with pytest.raises(fs.FuncsurvError, match="both curves and subjects"):
        fit.predict(values)


def test_labels_reach_a_formula():
    values, ids, _ = simulate()
    days = frame_of(values, ids)
    fit = fs.MultilevelFPCA(days["act"], days["id"][::-1])
    close(fit.between.scores, fs.MultilevelFPCA(values, ids, 24 * GRID).between.scores)
    assert fit.within.scores.index.equals(days.index)
    predicted = fit.predict()
    assert (predicted.name, predicted.index.name, predicted.array.value_label) == ("act", "id", "steps")
    people = pd.DataFrame({"id": days["id"].unique(), "time": np.arange(40) + 1, "event": 1}).join(predicted, on="id")
    assert np.isfinite(fs.coxph("Surv(time, event) ~ lf(act)", people).fit().params).all()
    pairs = pd.MultiIndex.from_arrays([ids // 10, ids % 10], names=["site", "id"])
    scores = fs.MultilevelFPCA(days["act"], pairs).between.scores
    assert scores.index.names == ["site", "id"]
    close(scores, fit.between.scores)
    unused = days["id"].astype(pd.CategoricalDtype([*predicted.index, "absent"]))
    close(fs.MultilevelFPCA(days["act"], unused).between.scores, fit.between.scores)


def test_presentation():
    import matplotlib.pyplot as plt

    days = frame_of(*simulate(gaps=0.1)[:2])
    fit = fs.MultilevelFPCA(days["act"], days["id"], r=(1, 2))
    assert repr(fit).startswith("<MultilevelFPCA: 1 component between and 2 within 40 subjects")
    assert all(each in str(fit.summary()) for each in (f"{fit.icc:.3f}", "1 to 5 a subject", "one curve", "gaps"))
    figure = fit.plot()
    assert [each.get_xlabel() for each in figure.axes] == ["time of day"] * 3
    plt.close(figure)


def test_a_level_without_variance_is_reported():
    import matplotlib.pyplot as plt

    values, ids = simulate()[0][:30], np.tile(np.arange(30), 2)
    with pytest.warns(fs.FuncsurvWarning, match="No variance was found between"):
        fit = fs.MultilevelFPCA(np.vstack([values, -values]), ids)
    assert fit.icc == 0
    assert not np.ptp(fit.predict().array.values, axis=0).any()
    assert "No variance" in fit.summary()
    plt.close(fit.plot())
    with pytest.warns(fs.FuncsurvWarning, match="within subjects"):
        assert fs.MultilevelFPCA(np.vstack([values, values]), ids).icc == 1


def test_noiseless_and_coarse_curves():
    values, ids, _ = simulate(noise=0, gaps=0.1)
    assert np.isfinite(fs.MultilevelFPCA(values, ids, smooth=False).within.scores).all(axis=None)
    values, ids, _ = simulate(grid=np.linspace(0, 1, 5))
    with pytest.warns(fs.FuncsurvWarning, match="only 5 points"):
        fs.MultilevelFPCA(values, ids)
    assert fs.MultilevelFPCA(values[:, :2], ids, smooth=False).noise_variance == 0


def test_bad_input():
    values, ids, _ = simulate()
    days, row, column = frame_of(values, ids), np.arange(len(ids))[:, None], np.arange(41)

    def without(gaps):
        return np.where(gaps, np.nan, values)

    for curves, subjects, options, message in [
        (frame_of(without(row == 3), ids)["act"], ids, {}, "wholly missing in row 103"),
        (days["act"], days["id"].mask(days.index == 104), {}, "subject is missing in row 104"),
        (days["act"], days["id"].reset_index(drop=True), {}, "index of subjects lacks"),
        (days["act"], days["id"].set_axis(ids), {}, "labels repeat"),
        (values, ids[1:], {}, "labels for"),
        (values, "id", {}, "one label for each"),
        (values, row[:, 0], {}, "No subject has two"),
        (values, 0 * ids, {}, "at least two subjects"),
        (0 * values + 0.1, ids, {}, "all the same"),
        (without(column == 0), ids, {}, "No curve is observed at 0"),
        (without((column == 0) & (row > 0)), ids, {}, "cannot be told apart at 0"),
        (without(column == row % 2), ids, {}, "covariance is unknown"),
        (without((column + row) % 5 > 0), ids, {}, "resample"),
        (fs.Curves(values[:, :40].reshape(-1, 5, 8)), ids, {}, "not images"),
        (values[:, :2], ids, {}, "noise cannot be estimated"),
        (values, ids, {"r": 40}, "above the rank between"),
        (values, ids, {"r": (1, 2, 3)}, "r must be"),
        (values, ids, {"smooth": -1}, "smooth must be"),
    ]:
        with pytest.raises(fs.FuncsurvError, match=message):
            fs.MultilevelFPCA(curves, subjects, **options)
