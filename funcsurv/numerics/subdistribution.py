"""Fine and Gray's risk sets, without expanding the data. docs/methods.md derives them."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.numerics.linalg import group_sums, running_sums
from funcsurv.numerics.risksets import RiskSets, sums_within


def _restarting(values: Array, groups: Array) -> Array:
    """Running sums within sorted groups. They may overwrite the `values`."""
    return running_sums(np.ascontiguousarray(values)) if groups[0] == groups[-1] else sums_within(values, groups)[:-1]


def _scaled(values: Array, factors: Array) -> Array:
    return values * factors.reshape(-1, *[1] * (values.ndim - 1))


class Observation:
    """In each group, a multiple of the chance of being under observation: those at risk, over all-cause survival.

    Without delayed entry that is Kaplan and Meier's estimate for censoring, with events leaving first at a tie.
    """

    def __init__(self, start: Array | None, stop: Array, has_event: Array, groups: Array | None, mass: Array) -> None:
        self.grid = grid = RiskSets(start, stop, np.ones(len(stop), dtype=bool), groups, every_time=start is not None)
        self.has_event, self.has_entries, self.last = has_event, start is not None, grid.leave - 1
        events = np.bincount(self.last, mass * has_event, grid.n_slots)
        exits = np.bincount(self.last, mass * ~has_event, grid.n_slots)
        entries = 0 if start is None else np.bincount(grid.enter - 1, mass, grid.n_slots)
        self.losses = exits - entries
        counts = np.round(grid.sum(np.ones(len(stop))))
        at_risk = grid.sum(mass) * (counts > 0)
        self.is_spent = (counts > 0) & (counts == np.bincount(self.last, has_event, grid.n_slots))
        self.events, self.stayers = events, (at_risk - events) * ~self.is_spent
        is_last = np.append(np.diff(grid.slot_strata) > 0, True)
        if (self.is_spent & ~is_last).any():
            raise DataError(
                f"All who are at risk at time {grid.times[(self.is_spent & ~is_last).argmax()]:g} have an event then, "
                "and others enter later, so the weights are undefined. Start follow-up later, or merge censoring "
                "groups."
            )
        logs = np.log(np.where(self.stayers > 0, self.stayers / np.where(counts > 0, at_risk, 1), 1))
        self.chances = at_risk / np.exp(_restarting(logs.copy(), grid.slot_strata) - logs)
        self.ends = np.append(0, np.cumsum(np.bincount(grid.slot_strata, minlength=grid.n_strata)))
        self._known_factors: dict[bool, tuple[Array, ...]] = {}

    def at(self, group: int, times: Array) -> tuple[Array, Array]:
        """For each time, the group's first slot at or after it, or one past its last; and the chance just before."""
        first, end = self.ends[group : group + 2]
        slots = first + np.searchsorted(self.grid.times[first:end], times)
        # If the last to leave had an event, nothing more is known of censoring.
        return slots, self.chances[np.minimum(slots, end - 1)] * ((slots < end) | self.is_spent[end - 1])

    @property
    def _exposed(self) -> Array:
        """As in Fine and Gray's variance, those at risk of censoring; the exact derivative has those who remain."""
        return self.stayers + np.maximum(-self.losses, 0)

    def _factors(self, exposes_events: bool) -> tuple[Array, ...]:
        """Each slot's share and rate; then the rows whose last slot has a part of its own, and that part."""
        if exposes_events not in self._known_factors:
            sizes, stayers = self._exposed, self.stayers
            if exposes_events:
                sizes, stayers = sizes + self.events, stayers + self.events
            shares = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
            rates = np.divide(shares * self.losses, stayers, out=np.zeros(len(sizes)), where=stayers > 0)
            # A row with an event was not exposed to censoring in its last slot.
            last_parts = np.where(self.has_event, rates[self.last] * (not exposes_events), shares[self.last])
            self._known_factors[exposes_events] = shares, rates, np.flatnonzero(last_parts), last_parts[last_parts != 0]
        return self._known_factors[exposes_events]

    def influence(self, pulls: Array, exposes_events: bool = False) -> Array:
        """Each row's influence on the sum over slots of `pulls` times the change in the log chance.

        riskRegression `exposes_events` to the censoring that is tied with them.
        """
        shares, rates, ending, last_parts = self._factors(exposes_events)
        totals = _restarting(_scaled(pulls, rates), self.grid.slot_strata)
        influence = totals.take(self.last, axis=0)
        influence[ending] -= _scaled(pulls.take(self.last[ending], axis=0), last_parts)
        if self.has_entries:
            influence += (_scaled(pulls, shares) - totals).take(self.grid.enter - 1, axis=0)
        return influence


