"""Counts of curves against the same curves repeated."""

import numpy as np
import pytest
from helpers import basis, close

import funcsurv as fs
from funcsurv.curves.column.array import as_sample
from funcsurv.curves.fpca import bandwidth, dense, image_smoothing
from funcsurv.curves.fpca.decomposition import decompose
from funcsurv.curves.sample import CurveSample
from funcsurv.terms.fpc import FpcTerm
from funcsurv.terms.lf import LfTerm

KINDS = [
    "complete",
    "wide",
    "gaps",
    "irregular",
    "sparse",
    "sparse grid",
    "mostly sparse",
    "image",
    "gaps image",
    "mask",
]


def sample_of(kind, n=40):
    rng = np.random.default_rng(0)
    counts, width = rng.integers(1, 6, n), {"wide": 200, "sparse": 5}.get(kind, 36)
    grid, scores = np.linspace(0, 1, width), rng.normal(size=(n, 4)) * [3, 2, 1, 0.5]
    values = scores @ basis(grid)
    if kind in ("irregular", "sparse"):
        grid = np.sort(rng.uniform(size=(n, width)), axis=1)
        values = np.array([own @ basis(points) for own, points in zip(scores, grid, strict=True)])
    values += rng.normal(size=values.shape)
    if "gaps" in kind or kind == "sparse grid":
        values[:, 1:][rng.random((n, width - 1)) < (0.1 if "gaps" in kind else 0.8)] = np.nan
    if kind == "mostly sparse":  # only by the counts
        values[:15][rng.random((15, width)) < 0.8] = np.nan
        counts[:15] += 6
    if "image" in kind or kind == "mask":
        images = (values > 0) * 1.0 if kind == "mask" else values
        return as_sample(fs.Curves(images.reshape(n, 6, 6), (np.arange(6), np.arange(6))), None, "W"), counts
    return CurveSample(values, grid), counts


@pytest.mark.parametrize("blocked", [False, True], ids=["whole", "blocked"])
@pytest.mark.parametrize("kind", KINDS)
def test_counts_equal_repeated_curves(kind, blocked, monkeypatch):
    if blocked:
        blocks = CurveSample.blocks
        monkeypatch.setattr(CurveSample, "blocks", lambda self, cells=0: blocks(self, 1000))
        monkeypatch.setattr(dense, "LARGE", 0)
        monkeypatch.setattr(bandwidth, "_MOST_CELLS", 2000)
        monkeypatch.setattr(bandwidth, "_LARGEST_GRAM", 100)
        monkeypatch.setattr(image_smoothing, "_MOST_CELLS", 2000)
    sample, counts = sample_of(kind)
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(len(sample)), counts))
    counted, repeated = decompose(sample, "gcv", 3, counts=counts), decompose(sample.take(rows), "gcv", 3)
    assert counted.describe() == repeated.describe()
    close(counted.spectrum, repeated.spectrum, 1e-8)
    close(counted.model.mean, repeated.model.mean, 1e-8)
    close(counted.model.noise_variance, repeated.model.noise_variance, 1e-8)
    close(counted.scores[rows, :3], repeated.scores[:, :3], 1e-8)


@pytest.mark.parametrize("kind", ["complete", "gaps", "sparse"])
@pytest.mark.parametrize("make", [lambda: FpcTerm("W", r=2), lambda: LfTerm("W", k=6), lambda: LfTerm("W", k=6, npc=2)])
def test_terms_pass_on_their_counts(kind, make):
    sample, counts = sample_of(kind)
    rows, counted, repeated = np.repeat(np.arange(len(sample)), counts), make(), make()
    close(counted.learn(sample, 100, counts)[rows, :2], repeated.learn(sample.take(rows), 100)[:, :2], 1e-8)
    close(counted.components().spectrum, repeated.components().spectrum, 1e-8)
    assert counted.provenance() == repeated.provenance()


@pytest.mark.parametrize("counts", [np.zeros(40), np.ones(3), np.full(40, np.nan)])
def test_bad_counts(counts):
    with pytest.raises(fs.DataError, match="positive count"):
        decompose(sample_of("complete")[0], "gcv", 2, counts=counts)
