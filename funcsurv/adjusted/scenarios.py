"""Scenarios: the changes to a cohort's columns under which predictions are averaged."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import SCENARIO_OUTSIDE_SHARE
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.design.design import Design
from funcsurv.design.kept_data import is_among
from funcsurv.exceptions import DataError, ExtrapolationWarning, FuncsurvError
from funcsurv.fitting.problem import Problem
from funcsurv.formula.table import Table, is_array

Scenario: TypeAlias = Mapping[str, Any] | Callable[[Any], Any]
Scenarios: TypeAlias = Mapping[Any, Scenario]


def check_scenarios(scenarios: Scenarios) -> None:
    is_named = isinstance(scenarios, Mapping) and len(scenarios) > 0
    if not is_named or not all(isinstance(change, Mapping) or callable(change) for change in scenarios.values()):
        raise FuncsurvError(
            "scenarios must give each name a dict of columns to set, or a function of the frame, "
            'as in {"untreated": {"treated": 0}, "treated": {"treated": 1}}.'
        )


def predictor_names(problem: Problem) -> list[str]:
    """The columns on which a prediction depends."""
    names = []
    for design in problem.designs.values():
        names += design.layout.variables
        for term in design.layout.bases.values():
            names += term.source.variables
    for keyword in ("strata", "offset", "exposure"):
        columns = problem.call.arguments.get(keyword)
        if columns:
            names += [columns] if isinstance(columns, str) else columns
    return list(dict.fromkeys(names))


def _unused_error(name: object, column: object, used: list[str]) -> FuncsurvError:
    return FuncsurvError(
        f"The scenario {name!r} sets {column!r}, which the model's predictions do not use. They use {listed(used, 12)}."
    )


def _with_values(table: Table, name: object, values: Mapping[str, Any], used: list[str]) -> Table:
    columns = {}
    for column, given in values.items():
        if column not in table and column in used:
            raise FuncsurvError(f"{column!r} is a curve in many columns. In the scenario {name!r}, set those columns.")
        if not is_among(column, used):
            raise _unused_error(name, column, used)
        value = given(table.data.copy()) if callable(given) else given
        if not is_array(value):
            value = pd.Series(value, table.index)
        elif len(value) == 1:
            value = pd.Series(value).array.take(np.zeros(len(table), dtype=int))
        columns[column] = table.aligned(value, f"{column!r} in the scenario {name!r}")
    return table.with_columns(columns)


def _is_same(before: Any, after: Any) -> bool:
    if isinstance(before, pd.Series) and isinstance(after, pd.Series):
        return bool(before.equals(after))
    return before is after


def _from_function(table: Table, name: object, change: Callable[[Any], Any], used: list[str]) -> Table:
    result = change(table.data.copy())
    if not isinstance(result, pd.DataFrame | Mapping) or not Table(result).index.equals(table.index):
        raise DataError(
            f"The scenario {name!r} must return the frame with the same rows, as lambda d: d.assign(...) does. "
            "To average over other rows, pass data=."
        )
    changed = [column for column in result if column not in table or not _is_same(table.data[column], result[column])]
    if changed and not any(is_among(column, used) for column in changed):
        raise _unused_error(name, changed[0], used)
    return Table(result)


def under_scenario(problem: Problem, table: Table, name: object, scenario: Scenario) -> Table:
    """The rows as a scenario has them."""
    used = predictor_names(problem)
    if isinstance(scenario, Mapping):
        return _with_values(table, name, scenario, used)
    return _from_function(table, name, scenario, used)


def _is_outside(values: Array, low: Array | float, high: Array | float) -> Array:
    slack = 1e-6 * (high - low)
    is_outside = (values < low - slack) | (values > high + slack)
    return np.asarray(is_outside.reshape(len(values), -1).any(axis=1))


def _rows_outside(design: Design, before: Table, after: Table, matrix: Array) -> dict[str, Array]:
    """For each variable and term, the rows beyond the range that was fitted."""
    outside = {}
    for name, (low, high) in design.layout.ranges.items():
        values = pd.to_numeric(after[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        outside[name] = _is_outside(values, low, high)
    for block in design.blocks:
        fitted = design.matrix[:, block.columns]
        rows = _is_outside(matrix[:, block.columns], fitted.min(axis=0), fitted.max(axis=0))
        for name in block.basis.source.variables:
            old, new = before.get(name), after.get(name)
            if all(isinstance(column, pd.Series) and own_sample(column) is not None for column in (old, new)):
                # A curve can take impossible values, such as negative activity, while its scores stay ordinary.
                observed = old.curves.to_numpy()
                rows |= _is_outside(new.curves.to_numpy(), np.nanmin(observed), np.nanmax(observed))
        outside[block.term] = rows | outside.get(block.term, False)
    return outside


def range_notes(design: Design, name: object, before: Table, after: Table, matrix: Array) -> list[Note]:
    """Say where a scenario leaves the data's range, with a warning if many rows do. `matrix` is that of `after`."""
    notes = []
    for subject, rows in _rows_outside(design, before, after, matrix).items():
        if not rows.any():
            continue
        text = f"under the scenario {name!r}, {rows.sum():,} of {len(rows):,} rows lie outside the range of the data."
        if rows.mean() > SCENARIO_OUTSIDE_SHARE:
            text += " The result rests on the model's form there. Check the units, or make a smaller change."
            notes.append(warned("scenario-outside", text, ExtrapolationWarning, subject))
        else:
            notes.append(Note("scenario-outside", text, Severity.CAUTION, subject))
    return notes
