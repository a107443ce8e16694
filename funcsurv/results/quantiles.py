"""The times at which predicted curves reach a level."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from funcsurv._messages import ignored_warnings, is_share
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.exceptions import FollowUpWarning, FuncsurvError
from funcsurv.saving.kept_times import KeptTimes

Survival = Callable[[Array, Array], Array]

_TOLERANCE = 1e-10  # within which a curve lies along a level
_CELLS = 2**18  # of times by curves, up to which the curves are read at every time
_PROBES = 40  # the most times at which more curves are read first


def first_crossing(times: Array, curve: Array, level: float, end: float) -> float:
    """When a falling curve reaches the level; the middle of any stretch along it. NaN if it never does."""
    reached = np.flatnonzero(curve <= level + _TOLERANCE)
    if not len(reached):
        return np.nan
    passed = np.flatnonzero(curve <= level - _TOLERANCE)
    stretch_end = times[passed[0]] if len(passed) else end
    return float(times[reached[0]] + stretch_end) / 2


def check_quantile(q: float, kept: Iterable[KeptTimes | None] = ()) -> None:
    """Refuse a `q` that is no share, and any baseline that was `kept` at a few times only."""
    if not is_share(q):
        raise FuncsurvError(f"q must lie between 0 and 1; got {q!r}.")
    for kept_times in kept:
        if kept_times is not None:
            raise kept_times.refusal("a quantile between them is not known", "Predict the risks at those times")


def _first_not_above(survival_of: Survival, times: Array, curves: Array, level: float) -> tuple[Array, Array]:
    """For each falling curve, the place of the first time at which it is not above the level, and its value there.

    If it stays above, they are the number of times and NaN. The curves are read at a few times, and then those that
    cross between the same two are read together in between.
    """
    if not len(times) or not len(curves):
        return np.zeros(len(curves), dtype=int), np.full(len(curves), np.nan)
    n_probes = min(math.ceil(len(times) * len(curves) / _CELLS), _PROBES)
    spacing = 1 if n_probes == 1 else math.ceil(len(times) / n_probes)
    probes = np.arange(len(times) - 1, -1, -spacing)[::-1]
    values = survival_of(times[probes], curves)
    is_above = values > level
    brackets = np.where(is_above.all(axis=0), len(probes), is_above.argmin(axis=0))
    places = np.append(probes, len(times))[brackets]
    found = np.pad(values, ((0, 1), (0, 0)), constant_values=np.nan)[brackets, np.arange(len(curves))]
    if spacing == 1:
        return places, found

    with ignored_warnings(FollowUpWarning):  # the reading above has given them for every curve
        for bracket in progress(np.unique(brackets[brackets < len(probes)]), "Finding quantiles"):
            members = np.flatnonzero(brackets == bracket)
            start = max(probes[bracket] - spacing + 1, 0)
            inner, inner_values = _first_not_above(survival_of, times[start : probes[bracket]], curves[members], level)
            is_sooner = start + inner < probes[bracket]
            places[members] = start + inner
            found[members[is_sooner]] = inner_values[is_sooner]
    return places, found


def predicted_quantiles(survival_of: Survival, times: Array, labels: pd.Index, q: float) -> pd.Series:
    """When each curve has fallen by `q`, as in `first_crossing`, without reading every curve at all the event `times`.

    ``survival_of(times, curves)`` gives times by curves. A curve may be NaN from some time on.
    """
    places, values = _first_not_above(survival_of, times, np.arange(len(labels)), 1 - q + _TOLERANCE)
    is_reached = ~np.isnan(values)
    quantiles = np.full(len(labels), np.nan)
    quantiles[is_reached] = times[places[is_reached]]
    level_curves = np.flatnonzero(values > 1 - q - _TOLERANCE)
    with ignored_warnings(FollowUpWarning):
        places, values = _first_not_above(survival_of, times, level_curves, 1 - q - _TOLERANCE)
    quantiles[level_curves] = (quantiles[level_curves] + times[np.where(np.isnan(values), -1, places)]) / 2
    return pd.Series(quantiles, labels, name="quantile")
