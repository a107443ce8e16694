"""Figures made on demand: importing matplotlib takes about a second."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._keywords import Default
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.ticker import Locator
    from matplotlib.typing import ColorType

Panels: TypeAlias = "Axes | Sequence[Axes] | Array"  # one axes, or one for each panel, as plt.subplots gives them

MAX_CURVES: int = Default(50)

# Okabe and Ito's colours, without the yellow that white paper hides, and three of Tol's.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#332288"]
_SMOOTH_POINTS = 200


@dataclass
class Drawing:
    """A public plot in progress: what was asked of it, and the panels that it has taken."""

    colours: list[ColorType] = field(default_factory=list)
    size: tuple[float, float] | None = None
    time_name: str = "time"
    xlim: tuple[float | None, float | None] | None = None
    panels: list[Axes] = field(default_factory=list)


DRAWING = ContextVar[Drawing | None]("drawing", default=None)
_IS_DETACHED = ContextVar("detached", default=False)


def _current_drawing() -> Drawing:
    """The public plot in progress or, outside one, the defaults."""
    drawing = DRAWING.get()
    return Drawing() if drawing is None else drawing


def time_label() -> str:
    """The name for an axis of follow-up time."""
    return _current_drawing().time_name


def asked_xlim() -> tuple[float | None, float | None] | None:
    """The ``xlim`` that the user gave to the plot in progress."""
    return _current_drawing().xlim


def palette() -> list[ColorType]:
    """Any colours that were asked for, and then those of the user's own style, or ours."""
    from matplotlib import rcParams, rcParamsDefault

    cycle = rcParams["axes.prop_cycle"]
    usual = PALETTE if cycle == rcParamsDefault["axes.prop_cycle"] else cycle.by_key().get("color", PALETTE)
    asked = _current_drawing().colours
    return [*asked, *usual[len(asked) :]]


def colour(place: int) -> ColorType:
    """The colour of the line or group at this place. The palette repeats."""
    colours = palette()
    return colours[place % len(colours)]


def marker(place: int) -> str:
    """The marker of the line or group at this place. The shapes repeat."""
    shapes = "os^Dv"
    return shapes[place % len(shapes)]


@contextmanager
def detached_figures() -> Iterator[None]:
    """Keep new figures out of pyplot, so that none is shown or left open."""
    token = _IS_DETACHED.set(True)
    try:
        yield
    finally:
        _IS_DETACHED.reset(token)


