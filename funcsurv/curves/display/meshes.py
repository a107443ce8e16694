"""Values on a mesh as shaded triangles. This module imports Matplotlib, so it is imported when first needed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from funcsurv._typing import Array
from funcsurv.curves.display.views import View, laid_out
from funcsurv.curves.mesh import Mesh

_GREY = (0.5, 0.5, 0.5, 1.0)  # darker than any shaded white, which stands for zero
_MOST_CAPTIONS = 24
_CAPTION_LINE = 1.2  # the room for a line of a caption, in sizes of its type
_MOST_DOTS = 250  # on a view that is marked all over


class ShadedTriangles(PolyCollection):
    """Triangles that keep their shading when the colour map or its limits change."""

    def __init__(self, corners: Array, values: Array, brightness: Array) -> None:
        # Antialiasing would show the seams between triangles.
        super().__init__(corners, array=values, edgecolors="none", antialiaseds=False, rasterized=True)  # type: ignore[arg-type]
        self._brightness = brightness

    def update_scalarmappable(self) -> None:
        values: Array = np.ma.masked_invalid(np.ma.asarray(self.get_array()))
        colours = self.to_rgba(values)
        colours[np.ma.getmaskarray(values)] = _GREY
        colours[:, :3] *= self._brightness[:, None]
        self.set_facecolor(colours)  # type: ignore[arg-type]


def draw_mesh(mesh: Mesh, values: Array, masks: list[Array], ax: Axes) -> tuple[ShadedTriangles, list[View]]:
    """Draw each part from several sides. A triangle has its vertices' mean, and is grey if one of them is NaN.

    The label counts the patches, given as `masks`, that no view shows.
    """
    views, box = laid_out(mesh)
    means = np.concatenate([values[view.triangles].mean(axis=1) for view in views])
    corners = np.concatenate([view.corners[..., :2] for view in views])
    triangles = ShadedTriangles(corners, means, np.concatenate([view.brightness for view in views]))
    # The layout need not measure each triangle, since all lie within the axes.
    triangles.set_in_layout(False)
    ax.add_collection(triangles, autolim=False)
    ax.set(xlim=box[:, 0], ylim=box[:, 1], xticks=[], yticks=[], aspect="equal", frame_on=False)
    remarks = ["dark grey: no value"] if np.isnan(means).any() else []
    n_hidden = sum(not _is_shown(mask, views) for mask in masks)
    if n_hidden:
        remarks.append(f"patches hidden in folds: {n_hidden} of {len(masks)}")
    if len(views) <= _MOST_CAPTIONS:
        _caption(views, ax)
    else:
        remarks.append("each part from " + ", ".join(view.side for view in views if view.part == 1))
    ax.set_xlabel("; ".join(remarks), fontsize="small")
    return triangles, views


def _is_shown(mask: Array, views: list[View]) -> bool:
    return any(len(view.seen_vertices(mask)) for view in views)


def _caption(views: list[View], ax: Axes) -> None:
    for view in views:
        (left, bottom), (right, _) = view.box
        text = f"from {view.side}" if views[-1].part == 1 else f"part {view.part}\nfrom {view.side}"
        below = ((left + right) / 2, bottom)
        caption = ax.annotate(text, below, (0, -2), textcoords="offset points", annotation_clip=False)
        caption.set(ha="center", va="top", fontsize="x-small")
    # The last row's captions stand where an axis would have its ticks.
    ax.xaxis.labelpad = 4 + _CAPTION_LINE * caption.get_fontproperties().get_size_in_points() * len(text.splitlines())


def stipple(views: list[View], is_marked: Array, ax: Axes) -> None:
    """Dot the marked vertices that can be seen: an outline alone does not show which side is inside."""
    dots = []
    for view in views:
        points = view.seen_vertices(is_marked)
        spacing = np.ptp(view.box, axis=0).max() / np.sqrt(_MOST_DOTS)
        dots.append(points[np.unique(points // spacing, axis=0, return_index=True)[1]])
    x, y = np.concatenate(dots).T
    ax.plot(x, y, ".", color="black", markersize=2, markeredgewidth=0, scalex=False, scaley=False)
