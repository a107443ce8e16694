"""The outcome of a PFR model, checked against its family."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.expressions import Categorical
from funcsurv.formula.factors import sorted_levels
from funcsurv.formula.table import as_numbers
from funcsurv.models.pfr.families import Binomial, Family, Gamma, Poisson


@dataclass(frozen=True)
class Observations:
    """`weights` are precisions, or a binomial's trials; `counts` say how many rows each stands for."""

    family: Family
    y: Array
    weights: Array
    counts: Array
    offset: Array

    @property
    def mass(self) -> Array:
        return self.weights * self.counts

    def take(self, rows: Array) -> "Observations":
        return Observations(self.family, self.y[rows], self.weights[rows], self.counts[rows], self.offset[rows])

    def constant(self, scale: float) -> float:
        return float(self.counts @ self.family.constant(self.y, self.weights, scale))


def _is_whole(values: Array) -> Array:
    return np.abs(values - np.round(values)) <= 1e-6 * np.maximum(np.abs(values), 1)


def _successes(value: Any, name: str, frame: ModelFrame) -> Any:
    """A factor of two levels as 0 and 1, as in R; any other value as it is."""
    declared_levels = None
    if isinstance(value, Categorical):
        data = pd.Series(value.data)
        declared_levels = value.levels
    elif np.ndim(value) == 1 and pd.Series(value).dtype.kind == "O":
        data = pd.Series(value)
    else:
        return value
    levels = sorted_levels(data, name) if declared_levels is None else list(declared_levels)
    if len(levels) != 2 or not data.isin(levels).all():
        raise DataError(
            f"A binomial response needs two levels, but {name} has {listed(map(repr, pd.unique(data)))}. "
            "Say which is the success, with ==."
        )
    text = f"the model is for the chance of {levels[1]!r}, against {levels[0]!r}."
    frame.notes.append(Note("success-level", text, subject=name))
    return data == levels[1]


def _response_columns(frame: ModelFrame, family: Family) -> Array:
    """The response as numbers, rows by columns."""
    name = frame.response_name
    values = frame.response_values()
    if isinstance(family, Binomial) and len(values) == 1:
        values = [_successes(values[0], name, frame)]
    elif isinstance(values[0], Categorical):
        raise FormulaError(f'The response {name} is a factor. Use family="binomial", or leave out C().')
    columns = []
    for value, expression in zip(values, frame.response, strict=True):
        columns.append(as_numbers(value, f"The response {expression.code!r}", frame.index))
    return np.column_stack(columns)


def _numbers_or(frame: ModelFrame, argument: str, default: float) -> Array:
    values = frame.numbers(argument)
    return np.full(len(frame.index), default) if values is None else values


def read_observations(frame: ModelFrame, family: Family) -> Observations:
    """Read the response, weights and offset. Two binomial columns become a share and its number of trials."""
    name = frame.response_name

    def require(good: Array, rule: str) -> None:
        if not good.all():
            raise DataError(
                f"For the {family.name} family, {name} must be {rule}; it is not in {rows_named(frame.index[~good])}."
            )

    response = _response_columns(frame, family)
    most_columns = 2 if isinstance(family, Binomial) else 1
    if response.shape[1] > most_columns:
        raise FormulaError(f'{name} has several columns. Only family="binomial" takes two: cbind(successes, failures).')
    has_failures = response.shape[1] == 2
    if has_failures:
        require(np.asarray(((response >= 0) & _is_whole(response)).all(axis=1)), "counts of successes and failures")
        frame.drop(response.sum(axis=1) == 0, "for having no trials")
        response = _response_columns(frame, family)

    y = response[:, 0]
    weights = _numbers_or(frame, "weights", 1.0)
    counts = _numbers_or(frame, "freq_weights", 1.0)
    offset = _numbers_or(frame, "offset", 0.0)
    if has_failures:
        trials = response.sum(axis=1)
        y = y / trials
        counts = counts * weights
        weights = trials

    if isinstance(family, Binomial):
        is_share = (y > 0) & (y < 1) & _is_whole(y * weights) & (weights > 1)
        rule = "0 or 1, cbind(successes, failures), or a share of the trials given as weights"
        require((y == 0) | (y == 1) | is_share, rule)
    elif isinstance(family, Poisson):
        require((y >= 0) & _is_whole(y), "a count (put an exposure in offset, as its logarithm)")
    elif isinstance(family, Gamma):
        require(y > 0, "positive")
    if np.ptp(y) == 0:
        raise DataError(f"The response {name} is {y[0]:g} in every row, so there is nothing to explain.")
    return Observations(family, y, weights, counts, offset)
