"""The results of a total-variation fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import check_alpha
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
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Digest
from funcsurv.results.bootstrap import bootstrap
from funcsurv.results.report import Section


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
    notes : list of str
        Counts of failures and warnings.
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    se: pd.DataFrame
    selection_frequency: pd.DataFrame
    notes: list[str]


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
    """

    _schema = FUSED
    bse = tvalues = pvalues = se_table = cov_params = conf_int = wald_test = wald_test_terms = undefined(
        "The penalty chose the change points, so the usual errors and p-values would mislead. Use bootstrap()."
    )
    constancy_test = constancy_tests = undefined("Constancy is tested on the unconstrained fit. Call fit() for it.")

    def __init__(self, model: Model[RateProblem], fit: FusedFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self.alphas, self.alpha = fit.tuning.alphas, fit.tuning.alphas[-1]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All coefficients, in the one column ``coef``."""
        return self.params.to_frame()

    def bootstrap(
        self, n_boot: int = 200, alpha: float = 0.05, *, seed: int = 0, n_jobs: int | None = None
    ) -> FusionBootstrap:
        """Resample subjects and refit, with the penalty held at its value here.

        The intervals, of level ``1 - alpha``, show how the estimator varies; they keep the penalty's shrinkage.
        """
        check_alpha(alpha)
        tables, notes = bootstrap(self._fit, _coefficients, n_boot, seed, n_jobs)
        draws, like = np.array(tables), self.coef_table
        summaries = [*np.nanquantile(draws, [alpha / 2, 1 - alpha / 2], axis=0), np.nanstd(draws, axis=0, ddof=1)]
        lower, upper, se = (pd.DataFrame(each, like.index, like.columns) for each in summaries)
        changed = np.mean(np.abs(np.diff(draws, axis=1)) > 0, axis=0)
        return FusionBootstrap(lower, upper, se, pd.DataFrame(changed, like.index[1:], like.columns), notes)

    def path(self) -> pd.DataFrame:
        """The coefficients, by alpha, from the smallest that fuses everything down to a thousandth of it."""
        return self._fit.path()

    def cross_validation(self) -> pd.DataFrame:
        """The held-out ``deviance``, by alpha, of the last step that was cross-validated.

        ``se`` is the standard error of its change from the largest alpha.
        """
        if self._fit.cross_validation is None:
            raise UndefinedError('alpha was given, so nothing was cross-validated. Use alpha="cv".')
        return self._fit.cross_validation.copy()

    @styled
    def plot_path(self, ax: Any = None) -> Any:
        """Draw `path`, a panel for each scalar covariate, and return the figure."""
        path = self.path().reindex(columns=self.params.index)
        return plots.plot_path(
            pd.concat({alpha: event_table(self._fit, row) for alpha, row in path.iterrows()}), self.alpha, ax
        )

    @styled
    def plot_cv(self, ax: Any = None) -> Any:
        """Draw `cross_validation`, with the choices of both rules, and return the figure."""
        return plots.plot_cross_validation(self.cross_validation(), ax)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Change points", [self.change_points])
        yield Section("The penalty", [self.plot_path, self.plot_cv])

    def _facts(self) -> list[tuple[str, str]]:
        how = "" if self._fit.cross_validation is None else f" (CV, {self._fit.tuning.rule})"
        return [
            *super()._facts(),
            ("Alpha", ", ".join(f"{each:.4g}" for each in self.alphas) + how),
            ("Change points", str(len(self.change_points()))),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        check_alpha(alpha)
        table = self.coef_table.T.add_prefix("event ")
        table.attrs["note"] = "Penalised coefficients have no valid p-values; bootstrap() gives intervals."
        return [table, self._term_table()]


# Programs tell recurrent-event results from others by this class.
EventSpecificRateResults.register(RegularizedRateResults)
