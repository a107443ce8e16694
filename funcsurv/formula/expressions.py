"""Evaluate a factor's code, remembering what it learnt as plain, picklable state."""

import ast
import builtins
import copy
import importlib
import inspect
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from funcsurv._frames import as_pandas
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.history import last_values
from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.formula.gaps import Gaps
from funcsurv.formula.rewriting import program_of, quoted_name
from funcsurv.formula.stateful import apply_stateful
from funcsurv.formula.syntax import parse_code
from funcsurv.formula.table import Table, is_array, is_missing, plain


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _last(curves: Any) -> pd.Series:
    """``last(W)``: each curve's latest value."""
    if not isinstance(curves, pd.Series) or (sample := own_sample(curves)) is None:
        raise FormulaError("last takes a Curves column, as in last(W).")
    return pd.Series(last_values(sample), curves.index)


_LIBRARY: dict[str, Any] = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_LIBRARY |= {"C": Categorical, "np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_LIBRARY["last"] = _last
LIBRARY_NAMES = frozenset(_LIBRARY)
_R_SPLINES = ("ns", "poly", "pspline", "rcs")


def caller_namespace() -> Mapping[str, Any]:
    """The variables of the nearest caller outside this package."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "funcsurv":
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def _bare_name(code: str) -> str | None:
    """The name, if the code is no more than ``Q("name")``."""
    node = parse_code(code)
    return quoted_name(node) if isinstance(node, ast.Call) else None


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
        for name, role in program_of(code).names:
            expression._classify(name, role, table, namespace)
        return expression

    def _classify(self, name: str, role: str, table: Table, namespace: Mapping[str, Any]) -> None:
        key = f"{role} {name}"
        outer: Any = as_pandas(namespace.get(name))
        known = name in _LIBRARY or hasattr(builtins, name)
        if role == "function":
            if callable(outer) and outer is not getattr(patsy.builtins, name, None) and name != "C":
                self.constants[key] = outer
            elif not known:
                advice = "For a spline, use s, bs or cr." if name in _R_SPLINES else "Import or define it first."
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
        elif name in (self.code, _bare_name(self.code)) or (name not in namespace and not known):
            raise table.unknown(name)
        elif name in namespace:
            self.constants[key] = copy.copy(outer) if is_array(outer) or isinstance(outer, dict) else outer

    def _lookup(self, name: str, role: str) -> Any:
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
        return _LIBRARY[name] if name in _LIBRARY else getattr(builtins, name)

    def _run(self, code: CodeType, variables: Mapping[str, Any], learnt: dict[int, dict[str, Any]], gaps: Gaps) -> Any:
        def value(name: str, role: str) -> Any:
            is_variable = role != "function" and name in self.variables and f"{role} {name}" not in self.modules
            return gaps.note(variables[name]) if is_variable else self._lookup(name, role)

        def callee(call: int, function: Any) -> Any:
            factory = getattr(function, "__patsy_stateful_transform__", None)
            return (
                function
                if factory is None
                else partial(apply_stateful, factory(), learnt.setdefault(call, {}), self.code)
            )

        hooks = {"_gapped": gaps.gapped, "_handled": gaps.handled, "_decided": gaps.decided, "_logical": gaps.logical}
        try:
            # The caller checks for values that are not finite, and names the rows.
            with np.errstate(all="ignore"):
                return eval(code, {"_value": value, "_callee": callee, **hooks})
        except (FuncsurvError, Warning):
            raise
        except Exception as error:
            advice = " Bracket each comparison, as in (a > 1) & (b == 2)." * bool(re.search(r"[<>=].*[&|]", self.code))
            raise FormulaError(f"Cannot evaluate {self.code}: {error}{advice}") from error

    def _n_rows(self, variables: Mapping[str, Any]) -> int:
        return len(variables[self.variables[0]]) if self.variables else 0

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """The first evaluation teaches any stateful transforms; later ones replay them."""
        if self.code in self.variables:
            return variables[self.code]
        return self._run(program_of(self.code).code, variables, self.learnt, Gaps(self._n_rows(variables)))

    def missing(self, variables: Mapping[str, Any]) -> dict[str, Array]:
        """The rows in which it has no value, by cause: a variable, or itself if it handles some. It learns nothing."""
        program = program_of(self.code)
        masks = {name: is_missing(variables[name]) for name in self.variables if name in program.passed_on}
        if program.handlers and self.variables:
            gaps, own = Gaps(self._n_rows(variables)), {name: plain(variables[name]) for name in self.variables}
            for handler in program.handlers:
                self._run(handler, own, {call: dict(state) for call, state in self.learnt.items()}, gaps)
            masks[self.code] = gaps.unknown
        return masks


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
