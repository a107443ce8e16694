"""The columns of rows over follow-up, in a model whose terms vary in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from funcsurv._messages import listed, warn
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FollowUpWarning, FuncsurvError, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.risksets import reach
from funcsurv.numerics.timed_columns import ColumnsAt
from funcsurv.terms.base import Term

_CELLS = 2**20  # of pairs by columns, in one pass


def _cuts(design: Design) -> Array | None:
    """The only times at which any effect changes; None if one can change at any time. Histories are left aside."""
    cuts = np.zeros(0)
    for term in design.layout.bases.values():
        if term.varies_in_time and not term.reads_history:
            if term.change_times is None:
                return None
            cuts = np.union1d(cuts, term.change_times)
    return cuts


def _periods(cuts: Array, times: Array) -> Array:
    """Each event time's period. One within round-off of a cut is a period of its own, as it is in the fit."""
    return np.searchsorted(np.union1d(-reach(-cuts), reach(cuts)), times)


def _history_labels(design: Design) -> list[str]:
    return [term.label for term in design.layout.bases.values() if term.reads_history]


def _varying_label(design: Design) -> str:
    return next(term.label for term in design.layout.bases.values() if term.varies_in_time)


@dataclass(frozen=True)
class _History:
    """A term that reads a history, its values, and the position among them of each row's."""

    term: Term[Any]
    values: Any
    positions: Array


@dataclass(frozen=True)
class Course:
    """The columns that multiply `coef` in the hazards of some rows.

    After its time in `known_until`, a row's history is only its last value carried forward.
    """

    design: Design
    baseline: Baseline
    coef: Array
    columns: ColumnsAt
    known_until: Array
    histories: list[_History]

    @classmethod
    def of_fitted_rows(cls, problem: SurvivalProblem, baseline: Baseline, coef: Array) -> "Course":
        design = problem.design
        histories = []
        for code, term in design.layout.bases.items():
            if term.reads_history:
                histories.append(_History(term, design.term_data[code].values, design.term_data[code].copies))
        return cls(design, baseline, coef, design.matrix_at, np.full(problem.nobs, np.inf), histories)

    @classmethod
    def of_new_rows(cls, design: Design, baseline: Baseline, coef: Array, table: Table) -> "Course":
        known_until = np.full(len(table), np.inf)
        histories = []
        for term in design.layout.bases.values():
            if term.reads_history:
                values = term.source.replay(table)
                known_until = np.minimum(known_until, term.known_until(values))
                histories.append(_History(term, values, np.arange(len(table))))
        return cls(design, baseline, coef, design.replay_at(table), known_until, histories)

    def take(self, rows: Array) -> "Course":
        def columns(places: Array, times: Array, period_times: Array) -> Array:
            return self.columns(rows[places], times, period_times)

        histories = [replace(history, positions=history.positions[rows]) for history in self.histories]
        return replace(self, columns=columns, known_until=self.known_until[rows], histories=histories)

    def columns_at(self, rows: Array, slots: Array) -> Array:
        """The columns for each pair of a row and a slot of the baseline, as the fit took them."""
        try:
            return self.columns(rows, self.baseline.times[slots], self.baseline.effect_times[slots])
        except DataError as error:
            if not _history_labels(self.design):
                raise
            raise DataError(f"{error} Survival and incidence are predicted from a later time with given=.") from None

    def changes(self, slots: Array) -> Array:
        """The places among increasing slots at which the columns can be new."""
        return np.arange(len(slots)) if self.histories else self.effect_changes(slots)

    def history_changes(self) -> tuple[Array, Array] | None:
        """Pairs of a row and a time at which its histories make its columns jump; None if they can at any time."""
        rows = [np.zeros(0, dtype=int)]
        times = [np.zeros(0)]
        for history in self.histories:
            changes = history.term.changes_of(history.values.take(history.positions))
            if changes is None:
                return None
            rows.append(changes[0])
            times.append(changes[1])
        return np.concatenate(rows), np.concatenate(times)

    def effect_changes(self, slots: Array) -> Array:
        """The places among increasing slots at which the columns that read no history can be new."""
        times = self.baseline.effect_times[slots]
        cuts = _cuts(self.design)
        periods = times if cuts is None else _periods(cuts, times)
        return np.flatnonzero(np.diff(periods, prepend=-np.inf))

    def period_ends(self, event_times: Array) -> Array | None:
        """The last of the increasing event times in each period between cuts; None if columns change within those."""
        cuts = _cuts(self.design)
        if cuts is None or self.histories:
            return None
        return event_times[np.diff(_periods(cuts, event_times), append=np.inf) > 0]

    def products(self, rows: Array, slots: Array) -> Array:
        """The columns times the coefficients, for pairs of a row and a slot."""
        products = np.empty(len(rows))
        for run in progress(row_blocks(len(rows), len(self.coef), _CELLS), "Predicting"):
            products[run] = self.columns_at(rows[run], slots[run]) @ self.coef
        return products

    def products_at_time(self, time: float) -> Array:
        """Every row's columns at one time, times the coefficients."""
        products = np.empty(len(self.known_until))
        for run in row_blocks(len(products), len(self.coef), _CELLS):
            times = np.full(run.stop - run.start, time)
            products[run] = self.columns(np.arange(run.start, run.stop), times, times) @ self.coef
        return products

    def lacks_value(self) -> Array:
        """Marks the rows that cannot be predicted at any time."""
        last_event = self.baseline.times.max()
        lacks = np.empty(len(self.known_until), dtype=bool)
        for run in row_blocks(len(lacks), len(self.coef), _CELLS):
            # A history is read at its end, as it may begin after the last event.
            known_until = self.known_until[run]
            times = np.where(np.isfinite(known_until), np.maximum(known_until, last_event), last_event)
            columns = self.columns(np.arange(run.start, run.stop), times, np.full(len(times), last_event))
            lacks[run] = np.isnan(columns).any(axis=1)
        return lacks


