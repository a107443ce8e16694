"""Tables of linear combinations of the coefficients: contrasts and the effects of windows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.results import bands
from funcsurv.results.inference import critical_value, two_sided_pvalue


@dataclass(frozen=True)
class Combinations:
    """Row i stands for ``loadings[i] @ coef[columns] + known[i]``, where `known` has the independent `error`."""

    index: pd.Index
    columns: Array
    loadings: Array
    known: Array
    error: Array | float = 0.0


def normal_effects(
    rows: Combinations, coef: Array, covariance: Array, alpha: float, simultaneous: bool, seed: int, df: float
) -> Array:
    """Estimate, error, limits and p-value. Simultaneous p-values are those of the largest standardised error."""
    block = covariance[np.ix_(rows.columns, rows.columns)]
    values = bands.normal_band(rows.loadings, coef[rows.columns], block, alpha, simultaneous, seed, df)
    values[[0, 2, 3]] += rows.known
    if np.any(rows.error):
        values[1] = np.hypot(values[1], rows.error)
        values[2:] = values[0] + np.outer([-1, 1], critical_value(alpha, df) * values[1])
    statistics = np.abs(values[0]) / np.where(values[1] > 0, values[1], np.nan)
    pvalues = two_sided_pvalue(statistics, df)
    if simultaneous and values[1].any():
        largest = bands.largest_errors(bands.error_loadings(rows.loadings, block), seed, df)
        # Bonferroni's bound takes over where the draws run out.
        simulated = (1 + np.sum(largest >= statistics[:, None], axis=1)) / (1 + len(largest))
        pvalues = np.clip(simulated, pvalues, len(pvalues) * pvalues)
    return np.vstack([values, pvalues])


def posterior_effects(rows: Combinations, coef_draws: Array, alpha: float, simultaneous: bool) -> Array:
    """As `normal_effects`. In place of a p-value is the smallest alpha at which the interval excludes zero."""
    draws = coef_draws[:, rows.columns] @ rows.loadings.T + rows.known
    values = bands.quantile_band(draws.mean(axis=0), draws, alpha, simultaneous)
    beyond = 2 * np.minimum(np.sum(draws <= 0, axis=0), np.sum(draws >= 0, axis=0))
    if simultaneous:
        excess = bands.relative_distances(np.vstack([np.zeros(draws.shape[1]), draws]), draws, alpha)
        beyond = np.maximum(beyond, np.sum(excess[1:].max(axis=1) >= excess[0][:, None], axis=1))
    pvalues = np.minimum((1 + beyond) / (1 + len(draws)), 1)
    return np.vstack([values, np.where(rows.loadings.any(axis=1), pvalues, np.nan)])


def effects_frame(values: Array, index: pd.Index, ratio: str | None) -> pd.DataFrame:
    frame = pd.DataFrame(values.T, index, ["estimate", "se", "lower", "upper", "pvalue"])
    if ratio:
        add_ratios(frame, ratio, "estimate")
    return frame


def add_ratios(frame: pd.DataFrame, ratio_name: str, column: str) -> None:
    """Add the exponentials of the estimates in `column` and of their limits, as in ``hr`` and ``hr_lower``."""
    name = ratio_name.lower()
    with np.errstate(over="ignore"):
        frame[[name, f"{name}_lower", f"{name}_upper"]] = np.exp(frame[[column, "lower", "upper"]].to_numpy())


def add_interval_columns(table: pd.DataFrame, frame: pd.DataFrame, ratio_name: str | None, alpha: float) -> None:
    """End a summary's `table` with the limits in `frame`, or with any ratio and its limits."""
    limits = frame[["lower", "upper"]]
    if ratio_name:
        name = ratio_name.lower()
        table[ratio_name] = frame[name]
        limits = frame[[f"{name}_lower", f"{name}_upper"]]
    table[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = limits.to_numpy()
