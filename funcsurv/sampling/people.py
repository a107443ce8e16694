"""Whose curve is whose: which rows share a value, and how many people each value stands for."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.sampling.rows import Sampling, distinct_rows


def distinct_values(sampling: Sampling, fingerprints: Callable[[], Array]) -> tuple[Array, Array]:
    """A row for each value that a term is to hold, and which of them each row has."""
    if sampling.is_grouped:
        return distinct_rows([fingerprints(), sampling.units if sampling.subjects is None else sampling.subjects])
    return (np.arange(sampling.n_rows),) * 2 if sampling.intervals is None else distinct_rows([fingerprints()])


def people_with(sampling: Sampling, copies: Array) -> Array | None:
    """How many people have each value; None if one each.

    Without ``subject=``, every row is a person, but for two cases. Clusters that each have a single value are people.
    And a start-stop row continues a person whose row with that value stops where it starts.
    """
    size, counts = copies.max() + 1, sampling.row_counts
    if sampling.subjects is not None or (sampling.is_grouped and size == len(sampling.unit_counts)):
        people = np.ones(size)
        people[copies] = sampling.unit_counts[sampling.units]
    elif sampling.intervals is None or size == sampling.n_rows:
        people = np.bincount(copies, counts)
    else:
        owners = np.tile(copies, 2)
        first, moments = distinct_rows([owners, np.concatenate(sampling.intervals)])
        people = np.bincount(owners[first], np.maximum(np.bincount(moments, np.append(counts, -counts)), 0))
    return None if (people == 1).all() else people


def chains(sampling: Sampling, values: Array, keys: Array) -> Array:
    """Codes that join each start-stop row to one that has its value and stops where it starts.

    Where several could be joined, they pair up in order of their `keys`.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    assert sampling.intervals is not None
    (start, stop), size = sampling.intervals, sampling.n_rows
    moments = distinct_rows([np.tile(values, 2), np.tile(sampling.row_counts, 2), np.append(start, stop)])[1]
    order = np.lexsort((start, stop, keys))
    starts, stops = (pd.DataFrame({"at": each[order], "row": order}) for each in np.split(moments, 2))
    pairs = pd.merge(*(each.assign(turn=each.groupby("at").cumcount()) for each in (starts, stops)), on=["at", "turn"])
    links = sparse.csr_array((np.ones(len(pairs)), (pairs["row_x"], pairs["row_y"])), shape=(size, size))
    return connected_components(links, directed=False)[1]


def joins_rows(sampling: Sampling, copies: Array, people: Array | None) -> bool:
    """Whether start-stop rows were taken for one person's without being said to be."""
    total = copies.max() + 1 if people is None else people.sum()
    return not sampling.is_grouped and sampling.intervals is not None and bool(total < sampling.row_counts.sum() - 0.5)