@dataclass(frozen=True)
class Tail:
    """One censoring group's rows with another cause, each at risk from its `first` slot on.

    A row's weight is its share times the slot's chance. `marks` place the slots in the group's grid, which ends at
    `end`, and `exits` place the rows' events there.
    """

    rows: Array
    first: Array
    shares: Array
    chances: Array
    marks: Array
    end: int
    exits: Array


class SubdistributionRiskSets(RiskSets):
    """A row that `competes` stays at risk after its event, weighted by the chance that it would still be observed."""

    is_estimated = True

    def __init__(
        self,
        start: Array | None,
        stop: Array,
        event: Array,
        competes: Array,
        strata: Array | None,
        groups: Array | None,
        mass: Array,
    ) -> None:
        super().__init__(start, stop, event, strata)
        self.observation = observation = Observation(start, stop, event | competes, groups, mass)
        ends = np.cumsum(np.bincount(self.slot_strata, minlength=self.n_strata))
        stays = competes & (self.leave < ends[self.strata])
        self.tails: list[Tail] = []
        for group in np.unique(observation.grid.strata[stays]):
            rows = np.flatnonzero(stays & (observation.grid.strata == group))
            marks, chances = observation.at(group, self.times)
            exits = observation.last[rows]
            shares = 1 / observation.chances[exits]
            self.tails.append(Tail(rows, self.leave[rows], shares, chances, marks, observation.ends[group + 1], exits))
        self.ever_at_risk = self.ever_at_risk | stays

    def _tail_sum(self, tail: Tail, values: Array, weights: Array) -> Array:
        """For each slot, the weighted sum of `values` over the tail's rows, to which both arrays belong."""
        sums = _restarting(group_sums(values, tail.first, self.n_slots, tail.shares * weights), self.slot_strata)
        return _scaled(sums, tail.chances)

    def _tail_integral(self, tail: Tail, increments: Array) -> Array:
        later = _restarting(_scaled(increments[::-1], tail.chances[::-1]), self.slot_strata[::-1])
        return _scaled(later.take(self.n_slots - 1 - tail.first, axis=0), tail.shares)

    def sum(self, values: Array, weights: Array | None = None, exact: bool = False) -> Array:
        sums = super().sum(values, weights, exact)
        for tail in self.tails:
            tail_weights = np.ones(len(tail.rows)) if weights is None else weights[tail.rows]
            sums += self._tail_sum(tail, values.take(tail.rows, axis=0), tail_weights)
        return sums

    def integrate(self, increments: Array, exact: bool = False) -> Array:
        totals = super().integrate(increments, exact)
        for tail in self.tails:
            totals[tail.rows] += self._tail_integral(tail, increments)
        return totals

    def reweighting(self, mass: Array, slopes: Array, values: Array | None = None, rates: Array | None = None) -> Array:
        return self.reweighting_by(self.observation, mass, slopes, values, rates)

    def reweighting_by(
        self, observation: Observation, mass: Array, slopes: Array, values: Array | None, rates: Array | None
    ) -> Array:
        """A change in the chance at a time moves each term whose row's event is no later, and whose slot is later.

        So each row's terms are added at its event, and each slot's are taken out at its own time.
        """
        grid = observation.grid
        changes = np.zeros((grid.n_slots, slopes.shape[1]))
        for tail in self.tails:
            tail_mass = mass[tail.rows]
            by_row = self._tail_integral(tail, slopes)
            by_slot = _scaled(slopes, self._tail_sum(tail, np.ones(len(tail_mass)), tail_mass))
            if values is not None and rates is not None:
                columns = values.take(tail.rows, axis=0)
                by_row -= _scaled(columns, self._tail_integral(tail, rates))
                by_slot -= _scaled(self._tail_sum(tail, columns, tail_mass), rates)
            changes += group_sums(by_row, tail.exits, grid.n_slots, tail_mass)
            changes -= group_sums(
                by_slot, np.minimum(tail.marks, tail.end - 1), grid.n_slots, 1.0 * (tail.marks < tail.end)
            )
        return observation.influence(_restarting(changes, grid.slot_strata))
