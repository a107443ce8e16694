"""Images, volumes and meshes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy.integrate import trapezoid

import funcsurv as fs
from funcsurv.curves.fpca import dense, eigen
from funcsurv.curves.fpca.smoothing import smooth
from funcsurv.curves.sample import CurveSample

AXES = np.linspace(0, 3, 9), np.cumsum(np.linspace(1, 2, 12))


def sample(n=300, axes=AXES, seed=0, rank=4):
    """Smooth images with noise, and survival that depends on their mean over one patch."""
    rng = np.random.default_rng(seed)
    waves = [np.cos(np.pi * np.arange(rank)[:, None] * (axis - axis[0]) / np.ptp(axis)) for axis in axes]
    images = waves[0].T @ (rng.normal(size=(n, rank, rank)) / (1 + np.add.outer(range(rank), range(rank)))) @ waves[1]
    patch = np.zeros(images.shape[1:], dtype=bool)
    patch[: len(axes[0]) // 3, : len(axes[1]) // 3] = True
    frame = pd.DataFrame({"time": rng.exponential(np.exp(-images[:, patch].mean(axis=1))), "event": 1})
    return frame, images + 0.3 * rng.normal(size=images.shape), patch


FRAME, IMAGES, PATCH = sample()


def fit(rhs, data):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", data).fit()


def test_smoothing_along_each_axis_and_quadrature():
    fpca = fs.FPCA(IMAGES, AXES, r=3, smooth=(1.0, 4.0))
    smoothed = smooth(np.eye(9), AXES[0], 1.0).T @ IMAGES @ smooth(np.eye(12), AXES[1], 4.0)
    weights = np.outer(*(trapezoid(np.eye(len(axis)), axis) for axis in AXES))
    singular = np.linalg.svd(((smoothed - smoothed.mean(axis=0)) * np.sqrt(weights)).reshape(300, -1), compute_uv=False)
    close(fpca.eigenvalues, singular[:3] ** 2 / 300, 1e-9)


def test_values_outside_the_mask_play_no_part():
    wild = np.where(PATCH, 1e6 * np.random.default_rng(0).normal(size=IMAGES.shape), IMAGES)
    masked, blank = fs.Curves(wild, AXES, mask=~PATCH), fs.Curves(np.where(PATCH, np.nan, IMAGES), AXES)
    for term in ("fpc(W, r=3)", "lf(W, k=4)"):
        one, other = (fit(term, FRAME.assign(W=each)).coef_function()["estimate"] for each in (masked, blank))
        close(one, other)
        np.testing.assert_array_equal(one.unstack().isna(), PATCH)


def test_masking_one_point_leaves_the_band_alone():
    mask = np.arange(IMAGES[0].size).reshape(IMAGES[0].shape) != 53
    whole = fit("lf(W, k=5)", FRAME.assign(W=fs.Curves(IMAGES))).coef_function()
    masked = fit("lf(W, k=5)", FRAME.assign(W=fs.Curves(IMAGES, mask=mask))).coef_function()
    assert (masked["se"] / whole["se"] - 1).abs().median() < 0.05


def containers():
    columns = {f"W_{AXES[0][i]:g}_{AXES[1][j]:.12g}": IMAGES[:, i, j] for j in range(12) for i in range(9)}
    gapped = np.where(np.random.default_rng(0).random(IMAGES.shape) < 0.05, np.nan, IMAGES)
    yield pd.concat([FRAME, pd.DataFrame(columns)], axis=1)
    yield FRAME.assign(W=fs.Curves(IMAGES[:, ::-1], (AXES[0][::-1], AXES[1])))
    yield {**FRAME, "W": IMAGES}
    yield FRAME.assign(W=list(IMAGES))
    yield FRAME.assign(W=fs.Curves(gapped, AXES))


@pytest.mark.parametrize("data", list(containers()), ids=["wide", "descending", "dict", "arrays", "gaps"])
@pytest.mark.parametrize("term", ["fpc(W, r=4)", "lf(W, k=(4, 5))"])
def test_containers_agree_and_replay(data, term, tmp_path):
    res = fit(term, data)
    axes = None if isinstance(data, dict) or ("W" in data and data["W"].dtype == object) else AXES
    assert res.fittedvalues.corr(fit(term, FRAME.assign(W=fs.Curves(IMAGES, axes))).fittedvalues) > 0.99
    res.save(tmp_path / "model", data=False)
    rows = {name: np.asarray(each)[5:7] for name, each in data.items()} if isinstance(data, dict) else data[5:7]
    close(fs.load(tmp_path / "model").predict(rows), res.fittedvalues[5:7], 1e-8)


def test_tensor_penalty_at_infinity_is_bilinear():
    frame = FRAME.assign(W=fs.Curves(IMAGES, AXES))
    close(
        fit("lf(W, k=5, sp=np.inf)", frame).coef_function(),
        fit("lf(W, k=2, basis='poly')", frame).coef_function(),
        1e-5,
    )
    assert list(fit("lf(W, k=5)", frame).smoothing_params.index) == ["lf(W) axis 1", "lf(W) axis 2"]


def test_a_mesh_is_an_image_with_areas_and_no_smoothing():
    areas = np.outer(*(trapezoid(np.eye(len(axis)), axis) for axis in AXES)).ravel()
    res = fit("fpc(W, r=3)", FRAME.assign(W=fs.Curves(IMAGES.reshape(300, -1), weights=areas)))
    close(
        res.coef_function(), fit("fpc(W, r=3, smooth=False)", FRAME.assign(W=fs.Curves(IMAGES, AXES))).coef_function()
    )
    assert "not smoothed (the mesh has no triangles)" in " ".join(str(res.summary()).split())
    assert res.plot_coef_function().axes[0].get_xlabel() == "vertex"


def test_volumes():
    frame = FRAME.assign(W=fs.Curves(IMAGES[..., None] * np.linspace(1, 2, 6)))
    res = fit("fpc(W, r=3)", frame)
    assert res.coef_function().index.levshape == (9, 12, 6)
    assert all(figure.axes for figure in (res.plot_coef_function(), res.plot_curves(), res.plot_eigenfunctions()))
    with pytest.raises(fs.FormulaError, match="2-D images"):
        fit("lf(W, cyclic=True)", frame)
    with pytest.raises(fs.DataError, match="other points"):
        res.predict(FRAME.assign(W=fs.Curves(IMAGES)))


def test_slices_stay_inside_the_mask_and_images_share_a_colour_scale():
    mask = np.broadcast_to(np.isin(np.arange(20), [3, 4]), (9, 12, 20))
    figure = fs.Curves(IMAGES[..., None] * np.ones(20), (*AXES, np.arange(20)), mask=mask).plot()
    assert [text.get_text().splitlines()[-1] for text in figure.axes[0].texts] == ["s3 = 3"]
    assert len({ax.collections[0].get_clim() for ax in figure.axes[:4]}) == 1


def test_subspace_iteration_agrees_with_the_gram_matrix(monkeypatch):
    exact = fs.FPCA(IMAGES, r=0.9, smooth=False)
    monkeypatch.setattr(eigen, "_LARGEST_GRAM", 10)
    iterated = fs.FPCA(IMAGES, r=0.9, smooth=False)
    close(iterated.variance_share, exact.variance_share)
    close(iterated.scores, exact.scores, 1e-4)


def test_many_small_images_of_noise_have_exact_components():
    images = np.random.default_rng(0).normal(size=(4001, 16, 16))
    fpca = fs.FPCA(images, r=40, smooth=False)
    weights = trapezoid(np.eye(16), np.linspace(0, 1, 16))
    scaled = (images - images.mean(axis=0)) * np.sqrt(np.outer(weights, weights))
    close(fpca.eigenvalues, np.linalg.svd(scaled.reshape(4001, -1), compute_uv=False)[:40] ** 2 / 4001, 1e-11)


@pytest.mark.parametrize("n_held", [7, 50, 299])
def test_smoothing_in_panels_gives_the_same_components(monkeypatch, n_held):
    images = fs.Curves(IMAGES, AXES, mask=~PATCH)
    exact = fs.FPCA(images, r=4, smooth=(1.0, 4.0))
    monkeypatch.setattr(dense, "LARGE", 0)
    monkeypatch.setattr(dense, "rows_to_hold", lambda *_: n_held)
    monkeypatch.setattr(CurveSample.blocks, "__defaults__", (32 * IMAGES[0].size,))
    in_panels = fs.FPCA(images, r=4, smooth=(1.0, 4.0))
    close(in_panels.eigenfunctions, exact.eigenfunctions, 1e-9)
    close(in_panels.scores, exact.scores, 1e-9)


def test_a_known_patch_on_30000_points():
    axes = np.linspace(0, 1, 150), np.linspace(0, 1, 200)
    frame, images, patch = sample(373, axes, rank=6)
    frame["W"] = fs.Curves(images, axes)
    tracemalloc.start()
    res = fit('fpc(W, r="reml")', frame)
    band = res.coef_function(simultaneous=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * images.nbytes
    found = (band["lower"] > 0).to_numpy()
    assert found[patch.ravel()].mean() > 0.5
    assert patch.ravel()[found].mean() > 0.8
    with pytest.warns(fs.FuncsurvWarning, match="may be false"):
        regions = res.significant_regions(simultaneous=True)
    assert list(regions.loc[0, ["s1_start", "s2_start", "sign"]]) == [0, 0, 1]


def test_nhanes_week(external):
    res = fit("age + female + fpc(act) ", fs.read_data(external / "nhanes_week_7x24.csv"))
    assert res.coef_function()["estimate"].unstack().shape == (7, 24)
    assert res.concordance() > fit("age + female", fs.read_data(external / "nhanes_week_7x24.csv")).concordance()
