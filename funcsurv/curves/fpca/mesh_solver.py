"""Solving a mesh's sparse, positive definite equations for many people at once."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from funcsurv._typing import Array

_SMALLEST_RING = 32  # vertices, below which a step's overhead outweighs its arithmetic
_MOST_CELLS = 2**24  # of the rings' inverses, beyond which sparse factors are used for their smaller size


def _rings_of(matrix: sparse.csr_array) -> list[Array]:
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
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


class Rings:
    """A stiffness matrix cut into its blocks within each ring and between neighbouring rings."""

    def __init__(self, stiffness: sparse.csr_array) -> None:
        self.stiffness = stiffness
        self.members = _rings_of(stiffness)
        order = np.concatenate(self.members)
        matrix = stiffness[order][:, order]
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, self.members)]))]
        self.within = [matrix[span, span] for span in spans]
        self.to_previous = [matrix[after, before] for before, after in pairwise(spans)]
        self.to_next = [links.T for links in self.to_previous]


class MeshSolver:
    """Solves ``(diag(mass) + stiffness) x = mass * y`` for each column y.

    Ring by ring the equations are block tridiagonal, so that solving them is a run of dense products. For many
    columns those are quicker than sparse triangular solves.
    """

    def __init__(self, rings: Rings, mass: Array) -> None:
        self.rings = rings
        self.mass = mass
        self.factors = None
        self.inverses: list[Array] = []
        if sum(len(ring) ** 2 for ring in rings.members) > _MOST_CELLS:
            matrix = sparse.csc_array(rings.stiffness + sparse.diags(mass))
            self.factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            return
        for number, ring in enumerate(rings.members):
            remaining = rings.within[number].toarray() + np.diag(mass[ring])
            if number:
                links = rings.to_previous[number - 1]
                remaining -= links @ (links @ self.inverses[-1]).T
            self.inverses.append(np.linalg.inv(remaining))

    def solve(self, columns: Array) -> Array:
        if self.factors is not None:
            return self.factors.solve(columns * self.mass[:, None])
        rings = self.rings
        solution = np.multiply(columns, self.mass[:, None], order="C")
        latest = np.empty(0)
        for number, ring in enumerate(rings.members):
            known = solution.take(ring, axis=0)
            if number:
                known -= rings.to_previous[number - 1] @ latest
            latest = self.inverses[number] @ known
            solution[ring] = latest
        for number in reversed(range(len(rings.members) - 1)):
            ring = rings.members[number]
            latest = solution.take(ring, axis=0) - self.inverses[number] @ (rings.to_next[number] @ latest)
            solution[ring] = latest
        return solution
