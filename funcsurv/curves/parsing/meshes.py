"""From the vertices and triangles that the user gave to a checked mesh."""

from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.mesh import Mesh, triangle_areas
from funcsurv.exceptions import DataError

_NO_AREA = 1e-12  # of the square of a triangle's longest side, below which its area is round-off
_FORM = (
    "mesh must be (vertices, triangles), or a list of such pairs for a surface in parts. The vertices are rows of "
    "three coordinates, and the triangles are rows of three vertex numbers."
)


def _as_pair(given: Any) -> tuple[Array, Array] | None:
    """Two tables of numbers, if that is what was given."""
    try:
        vertices, triangles = (np.array(table, dtype=float) for table in given)
    except (TypeError, ValueError):
        return None
    return (vertices, triangles) if vertices.ndim == triangles.ndim == 2 else None


def _checked_pair(given: Any, name: str) -> tuple[Array, Array]:
    pair = _as_pair(given)
    if pair is None:
        raise DataError(_FORM)
    vertices, triangles = pair
    if vertices.shape[1] not in (2, 3) or triangles.shape[1] != 3 or not len(triangles):
        raise DataError(f"{_FORM} In {name}, they have shapes {vertices.shape} and {triangles.shape}.")
    is_vertex = (triangles == np.round(triangles)) & (triangles >= 0) & (triangles < len(vertices))
    if not is_vertex.all():
        row, corner = np.argwhere(~is_vertex)[0]
        is_from_one = triangles.min() == 1 and triangles.max() == len(vertices)
        remedy = "Subtract 1 from the triangles." if is_from_one else "Give the vertices first, then their triangles."
        raise DataError(
            f"Triangle {row} of {name} has the corner {triangles[row, corner]:g}, but the vertices are numbered from "
            f"0 to {len(vertices) - 1}. {remedy}"
        )
    if vertices.shape[1] == 2:
        vertices = np.column_stack([vertices, np.zeros(len(vertices))])
    return np.where(np.isfinite(vertices), vertices, np.nan), triangles.astype(np.int32)


def checked_mesh(given: Any) -> Mesh:
    """One mesh from a pair of vertices and triangles, or a list of pairs, less the triangles that have no area."""
    if isinstance(given, Mesh):
        return given
    if not isinstance(given, tuple | list) or not given:
        raise DataError(_FORM)
    if _as_pair(given) is None:
        pairs = [_checked_pair(pair, f"part {number} of the mesh") for number, pair in enumerate(given, 1)]
    else:
        pairs = [_checked_pair(given, "the mesh")]
    sizes = tuple(len(vertices) for vertices, _ in pairs)
    vertices = np.concatenate([pair[0] for pair in pairs])
    triangles = np.concatenate([pair[1] + sum(sizes[:number]) for number, pair in enumerate(pairs)])
    sides = vertices[triangles] - vertices[triangles[:, [1, 2, 0]]]
    has_area = triangle_areas(vertices, triangles) > _NO_AREA * np.square(sides).sum(axis=2).max(axis=1)
    if not has_area.any():
        raise DataError("No triangle of the mesh has an area. Check that the vertices hold their coordinates.")
    return Mesh(vertices, triangles[has_area], sizes, int(np.count_nonzero(~has_area)))
