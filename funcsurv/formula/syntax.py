"""Read a formula into terms, and point habits from R to their equivalent here."""

import ast
import itertools
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.parse_formula import parse_formula as parse_tree

from funcsurv._limits import FORMULA_LENGTH, INTERACTION_ORDER, NESTING, check_width
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError, FuncsurvError

_KEYWORD_FOR = {
    "strata": 'pass strata="{}" beside the formula',
    "cluster": 'pass cluster="{}" beside the formula',
    "offset": 'pass offset="{}" beside the formula: a column name, or an array, but no expression',
    "prop": 'in cox_aalen, write {} plainly in the formula, and the additive terms in additive="..."',
    "const": 'in cox_aalen, write {} plainly in the formula, and the additive terms in additive="..."',
    "frailty": 'there are no frailties; for robust errors pass cluster="{}"',
    "tt": "split the follow-up into Surv(start, stop, event) rows, with {} as a time-varying column",
    "factor": "write C({})",
    "as.factor": "write C({})",
}


@dataclass(frozen=True)
class Formula:
    """A formula as the code of its response and of each term's factors, in the order written."""

    response: str | None
    terms: list[tuple[str, ...]]
    intercept: bool


def _check_text(text: str) -> None:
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


def parse_formula(text: Any, *, response: bool = True) -> Formula:
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string, such as 'Surv(time, event) ~ age'; got {text!r}.")
    _check_text(text)
    try:
        with _deep_recursion():
            tree = parse_tree(" ".join(text.splitlines()))
            _extent(tree)
            description = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        advice = " Write ** for R's ^." * ("^" in text)
        raise FormulaError(f"Cannot read the formula {text!r}: {error.message}.{advice}") from None
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) == 2 and response:  # statsmodels' spelling of successes and failures
        left = [f"cbind({', '.join(left)})"]
    if len(left) != response:
        example = "one response before '~', as in 'y ~ x'" if response else "no response, only terms"
        raise FormulaError(f"The formula {text!r} must have {example}.")
    terms = [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
    for term in terms:
        for code in term:
            _refuse_r_syntax(code)
    return Formula(left[0] if left else None, [term for term in terms if term], () in terms)


def parse_code(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        tree = None
    except SyntaxError:
        advice = "list the terms" if code == "." else 'put a name with odd characters in Q("...")'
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


def _refuse_r_syntax(code: str) -> None:
    name, bracket, rest = code.partition("(")
    if bracket and name.strip() in _KEYWORD_FOR:
        advice = _KEYWORD_FOR[name.strip()].format(rest.removesuffix(")"))
        raise FormulaError(f"{code} is R's syntax. Instead, {advice}.")
    if "|" in code and not bracket:
        slope, _, group = (part.strip(" |") for part in code.partition("|"))
        slopes = "" if slope == "1" else f', re_formula="{slope}"'
        raise FormulaError(
            f'({code}) is lme4\'s syntax. Instead pass groups="{group}"{slopes} to pfr, or cluster="{group}" '
            f"to a survival model. For a logical or, write I({code})."
        )
    if isinstance(node := parse_code(code), ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise FormulaError(f"In {code}, ^ is not a power. Write I({code.replace('^', '**')}).")
    if any(isinstance(each, ast.BitXor) for each in ast.walk(node)) and any(char.isdigit() for char in code):
        raise FormulaError(f"In {code}, ^ is not a power. Write {code.replace('^', '**')}.")


def parse_constraints(constraints: Any, names: list[str]) -> tuple[Array, Array]:
    """``R`` and ``q`` of the hypothesis ``R b = q``, from any form that statsmodels' `wald_test` takes."""
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError) as error:
        raise FuncsurvError(
            f"Cannot read the hypothesis ({getattr(error, 'message', error)}). Give a term's name, a string such "
            f"as 'age = 0', or a matrix with {len(names)} columns, one for each of params."
        ) from None
    return np.asarray(parsed.coefs), np.ravel(parsed.constants)
