"""The linear predictor of a survival model, and its concordance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data, Variable
from funcsurv.design.frame import ModelFrame
from funcsurv.evaluation.concordance import frame_concordance, pairs_of, sampled_concordance
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Fit, refuse_without_newdata
from funcsurv.formula.table import Table
from funcsurv.models.survival import S, SurvivalProblem
from funcsurv.numerics.timed_columns import timed


def fitted_predictor(fit: Fit[S]) -> pd.Series:
    """The linear predictor of the fitted rows."""
    rows = fit.problem.rows
    predictor = fit.design.matrix @ fit.coef + fit.group_offset()
    if rows.offset is not None:
        predictor = predictor + rows.offset
    return pd.Series(predictor, rows.index, name="linear")


def _timed_predictor(fit: Fit[S]) -> Array:
    """The linear predictor of the fitted rows, as one column that changes with time."""
    problem = fit.problem
    constant = np.zeros(problem.sampling.n_rows) + fit.group_offset()
    if problem.rows.offset is not None:
        constant += problem.rows.offset

    def predictor_at(rows: Array, times: Array, period_times: Array) -> Array:
        return (fit.design.matrix_at(rows, times, period_times) @ fit.coef + constant[rows])[:, None]

    return timed(predictor_at, len(constant), 1)


def new_rows(fit: Fit[S], newdata: Data, offset: Variable | None) -> tuple[Table, Array, Array]:
    """The data as a table, their columns, and their linear predictor."""
    table = fit.design.layout.table(newdata)
    exog = fit.design.replay(table)
    return table, exog, exog @ fit.coef + fit.group_offset(table) + fit.problem.call.new_offset(offset, table)


def predict(fit: Fit[S], newdata: Data | None, kind: str, offset: Variable | None = None) -> pd.Series:
    """The linear predictor, or the relative risk, of new rows or of the fitted ones."""
    check_choice("kind", kind, ("linear", "risk"))
    if newdata is None:
        refuse_without_newdata(offset=offset)
        predictor = fitted_predictor(fit)
    else:
        table, _, values = new_rows(fit, newdata, offset)
        predictor = pd.Series(values, table.index)
    return (predictor if kind == "linear" else np.exp(predictor)).rename(kind)


def response_frame(problem: SurvivalProblem, table: Table) -> ModelFrame:
    """A frame that reads the fitted response from new data."""
    if problem.call.formula is None:
        raise UndefinedError("Without a formula, new data have no response. Use concordance_index with predict.")
    frame = ModelFrame(table.data, "drop", {})
    frame.reuse_response(problem.call.response)
    return frame


def new_arguments(
    problem: SurvivalProblem, table: Table, se: bool, **given: Variable | None
) -> dict[str, pd.Series | None]:
    """What new rows stand for: as given, or from the columns that the fit named.

    Subjects and a survey's strata bear only on errors, so they are read only for `se`.
    """
    named = problem.call.arguments
    if "survey_weights" in named:
        given["survey_weights"] = given.pop("weights")
    # None stands for the column that the fit named.
    if named.get("freq_weights"):
        given["freq_weights"] = None
    if se and named.get("subject"):
        given["subject"] = None
    strata_columns = np.atleast_1d(named.get("survey_strata") or [])
    has_strata = len(strata_columns) > 0 and all(name in table for name in strata_columns)
    if se and has_strata and given.get("cluster") is None:
        given["survey_strata"] = None
    if "freq_weights" in named and named["freq_weights"] is None:
        raise UndefinedError("The fit took freq_weights as an array, so new data lack them. Name a column in the fit.")
    return {keyword: problem.call.new_argument(keyword, value, table) for keyword, value in given.items()}


def concordance_of(
    fit: Fit[S], newdata: Data | None, se: bool, offset: Variable | None = None, **given: Variable | None
) -> tuple[float, float]:
    """Concordance and, if asked, its error. `given` holds the strata, weights and clusters of new data."""
    problem = fit.problem
    if newdata is None:
        refuse_without_newdata(offset=offset, **given)
        sampling = problem.sampling
        if sampling.weights is not None:
            sampling = replace(sampling, robust=True)  # as R reads weights here
        risk = pairs_of(problem.outcome, problem.follow_up.strata, True) if problem.keeps_competing else problem.risk
        if fit.design.varies_in_time:
            return sampled_concordance(fit.design.splitting(risk), _timed_predictor(fit), sampling, se)
        return sampled_concordance(risk, fitted_predictor(fit).to_numpy(), sampling, se)
    table, _, predictor = new_rows(fit, newdata, offset)
    frame = response_frame(problem, table)
    return frame_concordance(
        frame,
        se,
        problem.event_code,
        problem.keeps_competing,
        prediction=predictor,
        **new_arguments(problem, table, se, **given),
    )
