"""Notice curves that were measured for as long as the subject was followed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import FuncsurvWarning
from funcsurv.formula.response import Outcome

_TELLING = 0.5  # rank correlation of the curves' ends with the follow-up's
_STANDARD_ERRORS = 4


def _last_points(sample: CurveSample) -> Array:
    return np.concatenate([np.where(block.observed, block.grid, -np.inf).max(axis=1) for _, block in sample.blocks()])


def _histories(design: Design, frame: ModelFrame) -> Iterator[tuple[str, CurveSample, Array]]:
    """The curves of terms, and those that a scalar such as ``last(W)`` is computed from; and which each row has."""
    names = list(design.layout.variables)
    for code, data in design.term_data.items():
        term = design.layout.bases[code]
        if isinstance(data.values, CurveSample):
            yield term.label, data.values, data.copies
        else:
            names += term.source.variables
    for name in dict.fromkeys(name for name in names if name in frame.table):
        if (sample := own_sample(frame.table[name])) is not None:
            yield name, sample.take(frame.rows), np.arange(len(frame.rows))


def look_ahead_notes(design: Design, frame: ModelFrame, outcome: Outcome) -> list[str]:
    notes = []
    for label, sample, copies in _histories(design, frame):
        if sample.surface or (sample.shares_grid and sample.is_complete):
            continue
        ends, stops = _last_points(sample), np.full(len(sample), -np.inf)
        if ends.min() == ends.max() or (outcome.start is not None and (ends[copies] <= outcome.start).all()):
            continue
        np.maximum.at(stops, copies, outcome.stop)
        ranks = pd.DataFrame({"end": ends, "stop": stops}).rank()
        # Where most curves reach a common end, those that stop short tell more than all do.
        parts = [ranks, ranks[ends < ends.max()]]
        if any(
            len(each) > 2 and each.corr().iloc[0, 1] > max(_TELLING, _STANDARD_ERRORS / np.sqrt(len(each)))
            for each in parts
        ):
            notes.append(
                f"{label}: the curves end about when follow-up does, so they hold the future, "
                "and the estimates and tests are biased. Use a landmark: fs.landmark keeps those still followed at a "
                "fixed time, and cuts their curves there."
            )
            warn(notes[-1], FuncsurvWarning)
    return notes
