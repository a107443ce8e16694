"""Plots of curves and eigenfunctions."""

from typing import Any

import numpy as np

from funcsurv._plotting import axes, panels
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface

_SLICES = 5  # of a volume


def plot_curves(sample: CurveSample, ax: Any, max_curves: int, name: str | None = None) -> Any:
    if sample.surface is not None:
        for row, panel in enumerate(panels(ax, min(max_curves, len(sample), 4 if ax is None else np.size(ax)))):
            values = np.where(sample.surface.mask, sample.values[row : row + 1][0], np.nan)
            plot_image(
                sample.surface, values, f"row {row + 1} of {len(sample):,}", name or "value", panel, signed=False
            )
        return panel.figure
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


def plot_image(
    surface: Surface, values: Array, title: str, label: str, ax: Any, signed: bool = True, signs: Array | None = None
) -> None:
    """A heat map, of a volume's slices side by side; a mesh's values by vertex. Nonzero `signs` are outlined."""
    ax.set_title(title)
    if surface.is_mesh:
        ax.plot(values, ",", color="0.4")
        if signs is not None and signs.any():
            ax.plot(np.flatnonzero(signs), values[signs != 0], ",", color="C3")
        ax.set(xlabel="vertex", ylabel=label)
        return
    image, marks = (
        values.reshape(surface.shape),
        np.zeros(surface.shape) if signs is None else signs.reshape(surface.shape),
    )
    rows, columns = surface.axes[:2]
    ax.set(xlabel="s2", ylabel="s1")
    if len(surface.axes) == 3:
        shown = np.unique(((np.arange(_SLICES) + 0.5) * surface.shape[2] / _SLICES).astype(int))
        gutter = ((0, 0), (0, 1))
        image, marks = (
            np.hstack([np.pad(1.0 * each[:, :, k], gutter, constant_values=fill) for k in shown])
            for each, fill in ((image, np.nan), (marks, 0))
        )
        columns = np.arange(image.shape[1], dtype=float)
        ax.set_xticks(
            (np.arange(len(shown)) + 0.5) * (surface.shape[1] + 1) - 1, [f"{surface.axes[2][k]:.3g}" for k in shown]
        )
        ax.set_xlabel("s2, in slices at these s3")
    limit = np.nanmax(np.abs(np.append(image, 0)))
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {}
    x, y = (
        np.concatenate([[1.5 * each[0] - 0.5 * each[1]], (each[1:] + each[:-1]) / 2, [1.5 * each[-1] - 0.5 * each[-2]]])
        for each in (columns, rows)
    )
    ax.set_facecolor("0.85")
    ax.figure.colorbar(ax.pcolormesh(x, y, image, rasterized=True, **colours), ax=ax).set_label(label, fontsize="small")
    padded = np.pad(marks, 1)
    row, column = np.nonzero(np.diff(padded[1:-1], axis=1))
    ax.vlines(x[column], y[row], y[row + 1], color="black", linewidth=1)
    row, column = np.nonzero(np.diff(padded[:, 1:-1], axis=0))
    ax.hlines(y[row], x[column], x[column + 1], color="black", linewidth=1)


def plot_eigenimages(surface: Surface, functions: Array, shares: Array, ax: Any) -> Any:
    count = functions.shape[1] if ax is None else min(functions.shape[1], np.size(ax))
    for index, panel in enumerate(panels(ax, count)):
        values = surface.embed(functions[None, :, index], np.nan)[0]
        plot_image(surface, values, f"component {index + 1} ({shares[index]:.1%})", "eigenfunction", panel)
    return panel.figure
