"""Predicted means with their intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from funcsurv._guard import with_guards
from funcsurv._typing import Array
from funcsurv.models.pfr.families import Family, Gaussian
from funcsurv.models.pfr.fit import LikelihoodFit
from funcsurv.models.pfr.problem import RowsToPredict
from funcsurv.models.pfr.random_effects import subject_columns
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.inference import critical_value


@with_guards
@dataclass(frozen=True, repr=False)
class MeanPrediction:
    """Predictions of a PFR model, as `PFRResults.get_prediction` returns them.

    Examples
    --------
    >>> import funcsurv as fs
    >>> gasoline = fs.datasets.load_gasoline()
    >>> res = fs.pfr("octane ~ fpc(nir, r=4)", gasoline).fit()
    >>> list(res.get_prediction(gasoline[:2]).summary_frame())
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
    """

    _family: Family
    _index: pd.Index
    _predictor: Array
    _variance: Array
    _noise: Array
    _known: Array | None
    _df: float = np.inf

    @property
    def predicted_mean(self) -> pd.Series:
        """The mean of each row, on the outcome's scale."""
        return pd.Series(self._family.mean(self._predictor), self._index, name="mean")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Means with intervals, which are symmetric on the link's scale.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``. Gaussian models add ``obs_ci_lower`` and
            ``obs_ci_upper``, for a new observation of weight 1; models with groups add ``known``, whether
            the row's subject had its own effects estimated.
        """
        mean = self._family.mean
        se = np.sqrt(self._variance)
        quantile = critical_value(alpha, self._df)
        lower = mean(self._predictor - quantile * se)
        upper = mean(self._predictor + quantile * se)
        if self._family.link == "inverse":
            lower, upper = upper, lower
        frame = self.predicted_mean.to_frame()
        # The delta method, by a central difference.
        frame["mean_se"] = np.abs(mean(self._predictor + 1e-4 * se) - mean(self._predictor - 1e-4 * se)) / 2e-4
        frame["mean_ci_lower"] = lower
        frame["mean_ci_upper"] = upper
        if isinstance(self._family, Gaussian):
            margin = quantile * np.sqrt(self._variance + self._noise)
            frame["mean_se"] = se
            frame["obs_ci_lower"] = self._predictor - margin
            frame["obs_ci_upper"] = self._predictor + margin
        if self._known is not None:
            frame["known"] = self._known
        return frame


class PredictedRows(NamedTuple):
    """Predictions on the link's scale."""

    predictor: Array
    variance: Array  # of the predictor
    noise: Array  # the variance of an observation about the predictor
    known: Array | None  # whether the fit saw the row's subject and groups; None without random effects


def predicted_rows(fit: LikelihoodFit, rows: RowsToPredict, random_effects: bool) -> PredictedRows:
    """Predict each row's linear predictor, with or without its random effects."""
    predictor = rows.exog @ fit.coef + rows.offset
    # The predictor's derivative in the coefficients, which predicted effects follow too.
    gradient = rows.exog[:, fit.estimate.active]
    noise: Array = np.full(len(gradient), fit.scale)
    effect_variance: Array = np.zeros(len(gradient))
    known = None

    if fit.subjects is not None:
        subjects = rows.subjects if random_effects else np.full(len(gradient), -1)
        known = subjects >= 0
        variance, slopes = fit.subjects.uncertainty(rows.re_columns, subjects)
        if random_effects:
            predictor = predictor + fit.subjects.contribution(rows.re_columns, subjects)
            gradient = gradient - slopes
            effect_variance = variance
        else:
            noise += variance

    if fit.groups is not None:
        groups = fit.design.all_groups if rows.table is None else fit.design.groups_in(rows.table)
        if random_effects:
            columns = _with_subject_columns(groups.matrix(fit.groups.sds), fit, rows)
            group_variance, group_slopes = fit.groups.uncertainty(columns)
            predictor = predictor + fit.groups.contribution(groups)
            gradient = gradient - group_slopes
            new_group_variance = np.sum(groups.new_loadings(fit.groups.sds) ** 2, axis=1)
            effect_variance = effect_variance + group_variance + new_group_variance
            has_known_groups = groups.codes.min(axis=1) >= 0
            known = has_known_groups if known is None else known & has_known_groups
        else:
            noise = noise + groups.loadings**2 @ fit.groups.sds**2

    return PredictedRows(predictor, effect_variance + row_variances(gradient, fit.estimate.covariance), noise, known)


def _with_subject_columns(columns: sparse.csr_array, fit: LikelihoodFit, rows: RowsToPredict) -> sparse.csr_array:
    """Append the known subjects' columns to the groups', since the errors of their effects are joint."""
    if fit.subjects is None or not fit.problem.has_random:
        return columns
    n_known = len(fit.subjects.modes) - 1
    if not n_known:
        return columns
    loadings = rows.re_columns @ fit.subjects.roots[-1]
    return sparse.hstack([columns, subject_columns(loadings, rows.subjects, n_known)], format="csr")
