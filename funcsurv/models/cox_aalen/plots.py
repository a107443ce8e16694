"""Plots of the additive part."""

from typing import Any

import numpy as np

from funcsurv._messages import suggestion
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.cox_aalen.cumulative import cumulative_bands, rates, thinned
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.plotting.axes import colour, panels, time_label
from funcsurv.plotting.legends import shared_legend


def _chosen_columns(fit: AalenFit, column: str | None) -> list[str]:
    if column is not None and column not in fit.problem.additive_design.names:
        raise FuncsurvError(
            f"The additive part has no column {column!r}. {suggestion(column, fit.problem.additive_design.names)}"
        )
    return fit.problem.additive_design.names if column is None else [column]


def plot_cumulative(
    fit: AalenFit, column: str | None, alpha: float, ax: Any, simultaneous: bool, centered: bool
) -> Any:
    names, times = _chosen_columns(fit, column), np.append(fit.cumulatives.span[0], thinned(fit.cumulatives.times))
    pointwise = cumulative_bands(fit, times, alpha, False, centered=centered)
    whole = cumulative_bands(fit, times, alpha, True, centered=centered) if simultaneous else None
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        own = pointwise.loc[name]
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.fill_between(
            times,
            own["lower"],
            own["upper"],
            step="post",
            alpha=0.25,
            linewidth=0,
            label=f"{100 * (1 - alpha):g}% pointwise",
        )
        panel.step(times, own["estimate"], where="post")
        if whole is not None:
            panel.step(
                times,
                whole.loc[name][["lower", "upper"]],
                "--",
                where="post",
                color=colour(0),
                linewidth=0.8,
                label=[f"{100 * (1 - alpha):g}% simultaneous", None],
            )
        panel.set(title=name, xlabel=time_label(), ylabel="cumulative coefficient" + ", centred" * centered)
    return shared_legend(panel, ax)


def plot_rates(fit: AalenFit, column: str | None, bandwidth: float | None, ax: Any, centered: bool) -> Any:
    names, smoothed = _chosen_columns(fit, column), rates(fit, None, bandwidth=bandwidth, centered=centered)
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.plot(smoothed[name])
        panel.set(title=name, xlabel=time_label(), ylabel="smoothed additive coefficient" + ", centred" * centered)
    return panel.figure