def mean_course(problem: SurvivalProblem, baseline: Baseline, coef: Array, count: int) -> Course:
    """The course of `count` copies of the fitted rows' weighted mean."""
    histories = _history_labels(problem.design)
    if histories:
        raise UndefinedError(
            f"With {listed(histories)} there is no mean row, as each history ends with its subject's follow-up. "
            "Predict for newdata that hold a history."
        )
    shares = problem.sampling.mass / problem.sampling.mass.sum()
    fitted = Course.of_fitted_rows(problem, baseline, coef)
    by_time = np.argsort(baseline.effect_times)
    slots = by_time[fitted.changes(by_time)]
    means = np.zeros((len(slots), len(coef)))
    for run in row_blocks(len(slots) * len(shares), len(coef), _CELLS):
        places, rows = np.divmod(np.arange(run.start, run.stop), len(shares))
        present, firsts = np.unique(places, return_index=True)
        means[present] += np.add.reduceat(shares[rows, None] * fitted.columns_at(rows, slots[places]), firsts)

    def columns(_rows: Array, _times: Array, period_times: Array) -> Array:
        return means[np.searchsorted(baseline.effect_times[slots], period_times, side="right") - 1]

    return replace(fitted, columns=columns, known_until=np.full(count, np.inf))


def checked_time(problem: SurvivalProblem, at: float | None) -> float:
    """The follow-up time at which to give a linear predictor that changes with time."""
    if at is None:
        label = _varying_label(problem.design)
        raise UndefinedError(
            f"With {label}, the linear predictor changes over follow-up. Use predict with at=, a time."
        )
    if not isinstance(at, int | float | np.integer | np.floating) or not np.isfinite(at):
        raise FuncsurvError(f"at must be one follow-up time, as a number; got {at!r}.")
    first = problem.spans[:, 0].min()
    last = problem.spans[:, 1].max()
    if not first <= at <= reach(last):
        warn(f"Follow-up runs from {first:g} to {last:g}, and the data say nothing of time {at:g}.", FollowUpWarning)
    return float(at)


def refuse_scoring(design: Design) -> None:
    histories = _history_labels(design)
    if histories:
        raise UndefinedError(
            f"With {listed(histories)}, a risk depends on values that are measured after it is predicted, so its score "
            "would use the future. To predict from what is known at a time, and score that, use fs.landmark."
        )


def check_kept_times(design: Design, times: Array) -> None:
    """Refuse to sum a baseline's jumps between times within which the columns change."""
    if not design.varies_in_time:
        return
    label = _varying_label(design)
    cuts = _cuts(design)
    if cuts is None or _history_labels(design):
        raise UndefinedError(
            f"With {label}, predictions need the baseline at every event time. Save without times=, "
            "or fit effects by periods, with tv(..., cuts=), and keep the cuts among the times."
        )
    lacking = np.setdiff1d(cuts[reach(cuts) < times.max()], times)
    if len(lacking):
        named = listed([f"{cut:g}" for cut in lacking], 12)
        raise UndefinedError(f"With {label}, predictions need the baseline at every cut. Add {named} to times.")
