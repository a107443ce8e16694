"""Plots of recurrent-event fits."""

from typing import Any

import pandas as pd

from funcsurv._plotting import axes, panels, shared_legend
from funcsurv.exceptions import UndefinedError
from funcsurv.models.recurrent.total_variation import chosen_alpha

_STYLES = {
    "constant": {"marker": "x"},
    "unconstrained": {"marker": "o"},
    "total variation": {"marker": "o", "fillstyle": "none"},
    "two-step": {"marker": "s", "fillstyle": "none"},
}


def _covariate_panels(table: pd.DataFrame, ax: Any) -> list[tuple[str, Any]]:
    if not len(table.columns):
        raise UndefinedError("The model has no scalar covariate to draw. Use plot_coef_function for a curve.")
    return list(zip(table.columns, panels(ax, len(table.columns)), strict=True))


def _penalty_axis(ax: Any) -> None:
    ax.set(xscale="log", xlabel="penalty, alpha")
    # The default labels are mathtext, which the report turns off.
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def plot_coefficients(tables: list[tuple[str, pd.DataFrame]], ax: Any) -> Any:
    shown = _covariate_panels(tables[0][1], ax)
    for name, panel in shown:
        panel.axhline(0, color="0.7", linewidth=0.8)
        for estimator, table in tables:
            panel.plot(table.get(name, []), linewidth=0.8, label=estimator, **_STYLES[estimator])
        panel.set(title=name, xlabel="event number", ylabel="coefficient", xticks=tables[0][1].index)
    return shared_legend(shown[0][1], ax)


def plot_path(path: pd.DataFrame, alpha: float, ax: Any) -> Any:
    shown = _covariate_panels(path, ax)
    for name, panel in shown:
        for event, line in path[name].unstack().items():
            panel.plot(line, label=f"event {event}")
        if 0 < alpha < float("inf"):
            panel.axvline(alpha, color="0.5", linestyle="--", linewidth=0.8, label="fitted alpha")
        panel.set(title=name, ylabel="coefficient")
        _penalty_axis(panel)
    return shared_legend(shown[0][1], ax)


def plot_cross_validation(table: pd.DataFrame, ax: Any) -> Any:
    panel = axes(ax)
    panel.errorbar(table.index, table["deviance"], table["se"], marker=".", linewidth=0.8, ecolor="0.7")
    for rule, style, label in (("min", "--", "minimum"), ("1se", ":", "one-standard-error rule")):
        panel.axvline(chosen_alpha(table, rule), color="C3", linestyle=style, label=label)
    panel.set_ylabel("held-out deviance\n± standard error of its change")
    _penalty_axis(panel)
    return shared_legend(panel, ax)
