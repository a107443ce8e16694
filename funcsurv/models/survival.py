"""What models of a survival response share: their rows, and the times at which they predict."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import SPLIT_ROWS
from funcsurv._messages import warn
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array, Data, Namespace, Times, Variable
from funcsurv.design.design import Design
from funcsurv.design.follow_up import read_follow_up
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, whole_counts, with_design
from funcsurv.design.survey_design import WholeSample
from funcsurv.exceptions import DataError, FollowUpWarning, FuncsurvError
from funcsurv.fitting.design_effect import with_design_effect
from funcsurv.fitting.model import Model
from funcsurv.fitting.problem import Call, Problem, Rows
from funcsurv.formula.causes import CausesWanted
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.models.look_ahead import look_ahead_notes
from funcsurv.models.people import RowUse, drop_surplus_rows, split_people_notes
from funcsurv.numerics.partial_likelihood import PartialLikelihood
from funcsurv.numerics.risksets import RiskSets, reach
from funcsurv.numerics.split_likelihood import SplitLikelihood
from funcsurv.numerics.splitting import Splitting
from funcsurv.numerics.timed_columns import columns_at, is_timed
from funcsurv.results.survival import checked_times
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.resampling import Draw
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.terms.calls import blamed_on

_FEW_UNITS = 50  # below this, a note says that robust errors tend to be too small


def _is_nested(strata: Array, units: Array) -> bool:
    """Whether each stratum lies within one independent unit, as a matched set does."""
    return len(distinct_rows([strata, units])[0]) == len(np.unique(strata))


def _event_times(outcome: Outcome, sampling: Sampling) -> Array:
    """The sorted times of the events, with counted rows repeated."""
    times = outcome.stop[outcome.event]
    if sampling.counts is not None:
        times = np.repeat(times, sampling.counts[outcome.event].astype(int))
    return np.sort(times)


@dataclass(frozen=True, kw_only=True)
class SurvivalProblem(Problem):
    """A problem with a survival response. `spans` has the first entry and the end of follow-up of each stratum."""

    known_outcome: Outcome | None
    known_follow_up: FollowUp | None
    strata_levels: list[Any] | None
    event_code: EventCode
    spans: Array
    n_events: int

    @property
    def follow_up(self) -> FollowUp:
        return required(self.known_follow_up)

    @property
    def survival_follow_up(self) -> FollowUp | None:
        return self.known_follow_up

    @property
    def outcome(self) -> Outcome:
        return required(self.known_outcome)

    @property
    def risk(self) -> RiskSets:
        return self.follow_up.risk

    @cached_property
    def splitting(self) -> Splitting:
        return self.design.splitting(self.risk)

    def partial_likelihood(self, exog: Array, ties: str) -> PartialLikelihood:
        """The likelihood of these columns, on split rows if they change with time."""
        sampling = self.sampling
        arguments = (exog, sampling.mass, self.rows.offset, ties, sampling.unit, sampling.counts)
        if is_timed(exog):
            return SplitLikelihood(self.splitting, *arguments)
        return PartialLikelihood(self.risk, *arguments)

    def at_entry(self, columns: Array) -> Array:
        if not is_timed(columns):
            return columns
        risk = self.risk
        rows = np.flatnonzero(risk.ever_at_risk)
        times = risk.times[risk.enter[rows]]
        known = columns_at(columns, rows, times, times)
        values = np.tile(known.mean(axis=0), (risk.n_rows, 1))
        values[rows] = known
        return values

    def splitting_notes(self) -> list[Note]:
        if not self.design.varies_in_time or self.splitting.n_periods is None:
            return []
        text = (
            f"The risk sets hold over {SPLIT_ROWS:,} rows in all, so effects that change with time are taken as "
            f"constant within each of {self.splitting.n_periods:,} short periods."
        )
        for code, term in self.design.layout.bases.items():
            if term.reads_history and term.changes_of(self.design.term_data[code].values) is None:
                text += f" {term.label} is read at each period's first event, which can weaken its effect."
        return [Note("time-in-periods", text)]

    @property
    def has_one_cause(self) -> bool:
        return isinstance(self.event_code, int) or len(self.event_code.labels) == 1

    @property
    def keeps_competing(self) -> bool:
        """Whether rows stay at risk after an event of another cause."""
        return False

    @property
    def informative(self) -> Array:
        return self.outcome.event

    @property
    def plain_risk_sets(self) -> RiskSets | None:
        return None if self.keeps_competing else self.risk

    @property
    def baseline_groups(self) -> Array | None:
        return self.follow_up.strata

    @property
    def event_total(self) -> float:
        return self.sampling.total(self.outcome.event)

    def resampled(self, draw: Draw) -> Self:
        outcome = self.outcome.take(draw.rows)
        if not outcome.event.any():
            raise DataError("The sample has no events.")
        follow_up = self.follow_up.take(draw.rows, draw.sampling.units if draw.sampling.is_grouped else None)
        strata = self.follow_up.strata
        is_bootstrap = draw.budget is None
        if is_bootstrap and strata is not None and _is_nested(strata, self.sampling.units):
            # A matched set that is drawn twice is two sets.
            follow_up = replace(follow_up, strata=distinct_rows([strata[draw.rows], draw.sampling.units])[1])
        n_events = int(outcome.event.sum())
        return replace(super().resampled(draw), known_outcome=outcome, known_follow_up=follow_up, n_events=n_events)

    def _resampled_design(self, draw: Draw) -> Design:
        design = self.designs["main"]
        if draw.budget is None or not design.varies_in_time:
            return design.resampled(draw)
        return design.resampled(draw, _event_times(self.outcome.take(draw.rows), draw.sampling))

    def of_cause(self, code: int) -> Self:
        """The problem of one cause's events, or for the code 0 of all events. The terms stay as they were learnt."""
        outcome = self.outcome.of_cause(code)
        design = self.design.with_budget(round(self.sampling.observations[outcome.event].sum()))
        return replace(
            self.with_design(design),
            known_outcome=outcome,
            known_follow_up=replace(self.follow_up, event=outcome.event, competes=outcome.competes),
            event_code=outcome.event_code,
            n_events=self.sampling.count(outcome.event),
        )

    def recounted(self) -> Self:
        """The problem with its terms learnt afresh, for the present sampling."""
        return self.with_design(self.designs["main"].recounted(self.sampling, round(self.n_informative)))

    def for_errors(self, cov_type: str | None) -> tuple[Self, list[Note]]:
        """The problem under a kind of errors, and what the user should know about that."""
        problem = self.with_sampling(self.sampling.for_errors(cov_type))
        if not np.array_equal(self.sampling.row_counts, problem.sampling.row_counts):
            problem = problem.recounted()
        problem = with_design_effect(problem)
        return problem, self._error_notes(problem.sampling, cov_type)

    def _error_notes(self, sampling: Sampling, cov_type: str | None) -> list[Note]:
        event = self.outcome.event
        selects = bool(self.design.criteria or len(self.design.penalties()))
        notes = sampling.notes(selects, errors_are_default=cov_type is None)
        notes += split_people_notes(self.follow_up, sampling)
        if sampling.robust and not sampling.df_errors:
            units = sampling.effective_units(event)
            if units < _FEW_UNITS:
                text = f"The events rest on about {units:.0f} independent units, so robust errors tend to be too small."
                notes.append(Note("few-effective-units", text, Severity.CAUTION))
        if sampling.survey is not None and self.design.random_blocks and sampling.df < _FEW_UNITS:
            text = "In a survey of so few units, the interval of a random effect's variance can be too narrow."
            notes.append(Note("survey-variance-interval", text, Severity.CAUTION))
        if not sampling.robust and np.bincount(self.follow_up.people[event]).max() > 1:
            remedy = 'cov_type="robust"' if self.follow_up.is_declared else 'subject= and cov_type="robust"'
            text = f"Some subjects have several events, which the errors take as independent. Use {remedy}."
            notes.append(Note("repeated-events", text, Severity.CAUTION))
        return notes

    def prediction_times(
        self, times: Times | None, default: Array, strata: Array | None = None, kind: str = "stratum"
    ) -> Array:
        """The times, with a warning for any that the follow-up of these `strata` does not reach."""
        checked = checked_times(times, default)
        if times is None or not len(checked):
            return checked
        latest = checked.max()
        earliest = checked[checked > 0].min(initial=np.inf)
        for stratum in [0] if strata is None or self.strata_levels is None else np.unique(strata):
            first, last = self.spans[stratum]
            where = "" if self.strata_levels is None else f" in {kind} {self.strata_levels[stratum]}"
            if latest > reach(last):
                trouble = (
                    f"ends at {last:g}, and the data say nothing of time {latest:g}. The last value is carried forward"
                )
            elif reach(earliest) < first:
                trouble = f"begins at {first:g}, and the data say nothing of time {earliest:g}. No risk is counted then"
            else:
                continue
            warn(f"Follow-up{where} {trouble}. Check the units of times.", FollowUpWarning)
            break
        return checked

    def plotting_times(self) -> Array:
        """The event times, and the two ends of follow-up."""
        outcome = self.outcome
        return np.unique([0 if outcome.start is None else outcome.start.min(), *self.risk.times, outcome.stop.max()])


