"""The saved records of a Cox fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.estimator import given
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.survival_records import kept_times_for, survival_fields, survival_public, survival_subjects
from funcsurv.saving.archive import Schema
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.groups import read_groups
from funcsurv.saving.kept_times import kept_record, read_kept


def baseline_record(baseline: Baseline) -> Record:
    return {
        "times": baseline.times,
        "strata": baseline.strata,
        "shares": baseline.shares,
        "log totals": baseline.log_totals,
        **kept_record(baseline.kept),
    }


def read_baseline(record: Record) -> Baseline:
    return Baseline(record["times"], record["strata"], record["shares"], record["log totals"], read_kept(record))


def coarse_cox(fit: CoxFit, times: Array) -> CoxFit:
    baseline = fit.baseline
    kept = kept_times_for(fit.problem, times, baseline.kept, baseline.times, baseline.strata)
    return replace(fit, baseline=baseline.coarse(kept))


def _public(fit: CoxFit) -> Record:
    return survival_public(fit) | {
        "options": {"ties": fit.problem.ties, "robust": fit.robust},
        "fit": {
            "inverse information": fit.bread,
            "log likelihood": fit.value,
            "null log likelihood": fit.null_value,
            "price": fit.price,
        },
        "baseline": baseline_record(fit.baseline),
    }


def read_cox(public: Record, subjects: Record | None, kind: Callable[..., CoxProblem] = CoxProblem) -> CoxFit:
    """A fit from its saved records. `kind` makes its problem, and `subjects` is None if the data were left out."""
    problem = kind(**survival_fields(public, subjects), ties=public["options"]["ties"])
    estimate = read_estimate(public)
    columns = np.flatnonzero(estimate.active)
    state = None
    if subjects is not None:
        likelihood = given(problem.criterion.restricted(columns), estimate.smoothing.extras)
        state = likelihood(estimate.coef)
    if public["baseline"]:
        baseline = read_baseline(public["baseline"])
    else:  # the first file format kept no baseline
        baseline = Baseline.of(problem.likelihood.restricted(columns)(estimate.coef))
    return CoxFit(
        problem=problem,
        estimate=estimate,
        notes=public["notes"],
        groups=read_groups(public, subjects),
        known_state=state,
        bread=public["fit"]["inverse information"],
        value=public["fit"]["log likelihood"],
        saved_price=public["fit"].get("price"),
        null_value=public["fit"]["null log likelihood"],
        robust=public["options"]["robust"],
        baseline=baseline,
    )


COX = Schema("cox", _public, survival_subjects, read_cox, coarse_cox)
