"""Pool fits to imputed data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from funcsurv._guard import guarded
from funcsurv._notes import warned
from funcsurv.exceptions import DataError, FuncsurvError, InferenceWarning
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pooled import checks, summaries
from funcsurv.models.pooled.cause_results import PooledCauseResults
from funcsurv.models.pooled.results import PooledResults, Pooling
from funcsurv.models.recurrent.regularized_results import RegularizedRateResults
from funcsurv.results.base import Results
from funcsurv.results.single import fit_of
from funcsurv.results.wald import WaldResults

_REFUSALS: Mapping[type, str] = {
    PFRBayesResults: "Posteriors are combined by mixing their draws, and not by Rubin's rules. Use fit() to pool.",
    RegularizedRateResults: "Penalised rates have no standard errors to pool. Use fit(), without a penalty.",
    LandmarkResults: "Landmark models are pooled one landmark at a time, as in pool([res[2] for res in fits]).",
}


def _check_classes(fits: Sequence[object]) -> None:
    for number, res in enumerate(fits, 1):
        if type(res) in _REFUSALS:
            raise FuncsurvError(_REFUSALS[type(res)])
        if not isinstance(res, WaldResults | CauseSpecificResults):
            raise FuncsurvError(
                f"Item {number} is a {type(res).__name__}. Give what fit() returns for coxph, cause_specific, "
                "fine_gray, cox_aalen, recurrent or pfr."
            )
        if type(res) is not type(fits[0]):
            raise FuncsurvError(
                f"Fits 1 and {number} are of different classes: {type(fits[0]).__name__} and {type(res).__name__}. "
                "Fit the same model to every imputed data set."
            )


def _pooled(fits: Sequence[WaldResults[Any]]) -> PooledResults:
    problems = [fit_of(res).problem for res in fits]
    checks.check_alike(problems)
    names, moving = checks.shared_coefficients(problems)
    notes = [summaries.moving_basis_note(moving)] if moving else []
    # Two imputations of a few discrete values can agree by chance, so only wholesale agreement is suspect.
    are_all_equal = len(fits[0].params) > 0 and all(res.params.equals(fits[0].params) for res in fits)
    if are_all_equal or len(set(map(id, fits))) < len(fits):
        text = (
            "Some or all of the fits are identical, so the errors do not allow in full for imputation. Fit each to "
            "its own imputed data, drawn at random. If the model's variables lack no values, use a single fit."
        )
        notes.append(warned("identical-imputations", text, InferenceWarning))
    return PooledResults(fits, Pooling(names, checks.complete_df([fit_of(res) for res in fits]), notes))


@overload
def pool(fits: Iterable[CauseSpecificResults]) -> PooledCauseResults: ...
@overload
def pool(fits: Iterable[WaldResults[Any]]) -> PooledResults: ...
@guarded
def pool(fits: Iterable[Any]) -> PooledResults | PooledCauseResults:
    """Combine one model's fits to multiply imputed data, by Rubin's rules.

    Scalars' coefficients, coefficient functions, windows, contrasts and adjusted risks are pooled. The coefficients
    of a basis never are, so each fit may choose its own r and smoothness.

    Parameters
    ----------
    fits : iterable of results
        Two or more fits of `coxph`, `cause_specific`, `fine_gray`, `cox_aalen`, `recurrent` or `pfr`, one to each
        imputed data set. They must agree in formula, options, rows, outcome and factors' levels.

    Returns
    -------
    PooledResults or PooledCauseResults
        The second for cause-specific fits.

    Examples
    --------
    >>> import numpy as np
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> rng = np.random.default_rng(0)
    >>> imputed = [pbc.assign(age=pbc["age"] + rng.normal(size=len(pbc))) for _ in range(3)]  # a stand-in
    >>> pooled = fs.pool([fs.coxph("Surv(time, event) ~ age", data).fit() for data in imputed])
    >>> list(pooled.summary_frame().columns[-2:])
    ['df', 'fmi']
    """
    if isinstance(fits, Mapping):
        fits = fits.values()
    fits = [fits] if isinstance(fits, Results) or not isinstance(fits, Iterable) else list(fits)
    _check_classes(fits)
    if len(fits) < 2:
        raise FuncsurvError(f"Pooling needs a list of at least two fits, one to each imputation; got {len(fits)}.")
    if not isinstance(fits[0], CauseSpecificResults):
        return _pooled(fits)
    causes = fits[0].causes
    if any(res.causes != causes for res in fits):
        raise DataError("The fits have different causes, and so different outcomes. Impute only the covariates.")
    return PooledCauseResults(fits, [_pooled([res[cause] for res in fits]) for cause in causes])
