"""Open a saved result of any kind."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

from funcsurv._guard import guarded
from funcsurv._typing import Namespace, Record
from funcsurv.adjusted.results import AdjustedRisks, read_adjusted
from funcsurv.fitting.model import Model, model_of
from funcsurv.formula.causes import Causes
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
from funcsurv.models.landmark.prediction import LandmarkFit
from funcsurv.models.landmark.records import read_plan, read_response
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.landmark.views import as_saved
from funcsurv.models.nonparametric import records as curve_records
from funcsurv.models.nonparametric.results import KaplanMeierResults
from funcsurv.models.pfr.bayes.records import PFR_BAYES
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.model import PFR
from funcsurv.models.pfr.records import PFR_SCHEMA
from funcsurv.models.pfr.results import PFRResults
from funcsurv.models.pooled.cause_results import PooledCauseResults
from funcsurv.models.pooled.results import PooledResults, Pooling
from funcsurv.models.pooled.risks import read_pooled_risks
from funcsurv.models.recurrent.model import EventSpecificRate
from funcsurv.models.recurrent.records import FUSED, RATES
from funcsurv.models.recurrent.regularized_results import RegularizedRateResults
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.results.digest import Digest
from funcsurv.results.single import FitResults, fit_of
from funcsurv.results.wald import WaldResults
from funcsurv.saving.archive import Schema, opened
from funcsurv.saving.arrays import check_fit
from funcsurv.saving.constants import expressions_of, supply_constants
from funcsurv.validation.results import CrossValidation
from funcsurv.validation.tables import read_tables

Loaded: TypeAlias = (
    CoxPHResults
    | CauseSpecificResults
    | FineGrayResults
    | CoxAalenResults
    | LandmarkResults
    | EventSpecificRateResults
    | RegularizedRateResults
    | PFRResults
    | PFRBayesResults
    | PooledResults
    | PooledCauseResults
    | KaplanMeierResults
    | CrossValidation
    | AdjustedRisks
)


@dataclass(frozen=True)
class _Saved:
    """The records of one result."""

    public: Record
    subjects: Record | None
    eval_env: Namespace

    def fits(self) -> list[_Saved]:
        """The records of a composite's fits."""
        public = self.public["fits"]
        subjects = [None] * len(public) if self.subjects is None else self.subjects["fits"]
        return [replace(self, public=a, subjects=b) for a, b in zip(public, subjects, strict=True)]


def _read_fit(schema: Schema[Any], model: type[Model[Any]], results: type[FitResults[Any]], saved: _Saved) -> Loaded:
    fit = schema.read(saved.public, saved.subjects)
    check_fit(saved.public, len(fit.design.names))
    supply_constants(expressions_of(fit.problem), saved.eval_env)
    summary = saved.public["summary"]
    digest = Digest.read(summary) if summary else None
    return cast(Loaded, results(model_of(model, fit.problem), fit, digest))


def _read_causes(saved: _Saved) -> CauseSpecificResults:
    return _by_cause([cast(CoxPHResults, _read(part)) for part in saved.fits()])


def _by_cause(fits: Sequence[CoxPHResults]) -> CauseSpecificResults:
    results = {}
    models = {}
    for res in fits:
        cause = cast(Causes, fit_of(res).problem.event_code).label
        results[cause] = res
        models[cause] = cast(CoxPH, res.model)
    return CauseSpecificResults(CauseSpecific(models), results)


def _read_pooled(saved: _Saved) -> PooledResults:
    fits = [cast(WaldResults[Any], _read(part)) for part in saved.fits()]
    return PooledResults(fits, Pooling(saved.public["names"], saved.public["df_complete"], saved.public["notes"]))


def _read_pooled_causes(saved: _Saved) -> PooledCauseResults:
    by_cause = [_read_pooled(part) for part in saved.fits()]
    imputations = zip(*(res.fits for res in by_cause), strict=True)
    return PooledCauseResults([_by_cause(fits) for fits in imputations], by_cause)


def _read_landmarks(saved: _Saved) -> LandmarkResults:
    plan = read_plan(saved.public)
    landmarks = [None] if plan.is_stacked else plan.at
    fits = {}
    for at, part in zip(landmarks, saved.fits(), strict=True):
        fits[at] = cast(LandmarkFit, _read(part))
    return LandmarkResults(None, saved.public["formula"], plan, read_response(saved.public), fits, None)


def _read_curves(saved: _Saved) -> KaplanMeierResults:
    described, steps, cohort = curve_records.read(saved.public, saved.subjects)
    supply_constants(curve_records.expressions_of_curves(described), saved.eval_env)
    return KaplanMeierResults(described, steps, cohort, saved.public["summary"])


_READERS: Mapping[str, Callable[[_Saved], Loaded]] = {
    COX.kind: partial(_read_fit, COX, CoxPH, CoxPHResults),
    FINE_GRAY.kind: partial(_read_fit, FINE_GRAY, FineGray, FineGrayResults),
    COX_AALEN.kind: partial(_read_fit, COX_AALEN, CoxAalen, CoxAalenResults),
    PFR_SCHEMA.kind: partial(_read_fit, PFR_SCHEMA, PFR, PFRResults),
    PFR_BAYES.kind: partial(_read_fit, PFR_BAYES, PFR, PFRBayesResults),
    RATES.kind: partial(_read_fit, RATES, EventSpecificRate, EventSpecificRateResults),
    FUSED.kind: partial(_read_fit, FUSED, EventSpecificRate, RegularizedRateResults),
    "cause-specific": _read_causes,
    "adjusted": lambda saved: read_adjusted(saved.public),
    "pooled": _read_pooled,
    "pooled causes": _read_pooled_causes,
    "pooled adjusted": lambda saved: read_pooled_risks(saved.public),
    "landmark": _read_landmarks,
    "kaplan-meier": _read_curves,
    "cross-validation": lambda saved: CrossValidation(read_tables(saved.public, saved.subjects)),
}


def _read(saved: _Saved) -> Loaded:
    res = _READERS[saved.public["kind"]](saved)
    if isinstance(res, CoxPHResults | CauseSpecificResults):
        return as_saved(res, saved.public)
    return res


@guarded
def load(path: str | Path, *, eval_env: Namespace | None = None) -> Loaded:
    """Open results that their ``save`` method wrote.

    Loading calls and imports nothing that the file names, and refuses a damaged file with a `DataError`. But a
    formula is Python code, which prediction evaluates: load only files that you trust.

    Parameters
    ----------
    path : str or Path
        The saved file.
    eval_env : dict, optional
        Constants of the formula that ``save(data=False)`` left out, by name.

    Returns
    -------
    results
        Of the class that was saved.

    Examples
    --------
    >>> import tempfile
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age", fs.datasets.load_pbc()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/model.fsm")
    ...     fs.load(f"{folder}/model.fsm").params.equals(res.params)
    True
    """
    with opened(path) as (public, subjects):
        return _read(_Saved(public, subjects, eval_env or {}))
