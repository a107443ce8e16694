"""The splitter: each row's time at risk, cut into pieces over which its columns are constant.

Pieces are runs of slots. They are made a batch at a time, and a batch holds whole risk sets, so that the likelihood
is a sum over batches and the memory does not grow with the number of event times.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from funcsurv import _limits
from funcsurv._typing import Array
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import SAME_TIME, RiskSets, reach
from funcsurv.numerics.subdistribution import SubdistributionRiskSets, Tail

_BATCH_PIECES = 2**15  # few enough for a batch's columns to stay in the processor's cache
_SHARE_BY_TIME = 0.25  # of the periods, spread evenly over time so that none is long where events are few


def runs_from(firsts: Array, counts: Array) -> Array:
    """For each first number in turn, `count` consecutive numbers from it."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def runs_of_size(sizes: Array, total: int) -> list[slice]:
    """Runs of items whose sizes add to about `total`."""
    starts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // max(total, 1), prepend=-1))
    return [slice(start, stop) for start, stop in pairwise([*starts, len(sizes)])]


def just_before(times: Array) -> Array:
    return times * (1 - SAME_TIME * np.sign(times))


class PieceRiskSets(SubdistributionRiskSets):
    """The risk sets of one batch. It has `tails` only in a Fine-Gray model, where each period is a stratum."""

    is_estimated = False  # the influence of estimated weights is by the user's row, so it is added apart

    def __init__(self, enter: Array, leave: Array, event: Array, slot_strata: Array, tails: list[Tail]) -> None:
        self.n_rows = len(enter)
        self.n_slots = len(slot_strata)
        self.enter = enter
        self.leave = leave
        self.slot_strata = slot_strata
        self.strata = slot_strata[enter]
        self.n_strata = int(slot_strata[-1]) + 1
        self.tails = tails
        self._leave_from_end = self.n_slots - leave
        self.ever_at_risk = np.ones(self.n_rows, dtype=bool)
        self.has_entries = bool(enter.any())
        self.event_rows = np.flatnonzero(event)
        self.event_slots = leave[self.event_rows] - 1
        self.event_counts = np.bincount(self.event_slots, minlength=self.n_slots)
        self._is_by_slot = not tails and bool((leave - enter == 1).all())

    def sum(self, values: Array, weights: Array | None = None, exact: bool = False) -> Array:
        if self._is_by_slot:
            return group_sums(values, self.enter, self.n_slots, weights)
        return super().sum(values, weights, exact)

    def integrate(self, increments: Array, exact: bool = False) -> Array:
        if self._is_by_slot:
            return increments.take(self.enter, axis=0)
        return super().integrate(increments, exact)


@dataclass(frozen=True)
class Pieces:
    """A batch: the `slots` that it covers, and for each piece its row, its first event time and its period's time."""

    slots: slice
    rows: Array
    times: Array
    period_times: Array
    risk: PieceRiskSets


@dataclass(frozen=True)
class RowChanges:
    """When a term's columns jump: at `times[k]`, for the rows whose entry in `copies` is `positions[k]`."""

    copies: Array
    positions: Array
    times: Array


