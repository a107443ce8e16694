"""Residual plots of a PFR model."""

from typing import TYPE_CHECKING

import numpy as np

from funcsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_against_fitted(fitted: Array, residuals: Array, ax: "Axes") -> None:
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.plot(fitted, residuals, ".", alpha=0.6, markersize=4)
    ax.set(xlabel="fitted value", ylabel="deviance residual")


def plot_quantiles(values: Array, name: str, ax: "Axes") -> None:
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(len(values)) + 0.5) / len(values))
    ax.plot(quantiles[[0, -1]], values.mean() + values.std() * quantiles[[0, -1]], color="0.5", linewidth=0.8)
    ax.plot(quantiles, np.sort(values), ".", markersize=4)
    ax.set(xlabel="normal quantile", ylabel=name)
