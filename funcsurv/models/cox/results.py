"""The results of a Cox model: likelihood, tests and summary."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.models.cox.estimator import CoxFit, combined, cox_score
from funcsurv.models.cox.prediction import CoxPredictions
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.inference import HypothesisTest, chi2_test


class CoxPHResults(CoxPredictions):
    """A fitted Cox model, as `CoxPH.fit` returns it.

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
    _ratio_name = "HR"
    _effect_name = "log hazard ratio per unit of curve and of s"

    def __init__(self, model: Any, fits: list[CoxFit], robust: bool, notes: list[str]) -> None:
        estimate, self._state, self._bread = combined(fits, robust, model._cluster_codes)
        super().__init__(model, estimate, notes)
        self.cov_type = "robust" if robust else "nonrobust"
        self.llf, self.llnull = self._state.value, fits[0].null_value
        self.n_events = int(model._outcome.event.sum())
        self.df_model = float(estimate.edf.sum()) if len(estimate.smoothing.penalties) else int(estimate.active.sum())

    def _refitter(self) -> Callable[[Any], Any]:
        return methodcaller("fit", "nonrobust")

    @property
    def aic(self) -> float:
        """``2 df_model - 2 llf``."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """``log(events) df_model - 2 llf``."""
        return float(np.log(self.model._event_total) * self.df_model - 2 * self.llf)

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
        if self._estimate.smoothing.precision.any():
            raise UndefinedError("A penalised likelihood ratio is not chi-squared. Use curve_tests or wald_test.")
        llf, df = (self.llnull, 0) if restricted is None else (restricted.llf, restricted.df_model)
        if restricted is not None and not (
            restricted.model._index.sort_values().equals(self.model._index.sort_values())
            and np.isclose(restricted.llnull, self.llnull, rtol=1e-10)
        ):
            raise UndefinedError(
                "The models differ in rows, response, ties, strata, weights or offset. Fit both alike."
            )
        if df >= self.df_model:
            raise UndefinedError("The restricted model must have fewer coefficients. Call lr_test on the larger one.")
        return chi2_test(2 * (self.llf - llf), self.df_model - df, "Likelihood-ratio test")

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, wide: bool) -> tuple[Array, Array]:
        return cox_score(
            self.model._likelihood, kept, penalties, tested, wide, self.cov_type == "robust", self.model._cluster_codes
        )

    def _facts(self) -> list[tuple[str, str]]:
        from funcsurv.results.summary import pvalue

        model = self.model
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}")]
        facts += [("Strata", f"{model._risk.n_strata:,}")] * (model._strata is not None)
        facts += [("Ties", model.ties.capitalize()), ("Errors", model._describe_errors(self.cov_type))]
        facts += [("Log partial likelihood", f"{self.llf:.2f}"), ("AIC", f"{self.aic:.2f}")]
        if self.df_model:
            try:
                facts.append(("Concordance", "{:.3f} (se {:.3f})".format(*self._concordance(None, True))))
            except UndefinedError:
                facts.append(("Concordance", "no pairs"))
        # An overall test at an r or a smoothness that the outcome chose would overstate the evidence.
        if self.df_model and not self._selection and not self._estimate.smoothing.precision.any():
            name, test = ("Wald test", self.wald_test()) if self.cov_type == "robust" else ("LR test", self.lr_test())
            facts.append((name, f"{test.statistic:.1f} on {test.df:.3g} df, p {pvalue(test.pvalue)}"))
        return facts
