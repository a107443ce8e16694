"""What every model of a survival outcome has for judging its predictions."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import ignored_warnings
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.evaluation.calibration import draw_calibration, risk_calibration
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target, labelled
from funcsurv.exceptions import FollowUpWarning, FuncsurvError, LostEventsWarning, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.models import linear
from funcsurv.models.survival import SurvivalProblem
from funcsurv.plotting.styling import styled
from funcsurv.results.report import Reported


class RiskResults(Reported):
    """Results that predict the risk of an event by a time."""

    @abstractmethod
    def _risks(self, newdata: Any, cause: Any) -> Callable[[Array], Array]:
        """Gives the risks at some times, by all rows of new data or the fitted rows."""

    @abstractmethod
    def _predicted(self, newdata: Any, cause: Any) -> Predicted: ...

    def evaluate(
        self, newdata: Any = None, times: Any = None, *, cause: Any = None, subset: Any = None
    ) -> pd.DataFrame:
        """Score the predicted risks, weighting by the inverse chance of being observed.

        That chance is Kaplan and Meier's estimate from the scored rows, and allows for delayed entry. The errors allow
        for it and for the rows' sampling, and take the model as given.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Data with the response. By default the fitted rows, on which the figures are labelled as optimistic.
        times : array_like, optional
            By default the quartiles of the event times.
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
        return self._predicted(newdata, cause).within(newdata, subset).table(times)

    def calibration(
        self,
        newdata: Any = None,
        time: float | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        cause: Any = None,
        subset: Any = None,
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
        return calibration_of(self._predicted(newdata, cause).within(newdata, subset), time, bins, alpha)

    @styled
    def plot_calibration(self, newdata: Any = None, time: float | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw `calibration`, whose arguments it takes, and return the figure."""
        return draw_calibration({"": self.calibration(newdata, time, **options)}, ax)


def risks_by(results: Any, newdata: Any, times: Array, cause: Any, at: float | None) -> Array:
    """In a comparison, a model of one event has no use for the cause that the others are asked for."""
    cause = None if hasattr(results, "predict_survival") and not getattr(results, "causes", None) else cause
    return results._risks(newdata, cause, *[at] * (at is not None))(times)  # noqa: SLF001


def calibration_of(own: Predicted, time: Any, bins: int | None, alpha: float) -> pd.DataFrame:
    if np.ndim(time):
        raise FuncsurvError("time must be one number.")
    times = own.target.times(time)
    chosen = times[[len(times) // 2]]
    return labelled(risk_calibration(own.target, own.risks(chosen)[0], chosen[0], bins, alpha), own.is_fitted)


def refuse_cause(cause: Any) -> None:
    if cause is not None:
        raise FuncsurvError("This model predicts one kind of event. Leave out cause=.")


def scoring_frame(problem: SurvivalProblem, table: Table, prediction: Array) -> ModelFrame:
    """The new rows that have a response and a prediction, with what they stand for."""
    if unnamed := [key for key, name in problem.call.arguments.items() if name is None and "weights" in key]:
        raise UndefinedError(f"The fit took {unnamed[0]} as an array, so new data lack them. Name a column in the fit.")
    frame, named = linear.response_frame(problem, table), problem.call.arguments
    given = {"weights": None, **({"cluster": None} if named.get("cluster") else {})}
    frame.add_arguments(prediction=prediction, **linear.new_arguments(problem, table, True, **given))
    frame.drop_missing(loudly=True)
    return frame


def fitted_marks(problem: SurvivalProblem, index: pd.Index, stop: Array) -> Array:
    """Marks the rows that have a fitted row's label and time."""
    if problem.known_rows is None:
        return np.zeros(len(index), dtype=bool)
    return problem.rows.holds(problem.outcome.stop, index, stop)


def predicted_rows(
    problem: SurvivalProblem, newdata: Any, risks: Callable[[Array], Array], code: int | None = None
) -> Predicted:
    """`risks` is for all rows of `newdata`, or the fitted ones. `code` picks the cause."""
    if newdata is None:
        outcome, sampling, rows, is_fitted = (
            problem.outcome,
            problem.sampling,
            np.arange(problem.nobs),
            np.ones(problem.nobs, dtype=bool),
        )
    else:
        with ignored_warnings(FollowUpWarning, LostEventsWarning):
            frame = scoring_frame(problem, problem.design.layout.table(newdata), risks(problem.spans[:1, 1])[0])
        coding = problem.event_code if isinstance(problem.event_code, int) else problem.event_code.focused(0)
        outcome, sampling, rows = frame.outcome(coding), scoring_sampling(frame), frame.rows
        is_fitted = fitted_marks(problem, frame.index, outcome.stop)
    outcome = outcome if code is None else outcome.of_cause(code)
    target, kept = Target.of(outcome, sampling).joined(lambda: risks(problem.spans[:, 1].min(keepdims=True))[0, rows])
    return Predicted(target, lambda times: risks(times).take(rows[kept], axis=1), rows[kept], is_fitted[kept])
