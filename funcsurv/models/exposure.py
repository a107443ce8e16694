"""The stretches of time over which new rows accrue hazard: after a time survived, or along a subject's path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._typing import Array
from funcsurv.design.frame import read_argument
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.table import Table, as_numbers, plain
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import checked_times

_ROWS_AT_ONCE = 500


def given_times(given: Any, newdata: Any, count: int) -> Array:
    """For each row, the time that it is known to have outlived: from a number, a column's name or an array."""
    if given is None:
        return np.full(count, -np.inf)
    if isinstance(given, str) or np.ndim(given):
        if newdata is None:
            raise FuncsurvError("Without newdata, given must be one number.")
        given = read_argument(Table(newdata), "given", given)
    return np.broadcast_to(checked_times(given, np.zeros(0), "given"), count)


def intervals_in(problem: SurvivalProblem, table: Table, needs_start: bool) -> tuple[Array, Array]:
    """New rows' starts and stops, from the fit's response. A path under a fit without starts has start and stop."""
    response = problem.call.response[:-1]
    if needs_start and len(response) < 2:
        if not ("start" in table and "stop" in table):
            raise DataError("With subject=, each row needs its stretch of time. Add the columns start and stop.")
        values, names = [table["start"], table["stop"]], ["start", "stop"]
    else:
        values = [each.evaluate({name: table[name] for name in each.variables}) for each in response]
        names = [each.code for each in response]
    values = [plain(each / np.timedelta64(1, "D") if each.dtype.kind == "m" else each) for each in values]
    *start, stop = (as_numbers(each, repr(name), table.index) for each, name in zip(values, names, strict=True))
    if start and (backwards := stop < start[0]).any():
        raise DataError(f"{names[1]} is before {names[0]} in {rows_named(table.index[backwards])}. Correct that.")
    return start[0] if start else np.full(len(stop), -np.inf), stop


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
    def of(cls, problem: SurvivalProblem, newdata: Any, labels: pd.Index, given: Any, subject: Any) -> "Exposure":
        since = given_times(given, newdata, len(labels))
        if subject is None:
            return cls(labels, np.arange(len(labels)), since, np.full(len(labels), np.inf))
        if newdata is None:
            raise FuncsurvError("subject= names the people in newdata. Pass newdata too.")
        table = problem.design.layout.table(newdata)
        (owners, people), (start, stop) = (
            pd.factorize(read_argument(table, "subject", subject)),
            intervals_in(problem, table, True),
        )
        if (owners < 0).any():
            raise DataError(f"subject is missing in {rows_named(labels[owners < 0])}. Fill it in.")
        order = np.lexsort((stop, start, owners))
        is_next = np.diff(owners[order]) == 0
        if (broken := is_next & ~np.isclose(start[order][1:], stop[order][:-1], rtol=1e-10, atol=0)).any():
            raise DataError(
                f"The rows of subject {people[owners[order][1:][broken][0]]} leave a gap or overlap. Start each row "
                "where the one before stops."
            )
        if (is_next & (since[order][1:] != since[order][:-1])).any():
            raise DataError("given must be the same in all rows of a subject.")
        return cls(
            pd.Index(people, name=subject if isinstance(subject, str) else None), owners, np.maximum(start, since), stop
        )

    def is_reached(self, times: Array) -> Array:
        """Times by curves: whether the covariates are known that far."""
        ends = np.full(len(self.labels), -np.inf)
        np.maximum.at(ends, self.owners, self.until)
        return (times[:, None] <= reach(ends)) | self.is_carried

    def hazards(self, cumulative: Callable[[Array, Array], Array], times: Array) -> Array:
        """Times by curves, from the `cumulative` hazard at some times of some rows."""
        totals = np.zeros((len(self.labels), len(times)))
        for rows in np.array_split(np.arange(len(self.owners)), 1 + len(self.owners) // _ROWS_AT_ONCE):
            ends = np.vstack(
                [self.after[rows], np.maximum(np.minimum(times[:, None], self.until[rows]), self.after[rows])]
            )
            distinct, places = np.unique(ends, return_inverse=True)
            values = np.take_along_axis(cumulative(distinct, rows), places.reshape(ends.shape), 0)
            totals += group_sums((values[1:] - values[0]).T, self.owners[rows], len(self.labels))
        return np.where(self.is_reached(times), totals.T, np.nan)
