"""Read a formula into terms, and point habits from R to their equivalent here."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError, FuncsurvError

_KEYWORD_FOR = {
    "strata": 'pass strata="{}" beside the formula',
    "cluster": 'pass cluster="{}" beside the formula',
    "offset": 'pass offset="{}" (a column name or an array) beside the formula',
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


def parse_formula(text: Any, *, response: bool = True) -> Formula:
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string, such as 'Surv(time, event) ~ age'; got {text!r}.")
    try:
        description = patsy.ModelDesc.from_formula(" ".join(text.splitlines()))
    except patsy.PatsyError as error:
        raise FormulaError(f"Cannot read the formula {text!r}: {error.message}.") from None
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
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        advice = "list the terms" if code == "." else 'put a name with odd characters in Q("...")'
        raise FormulaError(f"Cannot read {code!r} in the formula: it must be Python; {advice}.") from None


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
