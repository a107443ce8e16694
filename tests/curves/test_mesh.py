"""Meshes with triangles: what is left out, what travels with them, and smoothing along them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.fpca import mesh_solver
from funcsurv.curves.fpca.mesh_smoothing import gcv_mesh_bandwidth, gcv_scores, smooth_on_mesh
from funcsurv.studies.surfaces import generated_surface, sphere

PARTS = [generated_surface(300), generated_surface(200)]  # in the same place, so only the triangles keep them apart
VERTICES = np.concatenate([vertices for vertices, _ in PARTS])
WALL = np.abs(VERTICES[:, 1]) < 4


def surface_of(mesh=PARTS, size=500, mask=None):
    return own_sample(fs.Curves(np.zeros((1, size)), mesh=mesh, mask=mask)).surface


def noisy(n, noise=1.0):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 3)) @ np.sin(VERTICES.T / 6) + noise * rng.normal(size=(n, 500))


def people(values, **where):
    times = np.random.default_rng(1).exponential(size=len(values))
    return pd.DataFrame({"time": times, "event": 1, "W": fs.Curves(values, **where)})


def literal_smoother(surface, bandwidth):
    mass = np.diag(surface.weights)
    return np.linalg.solve(mass + bandwidth**2 * surface.mesh.stiffness(surface.mask).toarray(), mass)


def test_a_spherical_harmonic_shrinks_as_its_eigenvalue_says():
    vertices, triangles = sphere(2000)
    harmonic = vertices[:, 0] * vertices[:, 1]
    smoothed = smooth_on_mesh(harmonic[None], surface_of((vertices, triangles), 2000), 0.3)[0]
    np.testing.assert_allclose(smoothed, harmonic / (1 + 6 * 0.3**2), atol=2e-3)


@pytest.mark.parametrize("most_cells", [0, 2**24])
def test_both_solvers_match_a_dense_one_in_a_ragged_mask(most_cells, monkeypatch):
    monkeypatch.setattr(mesh_solver, "_MOST_CELLS", most_cells)
    surface = surface_of(mask=np.random.default_rng(0).random(500) < 0.6)
    values = surface.select(noisy(3))
    np.testing.assert_allclose(smooth_on_mesh(values, surface, 2), values @ literal_smoother(surface, 2).T, atol=1e-10)


def test_nothing_leaks_across_a_gap_or_between_parts():
    surface = surface_of(mask=~WALL)
    one_end = surface.select(((VERTICES[:, 1] > 0) & (surface.mesh.parts == 0))[None]).astype(float)
    np.testing.assert_allclose(smooth_on_mesh(one_end, surface, 20), one_end, atol=1e-10)


@pytest.mark.parametrize("noise", [0.3, 1, 10])
def test_gcv_matches_the_literal_score(noise):
    values = noisy(20, noise)
    sample = own_sample(fs.Curves(values, mesh=PARTS))
    surface = sample.surface

    def literal(bandwidth):
        smoother = literal_smoother(surface, bandwidth)
        misfit = np.average(np.square(values - values @ smoother.T).mean(axis=0), weights=surface.weights)
        return misfit / (1 - np.average(smoother.diagonal(), weights=surface.weights)) ** 2

    chosen = gcv_mesh_bandwidth(sample, surface, None)
    near = chosen * np.array([0.7, 1, 1.4])
    scores = [literal(bandwidth) for bandwidth in near]
    assert np.argmin(scores) == 1
    np.testing.assert_allclose(gcv_scores(values, surface, chosen, near), scores, rtol=0.02)


@pytest.mark.parametrize("data", [True, False])
def test_smoothing_is_replayed_on_new_data_and_in_saved_models(data, tmp_path):
    values = noisy(60)
    frame = people(values, mesh=PARTS, mask=~WALL)
    res = fs.coxph("Surv(time, event) ~ fpc(W, r=3, smooth=2.5)", frame).fit()
    surface = own_sample(frame["W"]).surface
    smoothed = surface.embed(surface.select(values) @ literal_smoother(surface, 2.5).T, np.nan)
    by_hand = people(smoothed, weights=surface.areas)
    expected = fs.coxph("Surv(time, event) ~ fpc(W, r=3)", by_hand).fit().predict(by_hand[:5])
    res.save(tmp_path / "fit.fsm", data=data)
    for fit in (res, fs.load(tmp_path / "fit.fsm")):
        np.testing.assert_allclose(fit.predict(people(values[:5], mesh=PARTS)), expected, atol=1e-8)
        with pytest.raises(fs.DataError, match="another mesh"):
            fit.predict(people(values[:5], mesh=PARTS[::-1]))
        with pytest.raises(fs.DataError, match="another mesh"):
            fit.predict(people(values[:5], weights=np.ones(500)))


def test_unusable_vertices_and_triangles_are_left_out_with_a_note():
    vertices, triangles = PARTS[0]
    flawed = np.vstack([vertices, [np.nan] * 3, [0, 0, 0]]), np.vstack([triangles, [0, 1, 300], [4, 4, 5]])
    values = noisy(60)
    values[3, :20] = np.nan
    res = fs.coxph("Surv(time, event) ~ fpc(W, r=2)", people(values[:, :302], mesh=flawed)).fit()
    clean = fs.coxph("Surv(time, event) ~ fpc(W, r=2)", people(values[:, :300], mesh=PARTS[0])).fit()
    np.testing.assert_allclose(res.params, clean.params)
    assert "by GCV" in " ".join(str(res.summary()).split())
    texts = [note.text for note in res.notes if note.code == "mesh-trimmed"]
    assert texts == ["Left out of the mesh: 1 vertex at NaN, 1 unused vertex, 2 triangles of no area."]


def test_the_mesh_travels_with_its_column(tmp_path):
    pytest.importorskip("pyarrow")
    frame = people(noisy(4), mesh=PARTS)
    frame.to_parquet(tmp_path / "people.parquet")
    column = frame["W"]
    for copy in (
        column[1:] * 2,
        pickle.loads(pickle.dumps(column)),
        pd.read_parquet(tmp_path / "people.parquet")["W"],
        pd.concat([people(noisy(2), weights=surface_of().areas)["W"], column]),
        fs.Curves(column, mask=~WALL),
    ):
        mesh = own_sample(copy).surface.mesh
        assert mesh.is_same(surface_of().mesh)
        assert mesh.sizes == (300, 200)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"mesh": PARTS[0]}, "has 300 vertices"),
        ({"mesh": (PARTS[0][0], PARTS[0][1] + 1)}, "Subtract 1"),
        ({"mesh": PARTS[0][::-1]}, "vertices first"),
        ({"mesh": "left.gii"}, "must be"),
        ({"mesh": PARTS, "weights": np.ones(500)}, "Leave out"),
        ({"weights": np.r_[1, np.nan, np.ones(498)]}, "vertex 1 of Curves is nan"),
    ],
)
def test_a_bad_mesh_is_refused(where, message):
    with pytest.raises(fs.DataError, match=message):
        fs.Curves(noisy(2), **where)


def test_lf_and_fpca_smooth_as_one_would_by_hand():
    values = noisy(80)
    frame = people(values, mesh=PARTS)
    by_hand = people(values @ literal_smoother(surface_of(), 2).T, mesh=PARTS)
    res = fs.coxph("Surv(time, event) ~ lf(W, smooth=2)", frame).fit()
    expected = fs.coxph("Surv(time, event) ~ lf(W)", by_hand).fit()
    np.testing.assert_allclose(res.predict(frame[:5]), expected.predict(by_hand[:5]), atol=1e-6)
    found = fs.FPCA(frame["W"], r=3, smooth=2)
    np.testing.assert_allclose(found.eigenvalues, fs.FPCA(by_hand["W"], r=3, smooth=False).eigenvalues)
