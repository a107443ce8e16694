"""Residuals of a fitted Cox-Aalen model, and the tests that are built on their processes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, check_count, suggestion
from funcsurv._typing import Array, Variable
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.processes import Process
from funcsurv.models.cox_aalen.pvalues import if_testable, resampling_pvalue, smallest_pvalue, why_untestable
from funcsurv.numerics.linalg import inverse
from funcsurv.plotting.axes import figure_of, panels, time_label
from funcsurv.plotting.legends import shared_legend
from funcsurv.results.inference import HypothesisTest, chi2_quantile, describe_pvalue
from funcsurv.results.proportionality import term_columns, term_directions
from funcsurv.results.survival import thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels

_QUANTILE_GROUPS = 4
_PATHS_DRAWN = 30


@dataclass(frozen=True)
class _Departure:
    """An observed process beside those simulated under the model. Each has its times on the last axis."""

    observed: Array
    simulated: Array

    def test(self) -> tuple[float, float]:
        """The largest absolute value of the observed process, and its p-value."""
        statistic = np.abs(self.observed).max()
        simulated = np.abs(self.simulated).reshape(len(self.simulated), -1).max(axis=1)
        return float(statistic), float(resampling_pvalue(statistic, simulated))

    def plot(self, times: Array, title: str, ylabel: str, ax: "Axes") -> None:
        paths = ax.step(times, self.simulated[:_PATHS_DRAWN].T, where="post", color="0.75", linewidth=0.5)
        paths[0].set_label("simulated under the model")
        ax.step(times, self.observed, where="post", label="observed")
        ax.set(title=title, xlabel=time_label(), ylabel=ylabel)


def residuals(fit: AalenFit, kind: str = "martingale") -> pd.Series:
    check_choice("kind", kind, ("martingale",))
    by_row = np.bincount(fit.state.equations.pieces.rows, fit.state.martingale_residuals, fit.problem.nobs)
    return pd.Series(by_row, fit.problem.rows.index, name=kind)


def plot_residuals(fit: AalenFit, ax: "Axes | None") -> "Figure":
    (panel,) = panels(ax, 1)
    panel.axhline(0, color="0.5", linewidth=0.8)
    panel.plot(fit.design.matrix @ fit.coef, residuals(fit), ".", alpha=0.6, markersize=4)
    panel.set(xlabel="linear predictor", ylabel="martingale residual")
    return figure_of(panel)


def _process_ends(fit: AalenFit) -> Array:
    return thinned(np.arange(1, len(fit.cumulatives.times) + 1))


def _process_times(fit: AalenFit) -> Array:
    return fit.cumulatives.times[_process_ends(fit) - 1]


def _resampled(fit: AalenFit, values: Array, n_sim: int, seed: int) -> tuple[Array, Array, Array]:
    """The residual process of some columns: observed, simulated, and its standard deviation."""
    check_count("n_sim", n_sim, 20)
    process = Process.of_residuals(fit.state, values)
    ends = _process_ends(fit)
    simulated, sd = fit.influence.resample(fit.influence.on_process(process, ends), n_sim, seed, plain=True)
    return process.path[ends], simulated, sd


def _departure(fit: AalenFit, observed: Array, simulated: Array, seed: int) -> _Departure:
    """A departure whose simulations allow for the degrees of freedom of a survey's design.

    A residual process is the sum of its clusters' influences, and so one of their flips, however few they are.
    It is no flip of a survey's contrasts, whose variance is estimated apart from it. As in Rao and Scott's F test, the
    scale then has the design's degrees of freedom for each effective dimension of the process.
    """
    squares = np.sum(simulated.reshape(len(simulated), -1) ** 2, axis=1)
    if not fit.problem.df_design or not squares.var():
        return _Departure(observed, simulated)
    dimension = max(2 * squares.mean() ** 2 / squares.var(), 1)
    df = fit.problem.df_design * dimension
    uniforms = np.random.default_rng([seed, 1]).random(len(squares))
    scales = np.sqrt(df / chi2_quantile(uniforms, df))
    return _Departure(observed, (simulated.T * scales).T)


# Proportional hazards


def _score_norm(fit: AalenFit, empirical: Array, modelled: Array) -> Array:
    """The matrix that standardises a score, from the score's empirical and model-based variances."""
    if fit.influence.sampling.df_errors is None:
        return inverse(empirical)
    # A sandwich of few units is singular, or mostly noise, so it gives only the scale.
    norm = inverse(modelled)
    trace = np.sum(norm * empirical)
    return norm * (len(norm) / (trace or np.inf))


