"""What the results of a recurrent-event model have, with or without a penalty on the changes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._absent import undefined
from funcsurv._messages import counted
from funcsurv._notes import Note, Severity
from funcsurv._typing import Data, Times, Variable
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models.cox import diagnostics
from funcsurv.models.cox.zph import Transform
from funcsurv.models.recurrent import prediction
from funcsurv.models.recurrent.plots import plot_coefficients
from funcsurv.models.recurrent.problem import RateFit, RateProblem
from funcsurv.models.recurrent.regularized import FusedFit
from funcsurv.models.risks import RiskResults, Risks
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled
from funcsurv.results.digest import Digest
from funcsurv.results.effects import Combinations
from funcsurv.results.fit_methods import errors_sentence, ties_sentence
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.results.report import Section, proportionality_section
from funcsurv.results.single import FitResults, fit_of
from funcsurv.results.statements import OutcomeWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_EVENTS = 10
R = TypeVar("R", bound=RateFit)


def event_table(fit: RateFit, values: ArrayLike) -> pd.DataFrame:
    """A value for each column, as event number by scalar covariate."""
    base = fit.problem.base
    table = pd.DataFrame(fit.by_event(np.asarray(values)), prediction.event_index(fit.problem), base.names)
    return table.loc[:, base.is_scalar]


class RateResults(FitResults[R], RiskResults):
    """A fitted recurrent-event model."""

    cov_type = "robust"
    adjusted = predict_quantile = undefined(
        "This model gives each event's rate among those who have had the earlier ones, and no single curve of risk. "
        "Use predict_cumulative_rate, or fit coxph to the first event."
    )

    def __init__(self, model: Model[RateProblem], fit: R, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        problem = fit.problem
        self.estimator = fit.estimator
        self.n_events = problem.n_events
        self.n_subjects = problem.n_subjects
        self._title = f"Event-specific rate model, {problem.options.form}"
        self._effect_name = "rate difference" if problem.is_additive else "log rate ratio"
        self._ratio_name = None if problem.is_additive else "RR"

    @property
    def _outcome_words(self) -> OutcomeWords:
        return OutcomeWords("rate of events")

    @property
    def llf(self) -> float:
        """The log partial likelihood of the multiplicative form, without any penalty."""
        self._fit.problem.need_multiplicative("likelihood")
        return self._fit.value

    @property
    def aic(self) -> float:
        """As `CoxPHResults.aic` under robust errors. Equal coefficients of a covariate count once."""
        self._fit.problem.need_multiplicative("likelihood")
        return self._fit.criterion(is_bic=False)

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(events)`` in place of 2."""
        self._fit.problem.need_multiplicative("likelihood")
        return self._fit.criterion(is_bic=True)

    @property
    def coef_table(self) -> pd.DataFrame:
        """The coefficients, event number (from 1) by scalar covariate."""
        return event_table(self._fit, self.params)

    def change_points(self) -> pd.DataFrame:
        """List the events at which a coefficient differs from the event before's.

        Returns
        -------
        DataFrame
            ``covariate`` and ``event``, with the coefficient ``before`` and ``after``.
        """
        table = self.coef_table
        covariate, event = np.nonzero(np.nan_to_num(np.diff(table, axis=0)).T)
        values = table.to_numpy()
        return pd.DataFrame(
            {
                "covariate": table.columns[covariate],
                "event": event + 2,
                "before": values[event, covariate],
                "after": values[event + 1, covariate],
            }
        )

    @styled
    def plot_coefficients(
        self, *others: RateResults[Any], ax: Panels | None = None, alpha: float = 0.05, ratio: bool = False
    ) -> Figure:
        """Draw each covariate's coefficient by event.

        Parameters
        ----------
        *others : recurrent-event results
            More fits to draw beside this one.
        ax : Axes or sequence of Axes, optional
            One for each scalar covariate.
        alpha : float
            Unpenalised fits have intervals of level ``1 - alpha``.
        ratio : bool
            Whether to draw rate ratios.

        Returns
        -------
        Figure
        """
        fits = []
        for results in (self, *others):
            frame = results.summary_frame(alpha).filter(["coef", "lower", "upper"])
            tables = [event_table(fit_of(results), frame[column]) for column in frame]
            fits.append((results.estimator, tables))
        label = self._effect_text(ratio)
        if any(len(tables) > 1 for _, tables in fits):
            label += f"\nwith {100 * (1 - alpha):g}% interval"
        return plot_coefficients(fits, label, ratio, ax)

    def _differences(
        self, a: Data, b: Data, offset: tuple[Variable, Variable] | None, at: float | None
    ) -> Combinations:
        if isinstance(self._fit, FusedFit):
            raise UndefinedError(
                "The penalty chose the change points, so a contrast would have no valid error. Use fit() for "
                "contrasts, bootstrap() for the coefficients, or differences of predict() for the estimates alone."
            )
        rows = super()._differences(a, b, offset, at)
        problem = self._fit.problem
        if not problem.is_crossed:
            return rows
        origin, event = problem.column_sources
        events = prediction.event_index(problem)
        applies = (event == 0) | (event == events.to_numpy()[:, None])
        loadings = (rows.loadings[:, None, origin] * applies).reshape(-1, len(origin))
        index = pd.MultiIndex.from_product([rows.index.to_flat_index(), events], names=["row", "event"])
        return Combinations(index, np.arange(len(origin)), loadings, np.repeat(rows.known, len(events)))

    # Diagnostics

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals of the fitted rows.

        Parameters
        ----------
        kind : str
            As for `CoxPHResults.residuals`. The additive form has only "martingale" and "dfbeta".

        Returns
        -------
        Series or DataFrame
            A DataFrame for the kinds that have a column for each coefficient.
        """
        return diagnostics.residuals(self._fit, kind)

    def zph(self, transform: Transform = "km", terms: bool = True) -> pd.DataFrame:
        """Test that the rates are proportional, in the multiplicative form.

        Parameters
        ----------
        transform : str or callable
            The scale of time, as for `CoxPHResults.zph`.
        terms : bool
            Whether to test each term as a whole, rather than each column.

        Returns
        -------
        DataFrame
            A row for each test, and then ``GLOBAL``.
        """
        return diagnostics.zph(self._fit, transform, terms)

    @styled
    def plot_zph(
        self, term: str | None = None, transform: Transform = "km", ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw scaled Schoenfeld residuals against time, in the multiplicative form.

        Parameters
        ----------
        term : str, optional
            The term to draw, as for `CoxPHResults.plot_zph`.
        transform : str or callable
            The scale of time, as for `zph`.
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        Figure
        """
        return diagnostics.plot_zph(self._fit, term, transform, ax)

    # Prediction

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of each fitted row, for the event that it awaits."""
        return self.predict()

    def predict(
        self,
        newdata: Data | None = None,
        event: int | Variable | None = None,
        *,
        kind: str = "linear",
        at: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The linear predictor; NaN for a row that lacks a value, or that follows the last event modelled.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        event : int, str or array_like, optional
            The event that each row awaits. By default it comes from the subjects' histories, if `newdata` has them.
        kind : {"linear", "risk"}
            "risk" is the exponential, for the multiplicative form.
        at : float, optional
            The follow-up time, which is needed if the model has ``tv``, ``current`` or ``lag``.

        Returns
        -------
        Series or DataFrame
            A DataFrame, rows by event number, if the event matters and is not known.
        """
        return prediction.predict(self._fit, newdata, event, kind, at)

    def baseline_hazard(self) -> pd.DataFrame:
        """The baseline cumulative rate, where every covariate is zero.

        Returns
        -------
        DataFrame
            ``hazard`` (the rise since the row before) and ``cumhazard``, indexed by event time; and ``event``, unless
            the baseline is common. In the additive form it can fall.
        """
        return prediction.baseline_frame(self._fit)

    def predict_cumulative_rate(self, newdata: Data, times: Times | None = None) -> pd.DataFrame:
        """Each event's cumulative rate, on the model's time scale, for covariates that stay as given.

        It is the rate of that event among those who have had the one before, not a mean number of events.

        Parameters
        ----------
        newdata : DataFrame or dict
            The covariates.
        times : array_like, optional
            By default the event times.

        Returns
        -------
        DataFrame
            Indexed by time; its columns are the rows of `newdata` by event number.
        """
        return prediction.cumulative_rates(self._fit, newdata, times)

    def concordance(self, newdata: Data | None = None, *, weights: Variable | None = None) -> float:
        """Harrell's concordance, over pairs of rows that share a baseline.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the subjects' histories. By default the fitted rows.
        weights : str or array_like, optional
            As for `CoxPHResults.concordance`.

        Returns
        -------
        float
        """
        return prediction.concordance_of(self._fit, newdata, weights, False)[0]

    def concordance_se(self, newdata: Data | None = None, *, weights: Variable | None = None) -> float:
        """The standard error of `concordance`, by the infinitesimal jackknife over subjects.

        Parameters
        ----------
        newdata, weights
            As for `concordance`.

        Returns
        -------
        float
        """
        return prediction.concordance_of(self._fit, newdata, weights, True)[1]

    def _risks(self, newdata: Data | None, cause: Any) -> Risks:
        return prediction.event_risks(self._fit, newdata, 1 if cause is None else cause)

    def _predicted(self, newdata: Data | None, cause: Any, subset: Variable | None) -> Predicted:
        return prediction.predicted_event(self._fit, newdata, 1 if cause is None else cause, subset)

    # The summary

    def _counts(self) -> dict[str, int]:
        return {"People": self.n_subjects, "Observations": self.nobs, "Events": self.n_events}

    def _facts(self) -> list[tuple[str, str]]:
        options = self._fit.problem.options
        facts = [
            ("Subjects", f"{self.n_subjects:,}"),
            ("Observations", f"{self.nobs:,}"),
            ("Events", f"{self.n_events:,}"),
            ("Estimator", self.estimator),
            ("Time scale", options.timescale),
            ("Baseline", "common" if options.baseline == "common" else "by event"),
        ]
        if self._fit.problem.is_additive:
            return facts
        return [*facts, ("Ties", options.ties.capitalize()), ("Log partial likelihood", f"{self._fit.price[0]:.2f}")]

    def _summary_notes(self) -> list[Note]:
        problem = self._fit.problem
        counts = np.bincount(problem.numbers[problem.outcome.event])[1:]
        text = f"Events by number: {', '.join(f'{count:,}' for count in counts)}."
        severity = Severity.INFO
        if self.estimator == "unconstrained" and counts.min() < _FEW_EVENTS:
            text += f" With under {_FEW_EVENTS}, robust errors are too small, and constancy_tests rejects too often."
            severity = Severity.CAUTION
        return [Note("events-by-number", text, severity), *super()._summary_notes()]

    def _rate_sentences(self) -> Iterator[Sentence]:
        problem = self._fit.problem
        options = problem.options
        baseline = "one baseline for all events" if options.baseline == "common" else "a baseline for each event"
        text = (
            f"The rates of each subject's first {counted(options.max_events, 'event')} were modelled "
            f"with {options.form} effects, in {options.timescale} time, with {baseline}"
        )
        yield Sentence(text, [Work.BOUAZIZ])
        if problem.is_crossed:
            varying = joined(["the scalar covariates", *sorted(problem.specific)])
            yield Sentence(f"The effects of {varying} could differ between events")
        else:
            yield Sentence("Every effect was the same for all events")
        if not problem.is_additive:
            yield ties_sentence(options.ties)

    def _model_sentences(self) -> Iterator[Sentence]:
        yield from self._rate_sentences()
        yield errors_sentence(self._fit.problem, is_robust=True)

    @property
    def _smoothing_rule(self) -> str:
        if self._fit.problem.is_additive:
            return f"{super()._smoothing_rule}, with the scaled least-squares criterion in place of a likelihood"
        return super()._smoothing_rule

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Coefficients by event", [self.plot_coefficients], "coefficients-by-event")
        if not self._fit.problem.is_additive:
            yield proportionality_section(self, len(self._design.terms))
