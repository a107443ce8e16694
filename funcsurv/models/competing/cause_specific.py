"""A Cox model for each cause."""

from __future__ import annotations

from collections.abc import Mapping

from funcsurv._guard import with_guards
from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_choice, collected_warnings, warn
from funcsurv._notes import Note, Severity
from funcsurv._progress import progress
from funcsurv._typing import Cause, Data, Namespace, Variable
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.fitting.model import Unfitted, model_of
from funcsurv.formula.causes import CausesWanted
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.checks import causes_of, scarcity_notes
from funcsurv.models.cox.model import CoxPH
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.people import RowUse
from funcsurv.models.survival import SurvivalFrame
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.results.survival import cause_title
from funcsurv.sampling.survey import Survey

_NOT_A_RISK = Note(
    "cause-specific-rates",
    "Other causes count as censoring, so these are ratios of rates among those still free of any event.",
    Severity.CAUTION,
)


def cause_models(
    formula: str,
    data: Data,
    arguments: RowArguments,
    namespace: Namespace | None,
    censored: Cause,
    ties: str,
    use: RowUse = RowUse.FIRST_EVENT,
) -> dict[Cause, CoxPH]:
    """Each cause's Cox model. The terms learn once, from all rows."""
    check_choice("ties", ties, ("efron", "breslow"))
    rows, layout = SurvivalFrame.from_formula(formula, data, arguments, namespace, CausesWanted(censored), use=use)
    causes = causes_of(rows)
    shared_design = rows.design(layout)
    models = {}
    for code, cause in enumerate(causes.labels, 1):
        cause_rows = rows.of_cause(code)
        design = shared_design.with_budget(cause_rows.budget)
        fields = cause_rows.fields(design)
        fields["notes"] += (*scarcity_notes(cause_rows, design), _NOT_A_RISK)
        models[cause] = model_of(CoxPH, CoxProblem(**fields, ties=ties))
    return models


@with_guards
@with_keyword_advice
class CauseSpecific(Unfitted):
    """Cause-specific Cox models. Make it with `cause_specific`.

    Parameters
    ----------
    models : dict
        Each cause's `CoxPH`. It is kept as the attribute ``models``.
    """

    def __init__(self, models: Mapping[Cause, CoxPH]) -> None:
        self.models = dict(models)

    @property
    def formula(self) -> str | None:
        """The formula, as it was given."""
        return next(iter(self.models.values())).formula

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        censored: Cause = 0,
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
    ) -> CauseSpecific:
        """A Cox model for each of several competing causes, from a formula that may hold curves.

        The curves are smoothed and decomposed once. Each cause then has its own r and smoothing parameters.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ terms`` or ``Surv(start, stop, cause) ~ terms``. The causes may be numbers, text or
            a categorical.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        censored : int, str or None
            The value that means censored; None if no one is.
        ties : {"efron", "breslow"}
            The rule for tied event times.
        strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        CauseSpecific
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.cause_specific("Surv(time, cause) ~ age", fs.datasets.load_pbcseq()).fit()
        >>> res["death"].params.round(2).to_dict()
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
        return cls(cause_models(formula, data, arguments, eval_env, censored, ties))

    def fit(self, cov_type: str | None = None, *, maxiter: int = MAX_ITERATIONS) -> CauseSpecificResults:
        """Fit each cause's model.

        Parameters
        ----------
        cov_type : {None, "nonrobust", "robust"}
            "robust" gives the sandwich, which is the default when `cluster` was given.
        maxiter : int
            The most Newton steps for each cause.

        Returns
        -------
        CauseSpecificResults
        """
        fits = {}
        for cause, model in progress(self.models.items(), "Fitting each cause"):
            with collected_warnings() as caught:
                fits[cause] = model.fit(cov_type, maxiter=maxiter)
            for warning in caught:
                warn(f"For {cause_title(cause)}: {warning}", type(warning))
        return CauseSpecificResults(self, fits)


cause_specific = CauseSpecific.from_formula
