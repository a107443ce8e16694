"""The members of a Cox-Aalen model's results that concern its additive part."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from funcsurv._typing import Times
from funcsurv.models.cox_aalen import cumulative, plots
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.plotting.styling import styled
from funcsurv.results.wald import WaldResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels


class AdditiveResults(WaldResults[AalenFit]):
    """The cumulative coefficients of a fitted Cox-Aalen model, with their bands, tests and plots."""

    def cumulative(self, times: Times | None = None, *, centered: bool = False) -> pd.DataFrame:
        """The cumulative coefficients A(t).

        Parameters
        ----------
        times : array_like, optional
            By default the event times.
        centered : bool
            Give them where the multiplicative columns are at their means over the events, and not at zero.

        Returns
        -------
        DataFrame
            Times by additive columns.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative(self._fit, times, centered)

    def cumulative_se(self, times: Times | None = None, *, centered: bool = False) -> pd.DataFrame:
        """The standard errors of `cumulative`. Robust ones cost rows by times, so name the times in large data.

        Parameters
        ----------
        times, centered
            As for `cumulative`.

        Returns
        -------
        DataFrame
            Times by additive columns.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative_se(self._fit, times, centered)

    def cumulative_bands(
        self,
        times: Times | None = None,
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
            By default the event times.
        alpha : float
            The intervals have level ``1 - alpha``.
        simultaneous : bool
            Give a band that covers a column's whole path in the window.
        centered : bool
            As for `cumulative`. Use it to see whether an effect differs from zero.
        window : (start, end), optional
            Where a simultaneous band holds; it is NaN elsewhere. By default, while the risk set has at least
            a tenth of its largest size.
        n_sim, seed : int
            The number of resampled paths, and their random seed.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by additive column and time. Under WLS the limits
            allow for an error that rests on few events, so they are wider than ``se`` alone gives.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.cumulative_bands(self._fit, times, alpha, simultaneous, centered, window, n_sim, seed)

    def additive_tests(
        self, *, window: tuple[float, float] | None = None, n_sim: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Test that each additive effect is zero, and that it is constant in time.

        Each statistic is the largest standardised distance of A(t), over the window, from zero or from a
        straight line. A(t) is centred, so the origin of the multiplicative covariates does not matter. The tests use
        the OLS fit: estimated weights would make them reject too often.

        Parameters
        ----------
        window, n_sim, seed
            As for `cumulative_bands`.

        Returns
        -------
        DataFrame
            ``zero_statistic``, ``zero_pvalue``, ``constant_statistic`` and ``constant_pvalue``, by additive column.
        """
        return cumulative.additive_tests(self._fit, window, n_sim, seed)

    def cumulative_function(
        self, name: str, time: float, alpha: float = 0.05, *, centered: bool = False
    ) -> pd.DataFrame:
        """The coefficient function of a curve in the additive part, accumulated up to a time.

        Parameters
        ----------
        name : str
            The curve, or its term.
        time : float
            The end of the period over which the effect accumulates.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            As for `cumulative`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se`` and the pointwise limits ``lower`` and ``upper``, on the curve's grid.
        """
        cumulative.warn_if_unsupported(self._fit, time)
        return cumulative.cumulative_function(self._fit, name, time, alpha, centered)

    def rates(
        self, times: Times | None = None, bandwidth: float | None = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """The additive coefficients themselves: the jumps of `cumulative`, smoothed with the Epanechnikov kernel.

        Parameters
        ----------
        times : array_like, optional
            By default 100 even times, up to the last event.
        bandwidth : float, optional
            The kernel's half-width in units of time. By default the fit's, or one from the spread of the events.
        centered : bool
            As for `cumulative`.

        Returns
        -------
        DataFrame
            Times by additive columns.
        """
        cumulative.warn_if_unsupported(self._fit, times)
        return cumulative.rates(self._fit, times, bandwidth, centered)

    @styled
    def plot_cumulative(
        self,
        column: str | None = None,
        alpha: float = 0.05,
        ax: Panels | None = None,
        *,
        simultaneous: bool = False,
        centered: bool = False,
    ) -> Figure:
        """Draw each cumulative coefficient with its pointwise interval.

        Parameters
        ----------
        column : str, optional
            One additive column. By default all.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel. By default in a new figure.
        simultaneous : bool
            Add the simultaneous band.
        centered : bool
            As for `cumulative`.

        Returns
        -------
        Figure
        """
        return plots.plot_cumulative(self._fit, column, alpha, ax, simultaneous, centered)

    @styled
    def plot_rates(
        self,
        column: str | None = None,
        bandwidth: float | None = None,
        ax: Panels | None = None,
        *,
        centered: bool = False,
    ) -> Figure:
        """Draw the smoothed additive coefficients.

        Parameters
        ----------
        column : str, optional
            One additive column. By default all.
        bandwidth, centered
            As for `rates`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel. By default in a new figure.

        Returns
        -------
        Figure
        """
        return plots.plot_rates(self._fit, column, bandwidth, ax, centered)
