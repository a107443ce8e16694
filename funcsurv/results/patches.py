"""Connected patches of a mesh or of a masked volume, from the graph that joins its neighbouring points."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from funcsurv._tuning import SCAN_PATCH_LENGTHS, SCAN_SMALLEST_PIECE
from funcsurv._typing import Array
from funcsurv.curves.surface import Surface


def neighbour_graph(surface: Surface) -> sparse.csr_array:
    """The lengths of the edges between the points inside: a mesh's own edges, or a grid's steps along its axes."""
    if surface.mesh is not None:
        return sparse.csr_array(surface.mesh.edge_graph(surface.mask))
    n_inside = int(surface.mask.sum())
    numbers = np.full(surface.shape, -1, dtype=np.int32)
    numbers[surface.mask.reshape(surface.shape)] = np.arange(n_inside)
    firsts, seconds, lengths = [], [], []
    for axis, points in enumerate(surface.axes):
        lines = np.moveaxis(numbers, axis, -1)
        before, after = lines[..., :-1], lines[..., 1:]
        is_edge = (before >= 0) & (after >= 0)
        firsts.append(before[is_edge])
        seconds.append(after[is_edge])
        lengths.append(np.broadcast_to(np.abs(np.diff(points)), is_edge.shape)[is_edge])
    ends = np.concatenate(firsts), np.concatenate(seconds)
    graph = sparse.csr_array((np.concatenate(lengths), ends), shape=(n_inside, n_inside), dtype=float)
    return graph + graph.T


def _seeds(graph: sparse.csr_array, weights: Array, n_cells: int) -> list[int]:
    """Points that each lie farthest from those before. Every piece of the graph has one, unless it is a speck."""
    _, piece_of = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(piece_of, weights)
    largest = np.argsort(-sizes, kind="stable")[:n_cells]
    seeded = largest[sizes[largest] >= SCAN_SMALLEST_PIECE * sizes.max() / n_cells]
    distances = np.where(np.isin(piece_of, seeded), np.inf, 0)
    seeds: list[int] = []
    while len(seeds) < n_cells and distances.max() > 0:
        seed = int(distances.argmax())
        seeds.append(seed)
        distances = np.minimum(distances, csgraph.dijkstra(graph, indices=seed, limit=distances[seed]))
    return seeds


def _between_seeds(graph: sparse.csr_array, cell_of: Array, to_seed: Array, n_seeds: int) -> Array:
    """The distances between seeds, by steps from a cell to one that it touches. They are infinite between pieces."""
    edges = graph.tocoo()
    crosses = cell_of[edges.row] != cell_of[edges.col]
    first, second = edges.row[crosses], edges.col[crosses]
    steps = np.full((n_seeds, n_seeds), np.inf)
    np.minimum.at(steps, (cell_of[first], cell_of[second]), to_seed[first] + edges.data[crosses] + to_seed[second])
    return np.asarray(csgraph.shortest_path(steps, directed=False))


def cells_and_windows(surface: Surface, n_cells: int) -> tuple[Array, Array]:
    """Each point's cell, and a row for each window that marks its cells.

    A cell holds the points that are nearest to one seed, and a window the cells that are nearest to one. Distances
    run within the domain, so both are connected. Specks without a seed share one more cell, which is in no window.
    """
    graph = neighbour_graph(surface)
    seeds = _seeds(graph, surface.weights, n_cells)
    to_seed, _, nearest = csgraph.dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)
    is_reached = np.isfinite(to_seed)
    cell_of = np.full(len(to_seed), len(seeds))
    cell_of[seeds] = np.arange(len(seeds))
    cell_of[is_reached] = cell_of[nearest[is_reached]]

    distances = _between_seeds(graph, cell_of, to_seed, len(seeds))
    ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1)
    marks = [(ranks < length) & np.isfinite(distances) for length in (*SCAN_PATCH_LENGTHS, len(seeds))]
    windows = np.unique(np.vstack(marks), axis=0)
    if not is_reached.all():
        windows = np.pad(windows, ((0, 0), (0, 1)))
    return cell_of, windows


def mask_column(masks: Array | list[Array]) -> Array:
    """Masks that are stacked along a first axis, as a column that holds one in each row."""
    return np.fromiter(masks, dtype=object, count=len(masks))


def signed_patches(surface: Surface, signs: Array) -> pd.DataFrame:
    """The connected patches of a mesh on which `signs`, which has an entry for every vertex, is 1 or is -1."""
    graph = neighbour_graph(surface)
    vertices = np.flatnonzero(surface.mask)
    masks, patch_signs = [], []
    for sign in (1, -1):
        chosen = np.flatnonzero(signs[vertices] == sign)
        n_patches, patch_of = csgraph.connected_components(graph[chosen][:, chosen], directed=False)
        for patch in range(n_patches):
            mask = np.zeros(len(signs), dtype=bool)
            mask[vertices[chosen[patch_of == patch]]] = True
            masks.append(mask)
            patch_signs.append(sign)
    sizes = np.array([mask.sum() for mask in masks], dtype=int)
    table = pd.DataFrame({"mask": mask_column(masks), "size": sizes, "sign": np.array(patch_signs, dtype=int)})
    return table.sort_values("size", ascending=False, kind="stable", ignore_index=True)
