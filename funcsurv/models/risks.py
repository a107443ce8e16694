"""What every model of a survival outcome has for judging its predictions."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._messages import ignored_warnings
from funcsurv._typing import Array, Cause, Data, Times, Variable
from funcsurv.design.frame import ModelFrame
from funcsurv.evaluation.calibration import draw_calibration, risk_calibration
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target, labelled
from funcsurv.exceptions import FollowUpWarning, FuncsurvError, LostEventsWarning, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.models import linear
from funcsurv.models.survival import SurvivalProblem
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RiskResults(Results):
    """Results that predict the risk of an event by a time."""

    @abstractmethod
    def _risks(self, newdata: Data | None, cause: Cause | None) -> Callable[[Array], Array]:
        """Gives the risks at some times, by all rows of new data or the fitted rows."""

    @abstractmethod
    def _predicted(self, newdata: Data | None, cause: Cause | None) -> Predicted:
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
        return calibration_of(self._predicted(newdata, cause).within(newdata, subset), time, bins, alpha)

    @styled
    def plot_calibration(
        self, newdata: Data | None = None, time: float | None = None, ax: "Axes | None" = None, **options: Any
    ) -> "Figure":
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


def risks_by(results: Any, newdata: Data | None, times: Array, cause: Cause | None, at: float | None) -> Array:
    """In a comparison, a model of one event has no use for the cause that the others are asked for."""
    if hasattr(results, "predict_survival") and not getattr(results, "causes", None):
        cause = None
    if at is None:
        return results._risks(newdata, cause)(times)  # noqa: SLF001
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


def predicted_rows(
    problem: SurvivalProblem, newdata: Data | None, risks: Callable[[Array], Array], code: int | None = None
) -> Predicted:
    """`risks` is for all rows of `newdata`, or the fitted ones. `code` picks the cause."""
    if newdata is None:
        outcome = problem.outcome
        sampling = problem.sampling
        rows = np.arange(problem.nobs)
        is_fitted = np.ones(problem.nobs, dtype=bool)
    else:
        with ignored_warnings(FollowUpWarning, LostEventsWarning):
            frame = scoring_frame(problem, problem.design.layout.table(newdata), risks(problem.spans[:1, 1])[0])
        coding = problem.event_code if isinstance(problem.event_code, int) else problem.event_code.focused(0)
        outcome = frame.outcome(coding)
        sampling = scoring_sampling(frame)
        rows = frame.rows
        is_fitted = fitted_marks(problem, frame.index, outcome.stop)
    if code is not None:
        outcome = outcome.of_cause(code)
    target, kept = Target.of(outcome, sampling).joined(lambda: risks(problem.spans[:, 1].min(keepdims=True))[0, rows])
    return Predicted(target, lambda times: risks(times).take(rows[kept], axis=1), rows[kept], is_fitted[kept])
