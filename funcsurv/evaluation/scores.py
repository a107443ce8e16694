"""Tables of the scores of predicted risks against a survival outcome."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from funcsurv._messages import counted, warn
from funcsurv._notes import Note, Severity
from funcsurv._progress import progress
from funcsurv._tuning import BRIER_INTEGRAL_STEPS, EXTREME_CENSORING_WEIGHT_RATIO, FEWEST_ROWS_FOR_SCORES
from funcsurv._typing import Array, Times
from funcsurv.exceptions import DataError, DroppedRowsWarning, InferenceWarning, UndefinedError, UnkeptTimeError
from funcsurv.formula.response import Outcome
from funcsurv.numerics.risksets import reach
from funcsurv.numerics.scoring import Pairs, Score, Scorer, ranks_of
from funcsurv.results.survival import checked_times
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling

_OPTIMISTIC = Note(
    "scores-optimistic",
    "These figures are wholly or partly on the fitted rows, so they are optimistic. Use cross_validate, or new data.",
    Severity.CAUTION,
)


def standard_errors(scores: list[Score], sampling: Sampling) -> Array:
    """The scores' standard errors. Outside a survey, the variances have the factor ``n / (n - 1)``."""
    variances = sampling.variances(np.column_stack([score.influence for score in scores]))
    if sampling.survey is None:
        variances = variances * (sampling.n_units / max(sampling.df, 1))
    return np.sqrt(variances)


def score_row(scores: Mapping[str, Score], sampling: Sampling, inflation: float = 1.0) -> dict[str, float]:
    """A table's row: each score, followed by its standard error. `inflation` multiplies the variances."""
    errors = standard_errors(list(scores.values()), sampling) * np.sqrt(inflation)
    row = {}
    for (name, score), error in zip(scores.items(), errors, strict=True):
        row[name] = score.value
        row[f"{name}_se"] = error if np.isfinite(score.value) else np.nan
    return row


def labelled(table: pd.DataFrame, is_fitted: bool) -> pd.DataFrame:
    """Mark a table as optimistic if its figures come from rows that the model was fitted to."""
    table.attrs |= {"optimistic": is_fitted, "note": _OPTIMISTIC if is_fitted else None}
    return table.rename_axis(columns="optimistic: fitted rows") if is_fitted else table


def _without_common_start(outcome: Outcome) -> Outcome:
    """Drop the start times if they are all the same, since nobody then enters late."""
    if outcome.start is not None and np.ptp(outcome.start) == 0:
        return replace(outcome, start=None)
    return outcome


