"""The saved records of a PFR fit."""

from typing import Any

import numpy as np

from funcsurv._typing import Record
from funcsurv.models.pfr.families import family_named
from funcsurv.models.pfr.fit import LikelihoodFit, MixedFit
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.problem import MixedProblem, effective_counts
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.saving.archive import Schema
from funcsurv.saving.designs import read_design
from funcsurv.saving.fits import problem_fields, public_records, read_estimate, subject_records
from funcsurv.saving.groups import read_groups


def mixed_public(fit: MixedFit) -> Record:
    family = fit.problem.family
    return public_records(fit) | {
        "options": {"family": family.name.lower(), "link": family.link, "random effects": fit.problem.has_random},
        "variances": {"scale": fit.scale, "random effects": fit.cov_re, "explained": fit.rsquared},
    }


def mixed_subjects(fit: MixedFit) -> Record:
    return subject_records(fit) | {
        "outcome": {"values": fit.problem.data.y, "precisions": fit.problem.data.weights},
        "fitted": {"effects": fit.known_effects, "predictor": fit.known_predictor, "mean": fit.known_mean},
    }


def mixed_fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Read the fields that every `MixedFit` has."""
    fields = problem_fields(public, subjects)
    options = public["options"]
    variances = public["variances"]
    family = family_named(options["family"], options["link"])
    data = None
    fitted = {}
    if subjects is not None:
        rows = fields["known_rows"]
        outcome = subjects["outcome"]
        fitted = subjects["fitted"]
        offset = np.zeros(len(rows.index)) if rows.offset is None else rows.offset
        data = Observations(family, outcome["values"], outcome["precisions"], effective_counts(rows.sampling), offset)
    re_design = read_design(public, subjects, "random") if "random" in public["designs"] else None
    return {
        "problem": MixedProblem(
            **fields, family=family, known_data=data, re_design=re_design, has_random=options["random effects"]
        ),
        "estimate": read_estimate(public),
        "notes": public["notes"],
        "groups": read_groups(public, subjects),
        "scale": variances["scale"],
        "cov_re": variances["random effects"],
        "rsquared": variances["explained"],
        "known_effects": fitted.get("effects"),
        "known_predictor": fitted.get("predictor"),
        "known_mean": fitted.get("mean"),
    }


def _public(fit: LikelihoodFit) -> Record:
    root = None if fit.subjects is None else fit.subjects.roots[-1]
    record = {"reml": fit.reml, "log likelihood": fit.llf, "marginal": list(fit.marginal), "covariance root": root}
    return mixed_public(fit) | {"fit": record}


def _subjects(fit: LikelihoodFit) -> Record:
    effects = None
    if fit.subjects is not None:
        effects = {"modes": fit.subjects.modes, "roots": fit.subjects.roots, "slopes": fit.subjects.absorbed}
    return mixed_subjects(fit) | {"effects": effects}


def _read(public: Record, subjects: Record | None) -> LikelihoodFit:
    record = public["fit"]
    effects = None
    if subjects is not None and subjects["effects"]:
        known = subjects["effects"]
        effects = SubjectEffects(known["modes"], known["roots"], known["slopes"])
    elif record["covariance root"] is not None:
        effects = SubjectEffects.of_strangers(record["covariance root"], len(public["estimate"]["coef"]))
    return LikelihoodFit(
        **mixed_fields(public, subjects),
        reml=record["reml"],
        llf=record["log likelihood"],
        subjects=effects,
        saved_marginal=tuple(record["marginal"]) if record["marginal"] else None,
    )


PFR_SCHEMA = Schema("pfr", _public, _subjects, _read)
