"""Predicted survival curves and their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._frames import as_pandas
from funcsurv._guard import with_guards
from funcsurv._limits import LONG_TABLE_COPIES, check_plot, check_prediction
from funcsurv._messages import check_choice
from funcsurv._progress import progress
from funcsurv._typing import Array, Cause, Times
from funcsurv.exceptions import DataError
from funcsurv.plotting.axes import axes, figure_of, time_label
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.inference import critical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def checked_times(times: Times | None, default: Array, what: str = "times") -> Array:
    if times is None:
        return np.unique(default)
    times = as_pandas(times)
    if pd.api.types.infer_dtype(np.ravel(times)).startswith(("timedelta", "date")):
        raise DataError(f"{what} must be numbers in the fit's unit, which is days if its response was a duration.")
    try:
        checked = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        checked = np.array([np.nan])
    if checked.ndim != 1 or np.isnan(checked).any():
        raise DataError(f"{what} must be a number or a sequence of numbers, with none missing.")
    return checked


def hazard_limits(hazard: Array, margin: Array, conf_type: str) -> tuple[Array, Array]:
    """The limits of the probability ``exp(-hazard)``, from a margin of error for the hazard."""
    check_choice("conf_type", conf_type, ("log", "log-log", "plain"))
    with np.errstate(over="ignore", invalid="ignore"):
        if conf_type == "log":
            limits = np.exp(-hazard - margin), np.exp(-hazard + margin)
        elif conf_type == "plain":
            limits = np.exp(-hazard) * (1 - margin), np.exp(-hazard) * (1 + margin)
        else:
            factor = np.exp(margin / np.where(hazard > 0, hazard, np.inf))
            limits = np.exp(-hazard * factor), np.exp(-hazard / factor)
    return np.clip(limits[0], 0, 1), np.clip(limits[1], 0, 1)


def probability_limits(estimate: Array, margin: Array, conf_type: str) -> tuple[Array, Array]:
    """The limits of a probability, from its margin of error. Where the estimate is zero they are NaN."""
    estimate = np.where(estimate > 0, np.minimum(estimate, 1), np.nan)
    return hazard_limits(-np.log(estimate), margin / estimate, conf_type)


def into_survival(hazards: Array, times: Array, rows: pd.Index) -> pd.DataFrame:
    """The table of survival, times by rows. To save memory it overwrites the cumulative `hazards`."""
    np.negative(hazards, out=hazards)
    np.exp(hazards, out=hazards)
    return pd.DataFrame(hazards, pd.Index(times, name="time"), rows, copy=False)


def long_frame(wide: pd.DataFrame, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Tables like `wide`, times by rows, as the columns of one that is indexed by row and time."""
    index = pd.MultiIndex.from_product([wide.columns.to_flat_index(), wide.index], names=["row", "time"])
    return pd.DataFrame({name: np.asarray(values).T.ravel() for name, values in columns.items()}, index)


def plot_steps(wide: pd.DataFrame, limits: tuple[Array, Array], label: str, alpha: float, ax: Axes | None) -> Figure:
    """Draw each column of a table of times by rows, with its interval."""
    ax = axes(ax)
    order = np.argsort(wide.index)
    times = wide.index[order]
    lower, upper = limits[0][order], limits[1][order]
    for column, name in enumerate(progress(wide.columns, "Drawing curves")):
        (line,) = ax.step(times, wide.iloc[order, column], where="post", label=str(name))
        ax.fill_between(times, lower[:, column], upper[:, column], step="post", alpha=0.2, color=line.get_color(), lw=0)
    ax.set(xlabel=time_label(), ylabel=f"{label}\nwith {100 * (1 - alpha):g}% pointwise interval")
    ax.set_ylim(0, 1.02 if label == "survival" else None)
    if wide.shape[1] <= 10:
        default_title = "row" if pd.api.types.is_integer_dtype(wide.columns) else ""
        legend_clear(ax, wide.columns.name or default_title)
    return figure_of(ax)


