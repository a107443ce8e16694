"""Image and surface files, written and read back by nibabel."""

import re
import tracemalloc

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.studies.surfaces import sphere

SHAPE = (4, 5, 3)
FLIPPED = np.array([[-2.0, 0, 0, 10], [0, 3, 0, -6], [0, 0, 4, 1], [0, 0, 0, 1]])
PERMUTED = np.array([[-2.0, 0, 0, 10], [0, 0, 3, -6], [0, -4, 0, 1], [0, 0, 0, 1]])
OBLIQUE = np.array([[-1.6, 1.8, 0, 10], [1.2, 2.4, 0, -6], [0, 0, 4, 1], [0, 0, 0, 1]])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def write_volume(path, values, affine=FLIPPED):
    image_class = nib.MGHImage if path.suffix in (".mgh", ".mgz") else nib.Nifti1Image
    nib.save(image_class(values, affine), path)
    return path


def write_values(path, *arrays):
    nib.save(nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(values) for values in arrays]), path)
    return path


def write_sphere(path, n_vertices):
    vertices, triangles = sphere(n_vertices)
    if path.suffix != ".gii":
        nib.freesurfer.write_geometry(path, vertices, triangles)
        return path
    points = nib.gifti.GiftiDataArray(vertices.astype(np.float32), "pointset")
    faces = nib.gifti.GiftiDataArray(triangles.astype(np.int32), "triangle")
    nib.save(nib.GiftiImage(darrays=[points, faces]), path)
    return path


@pytest.mark.parametrize("ending", [".nii", ".nii.gz", ".mgh", ".mgz", ".img"])
def test_a_file_for_each_row_agrees_with_one_of_many(tmp_path, ending):
    values = noise(3, *SHAPE)
    paths = [write_volume(tmp_path / f"{row}{ending}", image) for row, image in enumerate(values)]
    many = write_volume(tmp_path / f"all{ending}", np.moveaxis(values, 0, -1))
    for column in fs.Curves.from_images(paths), fs.Curves.from_images(many):
        np.testing.assert_array_equal(column.values, values[:, ::-1])
        assert [axis.tolist() for axis in column.grid] == [[4, 6, 8, 10], [-6, -3, 0, 3, 6], [1, 5, 9]]
        assert column.axis_label == ("x (mm)", "y (mm)", "z (mm)")


def test_permuted_and_oblique_axes_are_called_what_they_are(tmp_path):
    permuted = fs.Curves.from_images(write_volume(tmp_path / "a.nii", noise(*SHAPE), PERMUTED))
    assert permuted.axis_label == ("x (mm)", "z (mm)", "y (mm)")
    assert permuted.grid[1].tolist() == [-15, -11, -7, -3, 1]
    oblique = fs.Curves.from_images(write_volume(tmp_path / "b.nii", noise(*SHAPE), OBLIQUE))
    assert oblique.axis_label == ("i (mm)", "j (mm)", "k (mm)")
    np.testing.assert_allclose(oblique.grid[0], [0, 2, 4, 6], rtol=1e-6)
    sheared = FLIPPED + np.diag([1.0, 0, 0], 1)
    with pytest.warns(fs.exceptions.DataWarning, match="sheared"):
        fs.Curves.from_images(write_volume(tmp_path / "c.nii", noise(*SHAPE), sheared))


def test_a_series_keeps_its_index_its_gaps_and_its_precision(tmp_path):
    single = write_volume(tmp_path / "a.nii", noise(*SHAPE))
    double = write_volume(tmp_path / "b.nii", np.full(SHAPE, 0.1))
    column = fs.Curves.from_images(pd.Series([None, single, "", str(double)], index=[9, 7, 5, 3]))
    assert column.isna().to_dict() == {9: True, 7: False, 5: True, 3: False}
    assert (column.array.values[3] == 0.1).all()
    np.testing.assert_array_equal(column.array.values[1], noise(*SHAPE)[::-1])


def test_a_file_that_differs_or_is_damaged_is_named(tmp_path):
    values = noise(20, 20, 20)
    good = write_volume(tmp_path / "good.nii.gz", values)
    content = good.read_bytes()
    (tmp_path / "short.nii.gz").write_bytes(content[:-500])
    (tmp_path / "changed.nii.gz").write_bytes(content[:9000] + bytes([content[9000] ^ 1]) + content[9001:])
    (tmp_path / "text.gii").write_text("no image")
    write_volume(tmp_path / "shape.nii", values[1:])
    write_volume(tmp_path / "affine.nii", values, np.abs(FLIPPED))
    write_volume(tmp_path / "many.nii", np.stack([values, values], axis=-1))
    for name in "short.nii.gz changed.nii.gz text.gii shape.nii affine.nii many.nii absent.nii".split():  # noqa: SIM905
        with pytest.raises(fs.DataError, match=re.escape(name)):
            fs.Curves.from_images([good, tmp_path / name])


