"""The FLCRM paper's application on surfaces and volumes, from files."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main

nibabel = pytest.importorskip("nibabel")

pytestmark = pytest.mark.filterwarnings("ignore::funcsurv.InferenceWarning")  # the samples are small

FORMULA = "Surv(time, event) ~ age + fpc(radius, r=3)"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, fs.studies.simulate_surfaces(100, n_vertices=150, folder=folder)


def test_the_simulated_patch_alone_carries_the_effect():
    people = fs.studies.simulate_surfaces(4000, n_vertices=300)
    values, patch = people["radius"].array.values, np.array(people.attrs["patch"])
    assert {people.attrs["regions"][vertex] for vertex in patch} == {"left head"}
    people = people.assign(
        patch=values[:, patch].mean(axis=1) / 0.25, mirror=values[:, patch + 300].mean(axis=1) / 0.25
    )
    res = fs.coxph("Surv(time, event) ~ age + patch + mirror", people).fit()
    assert np.all(np.abs(res.params - [0.03, -0.8, 0]) < 3 * res.bse)


def test_the_simulator_overwrites_nothing(study):
    with pytest.raises(fs.FuncsurvError, match="empty folder"):
        fs.studies.simulate_surfaces(5, folder=study[0])


def test_the_command_on_files_agrees_with_a_fit_to_the_arrays(study, tmp_path):
    folder, people = study
    flags = ["--data", folder / "people.csv", "--formula", FORMULA]
    for side in ("left", "right"):
        flags += ["--mesh", folder / f"{side}.surf.gii", "--regions", folder / f"{side}.label.gii"]
    main(["reproduce", "flcrm-application", "--reps", "2", "--out", str(tmp_path), *map(str, flags)])
    ours = pd.read_csv(tmp_path / "flcrm-application.csv").set_index("quantity")["ours"]
    res = fs.coxph(FORMULA, people).fit()
    head = res.window_effects("radius", [np.array(people.attrs["regions"]) == "right head"])
    assert ours["statistic"] == pytest.approx(res.score_test().statistic, rel=1e-3)
    assert ours["right head estimate"] == pytest.approx(head["estimate"].iloc[0], rel=1e-3)
    assert 0 < ours["with size"] < 1
    assert (tmp_path / "flcrm-application-figure2.png").exists()


def test_an_atlas_for_one_side_is_refused(study):
    folder, people = study
    with pytest.raises(fs.DataError, match="an atlas for each mesh"):
        fs.studies.reproduce("flcrm-application", data=people, formula=FORMULA, regions=folder / "left.label.gii")


def test_a_volumes_atlas_follows_a_flipped_axis(tmp_path):
    rng = np.random.default_rng(0)
    volumes = rng.normal(size=(6, 5, 4, 80)).cumsum(axis=0).astype("float32")
    atlas = np.zeros((6, 5, 4), dtype="int16")
    atlas[:2] = 7
    for name, array in {"volumes": volumes, "atlas": atlas}.items():
        nibabel.Nifti1Image(array, np.diag([-2.0, 2, 2, 1])).to_filename(tmp_path / f"{name}.nii")
    people = pd.DataFrame({"time": rng.exponential(size=80), "event": 1, "age": rng.normal(size=80)})
    people["radius"] = fs.Curves.from_images(tmp_path / "volumes.nii")
    table = fs.studies.reproduce("flcrm-application", 2, data=people, formula=FORMULA, regions=tmp_path / "atlas.nii")
    expected = fs.coxph(FORMULA, people).fit().window_effects("radius", [atlas[::-1] == 7])["estimate"].iloc[0]
    assert table.set_index("quantity")["ours"]["region 7 estimate"] == pytest.approx(expected)
