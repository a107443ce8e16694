"""The results of a Cox-Aalen model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import counted
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.evaluation.scores import Predicted
from funcsurv.fitting.model import Model
from funcsurv.models import linear
from funcsurv.models.cox_aalen import cumulative, diagnostics, plots, prediction
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.problem import AalenProblem
from funcsurv.models.cox_aalen.records import COX_AALEN
from funcsurv.models.risks import RiskResults, predicted_rows, refuse_cause
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Digest
from funcsurv.results.inference import HypothesisTest
from funcsurv.results.report import Section, proportionality_section
from funcsurv.results.survival import SurvivalPrediction
from funcsurv.results.wald import WaldResults

_FAR_FROM_ZERO = 0.1  # variance of the log hazard ratio of zero to the mean, from which it swamps the errors of A(t)
NO_LIKELIHOOD = "The Cox-Aalen estimator maximises no likelihood. Use wald_test, curve_tests or score."


class CoxAalenResults(WaldResults[AalenFit], RiskResults):
    """A fitted Cox-Aalen model, as `CoxAalen.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The multiplicative coefficients and their inference; NaN for a column left out as aliased.
    nobs, n_events : int
    n_singular : int
        Events that were left out because their risk set does not span the additive columns.
    method : {"ols", "wls"}
    bandwidth : float or None
        That of the weights.
    cov_type : {"nonrobust", "robust"}
    converged : bool
    notes : list of str
    """

    _title = "Cox-Aalen regression"
    _ratio_name = "HR"
    _schema = COX_AALEN
    llf = aic = bic = undefined(NO_LIKELIHOOD)

    def __init__(self, model: Model[AalenProblem], fit: AalenFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.method, self.bandwidth = "ols" if fit.bandwidth is None else "wls", fit.bandwidth
        self.cov_type = "robust" if fit.robust else "nonrobust"
        self.n_events, self.n_singular = fit.problem.n_events, fit.cumulatives.n_singular

    # The curves of either part

    def _curve(self, name: str | None) -> tuple[Design, Block]:
        """The multiplicative part is searched first."""
        designs = [design for design in self._fit.problem.designs.values() if design.blocks] or [self._design]
        holding = (each for each in designs if each.named(name))
        design = next(holding, designs[0])
        return design, design.find(name)[0]

    # The additive part

    def cumulative(self, times: Any = None, *, centered: bool = False) -> pd.DataFrame:
        """The cumulative coefficients A(t), times by additive columns; by default at the event times.

        They hold where the multiplicative columns are zero or, if `centered`, at their means over the events.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative(self._fit, times, centered)

    def cumulative_se(self, times: Any = None, *, centered: bool = False) -> pd.DataFrame:
        """The standard errors of `cumulative`. Robust ones cost rows by times, so name the times in large data."""
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative_se(self._fit, times, centered)

    def cumulative_bands(
        self,
        times: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        centered: bool = False,
        window: tuple[float, float] | None = None,
        n_sim: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`cumulative` with pointwise intervals, or with a simultaneous band by multiplier resampling.

        Parameters
        ----------
        times : array_like, optional
        alpha : float
        simultaneous : bool
        centered : bool
            As for `cumulative`. Use it to see whether an effect differs from zero.
        window : (start, end), optional
            Where a simultaneous band holds; it is NaN elsewhere. By default, while the risk set has at least
            a tenth of its largest size.
        n_sim, seed : int

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by additive column and time. Under WLS the limits
            allow for an error that rests on few events, so they are wider than ``se`` alone gives.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative_bands(self._fit, times, alpha, simultaneous, centered, window, n_sim, seed)

    def additive_tests(
        self, *, window: tuple[float, float] | None = None, n_sim: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Test that each additive effect is zero, and that it is constant in time.

        Each statistic is the largest standardised distance of A(t), over the window, from zero or from a
        straight line. A(t) is centred, so the origin of the multiplicative covariates does not matter. The arguments
        are those of `cumulative_bands`. The tests use the OLS fit: estimated weights would make them reject too often.

        Returns
        -------
        DataFrame
            ``zero_statistic``, ``zero_pvalue``, ``constant_statistic`` and ``constant_pvalue``, by additive column.
        """
        return cumulative.additive_tests(self._fit, window, n_sim, seed)

    def cumulative_function(
        self, name: str, time: float, alpha: float = 0.05, *, centered: bool = False
    ) -> pd.DataFrame:
        """The coefficient function of a curve in the additive part, accumulated up to `time`, with a pointwise band."""
        cumulative.warn_if_unsupported(self._fit, time)
        return cumulative.cumulative_function(self._fit, name, time, alpha, centered)

    def rates(self, times: Any = None, bandwidth: float | None = None, *, centered: bool = False) -> pd.DataFrame:
        """The additive coefficients themselves: the jumps of `cumulative`, smoothed with the Epanechnikov kernel.

        By default at 100 even times, with the fit's bandwidth.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.rates(self._fit, times, bandwidth, centered)

    @styled
    def plot_cumulative(
        self,
        column: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        simultaneous: bool = False,
        centered: bool = False,
    ) -> Any:
        """Draw each cumulative coefficient with its pointwise interval and, if asked, its band; return the figure."""
        return plots.plot_cumulative(self._fit, column, alpha, ax, simultaneous, centered)

    @styled
    def plot_rates(
        self, column: str | None = None, bandwidth: float | None = None, ax: Any = None, *, centered: bool = False
    ) -> Any:
        """Draw `rates`, and return the figure."""
        return plots.plot_rates(self._fit, column, bandwidth, ax, centered)

    # Diagnostics

    def residuals(self, kind: str = "martingale") -> pd.Series:
        """Martingale residuals, on the data's index. Times with a singular risk set count for nothing."""
        return diagnostics.residuals(self._fit, kind)

    def zph(self, terms: bool = True, *, n_sim: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Test proportionality by the score process, which should stay near zero throughout follow-up.

        Parameters
        ----------
        terms : bool
            Test each multiplicative term, or with False each column.
        n_sim, seed : int
            For the multiplier resampling.

        Returns
        -------
        DataFrame
            For each term and then ``GLOBAL``: the largest standardised length of the process, ``statistic``;
            its dimension, ``df``; ``p``; and ``chisq``, the chi-squared value that has that p, as in the other models.
        """
        return diagnostics.zph(self._fit, terms, n_sim, seed)

    @styled
    def plot_zph(self, term: str | None = None, ax: Any = None, *, n_sim: int = 1000, seed: int = 0) -> Any:
        """Draw each term's score process over some that the model would give, and return the figure."""
        return diagnostics.plot_zph(self._fit, term, ax, n_sim, seed)

    def goodness_of_fit(self, groups: Any = None, *, n_sim: int = 1000, seed: int = 0) -> HypothesisTest:
        """Kraus's test: martingale residuals, summed within groups, should stay near zero throughout follow-up.

        Parameters
        ----------
        groups : str or array_like, optional
            A column of the model, or a value for each row; by default the multiplicative linear predictor.
            Floats with more than four values are cut at their quartiles.
        n_sim, seed : int
            For the multiplier resampling.
        """
        return diagnostics.goodness_of_fit(self._fit, groups, n_sim, seed)

    @styled
    def plot_goodness_of_fit(self, groups: Any = None, ax: Any = None, *, n_sim: int = 1000, seed: int = 0) -> Any:
        """Draw each group's process of `goodness_of_fit` over some that the model would give; return the figure."""
        return diagnostics.plot_goodness_of_fit(self._fit, groups, ax, n_sim, seed)

    @styled
    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the martingale residuals against the multiplicative linear predictor, and return the figure."""
        return diagnostics.plot_residuals(self._fit, ax)

    # Prediction

    @property
    def fittedvalues(self) -> pd.Series:
        """The multiplicative linear predictor of the fitted rows; not centred."""
        return linear.fitted_predictor(self._fit)

    def predict(self, newdata: Any = None, kind: str = "linear") -> pd.Series:
        """The multiplicative linear predictor, or with ``kind="risk"`` its exponential; NaN if incomplete."""
        return linear.predict(self._fit, newdata, kind)

    def predict_survival(
        self, newdata: Any = None, times: Any = None, given: Any = None, subject: Any = None
    ) -> pd.DataFrame:
        """Survival probabilities.

        An additive cumulative hazard can fall. Its running maximum is used, so survival never rises.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            With the variables of both parts. By default one row at the covariates' means.
        times : array_like, optional
            By default the event times.
        given, subject
            As for `CoxPHResults.predict_survival`. This model gives no intervals for them.

        Returns
        -------
        DataFrame
            Times by rows, or by subjects.
        """
        if given is None and subject is None:
            return prediction.survival(self._fit, newdata, times, False).survival
        return prediction.survival_over(self._fit, newdata, times, given, subject)

    def _risks(self, newdata: Any, cause: Any) -> Callable[[Array], Array]:
        refuse_cause(cause)
        return prediction.risks(self._fit, newdata)

    def _predicted(self, newdata: Any, cause: Any) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause))

    def get_prediction(self, newdata: Any = None, times: Any = None) -> SurvivalPrediction:
        """`predict_survival` with the errors of the unadjusted hazard; ``.summary_frame()`` adds intervals."""
        return prediction.survival(self._fit, newdata, times, True)

    @styled
    def plot_survival(self, newdata: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw survival curves with pointwise intervals, by default at the covariates' means; return the figure."""
        return self.get_prediction(newdata, cumulative.thinned(self._fit.problem.plotting_times())).plot(alpha, ax=ax)

    def concordance(self, newdata: Any = None, *, weights: Any = None) -> float:
        """As `CoxPHResults.concordance`, of `predict`: the additive terms play no part in the ranking."""
        return linear.concordance_of(self._fit, newdata, False, weights=weights)[0]

    def concordance_se(self, newdata: Any = None, *, weights: Any = None, cluster: Any = None) -> float:
        """The standard error of `concordance` by the infinitesimal jackknife, over clusters if the fit has them."""
        return linear.concordance_of(self._fit, newdata, True, weights=weights, cluster=cluster)[1]

    # The summary

    def _facts(self) -> list[tuple[str, str]]:
        method = "OLS" if self.bandwidth is None else f"WLS, bandwidth {self.bandwidth:.3g}"
        return [
            ("Observations", f"{self.nobs:,}"),
            ("Events", f"{self.n_events:,}"),
            ("At singular risk sets", counted(self.n_singular, "event")),
            ("Method", method),
            ("Errors", self._fit.problem.sampling.describe_errors()),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        fit = self._fit
        if not (quartiles := cumulative.quartile_table(fit)):
            return super()._tables(alpha)
        table = pd.DataFrame(quartiles, fit.problem.additive_design.names)[fit.problem.additive_design.is_scalar]
        table.attrs["note"] = "A(t): cumulative additive coefficients (se) at the event times' quartiles."
        if fit.cumulatives.centres @ fit.estimate.covariance @ fit.cumulatives.centres > _FAR_FROM_ZERO:
            table.attrs["note"] += (
                " They are for multiplicative covariates of zero, which is far from the data and widens their errors."
                " Judge the effects by additive_tests(), or with centered=True."
            )
        return [*super()._tables(alpha), table]

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section(
            "Additive effects", [self.additive_tests, partial(self.plot_cumulative, simultaneous=True, centered=True)]
        )
        yield Section("Goodness of fit", [self.goodness_of_fit, self.plot_goodness_of_fit])
        note = "The statistic is the score process's largest excursion, not a chi-square; p comes from resampling."
        yield proportionality_section(self, len(self._design.terms), note)
        yield Section("Survival at the covariates' means", [self.plot_survival], "at-means")