def test_infinite_values_are_refused_inside_the_mask(tmp_path):
    inside = noise(*SHAPE) < 1
    path = write_volume(tmp_path / "ratio.nii", np.where(inside, 1.0, np.inf))
    with pytest.raises(fs.DataError, match="infinite.*ratio.nii"):
        fs.Curves.from_images(path)
    assert np.nansum(fs.Curves.from_images(path, inside).values) == inside.sum()


def test_a_surface_in_parts_from_any_format(tmp_path):
    meshes = [write_sphere(tmp_path / "left.surf.gii", 20), write_sphere(tmp_path / "rh.white", 30)]
    values = noise(2, 50)
    left = [write_values(tmp_path / f"{row}.shape.gii", values[row, :20]) for row in range(2)]
    right = [tmp_path / "rh.thickness", write_volume(tmp_path / "rh.mgh", values[1, 20:, None, None])]
    nib.freesurfer.write_morph_data(right[0], values[0, 20:])
    many = [write_values(tmp_path / "l.gii", *values[:, :20]), write_values(tmp_path / "r.gii", *values[:, 20:])]
    frame = pd.DataFrame({"left": left, "right": right})
    for paths in list(zip(left, right, strict=True)), frame, many:
        np.testing.assert_array_equal(fs.Curves(fs.Curves.from_images(paths, mesh=meshes)).values, values)
    with pytest.raises(fs.DataError, match="rh.thickness has 30 values.*20 vertices"):
        fs.Curves.from_images(frame[["right", "left"]], mesh=meshes)
    with pytest.raises(fs.DataError, match="Row 0 has 1 file"):
        fs.Curves.from_images([(left[0], None)], mesh=meshes)
    with pytest.raises(fs.DataError, match="mesh="):
        fs.Curves.from_images(left)


