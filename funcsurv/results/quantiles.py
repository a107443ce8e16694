"""The times at which predicted curves reach a level."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from funcsurv._messages import is_share
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.saving.kept_times import KeptTimes


def first_crossing(times: Array, curve: Array, level: float, end: float) -> float:
    """When a falling curve reaches the level; the middle of any stretch along it. NaN if it never does."""
    reached = np.flatnonzero(curve <= level + 1e-10)
    if not len(reached):
        return np.nan
    passed = np.flatnonzero(curve <= level - 1e-10)
    stretch_end = times[passed[0]] if len(passed) else end
    return float(times[reached[0]] + stretch_end) / 2


def check_quantile(q: float, kept: Iterable[KeptTimes | None] = ()) -> None:
    """Refuse a `q` that is no share, and any baseline that was `kept` at a few times only."""
    if not is_share(q):
        raise FuncsurvError(f"q must lie between 0 and 1; got {q!r}.")
    for kept_times in kept:
        if kept_times is not None:
            raise kept_times.refusal("a quantile between them is not known", "Predict the risks at those times")


def predicted_quantiles(survival: pd.DataFrame, q: float) -> pd.Series:
    """When each column of `survival`, which has a row for every event time, has fallen by `q`."""
    times = survival.index.to_numpy(dtype=float)
    end = times.max(initial=-np.inf)
    quantiles = [first_crossing(times, curve, 1 - q, end) for curve in survival.to_numpy().T]
    return pd.Series(quantiles, survival.columns, dtype=float, name="quantile")
