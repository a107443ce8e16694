"""The plot behind the test of proportional hazards."""

from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse, row_variances
from funcsurv.plotting.axes import colour, time_label


def plot_trend(times: Array, scaled_times: Array, values: Array, level: float, ax: Any) -> None:
    """Residuals against transformed time, with a cubic trend and two standard errors either side."""
    grid = np.linspace(scaled_times.min(), scaled_times.max(), 100)
    degree = min(3, len(np.unique(scaled_times)) - 1)
    at_events, on_grid = (
        np.polynomial.legendre.legvander(2 * (each - grid[0]) / np.ptp(grid) - 1, degree)
        for each in (scaled_times, grid)
    )
    covariance = inverse(at_events.T @ at_events)
    trend = on_grid @ covariance @ (at_events.T @ values)
    margin = 2 * values.std() * np.sqrt(row_variances(on_grid, covariance))
    ax.plot(scaled_times, values, ".", color="0.6", markersize=3)
    ax.fill_between(grid, trend - margin, trend + margin, alpha=0.3, linewidth=0, zorder=3)
    ax.plot(grid, trend, zorder=4, label="trend ± 2 se")
    ax.axhline(level, color=colour(1), linestyle="--", linewidth=1, zorder=4, label="fitted constant")
    order, ticks = np.argsort(scaled_times), np.linspace(grid[0], grid[-1], 5)
    ax.set_xticks(ticks, [f"{float(f'{time:.3g}'):g}" for time in np.interp(ticks, scaled_times[order], times[order])])
    ax.set_xlabel(time_label() + ", on the test's scale" * (not np.allclose(times, scaled_times)))
