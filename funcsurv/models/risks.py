"""What every model of a survival outcome has for judging its predictions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from funcsurv._messages import ignored_warnings, warn
from funcsurv._tuning import RISK_BETWEEN_ORIGINS
from funcsurv._typing import Array, Cause, Data, Times, Variable
from funcsurv.design.arguments import codes_among
from funcsurv.design.follow_up import recognised_people
from funcsurv.design.frame import ModelFrame
from funcsurv.evaluation.calibration import draw_calibration, risk_calibration
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target, labelled
from funcsurv.exceptions import (
    DataError,
    FollowUpWarning,
    FuncsurvError,
    LostEventsWarning,
    UndefinedError,
    UnkeptTimeError,
)
from funcsurv.formula.response import Outcome
from funcsurv.formula.table import Table
from funcsurv.models import linear
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.scoring import ranks_of
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From some times, and a time that all have survived free of events, to the risks since then: times by rows.
Risks: TypeAlias = Callable[[Array, float], Array]


class RiskResults(Results):
    """Results that predict the risk of an event by a time."""

    @abstractmethod
    def _risks(self, newdata: Data | None, cause: Cause | None) -> Risks:
        """Gives the risks of all rows of new data or the fitted rows."""

    @abstractmethod
    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        """The rows that can be scored, with their outcomes and their risks."""

    def evaluate(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        *,
        cause: Cause | None = None,
        subset: Variable | None = None,
    ) -> pd.DataFrame:
        """Score the predicted risks, weighting by the inverse chance of being observed.

        That chance is Kaplan and Meier's estimate from the scored rows, and allows for delayed entry. The errors allow
        for it and for the rows' sampling, and take the model as given. Risks are those of someone who is free of events
        at the scored rows' first entry.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response. By default the fitted rows, on which the figures are labelled as optimistic.
        times : array_like, optional
            By default the quartiles of the event times. The end of follow-up can be among them.
        cause : optional
            Among several causes, the one to score; in a recurrent-event model, the event's number. By default 1.
        subset : str or array_like, optional
            The rows of `newdata` to score. In a survey the others stay in the design.

        Returns
        -------
        DataFrame
            By time, each with its ``_se``: ``auc``, of cases so far against all others; ``brier``; ``gain``, the share
            by which that is below the Brier score of no covariates; ``integrated_brier``, its mean up to then; and
            Uno's ``concordance`` up to then. ``events`` and ``at_risk`` count the rows behind them.
        """
        return self._predicted(newdata, cause, subset).table(times)

    def calibration(
        self,
        newdata: Data | None = None,
        time: float | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        cause: Cause | None = None,
        subset: Variable | None = None,
    ) -> pd.DataFrame:
        """The observed risk by a time against the predicted one, in groups of like predictions.

        Parameters
        ----------
        newdata, cause, subset
            As for `evaluate`.
        time : float, optional
            By default the median event time.
        bins : int, optional
            By default one for every 15 events, from 2 to 10.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By bin: ``rows``, the mean ``predicted`` risk, and the Kaplan-Meier or Aalen-Johansen estimate ``observed``,
            with ``se``, ``lower`` and ``upper``.
        """
        return calibration_of(self._predicted(newdata, cause, subset), time, bins, alpha)

    @styled
    def plot_calibration(
        self, newdata: Data | None = None, time: float | None = None, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """Draw `calibration`.

        Parameters
        ----------
        newdata, time, **options
            As for `calibration`.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        return draw_calibration({"": self.calibration(newdata, time, **options)}, ax)


def risks_by(results: Any, newdata: Data, times: Array, cause: Cause | None, at: float | None, given: float) -> Array:
    """In a comparison, a model of one event has no use for the cause that the others are asked for."""
    if hasattr(results, "predict_survival") and not getattr(results, "causes", None):
        cause = None
    if at is None:
        return results._risks(newdata, cause)(times, given)  # noqa: SLF001
    return results._risks(newdata, cause, at)(times)  # noqa: SLF001


