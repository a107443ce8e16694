"""Product-limit curves as results."""

from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_alpha, is_positive, is_share
from funcsurv._typing import Array, Record
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.models.nonparametric import plots, rank_tests, records
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps, first_crossing
from funcsurv.plotting.axes import asked_xlim, new_figure, panels, share_scale
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Digest
from funcsurv.results.inference import HypothesisTest, critical_value, or_none, tests_frame, two_sided_pvalue
from funcsurv.results.report import Reported, Section
from funcsurv.results.survival import cause_title, checked_times, probability_limits
from funcsurv.saving.archive import save

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary

_MOST_IN_TABLE = 10  # groups, in the numbers at risk


class KaplanMeierResults(Reported):
    """Kaplan-Meier or Aalen-Johansen curves, as `kaplan_meier` returns them.

    Where a method takes `cause`, it is about that cause's cumulative incidence; without one, about being free of
    every cause.

    Attributes
    ----------
    groups, causes : list
        `causes` is empty for a plain event.
    nobs, n_events : int
    notes : list of str
    """

    def __init__(self, described: Described, steps: Steps, cohort: Cohort | None, digest: Record | None = None) -> None:
        self._own, self._steps, self._cohort, self._saved_digest = described, steps, cohort, digest
        self.groups, self.causes = described.labels.tolist(), list(described.causes.labels if described.causes else ())
        self.nobs, self.n_events, self.notes = (
            round(steps.totals[:, 0].sum()),
            round(steps.totals[:, 1:].sum()),
            described.notes,
        )
        self._title = "Aalen-Johansen estimate" if self.causes else "Kaplan-Meier estimate"

    def __repr__(self) -> str:
        return f"<KaplanMeierResults: {self._own.formula}, {self.nobs:,} rows; see .summary()>"

    def fit(self) -> Self:
        """These results. There is nothing more to fit, but the call may be written as for any model."""
        return self

    def _state(self, cause: Any) -> int:
        if cause is not None and self._own.causes is None:
            raise FuncsurvError("There is one kind of event. Leave out cause=; its incidence is one less survival.")
        return 0 if cause is None or self._own.causes is None else self._own.causes.code_of(cause)

    # The curves

    def _limits(self, estimate: Array, se: Array, state: int, alpha: float, conf_type: str) -> dict[str, Array]:
        lower, upper = probability_limits(estimate, critical_value(alpha, self._own.df) * se, conf_type)
        lower, upper = (np.where((estimate == 0) & (state > 0), 0, each) for each in (lower, upper))
        return {"incidence" if state else "survival": estimate, "se": se, "lower": lower, "upper": upper}

    def summary_frame(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Any = None
    ) -> pd.DataFrame:
        """The curves with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            By default each group's event times, with the numbers ``at_risk`` and of ``events`` at each.
            Past a group's follow-up the estimates are NaN.
        alpha : float
            The intervals have level ``1 - alpha``.
        conf_type : {"log-log", "log", "plain"}
            The scale on which they are symmetric. R's default is "log".
        cause : optional

        Returns
        -------
        DataFrame
            ``survival`` or ``incidence``, ``se``, ``lower`` and ``upper``, indexed by group and time.
        """
        steps, state, labels = self._steps, self._state(cause), self._own.labels
        if times is None:
            index = pd.MultiIndex.from_arrays([labels[steps.groups], steps.times], names=[labels.name, "time"])
            counts = {
                "at_risk": steps.at_risk,
                "events": steps.events[:, state - 1] if state else steps.events.sum(axis=1),
            }
            return pd.DataFrame(
                counts | self._limits(steps.estimates[:, state], steps.errors[:, state], state, alpha, conf_type), index
            )
        estimate, se = steps.at(state, times := checked_times(times, steps.times))
        index = pd.MultiIndex.from_product([labels, times], names=[labels.name, "time"])
        return pd.DataFrame(self._limits(estimate.T.ravel(), se.T.ravel(), state, alpha, conf_type), index)

    def _predicted(self, newdata: Any, times: Any, state: int) -> pd.DataFrame:
        times, source = checked_times(times, self._steps.times), self._own.source
        values, index = self._steps.at(state, times)[0], pd.Index(times, name="time")
        if newdata is None:
            return pd.DataFrame(values, index, self._own.labels)
        if isinstance(newdata, list | tuple | float | int | np.ndarray):
            raise DataError("The first argument is new data. For the groups' own curves, pass times= by name.")
        table = Table(newdata)
        if absent := [name for name in source.variables if name not in table]:
            raise table.unknown(absent[0])
        codes = source.replay(table).values if source.factors else np.zeros(len(table))
        if (codes < 0).any():
            raise DataError(
                f"Row {table.index[codes < 0][0]} is in a group of {self._own.title} that the fit did not see."
            )
        return pd.DataFrame(values[:, np.nan_to_num(codes).astype(int)] + 0 * codes, index, table.index)

    def predict_survival(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Survival, times by groups or by the rows of `newdata`; by default at the event times."""
        return self._predicted(newdata, times, 0)

    def predict_incidence(self, newdata: Any = None, times: Any = None, cause: Any = 1) -> pd.DataFrame:
        """A cause's cumulative incidence, as for `predict_survival`. For a plain event it is one less survival."""
        if not self.causes and cause == 1:
            return 1 - self._predicted(newdata, times, 0)
        return self._predicted(newdata, times, self._state(cause))

    def at_risk(self, times: Any) -> pd.DataFrame:
        """The number of rows at risk, times by groups."""
        times = checked_times(times, self._steps.times)
        return pd.DataFrame(required(self._cohort).at_risk(times), pd.Index(times, name="time"), self._own.labels)

    # Their summaries

    def quantile(
        self, q: float = 0.5, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Any = None
    ) -> pd.DataFrame:
        """The time by which the share `q` has had the event: ``estimate``, ``lower`` and ``upper``, by group.

        The limits are where the pointwise band crosses that level. NaN means that it is not reached.
        """
        if not is_share(q):
            raise FuncsurvError(f"q must lie between 0 and 1; got {q!r}.")
        steps, curves = (
            self._steps,
            self.summary_frame(None, alpha, conf_type, cause=cause).iloc[:, [2, 4, 5]].to_numpy(),
        )
        falling = curves if cause is None else 1 - curves[:, [0, 2, 1]]
        rows = [
            [
                first_crossing(steps.times[steps.groups == group], each, 1 - q, end)
                for each in falling[steps.groups == group].T
            ]
            for group, end in enumerate(steps.spans[:, 1])
        ]
        return pd.DataFrame(rows, self._own.labels, ["estimate", "lower", "upper"])

    def median(self, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Any = None) -> pd.DataFrame:
        """`quantile` at one half."""
        return self.quantile(0.5, alpha, conf_type, cause=cause)

    def restricted_mean(self, tau: float | None = None, alpha: float = 0.05, *, cause: Any = None) -> pd.DataFrame:
        """The area under each curve up to `tau`: the mean time lived, or for a `cause` the mean time lost to it.

        Parameters
        ----------
        tau : float, optional
            By default the latest time that every group's follow-up reaches; ``attrs["tau"]`` holds it. The area runs
            from zero, or from `given` or the first entry.
        alpha : float
        cause : optional

        Returns
        -------
        DataFrame
            By group: ``estimate``, ``se``, ``lower`` and ``upper``; and against the first group, ``difference``,
            ``difference_se``, ``difference_lower``, ``difference_upper`` and ``pvalue``.
        """
        if tau is not None and not (
            np.ndim(tau) == 0 and not isinstance(tau, str) and is_positive(tau - self._own.origin)
        ):
            raise FuncsurvError(f"tau must be a time after {self._own.origin:g}; got {tau!r}.")
        tau, quantile = self._steps.common_end(tau), critical_value(alpha, self._own.df)
        areas, covariance = required(self._cohort).areas(self._state(cause), self._own.origin, tau)
        se, change = np.sqrt(covariance.diagonal()), np.append(np.nan, areas[1:] - areas[0])
        error = np.append(np.nan, np.sqrt(np.maximum(se**2 + se[0] ** 2 - 2 * covariance[0], 0))[1:])
        columns = {"estimate": areas, "se": se, "lower": areas - quantile * se, "upper": areas + quantile * se}
        columns |= {"difference": change, "difference_se": error}
        columns |= {"difference_lower": change - quantile * error, "difference_upper": change + quantile * error}
        columns["pvalue"] = two_sided_pvalue(change / np.where(error > 0, error, np.nan), self._own.df)
        table = pd.DataFrame(columns, self._own.labels)
        table.attrs["tau"] = tau
        return table

    def logrank_test(self, rho: float = 0, *, cause: Any = None) -> HypothesisTest:
        """Test that the groups have the same hazard, of any event or of one `cause`, within any strata.

        Each time is weighted by survival to the power `rho`, as in R's ``survdiff``. Under robust errors it is the
        score test with a sandwich.
        """
        if not (rho == 0 or is_positive(rho)):
            raise FuncsurvError(f"rho must be zero or more; got {rho!r}.")
        return rank_tests.logrank_test(required(self._cohort), self._state(cause), rho)

    def gray_test(self, cause: Any = 1) -> HypothesisTest:
        """Gray's test that the groups have the same cumulative incidence of a cause, within any strata."""
        if not self.causes:
            raise UndefinedError("There is one kind of event, so nothing competes with it. Use logrank_test.")
        return rank_tests.gray_test(required(self._cohort), self._state(cause))

    @cached_property
    def _digest(self) -> Record:
        if self._saved_digest is not None:
            return self._saved_digest
        tests = {f"Gray, {cause_title(each)}": or_none(partial(self.gray_test, each)) for each in self.causes}
        tests["Log-rank" + ", any cause" * bool(self.causes)] = or_none(self.logrank_test)
        means = self.restricted_mean()[["estimate", "se"]].to_numpy()
        return {"means": means, **Digest([], [], tests if len(self.groups) > 1 else {}).record()}

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Each group's events, median and restricted mean, and the tests; intervals have level ``1 - alpha``."""
        from funcsurv.results.summary import Summary, cells

        own, tau, tests = self._own, self._steps.common_end(None), tests_frame(Digest.read(self._digest).tests, "test")
        means = pd.DataFrame(self._digest["means"], own.labels, ["mean", "std err"])
        counts = pd.DataFrame(
            self._steps.totals, own.labels, ["rows", *(map(cause_title, self.causes) if self.causes else ["events"])]
        )
        medians = self.median(alpha).set_axis(["median", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
        table = pd.concat([counts.map("{:,.10g}".format), medians, means], axis=1)
        grids = [cells(table.set_axis(own.names), own.title)]
        grids += [cells(tests.drop(columns="method").rename(columns={"pvalue": "p"}))] * bool(len(tests))
        notes = [
            f"The median and the mean are of the time {'free of any event' if self.causes else 'to the event'}. The "
            "median's interval is from the log-log band, and NA is not reached. The mean is restricted to the times "
            f"{own.origin:g} to {tau:g}.",
            *dict.fromkeys(
                f"{name}: {method}." if method.startswith("none") else f"{method}."
                for name, method in tests["method"].items()
                if "," in method or method.startswith("none")
            ),
        ]
        errors = (
            "Greenwood"
            if own.errors == "model-based" and not self.causes
            else own.errors.replace("model-based", "jackknife")
        )
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}"), ("Errors", errors)]
        return Summary(f"{self._title}\n{' '.join(own.formula.split())}", facts, grids, [*notes, *self.notes])

    # Figures and files

    def _draw(self, cause: Any, alpha: float | None, conf_type: str, marks: bool, at_risk: bool, ax: Any) -> None:
        own, steps, cohort, colours = self._own, self._steps, self._cohort, []
        for group, name in enumerate(own.names):
            ends = max(own.origin, steps.spans[group, 0]), steps.spans[group, 1]
            times, state = np.unique([*ends, *steps.times[steps.groups == group]]), self._state(cause)
            estimate, se = (each[:, group] for each in steps.at(state, times))
            frame = pd.DataFrame(self._limits(estimate, se, state, alpha or 0.05, conf_type), times)
            censoring = cohort.censoring(group) if marks and cohort else np.zeros(0)
            colours.append(plots.plot_curve(frame, censoring, name, alpha is not None, ax))
        band = "" if alpha is None else f"\nwith {100 * (1 - alpha):g}% pointwise interval"
        ax.set(xlabel=own.response[-2].code, ylabel=("survival" if cause is None else "cumulative incidence") + band)
        ax.set(
            xlim=asked_xlim() or (own.origin, None),
            ylim=(0, 1.02 if cause is None else None),
            title=None if cause is None else cause_title(cause),
        )
        if len(self.groups) > 1:
            legend_clear(ax, own.title)
        if at_risk and cohort and len(self.groups) <= _MOST_IN_TABLE:
            plots.add_numbers_at_risk(cohort.at_risk, own.names if own.source.factors else [""], colours, ax)

    @styled
    def plot(
        self,
        alpha: float | None = 0.05,
        conf_type: str = "log-log",
        ax: Any = None,
        *,
        cause: Any = None,
        marks: bool = True,
        at_risk: bool = True,
    ) -> Any:
        """Draw the curves, and return the figure. With causes there is a panel for each, or for one `cause`.

        Parameters
        ----------
        alpha : float or None
            The bands have level ``1 - alpha``; None draws none.
        conf_type, cause
            As for `summary_frame`.
        ax : Axes or sequence of Axes, optional
        marks : bool
            Whether to mark the censoring times, if a group has at most 400.
        at_risk : bool
            Whether to give the numbers at risk under the axis, for up to 10 groups.
        """
        check_alpha(0.05 if alpha is None else alpha)
        shown = [cause] if cause is not None or not self.causes else self.causes
        if ax is None and len(shown) <= 3:
            height = 4.4 + 0.17 * min(len(self.groups), _MOST_IN_TABLE) * at_risk
            ax = new_figure((1.8 + 4.6 * len(shown), height)).subplots(1, len(shown))
        for each, panel in zip(shown, made := panels(ax, len(shown)), strict=True):
            self._draw(each, alpha, conf_type, marks, at_risk, panel)
        share_scale(made)
        return made[0].figure

    def _sections(self) -> Iterator[Section]:
        yield Section("The curves", [self.plot])
        for cause in [None, *self.causes]:
            what = "Mean time without an event" if cause is None else f"Mean time lost to {cause_title(cause)}"
            yield Section(
                f"{what}, up to {self._steps.common_end(None):g}", [partial(self.restricted_mean, cause=cause)]
            )

    def _variables(self) -> list[str]:
        return self._own.source.variables

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write the curves to one file, which `funcsurv.load` opens.

        With ``data=False`` it holds each group's event times and numbers at risk, and the summary, but not the rows.
        """
        public, subjects = records.records(self._own, self._steps, self._cohort if data else None)
        save(path, public | {"summary": self._digest}, subjects)
