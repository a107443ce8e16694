"""Scores of predicted risks under censoring, with each row's influence on them. docs/methods.md defines them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.concordance import below_and_equal
from funcsurv.numerics.risksets import count_at_most, merge_close, reach
from funcsurv.numerics.subdistribution import Observation


@dataclass(frozen=True)
class Score:
    """`influence` is each row's, before its weight."""

    value: float
    influence: Array

    def __sub__(self, other: "Score") -> "Score":
        return Score(self.value - other.value, self.influence - other.influence)

    @classmethod
    def mean(cls, scores: list["Score"]) -> "Score":
        return cls(
            float(np.mean([each.value for each in scores])), np.mean([each.influence for each in scores], axis=0)
        )

    def gain_over(self, null: "Score") -> "Score":
        ratio = self.value / null.value if null.value > 0 else np.nan
        return Score(1 - ratio, (ratio * null.influence - self.influence) / (null.value or np.nan))


def ranks_of(values: Array) -> Array:
    """Dense ranks, in which values that differ by round-off tie."""
    return np.unique(merge_close(values, 1e-12), return_inverse=True)[1]


def _beaten(ranks: Array, weights: Array) -> Array:
    """For each rank, the weight of those below it and half of those at it."""
    totals = np.bincount(ranks, weights)
    return (np.cumsum(totals) - totals / 2)[ranks]


def pair_influence(ranks: Array, cases: Array, controls: Array, blocks: Array) -> tuple[float, Array, Array]:
    """The weighted share of pairs, within blocks, in which the case ranks higher.

    Also each row's influence as a case and as a control, for a unit of its weight there.
    """
    wins, losses, rivals, partners = np.zeros((4, len(ranks)))
    for block in range(blocks.max() + 1):
        own = blocks == block if blocks.any() else slice(None)
        rivals[own], partners[own] = controls[own].sum(), cases[own].sum()
        wins[own], losses[own] = _beaten(ranks[own], controls[own]), partners[own] - _beaten(ranks[own], cases[own])
    pairs = float(cases @ rivals) or np.nan
    share = float(cases @ wins) / pairs
    return share, (wins - share * rivals) / pairs, (losses - share * partners) / pairs


class Scorer:
    """Weights each row by the inverse chance that its state is seen. `cases` and `competes` mark the events."""

    def __init__(self, start: Array | None, stop: Array, cases: Array, competes: Array, mass: Array) -> None:
        self.stop, self.cases, self.competes, self.mass = stop, cases, competes, mass
        self.observation = own = Observation(start, stop, cases | competes, None, mass)
        self.own_weights = (cases | competes) / own.chances[own.last]

    def weights(self, time: float) -> tuple[Array, Array, int]:
        """Of the rows that had an event by then, and of those still at risk; and the slot of that risk set."""
        own = self.observation
        slot = int(np.searchsorted(own.grid.times, reach(np.array(time)), side="right"))
        chance = own.chances[slot] if slot < len(own.chances) else 0
        is_ended, is_waiting = own.last < slot, (own.last >= slot) & (own.grid.enter <= slot)
        return self.own_weights * is_ended, is_waiting / (chance or np.inf), slot

    def _through_weights(self, by_slot: Array) -> Array:
        """Each row's influence on terms that are inversely proportional to the chances of these slots."""
        own, later = self.observation, by_slot.sum() - np.cumsum(by_slot)
        first = 0 if own.has_entries else by_slot.sum() / self.mass.sum()
        return -first - own.influence(later[: own.grid.n_slots], not own.has_entries)

    def _slots(self, ended: Array, waiting: Array, slot: int) -> Array:
        by_slot = np.bincount(self.observation.last, self.mass * ended, self.observation.grid.n_slots + 1)
        by_slot[slot] += self.mass @ waiting
        return by_slot

    def _score(self, value: float, ended: Array, waiting: Array, slot: int) -> Score:
        return Score(value, ended + waiting + self._through_weights(self._slots(ended, waiting, slot)))

    def through_own_weights(self, terms: Array) -> Array:
        """Each row's influence on events' terms that are proportional to their weights."""
        return self._through_weights(self._slots(terms, 0 * terms, 0))

    def incidence(self, time: float) -> float:
        return float(self.mass * self.cases @ self.weights(time)[0])

    def _squares(self, risks: Array, time: float) -> tuple[Array, Array, int]:
        ended, waiting, slot = self.weights(time)
        return ended * (self.cases - risks) ** 2, waiting * risks**2, slot

    def brier(self, risks: Array, time: float) -> Score:
        ended, waiting, slot = self._squares(risks, time)
        return self._score(float(self.mass @ (ended + waiting)), ended, waiting, slot)

    def brier_areas(self, risks: Array, grid: Array, origin: float, ends: Array) -> list[Score]:
        """The mean Brier score from `origin` to each end, by the trapezoid rule. The risks are on the `grid`."""
        (events, others), late, found = np.zeros((2, len(self.mass))), np.zeros(len(self.observation.chances) + 1), {}
        steps = np.diff(grid, prepend=origin, append=grid[-1]) / 2
        for index, (risk, time) in enumerate(zip(risks, grid, strict=True)):
            ended, waiting, slot = self._squares(risk, time)
            if time in ends:
                own = events + steps[index] * ended
                by_slot = late + self._slots(own, steps[index] * waiting, slot)
                influence = own + others + steps[index] * waiting + self._through_weights(by_slot)
                found[time] = Score(by_slot.sum() / (time - origin), influence / (time - origin))
            share = steps[index] + steps[index + 1]
            events += share * ended
            others += share * waiting
            late[slot] += share * (self.mass @ waiting)
        return [found[time] for time in ends]

    def auc(self, ranks: Array, time: float, blocks: Array) -> Score:
        """Those who had another cause are among the controls."""
        ended, waiting, slot = self.weights(time)
        cases, others = ended * self.cases, ended * self.competes
        share, as_case, as_control = pair_influence(ranks, self.mass * cases, self.mass * (others + waiting), blocks)
        return self._score(share, cases * as_case + others * as_control, waiting * as_control, slot)