def figure_of(ax: Axes) -> Figure:
    """The figure that a plot on these axes returns."""
    return cast("Figure", ax.figure)


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure of this size in inches, unless the user asked for another."""
    from matplotlib.figure import Figure

    size = _current_drawing().size or size
    if _IS_DETACHED.get():
        return Figure(size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def _clock_text(hour: float, _position: float) -> str:
    hours, minutes = divmod(round(60 * hour) % 1440, 60)
    return f"{hours:02}:{minutes:02}"


def _clock_and_day_text(hour: float, position: float) -> str:
    return f"{_clock_text(hour, position)}\nday {round(60 * hour) // 1440 + 1}"


def label_axis(ax: Axes, text: str, is_clock: bool = False) -> None:
    """Name the horizontal axis. Hours since midnight are drawn as a clock, whose ticks suit what is already drawn."""
    from matplotlib.ticker import MaxNLocator, MultipleLocator

    ax.set_xlabel("time of day" if is_clock else text)
    if not is_clock:
        return
    is_wide = ax.get_position().width * figure_of(ax).get_figwidth() > 4.5
    n_steps = 8 if is_wide else 4
    hours = ax.dataLim.width
    if hours > 36:
        # Over several days, a step such as 20 hours would make the clock seem to run backwards.
        step = 12 if hours <= 12 * n_steps else 24 * math.ceil(hours / 24 / n_steps)
        ax.xaxis.set_major_locator(MultipleLocator(step))
        ax.xaxis.set_major_formatter(_clock_and_day_text)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(n_steps, steps=[1, 2, 3, 6, 10]))
        ax.xaxis.set_major_formatter(_clock_text)


def axes(ax: Panels | None) -> Axes:
    """The given axes, or those of a new figure."""
    return panels(ax, 1)[0]


def panels(ax: Panels | None, count: int, room_below: float = 0) -> list[Axes]:
    """The given axes, one for each of `count` panels, or those of a new figure with `room_below` inches under each."""
    drawing = _current_drawing()
    made = _axes_for(ax, count, room_below)
    for panel in made:
        if panel not in drawing.panels:
            drawing.panels.append(panel)
            # A second plot on the same axes goes on to the next colour.
            if drawing.colours or not panel.lines:
                panel.set_prop_cycle(color=palette())
    return made


def as_axes_list(ax: Panels | None) -> list[Axes]:
    """The axes that the user gave, in a flat list."""
    return [] if ax is None else list(np.asarray(ax).ravel())


def _axes_for(ax: Panels | None, count: int, room_below: float) -> list[Axes]:
    if ax is not None:
        given = as_axes_list(ax)
        if len(given) < count:
            raise FuncsurvError(f"This plot has {count} panels. Pass {count} axes, or name the one to draw.")
        return given[:count]
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width, height = (6.4, 4.2) if count == 1 else (4.2, 3.2)
    made = new_figure((width * columns, (height + room_below) * rows)).subplots(rows, columns, squeeze=False)
    for spare in made.ravel()[count:]:
        spare.remove()
    return list(made.ravel()[:count])


def ratio_locator(low: float, high: float) -> Locator:
    """Ticks at round ratios, more closely spaced the narrower the range."""
    from matplotlib import ticker

    if high > 1000 * low:
        return ticker.LogLocator(subs=(1,))
    if high > 8 * low:
        return ticker.LogLocator(subs=(1, 2, 5))
    if high > 2.5 * low:
        return ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    return ticker.MaxNLocator(6, steps=[1, 2, 5])


def ratio_axis(axis: Axis) -> None:
    """Make an axis logarithmic, and label it with plain numbers."""
    from matplotlib import ticker

    if axis is axis.axes.yaxis:
        axis.axes.set_yscale("log")
    else:
        axis.axes.set_xscale("log")
    low, high = axis.get_view_interval()
    axis.set_major_locator(ratio_locator(low, high))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def smoothly(points: ArrayLike, *functions: ArrayLike) -> list[Array]:
    """Finer points, which keep the given ones, and each function there. No curve overshoots its given values."""
    from scipy.interpolate import PchipInterpolator

    points = np.asarray(points, dtype=float)
    values = np.array(functions, dtype=float)
    if not 2 < len(points) <= _SMOOTH_POINTS // 2 or not np.isfinite(values).all():
        return [points, *values]
    steps = _SMOOTH_POINTS // len(points) + 1
    fine = np.interp(np.arange((len(points) - 1) * steps + 1) / steps, np.arange(len(points)), points)
    return [fine, *PchipInterpolator(points, values, axis=1)(fine)]


def as_ratios(values: Any, is_ratio: bool) -> Any:
    """Logarithms as ratios, bounded so that they can be drawn; otherwise the values as they are."""
    return np.exp(np.clip(values, -30, 30)) if is_ratio else values


def effect_axis(axis: Axis, is_ratio: bool) -> None:
    """Rule the line of no effect across a finished plot."""
    rule = axis.axes.axhline if axis is axis.axes.yaxis else axis.axes.axvline
    rule(float(is_ratio), color="0.5", linewidth=0.8, zorder=0)
    if is_ratio:
        ratio_axis(axis)


def share_scale(made: Sequence[Axes]) -> None:
    """Give panels the same vertical range, and heat maps the same colours."""
    low = min(panel.get_ylim()[0] for panel in made)
    high = max(panel.get_ylim()[1] for panel in made)
    heat_maps = [cells for panel in made for cells in panel.collections if cells.colorbar is not None]
    limits = [cells.get_clim() for cells in heat_maps]
    for cells in heat_maps:
        cells.set_clim(np.min(limits), np.max(limits))
    for panel in made:
        panel.set_ylim(low, high)
        if panel.get_yscale() == "log":
            ratio_axis(panel.yaxis)
