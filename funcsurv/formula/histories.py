"""The functions of a formula that reduce each curve's history to a number."""

from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from funcsurv.curves.column.array import own_sample
from funcsurv.curves.history import first_values, last_values, slopes
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError


def _sample(curves: pd.Series, function: str) -> CurveSample:
    sample = own_sample(curves) if isinstance(curves, pd.Series) else None
    if sample is None:
        raise FormulaError(f"{function} takes a Curves column, as in {function}(W).")
    if sample.surface and function != "last":
        raise FormulaError(f"{function} takes curves over time, not images. Use fpc or lf.")
    return sample


def last(curves: pd.Series) -> pd.Series:
    """``last(W)``: each curve's latest value."""
    return pd.Series(last_values(_sample(curves, "last")), curves.index)


def first(curves: pd.Series) -> pd.Series:
    """``first(W)``: each curve's earliest value."""
    return pd.Series(first_values(_sample(curves, "first")), curves.index)


def slope(curves: pd.Series, *, single: float = np.nan) -> pd.Series:
    """``slope(W)``: the least-squares slope of each curve's observations, or `single` if it has only one."""
    if not isinstance(single, Real):
        raise FormulaError(f"single is the slope of a curve with one value, as in slope(W, single=0); got {single!r}.")
    return pd.Series(slopes(_sample(curves, "slope"), float(single)), curves.index)


SUMMARIES: dict[str, Callable[..., pd.Series]] = {"last": last, "first": first, "slope": slope}
