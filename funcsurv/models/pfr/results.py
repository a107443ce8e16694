"""The results of a PFR model."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv.fitting.model import Model
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.fit import LikelihoodFit
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.models.pfr.prediction import MeanPrediction, predicted_rows
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.records import PFR_SCHEMA
from funcsurv.results.base import Digest
from funcsurv.results.wald import WaldResults


class PFRResults(MixedResults[LikelihoodFit], WaldResults[LikelihoodFit]):
    """A fitted PFR model, as `PFR.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The fixed effects and the curves' basis coefficients; NaN for a column left out as aliased.
    scale : float
        The residual variance, the Gamma family's dispersion (without groups, Pearson's), or 1.
    llf : float
        The log likelihood that was maximised. REML's cannot compare different fixed effects; `aic` can.
    fittedvalues, resid : Series
        Means that include the subjects' effects, and the outcome less those.
    rsquared : float
        The share of variance explained, ``1 - RSS / TSS``, subjects' effects included.
    nobs : int
    reml, converged : bool
    notes : list of str
    """

    _schema = PFR_SCHEMA

    def __init__(self, model: Model[MixedProblem], fit: LikelihoodFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.reml, self.llf, self._ratio_name = fit.reml, fit.llf, self._family.ratio_name

    @property
    def aic(self) -> float:
        """Marginal AIC, from a refit by maximum likelihood. It counts unpenalised coefficients and variances."""
        llf, count = self._fit.marginal
        return 2 * count - 2 * llf

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(nobs)`` in place of 2."""
        llf, count = self._fit.marginal
        return float(np.log(self._fit.problem.sampling.observations.sum()) * count - 2 * llf)

    def get_prediction(
        self, newdata: Any = None, *, random_effects: bool = True, groups: Any = None, offset: Any = None
    ) -> MeanPrediction:
        """`predict` with standard errors; ``.summary_frame()`` of the result adds intervals.

        The interval is for the subject's own mean: a known subject's allows for the error in its predicted
        effects, and a new subject's for their whole variance. With ``random_effects=False`` it is for the
        mean of a subject whose effects are zero. Variances and smoothing parameters are taken as known.
        """
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        return MeanPrediction(self._family, rows.index, *predicted_rows(self._fit, rows, random_effects), self._fit.df)

    def predict(
        self,
        newdata: Any = None,
        kind: str = "mean",
        *,
        random_effects: bool = True,
        groups: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """Predict each row; NaN for one that lacks a value.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        kind : {"mean", "linear"}
            On the outcome's scale, or the link's.
        random_effects : bool
            Whether to add the predicted effects of subjects that the fit saw. Other subjects, and all rows
            if `newdata` has no column of groups, have effects of zero.
        groups, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        Series
        """
        check_choice("kind", kind, ("mean", "linear"))
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        predictor = predicted_rows(self._fit, rows, random_effects)[0]
        return pd.Series(self._family.mean(predictor) if kind == "mean" else predictor, rows.index, name=kind)

    def _facts(self) -> list[tuple[str, str]]:
        if (sampling := self._fit.problem.sampling).robust:
            return [*super()._facts(), ("Errors", sampling.describe_errors())]
        method = "Laplace " * (not isinstance(self._family, Gaussian)) + ("REML" if self.reml else "ML")
        return [
            *super()._facts(),
            ("Method", method),
            ("REML log likelihood" if self.reml else "Log likelihood", f"{self.llf:.2f}"),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        variances = pd.DataFrame(columns=["variance", "std dev"], dtype=float)
        if names := self._fit.problem.re_names:
            covariance = self._fit.cov_re
            sd = np.sqrt(covariance.diagonal())
            variances = pd.DataFrame({"variance": sd**2, "std dev": sd}, [f"subject: {name}" for name in names])
            for column, name in enumerate(names[:-1]):
                correlations = covariance[:, column] / np.where(sd * sd[column] > 0, sd * sd[column], np.nan)
                variances[f"corr {name}"] = [
                    "" if row <= column else f"{each:.3f}" for row, each in enumerate(correlations)
                ]
        if self._family.has_scale:
            name = "residual" if isinstance(self._family, Gaussian) else "dispersion"
            variances.loc[name] = [self.scale, np.sqrt(self.scale), *[""] * (variances.shape[1] - 2)]
        return [*super()._tables(alpha), variances]
