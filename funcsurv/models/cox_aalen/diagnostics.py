"""Residuals of a fitted Cox-Aalen model, and the tests that are built on their processes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, check_count, suggestion
from funcsurv._plotting import panels, shared_legend
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.models.cox_aalen.cumulative import AdditivePart, resampling_pvalue, thinned
from funcsurv.models.cox_aalen.processes import Process, resample
from funcsurv.numerics.linalg import inverse
from funcsurv.results.inference import HypothesisTest
from funcsurv.results.proportionality import term_columns, term_directions

_QUANTILE_GROUPS = 4
_PATHS_DRAWN = 30


@dataclass(frozen=True)
class _Departure:
    """An observed process beside those simulated under the model. Each has its times on the last axis."""

    observed: Array
    simulated: Array

    def test(self) -> tuple[float, float]:
        largest = np.abs(self.observed).max()
        return float(largest), float(
            resampling_pvalue(largest, np.abs(self.simulated).reshape(len(self.simulated), -1).max(axis=1))
        )

    def plot(self, times: Array, title: str, ylabel: str, ax: Any) -> None:
        paths = ax.step(times, self.simulated[:_PATHS_DRAWN].T, where="post", color="0.75", linewidth=0.5)
        paths[0].set_label("simulated under the model")
        ax.step(times, self.observed, where="post", label="observed")
        ax.set(title=title, xlabel="time", ylabel=ylabel)


def _quantile_groups(values: Array, weights: Array) -> pd.Categorical:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    cuts = np.unique(values[order][np.searchsorted(shares, np.arange(1, _QUANTILE_GROUPS) / _QUANTILE_GROUPS - 1e-12)])
    codes = np.searchsorted(cuts, values)
    ranges = pd.Series(values).groupby(codes).agg(["min", "max"])
    labels = [f"{low:.4g} to {high:.4g}" for low, high in ranges.to_numpy()]
    return pd.Categorical.from_codes(codes, labels if len(set(labels)) == len(labels) else 1 + ranges.index)


def _grouped_by(groups: Any) -> str:
    return "linear predictor" if groups is None else groups if isinstance(groups, str) else "given values"


class AalenDiagnostics(AdditivePart):
    def residuals(self, kind: str = "martingale") -> pd.Series:
        """Martingale residuals, on the data's index. Times with a singular risk set count for nothing."""
        check_choice("kind", kind, ("martingale",))
        rows = self._state.equations.pieces.rows
        return pd.Series(np.bincount(rows, self._state.martingale_residuals, self.nobs), self.model._index, name=kind)

    @property
    def _process_ends(self) -> Array:
        return thinned(np.arange(1, self.model._risk.n_slots + 1))

    def _resampled(self, values: Array, n_sim: int, seed: int) -> tuple[Array, Array, Array]:
        """The residual process of some columns: observed, simulated, and its standard deviation."""
        check_count("n_sim", n_sim, 20)
        process, ends = Process.of_residuals(self._state, values), self._process_ends
        return process.path[ends], *resample(self._influence.on_process(process, ends), n_sim, seed)

    def _score_departures(self, terms: bool, n_sim: int, seed: int) -> dict[str, tuple[_Departure, int]]:
        state = self._state
        groups = term_directions(self._estimate, state.variation, term_columns(self._design, self._active, terms))
        groups["GLOBAL"] = np.hstack(list(groups.values()))
        observed, simulated, _ = self._resampled(state.equations.exog @ groups["GLOBAL"], n_sim, seed)
        variation = groups["GLOBAL"].T @ (self._influence.scores.T @ self._influence.scores) @ groups["GLOBAL"]
        departures, start = {}, 0
        for name, directions in groups.items():
            size = directions.shape[1]
            span = slice(None) if name == "GLOBAL" else slice(start, start := start + size)
            norm = inverse(variation[span, span])
            lengths = [
                each[..., span][..., 0] * np.sqrt(norm[0, 0])
                if size == 1
                else np.sqrt(np.sum(each[..., span] @ norm * each[..., span], axis=-1))
                for each in (observed, simulated)
            ]
            departures[name] = _Departure(*lengths), size
        return departures

    def zph(self, terms: bool = True, *, n_sim: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Test proportionality by the score process, which should stay near zero throughout follow-up.

        Parameters
        ----------
        terms : bool
            Test each multiplicative term, or with False each column.
        n_sim, seed : int
            For the multiplier resampling.

        Returns
        -------
        DataFrame
            For each term and then ``GLOBAL``: the largest standardised length of the process, ``statistic``;
            its dimension, ``df``; and ``p``.
        """
        tests = {
            name: (*each.test(), size) for name, (each, size) in self._score_departures(terms, n_sim, seed).items()
        }
        return pd.DataFrame(list(tests.values()), list(tests), ["statistic", "p", "df"])[["statistic", "df", "p"]]

    def plot_zph(self, term: str | None = None, ax: Any = None, *, n_sim: int = 1000, seed: int = 0) -> Any:
        """Draw each term's score process over some that the model would give, and return the figure."""
        departures = self._score_departures(True, n_sim, seed)
        if term is not None and term not in departures:
            raise FuncsurvError(f"The model has no multiplicative term {term!r}. {suggestion(term, departures)}")
        names, times = list(departures)[:-1] if term is None else [term], self.model._risk.times[self._process_ends - 1]
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            departure = departures[name][0]
            departure.plot(times, f"{name} (p = {departure.test()[1]:.3g})", "score process", panel)
        return shared_legend(panel, ax)

    def _groups(self, groups: Any) -> pd.Categorical:
        model = self.model
        if groups is None:
            groups = model.exog @ self._coef
        elif isinstance(groups, str):
            columns = dict(
                zip(self._additive_names + self._names, [*model._additive_design.matrix.T, *model.exog.T], strict=True)
            )
            if groups not in columns:
                raise FuncsurvError(
                    f"The model has no column {groups!r}; pass its values. {suggestion(groups, columns)}"
                )
            groups = columns[groups]
        values = model._on_fitted_rows(groups, "groups")
        if values.isna().any():
            raise DataError("groups has missing values among the fitted rows. Give every row a group.")
        if values.dtype.kind == "f" and values.nunique() > _QUANTILE_GROUPS:
            return _quantile_groups(values.to_numpy(), model._case_weights)
        return pd.Categorical(values).remove_unused_categories()

    def _group_departures(self, groups: Any, n_sim: int, seed: int) -> tuple[_Departure, list[str]]:
        categories = self._groups(groups)
        members = 1.0 * (
            categories.codes[self._state.equations.pieces.rows, None] == np.arange(len(categories.categories))
        )
        observed, simulated, sd = self._resampled(members, n_sim, seed)
        informative = sd.max(axis=0) > 1e-7 * np.sqrt(self._state.equations.event_weights.sum())
        if not informative.any():
            raise UndefinedError(
                "The additive part fits these groups exactly, so their residuals sum to zero. Give other groups."
            )
        observed, simulated = (
            np.swapaxes(each[..., informative] / sd.max(axis=0)[informative], -1, -2) for each in (observed, simulated)
        )
        return _Departure(observed, simulated), [str(each) for each in categories.categories[informative]]

    def goodness_of_fit(self, groups: Any = None, *, n_sim: int = 1000, seed: int = 0) -> HypothesisTest:
        """Kraus's test: martingale residuals, summed within groups, should stay near zero throughout follow-up.

        Parameters
        ----------
        groups : str or array_like, optional
            A column of the model, or a value for each row; by default the multiplicative linear predictor.
            Floats with more than four values are cut at their quartiles.
        n_sim, seed : int
            For the multiplier resampling.
        """
        departure, labels = self._group_departures(groups, n_sim, seed)
        statistic, pvalue = departure.test()
        return HypothesisTest(
            statistic,
            np.nan,
            pvalue,
            f"Largest cumulative residual in {len(labels)} groups of {_grouped_by(groups)}, by resampling",
        )

    def plot_goodness_of_fit(self, groups: Any = None, ax: Any = None, *, n_sim: int = 1000, seed: int = 0) -> Any:
        """Draw each group's process of `goodness_of_fit` over some that the model would give; return the figure."""
        departure, labels = self._group_departures(groups, n_sim, seed)
        times = self.model._risk.times[self._process_ends - 1]
        for index, (label, panel) in enumerate(zip(labels, panels(ax, len(labels)), strict=True)):
            _Departure(departure.observed[index], departure.simulated[:, index]).plot(
                times, f"{_grouped_by(groups)}: {label}", "standardised cumulative residual", panel
            )
        return shared_legend(panel, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the martingale residuals against the multiplicative linear predictor, and return the figure."""
        (ax,) = panels(ax, 1)
        ax.axhline(0, color="0.5", linewidth=0.8)
        ax.plot(self.model.exog @ self._coef, self.residuals(), ".", alpha=0.6, markersize=4)
        ax.set(xlabel="linear predictor", ylabel="martingale residual")
        return ax.figure
