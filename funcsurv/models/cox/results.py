"""The results of a Cox model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.models.cox import prediction
from funcsurv.models.cox.base_results import PartialResults
from funcsurv.models.cox.profiles import risks_of, scored_profiles
from funcsurv.models.cox.records import COX
from funcsurv.models.risks import predicted_rows, refuse_cause
from funcsurv.plotting.styling import styled
from funcsurv.results.base import fit_of
from funcsurv.results.inference import HypothesisTest, chi2_test
from funcsurv.results.report import Section
from funcsurv.results.survival import SurvivalPrediction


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
    df_model : float
        The number of coefficients estimated; under a penalty, their effective number.
    cov_type : {"nonrobust", "robust"}
    converged : bool
    notes : list of str
        What was dropped or chosen.
    """

    _title = "Cox proportional hazards regression"
    _schema = COX

    def lr_test(self, restricted: "CoxPHResults | None" = None) -> HypothesisTest:
        """The likelihood-ratio test, which assumes independent rows and takes the columns in use as given.

        Parameters
        ----------
        restricted : CoxPHResults, optional
            A model nested in this one, fitted to the same rows. By default the one with no coefficients.
        """
        if not isinstance(restricted, CoxPHResults | None):
            raise FuncsurvError("lr_test takes the fit of a smaller model. To test a term by name, use wald_test.")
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
        llf, df = (self.llnull, 0) if restricted is None else (restricted.llf, restricted.df_model)
        if restricted is not None and not (
            fit_of(restricted).problem.rows.index.sort_values().equals(self._fit.problem.rows.index.sort_values())
            and np.isclose(restricted.llnull, self.llnull, rtol=1e-10)
        ):
            raise UndefinedError(
                "The models differ in rows, response, ties, strata, weights or offset. Fit both alike."
            )
        if df >= self.df_model:
            raise UndefinedError("The restricted model must have fewer coefficients. Call lr_test on the larger one.")
        return chi2_test(2 * (self.llf - llf), self.df_model - df, "Likelihood-ratio test")

    def predict(self, newdata: Any = None, kind: str = "linear", *, offset: Any = None) -> Any:
        """Predict each row; NaN for one that lacks a value.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        kind : {"linear", "risk", "expected", "terms"}
            The linear predictor, not centred, or its exponential; or the estimates of `expected_events` or
            `predict_terms`.
        offset : str or array_like, optional

        Returns
        -------
        Series, or for "terms" DataFrame
        """
        check_choice("kind", kind, ("linear", "risk", "expected", "terms"))
        if kind == "expected":
            return prediction.expected_events(self._fit, newdata, False, offset=offset)[kind]
        return (
            self.predict_terms(newdata)["estimate"]
            if kind == "terms"
            else super().predict(newdata, kind, offset=offset)
        )

    def expected_events(self, newdata: Any = None, *, strata: Any = None, offset: Any = None) -> pd.DataFrame:
        """Each row's cumulative hazard over its own follow-up, ``expected``, with its ``se``.

        New data need the times of the response. For the fitted rows it is the event less the martingale residual.
        """
        return prediction.expected_events(self._fit, newdata, True, strata, offset)

    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival probabilities.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default one row at the covariates' means, in each stratum.
        times : array_like, optional
            By default the event times. The curve is level after the last one; past all follow-up, with a warning.
        given : float, str or array_like, optional
            A time that is known to have been survived: one for all rows, or a column of them. Up to it, survival is 1.
        subject : str or array_like, optional
            Each subject's start-stop rows are then one path of covariates, with one curve, which is NaN past their
            last stop. If the fit had no starts, the rows need the columns ``start`` and ``stop``. Without `subject`,
            each row's covariates stay as given.
        strata, offset : str or array_like, optional

        Returns
        -------
        DataFrame
            Times by rows, or by subjects.
        """
        if given is None and subject is None:
            return prediction.survival(self._fit, newdata, times, strata, offset)
        return prediction.survival_over(
            self._fit, newdata, times, False, given=given, subject=subject, strata=strata, offset=offset
        ).survival

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> SurvivalPrediction:
        """`predict_survival` with standard errors; ``.summary_frame()`` of the result adds intervals.

        With `given` or `subject`, the default times are at most 200 of the event times.
        """
        if given is None and subject is None:
            return prediction.survival_with_errors(self._fit, newdata, times, strata, offset)
        return prediction.survival_over(
            self._fit, newdata, times, True, given=given, subject=subject, strata=strata, offset=offset
        )

    def _risks(self, newdata: Any, cause: Any) -> Callable[[Array], Array]:
        refuse_cause(cause)
        if not self._fit.problem.has_one_cause:
            raise UndefinedError("A cause's risk depends on the other causes too. Score the whole fit, with cause=.")
        return partial(risks_of, self._fit, scored_profiles(self._fit, newdata))

    def _predicted(self, newdata: Any, cause: Any) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause))

    @styled
    def plot_survival(
        self, newdata: Any = None, alpha: float = 0.05, ax: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """Draw survival curves with pointwise intervals, by default at the covariates' means; return the figure."""
        return prediction.survival_to_plot(self._fit, newdata, strata, offset).plot(alpha, ax=ax)

    def _overall_test(self) -> tuple[str, Callable[[], HypothesisTest]]:
        is_wald = self.cov_type == "robust" or self._fit.groups is not None
        return super()._overall_test() if is_wald else ("LR test", self.lr_test)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        if self._fit.problem.has_one_cause:
            yield Section("Survival at the covariates' means", [self.plot_survival], "at-means")
