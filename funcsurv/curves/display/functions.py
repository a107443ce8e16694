"""Plots of eigenfunctions and of images."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.display.slices import Slices, cell_edges, lay_out_slices, peak_of
from funcsurv.curves.labels import Label
from funcsurv.curves.mesh import Mesh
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
    smoothly,
)
from funcsurv.plotting.legends import legend_clear

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.figure import Figure

_OPAQUE_SHARE = 0.5  # of a volume's peak; smaller values fade into the mean image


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
    mean: Array | None = None,
    through: int | None = None,
) -> None:
    """A heat map, a volume's slices or a shaded mesh; with no triangles, values by vertex. Nonzero `signs` are marked.

    Without `limits` the colours diverge from zero. With `is_ratio` the values are logarithms, and the scale is not.
    The `outlines` are solid where negative and dashed where positive; with no triangles they are coloured vertices.
    A volume is sliced `through` a voxel, by default its peak within any outlines, and drawn over any `mean` of the
    points inside the mask.
    """
    from funcsurv.plotting.colour_bars import label_with_ratios, level_with

    ax.set_title(title)
    marks = np.zeros(len(values)) if signs is None else signs
    if surface.is_mesh and surface.mesh is None:
        _plot_vertices(as_ratios(values, is_ratio), marks != 0, outlines, label, ax)
        effect_axis(ax.yaxis, is_ratio)
        return
    if surface.mesh is not None:
        cells = _draw_mesh(surface.mesh, values, marks, outlines, ax)
    elif len(surface.axes) == 3:
        cells = _draw_volume(surface, values, marks, outlines, mean, through, ax)
    else:
        y, x = map(cell_edges, surface.axes)
        ax.set(xlabel=surface.axis_titles[1], ylabel=surface.axis_titles[0], facecolor="0.85")
        whole = Slices(x, y, np.arange(len(values)).reshape(surface.shape))
        cells = _draw_cells(whole, values, marks, outlines, ax)
    largest = np.nanmax(np.abs(np.append(values, 0)))
    low, high = limits or (-largest, largest)
    cells.set_clim(low, high)
    if not limits:
        cells.set_cmap("RdBu_r")
    bar = ax.figure.colorbar(cells, ax=ax)
    bar.set_label(label, fontsize="small")
    if surface.mesh is not None:
        level_with(bar, ax)
    if is_ratio:
        label_with_ratios(bar)


def _draw_cells(slices: Slices, values: Array, marks: Array, outlines: Sequence[Outline], ax: Axes) -> Collection:
    x, y = slices.x, slices.y
    cells = ax.pcolormesh(x, y, slices.of(values, np.nan), rasterized=True)
    if slices.of(marks, 0).any():
        _mark_cells(x, y, slices.of(marks, 0), ax)
    for outline in outlines:
        mask = slices.of(outline.mask, 0)
        borders = np.concatenate([_borders(x, y, mask), _borders(y, x, mask.T)[..., ::-1]])
        _draw_outline(list(borders), outline, ax)
    return cells


def _draw_volume(
    surface: Surface,
    values: Array,
    marks: Array,
    outlines: Sequence[Outline],
    mean: Array | None,
    through: int | None,
    ax: Axes,
) -> Collection:
    peak = peak_of(values)
    masks = [patch.mask for patch in outlines]
    if through is None:
        through = peak_of(np.where(np.any(masks, axis=0), values, np.nan)) if masks else peak
    slices = lay_out_slices(surface, through, masks, ax)
    cells = _draw_cells(slices, values, marks, outlines, ax)
    if mean is None:
        ax.set_facecolor("0.85")
        return cells
    low, high = np.nanquantile(mean, [0.01, 0.99])
    brightness = np.clip((mean - low) / (high - low), 0, 1) if high > low else np.ones(len(mean))
    greys = slices.of(surface.embed(brightness[None], np.nan)[0], np.nan)
    # The greys stop short of black, which outlines have, and of the white outside the mask.
    ax.pcolormesh(slices.x, slices.y, 0.4 + 0.5 * greys, cmap="gray", vmin=0, vmax=1, rasterized=True, zorder=0.5)
    if abs(values[peak]) > 0:
        shares = np.nan_to_num(np.abs(slices.of(values, 0) / values[peak]))
        cells.set_alpha(np.clip(shares / _OPAQUE_SHARE, 0, 1) ** 2)
    return cells


def _draw_mesh(mesh: Mesh, values: Array, marks: Array, outlines: Sequence[Outline], ax: Axes) -> Collection:
    from funcsurv.curves.display.meshes import draw_mesh, stipple

    triangles, views = draw_mesh(mesh, values, [patch.mask for patch in outlines], ax)
    if marks.any():
        stipple(views, marks != 0, ax)
        outlines = [*outlines, Outline(marks != 0, -1, "")]
    for outline in outlines:
        borders = []
        for view in views:
            borders += view.borders(outline.mask)
        _draw_outline(borders, outline, ax)
    return triangles


def _unless_named(label: str, ax: Axes) -> str | None:
    """The label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def _borders(along: Array, across: Array, mask: Array) -> Array:
    """The ends of a mask's borders that run along its rows. Cells' sides are joined, since dashes need whole lines."""
    is_border = np.diff(np.pad(mask, ((1, 1), (0, 0))), axis=0) != 0
    rows, columns = np.nonzero(np.diff(np.pad(is_border, ((0, 0), (1, 1))), axis=1))
    return np.column_stack([along[columns], across[rows]]).reshape(-1, 2, 2)


def _draw_outline(borders: list[Array], outline: Outline, ax: Axes) -> None:
    from matplotlib.collections import LineCollection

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


def plot_eigenimages(surface: Surface, functions: Array, shares: Array, mean: Array, ax: Panels | None) -> Figure:
    """Draw the columns of `functions` as images, as many as there are axes for."""
    count = functions.shape[1] if ax is None else min(functions.shape[1], len(as_axes_list(ax)))
    for index, panel in enumerate(panels(ax, count)):
        values = surface.embed(functions[None, :, index], np.nan)[0]
        plot_image(surface, values, f"component {index + 1} ({shares[index]:.1%})", "eigenfunction", panel, mean=mean)
    return figure_of(panel)
