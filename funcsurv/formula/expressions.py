"""Evaluate a factor's code, remembering what it learnt as plain, picklable state."""

import ast
import builtins
import copy
import importlib
import inspect
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from funcsurv._adapters.patsy import transform_class
from funcsurv._frames import as_pandas
from funcsurv._typing import Array, Namespace
from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.formula.gaps import Gaps
from funcsurv.formula.histories import SUMMARIES
from funcsurv.formula.rewriting import program_of, quoted_name
from funcsurv.formula.stateful import apply_stateful
from funcsurv.formula.syntax import parse_code
from funcsurv.formula.table import Table, Variables, is_array, is_missing, plain


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_LIBRARY: dict[str, Any] = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_LIBRARY |= {"C": Categorical, "np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_LIBRARY |= SUMMARIES
LIBRARY_NAMES = frozenset(_LIBRARY)
# What to write in place of R's functions.
_R_ADVICE = {
    **dict.fromkeys(("ns", "poly", "pspline", "rcs"), "For a spline, use s, bs or cr."),
    "relevel": "To choose the reference level, write C(x, Treatment('level')).",
    "c": "Write a list in square brackets, as in [1, 2, 3].",
}


def caller_namespace() -> Namespace:
    """The variables of the nearest caller outside this package."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "funcsurv":
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def _is_provided(name: str) -> bool:
    """Whether a formula can use the name without the caller's defining it."""
    return name in _LIBRARY or hasattr(builtins, name)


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
    def of(cls, code: str, table: Table, namespace: Namespace) -> "Expression":
        expression = cls(code)
        for name, role in program_of(code).names:
            if role == "function":
                expression._classify_function(name, namespace)
            else:
                expression._classify_value(name, role, table, namespace)
        return expression

    def _classify_function(self, name: str, namespace: Namespace) -> None:
        """The caller's function wins over the library's, except for ``C``."""
        callers = as_pandas(namespace.get(name))
        if callable(callers) and callers is not getattr(patsy.builtins, name, None) and name != "C":
            self.constants[f"function {name}"] = callers
        elif not _is_provided(name):
            advice = _R_ADVICE.get(name, "Import or define it first.")
            raise FormulaError(f"{self.code} calls {name}, which is not defined. {advice}")

    def _classify_value(self, name: str, role: str, table: Table, namespace: Namespace) -> None:
        """Record a name as a module, a variable or a constant. Its role is "owner" before a dot, or else "value"."""
        key = f"{role} {name}"
        callers = as_pandas(namespace.get(name))
        if isinstance(callers, ModuleType) and (role == "owner" or name not in table):
            self.modules[key] = callers.__name__
        elif name in table:
            self.variables.append(name)
        elif isinstance(callers, pd.DataFrame) and role == "owner":
            raise FormulaError(f"{self.code} reaches into the frame {name}. Name a column of the data instead.")
        elif is_array(callers) and len(callers) == len(table):
            self.variables.append(name)
        elif self.code == name and is_array(callers):
            table.aligned(callers, repr(name))  # raises the error for a wrong length
        elif name in (self.code, _bare_name(self.code)):
            raise table.unknown(name)
        elif name in namespace:
            is_mutable = is_array(callers) or isinstance(callers, dict)
            self.constants[key] = copy.copy(callers) if is_mutable else callers
        elif not _is_provided(name):
            raise table.unknown(name)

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

    def _run(self, code: CodeType, variables: Variables, learnt: dict[int, dict[str, Any]], gaps: Gaps) -> Any:
        """Run rewritten code, giving it the hooks that `rewriting` put in."""

        def value(name: str, role: str) -> Any:
            is_variable = role != "function" and name in self.variables and f"{role} {name}" not in self.modules
            return gaps.note(variables[name]) if is_variable else self._lookup(name, role)

        def callee(call: int, function: Callable[..., object]) -> Callable[..., object]:
            new_transform = transform_class(function)
            if new_transform is None:
                return function
            return partial(apply_stateful, new_transform(), learnt.setdefault(call, {}), self.code)

        hooks = {"_gapped": gaps.gapped, "_handled": gaps.handled, "_decided": gaps.decided, "_logical": gaps.logical}
        try:
            # The caller checks for values that are not finite, and names the rows.
            with np.errstate(all="ignore"):
                return eval(code, {"_value": value, "_callee": callee, **hooks})
        except (FuncsurvError, Warning):
            raise
        except Exception as error:
            advice = ""
            if re.search(r"[<>=].*[&|]", self.code):
                advice = " Bracket each comparison, as in (a > 1) & (b == 2)."
            raise FormulaError(f"Cannot evaluate {self.code}: {error}{advice}") from error

    def _n_rows(self, variables: Variables) -> int:
        return len(variables[self.variables[0]]) if self.variables else 0

    def evaluate(self, variables: Variables) -> Any:
        """The first evaluation teaches any stateful transforms; later ones replay them."""
        if self.code in self.variables:
            return variables[self.code]
        return self._run(program_of(self.code).code, variables, self.learnt, Gaps(self._n_rows(variables)))

    def missing(self, variables: Variables) -> dict[str, Array]:
        """The rows in which it has no value, by cause: a variable, or itself if it handles some. It learns nothing."""
        program = program_of(self.code)
        masks = {name: is_missing(variables[name]) for name in self.variables if name in program.passed_on}
        if program.handlers and self.variables:
            gaps = Gaps(self._n_rows(variables))
            values = {name: plain(variables[name]) for name in self.variables}
            for handler in program.handlers:
                learnt_copy = {call: dict(state) for call, state in self.learnt.items()}
                self._run(handler, values, learnt_copy, gaps)
            masks[self.code] = gaps.unknown
        return masks | self._without_slope(variables, masks)

    def summary_calls(self) -> list[tuple[str, ast.Call]]:
        """Its calls of the library's ``last``, ``first`` and ``slope``, with their names. The caller's are left out."""
        calls = []
        for node in ast.walk(parse_code(self.code)):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 1:
                key = f"function {node.func.id}"
                if node.func.id in SUMMARIES and key not in self.constants and key not in self.withheld:
                    calls.append((node.func.id, node))
        return calls

    def _without_slope(self, variables: Variables, missing: dict[str, Array]) -> dict[str, Array]:
        """The rows whose curve has a single value, for each ``slope`` that passes on its `missing` variables."""
        masks = {}
        for function, node in self.summary_calls():
            code = ast.unparse(node)
            passed_on = [missing[name] for name, _ in program_of(code).names if name in missing]
            if function == "slope" and passed_on:
                values = replace(self, code=code, learnt={}).evaluate(variables)
                masks[code] = is_missing(values) & ~np.any(passed_on, axis=0)
        return masks


def evaluate_option(node: ast.expr, table: Table, namespace: Namespace) -> Any:
    """The value of a term's option, such as ``grid=s``, which is never a variable."""
    if isinstance(node, ast.Constant):
        return node.value
    known = dict(namespace)
    if isinstance(table.data, Mapping):
        known.update(table.data)
    if isinstance(node, ast.Name) and node.id not in known:
        raise FormulaError(f'{node.id} is not defined. If it is a word, put it in quotes: "{node.id}".')
    return Expression.of(f"({ast.unparse(node)})", Table({"": []}), known).evaluate({})
