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


def _quadratic_record(quadratic: Quadratic | None) -> Record | None:
    if quadratic is None:
        return None
    return {
        "information": quadratic.information,
        "penalty": quadratic.precision,
        "meat": quadratic.meat,
        "unit": quadratic.unit,
    }


def _read_quadratic(record: Record | None) -> Quadratic | None:
    if record is None:
        return None
    return Quadratic(record["information"], record["penalty"], record["meat"], record["unit"])


def _read_smoothing(record: Record) -> Smoothing:
    penalties = Penalties(record["penalties"], record["fixed"], tuple(record["labels"]), record["capped"])
    return Smoothing(
        penalties,
        record["parameters"],
        record["variance parameters"],
        record["criterion"],
        record["converged"],
        record["infinite"],
    )


def _estimate_record(estimate: Estimate) -> Record:
    smoothing = estimate.smoothing
    penalties = smoothing.penalties
    return {
        "active": estimate.active,
        "coef": estimate.coef,
        "covariance": estimate.covariance,
        "frequentist covariance": estimate.frequentist,
        "edf": estimate.edf,
        "converged": estimate.converged,
        "quadratic": _quadratic_record(estimate.quadratic),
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
    record = public["estimate"]
    return Estimate(
        record["active"],
        record["coef"],
        record["covariance"],
        record["frequentist covariance"],
        record["edf"],
        _read_smoothing(record["smoothing"]),
        record["converged"],
        _read_quadratic(record.get("quadratic")),
    )


def problem_record(problem: Problem) -> Record:
    call = problem.call
    return {
        "call": {
            "formula": call.formula,
            "response name": call.response_name,
            "response": [expression_record(part) for part in call.response],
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
    return {
        **problem_record(fit.problem),
        "estimate": _estimate_record(fit.estimate),
        "random effects": variances_record(fit.groups),
        "notes": fit.notes,
    }


def sampling_record(sampling: Sampling) -> Record:
    clusters = None
    if sampling.clusters is not None:
        clusters = {"codes": sampling.clusters.codes, "levels": sampling.clusters.levels}
    survey = None
    if sampling.survey is not None:
        strata = sampling.survey
        survey = {"strata": strata.of_unit, "units": strata.sizes, "sampled": strata.fractions, "lonely": strata.lonely}
    return {
        "clusters": clusters,
        "subjects": sampling.subjects,
        "weights": sampling.weights,
        "counts": sampling.counts,
        "counts are of clusters": sampling.counts_units,
        "survey": survey,
        "start and stop": sampling.intervals,
        "alike": sampling.twins,
        "robust": sampling.robust,
        "design effect": sampling.effect,
    }


def read_sampling(record: Record, n_rows: int) -> Sampling:
    if record.get("weights are") == "counts":
        record = record | {"weights": None, "counts": record["weights"]}
    clusters = record["clusters"]
    survey = record.get("survey")
    return Sampling(
        n_rows,
        Grouping(clusters["codes"], clusters["levels"]) if clusters else None,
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
    problem = fit.problem
    rows = problem.rows
    return {
        "rows": {"labels": rows.index, "positions": rows.positions, "given": rows.n_given, "offset": rows.offset},
        "sampling": sampling_record(rows.sampling),
        "group effects": effects_record(fit.groups),
        "designs": {role: design_rows_record(design) for role, design in problem.designs.items()},
        "constants": {part.code: part.constants for part in expressions_of(problem) if part.constants},
    }


def problem_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """The fields that every `Problem` has, as keywords for a family's own class."""
    call = public["call"]
    rows = None
    if subjects is not None:
        saved = subjects["rows"]
        sampling = read_sampling(subjects["sampling"], call["rows"])
        rows = Rows(saved["labels"], saved["positions"], saved["given"], sampling, saved["offset"])
    response = [read_expression(part, subjects) for part in call["response"]]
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
