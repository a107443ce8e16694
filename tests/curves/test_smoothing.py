"""The smoother and GCV against weighted least squares, point by point."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.curves.fpca.bandwidth import pooled_gcv, search_bandwidth
from funcsurv.curves.fpca.image_smoothing import smooth_images
from funcsurv.curves.fpca.smoothing import smooth, smooth_onto
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface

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


@pytest.mark.parametrize(("size", "bandwidth"), [(600, 70.0), (607, 64.5)])
def test_a_wide_kernel_on_a_long_even_grid(size, bandwidth):
    grid = np.arange(float(size))
    values = np.random.default_rng(0).normal(size=(3, size)).cumsum(axis=1).astype(np.float32)
    close(smooth(values, grid, bandwidth), values @ literal_weights(grid, grid, bandwidth).T, 1e-10)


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


def test_ragged_curves_are_scored_as_new_ones_would_be():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(40), rng.integers(20, 50, 40))
    points = rng.random(len(person))
    values = rng.normal(size=40)[person] * np.sin(6 * points) + 0.3 * rng.normal(size=len(person))
    long = pd.DataFrame({"person": person, "point": points, "value": values})
    curves = fs.Curves.from_long(long, "person", "point", "value")
    fpca = fs.FPCA(curves, r=3, smooth=0.05)
    close(fpca.scores, fpca.transform(curves), 1e-12)


AXES = (np.arange(5.0), np.cumsum(np.linspace(1, 2, 7)), np.arange(6.0))
PLACES = np.indices((5, 7, 6))
MASKS = {
    "whole": PLACES[0] >= 0,
    "box": (PLACES[0] > 0) & (PLACES[2] != 3),
    "prism": PLACES[1] + PLACES[2] < 9,
    "holes": np.random.default_rng(0).random((5, 7, 6)) < 0.7,
}


def literal_axis_weights(mask, axis, bandwidth):
    """The smoother along one axis, as a matrix over the points inside the mask."""
    places = np.argwhere(mask)
    weights = np.zeros((len(places), len(places)))
    for row, place in zip(weights, places, strict=True):
        on_line = np.delete(places == place, axis, axis=1).all(axis=1)
        row[on_line] = literal_weights(AXES[axis][places[on_line, axis]], [AXES[axis][place[axis]]], bandwidth)[0]
    return weights


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_volumes_are_smoothed_line_by_line_inside_their_mask(mask):
    values = np.random.default_rng(1).normal(size=(3, mask.sum()))
    expected = values
    for axis, bandwidth in enumerate((2.5, 3.1, 1.4)):
        expected = expected @ literal_axis_weights(mask, axis, bandwidth).T
    close(smooth_images(values, Surface(AXES, mask.ravel()), (2.5, 3.1, 1.4)), expected, 1e-9)


def test_gcv_inside_a_mask():
    mask, rng = MASKS["prism"], np.random.default_rng(0)
    volumes = rng.normal(size=(6, 1, 1, 1)) * np.cos(PLACES[1] + PLACES[2] / 2) + 0.3 * rng.normal(size=(6, 5, 7, 6))
    values = volumes[:, mask]
    smoothers = [np.eye(mask.sum())] * 3
    expected = [None] * 3
    for axis in (0, 1, 2, 0, 1, 2):

        def score(bandwidth, axis=axis):
            first, second = (smoothers[other] for other in range(3) if other != axis)
            whole = literal_axis_weights(mask, axis, bandwidth) @ second @ first
            return np.mean((values - values @ whole.T) ** 2) / (1 - whole.diagonal().mean()) ** 2

        expected[axis] = search_bandwidth(score, AXES[axis], np.median(np.diff(AXES[axis])), 1)
        smoothers[axis] = literal_axis_weights(mask, axis, expected[axis])
    close(fs.FPCA(fs.Curves(volumes, AXES, mask=mask), r=1).bandwidth, expected, 1e-12)
