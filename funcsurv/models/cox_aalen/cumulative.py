"""The additive part of a fitted Cox-Aalen model: cumulative coefficients, their bands and tests.

They refer to multiplicative covariates of zero, as a baseline hazard does, or if `centered` to those covariates' means
over the events. That only rescales the estimates, but spares their errors the extrapolation to zero.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_count, collected_warnings, counted, is_positive, warn
from funcsurv._typing import Array
from funcsurv.exceptions import AdditiveEndWarning, FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.models.cox_aalen.fit import AalenFit, fit_aalen
from funcsurv.models.cox_aalen.intervals import band_margins, pointwise_margins
from funcsurv.models.cox_aalen.weights import smoothed_rates
from funcsurv.results.resampled_tests import FEWEST_UNITS
from funcsurv.results.survival import checked_times, thinned

_WINDOW_SHARE = 0.1  # of the largest risk set; where fewer are at risk, a few wild jumps would decide a test


def steadied(sd: Array, typical: Array) -> Array:
    """A scale for a process that does not trust an error estimated from the first few events."""
    return np.hypot(sd, typical)


def resampling_pvalue(observed: Array, simulated: Array) -> Array:
    return (1 + np.sum(simulated >= observed * (1 - 1e-9), axis=0)) / (1 + len(simulated))


def why_untestable(fit: AalenFit) -> str | None:
    sampling = fit.influence.sampling
    if sampling.robust and sampling.n_units < FEWEST_UNITS:
        units = counted(sampling.n_units, "cluster" if sampling.survey is None else "sampling unit")
        return f"with {units} no test can have power; it takes {FEWEST_UNITS}"
    if sampling.survey is not None and not sampling.variance_terms[0][1].any():
        return "the survey's design leaves no sampling variance"
    return None


def if_testable(fit: AalenFit, table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A table of resampled tests. Where none is possible its `columns` are NaN, and a note and a warning say why."""
    if reason := why_untestable(fit):
        table[columns] = np.nan
        table.attrs["note"] = f"There are no p-values: {reason}."
        warn(table.attrs["note"], FuncsurvWarning)
    return table


def warn_if_unsupported(fit: AalenFit, times: Any) -> None:
    """For times that the user named, at which the follow-up says nothing of A(t)."""
    if times is None:
        return
    own = fit.cumulatives
    latest, last = fit.problem.prediction_times(times, own.times).max(initial=-np.inf), own.times[own.usable][-1]
    if not own.usable[-1] and last < latest <= fit.problem.spans[0, 1]:
        warn(
            f"A(t) stops at {last:g}, and the data say nothing of time {latest:g}: "
            f"{counted(own.event_counts[own.times > last].sum(), 'later event')} had to be left out, as those at risk "
            "did not span the additive columns. Ask for earlier times.",
            AdditiveEndWarning,
        )


def hazard_errors(fit: AalenFit, ends: Array, additive: Array, centred: Array) -> Array:
    """The error of ``additive @ A(t)``, times by rows, allowing for the factor ``exp(centred @ coef)``."""
    process, covariance = fit.process, fit.estimate.covariance
    (own, cross), variance = fit.influence.own_moments(process, ends), np.empty((len(ends), len(additive)))
    slopes, path = process.slopes(ends), process.path[ends]
    step = max(2**21 // (len(ends) * (len(covariance) + 1)), 1)
    for start in range(0, len(additive), step):
        rows, shifts = additive[start : start + step], centred[start : start + step]
        gradients = rows @ slopes + (path @ rows.T)[:, :, None] * shifts
        variance[:, start : start + step] = np.sum(rows @ own * rows, axis=2) + np.sum(
            (2 * rows @ cross + gradients @ covariance) * gradients, axis=2
        )
    return np.sqrt(np.maximum(variance, 0))


def _by_time(fit: AalenFit, values: Array, times: Array) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(times, name="time"), fit.problem.additive_design.names)


def cumulative(fit: AalenFit, times: Any, centered: bool) -> pd.DataFrame:
    times = checked_times(times, fit.cumulatives.times)
    return _by_time(fit, fit.path_at(centered)[fit.cumulatives.ends(times)], times)


