"""The survival response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import listed, rows_named
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.causes import MOST_CAUSES, Causes, CausesWanted
from funcsurv.formula.table import as_numbers, dtype_kind, plain
from funcsurv.numerics.risksets import SAME_TIME, merge_close
from funcsurv.sampling.follow_up import FollowUp

EventCode = int | Causes  # the value that marks an event, or the causes
_R_ARGUMENTS = {"time": "start", "time2": "stop"}  # R's names in Surv(start, stop, event)


class Surv:
    """A survival response: ``Surv(time, event)`` or ``Surv(start, stop, event)``.

    Write it in a formula, or give it arrays and pass it to a model class.

    Parameters
    ----------
    *columns, **named : array_like
        ``time, event``: a row is at risk up to and including `time`. Or ``start, stop, event``: it is at risk
        for ``start < t <= stop``.

    Attributes
    ----------
    columns : dict
        The arguments, under the names "time" and "event", or "start", "stop" and "event".

    Notes
    -----
    `event` is 0/1, boolean or no/yes, or R's coding, in which 1 is censored and 2 is an event.

    Examples
    --------
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> res = fs.CoxPH(fs.Surv(pbc["time"], pbc["event"]), pbc[["age"]]).fit()
    >>> list(res.params.index)
    ['age']
    """

    def __init__(self, *columns: ArrayLike, **named: ArrayLike) -> None:
        if "type" in named:
            raise FormulaError(
                "Surv takes no type: two arguments are right-censored times, and three are start-stop rows."
            )
        count = len(columns) + len(named)
        roles = ("time", "event") if count == 2 else ("start", "stop", "event")
        if count == 3:
            named = {_R_ARGUMENTS.get(name, name): value for name, value in named.items()}
        named_roles = roles[len(columns) :]
        if count not in (2, 3) or set(named) != set(named_roles):
            raise FormulaError("Write the response as Surv(time, event) or Surv(start, stop, event).")
        values = [*columns, *(named[role] for role in named_roles)]
        self.columns: dict[str, Any] = dict(zip(roles, values, strict=True))


@dataclass(frozen=True)
class Outcome:
    """A checked survival response. `start` is None if all are at risk from the outset; `causes` are coded from 1."""

    start: Array | None
    stop: Array
    event: Array
    event_code: EventCode = 1
    causes: Array | None = None

    def take(self, rows: Array) -> Outcome:
        start = None if self.start is None else self.start[rows]
        causes = None if self.causes is None else self.causes[rows]
        return Outcome(start, self.stop[rows], self.event[rows], self.event_code, causes)

    def follow_up(self, strata: Array | None = None) -> FollowUp:
        """The follow-up in these strata, with every row taken as a person."""
        return FollowUp(self.start, self.stop, self.event, strata, self.competes)

    def of_cause(self, code: int) -> Outcome:
        """With the events of this cause alone, or with 0 of all."""
        assert isinstance(self.event_code, Causes)
        assert self.causes is not None
        event = self.causes == code if code else self.causes > 0
        return replace(self, event=event, event_code=self.event_code.focused(code))

    @property
    def competes(self) -> Array:
        """Marks the events of other causes."""
        if self.causes is None:
            return np.zeros(len(self.stop), dtype=bool)
        return (self.causes > 0) & ~self.event


def _distinct(values: ArrayLike) -> pd.Series:
    return pd.Series(pd.unique(pd.Series(values)))


def _is_yes_or_no(distinct: list[object]) -> bool:
    return {str(value).lower() for value in distinct} <= {"no", "yes"}


def event_code_of(values: ArrayLike) -> int:
    """The value that marks an event: 2 in R's coding, else 1."""
    distinct = set(_distinct(values).dropna())
    return 2 if 2 in distinct and distinct <= {1, 2} else 1


def coding_of(values: ArrayLike, name: str, wanted: CausesWanted) -> EventCode:
    """The causes in a status column, or the code of its one event if causes are optional and it has none."""
    distinct = _distinct(values).dropna().tolist()
    is_plain = set(distinct) <= {0, 1} or set(distinct) <= {1, 2} or _is_yes_or_no(distinct)
    if wanted.is_optional and is_plain and wanted.censored == 0:
        return event_code_of(values)
    return Causes.of(values, name, wanted.censored)


