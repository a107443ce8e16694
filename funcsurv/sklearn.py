"""Estimators for scikit-learn's pipelines and searches. They need the extra ``funcsurv[sklearn]``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._frames import as_pandas
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.fpca.model import FPCA
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.formula.response import Surv
from funcsurv.formula.spelling import has_dot, words_of
from funcsurv.models.cox.model import coxph
from funcsurv.models.pfr.model import pfr

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin
    from sklearn.utils import Tags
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
        The fitted components.

    Examples
    --------
    >>> import funcsurv as fs
    >>> from funcsurv.sklearn import FPCATransformer
    >>> FPCATransformer(r=3).fit_transform(fs.datasets.load_gasoline()[["nir"]]).shape
    (60, 3)
    """

    def __init__(self, r: float = 0.95, smooth: str | float | bool = "gcv", grid: ArrayLike | None = None) -> None:
        self.r = r
        self.smooth = smooth
        self.grid = grid

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _curves(self, X: ArrayLike, reset: bool) -> pd.DataFrame | pd.Series | Array:
        """Check `X` as scikit-learn does, unless it is a column of curves. `reset` is true in the fit."""
        given = as_pandas(X)
        if own_sample(given) is not None:
            return given
        is_frame = isinstance(given, pd.DataFrame)
        if is_frame and given.shape[1] == 1 and own_sample(given.iloc[:, 0]) is not None:
            validate_data(self, given, reset=reset, skip_check_array=True)
            return given.iloc[:, 0]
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
        return pd.DataFrame(values, columns=given.columns) if is_frame else values

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the bandwidth, the mean and the components.

        Parameters
        ----------
        X : array_like or DataFrame
            The curves.
        y : None
            Ignored.

        Returns
        -------
        FPCATransformer
            This transformer.
        """
        self.fpca_ = FPCA(self._curves(X, reset=True), self.grid, r=self.r, smooth=self.smooth)
        self._n_features_out = len(self.fpca_.eigenvalues)
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Score curves on the fitted components.

        Parameters
        ----------
        X : array_like or DataFrame
            The curves, in the form that `fit` was given.

        Returns
        -------
        ndarray
            Curves by components.
        """
        check_is_fitted(self)
        curves = self._curves(X, reset=False)
        grid = None if own_sample(curves) is None else self.grid
        return self.fpca_.transform(curves, grid)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Rebuild curves from their scores.

        Parameters
        ----------
        X : array_like
            The scores, as curves by components.

        Returns
        -------
        ndarray
            The curves, on the fitted grid.
        """
        check_is_fitted(self)
        return self.fpca_.inverse_transform(X)


@dataclass(frozen=True)
class _Steps:
    """A survival curve that takes the values `y` from the times `x` on."""

    x: Array
    y: Array

    def __call__(self, times: ArrayLike) -> Array | float:
        return np.append(1.0, self.y)[np.searchsorted(self.x, np.asarray(times), side="right")]


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"Q({name!r})"


def _outcome_columns(y: Any, response: str) -> dict[str, Array]:
    """The columns that `y` adds to the data: a number, or the time and then the event."""
    if isinstance(y, Surv):
        raise DataError("Give y as scikit-survival does: a structured array of the event and then the time.")
    dtype = getattr(y, "dtype", None)
    fields = getattr(dtype, "names", None)
    if fields is None:
        if response and not response.isidentifier():
            raise FuncsurvError(f"A numeric y cannot stand for {response}. Give the formula's terms alone.")
        values = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")
        return {response or "outcome": values}
    if len(fields) != 2:
        raise DataError(f"y must have two fields, the event and then the time; got {', '.join(fields)}.")
    event, time = fields
    return {time: y[time], event: y[event]}


def _namesakes(frame: pd.DataFrame, columns: Mapping[str, Array]) -> list[str]:
    """The features that have the name of one of the outcome's columns, but other values."""
    names = []
    for name, values in columns.items():
        if name in frame:
            feature = frame[name].to_numpy(dtype=object, na_value=None)
            outcome = pd.Series(values).to_numpy(dtype=object, na_value=None)
            if not np.array_equal(feature, outcome):
                names.append(name)
    return names


def _unused_name(name: str, frame: pd.DataFrame) -> str:
    while name in frame:
        name = f"y_{name}"
    return name


