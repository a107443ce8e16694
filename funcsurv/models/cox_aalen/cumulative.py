"""The additive part of a fitted Cox-Aalen model: cumulative coefficients, their bands and tests."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_count, is_positive, suggestion
from funcsurv._plotting import panels, shared_legend
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.models.cox_aalen.equations import AalenState
from funcsurv.models.cox_aalen.processes import Influence, Process, resample
from funcsurv.models.cox_aalen.weights import smoothed_rates
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.results.curves import CurveResults
from funcsurv.results.inference import normal_quantile
from funcsurv.results.survival import checked_times

_MOST_TIMES = 200  # at which a process is resampled or drawn
_WINDOW_SHARE = 0.1  # of the largest risk set; where fewer are at risk, a few wild jumps would decide a test


def thinned(values: Array) -> Array:
    return values[np.unique(np.linspace(0, len(values) - 1, _MOST_TIMES).round().astype(int))]


def steadied(sd: Array, typical: Array) -> Array:
    """A scale for a process that does not trust an error estimated from the first few events."""
    return np.hypot(sd, typical)


def resampling_pvalue(observed: Array, simulated: Array) -> Array:
    return (1 + np.sum(simulated >= observed * (1 - 1e-9), axis=0)) / (1 + len(simulated))


class AdditivePart(CurveResults):
    """Cumulative coefficients refer to multiplicative covariates of zero, as a baseline hazard does.

    With ``centered=True`` they refer to those covariates' means over the events. That only rescales the estimates,
    but spares their errors the extrapolation to zero.
    """

    _state: AalenState
    _influence: Influence

    @cached_property
    def _additive(self) -> Process:
        """The cumulative coefficients of the user's columns, at the centre of the multiplicative ones."""
        return Process(self._state, None, -self.model._to_original @ self._state.inverses)

    @cached_property
    def _unweighted(self) -> "AdditivePart":
        if getattr(self, "bandwidth", None) is None:
            return self
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FuncsurvWarning)  # this fit has given them already
            return self.model._fit(None, self._influence.is_robust, None, MAX_ITERATIONS, [])

    @property
    def _additive_names(self) -> list[str]:
        return self.model._additive_design.names

    @property
    def _centres(self) -> Array:
        return self.model._centres[self._active]

    def _origin(self, centered: bool) -> tuple[float, Array]:
        """The factor from the state's hazard to that at the origin, and the origin's centred covariates."""
        origin = self._centres * (0 if centered else -1)
        exponent = origin @ self._state.coef - self._state.shift
        if abs(exponent) > 300:
            raise UndefinedError(
                "Zero is too far from the multiplicative covariates to give a hazard. Use centered=True."
            )
        return float(np.exp(exponent)), origin

    def _ends(self, times: Array) -> Array:
        return np.searchsorted(self.model._risk.times, times, side="right")

    def _hazard_errors(self, ends: Array, additive: Array, centred: Array) -> Array:
        """The error of ``additive @ A(t)``, times by rows, allowing for the factor ``exp(centred @ coef)``."""
        process, covariance = self._additive, self._estimate.covariance
        (own, cross), variance = self._influence.own_moments(process, ends), np.empty((len(ends), len(additive)))
        slopes, path = process.slopes(ends), process.path[ends]
        step = max(2**21 // (len(ends) * (len(covariance) + 1)), 1)
        for start in range(0, len(additive), step):
            rows, shifts = additive[start : start + step], centred[start : start + step]
            gradients = rows @ slopes + (path @ rows.T)[:, :, None] * shifts
            variance[:, start : start + step] = np.sum(rows @ own * rows, axis=2) + np.sum(
                (2 * rows @ cross + gradients @ covariance) * gradients, axis=2
            )
        return np.sqrt(np.maximum(variance, 0))

    def _by_time(self, values: Array, times: Array) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(times, name="time"), self._additive_names)

    def cumulative(self, times: Any = None, *, centered: bool = False) -> pd.DataFrame:
        """The cumulative coefficients A(t), times by additive columns; by default at the event times.

        They hold where the multiplicative columns are zero or, if `centered`, at their means over the events.
        """
        times = checked_times(times, self.model._risk.times)
        return self._by_time(self._origin(centered)[0] * self._additive.path[self._ends(times)], times)

    def cumulative_se(self, times: Any = None, *, centered: bool = False) -> pd.DataFrame:
        """The standard errors of `cumulative`. Robust ones cost rows by times, so name the times in large data."""
        times, size = checked_times(times, self.model._risk.times), len(self._additive_names)
        factor, origin = self._origin(centered)
        errors = self._hazard_errors(self._ends(times), np.eye(size), np.tile(origin, (size, 1)))
        return self._by_time(factor * errors, times)

    def _window(self, window: tuple[float, float] | None) -> tuple[int, Array, Array]:
        """The slots before the window, the ends at which it is read, and the share of its length that each reaches."""
        risk, model = self.model._risk, self.model
        if window is None:
            at_risk = risk.sum(model._case_weights)
            crowded = np.flatnonzero((at_risk >= _WINDOW_SHARE * at_risk.max()) & model._usable)
            before, last = (crowded[0], crowded[-1] + 1) if len(crowded) else (0, 0)
            origin = risk.times[before - 1] if before else model._span[0]
        else:
            (before, last), origin = self._ends(checked_times(window, risk.times)), window[0]
        if last - before < 2:
            raise UndefinedError("The window holds fewer than two event times. Give a wider window=(start, end).")
        ends = thinned(np.arange(before + 1, last + 1))
        return before, ends, (risk.times[ends - 1] - origin) / (risk.times[last - 1] - origin)

    def _additive_influence(self, ends: Array, origin: Array | float = 0.0) -> Iterator[Array]:
        """Blocks of influence on A(t) at an origin, by default the centre, up to that origin's factor.

        A robust fit's compensator takes its leverage out of each jump. Giving half back restores the variance.
        """
        state, gains = self._state, None
        if self._influence.is_robust:
            events = state.equations.risk.event_rows
            leverage = state.relative_risk[events] * np.sum(
                state.equations.additive[events] * state.event_jumps, axis=1
            )
            gains = 1 + np.minimum(self.model._count_unit * leverage, 1) / 2
        return self._influence.on_process(self._additive, ends, self._additive.path[ends][:, :, None] * origin, gains)

    def cumulative_bands(
        self,
        times: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        centered: bool = False,
        window: tuple[float, float] | None = None,
        n_sim: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`cumulative` with pointwise intervals, or with a simultaneous band by multiplier resampling.

        Parameters
        ----------
        times : array_like, optional
        alpha : float
        simultaneous : bool
        centered : bool
            As for `cumulative`. Use it to see whether an effect differs from zero.
        window : (start, end), optional
            Where a simultaneous band holds; it is NaN elsewhere. By default, while the risk set has at least
            a tenth of its largest size.
        n_sim, seed : int

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by additive column and time.
        """
        check_alpha(alpha)
        estimate, se = self.cumulative(times, centered=centered), self.cumulative_se(times, centered=centered)
        margin = normal_quantile(alpha) * se
        if simultaneous:
            check_count("n_sim", n_sim, 20)
            (before, ends, _), (factor, origin) = self._window(window), self._origin(centered)
            paths, sd = resample(self._additive_influence(ends, origin), n_sim, seed)
            if self._influence.is_robust:  # the band scales the reported errors, which are not restored
                sd = self.cumulative_se(self.model._risk.times[ends - 1], centered=centered).to_numpy() / factor
            typical = np.median(sd, axis=0)
            largest = np.max(np.abs(paths) / steadied(sd, typical).clip(1e-300), axis=1)
            inside = (self._ends(se.index) > before) & (se.index <= self.model._risk.times[ends[-1] - 1])
            widths = np.quantile(largest, 1 - alpha, axis=0) * steadied(se.to_numpy(), factor * typical)
            margin = np.maximum(margin, widths) * np.where(inside, 1, np.nan)[:, None]
        elif window is not None:
            raise FuncsurvError("window is for a simultaneous band. Add simultaneous=True, or leave it out.")
        parts = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
        frames = {name: pd.DataFrame({key: part[name] for key, part in parts.items()}) for name in self._additive_names}
        return pd.concat(frames, names=["column"])

    def additive_tests(
        self, *, window: tuple[float, float] | None = None, n_sim: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Test that each additive effect is zero, and that it is constant in time.

        Each statistic is the largest standardised distance of A(t), over the window, from zero or from a
        straight line. A(t) is centred, so the origin of the multiplicative covariates does not matter. The arguments
        are those of `cumulative_bands`. The tests use the OLS fit: estimated weights would make them reject too often.

        Returns
        -------
        DataFrame
            ``zero_statistic``, ``zero_pvalue``, ``constant_statistic`` and ``constant_pvalue``, by additive column.
        """
        if self._unweighted is not self:
            return self._unweighted.additive_tests(window=window, n_sim=n_sim, seed=seed)
        check_count("n_sim", n_sim, 20)
        before, ends, shares = self._window(window)
        ends = np.append(before, ends)

        def contrasts(values: Array) -> Array:
            gains = values[:, 1:] - values[:, :1]
            return np.concatenate([gains, gains - shares[:, None] * gains[:, -1:]], axis=2)

        paths, sd = resample(map(contrasts, self._additive_influence(ends)), n_sim, seed)
        sd = steadied(sd, np.median(sd, axis=0)).clip(1e-300)
        observed = np.max(np.abs(contrasts(self._additive.path[None, ends])[0]) / sd, axis=0)
        pvalues = resampling_pvalue(observed, np.max(np.abs(paths) / sd, axis=1))
        columns = ["zero_statistic", "zero_pvalue", "constant_statistic", "constant_pvalue"]
        table = np.stack([observed.reshape(2, -1), pvalues.reshape(2, -1)], axis=1).reshape(4, -1).T
        return pd.DataFrame(table, self._additive_names, columns)

    def cumulative_function(
        self, name: str, time: float, alpha: float = 0.05, *, centered: bool = False
    ) -> pd.DataFrame:
        """The coefficient function of a curve in the additive part, accumulated up to `time`, with a pointwise band."""
        block, *others = self.model._additive_design.find(name)
        if others:
            raise FuncsurvError(f"{name} has several functions. Name one, such as {block.label!r}.")
        rows, ends = (
            np.zeros((len(block.functions), len(self._additive_names))),
            self._ends(checked_times(time, np.zeros(0))[:1]),
        )
        rows[:, block.columns] = block.functions
        factor, origin = self._origin(centered)
        estimate = factor * rows @ self._additive.path[ends[0]]
        se = factor * self._hazard_errors(ends, rows, np.tile(origin, (len(rows), 1)))[0]
        margin = normal_quantile(alpha) * se
        return block.curve.frame(np.array([estimate, se, estimate - margin, estimate + margin]))

    def rates(self, times: Any = None, bandwidth: float | None = None, *, centered: bool = False) -> pd.DataFrame:
        """The additive coefficients themselves: the jumps of `cumulative`, smoothed with the Epanechnikov kernel.

        By default at 100 even times, with the fit's bandwidth.
        """
        if not (bandwidth is None or is_positive(bandwidth)):
            raise FuncsurvError(f"bandwidth must be a positive length of time; got {bandwidth!r}.")
        model, jumps = self.model, self._origin(centered)[0] * np.diff(self._additive.path, axis=0)
        times = checked_times(times, np.linspace(model._span[0], model._span[1], 100))
        width = bandwidth or getattr(self, "bandwidth", None) or model._default_bandwidth
        return self._by_time(smoothed_rates(model._risk.times, jumps, model._span, times, width), times)

    def _chosen_columns(self, column: str | None) -> list[str]:
        if column is not None and column not in self._additive_names:
            raise FuncsurvError(
                f"The additive part has no column {column!r}. {suggestion(column, self._additive_names)}"
            )
        return self._additive_names if column is None else [column]

    def plot_cumulative(
        self,
        column: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        simultaneous: bool = False,
        centered: bool = False,
    ) -> Any:
        """Draw each cumulative coefficient with its pointwise interval and, if asked, its band; return the figure."""
        names, times = self._chosen_columns(column), np.append(self.model._span[0], thinned(self.model._risk.times))
        pointwise = self.cumulative_bands(times, alpha, centered=centered)
        whole = self.cumulative_bands(times, alpha, True, centered=centered) if simultaneous else None
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            own = pointwise.loc[name]
            panel.axhline(0, color="0.5", linewidth=0.8)
            panel.fill_between(
                times,
                own["lower"],
                own["upper"],
                step="post",
                alpha=0.25,
                linewidth=0,
                label=f"{100 * (1 - alpha):g}% pointwise",
            )
            panel.step(times, own["estimate"], where="post")
            if whole is not None:
                panel.step(
                    times,
                    whole.loc[name][["lower", "upper"]],
                    "--",
                    where="post",
                    color="C0",
                    linewidth=0.8,
                    label=[f"{100 * (1 - alpha):g}% simultaneous", None],
                )
            panel.set(title=name, xlabel="time", ylabel="cumulative coefficient" + ", centred" * centered)
        return shared_legend(panel, ax)

    def plot_rates(
        self, column: str | None = None, bandwidth: float | None = None, ax: Any = None, *, centered: bool = False
    ) -> Any:
        """Draw `rates`, and return the figure."""
        names, rates = self._chosen_columns(column), self.rates(bandwidth=bandwidth, centered=centered)
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            panel.axhline(0, color="0.5", linewidth=0.8)
            panel.plot(rates[name])
            panel.set(title=name, xlabel="time", ylabel="smoothed additive coefficient" + ", centred" * centered)
        return panel.figure
