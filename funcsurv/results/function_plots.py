"""The figure of a coefficient function: the estimate, its bands, and the windows that the scan found."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.display.functions import Outline, plot_image
from funcsurv.design.design import Block
from funcsurv.plotting.axes import as_ratios, figure_of, label_axis, ratio_axis, smoothly
from funcsurv.plotting.legends import WIDE_BAND, label_clipped_bands, legend_below, legend_clear

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

LEGEND_ROOM = 0.9  # inches under each panel of a new figure

_REACH = 0.7  # how far the axis follows the wider band on each side, as a share of the narrower one's range
_ENVELOPE_POINTS = 512
_ENVELOPE_PASSES = 10
_ENVELOPE_SD = 0.35  # of the smoothing kernel, in distances between knots
_TITLE_WIDTH = 36  # characters
_BAR_HEIGHT, _ROW_HEIGHT = 0.025, 0.04  # shares of the axes' height
_BAR_GAP = 0.005  # bars closer than this share of the domain would read as one
_KNOWN = "smoothness taken as known"  # "Bayesian", the method's name, would suggest fit_bayes in a legend
_BARS = "funcsurv-findings"  # marks the bars, so that a second fit on the same axes goes above them


@dataclass(frozen=True)
class Shown:
    """What one panel shows.

    `function` has the band that was asked for. If that averages over smoothness, `conditional` has the band that
    does not. `findings` is the table of `locate` at level `alpha`, or None where there is no scan. With
    `is_rippled`, a band that is drawn alone averages over smoothness, and so has its edges smoothed outwards.
    """

    block: Block
    function: pd.DataFrame
    conditional: pd.DataFrame | None
    findings: pd.DataFrame | None
    alpha: float
    is_rippled: bool = False


def envelope(points: Array, margin: Array, n_basis: int, is_cyclic: bool) -> Array:
    """A smooth margin that is nowhere less than the given one, which ripples from one knot of the basis to the next."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    even = np.linspace(points[0], points[-1], _ENVELOPE_POINTS)
    given = np.interp(even, points, margin)
    sd = _ENVELOPE_SD * _ENVELOPE_POINTS / max(n_basis, 10)
    mode = "wrap" if is_cyclic else "nearest"
    smooth = given
    for _ in range(_ENVELOPE_PASSES):
        smooth = gaussian_filter1d(np.maximum(smooth, given), sd, mode=mode)
    # Spreading what is still lacking as far as the kernel reaches keeps its average from falling short.
    radius = int(np.ceil(3 * sd))
    lacking = maximum_filter1d(np.maximum(given - smooth, 0), 2 * radius + 1, mode=mode)
    smooth = smooth + gaussian_filter1d(lacking, sd, mode=mode, radius=radius)
    return np.maximum(np.interp(points, even, smooth), margin)


def _band_name(function: pd.DataFrame, condition: str) -> str:
    level = function.attrs["band"].partition(",")[0]
    return f"{level}, {condition}"


def _draw_band(function: pd.DataFrame, color: "ColorType", label: str, is_ratio: bool, ax: "Axes") -> None:
    points, *limits = smoothly(function.index, function["lower"], function["upper"])
    lower, upper = as_ratios(limits, is_ratio)
    ax.fill_between(points, lower, upper, color=color, alpha=0.25, linewidth=0, label=label)


def _smoothed_limits(shown: Shown, upper: pd.Series) -> tuple[Array, Array, Array]:
    """Points, and there the limits of a smooth symmetric band that holds the one with this `upper` limit."""
    function = shown.function
    points, estimate, margin = smoothly(function.index, function["estimate"], upper - function["estimate"])
    period = shown.block.basis.axes()[0][1]
    margin = envelope(points, margin, len(shown.block.columns), period is not None)
    return points, estimate - margin, estimate + margin


