"""Legends that cover no data."""

from typing import Any

import numpy as np

from funcsurv._typing import Array

_STYLE: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none", "framealpha": 0.9}
_PLACES = ("upper right", "upper left", "lower left", "lower right", "upper center", "lower center")
_MARGIN = 1.25  # the layout may yet shrink the axes, so a legend is taken to be larger than it is


def _outlines(ax: Any) -> tuple[Array, list[Any]]:
    """Points along everything in the axes, and the paths that are filled; in its own coordinates from 0 to 1."""
    from matplotlib.collections import PolyCollection
    from matplotlib.path import Path

    ax.get_xlim(), ax.get_ylim()  # settle the limits
    inward, filled = ax.transAxes.inverted(), []
    paths = [each.get_path().transformed(each.get_transform() + inward) for each in ax.lines]
    for own in ax.collections:
        if not own.get_rasterized():
            paths += (made := [each.transformed(own.get_transform() + inward) for each in own.get_paths()])
            filled += made * isinstance(own, PolyCollection)
    points = [Path(each.vertices).interpolated(max(300 // len(each), 1)).vertices for each in paths if len(each)]
    return np.vstack([np.zeros((0, 2)), *points]), filled


def _extent(legend: Any) -> Any:
    return legend.get_window_extent().transformed(legend.axes.transAxes.inverted())


def covers_data(legend: Any, margin: float = 1.0, outlines: tuple[Array, list[Any]] | None = None) -> bool:
    (points, filled), box = outlines or _outlines(legend.axes), _extent(legend).expanded(margin, margin)
    box = box.intersection(box, box.unit())
    if box is None:
        return False
    is_inside = ((points >= box.min) & (points <= box.max)).all(axis=1)
    return bool(is_inside.any()) or any(each.contains_point((box.min + box.max) / 2) for each in filled)


def legend_clear(ax: Any, title: str | None = None, **style: Any) -> None:
    """Where the axes hold nothing; if need be, in room that is added at the top."""
    outlines = _outlines(ax)
    for place in _PLACES:
        legend = ax.legend(title=title, loc=place, **_STYLE, **style)
        if _extent(legend).width < 0.95 and not covers_data(legend, _MARGIN, outlines):
            return
    for columns in range(min(len(legend.get_texts()), 5), 0, -1):
        if (box := _extent(ax.legend(title=title, loc="upper center", ncols=columns, **_STYLE, **style))).width < 0.9:
            break
    else:  # too wide even in one column
        small = dict.fromkeys(["fontsize", "title_fontsize"], max(8.3 * 0.9 / box.width, 6))
        box = _extent(ax.legend(title=title, loc="upper center", **_STYLE | small, **style))
    top = min(np.nanmax(outlines[0][:, 1], initial=0), 1) / max(0.96 - _MARGIN * box.height, 0.4)
    (bottom, old), ticks = ax.get_ylim(), ax.get_yticks()
    ax.set_ylim(bottom, (ax.transAxes + ax.transData.inverted()).transform((0, max(top, 1)))[1])
    if bottom == 0 and 1 <= old < 1.05:  # a probability has no ticks past one
        ax.set_yticks(ticks[(ticks >= 0) & (ticks <= 1)])


def legend_outside(ax: Any, title: str | None = None) -> None:
    """To the right of the axes, if the figure's layout will make room there."""
    if ax.figure.get_layout_engine() is None:
        legend_clear(ax, title)
    else:
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), **_STYLE)


def shared_legend(panel: Any, ax: Any) -> Any:
    """Label `panel`'s lines once, below all panels or, if the caller gave `ax`, inside it; return the figure."""
    if ax is None:
        columns = int(panel.figure.get_figwidth() / 1.3)
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns, **_STYLE)
    else:
        legend_clear(panel)
    return panel.figure
