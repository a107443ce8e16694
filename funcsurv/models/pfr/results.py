"""The results of a PFR model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pfr import plots
from funcsurv.models.pfr.estimator import MixedFit, maximum_likelihood, mixed_score
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.prediction import MeanPrediction
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.linalg import row_variances
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.curves import CurveResults
from funcsurv.results.penalised import Estimate


class PFRResults(CurveResults):
    """A fitted PFR model, as `PFR.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The fixed effects and the curves' basis coefficients; NaN for a column left out as aliased.
    scale : float
        The residual variance, the Gamma family's dispersion, or 1.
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

    _effect_name = "effect per unit of curve and of s"

    def __init__(self, model: Any, fit: MixedFit, reml: bool, notes: list[str]) -> None:
        self.reml = reml
        state, data = fit.maximum.state, model._data
        self._family, self._ratio_name = data.family, data.family.ratio_name
        self._title = f"{'Longitudinal p' if model._groups else 'P'}enalised functional regression"
        centred = Estimate.from_bread(
            fit.active, state.coef, fit.maximum.covariance, fit.precision, fit.smoothing, fit.maximum.converged
        )
        back = state.likelihood.uncentre
        covariance, frequentist = (
            back @ (each + fit.inflation) @ back.T for each in (centred.covariance, centred.frequentist)
        )
        super().__init__(
            model, replace(centred, coef=back @ state.coef, covariance=covariance, frequentist=frequentist), notes
        )
        self.scale, self.llf, self._predictor = state.scale, -fit.smoothing.value, state.predictor
        self.fittedvalues = pd.Series(data.family.mean(state.predictor), model._index, name="mean")
        self.resid = (data.y - self.fittedvalues).rename("response")
        total = data.mass @ (data.y - np.average(data.y, weights=data.mass)) ** 2
        self.rsquared = float(1 - data.mass @ self.resid.to_numpy() ** 2 / total)
        self._subjects: SubjectEffects | None = None
        if model._groups is not None:
            self._subjects = SubjectEffects.of(state, len(model._groups.levels), len(model._re_design.names))
            if model._random is not None and state.root is not None and not state.root.diagonal().all():
                self.notes.append(
                    "The random effects' covariance is singular: a variance is zero, or a correlation is 1 or -1."
                    if state.root.any()
                    else "The random effects' variance is estimated as zero: subjects differ no more than chance."
                )

    @property
    def _effects(self) -> SubjectEffects:
        if self._subjects is None:
            raise UndefinedError("The model has no random effects. Fit it with groups=.")
        return self._subjects

    @property
    def _re_names(self) -> list[str]:
        return ["Group" if name == "Intercept" else name for name in self.model._re_design.names]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a subject's random effects; as in statsmodels, the intercept is called Group."""
        return pd.DataFrame(self._effects.covariance, self._re_names, self._re_names)

    def random_effects_frame(self) -> pd.DataFrame:
        """The predicted random effects, a row for each subject."""
        return pd.DataFrame(self._effects.modes[:-1], pd.Index(self.model._groups.levels), self._re_names)

    @cached_property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, a Series for each subject."""
        return dict(self.random_effects_frame().iterrows())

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

    def residuals(self, kind: str = "response") -> pd.Series:
        """Residuals given the subjects' effects: "response", "pearson" or "deviance". None is divided by `scale`."""
        check_choice("kind", kind, ("response", "pearson", "deviance"))
        data, values = self.model._data, self.resid
        if kind == "pearson":
            values = values * np.sqrt(data.weights / self._family.variance(self.fittedvalues.to_numpy()).clip(1e-300))
        elif kind == "deviance":
            loss = self._family.saturated(data.y) - self._family.kernel(data.y, self._predictor)
            values = np.sign(values) * np.sqrt(2 * data.weights * np.maximum(loss, 0))
        return values.rename(kind)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw residuals against fitted values and normal quantiles, then each random effect's quantiles.

        `ax` is a sequence of axes for these panels, or one for the first alone. Returns the figure.
        """
        effects = (
            {} if self._subjects is None else dict(self.random_effects_frame().add_prefix("random effect: ").items())
        )
        residuals = self.residuals("deviance")
        samples = {"deviance residual": residuals, **effects} if ax is None or np.size(ax) > 1 else {}
        first, *others = panels(ax, 1 + len(samples))
        plots.plot_against_fitted(self.fittedvalues.to_numpy(), residuals.to_numpy(), first)
        for (name, values), panel in zip(samples.items(), others, strict=True):
            plots.plot_quantiles(values.to_numpy(), name, panel)
        return first.figure

    def get_prediction(
        self, newdata: Any = None, *, random_effects: bool = True, groups: Any = None, offset: Any = None
    ) -> MeanPrediction:
        """`predict` with standard errors; ``.summary_frame()`` of the result adds intervals.

        The interval is for the subject's own mean: a known subject's allows for the error in its predicted
        effects, and a new subject's for their whole variance. With ``random_effects=False`` it is for the
        mean of a subject whose effects are zero. Variances and smoothing parameters are taken as known.
        """
        index, exog, predictor, columns, subjects = self.model._rows_to_predict(newdata, self._coef, groups, offset)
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

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array) -> tuple[Array, Array]:
        both = MixedLikelihood(self.model._data, np.hstack([kept, tested]), self.model._random)
        return mixed_score(both, penalties, tested.shape[1])

    def _facts(self) -> list[tuple[str, str]]:
        groups = self.model._groups
        return [
            ("Observations", f"{self.nobs:,}"),
            *([] if groups is None else [("Subjects", f"{len(groups.levels):,}")]),
            ("Family", f"{self._family.name}, {self._family.link} link"),
            ("Method", "Laplace " * (not isinstance(self._family, Gaussian)) + ("REML" if self.reml else "ML")),
            ("REML log likelihood" if self.reml else "Log likelihood", f"{self.llf:.2f}"),
            ("Variance explained", f"{self.rsquared:.1%}"),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        variances = pd.DataFrame(columns=["variance", "std dev"], dtype=float)
        if self._subjects is not None:
            covariance, names = self._subjects.covariance, self.model._re_design.names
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
