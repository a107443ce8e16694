"""lf on meshes and masked volumes, whose basis is the eigenfunctions of the Laplacian."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.curves import laplacian
from funcsurv.curves.laplacian import laplacian_basis
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.surface import Surface
from funcsurv.studies.surfaces import sphere


def on_mesh(vertices, triangles):
    mesh = Mesh(vertices, triangles)
    return Surface((np.arange(len(vertices), dtype=float),), mesh.areas > 0, mesh.areas, mesh=mesh)


def flat_mesh(size):
    """The unit square, with its vertices in the order of an image's points."""
    x, y = np.meshgrid(*np.tile(np.linspace(0, 1, size), (2, 1)), indexing="ij")
    corner = np.arange(size**2).reshape(size, size)[:-1, :-1].ravel()
    triangles = np.vstack([corner[:, None] + [0, size, size + 1], corner[:, None] + [0, size + 1, 1]])
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), triangles


def bump(points):
    return 12 * np.exp(-np.square(points[:, :2] - 0.3).sum(axis=1) / 0.1)


def people(points, n=300):
    """The same smooth fields at any points of the unit square, and outcomes from their integral against `bump`."""
    rng = np.random.default_rng(0)
    directions = 6 * rng.normal(size=(2, 80))
    phases = rng.uniform(0, 2 * np.pi, 80)
    scores = rng.normal(size=(n, 80)) / 6
    fine = flat_mesh(40)[0]
    effect = scores @ (bump(fine) @ np.cos(fine[:, :2] @ directions + phases)) / len(fine)
    frame = pd.DataFrame({"y": effect + 0.3 * rng.normal(size=n), "time": rng.exponential(np.exp(-effect))})
    frame = frame.assign(event=1, x=rng.normal(size=n), cause=rng.choice([0, 1, 1, 1, 2], n))
    return frame, scores @ np.cos(points[:, :2] @ directions + phases).T


def on_square(size):
    mesh = flat_mesh(size)
    frame, values = people(mesh[0])
    return frame.assign(W=fs.Curves(values, mesh=mesh))


def in_volume():
    frame, values = people(flat_mesh(10)[0])
    mask = np.ones((10, 10, 4), dtype=bool)
    mask[6] = False
    return frame.assign(W=fs.Curves(values.reshape(-1, 10, 10, 1) * np.linspace(0.8, 1.2, 4), mask=mask))


def function(frame, term="lf(W)"):
    return fs.pfr(f"y ~ {term}", frame).fit().coef_function()


def test_a_sphere_has_the_eigenvalues_of_spherical_harmonics():
    surface = on_mesh(*sphere(5000))
    basis = laplacian_basis(surface, 36)
    degrees = np.repeat(np.arange(6), 2 * np.arange(6) + 1)
    np.testing.assert_allclose(basis.eigenvalues, degrees * (degrees + 1), rtol=0.01)
    gram = basis.functions.T * surface.weights @ basis.functions / surface.weights.sum()
    np.testing.assert_allclose(gram, np.eye(36), atol=1e-7)


def test_a_box_has_the_eigenvalues_of_cosines():
    axes = np.linspace(0, 3, 30), np.linspace(0, 2.2, 24), np.linspace(0, 1.3, 10)
    basis = laplacian_basis(Surface(axes, np.ones(7200, dtype=bool)), 12)
    orders = np.indices((6, 6, 6)).reshape(3, -1).T
    exact = np.sort(np.square(np.pi * orders / [3, 2.2, 1.3]).sum(axis=1))[:12]
    np.testing.assert_allclose(basis.eigenvalues, exact, rtol=0.03)


def test_a_coarse_grid_does_not_bridge_a_slit(monkeypatch):
    mask = np.ones((24, 24, 8), dtype=bool)
    mask[11, :20] = False
    surface = Surface(tuple(np.arange(size, dtype=float) for size in mask.shape), mask.ravel())
    monkeypatch.setattr(laplacian, "_COARSE_POINTS", 500)
    coarse = laplacian._find_basis(surface, 4)
    monkeypatch.setattr(laplacian, "_COARSE_POINTS", 5000)
    np.testing.assert_allclose(coarse.eigenvalues, laplacian._find_basis(surface, 4).eigenvalues, rtol=0.1)
    first_wave = surface.embed(coarse.functions.T, 0.0)[1].reshape(mask.shape)
    assert first_wave[10, 0, 0] * first_wave[12, 0, 0] < -1


