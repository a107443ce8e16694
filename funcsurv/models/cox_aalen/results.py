"""The results of a Cox-Aalen model: prediction and summary."""

from collections.abc import Callable
from functools import cached_property
from operator import methodcaller
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, counted, warn
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvWarning, UndefinedError
from funcsurv.models.cox_aalen.cumulative import thinned
from funcsurv.models.cox_aalen.diagnostics import AalenDiagnostics
from funcsurv.models.cox_aalen.processes import Influence
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.penalised import Estimate
from funcsurv.results.survival import SurvivalPrediction

_FAR_FROM_ZERO = 0.1  # variance of the log hazard ratio of zero to the mean, from which it swamps the errors of A(t)
MANY_SINGULAR = 0.2  # share of the events that is worth a warning


def no_likelihood() -> NoReturn:
    raise UndefinedError("The Cox-Aalen estimator maximises no likelihood. Use wald_test, curve_tests or score.")


class CoxAalenResults(AalenDiagnostics):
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

    _shared: tuple[str, ...] = ("_state", "_additive", "_additive_table")

    _title = "Cox-Aalen regression"
    _ratio_name = "HR"
    _effect_name = "log hazard ratio per unit of curve and of s"
    llf = property(lambda _: no_likelihood())
    aic = property(lambda _: no_likelihood())

    def __init__(
        self, model: Any, estimate: Estimate, influence: Influence, bandwidth: float | None, notes: list[str]
    ) -> None:
        super().__init__(model, estimate, notes)
        self._state, self._influence = influence.state, influence
        self.method, self.bandwidth = "ols" if bandwidth is None else "wls", bandwidth
        self.cov_type = "robust" if influence.is_robust else "nonrobust"
        self.n_events, self.n_singular = (
            len(model._risk.event_rows),
            int(model._risk.event_counts[~model._usable].sum()),
        )

    def _refitter(self) -> Callable[[Any], Any]:
        return methodcaller("fit", self.method, self.bandwidth, "nonrobust")

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, wide: bool) -> tuple[Array, Array]:
        return self.model._efficient_score(kept, penalties, tested, self.cov_type == "robust")

    @property
    def n_components(self) -> dict[str, int]:
        """The number of principal components in use, by curve, in either part of the model."""
        blocks = self.model._additive_design.blocks
        return {
            block.curve.name: len(block.columns) for block in blocks if block.curve.kind == "fpc"
        } | super().n_components

    @property
    def fittedvalues(self) -> pd.Series:
        """The multiplicative linear predictor of the fitted rows; not centred."""
        return pd.Series(self.model.exog @ self._coef, self.model._index, name="linear")

    def predict(self, newdata: Any = None, kind: str = "linear") -> pd.Series:
        """The multiplicative linear predictor, or with ``kind="risk"`` its exponential; NaN if incomplete."""
        check_choice("kind", kind, ("linear", "risk"))
        if newdata is None:
            predictor = self.fittedvalues
        else:
            table = self._design.layout.table(newdata)
            predictor = pd.Series(self._design.replay(table) @ self._coef, table.index)
        return (predictor if kind == "linear" else np.exp(predictor)).rename(kind)

    def _warn_of_lost_events(self, times: Array) -> None:
        risk = self.model._risk
        counts = risk.event_counts * (risk.times <= times.max(initial=-np.inf))
        if (lost := counts[~self.model._usable].sum()) > MANY_SINGULAR * counts.sum():
            warn(
                f"Survival is too high: {lost:,} of the {counts.sum():,} events up to these times were left out, from "
                f"time {risk.times[~self.model._usable][0]:g}, as those at risk did not span the additive columns. "
                "Merge rare levels, or move terms to the multiplicative part.",
                FuncsurvWarning,
            )

    def _hazards(self, newdata: Any, times: Any, errors: bool) -> SurvivalPrediction:
        model, times = self.model, self.model._prediction_times(times)
        self._warn_of_lost_events(times)
        designs = self._design, model._additive_design
        if newdata is None:
            rows = pd.Index(["mean covariates"])
            exog, additive = (
                model._case_weights[None] @ design.matrix / model._case_weights.sum() for design in designs
            )
        else:
            table = self._design.layout.table(newdata)
            rows, (exog, additive) = table.index, (design.replay(table) for design in designs)
        centred, ends, path = exog[:, self._active] - self._centres, self._ends(times), self._additive.path
        relative = np.exp(np.minimum(centred @ self._state.coef - self._state.shift, 300))
        # The running maximum is over every event time, so that it does not depend on the times asked for.
        step, hazards = max(2**22 // len(path), 1), np.empty((len(times), len(rows)))
        for start in range(0, len(rows), step):
            hazards[:, start : start + step] = np.maximum.accumulate(path @ additive[start : start + step].T)[ends]
        se = self._hazard_errors(ends, additive, centred) if errors else np.full(hazards.shape, np.nan)
        return SurvivalPrediction(times, rows, hazards * relative, se * relative)

    def predict_survival(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Survival probabilities, for covariates that stay as given.

        An additive cumulative hazard can fall. Its running maximum is used, so survival never rises.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            With the variables of both parts. By default one row at the covariates' means.
        times : array_like, optional
            By default the event times.

        Returns
        -------
        DataFrame
            Times by rows.
        """
        return self._hazards(newdata, times, False).survival

    def get_prediction(self, newdata: Any = None, times: Any = None) -> SurvivalPrediction:
        """`predict_survival` with the errors of the unadjusted hazard; ``.summary_frame()`` adds intervals."""
        return self._hazards(newdata, times, True)

    def plot_survival(self, newdata: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw survival curves with pointwise intervals, by default at the covariates' means; return the figure."""
        return self.get_prediction(newdata, thinned(self.model._plotting_times())).plot(alpha, ax=ax)

    def _facts(self) -> list[tuple[str, str]]:
        method = "OLS" if self.bandwidth is None else f"WLS, bandwidth {self.bandwidth:.3g}"
        return [
            ("Observations", f"{self.nobs:,}"),
            ("Events", f"{self.n_events:,}"),
            ("At singular risk sets", counted(self.n_singular, "event")),
            ("Method", method),
            ("Errors", self.model._describe_errors(self.cov_type)),
        ]

    @cached_property
    def _additive_table(self) -> dict[str, list[str]]:
        risk = self.model._risk
        times = np.unique(
            np.quantile(np.repeat(risk.times, risk.event_counts), [0.25, 0.5, 0.75], method="inverted_cdf")
        )
        try:
            estimates, errors = self.cumulative(times), self.cumulative_se(times)
        except UndefinedError:
            return {}
        return {
            f"A({time:.4g})": [f"{a:.4g} ({b:.3g})" for a, b in zip(estimates.loc[time], errors.loc[time], strict=True)]
            for time in times
        }

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        if not self._additive_table:
            return super()._tables(alpha)
        table = pd.DataFrame(self._additive_table, self._additive_names)[self.model._additive_design.is_scalar]
        table.attrs["note"] = "A(t): cumulative additive coefficients (se) at the event times' quartiles."
        if self._centres @ self._estimate.covariance @ self._centres > _FAR_FROM_ZERO:
            table.attrs["note"] += (
                " They are for multiplicative covariates of zero, which is far from the data and widens their errors."
                " Judge the effects by additive_tests(), or with centered=True."
            )
        return [*super()._tables(alpha), table]
