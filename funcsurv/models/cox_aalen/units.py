"""Independent terms whose squares sum to a design's variance, and the random multipliers that resample them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.sampling.rows import Sampling

BATCH = 4096  # units whose multipliers are held at once
_MOST_COPIES = 10_000  # that get a multiplier each; beyond, their sums are drawn


@dataclass(frozen=True)
class Contrasts:
    """Turns the units' totals into terms whose cross products are `Sampling.variance_of_sum`.

    In a survey these are Helmert's contrasts: each unit against the mean of the earlier ones in its stratum, those
    without fitted rows coming first. They need only a running total, so the units can pass in blocks.

    `places` is each unit's place when sorted by stratum. The other fields are in that order: `factor` multiplies
    a unit's total, and `earlier` the total from `first`, the start of its stratum, up to it.
    """

    places: Array
    counts: Array
    factor: Array
    earlier: Array
    first: Array

    @classmethod
    def of(cls, sampling: Sampling) -> "Contrasts":
        counts = sampling.unit_counts
        survey = sampling.survey
        roots = np.sqrt(sampling.variance_terms[0][1])
        if survey is None:
            places = np.arange(len(counts))
            return cls(places, counts, roots, np.zeros(len(counts)), places)
        order = np.argsort(survey.of_unit, kind="stable")
        strata = survey.of_unit[order]
        counts = counts[order]
        first = np.searchsorted(strata, strata)
        last = np.searchsorted(strata, strata, side="right") - 1
        running = np.cumsum(counts)
        # The number of the stratum's units up to each one: with it, and without it.
        through = survey.sizes[strata] - (running[last] - running)
        before = np.maximum(through - counts, 0)
        factor = roots[order] * np.where(survey.centring[strata] > 0, np.sqrt(before / through), 1)
        earlier = factor * counts / np.where(before > 0, before, np.inf)
        return cls(np.argsort(order), counts, factor, earlier, first)

    def of_totals(self, blocks: Iterator[tuple[slice, Array]]) -> Iterator[tuple[slice, Array]]:
        """The contrasts, block by block, of `blocks` that hold the totals of successive units, a row for each."""
        has_strata = self.earlier.any()
        carried = 0.0  # the total so far of the stratum in which the last block ended
        for units, totals in blocks:
            terms = totals * self.factor[units, None]
            if has_strata:
                first = self.first[units] - units.start
                sums = np.cumsum(totals, axis=0) - totals
                sums -= sums[np.maximum(first, 0)]
                sums[first < 0] += carried
                terms -= sums * self.earlier[units, None]
                carried = sums[-1] + totals[-1]
            yield units, terms


class Multipliers:
    """Multipliers of variance 1 for successive units. The draws do not depend on how many are taken at a time.

    A unit that stands for several gets the scaled sum of its copies' multipliers.
    """

    def __init__(self, rng: np.random.Generator, n_sim: int, counts: Array, normal: bool) -> None:
        self.rng = rng
        self.n_sim = n_sim
        self.normal = normal
        self.copies = np.where(counts % 1 == 0, np.maximum(counts, 1), 1).astype(int)
        self.undrawn = int(self.copies.sum())
        self.signs = np.zeros((n_sim, 0), dtype=np.int8)  # drawn, but not yet taken
        self.is_counted = self.undrawn > len(counts)
        self.draws_sums = self.is_counted and self.undrawn > _MOST_COPIES

    def _bits(self, count: int) -> Array:
        while self.signs.shape[1] < count:
            size = min(self.undrawn, BATCH) or count - self.signs.shape[1]
            self.undrawn = max(self.undrawn - size, 0)
            self.signs = np.hstack([self.signs, self.rng.integers(2, size=(self.n_sim, size), dtype=np.int8)])
        bits = self.signs[:, :count]
        self.signs = self.signs[:, count:]
        return bits

    def _singles(self, count: int) -> Array:
        if self.normal:
            return self.rng.standard_normal((count, self.n_sim)).T
        return self._bits(count) * 2.0 - 1

    def take(self, count: int) -> Array:
        """The next units' multipliers, simulations by units. Any that a penalty adds stand for one each."""
        copies = self.copies[:count]
        self.copies = self.copies[count:]
        if not self.is_counted or not len(copies) or (self.draws_sums and self.normal):
            return self._singles(count)
        if self.draws_sums:
            sums = 2.0 * self.rng.binomial(copies[:, None], 0.5, (count, self.n_sim)).T - copies
        else:
            sums = np.add.reduceat(self._singles(copies.sum()), np.cumsum(copies) - copies, axis=1)
        return np.asarray(sums / np.sqrt(copies))
