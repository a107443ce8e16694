"""Scores of predicted risks under censoring, with each row's influence on them. docs/methods.md defines them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._progress import progress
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
        value = np.mean([score.value for score in scores])
        influence = np.mean([score.influence for score in scores], axis=0)
        return cls(float(value), influence)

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


def _rows_by_block(blocks: Array) -> Iterator[Array | slice]:
    """The rows of each block in turn. A single block is a slice, which spares copies."""
    if not blocks.any():
        yield slice(None)
        return
    for block in range(blocks.max() + 1):
        yield blocks == block


def pair_influence(ranks: Array, cases: Array, controls: Array, blocks: Array) -> tuple[float, Array, Array]:
    """The weighted share of pairs, within blocks, in which the case ranks higher.

    Also each row's influence as a case and as a control, for a unit of its weight there.
    """
    wins, losses, rivals, partners = np.zeros((4, len(ranks)))
    for rows in _rows_by_block(blocks):
        rivals[rows] = controls[rows].sum()
        partners[rows] = cases[rows].sum()
        wins[rows] = _beaten(ranks[rows], controls[rows])
        losses[rows] = partners[rows] - _beaten(ranks[rows], cases[rows])
    pairs = float(cases @ rivals) or np.nan
    share = float(cases @ wins) / pairs
    return share, (wins - share * rivals) / pairs, (losses - share * partners) / pairs


class Scorer:
    """Weights each row by the inverse chance that its state is seen. `cases` and `competes` mark the events."""

    def __init__(self, start: Array | None, stop: Array, cases: Array, competes: Array, mass: Array) -> None:
        self.stop, self.cases, self.competes, self.mass = stop, cases, competes, mass
        self.observation = Observation(start, stop, cases | competes, None, mass)
        self.event_weights = (cases | competes) / self.observation.chances[self.observation.last]

    def slots_by(self, time: float) -> int:
        """The number of slots up to this time."""
        return int(np.searchsorted(self.observation.grid.times, reach(np.array(time)), side="right"))

    def closes_at(self, time: float) -> bool:
        """Whether the study closes at this time: most of those who outlive it are censored just then."""
        observation = self.observation
        slot = self.slots_by(time) - 1
        if slot < 0 or reach(observation.grid.times[slot]) < time:
            return False
        is_censored_then = (observation.last == slot) & ~observation.has_event
        is_followed_on = (observation.last > slot) & (observation.grid.enter <= slot + 1)
        return bool(self.mass @ is_censored_then > self.mass @ is_followed_on)

    def weights(self, time: float) -> tuple[Array, Array, int]:
        """The weights of the rows that had an event by then, those of the rows free of one, and the latter's slot."""
        observation = self.observation
        slot = self.slots_by(time)
        is_ended = observation.last < slot
        if self.closes_at(time):
            # Few or none are seen later, but those who are censored at this very time are known to be free of events.
            slot -= 1
        chance = observation.chances[slot] if slot < len(observation.chances) else 0
        is_waiting = (observation.last >= slot) & (observation.grid.enter <= slot) & ~(is_ended & observation.has_event)
        return self.event_weights * is_ended, is_waiting / (chance or np.inf), slot

    def _through_weights(self, by_slot: Array) -> Array:
        """Each row's influence on terms that are inversely proportional to the chances of these slots."""
        observation = self.observation
        later = by_slot.sum() - np.cumsum(by_slot)
        first = 0 if observation.has_entries else by_slot.sum() / self.mass.sum()
        return -first - observation.influence(later[: observation.grid.n_slots], not observation.has_entries)

    def _slots(self, ended: Array, waiting: Array, slot: int) -> Array:
        by_slot = np.bincount(self.observation.last, self.mass * ended, self.observation.grid.n_slots + 1)
        by_slot[slot] += self.mass @ waiting
        return by_slot

    def _score(self, value: float, ended: Array, waiting: Array, slot: int) -> Score:
        return Score(value, ended + waiting + self._through_weights(self._slots(ended, waiting, slot)))

    def through_event_weights(self, terms: Array) -> Array:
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
        # The integrals so far: by row, of the terms after an event and of those while at risk; and the latter by slot.
        ended_so_far, waiting_so_far = np.zeros((2, len(self.mass)))
        waiting_by_slot = np.zeros(len(self.observation.chances) + 1)
        scores = {}
        steps = np.diff(grid, prepend=origin, append=grid[-1]) / 2
        for index, (risk, time) in enumerate(zip(risks, progress(grid, "Integrating the Brier score"), strict=True)):
            ended, waiting, slot = self._squares(risk, time)
            if time in ends:
                ended_area = ended_so_far + steps[index] * ended
                by_slot = waiting_by_slot + self._slots(ended_area, steps[index] * waiting, slot)
                influence = ended_area + waiting_so_far + steps[index] * waiting + self._through_weights(by_slot)
                scores[time] = Score(by_slot.sum() / (time - origin), influence / (time - origin))
            share = steps[index] + steps[index + 1]
            ended_so_far += share * ended
            waiting_so_far += share * waiting
            waiting_by_slot[slot] += share * (self.mass @ waiting)
        return [scores[time] for time in ends]

    def auc(self, ranks: Array, time: float, blocks: Array) -> Score:
        """The AUC at one time. Those who had another cause are among the controls."""
        ended, waiting, slot = self.weights(time)
        cases, others = ended * self.cases, ended * self.competes
        share, as_case, as_control = pair_influence(ranks, self.mass * cases, self.mass * (others + waiting), blocks)
        return self._score(share, cases * as_case + others * as_control, waiting * as_control, slot)


