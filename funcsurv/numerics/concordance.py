"""Harrell's concordance and its infinitesimal-jackknife standard error, in O(n log n)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.numerics.risksets import RiskSets, merge_close
from funcsurv.numerics.splitting import Splitting
from funcsurv.numerics.timed_columns import columns_at


def _sums_before(values: Array) -> Array:
    """The sum of the values before each position, and then of them all."""
    sums = np.zeros(len(values) + 1, dtype=values.dtype)
    np.cumsum(values, out=sums[1:])
    return sums


def below_and_equal(ranks: Array, weights: Array, low: Array, high: Array, queries: Array) -> Array:
    """For each query, the weight of items ``low:high`` whose rank is below it, equal to it, and in all.

    A wavelet matrix: each pass splits the items on one bit of the rank, and every query follows its own bit.
    """
    mass = _sums_before(weights)
    total = mass[high] - mass[low]
    below = np.zeros(len(queries))
    positions = np.arange(len(ranks) + 1)
    n_bits = int(max(ranks.max(), queries.max())).bit_length()
    for bit in reversed(range(n_bits)):
        item_is_zero = (ranks >> bit) & 1 == 0
        query_bits = (queries >> bit) & 1
        zeros = _sums_before(item_is_zero.astype(np.intp))
        mass = _sums_before(weights * item_is_zero)
        below += query_bits * (mass[high] - mass[low])
        # The items with a zero move to the front, and each query's range moves with the items that share its bit.
        moves = np.concatenate([zeros, zeros[-1] + positions - zeros])
        halves = query_bits * len(positions)
        low, high = moves[halves + low], moves[halves + high]
        order = np.concatenate([np.flatnonzero(item_is_zero), np.flatnonzero(~item_is_zero)])
        ranks, weights = ranks[order], weights[order]
    mass = _sums_before(weights)
    return np.array([below, mass[high] - mass[low], total])


class Pairs(NamedTuple):
    """The weight of the comparable pairs, and of the concordant ones with half the tied.

    The arrays hold the same for the pairs that each row is in, before its own weight, if they were asked for.
    """

    comparable: float
    concordant: float
    row_comparable: Array
    row_concordant: Array


def count_pairs(risk: RiskSets, predictor: Array, weights: Array, by_row: bool) -> Pairs:
    """An event is compared with all who are at risk then and have no event at that time."""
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
    row_comparable = np.zeros(risk.n_rows)
    row_concordant = np.zeros(risk.n_rows)
    if by_row:
        before = np.append(0, np.cumsum(risk.event_counts))
        beaten, level, row_comparable = below_and_equal(
            ranks[events], weights[events], before[risk.enter], before[survives], ranks
        )
        row_concordant = row_comparable - beaten - level / 2
        row_comparable[events] += pairs
        row_concordant[events] += lower + tied / 2
    return Pairs(weights[events] @ pairs, weights[events] @ (lower + tied / 2), row_comparable, row_concordant)


def _count_split_pairs(splitting: Splitting, predictor: Array, weights: Array, by_row: bool) -> Pairs:
    """Compare the members of each pair by their predictors at the time of the event."""
    n_rows = len(weights)
    comparable = concordant = 0.0
    row_comparable = np.zeros(n_rows)
    row_concordant = np.zeros(n_rows)
    for index in progress(range(splitting.n_batches), "Counting pairs"):
        pieces = splitting.batch(index)
        values = columns_at(predictor, pieces.rows, pieces.times, pieces.period_times)
        pairs = count_pairs(pieces.risk, values[:, 0], weights[pieces.rows], by_row)
        comparable += pairs.comparable
        concordant += pairs.concordant
        row_comparable += np.bincount(pieces.rows, pairs.row_comparable, n_rows)
        row_concordant += np.bincount(pieces.rows, pairs.row_concordant, n_rows)
    return Pairs(comparable, concordant, row_comparable, row_concordant)


def concordance(
    risk: RiskSets | Splitting,
    predictor: Array,
    weights: Array | None = None,
    terms: Sequence[tuple[Array, Array]] = (),
) -> tuple[float, float]:
    """The share of comparable pairs in which the earlier event has the higher predictor, and its error.

    Both figures are NaN if there is no such pair. The variance sums ``factor * group_total**2`` over `terms`, and
    without them is NaN. With split rows, the `predictor` is one timed column.
    """
    weights = np.ones(len(predictor)) if weights is None else weights
    if isinstance(risk, Splitting):
        pairs = _count_split_pairs(risk, predictor, weights, bool(terms))
    elif risk.n_slots:
        pairs = count_pairs(risk, predictor, weights, bool(terms))
    else:
        return np.nan, np.nan
    if pairs.comparable <= 1e-9 * weights.min() ** 2:
        return np.nan, np.nan
    estimate = float(pairs.concordant / pairs.comparable)
    if not terms:
        return estimate, np.nan
    influence = (pairs.row_concordant - estimate * pairs.row_comparable) * weights / pairs.comparable
    variance = sum(factors @ np.bincount(codes, influence, len(factors)) ** 2 for codes, factors in terms)
    return estimate, float(np.sqrt(max(variance, 0)))
