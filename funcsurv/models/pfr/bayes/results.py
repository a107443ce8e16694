"""The results of a Bayesian PFR fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._absent import undefined
from funcsurv._messages import check_alpha, check_choice, counted, suggestion
from funcsurv._notes import Note
from funcsurv._typing import Array, Data, Variable
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.model import Model
from funcsurv.formula.table import Table
from funcsurv.models.pfr.bayes.draws import BayesFit, not_bayesian
from funcsurv.models.pfr.bayes.intervals import CredibleIntervals
from funcsurv.models.pfr.bayes.prediction import PosteriorPrediction, posterior_means, predictive
from funcsurv.models.pfr.bayes.records import PFR_BAYES
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.plotting.axes import Panels, figure_of, panels
from funcsurv.plotting.styling import styled
from funcsurv.results.digest import Digest
from funcsurv.results.estimates import Estimates
from funcsurv.results.methods import Sentence
from funcsurv.results.report import Section
from funcsurv.results.wald import labelled_covariance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRACES_SHOWN = 6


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
    notes : list of Note

    Examples
    --------
    >>> import funcsurv as fs
    >>> model = fs.pfr("octane ~ fpc(nir, r=3)", fs.datasets.load_gasoline())
    >>> res = model.fit_bayes(draws=1000, burn=100, chains=2, seed=0)
    >>> round(float(res.params["Intercept"]))
    87
    >>> list(res.diagnostics())
    ['r_hat', 'ess_bulk', 'ess_tail']
    """

    _schema = PFR_BAYES
    tvalues = pvalues = wald_test = wald_test_terms = undefined(not_bayesian("p-values or z statistics"))
    adjusted = undefined("Adjusted means come from the likelihood fit. Call fit() in place of fit_bayes().")
    llf = aic = bic = undefined(not_bayesian("maximised likelihood"))

    def __init__(self, model: Model[MixedProblem], fit: BayesFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self._ratio_name = self._family.ratio_name

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance of the coefficients.

        Returns
        -------
        DataFrame
            Labelled as `params` on both axes.
        """
        return labelled_covariance(self._fit)

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations."""
        return pd.Series(np.sqrt(self._fit.covariance.diagonal()), self.params.index, name="se")

    def diagnostics(self) -> pd.DataFrame:
        """Diagnostics of the chains' mixing.

        Returns
        -------
        DataFrame
            Rank-normalised ``r_hat``, ``ess_bulk`` and ``ess_tail``, of the scalars and of points on each function.
        """
        return self._fit.diagnostics.copy()

    def posterior(self) -> pd.DataFrame:
        """The draws of the coefficients, standard deviations and correlations.

        Returns
        -------
        DataFrame
            Indexed by chain and draw.
        """
        chains, draws = self._fit.draws["scale"].shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        variances = {name: values.ravel() for name, values in self._fit.variances.items()}
        return pd.DataFrame(self._fit.coef_draws, index, self._design.names).assign(**variances)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed credible intervals of the coefficients.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The limits are in columns 0 and 1.
        """
        check_alpha(alpha)
        return pd.DataFrame(np.quantile(self._fit.coef_draws, [alpha / 2, 1 - alpha / 2], axis=0).T, self._design.names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate all coefficients.

        Parameters
        ----------
        alpha : float
            The credible intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The posterior mean ``coef``, the standard deviation ``se``, ``lower`` and ``upper``.
        """
        return pd.concat([self.params, self.bse, self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)], axis=1)

    @cached_property
    def _intervals(self) -> CredibleIntervals:
        return CredibleIntervals(self._fit, self._ratio_name)

    def _new_columns(self, table: Table) -> Array:
        """The columns of new rows, with each curve's expected scores, as in `predict`."""
        design = self._design
        exog = design.replay(table).copy()
        products = design.layout.replay(table)[0]
        for code, exposure in self._fit.exposures.items():
            sample = design.layout.bases[code].source.replay(table)
            curve = exposure.latent(design, code, sample, np.arange(len(table)), products)
            curve.fill(exog, np.zeros(exog.shape[1]))
        return exog

    def get_prediction(
        self,
        newdata: Data | None = None,
        *,
        random_effects: bool = True,
        groups: Variable | None = None,
        offset: Variable | None = None,
        seed: int = 0,
    ) -> PosteriorPrediction:
        """Predict from the posterior, with intervals that allow for the scores' measurement error.

        Parameters
        ----------
        newdata, groups, offset
            As for `predict`.
        random_effects : bool
            With False, the mean and its interval are those of a subject whose effects are zero.
        seed : int
            Seeds the draws of new subjects' effects, of scores and of observations.

        Returns
        -------
        PosteriorPrediction
            It has ``summary_frame()`` and ``draws()``.
        """
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        return predictive(self._fit, rows, random_effects, seed)

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "mean",
        *,
        random_effects: bool = True,
        groups: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.Series:
        """Predict each row by its posterior mean; NaN for one that lacks a value.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default the fitted rows.
        kind : {"mean", "linear"}
            On the outcome's scale, or the link's.
        random_effects : bool
            Whether to add the effects of subjects that the fit saw. Other subjects have effects of zero.
        groups, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        Series
        """
        check_choice("kind", kind, ("mean", "linear"))
        rows = self._fit.problem.rows_to_predict(newdata, groups, offset, random_effects)
        mean, predictor = posterior_means(self._fit, rows, random_effects)
        return pd.Series(predictor if kind == "linear" else mean, rows.index, name=kind)

    @styled
    def plot_trace(self, names: str | Sequence[str] | None = None, ax: Panels | None = None) -> Figure:
        """Draw the chains, draw by draw.

        Parameters
        ----------
        names : str or sequence of str, optional
            Rows of `diagnostics`; by default the six that mix worst.
        ax : Axes or sequence of Axes, optional
            One for each name.

        Returns
        -------
        Figure
        """
        if names is None:
            names = self._fit.diagnostics["ess_bulk"].nsmallest(_TRACES_SHOWN).index
        names = list(np.atleast_1d(names))
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            if name not in self._fit.watched:
                raise FuncsurvError(f"There is no chain of {name!r}. {suggestion(name, self._fit.watched)}")
            panel.plot(self._fit.watched[name].T, linewidth=0.5, alpha=0.7)
            panel.set(title=f"{name} (R-hat {self._fit.diagnostics['r_hat'][name]:.2f})", xlabel="draw")
        return figure_of(panel)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: each scalar, standard deviation and coefficient function is a variable.

        A name that ArviZ keeps for a dimension, such as ``draw``, gets an underscore, and "/" becomes a division slash.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first before ArviZ 1.0, and the second from then on.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from None
        coef = self._fit.draws["coef"]
        design = self._design
        variables = {design.names[j]: coef[..., j] for j in np.flatnonzero(design.is_scalar)} | self._fit.variances
        variables |= {block.label: coef[..., block.columns] @ block.functions.T for block in design.blocks}
        grids = {block.label: f"{block.basis.name}_grid".replace("/", "\u2215") for block in design.blocks}
        taken = {"chain", "draw", *grids.values()}
        names = {}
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

    def _summary_notes(self) -> list[Note]:
        notes = list(super()._summary_notes())
        if self._design.blocks:
            text = "The tests of curves are the REML fit's score tests; they do not come from the posterior."
            notes.append(Note("tests-from-reml", text))
        return notes

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        estimates = super()._estimates(alpha)[""]
        notes = [
            "An estimate is the posterior mean" + (" of the logarithm, exponentiated." if estimates.is_ratio else ".")
        ]
        if estimates.tests:
            notes.append("The tests of curves are the REML fit's score tests.")
        return {"": replace(estimates, interval="CrI", notes=[*notes, *estimates.notes])}

    def _facts(self) -> list[tuple[str, str]]:
        chains, draws = self._fit.draws["scale"].shape
        table = self._fit.diagnostics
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
        rows = []
        for name in names:
            draws = self._fit.watched[name]
            rows.append([draws.mean(), draws.std(ddof=1), *np.quantile(draws, [alpha / 2, 1 - alpha / 2])])
        table = pd.DataFrame(rows, names, ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"])
        table["R-hat"] = self._fit.diagnostics["r_hat"].map("{:.3f}".format)
        table["ESS"] = self._fit.diagnostics["ess_bulk"].map("{:,.0f}".format)
        if any(exposure.projected for exposure in self._fit.exposures.values()):
            table.attrs["note"] = "sd(noise) is the error of a component score, not of one point of the curve."
        return [table, self._term_table()]

    def _model_sentences(self) -> Iterator[Sentence]:
        yield self._family_sentence()
        chains, draws = self._fit.draws["scale"].shape
        yield Sentence(
            f"The posterior was sampled by Markov chain Monte Carlo, in {counted(chains, 'chain')} of {draws:,} kept "
            "draws. Estimates are posterior means, and intervals are credible intervals"
        )
        if self._tests:
            yield Sentence("The tests of terms are those of the fit by REML")

    @property
    def _smoothing_rule(self) -> str:
        return "sampled with the other parameters"

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        yield Section("Chains", [self.diagnostics, self.plot_trace], "chains")
