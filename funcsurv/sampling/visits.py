"""Recognise a table that has a row for each visit, where a survival model needs one for each person."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.recognition import hardly_repeats
from funcsurv.sampling.rows import distinct_rows

_FEWEST_PEOPLE = 5  # with a repeated event; fewer may be tied by chance
_FEWEST_PATTERNS = 10  # for a pattern that each person or time shows by chance up to half the time
_FEWEST_TIMES = 3  # with fewer event times than this, ties say nothing
_STANDARD_ERRORS = 4  # by which a rank correlation must exceed zero


class Groups:
    """Rows that may be one person's: those of one stratum that share a value."""

    def __init__(self, follow_up: FollowUp, values: Array) -> None:
        self.follow_up = follow_up
        keys = [values] if follow_up.strata is None else [values, follow_up.strata]
        self.first, self.codes = distinct_rows(keys)
        self.sizes = np.bincount(self.codes)
        self.events = np.bincount(self.codes, follow_up.any_event)
        self.is_telling = (self.sizes > 1) & (self.events > 0)  # censored rows are often tied honestly

    def varies(self, values: Array) -> Array:
        """Marks the groups whose rows differ in these values."""
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        return np.bincount(self.codes, codes != codes[self.first][self.codes]) > 0

    def repeat_outcome(self) -> bool:
        """Whether nearly every group that has an event and several rows has that event, at one time, in them all."""
        stop = self.follow_up.stop
        repeats = self.is_telling & (self.events == self.sizes) & ~self.varies(stop)
        if repeats.sum() < max(_FEWEST_PEOPLE, 0.9 * self.is_telling.sum()):
            return False
        return len(np.unique(stop[self.first[repeats]])) >= _FEWEST_TIMES

    def count_up_to_outcome(self) -> bool:
        """Whether the rows of a group all start together, and an event only ever ends the longest of them."""
        follow_up = self.follow_up
        if self.is_telling.sum() < _FEWEST_PATTERNS or self.events.max() > 1:
            return False
        event_times = np.full(len(self.sizes), np.inf)
        event_times[self.codes[follow_up.any_event]] = follow_up.stop[follow_up.any_event]
        outlasts = ~follow_up.any_event & (follow_up.stop >= event_times[self.codes])
        return not outlasts.any() and not self.varies(follow_up.starts).any()

    def grow_with_follow_up(self) -> bool:
        """Whether those whose event came later have more rows, as they do if they were seen until then."""
        rows = self.first[self.events > 0]
        sizes = self.sizes[self.events > 0]
        stop = self.follow_up.stop[rows]
        for length in (stop, stop - self.follow_up.starts[rows]):
            ranks = pd.DataFrame({"size": sizes, "length": length}).rank()
            if ranks.corr().iloc[0, 1] > min(_STANDARD_ERRORS / np.sqrt(len(rows)), 0.9):
                return True
        return False

    @property
    def mostly_have_several_rows(self) -> bool:
        return bool(self.is_telling.sum() > 0.5 * np.sum(self.events > 0))


def _recodes_time(values: Array, follow_up: FollowUp) -> bool:
    """Whether, among the events, the values only rise or fall with time, as years do with days."""
    event = follow_up.any_event
    codes = pd.factorize(values[event], use_na_sentinel=False)[0]
    times = follow_up.stop[event]
    if len(distinct_rows([codes, times])[0]) > len(np.unique(times)):
        return False
    if values.dtype.kind not in "iufb":  # labels have no order, so look for runs of one label
        n_changes = np.count_nonzero(np.diff(codes[np.argsort(times)]))
        return bool(n_changes == codes.max())
    steps = np.diff(values[event][np.argsort(times)].astype(float))
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) < _FEWEST_PEOPLE)


def _splits_strata(values: Array, follow_up: FollowUp) -> bool:
    return follow_up.strata is None or len(Groups(follow_up, values).first) > follow_up.strata.max() + 1


def groups_by_column(follow_up: FollowUp, columns: Iterable[tuple[str, Array]]) -> tuple[str | None, Groups] | None:
    """The people of a table of visits, with the name of a column that tells them apart; None if it is no such table.

    If no column does, people are told apart by their outcome, provided that some column never varies within one.
    """
    event = follow_up.any_event
    n_events = int(event.sum())
    n_times = len(np.unique(follow_up.stop[event]))
    by_outcome = Groups(follow_up, distinct_rows([follow_up.stop, event])[1]) if n_times < n_events else None
    n_tied = 0 if by_outcome is None else by_outcome.is_telling.sum()
    shares_a_column = False
    for name, values in columns:
        if hardly_repeats(values, _FEWEST_PEOPLE):
            continue
        n_values = len(pd.unique(values[event]))
        may_repeat = n_tied >= _FEWEST_TIMES and 0.9 * n_times <= n_values <= n_events - _FEWEST_PEOPLE
        may_count_up = n_values == n_events and not event.all() and pd.Index(values[~event]).isin(values[event]).any()
        if may_repeat or may_count_up:
            groups = Groups(follow_up, values)
            if may_count_up and groups.count_up_to_outcome():
                return name, groups
            if may_repeat and groups.repeat_outcome() and not _recodes_time(values, follow_up):
                return name, groups
        if by_outcome is not None and n_tied >= _FEWEST_PATTERNS and 1 < n_values <= n_times and not shares_a_column:
            is_constant = not by_outcome.varies(values)[by_outcome.is_telling].any()
            shares_a_column = is_constant and not _recodes_time(values, follow_up) and _splits_strata(values, follow_up)
    if (
        by_outcome is not None
        and shares_a_column
        and by_outcome.mostly_have_several_rows
        and by_outcome.grow_with_follow_up()
    ):
        return None, by_outcome
    return None