class Splitting:
    """Where the rows of `risk` are cut.

    Everyone is cut at `change_times`, and single rows at their `row_changes`. If the columns can change at
    `any_time`, everyone is cut at every event time, or past a limit into `n_periods` periods.
    """

    def __init__(self, risk: RiskSets, change_times: Array, row_changes: list[RowChanges], any_time: bool) -> None:
        self.risk = risk
        self._tails = risk.tails if isinstance(risk, SubdistributionRiskSets) else []
        self._ends = risk.leave.copy()
        stratum_ends = np.cumsum(np.bincount(risk.slot_strata, minlength=risk.n_strata))
        for tail in self._tails:
            self._ends[tail.rows] = stratum_ends[risk.strata[tail.rows]]

        self.n_periods: int | None = None
        opens_period = np.diff(risk.slot_strata, prepend=-1) > 0
        # An event time that equals a change is a period of its own, so it may belong to either side.
        for changes in (just_before(change_times), np.nextafter(reach(change_times), np.inf)):
            opens_period |= np.diff(np.searchsorted(np.sort(changes), risk.times, side="right"), prepend=0) != 0
        if any_time:
            opens_period |= self._opens_approximate_period()
        self._period_of = np.cumsum(opens_period) - 1
        self._edges = np.append(np.flatnonzero(opens_period), risk.n_slots)
        first_times = risk.times[opens_period]
        delays = np.bincount(self._period_of, risk.event_counts * (risk.times - first_times[self._period_of]))
        self._period_times = first_times + delays / np.bincount(self._period_of, risk.event_counts)

        cuts = [self._row_cuts(changes) for changes in row_changes]
        self._cuts = np.concatenate([np.zeros(0, dtype=np.int64), *cuts])
        sizes = self._period_sizes()
        self.n_pieces = int(sizes.sum())
        batch_of = (np.cumsum(sizes) - sizes) // max(_BATCH_PIECES, risk.n_rows // 4)
        self._batch_edges = np.append(self._edges[:-1][np.diff(batch_of, prepend=-1) > 0], risk.n_slots)

    def _opens_approximate_period(self) -> Array:
        """Mark every slot if the exact split is within the limit, and otherwise those that begin a period."""
        risk = self.risk
        every_slot = np.ones(risk.n_slots, dtype=bool)
        if np.sum(self._ends - risk.enter) <= _limits.SPLIT_ROWS:
            return every_slot
        count = max(_limits.FEWEST_PERIODS, _limits.SPLIT_ROWS // risk.n_rows)
        times, places = np.unique(risk.times, return_inverse=True)
        if len(times) <= count:
            return every_slot
        events = np.bincount(places, risk.event_counts)
        by_events = (np.cumsum(events) - events) / events.sum()
        by_time = (times - times[0]) / (times[-1] - times[0])
        periods = np.floor(count * ((1 - _SHARE_BY_TIME) * by_events + _SHARE_BY_TIME * by_time))
        self.n_periods = len(np.unique(periods))
        return np.diff(periods[places], prepend=-1) != 0

    def _row_cuts(self, changes: RowChanges) -> Array:
        """The slots at which single rows start a new piece, each coded as ``row * n_slots + slot``."""
        risk = self.risk
        times, places = np.unique(risk.times, return_inverse=True)
        width = len(times) + 1
        origins = changes.positions.astype(np.int64) * width
        reaching = origins + np.searchsorted(times, just_before(changes.times))
        passing = origins + np.searchsorted(times, reach(changes.times), side="right")
        keys = np.union1d(reaching, passing)
        rows = np.flatnonzero(risk.leave > risk.enter)
        row_origins = changes.copies[rows].astype(np.int64) * width
        firsts = np.searchsorted(keys, row_origins + places[risk.enter[rows]], side="right")
        counts = np.searchsorted(keys, row_origins + places[risk.leave[rows] - 1], side="right") - firsts
        rows = np.repeat(rows, counts).astype(np.int64)
        wanted = risk.strata[rows].astype(np.int64) * width + keys[runs_from(firsts, counts)] % width
        return rows * risk.n_slots + np.searchsorted(risk.slot_strata.astype(np.int64) * width + places, wanted)

    def _period_sizes(self) -> Array:
        """The number of pieces in each period, or a little more."""
        count = len(self._period_times)
        at_risk = self._ends > self.risk.enter
        entering = np.bincount(self._period_of[self.risk.enter[at_risk]], minlength=count)
        leaving = np.bincount(self._period_of[self._ends[at_risk] - 1], minlength=count)
        cuts = np.bincount(self._period_of[self._cuts % self.risk.n_slots], minlength=count)
        return np.cumsum(entering - leaving) + leaving + cuts

    @property
    def slot_period_times(self) -> Array | None:
        """For each slot, the time at which effects are taken; None if the split is exact."""
        return None if self.n_periods is None else self._period_times[self._period_of]

    @property
    def n_batches(self) -> int:
        return len(self._batch_edges) - 1

    @cached_property
    def _has_event(self) -> Array:
        has_event = np.zeros(self.risk.n_rows, dtype=bool)
        has_event[self.risk.event_rows] = True
        return has_event

    def _spans(self, low: int, high: int) -> tuple[Array, Array, Array]:
        """For each piece within these slots: its row, its first slot, and one past its last."""
        n_slots = self.risk.n_slots
        starts = np.maximum(self.risk.enter, low)
        ends = np.minimum(self._ends, high)
        rows = np.flatnonzero(ends > starts)
        first_periods = self._period_of[starts[rows]]
        counts = self._period_of[ends[rows] - 1] - first_periods + 1
        rows = np.repeat(rows, counts)
        enter = np.maximum(self._edges[runs_from(first_periods, counts)], starts[rows])
        if len(self._cuts):
            slots = self._cuts % n_slots
            keys = np.union1d(rows.astype(np.int64) * n_slots + enter, self._cuts[(slots >= low) & (slots < high)])
            rows, enter = np.divmod(keys, n_slots)
        leave = ends[rows]
        continues = np.flatnonzero(rows[1:] == rows[:-1])
        leave[continues] = enter[continues + 1]
        return rows, enter, leave

    def _tail_of_pieces(self, tail: Tail, rows: Array, enter: Array, leave: Array, slots: slice) -> Tail:
        """The part of a tail that lies in one batch, with pieces for rows."""
        places = np.full(self.risk.n_rows, -1)
        places[tail.rows] = np.arange(len(tail.rows))
        pieces = np.flatnonzero((places[rows] >= 0) & (leave > self.risk.leave[rows]))
        sources = places[rows[pieces]]
        return replace(
            tail,
            rows=pieces,
            first=np.maximum(tail.first[sources], enter[pieces]) - slots.start,
            shares=tail.shares[sources],
            exits=tail.exits[sources],
            chances=tail.chances[slots],
            marks=tail.marks[slots],
        )

    def batch(self, index: int) -> Pieces:
        risk = self.risk
        low, high = self._batch_edges[index : index + 2]
        slots = slice(low, high)
        rows, enter, leave = self._spans(low, high)
        event = self._has_event[rows] & (leave == risk.leave[rows])
        strata = risk.slot_strata[slots]
        tails = [self._tail_of_pieces(tail, rows, enter, leave, slots) for tail in self._tails]
        tails = [tail for tail in tails if len(tail.rows)]
        if tails:
            strata = self._period_of[slots]  # a tail runs to the end of its stratum
            leave = np.clip(risk.leave[rows], enter, leave)
        piece_risk = PieceRiskSets(enter - low, leave - low, event, strata - strata[0], tails)
        return Pieces(slots, rows, risk.times[enter], self._period_times[self._period_of[enter]], piece_risk)
