"""Notice curves that were measured for as long as the subject was followed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import LookAheadWarning
from funcsurv.formula.response import Outcome

# A rank correlation between the curves' ends and follow-up's is telling if it passes both of these.
_TELLING = 0.5
_STANDARD_ERRORS = 4

_WARNING = (
    "the curves end about when follow-up does, so they hold the future, and the estimates and tests are biased. "
    "Use a landmark: fs.landmark keeps those still followed at a fixed time, and cuts their curves there."
)


def _last_points(sample: CurveSample) -> Array:
    """The last point at which each curve was observed."""
    ends = [np.where(block.observed, block.grid, -np.inf).max(axis=1) for _, block in sample.blocks()]
    return np.concatenate(ends)


def _histories(design: Design, frame: ModelFrame) -> Iterator[tuple[str, CurveSample, Array]]:
    """Each curve that the model reads: its name, its sample, and which of the sample's curves each row has.

    These are the curves of terms, and those that a scalar such as ``last(W)`` is computed from.
    """
    names = list(design.layout.variables)
    for code, data in design.term_data.items():
        term = design.layout.bases[code]
        if isinstance(data.values, CurveSample):
            yield term.label, data.values, data.copies
        else:
            names += term.source.variables
    for name in dict.fromkeys(name for name in names if name in frame.table):
        sample = own_sample(frame.table[name])
        if sample is not None:
            yield name, sample.take(frame.rows), np.arange(len(frame.rows))


def _is_telling(ranks: pd.DataFrame) -> bool:
    if len(ranks) <= 2:
        return False
    return bool(ranks.corr().iloc[0, 1] > max(_TELLING, _STANDARD_ERRORS / np.sqrt(len(ranks))))


def _ends_with_follow_up(sample: CurveSample, copies: Array, outcome: Outcome) -> bool:
    if sample.surface or (sample.shares_grid and sample.is_complete):
        return False
    ends = _last_points(sample)
    if ends.min() == ends.max():
        return False
    if outcome.start is not None and (ends[copies] <= outcome.start).all():
        return False
    stops = np.full(len(sample), -np.inf)
    np.maximum.at(stops, copies, outcome.stop)
    ranks = pd.DataFrame({"end": ends, "stop": stops}).rank()
    # Where most curves reach a common end, those that stop short tell more than all do.
    return _is_telling(ranks) or _is_telling(ranks[ends < ends.max()])


def look_ahead_notes(design: Design, frame: ModelFrame, outcome: Outcome) -> list[Note]:
    """Warn of each curve whose length gives the outcome away, and return the notes."""
    notes = []
    for label, sample, copies in _histories(design, frame):
        if _ends_with_follow_up(sample, copies, outcome):
            notes.append(warned("look-ahead", _WARNING, LookAheadWarning, label))
    return notes
