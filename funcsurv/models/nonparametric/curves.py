"""The rows behind product-limit curves, and the curves' steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.expressions import Expression
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.models.survival import FollowUp
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.product_limit import ProductLimit
from funcsurv.numerics.risksets import last_slot_by, reach
from funcsurv.sampling.rows import Sampling
from funcsurv.terms.scalar_source import GroupSource

SAFE_SIZE = 10  # of a risk set


@dataclass(frozen=True)
class Cohort:
    """`strata` are those of the tests."""

    outcome: Outcome
    groups: Array
    strata: Array | None
    sampling: Sampling

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def causes(self) -> Array:
        return 1 * self.outcome.event if self.outcome.causes is None else self.outcome.causes

    @property
    def counts(self) -> Array:
        return self.sampling.row_counts if self.sampling.robust else self.sampling.mass

    @cached_property
    def limit(self) -> ProductLimit:
        code = self.outcome.event_code
        count = len(code.labels) if isinstance(code, Causes) else 1
        return ProductLimit(FollowUp(self.outcome, self.groups).risk, self.causes, count, self.sampling.mass)

    def at_risk(self, times: Array) -> Array:
        """Times by groups, in rows. At the first entry, those who enter then count."""
        start, stop = self.outcome.start, self.outcome.stop
        inside = reach(stop) >= times[:, None]
        if start is not None:
            inside &= (reach(start) < times[:, None]) | ((start == start.min()) & (start <= times[:, None]))
        return np.array([np.bincount(self.groups, each * self.counts, self.n_groups) for each in inside])

    def censoring(self, group: int) -> Array:
        """The times at which the group's subjects leave without an event. A row that another continues is no exit."""
        own, start, stop = self.groups == group, self.outcome.start, self.outcome.stop
        if start is None or not self.sampling.is_grouped:
            return np.unique(stop[own & ~self.outcome.event])
        is_continued = np.isin(self.sampling.units + 1j * stop, (self.sampling.units + 1j * start)[own])
        return np.unique(stop[own & ~self.outcome.event & ~is_continued])

    def collapse(self) -> tuple[int, float, float] | None:
        """A group whose early events fall in tiny risk sets: the first such time, and when the risk set is safe."""
        risk = self.limit.risk
        sizes = np.round(risk.sum(self.counts))
        for group in np.unique(risk.slot_strata) if self.outcome.start is not None else []:
            own = risk.slot_strata == group
            later = np.append(np.maximum.accumulate(sizes[own][::-1])[::-1][1:], 0)
            is_tiny = (sizes[own] < SAFE_SIZE) & (later >= np.maximum(3 * sizes[own], SAFE_SIZE))
            if (is_tiny := is_tiny | self.limit.is_spent[own] & (later > 0)).any():
                return int(group), float(risk.times[own][is_tiny][0]), float(risk.times[own][is_tiny][-1])
        return None

    def areas(self, state: int, origin: float, end: float) -> tuple[Array, Array]:
        """Under each group's curve, and their covariance."""
        limit, strata, count = self.limit, self.limit.risk.slot_strata, self.n_groups
        (lengths, areas), (seen, first) = limit.areas(state, end), np.unique(strata, return_index=True)
        totals = np.full(count, (end - origin) * (state == 0))
        totals[seen] += areas[first] - lengths[first] * (state == 0)
        if state == 0 and not self.sampling.robust:
            return totals, np.diag(np.bincount(strata, areas**2 * limit.hazard * limit.per_stayer, count))
        influence = limit.area_influence(state, end)[:, None] * (self.groups[:, None] == np.arange(count))
        return totals, self.sampling.meat(influence) if self.sampling.robust else influence.T * self.counts @ influence


@dataclass(frozen=True)
class Steps:
    """By slot, an event time in a group. `estimates` and `errors` have survival, and then any causes' incidence.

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
        limit, sampling = cohort.limit, cohort.sampling
        n_causes, risk = limit.events.shape[1], limit.risk
        if sampling.robust or n_causes > 1:
            # Weights that are no sample's count rows, whatever their size.
            rows = [(np.arange(risk.n_rows), 1 / sampling.mass)]
            variances = limit.jackknife(sampling.variance_terms if sampling.robust else rows)
        else:
            variances = limit.greenwood()[:, None]
        kinds = np.column_stack([np.ones(risk.n_rows), cohort.causes[:, None] == np.arange(1, n_causes + 1)])
        counted = kinds * cohort.counts[:, None]
        return cls(
            risk.times,
            risk.slot_strata,
            np.round(risk.sum(cohort.counts), 8),
            risk.event_sum(counted[risk.event_rows, 1:]),
            limit.states[:, : variances.shape[1]],
            np.sqrt(variances),
            FollowUp(cohort.outcome, cohort.groups).spans(),
            group_sums(counted, cohort.groups, cohort.n_groups),
        )

    def at(self, state: int, times: Array) -> tuple[Array, Array]:
        """Estimates and errors, times by groups. They are NaN past follow-up, unless all had an event by then."""
        slots = last_slot_by(self.times, self.groups, np.arange(len(self.spans)), times)
        estimates, errors = np.append(self.estimates[:, state], state == 0), np.append(self.errors[:, state], 0)
        is_known = (times[:, None] <= reach(self.spans[:, 1])) | (np.append(self.estimates[:, 0], 1)[slots] == 0)
        return np.where(is_known, estimates[slots], np.nan), np.where(is_known, errors[slots], np.nan)

    def common_end(self, tau: float | None) -> float:
        spent = np.isin(np.arange(len(self.spans)), self.groups[self.estimates[:, 0] == 0])
        latest = self.spans[~spent, 1].min() if not spent.all() else self.spans[:, 1].max()
        if tau is not None and tau > reach(latest) and not spent.all():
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
    notes: list[str]

    @property
    def title(self) -> str:
        return ", ".join(each.name for each in self.source.factors) or "group"

    @property
    def labels(self) -> pd.Index:
        levels = self.source.levels
        return pd.Index(
            [", ".join(map(str, each)) if isinstance(each, tuple) else each for each in levels], name=self.title
        )

    @property
    def names(self) -> list[str]:
        return [f"{each:g}" if isinstance(each, float) else str(each) for each in self.labels]

    @property
    def causes(self) -> Causes | None:
        """None unless there are several."""
        return self.coding if isinstance(self.coding, Causes) and len(self.coding.labels) > 1 else None


def first_crossing(times: Array, curve: Array, level: float, end: float) -> float:
    """When a falling curve reaches the level; the middle of any stretch along it. NaN if it never does."""
    reached, passed = (np.flatnonzero(curve <= level + slack) for slack in (1e-10, -1e-10))
    if not len(reached):
        return np.nan
    return float(times[reached[0]] + (times[passed[0]] if len(passed) else end)) / 2
