"""Predicted survival curves and their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import check_choice
from funcsurv._plotting import axes
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.results.inference import critical_value


def checked_times(times: Any, default: Array) -> Array:
    if times is None:
        return np.unique(default)
    times = as_pandas(times)
    if pd.api.types.infer_dtype(np.ravel(times)).startswith(("timedelta", "date")):
        raise DataError("times must be numbers in the fit's unit, which is days if its response was a duration.")
    try:
        checked = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        checked = np.array([np.nan])
    if checked.ndim != 1 or np.isnan(checked).any():
        raise DataError("times must be a number or a sequence of numbers, with none missing.")
    return checked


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
        self.cumhazard, self.cumhazard_se = (pd.DataFrame(cumhazard, index, rows), pd.DataFrame(se, index, rows))
        self.survival = np.exp(-self.cumhazard)

    def _limits(self, alpha: float, conf_type: str) -> tuple[Array, Array]:
        check_choice("conf_type", conf_type, ("log", "log-log", "plain"))
        hazard, margin = self.cumhazard.to_numpy(), critical_value(alpha, self._df) * self.cumhazard_se.to_numpy()
        with np.errstate(over="ignore", invalid="ignore"):
            if conf_type == "log":
                limits = np.exp(-hazard - margin), np.exp(-hazard + margin)
            elif conf_type == "plain":
                limits = np.exp(-hazard) * (1 - margin), np.exp(-hazard) * (1 + margin)
            else:
                factor = np.exp(margin / np.where(hazard > 0, hazard, np.inf))
                limits = np.exp(-hazard * factor), np.exp(-hazard / factor)
        return np.clip(limits[0], 0, 1), np.clip(limits[1], 0, 1)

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
        lower, upper = self._limits(alpha, conf_type)
        columns = {
            "survival": self.survival,
            "se": self.survival.to_numpy() * self.cumhazard_se.to_numpy(),
            "lower": lower,
            "upper": upper,
            "cumhazard": self.cumhazard,
            "cumhazard_se": self.cumhazard_se,
        }
        index = pd.MultiIndex.from_product(
            [self.survival.columns.to_flat_index(), self.survival.index], names=["row", "time"]
        )
        return pd.DataFrame({name: np.asarray(values).T.ravel() for name, values in columns.items()}, index)

    def plot(self, alpha: float = 0.05, conf_type: str = "log", ax: Any = None) -> Any:
        """Draw each row's survival curve with its interval, and return the figure."""
        ax, order = axes(ax), np.argsort(self.survival.index)
        times, (lower, upper) = self.survival.index[order], self._limits(alpha, conf_type)
        for column, label in enumerate(self.survival.columns):
            (line,) = ax.step(times, self.survival.iloc[order, column], where="post", label=str(label))
            limits = lower[order, column], upper[order, column]
            ax.fill_between(times, *limits, step="post", alpha=0.2, color=line.get_color(), linewidth=0)
        ax.set(xlabel="time", ylabel=f"survival, with {100 * (1 - alpha):g}% pointwise interval", ylim=(0, 1.02))
        if self.survival.shape[1] <= 10:
            ax.legend()
        return ax.figure
