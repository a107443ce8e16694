"""Recognise one person's start-stop rows from the rows themselves, when ``subject=`` does not name the people."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.sampling.people import chains
from funcsurv.sampling.rows import Sampling, distinct_rows

_FEWEST_LINKS = 3  # fewer rows than this may continue others by chance
_PROBED_ROWS = 200  # a column is first tried on this many rows that are at risk together


def _identifies(codes: Array, start: Array, stop: Array) -> bool:
    """Whether the rows that share a code never overlap, and mostly continue one another."""
    order = np.lexsort((start, codes))
    gaps = (start[order][1:] - stop[order][:-1])[np.diff(codes[order]) == 0]
    return len(gaps) > 0 and gaps.min() >= 0 and np.mean(gaps == 0) >= 0.5


def people_by_column(columns: Iterable[Array], start: Array, stop: Array) -> Array | None:
    """The people, if the values of some column behave as their ids do. Of several, that which joins the most rows."""
    middle = np.sort(stop)[len(stop) // 2]
    together = np.flatnonzero((start < middle) & (middle <= stop))[:_PROBED_ROWS]
    best = None
    for values in columns:
        if len(pd.unique(values[together])) < len(together):
            continue
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        if (best is None or codes.max() < best.max()) and _identifies(codes, start, stop):
            best = codes
    return best


def _beyond_chance(people: Array, values: Array, start: Array, stop: Array) -> bool:
    """Whether more rows were joined than coarse times, such as whole years of age, would join in any cohort."""
    n_links = len(people) - people.max() - 1
    n_late = np.sum(start > start.min())
    if n_links < _FEWEST_LINKS:
        return False
    if n_links == n_late:
        return True
    last_rows = pd.Series(stop).groupby(people).idxmax().to_numpy()
    exits = distinct_rows([values[last_rows], stop[last_rows]])[1]
    share_tied = np.mean(np.bincount(exits) > 1)
    return bool(n_links / n_late > 0.25 + 2 * share_tied)


def people_by_times(sampling: Sampling, covariates: Array) -> Array | None:
    """The people, if rows start where others stop too often for chance. Rows with equal covariates are preferred."""
    assert sampling.intervals is not None
    start, stop = sampling.intervals
    units = sampling.units if sampling.is_grouped else np.zeros(len(stop), dtype=np.intp)
    alike = distinct_rows([units, covariates])[1]
    in_order = np.arange(len(stop))
    best = None
    for values in (alike, units):
        people = chains(sampling, values, in_order)
        joins_more = best is None or people.max() < best.max()
        if joins_more and _beyond_chance(people, values, start, stop):
            best = people
    return best
