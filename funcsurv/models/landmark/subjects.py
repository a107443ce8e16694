"""One row for each subject, from data that have a row for each visit or for each stretch of follow-up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.formula.response import Outcome
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.recognition import people_by_column
from funcsurv.sampling.rows import distinct_rows

_FEWEST_PEOPLE = 20  # among fewer, rows can look like one person's by chance
_MANY_COPIES = 1.5  # rows for each distinct one

_ONE_ROW = "Give each subject one row, which ends at their first event"


@dataclass(frozen=True)
class Joined:
    """The row that stands for each subject, and the time at which that subject entered."""

    rows: Array
    entries: Array | None

    def outcome(self, outcome: Outcome) -> Outcome:
        """The subjects' outcomes, from those of all rows."""
        return replace(outcome.take(self.rows), start=self.entries)


def _codes(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """Equal for rows that agree in all of these columns."""
    codes = [np.zeros(len(frame), dtype=int)]
    for name in names:
        sample = own_sample(frame[name])
        codes.append(pd.factorize(frame[name])[0] if sample is None else sample.fingerprints())
    return distinct_rows(codes)[1]


def _n_distinct(*codes: Array) -> int:
    return len(distinct_rows(list(codes))[0])


def _follow_up(outcome: Outcome, owners: Array) -> FollowUp:
    return FollowUp(outcome.start, outcome.stop, outcome.event, competes=outcome.competes, owners=owners)


def _outcome_codes(outcome: Outcome) -> Array:
    parts = [outcome.start, outcome.stop, outcome.event if outcome.causes is None else outcome.causes]
    return distinct_rows([part.astype(float) for part in parts if part is not None])[1]


def _possible_keys(frame: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    """Each column that could name people, with its codes."""
    columns = {str(name): column for name, column in frame.items()} | {"the index": frame.index.to_series()}
    for name, column in columns.items():
        if own_sample(column) is not None or column.isna().any():
            continue
        try:
            codes, values = pd.factorize(column)
        except TypeError:  # its cells hold lists or arrays
            continue
        if len(values) < len(frame):
            yield name, codes


def _has_rows_apart(outcome: Outcome, codes: Array) -> bool:
    """Whether the start-stop rows that share a code avoid one another too regularly for chance, gaps or not."""
    assert outcome.start is not None
    n_values = codes.max() + 1
    n_first_rows = np.sum(outcome.start == outcome.start.min())
    if n_values < n_first_rows or len(codes) - n_values < _FEWEST_PEOPLE:
        return False
    return not _follow_up(outcome, codes).overlaps.any()


def _key_of_stretches(frame: pd.DataFrame, outcome: Outcome, usual_key: str) -> tuple[str, Array] | None:
    """The column that names the people of start-stop rows, or else `usual_key`.

    Other models also link rows by their times alone. That guess is not enough to merge rows on.
    """
    assert outcome.start is not None
    keys = dict(_possible_keys(frame))
    people = None
    if np.isin(outcome.start, outcome.stop).any():
        people = people_by_column(keys.values(), outcome.start, outcome.stop)
    for name, codes in keys.items():
        # Rows with gaps between them are not recognised as a person's, but must be found to be refused.
        is_key = _has_rows_apart(outcome, codes) if people is None else np.array_equal(codes, people)
        if is_key:
            return name, codes
    return (usual_key, keys[usual_key]) if usual_key in keys else None


def _key_of_visits(frame: pd.DataFrame, outcome: Outcome, outcomes: Array) -> str | None:
    """A column whose many repeated values each have one outcome, and which is no mere function of the time."""
    n_outcomes = _n_distinct(outcomes)
    has_event = outcome.event | outcome.competes
    if n_outcomes < _FEWEST_PEOPLE or len(frame) < _MANY_COPIES * n_outcomes:
        return None
    for name, codes in _possible_keys(frame):
        n_people = codes.max() + 1
        if n_people < n_outcomes or len(frame) < _MANY_COPIES * n_people or _n_distinct(codes, outcomes) > n_people:
            continue
        # Tied times would mix events with censorings, unless there is only one kind.
        is_repeated = np.bincount(codes)[codes] > 1
        n_of_rarer_kind = min(len(np.unique(codes[is_repeated & kind])) for kind in (has_event, ~has_event))
        if n_of_rarer_kind >= _FEWEST_PEOPLE and not _is_outcome_code(codes, outcome):
            return name
    return None


def _is_outcome_code(codes: Array, outcome: Outcome) -> bool:
    """Whether a column could have been computed from coarse times and the event, such as a residual or a weight."""
    n_values = codes.max() + 1
    return bool(n_values == _n_distinct(_outcome_codes(outcome)) and n_values > 1.1 * len(np.unique(outcome.stop)))


def _refuse_unnamed_stretches(outcome: Outcome, first_landmark: float) -> None:
    """Refuse rows of which every late one starts where another stops without an event."""
    assert outcome.start is not None
    late_starts = pd.Series(outcome.start[outcome.start > outcome.start.min()]).value_counts()
    open_stops = pd.Series(outcome.stop[~(outcome.event | outcome.competes)]).value_counts()
    is_matched = late_starts <= open_stops.reindex(late_starts.index, fill_value=0)
    if is_matched.all() and late_starts.sum() >= _FEWEST_PEOPLE and late_starts.index.max() > first_landmark:
        raise DataError(
            "These start-stop rows continue one another, so a row's end is not the end of its subject's follow-up. "
            "Add a column that names the subjects, and pass it as subject=."
        )


def _refuse_changes(frame: pd.DataFrame, names: Sequence[str], owners: Array, key: str) -> None:
    for name in names:
        if _n_distinct(owners, _codes(frame, [name])) > owners.max() + 1:
            raise DataError(
                f"{name} changes between the rows of one subject, by {key}. A landmark model takes it as a history: "
                f"pass these rows as visits=, with id= and grid=, drop {name} from the data, and write last({name})."
            )


def _joined_stretches(follow_up: FollowUp, key: str) -> Joined:
    if follow_up.after_event.any():
        raise DataError(f"Some subjects, by {key}, have rows after their event. {_ONE_ROW}.")
    if ((follow_up.previous >= 0) & ~follow_up.continues).any():
        raise DataError(f"The rows of some subjects, by {key}, leave a gap or overlap. {_ONE_ROW}, or at the gap.")
    last_rows = np.flatnonzero(follow_up.stop == follow_up.exits[follow_up.people])
    return Joined(last_rows, follow_up.entries[follow_up.people[last_rows]])


def _warn_of_copies(frame: pd.DataFrame, outcome: Outcome, names: Sequence[str]) -> None:
    """Warn if most rows repeat another's outcome and predictors, which are too varied to agree by chance."""
    outcomes = _outcome_codes(outcome)
    predictors = _codes(frame, names)
    n_distinct = _n_distinct(outcomes, predictors)
    is_varied = 2 * min(_n_distinct(predictors), _n_distinct(outcomes)) > n_distinct >= _FEWEST_PEOPLE
    if is_varied and len(frame) >= _MANY_COPIES * n_distinct:
        warn(
            f"The {len(frame):,} rows are copies of {n_distinct:,}, but each counts as a subject, so the errors may be "
            "too small. Give each subject one row; if the copies are different people, count them with freq_weights=.",
            DataWarning,
        )
        return
    key = _key_of_visits(frame, outcome, outcomes)
    if key is not None:
        warn(
            f"The rows that share a value of {key} share their outcome, as one person's visits do, but each counts as "
            f"a subject. Give each subject one row, and pass these rows as visits=, with id={key!r} and grid=.",
            DataWarning,
        )


def one_row_each(
    frame: pd.DataFrame,
    outcome: Outcome,
    names: Sequence[str],
    first_landmark: float,
    *,
    subject: Sequence[str],
    id: str,
    has_visits: bool,
    is_clustered: bool,
) -> Joined | None:
    """Join the rows of each subject; None if every row has a follow-up of its own.

    `names` are the columns that the model reads beside the response. `subject` holds those that were declared to name
    people, and `id` is the one by which any visits were matched. Clustered errors allow for copies of a row.
    """
    names = [name for name in names if name in frame]
    outcomes = _outcome_codes(outcome)
    keys = list(subject)
    if has_visits and not keys:
        keys = [id]
    key = " and ".join(keys)
    owners = _codes(frame, keys) if keys else np.arange(len(frame))
    if not keys and outcome.start is not None:
        key, owners = _key_of_stretches(frame, outcome, id) or (key, owners)
    follow_up = _follow_up(outcome, owners)

    if not follow_up.has_several_rows:
        if not keys:
            if outcome.start is not None:
                _refuse_unnamed_stretches(outcome, first_landmark)
            if not is_clustered:
                _warn_of_copies(frame, outcome, names)
        return None
    if ((follow_up.previous >= 0) & ~follow_up.overlaps).any():
        joined = _joined_stretches(follow_up, key)
        _refuse_changes(frame, names, owners, key)
        return joined

    # The rows of a subject run side by side. They are visits if they all have one outcome, and else units such as eyes.
    if subject:
        return None
    if _n_distinct(owners, outcomes) > follow_up.n_people:
        warn(
            f"Some values of {key} have several rows, and each row counts as a subject. Give each subject one row; "
            f"if the rows are units such as eyes, pass subject={key!r}.",
            DataWarning,
        )
        return None
    _refuse_changes(frame, names, owners, key)
    first_rows = np.sort(np.unique(owners, return_index=True)[1])
    return Joined(first_rows, None if outcome.start is None else outcome.start[first_rows])
