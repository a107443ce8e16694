"""The results of a PFR model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv.models.pfr.estimator import MixedFit, maximum_likelihood
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.models.pfr.prediction import MeanPrediction
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.penalised import Estimate, averaged


def _estimate(fit: MixedFit) -> Estimate:
    """The estimate on the columns as they were given, not centred."""
    maximum, back = fit.maximum, fit.maximum.state.likelihood.uncentre
    centred = Estimate.from_bread(
        fit.active, maximum.state.coef, maximum.covariance, fit.precision, fit.smoothing, maximum.converged
    )
    covariance, frequentist = (
        back @ (each + fit.inflation) @ back.T for each in (centred.covariance, centred.frequentist)
    )
    return replace(centred, coef=back @ centred.coef, covariance=covariance, frequentist=frequentist)


class PFRResults(MixedResults):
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

    _shared: tuple[str, ...] = ("_subjects", "_maximum_likelihood")

    def __init__(self, model: Any, fits: list[MixedFit], reml: bool, notes: list[str]) -> None:
        super().__init__(model, averaged([_estimate(fit) for fit in fits]), notes)
        best = min(fits, key=lambda fit: fit.smoothing.value)
        state = best.maximum.state
        if len(fits) > 1:
            state = state.likelihood.given(state.root, state.scale)(
                np.linalg.solve(state.likelihood.uncentre, self._estimate.coef)
            )
        self.reml, self.scale, self.llf = reml, state.scale, -best.smoothing.value
        self._set_fitted(self._family.mean(state.predictor), state.predictor)
        self._subjects: SubjectEffects | None = None
        if model._groups is not None:
            self._subjects = SubjectEffects.of(state, len(model._groups.levels), len(model._re_design.names))
            self._random = self._subjects.covariance, self._subjects.modes[:-1]
            if state.root is not None and not state.root.diagonal().all():
                self.notes.append(
                    "The random effects' covariance is singular: a variance is zero, or a correlation is 1 or -1."
                    if state.root.any()
                    else "The random effects' variance is estimated as zero: subjects differ no more than chance."
                )

    def _refitter(self) -> Callable[[Any], Any]:
        return methodcaller("fit", self.reml)

    @cached_property
    def _maximum_likelihood(self) -> tuple[float, int]:
        penalties = self._design.penalties()
        found = maximum_likelihood(self.model._likelihood, penalties)
        variances = len(found.extras) + np.isnan(found.penalties.fixed).sum() + isinstance(self._family, Gaussian)
        return -found.value, int(np.sum(self._active & ~penalties.penalised) + variances)

    @property
    def aic(self) -> float:
        """Marginal AIC, from a refit by maximum likelihood. It counts unpenalised coefficients and variances."""
        llf, count = self._maximum_likelihood
        return 2 * count - 2 * llf

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(nobs)`` in place of 2."""
        llf, count = self._maximum_likelihood
        return float(np.log(self.model._data.counts.sum()) * count - 2 * llf)

    def get_prediction(
        self, newdata: Any = None, *, random_effects: bool = True, groups: Any = None, offset: Any = None
    ) -> MeanPrediction:
        """`predict` with standard errors; ``.summary_frame()`` of the result adds intervals.

        The interval is for the subject's own mean: a known subject's allows for the error in its predicted
        effects, and a new subject's for their whole variance. With ``random_effects=False`` it is for the
        mean of a subject whose effects are zero. Variances and smoothing parameters are taken as known.
        """
        index, exog, predictor, columns, subjects = self.model._rows_to_predict(
            newdata, self._coef, groups, offset, random_effects
        )
        exog, noise, own = exog[:, self._active], np.full(len(index), self.scale), np.zeros(len(index))
        known = None
        if self._subjects is not None:
            subjects = subjects if random_effects else np.full(len(index), -1)
            known, (variance, slopes) = subjects >= 0, self._subjects.uncertainty(columns, subjects)
            if random_effects:
                predictor, exog, own = (
                    predictor + self._subjects.contribution(columns, subjects),
                    exog - slopes,
                    variance,
                )
            else:
                noise += variance
        variance = own + row_variances(exog, self._estimate.covariance)
        return MeanPrediction(self._family, index, predictor, variance, noise, known)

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
        prediction = self.get_prediction(newdata, random_effects=random_effects, groups=groups, offset=offset)
        return (
            prediction.predicted_mean
            if kind == "mean"
            else pd.Series(prediction._predictor, prediction._index, name=kind)
        )

    def _facts(self) -> list[tuple[str, str]]:
        method = "Laplace " * (not isinstance(self._family, Gaussian)) + ("REML" if self.reml else "ML")
        return [
            *super()._facts(),
            ("Method", method),
            ("REML log likelihood" if self.reml else "Log likelihood", f"{self.llf:.2f}"),
        ]