def test_reading_takes_little_more_memory_than_the_data(tmp_path):
    values = np.zeros((40, 40, 40, 150), np.float32)
    path = write_volume(tmp_path / "all.nii", values)
    tracemalloc.start()
    fs.Curves.from_images(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * values.nbytes


def test_read_data_says_what_to_call(tmp_path):
    for path in write_volume(tmp_path / "a.nii.gz", noise(*SHAPE)), write_sphere(tmp_path / "lh.white", 20):
        with pytest.raises(fs.DataError, match="(NIfTI|FreeSurfer).*from_images"):
            fs.read_data(path)


FORMULA = "Surv(time, event) ~ fpc(W, r=1, smooth=False)"


def cohort(pattern, n=40):
    """People whose images are multiples of one pattern, to which the coefficient is then proportional."""
    rng = np.random.default_rng(1)
    scores = rng.normal(size=n)
    people = pd.DataFrame({"time": rng.exponential(np.exp(-scores)), "event": 1, "cause": np.arange(n) % 3})
    return people, np.multiply.outer(scores, pattern).astype(np.float32)


def assert_proportional(found, pattern):
    np.testing.assert_allclose(found / np.nanmax(found), pattern / np.nanmax(pattern), atol=1e-4)


@pytest.mark.parametrize(
    ("affine", "shape"), [(FLIPPED, SHAPE), (PERMUTED, SHAPE), (OBLIQUE, SHAPE), (PERMUTED, (4, 1, 5))]
)
def test_a_map_is_in_the_files_own_place(tmp_path, affine, shape):
    pattern = noise(*shape)
    people, values = cohort(pattern)
    inside = np.ones(shape, np.uint8)
    inside[0, 0, :2] = 0
    path = write_volume(tmp_path / "all.nii", np.moveaxis(values, 0, -1), affine)
    for mask in inside, write_volume(tmp_path / "mask.nii", inside, affine):
        people["W"] = fs.Curves.from_images(path, mask)
        fs.coxph(FORMULA, people).fit().save(tmp_path / "fit.fsm", data=False)
        (written,) = fs.load(tmp_path / "fit.fsm").save_map(tmp_path / "map.nii.gz")
        image = nib.load(written)
        np.testing.assert_allclose(image.affine, affine, atol=1e-6)
        assert_proportional(image.get_fdata(), np.where(inside, pattern, np.nan))


def test_maps_by_cause_and_images_from_elsewhere(tmp_path):
    people, values = cohort(noise(*SHAPE))
    values = np.moveaxis(values, 0, -1)
    people["W"] = fs.Curves.from_images(write_volume(tmp_path / "all.nii", values, OBLIQUE))
    res = fs.cause_specific("Surv(time, cause) ~ fpc(W, r=1)", people).fit()
    written = res.save_map(tmp_path / "map.nii")
    assert [path.name for path in written] == ["map.cause-1.nii", "map.cause-2.nii"]
    np.testing.assert_allclose(nib.load(written[1]).get_fdata().ravel(), res[2].coef_function()["estimate"], rtol=1e-6)
    with pytest.raises(fs.FuncsurvError, match="in .nii or"):
        res.save_map(tmp_path / "map.gii")
    people["W"] = fs.Curves.from_images(write_volume(tmp_path / "moved.nii", values, OBLIQUE + 5 * np.eye(4, k=3)))
    with pytest.raises(fs.DataError):
        res.predict(people)


def test_the_command_line_fits_maps_and_predicts_a_surface_in_parts(tmp_path):
    pattern = noise(50)
    people, values = cohort(pattern, 20)
    for row, vertices in enumerate(values):
        write_values(tmp_path / f"l{row}.gii", vertices[:20])
        write_values(tmp_path / f"r{row}.gii", vertices[20:])
    people["W"] = [f"l{row}.gii;r{row}.gii" for row in people.index]
    table, model, out = (str(tmp_path / name) for name in ("people.csv", "fit.fsm", "out.csv"))
    people.to_csv(table, index=False)
    meshes = [f"--mesh={write_sphere(tmp_path / f'{size}.surf.gii', size)}" for size in (20, 30)]
    assert main(["fit", table, FORMULA, *meshes, "--save", model, "--save-map", str(tmp_path / "map.shape.gii")]) == 0
    parts = [nib.load(tmp_path / f"map.part-{part}.shape.gii").agg_data() for part in (1, 2)]
    assert list(map(len, parts)) == [20, 30]
    assert_proportional(np.concatenate(parts), pattern)
    assert main(["predict", model, table, *meshes, "--out", out]) == 0
    np.testing.assert_allclose(pd.read_csv(out).iloc[:, 0], fs.load(model).fittedvalues, atol=1e-6)
    assert main(["predict", model, table, "--out", out]) == 0
    np.testing.assert_allclose(pd.read_csv(out).iloc[:, 0], fs.load(model).fittedvalues, atol=1e-6)
    assert main(["fit", table, FORMULA, *meshes, "--save-map", str(tmp_path / "l3.gii")]) == 1
    assert main(["fit", table, "Surv(time, event) ~ cause", *meshes]) == 1


def test_a_map_replaces_an_older_map_but_never_a_mesh(tmp_path):
    people, values = cohort(noise(20))
    mesh = write_sphere(tmp_path / "mesh.gii", 20)
    people["W"] = fs.Curves.from_images(write_values(tmp_path / "all.gii", *values), mesh=mesh)
    res = fs.coxph(FORMULA, people).fit()
    before = mesh.read_bytes()
    with pytest.raises(fs.FuncsurvError, match="holds a mesh"):
        res.save_map(mesh)
    assert mesh.read_bytes() == before
    older = write_values(tmp_path / "map.gii", noise(5))
    res.save_map(older)
    assert len(nib.load(older).agg_data()) == 20
    with pytest.raises(fs.FuncsurvError, match="atlas's labels, not a name"):
        res.window_effects("W", "atlas.label.gii")


def test_paths_in_the_wrong_place_are_told_where_to_go(tmp_path):
    for given, kind in (tmp_path, "folder"), (tmp_path / "*.gii", "pattern"):
        with pytest.raises(fs.DataError, match=f"is a {kind}, not a file"):
            fs.Curves.from_images(given)
    people, _ = cohort(noise(2))
    with pytest.raises(fs.DataError, match="paths of images.*from_images"):
        fs.coxph(FORMULA, people.assign(W="one.shape.gii"))


def test_each_part_of_a_map_names_the_structure_of_its_mesh(tmp_path):
    people, values = cohort(noise(60))
    meshes = [write_sphere(tmp_path / name, 20) for name in ("left.gii", "right.gii", "lh.white")]
    left, right = nib.load(meshes[0]), nib.load(meshes[1])
    left.darrays[0].meta["AnatomicalStructurePrimary"] = "CortexLeft"
    right.meta["AnatomicalStructurePrimary"] = "CortexRight"
    nib.save(left, meshes[0])
    nib.save(right, meshes[1])
    files = [write_values(tmp_path / f"{part}.gii", *block) for part, block in enumerate(np.hsplit(values, 3))]
    people["W"] = fs.Curves.from_images(files, mesh=meshes)
    maps = fs.coxph(FORMULA, people).fit().save_map(tmp_path / "map.shape.gii")
    structures = [nib.load(path).meta.get("AnatomicalStructurePrimary") for path in maps]
    assert structures == ["CortexLeft", "CortexRight", None]


def test_the_command_line_warns_of_one_file_for_two_people(tmp_path, capsys):
    people, values = cohort(noise(20), 20)
    people["W"] = [write_values(tmp_path / f"{row}.gii", vertices).name for row, vertices in enumerate(values)]
    people["id"] = people["person"] = np.arange(20)
    people.loc[7, ["W", "person"]] = ["3.gii", 3]
    table, model = str(tmp_path / "people.csv"), str(tmp_path / "fit.fsm")
    people.to_csv(table, index=False)
    fit = ["fit", table, FORMULA, f"--mesh={write_sphere(tmp_path / 'mesh.gii', 20)}"]
    assert main([*fit, "--save", model]) == 0
    assert "3.gii is given for more than one id: 3, 7." in capsys.readouterr().err
    for proper in [*fit, "--cluster", "person"], ["predict", model, table]:
        assert main(proper) == 0
        assert "more than one" not in capsys.readouterr().err