def _lengths(scores: Array, norm: Array) -> Array:
    """The standardised length of scores along their last axis. A single column keeps its sign."""
    if len(norm) == 1:
        return scores[..., 0] * np.sqrt(norm[0, 0])
    return np.sqrt(np.sum(scores @ norm * scores, axis=-1))


def _score_departures(fit: AalenFit, terms: bool, n_sim: int, seed: int) -> dict[str, tuple[_Departure, int]]:
    """The standardised score process and its dimension: for each term or column, and then for all of them."""
    state = fit.state
    groups = term_directions(fit.estimate, state.variation, term_columns(fit.design, fit.estimate.active, terms))
    directions = np.hstack(list(groups.values()))
    spans = {}
    start = 0
    for name, group in groups.items():
        spans[name] = slice(start, start + group.shape[1])
        start += group.shape[1]
    spans["GLOBAL"] = slice(None)

    observed, simulated, _ = _resampled(fit, state.equations.exog @ directions, n_sim, seed)
    empirical = directions.T @ (fit.influence.scores.T @ fit.influence.scores) @ directions
    modelled = directions.T @ state.variation @ directions
    departures = {}
    for name, span in spans.items():
        norm = _score_norm(fit, empirical[span, span], modelled[span, span])
        departure = _departure(fit, _lengths(observed[..., span], norm), _lengths(simulated[..., span], norm), seed)
        departures[name] = departure, len(norm)
    return departures


def zph(fit: AalenFit, terms: bool, n_sim: int, seed: int) -> pd.DataFrame:
    departures = _score_departures(fit, terms, n_sim, seed)
    rows = []
    for departure, df in departures.values():
        statistic, pvalue = departure.test()
        rows.append((statistic, df, pvalue))
    table = pd.DataFrame(rows, list(departures), ["statistic", "df", "p"])
    table["chisq"] = chi2_quantile(table["p"], table["df"])
    return if_testable(fit, table, ["p", "chisq"], n_sim)


def plot_zph(fit: AalenFit, term: str | None, ax: "Panels | None", n_sim: int, seed: int) -> "Figure":
    departures = _score_departures(fit, True, n_sim, seed)
    if term is not None and term not in departures:
        raise FuncsurvError(f"The model has no multiplicative term {term!r}. {suggestion(term, departures)}")
    names = list(departures)[:-1] if term is None else [term]  # the last is the global test
    times = _process_times(fit)
    for name, panel in zip(names, panels(ax, len(names)), strict=True):
        departure, _ = departures[name]
        if why_untestable(fit):
            outcome = "no test is possible"
        else:
            _, pvalue = departure.test()
            outcome = describe_pvalue(pvalue, pvalue <= smallest_pvalue(n_sim))
        departure.plot(times, f"{name} ({outcome})", "score process", panel)
    return shared_legend(panel, ax)


# Goodness of fit