def cumulative_se(fit: AalenFit, times: Any, centered: bool) -> pd.DataFrame:
    times, size = checked_times(times, fit.cumulatives.times), len(fit.problem.additive_design.names)
    factor, origin = fit.state_factor(centered), fit.cumulatives.origin(centered)
    errors = hazard_errors(fit, fit.cumulatives.ends(times), np.eye(size), np.tile(origin, (size, 1)))
    return _by_time(fit, factor * errors, times)


def _window(fit: AalenFit, window: tuple[float, float] | None) -> tuple[int, Array, Array]:
    """The slots before the window, the ends at which it is read, and the share of its length that each reaches."""
    risk = fit.problem.risk
    if window is None:
        at_risk = risk.sum(fit.problem.sampling.mass)
        crowded = np.flatnonzero((at_risk >= _WINDOW_SHARE * at_risk.max() * (1 - 1e-9)) & fit.cumulatives.usable)
        before, last = (crowded[0], crowded[-1] + 1) if len(crowded) else (0, 0)
        origin = risk.times[before - 1] if before else fit.cumulatives.span[0]
    else:
        (before, last), origin = fit.cumulatives.ends(checked_times(window, risk.times)), window[0]
    if last - before < 2:
        raise UndefinedError("The window holds fewer than two event times. Give a wider window=(start, end).")
    ends = thinned(np.arange(before + 1, last + 1))
    return before, ends, (risk.times[ends - 1] - origin) / (risk.times[last - 1] - origin)


def additive_influence(fit: AalenFit, ends: Array, origin: Array | float = 0.0) -> Iterator[Array]:
    """Blocks of influence on A(t) at an origin, by default the centre, up to that origin's factor.

    A robust fit's compensator takes its leverage out of each jump. Giving half back restores the variance.
    """
    state, gains = fit.state, None
    if fit.influence.is_robust:
        events = state.equations.risk.event_rows
        leverage = state.relative_risk[events] * np.sum(state.equations.additive[events] * state.event_jumps, axis=1)
        gains = 1 + np.minimum(fit.influence.sizes[events] * leverage, 1) / 2
    return fit.influence.on_process(fit.process, ends, fit.process.path[ends][:, :, None] * origin, gains)


