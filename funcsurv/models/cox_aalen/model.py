"""The Cox-Aalen model: its data and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

from funcsurv._messages import check_choice, is_positive
from funcsurv._typing import Array
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.model import checked_params, checked_start
from funcsurv.models.cox_aalen.estimator import finite_state
from funcsurv.models.cox_aalen.fit import fit_aalen
from funcsurv.models.cox_aalen.problem import AalenProblem, AdditiveColumns
from funcsurv.models.cox_aalen.results import NO_LIKELIHOOD, CoxAalenResults
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.survey import Survey, survey_fields
from funcsurv.terms.random import RandomTerm


def _read(frame: ModelFrame, layout: Layout, additive: Layout, **arguments: Any) -> AalenProblem:
    rows = SurvivalFrame.read(frame, **arguments)
    for term in layout.bases.values():
        if isinstance(term, RandomTerm):
            term.is_spelt_out = True
    design, extra = rows.design(layout), rows.design(additive, absorbed=False)
    refuse_random_effects(extra, "a random effect cannot vary with time. Move it to the main formula")
    if extra.criteria or len(extra.penalties()):
        raise FormulaError(
            "A term in the additive part needs a fixed size and no penalty, as in fpc(W, r=2) or cr(x, df=3)."
        )
    problem = AalenProblem(**rows.fields(design), additive_design=extra, known_additive=None)
    return replace(problem, known_additive=AdditiveColumns.of(extra, problem.risk))


class CoxAalen(SurvivalModel[AalenProblem]):
    """The Cox-Aalen model, from arrays. For a formula, and for curves, see `cox_aalen`.

    Parameters
    ----------
    endog, status, entry
        As for `CoxPH`.
    exog : array_like or None
        The multiplicative covariates.
    additive : array_like, optional
        The additive covariates. An intercept is added.
    cluster, weights, subject, freq_weights, survey, subset, missing
        As for `cox_aalen`.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        additive: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        cluster: Any = None,
        weights: Any = None,
        subject: Any = None,
        freq_weights: Any = None,
        survey: Survey | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame, (layout, extra) = frame_of_arrays(
            survival_columns(endog, status, entry), {"x": exog, "w": additive}, missing
        )
        extra.formula = replace(extra.formula, intercept=True)
        self._problem = _read(
            frame,
            layout,
            extra,
            cluster=cluster,
            weights=weights,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        additive: str = "1",
        cluster: Any = None,
        weights: Any = None,
        subject: Any = None,
        freq_weights: Any = None,
        survey: Survey | None = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "CoxAalen":
        """The Cox-Aalen model, whose hazard is ``W'a(t) exp(Z'b)``.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms`` or ``Surv(entry, exit, event) ~ terms``, with the multiplicative
            terms Z. ``~ 1`` gives Aalen's additive model.
        data : DataFrame or dict
        additive : str
            The terms W, whose effects vary with time. It has an intercept, and may hold ``fpc`` with a fixed r.
        cluster, weights, subject, freq_weights, survey, subset, missing, eval_env
            As for `coxph`.

        Returns
        -------
        CoxAalen
            Call `fit` on it.
        """
        frame, layout = ModelFrame.from_formula(
            formula,
            data,
            missing,
            eval_env,
            True,
            [additive, cluster, weights, subject, freq_weights, subset, *survey_fields(survey)],
        )
        return cls._of(
            _read(
                frame,
                layout,
                frame.add_terms(additive),
                cluster=cluster,
                weights=weights,
                subject=subject,
                freq_weights=freq_weights,
                survey=survey,
                subset=subset,
            )
        )

    def loglike(self, params: Any) -> NoReturn:
        """Not defined: the estimator solves an estimating equation."""
        raise UndefinedError(NO_LIKELIHOOD)

    def score(self, params: Any) -> Array:
        """The OLS estimating function, with the cumulative coefficients profiled out."""
        return finite_state(self._problem.ols, checked_params(self._problem.design, params)).gradient

    def hessian(self, params: Any) -> Array:
        """The derivative of `score`, a row for each of its components. It is not symmetric."""
        return -finite_state(self._problem.ols, checked_params(self._problem.design, params)).information

    def fit(
        self,
        method: str = "ols",
        bandwidth: float | None = None,
        cov_type: str | None = None,
        *,
        start_params: Any = None,
        maxiter: int = MAX_ITERATIONS,
    ) -> CoxAalenResults:
        """Solve the estimating equations.

        Any r and smoothing parameters are chosen first, by the quasi-likelihood of the OLS equations.

        Parameters
        ----------
        method : {"ols", "wls"}
            "wls" weights each row by the inverse of its smoothed additive hazard, which is kept above a quarter
            of the risk set's mean, and iterates. It estimates the cumulative coefficients more precisely.
        bandwidth : float, optional
            For "wls", the half-width of the kernel in units of time; by default from the spread of the events.
        cov_type : {None, "nonrobust", "robust"}
            "robust" gives the sandwich, which is the default when `cluster` was given.
        start_params : array_like, optional
        maxiter : int
            The most Newton steps. With 0, everything is evaluated at `start_params`.

        Returns
        -------
        CoxAalenResults
        """
        check_choice("method", method, ("ols", "wls"))
        if bandwidth is not None and (method == "ols" or not is_positive(bandwidth)):
            raise FuncsurvError(
                f'bandwidth is a positive length of time, for method="wls"; got {bandwidth!r} with {method!r}.'
            )
        start = checked_start(self._problem.design, start_params, maxiter)
        fit = fit_aalen(self._problem, method == "wls", bandwidth, cov_type, start, maxiter)
        return CoxAalenResults(self._of(fit.problem), fit)


cox_aalen = CoxAalen.from_formula