def _draw_wider_band(shown: Shown, conditional: pd.DataFrame, color: "ColorType", is_ratio: bool, ax: "Axes") -> None:
    """Draw the band that averages over smoothness. The axis follows it only so far, lest the estimate look flat."""
    from matplotlib.colors import to_rgba

    function = shown.function
    points, lower, upper = _smoothed_limits(shown, np.maximum(function["upper"], conditional["upper"]))

    low, high = min(conditional["lower"].min(), 0), max(conditional["upper"].max(), 0)
    reach = _REACH * (high - low)
    bottom, top = max(lower.min(), low - reach), min(upper.max(), high + reach)
    label = _band_name(function, "smoothness unknown")

    before = ax.dataLim.frozen()
    limits = as_ratios([lower, upper], is_ratio)
    face, edge = to_rgba(color, 0.08), to_rgba(color, 0.45)
    ax.fill_between(
        points, limits[0], limits[1], facecolor=face, edgecolor=edge, linewidth=0.6, label=label, gid=WIDE_BAND
    )
    ax.dataLim.set(before)
    ax.update_datalim(np.column_stack([points[[0, -1]], as_ratios([bottom, top], is_ratio)]))


def _finding_name(findings: pd.DataFrame, sign: int, alpha: float, is_ratio: bool, place: str) -> str:
    reference = "one" if is_ratio else "zero"
    if any(note.code == "locate-relative-signs" for note in findings.attrs["notes"]):
        reference = "average"
    side = "above" if sign > 0 else "below"
    return f"{side} {reference} somewhere in each {place} (scan, p ≤ {alpha:g})"


def _explain_absence(shown: Shown, ax: "Axes") -> None:
    """Say in the legend why a curve has no window, so that no scan is not taken for a scan that found nothing."""
    if shown.findings is None and shown.block.basis.reads_curves:
        ax.plot([], [], color="none", label="not scanned for windows")
    elif shown.findings is not None and shown.findings.empty:
        ax.plot([], [], color="none", label=f"the scan found no window with p ≤ {shown.alpha:g}")


def _pieces(start: float, end: float, grid: pd.Index) -> list[tuple[float, float]]:
    """A window's bar, or its two bars if it wraps round a cycle."""
    if end >= start:
        return [(start, end)]
    return [(start, max(grid[-1], start)), (min(grid[0], end), end)]


def _free_row(pieces: list[tuple[float, float]], rows: list[list[tuple[float, float]]], gap: float) -> int:
    """The first row with room for these pieces, which is one past the last if there is none."""
    for row, taken in enumerate(rows):
        if all(end + gap < left or right + gap < start for start, end in pieces for left, right in taken):
            return row
    return len(rows)


def _draw_bars(shown: Shown, findings: pd.DataFrame, color: "ColorType", is_ratio: bool, ax: "Axes") -> None:
    """Draw the windows along the foot of the axes: solid where negative, hollow where positive."""
    from matplotlib.collections import PolyCollection

    grid = shown.function.index
    earlier = [path for bars in ax.collections if bars.get_gid() == _BARS for path in bars.get_paths()]
    floor = max((path.get_extents().y1 for path in earlier), default=0.0)
    rows: list[list[tuple[float, float]]] = []
    boxes: dict[int, list[Array]] = {}
    for start, end, sign in findings[["start", "end", "sign"]].itertuples(index=False):
        pieces = _pieces(start, end, grid)
        row = _free_row(pieces, rows, _BAR_GAP * (grid[-1] - grid[0]))
        if row == len(rows):
            rows.append([])
        rows[row] += pieces
        top = floor + (row + 1) * _ROW_HEIGHT
        bottom = top - _BAR_HEIGHT
        for left, right in pieces:
            boxes.setdefault(sign, []).append(np.array([(left, bottom), (right, bottom), (right, top), (left, top)]))
    for sign in sorted(boxes):
        label = _finding_name(findings, sign, shown.alpha, is_ratio, "bar")
        face = color if sign < 0 else "white"
        bars = PolyCollection(boxes[sign], facecolor=face, edgecolor=color, linewidth=1, label=label, gid=_BARS)
        bars.set_transform(ax.get_xaxis_transform())
        ax.add_collection(bars, autolim=False)
    # A cycle's last window ends one step past the grid.
    ax.update_datalim([(end, 0) for row in rows for piece in row for end in piece], updatey=False)
    _make_room_below(floor + len(rows) * _ROW_HEIGHT, is_ratio, ax)


