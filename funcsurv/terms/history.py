"""What the terms share that read a curve on the follow-up clock, and never its future."""

import ast
from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array, Namespace
from funcsurv.curves._typing import GridLike
from funcsurv.curves.column.array import column_of, own_sample
from funcsurv.curves.history import first_points, values_by
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.table import Table, Variables
from funcsurv.numerics.risksets import RiskSets, reach
from funcsurv.terms.computed_source import ComputedSource, agree
from funcsurv.terms.curve import SampleTerm

_PROBED_ROWS = 200
_PROBED_SHARES = (0, 0.25, 0.5, 0.75)  # the quantiles of the points at which the probed curves are cut
_STALE_SHARE = 0.9  # of the events after every history's end, or of the points after every event


def _cut(sample: CurveSample, time: float) -> CurveSample:
    """With gaps in place of the values after this time."""
    return replace(sample, values=np.where(sample.grid <= time, np.asarray(sample.values, dtype=float), np.nan))


def _time_text(time: float) -> str:
    """The time in few digits, rounded up so that follow-up can start there."""
    text = f"{time:.6g}"
    if reach(np.array(float(text))) >= time:
        return text
    return f"{time + 10.0 ** (np.floor(np.log10(abs(time))) - 5):.6g}"


class ComputedHistory(ComputedSource):
    """A computed curve whose value at a time must not depend on later values, as ``W / last(W)`` does."""

    def check_computed(self, variables: Variables, sample: CurveSample, index: pd.Index) -> None:
        present = np.flatnonzero(~sample.is_missing)
        if sample.surface is not None or not len(present):
            return
        rows = present[:: len(present) // _PROBED_ROWS + 1]
        probed = {name: value.iloc[rows] for name, value in variables.items()}
        whole = self._computed(probed, index[rows])
        samples = {name: own_sample(probed[name]) for name in self.parts}
        curves = {name: part for name, part in samples.items() if part is not None}
        points = np.concatenate([part.long()[1] for part in [whole, *curves.values()]])
        # What was measured before follow-up is known throughout it.
        for time in np.unique(np.quantile(np.maximum(points, 0), _PROBED_SHARES, method="lower")):
            early = {name: pd.Series(column_of(_cut(part, time)), index[rows]) for name, part in curves.items()}
            if not self._gives(probed | early, index[rows], _cut(whole, time), time):
                raise FormulaError(
                    f"{self.name} uses the future: its values up to time {time:g} depend on later ones. Use functions "
                    "of each point alone, such as np.log(W). If a number such as a baseline is known at entry, make "
                    "it a column of its own."
                )

    def _gives(self, variables: Variables, index: pd.Index, expected: CurveSample, time: float) -> bool:
        """Whether these variables give the expected curves up to this time."""
        try:
            return agree(_cut(self._computed(variables, index), time), expected)
        except FuncsurvError:
            return bool(expected.is_missing.all())


class HistoryTerm(SampleTerm):
    """A term whose columns at a follow-up time come from the values that a curve had until then.

    It learns nothing from the curves. A subclass says in `limits` which of their values a time reads.
    """

    varies_in_time = True
    reads_history = True

    def __init__(self, name: str, grid: GridLike | None) -> None:
        super().__init__(name, grid)
        self.grid = np.zeros(1)

    def bind(self, variables: list[ast.expr], table: Table, namespace: Namespace) -> None:
        if quoted_name(variables[0]) is None:
            self.source = ComputedHistory(self.name, self.source.grid, self.notes)

    @classmethod
    def needs_common_domain(cls, call: ast.expr) -> bool:
        return False

    @classmethod
    def nesting_remedy(cls) -> str:
        return (
            f"To transform the curve, put the function inside, as in {cls.kind}(np.log(W)) or {cls.kind}(W > 2). "
            "Otherwise it must stand alone, or in a:b."
        )

    @property
    @abstractmethod
    def longest_lag(self) -> float:
        """How far back the term reads."""

    @abstractmethod
    def limits(self, times: Array) -> Array:
        """For each time, a row with the latest points at which the values that it reads may have been observed."""

    # Learning and replay

    def learn(self, values: CurveSample, budget: int, counts: Array | None = None) -> Array:
        return self.columns(values)

    def columns(self, values: CurveSample) -> Array:
        """Zeros, or NaN for a missing curve. The columns at a time come from `columns_at`."""
        self._check_axis(values)
        columns = np.zeros((len(values), self.size))
        columns[values.is_missing] = np.nan
        return columns

    def _check_axis(self, sample: CurveSample) -> None:
        if sample.surface is not None:
            raise DataError(f"{self.name} holds images, and the term needs a curve over follow-up time. Use lf or fpc.")
        if sample.labels.axis.is_clock:
            raise DataError(
                f"{self.name} is a curve over the time of day, and the term needs one over follow-up time. "
                f"For the effect of a daily pattern, use lf({self.name}, cyclic=24)."
            )
        sources = list(self.source.parts.values()) if isinstance(self.source, ComputedSource) else [self.source]
        if any(source.has_default_grid for source in sources):
            raise DataError(
                f"{self.name} does not say when its values were observed. Give their follow-up times as grid=, or "
                "use a Curves column."
            )

    def columns_at(self, values: CurveSample, columns: Array, positions: Array, times: Array) -> Array:
        read = values_by(values, positions, self.limits(times))
        is_short = np.isnan(read).any(axis=1) & ~values.is_missing[positions]
        if is_short.any():
            starts = first_points(values)[positions[is_short]]
            raise DataError(
                f"the history of {self.name} does not reach back far enough for time {times[is_short].min():g}. "
                f"Give its earlier values, or start follow-up at time {_time_text(starts.max() + self.longest_lag)}."
            )
        return read @ self.functions(self.size)

    def known_until(self, values: CurveSample) -> Array:
        """A last value is taken to hold for as long as any earlier one of its curve did."""
        rows, points = values.long()[:2]
        last_points = np.full(len(values), -np.inf)
        np.maximum.at(last_points, rows, points)
        longest_gaps = np.zeros(len(values))
        order = np.lexsort((points, rows))
        is_same_curve = np.diff(rows[order]) == 0
        np.maximum.at(longest_gaps, rows[order][1:][is_same_curve], np.diff(points[order])[is_same_curve])
        shortest_lag = -self.limits(np.zeros(1)).max()
        return last_points + longest_gaps + shortest_lag

    # The fitted follow-up

    def check_follow_up(self, values: CurveSample, copies: Array, risk: RiskSets, index: pd.Index) -> list[Note]:
        self._check_reach(first_points(values)[copies], risk, index)
        points = values.long()[1]
        is_stale = np.mean(risk.times > points.max() + self.longest_lag) > _STALE_SHARE
        is_unread = np.mean(points > risk.times.max()) > _STALE_SHARE
        if not (is_stale or is_unread):
            return []
        text = (
            f"the histories run from {points.min():g} to {points.max():g}, and the events from {risk.times.min():g} "
            f"to {risk.times.max():g}. Check that both are in the same unit, from the same origin."
        )
        return [Note("history-clock", text, Severity.CAUTION, self.label)]

    def _check_reach(self, starts: Array, risk: RiskSets, index: pd.Index) -> None:
        """Refuse rows that are at risk of an event for which their histories, from `starts` on, are too short."""
        reaches = self.limits(risk.times).min(axis=1)
        at_risk = np.flatnonzero(risk.ever_at_risk)
        short = at_risk[reaches[risk.enter[at_risk]] < starts[at_risk]]
        if not len(short):
            return
        earliest, latest = starts[short].min(), starts[short].max()
        entry = latest + self.longest_lag
        # An event at that very time may have its whole history, and would be lost by entering then.
        is_served = reaches >= latest
        if is_served.any() and risk.times[is_served].min() <= entry:
            entry = risk.times[~is_served].max()
        begin = f"begins at time {latest:g}" if earliest == latest else f"begins between {earliest:g} and {latest:g}"
        text = f"the history of {self.name} does not reach back far enough in {rows_named(index[short])}. It {begin}"
        if self.longest_lag:
            text += f", so a lag of {self.longest_lag:g} is known for all from time {latest + self.longest_lag:g}"
        else:
            text += ", and a value counts only after it was observed"
        if not is_served.any() and earliest == latest:
            raise DataError(
                f"{text}. An entry time of {_time_text(entry)} would be needed, but the last event is at "
                f"{risk.times.max():g}. Check that the curves, any lags and the response share their unit and origin."
            )
        text += (
            f". An entry time of {_time_text(entry)} would do: write Surv(entry, time, event), with no entry before "
            "that, and leave out the rows that end by then."
        )
        if earliest < latest:
            plus = f" plus {self.longest_lag:g}" if self.longest_lag else ""
            text += f" To keep more follow-up, let each row enter at the time of its own first value{plus}."
        raise DataError(text)

    # Display

    def summary_note(self) -> Note:
        return Note("term-basis", f"{self.provenance()}.", subject=self.label)

    def curve_refusal(self) -> str:
        return (
            f"{self.label} reads a history point by point, and learns no components, map or windows from it. "
            f"{self._results_advice()}"
        )

    @abstractmethod
    def _results_advice(self) -> str:
        """Where the term's effect is to be found."""
