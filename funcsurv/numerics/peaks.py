"""The running maximum of ``path @ row`` at a few places, without forming every product."""

from collections.abc import Iterator

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array

_BATCH = 2**13  # rows
_BRANCHES = 6
_SHORT = 48  # steps, which cost less to multiply out than to search


def possible_peaks(path: Array, rows: Array, ends: Array, size: int, label: str) -> Iterator[tuple[Array, Array]]:
    """Batches of the finite `rows`, each with the steps at which they can last peak before one of the `ends`.

    A hazard mostly rises, so only an unusual row can peak long before an end. Rows are therefore taken in order of
    their distance from the centre, and each batch gets only the steps at which rows that far out can peak.
    """
    distinct = np.unique(ends)
    known = np.flatnonzero(np.isfinite(rows).all(axis=1))
    if not len(known) or not len(ends):
        return
    centre = rows[known].mean(axis=0)
    spreads = rows[known].std(axis=0)
    radii = np.linalg.norm((rows[known] - centre) / np.where(spreads > 0, spreads, 1), axis=1)

    # From a step to the next end, a row's value rises by at least the centre's rise less its radius times `sways`.
    path = path[: distinct[-1] + 1]
    to_end = path[distinct[np.searchsorted(distinct, np.arange(len(path)))]] - path
    rises = to_end @ centre
    sways = np.linalg.norm(to_end * spreads, axis=1)

    order = np.argsort(radii)
    for first in progress(range(0, len(order), size), label):
        batch = order[first : first + size]
        is_outdone = rises >= radii[batch[-1]] * sways
        is_outdone[distinct] = False
        yield known[batch], np.flatnonzero(~is_outdone)


def peaks_at(path: Array, rows: Array, ends: Array) -> Array:
    """The highest value of ``path[: end + 1] @ row``, for each of the `ends` by each of the `rows`."""
    distinct, places = np.unique(ends, return_inverse=True)
    peaks = np.full((len(ends), len(rows)), np.nan)
    for batch, steps in possible_peaks(path, rows, ends, _BATCH, "Predicting"):
        found = _searched(path[steps], rows[batch], np.searchsorted(steps, distinct), rows[batch].mean(axis=0))
        peaks[:, batch] = found[places]
    return peaks


def _searched(path: Array, rows: Array, ends: Array, centre: Array) -> Array:
    """The peaks up to `ends` that are distinct and sorted."""
    highest = rows @ path[0]
    peaks = np.empty((len(ends), len(rows)))
    first = 0
    for place, last in enumerate(ends):
        highest = _raised(highest, path[first : last + 1], rows, centre)
        peaks[place] = highest
        first = last
    return peaks


def _raised(highest: Array, path: Array, rows: Array, centre: Array) -> Array:
    """Each row's `highest` value, raised to its peak along this stretch of path."""
    if len(path) <= _SHORT:
        return np.maximum(highest, (path @ rows.T).max(axis=0))
    edges = np.linspace(0, len(path) - 1, _BRANCHES + 1).astype(int)
    at_edges = path[edges] @ rows.T
    highest = np.maximum(highest, at_edges.max(axis=0))
    distances = np.abs(rows - centre)
    # A hazard mostly rises, so the last part is likeliest to hold the peak that rules out the others.
    for branch in reversed(range(_BRANCHES)):
        part = path[edges[branch] : edges[branch + 1] + 1]
        # No value exceeds the higher end of the part's chord by more than the path strays from that chord.
        strays = part - np.linspace(part[0], part[-1], len(part))
        slack = (strays @ centre).max() + distances @ np.abs(strays).max(axis=0)
        may_rise = np.flatnonzero(np.maximum(at_edges[branch], at_edges[branch + 1]) + slack > highest)
        if len(may_rise):
            highest[may_rise] = _raised(highest[may_rise], part, rows.take(may_rise, axis=0), centre)
    return highest
