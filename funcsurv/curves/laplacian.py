"""The lowest eigenfunctions of the Laplacian on a mesh or inside a volume's mask: the domain's own smooth waves."""

import hashlib
import itertools
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from funcsurv._limits import check_width
from funcsurv._progress import counted_calls
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.surface import Surface

_DENSE_ORDER = 600  # up to which a direct solver is quicker than Lanczos' method
_SPARE = 5  # eigenfunctions beyond those wanted, so that none of a repeated eigenvalue's is missed
_COARSE_POINTS = 1500  # of the grid on which a large volume's eigenfunctions are found
_COARSE_POINTS_PER_FUNCTION = 10
_ISLAND_SHARE = 0.02  # of the largest part, below which a part's level is penalised
_ISLAND_HEIGHT = 4.0  # of an island's level, so that it varies about as much as all the waves together do elsewhere
_BASES_KEPT = 2


class LaplacianBasis(NamedTuple):
    """Functions that each lie in one connected part: the parts' levels, waves from smooth to rough, then islands.

    Attributes
    ----------
    functions : ndarray
        At the points inside the mask, one a column. All but the islands' have a mean square of one.
    eigenvalues : ndarray
        Of the Laplacian, in the domain's units.
    frequencies : ndarray
        Half-periods across a square or cube of the domain's size, which do not depend on the units.
    n_islands : int
        How many of the last functions are the levels of parts too small to estimate freely.
    """

    functions: Array
    eigenvalues: Array
    frequencies: Array
    n_islands: int

    def penalty(self, order: int) -> Array:
        """The weight on each coefficient, proportional to its eigenvalue to the power `order`."""
        weights = self.frequencies ** (2 * order)
        if self.n_islands:
            variance_of_waves = np.sum(1 / weights[weights > 0]) or 1.0
            weights[-self.n_islands :] = _ISLAND_HEIGHT**2 / variance_of_waves
        return weights


_recent: dict[bytes, LaplacianBasis] = {}


def dimension(surface: Surface) -> int:
    return 2 if surface.is_mesh else len(surface.axes)


def _grid_stiffness(surface: Surface) -> sparse.csr_array:
    """The matrix of the integral of the squared gradient, from differences between neighbours inside the mask."""
    inside = surface.mask.reshape(surface.shape)
    numbers = np.cumsum(surface.mask).reshape(surface.shape) - 1
    starts, ends, conductances = [], [], []
    for axis, points in enumerate(surface.axes):
        factors = [trapezoid_weights(other) for other in surface.axes]
        factors[axis] = 1 / np.diff(points)
        lower = np.arange(len(points) - 1)
        is_edge = inside.take(lower, axis) & inside.take(lower + 1, axis)
        starts.append(numbers.take(lower, axis)[is_edge])
        ends.append(numbers.take(lower + 1, axis)[is_edge])
        conductances.append(reduce(np.multiply.outer, factors)[is_edge])
    size = len(surface.weights)
    edges = sparse.csr_array((np.hstack(conductances), (np.hstack(starts), np.hstack(ends))), shape=(size, size))
    edges = edges + edges.T
    return sparse.csr_array(sparse.diags(edges @ np.ones(size)) - edges)


