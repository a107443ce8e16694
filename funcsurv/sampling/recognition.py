"""Recognise one person's start-stop rows from the rows themselves, when ``subject=`` does not name the people."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.sampling.people import chains
from funcsurv.sampling.rows import Sampling, distinct_rows

_FEWEST_LINKS = 3  # fewer rows than this may continue others by chance
_PROBED_ROWS = 200  # a column is first tried on this many rows that are at risk together
_SCREENED_ROWS = 5_000  # in a large table, about this many values are searched for repeats first


def _count_repeats(values: Array) -> int:
    ordered = np.sort(values)
    return len(values) - 1 - int(np.count_nonzero(ordered[1:] > ordered[:-1]))


def hardly_repeats(values: Array, fewest: int) -> bool:
    """Whether these are measurements with under `fewest` repeats, or in a large table with none near their median.

    Such a column cannot tell people apart, and sorting shows that far faster than grouping does.
    """
    if values.dtype.kind != "f":
        return False
    if len(values) > 4 * _SCREENED_ROWS:
        step = len(values) // _SCREENED_ROWS
        spread = np.sort(values[::step])
        middle = len(spread) // 2
        reach = _SCREENED_ROWS // (2 * step) + 1
        central = values[(values >= spread[middle - reach]) & (values <= spread[middle + reach])]
        if len(central) and not _count_repeats(central):
            return True
    return _count_repeats(values) < fewest


def _links(codes: Array, start: Array, stop: Array) -> int:
    """How many rows continue one with the same code; 0 if such rows ever overlap, or mostly leave gaps."""
    order = np.lexsort((start, codes))
    gaps = (start[order][1:] - stop[order][:-1])[np.diff(codes[order]) == 0]
    n_links = int(np.sum(gaps == 0))
    return n_links if (gaps >= 0).all() and 2 * n_links >= len(gaps) else 0


def people_by_column(columns: Iterable[Array], start: Array, stop: Array) -> Array | None:
    """The people, if the values of some column behave as their ids do. Of several, that which links the most rows."""
    middle = np.sort(stop)[len(stop) // 2]
    together = np.flatnonzero((start < middle) & (middle <= stop))[:_PROBED_ROWS]
    fewest_links = min(_FEWEST_LINKS, np.sum(start > start.min()))
    best = None
    best_merit = (0, 0)
    for values in columns:
        if len(pd.unique(values[together])) < len(together) or hardly_repeats(values, fewest_links):
            continue
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        if len(codes) - codes.max() - 1 < fewest_links:
            continue
        n_links = _links(codes, start, stop)
        merit = (n_links, codes.max())
        if n_links >= fewest_links and merit > best_merit:
            best, best_merit = codes, merit
    return best


def _beyond_chance(people: Array, values: Array, start: Array, stop: Array, has_event: Array) -> bool:
    """Whether more rows were joined than coarse times, such as whole years of age, would join in any cohort."""
    n_links = len(people) - people.max() - 1
    n_late = np.sum(start > start.min())
    if n_links < _FEWEST_LINKS:
        return False
    last_rows = pd.Series(stop).groupby(people).idxmax().to_numpy()
    exits = distinct_rows([values[last_rows], stop[last_rows]])[1]
    share_tied = np.mean(np.bincount(exits) > 1)
    if n_links / n_late > 0.25 + 2 * share_tied:
        return True
    # Follow-up that was cut at common times: every later row continues one, and most that were cut go on.
    n_cut = np.sum(~has_event & np.isin(stop, start))
    follows_event = has_event.sum() > has_event[last_rows].sum()
    return bool(n_links == n_late and n_links > 0.75 * n_cut and not follows_event)


def people_by_times(sampling: Sampling, covariates: Array, has_event: Array) -> Array | None:
    """The people, if rows start where others stop too often for chance.

    A row continues one with equal covariates if that explains as many rows, and one without an event if it can.
    """
    assert sampling.intervals is not None
    start, stop = sampling.intervals
    units = sampling.units if sampling.is_grouped else np.zeros(len(stop), dtype=np.intp)
    alike = distinct_rows([units, covariates])[1]
    best = None
    for values in (alike, units):
        people = chains(sampling, values, has_event)
        joins_more = best is None or people.max() < best.max()
        if joins_more and _beyond_chance(people, values, start, stop, has_event):
            best = people
    return best