def calibration_of(predicted: Predicted, time: float | None, bins: int | None, alpha: float) -> pd.DataFrame:
    if time is not None and np.ndim(time):
        raise FuncsurvError("time must be one number.")
    times = predicted.target.times(time)
    chosen = times[[len(times) // 2]]
    table = risk_calibration(predicted.target, predicted.risks(chosen)[0], chosen[0], bins, alpha)
    return labelled(table, predicted.is_fitted)


def refuse_cause(cause: Cause | None) -> None:
    if cause is not None:
        raise FuncsurvError("This model predicts one kind of event. Leave out cause=.")


def scoring_frame(problem: SurvivalProblem, table: Table, prediction: Array) -> ModelFrame:
    """The new rows that have a response and a prediction, with what they stand for."""
    named = problem.call.arguments
    for keyword, column in named.items():
        if column is None and "weights" in keyword:
            raise UndefinedError(
                f"The fit took {keyword} as an array, so new data lack them. Name a column in the fit."
            )
    frame = linear.response_frame(problem, table)
    given = {"weights": None}
    if named.get("cluster"):
        given["cluster"] = None
    frame.add_arguments(prediction=prediction, **linear.new_arguments(problem, table, True, **given))
    frame.drop_missing(loudly=True)
    return frame


def fitted_marks(problem: SurvivalProblem, index: pd.Index, stop: Array) -> Array:
    """Marks the rows that have a fitted row's label and time."""
    if problem.known_rows is None:
        return np.zeros(len(index), dtype=bool)
    return problem.rows.holds(problem.outcome.stop, index, stop)


def people_in(frame: ModelFrame, outcome: Outcome, sampling: Sampling) -> Array | None:
    """The person of each row of a `scoring_frame`; None if every row is one."""
    if sampling.subjects is not None or outcome.start is None:
        return sampling.subjects
    with_intervals = replace(sampling, intervals=(outcome.start, outcome.stop))
    return recognised_people(frame, outcome, with_intervals, lambda: ranks_of(np.asarray(frame.numbers("prediction"))))


def in_subset(newdata: Data | None, subset: Variable | None, rows: Array) -> Array:
    """The places, among some `rows` of new data, of those that `subset` marks."""
    if subset is None:
        return np.arange(len(rows))
    if newdata is None:
        raise FuncsurvError("subset= marks rows of new data. Pass newdata too.")
    frame = ModelFrame(newdata, "drop")
    frame.keep_subset(subset)
    kept = np.flatnonzero(np.isin(rows, frame.rows))
    if not len(kept):
        raise DataError("No row of the subset can be scored. Check it.")
    return kept


def target_of(outcome: Outcome, sampling: Sampling, people: Array | None, kept: Array) -> Target:
    """The target of the `kept` rows, from their own first entry."""
    if len(kept) == sampling.n_rows:
        return Target.of(outcome, sampling, people)
    part = subsample(replace(sampling, robust=True), kept).sampling
    return Target.of(outcome.take(kept), part, None if people is None else people[kept])


def _warn_of_early_entry(target: Target, fitted_entries: Array) -> None:
    """Warn if the scored rows have events before the fitted follow-up of their baseline begins."""
    is_early = target.outcome.stop <= fitted_entries
    if target.given == -np.inf or not is_early.any():
        return
    scorer = target.scorer
    risks = scorer.mass * scorer.event_weights
    if risks[is_early].sum() > RISK_BETWEEN_ORIGINS * risks.sum():
        first = fitted_entries[is_early].max()
        warn(
            f"The scored rows enter from time {target.origin:g}, but the fitted follow-up begins at {first:g}. "
            "The model knows nothing of the events in between, so its risks are too low. Score the rows that are "
            f"followed beyond {first:g}, with their starts raised to {first:g}.",
            FollowUpWarning,
        )


def _risks_by_end(risks: Risks, end: Array) -> Array:
    """Each row's risk by the one time in `end`, or by the last time that a saved model has kept."""
    try:
        return risks(end, -np.inf)[0]
    except UnkeptTimeError as error:
        return risks(np.array([error.last_kept]), -np.inf)[0]


def predicted_from_entry(
    problem: SurvivalProblem, target: Target, risks: Risks, rows: Array, strata: Array, is_fitted: Array
) -> Predicted:
    """Join each person's rows, and predict from the target's origin.

    The target has these `rows` among those of `risks`. `strata` holds their baselines.
    """
    latest = problem.spans[:, 1].min(keepdims=True)
    with ignored_warnings(FollowUpWarning, LostEventsWarning):
        target, kept = target.joined(lambda: _risks_by_end(risks, latest)[rows])
    _warn_of_early_entry(target, problem.spans[strata[kept], 0])
    scored = rows[kept]
    return Predicted(target, lambda times: risks(times, target.given).take(scored, axis=1), scored, is_fitted[kept])


def predicted_rows(
    problem: SurvivalProblem, newdata: Data | None, risks: Risks, subset: Variable | None, code: int | None = None
) -> Predicted:
    """`risks` is for all rows of `newdata`, or the fitted ones. `code` picks the cause."""
    if newdata is None:
        outcome = problem.outcome
        sampling = problem.sampling
        people = problem.follow_up.owners
        rows = np.arange(problem.nobs)
        strata = problem.risk.strata
        is_fitted = np.ones(problem.nobs, dtype=bool)
    else:
        table = problem.design.layout.table(newdata)
        with ignored_warnings(FollowUpWarning, LostEventsWarning):
            frame = scoring_frame(problem, table, _risks_by_end(risks, problem.spans[:1, 1]))
        coding = problem.event_code if isinstance(problem.event_code, int) else problem.event_code.focused(0)
        outcome = frame.outcome(coding)
        sampling = scoring_sampling(frame)
        people = people_in(frame, outcome, sampling)
        rows = frame.rows
        strata = _strata_in(problem, table)[rows]
        is_fitted = fitted_marks(problem, frame.index, outcome.stop)
    if code is not None:
        outcome = outcome.of_cause(code)
    kept = in_subset(newdata, subset, rows)
    target = target_of(outcome, sampling, people, kept)
    return predicted_from_entry(problem, target, risks, rows[kept], strata[kept], is_fitted[kept])


def _strata_in(problem: SurvivalProblem, table: Table) -> Array:
    values = problem.call.new_argument("strata", None, table)
    if values is None or problem.strata_levels is None:
        return np.zeros(len(table), dtype=int)
    return codes_among(problem.strata_levels, values, "strata")
