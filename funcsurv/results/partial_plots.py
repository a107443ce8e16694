"""Plots of partial effects and of groups' effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.plotting.axes import as_ratios, effect_axis
from funcsurv.plotting.legends import legend_outside
from funcsurv.results.partial import Partial
from funcsurv.terms.base import Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 2000
_MOST_NAMES = 40


def _band(x: pd.Index, frame: pd.DataFrame, is_ratio: bool, ax: "Axes", label: str | None = None) -> None:
    estimate, lower, upper = (as_ratios(frame[column], is_ratio) for column in ("estimate", "lower", "upper"))
    (line,) = ax.plot(x, estimate, label=label)
    ax.fill_between(x, lower, upper, alpha=0.2, linewidth=0, color=line.get_color())


def _finish(ax: "Axes", frame: pd.DataFrame, label: str, scale: str, is_ratio: bool) -> None:
    ax.set(title=label, ylabel=f"{scale}\nwith {frame.attrs['band'].split(',')[0]}")
    ax.margins(x=0)
    effect_axis(ax.yaxis, is_ratio)


def _rug(values: Array, ax: "Axes") -> None:
    shown = np.unique(np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), _MOST_TICKS)).astype(int)])
    ax.vlines(shown, 0, 0.025, transform=ax.get_xaxis_transform(), color="0.2", linewidth=0.5, alpha=0.5)


def _plot_slices(term: Term[Any], frame: pd.DataFrame, is_ratio: bool, ax: "Axes") -> None:
    for place, cells in frame.groupby(level=0, sort=False):
        _band(term.slice_points(place, cells.index.get_level_values(1)), cells, is_ratio, ax, f"{place:g}")


def plot_partial(
    effect: Partial, frame: pd.DataFrame, scale: str, is_ratio: bool, has_slices: bool, ax: "Axes"
) -> None:
    """Draw a scalar's effect with its rug, a surface's slices, or a whole surface."""
    if frame.index.nlevels == 1:
        frame = frame.sort_index()
        _band(frame.index, frame, is_ratio, ax)
        ax.set_xlabel(frame.index.name)
        if effect.rug is not None:
            _rug(effect.rug[(effect.rug >= frame.index[0]) & (effect.rug <= frame.index[-1])], ax)
        _finish(ax, frame, effect.label, scale, is_ratio)
    elif has_slices:
        term = effect.blocks[0].basis
        legend_title, axis_title = term.slice_titles()
        _plot_slices(term, frame, is_ratio, ax)
        ax.set_xlabel(axis_title)
        _finish(ax, frame, effect.label, scale, is_ratio)
        legend_outside(ax, legend_title)
    else:
        effect.blocks[0].basis.plot_surface(effect.label, frame["estimate"].to_numpy(), scale, is_ratio, ax)


def plot_groups(frame: pd.DataFrame, scale: str, is_ratio: bool, ax: "Axes") -> Any:
    """A caterpillar plot, with the groups named if they are few."""
    frame = frame.sort_values("estimate")
    places = np.arange(len(frame))
    is_named = len(frame) <= _MOST_NAMES
    estimate, lower, upper = (as_ratios(frame[column], is_ratio) for column in ("estimate", "lower", "upper"))
    (points,) = ax.plot(estimate, places, "o", markersize=4 if is_named else 1.5)
    opacity, width = (0.6, 1.5) if is_named else (0.25, 0.7)
    ax.hlines(places, lower, upper, color=points.get_color(), alpha=opacity, linewidth=width)
    effect_axis(ax.xaxis, is_ratio)
    if is_named:
        ax.set_yticks(places, [str(group) for group in frame.index], fontsize="small" if len(frame) < 25 else "x-small")
    groups = ", ".join(frame.index.names)
    ax.set(xlabel=scale, ylabel=groups if is_named else f"{groups}, in order of effect", title=frame.attrs["term"])
    return ax.figure
