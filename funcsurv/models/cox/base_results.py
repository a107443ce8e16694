"""What the results of Cox and Fine-Gray models share."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models import linear
from funcsurv.models.cox import diagnostics, prediction
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.risks import RiskResults
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Digest
from funcsurv.results.inference import HypothesisTest, describe_df
from funcsurv.results.report import Section, proportionality_section
from funcsurv.results.wald import WaldResults


class PartialResults(WaldResults[CoxFit], RiskResults):
    """A fitted partial likelihood."""

    _ratio_name = "HR"

    def __init__(self, model: Model[CoxProblem], fit: CoxFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.cov_type = "robust" if fit.robust else "nonrobust"
        self.llf, self.llnull, self.n_events = fit.value, fit.null_value, fit.problem.n_events

    @property
    def aic(self) -> float:
        """``2 df_model - 2 llf``.

        Under robust errors the weights have a mean of 1, and df is times the design effect.
        """
        return self._fit.criterion(is_bic=False)

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(events)`` in place of 2."""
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

    def zph(self, transform: Any = "km", terms: bool = True) -> pd.DataFrame:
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
            ``chisq``, ``df`` and ``p``, for each term in formula order and then ``GLOBAL``.
        """
        return diagnostics.zph(self._fit, transform, terms)

    @styled
    def plot_zph(self, term: str | None = None, transform: Any = "km", ax: Any = None) -> Any:
        """Draw the scaled Schoenfeld residuals and their trend in time, and return the figure.

        Parameters
        ----------
        term : str, optional
            A term or a column; by default every term. A term of several columns is shown as the factor
            that multiplies its linear predictor, which is 1 under proportional hazards.
        transform
            As for `zph`.
        ax : Axes or sequence of Axes, optional
        """
        return diagnostics.plot_zph(self._fit, term, transform, ax)

    # Prediction

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of the fitted rows, with any offset; not centred."""
        return linear.fitted_predictor(self._fit)

    def predict(self, newdata: Any = None, kind: str = "linear", *, offset: Any = None) -> pd.Series:
        """Predict each row; NaN for one that lacks a value.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        kind : {"linear", "risk"}
            The linear predictor, not centred, or its exponential.
        offset : str or array_like, optional

        Returns
        -------
        Series
        """
        return linear.predict(self._fit, newdata, kind, offset)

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

    def concordance(self, newdata: Any = None, *, strata: Any = None, weights: Any = None, offset: Any = None) -> float:
        """Harrell's concordance, over pairs within strata, as R's ``concordance`` computes it.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response, for a figure out of sample. By default the fitted rows.
        strata, weights, offset : str or array_like, optional
        """
        return linear.concordance_of(self._fit, newdata, False, offset, strata=strata, weights=weights)[0]

    def concordance_se(
        self, newdata: Any = None, *, strata: Any = None, weights: Any = None, offset: Any = None, cluster: Any = None
    ) -> float:
        """The standard error of `concordance` by the infinitesimal jackknife, over clusters if the fit has them."""
        return linear.concordance_of(self._fit, newdata, True, offset, strata=strata, weights=weights, cluster=cluster)[
            1
        ]

    def _facts(self) -> list[tuple[str, str]]:
        from funcsurv.results.summary import pvalue

        problem = self._fit.problem
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}")]
        facts += [("Strata", f"{problem.risk.n_strata:,}")] * (problem.strata_levels is not None)
        facts += [("Ties", problem.ties.capitalize()), ("Errors", problem.sampling.describe_errors())]
        scaled = ", scaled" * (problem.sampling.robust and not np.isclose(problem.sampling.weight_scale, 1))
        facts += [(f"Log partial likelihood{scaled}", f"{self._fit.price[0]:.2f}"), ("AIC", f"{self.aic:.2f}")]
        if self.df_model:
            try:
                facts.append(
                    ("Concordance", "{:.3f} (se {:.3f})".format(*linear.concordance_of(self._fit, None, True)))
                )
            except UndefinedError:
                facts.append(("Concordance", "no pairs"))
        # An overall test at an r or a smoothness that the outcome chose would overstate the evidence.
        if self.params.notna().any() and not problem.selection and not self._fit.estimate.smoothing.precision.any():
            name, overall = self._overall_test()
            try:
                test = overall()
                facts.append((name, f"{test.statistic:.1f} on {describe_df(test, 3)}, p {pvalue(test.pvalue)}"))
            except UndefinedError:
                facts.append((name, "too few clusters"))
        return facts

    def _overall_test(self) -> tuple[str, Callable[[], HypothesisTest]]:
        return "Wald test", self.wald_test

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield proportionality_section(self, len(self._design.terms))
