"""What the REML and the Bayesian results of a PFR model share."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pfr import plots
from funcsurv.models.pfr.estimator import mixed_score
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.curves import CurveResults
from funcsurv.results.penalised import Estimate
from funcsurv.saving.sharing import Withheld


class MixedResults(CurveResults):
    """`_random` holds the random effects' covariance, and each subject's predicted effects."""

    _shared: tuple[str, ...] = ("_family", "_random")

    _effect_name = "effect per unit of curve and of s"
    _random: tuple[Array, Any] | None = None
    scale: float

    def __init__(self, model: Any, estimate: Estimate, notes: list[str]) -> None:
        super().__init__(model, estimate, notes)
        self._family = model._data.family
        self._ratio_name = self._family.ratio_name
        self._title = f"{'Longitudinal p' if model._groups else 'P'}enalised functional regression"

    def _for_sharing(self) -> Self:
        other = copy.copy(self)
        other._random = None if self._random is None else (self._random[0], Withheld())
        return other

    def _set_fitted(self, mean: Array, predictor: Array) -> None:
        data, self._predictor = self.model._data, predictor
        self.fittedvalues = pd.Series(mean, self.model._index, name="mean")
        self.resid = (data.y - self.fittedvalues).rename("response")
        total = data.mass @ (data.y - np.average(data.y, weights=data.mass)) ** 2
        self.rsquared = float(1 - data.mass @ self.resid.to_numpy() ** 2 / total)

    @property
    def _effects(self) -> tuple[Array, Array]:
        if self._random is None:
            raise UndefinedError("The model has no random effects. Fit it with groups=.")
        return self._random

    @property
    def _re_names(self) -> list[str]:
        return ["Group" if name == "Intercept" else name for name in self.model._re_design.names]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a subject's random effects; as in statsmodels, the intercept is called Group."""
        return pd.DataFrame(self._effects[0], self._re_names, self._re_names)

    def random_effects_frame(self) -> pd.DataFrame:
        """The predicted random effects, a row for each subject."""
        return pd.DataFrame(np.asarray(self._effects[1]), pd.Index(self.model._groups.levels), self._re_names)

    @cached_property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, a Series for each subject."""
        return dict(self.random_effects_frame().iterrows())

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
            {} if self._random is None else dict(self.random_effects_frame().add_prefix("random effect: ").items())
        )
        residuals = self.residuals("deviance")
        samples = {"deviance residual": residuals, **effects} if ax is None or np.size(ax) > 1 else {}
        first, *others = panels(ax, 1 + len(samples))
        plots.plot_against_fitted(self.fittedvalues.to_numpy(), residuals.to_numpy(), first)
        for (name, values), panel in zip(samples.items(), others, strict=True):
            plots.plot_quantiles(values.to_numpy(), name, panel)
        return first.figure

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, wide: bool) -> tuple[Array, Array]:
        both = MixedLikelihood(self.model._data, np.hstack([kept, tested]), self.model._random)
        return mixed_score(both, penalties, tested.shape[1])

    def _facts(self) -> list[tuple[str, str]]:
        groups = self.model._groups
        return [
            ("Observations", f"{self.nobs:,}"),
            *([] if groups is None else [("Subjects", f"{len(groups.levels):,}")]),
            ("Family", f"{self._family.name}, {self._family.link} link"),
            ("Variance explained", f"{self.rsquared:.1%}"),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        variances = pd.DataFrame(columns=["variance", "std dev"], dtype=float)
        if self._random is not None:
            covariance, names = self._random[0], self.model._re_design.names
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
