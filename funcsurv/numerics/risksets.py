"""The risk-set engine: sums over who is at risk, and integrals over each row's time at risk."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.numerics.linalg import group_sums, running_sums

SAME_TIME = 1e-11  # relative difference below which two times are one, spoilt by round-off


def reach(times: Array) -> Array:
    """Times raised just enough to take in the events that differ from them by round-off."""
    return times * (1 + SAME_TIME * np.sign(times))


def merge_close(values: Array, tolerance: float, floor: float = 0.0) -> Array:
    """Replace each run of values that differ by round-off with its smallest."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    close = gaps <= tolerance * np.maximum(np.abs(ordered[1:]), floor)
    if not (close & (gaps > 0)).any():
        return values
    heads = ordered[np.append(True, ~close)]
    return heads[count_at_most(heads, values) - 1]


def count_at_most(ordered: Array, values: Array) -> Array:
    """How many of `ordered` are at most each value. In a long list, searching in order spares cache misses."""
    if len(ordered) < 256:
        return np.searchsorted(ordered, values, side="right")
    order = np.argsort(values)
    counts = np.empty(len(values), dtype=np.intp)
    counts[order] = np.searchsorted(ordered, values[order], side="right")
    return counts


def _event_times(stop: Array, event: Array, order: Array) -> tuple[Array, Array]:
    """The distinct event times, and how many of them each row reaches. `order` sorts `stop`."""
    ordered = stop[order]
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    ranks = np.cumsum(is_new) - 1
    has_event = np.bincount(ranks, event[order]) > 0
    reached = np.empty(len(stop), dtype=np.intp)
    reached[order] = np.cumsum(has_event)[ranks]
    return ordered[is_new].compress(has_event), reached


def last_slot_by(slot_times: Array, slot_strata: Array, strata: Array, times: Array) -> Array:
    """For each time and stratum, the stratum's last slot at or before that time; -1 if none."""
    slots = slots_through(slot_times, slot_strata, strata, reach(times)[:, None]) - 1
    return np.where(slot_strata[slots] == strata, slots, -1)


def slots_through(slot_times: Array, slot_strata: Array, strata: Array, times: Array) -> Array:
    """For each pair of a stratum and a time, the number of slots in earlier strata, or in that one up to the time."""
    distinct = np.unique(slot_times)
    width = len(distinct) + 1
    keys = slot_strata * width + np.searchsorted(distinct, slot_times, side="right")
    return np.searchsorted(keys, strata * width + np.searchsorted(distinct, times, side="right"), side="right")


def sums_within(increments: Array, groups: Array) -> Array:
    """Running sums that restart in each group, and then a zero for the index -1."""
    flat = pd.DataFrame(increments.reshape(len(increments), -1)).groupby(groups).cumsum().to_numpy()
    return np.vstack([flat, np.zeros(flat.shape[1])]).reshape(len(increments) + 1, *increments.shape[1:])


