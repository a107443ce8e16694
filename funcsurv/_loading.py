"""Open a saved model of any family."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from funcsurv._typing import Record
from funcsurv.fitting.model import Model, model_of
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.cause_specific import CauseSpecific
from funcsurv.models.competing.fine_gray import FineGray, FineGrayResults
from funcsurv.models.competing.subdistribution import FINE_GRAY
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.cox.records import COX
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.cox_aalen.model import CoxAalen
from funcsurv.models.cox_aalen.records import COX_AALEN
from funcsurv.models.cox_aalen.results import CoxAalenResults
from funcsurv.models.landmark.records import read_plan, read_response
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.nonparametric import records as curve_records
from funcsurv.models.nonparametric.results import KaplanMeierResults
from funcsurv.models.pfr.bayes.records import PFR_BAYES
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.model import PFR
from funcsurv.models.pfr.records import PFR_SCHEMA
from funcsurv.models.pfr.results import PFRResults
from funcsurv.models.recurrent.model import EventSpecificRate
from funcsurv.models.recurrent.records import FUSED, RATES
from funcsurv.models.recurrent.regularized_results import RegularizedRateResults
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.results.base import Digest, Results, fit_of
from funcsurv.saving.archive import Schema, opened
from funcsurv.saving.constants import supply_constants
from funcsurv.validation.results import read_validation

_FAMILIES: list[tuple[Schema[Any], type[Model[Any]], type[Results[Any]]]] = [
    (COX, CoxPH, CoxPHResults),
    (FINE_GRAY, FineGray, FineGrayResults),
    (COX_AALEN, CoxAalen, CoxAalenResults),
    (PFR_SCHEMA, PFR, PFRResults),
    (PFR_BAYES, PFR, PFRBayesResults),
    (RATES, EventSpecificRate, EventSpecificRateResults),
    (FUSED, EventSpecificRate, RegularizedRateResults),
]


def _read(public: Record, subjects: Record | None, eval_env: Mapping[str, Any]) -> Any:
    if public["kind"] == "kaplan-meier":
        return KaplanMeierResults(*curve_records.read(public, subjects), public["summary"])
    if public["kind"] == "cross-validation":
        return read_validation(public, subjects)
    parts = [
        _read(each, subjects and subjects["fits"][place], eval_env) for place, each in enumerate(public.get("fits", []))
    ]
    if public["kind"] == "landmark":
        plan = read_plan(public)
        fits = dict(zip([None] if plan.is_stacked else plan.at, parts, strict=True))
        return LandmarkResults(None, public["formula"], plan, read_response(public), fits, None)
    if public["kind"] == "cause-specific":
        results = {fit_of(each).problem.event_code.label: each for each in parts}
        return CauseSpecificResults(CauseSpecific({cause: each.model for cause, each in results.items()}), results)
    schema, model, kind = {family[0].kind: family for family in _FAMILIES}[public["kind"]]
    fit = schema.read(public, subjects)
    supply_constants(fit.problem, eval_env)
    return kind(model_of(model, fit.problem), fit, public["summary"] and Digest.read(public["summary"]))


def load(path: str | Path, *, eval_env: Mapping[str, Any] | None = None) -> Any:
    """Open results that their ``save`` method wrote.

    Loading runs nothing. But a formula is Python code, which prediction evaluates: load only files that you trust.

    Parameters
    ----------
    path : str or Path
    eval_env : dict, optional
        Constants of the formula that ``save(data=False)`` left out, by name.

    Returns
    -------
    results
        Of the class that was saved.
    """
    with opened(path) as (public, subjects):
        return _read(public, subjects, eval_env or {})
