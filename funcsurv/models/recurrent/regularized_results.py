"""The results of a total-variation fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import check_alpha
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.fitting.problem import Fit
from funcsurv.models.recurrent import plots
from funcsurv.models.recurrent.base_results import RateResults, event_table
from funcsurv.models.recurrent.problem import RateFit, RateProblem
from funcsurv.models.recurrent.records import FUSED
from funcsurv.models.recurrent.regularized import FusedFit
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled
from funcsurv.results.bootstrap import bootstrap
from funcsurv.results.digest import Digest
from funcsurv.results.methods import Sentence, joined
from funcsurv.results.report import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _coefficients(fit: Fit[RateProblem]) -> Array:
    assert isinstance(fit, RateFit)
    return event_table(fit, np.where(fit.estimate.active, fit.coef, np.nan)).to_numpy()


@dataclass(frozen=True)
class FusionBootstrap:
    """A subject bootstrap of a total-variation fit. Each table is event number by covariate.

    Attributes
    ----------
    lower, upper, se : DataFrame
        Percentile limits, and the standard deviation.
    selection_frequency : DataFrame
        The share of samples in which a coefficient differs from the event before's.
    notes : list of Note
        Counts of failures and warnings.
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    se: pd.DataFrame
    selection_frequency: pd.DataFrame
    notes: list[Note]


class RegularizedRateResults(RateResults[FusedFit]):
    """A total-variation fit, as `EventSpecificRate.fit_regularized` returns it.

    It has no standard errors or p-values for the scalars; see `bootstrap`. A curve's band is conditional on
    the change points.

    Attributes
    ----------
    alpha : float
        The penalty, given or chosen; of the second step, if there are two.
    alphas : tuple of float
        That of each step.

    Examples
    --------
    >>> import funcsurv as fs
    >>> bladder = fs.datasets.load_bladder().query("stop > start")
    >>> model = fs.recurrent("Surv(start, stop, status == 1) ~ number", bladder, subject="id", max_events=3)
    >>> model.fit_regularized(alpha=10).coef_table["number"].round(2).to_dict()
    {1: 0.16, 2: 0.05, 3: 0.05}
    """

    _schema = FUSED
    bse = tvalues = pvalues = se_table = cov_params = conf_int = wald_test = wald_test_terms = undefined(
        "The penalty chose the change points, so the usual errors and p-values would mislead. Use bootstrap()."
    )
    constancy_test = constancy_tests = undefined("Constancy is tested on the unconstrained fit. Call fit() for it.")

    def __init__(self, model: Model[RateProblem], fit: FusedFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.alphas = tuple(float(alpha) for alpha in fit.tuning.alphas)
        self.alpha = self.alphas[-1]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate all coefficients.

        Parameters
        ----------
        alpha : float
            Has no effect, since a penalised fit has no intervals; see `bootstrap`.

        Returns
        -------
        DataFrame
            The one column ``coef``.
        """
        return self.params.to_frame()

    def bootstrap(
        self, n_boot: int = 200, alpha: float = 0.05, *, seed: int = 0, n_jobs: int | None = None
    ) -> FusionBootstrap:
        """Resample subjects and refit, with the penalty held at its value here.

        The intervals show how the estimator varies; they keep the penalty's shrinkage.

        Parameters
        ----------
        n_boot : int
            The number of samples.
        alpha : float
            The intervals have level ``1 - alpha``.
        seed : int
            Seeds the samples.
        n_jobs : int, optional
            The number of processes.

        Returns
        -------
        FusionBootstrap
        """
        check_alpha(alpha)
        tables, notes = bootstrap(self._fit, _coefficients, n_boot, seed, n_jobs)
        draws = np.array(tables)
        events, covariates = self.coef_table.axes
        lower, upper = np.nanquantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
        changed = np.mean(np.abs(np.diff(draws, axis=1)) > 0, axis=0)
        return FusionBootstrap(
            lower=pd.DataFrame(lower, events, covariates),
            upper=pd.DataFrame(upper, events, covariates),
            se=pd.DataFrame(np.nanstd(draws, axis=0, ddof=1), events, covariates),
            selection_frequency=pd.DataFrame(changed, events[1:], covariates),
            notes=notes,
        )

    def path(self) -> pd.DataFrame:
        """The coefficients along a path of penalties.

        Returns
        -------
        DataFrame
            Indexed by alpha, from the smallest that fuses everything down to a thousandth of it.
        """
        return self._fit.path()

    def cross_validation(self) -> pd.DataFrame:
        """The cross-validation of the last step that had one.

        Returns
        -------
        DataFrame
            By alpha, the held-out ``deviance``, and ``se``, the standard error of its change from the largest alpha.
        """
        if self._fit.cross_validation is None:
            raise UndefinedError('alpha was given, so nothing was cross-validated. Use alpha="cv".')
        return self._fit.cross_validation.copy()

    @styled
    def plot_path(self, ax: Panels | None = None) -> Figure:
        """Draw the coefficients against the penalty, as `path` gives them.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each scalar covariate.

        Returns
        -------
        Figure
        """
        path = self.path().reindex(columns=self.params.index)
        tables = {alpha: event_table(self._fit, row) for alpha, row in path.iterrows()}
        return plots.plot_path(pd.concat(tables), self.alpha, ax)

    @styled
    def plot_cv(self, ax: Axes | None = None) -> Figure:
        """Draw `cross_validation`, with the choices of both rules.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        return plots.plot_cross_validation(self.cross_validation(), ax)

    def _model_sentences(self) -> Iterator[Sentence]:
        yield from self._rate_sentences()
        tuning = self._fit.tuning
        text = "Differences between successive events' coefficients had a total-variation penalty"
        if tuning.standardize:
            text += ", scaled by their columns' standard deviations"
        if len(self.alphas) > 1:
            text += ", and were reweighted in a second step"
        yield Sentence(text)
        text = f"The penalty's weight was {joined(f'{alpha:.4g}' for alpha in self.alphas)}"
        if self._fit.cross_validation is not None:
            rule = "the least deviance" if tuning.rule == "min" else "the one-standard-error rule"
            text += f"; any that was not given was chosen by {tuning.folds}-fold cross-validation, with {rule}"
        yield Sentence(text)
        yield Sentence("The penalised coefficients have no standard errors")

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Change points", [self.change_points], "change-points")
        yield Section("The penalty", [self.plot_path, self.plot_cv], "penalty")

    def _facts(self) -> list[tuple[str, str]]:
        how = "" if self._fit.cross_validation is None else f" (CV, {self._fit.tuning.rule})"
        return [
            *super()._facts(),
            ("Alpha", ", ".join(f"{alpha:.4g}" for alpha in self.alphas) + how),
            ("Change points", str(len(self.change_points()))),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        check_alpha(alpha)
        table = self.coef_table.T.add_prefix("event ")
        table.attrs["note"] = "Penalised coefficients have no valid p-values; bootstrap() gives intervals."
        return [table, self._term_table()]


# Programs tell recurrent-event results from others by this class.
EventSpecificRateResults.register(RegularizedRateResults)
