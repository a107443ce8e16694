"""Each subject's history: building its rows, and numbering its events."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._guard import guarded
from funcsurv._messages import rows_named
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.response import EventCode, Outcome, check_outcome, event_code_of
from funcsurv.formula.table import Table, as_numbers, is_missing
from funcsurv.numerics.risksets import merge_close


@dataclass(frozen=True)
class History:
    """For each row of the data: the event that it awaits, and when that wait began."""

    numbers: Array
    origins: Array
    keys: pd.MultiIndex  # subject, start and stop
    events: Array | None = None  # absent from some saved models

    def renumbered(self, new: History) -> Array:
        """The event numbers of new rows. A subject whose rows all come from this history keeps its numbers here."""
        distinct = ~self.keys.duplicated()
        known = self.keys[distinct].get_indexer(new.keys)
        differs = known < 0
        if self.events is not None:
            differs |= self.events[distinct][known] != new.events
        subjects = new.keys.codes[0]
        return np.where(np.isin(subjects, subjects[differs]), new.numbers, self.numbers[distinct][known])


def on_gap_clock(outcome: Outcome, origins: Array) -> Outcome:
    """Times since each row's wait began."""
    assert outcome.start is not None
    gaps = np.concatenate([outcome.start, outcome.stop]) - np.tile(origins, 2)
    start, stop = np.split(merge_close(gaps, 1e-13, np.abs(outcome.stop).max()), 2)
    return replace(outcome, start=start, stop=stop)


def _latest_marked(is_marked: Array) -> Array:
    """For each position, the last marked position at or before it."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), 0))


def read_history(frame: ModelFrame, subject: pd.Series, event_code: EventCode | None = None) -> History:
    """Number the events of all rows, since one that a missing covariate drops is still part of its subject's past."""
    if len(frame.response) != 3:
        raise FormulaError("Recurrent events need Surv(start, stop, event). recurrent_rows builds such rows.")
    unknown = is_missing(subject) | frame.response_is_missing()
    if unknown.any():
        raise DataError(
            f"The subject, a time or the event is missing in {rows_named(frame.index[unknown])}, so later events "
            "cannot be numbered. Fill it in, or remove the subject's rows from there on."
        )
    values = frame.response_values()
    names = [expression.code for expression in frame.response]
    outcome, _ = check_outcome(values, names, frame.index, event_code or event_code_of(values[-1]))
    assert outcome.start is not None

    codes, labels = pd.factorize(subject)
    order = np.lexsort((outcome.stop, outcome.start, codes))
    codes = codes[order]
    start = outcome.start[order]
    stop = outcome.stop[order]
    event = outcome.event[order]
    is_first = np.append(True, codes[1:] != codes[:-1])
    overlaps = np.flatnonzero(~is_first[1:] & (start[1:] < stop[:-1]))
    if len(overlaps):
        row = overlaps[0]
        raise DataError(
            f"The intervals of subject {labels[codes[row]]} overlap: ({start[row]:g}, {stop[row]:g}] and "
            f"({start[row + 1]:g}, {stop[row + 1]:g}]. Give disjoint intervals in calendar time; "
            'timescale="gap" then resets the clock.'
        )

    events_before = np.cumsum(event) - event
    numbers = np.empty(len(order), dtype=int)
    numbers[order] = 1 + events_before - events_before[_latest_marked(is_first)]
    # A wait begins at the subject's entry, or at its last event.
    began = _latest_marked(is_first | np.append(False, event[:-1]))
    origins = np.empty(len(order))
    origins[order] = np.where(is_first[began], start[began], stop[began - 1])
    keys = pd.MultiIndex.from_arrays([subject.to_numpy(), outcome.start, outcome.stop])
    return History(numbers, origins, keys, outcome.event)


@guarded
def recurrent_rows(
    subjects: pd.DataFrame,
    events: pd.DataFrame | Mapping[Hashable, Iterable[float]],
    *,
    subject: str = "id",
    time: str = "time",
    end: str = "end",
) -> pd.DataFrame:
    """Build start-stop rows from event times and each subject's end of follow-up.

    Parameters
    ----------
    subjects : DataFrame
        A row for each subject, with its covariates and its end of follow-up, by death or censoring.
    events : DataFrame or dict
        A row for each event, with its subject and time; or each subject's list of times.
    subject, time, end : str
        The columns that hold the subject (in both frames), the event time and the end of follow-up.

    Returns
    -------
    DataFrame
        The subjects' columns, and ``start``, ``stop`` and ``event``. Follow-up starts at 0.

    Examples
    --------
    >>> people = pd.DataFrame({"id": [1, 2], "end": [10, 4]})
    >>> recurrent_rows(people, {1: [3, 7]})[["id", "start", "stop", "event"]].to_numpy().tolist()
    [[1.0, 0.0, 3.0, 1.0], [1.0, 3.0, 7.0, 1.0], [1.0, 7.0, 10.0, 0.0], [2.0, 0.0, 4.0, 0.0]]
    """
    subjects = as_pandas(subjects)
    if isinstance(events, Mapping):
        pairs = []
        for key, event_times in events.items():
            pairs += [(key, event_time) for event_time in event_times]
        events = pd.DataFrame(pairs, columns=[subject, time])
    people = Table(subjects)
    event_table = Table(events)
    ids = pd.Index(people[subject])
    for name in ("start", "stop", "event"):
        if name in people:
            raise DataError(f"subjects already has a column {name!r}. Rename it.")
    if ids.has_duplicates:
        raise DataError(f"Subject {ids[ids.duplicated()][0]} has several rows in subjects. Keep one.")
    owners = ids.get_indexer(event_table[subject])
    if (owners < 0).any():
        raise DataError(
            f"Subject {event_table[subject][owners < 0].iloc[0]} has events but no row in subjects. Add one."
        )
    ends = as_numbers(people[end], repr(end), people.index)
    times = as_numbers(event_table[time], repr(time), event_table.index)
    short = np.flatnonzero(ends <= 0)
    if len(short):
        raise DataError(f"Subject {ids[short[0]]} has no follow-up: {end} is {ends[short[0]]:g}. Remove that subject.")
    wrong = (times <= 0) | (times > ends[owners]) | pd.MultiIndex.from_arrays([owners, times]).duplicated()
    if wrong.any():
        owner = owners[wrong][0]
        raise DataError(
            f"Subject {ids[owner]} has an event at {times[wrong][0]:g} that is repeated, "
            f"or outside (0, {ends[owner]:g}]. Correct it."
        )

    # A row stops at each event, and one more at the end of follow-up.
    owners = np.append(owners, np.arange(len(ids)))
    stops = np.append(times, ends)
    order = np.lexsort((stops, owners))
    owners = owners[order]
    stops = stops[order]
    event = order < len(times)
    starts = np.where(np.append(True, owners[1:] != owners[:-1]), 0, np.roll(stops, 1))
    rows = subjects.iloc[owners].assign(start=starts, stop=stops, event=event.astype(int))
    return rows[stops > starts].reset_index(drop=True)
