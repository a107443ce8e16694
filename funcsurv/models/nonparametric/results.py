"""Product-limit curves as results."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice, is_positive, warn
from funcsurv._typing import Array, Cause, Data, Record, Times
from funcsurv.exceptions import FollowUpWarning, FuncsurvError, UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.models.nonparametric import comparisons, plots, rank_tests, records, summaries, tables
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.results.digest import read_tests, tests_record
from funcsurv.results.inference import HypothesisTest, or_none
from funcsurv.results.methods import Sentence
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section
from funcsurv.results.survival import cause_title, checked_times
from funcsurv.saving.constants import warn_of_withheld_constants
from funcsurv.tables.labels import Labeller

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary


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
        by_row, labels = tables.by_row(self._described, values, newdata)
        return pd.DataFrame(by_row, index, labels, copy=False)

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

    def cumulative_events(self, times: Times, *, cause: Cause | None = None) -> pd.DataFrame:
        """The number of events up to and including each time.

        Parameters
        ----------
        times : array_like
            When to count them.
        cause : label, optional
            The cause whose events are counted. By default any.

        Returns
        -------
        DataFrame
            Times by groups. As in `at_risk`, rows are counted without their sampling weights.
        """
        times = checked_times(times, self._steps.times)
        counts = self._steps.events_by(self._state(cause), times)
        return pd.DataFrame(counts, pd.Index(times, name="time"), self._described.labels)

    # Their summaries

    def _warn_of_late_entry(self) -> None:
        late_entry = tables.late_entry_text(self._described, self._steps)
        if late_entry:
            warn(late_entry, FollowUpWarning)

    def differences(self, times: Times, alpha: float = 0.05, *, cause: Cause | None = None) -> pd.DataFrame:
        """Each group's survival at some times, or its incidence of a `cause`, less the first group's.

        The errors allow for clusters and survey units that the groups share. Like the curves, the differences do
        not depend on `strata`. To adjust them, use `CoxPHResults.adjusted`.

        Parameters
        ----------
        times : array_like
            When to compare the curves. Choose them before looking, since the p-values are for one time each.
        alpha, cause
            As for `summary_frame`.

        Returns
        -------
        DataFrame
            ``difference``, ``se``, ``lower``, ``upper`` and ``pvalue``, by group and time. They are NaN where either
            curve is not known.
        """
        rank_tests.check_groups(len(self.groups))
        state = self._state(cause)
        times = checked_times(times, self._steps.times)
        self._warn_of_late_entry()
        covariances = np.zeros((len(times), len(self.groups)))
        if self._described.errors != "model-based":
            covariances = comparisons.covariances_with_first(required(self._cohort), state, times)
        return comparisons.differences(self._described, self._steps, state, times, covariances, alpha)

    def predict_quantile(self, newdata: Data | None = None, q: float = 0.5, *, cause: Cause | None = None) -> pd.Series:
        """The time by which a share of each group, or of each new row's group, has had the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows with the variables that form the groups.
        q, cause
            As for `quantile`, which also gives intervals.

        Returns
        -------
        Series
            By group, or by row of `newdata`. NaN means that the share is not reached.
        """
        by_group = self.quantile(q, cause=cause)["estimate"].rename("quantile")
        if newdata is None:
            return by_group
        values, index = tables.by_row(self._described, by_group.to_numpy()[None], newdata)
        return pd.Series(values[0], index, name="quantile")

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
        check_quantile(q)
        self._warn_of_late_entry()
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
        return self._rank_test("logrank", rho, cause)(required(self._cohort))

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
        return self._rank_test("gray", 0, cause)(required(self._cohort))

    def _rank_test(
        self, test: str, rho: float, cause: Cause | None, trend: Array | None = None
    ) -> Callable[[Cohort], HypothesisTest]:
        """The test that the options name, once they are checked."""
        check_choice("test", test, ("logrank", "gray"))
        if not (rho == 0 or is_positive(rho)):
            raise FuncsurvError(f"rho must be zero or more; got {rho!r}.")
        if test == "logrank":
            return partial(rank_tests.logrank_test, code=self._state(cause), rho=rho, trend=trend)
        if not self.causes:
            raise UndefinedError("There is one kind of event, so nothing competes with it. Use logrank_test.")
        if rho:
            raise FuncsurvError("rho weights the log-rank test. For Gray's test, leave it out.")
        return partial(rank_tests.gray_test, code=self._state(1 if cause is None else cause), trend=trend)

    def pairwise_tests(
        self, adjust: str = "holm", *, test: str = "logrank", rho: float = 0, cause: Cause | None = None
    ) -> pd.DataFrame:
        """Test each two groups on their own rows, within any strata, and allow for the number of pairs.

        Parameters
        ----------
        adjust : {"holm", "bonferroni", "fdr"}
            The first two control the chance of any false finding. "fdr" is Benjamini and Hochberg's control of
            their share.
        test : {"logrank", "gray"}
            Whether to compare hazards, as `logrank_test` does, or a cause's incidence, as `gray_test` does.
        rho, cause
            As for that test.

        Returns
        -------
        DataFrame
            By pair: ``statistic``, ``df``, ``pvalue``, ``adjusted_pvalue`` and ``method``. A pair that is never at risk
            together has NaN, and does not count in the adjustment.
        """
        rank_test = self._rank_test(test, rho, cause)
        return comparisons.pairwise_tests(self._described, required(self._cohort), rank_test, adjust)

    def trend_test(
        self,
        scores: Sequence[float] | Mapping[Hashable, float] | None = None,
        *,
        test: str = "logrank",
        rho: float = 0,
        cause: Cause | None = None,
    ) -> HypothesisTest:
        """Tarone's test for a trend across ordered groups, within any strata.

        Parameters
        ----------
        scores : sequence or dict, optional
            A number for each of `groups`, such as its dose. By default groups that are numbers are their own scores,
            and intervals, as from ``pd.qcut``, score 1, 2, 3 and so on. Other groups need scores.
        test, rho, cause
            As for `pairwise_tests`.

        Returns
        -------
        HypothesisTest
            On one degree of freedom. Its ``method`` gives the direction.
        """
        trend = comparisons.trend_scores(self._described, scores)
        return self._rank_test(test, rho, cause, trend)(required(self._cohort))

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

    def summary(self, alpha: float = 0.05) -> Summary:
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
        facts.append(("Errors", summaries.errors_text(described)))
        grids = summaries.summary_grids(described, self._steps, self._digest["means"], tests, alpha)
        origin = self._digest.get("origin", described.origin)  # in older files, the means start with the curves
        notes = [*summaries.summary_notes(described, self._steps, origin, tests), *self.notes]
        return Summary(self._summary_title(described.formula), facts, grids, notes)

    # Figures and files

    @styled
    def plot(
        self,
        alpha: float | None = 0.05,
        conf_type: str = "log-log",
        ax: Panels | None = None,
        *,
        cause: Cause | None = None,
        marks: bool = True,
        at_risk: bool = True,
        events: bool = False,
    ) -> Figure:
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
        events : bool
            Whether to add to those numbers, in brackets, the events so far. A cause's panel counts that cause's.

        Returns
        -------
        Figure
        """
        shown = self.causes if self.causes and cause is None else [cause]
        options = plots.Options(alpha, conf_type, marks, at_risk, events)
        states = {shown_cause: self._state(shown_cause) for shown_cause in shown}
        return plots.plot_curves(self._described, self._steps, self._cohort, states, options, ax)

    def _readable_names(self, labeller: Labeller) -> dict[str, str]:
        return summaries.readable_names(self._described, labeller)

    def _methods(self) -> Iterator[Sentence]:
        return summaries.sentences(self._described, self._cohort, read_tests(self._digest["tests"]), self.nobs)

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
