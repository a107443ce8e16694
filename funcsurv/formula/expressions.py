"""Evaluate a factor's code, remembering what it learnt as plain, picklable state."""

import ast
import builtins
import copy
import importlib
import inspect
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.formula.syntax import called_name, parse_code
from funcsurv.formula.table import Table, is_array


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_LIBRARY: dict[str, Any] = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_LIBRARY |= {"C": Categorical, "np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_R_SPLINES = ("ns", "poly", "pspline", "rcs", "s")


def caller_namespace() -> Mapping[str, Any]:
    """The variables of the nearest caller outside this package."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "funcsurv":
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def quoted_name(node: ast.AST) -> str | None:
    """The variable that ``x`` or ``Q("x")`` names."""
    if isinstance(node, ast.Call) and called_name(node) == "Q" and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return node.id if isinstance(node, ast.Name) else None


class _Rewriter(ast.NodeTransformer):
    """Route each name through ``_value`` and each call through ``_callee``.

    A function and a column can then share a name, and a stateful transform is seen however it is spelt.
    """

    def __init__(self, tree: ast.AST) -> None:
        self.names: dict[tuple[str, str], None] = {}
        self.n_calls = 0
        self.role = "value"
        bound = (node for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        self.local = {node.id for node in bound} | {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}

    def _lookup(self, name: str, role: str) -> ast.expr:
        self.names[name, role] = None
        return ast.Call(ast.Name("_value", ast.Load()), [ast.Constant(name), ast.Constant(role)], [])

    def _visit_as(self, node: ast.expr, role: str) -> ast.expr:
        if isinstance(node, ast.Name) and node.id not in self.local:
            return self._lookup(node.id, role)
        return self.visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in self.local else self._lookup(node.id, "value")

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return ast.Attribute(self._visit_as(node.value, "owner"), node.attr, node.ctx)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := quoted_name(node)) is not None:
            return self._lookup(name, "value")
        self.n_calls += 1
        callee = ast.Call(
            ast.Name("_callee", ast.Load()), [ast.Constant(self.n_calls), self._visit_as(node.func, "function")], []
        )
        keywords = [ast.keyword(each.arg, self.visit(each.value)) for each in node.keywords]
        return ast.Call(callee, [self.visit(each) for each in node.args], keywords)


def _rewritten(code: str) -> tuple[ast.Expression, list[tuple[str, str]]]:
    tree = parse_code(code)
    rewriter = _Rewriter(tree)
    return ast.fix_missing_locations(ast.Expression(rewriter.visit(tree))), list(rewriter.names)


@dataclass(eq=False)
class Expression:
    """Code whose names are sorted, once, into variables (a value a row) and constants.

    A variable must come with any new data, even if the fit found it in the caller's namespace.
    """

    code: str
    variables: list[str] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)  # by role and name, as in "value cut"
    modules: dict[str, str] = field(default_factory=dict)
    learnt: dict[int, dict[str, Any]] = field(default_factory=dict)  # by the number of the call
    withheld: tuple[str, ...] = ()  # constants that a saved model left out

    @classmethod
    def of(cls, code: str, table: Table, namespace: Mapping[str, Any]) -> "Expression":
        expression = cls(code)
        for name, role in _rewritten(code)[1]:
            expression._classify(name, role, table, namespace)
        return expression

    def _classify(self, name: str, role: str, table: Table, namespace: Mapping[str, Any]) -> None:
        key = f"{role} {name}"
        outer: Any = namespace.get(name)
        known = name in _LIBRARY or hasattr(builtins, name)
        if role == "function":
            if callable(outer) and outer is not getattr(patsy.builtins, name, None) and name != "C":
                self.constants[key] = outer
            elif not known:
                advice = "For a spline, use bs or cr." if name in _R_SPLINES else "Import or define it first."
                raise FormulaError(f"{self.code} calls {name}, which is not defined. {advice}")
        elif isinstance(outer, ModuleType) and (role == "owner" or name not in table):
            self.modules[key] = outer.__name__
        elif name in table:
            self.variables.append(name)
        elif isinstance(outer, pd.DataFrame) and role == "owner":
            raise FormulaError(f"{self.code} reaches into the frame {name}. Name a column of the data instead.")
        elif is_array(outer) and len(outer) == len(table):
            self.variables.append(name)
        elif self.code == name and is_array(outer):
            table.aligned(outer, repr(name))
        elif self.code == name or (name not in namespace and not known):
            raise table.unknown(name)
        elif name in namespace:
            self.constants[key] = copy.copy(outer) if is_array(outer) or isinstance(outer, dict) else outer

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """The first evaluation teaches any stateful transforms; later ones replay them."""
        if self.code in self.variables:
            return variables[self.code]

        def value(name: str, role: str) -> Any:
            key = f"{role} {name}"
            if key in self.withheld:
                raise UndefinedError(
                    f"{self.code} needs {name}, which may describe single subjects and was not saved. "
                    f'Load the model with eval_env={{"{name}": ...}}.'
                )
            if key in self.constants:
                return self.constants[key]
            if key in self.modules:
                return importlib.import_module(self.modules[key])
            if role != "function" and name in self.variables:
                return variables[name]
            return _LIBRARY[name] if name in _LIBRARY else getattr(builtins, name)

        try:
            # The caller checks for values that are not finite, and names the rows.
            with np.errstate(all="ignore"):
                code = compile(_rewritten(self.code)[0], "<formula>", "eval")
                return eval(code, {"_value": value, "_callee": self._callee})
        except FuncsurvError:
            raise
        except Exception as error:
            advice = " Bracket each comparison, as in (a > 1) & (b == 2)." * bool(re.search(r"[<>=].*[&|]", self.code))
            raise FormulaError(f"Cannot evaluate {self.code}: {error}{advice}") from error

    def _callee(self, call: int, function: Any) -> Callable[..., Any]:
        factory = getattr(function, "__patsy_stateful_transform__", None)
        if factory is None:
            return function

        def stateful(*args: Any, **kwargs: Any) -> Any:
            transform = factory()
            if call not in self.learnt:
                transform.memorize_chunk(*args, **kwargs)
                transform.memorize_finish()
                self.learnt[call] = vars(transform)
            vars(transform).update(self.learnt[call])
            return transform.transform(*args, **kwargs)

        return stateful


def evaluate_option(node: ast.expr, table: Table, namespace: Mapping[str, Any]) -> Any:
    """The value of a term's option, such as ``grid=s``, which is never a variable."""
    if isinstance(node, ast.Constant):
        return node.value
    known = {**namespace, **(table.data if isinstance(table.data, Mapping) else {})}
    if isinstance(node, ast.Name) and node.id not in known:
        raise FormulaError(f'{node.id} is not defined. If it is a word, put it in quotes: "{node.id}".')
    return Expression.of(f"({ast.unparse(node)})", Table({"": []}), known).evaluate({})


def names_used(code: str) -> dict[str, Any]:
    """The part of the caller's namespace that a formula may need, to take to another process."""
    namespace = caller_namespace()
    return {name: namespace[name] for name in set(re.findall(r"\w+", code)) if name in namespace}
