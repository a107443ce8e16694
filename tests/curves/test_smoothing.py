"""The smoother and GCV against weighted least squares, point by point."""

import numpy as np
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.curves.fpca.bandwidth import pooled_gcv
from funcsurv.curves.fpca.smoothing import smooth, smooth_onto
from funcsurv.curves.sample import CurveSample

RNG = np.random.default_rng(0)
GRID = np.cumsum(RNG.uniform(0.5, 1.5, 150))
VALUES = np.sin(GRID / 9 + RNG.normal(size=(40, 1))) + 0.4 * RNG.normal(size=(40, 150))


def literal_weights(points, targets, bandwidth):
    rows = []
    for target in targets:
        root = np.sqrt(np.maximum(1 - ((points - target) / bandwidth) ** 2, 0))
        rows.append(np.linalg.pinv(np.column_stack([root, root * (points - target)]))[0] * root)
    return np.array(rows)


def literal_gcv(sample, bandwidth):
    squares = trace = count = 0
    for row in range(len(sample)):
        _, points, values = sample.take([row]).long()
        hat = literal_weights(points, points, bandwidth)
        squares, trace, count = (
            squares + np.sum((values - hat @ values) ** 2),
            trace + np.trace(hat),
            count + len(points),
        )
    return squares / count / (1 - trace / count) ** 2


@pytest.mark.parametrize("bandwidth", [1.2, 7.0, 200.0])
def test_smoother(bandwidth):
    close(smooth(VALUES, GRID, bandwidth), VALUES @ literal_weights(GRID, GRID, bandwidth).T, 1e-8)


def test_smoothing_onto_another_grid():
    targets = np.linspace(5, 140, 17)
    close(smooth_onto(CurveSample(VALUES, GRID), targets, 6.0), VALUES @ literal_weights(GRID, targets, 6.0).T, 1e-8)


GAPPED = np.where((RNG.random((4, 150)) < 0.2) & (np.arange(4) > 0)[:, None], np.nan, VALUES[:4])


@pytest.mark.parametrize(
    "sample",
    [
        CurveSample(VALUES, GRID),
        CurveSample(VALUES[:3], GRID),
        CurveSample(GAPPED, GRID),
        CurveSample(GAPPED, GRID + RNG.uniform(0, 0.4, (4, 150))),
    ],
    ids=["gram", "few curves", "gaps", "own points"],
)
def test_gcv(sample):
    close(pooled_gcv(sample)(4.3), literal_gcv(sample, 4.3), 1e-9)


def test_chosen_bandwidth_is_near_the_minimum():
    score = pooled_gcv(CurveSample(VALUES, GRID))
    assert score(fs.FPCA(VALUES, GRID).bandwidth) < 1.002 * min(map(score, np.geomspace(1.1, 70, 200)))


@pytest.mark.parametrize("bandwidth", [0.2, 0.45])
def test_ragged_curves_smoothed_in_runs_match_each_curve_alone(bandwidth, monkeypatch):
    monkeypatch.setattr("funcsurv.curves.fpca.bandwidth._CACHED_POINTS", 50)
    monkeypatch.setattr("funcsurv.curves.fpca.smoothing._WINDOW_CELLS", 700)
    rng = np.random.default_rng(0)
    grids = [np.sort(rng.random(count)) for count in (40, 130, 35, 45, 60)]
    curves = [rng.normal(size=len(grid)) for grid in grids]
    rows = np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])
    sample = CurveSample.from_long(len(grids), rows, np.concatenate(grids), np.concatenate(curves))
    targets = np.linspace(0.2, 0.8, 5)
    squares = trace = 0
    for grid, curve, smoothed in zip(grids, curves, smooth_onto(sample, targets, bandwidth), strict=True):
        close(smoothed, literal_weights(grid, targets, bandwidth) @ curve, 1e-8)
        weights = literal_weights(grid, grid, bandwidth)
        squares += np.sum((curve - weights @ curve) ** 2)
        trace += np.trace(weights)
    close(pooled_gcv(sample)(bandwidth), squares / len(rows) / (1 - trace / len(rows)) ** 2, 1e-8)
