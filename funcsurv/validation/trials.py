"""What a comparison predicts and scores: one outcome, or one at each landmark."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Note, Severity
from funcsurv._tuning import FEWEST_EVENTS_PER_FOLD
from funcsurv._typing import Array, Cause, Times
from funcsurv.evaluation.calibration import risk_calibration
from funcsurv.evaluation.scores import Target
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.causes import Causes
from funcsurv.formula.response import Outcome
from funcsurv.models.pfr.families import Binomial, Family, Gaussian, Poisson
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.scores import MeanTarget
from funcsurv.models.recurrent.problem import RateProblem
from funcsurv.models.risks import refuse_cause, risks_by, target_of
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.scoring import Score
from funcsurv.sampling.rows import Sampling
from funcsurv.validation.agreement import shared_people, weighted_place
from funcsurv.validation.contestants import Contestant, rows_at


@dataclass(frozen=True)
class Trial:
    """Some `rows`, among those that all models share, and the target against which they are scored.

    `times` is None for an outcome that is not a survival time, and `at` is the landmark, if any.
    `predictions` is repeats by models by the times of the grid by rows, and `folds` is repeats by rows.
    """

    target: Target | MeanTarget
    rows: Array
    times: Array | None = None
    cause: Cause | None = None
    at: float | None = None
    predictions: Array | None = None
    folds: Array | None = None

    @property
    def grid(self) -> Array:
        """The times at which predictions are needed. A mean has one placeholder."""
        if isinstance(self.target, Target) and self.times is not None:
            return self.target.grid(self.times)
        return np.zeros(1)

    @property
    def keys(self) -> list[dict[str, float]]:
        """The landmark and the time of each set of scores."""
        if self.times is None:
            return [{}]
        landmark = {} if self.at is None else {"landmark": self.at}
        return [landmark | {"time": time} for time in self.times]

    def predict(self, res: Any, rows: pd.DataFrame) -> Array:
        """A fit's risks or means, as the times of the grid by rows."""
        if not len(rows):
            return np.zeros((len(self.grid), 0))
        if isinstance(self.target, MeanTarget):
            return res.predict(rows).to_numpy()[None]
        return risks_by(res, rows, self.grid, self.cause, self.at, self.target.given)

    def shown(self) -> Array:
        """The predictions at the times asked for."""
        assert self.predictions is not None
        if self.times is None:
            return self.predictions
        return self.predictions[:, :, np.searchsorted(self.grid, self.times)]

    def _scores_of_repeat(self, predictions: Array, folds: Array) -> list[dict[str, Score]]:
        target = self.target
        n_cases = target.outcome.event.sum() if isinstance(target, Target) else len(folds) / 2
        n_folds = folds.max() + 1
        blocks = folds if n_cases >= FEWEST_EVENTS_PER_FOLD * n_folds else None
        if isinstance(target, MeanTarget):
            return [target.scores(predictions[0], blocks)]
        assert self.times is not None
        return list(target.scores(predictions, self.times, blocks))

    def scores(self, model: int) -> Iterator[dict[str, Score]]:
        """One model's scores for each of the `keys`, averaged over the repeats."""
        assert self.predictions is not None
        assert self.folds is not None
        by_repeat = map(self._scores_of_repeat, self.predictions[:, model], self.folds)
        for repeats in zip(*by_repeat, strict=True):
            means = {}
            for name in repeats[0]:
                means[name] = Score.mean([scores[name] for scores in repeats])
            yield means

    def calibration(self, model: int, place: int) -> pd.DataFrame:
        """One model's calibration table, for the key at this place."""
        predicted = self.shown()[:, model, place].mean(axis=0)
        if isinstance(self.target, MeanTarget):
            return self.target.calibration(predicted, None, 0.05)
        assert self.times is not None
        return risk_calibration(self.target, predicted, self.times[place], None, 0.05)


def out_of_fold(trial: Trial, dealt: Array, pieces: list[list[Array]], notes: list[Note]) -> Trial:
    """Put the folds' predictions together. Rows that some model could not predict are left out, with a note.

    `dealt` is each row's fold, by repeat. `pieces` has, for each repeat and fold in turn, every model's predictions.
    """
    folds = dealt[:, trial.rows]
    n_folds = dealt.max() + 1
    predictions = np.empty((len(dealt), len(pieces[0]), len(trial.grid), len(trial.rows)))
    for index, piece in enumerate(pieces):
        repeat, fold = divmod(index, n_folds)
        predictions[repeat][..., folds[repeat] == fold] = piece

    kept = np.flatnonzero(np.isfinite(predictions).all(axis=(0, 1, 2)))
    n_lost = len(trial.rows) - len(kept)
    if n_lost:
        where = "" if trial.at is None else f" at the landmark {trial.at:g}"
        text = f"{counted(n_lost, 'row')} not scored{where}, for which some model has no prediction."
        notes.append(Note("rows-not-scored", text, Severity.CAUTION))

    target = trial.target.take(kept)
    if isinstance(target, Target):
        # The sum of the models' last risks changes along a subject's rows if any covariate does.
        target, last_rows = target.joined(lambda: predictions[0, :, -1][:, kept].sum(axis=0))
        kept = kept[last_rows]
    return replace(
        trial, target=target, rows=trial.rows[kept], predictions=predictions[..., kept], folds=folds[:, kept]
    )


