"""The Cox model: its data and its likelihood."""

from __future__ import annotations

from numpy.typing import ArrayLike

from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data, Namespace, Variable
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.fitting.model import Params, checked_params, checked_start
from funcsurv.formula.response import Surv
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.models.cox.estimator import finite_state
from funcsurv.models.cox.problem import CoxProblem, fit_problem
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.survey import Survey


def cox_problem(rows: SurvivalFrame, layout: Layout, ties: str) -> CoxProblem:
    """Let the terms learn from the settled rows, and return the problem to fit."""
    check_choice("ties", ties, ("efron", "breslow"))
    return CoxProblem(**rows.fields(rows.design(layout)), ties=ties)


@describes_row_arguments
class CoxPH(SurvivalModel[CoxProblem]):
    """Cox's proportional hazards model, from arrays. For a formula, and for curves, see `coxph`.

    Parameters
    ----------
    endog : Surv or array_like
        ``Surv(time, event)``, ``Surv(start, stop, event)``, a matrix of those columns, or the times alone.
    exog : array_like or None
        The covariates, without an intercept. None gives the null model.
    status, entry : array_like, optional
        The events and the entry times, if `endog` holds the times alone.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing
        Row arguments: see the manual on clusters, weights and surveys.

    Examples
    --------
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> fs.CoxPH(pbc["time"], pbc[["age"]], status=pbc["event"]).fit().params.round(2).to_dict()
    {'age': 0.04}
    """

    def __init__(
        self,
        endog: Surv | Data | ArrayLike,
        exog: Data | ArrayLike | None = None,
        status: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        ties: str = "efron",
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
        frame, (layout,) = frame_of_arrays(survival_columns(endog, status, entry), {"x": exog}, missing)
        self._problem = cox_problem(SurvivalFrame.read(frame, arguments), layout, ties)

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        ties: str = "efron",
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
    ) -> CoxPH:
        """Cox's proportional hazards model, from a formula that may hold curves.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms`` or ``Surv(start, stop, event) ~ terms``.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        ties : {"efron", "breslow"}
            The rule for tied event times.
        strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        CoxPH
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> model = fs.coxph("Surv(time, event) ~ age + fpc(log_bili, r=2)", fs.datasets.load_pbc())
        >>> model.fit().n_components
        {'log_bili': 2}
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
        rows, layout = SurvivalFrame.from_formula(formula, data, arguments, eval_env)
        return cls._of(cox_problem(rows, layout, ties))

    @property
    def ties(self) -> str:
        """The rule for tied times."""
        return self._problem.ties

    def _state(self, params: Params) -> CriterionState:
        refuse_random_effects(self._problem.design, "loglike, score and hessian take no variances. Use fit()")
        return finite_state(self._problem.likelihood, checked_params(self._problem.design, params))

    def loglike(self, params: Params) -> float:
        """The log partial likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.

        Returns
        -------
        float
        """
        return self._state(params).value

    def score(self, params: Params) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.

        Returns
        -------
        ndarray
        """
        return self._state(params).gradient

    def hessian(self, params: Params) -> Array:
        """The second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.

        Returns
        -------
        ndarray
        """
        return -self._state(params).information

    def fit(
        self, cov_type: str | None = None, *, start_params: Params | None = None, maxiter: int = MAX_ITERATIONS
    ) -> CoxPHResults:
        """Choose any numbers of components and smoothing parameters, and maximise the partial likelihood.

        Parameters
        ----------
        cov_type : {None, "nonrobust", "robust"}
            "robust" gives the sandwich, which is the default when `cluster` was given.
        start_params : array_like, optional
            Where Newton's method starts; by default at zero.
        maxiter : int
            The most Newton steps. With 0, everything is evaluated at `start_params`.

        Returns
        -------
        CoxPHResults
        """
        start = checked_start(self._problem.design, start_params, maxiter)
        fit = fit_problem(self._problem, cov_type, start, maxiter)
        return CoxPHResults(self._of(fit.problem), fit)


coxph = CoxPH.from_formula
