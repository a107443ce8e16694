"""The values of terms that read ordinary columns: a number for ``s``, and a group for ``re``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array, Namespace
from funcsurv.curves.labels import Labels
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.expressions import Categorical, Expression
from funcsurv.formula.factors import ScalarFactor, level_codes, sorted_levels, usable_rows
from funcsurv.formula.table import Table, Variables, take_rows


@dataclass(frozen=True)
class Numbers:
    """A number for each row. With `levels` it is a position among them, or -1 for another group."""

    values: Array
    levels: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array | slice) -> "Numbers":
        return replace(self, values=self.values[rows])

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.values)

    def fingerprints(self) -> Array:
        return self.values


class ScalarSource(ABC):
    """Reads a term's values from ordinary columns.

    Its `factors` are treated as the formula's other scalars are, so it learns only once the rows are settled.
    """

    def __init__(self) -> None:
        self.labels = Labels()
        self.factors: list[ScalarFactor] = []

    def bind(self, codes: list[str], table: Table, namespace: Namespace) -> None:
        self.factors = [ScalarFactor(Expression.of(code, table, namespace)) for code in codes]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.expression.variables))

    @property
    def curve_names(self) -> list[str]:
        return []

    def is_in(self, table: Table) -> bool:
        return all(name in table for name in self.variables)

    def wide_columns(self, table: Table) -> list[str]:
        return []

    @abstractmethod
    def learn(self, table: Table, namespace: Namespace) -> Numbers: ...

    @abstractmethod
    def _replay(self, variables: Variables, labels: pd.Index) -> Array: ...

    def replay(self, table: Table) -> Numbers:
        variables = {name: table[name] for name in self.variables}
        values = np.full(len(table), np.nan)
        rows = usable_rows(self.factors, variables, len(table))
        if len(rows):
            usable = {name: take_rows(variable, rows) for name, variable in variables.items()}
            values[rows] = self._replay(usable, table.index[rows])
        return Numbers(values)


class NumberSource(ScalarSource):
    """One number for each row."""

    def learn(self, table: Table, namespace: Namespace) -> Numbers:
        (factor,) = self.factors
        values = factor.learn(table.data, table.index)[0]
        if factor.levels is not None or factor.width != 1:
            raise FormulaError(
                f"{factor.name} must be one number a row. For groups use C() or re(); for a curve, af()."
            )
        return Numbers(np.asarray(values[:, 0], dtype=float))

    def _replay(self, variables: Variables, labels: pd.Index) -> Array:
        return self.factors[0].replay(variables, labels)[:, 0]


class GroupSource(ScalarSource):
    """Each combination of its factors' values is a group. A model saved without its data knows no `levels`."""

    def __init__(self) -> None:
        super().__init__()
        self.levels: list[Any] = []

    def _labels(self, variables: Variables, n_rows: int) -> pd.Series:
        values = [factor.evaluate(variables, n_rows) for factor in self.factors]
        values = [value.data if isinstance(value, Categorical) else value for value in values]
        if any(np.ndim(value) != 1 or value.dtype.name == "curves" for value in values):
            raise FormulaError("A group is one label a row.")
        return pd.Series(values[0] if len(values) == 1 else pd.MultiIndex.from_arrays(values).to_numpy())

    def learn(self, table: Table, namespace: Namespace) -> Numbers:
        labels = self._labels(table.data, len(table))
        self.levels = sorted_levels(labels, "The group")
        codes = level_codes(labels, self.levels)
        if (codes < 0).any():
            raise DataError("Some rows have no group. Give each row one.")
        for factor in self.factors:
            factor.learn_groups(table.data, len(table))
        return Numbers(codes.astype(float), self.levels)

    def _check_kind(self, groups: pd.Series) -> None:
        """Ids that were read as text in one data set and as numbers in the other would all pass for new groups."""
        if not self.levels or groups.isna().all():
            return
        fitted_kind = _kind(self.levels[0])
        new_kind = _kind(groups.dropna().iloc[0])
        if new_kind != fitted_kind:
            raise DataError(
                f"The groups of {', '.join(self.variables)} were {fitted_kind} in the fit, but are {new_kind} "
                "here. Convert them alike."
            )

    def _replay(self, variables: Variables, labels: pd.Index) -> Array:
        for factor in self.factors:
            factor.check_rowwise()
        groups = self._labels(variables, len(labels))
        codes = level_codes(groups, self.levels)
        if (codes < 0).all():
            self._check_kind(groups)
        return np.where(groups.isna(), np.nan, codes)

    def replay(self, table: Table) -> Numbers:
        """Rows that lack any of its variables belong to new groups."""
        if self.is_in(table):
            return super().replay(table)
        return Numbers(np.full(len(table), -1.0))


def _kind(level: object) -> str:
    """What sort of label it is, in words."""
    if isinstance(level, tuple):
        return " and ".join(map(_kind, level))
    if isinstance(level, pd.Timestamp):
        return "dates with a time zone" if level.tz else "dates"
    if isinstance(level, str):
        return "text"
    return "numbers" if pd.api.types.is_number(level) else type(level).__name__
