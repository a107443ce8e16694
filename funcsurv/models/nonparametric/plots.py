"""Product-limit curves, with censoring marks and the numbers at risk."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array

_MOST_MARKS = 400


def plot_curve(frame: pd.DataFrame, censoring: Array, label: str, has_band: bool, ax: Any) -> Any:
    """`frame` has the estimate and then its error and limits, by time. Returns the colour."""
    values = frame.iloc[:, 0].to_numpy()
    (line,) = ax.step(frame.index, values, where="post", label=label)
    if has_band:
        ax.fill_between(
            frame.index, frame["lower"], frame["upper"], step="post", alpha=0.15, color=line.get_color(), linewidth=0
        )
    if len(censoring) <= _MOST_MARKS:
        heights = values[np.searchsorted(frame.index, censoring, side="right") - 1]
        ax.plot(censoring, heights, "|", color=line.get_color(), markersize=5, markeredgewidth=0.8)
    return line.get_color()


def add_numbers_at_risk(
    count: Callable[[Array], Array], labels: Sequence[str], colours: Sequence[Any], ax: Any
) -> None:
    """Under the axis. They belong to the axes, so a layout makes room for them in any panel."""
    (low, high), ticks = ax.get_xlim(), ax.get_xticks()
    ax.set_xticks(ticks := ticks[(ticks >= low) & (ticks <= high)])
    style = {"textcoords": "offset points", "fontsize": "small", "va": "top", "annotation_clip": False}
    ax.annotate("Number at risk", (0, 0), (0, -38), "axes fraction", **style)
    for row, (label, colour, counts) in enumerate(zip(labels, colours, count(ticks).T, strict=True)):
        drop = -51 - 12 * row
        ax.annotate(label, (0, 0), (-20, drop), "axes fraction", ha="right", color=colour, **style)
        for tick, number in zip(ticks, counts, strict=True):
            ax.annotate(f"{number:,.0f}", (tick, 0), (0, drop), ("data", "axes fraction"), ha="center", **style)
