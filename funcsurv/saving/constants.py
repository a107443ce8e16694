"""Which of a formula's constants are public: a large one, such as a dict by id, may describe single subjects."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from funcsurv._messages import warn
from funcsurv._typing import Namespace
from funcsurv.exceptions import SavingWarning
from funcsurv.fitting.problem import Problem
from funcsurv.formula.expressions import Expression
from funcsurv.formula.syntax import called_name, parse_code

MOST_PUBLIC_VALUES = 20


def _count(value: Any) -> int:
    """How many single values it holds."""
    if isinstance(value, Mapping):
        return sum(map(_count, value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(_count, value))
    if hasattr(value, "keywords"):  # a partial function
        return _count([value.args, value.keywords])
    return int(np.size(value))


def _name_in(key: str) -> str:
    """A constant's key is its role and its name, as in "value cut"."""
    return key.partition(" ")[2]


def _is_name(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _uses(tree: ast.AST, name: str) -> int:
    return sum(_is_name(node, name) for node in ast.walk(tree))


def _entries_named(tree: ast.AST, name: str, value: object) -> object:
    """The part of a constant that the code needs: of a dict that is only read as ``name["key"]``, those entries."""
    keys = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Subscript) and _is_name(node.value, name) and isinstance(node.slice, ast.Constant):
            keys.append(node.slice.value)
    if isinstance(value, Mapping) and len(keys) == _uses(tree, name):
        return {key: value[key] for key in keys if key in value}
    return value


def _only_teaches(tree: ast.AST, name: str) -> bool:
    """Whether a constant only gives levels, contrasts or knots, which new data take from the fit."""
    options: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and called_name(node) == "C":
            options += [*node.args[1:], *node.keywords]
        elif isinstance(node, ast.Call) and called_name(node) in ("bs", "cr", "cc"):
            options += [keyword for keyword in node.keywords if keyword.arg == "knots"]
    values = [getattr(option, "value", option) for option in options]
    return sum(_is_name(value, name) for value in values) == _uses(tree, name)


def public_constants(expression: Expression) -> tuple[dict[str, Any], list[str]]:
    """The constants that may be shared, and the keys of those that may not."""
    public = {}
    withheld = list(expression.withheld)
    for key, constant in expression.constants.items():
        tree = parse_code(expression.code)
        needed = _entries_named(tree, _name_in(key), constant)
        if _count(needed) <= MOST_PUBLIC_VALUES:
            public[key] = needed
        elif _only_teaches(tree, _name_in(key)):
            public[key] = None
        else:
            withheld.append(key)
    return public, withheld


def expressions_of(problem: Problem) -> Iterator[Expression]:
    yield from problem.call.response
    for design in problem.designs.values():
        yield from (factor.expression for factor in design.layout.factors)
        yield from (term.expression for term in design.layout.bases.values() if term.expression is not None)


def warn_of_withheld(problem: Problem) -> None:
    if problem.design.random_blocks:
        warn("The groups' own effects were not saved, so that model takes every group as new.", SavingWarning)
    warn_of_withheld_constants(expressions_of(problem))


def warn_of_withheld_constants(expressions: Iterable[Expression]) -> None:
    names: set[str] = set()
    for expression in expressions:
        _, withheld = public_constants(expression)
        names.update(map(_name_in, withheld))
    for name in sorted(names):
        warn(
            f"The formula uses {name}, which holds over {MOST_PUBLIC_VALUES} values and may describe single subjects, "
            f'so it was not saved. To predict, load the model with eval_env={{"{name}": ...}}.',
            SavingWarning,
        )


def supply_constants(expressions: Iterable[Expression], given: Namespace) -> None:
    """Fill in withheld constants, by name."""
    for expression in expressions:
        found = {key: given[_name_in(key)] for key in expression.withheld if _name_in(key) in given}
        expression.constants |= found
        expression.withheld = tuple(key for key in expression.withheld if key not in found)
