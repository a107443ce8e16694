"""Scalar factors: numeric columns and categories, learnt once and replayed."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._limits import FACTOR_LEVELS
from funcsurv._messages import listed, rows_named
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.expressions import Categorical, Expression
from funcsurv.formula.table import Variables, as_numbers, is_array, is_missing, plain, take_rows

_PROBED_LEVELS = 10  # a row of each is evaluated alone


def _is_categorical(value: Any) -> bool:
    return isinstance(value, Categorical) or (np.ndim(value) == 1 and value.dtype.kind not in "iufmM")


def _unwrapped(value: Any) -> Any:
    """The data inside ``C(...)``, or any other value as it is."""
    return value.data if isinstance(value, Categorical) else value


def level_codes(values: ArrayLike, levels: Sequence[Hashable]) -> Array:
    """Each value's position among the levels, or -1."""
    codes, distinct = pd.factorize(values)
    position = {level: index for index, level in enumerate(levels)}
    positions = [position.get(value, -1) for value in distinct]
    return np.array([*positions, -1])[codes]  # pandas codes a missing value as -1, the last


def sorted_levels(values: ArrayLike, what: str) -> list[Any]:
    """The levels in use: a categorical's in its own order, others sorted."""
    distinct = pd.Series(pd.unique(values))
    try:
        return distinct.dropna().sort_values().tolist()
    except TypeError:
        raise DataError(f"{what} mixes numbers and text ({listed(map(repr, distinct))}). Use one kind.") from None


def new_level_error(what: str, value: object, levels: Sequence[Hashable]) -> DataError:
    value = value.item() if isinstance(value, np.generic) else value
    if str(value) in map(str, levels):
        return DataError(
            f"{what} holds numbers in one data set and text in the other. Convert it, or when reading a file "
            "keep it as text (text=, --text)."
        )
    return DataError(
        f"{what} has the level {value!r}, which the fit did not see (it saw {listed(map(repr, levels), 8)}). "
        "Recode those rows, or refit with them."
    )


