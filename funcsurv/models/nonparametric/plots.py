"""Product-limit curves, with censoring marks and the numbers at risk."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MOST_MARKS = 400


def plot_curve(frame: pd.DataFrame, censoring: Array, label: str, has_band: bool, ax: "Axes") -> "ColorType":
    """Draw one curve, and return its colour. `frame` has the estimate and then its error and limits, by time."""
    values = frame.iloc[:, 0].to_numpy()
    (line,) = ax.step(frame.index, values, where="post", label=label)
    colour = line.get_color()
    if has_band:
        ax.fill_between(frame.index, frame["lower"], frame["upper"], step="post", alpha=0.15, color=colour, linewidth=0)
    if len(censoring) <= _MOST_MARKS:
        heights = values[np.searchsorted(frame.index, censoring, side="right") - 1]
        ax.plot(censoring, heights, "|", color=colour, markersize=5, markeredgewidth=0.8)
    return colour


def add_numbers_at_risk(
    count: Callable[[Array], Array], labels: Sequence[str], colours: Sequence["ColorType"], ax: "Axes"
) -> None:
    """Write each group's number at risk under the ticks. `count` gives those numbers, times by groups.

    The text belongs to the axes, so a layout makes room for it in any panel.
    """
    low, high = ax.get_xlim()
    ticks = ax.get_xticks()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks)
    annotate = partial(ax.annotate, textcoords="offset points", fontsize="small", va="top", annotation_clip=False)
    annotate("Number at risk", (0, 0), (0, -38), "axes fraction")
    for row, (label, colour, counts) in enumerate(zip(labels, colours, count(ticks).T, strict=True)):
        drop = -51 - 12 * row  # in points
        annotate(label, (0, 0), (-20, drop), "axes fraction", ha="right", color=colour)
        for tick, number in zip(ticks, counts, strict=True):
            annotate(f"{number:,.0f}", (tick, 0), (0, drop), ("data", "axes fraction"), ha="center")
