"""The rows behind product-limit curves, and the curves' steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.expressions import Expression
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.models.late_entry import missed_events
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.product_limit import ProductLimit
from funcsurv.numerics.risksets import last_slot_by, reach, sums_within
from funcsurv.sampling.rows import Sampling
from funcsurv.terms.scalar_source import GroupSource

SAFE_SIZE = 10  # of a risk set


@dataclass(frozen=True)
class Cohort:
    """The rows of all the curves. `groups` codes each row's curve, and `strata` are those of the tests."""

    outcome: Outcome
    groups: Array
    strata: Array | None
    sampling: Sampling
    people: Array | None = None  # each row's person; None if every row is one

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def causes(self) -> Array:
        """Each row's cause, numbered from 1; 0 if it is censored."""
        return self.outcome.event.astype(int) if self.outcome.causes is None else self.outcome.causes

    @property
    def counts(self) -> Array:
        """The observations that each row stands for. Without a sandwich, weights count rows too."""
        return self.sampling.row_counts if self.sampling.robust else self.sampling.mass

    @cached_property
    def independent(self) -> tuple[Array, Array]:
        """The units of a variance that is not a sandwich, and one over the number that each stands for.

        A unit is a person's rows that continue one another. Weights that are no sample's count rows.
        """
        mass = self.sampling.mass
        follow_up = replace(self.outcome.follow_up(), owners=self.people)
        joins = follow_up.continues & (mass == mass[follow_up.previous])
        order = np.lexsort((follow_up.stop, follow_up.starts, follow_up.people))
        units = np.empty(len(order), dtype=np.intp)
        units[order] = np.cumsum(~joins[order]) - 1
        return units, 1 / mass[order][~joins[order]]

    @cached_property
    def limit(self) -> ProductLimit:
        code = self.outcome.event_code
        n_causes = len(code.labels) if isinstance(code, Causes) else 1
        return ProductLimit(self.outcome.follow_up(self.groups).risk, self.causes, n_causes, self.sampling.mass)

    def at_risk(self, times: Array) -> Array:
        """The numbers at risk, times by groups. At the first entry, those who enter then count."""
        start = self.outcome.start
        is_at_risk = reach(self.outcome.stop) >= times[:, None]
        if start is not None:
            enters_first = (start == start.min()) & (start <= times[:, None])
            is_at_risk &= (reach(start) < times[:, None]) | enters_first
        return np.array([np.bincount(self.groups, at_time * self.counts, self.n_groups) for at_time in is_at_risk])

    def censoring(self, group: int) -> Array:
        """The times at which the group's subjects leave without an event. A row that another continues is no exit."""
        start = self.outcome.start
        stop = self.outcome.stop
        in_group = self.groups == group
        is_censored = in_group & ~self.outcome.event
        if start is not None and self.sampling.is_grouped:
            # A complex number pairs a subject with a time.
            exits = self.sampling.units + 1j * stop
            entries = self.sampling.units + 1j * start
            is_censored &= ~np.isin(exits, entries[in_group])
        return np.unique(stop[is_censored])

    def collapse(self) -> tuple[int, float, float] | None:
        """The first group whose early events fall in tiny risk sets, with the first and last such times; or None."""
        if self.outcome.start is None:
            return None
        risk = self.limit.risk
        all_sizes = np.round(risk.sum(self.counts))
        for group in np.unique(risk.slot_strata):
            in_group = risk.slot_strata == group
            sizes = all_sizes[in_group]
            largest_from_here = np.maximum.accumulate(sizes[::-1])[::-1]
            largest_later = np.append(largest_from_here[1:], 0)
            is_tiny = (sizes < SAFE_SIZE) & (largest_later >= np.maximum(3 * sizes, SAFE_SIZE))
            ends_curve_early = self.limit.is_spent[in_group] & (largest_later > 0)
            times = risk.times[in_group][is_tiny | ends_curve_early]
            if len(times):
                return int(group), float(times[0]), float(times[-1])
        return None

    def given(self, time: float) -> "Cohort":
        """The cohort whose curves start afresh at this time. Earlier events become censorings, so all rows stay."""
        outcome = self.outcome
        is_later = outcome.stop > time
        causes = None if outcome.causes is None else np.where(is_later, outcome.causes, 0)
        return replace(self, outcome=replace(outcome, event=outcome.event & is_later, causes=causes))

    def areas(self, state: int, origin: float, end: float) -> tuple[Array, Array]:
        """The areas under each group's curve of a state, and their covariance. The state 0 is survival."""
        limit = self.limit
        slot_groups = limit.risk.slot_strata
        lengths, areas = limit.areas(state, end)
        groups_with_events, first_slots = np.unique(slot_groups, return_index=True)
        first_height = 1.0 if state == 0 else 0.0  # of a curve before its first event
        totals = np.full(self.n_groups, (end - origin) * first_height)
        totals[groups_with_events] += areas[first_slots] - lengths[first_slots] * first_height
        if state == 0 and not self.sampling.robust:
            variances = np.bincount(slot_groups, areas**2 * limit.hazard * limit.per_stayer, self.n_groups)
            return totals, np.diag(variances)
        influence = limit.area_influence(state, end)[:, None] * (self.groups[:, None] == np.arange(self.n_groups))
        if self.sampling.robust:
            return totals, self.sampling.meat(influence)
        units, factors = self.independent
        by_unit = group_sums(influence, units, len(factors), self.sampling.mass)
        return totals, by_unit.T * factors @ by_unit