def _quantile_groups(values: Array, weights: Array) -> pd.Categorical:
    """Values cut at their weighted quantiles. A group is named by its range or, if those look alike, its number."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    levels = np.arange(1, _QUANTILE_GROUPS) / _QUANTILE_GROUPS
    cuts = np.unique(values[order][np.searchsorted(shares, levels - 1e-12)])
    codes = np.searchsorted(cuts, values)
    ranges = pd.Series(values).groupby(codes).agg(["min", "max"])
    labels = [f"{low:.4g} to {high:.4g}" for low, high in ranges.to_numpy()]
    if len(set(labels)) < len(labels):
        return pd.Categorical.from_codes(codes, 1 + ranges.index)
    return pd.Categorical.from_codes(codes, labels)


def _grouped_by(groups: Variable | None) -> str:
    if groups is None:
        return "linear predictor"
    return groups if isinstance(groups, str) else "given values"


def _named_column(fit: AalenFit, name: str) -> Array:
    columns: dict[str, Array] = {}
    for design in (fit.problem.additive_design, fit.design):
        columns.update(zip(design.names, design.matrix.T, strict=True))
    if name not in columns:
        raise FuncsurvError(f"The model has no column {name!r}; pass its values. {suggestion(name, columns)}")
    return columns[name]


def _categories(fit: AalenFit, groups: Variable | None) -> pd.Categorical:
    if groups is None:
        groups = fit.design.matrix @ fit.coef
    elif isinstance(groups, str):
        groups = _named_column(fit, groups)
    values = fit.problem.rows.aligned(groups, "groups")
    if values.isna().any():
        raise DataError("groups has missing values among the fitted rows. Give every row a group.")
    if values.dtype.kind == "f" and values.nunique() > _QUANTILE_GROUPS:
        return _quantile_groups(values.to_numpy(), fit.problem.sampling.mass)
    return pd.Categorical(values).remove_unused_categories()


def _group_departures(fit: AalenFit, groups: Variable | None, n_sim: int, seed: int) -> tuple[_Departure, list[str]]:
    """The standardised cumulative residuals, groups by times, of the groups in which they vary; and their labels."""
    categories = _categories(fit, groups)
    equations = fit.state.equations
    is_member = categories.codes[equations.pieces.rows, None] == np.arange(len(categories.categories))
    observed, simulated, sd = _resampled(fit, is_member.astype(float), n_sim, seed)
    largest_sd = sd.max(axis=0)
    overall_sd = np.sqrt(equations.event_weights @ fit.influence.sizes[equations.risk.event_rows])
    varies = largest_sd > 1e-7 * overall_sd
    if not varies.any():
        raise UndefinedError(
            "The additive part fits these groups exactly, so their residuals sum to zero. Give other groups."
        )

    def standardised(paths: Array) -> Array:
        return np.swapaxes(paths[..., varies] / largest_sd[varies], -1, -2)

    labels = [str(label) for label in categories.categories[varies]]
    return _departure(fit, standardised(observed), standardised(simulated), seed), labels


def goodness_of_fit(fit: AalenFit, groups: Variable | None, n_sim: int, seed: int) -> HypothesisTest:
    reason = why_untestable(fit)
    if reason is not None:
        return HypothesisTest(np.nan, np.nan, np.nan, f"none ({reason})")
    departure, labels = _group_departures(fit, groups, n_sim, seed)
    statistic, pvalue = departure.test()
    method = f"Largest cumulative residual in {len(labels)} groups of {_grouped_by(groups)}, by resampling"
    return HypothesisTest(
        statistic, np.nan, pvalue, method, is_resampled=True, is_floor=pvalue <= smallest_pvalue(n_sim)
    )


def plot_goodness_of_fit(
    fit: AalenFit, groups: Variable | None, ax: "Panels | None", n_sim: int, seed: int
) -> "Figure":
    departure, labels = _group_departures(fit, groups, n_sim, seed)
    times = _process_times(fit)
    for index, (label, panel) in enumerate(zip(labels, panels(ax, len(labels)), strict=True)):
        of_group = _Departure(departure.observed[index], departure.simulated[:, index])
        of_group.plot(times, f"{_grouped_by(groups)}: {label}", "standardised cumulative residual", panel)
    return shared_legend(panel, ax)
