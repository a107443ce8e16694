"""The saved records of a Cox-Aalen fit."""

from dataclasses import replace

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Record
from funcsurv.models.cox_aalen.coarse import coarse_fit
from funcsurv.models.cox_aalen.cumulative import quartile_table
from funcsurv.models.cox_aalen.equations import Pieces
from funcsurv.models.cox_aalen.fit import AalenFit, Cumulatives, Peaks
from funcsurv.models.cox_aalen.problem import AalenProblem, AdditiveColumns
from funcsurv.models.cox_aalen.processes import Influence
from funcsurv.models.survival_records import survival_fields, survival_public, survival_subjects
from funcsurv.numerics.risksets import RiskSets
from funcsurv.saving.archive import Schema
from funcsurv.saving.designs import read_design
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.kept_times import kept_record, read_kept


def _coarse_record(cumulatives: Cumulatives) -> Record:
    peaks = cumulatives.peaks
    if peaks is None:
        return {}
    return kept_record(cumulatives.kept) | {
        "peaks": {"patterns": peaks.patterns, "values": peaks.values},
        "later singular events": cumulatives.n_singular_later,
    }


def _public(fit: AalenFit) -> Record:
    cumulatives = fit.cumulatives
    return survival_public(fit) | {
        "options": {"bandwidth": fit.bandwidth, "robust": fit.robust},
        "fit": {"quartile table": quartile_table(fit), "unit": fit.unit},
        "baseline": {
            "times": cumulatives.times,
            "events": cumulatives.event_counts,
            "usable": cumulatives.usable,
            "path": cumulatives.path,
            "log scale": cumulatives.log_scale,
            "centres": cumulatives.centres,
            "span": list(cumulatives.span),
            **_coarse_record(cumulatives),
        },
    }


def _read_cumulatives(record: Record) -> Cumulatives:
    peaks = record.get("peaks")
    return Cumulatives(
        times=record["times"],
        event_counts=record["events"],
        usable=record["usable"],
        path=record["path"],
        log_scale=record["log scale"],
        centres=record["centres"],
        span=tuple(record["span"]),
        kept=read_kept(record),
        peaks=None if peaks is None else Peaks(peaks["patterns"], peaks["values"]),
        n_singular_later=record.get("later singular events", 0),
    )


def _subjects(fit: AalenFit) -> Record:
    pieces = fit.state.equations.pieces
    record = {
        "rows": pieces.rows,
        "enter": pieces.risk.enter,
        "leave": pieces.risk.leave,
        "events": pieces.risk.event_rows,
        "weights": pieces.precision,
    }
    return survival_subjects(fit) | {"inverse information": fit.influence.bread, "pieces": record}


def _read_pieces(record: Record) -> Pieces:
    event = np.isin(np.arange(len(record["rows"])), record["events"])
    return Pieces(RiskSets(record["enter"], record["leave"], event), record["rows"], record["weights"])


def _read(public: Record, subjects: Record | None) -> AalenFit:
    additive = read_design(public, subjects, "additive")
    estimate = read_estimate(public)
    problem = AalenProblem(**survival_fields(public, subjects), additive_design=additive, known_additive=None)
    influence = None
    if subjects is not None:
        problem = replace(problem, known_additive=AdditiveColumns.of(additive, problem.risk))
        equations = problem.equations(problem.design.matrix[:, estimate.active], _read_pieces(subjects["pieces"]))
        state = equations(estimate.coef)
        influence = Influence(state, subjects["inverse information"], estimate.smoothing.precision, problem.sampling)
    if public["baseline"]:
        cumulatives = _read_cumulatives(public["baseline"])
    else:  # the first file format kept no baseline
        cumulatives = Cumulatives.of(problem, estimate.active, required(influence).state)
    return AalenFit(
        problem=problem,
        estimate=estimate,
        notes=public["notes"],
        known_influence=influence,
        cumulatives=cumulatives,
        bandwidth=public["options"]["bandwidth"],
        robust=public["options"]["robust"],
        unit=public["fit"].get("unit", 1.0),
        known_quartiles=public["fit"]["quartile table"],
    )


COX_AALEN = Schema("cox-aalen", _public, _subjects, _read, coarse_fit)
