"""Residuals and the test of proportional hazards, for any fit of a partial likelihood."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, suggestion, warn
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.models.cox.plots import plot_trend
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.zph import transformed_times, zph_table
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.plotting.axes import panels
from funcsurv.plotting.legends import shared_legend
from funcsurv.results.proportionality import term_columns

_RESIDUALS = ("martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta", "dfbetas")


def _by_column(fit: PartialFit[S], values: Array, index: pd.Index) -> pd.DataFrame:
    padded = np.full((len(values), len(fit.coef)), np.nan)
    padded[:, fit.estimate.active] = values
    return pd.DataFrame(padded, index, fit.design.names)


def _scaled_schoenfeld(fit: PartialFit[S], state: CoxState) -> Array:
    sampling = fit.problem.sampling
    bread = fit.bread * (sampling.weight_scale if sampling.robust else 1)
    return state.coef + state.likelihood.event_counts.sum() * state.schoenfeld_residuals @ bread


def residuals(fit: PartialFit[S], kind: str) -> pd.Series | pd.DataFrame:
    check_choice("kind", kind, _RESIDUALS)
    index, risk = fit.problem.rows.index, fit.problem.risk
    if kind == "martingale":
        return pd.Series(fit.state.martingale_residuals.copy(), index, name=kind)
    if kind != "deviance" and not fit.estimate.active.any():
        raise UndefinedError(f"A model without coefficients has no {kind} residuals.")
    dfbeta = fit.state.likelihood.weights[:, None] * fit.state.score_residuals @ fit.bread if "dfbeta" in kind else None
    if kind == "dfbeta":
        return _by_column(fit, np.asarray(dfbeta), index)
    state = fit.cox_state(f"{kind} residuals")
    if kind == "deviance":
        squares = -2 * state.martingale_residuals
        squares[risk.event_rows] -= 2 * np.log(state.expected[risk.event_rows])
        return pd.Series(np.sign(state.martingale_residuals) * np.sqrt(np.maximum(squares, 0)), index, name=kind)
    if kind.endswith("schoenfeld"):
        order = np.argsort(risk.event_slots, kind="stable")
        values = state.schoenfeld_residuals if kind == "schoenfeld" else _scaled_schoenfeld(fit, state)
        return _by_column(fit, values[order], index[risk.event_rows[order]])
    return _by_column(fit, fit.state.score_residuals if dfbeta is None else dfbeta / np.sqrt(np.diag(fit.bread)), index)


def _tests(fit: PartialFit[S], transform: Any, groups: dict[str, Array]) -> tuple[pd.DataFrame, Array]:
    """The table, and the event times on its scale."""
    state = fit.cox_state("proportionality to test")
    sampling = fit.problem.sampling
    counts = np.ones(sampling.n_rows) if sampling.counts is None else sampling.counts
    slot_times = transformed_times(fit.problem.outcome, counts, fit.problem.risk.times, transform)
    whole = fit.state if isinstance(fit.state, FrailtyState) else state
    return zph_table(whole, fit.bread, slot_times, fit.zph_directions(groups), sampling), slot_times


def zph(fit: PartialFit[S], transform: Any, terms: bool) -> pd.DataFrame:
    sampling = fit.problem.sampling
    if not sampling.robust and not 0.2 < (unit := sampling.weight_scale) < 5:
        warn(
            f"As in R, zph takes the weights, whose mean is {unit:.3g}, as counts. For sampling weights, "
            'fit with cov_type="robust" or survey=.',
            FuncsurvWarning,
        )
    return _tests(fit, transform, term_columns(fit.design, fit.estimate.active, terms))[0]


def plot_zph(fit: PartialFit[S], term: str | None, transform: Any, ax: Any) -> Any:
    by_term = term_columns(fit.design, fit.estimate.active, True)
    known = term_columns(fit.design, fit.estimate.active, False) | by_term
    if term is not None and term not in known:
        raise FuncsurvError(f"The model has no term {term!r}. {suggestion(term, known)}")
    groups = by_term if term is None else {term: known[term]}
    state, risk = fit.cox_state("proportionality to test"), fit.problem.risk
    tests, slot_times = _tests(fit, transform, groups)
    sampling = fit.problem.sampling
    weights = state.likelihood.event_weights / (sampling.weight_scale if sampling.robust else 1)
    weights = weights if sampling.counts is None else weights / sampling.counts[risk.event_rows]
    shifts = (_scaled_schoenfeld(fit, state) - state.coef) * weights[:, None]
    for (name, columns), panel in zip(groups.items(), panels(ax, len(groups)), strict=True):
        coef = state.coef[columns]
        level, direction = coef[0], np.ones(1)
        if len(columns) > 1:
            direction = inverse(fit.bread[np.ix_(columns, columns)]) @ coef
            level, direction = 1.0, direction / (direction @ coef)
        values, slots = level + shifts[:, columns] @ direction, risk.event_slots
        plot_trend(risk.times[slots], slot_times[slots], values, level, panel)
        panel.set(
            title=f"{name} (p = {tests['p'][name]:.3g})",
            ylabel="coefficient" if len(columns) == 1 else "relative effect",
        )
    return shared_legend(panel, ax)
