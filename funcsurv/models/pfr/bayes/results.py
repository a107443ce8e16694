"""The results of a Bayesian PFR fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import check_alpha, check_choice, suggestion
from funcsurv._typing import Array
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.formula.table import Table
from funcsurv.models.pfr.bayes.draws import BayesFit, not_bayesian
from funcsurv.models.pfr.bayes.prediction import PosteriorPrediction, posterior_means, predictive
from funcsurv.models.pfr.bayes.records import PFR_BAYES
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.plotting.axes import panels
from funcsurv.plotting.styling import styled
from funcsurv.results.bands import quantile_band
from funcsurv.results.base import Digest
from funcsurv.results.effects import Combinations, posterior_effects
from funcsurv.results.functions import Band, BandOptions, Standing, chosen_r_caveat
from funcsurv.results.report import Section
from funcsurv.results.wald import labelled_covariance


class PFRBayesResults(MixedResults[BayesFit]):
    """A posterior sample, as `PFR.fit_bayes` returns it.

    Attributes
    ----------
    params, bse : Series
        Posterior means and standard deviations.
    scale, cov_re, random_effects, fittedvalues
        Posterior means.
    converged : bool
        Whether every R-hat is at most 1.05 and every effective sample size at least 100.
    nobs : int
    notes : list of str
    """

    _schema = PFR_BAYES
    tvalues = pvalues = wald_test = wald_test_terms = undefined(not_bayesian("p-values or z statistics"))
    llf = aic = bic = undefined(not_bayesian("maximised likelihood"))

    def __init__(self, model: Model[MixedProblem], fit: BayesFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self._ratio_name = self._family.ratio_name

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance of the coefficients."""
        return labelled_covariance(self._fit)

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations."""
        return pd.Series(np.sqrt(self._fit.covariance.diagonal()), self.params.index, name="se")

    def diagnostics(self) -> pd.DataFrame:
        """Rank-normalised ``r_hat``, ``ess_bulk`` and ``ess_tail``, of scalars and of points on each function."""
        return self._fit.diagnostics.copy()

    def posterior(self) -> pd.DataFrame:
        """The draws of the coefficients, standard deviations and correlations, indexed by chain and draw."""
        index = pd.MultiIndex.from_product(map(range, self._fit.draws["scale"].shape), names=["chain", "draw"])
        return pd.DataFrame(self._fit.coef_draws, index, self._design.names).assign(
            **{name: each.ravel() for name, each in self._fit.variances.items()}
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed credible intervals of level ``1 - alpha``, in columns 0 and 1."""
        check_alpha(alpha)
        return pd.DataFrame(np.quantile(self._fit.coef_draws, [alpha / 2, 1 - alpha / 2], axis=0).T, self._design.names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All coefficients: posterior mean ``coef``, standard deviation ``se``, ``lower`` and ``upper``."""
        return pd.concat([self.params, self.bse, self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)], axis=1)

    def _band(self, block: Block, options: BandOptions) -> Band:
        if options.method in ("frequentist", "bootstrap"):
            raise UndefinedError(not_bayesian(f"{options.method} band"))
        draws = self._fit.coef_draws[:, block.columns] @ block.functions.T
        return Band(
            quantile_band(draws.mean(axis=0), draws, options.alpha, options.simultaneous), self._standing(block)
        )

    def _standing(self, block: Block) -> Standing:
        return Standing(", credible", chosen_r_caveat(self._fit, block))

    def _new_columns(self, table: Table) -> Array:
        """With each curve's expected scores, as in `predict`."""
        design = self._design
        exog, products = design.replay(table).copy(), design.layout.replay(table)[0]
        for code, exposure in self._fit.exposures.items():
            sample = design.layout.bases[code].source.replay(table)
            exposure.latent(design, code, sample, np.arange(len(table)), products).fill(exog, np.zeros(exog.shape[1]))
        return exog

    def _effects(self, rows: Combinations, alpha: float, simultaneous: bool, seed: int) -> Array:
        return posterior_effects(rows, self._fit.coef_draws, alpha, simultaneous)

    def get_prediction(
        self, newdata: Any = None, *, random_effects: bool = True, groups: Any = None, offset: Any = None, seed: int = 0
    ) -> PosteriorPrediction:
        """Posterior prediction, with the arguments of `PFRResults.get_prediction`.

        The result has ``summary_frame()`` and ``draws()``. Its intervals allow for the scores' measurement error.
        """
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        return predictive(self._fit, rows, random_effects, seed)

    def predict(
        self,
        newdata: Any = None,
        kind: str = "mean",
        *,
        random_effects: bool = True,
        groups: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """Posterior means, with the arguments of `PFRResults.predict`."""
        check_choice("kind", kind, ("mean", "linear"))
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        return pd.Series(posterior_means(self._fit, rows, random_effects)[kind == "linear"], rows.index, name=kind)

    @styled
    def plot_trace(self, names: Any = None, ax: Any = None) -> Any:
        """Draw the chains of rows of `diagnostics`, by default the six that mix worst; return the figure."""
        names = list(self._fit.diagnostics["ess_bulk"].nsmallest(6).index if names is None else np.atleast_1d(names))
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            if name not in self._fit.watched:
                raise FuncsurvError(f"There is no chain of {name!r}. {suggestion(name, self._fit.watched)}")
            panel.plot(self._fit.watched[name].T, linewidth=0.5, alpha=0.7)
            panel.set(title=f"{name} (R-hat {self._fit.diagnostics['r_hat'][name]:.2f})", xlabel="draw")
        return panel.figure

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: each scalar, standard deviation and coefficient function is a variable.

        A name that ArviZ keeps for a dimension, such as ``draw``, gets an underscore, and "/" becomes a division slash.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from None
        coef, design = self._fit.draws["coef"], self._design
        variables = {design.names[j]: coef[..., j] for j in np.flatnonzero(design.is_scalar)} | self._fit.variances
        variables |= {block.label: coef[..., block.columns] @ block.functions.T for block in design.blocks}
        grids = {block.label: f"{block.basis.name}_grid".replace("/", "\u2215") for block in design.blocks}
        taken, names = {"chain", "draw", *grids.values()}, {}
        for name in variables:
            new = name.replace("/", "\u2215")
            while new in taken or (new != name and new in variables):
                new += "_"
            names[name] = new
        variables = {names[name]: values for name, values in variables.items()}
        labels: dict[str, Any] = {
            "coords": {grids[block.label]: block.basis.index.to_flat_index() for block in design.blocks},
            "dims": {names[label]: [grid] for label, grid in grids.items()},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables, **labels)
        return arviz.from_dict({"posterior": variables}, **labels)

    def _summary_notes(self) -> list[str]:
        tests = ["The tests of curves are the REML fit's score tests; they do not come from the posterior."]
        return [*super()._summary_notes(), *tests * bool(self._design.blocks)]

    def _facts(self) -> list[tuple[str, str]]:
        (chains, draws), table = self._fit.draws["scale"].shape, self._fit.diagnostics
        return [
            *super()._facts(),
            ("Method", "Bayesian"),
            ("Chains by draws", f"{chains} by {draws:,}"),
            ("Largest R-hat", f"{table['r_hat'].max():.3f}"),
            ("Smallest bulk ESS", f"{table['ess_bulk'].min():,.0f}"),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        check_alpha(alpha)
        names = [*np.array(self._design.names)[self._design.is_scalar], *self._fit.variances]
        rows = [
            [each.mean(), each.std(ddof=1), *np.quantile(each, [alpha / 2, 1 - alpha / 2])]
            for each in map(self._fit.watched.__getitem__, names)
        ]
        table = pd.DataFrame(rows, names, ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"])
        table["R-hat"] = self._fit.diagnostics["r_hat"].map("{:.3f}".format)
        table["ESS"] = self._fit.diagnostics["ess_bulk"].map("{:,.0f}".format)
        if any(name.startswith("sd(noise") for name in self._fit.variances):
            table.attrs["note"] = "sd(noise) is the error of a component score, not of one point of the curve."
        return [table, self._term_table()]

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Chains", [self.diagnostics, self.plot_trace])
