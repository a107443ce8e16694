"""Product-limit curves as results."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_alpha, is_positive, is_share, warn
from funcsurv._typing import Cause, Data, Record, Times
from funcsurv.exceptions import DataError, FollowUpWarning, FuncsurvError, UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.table import Table
from funcsurv.models.nonparametric import plots, rank_tests, records, tables
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.plotting.axes import Panels, asked_xlim, figure_of, new_figure, panels, share_scale
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.results.digest import read_tests, tests_record
from funcsurv.results.inference import HypothesisTest, or_none
from funcsurv.results.report import Section
from funcsurv.results.survival import cause_title, checked_times
from funcsurv.saving.constants import warn_of_withheld_constants

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary

_MOST_IN_TABLE = 10  # groups, in the numbers at risk


class KaplanMeierResults(Results):
    """Kaplan-Meier or Aalen-Johansen curves, as `kaplan_meier` returns them.

    Where a method takes `cause`, it is about that cause's cumulative incidence; without one, about being free of
    every cause.

    Attributes
    ----------
    groups, causes : list
        `causes` is empty for a plain event.
    nobs, n_events : int
    notes : list of Note
    """

    def __init__(self, described: Described, steps: Steps, cohort: Cohort | None, digest: Record | None = None) -> None:
        self._described = described
        self._steps = steps
        self._cohort = cohort
        self._saved_digest = digest
        self.groups = described.labels.tolist()
        self.causes = list(described.causes.labels) if described.causes else []
        self.nobs = round(steps.totals[:, 0].sum())
        self.n_events = round(steps.totals[:, 1:].sum())
        self.notes = described.notes
        self._title = "Aalen-Johansen estimate" if self.causes else "Kaplan-Meier estimate"

    def __repr__(self) -> str:
        return f"<KaplanMeierResults: {self._described.formula}, {self.nobs:,} rows; see .summary()>"

    def fit(self) -> Self:
        """Do nothing, so that the call may be written as for any model.

        Returns
        -------
        KaplanMeierResults
            These results.
        """
        return self

    def _state(self, cause: Cause | None) -> int:
        """The cause's number, or 0 for being free of every cause."""
        if cause is None:
            return 0
        coding = self._described.coding
        if not isinstance(coding, Causes):
            raise FuncsurvError("There is one kind of event. Leave out cause=; its incidence is one less survival.")
        return coding.code_of(cause)

    # The curves

    def summary_frame(
        self, times: Times | None = None, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Cause | None = None
    ) -> pd.DataFrame:
        """The curves with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            By default each group's event times, with the numbers ``at_risk`` and of ``events`` at each.
            Past a group's follow-up the estimates are NaN, as they are before it if it begins after another's events.
        alpha : float
            The intervals have level ``1 - alpha``.
        conf_type : {"log-log", "log", "plain"}
            The scale on which they are symmetric. R's default is "log".
        cause : label, optional
            The cause whose incidence is wanted.

        Returns
        -------
        DataFrame
            ``survival`` or ``incidence``, ``se``, ``lower`` and ``upper``, indexed by group and time.
        """
        state = self._state(cause)
        if times is None:
            return tables.at_event_times(self._described, self._steps, state, alpha, conf_type)
        times = checked_times(times, self._steps.times)
        return tables.at_times(self._described, self._steps, state, times, alpha, conf_type)

    def _curves_of(self, newdata: Data | None, times: Times | None, state: int) -> pd.DataFrame:
        times = checked_times(times, self._steps.times)
        values, _ = self._steps.at(state, times)
        index = pd.Index(times, name="time")
        if newdata is None:
            return pd.DataFrame(values, index, self._described.labels)
        if isinstance(newdata, list | tuple | float | int | np.ndarray):
            raise DataError("The first argument is new data. For the groups' own curves, pass times= by name.")
        table = Table(newdata)
        source = self._described.source
        for name in source.variables:
            if name not in table:
                raise table.unknown(name)
        codes = source.replay(table).values if source.factors else np.zeros(len(table))
        if (codes < 0).any():
            row = table.index[codes < 0][0]
            raise DataError(f"Row {row} is in a group of {self._described.title} that the fit did not see.")
        by_row = values[:, np.nan_to_num(codes).astype(int)]
        return pd.DataFrame(np.where(np.isnan(codes), np.nan, by_row), index, table.index)

    def predict_survival(self, newdata: Data | None = None, times: Times | None = None) -> pd.DataFrame:
        """The survival of each group, or of each new row's group.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows with the variables that form the groups.
        times : array_like, optional
            By default the event times.

        Returns
        -------
        DataFrame
            Times by groups, or by the rows of `newdata`.
        """
        return self._curves_of(newdata, times, 0)

    def predict_incidence(
        self, newdata: Data | None = None, times: Times | None = None, cause: Cause = 1
    ) -> pd.DataFrame:
        """A cause's cumulative incidence. For a plain event it is one less survival.

        Parameters
        ----------
        newdata, times
            As for `predict_survival`.
        cause : label
            The cause whose incidence is wanted.

        Returns
        -------
        DataFrame
            Times by groups, or by the rows of `newdata`.
        """
        coding = self._described.coding
        has_other_number = isinstance(coding, Causes) and not isinstance(coding.labels[0], str)
        if not self.causes and cause == 1 and not has_other_number:  # the default stands for the one event
            return 1 - self._curves_of(newdata, times, 0)
        return self._curves_of(newdata, times, self._state(cause))

    def at_risk(self, times: Times) -> pd.DataFrame:
        """The number of rows at risk.

        Parameters
        ----------
        times : array_like
            When to count them.

        Returns
        -------
        DataFrame
            Times by groups.
        """
        times = checked_times(times, self._steps.times)
        counts = required(self._cohort).at_risk(times)
        return pd.DataFrame(counts, pd.Index(times, name="time"), self._described.labels)

    # Their summaries

    def quantile(
        self, q: float = 0.5, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Cause | None = None
    ) -> pd.DataFrame:
        """The time by which a share of each group has had the event.

        Parameters
        ----------
        q : float
            The share, between 0 and 1.
        alpha, conf_type, cause
            As for `summary_frame`. The limits are where the pointwise band crosses that share.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by group. NaN means that the share is not reached.
        """
        if not is_share(q):
            raise FuncsurvError(f"q must lie between 0 and 1; got {q!r}.")
        late_entry = tables.late_entry_text(self._described, self._steps)
        if late_entry:
            warn(late_entry, FollowUpWarning)
        return tables.quantiles(self._described, self._steps, self._state(cause), q, alpha, conf_type)

    def median(self, alpha: float = 0.05, conf_type: str = "log-log", *, cause: Cause | None = None) -> pd.DataFrame:
        """The time by which half of each group has had the event.

        Parameters
        ----------
        alpha, conf_type, cause
            As for `quantile`.

        Returns
        -------
        DataFrame
            As from `quantile`.
        """
        return self.quantile(0.5, alpha, conf_type, cause=cause)

    @property
    def _has_means(self) -> bool:
        """Whether there is a stretch of time in which every group is followed."""
        steps = self._steps
        return not steps.has_missed_events.any() or steps.common_end(None) > steps.spans[:, 0].max()

    def restricted_mean(
        self, tau: float | None = None, alpha: float = 0.05, *, cause: Cause | None = None
    ) -> pd.DataFrame:
        """The area under each curve up to `tau`: the mean time lived, or for a `cause` the mean time lost to it.

        Parameters
        ----------
        tau : float, optional
            By default the latest time that every group's follow-up reaches; ``attrs["tau"]`` holds it. The area runs
            from zero, or from `given` or the first entry. If a group enters after events in another, all areas run
            from the last group's entry, for those free of any event then. ``attrs["origin"]`` holds the start.
        alpha, cause
            As for `summary_frame`.

        Returns
        -------
        DataFrame
            By group: ``estimate``, ``se``, ``lower`` and ``upper``; and against the first group, ``difference``,
            ``difference_se``, ``difference_lower``, ``difference_upper`` and ``pvalue``.
        """
        origin = self._steps.common_start(self._described.origin)
        if not self._has_means:
            raise UndefinedError(
                f"A group's follow-up ends before the last group enters, at {origin:g}, so their means cannot be "
                "compared. Estimate each group's alone, with subset=."
            )
        if tau is not None:
            is_number = np.ndim(tau) == 0 and not isinstance(tau, str)
            if not (is_number and is_positive(tau - origin)):
                raise FuncsurvError(f"tau must be a time after {origin:g}; got {tau!r}.")
        end = self._steps.common_end(tau)
        return tables.restricted_means(self._described, required(self._cohort), self._state(cause), origin, end, alpha)

    def logrank_test(self, rho: float = 0, *, cause: Cause | None = None) -> HypothesisTest:
        """Test that the groups have the same hazard, within any strata.

        Under robust errors it is the score test with a sandwich.

        Parameters
        ----------
        rho : float
            Each time is weighted by survival to this power, as in R's ``survdiff``.
        cause : label, optional
            The cause whose hazard is compared. By default any event.

        Returns
        -------
        HypothesisTest
        """
        if not (rho == 0 or is_positive(rho)):
            raise FuncsurvError(f"rho must be zero or more; got {rho!r}.")
        return rank_tests.logrank_test(required(self._cohort), self._state(cause), rho)

    def gray_test(self, cause: Cause = 1) -> HypothesisTest:
        """Gray's test that the groups have the same cumulative incidence, within any strata.

        Parameters
        ----------
        cause : label
            The cause whose incidence is compared.

        Returns
        -------
        HypothesisTest
        """
        if not self.causes:
            raise UndefinedError("There is one kind of event, so nothing competes with it. Use logrank_test.")
        return rank_tests.gray_test(required(self._cohort), self._state(cause))

    @cached_property
    def _digest(self) -> Record:
        """The parts of the summary that take the rows to compute."""
        if self._saved_digest is not None:
            return self._saved_digest
        tests = {}
        if len(self.groups) > 1:
            for cause in self.causes:
                tests[f"Gray, {cause_title(cause)}"] = or_none(partial(self.gray_test, cause))
            tests["Log-rank, any cause" if self.causes else "Log-rank"] = or_none(self.logrank_test)
        means = np.full((len(self.groups), 2), np.nan)
        if self._has_means:
            means = self.restricted_mean()[["estimate", "se"]].to_numpy()
        origin = self._steps.common_start(self._described.origin)
        return {"means": means, "origin": origin, "facts": [], "notes": [], "tests": tests_record(tests)}

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Each group's events, median and restricted mean, and the tests that compare the groups.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        from funcsurv.results.summary import Summary

        described = self._described
        tests = read_tests(self._digest["tests"])
        facts = [("Observations", f"{self.nobs:,}"), ("Events", f"{self.n_events:,}")]
        facts.append(("Errors", tables.errors_text(described)))
        grids = tables.summary_grids(described, self._steps, self._digest["means"], tests, alpha)
        origin = self._digest.get("origin", described.origin)  # in older files, the means start with the curves
        notes = [*tables.summary_notes(described, self._steps, origin, tests), *self.notes]
        return Summary(self._summary_title(described.formula), facts, grids, notes)

    # Figures and files

    def _draw(
        self, cause: Cause | None, alpha: float | None, conf_type: str, marks: bool, at_risk: bool, ax: "Axes"
    ) -> None:
        described = self._described
        steps = self._steps
        cohort = self._cohort
        state = self._state(cause)
        xlim: tuple[float, float | None] = (described.origin, None)
        if ax.lines:  # the axis must hold the earlier curves and these
            left, right = ax.get_xlim()
            xlim = (min(left, described.origin), max(right, steps.spans[:, 1].max()))
        colours = []
        for group, name in enumerate(described.names):
            entry, end = steps.spans[group]
            times = np.unique([max(described.origin, entry), end, *steps.times[steps.groups == group]])
            estimate, se = steps.at(state, times)
            columns = tables.with_limits(
                estimate[:, group], se[:, group], state, alpha or 0.05, conf_type, described.df
            )
            censoring = cohort.censoring(group) if marks and cohort else np.zeros(0)
            colours.append(plots.plot_curve(pd.DataFrame(columns, times), censoring, name, alpha is not None, ax))
        label = "survival" if cause is None else "cumulative incidence"
        if alpha is not None:
            label += f"\nwith {100 * (1 - alpha):g}% pointwise interval"
        ax.set(xlabel=described.response[-2].code, ylabel=label, xlim=asked_xlim() or xlim)
        if cause is None:
            ax.set(ylim=(0, 1.02), title=None)
        else:
            ax.set(ylim=(0, None), title=cause_title(cause))
        if len(self.groups) > 1:
            legend_clear(ax, described.title)
        if at_risk and cohort and len(self.groups) <= _MOST_IN_TABLE:
            names = described.names if described.source.factors else [""]
            plots.add_numbers_at_risk(cohort.at_risk, names, colours, ax)

    @styled
    def plot(
        self,
        alpha: float | None = 0.05,
        conf_type: str = "log-log",
        ax: "Panels | None" = None,
        *,
        cause: Cause | None = None,
        marks: bool = True,
        at_risk: bool = True,
    ) -> "Figure":
        """Draw the curves. With causes there is a panel for each, or for one `cause`.

        Parameters
        ----------
        alpha : float or None
            The bands have level ``1 - alpha``; None draws none.
        conf_type, cause
            As for `summary_frame`.
        ax : Axes or sequence of Axes, optional
            Where to draw. By default in a new figure.
        marks : bool
            Whether to mark the censoring times, if a group has at most 400.
        at_risk : bool
            Whether to give the numbers at risk under the axis, for up to 10 groups.

        Returns
        -------
        Figure
        """
        if alpha is not None:
            check_alpha(alpha)
        shown = self.causes if self.causes and cause is None else [cause]
        if ax is None and len(shown) <= 3:
            height = 4.4
            if at_risk:
                height += 0.17 * min(len(self.groups), _MOST_IN_TABLE)
            ax = new_figure((1.8 + 4.6 * len(shown), height)).subplots(1, len(shown))
        made = panels(ax, len(shown))
        for shown_cause, panel in zip(shown, made, strict=True):
            self._draw(shown_cause, alpha, conf_type, marks, at_risk, panel)
        share_scale(made)
        return figure_of(made[0])

    def _sections(self) -> Iterator[Section]:
        yield Section("The curves", [self.plot])
        if not self._has_means:
            return
        end = self._steps.common_end(None)
        yield Section(f"Mean time without an event, up to {end:g}", [self.restricted_mean])
        for cause in self.causes:
            heading = f"Mean time lost to {cause_title(cause)}, up to {end:g}"
            yield Section(heading, [partial(self.restricted_mean, cause=cause)])

    def _variables(self) -> list[str]:
        return self._described.source.variables

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = records.records(self._described, self._steps, self._cohort if data else None)
        return public | {"summary": self._digest}, subjects

    def _warn_of_withheld(self) -> None:
        warn_of_withheld_constants(records.expressions_of_curves(self._described))
