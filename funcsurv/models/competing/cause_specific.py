"""A Cox model for each cause."""

from collections.abc import Mapping
from typing import Any

from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_choice, collected_warnings, warn
from funcsurv.fitting.model import model_of
from funcsurv.formula.causes import CausesWanted
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.checks import causes_of, scarcity_notes
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.survival import SurvivalFrame
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.results.survival import cause_title
from funcsurv.sampling.survey import Survey

_NOT_A_RISK = "Other causes count as censoring, so these are ratios of rates among those still free of any event."


@with_keyword_advice
class CauseSpecific:
    """Cause-specific Cox models. Make it with `cause_specific`.

    Attributes
    ----------
    models : dict
        Each cause's `CoxPH`.
    """

    def __init__(self, models: Mapping[Any, CoxPH]) -> None:
        self.models = dict(models)

    @property
    def formula(self) -> str | None:
        """As it was given."""
        return next(iter(self.models.values())).formula

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        censored: Any = 0,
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
    ) -> "CauseSpecific":
        """A Cox model for each of several competing causes, from a formula that may hold curves.

        The curves are smoothed and decomposed once. Each cause then has its own r and smoothing parameters.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ terms`` or ``Surv(start, stop, cause) ~ terms``. The causes may be numbers, text or
            a categorical.
        data : DataFrame or dict
        censored
            The value that means censored; None if no one is.
        ties, strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing, eval_env
            As for `coxph`.

        Returns
        -------
        CauseSpecific
            Call `fit` on it.
        """
        check_choice("ties", ties, ("efron", "breslow"))
        rows, layout = SurvivalFrame.from_formula(
            formula,
            data,
            missing,
            eval_env,
            CausesWanted(censored),
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
        )
        labels, shared, models = causes_of(rows).labels, rows.design(layout), {}
        for code, label in enumerate(labels, 1):
            own = rows.of_cause(code)
            fields = own.fields(design := shared.with_budget(own.budget))
            fields["notes"] += (*scarcity_notes(own, design), _NOT_A_RISK)
            models[label] = model_of(CoxPH, CoxProblem(**fields, ties=ties))
        return cls(models)

    def fit(self, cov_type: str | None = None, *, maxiter: int = MAX_ITERATIONS) -> CauseSpecificResults:
        """Fit each cause's model.

        Parameters
        ----------
        cov_type, maxiter
            As for `CoxPH.fit`.

        Returns
        -------
        CauseSpecificResults
        """
        fits = {}
        for label, model in self.models.items():
            with collected_warnings() as caught:
                fits[label] = model.fit(cov_type, maxiter=maxiter)
            for each in caught:
                warn(f"For {cause_title(label)}: {each}", type(each))
        return CauseSpecificResults(self, fits)


cause_specific = CauseSpecific.from_formula
