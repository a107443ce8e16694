"""The ``lag`` term: a sum of a curve's earlier values, weighted by a smooth function of the lag."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._limits import check_width
from funcsurv._messages import check_count, counted
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.history import value_changes
from funcsurv.curves.labels import Label
from funcsurv.curves.margins import Margin, quantile_knots
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.numerics.risksets import SAME_TIME, reach
from funcsurv.terms.history import HistoryTerm
from funcsurv.terms.options import Smoothing, fixed_smoothing
from funcsurv.terms.values import TermData

_DEFAULT_KNOTS = 10
_MOST_CHANGES = 20_000_000  # beyond this many, listing the jumps would cost more than it saves


def _checked_lags(lags: Sequence[float] | Array | None) -> Array:
    """The option ``lags`` as increasing numbers."""
    example = "as in lags=range(1, 8) for the lags 1 to 7, or lags=[7] for that one alone"
    if lags is None:
        raise FormulaError(f"give the lags, in the unit of follow-up time, {example}.")
    refusal = FormulaError(f"lags must be a list of finite numbers, {example}; got {lags!r}.")
    try:
        values = np.array(lags, dtype=float)
    except (TypeError, ValueError):
        raise refusal from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise refusal
    if values.min() <= 0:
        raise FormulaError(
            f"lags must be positive, since a lag of {values.min():g} would read a value that was not known before "
            "the event. For the latest value, use current()."
        )
    if len(np.unique(values)) < len(values):
        raise FormulaError("lags has a lag twice. Give each once.")
    return np.sort(values)


def _lag_basis(lags: Array, size: int) -> tuple[Array, Array]:
    """Natural cubic splines at the lags, smoothest first, and the penalty on each one's coefficient."""
    if len(lags) <= 2:
        return np.eye(len(lags)), np.zeros(len(lags))
    margin, _ = Margin.natural(quantile_knots(lags, size)).smoothest_first()
    return margin.at(lags), margin.penalty


