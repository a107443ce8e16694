"""The running maximum of ``path @ row`` at a few places, without forming every product."""

import numpy as np

from funcsurv._typing import Array

_BRANCHES = 6
_SHORT = 48  # steps, which cost less to multiply out than to search


def peaks_at(path: Array, rows: Array, ends: Array) -> Array:
    """The highest value of ``path[: end + 1] @ row``, for each of the `ends` by each of the `rows`."""
    distinct, places = np.unique(ends, return_inverse=True)
    is_known = np.isfinite(rows).all(axis=1)
    centre = rows[is_known].sum(axis=0) / max(is_known.sum(), 1)
    highest = rows @ path[0]
    peaks = np.empty((len(distinct), len(rows)))
    first = 0
    for place, last in enumerate(distinct):
        highest = _raised(highest, path[first : last + 1], rows, centre)
        peaks[place] = highest
        first = last
    return peaks[places]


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
