"""Product-limit curves, with censoring marks and the numbers at risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_alpha
from funcsurv._typing import Array, Cause
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.models.nonparametric.risk_table import add_numbers_at_risk
from funcsurv.models.nonparametric.tables import with_limits
from funcsurv.plotting.axes import Panels, asked_xlim, figure_of, new_figure, panels, share_scale
from funcsurv.plotting.legends import legend_clear
from funcsurv.results.survival import cause_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

_MOST_MARKS = 400
_MOST_IN_TABLE = 10  # groups, in the numbers at risk


@dataclass(frozen=True)
class Options:
    """The arguments of `KaplanMeierResults.plot` that hold for every panel."""

    alpha: float | None
    conf_type: str
    marks: bool
    at_risk: bool
    events: bool


def _plot_curve(frame: pd.DataFrame, censoring: Array, label: str, has_band: bool, ax: "Axes") -> "ColorType":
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


def _plot_panel(
    described: Described,
    steps: Steps,
    cohort: Cohort | None,
    cause: Cause | None,
    state: int,
    options: Options,
    ax: "Axes",
) -> None:
    alpha = options.alpha
    xlim: tuple[float, float | None] = (described.origin, None)
    if ax.lines:  # the axis must hold the earlier curves and these
        left, right = ax.get_xlim()
        xlim = (min(left, described.origin), max(right, steps.spans[:, 1].max()))
    colours = []
    for group, name in enumerate(described.names):
        entry, end = steps.spans[group]
        times = np.unique([max(described.origin, entry), end, *steps.times[steps.groups == group]])
        estimate, se = steps.at(state, times)
        columns = with_limits(estimate[:, group], se[:, group], state, alpha or 0.05, options.conf_type, described.df)
        censoring = cohort.censoring(group) if options.marks and cohort else np.zeros(0)
        colours.append(_plot_curve(pd.DataFrame(columns, times), censoring, name, alpha is not None, ax))
    label = "survival" if cause is None else "cumulative incidence"
    if alpha is not None:
        label += f"\nwith {100 * (1 - alpha):g}% pointwise interval"
    ax.set(xlabel=described.response[-2].code, ylabel=label, xlim=asked_xlim() or xlim)
    if cause is None:
        ax.set(ylim=(0, 1.02), title=None)
    else:
        ax.set(ylim=(0, None), title=cause_title(cause))
    if len(described.labels) > 1:
        legend_clear(ax, described.title)
    if options.at_risk and cohort and len(described.labels) <= _MOST_IN_TABLE:
        names = described.names if described.source.factors else [""]
        count_events = partial(steps.events_by, state) if options.events else None
        add_numbers_at_risk(cohort.at_risk, count_events, names, colours, ax)


def plot_curves(
    described: Described,
    steps: Steps,
    cohort: Cohort | None,
    states: Mapping[Cause | None, int],
    options: Options,
    ax: "Panels | None",
) -> "Figure":
    """A panel for each cause in `states`, which gives its number. None stands for being free of every cause."""
    if options.alpha is not None:
        check_alpha(options.alpha)
    if options.events:
        required(cohort)
        if not options.at_risk or len(described.labels) > _MOST_IN_TABLE:
            raise FuncsurvError(
                f"The events go in the table at risk, which needs at_risk=True and at most {_MOST_IN_TABLE} "
                "groups. To count them without it, use cumulative_events."
            )
    if ax is None and len(states) <= 3:
        height = 4.4
        if options.at_risk:
            height += 0.17 * min(len(described.labels), _MOST_IN_TABLE)
        ax = new_figure((1.8 + 4.6 * len(states), height)).subplots(1, len(states))
    made = panels(ax, len(states))
    for (cause, state), panel in zip(states.items(), made, strict=True):
        _plot_panel(described, steps, cohort, cause, state, options, panel)
    share_scale(made)
    return figure_of(made[0])
