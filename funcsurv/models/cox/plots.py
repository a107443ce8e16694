"""The plot behind the test of proportional hazards."""

from typing import TYPE_CHECKING

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse, row_variances
from funcsurv.plotting.axes import colour, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _cubic_trend(times: Array, values: Array, grid: Array) -> tuple[Array, Array]:
    """The least-squares cubic on a grid that spans the times, and twice its standard error."""
    degree = min(3, len(np.unique(times)) - 1)

    def polynomials(points: Array) -> Array:
        return np.polynomial.legendre.legvander(2 * (points - grid[0]) / np.ptp(grid) - 1, degree)

    at_events = polynomials(times)
    on_grid = polynomials(grid)
    covariance = inverse(at_events.T @ at_events)
    trend = on_grid @ covariance @ (at_events.T @ values)
    margin = 2 * values.std() * np.sqrt(row_variances(on_grid, covariance))
    return trend, margin


def _label_with_times(times: Array, scaled_times: Array, ax: "Axes") -> None:
    """Mark an axis of transformed times with the original ones."""
    order = np.argsort(scaled_times)
    ticks = np.linspace(scaled_times.min(), scaled_times.max(), 5)
    rounded = [float(f"{time:.3g}") for time in np.interp(ticks, scaled_times[order], times[order])]
    ax.set_xticks(ticks, [f"{time:g}" for time in rounded])
    label = time_label()
    if not np.allclose(times, scaled_times):
        label += ", on the test's scale"
    ax.set_xlabel(label)


def plot_trend(times: Array, scaled_times: Array, values: Array, level: float, ax: "Axes") -> None:
    """Draw residuals against transformed time, with a cubic trend and two standard errors either side."""
    grid = np.linspace(scaled_times.min(), scaled_times.max(), 100)
    trend, margin = _cubic_trend(scaled_times, values, grid)
    ax.plot(scaled_times, values, ".", color="0.6", markersize=3)
    ax.fill_between(grid, trend - margin, trend + margin, alpha=0.3, linewidth=0, zorder=3)
    ax.plot(grid, trend, zorder=4, label="trend ± 2 se")
    ax.axhline(level, color=colour(1), linestyle="--", linewidth=1, zorder=4, label="fitted constant")
    _label_with_times(times, scaled_times, ax)
