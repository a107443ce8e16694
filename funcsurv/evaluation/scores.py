"""Tables of the scores of predicted risks against a survival outcome."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted, warn
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.formula.response import Outcome
from funcsurv.numerics.risksets import reach
from funcsurv.numerics.scoring import Pairs, Score, Scorer, ranks_of
from funcsurv.results.survival import checked_times
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling

_STEPS = 40  # of the integral of the Brier score, beside the times asked for
_EXTREME = 20  # ratio of the largest censoring weight to the smallest
_FEW = 10
OPTIMISTIC = (
    "These figures are wholly or partly on the fitted rows, so they are optimistic. Use cross_validate, or new data."
)


def standard_errors(scores: list[Score], sampling: Sampling) -> Array:
    """Outside a survey, with the factor ``n / (n - 1)``."""
    variances = sampling.variances(np.column_stack([each.influence for each in scores]))
    return np.sqrt(variances * (1 if sampling.survey is not None else sampling.n_units / max(sampling.df, 1)))


def score_row(scores: Mapping[str, Score], sampling: Sampling, inflation: float = 1.0) -> dict[str, float]:
    errors = standard_errors(list(scores.values()), sampling) * np.sqrt(inflation)
    return {
        key: value
        for (name, score), error in zip(scores.items(), errors, strict=True)
        for key, value in ((name, score.value), (f"{name}_se", error if np.isfinite(score.value) else np.nan))
    }


def labelled(table: pd.DataFrame, is_fitted: bool) -> pd.DataFrame:
    table.attrs |= {"optimistic": is_fitted, "note": OPTIMISTIC if is_fitted else None}
    return table.rename_axis(columns="optimistic: fitted rows") if is_fitted else table


@dataclass(frozen=True)
class Target:
    """The outcome against which risks are scored. Its rows are all free of any event at `origin`."""

    outcome: Outcome
    sampling: Sampling
    origin: float

    @classmethod
    def of(cls, outcome: Outcome, sampling: Sampling) -> "Target":
        start = outcome.start
        origin = 0.0 if start is None else float(start.min())
        # Here weights are a sample's, as they are in the concordance.
        own = sampling if sampling.weights_count else replace(sampling, robust=True)
        return cls(outcome if start is None or np.ptp(start) else replace(outcome, start=None), own, origin)

    def take(self, rows: Array) -> "Target":
        return (
            self
            if len(rows) == self.sampling.n_rows
            else Target(self.outcome.take(rows), subsample(self.sampling, rows).sampling, self.origin)
        )

    def from_time(self, time: float, rows: Array) -> "Target":
        """These rows, which are all at risk then."""
        own = self.take(rows)
        return Target(replace(own.outcome, start=None), own.sampling, time)

    def joined(self, risks: Callable[[], Array]) -> tuple["Target", Array]:
        """With each run of a subject's rows as its last row; and those rows. Along a run `risks` must not change."""
        own, sampling, rows = self.outcome, self.sampling, np.arange(self.sampling.n_rows)
        if own.start is None or not sampling.is_grouped:
            return self, rows
        owners = sampling.units if sampling.subjects is None else sampling.subjects
        order = np.lexsort((own.stop, owners))
        before, after = order[:-1], order[1:]
        is_same = owners[before] == owners[after]
        continues = is_same & (own.stop[before] == own.start[after])
        # A cluster is one subject if all its rows but the first continue another.
        if not continues.any() or (sampling.subjects is None and (is_same & ~continues).any()):
            return self, rows
        if (np.abs(np.diff(risks()[order]))[continues] > 1e-9).any():
            raise UndefinedError(
                "Covariates change during follow-up, so a later row's prediction would use the future. "
                "Use landmark, or score one row for each subject."
            )
        continues &= ~(own.event | own.competes)[before] & (sampling.mass[before] == sampling.mass[after])
        first, last, start = order[np.append(True, ~continues)], order[np.append(~continues, True)], own.start.copy()
        start[last] = own.start[first]
        whole = Target(replace(own, start=start), sampling, self.origin).take(last := np.sort(last))
        return whole if np.ptp(start[last]) else replace(whole, outcome=replace(whole.outcome, start=None)), last

    @cached_property
    def scorer(self) -> Scorer:
        own = self.outcome
        return Scorer(own.start, own.stop, own.event, own.competes, self.sampling.mass)

    def times(self, given: Any) -> Array:
        """By default the quartiles of the event times."""
        own = self.outcome
        if not own.event.any():
            raise DataError("These rows have no events, so no prediction can be scored.")
        times = checked_times(given, np.quantile(own.stop[own.event], [0.25, 0.5, 0.75], method="lower"))
        if not len(times) or times.min() <= self.origin or reach(times).max() >= own.stop.max():
            raise DataError(
                f"times must lie within these rows' follow-up, after {self.origin:g} and before {own.stop.max():g}. "
                "Check their units."
            )
        return times

    def grid(self, times: Array) -> Array:
        """Where risks are needed."""
        return np.unique([*np.linspace(self.origin, times.max(), _STEPS + 1)[1:-1], *times])

    def counts(self, time: float) -> dict[str, int]:
        """Of cases and of those still at risk, with a warning if the scores would rest on few."""
        (ended, waiting, _), counts = self.scorer.weights(time), self.sampling.row_counts
        found = {
            "events": round(counts[(ended > 0) & self.outcome.event].sum()),
            "at_risk": round(counts[waiting > 0].sum()),
        }
        weights = (ended + waiting)[ended + waiting > 0]
        if min(found.values()) < _FEW:
            warn(
                f"At time {time:g} the scores rest on {counted(found['events'], 'event')} and {found['at_risk']:,} "
                "still at risk, so their errors are unreliable. Choose another time.",
                FuncsurvWarning,
            )
        elif weights.max() > _EXTREME * weights.min():
            warn(
                f"At time {time:g} the censoring weights are extreme: one row counts for "
                f"{weights.max() / weights.min():.0f} others. Choose an earlier time"
                + ("." if self.outcome.start is None else ", or start follow-up later."),
                FuncsurvWarning,
            )
        return found

    def scores(self, risks: Array, times: Array, blocks: Array | None = None) -> Iterator[dict[str, Score]]:
        """For each time. `risks` are on the `grid` of the times, and pairs are compared within `blocks`."""
        scorer, grid, pairs = self.scorer, self.grid(times), None
        blocks, ones = np.zeros(risks.shape[1], dtype=int) if blocks is None else blocks, np.ones(1)
        for time, area in zip(times, scorer.brier_areas(risks, grid, self.origin, times), strict=True):
            risk = risks[np.searchsorted(grid, time)]
            pairs = pairs if pairs is not None and pairs.ranks_alike(risk) else Pairs(scorer, ranks_of(risk), blocks)
            brier, null = (scorer.brier(each, time) for each in (risk, ones * scorer.incidence(time)))
            yield {
                "auc": scorer.auc(pairs.ranks, time, blocks),
                "brier": brier,
                "gain": brier.gain_over(null),
                "integrated_brier": area,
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
        """Whether a good part are. Censored rows can match by chance, since many share their time."""
        events = self.target.outcome.event
        return bool(np.sum(self.fitted & events) > 0.25 * events.sum())

    def within(self, newdata: Any, subset: Any) -> "Predicted":
        if subset is None:
            return self
        if newdata is None:
            raise FuncsurvError("subset= marks rows of new data. Pass newdata too.")
        (frame := ModelFrame(newdata, "drop", {})).keep_subset(subset)
        if not len(kept := np.flatnonzero(np.isin(self.positions, frame.rows))):
            raise DataError("No row of the subset can be scored. Check it.")
        return Predicted(
            self.target.take(kept), lambda times: self.risks(times)[:, kept], self.positions[kept], self.fitted[kept]
        )

    def table(self, times: Any) -> pd.DataFrame:
        target = self.target
        times = target.times(times)
        scores = target.scores(self.risks(target.grid(times)), times)
        rows = [score_row(own, target.sampling) | target.counts(time) for own, time in zip(scores, times, strict=True)]
        return labelled(pd.DataFrame(rows, pd.Index(times, name="time")), self.is_fitted)