@dataclass(frozen=True)
class Steps:
    """The curves by slot, which is an event time within a group.

    `estimates` and `errors` have a column for survival, and then one for each cause's incidence if there are several.
    `spans` has each group's first entry and last exit, and `totals` its rows and then its events by cause.
    """

    times: Array
    groups: Array
    at_risk: Array
    events: Array
    estimates: Array
    errors: Array
    spans: Array
    totals: Array

    @classmethod
    def of(cls, cohort: Cohort) -> "Steps":
        limit = cohort.limit
        sampling = cohort.sampling
        risk = limit.risk
        n_causes = limit.events.shape[1]
        if sampling.robust:
            variances = limit.jackknife(sampling.variance_terms)
        elif n_causes > 1:
            variances = limit.jackknife([cohort.independent])
        else:
            variances = limit.greenwood()[:, None]
        kinds = np.column_stack([np.ones(risk.n_rows), cohort.causes[:, None] == np.arange(1, n_causes + 1)])
        counted = kinds * cohort.counts[:, None]
        return cls(
            times=risk.times,
            groups=risk.slot_strata,
            at_risk=np.round(risk.sum(cohort.counts), 8),
            events=risk.event_sum(counted[risk.event_rows, 1:]),
            estimates=limit.states[:, : variances.shape[1]],
            errors=np.sqrt(variances),
            spans=cohort.outcome.follow_up(cohort.groups).spans(),
            totals=group_sums(counted, cohort.groups, cohort.n_groups),
        )

    def of_state(self, state: int) -> tuple[Array, Array]:
        """A state's estimates and errors, by slot. The incidence of a sole cause is one less survival."""
        if state and self.estimates.shape[1] == 1:
            return 1 - self.estimates[:, 0], self.errors[:, 0]
        return self.estimates[:, state], self.errors[:, state]

    @property
    def has_missed_events(self) -> Array:
        """Marks the groups that enter after an event in another."""
        return missed_events(self.spans[:, 0], self.times) > 0

    def at(self, state: int, times: Array) -> tuple[Array, Array]:
        """Estimates and errors, times by groups.

        They are NaN past follow-up, unless all had an event by then. A group that missed events in another is NaN
        before its entry, too.
        """
        slots = last_slot_by(self.times, self.groups, np.arange(len(self.spans)), times)
        estimates, errors = self.of_state(state)
        # Before a group's first event the slot is -1, which reads the value appended here.
        estimates = np.append(estimates, 1 if state == 0 else 0)[slots]
        errors = np.append(errors, 0)[slots]
        survival = np.append(self.estimates[:, 0], 1)[slots]
        is_known = (times[:, None] <= reach(self.spans[:, 1])) | (survival == 0)
        is_known &= ~self.has_missed_events | (reach(times)[:, None] >= self.spans[:, 0])
        return np.where(is_known, estimates, np.nan), np.where(is_known, errors, np.nan)

    def events_by(self, state: int, times: Array) -> Array:
        """The numbers of events so far, times by groups: of one cause, or for the state 0 of any."""
        events = self.events[:, state - 1] if state else self.events.sum(axis=1)
        slots = last_slot_by(self.times, self.groups, np.arange(len(self.spans)), times)
        return np.append(sums_within(events, self.groups)[:-1], 0)[slots]

    def common_start(self, origin: float) -> float:
        """When the means start: at the curves' `origin`, or at the last group's entry if it missed events."""
        return float(self.spans[:, 0].max()) if self.has_missed_events.any() else origin

    def common_end(self, tau: float | None) -> float:
        """`tau`, if every curve is known up to it. By default, the latest time at which they all are."""
        exits = self.spans[:, 1]
        is_zero = self.estimates[:, 0] == 0
        if self.has_missed_events.any():  # a curve that starts afresh reaches zero only by a later event
            is_zero &= (self.times > self.spans[:, 0].max()) & np.isclose(self.events.sum(axis=1), self.at_risk)
        reaches_zero = np.isin(np.arange(len(exits)), self.groups[is_zero])
        if reaches_zero.all():  # then every curve is known for ever
            return float(exits.max() if tau is None else tau)
        latest = exits[~reaches_zero].min()
        if tau is not None and tau > reach(latest):
            raise UndefinedError(f"A group's follow-up ends at {latest:g}, before tau={tau:g}. Give a smaller tau.")
        return float(latest if tau is None else tau)


@dataclass(frozen=True)
class Described:
    """How the curves were asked for. `origin` is when they start, and `df` that of their intervals' t."""

    formula: str
    response: list[Expression]
    coding: EventCode
    source: GroupSource
    origin: float
    errors: str
    df: float
    notes: list[Note]

    @property
    def title(self) -> str:
        return ", ".join(factor.name for factor in self.source.factors) or "group"

    @property
    def labels(self) -> pd.Index:
        labels = []
        for level in self.source.levels:
            labels.append(", ".join(map(str, level)) if isinstance(level, tuple) else level)
        return pd.Index(labels, name=self.title)

    @property
    def names(self) -> list[str]:
        return [f"{label:g}" if isinstance(label, float) else str(label) for label in self.labels]

    @property
    def causes(self) -> Causes | None:
        """The causes, or None unless there are several."""
        return self.coding if isinstance(self.coding, Causes) and len(self.coding.labels) > 1 else None
