"""What a comparison predicts and scores: one outcome, or one at each landmark."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._typing import Array
from funcsurv.evaluation.calibration import risk_calibration
from funcsurv.evaluation.scores import Target
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.causes import Causes
from funcsurv.formula.response import Outcome
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.scores import MeanTarget
from funcsurv.models.recurrent.problem import RateProblem
from funcsurv.models.risks import refuse_cause, risks_by
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.scoring import Score
from funcsurv.sampling.rows import Sampling
from funcsurv.validation.contestants import Contestant


@dataclass(frozen=True)
class Trial:
    """The `rows`, among the common ones, that are scored against a target.

    `predictions` is repeats by models by the times of the grid by rows, and `folds` is repeats by rows.
    """

    target: Target | MeanTarget
    rows: Array
    times: Array | None = None
    cause: Any = None
    at: float | None = None
    predictions: Array | None = None
    folds: Array | None = None

    @property
    def grid(self) -> Array:
        return (
            self.target.grid(self.times) if isinstance(self.target, Target) and self.times is not None else np.zeros(1)
        )

    @property
    def keys(self) -> list[dict[str, float]]:
        """What tells its scores apart."""
        landmark = {} if self.at is None else {"landmark": self.at}
        return [{}] if self.times is None else [landmark | {"time": time} for time in self.times]

    def predict(self, res: Any, rows: pd.DataFrame) -> Array:
        if not len(rows):
            return np.zeros((len(self.grid), 0))
        return (
            res.predict(rows).to_numpy()[None]
            if self.times is None
            else risks_by(res, rows, self.grid, self.cause, self.at)
        )

    def shown(self) -> Array:
        """The predictions at the times asked for."""
        assert self.predictions is not None
        return (
            self.predictions if self.times is None else self.predictions[:, :, np.searchsorted(self.grid, self.times)]
        )

    def _scores(self, predictions: Array, folds: Array) -> list[dict[str, Score]]:
        """Pairs are compared within folds, since the folds' fits differ in level; but not if they are tiny."""
        target = self.target
        n_cases = target.outcome.event.sum() if isinstance(target, Target) else len(folds) / 2
        blocks = folds if n_cases >= 3 * (folds.max() + 1) else None
        if isinstance(target, MeanTarget):
            return [target.scores(predictions[0], blocks)]
        assert self.times is not None
        return list(target.scores(predictions, self.times, blocks))

    def scores(self, model: int) -> Iterator[dict[str, Score]]:
        """For each of its keys, averaged over the repeats."""
        assert self.predictions is not None
        assert self.folds is not None
        for repeats in zip(*map(self._scores, self.predictions[:, model], self.folds), strict=True):
            yield {name: Score.mean([each[name] for each in repeats]) for name in repeats[0]}

    def calibration(self, model: int, place: int) -> pd.DataFrame:
        predicted = self.shown()[:, model, place].mean(axis=0)
        if isinstance(self.target, MeanTarget):
            return self.target.calibration(predicted, None, 0.05)
        assert self.times is not None
        return risk_calibration(self.target, predicted, self.times[place], None, 0.05)


def out_of_fold(trial: Trial, dealt: Array, pieces: list[list[Array]], notes: list[str]) -> Trial:
    """With the folds' predictions put together, and without the rows that any model could not predict."""
    folds, count = dealt[:, trial.rows], dealt.max() + 1
    values = np.empty((len(dealt), len(pieces[0]), len(trial.grid), len(trial.rows)))
    for index, piece in enumerate(pieces):
        values[index // count][..., folds[index // count] == index % count] = piece
    kept = np.flatnonzero(np.isfinite(values).all(axis=(0, 1, 2)))
    if lost := len(trial.rows) - len(kept):
        where = "" if trial.at is None else f" at the landmark {trial.at:g}"
        notes.append(f"{counted(lost, 'row')} not scored{where}, for which some model has no prediction.")
    target = trial.target.take(kept)
    if isinstance(target, Target):
        target, last = target.joined(lambda: values[0, :, -1][:, kept].sum(axis=0))
        kept = kept[last]
    return replace(trial, target=target, rows=trial.rows[kept], predictions=values[..., kept], folds=folds[:, kept])


def _outcome(problem: SurvivalProblem, positions: Array, cause: Any) -> Outcome:
    own = problem.outcome.take(np.searchsorted(problem.rows.positions, positions))
    if not isinstance(causes := own.event_code, Causes):
        return own
    return own.of_cause(
        causes.focus if cause is None and problem.keeps_competing else causes.code_of(1 if cause is None else cause)
    )


def _mean_trial(problems: list[MixedProblem], positions: Array, sampling: Sampling) -> tuple[list[Trial], Array]:
    targets = [MeanTarget.of(each).take(np.searchsorted(each.rows.positions, positions)) for each in problems]
    if not all(np.array_equal(each.data.y, targets[0].data.y) for each in targets):
        raise DataError("The models have different responses, so their scores cannot be compared. Give them the same.")
    kinds = 1 * problems[0].informative[np.searchsorted(problems[0].rows.positions, positions)]
    return [Trial(replace(targets[0], sampling=replace(sampling, robust=True)), np.arange(len(positions)))], kinds


def trials_of(
    contestants: list[Contestant], positions: Array, sampling: Sampling, times: Any, cause: Any
) -> tuple[list[Trial], Array]:
    """And the kind of each row's event, on which to balance the folds."""
    problems, plans = [each.problem for each in contestants], [each.plan for each in contestants]
    if (
        len(
            {
                (
                    isinstance(each.problem, MixedProblem),
                    isinstance(each.problem, RateProblem),
                    each.plan and each.plan.at,
                )
                for each in contestants
            }
        )
        > 1
    ):
        raise FuncsurvError(
            "The models predict different things. Give them the same kind of outcome, and the same landmarks."
        )
    if means := [each for each in problems if isinstance(each, MixedProblem)]:
        if times is not None or cause is not None:
            raise FuncsurvError("times and cause are for a survival outcome. Leave them out.")
        return _mean_trial(means, positions, sampling)
    outcomes = [_outcome(each, positions, cause) for each in problems if isinstance(each, SurvivalProblem)]
    outcome, first, rows = (
        max(outcomes, key=lambda each: each.causes is not None),
        problems[0],
        np.arange(len(positions)),
    )
    if not all(
        np.array_equal(each.stop, outcome.stop) and np.array_equal(each.event, outcome.event) for each in outcomes
    ):
        raise DataError(
            "The models have different times or events, so their scores cannot be compared. Give them the same."
        )
    target, kinds = Target.of(outcome, sampling), outcome.event + 2 * outcome.competes
    if isinstance(first, RateProblem):
        cause = 1 if cause is None else cause
        if not len(rows := rows[first.numbers[np.searchsorted(first.rows.positions, positions)] == cause]):
            raise DataError(f"cause must be an event's number, from 1 to {first.options.max_events}.")
        target = Target.of(outcome.take(rows), target.take(rows).sampling)
    elif isinstance(outcome.event_code, Causes):
        cause = outcome.event_code.label
    else:
        refuse_cause(cause)
    if (plan := min(plans, key=lambda each: (each and each.horizon) or np.inf)) is None:
        return [Trial(target, rows, target.times(times), cause)], kinds
    trials = []
    for at, own in plan.times_by_landmark(times).items():
        later = target.from_time(at, rows := plan.at_risk(outcome, at))
        trials.append(Trial(later, rows, later.times(own), cause, at))
    return trials, kinds
