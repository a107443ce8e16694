"""Whose curve is whose: which rows share a value, and how many people each value stands for."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.sampling.rows import Sampling, distinct_rows


def distinct_values(sampling: Sampling, fingerprints: Callable[[], Array]) -> tuple[Array, Array]:
    """A row for each value that a term is to hold, and which of them each row has."""
    if sampling.is_grouped:
        owners = sampling.units if sampling.subjects is None else sampling.subjects
        return distinct_rows([fingerprints(), owners])
    if sampling.intervals is not None:
        return distinct_rows([fingerprints()])
    every_row = np.arange(sampling.n_rows)
    return every_row, every_row


def people_with(sampling: Sampling, copies: Array) -> Array | None:
    """How many people have each value; None if one each.

    Without ``subject=``, every row is a person, but for two cases. Clusters that each have a single value are people.
    And a start-stop row continues a person whose row with that value stops where it starts.
    """
    size = copies.max() + 1
    counts = sampling.row_counts
    if sampling.subjects is not None or (sampling.is_grouped and size == len(sampling.unit_counts)):
        people = np.ones(size)
        people[copies] = sampling.unit_counts[sampling.units]
    elif sampling.intervals is None or size == sampling.n_rows:
        people = np.bincount(copies, counts)
    else:
        # People enter wherever more rows with a value start than stop.
        values = np.tile(copies, 2)
        first, moments = distinct_rows([values, np.concatenate(sampling.intervals)])
        starts_less_stops = np.bincount(moments, np.append(counts, -counts))
        people = np.bincount(values[first], np.maximum(starts_less_stops, 0))
    return None if (people == 1).all() else people


def _in_turn(moments: Array, order: Array) -> pd.DataFrame:
    """The rows in this order, each with its moment and its turn among the rows that share that moment."""
    rows = pd.DataFrame({"moment": moments[order], "row": order})
    return rows.assign(turn=rows.groupby("moment").cumcount())


def chains(sampling: Sampling, values: Array, keys: Array) -> Array:
    """Codes that join each start-stop row to one that has its value and stops where it starts.

    Where several could be joined, they pair up in order of their `keys`.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    assert sampling.intervals is not None
    start, stop = sampling.intervals
    size = sampling.n_rows
    firsts, alike = distinct_rows([values, sampling.row_counts])
    if len(firsts) == size:
        return alike
    # A moment is a time, for rows of one value and one count.
    times, distinct_times = pd.factorize(np.append(start, stop))
    moments = pd.factorize(np.tile(alike, 2) * len(distinct_times) + times)[0]
    meets_another = np.isin(moments[:size], moments[size:]) | np.isin(moments[size:], moments[:size])
    rows = np.flatnonzero(meets_another)
    order = rows[np.lexsort((start[rows], stop[rows], keys[rows]))]
    starting = _in_turn(moments[:size], order)
    stopping = _in_turn(moments[size:], order)
    pairs = pd.merge(starting, stopping, on=["moment", "turn"])
    # A matrix, unlike an array, gets the 32-bit indices that the graph routines of SciPy 1.11 need.
    links = sparse.csr_matrix((np.ones(len(pairs)), (pairs["row_x"], pairs["row_y"])), shape=(size, size))
    return connected_components(links, directed=False)[1]


def joins_rows(sampling: Sampling, copies: Array, people: Array | None) -> bool:
    """Whether start-stop rows were taken for one person's without being said to be."""
    if sampling.is_grouped or sampling.intervals is None:
        return False
    n_people = copies.max() + 1 if people is None else people.sum()
    return bool(n_people < sampling.row_counts.sum() - 0.5)
