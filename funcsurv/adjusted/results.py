"""Risks or means under scenarios, with their joint covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from funcsurv._messages import is_positive
from funcsurv._notes import Note
from funcsurv._typing import Array, Record
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.plotting.axes import axes, colour, figure_of, marker, time_label
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.results.inference import critical_value, two_sided_pvalue
from funcsurv.results.methods import Sentence, joined
from funcsurv.results.report import Section
from funcsurv.results.survival import probability_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary

_MOST_TIMES = 12  # in a summary, or drawn as separate points


def _span(times: Array) -> float:
    """The length of an axis that shows these times."""
    return float(np.ptp(times) or abs(times[0]) or 1)


def _spacing(times: Array, n_scenarios: int) -> float:
    """How far apart to draw the scenarios at one time, so that they neither overlap nor reach the next time."""
    nearest = np.diff(np.unique(times)).min(initial=_span(times))
    return float(min(0.04 * _span(times), 0.7 * nearest / n_scenarios))


def _mark_times(times: Array, ax: Axes) -> None:
    """Put the ticks at these increasing times, unless their labels would collide."""
    if (np.diff(times) > 0.08 * _span(times)).all():
        ax.set_xticks(times, [f"{time:g}" for time in times])
    ax.margins(x=1 if len(times) == 1 else 0.1)


class AdjustedRisks(Results):
    """Risks or means averaged over a cohort under each scenario, as a fit's ``adjusted`` returns them.

    They are causal effects only if the model is right and holds every confounder.

    Parameters
    ----------
    scenarios : sequence
        The names. The first is the reference.
    times : ndarray or None
        None for an outcome that has no time.
    estimates : ndarray
        Scenarios by times.
    covariance : ndarray
        Of ``estimates.ravel()``.
    df : float
        Of the t distribution that intervals use; inf for the normal.
    quantity : str
        The name of the estimates' column. The intervals of a "risk" stay within 0 and 1.
    nobs : int
        The number of rows in the average.
    notes : sequence of Note
        What was done, and what to beware of.
    formula : str, optional
        The model's formula.
    time_name : str
        The title of the time axis.
    restricted : callable, optional
        From a time to the restricted means up to it, as an object of this class.
    """

    def __init__(
        self,
        scenarios: Sequence[Any],
        times: Array | None,
        estimates: Array,
        covariance: Array,
        df: float = np.inf,
        *,
        quantity: str = "risk",
        nobs: int = 0,
        notes: Sequence[Note] = (),
        formula: str | None = None,
        time_name: str = "time",
        restricted: Callable[[float], AdjustedRisks] | None = None,
    ) -> None:
        self.scenarios = list(scenarios)
        self.times = times
        self.estimates = np.reshape(estimates, (len(self.scenarios), -1))
        self.covariance = covariance
        self.df = df
        self.quantity = quantity
        self.nobs = nobs
        self.notes = list(notes)
        self.formula = formula
        self._time_name = time_name
        self._restricted = restricted
        self._title = f"Adjusted {quantity}s"

    def __repr__(self) -> str:
        return f"<AdjustedRisks: {', '.join(map(str, self.scenarios))}; see .summary_frame() and .differences()>"

    def _index(self, scenarios: list[Any]) -> pd.Index:
        names = pd.Index(scenarios, name="scenario", tupleize_cols=False)
        if self.times is None:
            return names
        return pd.MultiIndex.from_product([names, self.times], names=["scenario", "time"])

    def _errors(self, slopes: Array) -> tuple[Array, Array | float]:
        """The standard errors and degrees of freedom of the combinations ``slopes @ estimates.ravel()``."""
        variances = np.sum(slopes @ self.covariance * slopes, axis=1)
        return np.sqrt(np.maximum(variances, 0)), self.df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The average under each scenario, with pointwise intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``. Those of risks are symmetric in ``log(-log(1 - risk))``.

        Returns
        -------
        DataFrame
            ``risk`` (or ``mean``), ``se``, ``lower`` and ``upper``, indexed by scenario and then by any time.
        """
        values = self.estimates.ravel()
        se, df = self._errors(np.eye(len(values)))
        margin = critical_value(alpha, df) * se
        lower, upper = values - margin, values + margin
        if self.quantity == "risk":
            low, high = probability_limits(1 - values, margin, "log-log")
            is_inside = (values > 0) & (values < 1)
            lower, upper = np.where(is_inside, 1 - high, lower), np.where(is_inside, 1 - low, upper)
        columns = {self.quantity: values, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self._index(self.scenarios))

    def differences(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each scenario against the first.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``difference``, ``se``, ``lower``, ``upper`` and ``pvalue``; then ``ratio``, ``ratio_lower`` and
            ``ratio_upper``, which are symmetric in its logarithm, and NaN unless both averages are positive.
        """
        if len(self.scenarios) < 2:
            raise UndefinedError("There is only one scenario. Give adjusted a second to compare with it.")
        values = self.estimates.ravel()
        n_times = self.estimates.shape[1]
        others = np.arange(n_times, len(values))
        first = others % n_times
        unit = np.eye(len(values))
        difference = values[others] - values[first]
        se, df = self._errors(unit[others] - unit[first])
        margin = critical_value(alpha, df) * se

        positive = np.where(values > 0, values, np.nan)
        log_slopes = np.nan_to_num(unit / positive)
        log_se, log_df = self._errors(log_slopes[others] - log_slopes[first])
        ratio = positive[others] / positive[first]
        with np.errstate(over="ignore"):
            factor = np.exp(critical_value(alpha, log_df) * log_se)
        columns = {
            "difference": difference,
            "se": se,
            "lower": difference - margin,
            "upper": difference + margin,
            "pvalue": two_sided_pvalue(difference / np.where(se > 0, se, np.nan), df),
            "ratio": ratio,
            "ratio_lower": ratio / factor,
            "ratio_upper": ratio * factor,
        }
        return pd.DataFrame(columns, self._index(self.scenarios[1:]))

    def restricted_mean(self, time: float, alpha: float = 0.05) -> pd.DataFrame:
        """The mean time lived up to `time`, or with competing causes the mean time lost to the chosen one.

        As for Kaplan-Meier curves, the period starts at zero, or at the first entry.

        Parameters
        ----------
        time : float
            The end of the period. It need not be one of `times`.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By scenario: ``estimate``, ``se``, ``lower`` and ``upper``. Against the first scenario: ``difference``,
            ``difference_se``, ``difference_lower``, ``difference_upper``, ``pvalue``, and the ratio with its limits.
        """
        if self.times is None:
            raise UndefinedError("This outcome has no follow-up time, and so no restricted mean.")
        if self._restricted is None:
            raise UndefinedError("A restricted mean needs the fit, which these results lack. Call adjusted on the fit.")
        if not is_positive(time) or not np.isfinite(time):
            raise FuncsurvError(f"time must be one positive number; got {time!r}.")
        means = self._restricted(float(time))
        table = means.summary_frame(alpha)
        if len(self.scenarios) == 1:
            return table
        names = {name: f"difference_{name}" for name in ("se", "lower", "upper")}
        return table.join(means.differences(alpha).rename(columns=names))

    @styled
    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw each scenario's average with pointwise intervals: as curves, or at a few times as points side by side.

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
        table = self.summary_frame(alpha)
        lower = table["lower"].to_numpy().reshape(self.estimates.shape)
        upper = table["upper"].to_numpy().reshape(self.estimates.shape)
        ax = axes(ax)
        ax.set_ylabel(f"adjusted {self.quantity}\nwith {100 * (1 - alpha):g}% pointwise interval")
        for place, name in enumerate(self.scenarios):
            values = self.estimates[place]
            where = np.array([place]) if self.times is None else self.times
            if len(where) > _MOST_TIMES:
                ax.step(where, values, where="post", color=colour(place), label=str(name))
                ax.fill_between(where, lower[place], upper[place], step="post", alpha=0.2, color=colour(place), lw=0)
            else:
                lengths = np.abs([values - lower[place], upper[place] - values])
                if self.times is not None:
                    where = where + _spacing(where, len(self.scenarios)) * (place - (len(self.scenarios) - 1) / 2)
                ax.errorbar(where, values, lengths, fmt=marker(place), capsize=4, color=colour(place), label=str(name))
        if self.times is None:
            ax.set_xticks(range(len(self.scenarios)), [str(name) for name in self.scenarios])
            ax.set_xlim(-0.5, len(self.scenarios) - 0.5)
        else:
            if len(self.times) <= _MOST_TIMES:
                _mark_times(np.unique(self.times), ax)
            ax.set_xlabel(time_label())
            legend_clear(ax)
        return figure_of(ax)

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with plain labels, at a few of the times if there are many."""
        if self.times is None:
            return table
        if len(self.times) > _MOST_TIMES:
            shown = self.times[np.linspace(0, len(self.times) - 1, 6).astype(int)[1:]]
            table = table[table.index.get_level_values("time").isin(shown)]
        return table.set_axis([f"{name}, at {time:g}" for name, time in table.index])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The averages and their differences. Of many times, it shows five.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        from funcsurv.results.summary import Summary, cells

        tables = [cells(self._shown(self.summary_frame(alpha)))]
        if len(self.scenarios) > 1:
            compared = self._shown(self.differences(alpha))
            corner = f"against {self.scenarios[0]}"
            tables += [cells(compared.loc[:, :"pvalue"], corner), cells(compared.loc[:, "ratio":], corner)]
        facts = [("Averaged over", f"{self.nobs:,}"), ("Intervals", f"{100 * (1 - alpha):g}%, pointwise")]
        return Summary(self._summary_title(self.formula), facts, tables, self.notes)

    def _methods(self) -> Iterator[Sentence]:
        model = f"the model {self.formula}" if self.formula else "the model"
        yield Sentence(
            f"The {self.quantity} that {model} predicts was averaged over {self.nobs:,} rows, under each scenario "
            f"({joined(map(str, self.scenarios))}). Comparisons are with the first"
        )
        yield Sentence("Intervals are pointwise. The model's own report says how it was fitted")

    def _sections(self) -> Iterator[Section]:
        yield Section(self._title, [self.plot])

    def _variables(self) -> list[str]:
        return []

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public = {
            "kind": "adjusted",
            "scenarios": self.scenarios,
            "times": self.times,
            "estimates": self.estimates,
            "covariance": self.covariance,
            "df": self.df,
            "quantity": self.quantity,
            "nobs": self.nobs,
            "notes": self.notes,
            "formula": self.formula,
            "time name": self._time_name,
        }
        return public, None

    @classmethod
    def _read(cls, public: Record) -> Self:
        return cls(
            public["scenarios"],
            public["times"],
            public["estimates"],
            public["covariance"],
            public["df"],
            quantity=public["quantity"],
            nobs=public["nobs"],
            notes=public["notes"],
            formula=public["formula"],
            time_name=public["time name"],
        )


def read_adjusted(public: Record) -> AdjustedRisks:
    return AdjustedRisks._read(public)  # noqa: SLF001


def restricted_means_of(results: AdjustedRisks) -> Callable[[float], AdjustedRisks] | None:
    return results._restricted  # noqa: SLF001
