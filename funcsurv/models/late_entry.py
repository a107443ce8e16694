"""Groups and strata whose follow-up begins after others have had events."""

import numpy as np

from funcsurv._messages import warn
from funcsurv._tuning import LATE_GROUP_MISSED_SHARE
from funcsurv._typing import Array
from funcsurv.exceptions import FollowUpWarning
from funcsurv.models.survival import SurvivalProblem


def missed_events(entries: Array, event_times: Array) -> Array:
    """For each group's first entry, the number of event times that had passed by then."""
    passed = np.searchsorted(np.sort(event_times), entries, side="right")
    return np.where(entries > entries.min(), passed, 0)


def is_late(entries: Array, event_times: Array) -> Array:
    """Marks the groups that enter so late that their curves cannot be set beside the others'."""
    return missed_events(entries, event_times) > LATE_GROUP_MISSED_SHARE * len(event_times)


def warn_of_late_strata(problem: SurvivalProblem, late: Array, strata: Array, since: Array | float = -np.inf) -> None:
    """Warn if rows of these `strata`, predicted from the times `since`, would pass free of risk to a `late` entry."""
    if problem.strata_levels is None:
        return
    entries = problem.spans[:, 0]
    is_credited = late[strata] & (since < entries[strata])
    if not is_credited.any():
        return
    stratum = max(np.unique(strata[is_credited]), key=lambda code: entries[code])
    entry = float(entries[stratum])
    remedy = f"pass given={entry!r}"
    if problem.keeps_competing:
        remedy = f"use cause_specific, and {remedy}"
    warn(
        f"Follow-up in stratum {problem.strata_levels[stratum]} begins at {entry:g}, after events in other strata, so "
        f"its prediction is for those who are free of any event at {entry:g}. To compare strata, {remedy}.",
        FollowUpWarning,
    )
