"""A curve that a term computes from others, as in ``lf(np.log1p(act))``."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._notes import Note
from funcsurv._typing import Namespace
from funcsurv.curves._typing import GridLike
from funcsurv.curves.column.array import column_of, own_sample
from funcsurv.curves.parsing.names import wide_names
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.rewriting import program_of, quoted_name
from funcsurv.formula.syntax import called_name, parse_code
from funcsurv.formula.table import Table, Variables, is_array, plain
from funcsurv.terms.curve_source import CurveSource

_PROBED_ROWS = 8  # evaluated alone, to see whether a row's curve depends on the others
# pandas and patsy apply these to whole cells, and most would return the curves unchanged.
_WHOLE_CURVE_CALLS: dict[str | None, str] = {
    **dict.fromkeys(("round", "around"), "Write W.curves.round()."),
    **dict.fromkeys(
        ("fillna", "nan_to_num", "replace", "ffill", "bfill"),
        "Gaps are filled in the fit; to set values yourself, make a new column from W.curves.to_numpy().",
    ),
    **dict.fromkeys(("center", "standardize", "scale"), "Compute (W - W.mean()) / W.std() as a column first."),
}


def _holds_curves(value: Any) -> bool:
    if value.ndim > 1 or own_sample(value) is not None:
        return True
    return value.dtype.kind == "O" and any(map(is_array, value.dropna().iloc[:1]))


def is_curve(name: str, table: Table, namespace: Namespace, grid: GridLike | None) -> bool:
    if name in table:
        return _holds_curves(table[name])
    if wide_names(name, table.data, grid) is not None:
        return True
    outer = as_pandas(namespace.get(name))
    return is_array(outer) and len(outer) == len(table) and _holds_curves(table.aligned(outer, repr(name)))


def _refuse_whole_curve_calls(code: str, curves: Collection[str]) -> None:
    for node in ast.walk(parse_code(code)):
        name = called_name(node)
        if not isinstance(node, ast.Call) or name not in _WHOLE_CURVE_CALLS:
            continue
        owner = getattr(node.func, "value", node.func)
        is_function = getattr(owner, "id", None) in ("np", "numpy", name)
        subject = node.args[0] if is_function and node.args else owner
        is_accessor = getattr(subject, "attr", None) == "curves"
        if not is_accessor and any(quoted_name(part) in curves for part in ast.walk(subject)):
            raise FormulaError(f"In {code}, {name} does not reach the points of a curve. {_WHOLE_CURVE_CALLS[name]}")


def agree(sample: CurveSample, expected: CurveSample) -> bool:
    for found, wanted in zip(sample.long(), expected.long(), strict=True):
        tolerance = 1e-9 * np.abs(wanted).max(initial=0)
        if found.shape != wanted.shape or not np.allclose(found, wanted, rtol=1e-6, atol=tolerance):
            return False
    return True


class ComputedSource(CurveSource):
    """Evaluates `name`, which is code. `grid` places the curves that the code reads.

    Attributes
    ----------
    parts : dict
        The source of each of those curves.
    is_rowwise : bool
        Whether a row's curve is the same whatever rows come with it, as that of ``W - W.mean()`` is not.
    """

    expression: Expression
    is_rowwise = True

    def __init__(self, name: str, grid: GridLike | None, notes: list[Note] | None = None) -> None:
        super().__init__(name, None, notes)
        self._given_grid = grid
        self.parts: dict[str, CurveSource] = {}

    @property
    def variables(self) -> list[str]:
        return self.expression.variables

    @property
    def curve_names(self) -> list[str]:
        return list(self.parts)

    def wide_columns(self, table: Table) -> list[str]:
        return [column for part in self.parts.values() for column in part.wide_columns(table)]

    def _computed(self, variables: Variables, index: pd.Index) -> CurveSample:
        try:
            value = self.expression.evaluate(variables)
        except DataError as error:
            raise DataError(f"In {self.name}: {error}") from None
        is_column = is_array(value) and getattr(value, "ndim", 0) == 1 and len(value) == len(index)
        sample = own_sample(pd.Series(value), self._what) if is_column else None
        if sample is None:
            raise FormulaError(
                f"{self.name} does not give a curve for each row. If it gives a number, write it as a term of its own."
            )
        return sample

    def _replays(self, variables: Variables, sample: CurveSample, index: pd.Index) -> bool:
        present = np.flatnonzero(~sample.is_missing)
        # A row alone shows any pooling over rows; the first and last may each be alone in their group.
        spread = np.unique(np.linspace(0, len(present) - 1, min(_PROBED_ROWS, len(present))).astype(int))
        for rows in present[spread, None]:
            try:
                alone = self._computed({name: value.iloc[rows] for name, value in variables.items()}, index[rows])
            except FuncsurvError:
                return False
            if not agree(alone, sample.take(rows)):
                return False
        return True

    def check_computed(self, variables: Variables, sample: CurveSample, index: pd.Index) -> None:
        """Refuse the fitted curves that these variables gave, if the term cannot take them."""

    def learn(self, table: Table, namespace: Namespace) -> CurveSample:
        found: dict[str, Any] = {}
        for name in dict.fromkeys(name for name, role in program_of(self.name).names if role != "function"):
            if is_curve(name, table, namespace, self._given_grid):
                part = CurveSource(name, self._given_grid, self.notes)
                self.parts[name] = part
                found[name] = pd.Series(column_of(part.learn(table, namespace)), table.index, name=name)
        _refuse_whole_curve_calls(self.name, self.parts)
        self.expression = Expression.of(self.name, table.with_columns(found), namespace)
        if not self.parts:
            raise FormulaError(f"{self.name} uses no curve. A curve term takes a curve, or an expression of one.")
        for name in set(self.variables) - set(found):
            found[name] = plain(table[name] if name in table else table.aligned(namespace[name], repr(name)))
        sample = self._computed(found, table.index)
        self.check_computed(found, sample, table.index)
        self.is_rowwise = self._replays(found, sample, table.index)
        self.surface = sample.surface
        self.labels = sample.labels
        return sample

    def replay(self, table: Table) -> CurveSample:
        if not self.is_rowwise:
            raise FormulaError(
                f"{self.name} depends on the other rows, so it would mean something else on new data. "
                "Compute it as a column before fitting."
            )
        samples = {name: part.replay(table) for name, part in self.parts.items()}
        if any(sample.is_missing.all() for sample in samples.values()):
            return self._all_missing(len(table))
        found = {name: pd.Series(column_of(sample), table.index, name=name) for name, sample in samples.items()}
        scalars = {name: plain(table[name]) for name in self.variables if name not in found}
        return self._computed(found | scalars, table.index)
