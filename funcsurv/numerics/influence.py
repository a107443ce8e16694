"""The robust variance of a cumulative hazard at every event time, in O(n log n)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.numerics.dominance import dominated_sums
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import RiskSets, sums_within
from funcsurv.numerics.splitting import runs_from, runs_of_size

_CELLS = 2**21  # of rows by groups, in one pass
_PAIRS = 2**20  # of moves or of slots, in one pass
_CELLS_PER_PAIR = 50  # a pair of moves costs about as much as this many cells of a table
_SMALLEST_SHARE = 1e-7  # of the squares in a variance, below which it has too few digits


def _pairs_within(sizes: Array) -> tuple[Array, Array, Array]:
    """Every ordered pair of items of one group, for consecutive groups: its group, and the places of its items."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    left = np.repeat(np.arange(len(groups)), sizes[groups])
    return groups[left], left, runs_from((np.cumsum(sizes) - sizes)[groups], sizes[groups])


@dataclass(frozen=True)
class HazardInfluence:
    """Row i's influence on its stratum's hazard up to a slot, at fixed coefficients, with its weight.

    It is the event's entry of `jumps`, once that has happened, less ``loads[i] @ rates`` over the slots at risk so far.
    `terms` are groupings with factors: a variance is the sum of ``factor * group_total**2`` over all of them.
    """

    risk: RiskSets
    jumps: Array
    loads: Array
    rates: Array
    terms: Sequence[tuple[Array, Array]]

    def _weighted_totals(self, weights: Array) -> Array:
        """For each slot, the total of the rows' influences times each column of `weights`."""
        risk = self.risk
        increments = risk.event_sum(weights[risk.event_rows] * self.jumps[:, None])
        for load, rate in zip(self.loads.T, self.rates.T, strict=True):
            increments -= risk.sum(weights, load, risk.has_entries) * rate[:, None]
        return sums_within(increments, risk.slot_strata)

    def covariance_with(self, others: Array) -> Array:
        """For each slot, the hazard's covariance with the total of each column of `others`."""
        pulled = np.zeros(others.shape)
        for codes, factors in self.terms:
            totals = group_sums(others, codes, len(factors))
            pulled += (totals * factors[:, None])[codes]
        return self._weighted_totals(pulled)

    @cached_property
    def _basis(self) -> Array:
        """For each slot, one and the summed rates. A group's influence is ``theta @ basis``."""
        summed = sums_within(self.rates, self.risk.slot_strata)
        return np.column_stack([np.ones(len(summed)), summed])

    def _moves(self) -> tuple[Array, Array, Array]:
        """Theta moves only as a group's rows come and go. These are the row, the slot and the size of each move."""
        risk = self.risk
        rows = np.flatnonzero(risk.ever_at_risk)
        summed = self._basis[:, 1:]
        jumps = np.zeros(risk.n_rows)
        jumps[risk.event_rows] = self.jumps

        first = risk.enter[rows]
        last = risk.leave[rows] - 1
        loads = self.loads[rows]
        opening = np.column_stack([np.sum(loads * (summed[first] - self.rates[first]), axis=1), -loads])
        closing = np.column_stack([jumps[rows] - np.sum(loads * summed[last], axis=1), loads])
        return np.tile(rows, 2), np.append(first, last), np.vstack([opening, closing])

    def variance(self) -> Array:
        """The hazard's variance at each slot."""
        risk = self.risk
        rows, slots, moves = self._moves()
        size = moves.shape[1]
        squares = np.zeros((risk.n_slots, size**2))
        for codes, factors in self.terms:
            groups = codes[rows]
            order = np.lexsort((slots, groups))
            groups, at, move = groups[order], slots[order], moves[order]
            theta = sums_within(move, groups * risk.n_strata + risk.slot_strata[at])[:-1]
            gains = move[:, :, None] * (2 * theta - move)[:, None]
            squares += group_sums(gains.reshape(len(at), -1), at, risk.n_slots, factors[groups])
        running_squares = sums_within(squares, risk.slot_strata).reshape(-1, size, size)
        return np.einsum("ka,kab,kb->k", self._basis, running_squares, self._basis)

    def variances_of(self, combinations: sparse.csr_array) -> Array:
        """The variance of combinations of the hazards up to each slot; NaN where its terms cancel too many digits."""
        n_slots = self.risk.n_slots
        squares = combinations.power(2) @ self.variance()[:-1]
        variances = squares.copy()
        sizes = np.diff(combinations.indptr).astype(np.int64)
        for run in progress(runs_of_size(sizes**2, max(_PAIRS, 4 * self.risk.n_rows)), "Finding standard errors"):
            block = combinations[run]
            owners, left, right = _pairs_within(sizes[run])
            is_ordered = left < right
            if not is_ordered.any():
                continue
            left = left[is_ordered]
            right = right[is_ordered]
            codes = block.indices[left].astype(np.int64) * n_slots + block.indices[right]
            distinct, places = np.unique(codes, return_inverse=True)
            terms = 2 * block.data[left] * block.data[right] * self._covariances(*np.divmod(distinct, n_slots))[places]
            variances[run] += np.bincount(owners[is_ordered], terms, block.shape[0])
        return np.where(variances < _SMALLEST_SHARE * squares, np.nan, variances)

    def _covariances(self, left: Array, right: Array) -> Array:
        """The covariance of the hazards up to each pair of slots.

        A large group's influence is tabulated at every slot. A small one adds a term for each pair of its moves.
        """
        risk = self.risk
        rows, slots, moves = self._moves()
        table_cells = risk.n_rows + len(left)
        covariances = np.zeros(len(left))
        for codes, factors in self.terms:
            keys, places = np.unique(codes[rows].astype(np.int64) * risk.n_slots + slots, return_inverse=True)
            group_moves = group_sums(moves, places, len(keys))
            groups, move_slots = np.divmod(keys, risk.n_slots)
            sizes = np.bincount(groups, minlength=len(factors))
            is_large = _CELLS_PER_PAIR * sizes**2 > table_cells
            large = np.flatnonzero(is_large)
            for run in runs_of_size(np.full(len(large), table_cells), _CELLS):
                totals = self._weighted_totals((codes[:, None] == large[run]).astype(float))
                covariances += (totals[left] * totals[right]) @ factors[large[run]]

            small = np.flatnonzero(~is_large)
            starts = np.cumsum(sizes) - sizes
            for run in runs_of_size(sizes[small] ** 2, max(_PAIRS, len(left))):
                members = small[run]
                owners, first, second = _pairs_within(sizes[members])
                taken = runs_from(starts[members], sizes[members])
                first = taken[first]
                second = taken[second]
                products = group_moves[first, :, None] * group_moves[second, None]
                products *= factors[members][owners, None, None]
                covariances += self._over_pairs(move_slots[first], move_slots[second], products, left, right)
        return covariances

    def _over_pairs(self, first: Array, second: Array, products: Array, left: Array, right: Array) -> Array:
        """What pairs of moves at the slots `first` and `second` add to the covariance at `left` and `right`."""
        risk = self.risk
        first = np.append(first, left)
        second = np.append(second, right)
        _, classes = np.unique(risk.slot_strata[first] * risk.n_strata + risk.slot_strata[second], return_inverse=True)
        # Pairs of strata rise along x and fall along y, so that a corner dominates only points of its own pair.
        x = classes * risk.n_slots + first
        y = (classes.max() - classes) * risk.n_slots + second
        count, size, _ = products.shape
        sums = dominated_sums(x[:count], y[:count], products.reshape(count, size**2), x[count:], y[count:])
        return np.einsum("ka,kab,kb->k", self._basis[left], sums.reshape(-1, size, size), self._basis[right])
