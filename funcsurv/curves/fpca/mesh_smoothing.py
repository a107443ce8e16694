"""Smoothing along a mesh, within its mask.

With the bandwidth h, the smooth f of values y minimises the integral of ``(y - f)**2 + h**2 * |gradient of f|**2``.
Values mix only along edges, so nothing passes over a gap or between parts, and each part keeps its integral.
"""

from weakref import WeakKeyDictionary

import numpy as np

from funcsurv._absent import required
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.fpca.mesh_solver import MeshSolver, Rings
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface

_MOST_CELLS = 2**18  # of people's values on which GCV is computed
_PROBE_CELLS = 2**16  # of the random signs that estimate the smoother's trace
_MOST_PROBES = 64
_LANCZOS_STEPS = 8
_STEP = 1.15  # ratio of successive candidate bandwidths
_REACH = 9  # candidates on either side of a factorised bandwidth, whose scores that factorisation gives


class _Smoother:
    """The smoother within one mask, with the factorisation for the bandwidth that was last used."""

    def __init__(self, surface: Surface) -> None:
        self.mask = surface.mask
        self.areas = surface.weights
        self.rings = Rings(required(surface.mesh).stiffness(surface.mask))
        self._solvers: dict[float, MeshSolver] = {}

    def solver(self, bandwidth: float) -> MeshSolver:
        solver = self._solvers.get(bandwidth)
        if solver is None:
            self._solvers = {}  # frees the last one first
            solver = MeshSolver(self.rings, self.areas / bandwidth**2)
            self._solvers = {bandwidth: solver}
        return solver


# Blocks of people, folds and resamples share a mesh. Kept here, its smoother is neither pickled nor held by each fit.
_SMOOTHERS: WeakKeyDictionary[Mesh, _Smoother] = WeakKeyDictionary()


def _smoother_of(surface: Surface) -> _Smoother:
    mesh = required(surface.mesh)
    smoother = _SMOOTHERS.get(mesh)
    if smoother is None or not np.array_equal(smoother.mask, surface.mask):
        smoother = _SMOOTHERS[mesh] = _Smoother(surface)
    return smoother


def smooth_on_mesh(values: Array, surface: Surface, bandwidth: float) -> Array:
    """Smooth rows of values at the vertices inside the mask."""
    return _smoother_of(surface).solver(bandwidth).solve(values.T).T


def _spectra(solver: MeshSolver, areas: Array, columns: Array) -> tuple[Array, Array]:
    """For each column y, the nodes s and weights w with which ``sum(w * g(s))`` is near the integral of ``y g(S) y``.

    S is the smoother and g any smooth function. This is Gaussian quadrature, by Lanczos' method.
    """
    squares = areas @ np.square(columns)
    current = np.ascontiguousarray(columns / np.sqrt(np.where(squares > 0, squares, 1)))
    previous = np.zeros(current.shape)
    length = np.zeros(len(squares))
    tridiagonal = np.zeros((len(squares), _LANCZOS_STEPS + 1, _LANCZOS_STEPS))
    for step in progress(range(_LANCZOS_STEPS), "Choosing the bandwidth"):
        fresh = solver.solve(current) - length * previous
        overlap = areas @ (fresh * current)
        fresh -= overlap * current
        length = np.sqrt(areas @ np.square(fresh))
        tridiagonal[:, step, step] = overlap
        tridiagonal[:, step + 1, step] = length
        previous, current = current, fresh / np.where(length > 1e-12, length, np.inf)
    nodes, vectors = np.linalg.eigh(tridiagonal[:, :-1])
    return nodes.clip(0, 1), squares[:, None] * vectors[:, 0] ** 2


def gcv_scores(values: Array, surface: Surface, centre: float, bandwidths: Array) -> Array:
    """The pooled GCV score, weighted by area, at bandwidths near `centre`.

    The smoother at any bandwidth is a function of that at `centre`, so one factorisation serves them all.
    """
    n_people, n_vertices = values.shape
    n_probes = int(np.clip(_PROBE_CELLS // n_vertices, 2, _MOST_PROBES))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (n_vertices, n_probes))
    nodes, weights = _spectra(_smoother_of(surface).solver(centre), surface.weights, np.hstack([values.T, probes]))
    roughness = np.multiply.outer(np.square(bandwidths / centre), 1 - nodes)
    removed = roughness / (nodes + roughness)
    area = surface.weights.sum()
    misfit = np.sum((weights * removed**2)[:, :n_people], axis=(1, 2)) / (n_people * area)
    freedom = np.sum((weights * removed)[:, n_people:], axis=(1, 2)) / (n_probes * area)
    return misfit / np.maximum(freedom, 1e-12) ** 2


def gcv_mesh_bandwidth(sample: CurveSample, surface: Surface, means: Array | None) -> float:
    """The bandwidth with the least GCV score, from about a quarter of the vertices' spacing. `means` fill any gaps."""
    subset = sample.spread_subset(_MOST_CELLS)
    values = surface.select(subset.values)
    if means is not None:
        values = np.where(np.isnan(values), means, values)
    values = subset.for_squares(values - values.mean(axis=1, keepdims=True))
    spacing = np.sqrt(surface.weights.mean())
    widest = np.sqrt(surface.weights.sum()) / 2
    offsets = _STEP ** np.arange(-_REACH, _REACH + 1)

    def best_near(centre: float) -> tuple[int, float]:
        place = int(np.argmin(gcv_scores(values, surface, centre, centre * offsets)))
        return place, float(centre * offsets[place])

    # A best candidate at either end calls for another factorisation, beyond it.
    place, best = best_near(spacing * offsets[-2])
    if place == 0:
        return best_near(spacing)[1]
    while place == len(offsets) - 1 and best < widest:
        place, best = best_near(best * offsets[-2])
    return best
