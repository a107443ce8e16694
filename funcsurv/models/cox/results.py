"""The results of a Cox model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Cause, Data, Times, Variable
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.models.cox import prediction
from funcsurv.models.cox.base_results import PartialResults
from funcsurv.models.cox.profiles import scored_profiles
from funcsurv.models.cox.records import COX
from funcsurv.models.risks import Risks, predicted_rows, refuse_cause
from funcsurv.plotting.styling import styled
from funcsurv.results.estimates import Estimates
from funcsurv.results.fit_methods import errors_sentence, ties_sentence
from funcsurv.results.inference import HypothesisTest, chi2_test
from funcsurv.results.methods import Sentence, Work
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section
from funcsurv.results.single import fit_of
from funcsurv.results.survival import SurvivalPrediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CoxPHResults(PartialResults):
    """A fitted Cox model, as `CoxPH.fit` returns it.

    New data need the columns that the fit named for ``strata`` and ``offset``; if it took arrays, pass new ones.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Log hazard ratios and their inference; NaN for a column that was left out as aliased.
    llf, llnull : float
        The log partial likelihood at the estimate, and with every coefficient zero.
    nobs, n_events : int
        The numbers of rows and of events in the fit.
    df_model : float
        The number of coefficients estimated; under a penalty, their effective number.
    cov_type : {"nonrobust", "robust"}
        Whether the errors are the model's or a sandwich.
    converged : bool
        Whether the fit reached a finite maximum.
    notes : list of Note
        What was dropped or chosen.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + albumin", fs.datasets.load_pbc()).fit()
    >>> res.params.round(3).to_dict()
    {'age': 0.035, 'albumin': -1.383}
    >>> survival = res.predict_survival({"age": [50], "albumin": [3.5]}, times=[2, 5])
    >>> survival[0].round(2).tolist()
    [0.88, 0.71]
    """

    _title = "Cox proportional hazards regression"
    _schema = COX

    def lr_test(self, restricted: CoxPHResults | None = None) -> HypothesisTest:
        """The likelihood-ratio test, which assumes independent rows and takes the columns in use as given.

        Parameters
        ----------
        restricted : CoxPHResults, optional
            A model nested in this one, fitted to the same rows. By default the one with no coefficients.

        Returns
        -------
        HypothesisTest
            A chi-squared test, on the difference in the numbers of coefficients.
        """
        if not isinstance(restricted, CoxPHResults | None):
            raise FuncsurvError("lr_test takes the fit of a smaller model. To test a term by name, use wald_test.")
        self._check_ratio_is_chi_squared()
        restricted_llf = self.llnull
        restricted_df: float = 0
        if restricted is not None:
            self._check_fitted_alike(restricted)
            restricted_llf = restricted.llf
            restricted_df = restricted.df_model
        if restricted_df >= self.df_model:
            raise UndefinedError("The restricted model must have fewer coefficients. Call lr_test on the larger one.")
        return chi2_test(2 * (self.llf - restricted_llf), self.df_model - restricted_df, "Likelihood-ratio test")

    def _check_ratio_is_chi_squared(self) -> None:
        if self.cov_type == "robust":
            raise UndefinedError(
                "A likelihood ratio ignores what the sandwich allows for. Use wald_test or score_test."
            )
        if self._fit.groups is not None:
            raise UndefinedError(
                "With frailties a likelihood ratio is not chi-squared. Use wald_test or variance_components."
            )
        if self._fit.estimate.smoothing.precision.any():
            raise UndefinedError("A penalised likelihood ratio is not chi-squared. Use curve_tests or wald_test.")

    def _check_fitted_alike(self, other: CoxPHResults) -> None:
        other_rows = fit_of(other).problem.rows.index.sort_values()
        has_same_rows = other_rows.equals(self._fit.problem.rows.index.sort_values())
        # The null likelihood depends on everything but the covariates.
        has_same_null = np.isclose(other.llnull, self.llnull, rtol=1e-10)
        if not (has_same_rows and has_same_null):
            raise UndefinedError(
                "The models differ in rows, response, ties, strata, weights or offset. Fit both alike."
            )

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "linear",
        *,
        offset: Variable | None = None,
        at: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict each row's linear predictor, relative risk, expected events or terms.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict. By default the fitted rows.
        kind : {"linear", "risk", "expected", "terms"}
            The linear predictor, not centred, or its exponential; or the estimates of `expected_events` or
            `predict_terms`.
        offset : str or array_like, optional
            The offsets of `newdata`. By default they come from the column that the fit named.
        at : float, optional
            The follow-up time, which is needed if the model has ``tv``, ``current`` or ``lag``.

        Returns
        -------
        Series or DataFrame
            A DataFrame for "terms", else a Series. It is NaN for a row that lacks a value.
        """
        check_choice("kind", kind, ("linear", "risk", "expected", "terms"))
        if at is not None and kind in ("expected", "terms"):
            raise FuncsurvError('at= is for the kinds "linear" and "risk". Leave it out.')
        if kind == "expected":
            return prediction.expected_events(self._fit, newdata, with_errors=False, offset=offset)["expected"]
        if kind == "terms":
            return self.predict_terms(newdata)["estimate"]
        return super().predict(newdata, kind, offset=offset, at=at)

    def expected_events(
        self, newdata: Data | None = None, *, strata: Variable | None = None, offset: Variable | None = None
    ) -> pd.DataFrame:
        """Each row's cumulative hazard over its own follow-up.

        For a fitted row it is the event less the martingale residual.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows with the times of the response. By default the fitted rows.
        strata, offset : str or array_like, optional
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            ``expected`` and its standard error ``se``, by row.
        """
        return prediction.expected_events(self._fit, newdata, with_errors=True, strata=strata, offset=offset)

    def predict_survival(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        given: Variable | None = None,
        subject: Variable | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.DataFrame:
        """Survival probabilities.

        With ``tv``, the hazard at each event time takes the effects of that time. With ``current`` or ``lag``, it
        takes the history in `newdata`. One that begins too late is refused. Past its end, the last value is carried
        forward, with a warning.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict. By default one row at the covariates' means, in each stratum.
        times : array_like, optional
            By default the event times. The curve is level after the last one; past all follow-up, with a warning.
        given : float, str or array_like, optional
            A time that is known to have been survived: one for all rows, or a column of them. Up to it, survival is 1.
        subject : str or array_like, optional
            Each subject's start-stop rows are then one path of covariates, with one curve, which is NaN past their
            last stop. If the fit had no starts, the rows need the columns ``start`` and ``stop``. Without `subject`,
            each row's covariates stay as given.
        strata, offset : str or array_like, optional
            Those of `newdata`. By default they come from the columns that the fit named.

        Returns
        -------
        DataFrame
            Times by rows, or by subjects.
        """
        if given is None and subject is None:
            return prediction.survival(self._fit, newdata, times, strata, offset)
        return prediction.survival_over(
            self._fit, newdata, times, given=given, subject=subject, strata=strata, offset=offset
        )

    def predict_quantile(
        self,
        newdata: Data | None = None,
        q: float = 0.5,
        *,
        given: Variable | None = None,
        subject: Variable | None = None,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.Series:
        """The first time at which each row's predicted risk reaches a share, as R's ``quantile.survfit`` gives it.

        Parameters
        ----------
        newdata, given, subject, strata, offset
            As for `predict_survival`. With `given`, the time is still counted from the origin.
        q : float
            The share, between 0 and 1. By default the time is the median.

        Returns
        -------
        Series
            NaN where the curve does not reach that share within follow-up.
        """
        check_quantile(q, [self._fit.baseline.kept])
        return prediction.quantiles(self._fit, newdata, q, given=given, subject=subject, strata=strata, offset=offset)

    def get_prediction(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        given: Variable | None = None,
        subject: Variable | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> SurvivalPrediction:
        """Survival probabilities with their standard errors.

        Parameters
        ----------
        newdata, times, given, subject, strata, offset
            As for `predict_survival`. With `given`, `subject` or terms that vary in time, the default times are at
            most 200 of the event times.

        Returns
        -------
        SurvivalPrediction
            Its ``summary_frame()`` adds intervals.
        """
        if given is None and subject is None:
            return prediction.survival_with_errors(self._fit, newdata, times, strata, offset)
        return prediction.survival_over_with_errors(
            self._fit, newdata, times, given=given, subject=subject, strata=strata, offset=offset
        )

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        estimates = super()._estimates(alpha)[""]
        if not self._fit.problem.has_one_cause:
            estimates = replace(estimates, effect="cause-specific hazard ratio")
        return {"": estimates}

    def _risks(self, newdata: Data | None, cause: Cause | None) -> Risks:
        refuse_cause(cause)
        if not self._fit.problem.has_one_cause:
            raise UndefinedError("A cause's risk depends on the other causes too. Score the whole fit, with cause=.")
        return partial(prediction.risks_of, self._fit, scored_profiles(self._fit, newdata))

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause), subset)

    @styled
    def plot_survival(
        self,
        newdata: Data | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> Figure:
        """Draw survival curves with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A curve is drawn for each row. By default one at the covariates' means, in each stratum.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default in a new figure.
        strata, offset : str or array_like, optional
            As for `predict_survival`.

        Returns
        -------
        Figure
        """
        return prediction.survival_to_plot(self._fit, newdata, strata, offset).plot(alpha, ax=ax)

    def _overall_test(self) -> tuple[str, Callable[[], HypothesisTest]]:
        if self.cov_type == "robust" or self._fit.groups is not None:
            return super()._overall_test()
        return "LR test", self.lr_test

    def _model_sentences(self) -> Iterator[Sentence]:
        fit = self._fit
        works = [Work.COX]
        if any(block.basis.columns_are_scores for block in fit.design.blocks):
            works.append(Work.KONG)
        yield Sentence("A Cox regression was fitted by partial likelihood", works)
        yield ties_sentence(fit.problem.ties)
        yield errors_sentence(fit.problem, fit.robust)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        if self._fit.problem.has_one_cause:
            yield Section("Survival at the covariates' means", [self.plot_survival], "at-means")
