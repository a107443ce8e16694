"""Plots that several models share."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv.curves.labels import Label
from funcsurv.plotting.axes import as_ratios, colour, figure_of, label_axis, ratio_axis, smoothly
from funcsurv.plotting.legends import legend_clear
from funcsurv.results.bands import regions, signs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def marking(whole: pd.DataFrame | None, verb: str, is_ratio: bool) -> str:
    """What the regions of a plot mean. `whole` is the simultaneous band, or None if that does not hold its level."""
    if whole is None:
        return f"nothing {verb}: this band can be too narrow to locate effects"
    band = whole.attrs["band"].split(",")[0]
    null = "one" if is_ratio else "zero"
    return (
        f"{verb}: the {band} excludes {null}" if signs(whole).any() else f"nothing {verb}: the {band} includes {null}"
    )


def plot_function(
    function: pd.DataFrame, whole: pd.DataFrame | None, label: str, effect: str, axis: Label, is_ratio: bool, ax: "Axes"
) -> None:
    points, *values = smoothly(function.index, *(function[each] for each in ("estimate", "lower", "upper")))
    estimate, lower, upper = as_ratios(values, is_ratio)
    ax.axhline(float(is_ratio), color="0.5", linewidth=0.8)
    (line,) = ax.plot(points, estimate)
    ax.fill_between(points, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0, label=function.attrs["band"])
    meaning = marking(whole, "shaded", is_ratio)
    spans = np.zeros((0, 2)) if whole is None else regions(whole)[["start", "end"]].to_numpy()
    # A region reaches halfway to its neighbours, so that a single point shows too.
    grid = function.index.to_numpy()
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    for index, (start, end) in enumerate(np.searchsorted(grid, spans)):
        ax.axvspan(
            edges[start], edges[end + 1], color=colour(4), alpha=0.15, zorder=0, label=None if index else meaning
        )
    ax.set(
        ylabel="\n".join(textwrap.fill(each, 36) for each in effect.replace(" per ", "\nper ", 1).splitlines()),
        title=label,
    )
    label_axis(ax, axis.text("s"), axis.is_clock)
    ax.margins(x=0)
    if is_ratio:
        ratio_axis(ax.yaxis)
    legend_clear(ax, None if len(spans) else meaning)


def plot_selection(path: pd.DataFrame, label: str, ax: "Axes") -> "Figure":
    criterion = path[path.columns[-1]]
    ax.plot(path.index, criterion, marker=".")
    ax.plot(criterion.idxmin(), criterion.min(), "o", color=colour(1), label=f"chosen: r = {criterion.idxmin()}")
    ax.set(xlabel="components, r", ylabel=str(path.columns[0]).upper(), title=label)
    ax.locator_params(axis="x", integer=True)
    legend_clear(ax)
    return figure_of(ax)