def _make_room_below(share: float, is_ratio: bool, ax: "Axes") -> None:
    low, high = np.log(ax.dataLim.intervaly) if is_ratio else ax.dataLim.intervaly
    bottom = low - (high - low) * share / max(1 - share, 0.5)
    ax.update_datalim([(ax.dataLim.x0, as_ratios(bottom, is_ratio))])


def _wrapped(title: str) -> str:
    """An axis's title in short lines, broken before its units, and between them if need be."""
    lines = title.replace(" per ", "\nper ", 1).splitlines()
    if len(lines[-1]) > _TITLE_WIDTH:
        lines[-1:] = lines[-1].replace(" and per ", "\nand per ", 1).splitlines()
    return "\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in lines)


def _plot_line(shown: Shown, effect: str, is_ratio: bool, ax: "Axes") -> None:
    function, term = shown.function, shown.block.basis
    points, estimate = smoothly(function.index, function["estimate"])
    ax.axhline(float(is_ratio), color="0.5", linewidth=0.8)
    (line,) = ax.plot(points, as_ratios(estimate, is_ratio), linewidth=2)
    color = line.get_color()
    if term.sums_lags:  # the function has values only there
        ax.plot(
            function.index, as_ratios(function["estimate"], is_ratio), "o", color=color, markersize=4, clip_on=False
        )
        if not (term.grid % 1).any():
            ax.locator_params(axis="x", integer=True)
    is_estimated = function["estimate"].notna().all()
    if shown.is_rippled and is_estimated:
        points, lower, upper = _smoothed_limits(shown, function["upper"])
        _draw_band(pd.DataFrame({"lower": lower, "upper": upper}, points), color, function.attrs["band"], is_ratio, ax)
    elif shown.conditional is None or not is_estimated:
        _draw_band(function, color, function.attrs["band"].replace("Bayesian", _KNOWN), is_ratio, ax)
    else:
        _draw_band(shown.conditional, color, _band_name(function, _KNOWN), is_ratio, ax)
        _draw_wider_band(shown, shown.conditional, color, is_ratio, ax)
    if shown.findings is not None and len(shown.findings):
        _draw_bars(shown, shown.findings, color, is_ratio, ax)

    ax.set(ylabel=_wrapped(term.effect_title(effect)), title=shown.block.label)
    axis = term.axis_label
    label_axis(ax, axis.text("s"), axis.is_clock)
    ax.margins(x=0)
    if is_ratio:
        ratio_axis(ax.yaxis)
    _explain_absence(shown, ax)
    label_clipped_bands(ax)
    if figure_of(ax).get_layout_engine() is None:
        legend_clear(ax)
    else:
        legend_below(ax)


def _outlines(shown: Shown, is_ratio: bool) -> list[Outline]:
    if shown.findings is None:
        return []
    outlines = []
    for mask, sign in shown.findings[["mask", "sign"]].itertuples(index=False):
        label = _finding_name(shown.findings, sign, shown.alpha, is_ratio, "patch")
        if np.ndim(mask) != 2:  # a wide legend would shrink a picture that is drawn to scale
            label = label.replace(" (", "\n(")
        outlines.append(Outline(np.ravel(mask), sign, label))
    return outlines


def plot_function(shown: Shown, effect: str, is_ratio: bool, ax: "Axes") -> None:
    """Draw one function: as a line with its bands, or as a picture."""
    term, label = shown.block.basis, shown.block.label
    estimate = shown.function["estimate"].to_numpy()
    if term.learns_surface:
        term.plot_surface(label, estimate, term.effect_title(effect), is_ratio, ax)
    elif term.surface is None:
        _plot_line(shown, effect, is_ratio, ax)
    else:
        outlines = _outlines(shown, is_ratio)
        units = _wrapped(term.effect_title(effect))
        plot_image(term.surface, estimate, label, units, ax, is_ratio=is_ratio, outlines=outlines, mean=term.mean_image)
        _explain_absence(shown, ax)
        legend_below(ax)