def _check_comparable(contestants: list[Contestant]) -> None:
    kinds = set()
    for contestant in contestants:
        problem = contestant.problem
        landmarks = None if contestant.plan is None else contestant.plan.at
        kinds.add((isinstance(problem, MixedProblem), isinstance(problem, RateProblem), landmarks))
    if len(kinds) > 1:
        raise FuncsurvError(
            "The models predict different things. Give them the same kind of outcome, and the same landmarks."
        )


def _family_rank(family: Family) -> int:
    """Where families differ, all models get the scores of that with the lowest rank."""
    return [isinstance(family, kind) for kind in (Binomial, Gaussian, Poisson, Family)].index(True)


def _mean_trial(problems: list[MixedProblem], positions: Array, sampling: Sampling) -> tuple[list[Trial], Array]:
    targets = [MeanTarget.of(problem).take(rows_at(problem, positions)) for problem in problems]
    if not all(np.array_equal(target.data.y, targets[0].data.y) for target in targets):
        raise DataError("The models have different responses, so their scores cannot be compared. Give them the same.")
    place = min(range(len(targets)), key=lambda place: _family_rank(targets[place].data.family))
    data = targets[place].data
    weighted = weighted_place([target.data.weights for target in targets])
    if weighted is not None:
        data = replace(data, weights=targets[weighted].data.weights)
    target = MeanTarget(data, replace(sampling, robust=True))
    event_kinds = 1 * problems[place].informative[rows_at(problems[place], positions)]
    return [Trial(target, np.arange(len(positions)))], event_kinds


def _outcome(problem: SurvivalProblem, positions: Array, cause: Cause | None) -> Outcome:
    """The outcome of the shared rows, with the cause to be scored as its event."""
    outcome = problem.outcome.take(rows_at(problem, positions))
    causes = outcome.event_code
    if not isinstance(causes, Causes):
        return outcome
    if cause is not None:
        return outcome.of_cause(causes.code_of(cause))
    if problem.keeps_competing:
        return outcome.of_cause(causes.focus)
    return outcome.of_cause(causes.code_of(1))


def _shared_outcome(problems: list[SurvivalProblem], positions: Array, cause: Cause | None) -> Outcome:
    """The outcome that all the models have; with the competing events and the delayed entries that any knows of."""
    outcomes = [_outcome(problem, positions, cause) for problem in problems]
    shared = max(outcomes, key=lambda outcome: outcome.causes is not None)
    for outcome in outcomes:
        same_events = np.array_equal(outcome.event, shared.event)
        same_others = outcome.causes is None or np.array_equal(outcome.competes, shared.competes)
        if not (np.array_equal(outcome.stop, shared.stop) and same_events and same_others):
            raise DataError(
                "The models have different times or events, so their scores cannot be compared. Give them the same."
            )
    starts = [outcome.start for outcome in outcomes if outcome.start is not None]
    return replace(shared, start=np.max(starts, axis=0)) if starts else shared


def trials_of(
    contestants: list[Contestant], positions: Array, sampling: Sampling, times: Times | None, cause: Cause | None
) -> tuple[list[Trial], Array]:
    """The trials of a comparison, and the kind of each row's event, on which the folds are balanced."""
    _check_comparable(contestants)
    problems = [contestant.problem for contestant in contestants]
    mean_problems = [problem for problem in problems if isinstance(problem, MixedProblem)]
    if mean_problems:
        if times is not None or cause is not None:
            raise FuncsurvError("times and cause are for a survival outcome. Leave them out.")
        return _mean_trial(mean_problems, positions, sampling)

    survival_problems = [problem for problem in problems if isinstance(problem, SurvivalProblem)]
    outcome = _shared_outcome(survival_problems, positions, cause)
    people = sampling.subjects
    if people is None:
        people = shared_people(problems, positions)
    event_kinds = outcome.event + 2 * outcome.competes
    rows = np.arange(len(positions))
    first = problems[0]
    if isinstance(first, RateProblem):
        if cause is None:
            cause = 1
        rows = rows[first.numbers[rows_at(first, positions)] == cause]
        if not len(rows):
            raise DataError(f"cause must be an event's number, from 1 to {first.options.max_events}.")
    elif isinstance(outcome.event_code, Causes):
        cause = outcome.event_code.label
    else:
        refuse_cause(cause)

    target = target_of(outcome, sampling, people, rows)
    plans = [contestant.plan for contestant in contestants if contestant.plan is not None]
    if not plans:
        return [Trial(target, rows, target.times(times), cause)], event_kinds
    shortest = min(plans, key=lambda plan: plan.horizon or np.inf)
    trials = []
    for at, landmark_times in shortest.times_by_landmark(times).items():
        at_risk = shortest.at_risk(outcome, at)
        later = target.from_time(at, at_risk)
        trials.append(Trial(later, at_risk, later.times(landmark_times), cause, at))
    return trials, event_kinds
