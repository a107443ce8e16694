"""The results of a Bayesian PFR fit."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_choice, listed, suggestion, warn
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.exceptions import ConvergenceWarning, FuncsurvError, UndefinedError
from funcsurv.formula.design import Block
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.bayes.prediction import PosteriorPrediction
from funcsurv.models.pfr.mixed_results import MixedResults
from funcsurv.numerics.mcmc import chain_diagnostics
from funcsurv.results.bands import quantile_band
from funcsurv.results.penalised import Estimate

_LARGEST_RHAT, _FEWEST_EFFECTIVE = 1.05, 100
_POINTS_WATCHED = 7  # along each coefficient function


def _not_bayesian(name: str) -> NoReturn:
    raise UndefinedError(f"A posterior has no {name}. Use conf_int() or coef_function(), or fit() for a REML fit.")


class PFRBayesResults(MixedResults):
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

    _shared: tuple[str, ...] = ("_record", "_exposures")

    def __init__(
        self, model: Any, estimate: Estimate, record: dict[str, Array], thin: int, exposures: dict[str, Exposure]
    ) -> None:
        super().__init__(model, estimate, list(model._notes))
        self._record, self._thin, self._exposures = record, thin, exposures
        self.scale = float(record["scale"].mean())
        if model._groups is not None:
            size = len(model._re_design.names)
            self._random = np.zeros((size, size)), np.zeros((len(model._groups.levels), size))
            if model._random is not None:
                self._random = record["cov_re"].mean(axis=(0, 1)), record["effects"].mean(axis=(0, 1))
        self._set_fitted(*self.get_prediction()._averages())
        self.notes += [
            f"{each.name}: {each.count} component scores are sampled with the outcome." for each in exposures.values()
        ]
        table = self.diagnostics()
        poor = table.index[
            (table["r_hat"] > _LARGEST_RHAT) | (table[["ess_bulk", "ess_tail"]].min(axis=1) < _FEWEST_EFFECTIVE)
        ]
        if len(poor):
            self.converged = False
            self.notes.append(
                f"The chains have not mixed for {listed(poor, 3)}: R-hat is above {_LARGEST_RHAT}, or the effective "
                f"sample size below {_FEWEST_EFFECTIVE}. Raise draws and burn, and look at plot_trace()."
            )
            warn(self.notes[-1], ConvergenceWarning)

    tvalues = property(lambda _: _not_bayesian("z statistics"))
    pvalues = property(lambda _: _not_bayesian("p-values"))
    llf = property(lambda _: _not_bayesian("maximised likelihood"))
    aic = property(lambda _: _not_bayesian("AIC"))

    def wald_test(self, r_matrix: Any = None) -> NoReturn:
        """Not defined for a posterior."""
        _not_bayesian("Wald test")

    def _for_sharing(self) -> "PFRBayesResults":
        other = super()._for_sharing()
        other._record = self._record | {"effects": np.zeros_like(self._record["effects"][:, :, :1])}
        return other

    def _refitter(self) -> NoReturn:
        _not_bayesian("bootstrap band")

    @property
    def _coef_draws(self) -> Array:
        return self._record["coef"].reshape(-1, len(self._coef))

    @cached_property
    def _variances(self) -> dict[str, Array]:
        """Chains by draws, of each standard deviation and correlation."""
        record, found = self._record, {}
        if self._family.has_scale:
            found["sd(residual)"] = np.sqrt(record["scale"])
        sd = np.sqrt(np.einsum("...ii->...i", record["cov_re"]))
        names = self.model._re_design.names if sd.size else []
        for row, name in enumerate(names):
            found[f"sd(subject: {name})"] = sd[..., row]
            for column, other in enumerate(names[:row]):
                found[f"corr({other}, {name})"] = record["cov_re"][..., row, column] / sd[..., row] / sd[..., column]
        found |= {
            f"sd(smooth: {label})": record["smooth_sd"][..., j] for j, label in enumerate(self.smoothing_params.index)
        }
        noisy = [each.name for each in self._exposures.values() if each.projected]
        return found | {f"sd(noise: {name})": record["noise_sd"][..., j] for j, name in enumerate(noisy)}

    @cached_property
    def _watched(self) -> dict[str, Array]:
        coef, design = self._record["coef"], self._design
        watched = {design.names[j]: coef[..., j] for j in np.flatnonzero(design.is_scalar)} | self._variances
        for block in design.blocks:
            for point in np.unique(np.linspace(0, len(block.functions) - 1, _POINTS_WATCHED).astype(int)):
                place = ", ".join(f"{each:g}" for each in np.atleast_1d(block.curve.index[point]))
                watched[f"{block.label} at {place}"] = coef[..., block.columns] @ block.functions[point]
        return watched

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        rows = list(map(chain_diagnostics, self._watched.values()))
        return pd.DataFrame(rows, list(self._watched), ["r_hat", "ess_bulk", "ess_tail"])

    def diagnostics(self) -> pd.DataFrame:
        """Rank-normalised ``r_hat``, ``ess_bulk`` and ``ess_tail``, of scalars and of points on each function."""
        return self._diagnostics.copy()

    def posterior(self) -> pd.DataFrame:
        """The draws of the coefficients, standard deviations and correlations, indexed by chain and draw."""
        index = pd.MultiIndex.from_product(map(range, self._record["scale"].shape), names=["chain", "draw"])
        return pd.DataFrame(self._coef_draws, index, self._names).assign(
            **{name: each.ravel() for name, each in self._variances.items()}
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed credible intervals of level ``1 - alpha``, in columns 0 and 1."""
        check_alpha(alpha)
        return pd.DataFrame(np.quantile(self._coef_draws, [alpha / 2, 1 - alpha / 2], axis=0).T, self._names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All coefficients: posterior mean ``coef``, standard deviation ``se``, ``lower`` and ``upper``."""
        return pd.concat([self.params, self.bse, self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)], axis=1)

    def _band(self, block: Block, alpha: float, simultaneous: bool, method: str | None, seed: int) -> tuple[Array, str]:
        if method == "frequentist":
            _not_bayesian("frequentist band")
        draws = self._coef_draws[:, block.columns] @ block.functions.T
        return quantile_band(draws.mean(axis=0), draws, alpha, simultaneous), ", credible"

    def get_prediction(
        self, newdata: Any = None, *, random_effects: bool = True, groups: Any = None, offset: Any = None, seed: int = 0
    ) -> PosteriorPrediction:
        """Posterior prediction, with the arguments of `PFRResults.get_prediction`.

        The result has ``summary_frame()`` and ``draws()``. Its intervals allow for the scores' measurement error.
        """
        design = self._design
        index, exog, offsets, columns, subjects = self.model._rows_to_predict(
            newdata, 0 * self._coef, groups, offset, random_effects
        )
        exog, variance = exog.copy(), np.zeros(len(index))
        table = None if newdata is None else design.layout.table(newdata)
        products = design.products if table is None else design.layout.replay(table)[0]
        for code, exposure in self._exposures.items():
            if table is None:
                sample, copies = design.curve_data[code].sample, design.curve_data[code].copies
            else:
                sample, copies = design.layout.sources[code].replay(table), np.arange(len(table))
            curve = exposure.latent(design, code, sample, copies, products)
            curve.fill(exog, np.zeros(exog.shape[1]))
            directions = curve.directions(self._coef)
            by_block = np.broadcast_to(
                directions.T @ curve.prior.covariance_times(directions), (len(sample), *[directions.shape[1]] * 2)
            )
            variance += np.einsum("ia,iab,ib->i", curve.multipliers, by_block[copies], curve.multipliers)
        if self.model._random is None:
            columns = np.zeros((len(index), 0))
        if self.model._random is None or not random_effects:
            subjects = np.full(len(index), -1)
        thinned = {
            name: self._record[name][:, :: 1 if name == "effects" else self._thin]
            for name in ("coef", "scale", "cov_re", "effects")
        }
        draws = {name: np.concatenate(list(each)) for name, each in thinned.items()}
        # The thinned draws are recentred, so that predictions agree with params.
        draws["coef"] = draws["coef"] + self._coef - draws["coef"].mean(axis=0)
        return PosteriorPrediction(
            self._family, index, exog, offsets, columns, subjects, variance, draws, random_effects, seed
        )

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
        prediction = self.get_prediction(newdata, random_effects=random_effects, groups=groups, offset=offset)
        return pd.Series(prediction._averages()[kind == "linear"], prediction._index, name=kind)

    def plot_trace(self, names: Any = None, ax: Any = None) -> Any:
        """Draw the chains of rows of `diagnostics`, by default the six that mix worst; return the figure."""
        names = list(self._diagnostics["ess_bulk"].nsmallest(6).index if names is None else np.atleast_1d(names))
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            if name not in self._watched:
                raise FuncsurvError(f"There is no chain of {name!r}. {suggestion(name, self._watched)}")
            panel.plot(self._watched[name].T, linewidth=0.5, alpha=0.7)
            panel.set(title=f"{name} (R-hat {self._diagnostics['r_hat'][name]:.2f})", xlabel="draw")
        return panel.figure

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: each scalar, standard deviation and coefficient function is a variable."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from None
        coef, design = self._record["coef"], self._design
        variables = {design.names[j]: coef[..., j] for j in np.flatnonzero(design.is_scalar)} | self._variances
        variables |= {block.label: coef[..., block.columns] @ block.functions.T for block in design.blocks}
        labels: dict[str, Any] = {
            "coords": {f"{block.curve.name}_grid": block.curve.index.to_flat_index() for block in design.blocks},
            "dims": {block.label: [f"{block.curve.name}_grid"] for block in design.blocks},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables, **labels)
        return arviz.from_dict({"posterior": variables}, **labels)

    def _summary_notes(self) -> list[str]:
        tests = ["The tests of curves are the REML fit's score tests; they do not come from the posterior."]
        return [*super()._summary_notes(), *tests * bool(self._design.blocks)]

    def _facts(self) -> list[tuple[str, str]]:
        (chains, draws), table = self._record["scale"].shape, self._diagnostics
        return [
            *super()._facts(),
            ("Method", "Bayesian"),
            ("Chains by draws", f"{chains} by {draws:,}"),
            ("Largest R-hat", f"{table['r_hat'].max():.3f}"),
            ("Smallest bulk ESS", f"{table['ess_bulk'].min():,.0f}"),
        ]

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        check_alpha(alpha)
        names = [*np.array(self._names)[self._design.is_scalar], *self._variances]
        rows = [
            [each.mean(), each.std(ddof=1), *np.quantile(each, [alpha / 2, 1 - alpha / 2])]
            for each in map(self._watched.__getitem__, names)
        ]
        table = pd.DataFrame(rows, names, ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"])
        table["R-hat"] = self._diagnostics["r_hat"].map("{:.3f}".format)
        table["ESS"] = self._diagnostics["ess_bulk"].map("{:,.0f}".format)
        if any(name.startswith("sd(noise") for name in self._variances):
            table.attrs["note"] = "sd(noise) is the error of a component score, not of one point of the curve."
        return [table, self._curve_table()]
