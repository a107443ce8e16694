"""Point R's ways of writing a formula to their equivalent here."""

import ast
import json

from funcsurv.exceptions import FormulaError

_ADDITIVE = 'in cox_aalen, write {terms} plainly in the formula, and the additive terms in additive="..."'
_ADVICE = {
    "strata": "pass strata={columns} beside the formula",
    "cluster": "pass cluster={columns} beside the formula",
    "offset": "pass offset={columns} beside the formula",
    "frailty": "write re({terms}) for a normal frailty",
    "prop": _ADDITIVE,
    "const": _ADDITIVE,
    "tt": "split the follow-up into Surv(start, stop, event) rows, with {terms} as a time-varying column",
    "factor": "write C({terms})",
    "as.factor": "write C({terms})",
    "as.numeric": "write I({terms}), with a column of numbers",
}


def _arguments(rest: str) -> list[ast.expr]:
    try:
        return getattr(ast.parse(f"f({rest}", mode="eval").body, "args", [])
    except (SyntaxError, ValueError):
        return []


def _column(node: ast.expr) -> str | None:
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return getattr(node, "id", None)


def refuse_r_terms(code: str) -> None:
    name, bracket, rest = code.partition("(")
    if bracket and name.strip() in _ADVICE:
        nodes, template = _arguments(rest), _ADVICE[name.strip()]
        names = [_column(each) for each in nodes]
        if "{columns}" in template and not (names and all(names)):
            template, names = f'compute {{terms}} as a column "new", and {template}', ["new"]
        columns = json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)
        terms = ", ".join(map(ast.unparse, nodes)) or rest.removesuffix(")")
        raise FormulaError(f"{code} is R's syntax. Instead, {template.format(columns=columns, terms=terms)}.")
    if "|" in code and not bracket:
        slope, _, group = (part.strip(" |") for part in code.partition("|"))
        slopes = "" if slope == "1" else f', re_formula="{slope}"'
        raise FormulaError(
            f'({code}) is lme4\'s syntax. Instead pass groups="{group}"{slopes} to pfr, or write re({group}) '
            f"in any model. For a logical or, write I({code})."
        )


def refuse_r_powers(code: str, node: ast.expr) -> None:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise FormulaError(f"In {code}, ^ is not a power. Write I({code.replace('^', '**')}).")
    if any(isinstance(each, ast.BitXor) for each in ast.walk(node)) and any(char.isdigit() for char in code):
        raise FormulaError(f"In {code}, ^ is not a power. Write {code.replace('^', '**')}.")
