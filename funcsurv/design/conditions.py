"""Read a condition on rows, such as ``age >= 65 & female``, in the language of ``DataFrame.query``."""

import ast
import operator
import re
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._typing import Array, Namespace
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.precedence import refuse_unbracketed, with_words
from funcsurv.formula.spelling import without_backticks
from funcsurv.formula.syntax import parse_code
from funcsurv.formula.table import Table, is_array, is_missing, plain

_STRING_OR_REFERENCE = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|@([^\W\d]\w*)""")
_MARK = "_at_"  # stands for the @ of a caller's variable, which is not Python

# What `DataFrame.query` knows by name, beyond what a formula does.
_NUMPY_NAMES = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("expm1", "log1p", "log10", "floor", "ceil", "inf"),
)


def evaluate_condition(code: str, table: Table, namespace: Namespace) -> pd.Series:
    """Whether the condition holds in each row, or NA where that is unknown. ``@name`` is found in `namespace`."""
    known: dict[str, Any] = {name: getattr(np, name) for name in _NUMPY_NAMES}
    for level, name in enumerate(table.index.names):
        known[name or "index"] = table.index.get_level_values(level).array

    def marked(found: re.Match[str]) -> str:
        string, name = found.groups()
        if string:
            return string
        if name not in namespace:
            raise FormulaError(f"subset uses @{name}, which is not defined. Define it, or write its value there.")
        known[_MARK + name] = as_pandas(namespace[name])
        return _MARK + name

    code = _STRING_OR_REFERENCE.sub(marked, without_backticks(" ".join(code.splitlines()))).strip()
    try:
        return _Condition(table, known).truth(code)
    except (FormulaError, DataError) as error:
        message = str(error).replace(_MARK, "@").replace("in the formula", "in subset")
        raise type(error)(message) from error.__cause__


class _Condition:
    """Evaluates the parts of a condition. A part that is unknown in a row does not matter where another decides."""

    def __init__(self, table: Table, known: Namespace) -> None:
        self.table = table
        self.known = known

    def truth(self, code: str) -> pd.Series:
        parse_code(code)  # refuses what is not Python, before it is split into tokens
        code = with_words(code)
        node = parse_code(code)
        if isinstance(node, ast.BoolOp):
            combine = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(combine, [self._truth_of_part(code, part) for part in node.values])
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~self._truth_of_part(code, node.operand)
        refuse_unbracketed(code, node)
        if not isinstance(node, ast.Compare):
            return self._flags(node)
        lefts = [node.left, *node.comparators[:-1]]
        return reduce(operator.and_, map(self._compared, lefts, node.ops, node.comparators))

    def _truth_of_part(self, code: str, part: ast.expr) -> pd.Series:
        return self.truth(ast.get_source_segment(code, part) or "")

    def _compared(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> pd.Series:
        is_equality = isinstance(relation, ast.Eq | ast.NotEq)
        is_membership = isinstance(relation, ast.In | ast.NotIn)
        if (is_equality and self._is_list(left)) or (is_membership and isinstance(left, ast.Constant)):
            left, right = right, left
        if is_membership or (is_equality and self._is_list(right)):
            is_member = self._is_member(left, right)
            return is_member if isinstance(relation, ast.In | ast.Eq) else ~is_member
        return self._flags(ast.Compare(left, [relation], [right]))

    def _reference(self, node: ast.expr) -> Any:
        """The caller's variable, if the node is no more than ``@name``."""
        if isinstance(node, ast.Name) and node.id.startswith(_MARK):
            return self.known.get(node.id)
        return None

    def _is_list(self, node: ast.expr) -> bool:
        return isinstance(node, ast.List | ast.Tuple) or isinstance(self._reference(node), list | tuple)

    def _is_member(self, item: ast.expr, collection: ast.expr) -> pd.Series:
        """As in ``isin``, a missing value is in no list of other values."""
        members = self._reference(collection)
        if members is None:
            members = self._evaluate(collection)[0]
        if isinstance(members, str) or not isinstance(members, Iterable):
            members = [members]
        return self._by_row(self._evaluate(item)[0], item).isin(list(members)).astype("boolean")

    def _evaluate(self, node: ast.expr) -> tuple[Any, Array]:
        """The value, and the rows in which it rests on a missing one."""
        expression = Expression.of(ast.unparse(node), self.table, self.known)
        variables = {}
        for name in expression.variables:
            value = self.table[name] if name in self.table else self.table.aligned(self.known[name], name)
            variables[name] = plain(value)
        unknown = np.zeros(len(self.table), dtype=bool)
        for mask in expression.missing(variables).values():
            unknown |= mask
        return expression.evaluate(variables), unknown

    def _by_row(self, value: Any, node: ast.expr) -> pd.Series:
        values = self.table.aligned(value if is_array(value) else [value] * len(self.table), ast.unparse(node))
        if values.ndim > 1:
            raise DataError(f"In subset, {ast.unparse(node)} has several values in each row. Reduce them to one.")
        return values.reset_index(drop=True)

    def _flags(self, node: ast.expr) -> pd.Series:
        reference = self._reference(node)
        if reference is None:
            value, unknown = self._evaluate(node)
        else:
            value, unknown = reference, np.zeros(len(self.table), dtype=bool)
        values = self._by_row(value, node).astype(object)
        unknown = unknown | is_missing(values)
        if not values[~unknown].isin([0, 1]).all():
            code = ast.unparse(node)
            raise DataError(
                f"subset must be True or False in each row, and {code} is not. Compare it, as in ({code}) > 0."
            )
        return pd.Series(pd.arrays.BooleanArray(values.mask(unknown, False).to_numpy(dtype=bool), unknown))
