"""Simulated people on a generated surface, in the shape of the FLCRM paper's application."""

from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import check_count
from funcsurv._typing import Array
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.parsing.image_files import import_nibabel
from funcsurv.studies.surfaces import generated_surface

_SIDES = ("left", "right")
_REGIONS = ("tail", "body", "head")
_HEAD_START = 7.0  # mm from the middle; the tail starts as far the other way
_PATCH_CENTRE = np.array([-19.6, 14.7, 4.3])  # mm: the top of the left head
_PATCH_RADIUS = 6.5  # mm
_N_WAVES = 150
_CORRELATION_LENGTH = 5.0  # mm


def _random_fields(vertices: Array, n: int, rng: np.random.Generator) -> Array:
    """Smooth fields of variance about one, as sums of plane waves."""
    frequencies = rng.normal(scale=1 / _CORRELATION_LENGTH, size=(_N_WAVES, 3))
    phases = rng.uniform(0, 2 * np.pi, size=(_N_WAVES, 1))
    waves = np.sqrt(2 / _N_WAVES) * np.cos(frequencies @ vertices.T + phases)
    return rng.normal(size=(n, _N_WAVES)) @ waves


def _write_files(people: pd.DataFrame, parts: list[tuple[Array, Array]], labels: Array, folder: Path) -> None:
    gifti = import_nibabel().gifti

    def write(path: Path, arrays: dict[str, Array], table: object = None) -> None:
        darrays = [gifti.GiftiDataArray(array, intent) for intent, array in arrays.items()]
        gifti.GiftiImage(darrays=darrays, labeltable=table).to_filename(path)

    names = gifti.GiftiLabelTable()
    for key, region in enumerate(_REGIONS, start=1):
        label = gifti.GiftiLabel(key)
        label.label = region
        names.labels.append(label)
    (folder / "radius").mkdir(parents=True)
    table = people.drop(columns=["radius", "linear_predictor"])
    values_by_part = np.hsplit(people["radius"].array.values.astype("float32"), 2)
    paths = {}
    for side, (vertices, triangles), values in zip(_SIDES, parts, values_by_part, strict=True):
        geometry = {"pointset": vertices.astype("float32"), "triangle": triangles.astype("int32")}
        write(folder / f"{side}.surf.gii", geometry)
        write(folder / f"{side}.label.gii", {"label": labels.astype("int32") + 1}, names)
        paths[side] = [str(folder / "radius" / f"{person}.{side}.shape.gii") for person in table["id"]]
        for path, row in zip(paths[side], values, strict=True):
            write(Path(path), {"shape": row})
    table["radius"] = list(map(";".join, zip(*paths.values(), strict=True)))
    table.to_csv(folder / "people.csv", index=False)


def simulate_surfaces(
    n: int = 373,
    seed: int | np.random.Generator | None = 0,
    *,
    n_vertices: int = 1000,
    effect: float = -0.8,
    folder: str | Path | None = None,
) -> pd.DataFrame:
    """Simulate people with a measurement on a surface in two parts, of which one patch affects survival.

    The parts are bent ellipsoids of about a hippocampus's size, each with a head, a body and a tail. The patch is on
    top of the left head. Neither the surface nor the people are real.

    Parameters
    ----------
    n : int
        People.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    n_vertices : int
        Vertices in each part, at least 100.
    effect : float
        The log hazard ratio for a radius that is 0.25 mm larger over the whole patch; 0 gives the null.
    folder : str or Path, optional
        A new or empty folder in which to write the study as files too, which needs nibabel. It gets
        ``left.surf.gii``, ``left.label.gii`` and the same for the right, a GIFTI file for each person and side, and
        ``people.csv``, whose column ``radius`` has each person's two paths, with ``;`` between them.

    Returns
    -------
    DataFrame
        ``id``, ``time`` in years, ``event``, ``age``, ``female``, the noisy ``radius`` in mm at each vertex (the left
        part's first), and the true ``linear_predictor``. ``attrs["patch"]`` lists the patch's vertices, and
        ``attrs["regions"]`` has each vertex's region, such as "left head".

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.studies.simulate_surfaces(20, n_vertices=200)["radius"].array.values.shape
    (20, 400)
    """
    check_count("n", n)
    check_count("n_vertices", n_vertices, 100)
    if not isinstance(effect, int | float | np.number) or not np.isfinite(effect):
        raise fs.FuncsurvError(f"effect must be a finite number; got {effect!r}.")
    if folder is not None and Path(folder).exists() and (Path(folder).is_file() or any(Path(folder).iterdir())):
        raise fs.FuncsurvError(f"{folder} is in use. Give a new or empty folder, so that nothing is overwritten.")
    vertices, triangles = generated_surface(n_vertices)
    left = vertices - [24, 0, 0]
    parts = [(left, triangles), (left * [-1, 1, 1], triangles[:, ::-1])]
    labels = np.digitize(left[:, 1], [-_HEAD_START, _HEAD_START])
    patch = np.flatnonzero(np.linalg.norm(left - _PATCH_CENTRE, axis=1) < _PATCH_RADIUS)

    rng = np.random.default_rng(seed)
    age, female = rng.normal(75, 7, n).round(1), rng.integers(2, size=n)
    overall = 0.1 * rng.normal(size=n) - 0.005 * (age - 75)
    fields = np.hstack([_random_fields(vertices, n, rng) for vertices, _ in parts])
    deviations = overall[:, None] + 0.3 * fields
    patch_means = np.average(deviations[:, patch], axis=1, weights=Mesh(left, triangles).areas[patch])
    predictor = 0.03 * (age - 75) + effect * patch_means / 0.25
    lifetime, follow_up = rng.exponential(6 * np.exp(-predictor)), rng.uniform(2, 5, n)
    radius = 5 + deviations + 0.1 * rng.normal(size=deviations.shape)
    people = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "time": np.minimum(lifetime, follow_up),
            "event": (lifetime <= follow_up).astype(int),
            "age": age,
            "female": female,
            "radius": fs.Curves(radius, mesh=parts, value_label="radius (mm)"),
            "linear_predictor": predictor,
        }
    )
    if folder is not None:
        _write_files(people, parts, labels, Path(folder).resolve())
    regions = []
    for side in _SIDES:
        regions += [f"{side} {_REGIONS[label]}" for label in labels]
    people.attrs = {"patch": patch.tolist(), "regions": regions}
    return people
