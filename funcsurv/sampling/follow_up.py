"""The one record of follow-up: who each row's person is, and when they are at risk."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.numerics.risksets import RiskSets
from funcsurv.sampling.rows import distinct_rows


def _taken(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


@dataclass(frozen=True)
class FollowUp:
    """Rows at risk, and the people to whom they belong.

    Attributes
    ----------
    start, stop : ndarray
        A row is at risk for ``start < t <= stop``. `start` is None if all are at risk from the outset.
    event : ndarray of bool
        The events that are modelled.
    strata : ndarray or None
        Each row's baseline.
    competes : ndarray of bool, or None
        The events of other causes.
    owners : ndarray or None
        Each row's person, numbered from 0; None if every row is a person. Read it through `people`.
    is_declared : bool
        Whether ``subject=`` named the people. If not, they were recognised from the rows.
    """

    start: Array | None
    stop: Array
    event: Array
    strata: Array | None = None
    competes: Array | None = None
    owners: Array | None = None
    is_declared: bool = False

    @cached_property
    def risk(self) -> RiskSets:
        return RiskSets(self.start, self.stop, self.event, self.strata)

    def spans(self) -> Array:
        """The first entry and the end of follow-up, as a row for each stratum."""
        if self.strata is None:
            return np.array([[self.starts.min(), self.stop.max()]])
        rows = pd.DataFrame({"first": self.starts, "last": self.stop})
        return rows.groupby(self.strata).agg({"first": "min", "last": "max"}).to_numpy(dtype=float)

    def take(self, rows: Array, units: Array | None = None) -> "FollowUp":
        """Some of the rows. `units` are those of a resample, in which a person who is drawn twice is two people."""
        owners = _taken(self.owners, rows)
        if owners is not None:
            owners = distinct_rows([owners] if units is None else [owners, units])[1]
        return replace(
            self,
            start=_taken(self.start, rows),
            stop=self.stop[rows],
            event=self.event[rows],
            strata=_taken(self.strata, rows),
            competes=_taken(self.competes, rows),
            owners=owners,
        )

    # Rows

    @property
    def starts(self) -> Array:
        """Each row's start, which is 0 if the response gives none."""
        return np.zeros(len(self.stop)) if self.start is None else self.start

    @property
    def any_event(self) -> Array:
        """Marks the events of every cause."""
        return self.event if self.competes is None else self.event | self.competes

    @cached_property
    def previous(self) -> Array:
        """For each row, the same person's row before it; -1 for their first."""
        previous = np.full(len(self.stop), -1)
        if self.has_several_rows:
            order = np.lexsort((self.stop, self.starts, self.people))
            same_person = np.diff(self.people[order]) == 0
            previous[order[1:][same_person]] = order[:-1][same_person]
        return previous

    @property
    def continues(self) -> Array:
        """Marks the rows that start just where the person's previous row stops."""
        return (self.previous >= 0) & (self.starts == self.stop[self.previous])

    @property
    def overlaps(self) -> Array:
        """Marks the rows that start before the person's previous row stops."""
        return (self.previous >= 0) & (self.starts < self.stop[self.previous])

    @cached_property
    def after_event(self) -> Array:
        """Marks the rows that start at or after the person's first event, of any cause."""
        if self.start is None or not self.has_several_rows:
            return np.zeros(len(self.stop), dtype=bool)
        first_events = np.full(self.n_people, np.inf)
        np.minimum.at(first_events, self.people[self.any_event], self.stop[self.any_event])
        return self.start >= first_events[self.people]

    @cached_property
    def is_split_at_events(self) -> bool:
        """Whether no row runs through an event time of its stratum, so that `stop` is the time in every risk set."""
        if self.start is None:
            return False
        risk = self.risk
        at_risk = risk.ever_at_risk
        first_event_met = risk.times[risk.enter[at_risk]]
        return bool((first_event_met == self.stop[at_risk]).all())

    # People

    @cached_property
    def people(self) -> Array:
        """Each row's person, numbered from 0."""
        return np.arange(len(self.stop)) if self.owners is None else self.owners

    @cached_property
    def n_people(self) -> int:
        return int(self.people.max()) + 1

    @property
    def has_several_rows(self) -> bool:
        """Whether anyone has more than one row."""
        return self.n_people < len(self.stop)

    @cached_property
    def entries(self) -> Array:
        """When each person's first row starts. ``entries[people]`` gives it by row."""
        entries = np.full(self.n_people, np.inf)
        np.minimum.at(entries, self.people, self.starts)
        return entries

    @cached_property
    def exits(self) -> Array:
        """When each person's last row stops."""
        exits = np.full(self.n_people, -np.inf)
        np.maximum.at(exits, self.people, self.stop)
        return exits
