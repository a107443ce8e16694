"""Plots of a sample of curves: lines, quantile bands, a heat map, and the means of groups."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_choice, check_count, counted, warn
from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.display.slices import peak_of
from funcsurv.curves.imputation import join_the_dots
from funcsurv.curves.reductions import by_group, overall
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.plotting.axes import MAX_CURVES, Panels, as_axes_list, axes, colour, figure_of, label_axis, panels
from funcsurv.plotting.legends import legend_clear

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONG = 100  # points, past which many curves are a blob as lines
_FEWEST = 5  # joined-up curves at a point; the mean of fewer jumps as each one ends
_MOST_GROUPS = 10
_HEAT_ROWS = 1000
_CELLS = 2**23  # of the curves behind a group's quantiles
_WORKING_POINTS = 101  # of the grid made for curves that share none


def _spread(count: int, most: int) -> Array:
    """Up to `most` of `count` rows, evenly spread."""
    return np.linspace(0, count - 1, min(most, count)).astype(int)


def _common_grid(sample: CurveSample) -> Array:
    if sample.shares_grid:
        return sample.grid
    return np.linspace(np.nanmin(sample.grid), np.nanmax(sample.grid), _WORKING_POINTS)


def _on(grid: Array, sample: CurveSample) -> Array:
    """The values on a common grid. Curves with points of their own are joined up between their first and last."""
    if sample.shares_grid:
        return np.asarray(sample.values, dtype=float)
    points = np.where(sample.observed, sample.grid, np.nan)
    inside = (grid >= np.nanmin(points, axis=1)[:, None]) & (grid <= np.nanmax(points, axis=1)[:, None])
    return np.where(inside, join_the_dots(sample, grid)[0], np.nan)


def _groups(by: pd.Series, sample: CurveSample) -> tuple[Array, list[str]]:
    """Each row's group, or -1, and the groups' labels with their sizes."""
    codes, levels = pd.factorize(by.mask(sample.is_missing), sort=True)
    if not 0 < len(levels) <= _MOST_GROUPS:
        raise DataError(
            f"by has {len(levels):,} values; a plot takes 1 to {_MOST_GROUPS}. Group them, as pd.qcut does."
        )
    lost = int(np.sum((codes < 0) & ~sample.is_missing))
    if lost:
        warn(f"by is missing for {counted(lost, 'curve')}, left out of the plot.", DataWarning)
    levels = by.iloc[[np.argmax(codes == code) for code in range(len(levels))]]  # in their own dtype
    sizes = np.bincount(codes[codes >= 0])
    return codes, [f"{level} (n = {size:,})" for level, size in zip(levels, sizes, strict=True)]


def _mean_and_margin(sample: CurveSample, grid: Array, alpha: float) -> tuple[Array, Array]:
    """At each point, among the curves that have it, the mean and the half-width of its t interval."""
    from scipy import stats

    fewest = 1 if sample.shares_grid else min(_FEWEST, len(sample))
    sample = sample if sample.shares_grid else CurveSample(_on(grid, sample), grid)
    mean, spread = (overall(sample, how, min_count=fewest).values[0] for how in ("mean", "std"))
    count = np.where(np.isnan(spread), np.nan, sample.counts[1])
    return mean, stats.t.ppf(1 - alpha / 2, count - 1) * spread / np.sqrt(count)


def _means(sample: CurveSample, codes: Array, names: list[str], alpha: float, ax: Axes) -> str:
    grid = _common_grid(sample)
    for code, name in enumerate(names):
        mean, margin = _mean_and_margin(sample.take(codes == code), grid, alpha)
        known = ~np.isnan(mean) if len(grid) <= _LONG else slice(None)
        points, mean, margin = grid[known], mean[known], margin[known]
        ax.fill_between(points, mean - margin, mean + margin, color=colour(code), alpha=0.25, linewidth=0)
        ax.plot(points, mean, color=colour(code), label=name)
    return f"means, with {100 * (1 - alpha):g}% pointwise intervals"


def _lines(sample: CurveSample, codes: Array, names: list[str], most: int, ax: Axes) -> str:
    shown = _spread(len(sample), most)
    unnamed = dict(enumerate(names))  # only the first line of a group goes in the legend
    for row in shown:
        _, points, values = sample.take([row]).long()
        style: dict[str, Any] = {"alpha": 0.35, "linewidth": 0.8, "marker": "." if len(points) < 20 else ""}
        ax.plot(points, values, color=colour(codes[row]), label=unnamed.pop(codes[row], None), **style)
    return f"{len(shown):,} of {len(sample):,} curves"


def _bands(sample: CurveSample, codes: Array, names: list[str], ax: Axes) -> str:
    grid = _common_grid(sample)
    drawn = 0
    for code, name in enumerate(names or ["median"]):
        rows = np.flatnonzero(codes == code)
        rows = rows[_spread(len(rows), max(_CELLS // len(grid), MAX_CURVES))]
        drawn += len(rows)
        quantiles = pd.DataFrame(_on(grid, sample.take(rows))).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        lowest, lower, median, upper, highest = quantiles.to_numpy()
        shade = partial(ax.fill_between, grid, color=colour(code), linewidth=0)
        if names:
            shade(lower, upper, alpha=0.25, label=None)
        else:
            shade(lowest, highest, alpha=0.15, label="middle 90%")
            shade(lower, upper, alpha=0.25, label="middle 50%")
        ax.plot(grid, median, color=colour(code), label=name)
    what = "medians and quartiles" if names else "quantiles"
    if drawn < len(sample):
        return f"{what} of {drawn:,} of {len(sample):,} curves"
    return f"{what} of {drawn:,} curves"


def _heat_map(sample: CurveSample, codes: Array, names: list[str], most: int, label: str, ax: Axes) -> str:
    grid, rows = _common_grid(sample), _spread(len(sample), most)
    values, codes = _on(grid, sample.take(rows)), codes[rows]
    order = np.lexsort((pd.DataFrame(values).mean(axis=1), codes))
    low, high = np.nanquantile(values, [0.01, 0.99])
    ax.set_facecolor("0.85")
    cells = ax.pcolormesh(
        grid, np.arange(len(rows)), values[order], shading="nearest", rasterized=True, vmin=low, vmax=high
    )
    ax.figure.colorbar(cells, ax=ax, extend="both").set_label(label)
    ax.set(ylabel="curves, in order of their means", yticks=[])
    if names:
        sizes = np.bincount(codes, minlength=len(names))
        ends = np.cumsum(sizes)
        ax.set_yticks(ends - sizes / 2, names)
        ax.hlines(ends[:-1] - 0.5, grid[0], grid[-1], color="white")
    return f"{len(rows):,} of {len(sample):,} curves"


def _images(
    sample: CurveSample, surface: Surface, by: pd.Series | None, most: int, label: str, ax: Panels | None
) -> Figure:
    if by is None:
        images = sample.values[: min(most, 4 if ax is None else len(as_axes_list(ax)))]
        titles = [f"row {row + 1} of {len(sample):,}" for row in range(len(images))]
    else:
        codes, names = _groups(by, sample)
        images = by_group(sample, "mean", codes, len(names)).values
        titles = [f"mean, {by.name} {name}" if by.name else f"mean, {name}" for name in names]
    images = np.where(surface.mask, images, np.nan)
    # Volumes are all sliced alike: where groups differ most, or else at the peak of those drawn.
    is_comparison = by is not None and len(images) > 1
    through = peak_of(np.ptp(images, axis=0) if is_comparison else np.fmax.reduce(np.abs(images)))
    for image, title, panel in zip(images, titles, panels(ax, len(titles)), strict=True):
        plot_image(surface, image, title, label, panel, (np.nanmin(images), np.nanmax(images)), through=through)
    return figure_of(panel)


def _usual_kind(sample: CurveSample, is_grouped: bool, has_max_curves: bool) -> str:
    if is_grouped:
        return "means"
    is_blob = len(sample) > MAX_CURVES and np.median(sample.counts[0]) > _LONG
    return "bands" if is_blob and not has_max_curves else "lines"


def plot_curves(
    sample: CurveSample,
    ax: Panels | None = None,
    max_curves: int = MAX_CURVES,
    name: str | None = None,
    by: pd.Series | None = None,
    kind: str | None = None,
    alpha: float = 0.05,
) -> Figure:
    """Draw curves or images, as `Curves.plot` describes. `name` labels the values if they have no label."""
    check_choice("kind", kind, (None, "lines", "bands", "heatmap", "means"))
    check_alpha(alpha)
    check_count("max_curves", max_curves)
    has_max_curves = max_curves is not MAX_CURVES
    if sample.is_missing.all():
        raise DataError("There is no curve to draw: all are missing.")
    labels = sample.labels
    label = labels.value.text(name or "value")
    if sample.surface is not None:
        if kind is not None:
            raise FuncsurvError("kind is for curves. Images are drawn as heat maps: leave it out.")
        return _images(sample, sample.surface, by, max_curves, label, ax)
    kind = kind or _usual_kind(sample, by is not None, has_max_curves)
    if has_max_curves and kind in ("means", "bands"):
        raise FuncsurvError('max_curves is for kind="lines" and kind="heatmap". Add one, or leave it out.')
    codes, names = (np.where(sample.is_missing, -1, 0), []) if by is None else _groups(by, sample)
    if (codes < 0).any():
        sample, codes = sample.take(codes >= 0), codes[codes >= 0]
    ax = axes(ax)
    ax.set_ylabel(label)
    if kind == "means":
        title = _means(sample, codes, names or [f"n = {len(sample):,}"], alpha, ax)
    elif kind == "bands":
        title = _bands(sample, codes, names, ax)
    elif kind == "heatmap":
        title = _heat_map(sample, codes, names, max_curves if has_max_curves else _HEAT_ROWS, label, ax)
    else:
        title = _lines(sample, codes, names, max_curves, ax)
    ax.set_title(title)
    label_axis(ax, labels.axis.text("s"), labels.axis.is_clock)
    if ax.get_legend_handles_labels()[0]:
        ax.margins(x=0)
        legend_clear(ax, getattr(by, "name", None))
    return figure_of(ax)
