"""The saved records that every survival fit has."""

from typing import Any

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.fitting.problem import Fit
from funcsurv.formula.causes import Causes
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.models.survival import FollowUp, S, SurvivalProblem
from funcsurv.saving.fits import problem_fields, public_records, subject_records


def coding_record(code: EventCode) -> Any:
    return (
        code if isinstance(code, int) else {"causes": list(code.labels), "censored": code.censored, "focus": code.focus}
    )


def read_coding(record: Any) -> EventCode:
    return Causes(tuple(record["causes"]), record["censored"], record["focus"]) if isinstance(record, dict) else record


def follow_up_record(follow_up: FollowUp) -> Record:
    own = follow_up.outcome
    return {"start": own.start, "stop": own.stop, "event": own.event, "causes": own.causes, "strata": follow_up.strata}


def read_follow_up(own: Record, code: EventCode) -> FollowUp:
    return FollowUp(Outcome(own["start"], own["stop"], own["event"], code, own.get("causes")), own["strata"])


def survival_record(own: SurvivalProblem) -> Record:
    return {
        "strata": own.strata_levels,
        "event code": coding_record(own.event_code),
        "spans": own.spans,
        "events": own.n_events,
    }


def survival_public(fit: Fit[S]) -> Record:
    return public_records(fit) | {"follow-up": survival_record(fit.problem)}


def survival_subjects(fit: Fit[S]) -> Record:
    return subject_records(fit) | {"outcome": follow_up_record(fit.problem.follow_up)}


def _spans(record: Record, follow_up: FollowUp | None) -> Array:
    """Some files have only the end of all follow-up."""
    if "spans" in record:
        return record["spans"]
    return np.tile([0, record["end"]], (len(record["strata"] or [0]), 1)) if follow_up is None else follow_up.spans()


def survival_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Those of a `SurvivalProblem`."""
    record, code = public["follow-up"], read_coding(public["follow-up"]["event code"])
    follow_up = None if subjects is None else read_follow_up(subjects["outcome"], code)
    return problem_fields(public, subjects) | {
        "known_follow_up": follow_up,
        "strata_levels": record["strata"],
        "event_code": code,
        "spans": _spans(record, follow_up),
        "n_events": record["events"],
    }
