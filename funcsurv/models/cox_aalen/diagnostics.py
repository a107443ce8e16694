"""Residuals of a fitted Cox-Aalen model, and the tests that are built on their processes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, check_count, suggestion
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.models.cox_aalen.cumulative import if_testable, resampling_pvalue, thinned, why_untestable
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.processes import Process
from funcsurv.numerics.linalg import inverse
from funcsurv.plotting.axes import panels, time_label
from funcsurv.plotting.legends import shared_legend
from funcsurv.results.inference import HypothesisTest, chi2_quantile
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
        ax.set(title=title, xlabel=time_label(), ylabel=ylabel)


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


def residuals(fit: AalenFit, kind: str = "martingale") -> pd.Series:
    check_choice("kind", kind, ("martingale",))
    rows = fit.state.equations.pieces.rows
    return pd.Series(
        np.bincount(rows, fit.state.martingale_residuals, fit.problem.nobs), fit.problem.rows.index, name=kind
    )


def _process_ends(fit: AalenFit) -> Array:
    return thinned(np.arange(1, len(fit.cumulatives.times) + 1))


def _resampled(fit: AalenFit, values: Array, n_sim: int, seed: int) -> tuple[Array, Array, Array]:
    """The residual process of some columns: observed, simulated, and its standard deviation."""
    check_count("n_sim", n_sim, 20)
    process, ends = Process.of_residuals(fit.state, values), _process_ends(fit)
    return process.path[ends], *fit.influence.resample(fit.influence.on_process(process, ends), n_sim, seed, plain=True)


def _departure(fit: AalenFit, observed: Array, simulated: Array, seed: int) -> _Departure:
    """A residual process is the sum of its clusters' influences, and so one of their flips, however few they are.

    It is no flip of a survey's contrasts, whose variance is estimated apart from it. As in Rao and Scott's F test, the
    scale then has the design's degrees of freedom for each effective dimension of the process.
    """
    squares = np.sum(simulated.reshape(len(simulated), -1) ** 2, axis=1)
    if not fit.problem.df_design or not squares.var():
        return _Departure(observed, simulated)
    df = fit.problem.df_design * max(2 * squares.mean() ** 2 / squares.var(), 1)
    scales = np.sqrt(df / chi2_quantile(np.random.default_rng([seed, 1]).random(len(squares)), df))
    return _Departure(observed, (simulated.T * scales).T)


def _score_departures(fit: AalenFit, terms: bool, n_sim: int, seed: int) -> dict[str, tuple[_Departure, int]]:
    state = fit.state
    groups = term_directions(fit.estimate, state.variation, term_columns(fit.design, fit.estimate.active, terms))
    groups["GLOBAL"] = np.hstack(list(groups.values()))
    observed, simulated, _ = _resampled(fit, state.equations.exog @ groups["GLOBAL"], n_sim, seed)
    variation = groups["GLOBAL"].T @ (fit.influence.scores.T @ fit.influence.scores) @ groups["GLOBAL"]
    modelled = groups["GLOBAL"].T @ state.variation @ groups["GLOBAL"]
    departures, start = {}, 0
    for name, directions in groups.items():
        size = directions.shape[1]
        span = slice(None) if name == "GLOBAL" else slice(start, start := start + size)
        if fit.influence.sampling.df_errors is None:
            norm = inverse(variation[span, span])
        else:  # a sandwich of few units is singular, or mostly noise, so it gives only the scale
            norm = inverse(modelled[span, span])
            norm *= size / (np.sum(norm * variation[span, span]) or np.inf)
        lengths = [
            each[..., span][..., 0] * np.sqrt(norm[0, 0])
            if size == 1
            else np.sqrt(np.sum(each[..., span] @ norm * each[..., span], axis=-1))
            for each in (observed, simulated)
        ]
        departures[name] = _departure(fit, lengths[0], lengths[1], seed), size
    return departures


def zph(fit: AalenFit, terms: bool, n_sim: int, seed: int) -> pd.DataFrame:
    tests = {name: (*each.test(), size) for name, (each, size) in _score_departures(fit, terms, n_sim, seed).items()}
    table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "p", "df"])[["statistic", "df", "p"]]
    return if_testable(fit, table.assign(chisq=chi2_quantile(table["p"], table["df"])), ["p", "chisq"])


def plot_zph(fit: AalenFit, term: str | None, ax: Any, n_sim: int, seed: int) -> Any:
    departures = _score_departures(fit, True, n_sim, seed)
    if term is not None and term not in departures:
        raise FuncsurvError(f"The model has no multiplicative term {term!r}. {suggestion(term, departures)}")
    names, times = list(departures)[:-1] if term is None else [term], fit.cumulatives.times[_process_ends(fit) - 1]
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        departure = departures[name][0]
        outcome = "no test is possible" if why_untestable(fit) else f"p = {departure.test()[1]:.3g}"
        departure.plot(times, f"{name} ({outcome})", "score process", panel)
    return shared_legend(panel, ax)


def _groups(fit: AalenFit, groups: Any) -> pd.Categorical:
    if groups is None:
        groups = fit.design.matrix @ fit.coef
    elif isinstance(groups, str):
        columns = dict(
            zip(
                fit.problem.additive_design.names + fit.design.names,
                [*fit.problem.additive_design.matrix.T, *fit.design.matrix.T],
                strict=True,
            )
        )
        if groups not in columns:
            raise FuncsurvError(f"The model has no column {groups!r}; pass its values. {suggestion(groups, columns)}")
        groups = columns[groups]
    values = fit.problem.rows.aligned(groups, "groups")
    if values.isna().any():
        raise DataError("groups has missing values among the fitted rows. Give every row a group.")
    if values.dtype.kind == "f" and values.nunique() > _QUANTILE_GROUPS:
        return _quantile_groups(values.to_numpy(), fit.problem.sampling.mass)
    return pd.Categorical(values).remove_unused_categories()


def _group_departures(fit: AalenFit, groups: Any, n_sim: int, seed: int) -> tuple[_Departure, list[str]]:
    categories = _groups(fit, groups)
    members = 1.0 * (categories.codes[fit.state.equations.pieces.rows, None] == np.arange(len(categories.categories)))
    observed, simulated, sd = _resampled(fit, members, n_sim, seed)
    equations = fit.state.equations
    scale = np.sqrt(equations.event_weights @ fit.influence.sizes[equations.risk.event_rows])
    informative = sd.max(axis=0) > 1e-7 * scale
    if not informative.any():
        raise UndefinedError(
            "The additive part fits these groups exactly, so their residuals sum to zero. Give other groups."
        )
    observed, simulated = (
        np.swapaxes(each[..., informative] / sd.max(axis=0)[informative], -1, -2) for each in (observed, simulated)
    )
    return _departure(fit, observed, simulated, seed), [str(each) for each in categories.categories[informative]]


def goodness_of_fit(fit: AalenFit, groups: Any, n_sim: int, seed: int) -> HypothesisTest:
    if reason := why_untestable(fit):
        return HypothesisTest(np.nan, np.nan, np.nan, f"none ({reason})")
    departure, labels = _group_departures(fit, groups, n_sim, seed)
    statistic, pvalue = departure.test()
    return HypothesisTest(
        statistic,
        np.nan,
        pvalue,
        f"Largest cumulative residual in {len(labels)} groups of {_grouped_by(groups)}, by resampling",
    )


def plot_goodness_of_fit(fit: AalenFit, groups: Any, ax: Any, n_sim: int, seed: int) -> Any:
    departure, labels = _group_departures(fit, groups, n_sim, seed)
    times = fit.cumulatives.times[_process_ends(fit) - 1]
    for index, (label, panel) in enumerate(zip(labels, panels(ax, len(labels)), strict=True)):
        _Departure(departure.observed[index], departure.simulated[:, index]).plot(
            times, f"{_grouped_by(groups)}: {label}", "standardised cumulative residual", panel
        )
    return shared_legend(panel, ax)


def plot_residuals(fit: AalenFit, ax: Any) -> Any:
    (ax,) = panels(ax, 1)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.plot(fit.design.matrix @ fit.coef, residuals(fit), ".", alpha=0.6, markersize=4)
    ax.set(xlabel="linear predictor", ylabel="martingale residual")
    return ax.figure
