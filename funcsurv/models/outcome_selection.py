"""Catch rows that were chosen, or weighted, by their own outcome.

Sound designs do that too: case-cohort samples, censoring weights, and analyses that drop early deaths. So a warning
is kept for patterns that none of those has: only the events, only the shortest follow-up, or the outcome itself as
the weight.
"""

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import LookAheadWarning
from funcsurv.formula.expressions import Expression
from funcsurv.models.outcome_copies import is_beyond_chance
from funcsurv.sampling.follow_up import FollowUp

_FEWEST_LEFT_OUT = 0.05  # a smaller share of the rows may be errors or outliers
_WEIGHTS = ("weights", "freq_weights", "survey_weights")


def _kept_and_left_out(frame: ModelFrame, part: Expression) -> tuple[pd.Series, pd.Series] | None:
    """The one column behind a part of the response, on the fitted and the unchosen rows; None if too few are out."""
    if len(part.variables) != 1 or part.variables[0] not in frame.table:
        return None
    column = frame.table[part.variables[0]]
    if not isinstance(column, pd.Series):
        return None
    kept = column.iloc[frame.rows]
    left_out = column[frame.unchosen].dropna()
    counts = np.array([len(kept), len(left_out)])
    if len(left_out) < _FEWEST_LEFT_OUT * counts.sum() or not is_beyond_chance(counts):
        return None
    return kept, left_out


def _keeps_only_events(frame: ModelFrame, follow_up: FollowUp) -> bool:
    """Whether every fitted row ends in an event, and no unchosen row ends as any of them does."""
    if not follow_up.any_event.all():
        return False
    statuses = _kept_and_left_out(frame, frame.response[-1])
    if statuses is None:
        return False
    kept, left_out = statuses
    return not left_out.isin(kept.unique()).any()


def _keeps_only_short_times(frame: ModelFrame, follow_up: FollowUp) -> bool:
    """Whether the unchosen rows are those whose follow-up runs past some time."""
    if follow_up.start is not None:  # the early rows of split follow-up are a proper period
        return False
    times = _kept_and_left_out(frame, frame.response[0])
    if times is None or times[0].dtype.kind not in "iuf":
        return False
    kept, left_out = (part.to_numpy(dtype=float, na_value=np.nan) for part in times)
    if kept[follow_up.stop.argmax()] != kept.max():  # the time falls as the column rises
        return False
    # A code for an unknown time, such as 9999, lies far beyond the others.
    widest_step = np.diff(np.unique(kept)).max(initial=0)
    return bool(0 < left_out.min() - kept.max() <= 2 * widest_step)


def _warning(subject: str, text: str) -> Note:
    return warned("chosen-by-outcome", text, LookAheadWarning, subject)


def selection_notes(frame: ModelFrame, follow_up: FollowUp) -> list[Note]:
    """Warn if ``subset=`` or the weights are the outcome of a Surv response."""
    varying: dict[str, Array] = {}
    for keyword in _WEIGHTS:
        weights = frame.numbers(keyword)
        if weights is not None and np.ptp(weights) > 0:
            varying[keyword] = weights
    if not varying and not frame.unchosen.any():
        return []
    *_, stop, event = frame.response
    for keyword, weights in varying.items():
        column = frame.argument_columns[keyword]
        if np.array_equal(weights, follow_up.stop) or stop.variables == [column]:
            text = (
                "they are the time at which follow-up ends, so the estimates and tests are false. "
                "The model allows for each row's time at risk already. Leave them out."
            )
            return [_warning(keyword, text)]
        if event.variables == [column]:
            text = f"they are {column!r}, which gives the event, so the estimates and tests are false. Leave them out."
            return [_warning(keyword, text)]
    # Weights that vary may make up for the rows that were left out.
    if varying:
        return []
    left_out = counted(int(frame.unchosen.sum()), "row")
    if _keeps_only_events(frame, follow_up):
        text = (
            f"subset= or a zero weight leaves out the {left_out} without an event. They were at risk too, so risks "
            "are overstated and effects are biased. Keep them, unless the estimates are meant for the cases alone."
        )
        return [_warning(event.code, text)]
    if _keeps_only_short_times(frame, follow_up):
        text = (
            f"subset= or a zero weight leaves out the {left_out} with the longest follow-up. They were at risk early "
            "too, so risks are overstated and effects are biased. To end follow-up at a time such as 5, censor them "
            "there, as in Surv(np.minimum(time, 5), event * (time <= 5))."
        )
        return [_warning(stop.code, text)]
    return []
