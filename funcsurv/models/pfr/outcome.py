"""The outcome of a PFR model, checked against its family."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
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

    def constant(self, scale: float) -> float:
        return float(self.counts @ self.family.constant(self.y, self.weights, scale))


def _is_whole(values: Array) -> Array:
    return np.abs(values - np.round(values)) <= 1e-6 * np.maximum(np.abs(values), 1)


def _successes(value: Any, name: str, frame: ModelFrame) -> Any:
    """A factor of two levels as 0 and 1, as in R; any other value as it is."""
    declared = isinstance(value, Categorical)
    data = pd.Series(value.data if declared else value) if declared or np.ndim(value) == 1 else None
    if data is None or not (declared or data.dtype.kind == "O"):
        return value
    levels = sorted_levels(data, name) if not declared or value.levels is None else list(value.levels)
    if len(levels) != 2 or not data.isin(levels).all():
        raise DataError(
            f"A binomial response needs two levels, but {name} has {listed(map(repr, pd.unique(data)))}. "
            "Say which is the success, with ==."
        )
    frame.notes.append(f"{name}: the model is for the chance of {levels[1]!r}, against {levels[0]!r}.")
    return data == levels[1]


def read_observations(frame: ModelFrame, family: Family) -> Observations:
    name = frame.response_name

    def columns() -> Array:
        found = frame.response_values()
        if isinstance(family, Binomial) and len(found) == 1:
            found = [_successes(found[0], name, frame)]
        elif isinstance(found[0], Categorical):
            raise FormulaError(f'The response {name} is a factor. Use family="binomial", or leave out C().')
        values = zip(found, frame.response, strict=True)
        return np.column_stack(
            [as_numbers(value, f"The response {each.code!r}", frame.index) for value, each in values]
        )

    def require(good: Array, rule: str) -> None:
        if not good.all():
            raise DataError(
                f"For the {family.name} family, {name} must be {rule}; it is not in {rows_named(frame.index[~good])}."
            )

    response = columns()
    if response.shape[1] > 1 + isinstance(family, Binomial):
        raise FormulaError(f'{name} has several columns. Only family="binomial" takes two: cbind(successes, failures).')
    if response.shape[1] == 2:
        require(np.asarray(((response >= 0) & _is_whole(response)).all(axis=1)), "counts of successes and failures")
        frame.drop(response.sum(axis=1) == 0, "for having no trials")
        response = columns()
    ones = np.ones(len(response))
    weights, counts = (
        ones if each is None else each for each in (frame.numbers("weights"), frame.numbers("freq_weights"))
    )
    y, offset = response[:, 0], frame.numbers("offset")
    if response.shape[1] == 2:
        y, weights, counts = y / response.sum(axis=1), response.sum(axis=1), counts * weights
    if isinstance(family, Binomial):
        shares = (y == 0) | (y == 1) | (y > 0) & (y < 1) & _is_whole(y * weights) & (weights > 1)
        require(shares, "0 or 1, cbind(successes, failures), or a share of the trials given as weights")
    elif isinstance(family, Poisson):
        require((y >= 0) & _is_whole(y), "a count (put an exposure in offset, as its logarithm)")
    elif isinstance(family, Gamma):
        require(y > 0, "positive")
    if np.ptp(y) == 0:
        raise DataError(f"The response {name} is {y[0]:g} in every row, so there is nothing to explain.")
    return Observations(family, y, weights, counts, np.zeros(len(y)) if offset is None else offset)
