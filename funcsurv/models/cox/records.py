"""The saved records of a Cox fit."""

from collections.abc import Callable

import numpy as np

from funcsurv._typing import Record
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.estimator import given
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.survival_records import survival_fields, survival_public, survival_subjects
from funcsurv.saving.archive import Schema
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.groups import read_groups


def baseline_record(own: Baseline) -> Record:
    return {"times": own.times, "strata": own.strata, "shares": own.shares, "log totals": own.log_totals}


def read_baseline(record: Record) -> Baseline:
    return Baseline(record["times"], record["strata"], record["shares"], record["log totals"])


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
    problem, estimate = (
        kind(**survival_fields(public, subjects), ties=public["options"]["ties"]),
        read_estimate(public),
    )
    state = None
    if subjects is not None:
        state = given(problem.criterion.restricted(np.flatnonzero(estimate.active)), estimate.smoothing.extras)(
            estimate.coef
        )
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
        baseline=read_baseline(public["baseline"])
        if public["baseline"]
        else Baseline.of(problem.likelihood.restricted(np.flatnonzero(estimate.active))(estimate.coef)),
    )


COX = Schema("cox", _public, survival_subjects, read_cox)
