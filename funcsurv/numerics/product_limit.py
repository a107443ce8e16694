"""Kaplan-Meier and Aalen-Johansen estimates in each stratum, with their variances."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.risksets import RiskSets, reach, sums_within


class ProductLimit:
    """`risk` has the events of every cause, and `causes` their codes from 1. The state 0 is that of no event."""

    def __init__(self, risk: RiskSets, causes: Array, n_causes: int, mass: Array) -> None:
        self.risk, self.mass, self.causes = risk, mass, causes[risk.event_rows]
        self.at_risk = risk.sum(mass)
        if risk.cancels(self.at_risk):
            self.at_risk = risk.sum(mass, exact=True)
        self.events = risk.event_sum((self.causes[:, None] == np.arange(1, n_causes + 1)) * mass[risk.event_rows, None])
        self.is_spent = np.round(risk.sum(np.ones(risk.n_rows))) == risk.event_counts
        self.hazard = np.where(self.is_spent, 1, self.events.sum(axis=1) / self.at_risk)
        # Once all have had their event, nothing is left to vary.
        self.per_stayer = np.divide(
            1, self.at_risk * (1 - self.hazard), out=np.zeros(risk.n_slots), where=~self.is_spent
        )
        logs = np.log(np.where(self.is_spent, 1, 1 - self.hazard))
        self.before = np.exp(self._running(logs) - logs) * (self._running(1.0 * self.is_spent) == self.is_spent)

    def _running(self, values: Array) -> Array:
        return sums_within(values, self.risk.slot_strata)[:-1]

    @cached_property
    def states(self) -> Array:
        """Slots by states."""
        incidence = self._running(self.events * (self.before / self.at_risk)[:, None])
        return np.column_stack([self.before * (1 - self.hazard), incidence])

    def greenwood(self) -> Array:
        return self.states[:, 0] ** 2 * self._running(self.hazard * self.per_stayer)

    def _pulls(self, state: int, on_state: Array | float, on_total: Array) -> tuple[Array, Array]:
        """The jumps and the rates: a row's influence is its event's jump, less the rates while it is at risk.

        A change in the state's own hazard counts `on_state` times, and one in the total hazard `on_total` times.
        """
        slots = self.risk.event_slots
        per_event = on_state * self.before / self.at_risk * (state > 0)
        jumps = (self.causes == state) * per_event[slots] + (on_total * self.per_stayer)[slots]
        rates = per_event * self.events[:, state - 1] / self.at_risk + on_total * self.per_stayer * self.hazard
        return jumps, rates

    def jackknife(self, terms: Sequence[tuple[Array, Array]]) -> Array:
        """The infinitesimal jackknife's variance, slots by states."""

        def variance(state: int, on_total: Array) -> Array:
            jumps, rates = self._pulls(state, 1.0, on_total)
            weighted = jumps * self.mass[self.risk.event_rows]
            return HazardInfluence(self.risk, weighted, self.mass[:, None], rates[:, None], terms).variance()[:-1]

        total = variance(0, np.ones(self.risk.n_slots))
        columns = [self.states[:, 0] ** 2 * total]
        incidences: Iterable[Array] = self.states.T[1:] if self.events.shape[1] > 1 else []
        for state, incidence in enumerate(incidences, 1):
            # The influence is a - F b, where F is taken at the end, and b is that on the total hazard.
            alone, both = variance(state, incidence), variance(state, incidence + 1)
            columns.append(alone - incidence * (both - alone - total) + incidence**2 * total)
        return np.maximum(np.column_stack(columns), 0)

    def areas(self, state: int, end: float) -> tuple[Array, Array]:
        """From each slot's time to `end`: the length, and the area under the state's curve."""
        risk, times = self.risk, np.minimum(self.risk.times, end)
        has_next = np.append(np.diff(risk.slot_strata) == 0, False)
        following = np.where(has_next, np.append(times[1:], end), end)
        pieces = self.states[:, state] * (following - times)
        return end - times, sums_within(pieces[::-1], risk.slot_strata[::-1])[-2::-1]

    def area_influence(self, state: int, end: float) -> Array:
        """Each row's influence on its stratum's area, before its weight."""
        lengths, areas = self.areas(state, end)
        return self._influence(state, lengths, lengths * self.states[:, state] * (state > 0) - areas)

    def state_influence(self, state: int, time: float) -> Array:
        """Each row's influence on its stratum's estimate at a time, before its weight."""
        strata = self.risk.slot_strata
        is_past = self.risk.times <= reach(np.array(time))
        is_last = is_past & ~np.append(is_past[1:] & (np.diff(strata) == 0), False)
        curve = self.states[:, state]
        at_time = np.bincount(strata, curve * is_last)[strata]
        return self._influence(state, 1.0 * is_past, is_past * (curve * (state > 0) - at_time))

    def _influence(self, state: int, on_state: Array, on_total: Array) -> Array:
        jumps, rates = self._pulls(state, on_state, on_total)
        influence = -self.risk.integrate(rates)
        influence[self.risk.event_rows] += jumps
        return influence
