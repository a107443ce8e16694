"""Which of a formula's constants are public: a large one, such as a dict by id, may describe single subjects."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from funcsurv._messages import warn
from funcsurv.exceptions import FuncsurvWarning
from funcsurv.fitting.problem import Problem
from funcsurv.formula.expressions import Expression
from funcsurv.formula.syntax import called_name, parse_code
from funcsurv.terms.computed_source import ComputedSource

MOST_PUBLIC_VALUES = 20


def _count(value: Any) -> int:
    if isinstance(value, Mapping):
        return sum(map(_count, value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(_count, value))
    if hasattr(value, "keywords"):  # a partial function
        return _count([value.args, value.keywords])
    return int(np.size(value))


def _uses(tree: ast.AST, name: str) -> int:
    return sum(isinstance(node, ast.Name) and node.id == name for node in ast.walk(tree))


def _entries_named(tree: ast.AST, name: str, value: Any) -> Any:
    """Of a dict that is only read as ``name["key"]``, those entries."""
    keys = [
        node.slice.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Subscript)
        and getattr(node.value, "id", None) == name
        and isinstance(node.slice, ast.Constant)
    ]
    if isinstance(value, Mapping) and len(keys) == _uses(tree, name):
        return {key: value[key] for key in keys if key in value}
    return value


def _only_teaches(tree: ast.AST, name: str) -> bool:
    """Whether it only gives levels, contrasts or knots, which new data take from the fit."""
    options: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and called_name(node) == "C":
            options += [*node.args[1:], *node.keywords]
        elif isinstance(node, ast.Call) and called_name(node) in ("bs", "cr", "cc"):
            options += [each for each in node.keywords if each.arg == "knots"]
    return sum(getattr(getattr(each, "value", each), "id", None) == name for each in options) == _uses(tree, name)


def public_constants(expression: Expression) -> tuple[dict[str, Any], list[str]]:
    """The constants that may be shared, and the keys of those that may not."""
    public, withheld = {}, list(expression.withheld)
    for key, whole in expression.constants.items():
        tree, name = parse_code(expression.code), key.partition(" ")[2]
        if _count(value := _entries_named(tree, name, whole)) <= MOST_PUBLIC_VALUES:
            public[key] = value
        elif _only_teaches(tree, name):
            public[key] = None
        else:
            withheld.append(key)
    return public, withheld


def expressions_of(problem: Problem) -> Iterator[Expression]:
    yield from problem.call.response
    for design in problem.designs.values():
        yield from (factor.expression for factor in design.layout.factors)
        sources = (term.source for term in design.layout.bases.values())
        yield from (source.expression for source in sources if isinstance(source, ComputedSource))


def warn_of_withheld(problem: Problem) -> None:
    if problem.design.random_blocks:
        warn("The groups' own effects were not saved, so that model takes every group as new.", FuncsurvWarning)
    for name in {key.partition(" ")[2] for each in expressions_of(problem) for key in public_constants(each)[1]}:
        warn(
            f"The formula uses {name}, which holds over {MOST_PUBLIC_VALUES} values and may describe single subjects, "
            f'so it was not saved. To predict, load the model with eval_env={{"{name}": ...}}.',
            FuncsurvWarning,
        )


def supply_constants(problem: Problem, given: Mapping[str, Any]) -> None:
    """Fill in withheld constants, by name."""
    for expression in expressions_of(problem):
        found = {key: given[name] for key in expression.withheld if (name := key.partition(" ")[2]) in given}
        expression.constants |= found
        expression.withheld = tuple(key for key in expression.withheld if key not in found)
