"""Three slices through one voxel of a volume, laid out as one image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.surface import Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 0.14  # between slices, as a share of the longest side
_MOST_STRETCH = 5  # voxels longer than this, for their width, are taken to have axes in different units


def cell_edges(centres: Array) -> Array:
    """Edges halfway between the centres, and as far beyond the first and the last."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    first = 1.5 * centres[0] - 0.5 * centres[1]
    last = 1.5 * centres[-1] - 0.5 * centres[-2]
    return np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])


def peak_of(values: Array) -> int:
    """The place of the value that is farthest from zero."""
    return int(np.argmax(np.nan_to_num(np.abs(values), nan=-1)))


def _oriented(surface: Surface) -> tuple[Array, list[Array], list[str]]:
    """The voxels' numbers, with each axis's increasing coordinates and its title.

    They are the x, y and z of the files' space if the voxels line up with it, and otherwise the column's own.
    """
    voxels = np.arange(len(surface.mask)).reshape(surface.shape)
    if surface.affine is None:
        return voxels, list(surface.axes), list(surface.axis_titles)
    steps = surface.affine[:3, :3]
    is_along = np.abs(steps) > 1e-4 * np.abs(steps).max()
    if is_along.sum() != 3:
        return voxels, list(surface.axes), list(surface.axis_titles)
    order = is_along.argmax(axis=1)
    voxels = voxels.transpose(order)
    coordinates = []
    for axis, step in enumerate(steps[np.arange(3), order]):
        coordinates.append(np.sort(surface.affine[axis, 3] + step * np.arange(voxels.shape[axis])))
        if step < 0:
            voxels = np.flip(voxels, axis)
    return voxels, coordinates, ["x (mm)", "y (mm)", "z (mm)"]


@dataclass(frozen=True)
class Slices:
    """An image with cell edges `x` and `y`. `voxels` has each cell's place in the flat volume, or -1."""

    x: Array
    y: Array
    voxels: Array

    def of(self, values: Array, between: float) -> Array:
        """The image of a flat volume, with `between` in the cells that belong to no slice."""
        return np.where(self.voxels >= 0, values[self.voxels], between)


def _lay_along(first: Array, second: Array, scales: Array, gap: float) -> tuple[Array, list[float], list[str]]:
    """Two axes' cell edges, end to end with a gap; and the places and labels of ticks in their own coordinates."""
    from matplotlib.ticker import MaxNLocator

    edges, ticks, labels = [], [], []
    start = 0.0
    for given, scale in zip((first, second), scales, strict=True):
        edges.append(start + scale * (given - given[0]))
        for tick in MaxNLocator(3).tick_values(given[0], given[-1]):
            if given[0] <= tick <= given[-1]:
                ticks.append(start + scale * (tick - given[0]))
                labels.append(f"{tick:g}")
        start = edges[-1][-1] + gap
    return np.concatenate(edges), ticks, labels


def lay_out_slices(surface: Surface, through: int, masks: list[Array], ax: Axes) -> Slices:
    """Slice through a voxel, and label `ax`. A caption counts the patches, given as `masks`, that no slice meets.

    Slices that share an axis line up: the first and third axes are at the upper left, the second and third at the
    upper right, and the first and second at the lower left.
    """
    voxels, coordinates, titles = _oriented(surface)
    i, j, k = np.argwhere(voxels == through)[0]
    n_first, n_second, n_third = voxels.shape
    tiled = np.full((n_second + 1 + n_third, n_first + 1 + n_second), -1)
    tiled[-n_third:, :n_first] = voxels[:, j, :].T
    tiled[-n_third:, -n_second:] = voxels[i, :, :].T
    tiled[:n_second, :n_first] = voxels[:, :, k].T

    edges = [cell_edges(centres) for centres in coordinates]
    lengths = np.array([np.ptp(sides) for sides in edges])
    steps = lengths / voxels.shape
    is_to_scale = surface.affine is not None or steps.max() <= _MOST_STRETCH * steps.min()
    scales = np.ones(3) if is_to_scale else 1 / lengths
    gap = _GAP * np.max(lengths * scales)
    x, x_ticks, x_labels = _lay_along(edges[0], edges[1], scales[:2], gap)
    y, y_ticks, y_labels = _lay_along(edges[1], edges[2], scales[1:], gap)
    ax.set_xticks(x_ticks, x_labels, fontsize="small")
    ax.set_yticks(y_ticks, y_labels, fontsize="small")
    ax.set_xlabel(f"left: {titles[0]}; right: {titles[1]}", fontsize="small")
    ax.set_ylabel(f"below: {titles[1]}; above: {titles[2]}", fontsize="small")
    ax.set_aspect("equal")

    lines = ["slices through"]
    for title, centres, place in zip(titles, coordinates, (i, j, k), strict=True):
        lines.append(f"{title} = {centres[place]:.4g}")
    slices = Slices(x, y, tiled)
    n_missed = sum(not slices.of(mask, False).any() for mask in masks)
    if n_missed:
        lines.append(f"they miss {n_missed} of\n{len(masks)} patches" if len(masks) > 1 else "they miss the patch")
    centre = (x[n_first] + x[-1]) / 2, y[n_second + 1] / 2
    ax.text(*centre, "\n".join(lines), ha="center", va="center", fontsize="small")
    return slices
