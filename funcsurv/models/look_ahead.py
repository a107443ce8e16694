"""Notice curves that were measured for as long as the subject was followed."""

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FuncsurvWarning
from funcsurv.formula.design import Design
from funcsurv.formula.response import Outcome

_TELLING = 0.5  # rank correlation of the curves' ends with the follow-up's
_STANDARD_ERRORS = 4


def _last_points(sample: CurveSample) -> Array:
    return np.concatenate([np.where(block.observed, block.grid, -np.inf).max(axis=1) for _, block in sample.blocks()])


def look_ahead_notes(design: Design, outcome: Outcome) -> list[str]:
    notes = []
    for code, data in design.term_data.items():
        sample = data.values
        if not isinstance(sample, CurveSample) or sample.surface or (sample.shares_grid and sample.is_complete):
            continue
        ends, stops = _last_points(sample), np.full(len(sample), -np.inf)
        if np.ptp(ends) == 0 or (outcome.start is not None and (ends[data.copies] <= outcome.start).all()):
            continue
        np.maximum.at(stops, data.copies, outcome.stop)
        ranks = pd.DataFrame({"end": ends, "stop": stops}).rank()
        # Where most curves reach a common end, those that stop short tell more than all do.
        parts = [ranks, ranks[ends < ends.max()]]
        if any(
            len(each) > 2 and each.corr().iloc[0, 1] > max(_TELLING, _STANDARD_ERRORS / np.sqrt(len(each)))
            for each in parts
        ):
            notes.append(
                f"{design.layout.bases[code].label}: "
                "the curves end about when follow-up does, so they hold the future, "
                "and the estimates and tests are biased. Use a landmark: keep those still followed at a fixed time, "
                "cut their curves there, and count time from it."
            )
            warn(notes[-1], FuncsurvWarning)
    return notes
