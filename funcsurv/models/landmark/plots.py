"""Plots of a landmark model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from funcsurv.curves.column.array import own_sample
from funcsurv.exceptions import UndefinedError
from funcsurv.plotting.axes import as_ratios, effect_axis, new_figure, panels
from funcsurv.plotting.legends import legend_outside, shared_legend
from funcsurv.results.survival import cause_title


def plot_effects(table: pd.DataFrame, alpha: float, is_ratio: bool, ax: Any) -> Any:
    if not len(table):
        raise UndefinedError("The model has no scalar coefficient to draw.")
    table = table.reset_index()
    by_term = table.groupby("term", sort=False)
    for (term, rows), panel in zip(by_term, panels(ax, len(by_term)), strict=True):
        for place, (cause, own) in enumerate(rows.groupby("cause", sort=False) if "cause" in rows else [(None, rows)]):
            x = own["landmark"] + 0.02 * np.ptp(table["landmark"]) * place
            estimate, *limits = (as_ratios(own[each], is_ratio) for each in ("estimate", "lower", "upper"))
            (line,) = panel.plot(x, estimate, marker="os^Dv"[place % 5], label=cause_title(cause))
            panel.vlines(x, *limits, color=line.get_color(), alpha=0.6)
        panel.set(
            title=term,
            xlabel="landmark",
            ylabel="log " * (not is_ratio) + f"hazard ratio, with {100 * (1 - alpha):g}% interval",
        )
        effect_axis(panel.yaxis, is_ratio)
    return shared_legend(panel, ax) if "cause" in table else panel.figure


def plot_history(
    history: pd.Series | None,
    predictions: Mapping[float, Any],
    end: float,
    clock: str,
    name: str,
    alpha: float,
    ax: Any,
) -> Any:
    if not predictions:
        raise UndefinedError("The subject's follow-up ends before the first landmark.")
    upper, lower = panels(
        new_figure((6.4, 5.4)).subplots(2, 1, sharex=True, height_ratios=[2, 3]) if ax is None else ax, 2
    )
    first = min(predictions)
    if history is not None and (sample := own_sample(history)) is not None:
        first = min(first, sample.long()[1].min(initial=first))
        upper.plot(*sample.long()[1:], "o-", color="0.25", markersize=4)
        upper.set_ylabel(sample.labels.value.text(str(history.name)))
    for at, prediction in predictions.items():
        frame = prediction.summary_frame(alpha).droplevel("row")
        frame = pd.concat([pd.DataFrame(float("survival" in frame), [at], frame.columns), frame])
        (line,) = lower.step(frame.index, frame.iloc[:, 0], where="post", label=f"{at:g}")
        lower.fill_between(
            frame.index, frame["lower"], frame["upper"], step="post", alpha=0.15, color=line.get_color(), linewidth=0
        )
        upper.axvline(at, color=line.get_color(), linewidth=1, linestyle="--", zorder=0)
    last = max(each.summary_frame().index.get_level_values("time").max() for each in predictions.values())
    right = last + 0.05 * (last - min(predictions))
    if end <= right:
        upper.axvline(end, color="0.25", linewidth=1, linestyle=":", label="end of\nfollow-up")
        legend_outside(upper)
    lower.set(
        xlabel=clock,
        ylabel=f"predicted {name}\nwith {100 * (1 - alpha):g}% pointwise interval",
        ylim=(0, 1.02 if name == "survival" else None),
    )
    limits = first - 0.03 * (right - first), right
    upper.set_xlim(limits), lower.set_xlim(limits)
    legend_outside(lower, "landmark")
    return lower.figure
