"""A surface made of triangles: its areas, its parts and its Laplacian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from funcsurv._messages import counted
from funcsurv._typing import Array

_SAME_PLACE = 1e-6  # of the mesh's width; files hold coordinates in single precision


def triangle_areas(vertices: Array, triangles: Array) -> Array:
    first, second, third = vertices[triangles.T]
    return np.linalg.norm(np.cross(second - first, third - first), axis=1) / 2


@dataclass(frozen=True, eq=False)
class Mesh:
    """All the `vertices` (n by 3) in the user's numbering, and the `triangles` (m by 3) that have an area.

    A vertex that is in no triangle has no area, and its place may be NaN.
    """

    vertices: Array
    triangles: Array
    sizes: tuple[int, ...] = ()  # the number of vertices in each pair of arrays, or file, that the user gave
    n_dropped: int = 0  # of the user's triangles, which had no area or a vertex at NaN
    structures: tuple[str, ...] = ()  # what each file says it is, such as "CortexLeft", or ""; not saved with a model

    @cached_property
    def areas(self) -> Array:
        """For each vertex, a third of the area of the triangles that meet there."""
        thirds = np.repeat(triangle_areas(self.vertices, self.triangles) / 3, 3)
        return np.bincount(self.triangles.ravel(), thirds, len(self.vertices))

    @cached_property
    def parts(self) -> Array:
        """The connected part of each vertex, counted from 0; -1 for a vertex that is in no triangle."""
        used = self.areas > 0
        labels = np.full(len(used), -1)
        labels[used] = csgraph.connected_components(self.edge_graph(used), directed=False)[1]
        return labels

    def edge_graph(self, mask: Array) -> sparse.csr_array:
        """The lengths of the edges between the vertices inside the mask, as a symmetric matrix over those vertices."""
        n_vertices = len(self.vertices)
        pairs = np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
        starts, ends = np.divmod(np.unique(pairs[:, 0] * n_vertices + pairs[:, 1]), n_vertices)
        lengths = np.linalg.norm(self.vertices[starts] - self.vertices[ends], axis=1)
        return _between(starts, ends, lengths, mask)

    def stiffness(self, mask: Array) -> sparse.csr_array:
        """The cotangent matrix K over the vertices inside the mask: f'Kf is the integral of f's squared gradient.

        Nothing flows over the mask's edge. K joins the same vertices as `edge_graph`, and is positive semidefinite.
        """
        areas = np.repeat(triangle_areas(self.vertices, self.triangles), 3)
        starts = self.triangles.ravel()
        ends = self.triangles[:, [1, 2, 0]].ravel()
        opposites = self.triangles[:, [2, 0, 1]].ravel()
        to_start = self.vertices[starts] - self.vertices[opposites]
        to_end = self.vertices[ends] - self.vertices[opposites]
        half_cotangents = np.sum(to_start * to_end, axis=1) / (4 * areas)
        # A triangle with a corner outside knows the gradient along one edge only, over two thirds of its area.
        along_edge = 2 / 3 * areas / np.square(to_start - to_end).sum(axis=1)
        links = _between(starts, ends, np.where(mask[opposites], half_cotangents, along_edge), mask)
        return sparse.csr_array(sparse.diags(links.sum(axis=1)) - links)

    def left_out(self) -> str:
        """A sentence that counts the vertices and triangles that could not be used; empty if there are none."""
        is_nan = np.isnan(self.vertices).any(axis=1)
        n_nan = int(is_nan.sum())
        n_unused = int(np.sum(~is_nan & (self.areas == 0)))
        counts = []
        if n_nan:
            counts.append(f"{n_nan:,} {'vertex' if n_nan == 1 else 'vertices'} at NaN")
        if n_unused:
            counts.append(f"{n_unused:,} unused {'vertex' if n_unused == 1 else 'vertices'}")
        if self.n_dropped:
            counts.append(f"{counted(self.n_dropped, 'triangle')} of no area")
        return f"Left out of the mesh: {', '.join(counts)}." if counts else ""

    def is_same(self, other: "Mesh") -> bool:
        """Whether the other mesh has these triangles, in any order, between vertices in these places."""
        if other is self:
            return True
        if (self.vertices.shape, self.triangles.shape) != (other.vertices.shape, other.triangles.shape):
            return False
        if not np.array_equal(self.triangles, other.triangles):
            mine = np.unique(np.sort(self.triangles, axis=1), axis=0)
            theirs = np.unique(np.sort(other.triangles, axis=1), axis=0)
            if not np.array_equal(mine, theirs):
                return False
        used = self.areas > 0
        slack = _SAME_PLACE * np.ptp(self.vertices[used], axis=0).max()
        return np.allclose(self.vertices[used], other.vertices[used], rtol=_SAME_PLACE, atol=slack)


def _between(starts: Array, ends: Array, values: Array, mask: Array) -> sparse.csr_array:
    """The symmetric matrix, over the vertices inside the mask, that sums the values of the edges between them."""
    kept = mask[starts] & mask[ends]
    numbers = (np.cumsum(mask) - 1).astype(np.int32)
    size = int(np.count_nonzero(mask))
    one_way = sparse.csr_array((values[kept], (numbers[starts[kept]], numbers[ends[kept]])), shape=(size, size))
    return one_way + one_way.T
