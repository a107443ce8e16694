"""Predictions of a fitted Cox model."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.frame import ModelFrame
from funcsurv.formula.table import Table
from funcsurv.models.base import refuse_without_newdata
from funcsurv.models.concordance import checked, frame_concordance
from funcsurv.models.cox.baseline import baseline, cumulative_hazard_errors, cumulative_hazards
from funcsurv.models.cox.diagnostics import CoxDiagnostics
from funcsurv.numerics.concordance import concordance
from funcsurv.results.survival import SurvivalPrediction


class CoxPredictions(CoxDiagnostics):
    """New data need the columns that the fit named for ``strata`` and ``offset``; if it took arrays, pass new ones."""

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of the fitted rows, with any offset; not centred."""
        offset = 0 if self.model.offset is None else self.model.offset
        return pd.Series(self.model.exog @ self._coef + offset, self.model._index, name="linear")

    def _new_rows(self, newdata: Any, offset: Any) -> tuple[Table, Array, Array]:
        table = self._design.layout.table(newdata)
        exog = self._design.replay(table)
        return table, exog, exog @ self._coef + self.model._new_offset(offset, table)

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
        check_choice("kind", kind, ("linear", "risk"))
        if newdata is None:
            refuse_without_newdata(offset=offset)
            predictor = self.fittedvalues
        else:
            table, _, values = self._new_rows(newdata, offset)
            predictor = pd.Series(values, table.index)
        return (predictor if kind == "linear" else np.exp(predictor)).rename(kind)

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
        risk = self.model._risk
        level = float(np.average(self.fittedvalues, weights=self.model.weights)) if centered else 0.0
        hazard, cumulative = baseline(self._state, level)
        if not centered and not (np.isfinite(cumulative).all() and hazard.all()):
            raise UndefinedError(
                "Zero lies so far from the covariates that the hazard there is beyond floating point. "
                "Use centered=True, or predict_survival."
            )
        frame = pd.DataFrame({"hazard": hazard, "cumhazard": cumulative}, pd.Index(risk.times, name="time"))
        if self.model._strata is not None:
            frame["stratum"] = pd.Series(self.model._strata.levels).to_numpy()[risk.slot_strata]
        return frame

    def _rows_to_predict(self, newdata: Any, strata: Any, offset: Any) -> tuple[pd.Index, Array, Array, Array]:
        """Labels, columns, linear predictors and stratum codes; without data, of the mean row in each stratum."""
        model = self.model
        if newdata is None:
            refuse_without_newdata(strata=strata, offset=offset)
            levels = ["mean covariates"] if model._strata is None else model._strata.levels
            exog = np.tile(
                np.average(model.exog, axis=0, weights=model.weights) if len(self._coef) else [], (len(levels), 1)
            )
            predictor = np.full(len(levels), np.average(self.fittedvalues, weights=model.weights))
            return pd.Index(levels, tupleize_cols=False), exog, predictor, np.arange(len(levels))
        table, exog, predictor = self._new_rows(newdata, offset)
        values = model._new_argument("strata", strata, table)
        codes = np.zeros(len(table), dtype=int) if values is None else model._strata.codes_of(values, "strata")
        return table.index, exog, np.where(codes < 0, np.nan, predictor), np.maximum(codes, 0)

    def predict_survival(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """Survival probabilities, for covariates that stay as given.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default one row at the covariates' means, in each stratum.
        times : array_like, optional
            By default the event times. The curve is level after the last one; past all follow-up, with a warning.
        strata, offset : str or array_like, optional

        Returns
        -------
        DataFrame
            Times by rows.
        """
        rows, _, predictor, codes = self._rows_to_predict(newdata, strata, offset)
        times = self.model._prediction_times(times)
        hazards = cumulative_hazards(self._state, predictor, codes, times)[0]
        return pd.DataFrame(np.exp(-hazards), pd.Index(times, name="time"), rows)

    def get_prediction(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None, offset: Any = None
    ) -> SurvivalPrediction:
        """`predict_survival` with standard errors; ``.summary_frame()`` of the result adds intervals."""
        rows, exog, predictor, codes = self._rows_to_predict(newdata, strata, offset)
        times = self.model._prediction_times(times)
        hazards, slots, relative = cumulative_hazards(self._state, predictor, codes, times)
        covariance = self._estimate.covariance
        errors = cumulative_hazard_errors(self._state, covariance, exog[:, self._active], codes, slots, relative)
        return SurvivalPrediction(times, rows, hazards, errors)

    def plot_survival(
        self, newdata: Any = None, alpha: float = 0.05, ax: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """Draw survival curves with pointwise intervals, by default at the covariates' means; return the figure."""
        times = self.model._plotting_times()
        return self.get_prediction(newdata, times, strata=strata, offset=offset).plot(alpha, ax=ax)

    def _concordance(self, newdata: Any, se: bool, **given: Any) -> tuple[float, float]:
        model = self.model
        if newdata is None:
            refuse_without_newdata(**given)
            return checked(
                concordance(model._risk, self.fittedvalues.to_numpy(), model.weights, model._cluster_codes, se)
            )
        if model.formula is None:
            raise UndefinedError("Without a formula, new data have no response. Use concordance_index with predict.")
        table, _, predictor = self._new_rows(newdata, given.pop("offset"))
        frame = ModelFrame(table.data, "drop", {})
        frame.reuse_response(model._response)
        arguments = {keyword: model._new_argument(keyword, value, table) for keyword, value in given.items()}
        return frame_concordance(frame, se, model._event_code, prediction=predictor, **arguments)

    def concordance(self, newdata: Any = None, *, strata: Any = None, weights: Any = None, offset: Any = None) -> float:
        """Harrell's concordance, over pairs within strata, as R's ``concordance`` computes it.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response, for a figure out of sample. By default the fitted rows.
        strata, weights, offset : str or array_like, optional
        """
        return self._concordance(newdata, False, strata=strata, weights=weights, offset=offset)[0]

    def concordance_se(
        self, newdata: Any = None, *, strata: Any = None, weights: Any = None, offset: Any = None, cluster: Any = None
    ) -> float:
        """The standard error of `concordance` by the infinitesimal jackknife, over clusters if the fit has them."""
        return self._concordance(newdata, True, strata=strata, weights=weights, offset=offset, cluster=cluster)[1]
