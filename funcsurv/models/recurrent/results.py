"""The results of a recurrent-event model."""

from collections.abc import Callable
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.formula.frame import read_argument
from funcsurv.models.base import refuse_without_newdata
from funcsurv.models.cox.baseline import cumulative_hazards
from funcsurv.models.cox.diagnostics import CoxDiagnostics
from funcsurv.models.cox.estimator import cox_score
from funcsurv.models.recurrent.plots import plot_coefficients
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.results.penalised import Estimate

_FEW_EVENTS = 10


class EventSpecificRateResults(CoxDiagnostics):
    """A fitted recurrent-event model, as `EventSpecificRate.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Named as ``size:event[2]`` where they vary by event. The errors are the sandwich, clustered by subject.
    estimator : str
        "unconstrained", "constant", "total variation" or "two-step".
    nobs, n_events, n_subjects : int
    converged : bool
    notes : list of str
    """

    cov_type = "robust"

    def __init__(
        self, model: Any, estimate: Estimate, state: Any, bread: Array, estimator: str, notes: list[str]
    ) -> None:
        super().__init__(model, estimate, notes)
        self._state, self._bread, self.estimator = state, bread, estimator
        self._is_additive = model.form == "additive"
        self._title = f"Event-specific rate model, {model.form}"
        self._ratio_name = None if self._is_additive else "RR"
        self._effect_name = f"{'rate difference' if self._is_additive else 'log rate ratio'} per unit of curve and of s"
        self.n_events, self.n_subjects = int(model._outcome.event.sum()), len(model._clusters.levels)

    def _need_multiplicative(self, what: str) -> None:
        if self._is_additive:
            raise UndefinedError(f"The additive form is fitted by least squares, and has no {what}.")

    @property
    def llf(self) -> float:
        """The log partial likelihood of the multiplicative form, without any penalty."""
        self._need_multiplicative("likelihood")
        return float(self._state.value)

    @property
    def aic(self) -> float:
        """``2 df - 2 llf``, where equal coefficients of a covariate count once."""
        return float(2 * self._edf.sum() - 2 * self.llf)

    def _refitter(self) -> Callable[[Any], Any]:
        return methodcaller("fit", self.estimator == "constant")

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, wide: bool) -> tuple[Array, Array]:
        return cox_score(self._state.likelihood, kept, penalties, tested, wide, True, self.model._cluster_codes)

    def _by_event(self, values: Array) -> Array:
        """A value for each column, as events by the columns of the formula."""
        origin, event = self.model._column_sources
        table = np.zeros((self.model.max_events, len(self.model._base.names)))
        table[:, origin[event == 0]] = values[event == 0]
        table[event[event > 0] - 1, origin[event > 0]] = values[event > 0]
        return table

    def _table(self, values: Any) -> pd.DataFrame:
        base = self.model._base
        table = pd.DataFrame(self._by_event(np.asarray(values)), self._events, base.names)
        return table.loc[:, base.is_scalar]

    @cached_property
    def _events(self) -> pd.Index:
        return pd.RangeIndex(1, self.model.max_events + 1, name="event")

    @property
    def coef_table(self) -> pd.DataFrame:
        """The coefficients, event number (from 1) by scalar covariate."""
        return self._table(self.params)

    @property
    def se_table(self) -> pd.DataFrame:
        """The standard errors of `coef_table`."""
        return self._table(self.bse)

    def change_points(self) -> pd.DataFrame:
        """Each ``covariate`` and ``event`` at which a coefficient changes, with its value ``before`` and ``after``."""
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

    def constancy_tests(self) -> pd.DataFrame:
        """Robust Wald tests that each term's effect is the same for all events, and then that all are (``GLOBAL``)."""
        if self.estimator != "unconstrained":
            raise UndefinedError("Constancy is tested on the unconstrained fit. Call fit() for it.")
        origin, tests, contrasts = self.model._column_sources[0], {}, []
        for term, columns in self._design.terms.items():
            columns = columns[self._active[columns]]
            own = [
                np.diff(np.eye(len(origin))[columns[origin[columns] == each]], axis=0)
                for each in np.unique(origin[columns])
            ]
            if sum(map(len, own)):
                contrasts.append(np.vstack(own))
                tests[term] = self.wald_test(contrasts[-1])
        if not contrasts:
            raise UndefinedError("No coefficient varies by event, so there is nothing to test.")
        return tests_frame({**tests, "GLOBAL": self.wald_test(np.vstack(contrasts))}, "term")

    def constancy_test(self, term: str = "GLOBAL") -> HypothesisTest:
        """One row of `constancy_tests`."""
        tests = self.constancy_tests()
        check_choice("term", term, list(tests.index))
        statistic, df, pvalue, _ = tests.loc[term]
        return HypothesisTest(statistic, df, pvalue, f"Robust Wald test that {term} is constant over events")

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """As `CoxPHResults.residuals`. The additive form has the martingale kind and dfbeta."""
        if kind not in ("martingale", "dfbeta"):
            self._need_multiplicative(f"{kind} residuals")
        return super().residuals(kind)

    def _slot_times(self, transform: Any) -> Array:
        self._need_multiplicative("proportionality to test")
        return super()._slot_times(transform)

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of each fitted row, for the event that it awaits."""
        return pd.Series(self.model.exog @ self._coef, self.model._index, name="linear")

    def _predictors(self, newdata: Any) -> tuple[Any, Array]:
        table = self._design.layout.table(newdata)
        return table, self.model._base.replay(table) @ self._by_event(self._coef).T

    def predict(self, newdata: Any = None, event: Any = None, *, kind: str = "linear") -> pd.Series | pd.DataFrame:
        """The linear predictor; NaN for a row that lacks a value, or that follows the last event modelled.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        event : int, str or array_like, optional
            The event that each row awaits. By default it comes from the subjects' histories, if `newdata` has them.
        kind : {"linear", "risk"}
            "risk" is the exponential, for the multiplicative form.

        Returns
        -------
        Series or DataFrame
            A DataFrame, rows by event number, if the event matters and is not known.
        """
        check_choice("kind", kind, ("linear", "risk"))
        if kind == "risk":
            self._need_multiplicative("relative risk")
            risk = np.exp(self.predict(newdata, event))
            return risk.rename(kind) if isinstance(risk, pd.Series) else risk
        if newdata is None:
            refuse_without_newdata(event=event)
            return self.fittedvalues
        table, predictors = self._predictors(newdata)
        if event is None:
            numbers = self.model._event_numbers(table)
            if numbers is None and self.estimator != "constant":
                return pd.DataFrame(predictors, table.index, self._events)
            numbers = np.ones(len(table)) if numbers is None else numbers
        else:
            numbers = (
                np.full(len(table), event)
                if np.isscalar(event) and not isinstance(event, str)
                else read_argument(table, "event", event)
            )
            if not np.isin(numbers, self._events).all():
                raise DataError(f"event must hold numbers from 1 to {self.model.max_events}.")
        numbers = np.minimum(np.asarray(numbers, dtype=int), len(self._events) + 1)
        padded = np.pad(predictors, ((0, 0), (0, 1)), constant_values=np.nan)
        return pd.Series(padded[np.arange(len(table)), numbers - 1], table.index, name="linear")

    def _cumulative(self, event: int, predictor: Array, times: Array) -> Array:
        stratum = 0 if self.model._strata is None else event - 1
        if self._is_additive:
            return self._state.cumulative_rates(stratum, predictor, times)  # type: ignore[attr-defined]
        return cumulative_hazards(self._state, predictor, np.full(len(predictor), stratum), times)[0]

    def baseline_hazard(self) -> pd.DataFrame:
        """The baseline cumulative rate, where every covariate is zero.

        Returns
        -------
        DataFrame
            ``hazard`` (the rise since the row before) and ``cumhazard``, indexed by event time; and ``event``, unless
            the baseline is common. In the additive form it can fall.
        """
        risk, frames = self.model._risk, []
        for stratum in range(risk.n_strata):
            times = risk.times[risk.slot_strata == stratum]
            cumulative = self._cumulative(stratum + 1, np.zeros(1), times)[:, 0]
            frame = pd.DataFrame(
                {"hazard": np.diff(cumulative, prepend=0), "cumhazard": cumulative}, pd.Index(times, name="time")
            )
            frames.append(frame if self.model._strata is None else frame.assign(event=stratum + 1))
        return pd.concat(frames)

    def predict_cumulative_rate(self, newdata: Any, times: Any = None) -> pd.DataFrame:
        """Each event's cumulative rate, on the model's time scale, for covariates that stay as given.

        It is the rate of that event among those who have had the one before, not a mean number of events.

        Returns
        -------
        DataFrame
            Indexed by time, by default the event times; its columns are the rows of `newdata` by event number.
        """
        (table, predictors), times = self._predictors(newdata), self.model._prediction_times(times)
        rates = np.stack([self._cumulative(event, predictors[:, event - 1], times) for event in self._events], axis=2)
        columns = pd.MultiIndex.from_product([table.index.to_flat_index(), self._events], names=["row", "event"])
        return pd.DataFrame(rates.reshape(len(times), -1), pd.Index(times, name="time"), columns)

    def plot_coefficients(self, *others: "EventSpecificRateResults", ax: Any = None) -> Any:
        """Draw each covariate's coefficient by event, for this fit and any `others`; return the figure."""
        return plot_coefficients([(each.estimator, each.coef_table) for each in (self, *others)], ax)

    def _facts(self) -> list[tuple[str, str]]:
        model = self.model
        return [
            ("Subjects", f"{self.n_subjects:,}"),
            ("Observations", f"{self.nobs:,}"),
            ("Events", f"{self.n_events:,}"),
            ("Estimator", self.estimator),
            ("Time scale", model.timescale),
            ("Baseline", "common" if model._strata is None else "by event"),
            *(
                []
                if self._is_additive
                else [("Ties", model.ties.capitalize()), ("Log partial likelihood", f"{self.llf:.2f}")]
            ),
        ]

    def _summary_notes(self) -> list[str]:
        counts = np.bincount(self.model._numbers[self.model._outcome.event])[1:]
        note = f"Events by number: {', '.join(f'{count:,}' for count in counts)}."
        if self.estimator == "unconstrained" and counts.min() < _FEW_EVENTS:
            note += f" With under {_FEW_EVENTS}, robust errors are too small, and constancy_tests rejects too often."
        return [note, *super()._summary_notes()]
