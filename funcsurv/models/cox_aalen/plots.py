"""Plots of the additive part."""

from typing import TYPE_CHECKING

import numpy as np

from funcsurv._messages import suggestion
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.cox_aalen.cumulative import cumulative_bands, rates
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.plotting.axes import colour, figure_of, panels, time_label
from funcsurv.plotting.legends import shared_legend
from funcsurv.results.survival import thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels


def _chosen_columns(fit: AalenFit, column: str | None) -> list[str]:
    names = fit.problem.additive_design.names
    if column is None:
        return names
    if column not in names:
        raise FuncsurvError(f"The additive part has no column {column!r}. {suggestion(column, names)}")
    return [column]


def _label(panel: "Axes", name: str, quantity: str, centered: bool) -> None:
    ylabel = f"{quantity}, centred" if centered else quantity
    panel.set(title=name, xlabel=time_label(), ylabel=ylabel)


def plot_cumulative(
    fit: AalenFit, column: str | None, alpha: float, ax: "Panels | None", simultaneous: bool, centered: bool
) -> "Figure":
    names = _chosen_columns(fit, column)
    times = np.append(fit.cumulatives.span[0], thinned(fit.cumulatives.times))
    intervals = cumulative_bands(fit, times, alpha, simultaneous=False, centered=centered)
    bands = cumulative_bands(fit, times, alpha, simultaneous=True, centered=centered) if simultaneous else None
    level = f"{100 * (1 - alpha):g}%"
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        curve = intervals.loc[name]
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.fill_between(
            times, curve["lower"], curve["upper"], step="post", alpha=0.25, linewidth=0, label=f"{level} pointwise"
        )
        panel.step(times, curve["estimate"], where="post")
        if bands is not None:
            limits = bands.loc[name][["lower", "upper"]]
            labels = [f"{level} simultaneous", None]  # one entry in the legend for both limits
            panel.step(times, limits, "--", where="post", color=colour(0), linewidth=0.8, label=labels)
        _label(panel, name, "cumulative coefficient", centered)
    return shared_legend(panel, ax)


def plot_rates(
    fit: AalenFit, column: str | None, bandwidth: float | None, ax: "Panels | None", centered: bool
) -> "Figure":
    names = _chosen_columns(fit, column)
    smoothed = rates(fit, None, bandwidth, centered)
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.plot(smoothed[name])
        _label(panel, name, "smoothed additive coefficient", centered)
    return figure_of(panel)