def _events(values: ArrayLike, names: list[str], code: int) -> Array:
    """Marks the rows with an event. `names` are those of all the arguments of Surv."""
    name = names[-1]
    distinct = _distinct(values).tolist()
    if _is_yes_or_no(distinct):
        spellings_of_yes = [word for word in distinct if word.lower() == "yes"]
        return np.asarray(pd.Series(values).isin(spellings_of_yes))
    if not set(distinct) <= {code - 1, code}:
        ordered = sorted(distinct, key=str)
        example = f"{ordered[-1]:g}" if isinstance(ordered[-1], float) else repr(ordered[-1])
        advice = f"Say which value is the event, as in Surv({', '.join(names)} == {example})."
        if len(distinct) > 2:
            advice += " If these are competing causes, use cause_specific or fine_gray."
        if len(distinct) > MOST_CAUSES:
            advice = "If it is a time, note that the event comes last in Surv."
        raise DataError(
            f"The event {name!r} holds {listed(map(repr, ordered), 6)}, but must be 0/1, boolean or R's 1/2. {advice}"
        )
    return np.asarray(values == code)


def _are_durations(times: list[Any], names: list[str]) -> bool:
    is_duration = [dtype_kind(column) == "m" for column in times]
    if any(is_duration) and not all(is_duration):
        raise DataError(
            f"Of {names[0]} and {names[1]}, only one is a duration. Divide it by pd.Timedelta(days=1), or give both so."
        )
    return all(is_duration)


def _check_order(start: Array | None, stop: Array, names: list[str], labels: pd.Index) -> None:
    if start is None and (stop < 0).any():
        raise DataError(
            f"{names[0]!r} is negative in {rows_named(labels[stop < 0])}. Correct those rows, or drop them."
        )
    if start is not None and (stop < start).any():
        raise DataError(
            f"stop ({names[1]}) is before start ({names[0]}) in {rows_named(labels[stop < start])}. "
            "Correct those rows; the order is Surv(start, stop, event)."
        )


def check_outcome(
    values: list[Any], names: list[str], labels: pd.Index, event_code: EventCode
) -> tuple[Outcome, list[Note]]:
    """Validate the arguments of Surv on complete rows; return the outcome and notes on how it was read."""
    *times, status = map(plain, values)
    if len(times) == 2 and np.ndim(times[0]) == 0:
        stop_code = names[1] if names[1].isidentifier() else f"({names[1]})"
        raise FormulaError(
            f"The start of Surv, {names[0]}, is one value, and each row needs its own. Put it in a column, or write "
            f"Surv({names[0]} + 0 * {stop_code}, {names[1]}, {names[2]})."
        )
    are_durations = _are_durations(times, names)
    if are_durations:
        times = [column / np.timedelta64(1, "D") for column in times]
    times = [as_numbers(column, repr(name), labels) for column, name in zip(times, names, strict=False)]
    if any(np.shape(column) != (len(labels),) for column in [*times, status]):
        raise FormulaError("Each argument of Surv must give one value for each row.")

    if isinstance(event_code, Causes):
        causes = event_code.codes(status, names[-1])
        event = causes == event_code.focus if event_code.focus else causes > 0
    else:
        causes = None
        event = _events(status, names, event_code)

    given = np.concatenate(times)
    merged = merge_close(given, SAME_TIME)
    start, stop = (None, merged) if len(times) == 1 else np.split(merged, 2)
    _check_order(start, stop, names, labels)

    notes = []
    if event_code == 2:
        notes.append(Note("event-coding", f"{names[-1]} is read in R's coding: 1 is censored, 2 is an event."))
    if are_durations:
        notes.append(Note("time-in-days", f"Time is in days, from the duration {names[-2]}."))
    if merged is not given:
        notes.append(Note("times-merged", "Times that differ only by round-off are treated as tied."))
    return Outcome(start, stop, event, event_code, causes), notes
