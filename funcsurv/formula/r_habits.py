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
    "tt": "write tv({terms}, f=np.log1p) for R's x + tt(x) with that function of time, or tv({terms}) for a smooth",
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


def _advice(function: str, rest: str) -> str:
    """What to write in place of a call of R's. `rest` is the code after its opening bracket."""
    arguments = _arguments(rest)
    template = _ADVICE[function]
    names = [_column(argument) for argument in arguments]
    if "{columns}" in template and not (names and all(names)):
        template = 'compute {terms} as a column "new", and ' + template
        names = ["new"]
    columns = json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)
    terms = ", ".join(map(ast.unparse, arguments)) or rest.removesuffix(")")
    return template.format(columns=columns, terms=terms)


def refuse_r_terms(code: str) -> None:
    function, bracket, rest = code.partition("(")
    if bracket and function.strip() in _ADVICE:
        raise FormulaError(f"{code} is R's syntax. Instead, {_advice(function.strip(), rest)}.")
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
    has_caret = any(isinstance(part, ast.BitXor) for part in ast.walk(node))
    if has_caret and any(char.isdigit() for char in code):
        raise FormulaError(f"In {code}, ^ is not a power. Write {code.replace('^', '**')}.")