def test_each_function_lies_in_one_part_and_an_island_is_penalised():
    mask = np.ones((12, 6, 6), dtype=bool)
    mask[[5, 10, 11]] = False
    mask[11, 3, 3] = True
    basis = laplacian_basis(Surface(tuple(np.arange(size, dtype=float) for size in mask.shape), mask.ravel()), 20)
    part = np.digitize(np.nonzero(mask)[0], [5, 10])
    assert [len(set(part[column != 0])) for column in basis.functions.T] == [1] * 21
    assert list(np.flatnonzero(basis.penalty(2) == 0)) == [0, 1]


def test_a_flat_mesh_agrees_with_the_grid_and_with_a_finer_mesh():
    frame = on_square(21)
    band = function(frame)
    estimate = band["estimate"].to_numpy()
    truth = bump(flat_mesh(21)[0])
    images = frame["W"].array.values.reshape(-1, 21, 21)
    on_grid = function(frame.assign(W=fs.Curves(images)), "lf(W, k=10)")["estimate"].to_numpy()
    finer = function(on_square(41))["estimate"].to_numpy().reshape(41, 41)[::2, ::2].ravel()
    assert np.linalg.norm(estimate - on_grid) < 0.15 * np.linalg.norm(on_grid)
    assert np.linalg.norm(estimate - finer) < 0.03 * np.linalg.norm(finer)
    assert np.mean((band["lower"] < truth) & (truth < band["upper"])) > 0.9


def test_the_units_of_the_mesh_change_only_the_units_of_the_function():
    vertices, triangles = flat_mesh(12)
    frame, values = people(vertices)
    small = function(frame.assign(W=fs.Curves(values, mesh=(vertices, triangles))), "lf(W, k=20)")
    large = function(frame.assign(W=fs.Curves(values, mesh=(1000 * vertices, triangles))), "lf(W, k=20)")
    close(1e6 * large, small, 1e-4)


@pytest.mark.parametrize("data", [lambda: on_square(12), in_volume], ids=["mesh", "volume"])
@pytest.mark.parametrize(
    "model",
    [
        lambda d: fs.coxph("Surv(time, event) ~ x + lf(W, k=15)", d),
        lambda d: fs.fine_gray("Surv(time, cause) ~ lf(W, k=15)", d, cause=1),
        lambda d: fs.cox_aalen("Surv(time, event) ~ lf(W, k=15)", d, additive="x"),
        lambda d: fs.pfr("y ~ lf(W, k=15)", d),
    ],
    ids=["cox", "fine-gray", "cox-aalen", "pfr"],
)
def test_models_test_replay_and_save(model, data, tmp_path):
    frame = data()
    res = model(frame).fit()
    assert res.curve_tests()["pvalue"].iloc[0] < 0.01
    assert "Laplacian basis" in " ".join(str(res.summary()).split())
    res.save(tmp_path / "model", data=False)
    loaded = fs.load(tmp_path / "model")
    close(loaded.predict(frame[5:9]), res.predict(frame)[5:9], 1e-8)
    close(loaded.coef_function(), res.coef_function(), 1e-8)


def test_a_changing_effect_has_a_band():
    res = fs.coxph("Surv(time, event) ~ tv(lf(W, k=6))", on_square(12)[:120]).fit()
    assert (res.coef_function(at=0.5)["se"] > 0).all()


def test_folds_share_one_basis(monkeypatch):
    frame = on_square(12)
    formula = "Surv(time, event) ~ lf(W, k=11)"
    fs.coxph(formula, frame)
    monkeypatch.setattr(laplacian, "_find_basis", lambda *_: pytest.fail("The basis was found again."))
    fs.cross_validate([formula], frame, [0.5], folds=2, repeats=1)


@pytest.mark.parametrize("option", ["cyclic=True", "basis='tp'", "k=(5, 5)", "anchored=True, order=1"])
def test_options_of_splines_are_refused(option):
    with pytest.raises(fs.FormulaError, match=option.partition("=")[0] + " is"):
        function(on_square(6), f"lf(W, {option})")


def test_a_mesh_of_areas_says_what_it_needs():
    frame, values = people(flat_mesh(6)[0])
    with pytest.raises(fs.FormulaError, match=r"mesh=\(vertices, triangles\)"):
        function(frame.assign(W=fs.Curves(values, weights=np.ones(36))))
