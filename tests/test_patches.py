"""Where an image matters on a mesh or in a masked volume, and the effects of its regions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

import funcsurv as fs
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import InferenceWarning, UndefinedError
from funcsurv.results.patches import cells_and_windows
from funcsurv.studies.surfaces import generated_surface

N = 400
VERTICES, TRIANGLES = generated_surface(300)
SIZE = len(VERTICES)
# The second part lies half a millimetre from the first, so only distances along the surface keep them apart.
PARTS = [(VERTICES, TRIANGLES), (VERTICES + 0.3, TRIANGLES)]
PATCH = np.append(np.zeros(SIZE, dtype=bool), VERTICES[:, 1] > 15)
INSIDE = np.tile(VERTICES[:, 1] > -18, 2)


def people_with(curves, effect, rng):
    effect = effect / effect.std()
    time = rng.exponential(np.exp(-effect))
    return pd.DataFrame({"time": time, "event": 1, "y": effect + rng.normal(size=N), "W": curves})


@cache
def on_mesh():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N, 2 * SIZE)) + rng.normal(size=(N, 1)) * PATCH
    people = people_with(fs.Curves(values, mesh=PARTS, mask=INSIDE), values @ PATCH, rng)
    return values, people, fs.coxph("Surv(time, event) ~ fpc(W, r=2, smooth=False)", people).fit()


def surface_of(res):
    return res._design.blocks[0].basis.surface


def is_connected(mesh, mask):
    return connected_components(mesh.edge_graph(mask))[0] == 1


def test_every_window_of_a_mesh_is_connected():
    surface = surface_of(on_mesh()[2])
    cell_of, windows = cells_and_windows(surface, 48)
    assert np.array_equal(np.unique(cell_of), np.arange(48))
    for mask in surface.embed(windows[:, cell_of], False):
        assert is_connected(surface.mesh, mask)


def test_a_patch_is_found_on_its_own_part_and_named_in_millimetres(tmp_path):
    res = on_mesh()[2]
    found = res.locate()
    assert len(found)
    assert (found["sign"] == 1).all()
    for mask in found["mask"]:
        assert (mask & PATCH).any()
        assert not mask[:SIZE].any()
    area = surface_of(res).mesh.areas[found["mask"][0]].sum()
    res.save(tmp_path / "fit.fsm", data=False)
    for fit in (res, fs.load(tmp_path / "fit.fsm")):
        text = " ".join(str(fit.summary()).split())
        assert f"in a patch of {area:.3g} mm² around (" in text
        assert "mm on part 2 of the surface" in text
        assert np.array_equal(fit.locate()["mask"][0], found["mask"][0])


def test_an_atlas_gives_a_row_for_each_label():
    res = on_mesh()[2]
    atlas = np.where(INSIDE, np.where(PATCH, 17, 3), 0)
    weighted = res.coef_function()["estimate"].to_numpy() * surface_of(res).mesh.areas
    for labels in (atlas, atlas.astype(">f4"), list(atlas)):
        effects = res.window_effects("W", labels)
        assert list(effects.index) == [3, 17]
        np.testing.assert_allclose(effects["estimate"], [weighted[atlas == 3].sum(), weighted[PATCH].sum()])
        assert [note.code for note in effects.attrs["notes"]] == ["labels-outside-mask"]
    named = res.window_effects("W", pd.Series(np.where(PATCH, "head", None)), per="sd")
    pd.testing.assert_frame_equal(named, res.window_effects("W", {"head": PATCH}, per="sd"))
    assert res.window_effects("W", PATCH)["estimate"][0] == pytest.approx(weighted[PATCH].sum())
    assert len(res.window_effects("W", res.locate(), per="sd")) == len(res.locate())
    with pytest.raises(fs.FuncsurvError, match="whole numbers"):
        res.window_effects("W", atlas / 7)
    with pytest.raises(fs.FuncsurvError, match="array of labels of that shape"):
        res.window_effects("W", atlas[:SIZE])


def test_the_marginal_map_and_the_shape_test_of_a_mesh():
    values, people, res = on_mesh()
    estimates = res.marginal_map()["estimate"].to_numpy()
    assert np.array_equal(np.isnan(estimates), ~INSIDE)
    vertex = PATCH.argmax()
    alone = fs.coxph("Surv(time, event) ~ v", people.assign(v=values[:, vertex])).fit()
    assert estimates[vertex] == pytest.approx(alone.params["v"], rel=1e-4)
    assert res.shape_test().pvalue < 1e-3


def test_a_band_gives_connected_patches_and_never_runs_of_vertex_numbers():
    values, people, res = on_mesh()
    with pytest.warns(InferenceWarning, match="may be false"):
        regions = res.significant_regions()
    band = res.coef_function()
    assert np.array_equal(sum(regions["mask"] * regions["sign"]), 1 * (band["lower"] > 0) - (band["upper"] < 0))
    assert regions["mask"][0][PATCH].all()
    assert all(is_connected(surface_of(res).mesh, mask) for mask in regions["mask"])
    areas_alone = people.assign(W=fs.Curves(values, weights=np.ones(2 * SIZE)))
    with pytest.raises(UndefinedError, match="areas alone"):
        fs.coxph("Surv(time, event) ~ fpc(W, r=1)", areas_alone).fit().significant_regions()


def test_a_masked_volume_has_connected_regions_that_cross_no_gap():
    inside = np.zeros((14, 12, 12), dtype=bool)
    inside[:6, :9, :9] = inside[7:13, :9, :9] = inside[13, 11, 11] = True
    surface = Surface(tuple(np.arange(size, dtype=float) for size in inside.shape), inside.ravel())
    cell_of, windows = cells_and_windows(surface, 48)
    for mask in surface.embed(windows[:, cell_of], False):
        assert ndimage.label(mask.reshape(inside.shape))[1] == 1

    rng = np.random.default_rng(1)
    patch = np.zeros_like(inside)
    patch[3:6, 2:6, 2:6] = True
    values = rng.normal(size=(N, *inside.shape)) + rng.normal(size=(N, 1, 1, 1)) * patch
    people = people_with(fs.Curves(values, mask=inside), values[:, patch].sum(axis=1), rng)
    res = fs.pfr("y ~ fpc(W, r=2, smooth=False)", people).fit()
    found = res.locate()
    assert len(found)
    assert all((mask & patch).any() and not mask[6:].any() for mask in found["mask"])
    assert [note.code for note in found.attrs["notes"]] == ["locate-specks"]
    assert list(res.window_effects("W", patch.astype(int)).index) == [0, 1]
    assert patch.ravel()[np.nanargmax(res.marginal_map()["estimate"])]
    assert res.shape_test().pvalue < 1e-3
