"""The people over whom predictions are averaged, and the errors of those averages.

A model makes a `Cohort`, predicts for each of its `tables`, and gives `Cohort.average` an `Averaged` for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted, rows_named
from funcsurv._notes import Note, Severity, warned
from funcsurv._typing import Array, Data
from funcsurv.adjusted.scenarios import Scenarios, check_scenarios, range_notes, under_scenario
from funcsurv.exceptions import DataError, DroppedRowsWarning, UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.formula.table import Table, as_numbers, is_array, is_missing
from funcsurv.models.survival import SurvivalProblem
from funcsurv.sampling.rows import Sampling


@dataclass(frozen=True)
class Averaged:
    """What a model gives for one scenario.

    `predictions` is the cohort's rows by times. `influences` is the fitted rows by times: the derivative of the
    weighted mean of the predictions in each fitted row's weight, through the estimates alone.
    """

    predictions: Array
    influences: Array


@dataclass(frozen=True)
class Cohort:
    """The rows to average over.

    `tables` has them under each scenario, and `shares` their weights, which sum to 1. `positions` places them among
    the fitted rows, or is None if they are other people. `sampling` is that of the fitted rows.
    """

    tables: Mapping[Any, Table]
    shares: Array
    positions: Array | None
    sampling: Sampling
    notes: list[Note]

    @classmethod
    def of(cls, problem: Problem, scenarios: Scenarios, data: Data | None) -> "Cohort":
        check_scenarios(scenarios)
        _refuse_changing_rows(problem)
        sampling = _sampling_of_people(problem)
        table, positions, notes = _rows_of(problem, data)
        if positions is None:
            weights, note = _standard_weights(problem, table)
            notes.append(note)
        else:
            first = _first_rows(problem, positions)
            table, positions = _taken(table, first), positions[first]
            weights = sampling.mass[positions]
        tables = {}
        for name, scenario in scenarios.items():
            changed = under_scenario(problem, table, name, scenario)
            for design in problem.designs.values():
                matrix = design.replay(changed)
                check_complete(matrix, name, table.index)
                notes += range_notes(design, name, table, changed, matrix)
            tables[name] = changed
        notes += _sparse_notes(problem)
        return cls(tables, weights / weights.sum(), positions, sampling, notes)

    def average(self, parts: Sequence[Averaged]) -> tuple[Array, Array]:
        """The means, scenarios by times, and their covariance in the order of ``means.ravel()``."""
        means = np.array([self.shares @ part.predictions for part in parts])
        influences = np.hstack([part.influences for part in parts])
        if self.positions is not None:
            spread = np.hstack([part.predictions for part in parts]) - means.ravel()
            influences[self.positions] += spread / self.sampling.mass[self.positions].sum()
        return means, self.sampling.meat(influences)


def check_complete(values: Array, scenario: object, labels: pd.Index) -> None:
    lacking = is_missing(values)
    if lacking.any():
        raise DataError(
            f"Under the scenario {scenario!r}, a value is missing in {rows_named(labels[lacking])}. Give every row one."
        )


def _sparse_notes(problem: Problem) -> list[Note]:
    text = "these sparse curves are predicted with the help of the scalars, so a scenario that sets one moves them too."
    terms = [term for term in problem.design.layout.bases.values() if term.depends_on_scalars]
    return [Note("scenario-moves-curve", text, Severity.CAUTION, term.label) for term in terms]


def _refuse_changing_rows(problem: Problem) -> None:
    for design in problem.designs.values():
        design.refuse_varying("adjusted")
    if problem.call.is_landmark:
        raise UndefinedError("adjusted does not serve landmark models. Fit coxph to those at risk at the landmark.")
    if not isinstance(problem, SurvivalProblem):
        return
    follow_up = problem.follow_up
    if follow_up.after_event.any() or follow_up.overlaps.any():
        raise UndefinedError("adjusted gives the risk of a first event. Fit each person's follow-up until that event.")
    later = np.flatnonzero(follow_up.previous >= 0)
    if not len(later):
        return
    fixed = [design.matrix for design in problem.designs.values()]
    fixed += [values for values in (follow_up.strata, problem.rows.offset, problem.sampling.mass) if values is not None]
    earlier = follow_up.previous[later]
    if not all(np.allclose(values[later], values[earlier], rtol=1e-9, atol=1e-12) for values in fixed):
        raise UndefinedError(
            "adjusted needs covariates, strata and weights that stay the same over each person's rows. "
            "Fit the values at entry, or use predict_survival with subject= for a path of covariates."
        )


def _sampling_of_people(problem: Problem) -> Sampling:
    """The sampling in which a person's rows are never taken as independent."""
    sampling = problem.sampling
    if not isinstance(problem, SurvivalProblem) or sampling.clusters is not None:
        return sampling
    return replace(sampling, subjects=problem.follow_up.people, counts_units=True)


