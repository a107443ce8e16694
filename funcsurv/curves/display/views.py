"""The geometry of a mesh's figure: each part seen from several sides, laid out on one plane."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.mesh import Mesh

# An axis is looked along if the mesh shows this share of the area that it shows along the best one.
_SHARES_SHOWN = np.array([0, 0.7, 0.9])  # for the best, the second and the third
_LIGHT = np.array([-0.36, 0.48, 0.8])  # from the viewer's upper left
_DARKEST = 0.62  # the brightness of a triangle that the light only grazes
_ASPECT = 1.4  # the width over the height that the layout aims for
_GAP, _CAPTION_ROOM = 0.08, 0.3  # shares of the largest view's size


@dataclass(frozen=True)
class View:
    """One part from one side, with the farthest triangle first.

    `triangles` has their vertices' numbers, and `corners` those vertices' places: rightwards, upwards, and towards
    the viewer. `brightness` is at most 1.
    """

    part: int
    side: str
    triangles: Array
    corners: Array
    brightness: Array

    @cached_property
    def _circles(self) -> tuple[Array, Array]:
        """The centre and radius of a circle round each triangle."""
        flat = self.corners[..., :2]
        centres = flat.mean(axis=1)
        return centres, np.linalg.norm(flat - centres[:, None], axis=2).max(axis=1)

    @property
    def box(self) -> Array:
        """The lower left and upper right corners."""
        points = self.corners.reshape(-1, 3)
        return np.array([[points[:, 0].min(), points[:, 1].min()], [points[:, 0].max(), points[:, 1].max()]])

    def sees(self, points: Array) -> Array:
        """For points on the surface, whether no triangle lies in front of them."""
        from scipy.spatial import KDTree

        is_seen = np.ones(len(points), dtype=bool)
        if not len(points):
            return is_seen
        centres, radii = self._circles
        tree = KDTree(points[:, :2])
        near = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max())[0] <= radii)
        if not len(near):
            return is_seen
        reached = tree.query_ball_point(centres[near], radii[near])
        point = np.concatenate(reached).astype(int)
        corners = self.corners[np.repeat(near, list(map(len, reached)))] - points[point, None]
        x, y, depth = np.moveaxis(corners, 2, 0)
        # The point's barycentric weights in each triangle near it.
        weights = np.roll(x, 1, axis=1) * np.roll(y, 2, axis=1) - np.roll(y, 1, axis=1) * np.roll(x, 2, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True)
            is_in_front = (weights >= -1e-9).all(axis=1) & ((weights * depth).sum(axis=1) > 1e-6 * radii.max())
        is_seen[point[is_in_front]] = False
        return is_seen

    def seen_vertices(self, mask: Array) -> Array:
        """The places in the plane of the visible vertices inside a mask."""
        is_inside = mask[self.triangles]
        firsts = np.unique(self.triangles[is_inside], return_index=True)[1]
        points = self.corners[is_inside][firsts]
        return points[self.sees(points), :2]

    def borders(self, mask: Array) -> list[Array]:
        """The visible lines that run between the vertices inside a mask and those outside it."""
        is_inside = mask[self.triangles]
        triangle, start = np.nonzero(is_inside != np.roll(is_inside, -1, axis=1))
        end = (start + 1) % 3
        # A triangle on the border has two sides that cross it, and the line joins their middles.
        segments = ((self.corners[triangle, start] + self.corners[triangle, end]) / 2).reshape(-1, 2, 3)
        sides = _edge_keys(*np.sort([self.triangles[triangle, start], self.triangles[triangle, end]], axis=0))
        is_seen = self.sees(segments.mean(axis=1))
        return _joined(segments[is_seen, :, :2], sides.reshape(-1, 2)[is_seen].tolist())


def _edge_keys(starts: Array, ends: Array) -> Array:
    return (starts.astype(np.int64) << 32) + ends


def _joined(segments: Array, ends: list[list[int]]) -> list[Array]:
    """Join the segments whose `ends` have the same key, since dashes need whole lines."""
    neighbours = defaultdict(list)
    places = {}
    for (first, second), segment in zip(ends, segments, strict=True):
        neighbours[first].append(second)
        neighbours[second].append(first)
        places[first], places[second] = segment
    lines = []
    for start in sorted(neighbours, key=lambda key: len(neighbours[key])):  # loose ends before loops
        while neighbours[start]:
            line = [start]
            while neighbours[line[-1]]:
                following = neighbours[line[-1]].pop()
                neighbours[following].remove(line[-1])
                line.append(following)
            lines.append(np.array([places[key] for key in line]))
    return lines


def _is_closed(triangles: Array) -> bool:
    """Whether the triangles leave no hole and all wind the same way, so that their backs are never seen."""
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    return np.array_equal(np.sort(_edge_keys(starts, ends)), np.sort(_edge_keys(ends, starts)))


def _cameras(normals: Array) -> dict[str, Array]:
    """For each side to look from, the directions that are right, up and towards the viewer, as columns."""
    shown = np.abs(normals).sum(axis=0)
    best_first = np.argsort(-shown, kind="stable")
    is_useful = shown[best_first] >= _SHARES_SHOWN * shown.max()
    cameras = {}
    for axis, sign in product(np.sort(best_first[is_useful]), (1, -1)):
        towards = sign * np.eye(3)[axis]
        up = np.eye(3)[1 if axis == 2 else 2]
        side = ("+" if sign > 0 else "\N{MINUS SIGN}") + "xyz"[axis]
        cameras[side] = np.column_stack([np.cross(up, towards), up, towards])
    return cameras


def _views(mesh: Mesh) -> list[View]:
    corners = mesh.vertices[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    cameras = _cameras(normals)
    labels = mesh.parts[mesh.triangles[:, 0]]
    views = []
    for part, label in enumerate(np.unique(labels), start=1):
        rows = np.flatnonzero(labels == label)
        triangles = mesh.triangles[rows]
        volume = np.sum(normals[rows] * corners[rows, 0])
        outwards = normals[rows] / np.linalg.norm(normals[rows], axis=1, keepdims=True) * (-1 if volume < 0 else 1)
        is_closed = _is_closed(triangles)
        for side, camera in cameras.items():
            facing = outwards @ camera
            seen = (mesh.vertices @ camera)[triangles]
            order = np.argsort(seen[..., 2].sum(axis=1))
            if is_closed and (facing[:, 2] > 0).any():
                order = order[facing[order, 2] > 0]
            lit = np.clip((facing[order] @ _LIGHT) * np.sign(facing[order, 2]), 0, 1)
            views.append(View(part, side, triangles[order], seen[order], _DARKEST + (1 - _DARKEST) * lit))
    return views


def _grid(sizes: Array, n_columns: int) -> tuple[Array, Array]:
    """The columns' widths and the rows' heights, when cells of these sizes fill one row after another."""
    cells = np.pad(sizes, ((0, -len(sizes) % n_columns), (0, 0))).reshape(-1, n_columns, 2)
    return cells[..., 0].max(axis=0), cells[..., 1].max(axis=1)


def laid_out(mesh: Mesh) -> tuple[list[View], Array]:
    """Every view on one scale, each in its own cell of a grid; and the lower left and upper right of that grid.

    The grid ends at the foot of the lowest view, and the last row's captions hang below it.
    """
    views = _views(mesh)
    boxes = np.array([view.box for view in views])
    sizes = boxes[:, 1] - boxes[:, 0]
    gap, caption_room = _GAP * sizes.max(), _CAPTION_ROOM * sizes.max()
    cells = np.maximum(sizes, [2 * caption_room, 0]) + np.array([gap, caption_room])
    n_sides = len(views) // views[-1].part
    grids = [_grid(cells, n_columns) for n_columns in (2, *range(n_sides, len(views) + 1, n_sides))]
    widths, heights = min(grids, key=lambda grid: max(grid[0].sum(), _ASPECT * grid[1].sum()))
    placed = []
    for place, (view, box) in enumerate(zip(views, boxes, strict=True)):
        row, column = divmod(place, len(widths))
        x = widths[:column].sum() + widths[column] / 2
        y = heights[row + 1 :].sum() + (heights[row] + caption_room) / 2
        shift = np.append([x, y] - box.mean(axis=0), 0)
        placed.append(replace(view, corners=view.corners + shift))
    return placed, np.array([[0, caption_room], [widths.sum(), heights.sum()]])
