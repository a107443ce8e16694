"""The saved records of a landmark model."""

from collections.abc import Iterable, Mapping

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.landmark.plan import Plan
from funcsurv.models.survival_records import survival_fields, survival_record
from funcsurv.results.base import Results, coarse_record_of, records_of_fits
from funcsurv.saving.fits import problem_record


def plan_record(plan: Plan, subjects: CoxProblem) -> Record:
    """What `read_plan` and `read_response` read."""
    return {
        "landmarks": list(plan.at),
        "horizon": plan.horizon,
        "stacked": plan.is_stacked,
        "curves": plan.curves,
        "origins": plan.rescaled,
        "visit columns": list(plan.visit_columns),
        "response": problem_record(subjects) | {"follow-up": survival_record(subjects), "ties": subjects.ties},
    }


def records(
    formula: str, plan: Plan, subjects: CoxProblem, fits: Iterable[Results], data: bool
) -> tuple[Record, Record | None]:
    fit_records, subject_records = records_of_fits(fits, data)
    public = {"kind": "landmark", "formula": formula} | plan_record(plan, subjects)
    return public | fit_records, subject_records


def coarse_fits(plan: Plan, fits: Mapping[float | None, Results], times: Array) -> list[Record]:
    """The fits' records, with each baseline kept at these times and at the landmarks from which it predicts."""
    return [coarse_record_of(res, np.union1d(times, plan.at if at is None else [at])) for at, res in fits.items()]


def read_plan(public: Record) -> Plan:
    return Plan(
        tuple(public["landmarks"]),
        public["horizon"],
        public["stacked"],
        public["curves"],
        public["origins"],
        tuple(public["visit columns"]),
    )


def read_response(public: Record) -> CoxProblem:
    """The model of the response alone, without its rows."""
    return CoxProblem(**survival_fields(public["response"], None), ties=public["response"]["ties"])
