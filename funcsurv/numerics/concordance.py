"""Harrell's concordance and its infinitesimal-jackknife standard error, in O(n log n)."""

from collections.abc import Sequence

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.risksets import RiskSets, merge_close


def below_and_equal(ranks: Array, weights: Array, low: Array, high: Array, queries: Array) -> Array:
    """For each query, the weight of items ``low:high`` whose rank is below it, equal to it, and in all.

    A wavelet matrix: each pass splits the items on one bit of the rank, and every query follows its own bit.
    """

    def running(values: Array) -> Array:
        return np.concatenate([np.zeros(1, dtype=values.dtype), np.cumsum(values)])

    mass = running(weights)
    total, below = mass[high] - mass[low], np.zeros(len(queries))
    for bit in reversed(range(int(max(ranks.max(), queries.max())).bit_length())):
        zero, one = (ranks >> bit) & 1 == 0, (queries >> bit) & 1 == 1
        zeros, mass = running(zero.astype(np.intp)), running(weights * zero)
        below += one * (mass[high] - mass[low])
        low, high = (np.where(one, zeros[-1] + each - zeros[each], zeros[each]) for each in (low, high))
        order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
        ranks, weights = ranks[order], weights[order]
    mass = running(weights)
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

    lower, tied, pairs = as_event(survives) - (as_event(risk.enter) if risk.has_entries else 0)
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
