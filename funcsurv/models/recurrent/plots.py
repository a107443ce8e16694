"""Plots of recurrent-event fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from funcsurv.exceptions import UndefinedError
from funcsurv.models.recurrent.total_variation import chosen_alpha
from funcsurv.plotting.axes import Panels, as_ratios, axes, colour, effect_axis, panels
from funcsurv.plotting.legends import shared_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "constant": {"marker": "x"},
    "unconstrained": {"marker": "o"},
    "total variation": {"marker": "o", "fillstyle": "none"},
    "two-step": {"marker": "s", "fillstyle": "none"},
}


def _covariate_panels(table: pd.DataFrame, ax: Panels | None) -> list[tuple[str, Axes]]:
    if not len(table.columns):
        raise UndefinedError("The model has no scalar covariate to draw. Use plot_coef_function for a curve.")
    return list(zip(table.columns, panels(ax, len(table.columns)), strict=True))


def _penalty_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="penalty, alpha")
    # The default labels are mathtext, which the report turns off.
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def plot_coefficients(
    fits: list[tuple[str, list[pd.DataFrame]]], label: str, is_ratio: bool, ax: Panels | None
) -> Figure:
    """Each estimator has a table of estimates, and then any of lower and upper limits."""
    first = fits[0][1][0]
    shown = _covariate_panels(first, ax)
    for name, panel in shown:
        for place, (estimator, tables) in enumerate(fits):
            estimate, *limits = (as_ratios(table.reindex(columns=[name])[name], is_ratio) for table in tables)
            events = estimate.index + 0.08 * (place - (len(fits) - 1) / 2)
            (line,) = panel.plot(events, estimate, linewidth=0.8, label=estimator, **_STYLES[estimator])
            if limits:
                panel.vlines(events, *limits, color=line.get_color(), alpha=0.6)
        panel.set(title=name, xlabel="event number", ylabel=label, xticks=first.index)
        effect_axis(panel.yaxis, is_ratio)
    return shared_legend(shown[0][1], ax)


def plot_path(path: pd.DataFrame, alpha: float, ax: Panels | None) -> Figure:
    shown = _covariate_panels(path, ax)
    for name, panel in shown:
        for event, line in path[name].unstack().items():
            panel.plot(line, label=f"event {event}")
        if 0 < alpha < float("inf"):
            panel.axvline(alpha, color="0.5", linestyle="--", linewidth=0.8, label="fitted alpha")
        panel.set(title=name, ylabel="coefficient")
        _penalty_axis(panel)
    return shared_legend(shown[0][1], ax)


def plot_cross_validation(table: pd.DataFrame, ax: Panels | None) -> Figure:
    panel = axes(ax)
    panel.errorbar(table.index, table["deviance"], table["se"], marker=".", linewidth=0.8, ecolor="0.7")
    for rule, style, label in (("min", "--", "minimum"), ("1se", ":", "one-standard-error rule")):
        panel.axvline(chosen_alpha(table, rule), color=colour(1), linestyle=style, label=label)
    panel.set_ylabel("held-out deviance\n± standard error of its change")
    _penalty_axis(panel)
    return shared_legend(panel, ax)