class LagTerm(HistoryTerm):
    """The sum over the lags u of ``beta(u) W(t - u)``. `lag` describes the options. Its `grid` holds the lags."""

    kind = "lag"
    sums_lags = True

    def __init__(
        self,
        name: str,
        lags: Sequence[float] | Array | None = None,
        k: int | None = None,
        sp: Smoothing | None = None,
        grid: GridLike | None = None,
    ) -> None:
        super().__init__(name, grid)
        self.lags = _checked_lags(lags)
        self.grid = self.lags
        self.k = k
        self.sp = fixed_smoothing(sp)
        self.size = self._basis_size()
        check_width(self.size, "its basis")
        self.basis, self.roughness = _lag_basis(self.lags, self.size)
        if not self.roughness.any() and (self.sp > 0).any():
            raise FormulaError("fewer than three lags cannot be smoothed. Leave out sp.")

    def _basis_size(self) -> int:
        n_lags = len(self.lags)
        if self.k is None:
            return n_lags if (self.sp == 0).all() else min(n_lags, _DEFAULT_KNOTS)
        check_count("k", self.k, min(n_lags, 3))
        if self.k > n_lags:
            raise FormulaError(f"k={self.k} is more than the {counted(n_lags, 'lag')}. Lower it, or leave it out.")
        return self.k

    # The columns

    @property
    def longest_lag(self) -> float:
        return float(self.lags[-1])

    def limits(self, times: Array) -> Array:
        return reach(times)[:, None] - self.lags

    def changes_of(self, values: CurveSample) -> tuple[Array, Array] | None:
        rows, points = value_changes(values)
        if len(rows) * len(self.lags) > _MOST_CHANGES:
            return None
        times = np.add.outer(points, self.lags).ravel()
        return rows.repeat(len(self.lags)), -reach(-times)  # `limits` reads a value that much sooner

    def functions(self, size: int) -> Array:
        return self.basis[:, :size]

    def penalty(self, size: int, decay: int = 1) -> Array:
        if not self.roughness.any():
            return super().penalty(size)
        return self.roughness[None, :size]

    def window_sum(self, lo: float, hi: float) -> Array:
        named = f"The window ({lo:g}, {hi:g})"
        if lo > hi:
            raise FuncsurvError(f"{named} runs backwards. Give the shorter lag first.")
        first, last = self.lags[[0, -1]]
        slack = SAME_TIME * last
        inside = (self.lags >= lo - slack) & (self.lags <= hi + slack)
        if not inside.any():
            raise FuncsurvError(f"{named} holds none of the lags of {self.label}, {first:g} to {last:g}. Widen it.")
        step = last - self.lags[-2] if len(self.lags) > 1 else last
        if lo < 0 or hi >= last + step - slack:
            raise FuncsurvError(
                f"{named} leaves the lags of {self.label}, {first:g} to {last:g}. Give it in lags, within those."
            )
        return self.basis[inside].sum(axis=0)

    # The saved record

    def record(self) -> Record:
        return super().record() | {"functions": self.basis, "penalty": self.roughness}

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.basis = record["functions"]
        self.roughness = record["penalty"]

    # Display

    def describe(self, size: int) -> str:
        if size == len(self.lags) and (not self.roughness.any() or (self.sp == 0).all()):
            return counted(size, "free lag")
        return f"spline of {len(self.lags)} lags, k = {size}"

    def provenance(self) -> str:
        first, last = self.lags[[0, -1]]
        lags = f"the lag {first:g}" if first == last else f"{len(self.lags)} lags, from {first:g} to {last:g}"
        return f"a sum over {lags}. Each reads the last value observed by then, however long before"

    def data_sentences(self) -> list[str]:
        first, last = self.lags[[0, -1]]
        lags = f"The lag was {first:g}" if first == last else f"The lags ran from {first:g} to {last:g}"
        return [f"{lags}, and the last observed value of {self.name} was carried forward"]

    def main_effect_reference(self) -> str:
        return f"where {self.name} is zero at every lag"

    def _results_advice(self) -> str:
        return "Use coef_function for its effect by lag, and window_effects or sustained_effect for sums of those."

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.lags, name="lag")

    @property
    def axis_label(self) -> Label:
        axis = self.source.labels.axis
        return Label("lag", axis.unit or axis.name)

    def effect_title(self, scale: str) -> str:
        return f"{scale} per {self.source.labels.value.one_unit(self.name)} at that lag"


def lag(
    curves: ArrayLike,
    lags: Sequence[float] | Array,
    k: int | None = None,
    sp: Smoothing | None = None,
    grid: GridLike | None = None,
) -> NoReturn:
    """A formula term: at follow-up time t, the sum over the lags u of ``beta(u) W(t - u)``, with ``beta`` smooth.

    ``W(t)`` is the last value observed at or before t; nothing is interpolated or smoothed. The term is a sum and
    not an integral, so with daily values ``beta(1)`` is the effect of yesterday's. A row that is at risk of an event
    before its history covers the longest lag is an error, which names an entry time that would do.

    Parameters
    ----------
    curves : array_like
        A curve for each row, dense or from visits, whose axis is the response's time. It may be computed point by
        point, as in ``lag(np.log(W), lags=[1, 2, 3])``.
    lags : sequence of float
        Positive lags, in the unit of follow-up time.
    k : int, optional
        The number of knots of the natural cubic spline ``beta``. By default there is one for each lag, up to 10
        unless `sp` is 0.
    sp : float or list, optional
        The smoothing parameter, which is chosen by REML by default. ``sp=0`` gives each lag a free coefficient.
    grid : array_like, optional
        The follow-up times of the points, if the curves do not carry them.

    Raises
    ------
    FormulaError
        If it is called outside the formula of a survival model.

    Examples
    --------
    >>> import funcsurv as fs
    >>> later = fs.datasets.load_pbcseq().query("time > 2").assign(entry=2)
    >>> res = fs.coxph("Surv(entry, time, status == 2) ~ lag(np.log(bili), lags=[0.5, 1, 1.5, 2])", later).fit()
    >>> res.coef_function().index.tolist()
    [0.5, 1.0, 1.5, 2.0]
    """
    raise FormulaError(
        "lag has a value only at a follow-up time. Write it in the formula of a survival model, such as coxph."
    )
