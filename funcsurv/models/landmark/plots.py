"""Plots of a landmark model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._messages import ignored_warnings, suggestion
from funcsurv._typing import Cause
from funcsurv.curves.column.array import own_sample
from funcsurv.exceptions import FollowUpWarning, FuncsurvError, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.models.exposure import intervals_in
from funcsurv.models.landmark.prediction import Predictor
from funcsurv.plotting.axes import Panels, as_ratios, effect_axis, figure_of, marker, new_figure, panels
from funcsurv.plotting.legends import legend_outside, shared_legend
from funcsurv.results.survival import IncidencePrediction, SurvivalPrediction, cause_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_effects(table: pd.DataFrame, alpha: float, is_ratio: bool, ax: "Panels | None") -> "Figure":
    if not len(table):
        raise UndefinedError("The model has no scalar coefficient to draw.")
    table = table.reset_index()
    has_causes = "cause" in table
    scale = "hazard ratio" if is_ratio else "log hazard ratio"
    by_term = table.groupby("term", sort=False)
    for (term, term_rows), panel in zip(by_term, panels(ax, len(by_term)), strict=True):
        by_cause = term_rows.groupby("cause", sort=False) if has_causes else [(None, term_rows)]
        for place, (cause, rows) in enumerate(by_cause):
            x = rows["landmark"] + 0.02 * np.ptp(table["landmark"]) * place  # so that the intervals do not overlap
            estimate, lower, upper = as_ratios(rows[["estimate", "lower", "upper"]].to_numpy(), is_ratio).T
            (line,) = panel.plot(x, estimate, marker=marker(place), label=cause_title(cause))
            panel.vlines(x, lower, upper, color=line.get_color(), alpha=0.6)
        panel.set(title=term, xlabel="landmark", ylabel=f"{scale}, with {100 * (1 - alpha):g}% interval")
        effect_axis(panel.yaxis, is_ratio)
    return shared_legend(panel, ax) if has_causes else figure_of(panel)


def plot_subject(
    predictor: Predictor, whole: pd.DataFrame, curve: str | None, cause: Cause | None, alpha: float, ax: "Panels | None"
) -> "Figure":
    """The history and the predictions of the one subject in `whole`, whose curves are not yet cut."""
    plan = predictor.plan
    if len(whole) != 1:
        raise FuncsurvError(f"plot_history draws one subject, but there are {len(whole):,} rows. Pass one.")
    if curve is None:
        curve = next(iter(plan.curves), None)
    elif curve not in plan.curves:
        raise FuncsurvError(f"The model has no history {curve!r}. {suggestion(str(curve), plan.curves)}")
    problem = predictor.subjects
    times = problem.call.response[:-1]
    end = np.inf
    if all(name in whole for expression in times for name in expression.variables):
        end = intervals_in(problem, Table(whole), False)[1][0]
    with ignored_warnings(FollowUpWarning):
        predictions = {at: predictor.with_errors(whole, None, at, cause) for at in plan.at if at < end}
    what = "survival"
    if predictor.causes:
        what = f"incidence of {cause_title(1 if cause is None else cause)}"
    history = None if curve is None else whole[curve]
    return _plot_history(history, predictions, end, times[-1].code, what, alpha, ax)


def _plot_history(
    history: pd.Series | None,
    predictions: Mapping[float, SurvivalPrediction | IncidencePrediction],
    end: float,
    clock: str,
    name: str,
    alpha: float,
    ax: "Panels | None",
) -> "Figure":
    """The history above, and the prediction from each landmark below. `end` is the end of the subject's follow-up."""
    if not predictions:
        raise UndefinedError("The subject's follow-up ends before the first landmark.")
    if ax is None:
        ax = new_figure((6.4, 5.4)).subplots(2, 1, sharex=True, height_ratios=[2, 3])
    upper, lower = panels(ax, 2)
    first = min(predictions)
    sample = None if history is None else own_sample(history)
    if history is not None and sample is not None:
        _, times, values = sample.long()
        first = times.min(initial=first)
        upper.plot(times, values, "o-", color="0.25", markersize=4)
        upper.set_ylabel(sample.labels.value.text(str(history.name)))
    last = -np.inf
    for at, prediction in predictions.items():
        frame = prediction.summary_frame(alpha).droplevel("row")
        at_landmark = 1.0 if isinstance(prediction, SurvivalPrediction) else 0.0
        frame = pd.concat([pd.DataFrame(at_landmark, [at], frame.columns), frame])
        last = max(last, frame.index.max())
        (line,) = lower.step(frame.index, frame.iloc[:, 0], where="post", label=f"{at:g}")
        colour = line.get_color()
        lower.fill_between(frame.index, frame["lower"], frame["upper"], step="post", alpha=0.15, color=colour, lw=0)
        upper.axvline(at, color=colour, linewidth=1, linestyle="--", zorder=0)
    right = last + 0.05 * (last - min(predictions))
    if end <= right:
        upper.axvline(end, color="0.25", linewidth=1, linestyle=":", label="end of\nfollow-up")
        legend_outside(upper)
    lower.set(xlabel=clock, ylabel=f"predicted {name}\nwith {100 * (1 - alpha):g}% pointwise interval")
    lower.set_ylim(0, 1.02 if at_landmark else None)
    for panel in (upper, lower):
        panel.set_xlim(first - 0.03 * (right - first), right)
    legend_outside(lower, "landmark")
    return figure_of(lower)
