"""Residuals and the test of proportional hazards, for results of a partial likelihood."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, suggestion, warn
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.models.cox.plots import plot_trend
from funcsurv.models.cox.zph import transformed_times, zph_table
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.results.curves import CurveResults
from funcsurv.results.proportionality import term_columns, term_directions

_RESIDUALS = ("martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta", "dfbetas")


class CoxDiagnostics(CurveResults):
    """`_state` is the likelihood at the estimate and `_bread` its inverse information, over the active columns."""

    _shared: tuple[str, ...] = ("_state", "_bread")

    _state: CoxState
    _bread: Array

    def _by_column(self, values: Array, index: pd.Index) -> pd.DataFrame:
        padded = np.full((len(values), len(self._active)), np.nan)
        padded[:, self._active] = values
        return pd.DataFrame(padded, index, self.params.index)

    def _dfbeta(self) -> Array:
        return (self._state.score_residuals * self._state.likelihood.weights[:, None]) @ self._bread

    def _scaled_schoenfeld(self) -> Array:
        residuals = self._state.schoenfeld_residuals
        return self._state.coef + len(residuals) * residuals @ self._bread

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
        check_choice("kind", kind, _RESIDUALS)
        state, index, risk = self._state, self.model._index, self._state.likelihood.risk
        if kind in ("martingale", "deviance"):
            values = state.martingale_residuals.copy()
            if kind == "deviance":
                squares = -2 * values
                squares[risk.event_rows] -= 2 * np.log(state.expected[risk.event_rows])
                values = np.sign(values) * np.sqrt(np.maximum(squares, 0))
            return pd.Series(values, index, name=kind)
        if not self._active.any():
            raise UndefinedError(f"A model without coefficients has no {kind} residuals.")
        if kind.endswith("schoenfeld"):
            order = np.argsort(risk.event_slots, kind="stable")
            values = state.schoenfeld_residuals if kind == "schoenfeld" else self._scaled_schoenfeld()
            return self._by_column(values[order], index[risk.event_rows[order]])
        values = state.score_residuals if kind == "score" else self._dfbeta()
        return self._by_column(values / np.sqrt(np.diag(self._bread)) if kind == "dfbetas" else values, index)

    def _zph_columns(self, terms: bool) -> dict[str, Array]:
        return term_columns(self._design, self._active, terms)

    def _zph_directions(self, groups: dict[str, Array]) -> dict[str, Array]:
        return term_directions(self._estimate, self._state.information, groups)

    def _slot_times(self, transform: Any) -> Array:
        return transformed_times(self.model._outcome, self._state.likelihood.risk.times, transform)

    def zph(self, transform: Any = "km", terms: bool = True) -> pd.DataFrame:
        """Test proportional hazards, as R's ``cox.zph`` does. Like it, this uses the model-based variance.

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
        if not 0.2 < (unit := self.model._count_unit) < 5:
            warn(
                f"As in R, zph takes the weights, whose mean is {unit:.3g}, as counts. Divide them by that first.",
                FuncsurvWarning,
            )
        return zph_table(
            self._state, self._bread, self._slot_times(transform), self._zph_directions(self._zph_columns(terms))
        )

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
        by_term = self._zph_columns(True)
        known = self._zph_columns(False) | by_term
        if term is not None and term not in known:
            raise FuncsurvError(f"The model has no term {term!r}. {suggestion(term, known)}")
        groups = by_term if term is None else {term: known[term]}
        state, slot_times, risk = self._state, self._slot_times(transform), self._state.likelihood.risk
        tests = zph_table(state, self._bread, slot_times, self._zph_directions(groups))
        shifts = (self._scaled_schoenfeld() - state.coef) * state.likelihood.event_weights[:, None]
        for (name, columns), panel in zip(groups.items(), panels(ax, len(groups)), strict=True):
            coef = state.coef[columns]
            level, direction = coef[0], np.ones(1)
            if len(columns) > 1:
                direction = inverse(self._bread[np.ix_(columns, columns)]) @ coef
                level, direction = 1.0, direction / (direction @ coef)
            values, slots = level + shifts[:, columns] @ direction, risk.event_slots
            plot_trend(risk.times[slots], slot_times[slots], values, level, panel)
            panel.set(
                title=f"{name} (p = {tests['p'][name]:.3g})",
                ylabel="coefficient" if len(columns) == 1 else "relative effect",
            )
        return panel.figure
