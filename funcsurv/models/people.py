"""What survival models do about people who have several rows: those of visits, overlaps, and rows after an event."""

from enum import Enum, auto

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.design.follow_up import plain_columns, possible_ids
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, DataWarning, InferenceWarning
from funcsurv.formula.response import Outcome
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.rows import Sampling, distinct_rows
from funcsurv.sampling.visits import Groups, groups_by_column

_FEWEST_PEOPLE = 5  # whose event goes on being marked; fewer may truly have had it in every row

_ONE_ROW_EACH = (
    "Keep one row for each person; or, for covariates that change, use Surv(start, stop, event) with each row running "
    "from its visit to the next, and the event in the last row only."
)
_IF_SEPARATE = "If the rows are different people, give subject= a column that tells them apart."
_AFTER_EVENT = (
    "for following the person's first event, which is the one that this estimate is of. "
    "To model repeated events, use coxph or recurrent"
)


class RowUse(Enum):
    """What a model does with its rows, which decides what becomes of a person's surplus ones."""

    EVERY_EVENT = auto()  # a person may have several events
    FIRST_EVENT = auto()  # a person's follow-up ends at their first
    TO_DERIVE = auto()  # a landmark model joins each person's rows itself, and reads columns that the frame lacks
    DERIVED = auto()  # made from rows that were checked, as a stack of landmarks is


def _visit_groups(frame: ModelFrame, follow_up: FollowUp) -> tuple[str, Groups] | None:
    """The people of a table with a row for each visit, and words for how they are known."""
    if follow_up.is_declared:
        if not follow_up.overlaps.any():
            return None
        groups = Groups(follow_up, follow_up.people)
        return ("of one subject", groups) if groups.repeat_outcome() or groups.count_up_to_outcome() else None
    found = None if follow_up.has_several_rows else groups_by_column(follow_up, possible_ids(frame))
    if found is None:
        return None
    name, groups = found
    return "that seem to be one person's" if name is None else f"with the same {name!r}", groups


def _differ_in_the_model(frame: ModelFrame, groups: Groups) -> bool:
    """Whether the model could tell a person's rows apart."""
    keys: list[Array | None] = [
        frame.predictor_codes(),
        groups.follow_up.starts,
        groups.follow_up.stop,
        groups.follow_up.any_event,
    ]
    keys += [frame.codes(keyword) for keyword in frame.argument_columns]
    return any(groups.varies(key).any() for key in keys if key is not None)


def _are_copies(frame: ModelFrame, groups: Groups) -> bool:
    """Whether a group's rows differ in nothing but a label, as when counts are written out or rows are resampled."""
    if groups.varies(frame.predictor_codes()).any():
        return False
    for _, values in plain_columns(frame):
        is_row_label = values.dtype.kind != "f" and pd.Index(values).is_unique
        if not is_row_label and groups.varies(values)[groups.is_telling].any():
            return False
    return True


def _repeated_visits(frame: ModelFrame, follow_up: FollowUp, sampling: Sampling, may_merge: bool) -> Array | None:
    """Mark the rows that only repeat a subject's first. Refuse, or warn of, a table of visits that is less plain."""
    found = _visit_groups(frame, follow_up)
    if found is None:
        return None
    whose, groups = found
    remedy = _ONE_ROW_EACH if follow_up.is_declared else f"{_ONE_ROW_EACH} {_IF_SEPARATE}"
    if groups.count_up_to_outcome():
        raise DataError(
            f"The data have a row for each visit: rows {whose} all start together and end at successive times, so "
            f"a person would be at risk several times over. {remedy}"
        )
    if sampling.clusters is not None and groups.varies(follow_up.starts).any():
        return None  # a stack of landmarks, which repeats the outcome on purpose
    grows = groups.grow_with_follow_up()
    if not grows and _are_copies(frame, groups):
        return None
    if may_merge and follow_up.is_declared and not _differ_in_the_model(frame, groups):
        return groups.first[groups.codes] != np.arange(len(groups.codes))
    text = f"rows {whose} repeat one outcome, so each event would count several times. {remedy}"
    if grows or follow_up.is_declared:
        raise DataError(f"The data have a row for each visit: {text}")
    if groups.mostly_have_several_rows:
        frame.notes.append(
            warned("outcome-repeated", f"The data seem to have a row for each visit: {text}", DataWarning)
        )
    return None


