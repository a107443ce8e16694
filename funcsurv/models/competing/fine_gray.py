"""The Fine-Gray model of a cause's cumulative incidence."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.fitting.model import checked_start
from funcsurv.formula.causes import Causes, CausesWanted
from funcsurv.models.competing import incidence
from funcsurv.models.competing.checks import causes_of, scarcity_notes
from funcsurv.models.competing.subdistribution import FINE_GRAY, SubdistributionProblem, problem_in
from funcsurv.models.cox.base_results import PartialResults
from funcsurv.models.cox.hazard_sums import exposure_errors
from funcsurv.models.cox.problem import CoxProblem, fit_problem
from funcsurv.models.cox.profiles import Profiles, profiles_of, risks_of, scored_profiles
from funcsurv.models.exposure import Exposure
from funcsurv.models.risks import predicted_rows
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.plotting.styling import styled
from funcsurv.results.report import Section
from funcsurv.results.survival import IncidencePrediction
from funcsurv.sampling.survey import Survey

_MOST_GROUPS = 100


class FineGrayResults(PartialResults):
    """A fitted Fine-Gray model, as `FineGray.fit` returns it.

    Its hazard ratios are of the subdistribution hazard: above 1, a covariate raises the cause's cumulative incidence.
    Errors and tests use the sandwich, which allows for the estimate of censoring. `concordance` is Wolbers'.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    cause
        The cause that is modelled.
    llf : float
        The weighted log partial likelihood.
    nobs, n_events : int
    converged : bool
    notes : list of str
    """

    _title = "Fine-Gray regression of the subdistribution hazard"
    _effect_name = "log subdistribution hazard ratio per unit of curve and of s"
    _schema = FINE_GRAY

    @property
    def _causes(self) -> Causes:
        causes = self._fit.problem.event_code
        assert isinstance(causes, Causes)
        return causes

    @property
    def cause(self) -> Any:
        """The cause that is modelled."""
        return self._causes.label

    def _incidence(self, rows: Profiles, times: Any) -> pd.DataFrame:
        return incidence.by_time(
            -np.expm1(-self._fit.baseline.cumulative(rows.predictor, rows.strata, times)), times, rows
        )

    def _with_errors(self, rows: Profiles, times: Any) -> IncidencePrediction:
        table = self._incidence(rows, times)
        exposure = Exposure.of(self._fit.problem, None, rows.labels, None, None)
        se = (1 - table.to_numpy()) * exposure_errors(self._fit, rows, exposure, times)
        return IncidencePrediction(table, se, self.cause, self._fit.df)

    def predict_incidence(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """The chance of having had an event of the cause.

        Parameters
        ----------
        newdata, times, strata, offset
            As for `CoxPHResults.predict_survival`.

        Returns
        -------
        DataFrame
            Times by rows.
        """
        rows = profiles_of(self._fit, newdata, strata, offset)
        return self._incidence(rows, incidence.prediction_times([self._fit], rows, times, False))

    def get_prediction(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None, offset: Any = None
    ) -> IncidencePrediction:
        """`predict_incidence` with errors, by default at up to 200 event times; ``.summary_frame()`` adds intervals."""
        rows = profiles_of(self._fit, newdata, strata, offset)
        return self._with_errors(rows, incidence.prediction_times([self._fit], rows, times, True))

    @styled
    def plot_incidence(
        self, newdata: Any = None, alpha: float = 0.05, ax: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """Draw incidence curves with pointwise intervals, by default at the covariates' means; return the figure."""
        rows = profiles_of(self._fit, newdata, strata, offset)
        return self._with_errors(rows, incidence.plotting_times([self._fit], rows)).plot(alpha, ax)

    def _risks(self, newdata: Any, cause: Any) -> Callable[[Array], Array]:
        if cause is not None and self._causes.code_of(cause) != self._causes.focus:
            raise FuncsurvError(f"This model predicts only the cause {self.cause!r}. Leave out cause=.")
        return partial(risks_of, self._fit, scored_profiles(self._fit, newdata))

    def _predicted(self, newdata: Any, cause: Any) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause), self._causes.focus)

    def _facts(self) -> list[tuple[str, str]]:
        first, events, *others = super()._facts()
        competing = "Competing events", f"{problem_in(self._fit).n_competing:,}"
        return [first, (f"Events of cause {self.cause}", events[1]), competing, *others]

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Incidence at the covariates' means", [self.plot_incidence], "at-means")


class FineGray(SurvivalModel[CoxProblem]):
    """Fine and Gray's model of one cause's cumulative incidence. Make it with `fine_gray`."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        cause: Any = 1,
        *,
        censored: Any = 0,
        censoring: Any = None,
        ties: str = "breslow",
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
    ) -> "FineGray":
        """Fine and Gray's proportional subdistribution hazards, from a formula that may hold curves.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ terms``, or with delayed entry ``Surv(entry, time, cause) ~ terms``. The causes
            may be numbers, text or a categorical.
        data : DataFrame or dict
        cause
            The cause to model. All others compete with it.
        censored
            The value that means censored; None if no one is.
        censoring : str, list of str or array_like, optional
            Groups in which censoring and entry are estimated separately. By default they are estimated overall.
        ties : {"breslow", "efron"}
            Breslow's rule is the one in Fine and Gray's paper and in R's ``crr``.
        strata, cluster, weights, offset, subject, freq_weights, survey, subset, missing, eval_env
            As for `coxph`. The errors are always robust, so `weights` are sampling weights.

        Returns
        -------
        FineGray
            Call `fit` on it.
        """
        check_choice("ties", ties, ("breslow", "efron"))
        rows, layout = SurvivalFrame.from_formula(
            formula,
            data,
            missing,
            eval_env,
            CausesWanted(censored),
            censoring=censoring,
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
        )
        rows = rows.of_cause(causes_of(rows).code_of(cause))
        rows = replace(rows, sampling=rows.sampling.for_errors("robust") if survey is None else rows.sampling)
        design, groups, sampling = rows.design(layout), rows.frame.grouping("censoring"), rows.sampling
        if groups is not None and len(groups.levels) > _MOST_GROUPS:
            raise DataError(f"censoring has {len(groups.levels):,} groups; the limit is {_MOST_GROUPS}. Merge them.")
        where = "overall" if groups is None else f"in {len(groups.levels)} groups"
        rows.frame.notes += [
            *scarcity_notes(rows, design),
            f"The HR is of the subdistribution hazard. Censoring is estimated {where}, and the errors allow for that.",
        ]
        if (
            sampling.subjects is not None
            and sampling.intervals is not None
            and sampling.subjects.max() + 1 < sampling.n_rows
        ):
            rows.frame.notes.append("After a competing event, a subject keeps the covariates of their last row.")
        competes = rows.outcome.competes
        return cls._of(
            SubdistributionProblem(
                **rows.fields(design),
                ties=ties,
                censoring=None if groups is None else groups.codes,
                n_competing=int(competes.sum() if sampling.counts is None else sampling.counts @ competes),
            )
        )

    def fit(self, *, start_params: Any = None, maxiter: int = MAX_ITERATIONS) -> FineGrayResults:
        """Choose any numbers of components and smoothing parameters, and solve the weighted score equations.

        Parameters
        ----------
        start_params, maxiter
            As for `CoxPH.fit`.

        Returns
        -------
        FineGrayResults
        """
        fit = fit_problem(self._problem, "robust", checked_start(self._problem.design, start_params, maxiter), maxiter)
        return FineGrayResults(self._of(fit.problem), fit)


fine_gray = FineGray.from_formula