class RiskSets:
    """Who is at risk at each event time.

    A *slot* is a distinct event time in a stratum; slots are ordered by stratum and then time. Row ``i``
    is at risk in slots ``enter[i] <= k < leave[i]``, and an event falls in its row's last slot. With
    `every_time`, each start and stop makes a slot too.
    """

    is_estimated = False  # whether rows are at risk with estimated weights

    def __init__(
        self, start: Array | None, stop: Array, event: Array, strata: Array | None = None, every_time: bool = False
    ) -> None:
        self.n_rows = len(stop)
        self.strata = np.zeros(self.n_rows, dtype=np.intp) if strata is None else strata
        self.n_strata = int(self.strata.max()) + 1
        self.by_stop = np.argsort(stop)
        if every_time and start is not None:
            self.times = np.unique(np.append(start, stop))
            self.leave = count_at_most(self.times, stop)
        else:
            self.times, self.leave = _event_times(stop, event, self.by_stop)
        self.enter = np.zeros_like(self.leave) if start is None else count_at_most(self.times, start)
        self.slot_strata = np.zeros(len(self.times), dtype=np.intp)
        if self.n_strata > 1:
            # One whole number codes a stratum and a time, and sorts by both.
            width = len(self.times) + 1
            origin = self.strata.astype(np.int64) * width
            entries, exits = origin + self.enter, origin + self.leave
            keys = np.unique(np.append(entries, exits) if every_time else exits[event])
            self.enter = count_at_most(keys, entries)
            self.leave = count_at_most(keys, exits)
            self.slot_strata = keys // width
            self.times = self.times[keys % width - 1]
        self.n_slots = len(self.times)
        self._leave_from_end = self.n_slots - self.leave
        self.ever_at_risk = self.leave > self.enter
        self.has_entries = bool(self.enter.any())
        self.event_rows = np.flatnonzero(event)
        self.event_slots = self.leave[self.event_rows] - 1
        self.event_counts = np.bincount(self.event_slots, minlength=self.n_slots)

    def sum(self, values: Array, weights: Array | None = None, exact: bool = False) -> Array:
        """For each slot, the weighted sum of `values` (first axis: rows) over the rows at risk.

        A running sum subtracts the rows that have not yet entered. Where that would cancel too many
        digits, `exact` only ever adds, at a cost of a further ``log(n_slots)``.
        """
        if exact:
            nodes = self._cover.T @ (values if weights is None else (values.T * weights).T)
            for level in 2 ** np.arange(self._depth):
                for child in (0, 1):
                    nodes[2 * level + child : 4 * level : 2] += nodes[level : 2 * level]
            return nodes[2**self._depth :][: self.n_slots]
        weights = self.ever_at_risk if weights is None else weights * self.ever_at_risk
        weights = weights.astype(float, copy=False)
        changes = group_sums(values, self._leave_from_end, self.n_slots + 1, weights)
        if self.has_entries:
            changes -= group_sums(values, self.n_slots - self.enter, self.n_slots + 1, weights)
        return running_sums(changes)[-2::-1]

    def integrate(self, increments: Array, exact: bool = False) -> Array:
        """For each row, the sum of `increments` (first axis: slots) over its slots. The transpose of `sum`."""
        if exact:
            nodes = np.zeros((2 ** (self._depth + 1), *increments.shape[1:]))
            nodes[2**self._depth :][: self.n_slots] = increments
            for level in 2 ** np.arange(self._depth)[::-1]:
                nodes[level : 2 * level] = nodes[2 * level : 4 * level : 2] + nodes[2 * level + 1 : 4 * level : 2]
            return self._cover @ nodes
        running = running_sums(np.concatenate([np.zeros((1, *increments.shape[1:])), increments]))
        totals = running.take(self.leave, axis=0)
        if self.has_entries:
            totals -= running.take(self.enter, axis=0)
        return totals

    def reweighting(
        self, mass: Array, slopes: Array, values: Array | None = None, rates: Array | None = None
    ) -> Array | float:
        """Each row's influence, through any estimated weights in the risk sets, on a total over rows and their slots.

        That total is of ``mass * (slopes - values * rates)``; `slopes` and `rates` are by slot.
        """
        return 0.0

    def event_sum(self, values: Array) -> Array:
        """For each slot, the sum of `values` (first axis: events) over its events."""
        return group_sums(values, self.event_slots, self.n_slots)

    def cancels(self, totals: Array) -> bool:
        """Whether the running sums that gave these positive `totals`, or a hazard from them, lose digits."""
        if not self.has_entries:
            return False
        if totals.min() <= 1e-7 * totals.max():
            return True
        return bool(np.max(totals * np.cumsum(self.event_counts / totals)) > 1e8)

    @property
    def _depth(self) -> int:
        return max(int(self.n_slots - 1).bit_length(), 1)

    @cached_property
    def _cover(self) -> sparse.csr_array:
        """For each row, the nodes that tile its interval, in a binary tree whose leaves are the slots.

        Node ``k`` has the children ``2k`` and ``2k + 1``.
        """
        low, high = self.enter + 2**self._depth, self.leave + 2**self._depth
        nodes = np.zeros((self._depth + 1, 2, self.n_rows), dtype=np.int32)
        for left, right in nodes:
            open_ = low < high
            left[:], right[:] = low * (low & open_), (high - 1) * (high & open_)
            low, high = (low + 1) >> 1, high >> 1
        by_row = np.ascontiguousarray(nodes.reshape(-1, self.n_rows).T)
        used = by_row[by_row > 0]
        starts = np.append(0, np.cumsum(np.count_nonzero(by_row, axis=1)))
        return sparse.csr_array((np.ones(len(used)), used, starts), shape=(self.n_rows, 2 ** (self._depth + 1)))
