"""Read a formula into terms."""

import ast
import itertools
import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula as parse_tree

from funcsurv._limits import FORMULA_LENGTH, INTERACTION_ORDER, NESTING, check_width
from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.r_habits import refuse_r_powers, refuse_r_terms

_LIMIT_LOCK = threading.RLock()


@dataclass(frozen=True)
class Formula:
    """A formula as the code of its response and of each term's factors, in the order written."""

    response: str | None
    terms: list[tuple[str, ...]]
    intercept: bool
    removed: tuple[str, ...] = ()  # factors after a minus sign


def check_text(text: Any) -> None:
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string, such as 'Surv(time, event) ~ age'; got {text!r}.")
    if len(text) > FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {FORMULA_LENGTH:,}. Use the array form."
        )
    if max(itertools.accumulate((char in "([{") - (char in ")]}") for char in text), default=0) > NESTING:
        raise FormulaError(
            f"The formula's brackets are nested more than {NESTING} deep, the limit. Compute that term as a column."
        )


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """patsy recurses once for each term of a sum."""
    with _LIMIT_LOCK:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + 2 * FORMULA_LENGTH)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


def _extent(node: Any) -> tuple[int, int]:
    """Bounds on the number of terms and on their order, found without multiplying the formula out."""
    if not node.args:
        return 1, 1
    (left, left_order), (right, right_order) = (
        _extent(node.args[0]),
        _extent(node.args[-1]) if len(node.args) > 1 else (0, 0),
    )
    if node.type == "**":
        power = min(int(text), left) if (text := getattr(node.args[1].token, "extra", "") or "").isdigit() else 1
        count, order = sum(math.comb(left, each + 1) for each in range(power)), left_order * power
    elif node.type in ("*", ":", "/"):
        count, order = (
            {"*": left * right + left + right, ":": left * right, "/": left + right}[node.type],
            left_order + right_order,
        )
    else:
        count, order = {"+": left + right, "~": max(left, right)}.get(node.type, left), max(left_order, right_order)
    if order > INTERACTION_ORDER:
        raise FormulaError(
            f"The formula has interactions of over {INTERACTION_ORDER} factors, the limit. Write + for main effects."
        )
    check_width(count, "The formula, once multiplied out,")
    return count, order


def _removed(node: Any, is_removed: bool) -> list[str]:
    if not node.args:
        return [node.token.extra] * (is_removed and node.type == "PYTHON_EXPR")
    last = len(node.args) - 1
    return [
        code
        for index, each in enumerate(node.args)
        for code in _removed(each, is_removed or (node.type == "-" and index == last))
    ]


def parse_formula(text: str, *, response: bool = True) -> Formula:
    try:
        with _deep_recursion():
            tree = parse_tree(" ".join(text.splitlines()))
            _extent(tree)
            removed = _removed(tree, False)
            description = patsy.ModelDesc.from_formula(tree)
    except (patsy.PatsyError, SyntaxError, TokenError, AssertionError, ValueError, IndexError) as error:
        if isinstance(error, FuncsurvError):
            raise
        advice = " Write ** for R's ^." * ("^" in text)
        raise FormulaError(f"Cannot read the formula {text!r}: {getattr(error, 'message', error)}.{advice}") from None
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) == 2 and response:  # statsmodels' spelling of successes and failures
        left = [f"cbind({', '.join(left)})"]
    if len(left) != response:
        example = "one response before '~', as in 'y ~ x'" if response else "no response, only terms"
        raise FormulaError(f"The formula {text!r} must have {example}.")
    terms = [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
    for code in dict.fromkeys(itertools.chain(*terms)):
        refuse_r_terms(code)
        refuse_r_powers(code, parse_code(code))
    return Formula(left[0] if left else None, [term for term in terms if term], () in terms, tuple(removed))


def parse_code(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        tree = None
    except (SyntaxError, ValueError):
        advice = "list the terms" if code == "." else "put a name with odd characters in backticks"
        raise FormulaError(f"Cannot read {code!r} in the formula: it must be Python; {advice}.") from None
    level: list[Any] = [tree]
    for _ in range(5 * NESTING if tree else 0):
        if not (level := [child for node in level for child in ast.iter_child_nodes(node)]):
            break
    if tree is None or level:
        raise FormulaError(f"The term {code[:40]}... is nested beyond the limit. Compute it as a column.")
    return tree


def called_name(node: ast.AST) -> str | None:
    """The function's own name in a call, dotted or not."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def _by_label(matrix: Any, names: list[str]) -> Any:
    """A labelled restriction in the coefficients' order, with zeros for those that it leaves out."""
    frame = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if not isinstance(frame, pd.DataFrame) or pd.api.types.is_integer_dtype(frame.columns):
        return matrix
    if unknown := [name for name in frame.columns if name not in names]:
        raise FuncsurvError(
            f"The hypothesis names {unknown[0]!r}, which is no coefficient. {suggestion(str(unknown[0]), names)}"
        )
    return frame.reindex(columns=names, fill_value=0).to_numpy(dtype=float)


def parse_constraints(constraints: Any, names: list[str]) -> tuple[Array, Array]:
    """``R`` and ``q`` of the hypothesis ``R b = q``, from any form that statsmodels' `wald_test` takes."""
    if isinstance(constraints, tuple) and len(constraints) == 2:
        constraints = _by_label(constraints[0], names), constraints[1]
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(_by_label(constraints, names))
    except (patsy.PatsyError, ValueError) as error:
        raise FuncsurvError(
            f"Cannot read the hypothesis ({getattr(error, 'message', error)}). Give a term's name, a string such "
            f"as 'age = 0', or a matrix with {len(names)} columns, one for each of params."
        ) from None
    return np.asarray(parsed.coefs), np.ravel(parsed.constants)
