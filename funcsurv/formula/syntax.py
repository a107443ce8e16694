"""Read a formula into terms."""

import ast
import itertools
import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from tokenize import TokenError

import numpy as np
import pandas as pd
import patsy

from funcsurv._adapters.patsy import SyntaxTree
from funcsurv._limits import FORMULA_LENGTH, INTERACTION_ORDER, NESTING, check_width
from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.precedence import refuse_unbracketed
from funcsurv.formula.r_habits import refuse_r_powers, refuse_r_terms

_LIMIT_LOCK = threading.RLock()


@dataclass(frozen=True)
class Formula:
    """A formula as the code of its response and of each term's factors, in the order written."""

    response: str | None
    terms: list[tuple[str, ...]]
    intercept: bool
    removed: tuple[str, ...] = ()  # factors after a minus sign


def _bracket_depth(text: str) -> int:
    steps = ((char in "([{") - (char in ")]}") for char in text)
    return max(itertools.accumulate(steps), default=0)


def check_text(text: object) -> None:
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string, such as 'Surv(time, event) ~ age'; got {text!r}.")
    if len(text) > FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {FORMULA_LENGTH:,}. Use the array form."
        )
    if _bracket_depth(text) > NESTING:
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


def _extent(tree: SyntaxTree) -> tuple[int, int]:
    """Bounds on the number of terms and on their order, found without multiplying the formula out."""
    operands = tree.operands
    if not operands:
        return 1, 1
    left, left_order = _extent(operands[0])
    right, right_order = _extent(operands[-1]) if len(operands) > 1 else (0, 0)
    if tree.operator == "**":
        exponent = operands[1].text
        power = min(int(exponent), left) if exponent.isdigit() else 1
        count = sum(math.comb(left, size) for size in range(1, power + 1))
        order = left_order * power
    elif tree.operator in ("*", ":", "/"):
        counts = {"*": left * right + left + right, ":": left * right, "/": left + right}
        count = counts[tree.operator]
        order = left_order + right_order
    else:
        counts = {"+": left + right, "~": max(left, right)}
        count = counts.get(tree.operator, left)
        order = max(left_order, right_order)
    if order > INTERACTION_ORDER:
        raise FormulaError(
            f"The formula has interactions of over {INTERACTION_ORDER} factors, the limit. Write + for main effects."
        )
    check_width(count, "The formula, once multiplied out,")
    return count, order


def _removed_factors(tree: SyntaxTree, is_removed: bool = False) -> list[str]:
    """The code of the factors that follow a minus sign."""
    operands = tree.operands
    if not operands:
        return [tree.text] if is_removed and tree.is_factor else []
    removed = []
    for operand in operands:
        follows_minus = tree.operator == "-" and operand is operands[-1]
        removed += _removed_factors(operand, is_removed or follows_minus)
    return removed


def _factor_codes(term: patsy.Term) -> tuple[str, ...]:
    return tuple(factor.code for factor in term.factors)


def _response_code(description: patsy.ModelDesc, text: str, is_wanted: bool) -> str | None:
    codes = [code for term in description.lhs_termlist for code in _factor_codes(term)]
    if not is_wanted:
        if codes:
            raise FormulaError(f"The formula {text!r} must have no response, only terms.")
        return None
    if len(codes) == 2:  # statsmodels' spelling of successes and failures
        return f"cbind({', '.join(codes)})"
    if len(codes) != 1:
        raise FormulaError(f"The formula {text!r} must have one response before '~', as in 'y ~ x'.")
    return codes[0]


def parse_formula(text: str, *, response: bool = True) -> Formula:
    """Read a whole formula, or without `response` a right-hand side."""
    try:
        with _deep_recursion():
            tree = SyntaxTree.parse(" ".join(text.splitlines()))
            _extent(tree)
            removed = _removed_factors(tree)
            description = tree.multiplied_out()
    except FuncsurvError:
        raise
    except (patsy.PatsyError, SyntaxError, TokenError, AssertionError, ValueError, IndexError) as error:
        advice = " Write ** for R's ^." if "^" in text else ""
        raise FormulaError(f"Cannot read the formula {text!r}: {getattr(error, 'message', error)}.{advice}") from None
    response_code = _response_code(description, text, response)
    terms = [_factor_codes(term) for term in description.rhs_termlist]
    for code in dict.fromkeys(itertools.chain(*terms)):
        refuse_r_terms(code)
        tree_of_code = parse_code(code)
        refuse_r_powers(code, tree_of_code)
        refuse_unbracketed(code, tree_of_code)
    if response_code is not None:
        refuse_unbracketed(response_code, parse_code(response_code))
    has_intercept = () in terms
    return Formula(response_code, [term for term in terms if term], has_intercept, tuple(removed))


def _is_too_deep(tree: ast.AST) -> bool:
    """Walks a level at a time, since recursion is what such a tree would break."""
    level = [tree]
    for _ in range(5 * NESTING):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return False
    return True


def parse_code(code: str) -> ast.expr:
    """The Python syntax tree of one factor."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        tree = None
    except (SyntaxError, ValueError):
        advice = "list the terms" if code == "." else "put a name with odd characters in backticks"
        if sequence := re.search(r"[,=]\s*(\d+)\s*:\s*(\d+)\s*[,)]", code):
            first, last = map(int, sequence.groups())
            advice = f"for R's {first}:{last}, write range({first}, {last + 1})"
        raise FormulaError(f"Cannot read {code!r} in the formula: it must be Python; {advice}.") from None
    if tree is None or _is_too_deep(tree):
        raise FormulaError(f"The term {code[:40]}... is nested beyond the limit. Compute it as a column.")
    return tree


def called_name(node: ast.AST) -> str | None:
    """The function's own name in a call, dotted or not."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def _by_label(matrix: object, names: list[str]) -> object:
    """A labelled restriction in the coefficients' order, with zeros for those that it leaves out."""
    frame = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if not isinstance(frame, pd.DataFrame) or pd.api.types.is_integer_dtype(frame.columns):
        return matrix
    unknown = [name for name in frame.columns if name not in names]
    if unknown:
        raise FuncsurvError(
            f"The hypothesis names {unknown[0]!r}, which is no coefficient. {suggestion(str(unknown[0]), names)}"
        )
    return frame.reindex(columns=names, fill_value=0).to_numpy(dtype=float)


def parse_constraints(constraints: object, names: list[str]) -> tuple[Array, Array]:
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
