"""Recognise the outcome under another name, from a column's values alone.

Only exact agreement counts, and only on so many rows that chance cannot explain it. A strong predictor is safe.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import gammaln

from funcsurv._typing import Array
from funcsurv.formula.response import Outcome
from funcsurv.sampling.follow_up import FollowUp

_BEYOND_CHANCE = np.log(1e9)  # the agreement must be one among this many arrangements of the values
_FEW_LEVELS = 20  # more labels than this are ids, which follow the time whenever the rows were sorted by it
_SCREENED_ROWS = 64  # nearly every column is cleared on this many rows
_MOST_PAIRED = 100  # the ratios of more columns than this take too long to search
_MOST_COMBINED = 30  # likewise for their pairs
_ROUND_OFF = 1e-6  # relative, and wide enough for single precision


def differ(first: Array, second: Array) -> Array:
    """Marks the numbers that differ by more than round-off. A NaN differs from nothing."""
    return np.asarray(np.abs(first - second) > _ROUND_OFF * np.maximum(np.abs(first), np.abs(second)))


def risk_set_peers(follow_up: FollowUp) -> tuple[Array, Array]:
    """For each row, a row that has its event at the first event time that it meets, and one at the last.

    A row that meets no event time is its own peer. A row with a competing event stays at risk to the end, as in
    Fine and Gray's model.
    """
    risk = follow_up.risk
    leave = risk.leave
    if follow_up.competes is not None:
        stratum_ends = np.searchsorted(risk.slot_strata, risk.strata, side="right")
        leave = np.where(follow_up.competes, stratum_ends, leave)
    event_rows = np.empty(risk.n_slots, dtype=np.intp)
    event_rows[risk.event_slots] = risk.event_rows
    at_risk = leave > risk.enter
    first, last = np.arange(risk.n_rows), np.arange(risk.n_rows)
    first[at_risk] = event_rows[risk.enter[at_risk]]
    last[at_risk] = event_rows[leave[at_risk] - 1]
    return first, last


def unstratified(follow_up: FollowUp) -> FollowUp:
    """The record on which groups are judged: within its own strata, any grouping is constant."""
    return follow_up if follow_up.strata is None else replace(follow_up, strata=None)


def _log_arrangements(counts: Array) -> float:
    """The log of the number of ways to order items of several kinds."""
    return float(gammaln(counts.sum() + 1) - gammaln(counts + 1).sum())


def is_beyond_chance(counts: Array) -> bool:
    """Whether items of several kinds, in these numbers, are too many to have been sorted by kind by chance."""
    return _log_arrangements(counts) > _BEYOND_CHANCE


def _spread(rows: Array) -> Array:
    return rows[:: max(len(rows) // _SCREENED_ROWS, 1)]


def _screened_nonzero(values: Array, rows: Array) -> Array:
    """Some of these rows in which the values are not zero. All are searched only if a spread of them has too few."""
    screened = _spread(rows)
    screened = screened[values[screened] != 0]
    return screened if 2 * len(screened) >= _SCREENED_ROWS else _spread(rows[values[rows] != 0])


def _is_monotone(values: Array) -> Array:
    """Whether each column never falls, or never rises."""
    steps = np.diff(values, axis=0) * differ(values[1:], values[:-1])
    return np.asarray((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))


def _follows(values: Array, clock: Array, rows: Array, are_labels: bool = False) -> bool:
    """Whether the values are a monotone function of the clock, or labels of its periods. `rows` are in its order."""
    if not are_labels:
        screened = values[_spread(rows)]
        if not _is_monotone(screened[np.isfinite(screened)]):
            return False
    rows = rows[np.isfinite(values[rows])]
    ordered = values[rows]
    changes = differ(ordered[1:], ordered[:-1])
    if (changes & (np.diff(clock[rows]) == 0)).any():
        return False
    runs = np.bincount(np.append(0, np.cumsum(changes)))
    if are_labels:
        is_one_run_each = len(runs) <= _FEW_LEVELS and len(runs) == len(np.unique(ordered))
        return is_one_run_each and _log_arrangements(runs) - gammaln(len(runs) + 1) > _BEYOND_CHANCE
    return bool(_is_monotone(ordered)) and is_beyond_chance(runs)


def _is_function_of(codes: Array, given: Array) -> bool:
    """Whether rows that are alike in `given` are alike in `codes`, beyond chance. Both are numbered from 0."""
    image = np.zeros(given.max() + 1, dtype=codes.dtype)
    image[given] = codes
    return bool((image[given] == codes).all()) and is_beyond_chance(np.bincount(codes))


def as_comparable(column: pd.Series) -> tuple[Array, bool]:
    """A column as floats, and whether they only number its labels."""
    if column.dtype.kind in "mM":
        column = (column - column.min()) / pd.Timedelta(days=1)
    if column.dtype.kind in "iufb":
        return column.to_numpy(dtype=float, na_value=np.nan), False
    return pd.factorize(column)[0].astype(float), True


def is_transform_of(column: pd.Series, response: Array) -> bool:
    """Whether a column is a monotone function of a measured response, or labels its ranges."""
    values, are_labels = as_comparable(column)
    return _follows(values, response, np.argsort(response), are_labels)


class CopyFinder:
    """Compares columns with the times and the events of one set of rows."""

    def __init__(self, outcome: Outcome, follow_up: FollowUp) -> None:
        self.follow_up = follow_up
        self.status = outcome.event.astype(int) if outcome.causes is None else outcome.causes
        stop = follow_up.stop
        order = follow_up.risk.by_stop
        self.last_rows = order
        if follow_up.has_several_rows:
            self.last_rows = order[(stop == follow_up.exits[follow_up.people])[order]]
        self.event_rows = order.compress(follow_up.event[order])
        self.clocks = [(stop, self.last_rows), (stop, self.event_rows)]
        self.by_start = None
        if follow_up.start is not None:
            lengths = stop - follow_up.start
            self.clocks.append((lengths, np.argsort(lengths)))
            self.by_start = np.argsort(follow_up.start)

    def _is_known_in_time(self, values: Array, are_labels: bool, follow_up: FollowUp) -> bool:
        """Whether the values are a function of `start`, or the same for all who are at risk together."""
        if self.by_start is not None and _follows(values, follow_up.starts, self.by_start, are_labels):
            return True
        # A value may be NaN in most rows, as the ratio to a rare indicator is. The others need peers among themselves.
        is_known = np.isfinite(values)
        if not is_known.all() and follow_up.event[is_known].any():
            values, follow_up = values[is_known], follow_up.take(is_known)
        return not any(differ(values, values[peers]).any() for peers in risk_set_peers(follow_up))

    def holds_time(self, values: Array, are_labels: bool, is_grouping: bool = False) -> bool:
        """Whether the values tell when each row's follow-up ends."""
        stop = self.follow_up.stop
        is_copy = len(values) > _FEW_LEVELS and values[0] == stop[0] and np.array_equal(values, stop)
        if not is_copy and not any(_follows(values, clock, rows, are_labels) for clock, rows in self.clocks):
            return False
        follow_up = unstratified(self.follow_up) if is_grouping else self.follow_up
        return not self._is_known_in_time(values, are_labels, follow_up)

    def holds_event(self, values: Array, is_grouping: bool = False) -> bool:
        """Whether the values recode the event, or the way in which each person's follow-up ends."""
        if len(np.unique(values[:_SCREENED_ROWS])) > _FEW_LEVELS:
            return False
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        if len(levels) > _FEW_LEVELS:
            return False
        if _is_function_of(codes, self.status):
            return True
        if self.follow_up.has_several_rows:
            return _is_function_of(codes[self.last_rows], self.status[self.last_rows])
        # An event's number is a proper stratum, and tells the status if all have equally many events.
        return not is_grouping and _is_function_of(self.status, codes)

    def products_with_time(self, columns: Mapping[str, Array]) -> Iterator[str]:
        """The columns that are a function of the time, multiplied by an indicator or by an earlier column."""
        if not columns or len(columns) > _MOST_PAIRED:
            return
        stop = self.follow_up.stop
        divisors = [np.ones(len(stop))]
        for name, values in columns.items():
            screened = _screened_nonzero(values, self.event_rows)
            with np.errstate(all="ignore"):
                ratios = values[screened, None] / np.column_stack([divisor[screened] for divisor in divisors])
                is_product = False
                for position in np.flatnonzero(_is_monotone(ratios) & differ(ratios[:1], ratios[-1:]).any(axis=0)):
                    ratio = np.where(values != 0, values / divisors[position], np.nan)
                    rows = self.event_rows[values[self.event_rows] != 0]
                    if _follows(ratio, stop, rows) and not self._is_known_in_time(ratio, False, self.follow_up):
                        is_product = True
            if is_product:
                yield name
            else:
                divisors.append(values)

    def products_with_unused(
        self, columns: Mapping[str, Array], unused: Mapping[str, Array]
    ) -> Iterator[tuple[str, str]]:
        """The columns that are a function of the time multiplied by an `unused` one, each with that one's name.

        Either of the two could have been made from the other. A product has many more distinct values than a factor
        such as an age in years, and only that tells them apart.
        """
        if not columns or not unused or len(columns) > _MOST_PAIRED or self.follow_up.has_several_rows:
            return
        names = list(unused)
        screened = _spread(self.event_rows)
        divisors = np.column_stack([unused[name][screened] for name in names])
        for name, values in columns.items():
            with np.errstate(all="ignore"):
                ratios = values[screened, None] / divisors
                may_follow = _is_monotone(ratios) & differ(ratios[:1], ratios[-1:]).any(axis=0)
            for position in np.flatnonzero(may_follow):
                other = unused[names[position]]
                if 2 * len(pd.unique(other[self.event_rows])) > len(pd.unique(values[self.event_rows])):
                    continue
                with np.errstate(all="ignore"):
                    ratio = values / other
                follows_time = _follows(ratio, self.follow_up.stop, self.event_rows)
                if follows_time and not self._is_known_in_time(ratio, False, self.follow_up):
                    yield name, names[position]
                    break

    def combinations_with_outcome(self, columns: Mapping[str, Array]) -> Iterator[tuple[str, str, str]]:
        """Columns such as ``arm * (time > 5)``, ``arm * event`` and ``age + time``, whose other part is a column too.

        Each comes with that other column, and with "time" or "event".
        """
        if len(columns) > _MOST_COMBINED or self.follow_up.has_several_rows:
            return
        stop = self.follow_up.stop
        heads = np.array([values[:_SCREENED_ROWS] for values in columns.values()])
        # What a few rows leave possible, for each column with each of the others.
        may_be_sum: dict[str, Array] = {}
        may_be_product: dict[str, Array] = {}
        for name, values in columns.items():
            may_be_sum[name] = ~np.any(differ(values[:_SCREENED_ROWS], heads + stop[:_SCREENED_ROWS]), axis=1)
            nonzero = _screened_nonzero(values, self.last_rows)
            others = np.array([known[nonzero] for known in columns.values()])
            may_be_product[name] = ~np.any(differ(values[nonzero], others), axis=1)
        for (position, other), (_, name) in permutations(enumerate(columns), 2):
            known, values = columns[other], columns[name]
            if may_be_sum[name][position]:
                if len(values) > _FEW_LEVELS and self.holds_time(values - known, False):
                    yield name, other, "time"
                continue
            if not may_be_product[name][position] or (values[known == 0] != 0).any():
                continue
            rows = self.last_rows[known[self.last_rows] != 0]
            if not len(rows):
                continue
            is_kept = ~differ(values, known)
            if not (is_kept[rows] | (values[rows] == 0)).all():  # it is not the other column times an indicator
                continue
            if _is_function_of(is_kept[rows].astype(int), self.status[rows]):
                yield name, other, "event"
            elif _follows(is_kept.astype(float), stop, rows):
                yield name, other, "time"
