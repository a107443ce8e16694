"""The Cox-Aalen model: its data and its fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

from numpy.typing import ArrayLike

from funcsurv._messages import check_choice, is_positive
from funcsurv._typing import Array, Data, Namespace, Variable
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.model import Params, checked_params, checked_start
from funcsurv.formula.response import Surv
from funcsurv.models.cox_aalen.estimator import finite_state
from funcsurv.models.cox_aalen.fit import fit_aalen
from funcsurv.models.cox_aalen.problem import AalenProblem, AdditiveColumns
from funcsurv.models.cox_aalen.results import NO_LIKELIHOOD, CoxAalenResults
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.survey import Survey

_REFUSED = {
    "strata": 'Its additive part gives each stratum a baseline. Put the strata there, as in additive="C(site)".',
    "offset": "Its estimating equations have no fixed term. Add the variable to the formula, or use coxph.",
}


def _aalen_problem(frame: ModelFrame, layout: Layout, additive: Layout, arguments: RowArguments) -> AalenProblem:
    rows = SurvivalFrame.read(frame, arguments)
    for term in layout.bases.values():
        term.spell_out()
    for part in (layout, additive):
        part.refuse_varying("a Cox-Aalen model lets effects change through additive= alone. Use that, or coxph")
    design = rows.design(layout)
    additive_design = rows.design(additive, absorbed=False)
    refuse_random_effects(additive_design, "a random effect cannot vary with time. Move it to the main formula")
    if additive_design.criteria or len(additive_design.penalties()):
        raise FormulaError(
            "A term in the additive part needs a fixed size and no penalty, as in fpc(W, r=2) or cr(x, df=3)."
        )
    problem = AalenProblem(**rows.fields(design), additive_design=additive_design, known_additive=None)
    return replace(problem, known_additive=AdditiveColumns.of(additive_design, problem.risk))


@describes_row_arguments
class CoxAalen(SurvivalModel[AalenProblem]):
    """The Cox-Aalen model, from arrays. For a formula, and for curves, see `cox_aalen`.

    Parameters
    ----------
    endog : Surv or array_like
        ``Surv(time, event)``, ``Surv(entry, exit, event)``, a matrix of those columns, or the times alone.
    exog : array_like or None
        The multiplicative covariates.
    additive : array_like, optional
        The additive covariates. An intercept is added.
    status, entry : array_like, optional
        The events and the entry times, if `endog` holds the times alone.
    cluster, weights, subject, freq_weights, survey, subset, missing
        Row arguments: see the manual on clusters, weights and surveys.
    strata, offset : None
        Refused, as by `cox_aalen`.

    Examples
    --------
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> model = fs.CoxAalen(pbc["time"], pbc[["age"]], additive=pbc[["treated"]], status=pbc["event"])
    >>> model.fit().params.round(2).to_dict()
    {'age': 0.04}
    """

    def __init__(
        self,
        endog: Surv | Data | ArrayLike,
        exog: Data | ArrayLike | None = None,
        additive: Data | ArrayLike | None = None,
        *,
        status: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        subject: Variable | None = None,
        freq_weights: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
    ) -> None:
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A Cox-Aalen model", _REFUSED)
        response = survival_columns(endog, status, entry)
        frame, (layout, additive_layout) = frame_of_arrays(response, {"x": exog, "w": additive}, missing)
        additive_layout.formula = replace(additive_layout.formula, intercept=True)
        self._problem = _aalen_problem(frame, layout, additive_layout, arguments)

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        additive: str = "1",
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        subject: Variable | None = None,
        freq_weights: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
        eval_env: Namespace | None = None,
    ) -> CoxAalen:
        """The Cox-Aalen model, whose hazard is ``W'a(t) exp(Z'b)``.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms`` or ``Surv(entry, exit, event) ~ terms``, with the multiplicative
            terms Z. ``~ 1`` gives Aalen's additive model.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        additive : str
            The terms W, whose effects vary with time. It has an intercept, and may hold ``fpc`` with a fixed r.
        cluster, weights, subject, freq_weights, survey, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        strata, offset : None
            Refused. Put strata in `additive`, which gives each its own baseline. The equations take no offset.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        CoxAalen
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.cox_aalen("Surv(time, event) ~ age", fs.datasets.load_pbc(), additive="treated").fit()
        >>> res.params.round(2).to_dict()
        {'age': 0.04}
        """
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A Cox-Aalen model", _REFUSED)
        used = [additive, *arguments.variables]
        frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=True, used=used)
        return cls._of(_aalen_problem(frame, layout, frame.add_terms(additive), arguments))

    def loglike(self, params: Params) -> NoReturn:
        """Not defined: the estimator solves an estimating equation.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients.

        Raises
        ------
        UndefinedError
            Always.
        """
        raise UndefinedError(NO_LIKELIHOOD)

    def score(self, params: Params) -> Array:
        """The OLS estimating function, with the cumulative coefficients profiled out.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.

        Returns
        -------
        ndarray
        """
        return finite_state(self._problem.ols, checked_params(self._problem.design, params)).gradient

    def hessian(self, params: Params) -> Array:
        """The derivative of `score`, a row for each of its components. It is not symmetric.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.

        Returns
        -------
        ndarray
        """
        return -finite_state(self._problem.ols, checked_params(self._problem.design, params)).information

    def fit(
        self,
        method: str = "ols",
        bandwidth: float | None = None,
        cov_type: str | None = None,
        *,
        start_params: Params | None = None,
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
            Where Newton's method starts; by default at zero.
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
