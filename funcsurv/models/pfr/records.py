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
    """Those of a `MixedFit`."""
    fields, options, variances = problem_fields(public, subjects), public["options"], public["variances"]
    family, data, fitted = family_named(options["family"], options["link"]), None, {}
    if subjects is not None:
        rows, own, fitted = fields["known_rows"], subjects["outcome"], subjects["fitted"]
        offset = np.zeros(len(rows.index)) if rows.offset is None else rows.offset
        data = Observations(family, own["values"], own["precisions"], effective_counts(rows.sampling), offset)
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
    own = {"reml": fit.reml, "log likelihood": fit.llf, "marginal": list(fit.marginal), "covariance root": root}
    return mixed_public(fit) | {"fit": own}


def _subjects(fit: LikelihoodFit) -> Record:
    own = fit.subjects
    return mixed_subjects(fit) | {"effects": own and {"modes": own.modes, "roots": own.roots, "slopes": own.absorbed}}


def _read(public: Record, subjects: Record | None) -> LikelihoodFit:
    own, effects = public["fit"], None
    if subjects is not None and (known := subjects["effects"]):
        effects = SubjectEffects(known["modes"], known["roots"], known["slopes"])
    elif own["covariance root"] is not None:
        effects = SubjectEffects.of_strangers(own["covariance root"], len(public["estimate"]["coef"]))
    return LikelihoodFit(
        **mixed_fields(public, subjects),
        reml=own["reml"],
        llf=own["log likelihood"],
        subjects=effects,
        saved_marginal=own["marginal"] and tuple(own["marginal"]),
    )


PFR_SCHEMA = Schema("pfr", _public, _subjects, _read)