class Pairs:
    """Uno's pairs for one ranking: each event against those who outlive it, or whom another cause took first.

    The counts that do not depend on where time is cut are made once.
    """

    def __init__(self, scorer: Scorer, ranks: Array, blocks: Array) -> None:
        self.scorer, self.ranks, self.blocks = scorer, ranks, blocks
        grid = scorer.observation.grid
        self.width = grid.n_slots + 1
        self.last = scorer.observation.last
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
        keys = self.origin[items] + keys
        order = np.argsort(keys)
        first = count_at_most(keys[order], self.origin[queries] + low - 1)
        end = count_at_most(keys[order], self.origin[queries] + high - 1)
        below, equal, total = below_and_equal(self.ranks[items[order]], weights[order], first, end, self.ranks[queries])
        return np.array([below + equal / 2, total])

    @cached_property
    def _as_event(self) -> tuple[Array, Array]:
        """Each event's wins and pairs: against those at risk, and against those whom another cause took."""
        scorer, events = self.scorer, self.events
        later = self.last[events] + 1
        rows = np.arange(len(self.ranks))
        living = self._against(rows, self.until, scorer.mass, events, later, self.width)
        if scorer.observation.has_entries:
            living -= self._against(rows, self.enter, scorer.mass, events, later, self.width)
        competing = np.flatnonzero(scorer.competes)
        weights = (scorer.mass * scorer.event_weights)[competing]
        taken = self._against(competing, self.last[competing], weights, events, 0, later)
        return living, taken

    def _events_before(self, power: int, rows: Array, ends: Array) -> Array:
        weights = (self.scorer.mass * self.scorer.event_weights**power)[self.events]
        return self._against(self.events, self.last[self.events], weights, rows, 0, ends)

    @cached_property
    def _as_control(self) -> tuple[Array, Array | None, Array]:
        """Each row against the events before it leaves, and before it enters; and the competing rows against those."""
        rows, others = np.arange(len(self.ranks)), np.flatnonzero(self.scorer.competes)
        entered = self._events_before(2, rows, self.enter) if self.scorer.observation.has_entries else None
        return self._events_before(2, rows, self.until), entered, self._events_before(1, others, self.last[others])

    def _events_up_to(self, power: int, slot: int) -> Array:
        weights = self.scorer.mass * self.scorer.event_weights**power * (self.scorer.cases & (self.last < slot))
        sums = np.zeros((2, len(weights)))
        for rows in _rows_by_block(self.blocks):
            sums[0, rows] = _beaten(self.ranks[rows], weights[rows])
            sums[1, rows] = weights[rows].sum()
        return sums

    def concordance(self, time: float) -> Score:
        """Uno's concordance, over the events up to `time`."""
        scorer, events = self.scorer, self.events
        weights = scorer.event_weights
        slot = scorer.slots_by(time)
        is_counted = self.last[events] < slot
        living, taken = self._as_event
        living = living * is_counted * weights[events] ** 2
        taken = taken * is_counted * weights[events]
        wins, pairs = (living + taken) @ scorer.mass[events]
        share = float(wins / pairs) if pairs > 0 else np.nan

        # Each row's influence as a control, while it is at risk.
        outlived, entered, earlier = self._as_control
        all_events = self._events_up_to(2, slot)
        met = np.where(self.until <= slot, outlived, all_events)
        if entered is not None:
            met -= np.where(self.enter <= slot, entered, all_events)
        influence = met[1] * (1 - share) - met[0]

        # Each event's influence as a case. `pulled` gathers what depends on the estimated censoring weights.
        against_living = living[0] - share * living[1]
        against_taken = taken[0] - share * taken[1]
        influence[events] += against_living + against_taken
        pulled = np.zeros(len(weights))
        pulled[events] = 2 * against_living + against_taken

        # Each competing event's influence as a control for the later cases.
        competes = scorer.competes
        if competes.any():
            later_events = self._events_up_to(1, slot)[:, competes] - earlier
            met = later_events * (weights * (self.last < slot))[competes]
            pulled[competes] = met[1] * (1 - share) - met[0]
            influence[competes] += pulled[competes]
        return Score(share, (influence + scorer.through_event_weights(pulled)) / (pairs or np.nan))