def _lowest(stiffness: sparse.csr_array, mass: sparse.csr_array, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues of a connected part, and eigenvectors that are orthonormal under `mass`."""
    order = stiffness.shape[0]
    # The shift is near the first positive eigenvalue, and makes the matrix positive definite.
    shift = stiffness.diagonal().sum() / mass.diagonal().sum() / order
    shifted = stiffness + shift * mass
    if order <= max(_DENSE_ORDER, 3 * (count + _SPARE)):
        inverses, vectors = linalg.eigh(mass.toarray(), shifted.toarray(), subset_by_index=(order - count, order - 1))
        return 1 / inverses[::-1] - shift, (vectors / np.sqrt(inverses))[:, ::-1]
    factor = splu(sparse.csc_matrix(shifted), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    start = np.random.default_rng(0).normal(size=order)
    with counted_calls(factor.solve, "Finding the mesh's basis") as solve:
        solver = LinearOperator(shifted.shape, solve, dtype=float)
        values, vectors = eigsh(stiffness, count + _SPARE, mass, sigma=-shift, OPinv=solver, v0=start, tol=1e-9)
    lowest = np.argsort(values)[:count]
    return values[lowest], vectors[:, lowest]


def _hat_functions(surface: Surface, members: Array, stiffness: sparse.csr_array, n_nodes: int) -> sparse.csr_array:
    """Multilinear interpolation to one part of a volume, from a grid that has about `n_nodes` points in it.

    A node's function is cut into its connected pieces, so that none reaches across a gap in the mask.
    """
    spacing = (surface.weights[members].sum() / n_nodes) ** (1 / len(surface.axes))
    places = []
    indices = np.unravel_index(np.flatnonzero(surface.mask)[members], surface.shape)
    for points, index in zip(surface.axes, indices, strict=True):
        n_steps = np.clip(round(np.ptp(points) / spacing), 1, len(points) - 1)
        places.append(index * n_steps / (len(points) - 1))
    edges = sparse.triu(stiffness, 1, format="coo")
    size = len(members)
    pieces = []
    # Along each axis a point lies between an even node and an odd one, so nodes of one parity do not overlap.
    for parities in itertools.product((0, 1), repeat=len(places)):
        heights = np.ones(size)
        is_joined = np.ones(edges.nnz, dtype=bool)
        for place, parity in zip(places, parities, strict=True):
            node = 2 * np.round((place - parity) / 2) + parity
            heights *= 1 - np.abs(place - node)
            is_joined &= node[edges.row] == node[edges.col]
        is_reached = heights > 0
        is_joined &= is_reached[edges.row] & is_reached[edges.col]
        graph = sparse.csr_matrix((edges.data[is_joined], (edges.row[is_joined], edges.col[is_joined])), edges.shape)
        labels = connected_components(graph, directed=False)[1]
        found, columns = np.unique(labels[is_reached], return_inverse=True)
        entries = heights[is_reached], (np.flatnonzero(is_reached), columns)
        pieces.append(sparse.csr_array(entries, shape=(size, len(found))))
    return sparse.csr_array(sparse.hstack(pieces))


def _waves_of_part(surface: Surface, stiffness: sparse.csr_array, members: Array, count: int) -> tuple[Array, Array]:
    """The `count` lowest eigenvalues and eigenfunctions of one connected part, after its constant."""
    stiffness = stiffness[members][:, members]
    mass = sparse.csr_array(sparse.diags(surface.weights[members]))
    n_nodes = max(_COARSE_POINTS, _COARSE_POINTS_PER_FUNCTION * count)
    if surface.is_mesh or len(members) <= 2 * n_nodes:
        values, vectors = _lowest(stiffness, mass, count + 1)
    else:
        # A volume's matrix fills in when it is factorised. Smooth functions lose little on a coarser grid.
        hats = _hat_functions(surface, members, stiffness, n_nodes)
        coarse_stiffness = hats.T @ stiffness @ hats
        coarse_mass = hats.T @ mass @ hats
        # At a ragged edge some combinations of hats vanish. These ridges give them very large eigenvalues.
        coarse_stiffness = coarse_stiffness + sparse.diags(1e-7 * coarse_stiffness.diagonal())
        coarse_mass = coarse_mass + sparse.diags(1e-11 * coarse_mass.diagonal())
        values, vectors = _lowest(coarse_stiffness, coarse_mass, count + 1)
        vectors = hats @ vectors
    # A fixed sign, taken from a projection that symmetry cannot make vanish.
    vectors *= np.sign(np.random.default_rng(0).normal(size=len(members)) @ vectors + 1e-300)
    return values[1:], vectors[:, 1:]


def _find_basis(surface: Surface, size: int) -> LaplacianBasis:
    stiffness = _grid_stiffness(surface) if surface.mesh is None else surface.mesh.stiffness(surface.mask)
    stiffness = sparse.csr_array(stiffness)
    labels = connected_components(sparse.csr_matrix(stiffness != 0), directed=False)[1]
    total = surface.weights.sum()
    shares = np.bincount(labels, surface.weights) / total
    is_island = shares < _ISLAND_SHARE * shares.max()
    parts, islands = np.flatnonzero(~is_island), np.flatnonzero(is_island)
    check_width(max(size, len(parts)) + len(islands), f"its basis, on a mask in {len(shares):,} separate parts,")

    # Waves in proportion to each part's size give all the parts about the same resolution.
    running = np.round(max(size - len(parts), 0) * np.cumsum(shares[parts]) / shares[parts].sum()).astype(int)
    counts = np.minimum(np.diff(running, prepend=0), np.bincount(labels)[parts] - 1)
    waves = {}
    for part, count in zip(parts[counts > 0], counts[counts > 0], strict=True):
        waves[part] = _waves_of_part(surface, stiffness, np.flatnonzero(labels == part), int(count))

    eigenvalues = np.hstack([np.zeros(len(parts)), *(values for values, _ in waves.values())])
    columns = np.argsort(np.argsort(eigenvalues, kind="stable"))
    functions = np.zeros((len(labels), len(eigenvalues) + len(islands)))
    for column, part in enumerate(parts):
        functions[labels == part, column] = 1 / np.sqrt(shares[part])
    start = len(parts)
    for part, (values, vectors) in waves.items():
        vectors *= np.sqrt(total)
        functions[np.ix_(labels == part, columns[start : start + len(values)])] = vectors
        start += len(values)
    for column, island in enumerate(islands, start):
        functions[labels == island, column] = _ISLAND_HEIGHT
    eigenvalues = np.append(np.sort(eigenvalues), np.zeros(len(islands)))
    frequencies = np.sqrt(eigenvalues) * total ** (1 / dimension(surface)) / np.pi
    return LaplacianBasis(functions, eigenvalues, frequencies, len(islands))


def laplacian_basis(surface: Surface, size: int) -> LaplacianBasis:
    """About `size` functions on a volume, or on a mesh that has its triangles, and one more for each island.

    The latest bases are kept, because every fold and bootstrap replicate asks for the same one.
    """
    geometry = surface.axes if surface.mesh is None else (surface.mesh.vertices, surface.mesh.triangles)
    digest = hashlib.sha256(repr((size, surface.shape)).encode())
    for array in (*geometry, surface.mask, surface.weights):
        digest.update(array.tobytes())
    key = digest.digest()
    basis = _recent.pop(key, None) or _find_basis(surface, size)
    _recent[key] = basis
    for oldest in list(_recent)[:-_BASES_KEPT]:
        _recent.pop(oldest, None)
    return basis
