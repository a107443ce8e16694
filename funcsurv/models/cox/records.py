"""The saved records of a Cox fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.fitting.estimate import Estimate
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.course import check_kept_times
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.models.cox.estimator import given
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.survival_records import kept_times_for, survival_fields, survival_public, survival_subjects
from funcsurv.saving.archive import Schema
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.groups import read_groups
from funcsurv.saving.kept_times import kept_record, read_kept


def baseline_record(baseline: Baseline) -> Record:
    periods = {} if baseline.period_times is None else {"period times": baseline.period_times}
    return {
        "times": baseline.times,
        "strata": baseline.strata,
        "shares": baseline.shares,
        "log totals": baseline.log_totals,
        **kept_record(baseline.kept),
        **periods,
    }


def read_baseline(record: Record) -> Baseline:
    return Baseline(
        record["times"],
        record["strata"],
        record["shares"],
        record["log totals"],
        read_kept(record),
        record.get("period times"),
    )


def coarse_cox(fit: CoxFit, times: Array) -> CoxFit:
    check_kept_times(fit.design, times)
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


def _state_at(problem: CoxProblem, estimate: Estimate) -> CriterionState:
    likelihood = given(problem.criterion.restricted(np.flatnonzero(estimate.active)), estimate.smoothing.extras)
    return likelihood(estimate.coef)


def read_cox(public: Record, subjects: Record | None, kind: Callable[..., CoxProblem] = CoxProblem) -> CoxFit:
    """A fit from its saved records. `kind` makes its problem, and `subjects` is None if the data were left out."""
    problem = kind(**survival_fields(public, subjects), ties=public["options"]["ties"])
    estimate = read_estimate(public)
    columns = np.flatnonzero(estimate.active)
    find_state = None if subjects is None else partial(_state_at, problem, estimate)
    state = None if find_state is None or problem.design.varies_in_time else find_state()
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
        find_state=find_state,
        bread=public["fit"]["inverse information"],
        value=public["fit"]["log likelihood"],
        saved_price=public["fit"].get("price"),
        null_value=public["fit"]["null log likelihood"],
        robust=public["options"]["robust"],
        baseline=baseline,
    )


COX = Schema("cox", _public, survival_subjects, read_cox, coarse_cox)
