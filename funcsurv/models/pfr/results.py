"""The results of a PFR model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data, Variable
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.model import Model
from funcsurv.models.pfr.adjusted import adjusted_means
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.fit import LikelihoodFit
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.models.pfr.prediction import MeanPrediction, predicted_rows
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.records import PFR_SCHEMA
from funcsurv.results.digest import Digest
from funcsurv.results.fit_methods import errors_sentence
from funcsurv.results.methods import Sentence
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
        The share of variance explained, ``1 - RSS / TSS``, subjects' effects included. The summary calls it
        conditional, and gives beside it the marginal share, with every random effect at zero.
    nobs : int
    reml, converged : bool
    notes : list of Note

    Examples
    --------
    >>> import funcsurv as fs
    >>> visits = fs.datasets.load_pbcseq_visits()
    >>> res = fs.pfr("np.log(bili) ~ year", visits, groups="id").fit()
    >>> res.params.round(2).to_dict()
    {'Intercept': 0.57, 'year': 0.1}
    >>> res.random_effects_frame().shape
    (312, 1)
    """

    _schema = PFR_SCHEMA

    def __init__(self, model: Model[MixedProblem], fit: LikelihoodFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.reml = fit.reml
        self.llf = fit.llf
        self._ratio_name = self._family.ratio_name

    @property
    def aic(self) -> float:
        """Marginal AIC, from a refit by maximum likelihood. It counts unpenalised coefficients and variances."""
        llf, count = self._fit.marginal
        return 2 * count - 2 * llf

    @property
    def bic(self) -> float:
        """Marginal BIC: as `aic`, with ``log(nobs)`` in place of 2."""
        llf, count = self._fit.marginal
        return float(np.log(self._fit.problem.sampling.observations.sum()) * count - 2 * llf)

    def get_prediction(
        self,
        newdata: Data | None = None,
        *,
        random_effects: bool = True,
        groups: Variable | None = None,
        offset: Variable | None = None,
    ) -> MeanPrediction:
        """Predict each row's mean, with its standard error.

        The interval is for the subject's own mean: a known subject's allows for the error in its predicted
        effects, and a new subject's for their whole variance. Variances and smoothing parameters are taken as known.

        Parameters
        ----------
        newdata, groups, offset
            As for `predict`.
        random_effects : bool
            With False, the mean and its interval are those of a subject whose effects are zero.

        Returns
        -------
        MeanPrediction
            Its ``summary_frame()`` gives the intervals.
        """
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        return MeanPrediction(self._family, rows.index, *predicted_rows(self._fit, rows, random_effects), self._fit.df)

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "mean",
        *,
        random_effects: bool = True,
        groups: Variable | None = None,
        offset: Variable | None = None,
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
        values = predicted_rows(self._fit, rows, random_effects).predictor
        if kind == "mean":
            values = self._family.mean(values)
        return pd.Series(values, rows.index, name=kind)

    def _model_sentences(self) -> Iterator[Sentence]:
        yield self._family_sentence()
        problem = self._fit.problem
        if problem.re_names or self._design.random_blocks:
            text = f"Variances were estimated by {self._criterion_name}"
            if not isinstance(self._family, Gaussian):
                text += ", with Laplace's approximation"
            yield Sentence(text)
        # A file without the subjects has this fact alone to tell that its errors are robust.
        yield errors_sentence(problem, is_robust="Errors" in dict(self._digest.facts))

    @property
    def _criterion_name(self) -> str:
        return "restricted maximum likelihood (REML)" if self.reml else "maximum marginal likelihood"

    @property
    def _smoothing_rule(self) -> str:
        return f"chosen by {self._criterion_name}"

    def adjusted(self, scenarios: Scenarios, times: None = None, data: Data | None = None) -> AdjustedRisks:
        """The outcome's mean, averaged over the rows under each scenario.

        Rows count by their survey and frequency weights, but not by their precision or number of trials. Random
        effects are set to zero. In a Gaussian model that is the same as averaging over them; under other links the
        means are those of typical subjects. The errors allow for the coefficients and the covariates' sampling.

        Parameters
        ----------
        scenarios, data
            As for `CoxPHResults.adjusted`.
        times : None
            Refused. To fix the time of a visit, set its column in the scenarios.

        Returns
        -------
        AdjustedRisks
            Its tables have the column ``mean``, and a row for each scenario.
        """
        if times is not None:
            raise FuncsurvError(
                "This outcome has no follow-up. Leave out times, and set a visit's time in the scenarios."
            )
        return adjusted_means(self._fit, scenarios, data)

    def _facts(self) -> list[tuple[str, str]]:
        sampling = self._fit.problem.sampling
        if sampling.robust:
            return [*super()._facts(), ("Errors", sampling.describe_errors())]
        method = "REML" if self.reml else "ML"
        if not isinstance(self._family, Gaussian):
            method = f"Laplace {method}"
        likelihood_name = "REML log likelihood" if self.reml else "Log likelihood"
        return [*super()._facts(), ("Method", method), (likelihood_name, f"{self.llf:.2f}")]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        variances = _subject_variances(self._fit.cov_re, self._fit.problem.re_names)
        if self._family.has_scale:
            name = "residual" if isinstance(self._family, Gaussian) else "dispersion"
            blanks = [""] * (variances.shape[1] - 2)
            variances.loc[name] = [self.scale, np.sqrt(self.scale), *blanks]
        return [*super()._tables(alpha), variances]


def _subject_variances(covariance: Array, names: list[str]) -> pd.DataFrame:
    """Tabulate the random effects' variances, with their correlations below the diagonal."""
    if not names:
        return pd.DataFrame(columns=["variance", "std dev"], dtype=float)
    sd = np.sqrt(covariance.diagonal())
    table = pd.DataFrame({"variance": sd**2, "std dev": sd}, [f"subject: {name}" for name in names])
    for column, name in enumerate(names[:-1]):
        products = sd * sd[column]
        correlations = covariance[:, column] / np.where(products > 0, products, np.nan)
        below = [f"{correlation:.3f}" for correlation in correlations[column + 1 :]]
        table[f"corr {name}"] = [""] * (column + 1) + below
    return table
