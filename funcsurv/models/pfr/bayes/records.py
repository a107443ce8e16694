"""The saved records of a posterior."""

import numpy as np

from funcsurv._typing import Record
from funcsurv.models.pfr.bayes.draws import BayesFit
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.bayes.regression import ScoreRegression
from funcsurv.models.pfr.bayes.scores import Projected
from funcsurv.models.pfr.records import mixed_fields, mixed_public, mixed_subjects
from funcsurv.saving.archive import Schema
from funcsurv.terms.curve_records import components_record, read_components

_DRAWS = {"coef": "coef", "scale": "scale", "random effects": "cov_re", "smoothing": "smooth_sd", "noise": "noise_sd"}


def _regression_record(own: ScoreRegression | None) -> Record | None:
    if own is None:
        return None
    return {
        "columns": own.columns,
        "means": own.centres,
        "whitening": own.whitening,
        "slopes": own.slopes,
        "covariance": own.covariance,
    }


def _read_regression(own: Record | None) -> ScoreRegression | None:
    if own is None:
        return None
    return ScoreRegression(own["columns"], own["means"], own["whitening"], own["slopes"], own["covariance"])


def _exposure_record(own: Exposure) -> Record:
    noise = own.projected
    return {
        "name": own.name,
        "components": components_record(own.fpca),
        "count": own.count,
        "column means": own.levels,
        "loadings": own.loadings,
        "regression on scalars": _regression_record(own.regression),
        "noise": noise
        and {
            "totals": noise.totals,
            "variance": noise.noise,
            "scales": noise.score_scales,
            "median": noise.noise_median,
        },
    }


def _read_exposure(own: Record) -> Exposure:
    noise = own["noise"]
    projected = noise and Projected(np.empty(0), noise["totals"], noise["variance"], noise["scales"], noise["median"])
    return Exposure(
        own["name"],
        read_components(own["components"]),
        own["count"],
        own["column means"],
        own["loadings"],
        projected,
        _read_regression(own.get("regression on scalars")),
    )


def _public(fit: BayesFit) -> Record:
    return mixed_public(fit) | {
        "draws": {key: fit.draws[name] for key, name in _DRAWS.items()},
        "fit": {"thin": fit.thin, "curves": {code: _exposure_record(each) for code, each in fit.exposures.items()}},
    }


def _read(public: Record, subjects: Record | None) -> BayesFit:
    draws, thin = {name: public["draws"][key] for key, name in _DRAWS.items()}, public["fit"]["thin"]
    # Without the subjects one of zeros stands in, which no row's code picks.
    draws["effects"] = np.zeros_like(draws["cov_re"][:, ::thin, :1]) if subjects is None else subjects["effect draws"]
    exposures = {code: _read_exposure(each) for code, each in public["fit"]["curves"].items()}
    return BayesFit(**mixed_fields(public, subjects), draws=draws, thin=thin, exposures=exposures)


PFR_BAYES = Schema(
    "pfr-bayes", _public, lambda fit: mixed_subjects(fit) | {"effect draws": fit.draws["effects"]}, _read
)
