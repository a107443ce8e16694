"""The saved records that every survival fit has."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.fitting.problem import Fit
from funcsurv.formula.causes import Causes
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.models.late_entry import is_late
from funcsurv.models.survival import S, SurvivalProblem
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.saving.fits import problem_fields, public_records, subject_records
from funcsurv.saving.kept_times import KeptTimes, warn_if_too_fine


def coding_record(code: EventCode) -> int | Record:
    if isinstance(code, int):
        return code
    return {"causes": list(code.labels), "censored": code.censored, "focus": code.focus}


def read_coding(record: int | Record) -> EventCode:
    if isinstance(record, dict):
        return Causes(tuple(record["causes"]), record["censored"], record["focus"])
    return record


def follow_up_record(outcome: Outcome, follow_up: FollowUp) -> Record:
    return {
        "start": outcome.start,
        "stop": outcome.stop,
        "event": outcome.event,
        "causes": outcome.causes,
        "strata": follow_up.strata,
        "people": follow_up.owners,
        "people declared": follow_up.is_declared,
    }


def read_follow_up(record: Record, code: EventCode) -> tuple[Outcome, FollowUp]:
    outcome = Outcome(record["start"], record["stop"], record["event"], code, record.get("causes"))
    follow_up = replace(
        outcome.follow_up(record["strata"]),
        owners=record.get("people"),
        is_declared=record.get("people declared", False),
    )
    return outcome, follow_up


def survival_record(problem: SurvivalProblem) -> Record:
    return {
        "strata": problem.strata_levels,
        "event code": coding_record(problem.event_code),
        "spans": problem.spans,
        "events": problem.n_events,
    }


def survival_public(fit: Fit[S]) -> Record:
    return public_records(fit) | {"follow-up": survival_record(fit.problem)}


def survival_subjects(fit: Fit[S]) -> Record:
    return subject_records(fit) | {"outcome": follow_up_record(fit.problem.outcome, fit.problem.follow_up)}


def kept_times_for(
    problem: SurvivalProblem, times: Array, earlier: KeptTimes | None, jump_times: Array, jump_strata: Array
) -> KeptTimes:
    """The times at which to keep a baseline that has these jumps. `earlier` are those that it is kept at already."""
    if earlier is not None:
        earlier.check(times)
        return KeptTimes(times, earlier.origin, earlier.late)
    if problem.known_follow_up is None:
        warn_if_too_fine(times, jump_times, jump_strata)
    else:
        event = problem.outcome.event
        warn_if_too_fine(times, problem.outcome.stop[event], problem.risk.strata[event])
    entries = problem.spans[:, 0]
    return KeptTimes.of(times, entries.min(), jump_times, is_late(entries, jump_times))


def _spans(record: Record, follow_up: FollowUp | None) -> Array:
    """Each stratum's span of follow-up. Some files have only the end of all follow-up."""
    if "spans" in record:
        return record["spans"]
    if follow_up is not None:
        return follow_up.spans()
    n_strata = len(record["strata"]) if record["strata"] else 1
    return np.tile([0, record["end"]], (n_strata, 1))


def survival_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """The fields of a `SurvivalProblem`, from its saved records."""
    record = public["follow-up"]
    code = read_coding(record["event code"])
    outcome, follow_up = (None, None) if subjects is None else read_follow_up(subjects["outcome"], code)
    fields = problem_fields(public, subjects)
    if follow_up is not None and follow_up.owners is None:  # some files name the people only in the sampling
        declared = fields["known_rows"].sampling.subjects
        follow_up = replace(follow_up, owners=declared, is_declared=declared is not None)
    return fields | {
        "known_outcome": outcome,
        "known_follow_up": follow_up,
        "strata_levels": record["strata"],
        "event_code": code,
        "spans": _spans(record, follow_up),
        "n_events": record["events"],
    }
