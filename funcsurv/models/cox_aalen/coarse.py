"""A Cox-Aalen fit whose cumulative coefficients are kept at a few times only."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.cox_aalen.fit import AalenFit, Cumulatives, Peaks
from funcsurv.models.survival_records import kept_times_for

_FEWEST_IN_PATTERN = 5  # rows; a rarer pattern of the additive columns could describe one subject
_MOST_PATTERNS = 200


def _common_patterns(fit: AalenFit) -> Array:
    """The values of the additive columns that several subjects share."""
    if fit.problem.known_rows is None:
        return np.zeros((0, fit.cumulatives.path.shape[1]))
    rows = np.column_stack([fit.problem.sampling.units, fit.problem.additive_design.matrix])
    patterns, counts = np.unique(np.unique(rows, axis=0)[:, 1:], axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    return patterns[np.sort(commonest[counts[commonest] >= _FEWEST_IN_PATTERN])]


def _slots(cumulatives: Cumulatives, ends: Array) -> tuple[Array, Array, Array]:
    """Merge the slots between kept times, with usable events apart from the others.

    For each new slot: the place of its kept time, its count of events, and whether it is usable.
    """
    slots = []
    for place, (first, end) in enumerate(zip(np.append(0, ends[:-1]), ends, strict=True)):
        counts = cumulatives.event_counts[first:end]
        usable = cumulatives.usable[first:end]
        ends_usable = end == 0 or bool(cumulatives.usable[end - 1])
        if (usable != ends_usable).any() or (place == 0 and not ends_usable):
            slots.append((place, counts[usable != ends_usable].sum(), not ends_usable))
        slots.append((place, counts[usable == ends_usable].sum(), ends_usable))
    places, event_counts, is_usable = zip(*slots, strict=True)
    return np.array(places), np.array(event_counts), np.array(is_usable)


def coarse_fit(fit: AalenFit, times: Array) -> AalenFit:
    cumulatives = fit.cumulatives
    ends = cumulatives.ends(times)
    places, event_counts, usable = _slots(cumulatives, ends)
    rows = np.append(0, ends[places])
    size = np.abs(cumulatives.path[rows]).max() or 1.0
    patterns = _common_patterns(fit) if cumulatives.peaks is None else cumulatives.peaks.patterns
    peaks = cumulatives.running_peaks(patterns)[rows]
    coarse = replace(
        cumulatives,
        times=times[places],
        event_counts=event_counts,
        usable=usable,
        path=cumulatives.path[rows] / size,
        log_scale=cumulatives.log_scale + float(np.log(size)),
        kept=kept_times_for(fit.problem, times, cumulatives.kept, cumulatives.times, np.zeros(len(cumulatives.times))),
        peaks=Peaks(patterns, peaks / size),
        n_singular_later=cumulatives.n_singular - int(event_counts[~usable].sum()),
    )
    # The summary's table of A(t) is at event times, so it is left out.
    return replace(fit, cumulatives=coarse, known_quartiles={})
