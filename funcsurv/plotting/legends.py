"""Legends that cover no data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np

from funcsurv._typing import Array
from funcsurv.plotting.axes import Panels, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

_STYLE: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none", "framealpha": 0.9}
_PLACES: Final = ("upper right", "upper left", "lower left", "lower right", "upper center", "lower center")
_MARGIN = 1.25  # the layout may yet shrink the axes, so a legend is taken to be larger than it is
_LABEL_DEPTH = 3.6  # the room that an axis's ticks and label take, in sizes of the label's type
_LINE_DEPTH = 1.2  # the room that the label alone takes
_BELOW = "funcsurv-legend-below"
_OFF_THE_SCALE = "\n(runs off the scale)"

WIDE_BAND = "funcsurv-wide-band"  # marks a band that the axis does not follow all the way


class _Outlines(NamedTuple):
    """What an axes holds, in its coordinates from 0 to 1: points along every line, and the paths that are filled."""

    points: Array
    filled: list[Path]


def _outlines(ax: Axes) -> _Outlines:
    from matplotlib.collections import PolyCollection
    from matplotlib.path import Path

    # Asking for the limits makes matplotlib settle them.
    ax.get_xlim()
    ax.get_ylim()
    inward = ax.transAxes.inverted()
    paths = [line.get_path().transformed(line.get_transform() + inward) for line in ax.lines]
    filled = []
    for collection in ax.collections:
        if collection.get_rasterized():
            continue
        shapes = [path.transformed(collection.get_transform() + inward) for path in collection.get_paths()]
        paths += shapes
        if isinstance(collection, PolyCollection):
            filled += shapes
    points = [Path(path.vertices).interpolated(max(300 // len(path), 1)).vertices for path in paths if len(path)]
    return _Outlines(np.vstack([np.zeros((0, 2)), *points]), filled)


def _extent(legend: Legend) -> Bbox:
    return legend.get_window_extent().transformed(legend.axes.transAxes.inverted())


def covers_data(legend: Legend, margin: float = 1.0, outlines: _Outlines | None = None) -> bool:
    """Whether a legend, enlarged by the factor `margin`, hides anything in its axes."""
    from matplotlib.transforms import Bbox

    if outlines is None:
        outlines = _outlines(legend.axes)
    box = Bbox.intersection(_extent(legend).expanded(margin, margin), Bbox.unit())
    if box is None:
        return False
    is_inside = ((outlines.points >= box.min) & (outlines.points <= box.max)).all(axis=1)
    centre = ((box.x0 + box.x1) / 2, (box.y0 + box.y1) / 2)
    return bool(is_inside.any()) or any(path.contains_point(centre) for path in outlines.filled)


def _legend_on_top(ax: Axes, title: str | None, n_entries: int, style: dict[str, Any]) -> Bbox:
    """Draw a legend along the top, in as many columns as fit, and return its extent."""
    for columns in range(min(n_entries, 5), 0, -1):
        box = _extent(ax.legend(title=title, loc="upper center", ncols=columns, **_STYLE, **style))
        if box.width < 0.9:
            return box
    # It is too wide even in one column, so the type is made smaller.
    size = max(8.3 * 0.9 / box.width, 6)
    small = _STYLE | {"fontsize": size, "title_fontsize": size}
    return _extent(ax.legend(title=title, loc="upper center", **small, **style))


def label_clipped_bands(ax: Axes) -> bool:
    """Make each wide band's label say whether the axes' limits now cut it off. Return whether any label changed."""
    has_changed = False
    for band in ax.collections:
        if band.get_gid() != WIDE_BAND:
            continue
        (left, right), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
        x, y = np.vstack([np.zeros((0, 2)), *(path.vertices for path in band.get_paths())]).T
        is_cut = (x >= left) & (x <= right) & ((y < bottom) | (y > top))
        label = str(band.get_label()).removesuffix(_OFF_THE_SCALE)
        if is_cut.any():
            label += _OFF_THE_SCALE
        has_changed = has_changed or label != band.get_label()
        band.set_label(label)
    return has_changed


def legend_clear(ax: Axes, title: str | None = None, **style: Any) -> None:
    """Draw a legend where the axes hold nothing; if need be, in room that is added at the top."""
    outlines = _outlines(ax)
    for place in _PLACES:
        legend = ax.legend(title=title, loc=place, **_STYLE, **style)
        if _extent(legend).width < 0.95 and not covers_data(legend, _MARGIN, outlines):
            return
    box = _legend_on_top(ax, title, len(legend.get_texts()), style)
    highest = min(np.nanmax(outlines.points[:, 1], initial=0), 1)
    stretch = highest / max(0.96 - _MARGIN * box.height, 0.4)
    bottom, top = ax.get_ylim()
    ticks = ax.get_yticks()
    to_data = ax.transAxes + ax.transData.inverted()
    ax.set_ylim(bottom, to_data.transform((0, max(stretch, 1)))[1])
    if bottom == 0 and 1 <= top < 1.05:  # a probability has no ticks past one
        ax.set_yticks(ticks[(ticks >= 0) & (ticks <= 1)])


def legend_outside(ax: Axes, title: str | None = None) -> None:
    """Draw a legend to the right of the axes, if the figure's layout will make room there."""
    if figure_of(ax).get_layout_engine() is None:
        legend_clear(ax, title)
    else:
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), **_STYLE)


def legend_below(ax: Axes, title: str | None = None) -> None:
    """Draw a legend under the horizontal axis's label. A figure with a layout makes room for it."""
    from matplotlib.transforms import ScaledTranslation

    size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    depth = _LABEL_DEPTH * size if len(ax.get_xticks()) else ax.xaxis.labelpad + _LINE_DEPTH * size
    below = ax.transAxes + ScaledTranslation(0, -depth / 72, figure_of(ax).dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(title=title, borderaxespad=0, **place, **_STYLE).set_gid(_BELOW)


def redraw_legend(ax: Axes, legend: Legend) -> None:
    """Draw a legend again, in the same manner, after the axes have changed."""
    draw = legend_below if legend.get_gid() == _BELOW else legend_clear
    draw(ax, legend.get_title().get_text())


def shared_legend(panel: Axes, ax: Panels | None) -> Figure:
    """Label `panel`'s lines once, below all panels or, if the caller gave `ax`, inside it; return the figure."""
    figure = figure_of(panel)
    if ax is None:
        columns = int(figure.get_figwidth() / 1.3)
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns, **_STYLE)
    else:
        legend_clear(panel)
    return figure
