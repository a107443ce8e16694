"""Plots of eigenfunctions and of images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.labels import Label
from funcsurv.curves.surface import Surface
from funcsurv.plotting.axes import (
    Panels,
    as_axes_list,
    as_ratios,
    axes,
    colour,
    effect_axis,
    figure_of,
    label_axis,
    panels,
    ratio_locator,
    smoothly,
)
from funcsurv.plotting.legends import legend_clear

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SLICE_ROWS, _SLICE_COLUMNS = 2, 3  # of a volume


class Outline(NamedTuple):
    """A part of an image to draw round: a mask over all its points, a sign, and the legend's name for that sign."""

    mask: Array
    sign: int
    label: str


def plot_eigenfunctions(grid: Array, functions: Array, shares: Array, ax: Panels | None, axis: Label) -> Figure:
    """Draw the columns of `functions` as lines, named by their shares of variance."""
    ax = axes(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    for index, function in enumerate(functions.T):
        ax.plot(*smoothly(grid, function), label=f"{index + 1} ({shares[index]:.1%})")
    ax.set_ylabel("eigenfunction")
    label_axis(ax, axis.text("s"), axis.is_clock)
    ax.margins(x=0)
    legend_clear(ax, "component (variance)")
    return figure_of(ax)


def _cell_edges(centres: Array) -> Array:
    """Edges halfway between the centres, and as far beyond the first and the last."""
    first = 1.5 * centres[0] - 0.5 * centres[1]
    last = 1.5 * centres[-1] - 0.5 * centres[-2]
    return np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])


def plot_image(
    surface: Surface,
    values: Array,
    title: str,
    label: str,
    ax: Axes,
    limits: tuple[float, float] | None = None,
    signs: Array | None = None,
    is_ratio: bool = False,
    outlines: Sequence[Outline] = (),
) -> None:
    """A heat map, of a volume's slices side by side; a mesh's values by vertex. Nonzero `signs` are marked.

    Without `limits` the colours diverge from zero. With `is_ratio` the values are logarithms, and the scale is not.
    The `outlines` are solid where negative and dashed where positive; on a mesh they are coloured vertices.
    """
    ax.set_title(title)
    marks = np.zeros(len(values)) if signs is None else signs
    if surface.is_mesh:
        _plot_vertices(as_ratios(values, is_ratio), marks != 0, outlines, label, ax)
        effect_axis(ax.yaxis, is_ratio)
        return
    image = values.reshape(surface.shape)
    layers = np.column_stack([marks, *(outline.mask for outline in outlines)]).reshape(*surface.shape, -1)
    if len(surface.axes) == 3:
        image, layers = _lay_out_slices(surface, image, layers, ax)
        y, x = (np.arange(size + 1.0) for size in image.shape)
    else:
        y, x = map(_cell_edges, surface.axes)
        ax.set(xlabel=surface.axis_titles[1], ylabel=surface.axis_titles[0])
    largest = np.nanmax(np.abs(np.append(values, 0)))
    low, high = limits or (-largest, largest)
    ax.set_facecolor("0.85")
    cells = ax.pcolormesh(x, y, image, rasterized=True, cmap=None if limits else "RdBu_r", vmin=low, vmax=high)
    bar = ax.figure.colorbar(cells, ax=ax)
    bar.set_label(label, fontsize="small")
    if is_ratio:
        ends = as_ratios([low, high], True)
        ticks = [tick for tick in ratio_locator(*ends).tick_values(*ends) if ends[0] <= tick <= ends[1]]
        bar.set_ticks(np.log(ticks).tolist(), labels=[f"{tick:g}" for tick in ticks])
    if layers[..., 0].any():
        _mark_cells(x, y, layers[..., 0], ax)
    for layer, outline in enumerate(outlines, start=1):
        _draw_outline(x, y, layers[..., layer], outline, ax)


