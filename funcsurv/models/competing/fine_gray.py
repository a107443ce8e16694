"""The Fine-Gray model of a cause's cumulative incidence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._notes import Note, Severity
from funcsurv._tuning import RISK_BETWEEN_ORIGINS
from funcsurv._typing import Array, Cause, Data, Namespace, Times, Variable
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.fitting.model import Params, checked_start
from funcsurv.formula.causes import Causes, CausesWanted
from funcsurv.models.competing import incidence
from funcsurv.models.competing.checks import causes_of, scarcity_notes
from funcsurv.models.competing.subdistribution import FINE_GRAY, SubdistributionProblem, problem_in
from funcsurv.models.cox.accrual import cumulative_hazards
from funcsurv.models.cox.base_results import PartialResults
from funcsurv.models.cox.prediction import quantiles, risks_of
from funcsurv.models.cox.problem import CoxFit, CoxProblem, fit_problem
from funcsurv.models.cox.profiles import Profiles, check_entries, profiles_of, scored_profiles
from funcsurv.models.cox.stretch_errors import exposure_errors
from funcsurv.models.exposure import Exposure
from funcsurv.models.people import RowUse
from funcsurv.models.risks import Risks, predicted_rows
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.scoring import Scorer
from funcsurv.plotting.styling import styled
from funcsurv.results.estimates import Estimates
from funcsurv.results.fit_methods import errors_sentence, ties_sentence
from funcsurv.results.methods import Sentence, Work
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section
from funcsurv.results.statements import OutcomeWords
from funcsurv.results.survival import IncidencePrediction, cause_title
from funcsurv.sampling.survey import Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 100


class FineGrayResults(PartialResults):
    """A fitted Fine-Gray model, as `FineGray.fit` returns it.

    Its hazard ratios are of the subdistribution hazard: above 1, a covariate raises the cause's cumulative incidence.
    Errors and tests use the sandwich, which allows for the estimate of censoring. `concordance` is Wolbers'.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, with their errors and Wald tests.
    cause : int or str
        The cause that is modelled.
    llf : float
        The weighted log partial likelihood.
    nobs, n_events : int
        The numbers of fitted rows, and of events of the cause.
    converged : bool
        Whether the estimate solves the score equations.
    notes : list of Note
        What the summary says under its tables.
    """

    _title = "Fine-Gray regression of the subdistribution hazard"
    _effect_name = "log subdistribution hazard ratio"
    _schema = FINE_GRAY

    @property
    def _causes(self) -> Causes:
        causes = self._fit.problem.event_code
        assert isinstance(causes, Causes)
        return causes

    @property
    def cause(self) -> Cause:
        """The cause that is modelled."""
        return self._causes.label

    @property
    def _outcome_words(self) -> OutcomeWords:
        return OutcomeWords(f"cumulative incidence of {cause_title(self.cause)}")

    def _incidence(self, rows: Profiles, times: Array) -> pd.DataFrame:
        hazards = cumulative_hazards(self._fit.baseline, rows, times)
        # In place, since the table can be large.
        np.expm1(np.negative(hazards, out=hazards), out=hazards)
        return incidence.by_time(np.negative(hazards, out=hazards), times, rows)

    def _with_errors(self, rows: Profiles, times: Array) -> IncidencePrediction:
        table = self._incidence(rows, times)
        exposure = Exposure.of(self._fit.problem, None, rows.labels, None, None)
        se = (1 - table.to_numpy()) * exposure_errors(self._fit, rows, exposure, times)
        return IncidencePrediction(table, se, self.cause, self._fit.df)

    def predict_incidence(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.DataFrame:
        """The chance of having had an event of the cause.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict for; by default the covariates' means, in each stratum.
        times : array_like, optional
            By default the event times.
        strata, offset : str or array_like, optional
            Those of the new rows, if they are not in the columns that the fit named.

        Returns
        -------
        DataFrame
            Times by rows.
        """
        rows = profiles_of(self._fit, newdata, strata, offset)
        check_entries([self._fit], rows)
        return self._incidence(rows, incidence.prediction_times([self._fit], rows, times, False))

    def predict_quantile(
        self,
        newdata: Data | None = None,
        q: float = 0.5,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.Series:
        """The first time at which each row's predicted incidence of the cause reaches a share.

        Parameters
        ----------
        newdata, strata, offset
            As for `predict_incidence`.
        q : float
            The share, between 0 and 1. By default the time is the median.

        Returns
        -------
        Series
            NaN where the curve does not reach that share within follow-up.
        """
        check_quantile(q, [self._fit.baseline.kept])
        return quantiles(self._fit, newdata, q, strata=strata, offset=offset)

    def get_prediction(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> IncidencePrediction:
        """The chance of having had an event of the cause, with its standard error.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict for; by default the covariates' means, in each stratum.
        times : array_like, optional
            By default up to 200 of the event times.
        strata, offset : str or array_like, optional
            Those of the new rows, if they are not in the columns that the fit named.

        Returns
        -------
        IncidencePrediction
            Its ``summary_frame()`` adds intervals.
        """
        rows = profiles_of(self._fit, newdata, strata, offset)
        check_entries([self._fit], rows)
        return self._with_errors(rows, incidence.prediction_times([self._fit], rows, times, True))

    @styled
    def plot_incidence(
        self,
        newdata: Data | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> Figure:
        """Draw incidence curves with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict for; by default the covariates' means, in each stratum.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        strata, offset : str or array_like, optional
            Those of the new rows, if they are not in the columns that the fit named.

        Returns
        -------
        Figure
        """
        rows = profiles_of(self._fit, newdata, strata, offset)
        return self._with_errors(rows, incidence.plotting_times([self._fit], rows)).plot(alpha, ax)

    def _risks(self, newdata: Data | None, cause: Cause | None) -> Risks:
        if cause is not None and self._causes.code_of(cause) != self._causes.focus:
            raise FuncsurvError(f"This model predicts only the cause {self.cause!r}. Leave out cause=.")
        return partial(_risks_since, self._fit, scored_profiles(self._fit, newdata))

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause), subset, self._causes.focus)

    def _counts(self) -> dict[str, int]:
        return super()._counts() | {"Competing events": problem_in(self._fit).n_competing}

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        estimates = super()._estimates(alpha)[""]
        return {"": replace(estimates, notes=[f"The events are those of cause {self.cause}.", *estimates.notes])}

    def _facts(self) -> list[tuple[str, str]]:
        first, events, *others = super()._facts()
        competing = "Competing events", f"{problem_in(self._fit).n_competing:,}"
        return [first, (f"Events of cause {self.cause}", events[1]), competing, *others]

    def _model_sentences(self) -> Iterator[Sentence]:
        text = (
            f"The subdistribution hazard of cause {self.cause} was modelled, with those who had a competing event "
            "kept at risk and weighted by their chance of being under observation"
        )
        yield Sentence(text, [Work.FINE_GRAY])
        yield ties_sentence(self._fit.problem.ties)
        yield errors_sentence(self._fit.problem, self._fit.robust)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Incidence at the covariates' means", [self.plot_incidence], "at-means")


def _risks_since(fit: CoxFit, profiles: Profiles, times: Array, given: float) -> Array:
    """The risks of those who are free of events at `given`, which are known only if few had another cause by then."""
    problem = fit.problem
    first = problem.spans[:, 0].min()
    if given > first:
        if problem.known_follow_up is None:
            # Without the subjects, the share of the modelled cause's hazard that has passed stands in.
            baseline = fit.baseline
            passed = baseline.shares[baseline.times <= given].sum() / baseline.shares.sum()
        else:
            outcome = problem.outcome
            scorer = Scorer(outcome.start, outcome.stop, outcome.competes, outcome.event, problem.sampling.mass)
            passed = scorer.incidence(given)
        if passed > RISK_BETWEEN_ORIGINS:
            raise UndefinedError(
                f"The scored rows enter from time {given:g}, but a Fine-Gray model predicts only from {first:g}, as it "
                "does not know whom the other causes take in between. Use cause_specific, or fit to the rows that are "
                f"followed beyond {given:g}, with their starts raised to {given:g}."
            )
    return risks_of(fit, profiles, times, given)


def _subdistribution_problem(rows: SurvivalFrame, layout: Layout, cause: Cause, ties: str) -> SubdistributionProblem:
    layout.refuse_histories(
        "a Fine-Gray model keeps people at risk after a competing event, when they have no values. Use cause_specific"
    )
    rows = rows.of_cause(causes_of(rows).code_of(cause))
    sampling = rows.sampling.for_errors("robust")
    rows = replace(rows, sampling=sampling)
    design = rows.design(layout)

    groups = rows.frame.grouping("censoring")
    if groups is not None and len(groups.levels) > _MOST_GROUPS:
        raise DataError(f"censoring has {len(groups.levels):,} groups; the limit is {_MOST_GROUPS}. Merge them.")

    rows.frame.notes += scarcity_notes(rows, design)
    where = "overall" if groups is None else f"in {len(groups.levels)} groups"
    text = f"The HR is of the subdistribution hazard. Censoring is estimated {where}, and the errors allow for that."
    rows.frame.notes.append(Note("subdistribution-hazard", text))
    if rows.follow_up.has_several_rows and sampling.intervals is not None:
        text = "After a competing event, a subject keeps the covariates of their last row."
        rows.frame.notes.append(Note("covariates-carried-forward", text, Severity.CAUTION))

    return SubdistributionProblem(
        **rows.fields(design),
        ties=ties,
        censoring=None if groups is None else groups.codes,
        n_competing=rows.sampling.count(rows.outcome.competes),
    )


class FineGray(SurvivalModel[CoxProblem]):
    """Fine and Gray's model of one cause's cumulative incidence. Make it with `fine_gray`."""

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        cause: Cause = 1,
        *,
        censored: Cause = 0,
        censoring: Variable | None = None,
        ties: str = "breslow",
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
    ) -> FineGray:
        """Fine and Gray's proportional subdistribution hazards, from a formula that may hold curves.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ terms``, or with delayed entry ``Surv(entry, time, cause) ~ terms``. The causes
            may be numbers, text or a categorical.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        cause : int or str
            The cause to model. All others compete with it.
        censored : int, str or None
            The value that means censored; None if no one is.
        censoring : str, list of str or array_like, optional
            Groups in which censoring and entry are estimated separately. By default they are estimated overall.
        ties : {"breslow", "efron"}
            Breslow's rule is the one in Fine and Gray's paper and in R's ``crr``.
        weights : str or array_like, optional
            Sampling weights, since the errors are always robust.
        strata, cluster, offset, subject, freq_weights, survey, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        FineGray
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.fine_gray("Surv(time, cause) ~ age", fs.datasets.load_pbcseq(), cause="death").fit()
        >>> res.params.round(2).to_dict()
        {'age': 0.05}
        """
        check_choice("ties", ties, ("breslow", "efron"))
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
        coding = CausesWanted(censored)
        rows, layout = SurvivalFrame.from_formula(
            formula, data, arguments, eval_env, coding, censoring=censoring, use=RowUse.FIRST_EVENT
        )
        return cls._of(_subdistribution_problem(rows, layout, cause, ties))

    def fit(self, *, start_params: Params | None = None, maxiter: int = MAX_ITERATIONS) -> FineGrayResults:
        """Choose any numbers of components and smoothing parameters, and solve the weighted score equations.

        Parameters
        ----------
        start_params : array_like, optional
            Where Newton's method starts; by default at zero.
        maxiter : int
            The most Newton steps. With 0, everything is evaluated at `start_params`.

        Returns
        -------
        FineGrayResults
        """
        start = checked_start(self._problem.design, start_params, maxiter)
        fit = fit_problem(self._problem, "robust", start, maxiter)
        return FineGrayResults(self._of(fit.problem), fit)


fine_gray = FineGray.from_formula
