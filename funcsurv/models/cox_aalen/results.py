"""The results of a Cox-Aalen model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import counted
from funcsurv._typing import Cause, Data, Times, Variable
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.design.design import Block, Design
from funcsurv.evaluation.scores import Predicted
from funcsurv.fitting.model import Model
from funcsurv.models import linear
from funcsurv.models.cox_aalen import cumulative, diagnostics, prediction
from funcsurv.models.cox_aalen.additive_results import AdditiveResults
from funcsurv.models.cox_aalen.adjusted import adjusted_risks
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.problem import AalenProblem
from funcsurv.models.cox_aalen.records import COX_AALEN
from funcsurv.models.risks import RiskResults, Risks, predicted_rows, refuse_cause
from funcsurv.plotting.styling import styled
from funcsurv.results.digest import Digest
from funcsurv.results.estimates import Estimates, survival_counts
from funcsurv.results.fit_methods import errors_sentence
from funcsurv.results.inference import HypothesisTest
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section, proportionality_section
from funcsurv.results.survival import SurvivalPrediction, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels

_FAR_FROM_ZERO = 0.1  # variance of the log hazard ratio of zero to the mean, from which it swamps the errors of A(t)
NO_LIKELIHOOD = "The Cox-Aalen estimator maximises no likelihood. Use wald_test, curve_tests or score."


class CoxAalenResults(AdditiveResults, RiskResults):
    """A fitted Cox-Aalen model, as `CoxAalen.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The multiplicative coefficients and their inference; NaN for a column left out as aliased.
    nobs, n_events : int
        The numbers of rows and of events in the fit.
    n_singular : int
        Events that were left out because their risk set does not span the additive columns.
    method : {"ols", "wls"}
        Whether the equations were weighted.
    bandwidth : float or None
        That of the WLS weights.
    cov_type : {"nonrobust", "robust"}
        Whether the errors are the model's or a sandwich.
    converged : bool
        Whether the equations were solved.
    notes : list of Note
        What was dropped or chosen.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.cox_aalen("Surv(time, event) ~ age + albumin", fs.datasets.load_pbc(), additive="female").fit()
    >>> res.params.round(3).to_dict()
    {'age': 0.031, 'albumin': -1.417}
    >>> res.cumulative([2, 5], centered=True)["female"].round(2).tolist()
    [-0.28, -0.41]
    """

    _title = "Cox-Aalen regression"
    _ratio_name = "HR"
    _schema = COX_AALEN
    llf = aic = bic = undefined(NO_LIKELIHOOD)

    def __init__(self, model: Model[AalenProblem], fit: AalenFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.method = "ols" if fit.bandwidth is None else "wls"
        self.bandwidth = fit.bandwidth
        self.cov_type = fit.cov_type
        self.n_events = fit.problem.n_events
        self.n_singular = fit.cumulatives.n_singular

    # The curves of either part

    def _curve(self, name: str | None) -> tuple[Design, Block]:
        """The named curve's design and block. The multiplicative part is searched first."""
        designs = [design for design in self._fit.problem.designs.values() if design.blocks] or [self._design]
        holding = [design for design in designs if design.named(name)]
        design = holding[0] if holding else designs[0]
        return design, design.find(name)[0]

    # Diagnostics

    def residuals(self, kind: str = "martingale") -> pd.Series:
        """Martingale residuals. Times with a singular risk set count for nothing.

        Parameters
        ----------
        kind : {"martingale"}
            This model has no other kind.

        Returns
        -------
        Series
            On the data's index.
        """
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
    def plot_zph(
        self, term: str | None = None, ax: Panels | None = None, *, n_sim: int = 1000, seed: int = 0
    ) -> Figure:
        """Draw each term's score process over some that the model would give.

        Parameters
        ----------
        term : str, optional
            One multiplicative term. By default all.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel. By default in a new figure.
        n_sim, seed : int
            As for `zph`.

        Returns
        -------
        Figure
        """
        return diagnostics.plot_zph(self._fit, term, ax, n_sim, seed)

    def goodness_of_fit(self, groups: Variable | None = None, *, n_sim: int = 1000, seed: int = 0) -> HypothesisTest:
        """Kraus's test: martingale residuals, summed within groups, should stay near zero throughout follow-up.

        Parameters
        ----------
        groups : str or array_like, optional
            A column of the model, or a value for each row; by default the multiplicative linear predictor.
            Floats with more than four values are cut at their quartiles.
        n_sim, seed : int
            For the multiplier resampling.

        Returns
        -------
        HypothesisTest
            Its statistic is the largest standardised sum, over groups and times.
        """
        return diagnostics.goodness_of_fit(self._fit, groups, n_sim, seed)

    @styled
    def plot_goodness_of_fit(
        self, groups: Variable | None = None, ax: Panels | None = None, *, n_sim: int = 1000, seed: int = 0
    ) -> Figure:
        """Draw each group's cumulative residual over some that the model would give.

        Parameters
        ----------
        groups, n_sim, seed
            As for `goodness_of_fit`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel. By default in a new figure.

        Returns
        -------
        Figure
        """
        return diagnostics.plot_goodness_of_fit(self._fit, groups, ax, n_sim, seed)

    @styled
    def plot_residuals(self, ax: Axes | None = None) -> Figure:
        """Draw the martingale residuals against the multiplicative linear predictor.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        return diagnostics.plot_residuals(self._fit, ax)

    # Prediction

    @property
    def fittedvalues(self) -> pd.Series:
        """The multiplicative linear predictor of the fitted rows; not centred."""
        return linear.fitted_predictor(self._fit)

    def predict(self, newdata: Data | None = None, kind: str = "linear") -> pd.Series:
        """Predict each row's multiplicative linear predictor or relative risk.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict. By default the fitted rows.
        kind : {"linear", "risk"}
            The linear predictor, not centred, or its exponential.

        Returns
        -------
        Series
            NaN for a row that lacks a value.
        """
        return linear.predict(self._fit, newdata, kind)

    def predict_survival(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        given: Variable | None = None,
        subject: Variable | None = None,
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
            return prediction.survival(self._fit, newdata, times)
        return prediction.survival_over(self._fit, newdata, times, given, subject)

    def predict_quantile(
        self,
        newdata: Data | None = None,
        q: float = 0.5,
        *,
        given: Variable | None = None,
        subject: Variable | None = None,
    ) -> pd.Series:
        """The first time at which each row's predicted risk reaches a share.

        Parameters
        ----------
        newdata, given, subject
            As for `predict_survival`. With `given`, the time is still counted from the origin.
        q : float
            The share, between 0 and 1. By default the time is the median.

        Returns
        -------
        Series
            NaN where the curve does not reach that share within follow-up.
        """
        check_quantile(q, [self._fit.cumulatives.kept])
        return prediction.quantiles(self._fit, newdata, q, given, subject)

    def adjusted(self, scenarios: Scenarios, times: Times | None = None, data: Data | None = None) -> AdjustedRisks:
        """The risks of `predict_survival`, averaged over the cohort under each scenario.

        The errors come from influence functions. They allow for both parts of the model, the sampling of the
        covariates, and any weights, clusters or survey. They take WLS weights as known.

        Parameters
        ----------
        scenarios, times, data
            As for `CoxPHResults.adjusted`. A scenario may change the variables of either part.

        Returns
        -------
        AdjustedRisks
        """
        return adjusted_risks(self._fit, scenarios, times, data)

    def _risks(self, newdata: Data | None, cause: Cause | None) -> Risks:
        refuse_cause(cause)
        return prediction.risks(self._fit, newdata)

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        return predicted_rows(self._fit.problem, newdata, self._risks(newdata, cause), subset)

    def get_prediction(self, newdata: Data | None = None, times: Times | None = None) -> SurvivalPrediction:
        """Survival probabilities, with the errors of the hazard before its running maximum is taken.

        Parameters
        ----------
        newdata, times
            As for `predict_survival`.

        Returns
        -------
        SurvivalPrediction
            Its ``summary_frame()`` adds intervals.
        """
        return prediction.survival_with_errors(self._fit, newdata, times)

    @styled
    def plot_survival(self, newdata: Data | None = None, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw survival curves with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A curve is drawn for each row. By default one at the covariates' means.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        times = thinned(self._fit.problem.plotting_times())
        return self.get_prediction(newdata, times).plot(alpha, ax=ax)

    def concordance(self, newdata: Data | None = None, *, weights: Variable | None = None) -> float:
        """Harrell's concordance of `predict`. The additive terms play no part in the ranking.

        Parameters
        ----------
        newdata, weights
            As for `CoxPHResults.concordance`.

        Returns
        -------
        float
        """
        estimate, _ = linear.concordance_of(self._fit, newdata, False, weights=weights)
        return estimate

    def concordance_se(
        self, newdata: Data | None = None, *, weights: Variable | None = None, cluster: Variable | None = None
    ) -> float:
        """The standard error of `concordance` by the infinitesimal jackknife, over clusters if the fit has them.

        Parameters
        ----------
        newdata, weights, cluster
            As for `CoxPHResults.concordance_se`.

        Returns
        -------
        float
        """
        _, se = linear.concordance_of(self._fit, newdata, True, weights=weights, cluster=cluster)
        return se

    # The summary

    def _counts(self) -> dict[str, int]:
        problem = self._fit.problem
        return survival_counts(problem, problem.known_follow_up, self.n_events)

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        estimates = super()._estimates(alpha)[""]
        additive = [term for term in self._fit.problem.additive_design.terms if term != "Intercept"]
        if additive:
            note = f"The model also has additive effects that change over time, of {', '.join(additive)}."
            estimates = replace(estimates, notes=[note, *estimates.notes])
        return {"": estimates}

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
        quartiles = cumulative.quartile_table(fit)
        if not quartiles:
            return super()._tables(alpha)
        additive = fit.problem.additive_design
        table = pd.DataFrame(quartiles, additive.names)[additive.is_scalar]
        table.attrs["note"] = "A(t): cumulative additive coefficients (se) at the event times' quartiles."
        if fit.cumulatives.centres @ fit.estimate.covariance @ fit.cumulatives.centres > _FAR_FROM_ZERO:
            table.attrs["note"] += (
                " They are for multiplicative covariates of zero, which is far from the data and widens their errors."
                " Judge the effects by additive_tests(), or with centered=True."
            )
        return [*super()._tables(alpha), table]

    def _model_sentences(self) -> Iterator[Sentence]:
        problem = self._fit.problem
        method = "ordinary least squares"
        if self.bandwidth is not None:
            method = f"weighted least squares, with weights from a kernel smooth of bandwidth {self.bandwidth:.3g}"
        text = f"A Cox-Aalen model was fitted, whose additive part was estimated by {method}"
        yield Sentence(text, [Work.SCHEIKE_ZHANG, Work.WENG])
        yield Sentence(f"The terms with additive effects were {joined(problem.additive_design.names)}")
        yield Sentence("Tied events were given the same risk set")
        if self.n_singular:
            yield Sentence(f"The estimates leave out {counted(self.n_singular, 'event')} at singular risk sets")
        yield errors_sentence(problem, self._fit.robust)

    @property
    def _smoothing_rule(self) -> str:
        return f"{super()._smoothing_rule}, from a quasi-likelihood"

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section(
            "Additive effects", [self.additive_tests, partial(self.plot_cumulative, simultaneous=True, centered=True)]
        )
        yield Section("Goodness of fit", [self.goodness_of_fit, self.plot_goodness_of_fit])
        note = "The statistic is the score process's largest excursion, not a chi-square; p comes from resampling."
        yield proportionality_section(self, len(self._design.terms), note)
        yield Section("Survival at the covariates' means", [self.plot_survival], "at-means")
