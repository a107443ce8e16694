"""The robust variance of a cumulative hazard at every event time, in O(n log n)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import RiskSets, sums_within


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

    def covariance_with(self, others: Array) -> Array:
        """For each slot, the hazard's covariance with the total of each column of `others`."""
        risk = self.risk
        pulled = np.zeros(others.shape)
        for codes, factors in self.terms:
            totals = group_sums(others, codes, len(factors))
            pulled += (totals * factors[:, None])[codes]
        increments = risk.event_sum(pulled[risk.event_rows] * self.jumps[:, None])
        for load, rate in zip(self.loads.T, self.rates.T, strict=True):
            increments -= risk.sum(pulled, load, risk.has_entries) * rate[:, None]
        return sums_within(increments, risk.slot_strata)

    def variance(self) -> Array:
        """The hazard's variance at each slot.

        A group's influence is ``theta @ (1, summed rates)``, and theta moves only as its rows come and go.
        """
        risk = self.risk
        rows = np.flatnonzero(risk.ever_at_risk)
        summed = sums_within(self.rates, risk.slot_strata)
        jumps = np.zeros(risk.n_rows)
        jumps[risk.event_rows] = self.jumps

        first = risk.enter[rows]
        last = risk.leave[rows] - 1
        loads = self.loads[rows]
        opening = np.column_stack([np.sum(loads * (summed[first] - self.rates[first]), axis=1), -loads])
        closing = np.column_stack([jumps[rows] - np.sum(loads * summed[last], axis=1), loads])
        slots = np.append(first, last)
        moves = np.vstack([opening, closing])

        size = moves.shape[1]
        squares = np.zeros((risk.n_slots, size**2))
        for codes, factors in self.terms:
            groups = np.tile(codes[rows], 2)
            order = np.lexsort((slots, groups))
            groups, at, move = groups[order], slots[order], moves[order]
            theta = sums_within(move, groups * risk.n_strata + risk.slot_strata[at])[:-1]
            gains = move[:, :, None] * (2 * theta - move)[:, None]
            squares += group_sums(gains.reshape(len(at), -1), at, risk.n_slots, factors[groups])
        basis = np.column_stack([np.ones(len(summed)), summed])
        running_squares = sums_within(squares, risk.slot_strata).reshape(-1, size, size)
        return np.einsum("ka,kab,kb->k", basis, running_squares, basis)