def _unless_named(label: str, ax: Axes) -> str | None:
    """The label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def _borders(along: Array, across: Array, mask: Array) -> Array:
    """The ends of a mask's borders that run along its rows. Cells' sides are joined, since dashes need whole lines."""
    is_border = np.diff(np.pad(mask, ((1, 1), (0, 0))), axis=0) != 0
    rows, columns = np.nonzero(np.diff(np.pad(is_border, ((0, 0), (1, 1))), axis=1))
    return np.column_stack([along[columns], across[rows]]).reshape(-1, 2, 2)


def _draw_outline(x: Array, y: Array, mask: Array, outline: Outline, ax: Axes) -> None:
    from matplotlib.collections import LineCollection

    borders = list(np.concatenate([_borders(x, y, mask), _borders(y, x, mask.T)[..., ::-1]]))
    # A white line underneath makes it show on the darkest cells, on the frame, and over another outline.
    ax.add_collection(LineCollection(borders, color="white", linewidth=3, clip_on=False, zorder=3), autolim=False)
    line_style = "solid" if outline.sign < 0 else "dashed"
    lines = LineCollection(borders, color="black", linewidth=1.4, linestyle=line_style, clip_on=False, zorder=3)
    lines.set_label(_unless_named(outline.label, ax))
    ax.add_collection(lines, autolim=False)


def _plot_vertices(values: Array, marked: Array, outlines: Sequence[Outline], label: str, ax: Axes) -> None:
    style: dict[str, Any] = {
        "markersize": np.clip(150 / np.sqrt(len(values)), 1, 6),
        "markeredgewidth": 0,
        "rasterized": True,
    }
    ax.plot(values, ".", color="0.4", **style)
    if marked.any():
        ax.plot(np.flatnonzero(marked), values[marked], ".", color=colour(1), label="marked", **style)
        legend_clear(ax, markerscale=8 / style["markersize"])
    for outline in outlines:
        name = _unless_named(outline.label, ax)
        color = colour(0 if outline.sign < 0 else 1)
        ax.plot(np.flatnonzero(outline.mask), values[outline.mask], ".", color=color, **style)
        ax.plot([], [], "o", color=color, label=name)
    ax.set(xlabel="vertex", ylabel=label)


def _lay_out_slices(surface: Surface, volume: Array, marks: Array, ax: Axes) -> tuple[Array, Array]:
    """Evenly spaced slices through the mask, tiled into one image, and each layer of their marks; labels go on `ax`."""
    occupied = np.flatnonzero(surface.mask.reshape(surface.shape).any(axis=(0, 1)))
    count = min(_SLICE_ROWS * _SLICE_COLUMNS, len(occupied))
    shown = occupied[((np.arange(count) + 0.5) * len(occupied) / count).astype(int)]
    rows, columns = surface.shape[:2]
    # Each tile has a gutter at its right, and room for its label on top.
    height = rows + math.ceil(rows / 5)
    width = columns + 1
    image = np.full((height * math.ceil(count / _SLICE_COLUMNS), width * min(count, _SLICE_COLUMNS) - 1), np.nan)
    tiled_marks = np.zeros((*image.shape, marks.shape[-1]))
    for index, k in enumerate(shown):
        tile_row, tile_column = divmod(index, _SLICE_COLUMNS)
        bottom = len(image) - height * (tile_row + 1)
        left = width * tile_column
        tile = np.s_[bottom : bottom + rows, left : left + columns]
        image[tile], tiled_marks[tile] = volume[:, :, k], marks[:, :, k]
        ax.text(
            left + columns / 2,
            bottom + (rows + height) / 2,
            f"{surface.axis_titles[2]} = {surface.axes[2][k]:.3g}",
            ha="center",
            va="center",
            fontsize="small",
        )
    s1, s2, _ = (
        f"{title}, {axis[0]:.3g} to {axis[-1]:.3g}"
        for title, axis in zip(surface.axis_titles, surface.axes, strict=True)
    )
    ax.set(xticks=[], yticks=[], ylabel=s1, xlabel=f"{s2}, in {count} of {len(occupied)} slices")
    return image, tiled_marks


def _mark_cells(x: Array, y: Array, marks: Array, ax: Axes) -> None:
    """Outline and hatch the nonzero cells: an outline alone does not show which side is inside."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    padded = np.pad(marks, 1)
    row, column = np.nonzero(np.diff(padded[1:-1], axis=1))
    ax.vlines(x[column], y[row], y[row + 1], color="black", linewidth=1)
    row, column = np.nonzero(np.diff(padded[:, 1:-1], axis=0))
    ax.hlines(y[row], x[column], x[column + 1], color="black", linewidth=1)
    row, column = np.nonzero(marks)
    left, right, bottom, top = x[column], x[column + 1], y[row], y[row + 1]
    corners = np.transpose([(left, bottom), (right, bottom), (right, top), (left, top)], (2, 0, 1))
    ax.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), fill=False, hatch="//", linewidth=0))


def plot_eigenimages(surface: Surface, functions: Array, shares: Array, ax: Panels | None) -> Figure:
    """Draw the columns of `functions` as images, as many as there are axes for."""
    count = functions.shape[1] if ax is None else min(functions.shape[1], len(as_axes_list(ax)))
    for index, panel in enumerate(panels(ax, count)):
        values = surface.embed(functions[None, :, index], np.nan)[0]
        plot_image(surface, values, f"component {index + 1} ({shares[index]:.1%})", "eigenfunction", panel)
    return figure_of(panel)
