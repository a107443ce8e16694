"""The values of terms that read ordinary columns: a number for ``s``, and a group for ``re``."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.labels import Labels
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.expressions import Categorical, Expression
from funcsurv.formula.factors import ScalarFactor, level_codes, sorted_levels, usable_rows
from funcsurv.formula.table import Table, take_rows


@dataclass(frozen=True)
class Numbers:
    """A number for each row. With `levels` it is a position among them, or -1 for another group."""

    values: Array
    levels: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Any) -> "Numbers":
        return replace(self, values=self.values[rows])

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.values)

    def fingerprints(self) -> Array:
        return self.values


class ScalarSource(ABC):
    """Its `factors` are treated as the formula's other scalars are, so it learns only once the rows are settled."""

    def __init__(self) -> None:
        self.labels = Labels()
        self.factors: list[ScalarFactor] = []

    def bind(self, codes: list[str], table: Table, namespace: Mapping[str, Any]) -> None:
        self.factors = [ScalarFactor(Expression.of(code, table, namespace)) for code in codes]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.factors for name in each.expression.variables))

    @property
    def curve_names(self) -> list[str]:
        return []

    def is_in(self, table: Table) -> bool:
        return all(name in table for name in self.variables)

    def wide_columns(self, table: Table) -> list[str]:
        return []

    @abstractmethod
    def learn(self, table: Table, namespace: Mapping[str, Any]) -> Numbers: ...

    @abstractmethod
    def _replay(self, variables: Mapping[str, Any], labels: pd.Index) -> Array: ...

    def replay(self, table: Table) -> Numbers:
        variables, values = {name: table[name] for name in self.variables}, np.full(len(table), np.nan)
        if len(rows := usable_rows(self.factors, variables, len(table))):
            values[rows] = self._replay(
                {name: take_rows(each, rows) for name, each in variables.items()}, table.index[rows]
            )
        return Numbers(values)


class NumberSource(ScalarSource):
    def learn(self, table: Table, namespace: Mapping[str, Any]) -> Numbers:
        (factor,) = self.factors
        values = factor.learn(table.data, table.index)[0]
        if factor.levels is not None or factor.width != 1:
            raise FormulaError(
                f"{factor.name} must be one number a row. For groups use C() or re(); for a curve, af()."
            )
        return Numbers(np.asarray(values[:, 0], dtype=float))

    def _replay(self, variables: Mapping[str, Any], labels: pd.Index) -> Array:
        return self.factors[0].replay(variables, labels)[:, 0]


class GroupSource(ScalarSource):
    """Each combination of its factors' values is a group. A model saved without its data knows no `levels`."""

    def __init__(self) -> None:
        super().__init__()
        self.levels: list[Any] = []

    def _labels(self, variables: Mapping[str, Any], n_rows: int) -> pd.Series:
        values = [each.evaluate(variables, n_rows) for each in self.factors]
        values = [each.data if isinstance(each, Categorical) else each for each in values]
        if any(np.ndim(each) != 1 or each.dtype.name == "curves" for each in values):
            raise FormulaError("A group is one label a row.")
        return pd.Series(values[0] if len(values) == 1 else pd.MultiIndex.from_arrays(values).to_numpy())

    def learn(self, table: Table, namespace: Mapping[str, Any]) -> Numbers:
        labels = self._labels(table.data, len(table))
        self.levels = sorted_levels(labels, "The group")
        if ((codes := level_codes(labels, self.levels)) < 0).any():
            raise DataError("Some rows have no group. Give each row one.")
        return Numbers(1.0 * codes, self.levels)

    def _replay(self, variables: Mapping[str, Any], labels: pd.Index) -> Array:
        groups = self._labels(variables, len(labels))
        codes = level_codes(groups, self.levels)
        if (
            (codes < 0).all()
            and self.levels
            and groups.notna().any()
            and (new := _kind(groups.dropna().iloc[0])) != _kind(self.levels[0])
        ):
            raise DataError(
                f"The groups of {', '.join(self.variables)} were {_kind(self.levels[0])} in the fit, but are {new} "
                "here. Convert them alike."
            )
        return np.where(groups.isna(), np.nan, codes)

    def replay(self, table: Table) -> Numbers:
        """Rows that lack any of its variables belong to new groups."""
        if self.is_in(table):
            return super().replay(table)
        return Numbers(np.full(len(table), -1.0))


def _kind(level: Any) -> str:
    if isinstance(level, tuple):
        return " and ".join(map(_kind, level))
    if isinstance(level, pd.Timestamp):
        return "dates" + " with a time zone" * bool(level.tz)
    return "text" if isinstance(level, str) else "numbers" if pd.api.types.is_number(level) else type(level).__name__
