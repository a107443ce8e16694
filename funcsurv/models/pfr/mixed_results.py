"""What the REML and the Bayesian results of a PFR model share."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.evaluation.scores import labelled, score_row
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models.pfr import plots
from funcsurv.models.pfr.fit import MixedFit
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.scores import MeanTarget
from funcsurv.plotting.axes import panels
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Digest, Results
from funcsurv.results.report import Section

M = TypeVar("M", bound=MixedFit)


class MixedResults(Results[M]):
    """A fitted PFR model."""

    _effect_name = "effect per unit of curve and of s"

    def __init__(self, model: Model[MixedProblem], fit: M, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.scale, self.rsquared, self._family = fit.scale, fit.rsquared, fit.problem.family
        self._title = f"{'Longitudinal p' if fit.problem.re_names else 'P'}enalised functional regression"

    @property
    def fittedvalues(self) -> pd.Series:
        """The means of the fitted rows, with their subjects' effects."""
        return pd.Series(self._fit.mean, self._fit.problem.rows.index, name="mean")

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`."""
        return (self._fit.problem.data.y - self.fittedvalues).rename("response")

    def _re_names(self) -> list[str]:
        if not (names := self._fit.problem.re_names):
            raise UndefinedError(
                "The model has no random effects of groups=. For those of an re term, use group_effects."
            )
        return ["Group" if name == "Intercept" else name for name in names]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a subject's random effects; as in statsmodels, the intercept is called Group."""
        return pd.DataFrame(self._fit.cov_re, self._re_names(), self._re_names())

    def random_effects_frame(self) -> pd.DataFrame:
        """The predicted random effects, a row for each subject."""
        names, fit = self._re_names(), self._fit
        return pd.DataFrame(required(fit.known_effects), pd.Index(fit.problem.subject_levels), names)

    @cached_property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, a Series for each subject."""
        return dict(self.random_effects_frame().iterrows())

    def residuals(self, kind: str = "response") -> pd.Series:
        """Residuals given the subjects' effects: "response", "pearson" or "deviance". None is divided by `scale`."""
        check_choice("kind", kind, ("response", "pearson", "deviance"))
        data, values = self._fit.problem.data, self.resid
        if kind == "pearson":
            values = values * np.sqrt(data.weights / self._family.variance(self.fittedvalues.to_numpy()).clip(1e-300))
        elif kind == "deviance":
            loss = self._family.saturated(data.y) - self._family.kernel(data.y, required(self._fit.known_predictor))
            values = np.sign(values) * np.sqrt(2 * data.weights * np.maximum(loss, 0))
        return values.rename(kind)

    @styled
    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw residuals against fitted values and normal quantiles, then each random effect's quantiles.

        `ax` is a sequence of axes for these panels, or one for the first alone. Returns the figure.
        """
        effects = (
            {}
            if not self._fit.problem.re_names
            else dict(self.random_effects_frame().add_prefix("random effect: ").items())
        )
        residuals = self.residuals("deviance")
        samples = {"deviance residual": residuals, **effects} if ax is None or np.size(ax) > 1 else {}
        first, *others = panels(ax, 1 + len(samples))
        plots.plot_against_fitted(self.fittedvalues.to_numpy(), residuals.to_numpy(), first)
        for (name, values), panel in zip(samples.items(), others, strict=True):
            plots.plot_quantiles(values.to_numpy(), name, panel)
        return first.figure

    @abstractmethod
    def predict(self, newdata: Any = None) -> pd.Series: ...

    def _scored(self, newdata: Any) -> tuple[MeanTarget, Array, bool]:
        """The outcome, the predicted means, and whether those are of the fitted rows."""
        problem = self._fit.problem
        if newdata is None:
            return MeanTarget.of(problem), self._fit.mean, True
        target, rows = MeanTarget.of_new(problem, newdata, means := self.predict(newdata))
        # Labels that were reset match by chance, as often as outcomes do.
        is_fitted = problem.known_rows is not None and bool(
            problem.rows.holds(problem.data.y, means.index[rows], target.data.y).mean() > 0.9
        )
        return target, means.to_numpy()[rows], is_fitted

    def evaluate(self, newdata: Any = None) -> pd.DataFrame:
        """Score the means that `predict` gives, with errors that take the model as given.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response. By default the fitted rows, on which the figures are labelled as optimistic.

        Returns
        -------
        DataFrame
            One row, in which each score has its ``_se``. A binomial model has ``auc``, ``brier`` and ``log_loss``;
            the others have ``rmse``, ``mae`` and, unless Gaussian, the mean ``deviance``. ``gain`` is the share by
            which the Brier score, the squared error or the deviance is below that of these rows' mean.
        """
        target, means, is_fitted = self._scored(newdata)
        return labelled(
            pd.DataFrame([score_row(target.scores(means), target.sampling)], [self.model.endog_names]), is_fitted
        )

    def calibration(self, newdata: Any = None, *, bins: int | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The observed mean against the predicted one, in the form of `CoxPHResults.calibration`."""
        target, means, is_fitted = self._scored(newdata)
        return labelled(target.calibration(means, bins, alpha), is_fitted)

    @styled
    def plot_calibration(self, newdata: Any = None, ax: Any = None, **options: Any) -> Any:
        """Draw `calibration`, whose arguments it takes, and return the figure."""
        return draw_calibration({"": self.calibration(newdata, **options)}, ax)

    def _facts(self) -> list[tuple[str, str]]:
        problem = self._fit.problem
        return [
            ("Observations", f"{self.nobs:,}"),
            *[("Subjects", f"{len(problem.subject_levels):,}")] * bool(problem.re_names),
            ("Family", f"{self._family.name}, {self._family.link} link"),
            ("Variance explained", f"{self.rsquared:.1%}"),
        ]

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Residuals", [self.plot_residuals])