def _in_parallel(follow_up: FollowUp) -> bool:
    """Whether each person's rows start together and none is continued, as those of paired organs or gap times do."""
    return bool((follow_up.starts == follow_up.entries[follow_up.people]).all())


def _note_overlaps(frame: ModelFrame, follow_up: FollowUp, sampling: Sampling) -> None:
    if not follow_up.overlaps.any() or _in_parallel(follow_up):
        return
    # A person may be at risk in several strata at once, each for its own kind of event.
    within_strata = FollowUp(
        follow_up.start, follow_up.stop, follow_up.event, owners=Groups(follow_up, follow_up.people).codes
    )
    overlaps = within_strata.overlaps
    if sampling.twins is not None and np.bincount(sampling.twins).min() > 1:  # the whole table was copied
        overlaps &= sampling.twins != sampling.twins[within_strata.previous]
    if overlaps.any():
        text = (
            f"A subject's intervals overlap in {rows_named(frame.index[overlaps])}, so they are at risk twice at once. "
            "Start each row no earlier than the one before stops. If the rows are separate units, such as two eyes, "
            "name the person with cluster= in place of subject=."
        )
        frame.notes.append(warned("intervals-overlap", text, DataWarning))


def _check_event_is_marked_once(frame: ModelFrame, follow_up: FollowUp, outcome: Outcome, first_only: bool) -> None:
    """Notice an event that was copied to all of a person's rows, or to all that follow it."""
    later = follow_up.after_event
    status = outcome.event if outcome.causes is None else outcome.causes
    if len(np.unique(follow_up.people[later])) < _FEWEST_PEOPLE:
        return
    if (status[later] != status[follow_up.previous[later]]).any():
        return
    continues_without_event = follow_up.continues & ~later
    if not continues_without_event.any():  # rows end only at events, so these may well recur
        return
    name = frame.response[-1].code
    has_event = np.bincount(follow_up.people, follow_up.any_event) > 0
    if not has_event[follow_up.people[continues_without_event]].any():
        raise DataError(
            f"{name!r} marks an event in all of a person's rows or in none, so it would count at every visit. "
            "Mark it only in the row at whose stop it happened."
        )
    if not first_only:
        text = (
            f"Once {name!r} marks a person's event, it marks all their later rows, and each counts as a new event. "
            "If the event happens once, drop the rows that follow it."
        )
        frame.notes.append(warned("event-carried-forward", text, DataWarning))


def drop_surplus_rows(
    frame: ModelFrame, outcome: Outcome, follow_up: FollowUp, sampling: Sampling, use: RowUse
) -> bool:
    """Check each person's rows, drop with a warning those that must not count, and say whether any were dropped."""
    if use is RowUse.DERIVED:
        return False
    if use is RowUse.TO_DERIVE:
        if follow_up.is_declared:  # it takes a subject's parallel rows for separate units
            _repeated_visits(frame, follow_up, sampling, may_merge=False)
        return False
    first_only = use is RowUse.FIRST_EVENT
    repeated = _repeated_visits(frame, follow_up, sampling, may_merge=True)
    if repeated is not None:
        frame.drop(repeated, "for repeating the subject's outcome and covariates", loudly=True)
        return True
    _note_overlaps(frame, follow_up, sampling)
    _check_event_is_marked_once(frame, follow_up, outcome, first_only)
    if not first_only:
        return False
    # One of two organs goes on after the other has failed.
    has_parallel_rows = np.bincount(follow_up.people, follow_up.overlaps) > 0
    surplus = follow_up.after_event & ~has_parallel_rows[follow_up.people]
    frame.drop(surplus, _AFTER_EVENT, loudly=True)
    return bool(surplus.any())


def split_people_notes(follow_up: FollowUp, sampling: Sampling) -> list[Note]:
    """Warn if a sandwich takes the rows of one person as independent."""
    if not sampling.robust or follow_up.is_declared or not follow_up.has_several_rows:
        return []
    if len(distinct_rows([follow_up.people, sampling.units])[0]) == follow_up.n_people:
        return []
    if sampling.clusters is not None and sampling.n_units < sampling.n_rows:  # the user chose these units
        return []
    text = (
        "Some rows continue others, and so seem to be one person's, but the robust errors take them as independent. "
        "Name the people with subject=."
    )
    return [warned("people-split", text, InferenceWarning)]
