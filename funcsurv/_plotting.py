"""Figures made on demand: importing matplotlib takes about a second."""

from typing import Any

import numpy as np

from funcsurv._keywords import Default
from funcsurv.exceptions import FuncsurvError

MAX_CURVES: int = Default(50)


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
    import matplotlib.pyplot as plt

    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (6.4, 4.2) if count == 1 else (4.2 * columns, 3.2 * rows)
    _, made = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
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
