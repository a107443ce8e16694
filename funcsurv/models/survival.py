"""What models of a survival response share: their rows, and the times at which they predict."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvWarning
from funcsurv.fitting.model import Model
from funcsurv.fitting.problem import Call, Problem, Rows
from funcsurv.formula.design import Design
from funcsurv.formula.frame import ModelFrame
from funcsurv.formula.layout import Layout
from funcsurv.formula.response import Outcome
from funcsurv.numerics.risksets import RiskSets
from funcsurv.results.survival import checked_times
from funcsurv.sampling.rows import Draw, Grouping, Sampling


@dataclass(frozen=True)
class FollowUp:
    """The response with each row's stratum."""

    outcome: Outcome
    strata: Array | None

    @cached_property
    def risk(self) -> RiskSets:
        return RiskSets(self.outcome.start, self.outcome.stop, self.outcome.event, self.strata)

    def take(self, rows: Array) -> "FollowUp":
        if not self.outcome.event[rows].any():
            raise DataError("The sample has no events.")
        return FollowUp(self.outcome.take(rows), None if self.strata is None else self.strata[rows])


@dataclass(frozen=True, kw_only=True)
class SurvivalProblem(Problem):
    """`last_time` is the end of follow-up."""

    known_follow_up: FollowUp | None
    strata_levels: list[Any] | None
    event_code: int
    last_time: float
    n_events: int

    @property
    def follow_up(self) -> FollowUp:
        return required(self.known_follow_up)

    @property
    def outcome(self) -> Outcome:
        return self.follow_up.outcome

    @property
    def risk(self) -> RiskSets:
        return self.follow_up.risk

    @property
    def n_informative(self) -> int:
        return self.n_events

    @property
    def event_total(self) -> float:
        return self.sampling.effective_count(self.outcome.event)

    def resampled(self, draw: Draw) -> Self:
        follow_up = self.follow_up.take(draw.rows)
        return replace(super().resampled(draw), known_follow_up=follow_up, n_events=int(follow_up.outcome.event.sum()))

    def for_errors(self, cov_type: str | None) -> tuple[Self, list[str]]:
        """The problem under a kind of errors, and what the user should know about that."""
        sampling, notes = self.sampling.for_errors(cov_type, bool(self.design.criteria or len(self.design.penalties())))
        return self.with_sampling(sampling), notes

    def prediction_times(self, times: Any, default: Array) -> Array:
        checked = checked_times(times, default)
        if (checked > self.last_time).any():
            warn(
                f"Follow-up ends at {self.last_time:g}, and the data say nothing of time {checked.max():g}. "
                "The last value is carried forward. Check the units of times.",
                FuncsurvWarning,
            )
        return checked

    def plotting_times(self) -> Array:
        """The event times, and the two ends of follow-up."""
        outcome = self.outcome
        return np.unique([0 if outcome.start is None else outcome.start.min(), *self.risk.times, outcome.stop.max()])


@dataclass(frozen=True)
class SurvivalFrame:
    """A model frame whose rows are settled, from which the terms can learn."""

    frame: ModelFrame
    outcome: Outcome
    strata: Grouping | None
    clusters: Grouping | None

    @classmethod
    def read(cls, frame: ModelFrame, **arguments: Any) -> "SurvivalFrame":
        frame.add_arguments(**arguments)
        frame.drop_missing()
        return cls(frame, frame.outcome(), frame.grouping("strata"), frame.grouping("cluster"))

    @cached_property
    def sampling(self) -> Sampling:
        outcome, weights = self.outcome, self.frame.numbers("weights")
        # Start-stop rows repeat a subject's curve; other rows are one subject only if wholly alike.
        marks = (outcome.stop, outcome.event) if outcome.start is None else ()
        return Sampling(len(outcome.stop), self.clusters, weights, marks=marks, has_intervals=outcome.start is not None)

    def design(self, layout: Layout, absorbed: bool = True) -> Design:
        sampling, event = self.sampling, self.outcome.event
        budget = sampling.effective_count(event) if sampling.has_counts else event.sum()
        return self.frame.design(layout, sampling, absorbed=absorbed, budget=int(budget))

    def fields(self, design: Design) -> dict[str, Any]:
        """Those of a `SurvivalProblem`, once every design has been learnt."""
        outcome, strata = self.outcome, self.strata
        return {
            "call": Call.of(self.frame),
            "design": design,
            "nobs": len(outcome.stop),
            "notes": tuple(self.frame.notes),
            "known_rows": Rows.of(self.frame, self.sampling),
            "known_follow_up": FollowUp(outcome, None if strata is None else strata.codes),
            "strata_levels": None if strata is None else strata.levels,
            "event_code": outcome.event_code,
            "last_time": float(outcome.stop.max()),
            "n_events": int(outcome.event.sum()),
        }


S = TypeVar("S", bound=SurvivalProblem)


class SurvivalModel(Model[S]):
    """A model of a `Surv` response."""

    @property
    def endog(self) -> Array:
        """The response, as columns (time, event) or (start, stop, event)."""
        outcome = self._problem.outcome
        return np.column_stack([each for each in (outcome.start, outcome.stop, outcome.event) if each is not None])

    @property
    def weights(self) -> Array | None:
        """The weights of the fitted rows."""
        return self._problem.sampling.weights if "weights" in self._problem.call.arguments else None

    @property
    def offset(self) -> Array | None:
        """The offset of the fitted rows."""
        return self._problem.rows.offset if "offset" in self._problem.call.arguments else None