class Pairs:
    """Uno's pairs for one ranking: each event against those who outlive it, or whom another cause took first.

    The counts that do not depend on where time is cut are made once.
    """

    def __init__(self, scorer: Scorer, ranks: Array, blocks: Array) -> None:
        self.scorer, self.ranks, self.blocks, grid = scorer, ranks, blocks, scorer.observation.grid
        self.width, self.last = grid.n_slots + 1, scorer.observation.last
        self.origin = blocks * self.width  # so that a block is a run of its own
        # A row is compared with the events of the slots from `enter` up to `until`.
        self.enter, self.until = grid.enter, grid.leave - (scorer.cases | scorer.competes)
        self.events = np.flatnonzero(scorer.cases)

    def ranks_alike(self, values: Array) -> bool:
        """Whether these values have the same ranks."""
        by_rank = np.zeros(self.ranks.max() + 1)
        by_rank[self.ranks] = values
        return bool((np.diff(by_rank) > 0).all() and np.allclose(by_rank[self.ranks], values, rtol=1e-9, atol=0))

    def _against(
        self, items: Array, keys: Array, weights: Array, queries: Array, low: Array | int, high: Array | int
    ) -> Array:
        """For each query: the weight of its block's items with keys in ``[low, high)`` that it beats, and in all."""
        if not len(items) or not len(queries):
            return np.zeros((2, len(queries)))
        order = np.argsort(keys := self.origin[items] + keys)
        first, end = (count_at_most(keys[order], self.origin[queries] + each - 1) for each in (low, high))
        below, equal, total = below_and_equal(self.ranks[items[order]], weights[order], first, end, self.ranks[queries])
        return np.array([below + equal / 2, total])

    @cached_property
    def _as_event(self) -> tuple[Array, Array]:
        """Against those at risk, and against those whom another cause took."""
        own, events, slots = self.scorer, self.events, self.last[self.events]
        rows, others = np.arange(len(self.ranks)), np.flatnonzero(own.competes)
        living = self._against(rows, self.until, own.mass, events, slots + 1, self.width)
        if own.observation.has_entries:
            living -= self._against(rows, self.enter, own.mass, events, slots + 1, self.width)
        return living, self._against(
            others, self.last[others], (own.mass * own.own_weights)[others], events, 0, slots + 1
        )

    def _events_before(self, power: int, rows: Array, ends: Array) -> Array:
        weights = (self.scorer.mass * self.scorer.own_weights**power)[self.events]
        return self._against(self.events, self.last[self.events], weights, rows, 0, ends)

    @cached_property
    def _as_control(self) -> tuple[Array, Array | None, Array]:
        rows, others = np.arange(len(self.ranks)), np.flatnonzero(self.scorer.competes)
        entered = self._events_before(2, rows, self.enter) if self.scorer.observation.has_entries else None
        return self._events_before(2, rows, self.until), entered, self._events_before(1, others, self.last[others])

    def _events_up_to(self, power: int, slot: int) -> Array:
        weights = self.scorer.mass * self.scorer.own_weights**power * (self.scorer.cases & (self.last < slot))
        sums = np.zeros((2, len(weights)))
        for block in range(self.blocks.max() + 1):
            own = self.blocks == block if self.blocks.any() else slice(None)
            sums[0, own], sums[1, own] = _beaten(self.ranks[own], weights[own]), weights[own].sum()
        return sums

    def concordance(self, time: float) -> Score:
        own, (living, taken), (outlived, entered, earlier) = self.scorer, self._as_event, self._as_control
        slot, events, weights = own.weights(time)[2], self.events, own.own_weights
        living, taken = (
            each * (self.last[events] < slot) * weights[events] ** power for each, power in ((living, 2), (taken, 1))
        )
        wins, pairs = (living + taken) @ own.mass[events]
        share = float(wins / pairs) if pairs > 0 else np.nan
        whole = self._events_up_to(2, slot)
        met = np.where(self.until <= slot, outlived, whole) - (
            0 if entered is None else np.where(self.enter <= slot, entered, whole)
        )
        influence, pulled = met[1] * (1 - share) - met[0], np.zeros(len(weights))
        living, taken = living[0] - share * living[1], taken[0] - share * taken[1]
        influence[events] += living + taken
        pulled[events] = 2 * living + taken
        if own.competes.any():
            met = (self._events_up_to(1, slot)[:, own.competes] - earlier) * (weights * (self.last < slot))[
                own.competes
            ]
            pulled[own.competes] = met[1] * (1 - share) - met[0]
            influence[own.competes] += pulled[own.competes]
        return Score(share, (influence + own.through_own_weights(pulled)) / (pairs or np.nan))
