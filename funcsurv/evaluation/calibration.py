"""Observed against predicted, in groups of like predictions."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from funcsurv._messages import check_count, warn
from funcsurv._tuning import CALIBRATION_EVENTS_PER_BIN, CALIBRATION_MOST_BINS, RISK_BEFORE_A_BIN_ENTERS
from funcsurv._typing import Array
from funcsurv.evaluation.scores import Target
from funcsurv.exceptions import FollowUpWarning
from funcsurv.numerics.product_limit import ProductLimit
from funcsurv.numerics.risksets import RiskSets, last_slot_by, reach
from funcsurv.plotting.axes import axes, marker
from funcsurv.plotting.legends import legend_clear
from funcsurv.results.inference import critical_value
from funcsurv.results.survival import probability_limits
from funcsurv.sampling.rows import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def bins_of(predicted: Array, mass: Array, bins: int | None, n_events: float) -> Array:
    """Each row's bin, from 0. The bins have about equal weight, and equal predictions share one."""
    if bins is None:
        bins = int(np.clip(n_events // CALIBRATION_EVENTS_PER_BIN, 2, CALIBRATION_MOST_BINS))
    check_count("bins", bins)
    _, ranks = np.unique(predicted, return_inverse=True)
    totals = np.bincount(ranks, mass)
    midpoints = np.cumsum(totals) - totals / 2
    bin_of_rank = (bins * midpoints / totals.sum()).astype(int)
    _, without_empty_bins = np.unique(bin_of_rank, return_inverse=True)
    return without_empty_bins[ranks]


def bin_frame(codes: Array, sampling: Sampling, predicted: Array, mass: Array, observed: list[Array]) -> pd.DataFrame:
    """The calibration table. `observed` holds each bin's estimate, its standard error and its two limits."""
    means = np.bincount(codes, mass * predicted) / np.bincount(codes, mass)
    table = pd.DataFrame(np.column_stack([means, *observed]), columns=["predicted", "observed", "se", "lower", "upper"])
    table.insert(0, "rows", np.round(np.bincount(codes, sampling.row_counts)).astype(int))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="bin"))


def _observed_risks(target: Target, codes: Array, time: float) -> tuple[Array, Array]:
    """Each bin's Aalen-Johansen risk and its standard error; NaN where the bin's follow-up ends too soon."""
    outcome = target.outcome
    risk = RiskSets(outcome.start, outcome.stop, outcome.event | outcome.competes, codes)
    estimate = ProductLimit(risk, outcome.event + 2 * outcome.competes, 2, target.sampling.mass)
    variances = estimate.jackknife(target.sampling.variance_terms)

    # The slot -1 means that the bin has had no event yet. It picks the appended value.
    slots = last_slot_by(risk.times, risk.slot_strata, np.arange(codes.max() + 1), np.array([time]))[0]
    survival = np.append(estimate.states[:, 0], 1)[slots]
    incidence = np.append(estimate.states[:, 1], 0)[slots]
    variance = np.append(variances[:, 1], 0)[slots]

    last_times = pd.Series(outcome.stop).groupby(codes).max().to_numpy()
    is_known = (time <= reach(last_times)) | (survival == 0)
    return np.where(is_known, incidence, np.nan), np.where(is_known, np.sqrt(variance), np.nan)


def _late_bins(target: Target, codes: Array, time: float) -> Array:
    """Mark, with a warning, the bins that nobody enters until the risk since the origin is no longer negligible."""
    if target.outcome.start is None:
        return np.zeros(codes.max() + 1, dtype=bool)
    scorer = target.scorer
    entries = pd.Series(target.outcome.start).groupby(codes).min().to_numpy()
    missed = np.array([scorer.mass @ scorer.weights(entry)[0] for entry in entries])
    is_late = (missed > RISK_BEFORE_A_BIN_ENTERS) | (entries >= time)
    if is_late.any():
        warn(
            f"Risks are predicted from time {target.origin:g}, but some bins have nobody at risk until as late as "
            f"{entries.max():g}, so their observed risk is unknown. Start follow-up later, or score those who enter "
            "late on their own.",
            FollowUpWarning,
        )
    return is_late


def risk_calibration(target: Target, risks: Array, time: float, bins: int | None, alpha: float) -> pd.DataFrame:
    """The calibration table of predicted risks by one time."""
    sampling = target.sampling
    codes = bins_of(risks, sampling.mass, bins, target.counts(time)["events"])
    observed, se = _observed_risks(target, codes, time)
    is_late = _late_bins(target, codes, time)
    observed[is_late] = np.nan
    se[is_late] = np.nan
    margin = critical_value(alpha, sampling.df_errors or np.inf) * se
    lower, upper = probability_limits(observed, margin, "log-log")
    table = bin_frame(codes, sampling, risks, sampling.mass, [observed, se, lower, upper])
    table.attrs = {"what": f"risk by time {time:g}", "alpha": alpha}
    return table


def draw_calibration(tables: dict[str, pd.DataFrame], ax: "Axes | None") -> "Figure":
    """Draw one or several models' calibration tables against the line of equality."""
    panel = axes(ax)
    for place, (name, table) in enumerate(tables.items()):
        (points,) = panel.plot(table["predicted"], table["observed"], marker=marker(place), linewidth=0.8, label=name)
        panel.vlines(table["predicted"], table["lower"], table["upper"], color=points.get_color(), alpha=0.6)

    left, right = panel.get_xlim()
    bottom, top = panel.get_ylim()
    limits = (min(left, bottom), max(right, top))
    panel.plot(limits, limits, color="0.5", linewidth=0.8, linestyle="--", zorder=0)

    attrs = next(iter(tables.values())).attrs
    panel.set(xlim=limits, ylim=limits, xlabel=f"predicted {attrs['what']}")
    panel.set(ylabel=f"observed, with {100 * (1 - attrs['alpha']):g}% interval")
    panel.set_title("on the fitted rows, so optimistic" if attrs.get("optimistic") else "")
    if len(tables) > 1:
        legend_clear(panel)
    return cast("Figure", panel.figure)
