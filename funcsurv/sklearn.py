"""Estimators for scikit-learn's pipelines and searches. They need the extra ``funcsurv[sklearn]``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.fpca.model import FPCA
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.formula.response import Surv
from funcsurv.models.cox.model import coxph
from funcsurv.models.pfr.model import pfr

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "funcsurv.sklearn needs scikit-learn 1.6 or later. Install funcsurv's extra [sklearn]."
    ) from error

__all__ = ["FPCATransformer", "FormulaEstimator"]


class FPCATransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Replace curves by their functional principal component scores.

    ``X`` is a matrix with a column for each point and NaN for gaps, or one column of `Curves`.

    Parameters
    ----------
    r : int or float
        How many components to keep: a count, or a share of variance.
    smooth, grid
        As for `FPCA`.

    Attributes
    ----------
    fpca_ : FPCA
    """

    def __init__(self, r: float = 0.95, smooth: Any = "gcv", grid: Any = None) -> None:
        self.r, self.smooth, self.grid = r, smooth, grid

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _curves(self, X: Any, reset: bool) -> Any:
        given = as_pandas(X)
        column = given.iloc[:, 0] if isinstance(given, pd.DataFrame) and given.shape[1] == 1 else given
        if own_sample(column) is not None:
            if column is not given:
                validate_data(self, given, reset=reset, skip_check_array=True)
            return column
        least = 2 if reset else 1
        values = validate_data(
            self,
            X,
            reset=reset,
            dtype=float,
            ensure_all_finite="allow-nan",
            ensure_min_samples=least,
            ensure_min_features=least,
        )
        return pd.DataFrame(values, columns=given.columns) if isinstance(given, pd.DataFrame) else values

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the bandwidth, the mean and the components."""
        self.fpca_ = FPCA(self._curves(X, True), self.grid, r=self.r, smooth=self.smooth)
        self._n_features_out = len(self.fpca_.eigenvalues)
        return self

    def transform(self, X: Any) -> Array:
        """The scores, a row for each curve."""
        check_is_fitted(self)
        curves = self._curves(X, False)
        return self.fpca_.transform(curves, self.grid if own_sample(curves) is not None else None)

    def inverse_transform(self, X: Any) -> Array:
        """The curves, on the fitted grid, that have these scores."""
        check_is_fitted(self)
        return self.fpca_.inverse_transform(X)


@dataclass(frozen=True)
class _Steps:
    """A survival curve that takes the values `y` from the times `x` on."""

    x: Array
    y: Array

    def __call__(self, times: Any) -> Any:
        return np.append(1.0, self.y)[np.searchsorted(self.x, times, side="right")]


def _outcome_columns(y: Any, response: str) -> tuple[dict[str, Array], str]:
    """And the response that reads them."""
    if isinstance(y, Surv):
        raise DataError("Give y as scikit-survival does: a structured array of the event and then the time.")
    if (fields := getattr(getattr(y, "dtype", None), "names", None)) is None:
        name = response if response.isidentifier() else "outcome"
        return {name: check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")}, name
    if len(fields) != 2:
        raise DataError(f"y must have two fields, the event and then the time; got {', '.join(fields)}.")
    event, time = (name if name.isidentifier() else f"Q({name!r})" for name in fields)
    return {name: y[name] for name in fields}, f"Surv({time}, {event})"


class FormulaEstimator(RegressorMixin, BaseEstimator):
    """A funcsurv model as an estimator, so that all it learns from curves is learnt inside each fold.

    ``X`` is a DataFrame, which may hold `Curves`; a matrix has the columns ``x0``, ``x1`` and so on. ``y`` is numeric,
    or as in scikit-survival a structured array of the event and the time, whose fields join the columns of ``X``.

    Parameters
    ----------
    formula : str
        The terms, such as ``"age + lf(act)"``, or a whole formula; by default every column.
    model : callable, optional
        Such as `fine_gray` or `cox_aalen`; by default `coxph` for a survival outcome, and otherwise `pfr`.
    options : dict, optional
        For `model`, with variables given as the names of columns of ``X``.

    Attributes
    ----------
    results_
        The fitted model.
    """

    def __init__(
        self, formula: str = ".", model: Callable[..., Any] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.formula, self.model, self.options = formula, model, options

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(frame := as_pandas(X), pd.DataFrame) and all(isinstance(name, str) for name in frame):
            return validate_data(self, frame, reset=reset, skip_check_array=True)
        values = validate_data(self, X, reset=reset, dtype=float, ensure_min_samples=1 + reset)
        return pd.DataFrame(values).add_prefix("x")

    def _with_outcome(self, frame: pd.DataFrame, y: Any) -> tuple[pd.DataFrame, str]:
        """And the whole formula."""
        response, _, terms = (each.strip() for each in self.formula.rpartition("~"))
        if y is None:
            if not response:
                raise FuncsurvError("FormulaEstimator requires y to be passed, but the target y is None.")
            return frame, self.formula
        columns, own = _outcome_columns(y, response)
        if any(len(each) != len(frame) for each in columns.values()):
            raise DataError(f"X has {len(frame):,} rows and y has {len(y):,}. Give them the same rows.")
        if response and own == "outcome" != response:
            raise FuncsurvError(f"A numeric y cannot stand for {response}. Give the formula's terms alone.")
        return frame.assign(**columns), f"{response or own} ~ {terms}"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model. Without `y`, the formula's response is read from `X`."""
        frame, formula = self._with_outcome(self._frame(X, True), y)
        model = self.model or (coxph if "Surv" in formula.partition("~")[0] else pfr)
        self.results_ = model(formula, frame, **{"eval_env": {}, **(self.options or {})}).fit()
        return self

    def predict(self, X: Any) -> Array:
        """A survival model's linear predictor, which rises with the risk; or the mean of a `pfr` model."""
        check_is_fitted(self)
        return self.results_.predict(self._frame(X, False)).to_numpy()

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Array:
        """For each row a function of time, with its steps as ``x`` and ``y``; or an array of rows by event times."""
        check_is_fitted(self)
        if not hasattr(self.results_, "predict_survival"):
            raise UndefinedError("This model predicts no survival curve. Use the methods of results_.")
        table = self.results_.predict_survival(self._frame(X, False))
        times, curves = table.index.to_numpy(), table.to_numpy().T
        return curves if return_array else np.array([_Steps(times, each) for each in curves])

    def score(self, X: Any, y: Any = None) -> float:
        """Harrell's concordance for a survival outcome, and otherwise the share of variance explained."""
        check_is_fitted(self)
        if hasattr(self.results_, "concordance"):
            return float(self.results_.concordance(self._with_outcome(self._frame(X, False), y)[0]))
        return float(super().score(X, X[self.results_.model.endog_names] if y is None else y))
