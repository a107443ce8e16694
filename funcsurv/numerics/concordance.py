"""Harrell's concordance and its infinitesimal-jackknife standard error, in O(n log n)."""

from collections.abc import Sequence

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.risksets import RiskSets, merge_close


def _sums_before(values: Array) -> Array:
    """The sum of the values before each position, and then of them all."""
    return np.concatenate([np.zeros(1, dtype=values.dtype), np.cumsum(values)])


def below_and_equal(ranks: Array, weights: Array, low: Array, high: Array, queries: Array) -> Array:
    """For each query, the weight of items ``low:high`` whose rank is below it, equal to it, and in all.

    A wavelet matrix: each pass splits the items on one bit of the rank, and every query follows its own bit.
    """
    mass = _sums_before(weights)
    total = mass[high] - mass[low]
    below = np.zeros(len(queries))
    n_bits = int(max(ranks.max(), queries.max())).bit_length()
    for bit in reversed(range(n_bits)):
        item_is_zero = (ranks >> bit) & 1 == 0
        query_is_one = (queries >> bit) & 1 == 1
        zeros = _sums_before(item_is_zero.astype(np.intp))
        mass = _sums_before(weights * item_is_zero)
        below += query_is_one * (mass[high] - mass[low])
        # The items with a zero move to the front, and each query's range moves with the items that share its bit.
        low = np.where(query_is_one, zeros[-1] + low - zeros[low], zeros[low])
        high = np.where(query_is_one, zeros[-1] + high - zeros[high], zeros[high])
        order = np.concatenate([np.flatnonzero(item_is_zero), np.flatnonzero(~item_is_zero)])
        ranks, weights = ranks[order], weights[order]
    mass = _sums_before(weights)
    return np.array([below, mass[high] - mass[low], total])


def concordance(
    risk: RiskSets, predictor: Array, weights: Array | None = None, terms: Sequence[tuple[Array, Array]] = ()
) -> tuple[float, float]:
    """The share of comparable pairs in which the earlier event has the higher predictor, and its error.

    An event is compared with all who are at risk then and have no event at that time. Both figures
    are NaN if there is no such pair. The variance sums ``factor * group_total**2`` over `terms`, and without them is
    NaN.
    """
    if not risk.n_slots:
        return np.nan, np.nan
    weights = np.ones(risk.n_rows) if weights is None else weights
    ranks = np.unique(merge_close(predictor, 1e-13, np.abs(predictor).max()), return_inverse=True)[1]
    order = np.argsort(risk.event_slots, kind="stable")
    events, slots = risk.event_rows[order], risk.event_slots[order]
    survives = risk.leave.copy()
    survives[events] -= 1

    def as_event(ends: Array) -> Array:
        """Compare each event with the rows whose `ends` lie beyond its slot."""
        order = np.argsort(ends)
        first = np.searchsorted(ends[order], slots, side="right")
        return below_and_equal(ranks[order], weights[order], first, np.full_like(first, len(ends)), ranks[events])

    compared = as_event(survives)
    if risk.has_entries:
        compared -= as_event(risk.enter)
    lower, tied, pairs = compared
    n_pairs = weights[events] @ pairs
    if n_pairs <= 1e-9 * weights.min() ** 2:
        return np.nan, np.nan
    estimate = float(weights[events] @ (lower + tied / 2) / n_pairs)
    if not terms:
        return estimate, np.nan
    before = np.append(0, np.cumsum(risk.event_counts))
    beaten, level, outlived = below_and_equal(
        ranks[events], weights[events], before[risk.enter], before[survives], ranks
    )
    influence = outlived * (1 - estimate) - beaten - level / 2
    influence[events] += lower + tied / 2 - estimate * pairs
    influence *= weights / n_pairs
    variance = sum(factors @ np.bincount(codes, influence, len(factors)) ** 2 for codes, factors in terms)
    return estimate, float(np.sqrt(max(variance, 0)))
