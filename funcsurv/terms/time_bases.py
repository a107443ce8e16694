"""The three ways in which a ``tv`` term's effect can depend on follow-up time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import counted, listed
from funcsurv._typing import Array, Record
from funcsurv.curves.margins import Margin, quantile_knots
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.terms.curve_records import margin_record, read_margin

_FEWEST_KNOTS = 3


@dataclass(frozen=True, kw_only=True)
class TimeBasis(ABC):
    """Functions of follow-up time that span the constant. `span` holds the first and the last event time."""

    is_smooth: ClassVar[bool] = False
    span: tuple[float, float] = (np.nan, np.nan)

    def learnt(self, event_times: Array) -> Self:
        """The basis for these sorted times."""
        return replace(self, span=(float(event_times[0]), float(event_times[-1])))

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def at(self, times: Array) -> Array:
        """The functions, with a row for each time."""

    @property
    def change_times(self) -> Array | None:
        return None

    @property
    def roughness(self) -> Array:
        """The weight of each coefficient's square in the penalty."""
        return np.zeros(self.size)

    def departures(self) -> tuple[Array, Array]:
        """Columns of coefficients that span the rest beside the constant, from smooth to rough; and their roughness."""
        return np.eye(self.size)[:, 1:], np.zeros(self.size - 1)

    def penalty_groups(self) -> Array:
        """Rows that mark the functions whose coefficient functions share a smoothing parameter."""
        return np.ones((1, self.size))

    @property
    def names(self) -> list[str]:
        return [str(index + 1) for index in range(self.size)]

    @abstractmethod
    def describe(self) -> str: ...

    def record(self) -> Record:
        return {"span": list(self.span)}

    def restored(self, record: Record) -> Self:
        return replace(self, span=tuple(record["span"]))


@dataclass(frozen=True, kw_only=True)
class SmoothTime(TimeBasis):
    """A natural cubic spline with `k` knots at quantiles of the event times. Its line is unpenalised."""

    is_smooth = True
    k: int
    margin: Margin | None = None

    def learnt(self, event_times: Array) -> Self:
        knots = quantile_knots(event_times, self.k)
        if len(knots) < _FEWEST_KNOTS:
            raise DataError(
                f"The events fall at {counted(len(knots), 'distinct time')}, too few for a smooth effect. "
                "Give cuts=, or write the term without tv()."
            )
        margin, _ = Margin.natural(knots).smoothest_first()
        margin = replace(margin, pieces=margin.pieces * np.sqrt(len(knots)))  # makes the first function 1
        return replace(super().learnt(event_times), margin=margin)

    @property
    def size(self) -> int:
        return len(required(self.margin).knots)

    def at(self, times: Array) -> Array:
        return required(self.margin).at(times)

    @property
    def roughness(self) -> Array:
        return required(self.margin).penalty

    def departures(self) -> tuple[Array, Array]:
        """They are smooth in the events' ranks, since on the scale of time a few late events would take the power."""
        by_rank, values_at_knots = Margin.natural(np.linspace(0, 1, self.size)).smoothest_first()
        coefficients = np.linalg.solve(self.at(required(self.margin).knots), values_at_knots)
        return coefficients[:, 1:], by_rank.penalty[1:]

    def describe(self) -> str:
        return f"smooth in time, k = {self.size}"

    def record(self) -> Record:
        return super().record() | {"margin": margin_record(required(self.margin))}

    def restored(self, record: Record) -> Self:
        return replace(super().restored(record), margin=read_margin(record["margin"]))


@dataclass(frozen=True, kw_only=True)
class Periods(TimeBasis):
    """An indicator for each period. A cut belongs to the period that it ends, as in R's ``survSplit``."""

    cuts: Array

    def learnt(self, event_times: Array) -> Self:
        n_events = np.bincount(np.searchsorted(self.cuts, event_times), minlength=self.size)
        if not n_events.all():
            empty = [self.names[period] for period in np.flatnonzero(n_events == 0)]
            raise DataError(
                f"No event falls at times {listed(empty)}, so there is no effect to estimate there. The events run "
                f"from {event_times[0]:g} to {event_times[-1]:g}; give cuts= with events in every period."
            )
        return super().learnt(event_times)

    @property
    def size(self) -> int:
        return len(self.cuts) + 1

    def at(self, times: Array) -> Array:
        return np.eye(self.size)[np.searchsorted(self.cuts, times)]

    @property
    def change_times(self) -> Array:
        return self.cuts

    def departures(self) -> tuple[Array, Array]:
        middles = (np.arange(self.size) + 0.5) / self.size
        return np.cos(np.pi * np.outer(middles, np.arange(1, self.size))), np.zeros(self.size - 1)

    @property
    def names(self) -> list[str]:
        ends = [f"{cut:.10g}" for cut in self.cuts]
        inner = [f"{start} to {end}" for start, end in pairwise(ends)]
        return [f"up to {ends[0]}", *inner, f"after {ends[-1]}"]

    def describe(self) -> str:
        return f"{self.size} periods"


@dataclass(frozen=True, kw_only=True)
class GivenFunction(TimeBasis):
    """The constant, and the user's function `f`."""

    f: Callable[[Array], Array]

    def _values(self, times: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.f(np.array(times, dtype=float)), dtype=float)
        except Exception as error:
            raise FormulaError(f"f must take an array of times, as np.log1p does. It failed with: {error}") from error
        if values.shape != times.shape:
            raise FormulaError("f must give one number for each time, as np.log1p does.")
        is_undefined = ~np.isfinite(values)
        if is_undefined.any():
            raise DataError(
                f"f is not finite at the time {times[is_undefined][0]:g}. Use one that is, such as np.log1p in place "
                "of np.log."
            )
        return values

    def learnt(self, event_times: Array) -> Self:
        values = self._values(event_times)
        if np.ptp(values) == 0:
            raise DataError("f is the same at every event time, so the effect cannot change. Give another f.")
        for index in (0, len(values) // 2, len(values) - 1):
            alone = self._values(event_times[[index]])[0]
            if abs(alone - values[index]) > 1e-9 * np.abs(values).max():
                raise FormulaError(
                    "f depends on the other times that it is given, as a rank or t - t.mean() does. Write it with "
                    "fixed numbers."
                )
        return super().learnt(event_times)

    @property
    def size(self) -> int:
        return 2

    def at(self, times: Array) -> Array:
        return np.column_stack([np.ones(len(times)), self._values(times)])

    def penalty_groups(self) -> Array:
        return np.eye(2)  # the two are in different units

    @property
    def names(self) -> list[str]:
        return ["constant", "f(t)"]

    def describe(self) -> str:
        return "b0 + b1 f(t)"
