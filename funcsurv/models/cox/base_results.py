"""What the results of Cox and Fine-Gray models share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._typing import Data, Times, Variable
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models import linear
from funcsurv.models.cox import diagnostics, prediction
from funcsurv.models.cox.adjusted import adjusted_risks
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.cox.zph import Transform
from funcsurv.models.risks import RiskResults
from funcsurv.plotting.styling import styled
from funcsurv.results.digest import Digest
from funcsurv.results.estimates import survival_counts
from funcsurv.results.inference import HypothesisTest, describe_df
from funcsurv.results.report import Section, proportionality_section
from funcsurv.results.wald import WaldResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels


class PartialResults(WaldResults[CoxFit], RiskResults):
    """A fitted partial likelihood."""

    _ratio_name = "HR"

    def __init__(self, model: Model[CoxProblem], fit: CoxFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.cov_type = "robust" if fit.robust else "nonrobust"
        self.llf = fit.value
        self.llnull = fit.null_value
        self.n_events = fit.problem.n_events

    @property
    def aic(self) -> float:
        """Akaike's information criterion, ``2 df_model - 2 llf``.

        Under robust errors the weights are scaled to a mean of 1, and df is multiplied by the design effect.
        """
        return self._fit.criterion(is_bic=False)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: `aic` with ``log(events)`` in place of 2."""
        return self._fit.criterion(is_bic=True)

    # Diagnostics

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals on the data's index, defined as in R's ``residuals.coxph``.

        Parameters
        ----------
        kind : {"martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta", "dfbetas"}
            The Schoenfeld kinds have a row for each event, ordered by stratum and time; the others, one
            for each fitted row. Only "dfbeta" and "dfbetas" are multiplied by the case weights.

        Returns
        -------
        Series or DataFrame
            A Series for "martingale" and "deviance", else a column for each coefficient.
        """
        return diagnostics.residuals(self._fit, kind)

    def zph(self, transform: Transform = "km", terms: bool = True) -> pd.DataFrame:
        """Test proportional hazards, as R's ``cox.zph`` does. Unlike R's, it allows for clusters and sampling weights.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"} or callable
            The scale of time on which a linear trend in the coefficients is tested.
        terms : bool
            Test each term, or with False each column.

        Returns
        -------
        DataFrame
            ``chisq``, ``df`` and ``p``, for each term in formula order and then ``GLOBAL``. If a test rejects,
            ``attrs["notes"]`` gives the next step, which is usually a ``tv`` term.
        """
        return diagnostics.zph(self._fit, transform, terms)

    @styled
    def plot_zph(self, term: str | None = None, transform: Transform = "km", ax: Panels | None = None) -> Figure:
        """Draw the scaled Schoenfeld residuals and their trend in time.

        Parameters
        ----------
        term : str, optional
            A term or a column; by default every term. A term of several columns is shown as the factor
            that multiplies its linear predictor, which is 1 under proportional hazards.
        transform : {"km", "rank", "identity", "log"} or callable
            As for `zph`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each term. By default in a new figure.

        Returns
        -------
        Figure
        """
        return diagnostics.plot_zph(self._fit, term, transform, ax)

    # Prediction

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of the fitted rows, with any offset; not centred."""
        return prediction.predict(self._fit, None, "linear", None, None)

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "linear",
        *,
        offset: Variable | None = None,
        at: float | None = None,
    ) -> pd.Series:
        """Predict each row's linear predictor or relative risk.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict. By default the fitted rows.
        kind : {"linear", "risk"}
            The linear predictor, not centred, or its exponential.
        offset : str or array_like, optional
            The offsets of `newdata`. By default they come from the column that the fit named.
        at : float, optional
            The follow-up time, which is needed if the model has ``tv``, ``current`` or ``lag``.

        Returns
        -------
        Series
            NaN for a row that lacks a value.
        """
        return prediction.predict(self._fit, newdata, kind, offset, at)

    def adjusted(self, scenarios: Scenarios, times: Times | None = None, data: Data | None = None) -> AdjustedRisks:
        """Risks averaged over the cohort under each scenario, which is also called standardisation or the g-formula.

        The errors allow for the coefficients, the baseline, the sampling of the covariates, and any weights, clusters
        or survey. Each person counts once. Covariates or effects that change over follow-up are refused.

        Parameters
        ----------
        scenarios : dict
            By name, a dict of columns to set, or a function that takes the frame and returns it changed. The first
            is the reference, and ``{}`` leaves the data as observed. A scenario may change a curve.
        times : array_like, optional
            By default the event times, thinned if they are many.
        data : DataFrame, optional
            The rows to average over; by default the fitted ones. A loaded model needs it. If they are all fitted
            rows, such as the treated, the errors allow for their sampling. Otherwise they are a fixed population.

        Returns
        -------
        AdjustedRisks

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.coxph("Surv(time, event) ~ age + treated", fs.datasets.load_pbc()).fit()
        >>> risks = res.adjusted({"placebo": {"treated": 0}, "treated": {"treated": 1}}, times=[5])
        >>> list(risks.summary_frame().columns)
        ['risk', 'se', 'lower', 'upper']
        """
        return adjusted_risks([self._fit], 0, scenarios, times, data)

    def baseline_hazard(self, centered: bool = False) -> pd.DataFrame:
        """Breslow's baseline hazard, with Efron's correction if the fit used it.

        Parameters
        ----------
        centered : bool
            False gives the hazard where `predict` is 0, so that ``cumhazard * exp(predict(x))`` is the
            cumulative hazard of x. True gives it at the weighted mean of every column and of the offset.

        Returns
        -------
        DataFrame
            ``hazard`` (the jump), ``cumhazard`` and, if there are strata, ``stratum``; indexed by event time.
        """
        return prediction.baseline_frame(self._fit, centered)

    def concordance(
        self,
        newdata: Data | None = None,
        *,
        strata: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
    ) -> float:
        """Harrell's concordance, over pairs within strata, as R's ``concordance`` computes it.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response, for a figure out of sample. By default the fitted rows.
        strata, weights, offset : str or array_like, optional
            Those of `newdata`. By default they come from the columns that the fit named.

        Returns
        -------
        float
            The share of comparable pairs in which the higher linear predictor has the earlier event.
        """
        estimate, _ = linear.concordance_of(self._fit, newdata, False, offset, strata=strata, weights=weights)
        return estimate

    def concordance_se(
        self,
        newdata: Data | None = None,
        *,
        strata: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        cluster: Variable | None = None,
    ) -> float:
        """The standard error of `concordance` by the infinitesimal jackknife, over clusters if the fit has them.

        Parameters
        ----------
        newdata, strata, weights, offset
            As for `concordance`.
        cluster : str or array_like, optional
            The clusters of `newdata`. By default they come from the column that the fit named.

        Returns
        -------
        float
        """
        _, se = linear.concordance_of(self._fit, newdata, True, offset, strata=strata, weights=weights, cluster=cluster)
        return se

    # The summary

    def _counts(self) -> dict[str, int]:
        problem = self._fit.problem
        return survival_counts(problem, problem.known_follow_up, self.n_events)

    def _facts(self) -> list[tuple[str, str]]:
        problem = self._fit.problem
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}")]
        if problem.strata_levels is not None:
            facts.append(("Strata", f"{problem.risk.n_strata:,}"))
        facts.append(("Ties", problem.ties.capitalize()))
        facts.append(("Errors", problem.sampling.describe_errors()))
        facts.append(self._likelihood_fact())
        facts.append(("AIC", f"{self.aic:.2f}"))
        if self.df_model:
            facts.append(self._concordance_fact())
        # An overall test at an r or a smoothness that the outcome chose would overstate the evidence.
        if self.params.notna().any() and not problem.selection and not self._fit.estimate.smoothing.precision.any():
            facts.append(self._overall_test_fact())
        return facts

    def _likelihood_fact(self) -> tuple[str, str]:
        sampling = self._fit.problem.sampling
        name = "Log partial likelihood"
        if sampling.robust and not np.isclose(sampling.weight_scale, 1):
            name += ", scaled"
        log_likelihood, _ = self._fit.price
        return name, f"{log_likelihood:.2f}"

    def _concordance_fact(self) -> tuple[str, str]:
        try:
            estimate, se = linear.concordance_of(self._fit, None, True)
        except UndefinedError:
            return "Concordance", "no pairs"
        return "Concordance", f"{estimate:.3f} (se {se:.3f})"

    def _overall_test_fact(self) -> tuple[str, str]:
        from funcsurv.results.summary import pvalue

        name, run_test = self._overall_test()
        try:
            test = run_test()
        except UndefinedError:
            return name, "too few clusters"
        return name, f"{test.statistic:.1f} on {describe_df(test, 3)}, p {pvalue(test.pvalue)}"

    def _overall_test(self) -> tuple[str, Callable[[], HypothesisTest]]:
        """The name of the summary's test of all coefficients, and the method that runs it."""
        return "Wald test", self.wald_test

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield proportionality_section(self, len(self._design.terms))
