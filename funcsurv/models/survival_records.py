"""The saved records that every survival fit has."""

from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.fitting.problem import Fit
from funcsurv.formula.response import Outcome
from funcsurv.models.survival import FollowUp, S
from funcsurv.saving.archive import Record
from funcsurv.saving.fits import problem_fields, public_records, subject_records


def survival_public(fit: Fit[S]) -> Record:
    own = fit.problem
    follow_up = {"strata": own.strata_levels, "event code": own.event_code, "spans": own.spans, "events": own.n_events}
    return public_records(fit) | {"follow-up": follow_up}


def survival_subjects(fit: Fit[S]) -> Record:
    own, strata = fit.problem.outcome, fit.problem.follow_up.strata
    return subject_records(fit) | {
        "outcome": {"start": own.start, "stop": own.stop, "event": own.event, "strata": strata}
    }


def _spans(record: Record, follow_up: FollowUp | None) -> Array:
    """Some files have only the end of all follow-up."""
    if "spans" in record:
        return record["spans"]
    return np.tile([0, record["end"]], (len(record["strata"] or [0]), 1)) if follow_up is None else follow_up.spans()


def survival_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Those of a `SurvivalProblem`."""
    record, follow_up = public["follow-up"], None
    if subjects is not None:
        own = subjects["outcome"]
        follow_up = FollowUp(Outcome(own["start"], own["stop"], own["event"], record["event code"]), own["strata"])
    return problem_fields(public, subjects) | {
        "known_follow_up": follow_up,
        "strata_levels": record["strata"],
        "event_code": record["event code"],
        "spans": _spans(record, follow_up),
        "n_events": record["events"],
    }
