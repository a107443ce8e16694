"""The saved records of a Cox-Aalen fit."""

from dataclasses import replace

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Record
from funcsurv.models.cox_aalen.cumulative import quartile_table
from funcsurv.models.cox_aalen.equations import Pieces
from funcsurv.models.cox_aalen.fit import AalenFit, Cumulatives
from funcsurv.models.cox_aalen.problem import AalenProblem, AdditiveColumns
from funcsurv.models.cox_aalen.processes import Influence
from funcsurv.models.survival_records import survival_fields, survival_public, survival_subjects
from funcsurv.numerics.risksets import RiskSets
from funcsurv.saving.archive import Schema
from funcsurv.saving.designs import read_design
from funcsurv.saving.fits import read_estimate


def _public(fit: AalenFit) -> Record:
    own = fit.cumulatives
    return survival_public(fit) | {
        "options": {"bandwidth": fit.bandwidth, "robust": fit.robust},
        "fit": {"quartile table": quartile_table(fit), "unit": fit.unit},
        "baseline": {
            "times": own.times,
            "events": own.event_counts,
            "usable": own.usable,
            "path": own.path,
            "log scale": own.log_scale,
            "centres": own.centres,
            "span": list(own.span),
        },
    }


def _read_cumulatives(own: Record) -> Cumulatives:
    return Cumulatives(
        own["times"], own["events"], own["usable"], own["path"], own["log scale"], own["centres"], tuple(own["span"])
    )


def _subjects(fit: AalenFit) -> Record:
    pieces, risk = fit.state.equations.pieces, fit.state.equations.risk
    own = {
        "rows": pieces.rows,
        "enter": risk.enter,
        "leave": risk.leave,
        "events": risk.event_rows,
        "weights": pieces.precision,
    }
    return survival_subjects(fit) | {"inverse information": fit.influence.bread, "pieces": own}


def _read_pieces(own: Record) -> Pieces:
    event = np.isin(np.arange(len(own["rows"])), own["events"])
    return Pieces(RiskSets(own["enter"], own["leave"], event), own["rows"], own["weights"])


def _read(public: Record, subjects: Record | None) -> AalenFit:
    additive, estimate, influence = read_design(public, subjects, "additive"), read_estimate(public), None
    problem = AalenProblem(**survival_fields(public, subjects), additive_design=additive, known_additive=None)
    if subjects is not None:
        problem = replace(problem, known_additive=AdditiveColumns.of(additive, problem.risk))
        state = problem.equations(problem.design.matrix[:, estimate.active], _read_pieces(subjects["pieces"]))(
            estimate.coef
        )
        influence = Influence(state, subjects["inverse information"], estimate.smoothing.precision, problem.sampling)
    saved = public["baseline"]
    return AalenFit(
        problem=problem,
        estimate=estimate,
        notes=public["notes"],
        known_influence=influence,
        cumulatives=_read_cumulatives(saved)
        if saved
        else Cumulatives.of(problem, estimate.active, required(influence).state),
        bandwidth=public["options"]["bandwidth"],
        robust=public["options"]["robust"],
        unit=public["fit"].get("unit", 1.0),
        known_quartiles=public["fit"]["quartile table"],
    )


COX_AALEN = Schema("cox-aalen", _public, _subjects, _read)
