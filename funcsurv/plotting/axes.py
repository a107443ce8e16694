"""Figures made on demand: importing matplotlib takes about a second."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from funcsurv._keywords import Default
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError

MAX_CURVES: int = Default(50)


# Okabe and Ito's colours, without the yellow that white paper hides, and three of Tol's.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#332288"]
_SMOOTH_POINTS = 200


@dataclass
class Drawing:
    """A public plot in progress: what was asked of it, and the panels that it has taken."""

    colours: list[Any] = field(default_factory=list)
    size: tuple[float, float] | None = None
    time_name: str = "time"
    xlim: Any = None
    panels: list[Any] = field(default_factory=list)


DRAWING = ContextVar[Drawing | None]("drawing", default=None)
_IS_DETACHED = ContextVar("detached", default=False)


def time_label() -> str:
    return (DRAWING.get() or Drawing()).time_name


def asked_xlim() -> Any:
    return (DRAWING.get() or Drawing()).xlim


def palette() -> list[Any]:
    """Any colours that were asked for, and then those of the user's own style, or ours."""
    from matplotlib import rcParams, rcParamsDefault

    cycle = rcParams["axes.prop_cycle"]
    usual = PALETTE if cycle == rcParamsDefault["axes.prop_cycle"] else cycle.by_key().get("color", PALETTE)
    asked = (DRAWING.get() or Drawing()).colours
    return [*asked, *usual[len(asked) :]]


def colour(place: int) -> Any:
    return (colours := palette())[place % len(colours)]


@contextmanager
def detached_figures() -> Iterator[None]:
    """Keep new figures out of pyplot, so that none is shown or left open."""
    token = _IS_DETACHED.set(True)
    try:
        yield
    finally:
        _IS_DETACHED.reset(token)


def new_figure(size: tuple[float, float]) -> Any:
    from matplotlib.figure import Figure

    size = (DRAWING.get() or Drawing()).size or size
    if _IS_DETACHED.get():
        return Figure(size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def label_axis(ax: Any, text: str, is_clock: bool = False) -> None:
    """Name the horizontal axis. Hours since midnight are drawn as a clock."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel("time of day" if is_clock else text)
    if is_clock:
        is_wide = ax.get_position().width * ax.figure.get_figwidth() > 4.5
        ax.xaxis.set_major_locator(MaxNLocator(8 if is_wide else 4, steps=[1, 2, 3, 6, 10]))
        ax.xaxis.set_major_formatter(lambda hour, _: "{:02}:{:02}".format(*divmod(round(60 * hour) % 1440, 60)))


def axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    return panels(ax, 1)[0]


def panels(ax: Any, count: int) -> list[Any]:
    """The given axes, one for each of `count` panels, or those of a new figure."""
    drawing = DRAWING.get() or Drawing()
    for panel in (made := _axes_for(ax, count)):
        if panel not in drawing.panels:
            drawing.panels.append(panel)
            # A second plot on the same axes goes on to the next colour.
            if drawing.colours or not panel.lines:
                panel.set_prop_cycle(color=palette())
    return made


def _axes_for(ax: Any, count: int) -> list[Any]:
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise FuncsurvError(f"This plot has {count} panels. Pass {count} axes, or name the one to draw.")
        return given[:count]
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (6.4, 4.2) if count == 1 else (4.2 * columns, 3.2 * rows)
    made = new_figure(size).subplots(rows, columns, squeeze=False)
    for spare in made.ravel()[count:]:
        spare.remove()
    return list(made.ravel()[:count])


def ratio_locator(low: float, high: float) -> Any:
    from matplotlib import ticker

    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    return ticker.LogLocator(subs=steps) if high > 2.5 * low else ticker.MaxNLocator(6, steps=[1, 2, 5])


def ratio_axis(axis: Any) -> None:
    """A logarithmic axis with plain numbers."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    axis.set_major_locator(ratio_locator(low, high))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def smoothly(points: Any, *functions: Any) -> list[Array]:
    """Finer points, which keep the given ones, and each function there. No curve overshoots its given values."""
    from scipy.interpolate import PchipInterpolator

    points, values = np.asarray(points, dtype=float), np.array(functions, dtype=float)
    if not 2 < len(points) <= _SMOOTH_POINTS // 2 or not np.isfinite(values).all():
        return [points, *values]
    steps = _SMOOTH_POINTS // len(points) + 1
    fine = np.interp(np.arange((len(points) - 1) * steps + 1) / steps, np.arange(len(points)), points)
    return [fine, *PchipInterpolator(points, values, axis=1)(fine)]


def as_ratios(values: Any, is_ratio: bool) -> Any:
    return np.exp(np.clip(values, -30, 30)) if is_ratio else values


def effect_axis(axis: Any, is_ratio: bool) -> None:
    """Rule the line of no effect across a finished plot."""
    rule = axis.axes.axhline if axis.axis_name == "y" else axis.axes.axvline
    rule(float(is_ratio), color="0.5", linewidth=0.8, zorder=0)
    if is_ratio:
        ratio_axis(axis)


def share_scale(made: list[Any]) -> None:
    """Give panels the same vertical range, and heat maps the same colours."""
    low, high = min(each.get_ylim()[0] for each in made), max(each.get_ylim()[1] for each in made)
    maps = [cells for each in made for cells in each.collections if cells.colorbar is not None]
    limits = [each.get_clim() for each in maps]
    for cells in maps:
        cells.set_clim(np.min(limits), np.max(limits))
    for each in made:
        each.set_ylim(low, high)
        if each.get_yscale() == "log":
            ratio_axis(each.yaxis)
