"""Pool the imputations' tables of estimates, row by row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pooled import rubin
from funcsurv.results import bands, domain, over_time
from funcsurv.results.domain import Windows
from funcsurv.results.effects import add_ratios
from funcsurv.results.single import FitResults, block_covariance, fit_of


def _check_same_rows(frames: Sequence[pd.DataFrame]) -> None:
    first, *others = frames
    for frame in others:
        if not frame.index.equals(first.index):
            raise UndefinedError(
                "This function has a different grid in each imputation, as a smooth of an imputed variable does. "
                "Use contrast, between values that you choose."
            )
        if "per" in first and not np.allclose(frame["per"], first["per"]):
            raise UndefinedError("The curves' standard deviation differs between imputations. Give per as a number.")


def _merged_attrs(frames: Sequence[pd.DataFrame], simultaneous: bool) -> dict[Any, Any]:
    attrs = dict(frames[0].attrs)
    attrs["notes"] = list(dict.fromkeys(note for frame in frames for note in frame.attrs["notes"]))
    caveats = [frame.attrs["caveat"] for frame in frames if frame.attrs["caveat"]]
    attrs["caveat"] = caveats[0] if caveats else None
    if "band" in attrs:
        level = attrs["band"].partition(",")[0]
        if simultaneous:
            level = level.replace("pointwise", "simultaneous")
        attrs["band"] = f"{level}, pooled over {len(frames)} imputations"
    return attrs


def pooled_frame(
    frames: Sequence[pd.DataFrame],
    df_complete: float,
    alpha: float,
    loadings: Sequence[Array] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A table like each of `frames`, with ``df`` and ``fmi`` added. With `loadings` its intervals are simultaneous."""
    _check_same_rows(frames)
    estimates = np.array([frame["estimate"] for frame in frames])
    errors = np.array([frame["se"] for frame in frames])
    pooled = rubin.pooled_estimates(estimates, errors, df_complete)
    pvalues = pooled.pvalue
    if loadings is not None:
        largest = rubin.largest_pooled_errors(estimates, errors, loadings, seed)
        alpha = rubin.pointwise_alpha(largest, alpha)
        if "pvalue" in frames[0]:
            pvalues = rubin.simultaneous_pvalues(largest, pvalues)
    lower, upper = pooled.limits(alpha)
    table = frames[0].assign(estimate=pooled.estimate, se=pooled.se, lower=lower, upper=upper)
    if "pvalue" in table:
        table["pvalue"] = pvalues
    for ratio in [column.removesuffix("_lower") for column in table if column.endswith("_lower")]:
        add_ratios(table, ratio, "estimate")
    table = table.assign(df=pooled.df, fmi=pooled.fmi)
    table.attrs = _merged_attrs(frames, loadings is not None)
    return table


def of_function(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """One function's rows, from a table that may stack those of an interaction."""
    if "term" not in table:
        return table
    return table[table["term"] == label].drop(columns="term")


def error_loadings(
    res: FitResults[Any], label: str, method: str | None, at: float | None, windows: Windows | None = None
) -> Array:
    """The errors of a function at each point, or over each window, as combinations of independent normals."""
    block = next(block for block in fit_of(res).design.blocks if block.label == label)
    if windows is None:
        functions = over_time.functions_at(block, at)
    else:
        constant = over_time.constant_block(block)
        _, integrals = domain.window_integrals(constant, domain.plain_windows(constant, windows)[0])
        functions = over_time.loadings_at(block, integrals, at)
    return bands.error_loadings(functions, block_covariance(res, block, method))
