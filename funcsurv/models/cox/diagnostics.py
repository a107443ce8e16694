"""Residuals and the test of proportional hazards, for any fit of a partial likelihood."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, listed, suggestion, warn
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, InferenceWarning, UndefinedError
from funcsurv.models.cox.plots import plot_trend
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.zph import Transform, transformed_times, zph_table
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.plotting.axes import panels
from funcsurv.plotting.legends import shared_legend
from funcsurv.results.inference import describe_pvalue
from funcsurv.results.proportionality import term_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels

_RESIDUALS = ("martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta", "dfbetas")


def _by_column(fit: PartialFit[S], values: Array, index: pd.Index) -> pd.DataFrame:
    """Values of the active columns as a table of all columns, with NaN for the aliased ones."""
    padded = np.full((len(values), len(fit.coef)), np.nan)
    padded[:, fit.estimate.active] = values
    return pd.DataFrame(padded, index, fit.design.names)


def _scaled_schoenfeld(fit: PartialFit[S], state: CoxState) -> Array:
    sampling = fit.problem.sampling
    bread = fit.bread * (sampling.weight_scale if sampling.robust else 1)
    return state.coef + state.likelihood.event_counts.sum() * state.schoenfeld_residuals @ bread


def _deviance(state: CoxState, event_rows: Array) -> Array:
    # sign(M) sqrt(-2 (M + event log(expected))), for the martingale residual M
    squares = -2 * state.martingale_residuals
    squares[event_rows] -= 2 * np.log(state.expected[event_rows])
    return np.sign(state.martingale_residuals) * np.sqrt(np.maximum(squares, 0))


def _dfbeta(fit: PartialFit[S]) -> Array:
    return fit.state.likelihood.weights[:, None] * fit.state.score_residuals @ fit.bread


def residuals(fit: PartialFit[S], kind: str) -> pd.Series | pd.DataFrame:
    check_choice("kind", kind, _RESIDUALS)
    index = fit.problem.rows.index
    risk = fit.problem.risk
    if kind == "martingale":
        return pd.Series(fit.state.martingale_residuals.copy(), index, name=kind)
    if kind != "deviance" and not fit.estimate.active.any():
        raise UndefinedError(f"A model without coefficients has no {kind} residuals.")
    if kind == "dfbeta":
        return _by_column(fit, _dfbeta(fit), index)
    # A criterion that is no partial likelihood refuses the remaining kinds here.
    state = fit.cox_state(f"{kind} residuals")
    if kind == "deviance":
        return pd.Series(_deviance(state, risk.event_rows), index, name=kind)
    if kind == "score":
        return _by_column(fit, fit.state.score_residuals, index)
    if kind == "dfbetas":
        return _by_column(fit, _dfbeta(fit) / np.sqrt(np.diag(fit.bread)), index)
    values = state.schoenfeld_residuals if kind == "schoenfeld" else _scaled_schoenfeld(fit, state)
    order = np.argsort(risk.event_slots, kind="stable")
    return _by_column(fit, values[order], index[risk.event_rows[order]])


def _tests(fit: PartialFit[S], transform: Transform, groups: dict[str, Array]) -> tuple[pd.DataFrame, Array]:
    """The table of tests of some groups of columns, and the event times on the tests' scale."""
    state = fit.cox_state("proportionality to test")
    sampling = fit.problem.sampling
    counts = np.ones(sampling.n_rows) if sampling.counts is None else sampling.counts
    slot_times = transformed_times(fit.problem.outcome, counts, fit.problem.risk.times, transform)
    full_state = fit.state if isinstance(fit.state, FrailtyState) else state
    return zph_table(full_state, fit.bread, slot_times, fit.zph_directions(groups), sampling), slot_times


def _next_steps(fit: PartialFit[S], table: pd.DataFrame) -> list[Note]:
    """What to do about the tests that reject at the 5% level, if any do."""
    failed = list(table.index[table["p"] < 0.05])
    if not failed:
        return []
    terms = [name for name in failed if name != "GLOBAL"]
    finding = f"The effect of {listed(terms)}" if terms else "Some effect"
    if fit.problem.call.is_landmark:
        remedy = "Shorten horizon=, so that each landmark's effects are averaged over less time."
    else:
        remedy = "To estimate how, put the term in tv(), as in tv(x) or tv(lf(W)), and see plot_effect_over_time."
    text = f"{finding} seems to change over follow-up (p < 0.05), so its hazard ratio is an average. {remedy}"
    return [Note("non-proportional", text, Severity.CAUTION)]


def zph(fit: PartialFit[S], transform: Transform, terms: bool) -> pd.DataFrame:
    sampling = fit.problem.sampling
    if not sampling.robust and not 0.2 < sampling.weight_scale < 5:
        warn(
            f"As in R, zph takes the weights, whose mean is {sampling.weight_scale:.3g}, as counts. "
            'For sampling weights, fit with cov_type="robust" or survey=.',
            InferenceWarning,
        )
    table, _ = _tests(fit, transform, term_columns(fit.design, fit.estimate.active, terms))
    table.attrs["notes"] = _next_steps(fit, table)
    return table


def _plotted_columns(fit: PartialFit[S], term: str | None) -> dict[str, Array]:
    """The columns behind each panel: of the term or column that was named, or else of every term."""
    by_term = term_columns(fit.design, fit.estimate.active, True)
    if term is None:
        return by_term
    known = term_columns(fit.design, fit.estimate.active, False) | by_term
    if term not in known:
        raise FuncsurvError(f"The model has no term {term!r}. {suggestion(term, known)}")
    return {term: known[term]}


def _weighted_departures(fit: PartialFit[S], state: CoxState) -> Array:
    """Each event's scaled Schoenfeld residual less the coefficients, times the weight of one of its copies."""
    sampling = fit.problem.sampling
    weights = state.likelihood.event_weights / (sampling.weight_scale if sampling.robust else 1)
    if sampling.counts is not None:
        weights = weights / sampling.counts[fit.problem.risk.event_rows]
    return (_scaled_schoenfeld(fit, state) - state.coef) * weights[:, None]


def plot_zph(fit: PartialFit[S], term: str | None, transform: Transform, ax: "Panels | None") -> "Figure":
    groups = _plotted_columns(fit, term)
    state = fit.cox_state("proportionality to test")
    risk = fit.problem.risk
    tests, slot_times = _tests(fit, transform, groups)
    departures = _weighted_departures(fit, state)
    for (name, columns), panel in zip(groups.items(), panels(ax, len(groups)), strict=True):
        coef = state.coef[columns]
        if len(columns) == 1:
            level = coef[0]
            direction = np.ones(1)
            ylabel = "coefficient"
        else:  # project on the term's fitted effect, which is then 1
            level = 1.0
            direction = inverse(fit.bread[np.ix_(columns, columns)]) @ coef
            direction = direction / (direction @ coef)
            ylabel = "relative effect"
        values = level + departures[:, columns] @ direction
        plot_trend(risk.times[risk.event_slots], slot_times[risk.event_slots], values, level, panel)
        panel.set(title=f"{name} ({describe_pvalue(tests['p'][name])})", ylabel=ylabel)
    return shared_legend(panel, ax)