def _outcome_after(time: float, frame: ModelFrame, coding: CausesWanted | None) -> Outcome:
    """Drop the rows that end by this time, and start the others no earlier."""
    outcome = frame.outcome(coding)
    is_over = outcome.stop <= reach(np.array(time))
    if is_over.any():
        frame.drop(is_over, f"for ending by time {time:g}")
        outcome = frame.outcome(coding)
    if outcome.start is None:
        return outcome
    return replace(outcome, start=np.maximum(outcome.start, time))


@dataclass(frozen=True)
class SurvivalFrame:
    """A model frame whose rows are settled, from which the terms can learn."""

    frame: ModelFrame
    outcome: Outcome
    strata: Grouping | None
    sampling: Sampling
    follow_up_as_read: FollowUp

    @classmethod
    def read(
        cls,
        frame: ModelFrame,
        arguments: RowArguments,
        coding: CausesWanted | None = None,
        *,
        given: float | None = None,
        censoring: Variable | None = None,
        use: RowUse = RowUse.EVERY_EVENT,
    ) -> "SurvivalFrame":
        """Settle the frame's rows, and read their response and what they stand for.

        With `given`, follow-up begins at that time. `censoring` holds the groups of a Fine-Gray model.
        """
        if arguments.survey is not None and arguments.weights is not None:
            raise FuncsurvError("With survey=, leave out weights= and give it as Survey(weights=...).")
        if arguments.survey is not None and arguments.cluster is not None:
            raise FuncsurvError("With survey=, leave out cluster= and give it as Survey(psu=...).")
        whole = arguments.select_rows(frame, censoring=censoring)
        rows = cls._of(frame, frame.outcome(coding), whole)
        if drop_surplus_rows(frame, rows.outcome, rows.follow_up, rows.sampling, use):
            rows = cls._of(frame, frame.outcome(coding), whole)
        if given is not None:
            rows = cls._of(frame, _outcome_after(given, frame, coding), whole)
        return rows

    @classmethod
    def _of(cls, frame: ModelFrame, outcome: Outcome, whole: WholeSample | None) -> "SurvivalFrame":
        clusters = frame.grouping("cluster")
        sampling = Sampling(
            len(outcome.stop),
            clusters,
            weights=frame.numbers("weights"),
            counts=whole_counts(frame),
            intervals=None if outcome.start is None else (outcome.start, outcome.stop),
            robust=clusters is not None,
        )
        sampling = with_design(frame, sampling, whole)
        return cls(frame, outcome, frame.grouping("strata"), sampling, read_follow_up(frame, outcome, sampling))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        arguments: RowArguments,
        namespace: Namespace | None,
        coding: CausesWanted | None = None,
        *,
        censoring: Variable | None = None,
        use: RowUse = RowUse.EVERY_EVENT,
    ) -> tuple["SurvivalFrame", Layout]:
        """`read` the frame of a formula, and return it with the layout of the formula's terms."""
        used = [censoring, *arguments.variables]
        frame, layout = ModelFrame.from_formula(formula, data, arguments.missing, namespace, survival=True, used=used)
        if use is RowUse.DERIVED:
            layout.refuse_varying("a landmark model fixes each covariate at its landmark. Use last() there, or coxph")
        return cls.read(frame, arguments, coding, censoring=censoring, use=use), layout

    def of_cause(self, code: int) -> "SurvivalFrame":
        return replace(self, outcome=self.outcome.of_cause(code))

    @cached_property
    def follow_up(self) -> FollowUp:
        """The people as they were read, with the cause, the clock and the strata that the model has since chosen."""
        outcome = self.outcome
        return replace(
            self.follow_up_as_read,
            start=outcome.start,
            stop=outcome.stop,
            event=outcome.event,
            competes=outcome.competes,
            strata=None if self.strata is None else self.strata.codes,
        )

    @property
    def budget(self) -> int:
        """The number of distinct events, which bounds the terms' default sizes."""
        return round(self.sampling.observations[self.outcome.event].sum())

    def design(self, layout: Layout, absorbed: bool = True) -> Design:
        """Let a layout's terms learn from these rows. `absorbed` says that the baseline stands for an intercept."""
        if any(term.varies_in_time for term in layout.bases.values()):
            layout.learn_times(_event_times(self.outcome, self.sampling))
        design = self.frame.design(layout, self.sampling, absorbed=absorbed, budget=self.budget)
        for code, data in design.term_data.items():
            term = layout.bases[code]
            if term.reads_history:
                with blamed_on(term.label):
                    risk = self.follow_up.risk
                    self.frame.notes += term.check_follow_up(data.values, data.copies, risk, self.frame.index)
        self.frame.notes += look_ahead_notes(self.frame, layout, design, self.outcome, self.follow_up)
        return design

    def fields(self, design: Design) -> dict[str, Any]:
        """The fields of a `SurvivalProblem`, once every design has been learnt."""
        outcome = self.outcome
        strata = self.strata
        follow_up = self.follow_up
        return {
            "call": Call.of(self.frame),
            "design": design,
            "nobs": len(outcome.stop),
            "notes": tuple(self.frame.notes),
            "known_rows": Rows.of(self.frame, self.sampling),
            "known_outcome": outcome,
            "known_follow_up": follow_up,
            "strata_levels": None if strata is None else strata.levels,
            "event_code": outcome.event_code,
            "spans": follow_up.spans(),
            "n_events": self.sampling.count(outcome.event),
        }


S = TypeVar("S", bound=SurvivalProblem)


class SurvivalModel(Model[S]):
    """A model of a `Surv` response."""

    @property
    def endog(self) -> Array:
        """The response, as columns (time, event) or (start, stop, event)."""
        outcome = self._problem.outcome
        if outcome.start is None:
            return np.column_stack([outcome.stop, outcome.event])
        return np.column_stack([outcome.start, outcome.stop, outcome.event])

    @property
    def weights(self) -> Array | None:
        """The weights of the fitted rows."""
        arguments = self._problem.call.arguments
        if "weights" in arguments or "survey_weights" in arguments:
            return self._problem.sampling.weights
        return None

    @property
    def offset(self) -> Array | None:
        """The offset of the fitted rows."""
        return self._problem.rows.offset if "offset" in self._problem.call.arguments else None
