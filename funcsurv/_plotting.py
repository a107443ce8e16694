"""Figures made on demand: importing matplotlib takes about a second."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from funcsurv._keywords import Default
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError

MAX_CURVES: int = Default(50)


_IS_DETACHED = ContextVar("detached", default=False)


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

    if _IS_DETACHED.get():
        return Figure(size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def label_axis(ax: Any, text: str, is_clock: bool = False) -> None:
    """Name the horizontal axis. Hours since midnight are drawn as a clock."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel("time of day" if is_clock else text)
    if is_clock:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 6, 10]))
        ax.xaxis.set_major_formatter(lambda hour, _: "{:02}:{:02}".format(*divmod(round(60 * hour) % 1440, 60)))


def axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    return panels(ax, 1)[0]


def panels(ax: Any, count: int) -> list[Any]:
    """The given axes, one for each of `count` panels, or those of a new figure."""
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


def shared_legend(panel: Any, ax: Any) -> Any:
    """Label `panel`'s lines once, below all panels or, if the caller gave `ax`, inside it; return the figure."""
    handles, labels = panel.get_legend_handles_labels()
    if ax is None:
        panel.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=int(panel.figure.get_figwidth() / 1.3),
            fontsize="small",
            frameon=False,
        )
    else:
        panel.legend(fontsize="small")
    return panel.figure


def ratio_axis(axis: Any) -> None:
    """A logarithmic axis with plain numbers."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 2.5 * low else ticker.MaxNLocator(6, steps=[1, 2, 5])
    )
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def legend_outside(ax: Any, title: str | None = None) -> None:
    """To the right of the axes, where it covers nothing."""
    ax.legend(
        title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", title_fontsize="small", frameon=False
    )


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


def _drawn_points(ax: Any) -> Array:
    """Points along everything in the axes, in their own coordinates from 0 to 1."""
    from matplotlib.path import Path

    paths = [each.get_path().transformed(each.get_transform()) for each in ax.lines]
    for own in ax.collections:
        offsets = own.get_offsets()
        if len(offsets) > 1:
            paths.append(Path(own.get_offset_transform().transform(offsets)))
        elif not own.get_rasterized():
            paths += [each.transformed(own.get_transform()) for each in own.get_paths()]
    points = [each.interpolated(max(300 // len(each), 1)).vertices for each in paths if len(each)]
    return ax.transAxes.inverted().transform(np.vstack([np.zeros((0, 2)), *points]))


def legend_clear(ax: Any, title: str | None = None) -> None:
    """In a corner that holds nothing, or else outside the axes."""
    ax.get_xlim(), ax.get_ylim()  # settle the limits
    x, y = _drawn_points(ax).T
    for corner in ("upper right", "upper left", "lower left", "lower right"):
        legend = ax.legend(title=title, loc=corner, fontsize="small", title_fontsize="small", frameon=False)
        # The layout may yet shrink the axes, so the legend is taken to be larger than it is.
        box = legend.get_window_extent().transformed(ax.transAxes.inverted()).expanded(1.4, 1.4)
        if not ((x >= box.x0) & (x <= box.x1) & (y >= box.y0) & (y <= box.y1)).any():
            return
    legend_outside(ax, title)