def _first_rows(problem: Problem, positions: Array) -> Array:
    """In a survival model, the place of one row for each person; otherwise of every row."""
    if not isinstance(problem, SurvivalProblem):
        return np.arange(len(positions))
    return np.sort(np.unique(problem.follow_up.people[positions], return_index=True)[1])


def _taken(table: Table, rows: Array) -> Table:
    """Some rows, as a DataFrame unless a variable is a matrix."""
    if isinstance(table.data, pd.DataFrame):
        return table if len(rows) == len(table) else Table(table.data.iloc[rows])
    columns = {}
    for name, given in table.data.items():
        if not is_array(given) or len(given) == len(table):
            value = table[name]
            columns[name] = value.iloc[rows] if isinstance(value, pd.Series | pd.DataFrame) else value[rows]
    is_flat = all(isinstance(value, pd.Series) for value in columns.values())
    return Table(pd.DataFrame(columns) if is_flat else columns)


def _labelled_positions(problem: Problem, labels: pd.Index) -> Array:
    """The fitted row that has each label, or -1."""
    rows = problem.rows
    positions = np.full(len(labels), -1)
    if len(labels) == rows.n_given and labels[rows.positions].equals(rows.index):
        positions[rows.positions] = np.arange(problem.nobs)
    elif labels.equals(rows.index):
        positions = np.arange(problem.nobs)
    elif rows.index.is_unique and labels.is_unique:
        positions = rows.index.get_indexer(labels)
    return positions


def _rows_of(problem: Problem, data: Data | None) -> tuple[Table, Array | None, list[Note]]:
    """The complete rows, and their positions among the fitted rows if all of them were fitted."""
    rows = problem.rows
    if data is None:
        if rows.kept is None:
            raise UndefinedError("A loaded model does not hold its data frame. Pass the fitted frame as data=.")
        return _taken(Table(rows.kept.data), rows.positions), np.arange(problem.nobs), []
    table = problem.design.layout.table(data)
    replayed = np.hstack([design.replay(table) for design in problem.designs.values()])
    lacking = is_missing(replayed)
    for keyword in ("strata", "offset"):
        if problem.call.arguments.get(keyword):
            lacking = lacking | is_missing(problem.call.new_argument(keyword, None, table))
    if lacking.all():
        raise DataError("data has no row with a value for every variable of the model.")
    positions = _labelled_positions(problem, table.index)[~lacking]
    fitted = np.hstack([design.matrix for design in problem.designs.values()])
    is_fitted = (positions >= 0).all() and np.allclose(replayed[~lacking], fitted[positions], rtol=1e-6, atol=1e-8)
    notes = []
    if lacking.any():
        text = f"{counted(int(lacking.sum()), 'row')} of data left out of the average for missing values."
        notes.append(Note("rows-dropped", text) if is_fitted else warned("rows-dropped", text, DroppedRowsWarning))
    return _taken(table, np.flatnonzero(~lacking)), positions if is_fitted else None, notes


def _standard_weights(problem: Problem, table: Table) -> tuple[Array, Note]:
    """The weights of people who were not fitted, from the columns that the fit named."""
    arguments = problem.call.arguments
    subject = arguments.get("subject")
    is_survival = isinstance(problem, SurvivalProblem)
    if is_survival and isinstance(subject, str) and subject in table and table[subject].duplicated().any():
        raise DataError(f"data has several rows for some values of {subject!r}. Give one row for each person.")
    weights = np.ones(len(table))
    used = []
    for keyword in ("weights", "freq_weights", "survey_weights"):
        column = arguments.get(keyword)
        is_precision = keyword == "weights" and not is_survival
        if isinstance(column, str) and column in table and not is_precision:
            weights = weights * as_numbers(table[column], repr(column), table.index)
            used.append(column)
    how = f"weighted by {' and '.join(used)}" if used else "with equal weights"
    if (weights < 0).any() or not weights.any():
        raise DataError(f"The rows of data are {how}, which must be 0 or more, and not all 0.")
    text = (
        f"Not all rows of data were fitted, so they are taken as a fixed standard population, {how}. "
        "The errors leave out their sampling."
    )
    return weights, Note("standard-population", text, Severity.CAUTION)