@dataclass(frozen=True)
class Target:
    """The outcome against which risks are scored. Its rows are all free of any event at `origin`.

    `people` has each row's person, or is None if every row is one. `given` is the time that predictions must take as
    survived: the origin, or minus infinity if the response has no start, so that events at time 0 count.
    """

    outcome: Outcome
    sampling: Sampling
    origin: float
    given: float
    people: Array | None = None

    @classmethod
    def of(cls, outcome: Outcome, sampling: Sampling, people: Array | None = None) -> "Target":
        """The target whose origin is the earliest start."""
        # Weights are a sample's, on fitted rows as on new ones, and as they are in the concordance.
        sampling = replace(sampling, robust=True)
        if outcome.start is None:
            return cls(outcome, sampling, 0.0, -np.inf)
        origin = float(outcome.start.min())
        return cls(_without_common_start(outcome), sampling, origin, origin, people)

    def take(self, rows: Array) -> "Target":
        """Some of the rows, with the same origin."""
        if len(rows) == self.sampling.n_rows:
            return self
        people = None if self.people is None else self.people[rows]
        sampling = subsample(self.sampling, rows).sampling
        return replace(self, outcome=self.outcome.take(rows), sampling=sampling, people=people)

    def from_time(self, time: float, rows: Array) -> "Target":
        """The target of these rows from `time` on. They must all be at risk then."""
        part = self.take(rows)
        return Target(replace(part.outcome, start=None), part.sampling, time, time)

    def joined(self, risks: Callable[[], Array]) -> tuple["Target", Array]:
        """Join each run of a person's start-stop rows into its last row. Returns the target, and the rows kept.

        `risks` gives a prediction for each row, which must not change during a person's follow-up. Among causes only
        the first event is predicted, so the rows after it are not scored.
        """
        outcome = self.outcome
        all_rows = np.arange(self.sampling.n_rows)
        if outcome.start is None or self.people is None:
            return self, all_rows
        follow_up = replace(outcome.follow_up(), owners=pd.factorize(self.people)[0])
        previous = follow_up.previous
        is_scored = np.ones(len(all_rows), dtype=bool) if outcome.causes is None else ~follow_up.after_event
        if not is_scored.all():
            left_out = counted(int(np.sum(~is_scored)), "row")
            warn(f"{left_out} not scored, for following a subject's first event.", DroppedRowsWarning)
        is_later = (previous >= 0) & ~follow_up.overlaps & is_scored
        if is_later.any():
            predicted = risks()
            if (np.abs(predicted - predicted[previous])[is_later] > 1e-9).any():
                raise UndefinedError(
                    "Covariates change during follow-up, so a later row's prediction would use the future. "
                    "Use landmark, or score one row for each subject. If no two rows are of one person, "
                    "fit with a subject= that says so."
                )

        # An event ends a run, and so does a change of weight.
        mass = self.sampling.mass
        continues = follow_up.continues & ~follow_up.any_event[previous] & (mass == mass[previous])
        order = np.lexsort((outcome.stop, outcome.start, follow_up.people))
        begins_run = ~continues[order]
        first_rows = order[begins_run]
        last_rows = order[np.append(begins_run[1:], True)]
        start = outcome.start.copy()
        start[last_rows] = outcome.start[first_rows]
        kept = np.sort(last_rows[is_scored[last_rows]])
        target = replace(self, outcome=replace(outcome, start=start)).take(kept)
        return replace(target, outcome=_without_common_start(target.outcome)), kept

    @cached_property
    def scorer(self) -> Scorer:
        outcome = self.outcome
        return Scorer(outcome.start, outcome.stop, outcome.event, outcome.competes, self.sampling.mass)

    def times(self, given: Times | None) -> Array:
        """The checked times at which to score; by default the quartiles of the event times."""
        outcome = self.outcome
        if not outcome.event.any():
            raise DataError("These rows have no events, so no prediction can be scored.")
        quartiles = np.quantile(outcome.stop[outcome.event], [0.25, 0.5, 0.75], method="lower")
        times = checked_times(given, quartiles)
        end = outcome.stop.max()
        # The end can be scored if some were still free of events then.
        is_closed = self.scorer.closes_at(end)
        is_too_late = times > reach(end) if is_closed else reach(times) >= end
        if not len(times) or times.min() <= self.origin or is_too_late.any():
            raise DataError(
                f"times must lie within these rows' follow-up, after {self.origin:g} and "
                f"{'up to' if is_closed else 'before'} {end:g}. Check their units."
            )
        return times

    def grid(self, times: Array) -> Array:
        """The times at which risks are needed: those to be scored, and the steps of the Brier score's integral."""
        steps = np.linspace(self.origin, times.max(), BRIER_INTEGRAL_STEPS + 1)[1:-1]
        return np.unique([*steps, *times])

    def counts(self, time: float) -> dict[str, int]:
        """Count the events so far and the rows still at risk. Warn if the scores would rest on few rows."""
        ended, waiting, _ = self.scorer.weights(time)
        row_counts = self.sampling.row_counts
        n_events = round(row_counts[(ended > 0) & self.outcome.event].sum())
        n_at_risk = round(row_counts[waiting > 0].sum())
        weights = ended + waiting
        weights = weights[weights > 0]
        if min(n_events, n_at_risk) < FEWEST_ROWS_FOR_SCORES:
            warn(
                f"At time {time:g} the scores rest on {counted(n_events, 'event')} and {n_at_risk:,} "
                "still at risk, so their errors are unreliable. Choose another time.",
                InferenceWarning,
            )
        elif weights.max() > EXTREME_CENSORING_WEIGHT_RATIO * weights.min():
            ending = "." if self.outcome.start is None else ", or start follow-up later."
            warn(
                f"At time {time:g} the censoring weights are extreme: one row counts for "
                f"{weights.max() / weights.min():.0f} others. Choose an earlier time{ending}",
                InferenceWarning,
            )
        return {"events": n_events, "at_risk": n_at_risk}

    def scores(self, risks: Array, times: Array, blocks: Array | None = None) -> Iterator[dict[str, Score]]:
        """The scores at each time. `risks` are on the `grid` of the times, and pairs are compared within `blocks`."""
        scorer = self.scorer
        grid = self.grid(times)
        if blocks is None:
            blocks = np.zeros(risks.shape[1], dtype=int)
        integrals = scorer.brier_areas(risks, grid, self.origin, times)
        pairs = None
        for time, integral in zip(progress(times, "Scoring each time"), integrals, strict=True):
            risk = risks[np.searchsorted(grid, time)]
            # Under proportional hazards the ranks are the same at every time, so the pairs are counted once.
            if pairs is None or not pairs.ranks_alike(risk):
                pairs = Pairs(scorer, ranks_of(risk), blocks)
            brier = scorer.brier(risk, time)
            null_brier = scorer.brier(np.array([scorer.incidence(time)]), time)
            yield {
                "auc": scorer.auc(pairs.ranks, time, blocks),
                "brier": brier,
                "gain": brier.gain_over(null_brier),
                "integrated_brier": integral,
                "concordance": pairs.concordance(time),
            }


@dataclass(frozen=True)
class Predicted:
    """A model's `risks`, times by rows, for the rows of a target, which have these `positions` in the data."""

    target: Target
    risks: Callable[[Array], Array]
    positions: Array
    fitted: Array  # marks the rows that the model has seen

    @property
    def is_fitted(self) -> bool:
        """Whether the model has seen a good part of these rows.

        Only events count. Censored rows can match by chance, since many share their time.
        """
        events = self.target.outcome.event
        return bool(np.sum(self.fitted & events) > 0.25 * events.sum())

    def table(self, times: Times | None) -> pd.DataFrame:
        """The scores and their standard errors, with a row for each time."""
        target = self.target
        checked = target.times(times)
        grid = target.grid(checked)
        unknown = {}
        try:
            risks = self.risks(grid)
        except UnkeptTimeError:  # of a model that was saved at some times; only the integral needs those between
            risks = np.zeros((len(grid), len(self.positions)))
            risks[np.searchsorted(grid, checked)] = self.risks(checked)
            unknown = {"integrated_brier": np.nan, "integrated_brier_se": np.nan}
        rows = []
        for scores, time in zip(target.scores(risks, checked), checked, strict=True):
            rows.append(score_row(scores, target.sampling) | unknown | target.counts(time))
        return labelled(pd.DataFrame(rows, pd.Index(checked, name="time")), self.is_fitted)
