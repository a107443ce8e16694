"""The results of a total-variation fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.cox.estimator import sandwich_meat
from funcsurv.models.recurrent import plots
from funcsurv.models.recurrent.regularized import FusedFit
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.numerics.linalg import inverse
from funcsurv.results.bootstrap import bootstrap
from funcsurv.results.penalised import Estimate


def _no_naive_inference(*_: Any, **__: Any) -> NoReturn:
    """Not defined for a penalised fit."""
    raise UndefinedError(
        "The penalty chose the change points, so the usual errors and p-values would mislead. Use bootstrap()."
    )


def _refitted_table(refit: Callable[[Any], Any], model: Any) -> Array:
    res = refit(model)
    if not res.converged:
        raise UndefinedError("The refit did not converge.")
    return res.coef_table.to_numpy()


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


class RegularizedRateResults(EventSpecificRateResults):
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

    _shared: tuple[str, ...] = ("alphas", "_fit")

    bse = tvalues = pvalues = property(_no_naive_inference)
    cov_params = conf_int = wald_test = _no_naive_inference

    def __init__(self, model: Any, fit: FusedFit, notes: list[str]) -> None:
        differences, state, precision = fit.maximum.state.coef, fit.maximum.state, fit.fusion.precision
        free = (differences != 0) | (fit.fusion.weights == 0)
        self._levels = levels = fit.to_levels[:, free]
        bread = inverse(state.information[np.ix_(free, free)] + np.diag(precision[free]))
        meat = sandwich_meat(state, model._cluster_codes)[np.ix_(free, free)]
        converged = fit.maximum.converged and fit.constant.maximum.converged
        own = Estimate.from_bread(
            fit.active, differences[free], bread, precision[free], fit.constant.smoothing, converged, meat
        )
        edf = np.zeros(len(free))
        edf[free] = own.edf
        # Summed along each covariate's events, equal coefficients come out exactly equal.
        coef = pd.Series(differences).groupby(model._column_sources[0][fit.active]).cumsum().to_numpy()
        penalties = model._design.penalties().take(np.flatnonzero(fit.active))
        estimate = replace(
            own,
            coef=coef,
            covariance=levels @ own.covariance @ levels.T,
            frequentist=levels @ own.frequentist @ levels.T,
            edf=edf,
        )
        estimate = replace(estimate, smoothing=replace(own.smoothing, penalties=penalties))
        estimator = "two-step" if len(fit.tuning.alphas) > 1 else "total variation"
        super().__init__(
            model,
            estimate,
            model._criterion(model.exog[:, fit.active])(coef),
            levels @ bread @ levels.T,
            estimator,
            notes,
        )
        self._fit, self.alphas, self.alpha = fit, fit.tuning.alphas, fit.tuning.alphas[-1]

    def _refitter(self) -> Callable[[Any], Any]:
        return methodcaller("fit_regularized", self.alphas, len(self.alphas) > 1, self._fit.tuning.standardize)

    def _zph_directions(self, groups: dict[str, Array]) -> dict[str, Array]:
        """Coefficients that were fused are tested as one."""
        directions, precision = super()._zph_directions(groups), self._estimate.smoothing.precision
        runs = np.unique(self._levels, axis=0, return_inverse=True)[1].ravel()
        fused = {label: 1.0 * (runs[:, None] == np.unique(runs[columns])) for label, columns in groups.items()}
        return {
            label: directions[label] if precision[columns].any() else fused[label] for label, columns in groups.items()
        }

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
        tables, notes = bootstrap(self.model, partial(_refitted_table, self._refitter()), n_boot, seed, n_jobs)
        draws, like = np.array(tables), self.coef_table
        summaries = [*np.nanquantile(draws, [alpha / 2, 1 - alpha / 2], axis=0), np.nanstd(draws, axis=0, ddof=1)]
        lower, upper, se = (pd.DataFrame(each, like.index, like.columns) for each in summaries)
        changed = np.mean(np.abs(np.diff(draws, axis=1)) > 0, axis=0)
        return FusionBootstrap(lower, upper, se, pd.DataFrame(changed, like.index[1:], like.columns), notes)

    def path(self) -> pd.DataFrame:
        """The coefficients, by alpha, from the smallest that fuses everything down to a thousandth of it."""
        fusion = self._fit.fusion
        differences = np.array([state.coef for state in fusion.path(fusion.alphas)])
        return pd.DataFrame(
            differences @ self._fit.to_levels.T, pd.Index(fusion.alphas, name="alpha"), self.params.index[self._active]
        )

    def cross_validation(self) -> pd.DataFrame:
        """The held-out ``deviance``, by alpha, of the last step that was cross-validated.

        ``se`` is the standard error of its change from the largest alpha.
        """
        if self._fit.cross_validation is None:
            raise UndefinedError('alpha was given, so nothing was cross-validated. Use alpha="cv".')
        return self._fit.cross_validation.copy()

    def plot_path(self, ax: Any = None) -> Any:
        """Draw `path`, a panel for each scalar covariate, and return the figure."""
        path = self.path().reindex(columns=self.params.index)
        return plots.plot_path(pd.concat({alpha: self._table(row) for alpha, row in path.iterrows()}), self.alpha, ax)

    def plot_cv(self, ax: Any = None) -> Any:
        """Draw `cross_validation`, with the choices of both rules, and return the figure."""
        return plots.plot_cross_validation(self.cross_validation(), ax)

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
        return [table, self._curve_table()]