class FormulaEstimator(RegressorMixin, BaseEstimator):
    """A funcsurv model as an estimator, so that all it learns from curves is learnt inside each fold.

    ``X`` is a DataFrame, which may hold `Curves`; a matrix has the columns ``x0``, ``x1`` and so on. ``y`` is numeric,
    or as in scikit-survival a structured array of the event and the time, whose fields join the columns of ``X``.
    A feature that has a field's name but other values stays a feature.

    Parameters
    ----------
    formula : str
        The terms, such as ``"age + lf(act)"``, or a whole formula; by default every column.
    model : callable, optional
        Such as `fine_gray` or `cox_aalen`; by default `coxph` for a survival outcome, and otherwise `pfr`.
    options : dict, optional
        Passed to `model`, with variables given as the names of columns of ``X``.

    Attributes
    ----------
    results_
        The fitted model.

    Examples
    --------
    >>> import funcsurv as fs
    >>> from funcsurv.sklearn import FormulaEstimator
    >>> pbc = fs.datasets.load_pbc()
    >>> estimator = FormulaEstimator("Surv(time, event) ~ age + albumin").fit(pbc)
    >>> round(estimator.score(pbc), 2)
    0.67
    """

    _renamed: Mapping[str, str] = {}  # the fields of y whose names a feature has, each with its name in the model

    def __init__(
        self, formula: str = ".", model: Callable[..., Any] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.formula = formula
        self.model = model
        self.options = options

    def _frame(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        """Check `X`, and give it named columns. `reset` is true in the fit."""
        frame = as_pandas(X)
        if isinstance(frame, pd.DataFrame) and all(isinstance(name, str) for name in frame):
            return validate_data(self, frame, reset=reset, skip_check_array=True)
        values = validate_data(self, X, reset=reset, dtype=float, ensure_min_samples=2 if reset else 1)
        return pd.DataFrame(values).add_prefix("x")

    def _with_outcome(self, frame: pd.DataFrame, y: ArrayLike | None, reset: bool) -> tuple[pd.DataFrame, str]:
        """The frame with the columns of `y`, and the formula with its response. `reset` is true in the fit."""
        response, _, terms = (part.strip() for part in self.formula.rpartition("~"))
        if y is None:
            if not response:
                raise FuncsurvError("FormulaEstimator requires y to be passed, but the target y is None.")
            return frame, self.formula
        columns = _outcome_columns(y, response)
        for column in columns.values():
            if len(column) != len(frame):
                raise DataError(f"X has {len(frame):,} rows and y has {len(column):,}. Give them the same rows.")
        if response:
            for name in _namesakes(frame, columns) if reset else []:
                if has_dot(self.formula) or name in words_of(terms):
                    raise DataError(
                        f"X and y have different columns named {name!r}. Rename one, or give the formula's terms alone."
                    )
            return frame.assign(**columns), self.formula
        if reset:
            self._renamed = {name: _unused_name(name, frame) for name in _namesakes(frame, columns)}
        columns = {self._renamed.get(name, name): values for name, values in columns.items()}
        response = ", ".join(map(_quoted, columns))
        if len(columns) == 2:
            response = f"Surv({response})"
        return frame.assign(**columns), f"{response} ~ {terms}"

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array_like
            The predictors.
        y : array_like, optional
            The outcome. Without it, the formula's response is read from `X`.

        Returns
        -------
        FormulaEstimator
            This estimator.
        """
        frame, formula = self._with_outcome(self._frame(X, reset=True), y, reset=True)
        model = self.model
        if model is None:
            model = coxph if "Surv" in formula.partition("~")[0] else pfr
        options = {"eval_env": {}, **(self.options or {})}
        self.results_ = model(formula, frame, **options).fit()
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict new rows.

        Parameters
        ----------
        X : DataFrame or array_like
            The predictors.

        Returns
        -------
        ndarray
            A survival model's linear predictor, which rises with the risk; or the mean of a `pfr` model.
        """
        check_is_fitted(self)
        return self.results_.predict(self._frame(X, reset=False)).to_numpy()

    def predict_survival_function(self, X: ArrayLike, return_array: bool = False) -> Array:
        """Predict each row's survival curve, as scikit-survival does.

        Parameters
        ----------
        X : DataFrame or array_like
            The predictors.
        return_array : bool
            Whether to give the curves' values in place of functions.

        Returns
        -------
        ndarray
            For each row a function of time, with its steps as ``x`` and ``y``; or an array of rows by event times.
        """
        check_is_fitted(self)
        if not hasattr(self.results_, "predict_survival"):
            raise UndefinedError("This model predicts no survival curve. Use the methods of results_.")
        table = self.results_.predict_survival(self._frame(X, reset=False))
        curves = table.to_numpy().T
        if return_array:
            return curves
        times = table.index.to_numpy()
        return np.array([_Steps(times, curve) for curve in curves])

    def score(self, X: pd.DataFrame | Array, y: ArrayLike | None = None) -> float:
        """Score the predictions for these rows.

        Parameters
        ----------
        X, y
            As for `fit`.

        Returns
        -------
        float
            Harrell's concordance for a survival outcome, averaged over the causes of a `cause_specific` model.
            Otherwise the share of variance explained.
        """
        check_is_fitted(self)
        if hasattr(self.results_, "concordance"):
            frame, _ = self._with_outcome(self._frame(X, reset=False), y, reset=False)
            return float(np.mean(self.results_.concordance(frame)))
        if y is None:
            y = X[self.results_.model.endog_names]
        return float(super().score(X, y))
