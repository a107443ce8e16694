"""The stretches of time over which new rows accrue hazard: after a time survived, or along a subject's path."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._progress import progress
from funcsurv._typing import Array, Data, Variable
from funcsurv.curves.storage import row_blocks
from funcsurv.design.arguments import read_argument
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.table import Table, as_numbers, plain
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import checked_times

_CELLS = 2**18  # of times by rows, in one pass
_MOST_LIMITS = 500  # distinct starts and stops that a pass is sized for


def given_times(given: Variable | None, newdata: Data | None, count: int) -> Array:
    """For each row, the time that it is known to have outlived: from a number, a column's name or an array."""
    if given is None:
        return np.full(count, -np.inf)
    if isinstance(given, str) or np.ndim(given):
        if newdata is None:
            raise FuncsurvError("Without newdata, given must be one number.")
        given = read_argument(Table(newdata), "given", given)
    return np.broadcast_to(checked_times(given, np.zeros(0), "given"), count)


def _times_in(column: pd.Series | Array, name: str, table: Table) -> Array:
    """A column of times as numbers. Durations count in days."""
    if column.dtype.kind == "m":
        column = column / np.timedelta64(1, "D")
    return as_numbers(plain(column), repr(name), table.index)


def intervals_in(problem: SurvivalProblem, table: Table, needs_start: bool) -> tuple[Array, Array]:
    """New rows' starts and stops, read as the fit's response was. Without starts, they are minus infinity.

    If starts are needed and the response has none, the columns ``start`` and ``stop`` are read.
    """
    response = problem.call.response[:-1]
    if needs_start and len(response) < 2:
        if not ("start" in table and "stop" in table):
            raise DataError("With subject=, each row needs its stretch of time. Add the columns start and stop.")
        names = ["start", "stop"]
        columns = [table["start"], table["stop"]]
    else:
        names = [expression.code for expression in response]
        columns = []
        for expression in response:
            variables = {name: table[name] for name in expression.variables}
            columns.append(expression.evaluate(variables))
    times = [_times_in(column, name, table) for column, name in zip(columns, names, strict=True)]
    if len(times) == 1:
        return np.full(len(times[0]), -np.inf), times[0]
    start, stop = times
    backwards = stop < start
    if backwards.any():
        raise DataError(f"{names[1]} is before {names[0]} in {rows_named(table.index[backwards])}. Correct that.")
    return start, stop


def _check_paths(owners: Array, people: pd.Index, start: Array, stop: Array, since: Array) -> None:
    """Each subject's rows must follow on from one another, and agree on the time survived."""
    order = np.lexsort((stop, start, owners))
    earlier = order[:-1]
    later = order[1:]
    is_same_subject = owners[later] == owners[earlier]
    is_broken = is_same_subject & ~np.isclose(start[later], stop[earlier], rtol=1e-10, atol=0)
    if is_broken.any():
        person = people[owners[later[is_broken][0]]]
        raise DataError(
            f"The rows of subject {person} leave a gap or overlap. Start each row where the one before stops."
        )
    if (is_same_subject & (since[later] != since[earlier])).any():
        raise DataError("given must be the same in all rows of a subject.")


def _check_entries(problem: SurvivalProblem, owners: Array, people: pd.Index, start: Array, since: Array) -> None:
    """A path must cover all the time from that which is given as survived, but for any before the fit's first entry."""
    entries = pd.Series(start).groupby(owners).transform("min").to_numpy()
    is_late = np.isfinite(since) & (entries > reach(np.maximum(since, problem.spans[:, 0].min())))
    if is_late.any():
        row = is_late.argmax()
        raise DataError(
            f"The rows of subject {people[owners[row]]} start at {entries[row]:g}, so their covariates are unknown "
            f"from given={since[row]:g} until then. Add a row for that time, or pass given={entries[row]:g}."
        )


@dataclass(frozen=True)
class Exposure:
    """Row i accrues hazard over ``(after[i], until[i]]``, for the curve ``owners[i]``, which has a label.

    Past its last row a curve is unknown, unless it `is_carried` on.
    """

    labels: pd.Index
    owners: Array
    after: Array
    until: Array
    is_carried: bool = False

    @classmethod
    def since(cls, labels: pd.Index, given: Array | float) -> "Exposure":
        """A curve for each row, from a time on."""
        count = len(labels)
        return cls(labels, np.arange(count), np.broadcast_to(given, count), np.full(count, np.inf))

    @classmethod
    def of(
        cls,
        problem: SurvivalProblem,
        newdata: Data | None,
        labels: pd.Index,
        given: Variable | None,
        subject: Variable | None,
    ) -> "Exposure":
        """A curve for each row, from the time `given`; or with `subject`, a curve along each subject's rows."""
        since = given_times(given, newdata, len(labels))
        if subject is None:
            return cls.since(labels, since)
        if newdata is None:
            raise FuncsurvError("subject= names the people in newdata. Pass newdata too.")
        table = problem.design.layout.table(newdata)
        owners, people = pd.factorize(read_argument(table, "subject", subject))
        start, stop = intervals_in(problem, table, needs_start=True)
        if (owners < 0).any():
            raise DataError(f"subject is missing in {rows_named(labels[owners < 0])}. Fill it in.")
        _check_paths(owners, people, start, stop, since)
        _check_entries(problem, owners, people, start, since)
        name = subject if isinstance(subject, str) else None
        return cls(pd.Index(people, name=name), owners, np.maximum(start, since), stop)

    def take(self, curves: Array) -> tuple[Array, "Exposure"]:
        """The rows of some curves, and their exposure."""
        places = np.full(len(self.labels), -1)
        places[curves] = np.arange(len(curves))
        rows = np.flatnonzero(places[self.owners] >= 0)
        owners = places[self.owners[rows]]
        return rows, Exposure(self.labels[curves], owners, self.after[rows], self.until[rows], self.is_carried)

    def is_reached(self, times: Array) -> Array:
        """Times by curves: whether the covariates are known that far."""
        ends = np.full(len(self.labels), -np.inf)
        np.maximum.at(ends, self.owners, self.until)
        return (times[:, None] <= reach(ends)) | self.is_carried

    def hazards(self, cumulative: Callable[[Array, Array], Array], times: Array) -> Array:
        """The cumulative hazards, times by curves. ``cumulative(times, rows)`` gives those of single rows."""
        totals = np.zeros((len(self.labels), len(times)))
        n_limits = min(len(np.union1d(self.after, self.until)), _MOST_LIMITS)
        for block in progress(row_blocks(len(self.owners), len(times) + n_limits, _CELLS), "Predicting"):
            rows = np.arange(block.start, block.stop)
            # The first row of `ends` is where each stretch begins. The others are how far it has run at each time.
            reached = np.maximum(np.minimum(times[:, None], self.until[rows]), self.after[rows])
            ends = np.vstack([self.after[rows], reached])
            distinct, places = np.unique(ends, return_inverse=True)
            values = np.take_along_axis(cumulative(distinct, rows), places.reshape(ends.shape), 0)
            curves, owners = np.unique(self.owners[rows], return_inverse=True)
            totals[curves] += group_sums((values[1:] - values[0]).T, owners, len(curves))
        totals.T[~self.is_reached(times)] = np.nan
        return totals.T
