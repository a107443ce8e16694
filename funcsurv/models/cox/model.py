"""The Cox model: its data and its likelihood."""

from collections.abc import Mapping
from typing import Any

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.layout import Layout
from funcsurv.fitting.model import checked_params, checked_start
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.models.cox.estimator import finite_state
from funcsurv.models.cox.problem import CoxProblem, fit_problem
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.survey import Survey


def cox_problem(rows: SurvivalFrame, layout: Layout, ties: str) -> CoxProblem:
    check_choice("ties", ties, ("efron", "breslow"))
    return CoxProblem(**rows.fields(rows.design(layout)), ties=ties)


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
    ties, strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing
        As for `coxph`.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        status: Any = None,
        entry: Any = None,
        *,
        ties: str = "efron",
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        offset: Any = None,
        subject: Any = None,
        freq_weights: Any = None,
        survey: Survey | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame, (layout,) = frame_of_arrays(survival_columns(endog, status, entry), {"x": exog}, missing)
        self._problem = cox_problem(
            SurvivalFrame.read(
                frame,
                strata=strata,
                cluster=cluster,
                weights=weights,
                offset=offset,
                subject=subject,
                freq_weights=freq_weights,
                survey=survey,
                subset=subset,
            ),
            layout,
            ties,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        ties: str = "efron",
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        offset: Any = None,
        subject: Any = None,
        freq_weights: Any = None,
        survey: Survey | None = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "CoxPH":
        """Cox's proportional hazards model, from a formula that may hold curves.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms`` or ``Surv(start, stop, event) ~ terms``.
        data : DataFrame or dict
        ties : {"efron", "breslow"}
        strata : str, list of str or array_like, optional
            Each stratum has its own baseline hazard.
        cluster : str or array_like, optional
            Rows that may be correlated, such as one subject's. Errors are then robust by default.
        weights : str or array_like, optional
            Case weights. They are sampling weights under robust errors, and otherwise count rows.
        offset : str or array_like, optional
            Added to the linear predictor.
        subject : str or array_like, optional
            Rows of one person. Their curve counts once in the components, and they stay together in a sandwich
            and in the bootstrap.
        freq_weights : str or array_like, optional
            Counts of identical rows: everything is as if they were repeated.
        survey : Survey, optional
            The design of a complex sample, in place of `cluster` and `weights`.
        subset : str or array_like of bool, optional
            The rows to fit. In a survey the others stay in the design.
        missing : {"drop", "raise"}
            What to do with incomplete rows. The summary counts those dropped.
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
        rows, layout = SurvivalFrame.from_formula(
            formula,
            data,
            missing,
            eval_env,
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
        )
        return cls._of(cox_problem(rows, layout, ties))

    @property
    def ties(self) -> str:
        """The rule for tied times."""
        return self._problem.ties

    def _state(self, params: Any) -> CriterionState:
        refuse_random_effects(self._problem.design, "loglike, score and hessian take no variances. Use fit()")
        return finite_state(self._problem.likelihood, checked_params(self._problem.design, params))

    def loglike(self, params: Any) -> float:
        """The log partial likelihood."""
        return self._state(params).value

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self._state(params).gradient

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        return -self._state(params).information

    def fit(
        self, cov_type: str | None = None, *, start_params: Any = None, maxiter: int = MAX_ITERATIONS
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
        fit = fit_problem(self._problem, cov_type, checked_start(self._problem.design, start_params, maxiter), maxiter)
        return CoxPHResults(self._of(fit.problem), fit)


coxph = CoxPH.from_formula
