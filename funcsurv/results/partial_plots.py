"""Plots of partial effects and of groups' effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_image
from funcsurv.plotting.axes import as_ratios, effect_axis, label_axis
from funcsurv.plotting.legends import legend_outside
from funcsurv.results.partial import Partial
from funcsurv.terms.af import AfTerm
from funcsurv.terms.base import Term

_MOST_TICKS, _MOST_NAMES = 2000, 40


def _band(x: Any, frame: pd.DataFrame, is_ratio: bool, ax: Any, label: str | None = None) -> None:
    estimate, lower, upper = (as_ratios(frame[each], is_ratio) for each in ("estimate", "lower", "upper"))
    (line,) = ax.plot(x, estimate, label=label)
    ax.fill_between(x, lower, upper, alpha=0.2, linewidth=0, color=line.get_color())


def _finish(ax: Any, frame: pd.DataFrame, label: str, scale: str, is_ratio: bool) -> None:
    ax.set(title=label, ylabel=f"{scale}\nwith {frame.attrs['band'].split(',')[0]}")
    ax.margins(x=0)
    effect_axis(ax.yaxis, is_ratio)


def _rug(values: Array, ax: Any) -> None:
    shown = np.unique(np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), _MOST_TICKS)).astype(int)])
    ax.vlines(shown, 0, 0.025, transform=ax.get_xaxis_transform(), color="0.2", linewidth=0.5, alpha=0.5)


def plot_surface(term: Term[Any], label: str, estimate: Array, scale: str, is_ratio: bool, ax: Any) -> None:
    """A heat map with the curve's own axis running across."""
    shown, labels = term.picture, term.source.labels
    assert shown is not None
    if not isinstance(term, AfTerm):
        titles = "length" + f" ({labels.axis.unit})" * bool(labels.axis.unit), "share of the length, u"
        return plot_image(replace(shown, titles=titles), estimate, label, scale, ax, is_ratio=is_ratio)

    def turned(values: Array) -> Array:
        return values.reshape(shown.shape).T.ravel()

    surface = replace(shown, axes=shown.axes[::-1], mask=turned(shown.mask), titles=(_value_title(term), ""))
    plot_image(surface, turned(estimate), label, scale, ax, is_ratio=is_ratio)
    label_axis(ax, labels.axis.text("s"), labels.axis.is_clock)
    return None


def _value_title(term: AfTerm) -> str:
    return f"quantile of {term.name}" if term.transform else term.source.labels.value.text(term.name)


def _plot_slices(term: Term[Any], frame: pd.DataFrame, is_ratio: bool, ax: Any) -> str:
    """Returns what tells the slices apart."""
    is_additive, axis = isinstance(term, AfTerm), term.source.labels.axis
    for place, own in frame.groupby(level=0, sort=False):
        along = own.index.get_level_values(1) * (1 if is_additive else place)
        _band(along, own, is_ratio, ax, f"{place:g}")
    ax.set_xlabel(_value_title(term) if isinstance(term, AfTerm) else f"{axis.text('s')} since the curve's start")
    return axis.text("s") if is_additive else "length"


def plot_partial(own: Partial, frame: pd.DataFrame, scale: str, is_ratio: bool, has_slices: bool, ax: Any) -> None:
    if frame.index.nlevels == 1:
        frame = frame.sort_index()
        _band(frame.index, frame, is_ratio, ax)
        ax.set_xlabel(frame.index.name)
        if own.rug is not None:
            _rug(own.rug[(own.rug >= frame.index[0]) & (own.rug <= frame.index[-1])], ax)
    elif has_slices:
        key = _plot_slices(own.blocks[0].basis, frame, is_ratio, ax)
        _finish(ax, frame, own.label, scale, is_ratio)
        return legend_outside(ax, key)
    else:
        return plot_surface(own.blocks[0].basis, own.label, frame["estimate"].to_numpy(), scale, is_ratio, ax)
    return _finish(ax, frame, own.label, scale, is_ratio)


def plot_groups(frame: pd.DataFrame, scale: str, is_ratio: bool, ax: Any) -> Any:
    """A caterpillar plot, with the groups named if they are few."""
    frame, places = frame.sort_values("estimate"), np.arange(len(frame))
    is_named = len(frame) <= _MOST_NAMES
    estimate, lower, upper = (as_ratios(frame[each], is_ratio) for each in ("estimate", "lower", "upper"))
    (points,) = ax.plot(estimate, places, "o", markersize=4 if is_named else 1.5)
    style = {"alpha": 0.6, "linewidth": 1.5} if is_named else {"alpha": 0.25, "linewidth": 0.7}
    ax.hlines(places, lower, upper, color=points.get_color(), **style)
    effect_axis(ax.xaxis, is_ratio)
    if is_named:
        ax.set_yticks(places, [str(each) for each in frame.index], fontsize="small" if len(frame) < 25 else "x-small")
    ax.set(
        xlabel=scale,
        ylabel=", ".join(frame.index.names) + ", in order of effect" * (not is_named),
        title=frame.attrs["term"],
    )
    return ax.figure
