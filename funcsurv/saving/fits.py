"""The records that every kind of fit has."""

from typing import Any

from funcsurv._typing import Record
from funcsurv.fitting.estimate import Estimate, Quadratic
from funcsurv.fitting.problem import Call, Fit, P, Problem, Rows
from funcsurv.numerics.penalties import Penalties, Smoothing
from funcsurv.sampling.rows import Grouping, Sampling
from funcsurv.sampling.survey import Strata
from funcsurv.saving.constants import expressions_of
from funcsurv.saving.designs import design_record, design_rows_record, read_design
from funcsurv.saving.expressions import expression_record, read_expression
from funcsurv.saving.groups import effects_record, variances_record


def _estimate_record(estimate: Estimate) -> Record:
    smoothing, penalties, near = estimate.smoothing, estimate.smoothing.penalties, estimate.quadratic
    return {
        "active": estimate.active,
        "coef": estimate.coef,
        "covariance": estimate.covariance,
        "frequentist covariance": estimate.frequentist,
        "edf": estimate.edf,
        "converged": estimate.converged,
        "quadratic": near
        and {"information": near.information, "penalty": near.precision, "meat": near.meat, "unit": near.unit},
        "smoothing": {
            "labels": list(penalties.labels),
            "penalties": penalties.weights,
            "fixed": penalties.fixed,
            "capped": penalties.capped,
            "parameters": smoothing.lambdas,
            "infinite": smoothing.is_infinite,
            "variance parameters": smoothing.extras,
            "criterion": smoothing.value,
            "converged": smoothing.converged,
        },
    }


def read_estimate(public: Record) -> Estimate:
    record, own = public["estimate"], public["estimate"]["smoothing"]
    near: Any = record.get("quadratic")
    penalties = Penalties(own["penalties"], own["fixed"], tuple(own["labels"]), own["capped"])
    smoothing = Smoothing(
        penalties, own["parameters"], own["variance parameters"], own["criterion"], own["converged"], own["infinite"]
    )
    return Estimate(
        record["active"],
        record["coef"],
        record["covariance"],
        record["frequentist covariance"],
        record["edf"],
        smoothing,
        record["converged"],
        near and Quadratic(near["information"], near["penalty"], near["meat"], near["unit"]),
    )


def problem_record(problem: Problem) -> Record:
    call = problem.call
    return {
        "call": {
            "formula": call.formula,
            "response name": call.response_name,
            "response": [expression_record(each) for each in call.response],
            "arguments": call.arguments,
            "variables": call.variables,
            "rows": problem.nobs,
            "notes": list(problem.notes),
        },
        "designs": {role: design_record(design) for role, design in problem.designs.items()},
        "selection": problem.selection,
        "design df": problem.df_design,
        "error df": problem.df_errors,
    }


def public_records(fit: Fit[P]) -> Record:
    own = {
        "estimate": _estimate_record(fit.estimate),
        "random effects": variances_record(fit.groups),
        "notes": fit.notes,
    }
    return problem_record(fit.problem) | own


def sampling_record(sampling: Sampling) -> Record:
    clusters, survey = sampling.clusters, sampling.survey
    return {
        "clusters": clusters and {"codes": clusters.codes, "levels": clusters.levels},
        "subjects": sampling.subjects,
        "weights": sampling.weights,
        "counts": sampling.counts,
        "counts are of clusters": sampling.counts_units,
        "survey": survey
        and {"strata": survey.of_unit, "units": survey.sizes, "sampled": survey.fractions, "lonely": survey.lonely},
        "start and stop": sampling.intervals,
        "alike": sampling.twins,
        "robust": sampling.robust,
        "design effect": sampling.effect,
    }


def read_sampling(record: Record, n_rows: int) -> Sampling:
    if record.get("weights are") == "counts":
        record = record | {"weights": None, "counts": record["weights"]}
    clusters, survey = record["clusters"], record.get("survey")
    return Sampling(
        n_rows,
        clusters and Grouping(clusters["codes"], clusters["levels"]),
        record.get("subjects"),
        record["weights"],
        record.get("counts"),
        record.get("counts are of clusters", False),
        Strata(survey["strata"], survey["units"], survey["sampled"], survey["lonely"]) if survey else None,
        record.get("start and stop"),
        record.get("alike"),
        record["robust"],
        record.get("design effect"),
    )


def subject_records(fit: Fit[P]) -> Record:
    problem, rows = fit.problem, fit.problem.rows
    return {
        "rows": {"labels": rows.index, "positions": rows.positions, "given": rows.n_given, "offset": rows.offset},
        "sampling": sampling_record(rows.sampling),
        "group effects": effects_record(fit.groups),
        "designs": {role: design_rows_record(design) for role, design in problem.designs.items()},
        "constants": {each.code: each.constants for each in expressions_of(problem) if each.constants},
    }


def problem_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Those of a `Problem`."""
    call, rows = public["call"], None
    if subjects is not None:
        own, sampling = subjects["rows"], read_sampling(subjects["sampling"], call["rows"])
        rows = Rows(own["labels"], own["positions"], own["given"], sampling, own["offset"])
    response = [read_expression(each, subjects) for each in call["response"]]
    return {
        "call": Call(call["formula"], call["response name"], response, call["arguments"], call["variables"]),
        "design": read_design(public, subjects, "main"),
        "nobs": call["rows"],
        "notes": tuple(call["notes"]),
        "known_rows": rows,
        "selection": public["selection"],
        "df_design": public.get("design df"),
        "df_errors": public.get("error df"),
    }