class ScalarFactor:
    """A factor that is not a curve. Its value is a matrix if numeric, and level codes if categorical."""

    def __init__(self, expression: Expression, name: str | None = None) -> None:
        self.expression = expression
        self.name = name or expression.code
        self.levels: list[Any] | None = None
        self.width = 1
        self.is_rowwise = True

    def evaluate(self, variables: Variables, n_rows: int) -> Any:
        value = self.expression.evaluate(variables)
        data = _unwrapped(value)
        if not is_array(data) or len(data) != n_rows:
            raise FormulaError(f"{self.name} does not give one value for each row, so it cannot be a term.")
        return plain(pd.Series(value) if isinstance(value, list | tuple) else value)

    def learn(self, variables: Variables, labels: pd.Index) -> tuple[Array, Any]:
        """Fix the factor's kind and levels. Return its value, and the contrast that ``C()`` was given."""
        value = self.evaluate(variables, len(labels))
        contrast = value.contrast if isinstance(value, Categorical) else None
        if _is_categorical(value):
            self.levels = self._learn_levels(value, labels)
            if len(self.levels) > min(FACTOR_LEVELS, max(len(labels) // 2, 50)):
                raise FormulaError(
                    f"{self.name} has {len(self.levels):,} levels in {len(labels):,} rows; the limit is "
                    f"{FACTOR_LEVELS:,}, or half the rows. If it is an id, write re({self.name}), or pass it as "
                    "cluster=, groups= or strata=; if a number, store it as one."
                )
            coded = self._codes(value)
            if (coded < 0).any():
                raise DataError(f"{self.name} has no level in {rows_named(labels[coded < 0])}. Give each row one.")
        else:
            coded = as_numbers(value, self.name, labels).reshape(len(labels), -1)
            self.width = coded.shape[1]
        if self.expression.code not in self.expression.variables:
            self.is_rowwise = self._replays(variables, coded)
        return coded, contrast

    def _learn_levels(self, value: Any, labels: pd.Index) -> list[Any]:
        declared = isinstance(value, Categorical)
        data = pd.Series(_unwrapped(value))
        if not declared and (is_array(data.iloc[0]) or data.dtype.name == "curves"):
            raise FormulaError(f"{self.name} holds curves. Write fpc({self.name}) or lf({self.name}).")
        if declared and value.levels is not None:
            used = set(pd.unique(data))
            stray = [level for level in used if level not in list(value.levels)]
            if stray:
                raise DataError(f"{self.name} has the value {stray[0]!r}, which is not in its levels=. Add it.")
            return [level for level in value.levels if level in used]
        if data.dtype.kind == "b":
            return [False, True]
        if not declared and not isinstance(data.dtype, pd.CategoricalDtype):
            self._refuse_spoilt_numbers(data, labels)
        return sorted_levels(data, self.name)

    def _refuse_spoilt_numbers(self, data: pd.Series, labels: pd.Index) -> None:
        """Text that is mostly numbers is a numeric column with a typing error, and not a factor."""
        distinct = pd.Series(pd.unique(data), dtype=object)
        numeric = pd.to_numeric(distinct, errors="coerce").notna()
        if numeric.sum() > 5 and numeric.mean() > 0.5:
            as_numbers(data, self.name, labels)  # raises if a cell is no number, and names it
            raise DataError(
                f"{self.name} holds numbers stored as text. Convert it with pd.to_numeric, or write C({self.name})."
            )

    def _codes(self, value: Any) -> Array:
        data = pd.Series(_unwrapped(value))
        levels = self.levels or []
        codes = level_codes(data, levels)
        new = np.flatnonzero((codes < 0) & data.notna().to_numpy())
        if len(new):
            raise new_level_error(self.name, data.iloc[new[0]], levels)
        return codes

    def _probes(self, variables: Variables, coded: Array) -> list[Array]:
        """Sets of rows to evaluate apart: each extreme, some ordinary rows, and each variable's first gap."""
        first_column = coded.reshape(len(coded), -1)[:, 0]
        probes = [
            np.array([first_column.argmin()]),
            np.array([first_column.argmax()]),
            np.arange(0, len(coded), 2)[:20],
        ]
        for name in self.expression.variables:
            gaps = np.flatnonzero(is_missing(variables[name]))
            if len(gaps):
                probes.append(gaps[:1])
        return probes

    def _replays(self, variables: Variables, coded: Array) -> bool:
        """Whether rows keep their values when evaluated apart, as ``x - x.mean()`` would not."""
        for rows in self._probes(variables, coded):
            part = {name: take_rows(variables[name], rows) for name in self.expression.variables}
            try:
                again = self.replay(part, pd.RangeIndex(len(rows)))
            except (DataError, FormulaError):
                return False
            if not np.allclose(again, coded[rows], rtol=1e-9, atol=1e-12 * np.abs(coded).max()):
                return False
        return True

    def learn_groups(self, variables: Variables, n_rows: int) -> None:
        """Find whether rows keep their labels when evaluated apart, as with ``pd.qcut(x, 2)`` they would not."""
        if self.expression.code in self.expression.variables:
            return
        codes, levels = pd.factorize(pd.Series(_unwrapped(self.evaluate(variables, n_rows))))
        first_of_level = np.unique(codes, return_index=True)[1]
        for rows in [*self._probes(variables, codes), *first_of_level[:_PROBED_LEVELS, None]]:
            part = {name: take_rows(variables[name], rows) for name in self.expression.variables}
            try:
                again = pd.Series(_unwrapped(self.evaluate(part, len(rows))))
            except (DataError, FormulaError):
                self.is_rowwise = False
                return
            if not np.array_equal(level_codes(again, list(levels)), codes[rows]):
                self.is_rowwise = False
                return

    def check_rowwise(self) -> None:
        """Refuse new rows if a row's value depends on those that come with it."""
        if not self.is_rowwise:
            raise FormulaError(
                f"{self.name} depends on the other rows, so it would mean something else on new data. "
                "Use center() or standardize(), or compute it as a column before fitting."
            )

    def replay(self, variables: Variables, labels: pd.Index) -> Array:
        """The value on new rows; NaN, or the code -1, where it cannot be computed."""
        self.check_rowwise()
        value = self.evaluate(variables, len(labels))
        if self.levels is not None:
            return self._codes(value)
        if np.ndim(value) == 1 and value.dtype.kind not in "iufb":
            value = as_numbers(value, self.name, labels)
        numbers = np.asarray(value, dtype=float).reshape(len(labels), -1)
        if numbers.shape[1] != self.width:
            raise DataError(f"{self.name} has {numbers.shape[1]} columns here, but had {self.width} in the fit.")
        return np.where(np.isfinite(numbers), numbers, np.nan)


def usable_rows(factors: Iterable[ScalarFactor], variables: Variables, n_rows: int) -> Array:
    """The new rows in which all these factors can be computed."""
    unusable = np.zeros(n_rows, dtype=bool)
    for factor in factors:
        for missing in factor.expression.missing(variables).values():
            unusable |= missing
    for value in variables.values():
        if value.ndim == 1 and value.dtype.kind == "f":
            unusable |= np.isinf(value.to_numpy(dtype=float, na_value=np.nan))
    return np.flatnonzero(~unusable)
