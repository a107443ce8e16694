"""The survival response."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.causes import MOST_CAUSES, Causes, CausesWanted
from funcsurv.formula.table import as_numbers, plain
from funcsurv.numerics.risksets import SAME_TIME, merge_close

EventCode = int | Causes  # the value that marks an event, or the causes


class Surv:
    """A survival response: ``Surv(time, event)`` or ``Surv(start, stop, event)``.

    Write it in a formula, or give it arrays and pass it to a model class.

    Parameters
    ----------
    *columns, **named : array_like
        ``time, event``: a row is at risk up to and including `time`. Or ``start, stop, event``: it is at risk
        for ``start < t <= stop``.

    Notes
    -----
    `event` is 0/1, boolean or no/yes, or R's coding, in which 1 is censored and 2 is an event.
    """

    def __init__(self, *columns: Any, **named: Any) -> None:
        if "type" in named:
            raise FormulaError(
                "Surv takes no type: two arguments are right-censored times, and three are start-stop rows."
            )
        count = len(columns) + len(named)
        roles = ("time", "event") if count == 2 else ("start", "stop", "event")
        if count == 3:  # R's names for the same arguments
            named = {{"time": "start", "time2": "stop"}.get(key, key): value for key, value in named.items()}
        if count not in (2, 3) or set(named) != set(roles[len(columns) :]):
            raise FormulaError("Write the response as Surv(time, event) or Surv(start, stop, event).")
        self.columns = dict(zip(roles, [*columns, *(named[role] for role in roles[len(columns) :])], strict=True))


@dataclass(frozen=True)
class Outcome:
    """A checked survival response. `start` is None if all are at risk from the outset; `causes` are coded from 1."""

    start: Array | None
    stop: Array
    event: Array
    event_code: EventCode = 1
    causes: Array | None = None

    def take(self, rows: Array) -> "Outcome":
        start, causes = (None if each is None else each[rows] for each in (self.start, self.causes))
        return Outcome(start, self.stop[rows], self.event[rows], self.event_code, causes)

    def of_cause(self, code: int) -> "Outcome":
        """With the events of this cause alone, or with 0 of all."""
        assert isinstance(self.event_code, Causes)
        assert self.causes is not None
        event = self.causes == code if code else self.causes > 0
        return replace(self, event=event, event_code=self.event_code.focused(code))

    @property
    def competes(self) -> Array:
        """Marks the events of other causes."""
        return np.zeros(len(self.stop), dtype=bool) if self.causes is None else (self.causes > 0) & ~self.event


def event_code_of(values: Any) -> int:
    """2 for R's coding, else 1."""
    distinct = set(pd.Series(pd.unique(pd.Series(values))).dropna())
    return 2 if 2 in distinct and distinct <= {1, 2} else 1


def coding_of(values: Any, name: str, wanted: CausesWanted) -> EventCode:
    distinct = pd.Series(pd.unique(pd.Series(values))).dropna().tolist()
    is_plain = (
        set(distinct) <= {0, 1} or set(distinct) <= {1, 2} or {str(each).lower() for each in distinct} <= {"no", "yes"}
    )
    if wanted.is_optional and is_plain and wanted.censored is not None and wanted.censored == 0:
        return event_code_of(values)
    return Causes.of(values, name, wanted.censored)


def _events(values: Any, names: list[str], code: int) -> Array:
    name, distinct = names[-1], pd.Series(pd.unique(pd.Series(values))).tolist()
    if {str(each).lower() for each in distinct} <= {"no", "yes"}:
        return np.asarray(pd.Series(values).isin([each for each in distinct if each.lower() == "yes"]))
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


def check_outcome(
    values: list[Any], names: list[str], labels: pd.Index, event_code: EventCode
) -> tuple[Outcome, list[str]]:
    """Validate the arguments of Surv on complete rows; return the outcome and notes on how it was read."""
    values = [plain(each) for each in values]
    spans = [getattr(getattr(each, "dtype", None), "kind", "") == "m" for each in values[:-1]]
    if any(spans) and not all(spans):
        raise DataError(
            f"Of {names[0]} and {names[1]}, only one is a duration. Divide it by pd.Timedelta(days=1), or give both so."
        )
    times = [
        as_numbers(each / np.timedelta64(1, "D") if all(spans) else each, repr(name), labels)
        for each, name in zip(values[:-1], names, strict=False)
    ]
    if any(np.shape(each) != (len(labels),) for each in [*times, values[-1]]):
        raise FormulaError("Each argument of Surv must give one value for each row.")
    if isinstance(event_code, Causes):
        causes = event_code.codes(values[-1], names[-1])
        event = causes == event_code.focus if event_code.focus else causes > 0
    else:
        causes, event = None, _events(values[-1], names, event_code)
    notes = [f"{names[-1]} is read in R's coding: 1 is censored, 2 is an event."] * (event_code == 2)
    notes += [f"Time is in days, from the duration {names[-2]}."] * all(spans)
    given = np.concatenate(times)
    merged = merge_close(given, SAME_TIME)
    if merged is not given:
        notes.append("Times that differ only by round-off are treated as tied.")
    start, stop = (None, merged) if len(times) == 1 else np.split(merged, 2)
    if start is None and (stop < 0).any():
        raise DataError(
            f"{names[0]!r} is negative in {rows_named(labels[stop < 0])}. Correct those rows, or drop them."
        )
    if start is not None and (stop < start).any():
        raise DataError(
            f"stop ({names[1]}) is before start ({names[0]}) in {rows_named(labels[stop < start])}. "
            "Correct those rows; the order is Surv(start, stop, event)."
        )
    return Outcome(start, stop, event, event_code, causes), notes
