"""The additive part of a fitted Cox-Aalen model: cumulative coefficients, their bands and tests.

They refer to multiplicative covariates of zero, as a baseline hazard does, or if `centered` to those covariates' means
over the events. That only rescales the estimates, but spares their errors the extrapolation to zero.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_count, collected_warnings, counted, is_positive, warn
from funcsurv._progress import progress
from funcsurv._tuning import AALEN_WINDOW_SHARE
from funcsurv._typing import Array, Times
from funcsurv.exceptions import AdditiveEndWarning, FuncsurvError, UndefinedError
from funcsurv.models.cox_aalen.fit import AalenFit, fit_aalen
from funcsurv.models.cox_aalen.intervals import band_margins, pointwise_margins
from funcsurv.models.cox_aalen.pvalues import if_testable, resampling_pvalue
from funcsurv.models.cox_aalen.weights import smoothed_rates
from funcsurv.results.survival import checked_times, thinned

_CELLS = 2**21  # of times by rows by coefficients, in one pass


def _steadied(sd: Array, typical: Array) -> Array:
    """A scale for a process that does not trust an error estimated from the first few events."""
    return np.hypot(sd, typical)


def warn_if_unsupported(fit: AalenFit, times: Times | None) -> None:
    """Warn of any times that the user named at which the follow-up says nothing of A(t)."""
    if times is None:
        return
    cumulatives = fit.cumulatives
    latest_asked = fit.problem.prediction_times(times, cumulatives.times).max(initial=-np.inf)
    last_slot = np.flatnonzero(cumulatives.usable)[-1]
    last_usable = cumulatives.times[last_slot]
    # At a kept time, the usable events and the later ones that were lost share that time.
    is_past = last_usable < latest_asked or latest_asked in cumulatives.times[last_slot + 1 :]
    if not cumulatives.usable[-1] and is_past and latest_asked <= fit.problem.spans[0, 1]:
        n_lost = cumulatives.event_counts[last_slot + 1 :].sum()
        preposition = "at" if cumulatives.kept is None else "by"
        warn(
            f"A(t) stops {preposition} {last_usable:g}, and the data say nothing of time {latest_asked:g}: "
            f"{counted(n_lost, 'later event')} had to be left out, as those at risk "
            "did not span the additive columns. Ask for earlier times.",
            AdditiveEndWarning,
        )


def hazard_errors(fit: AalenFit, ends: Array, additive: Array, centred: Array) -> Array:
    """The error of ``additive @ A(t)``, times by rows, allowing for the factor ``exp(centred @ coef)``."""
    covariance = fit.estimate.covariance
    process_covariance, cross_covariance = fit.influence.direct_moments(fit.process, ends)
    slopes = fit.process.slopes(ends)
    path = fit.process.path[ends]
    variance = np.empty((len(ends), len(additive)))
    step = max(_CELLS // (len(ends) * (len(covariance) + 1)), 1)
    for start in progress(range(0, len(additive), step), "Finding standard errors"):
        block = slice(start, start + step)
        rows = additive[block]
        gradients = rows @ slopes + (path @ rows.T)[:, :, None] * centred[block]
        at_fixed_coef = np.sum(rows @ process_covariance * rows, axis=2)
        from_coef = np.sum((2 * rows @ cross_covariance + gradients @ covariance) * gradients, axis=2)
        variance[:, block] = at_fixed_coef + from_coef
    return np.sqrt(np.maximum(variance, 0))


def _by_time(fit: AalenFit, values: Array, times: Array) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(times, name="time"), fit.problem.additive_design.names)


def cumulative(fit: AalenFit, times: Times | None, centered: bool) -> pd.DataFrame:
    checked = checked_times(times, fit.cumulatives.times)
    return _by_time(fit, fit.path_at(centered)[fit.cumulatives.ends(checked)], checked)


def cumulative_se(fit: AalenFit, times: Times | None, centered: bool) -> pd.DataFrame:
    checked = checked_times(times, fit.cumulatives.times)
    n_columns = len(fit.problem.additive_design.names)
    factor = fit.state_factor(centered)
    origins = np.tile(fit.cumulatives.origin(centered), (n_columns, 1))
    errors = hazard_errors(fit, fit.cumulatives.ends(checked), np.eye(n_columns), origins)
    return _by_time(fit, factor * errors, checked)


def _window(fit: AalenFit, window: tuple[float, float] | None) -> tuple[int, Array, Array]:
    """The slots before the window, the ends at which it is read, and the share of its length that each reaches."""
    risk = fit.problem.risk
    if window is None:
        at_risk = risk.sum(fit.problem.sampling.mass)
        is_crowded = at_risk >= AALEN_WINDOW_SHARE * at_risk.max() * (1 - 1e-9)
        slots = np.flatnonzero(is_crowded & fit.cumulatives.usable)
        before, last = (slots[0], slots[-1] + 1) if len(slots) else (0, 0)
        start = risk.times[before - 1] if before else fit.cumulatives.span[0]
    else:
        before, last = fit.cumulatives.ends(checked_times(window, risk.times))
        start = window[0]
    if last - before < 2:
        raise UndefinedError("The window holds fewer than two event times. Give a wider window=(start, end).")
    ends = thinned(np.arange(before + 1, last + 1))
    shares = (risk.times[ends - 1] - start) / (risk.times[last - 1] - start)
    return before, ends, shares


def additive_influence(fit: AalenFit, ends: Array, origin: Array | float = 0.0) -> Iterator[Array]:
    """Blocks of influence on A(t) at an origin, by default the centre, up to that origin's factor.

    A robust fit's compensator takes its leverage out of each jump. Giving half back restores the variance.
    """
    state = fit.state
    gains = None
    if fit.influence.is_robust:
        events = state.equations.risk.event_rows
        leverage = state.relative_risk[events] * np.sum(state.equations.additive[events] * state.event_jumps, axis=1)
        gains = 1 + np.minimum(fit.influence.sizes[events] * leverage, 1) / 2
    origin_slopes = fit.process.path[ends][:, :, None] * origin
    return fit.influence.on_process(fit.process, ends, origin_slopes, gains)


def _simultaneous_margins(
    fit: AalenFit,
    se: pd.DataFrame,
    alpha: float,
    centered: bool,
    window: tuple[float, float] | None,
    n_sim: int,
    seed: int,
) -> Array:
    """The half-widths of a band at the times of `se`, which are NaN outside the window."""
    check_count("n_sim", n_sim, 20)
    cumulatives = fit.cumulatives
    factor = fit.state_factor(centered)
    before, ends, _ = _window(fit, window)
    blocks = additive_influence(fit, ends, cumulatives.origin(centered))
    # Late in follow-up a few units make up a sandwich, and signs could never take a path beyond their sum.
    paths, sd = fit.influence.resample(blocks, n_sim, seed, normal=fit.robust)
    if fit.influence.is_robust:  # the band scales the reported errors, which are not restored
        sd = cumulative_se(fit, cumulatives.times[ends - 1], centered).to_numpy() / factor
    typical = np.median(sd, axis=0)
    largest = np.max(np.abs(paths) / _steadied(sd, typical).clip(1e-300), axis=1)
    critical = np.quantile(largest, 1 - alpha, axis=0)

    asked = cumulatives.ends(se.index)
    scales = _steadied(se.to_numpy() / factor, typical)
    margins = band_margins(fit, asked, critical, scales) if fit.robust else critical * scales
    is_inside = (asked > before) & (se.index <= cumulatives.times[ends[-1] - 1])
    return np.where(is_inside[:, None], factor * margins, np.nan)


def cumulative_bands(
    fit: AalenFit,
    times: Times | None,
    alpha: float,
    simultaneous: bool,
    centered: bool,
    window: tuple[float, float] | None = None,
    n_sim: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    check_alpha(alpha)
    estimate = cumulative(fit, times, centered)
    se = cumulative_se(fit, times, centered)
    factor = fit.state_factor(centered)
    ends = fit.cumulatives.ends(se.index)
    margin = factor * pointwise_margins(fit, ends, np.eye(se.shape[1]), se.to_numpy() / factor, alpha)
    if simultaneous:
        margin = np.maximum(margin, _simultaneous_margins(fit, se, alpha, centered, window, n_sim, seed))
    elif window is not None:
        raise FuncsurvError("window is for a simultaneous band. Add simultaneous=True, or leave it out.")
    lower = estimate - margin
    upper = estimate + margin
    frames = {}
    for name in fit.problem.additive_design.names:
        frames[name] = pd.DataFrame(
            {"estimate": estimate[name], "se": se[name], "lower": lower[name], "upper": upper[name]}
        )
    return pd.concat(frames, names=["column"])


def additive_tests(fit: AalenFit, window: tuple[float, float] | None, n_sim: int, seed: int) -> pd.DataFrame:
    if fit.bandwidth is not None:
        with collected_warnings():  # the weighted fit has given them already
            fit = fit_aalen(fit.problem, weighted=False, bandwidth=None, cov_type=fit.cov_type)
    check_count("n_sim", n_sim, 20)
    before, ends, shares = _window(fit, window)
    ends = np.append(before, ends)

    def departures(paths: Array) -> Array:
        """Each column's distance from zero, and then each column's distance from a straight line."""
        gains = paths[:, 1:] - paths[:, :1]
        return np.concatenate([gains, gains - shares[:, None] * gains[:, -1:]], axis=2)

    simulated, sd = fit.influence.resample(map(departures, additive_influence(fit, ends)), n_sim, seed)
    scale = _steadied(sd, np.median(sd, axis=0)).clip(1e-300)
    observed = departures(fit.process.path[None, ends])[0]
    statistics = np.max(np.abs(observed) / scale, axis=0)
    pvalues = resampling_pvalue(statistics, np.max(np.abs(simulated) / scale, axis=1))
    names = fit.problem.additive_design.names
    columns = {
        "zero_statistic": statistics[: len(names)],
        "zero_pvalue": pvalues[: len(names)],
        "constant_statistic": statistics[len(names) :],
        "constant_pvalue": pvalues[len(names) :],
    }
    return if_testable(fit, pd.DataFrame(columns, names), ["zero_pvalue", "constant_pvalue"], n_sim)


def cumulative_function(fit: AalenFit, name: str, time: float, alpha: float, centered: bool) -> pd.DataFrame:
    check_alpha(alpha)
    design = fit.problem.additive_design
    block, *others = design.find(name)
    if others:
        raise FuncsurvError(f"{name} has several functions. Name one, such as {block.label!r}.")
    times = checked_times(time, np.zeros(0))
    if len(times) != 1:
        raise FuncsurvError(f"time must be one number; got {time!r}.")
    ends = fit.cumulatives.ends(times)
    rows = np.zeros((len(block.functions), len(design.names)))  # one for each point of the curve's grid
    rows[:, block.columns] = block.functions
    factor = fit.state_factor(centered)
    estimate = factor * rows @ fit.process.path[ends[0]]
    errors = hazard_errors(fit, ends, rows, np.tile(fit.cumulatives.origin(centered), (len(rows), 1)))
    margin = factor * pointwise_margins(fit, ends, rows, errors, alpha)[0]
    return block.curve.frame(np.array([estimate, factor * errors[0], estimate - margin, estimate + margin]))


def rates(fit: AalenFit, times: Times | None, bandwidth: float | None, centered: bool) -> pd.DataFrame:
    if not (bandwidth is None or is_positive(bandwidth)):
        raise FuncsurvError(f"bandwidth must be a positive length of time; got {bandwidth!r}.")
    if fit.cumulatives.kept is not None:
        raise fit.cumulatives.kept.refusal("the rates between them are not known", "Use the cumulative coefficients")
    span = fit.cumulatives.span
    jumps = np.diff(fit.path_at(centered), axis=0)
    checked = checked_times(times, np.linspace(span[0], span[1], 100))
    width = bandwidth or fit.bandwidth or fit.problem.default_bandwidth
    return _by_time(fit, smoothed_rates(fit.cumulatives.times, jumps, span, checked, width), checked)


def quartile_table(fit: AalenFit) -> dict[str, list[str]]:
    """For the summary: A(t) and its error at the quartiles of the event times."""
    if fit.known_quartiles is not None:
        return fit.known_quartiles
    risk = fit.problem.risk
    counts = np.cumsum(risk.event_sum(fit.problem.sampling.row_counts[risk.event_rows]))
    times = np.unique(risk.times[np.searchsorted(counts, counts[-1] * np.array([0.25, 0.5, 0.75]))])
    try:
        estimates = cumulative(fit, times, centered=False)
        errors = cumulative_se(fit, times, centered=False)
    except UndefinedError:
        return {}
    table = {}
    for time in times:
        pairs = zip(estimates.loc[time], errors.loc[time], strict=True)
        table[f"A({time:.4g})"] = [f"{estimate:.4g} ({se:.3g})" for estimate, se in pairs]
    return table
