"""Predicted means with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.models.pfr.families import Family, Gaussian
from funcsurv.models.pfr.fit import LikelihoodFit
from funcsurv.models.pfr.problem import RowsToPredict
from funcsurv.models.pfr.random_effects import subject_columns
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.inference import critical_value


@dataclass(frozen=True, repr=False)
class MeanPrediction:
    """Predictions of a PFR model, as `PFRResults.get_prediction` returns them."""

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
        """Means with intervals of level ``1 - alpha``, which are symmetric on the link's scale.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``. Gaussian models add ``obs_ci_lower`` and
            ``obs_ci_upper``, for a new observation of weight 1; models with groups add ``known``, whether
            the row's subject had its own effects estimated.
        """
        mean, se, quantile = self._family.mean, np.sqrt(self._variance), critical_value(alpha, self._df)
        frame = self.predicted_mean.to_frame()
        frame["mean_se"] = np.abs(mean(self._predictor + 1e-4 * se) - mean(self._predictor - 1e-4 * se)) / 2e-4
        limits = [mean(self._predictor + sign * quantile * se) for sign in (-1, 1)]
        frame["mean_ci_lower"], frame["mean_ci_upper"] = limits[::-1] if self._family.link == "inverse" else limits
        if isinstance(self._family, Gaussian):
            margin = quantile * np.sqrt(self._variance + self._noise)
            frame["mean_se"], frame["obs_ci_lower"], frame["obs_ci_upper"] = (
                se,
                self._predictor - margin,
                self._predictor + margin,
            )
        if self._known is not None:
            frame["known"] = self._known
        return frame


def predicted_rows(
    fit: LikelihoodFit, rows: RowsToPredict, random_effects: bool
) -> tuple[Array, Array, Array, Array | None]:
    """The linear predictor, its variance, that of an observation about it, and whether each subject is known."""
    predictor, exog = rows.exog @ fit.coef + rows.offset, rows.exog[:, fit.estimate.active]
    noise, own, known = np.full(len(exog), fit.scale), np.zeros(len(exog)), None
    if fit.subjects is not None:
        subjects = rows.subjects if random_effects else np.full(len(exog), -1)
        known, (variance, slopes) = subjects >= 0, fit.subjects.uncertainty(rows.re_columns, subjects)
        if random_effects:
            predictor, exog, own = (
                predictor + fit.subjects.contribution(rows.re_columns, subjects),
                exog - slopes,
                variance,
            )
        else:
            noise += variance
    if fit.groups is not None:
        groups = fit.design.all_groups if rows.table is None else fit.design.groups_in(rows.table)
        if not random_effects:
            return (
                predictor,
                row_variances(exog, fit.estimate.covariance),
                noise + groups.loadings**2 @ fit.groups.sds**2,
                known,
            )
        columns, is_known = groups.matrix(fit.groups.sds), groups.codes.min(axis=1) >= 0
        if fit.subjects is not None and fit.problem.has_random and (count := len(fit.subjects.modes) - 1):
            columns = sparse.hstack(
                [columns, subject_columns(rows.re_columns @ fit.subjects.roots[-1], rows.subjects, count)], format="csr"
            )
        joint, follows = fit.groups.uncertainty(columns)
        predictor, exog, known = (
            predictor + fit.groups.contribution(groups),
            exog - follows,
            is_known if known is None else known & is_known,
        )
        own = own + joint + np.sum(groups.new_loadings(fit.groups.sds) ** 2, axis=1)
    return predictor, own + row_variances(exog, fit.estimate.covariance), noise, known
