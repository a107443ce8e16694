"""Solving a mesh's sparse, positive definite equations for many people at once."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from funcsurv._typing import Array

_SMALLEST_RING = 32  # vertices, below which a step's overhead outweighs its arithmetic
_MOST_CELLS = 2**24  # of the rings' inverses, beyond which sparse factors are used for their smaller size


def rings_of(matrix: sparse.csr_array) -> list[Array]:
    """The vertices in groups that a symmetric matrix joins only to the groups before and after them.

    They are rings around a far end of each part, since those are narrow.
    """
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    parts = csgraph.connected_components(links, directed=False)[1]
    last_places = np.cumsum(np.bincount(parts)) - 1
    order = np.argsort(parts, kind="stable")
    for _ in range(3):
        steps = csgraph.dijkstra(links, indices=order[last_places], min_only=True)
        order = np.lexsort((steps, parts))
    cuts = [0]
    for cut in np.flatnonzero(np.diff(steps[order])) + 1:
        if cut - cuts[-1] >= _SMALLEST_RING:
            cuts.append(cut)
    return np.split(order, cuts[1:])


class MeshSolver:
    """Solves ``(diag(areas) + roughness) x = areas * y`` for each column y.

    Ring by ring the equations are block tridiagonal, so that solving them is a run of dense products. For many
    columns those are several times quicker than sparse triangular solves.
    """

    def __init__(self, areas: Array, roughness: sparse.csr_array, rings: list[Array]) -> None:
        matrix = sparse.csr_array(roughness + sparse.diags(areas))
        self.areas = areas
        self.rings = rings
        self.factors = None
        if sum(len(ring) ** 2 for ring in rings) > _MOST_CELLS:
            self.factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            return
        order = np.concatenate(rings)
        matrix = matrix[order][:, order]
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, rings)]))]
        self.to_previous = [matrix[after, before] for before, after in pairwise(spans)]
        self.to_next = [links.T for links in self.to_previous]
        self.inverses = [np.linalg.inv(matrix[spans[0], spans[0]].toarray())]
        for span, links in zip(spans[1:], self.to_previous, strict=True):
            remaining = matrix[span, span].toarray() - links @ (links @ self.inverses[-1]).T
            self.inverses.append(np.linalg.inv(remaining))

    def solve(self, columns: Array) -> Array:
        if self.factors is not None:
            return self.factors.solve(columns * self.areas[:, None])
        solution = np.empty(columns.shape)
        latest = np.empty(0)
        for number, ring in enumerate(self.rings):
            known = columns[ring] * self.areas[ring, None]
            if number:
                known -= self.to_previous[number - 1] @ latest
            latest = self.inverses[number] @ known
            solution[ring] = latest
        for number in reversed(range(len(self.rings) - 1)):
            ring = self.rings[number]
            latest = solution[ring] - self.inverses[number] @ (self.to_next[number] @ latest)
            solution[ring] = latest
        return solution
