"""Simulated people whose images lie on a surface, and whose true function is zero outside one patch."""

from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.parsing.image_files import read_surface
from funcsurv.curves.parsing.meshes import checked_mesh
from funcsurv.studies.surfaces import generated_surface
from funcsurv.studies.where.designs import Design, Sample, bump

_N_PEOPLE = 373  # as in the application of Kong, Ibrahim, Lee and Zhu
_EVENT_SHARE = 0.43
_N_VERTICES = 2000  # of the generated surface
_SMOOTHING = 2.0  # millimetres
_NOISE = 0.5  # at each vertex, beside a smooth field whose standard deviation is 1
_RADIUS = 8.0  # of a patch, in millimetres along the surface
_STRENGTH = 0.5  # the standard deviation of a patch's effect


class _Images(NamedTuple):
    """`values` and `graph` are over the vertices that have an area."""

    mesh: Mesh
    graph: sparse.csr_array
    values: Array
    curves: fs.Curves


@lru_cache(maxsize=1)
def _images(path: str | Path | None) -> _Images:
    """Smooth random fields with noise. They are drawn once, and every replicate shares them."""
    pair = generated_surface(_N_VERTICES) if path is None else read_surface(Path(path))
    mesh = checked_mesh(pair)
    used = mesh.areas > 0
    areas = mesh.areas[used, None]
    rng = np.random.default_rng(0)
    smoother = splu(sparse.csc_matrix(sparse.diags(areas[:, 0]) + _SMOOTHING**2 * mesh.stiffness(used)))
    fields = rng.normal(size=(len(areas), _N_PEOPLE)) / np.sqrt(areas)
    for _ in range(2):
        fields = smoother.solve(areas * fields)
    values = fields.T / fields.std() + _NOISE * rng.normal(size=fields.T.shape)
    whole = np.zeros((_N_PEOPLE, len(used)))
    whole[:, used] = values
    return _Images(mesh, mesh.edge_graph(used), values, fs.Curves(whole, mesh=pair, mask=used))


def _sample(path: str | Path | None, has_patch: bool, rng: np.random.Generator) -> Sample:
    images = _images(path)
    used = images.mesh.areas > 0
    areas = images.mesh.areas[used]
    truth = np.zeros(len(used))
    x = rng.normal(size=_N_PEOPLE)
    predictor = 0.5 * x
    if has_patch:
        centre = rng.choice(len(areas), p=areas / areas.sum())
        distances = csgraph.dijkstra(images.graph, indices=centre)
        truth[used] = bump(np.minimum(distances, _RADIUS), _RADIUS)
        effect = images.values @ (areas * truth[used])
        predictor += _STRENGTH * effect / effect.std()
    time = rng.exponential(np.exp(-predictor))
    end = np.quantile(time, _EVENT_SHARE)
    people = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "x": x, "W": images.curves})

    def fit(arguments: str) -> fs.CoxPHResults:
        # The scan does not use the term's basis, so the quickest one serves, and it has no smoothing to fix.
        return fs.coxph("Surv(time, event) ~ x + fpc(W, r=5, smooth=False)", people).fit()

    return Sample(fit, truth, np.arange(len(truth)))


def patch_designs(path: str | Path | None) -> dict[str, Design]:
    """The cells on the surface in a GIFTI or FreeSurfer file, in millimetres, or else on a generated one."""
    return {"surface, null": partial(_sample, path, False), "surface, patch": partial(_sample, path, True)}
