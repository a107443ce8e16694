"""The results of a Cox model: likelihood, tests and summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted, is_count, is_share
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.curve_terms import TEST_SHARE
from funcsurv.formula.design import Block
from funcsurv.models.cox.estimator import CoxFit
from funcsurv.models.cox.prediction import CoxPredictions
from funcsurv.models.cox.score_test import efficient_score
from funcsurv.numerics.linalg import clustered_gram
from funcsurv.results.component_tests import ComponentScores, component_columns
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
        The number of coefficients estimated.
    cov_type : {"nonrobust", "robust"}
    converged : bool
    notes : list of str
        What was dropped or chosen.
    """

    _title = "Cox proportional hazards regression"
    _ratio_name = "HR"
    _effect_name = "log hazard ratio per unit of curve and of s"

    def __init__(self, model: Any, fit: CoxFit, robust: bool, notes: list[str]) -> None:
        self._state, self._bread = fit.maximum.state, fit.maximum.covariance
        covariance = clustered_gram(self._dfbeta(), model._cluster_codes) if robust else self._bread
        super().__init__(model, fit.active, self._state.coef, covariance, fit.maximum.converged, notes)
        self.cov_type = "robust" if robust else "nonrobust"
        self.llf, self.llnull = self._state.value, fit.null_value
        self.n_events = int(model._outcome.event.sum())
        self.df_model = int(fit.active.sum())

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
        if self.cov_type == "robust":
            raise UndefinedError(
                "A likelihood ratio ignores what the sandwich allows for. Use wald_test or score_test."
            )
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

    def _component_scores(self, blocks: list[Block], r: Any) -> ComponentScores:
        if not (is_count(r) or is_share(r)):
            raise FuncsurvError(
                f"r must be a count or a share of variance; got {r!r}. A test at the r that AIC or BIC chose "
                "rejects about 17% of true nulls at the 5% level."
            )
        model, robust = self.model, self.cov_type == "robust"
        columns = component_columns(self._design, blocks, r)
        score = efficient_score(model._likelihood, columns.kept, columns.tested, robust, model._cluster_codes)
        return ComponentScores(columns, *score, "robust score test" if robust else "score test", self.n_events)

    def score_test(self, name: str | None = None, r: float = TEST_SHARE) -> HypothesisTest:
        """Test that a curve has no effect, by the score test of Kong, Ibrahim, Lee and Zhu.

        The other terms stay in the null model. The test is robust if the fit is.

        Parameters
        ----------
        name : str, optional
            A curve, for all its terms; or one term.
        r : int or float
            The components tested: a count, or a share of variance. The fit's own r plays no part.
        """
        return self._component_scores(self._design.find(name), r).test(r)

    def score_test_table(
        self, name: str | None = None, r: Sequence[float] = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
    ) -> pd.DataFrame:
        """`score_test` at several shares of variance, or counts: ``r``, ``statistic``, ``df`` and ``pvalue``."""
        blocks = self._design.find(name)
        widest = max(
            r,
            key=lambda each: (
                self._design.principal_components(blocks[0].code, each)[1]
                if is_count(each) or is_share(each)
                else np.inf
            ),
        )
        shared = self._component_scores(blocks, widest)
        rows = []
        for each in r:
            scores = self._component_scores(blocks, each) if shared.columns.null_depends_on_r else shared
            test = scores.test(each)
            rows.append((scores.columns.fpca._count(each), test.statistic, test.df, test.pvalue))
        return pd.DataFrame(rows, pd.Index(r, name="threshold"), ["r", "statistic", "df", "pvalue"])

    def component_tests(self, name: str | None = None, r: float = TEST_SHARE) -> pd.DataFrame:
        """Score tests of each of the first `r` components alone, against the model without the curve.

        Returns
        -------
        DataFrame
            ``variance_share``, ``statistic``, ``df``, ``pvalue`` and ``pvalue_bonferroni``, by component.
        """
        return self._component_scores(self._design.find(name), r).one_by_one()

    def _curve_test(self, blocks: list[Block]) -> HypothesisTest:
        return self._component_scores(blocks, TEST_SHARE).test(TEST_SHARE)

    def _facts(self) -> list[tuple[str, str]]:
        from funcsurv.results.summary import pvalue

        model = self.model
        errors = "model-based" if self.cov_type == "nonrobust" else "robust"
        if self.cov_type == "robust" and model._clusters is not None:
            errors += f", {counted(len(model._clusters.levels), 'cluster')}"
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}")]
        facts += [("Strata", f"{model._risk.n_strata:,}")] * (model._strata is not None)
        facts += [("Ties", model.ties.capitalize()), ("Errors", errors)]
        facts += [("Log partial likelihood", f"{self.llf:.2f}"), ("AIC", f"{self.aic:.2f}")]
        if self.df_model:
            try:
                facts.append(("Concordance", "{:.3f} (se {:.3f})".format(*self._concordance(None, True))))
            except UndefinedError:
                facts.append(("Concordance", "no pairs"))
        # An overall test at an r that the outcome chose would overstate the evidence.
        if self.df_model and not self._selection:
            name, test = ("Wald test", self.wald_test()) if self.cov_type == "robust" else ("LR test", self.lr_test())
            facts.append((name, f"{test.statistic:.1f} on {test.df:.3g} df, p {pvalue(test.pvalue)}"))
        return facts