def cumulative_bands(
    fit: AalenFit,
    times: Any,
    alpha: float,
    simultaneous: bool,
    centered: bool,
    window: tuple[float, float] | None = None,
    n_sim: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    check_alpha(alpha)
    estimate, se = cumulative(fit, times, centered=centered), cumulative_se(fit, times, centered=centered)
    factor, origin = fit.state_factor(centered), fit.cumulatives.origin(centered)
    asked = fit.cumulatives.ends(se.index)
    margin = factor * pointwise_margins(fit, asked, np.eye(se.shape[1]), se.to_numpy() / factor, alpha)
    if simultaneous:
        check_count("n_sim", n_sim, 20)
        before, ends, _ = _window(fit, window)
        # Late in follow-up a few units make up a sandwich, and signs could never take a path beyond their sum.
        blocks = additive_influence(fit, ends, origin)
        paths, sd = fit.influence.resample(blocks, n_sim, seed, normal=fit.robust)
        if fit.influence.is_robust:  # the band scales the reported errors, which are not restored
            sd = cumulative_se(fit, fit.cumulatives.times[ends - 1], centered=centered).to_numpy() / factor
        typical = np.median(sd, axis=0)
        largest = np.max(np.abs(paths) / steadied(sd, typical).clip(1e-300), axis=1)
        inside = (asked > before) & (se.index <= fit.cumulatives.times[ends[-1] - 1])
        critical, scales = np.quantile(largest, 1 - alpha, axis=0), steadied(se.to_numpy() / factor, typical)
        widths = factor * (band_margins(fit, asked, critical, scales) if fit.robust else critical * scales)
        margin = np.maximum(margin, widths) * np.where(inside, 1, np.nan)[:, None]
    elif window is not None:
        raise FuncsurvError("window is for a simultaneous band. Add simultaneous=True, or leave it out.")
    parts = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    frames = {
        name: pd.DataFrame({key: part[name] for key, part in parts.items()})
        for name in fit.problem.additive_design.names
    }
    return pd.concat(frames, names=["column"])


def additive_tests(fit: AalenFit, window: tuple[float, float] | None, n_sim: int, seed: int) -> pd.DataFrame:
    if fit.bandwidth is not None:
        with collected_warnings():  # the weighted fit has given them already
            fit = fit_aalen(fit.problem, False, None, "robust" if fit.robust else "nonrobust")
    check_count("n_sim", n_sim, 20)
    before, ends, shares = _window(fit, window)
    ends = np.append(before, ends)

    def contrasts(values: Array) -> Array:
        gains = values[:, 1:] - values[:, :1]
        return np.concatenate([gains, gains - shares[:, None] * gains[:, -1:]], axis=2)

    paths, sd = fit.influence.resample(map(contrasts, additive_influence(fit, ends)), n_sim, seed)
    sd = steadied(sd, np.median(sd, axis=0)).clip(1e-300)
    observed = np.max(np.abs(contrasts(fit.process.path[None, ends])[0]) / sd, axis=0)
    pvalues = resampling_pvalue(observed, np.max(np.abs(paths) / sd, axis=1))
    columns = ["zero_statistic", "zero_pvalue", "constant_statistic", "constant_pvalue"]
    table = np.stack([observed.reshape(2, -1), pvalues.reshape(2, -1)], axis=1).reshape(4, -1).T
    return if_testable(fit, pd.DataFrame(table, fit.problem.additive_design.names, columns), columns[1::2])


def cumulative_function(fit: AalenFit, name: str, time: float, alpha: float, centered: bool) -> pd.DataFrame:
    check_alpha(alpha)
    block, *others = fit.problem.additive_design.find(name)
    if others:
        raise FuncsurvError(f"{name} has several functions. Name one, such as {block.label!r}.")
    if len(times := checked_times(time, np.zeros(0))) != 1:
        raise FuncsurvError(f"time must be one number; got {time!r}.")
    rows, ends = np.zeros((len(block.functions), len(fit.problem.additive_design.names))), fit.cumulatives.ends(times)
    rows[:, block.columns] = block.functions
    factor, origin = fit.state_factor(centered), fit.cumulatives.origin(centered)
    estimate = factor * rows @ fit.process.path[ends[0]]
    errors = hazard_errors(fit, ends, rows, np.tile(origin, (len(rows), 1)))
    se, margin = factor * errors[0], factor * pointwise_margins(fit, ends, rows, errors, alpha)[0]
    return block.curve.frame(np.array([estimate, se, estimate - margin, estimate + margin]))


def rates(fit: AalenFit, times: Any, bandwidth: float | None, centered: bool) -> pd.DataFrame:
    if not (bandwidth is None or is_positive(bandwidth)):
        raise FuncsurvError(f"bandwidth must be a positive length of time; got {bandwidth!r}.")
    jumps = np.diff(fit.path_at(centered), axis=0)
    times = checked_times(times, np.linspace(fit.cumulatives.span[0], fit.cumulatives.span[1], 100))
    width = bandwidth or fit.bandwidth or fit.problem.default_bandwidth
    return _by_time(fit, smoothed_rates(fit.cumulatives.times, jumps, fit.cumulatives.span, times, width), times)


def quartile_table(fit: AalenFit) -> dict[str, list[str]]:
    """For the summary: A(t) and its error at the quartiles of the event times."""
    if fit.known_quartiles is not None:
        return fit.known_quartiles
    risk = fit.problem.risk
    counts = np.cumsum(risk.event_sum(fit.problem.sampling.row_counts[risk.event_rows]))
    times = np.unique(risk.times[np.searchsorted(counts, counts[-1] * np.array([0.25, 0.5, 0.75]))])
    try:
        estimates, errors = cumulative(fit, times, False), cumulative_se(fit, times, False)
    except UndefinedError:
        return {}
    return {
        f"A({time:.4g})": [f"{a:.4g} ({b:.3g})" for a, b in zip(estimates.loc[time], errors.loc[time], strict=True)]
        for time in times
    }
