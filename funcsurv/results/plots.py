"""Plots that several models share."""

from typing import TYPE_CHECKING

import pandas as pd

from funcsurv.plotting.axes import colour, figure_of
from funcsurv.plotting.legends import legend_clear

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_selection(path: pd.DataFrame, label: str, ax: "Axes") -> "Figure":
    criterion = path[path.columns[-1]]
    ax.plot(path.index, criterion, marker=".")
    ax.plot(criterion.idxmin(), criterion.min(), "o", color=colour(1), label=f"chosen: r = {criterion.idxmin()}")
    ax.set(xlabel="components, r", ylabel=str(path.columns[0]).upper(), title=label)
    ax.locator_params(axis="x", integer=True)
    legend_clear(ax)
    return figure_of(ax)
