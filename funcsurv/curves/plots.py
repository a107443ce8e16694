"""Plots of curves and eigenfunctions."""

from typing import Any

import numpy as np

from funcsurv._plotting import axes
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample


def plot_curves(sample: CurveSample, ax: Any, max_curves: int, name: str | None = None) -> Any:
    ax = axes(ax)
    shown = np.linspace(0, len(sample) - 1, min(max_curves, len(sample))).astype(int)
    for row in shown:
        _, points, values = sample.take([row]).long()
        ax.plot(points, values, color="C0", alpha=0.35, linewidth=0.8, marker="." if len(points) < 20 else "")
    ax.set(xlabel="s", ylabel=name or "value", title=f"{len(shown):,} of {len(sample):,} curves")
    return ax.figure


def plot_eigenfunctions(grid: Array, functions: Array, shares: Array, ax: Any) -> Any:
    ax = axes(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    for index, function in enumerate(functions.T):
        ax.plot(grid, function, label=f"{index + 1} ({shares[index]:.1%})")
    ax.set(xlabel="s", ylabel="eigenfunction")
    ax.legend(title="component (variance)")
    return ax.figure
