"""The saved records of a posterior."""

import numpy as np

from funcsurv._typing import Record
from funcsurv.curves.fpca.regression import ScoreRegression
from funcsurv.models.pfr.bayes.draws import BayesFit
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.bayes.scores import Projected
from funcsurv.models.pfr.records import mixed_fields, mixed_public, mixed_subjects
from funcsurv.saving.archive import Schema
from funcsurv.terms.curve_records import components_record, read_components

_DRAWS = {"coef": "coef", "scale": "scale", "random effects": "cov_re", "smoothing": "smooth_sd", "noise": "noise_sd"}


def _regression_record(regression: ScoreRegression | None) -> Record | None:
    if regression is None:
        return None
    return {
        "columns": regression.columns,
        "means": regression.centres,
        "whitening": regression.whitening,
        "slopes": regression.slopes,
        "covariance": regression.covariance,
    }


def _read_regression(record: Record | None) -> ScoreRegression | None:
    if record is None:
        return None
    return ScoreRegression(
        record["columns"], record["means"], record["whitening"], record["slopes"], record["covariance"]
    )


def _noise_record(projected: Projected | None) -> Record | None:
    if projected is None:
        return None
    return {
        "totals": projected.totals,
        "variance": projected.noise,
        "scales": projected.score_scales,
        "median": projected.noise_median,
    }


def _read_noise(record: Record | None) -> Projected | None:
    if record is None:
        return None
    return Projected(np.empty(0), record["totals"], record["variance"], record["scales"], record["median"])


def _exposure_record(exposure: Exposure) -> Record:
    return {
        "name": exposure.name,
        "components": components_record(exposure.fpca),
        "count": exposure.count,
        "column means": exposure.levels,
        "loadings": exposure.loadings,
        "regression on scalars": _regression_record(exposure.regression),
        "noise": _noise_record(exposure.projected),
    }


def _read_exposure(record: Record) -> Exposure:
    return Exposure(
        record["name"],
        read_components(record["components"]),
        record["count"],
        record["column means"],
        record["loadings"],
        _read_noise(record["noise"]),
        _read_regression(record.get("regression on scalars")),
    )


def _public(fit: BayesFit) -> Record:
    draws = {key: fit.draws[name] for key, name in _DRAWS.items()}
    curves = {code: _exposure_record(exposure) for code, exposure in fit.exposures.items()}
    return mixed_public(fit) | {"draws": draws, "fit": {"thin": fit.thin, "curves": curves}}


def _subjects(fit: BayesFit) -> Record:
    return mixed_subjects(fit) | {"effect draws": fit.draws["effects"]}


def _read(public: Record, subjects: Record | None) -> BayesFit:
    draws = {name: public["draws"][key] for key, name in _DRAWS.items()}
    thin = public["fit"]["thin"]
    # Without the subjects one of zeros stands in, which no row's code picks.
    draws["effects"] = np.zeros_like(draws["cov_re"][:, ::thin, :1]) if subjects is None else subjects["effect draws"]
    exposures = {code: _read_exposure(record) for code, record in public["fit"]["curves"].items()}
    return BayesFit(**mixed_fields(public, subjects), draws=draws, thin=thin, exposures=exposures)


PFR_BAYES = Schema("pfr-bayes", _public, _subjects, _read)
