"""What the REML and the Bayesian results of a PFR model share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.evaluation.scores import labelled, score_row
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models.pfr import plots
from funcsurv.models.pfr.families import Binomial
from funcsurv.models.pfr.fit import MixedFit
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.scores import MeanTarget
from funcsurv.plotting.axes import Panels, figure_of, panels
from funcsurv.plotting.styling import styled
from funcsurv.results.digest import Digest
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.results.report import Section
from funcsurv.results.single import FitResults
from funcsurv.results.statements import OutcomeWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

M = TypeVar("M", bound=MixedFit)

# New rows are taken for fitted ones if more than this share have a fitted row's label and outcome.
# Labels that were reset match by chance, as often as outcomes do.
_FITTED_SHARE = 0.9


class MixedResults(FitResults[M]):
    """A fitted PFR model."""

    _effect_name = "effect"

    def __init__(self, model: Model[MixedProblem], fit: M, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.scale = fit.scale
        self.rsquared = fit.rsquared
        self._family = fit.problem.family
        if fit.problem.re_names:
            self._title = "Longitudinal penalised functional regression"
        else:
            self._title = "Penalised functional regression"

    @property
    def fittedvalues(self) -> pd.Series:
        """The means of the fitted rows, with their subjects' effects."""
        return pd.Series(self._fit.mean, self._fit.problem.rows.index, name="mean")

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`."""
        return (self._fit.problem.data.y - self.fittedvalues).rename("response")

    @property
    def _outcome_words(self) -> OutcomeWords:
        response = self._fit.problem.call.response
        name = self._fit.problem.call.response_name
        if isinstance(self._family, Binomial):
            if any(note.code == "success-level" for note in self.notes):
                return OutcomeWords(f"probability of the level of {name} that the notes name")
            return OutcomeWords(f"probability of {response[0].code if len(response) > 1 else name}")
        return OutcomeWords(f"mean {name}", -1 if self._family.link == "inverse" else 1)

    def _re_names(self) -> list[str]:
        names = self._fit.problem.re_names
        if not names:
            raise UndefinedError(
                "The model has no random effects of groups=. For those of an re term, use group_effects."
            )
        return ["Group" if name == "Intercept" else name for name in names]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a subject's random effects; as in statsmodels, the intercept is called Group."""
        return pd.DataFrame(self._fit.cov_re, self._re_names(), self._re_names())

    def random_effects_frame(self) -> pd.DataFrame:
        """The predicted random effects of ``groups=``.

        Returns
        -------
        DataFrame
            A row for each subject, and a column for each effect.
        """
        names = self._re_names()
        return pd.DataFrame(required(self._fit.known_effects), pd.Index(self._fit.problem.subject_levels), names)

    @cached_property
    def random_effects(self) -> dict[Hashable, pd.Series]:
        """The predicted random effects, a Series for each subject."""
        return dict(self.random_effects_frame().iterrows())

    def residuals(self, kind: str = "response") -> pd.Series:
        """Residuals given the subjects' effects.

        Parameters
        ----------
        kind : {"response", "pearson", "deviance"}
            None of them is divided by `scale`.

        Returns
        -------
        Series
            On the index of the fitted rows.
        """
        check_choice("kind", kind, ("response", "pearson", "deviance"))
        data = self._fit.problem.data
        values = self.resid
        if kind == "pearson":
            values = values * np.sqrt(data.weights / self._family.variance(self.fittedvalues.to_numpy()).clip(1e-300))
        elif kind == "deviance":
            loss = self._family.saturated(data.y) - self._family.kernel(data.y, required(self._fit.known_predictor))
            values = np.sign(values) * np.sqrt(2 * data.weights * np.maximum(loss, 0))
        return values.rename(kind)

    @styled
    def plot_residuals(self, ax: Panels | None = None) -> Figure:
        """Draw residuals against fitted values and normal quantiles, then each random effect's quantiles.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or a single one for the first panel alone.

        Returns
        -------
        Figure
        """
        effects = {}
        if self._fit.problem.re_names:
            effects = dict(self.random_effects_frame().add_prefix("random effect: ").items())
        residuals = self.residuals("deviance")
        samples = {}
        if ax is None or np.asarray(ax).size > 1:
            samples = {"deviance residual": residuals, **effects}
        first, *others = panels(ax, 1 + len(samples))
        plots.plot_against_fitted(self.fittedvalues.to_numpy(), residuals.to_numpy(), first)
        for (name, values), panel in zip(samples.items(), others, strict=True):
            plots.plot_quantiles(values.to_numpy(), name, panel)
        return figure_of(first)

    @abstractmethod
    def predict(self, newdata: Data | None = None) -> pd.Series: ...

    def _scored(self, newdata: Data | None) -> tuple[MeanTarget, Array, bool]:
        """The outcome, the predicted means, and whether those are of the fitted rows."""
        problem = self._fit.problem
        if newdata is None:
            return MeanTarget.of(problem), self._fit.mean, True
        means = self.predict(newdata)
        target, rows = MeanTarget.of_new(problem, newdata, means)
        is_fitted = False
        if problem.known_rows is not None:
            matches = problem.rows.holds(problem.data.y, means.index[rows], target.data.y)
            is_fitted = bool(matches.mean() > _FITTED_SHARE)
        return target, means.to_numpy()[rows], is_fitted

    def evaluate(self, newdata: Data | None = None) -> pd.DataFrame:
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
        row = score_row(target.scores(means), target.sampling)
        return labelled(pd.DataFrame([row], [self.model.endog_names]), is_fitted)

    def calibration(self, newdata: Data | None = None, *, bins: int | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The observed mean against the predicted one, in groups of like predictions.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As for `evaluate`.
        bins : int, optional
            By default one for every 15 rows (in a binomial model, cases of the rarer outcome), from 2 to 10.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By bin: ``rows``, the mean ``predicted`` value and the mean ``observed`` one, with ``se``, ``lower``
            and ``upper``.
        """
        target, means, is_fitted = self._scored(newdata)
        return labelled(target.calibration(means, bins, alpha), is_fitted)

    @styled
    def plot_calibration(self, newdata: Data | None = None, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the observed mean against the predicted one.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As for `evaluate`.
        ax : Axes, optional
        **options
            `bins` and `alpha`, as for `calibration`.

        Returns
        -------
        Figure
        """
        return draw_calibration({"": self.calibration(newdata, **options)}, ax)

    def _counts(self) -> dict[str, int]:
        problem = self._fit.problem
        if problem.re_names:
            return super()._counts() | {"People": len(problem.subject_levels)}
        return super()._counts()

    def _facts(self) -> list[tuple[str, str]]:
        problem = self._fit.problem
        facts = [("Observations", f"{self.nobs:,}")]
        if problem.re_names:
            facts.append(("Subjects", f"{len(problem.subject_levels):,}"))
        facts.append(("Family", f"{self._family.name}, {self._family.link} link"))
        if problem.re_names or self._design.random_blocks:
            facts.append(("Variance explained, marginal", f"{self._fit.marginal_rsquared:.1%}"))
            facts.append(("Variance explained, conditional", f"{self.rsquared:.1%}"))
        else:
            facts.append(("Variance explained", f"{self.rsquared:.1%}"))
        return facts

    def _family_sentence(self) -> Sentence:
        problem = self._fit.problem
        text = f"A regression of the {self._family.name} family was fitted, with the {self._family.link} link"
        if problem.re_names:
            text += f" and normal random effects for each subject ({joined(problem.re_names)})"
        has_curves = any(block.basis.reads_curves for block in self._design.blocks)
        return Sentence(text, [Work.GOLDSMITH] if has_curves else [])

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Residuals", [self.plot_residuals], "residuals")
