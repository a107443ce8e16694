"""Observed against predicted, in groups of like predictions."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_count
from funcsurv._typing import Array
from funcsurv.evaluation.scores import Target
from funcsurv.numerics.product_limit import ProductLimit
from funcsurv.numerics.risksets import RiskSets, last_slot_by, reach
from funcsurv.plotting.axes import axes
from funcsurv.plotting.legends import legend_clear
from funcsurv.results.inference import critical_value
from funcsurv.results.survival import probability_limits
from funcsurv.sampling.rows import Sampling

_MOST_BINS, _EVENTS_PER_BIN = 10, 15


def bins_of(predicted: Array, mass: Array, bins: int | None, n_events: float) -> Array:
    """Of about equal weight. Equal predictions share one."""
    if bins is not None:
        check_count("bins", bins)
    count = bins or int(np.clip(n_events // _EVENTS_PER_BIN, 2, _MOST_BINS))
    ranks = np.unique(predicted, return_inverse=True)[1]
    totals = np.bincount(ranks, mass)
    return np.unique((count * (np.cumsum(totals) - totals / 2) / totals.sum()).astype(int), return_inverse=True)[1][
        ranks
    ]


def bin_frame(codes: Array, sampling: Sampling, predicted: Array, mass: Array, observed: list[Array]) -> pd.DataFrame:
    means = np.bincount(codes, mass * predicted) / np.bincount(codes, mass)
    table = pd.DataFrame(np.column_stack([means, *observed]), columns=["predicted", "observed", "se", "lower", "upper"])
    table.insert(0, "rows", np.round(np.bincount(codes, sampling.row_counts)).astype(int))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="bin"))


def risk_calibration(target: Target, risks: Array, time: float, bins: int | None, alpha: float) -> pd.DataFrame:
    own, sampling = target.outcome, target.sampling
    codes = bins_of(risks, sampling.mass, bins, target.counts(time)["events"])
    risk = RiskSets(own.start, own.stop, own.event | own.competes, codes)
    limit = ProductLimit(risk, own.event + 2 * own.competes, 2, sampling.mass)
    slots = last_slot_by(risk.times, risk.slot_strata, np.arange(codes.max() + 1), np.array([time]))[0]
    observed, variance = (
        np.append(each[:, 1], 0)[slots] for each in (limit.states, limit.jackknife(sampling.variance_terms))
    )
    is_known = (time <= reach(pd.Series(own.stop).groupby(codes).max().to_numpy())) | (
        np.append(limit.states[:, 0], 1)[slots] == 0
    )
    observed, se = np.where(is_known, observed, np.nan), np.where(is_known, np.sqrt(variance), np.nan)
    limits = probability_limits(observed, critical_value(alpha, sampling.df_errors or np.inf) * se, "log-log")
    table = bin_frame(codes, sampling, risks, sampling.mass, [observed, se, *limits])
    table.attrs = {"what": f"risk by time {time:g}", "alpha": alpha}
    return table


def draw_calibration(tables: dict[str, pd.DataFrame], ax: Any) -> Any:
    """One or several models' tables, against the line of equality."""
    ax, first = axes(ax), next(iter(tables.values()))
    for place, (name, table) in enumerate(tables.items()):
        (points,) = ax.plot(table["predicted"], table["observed"], marker="os^Dv"[place % 5], linewidth=0.8, label=name)
        ax.vlines(table["predicted"], table["lower"], table["upper"], color=points.get_color(), alpha=0.6)
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    ax.set(xlim=limits, ylim=limits, xlabel=f"predicted {first.attrs['what']}")
    ax.set(ylabel=f"observed, with {100 * (1 - first.attrs['alpha']):g}% interval")
    ax.set_title("on the fitted rows, so optimistic" * bool(first.attrs.get("optimistic")))
    if len(tables) > 1:
        legend_clear(ax)
    return ax.figure