@with_guards
class SurvivalPrediction:
    """Predicted survival, as `get_prediction` returns it.

    Attributes
    ----------
    survival, cumhazard, cumhazard_se : DataFrame
        Times by rows of the new data.
    """

    def __init__(self, times: Array, rows: pd.Index, cumhazard: Array, se: Array, df: float = np.inf) -> None:
        self._df = df
        index = pd.Index(times, name="time")
        self.cumhazard = pd.DataFrame(cumhazard, index, rows, copy=False)
        self.cumhazard_se = pd.DataFrame(se, index, rows, copy=False)
        self.survival = into_survival(np.array(cumhazard, dtype=float), times, rows)

    def _limits(self, alpha: float, conf_type: str) -> tuple[Array, Array]:
        margin = critical_value(alpha, self._df) * self.cumhazard_se.to_numpy()
        return hazard_limits(self.cumhazard.to_numpy(), margin, conf_type)

    def summary_frame(self, alpha: float = 0.05, conf_type: str = "log") -> pd.DataFrame:
        """Survival with pointwise intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        conf_type : {"log", "log-log", "plain"}
            The scale on which they are symmetric, as in R's ``survfit``.

        Returns
        -------
        DataFrame
            ``survival``, ``se``, ``lower``, ``upper``, ``cumhazard`` and ``cumhazard_se``, indexed by row and time.
        """
        check_prediction(len(self.survival), len(self.survival.columns), LONG_TABLE_COPIES)
        lower, upper = self._limits(alpha, conf_type)
        columns = {
            "survival": self.survival,
            "se": self.survival.to_numpy() * self.cumhazard_se.to_numpy(),
            "lower": lower,
            "upper": upper,
            "cumhazard": self.cumhazard,
            "cumhazard_se": self.cumhazard_se,
        }
        return long_frame(self.survival, columns)

    @styled
    def plot(self, alpha: float = 0.05, conf_type: str = "log", ax: Axes | None = None) -> Figure:
        """Draw each row's survival curve with its interval.

        Parameters
        ----------
        alpha, conf_type
            As for `summary_frame`.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        check_plot(*self.survival.shape)
        return plot_steps(self.survival, self._limits(alpha, conf_type), "survival", alpha, ax)


@with_guards
class IncidencePrediction:
    """Predicted cumulative incidence, as `get_prediction` of a competing-risks model returns it.

    Attributes
    ----------
    incidence, se : DataFrame
        Times by rows of the new data.
    """

    def __init__(self, incidence: pd.DataFrame, se: Array, cause: Cause, df: float = np.inf) -> None:
        self.incidence = incidence
        self._cause = cause
        self._df = df
        self.se = pd.DataFrame(np.where(incidence.isna(), np.nan, se), incidence.index, incidence.columns)

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        margin = critical_value(alpha, self._df) * self.se.to_numpy()
        lower, upper = probability_limits(1 - self.incidence.to_numpy(), margin, "log-log")
        return 1 - upper, 1 - lower

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Incidence with pointwise intervals, which are symmetric in ``log(-log(1 - incidence))``.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``incidence``, ``se``, ``lower`` and ``upper``, indexed by row and time.
        """
        check_prediction(len(self.incidence), len(self.incidence.columns), LONG_TABLE_COPIES)
        lower, upper = self._limits(alpha)
        return long_frame(self.incidence, {"incidence": self.incidence, "se": self.se, "lower": lower, "upper": upper})

    @styled
    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw each row's incidence with its interval.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        check_plot(*self.incidence.shape)
        ax = axes(ax)
        figure = plot_steps(self.incidence, self._limits(alpha), "cumulative incidence", alpha, ax)
        ax.set_title(cause_title(self._cause))
        return figure


def cause_title(cause: Cause) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def thinned(times: Array, most: int = 200) -> Array:
    """At most so many of the sorted times, evenly by rank, with the first and the last."""
    return times[np.unique(np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int))]
