"""Recognise the calls in a formula that are terms with a basis, and build them from their options."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from funcsurv._messages import check_choice, listed, suggestion
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.expressions import evaluate_option
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.syntax import Formula, called_name, parse_code
from funcsurv.formula.table import Table
from funcsurv.terms.af import AfTerm
from funcsurv.terms.base import Term
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.fpc import FpcTerm
from funcsurv.terms.lf import LfTerm
from funcsurv.terms.random import RandomTerm
from funcsurv.terms.scalar_source import ScalarSource
from funcsurv.terms.smooth import SmoothTerm
from funcsurv.terms.variable_lf import VariableTerm

TERMS: dict[str | None, type[Term[Any]]] = {
    "fpc": FpcTerm,
    "lf": LfTerm,
    "af": AfTerm,
    "s": SmoothTerm,
    "re": RandomTerm,
}
_COMMON_NAMES = ("s", "re", "af")  # a function of the caller's with one of these names wins


@contextmanager
def blamed_on(term: str) -> Iterator[None]:
    """Put the term's name before any error's message."""
    try:
        yield
    except FuncsurvError as error:
        raise type(error)(f"{term}: {error}") from None


def _is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", getattr(value, "__name__", ""))).split(".")[0] == "funcsurv"


def _is_term(node: ast.AST, namespace: Mapping[str, Any]) -> bool:
    name = called_name(node)
    if not isinstance(node, ast.Call) or name is None or name not in _COMMON_NAMES:
        return name in TERMS
    if isinstance(node.func, ast.Attribute):
        return _is_ours(namespace.get(getattr(node.func.value, "id", "")))
    return not callable(own := namespace.get(name)) or _is_ours(own)


def with_by_as_interactions(formula: Formula, namespace: Mapping[str, Any]) -> Formula:
    """mgcv's ``s(x, by=g)`` is ``g + s(x):g``: a centred smooth cannot carry the level of g."""

    def factors(code: str) -> list[str]:
        node = parse_code(code)
        if not (isinstance(node, ast.Call) and called_name(node) == "s" and _is_term(node, namespace)):
            return [code]
        by = [ast.unparse(each.value) for each in node.keywords if each.arg == "by"]
        node.keywords = [each for each in node.keywords if each.arg != "by"]
        return [ast.unparse(node), *by] if by else [code]

    terms: list[tuple[str, ...]] = []
    for term in formula.terms:
        own = [factors(code) for code in term]
        terms += [(each[1],) for each in own if len(each) > 1 and (each[1],) not in [*formula.terms, *terms]]
        terms.append(tuple(code for each in own for code in each))
    return replace(formula, terms=terms)


def _options(term: type[Term[Any]], node: ast.Call, positional: list[ast.expr]) -> dict[str, ast.expr]:
    options = [*list(inspect.signature(term).parameters)[1:], *["domain"] * (term is LfTerm)]
    given = dict(zip(options, positional, strict=False))
    for keyword in node.keywords:
        if keyword.arg not in options:
            raise FormulaError(f"there is no option {keyword.arg!r}. {suggestion(str(keyword.arg), options)}")
        given[keyword.arg] = keyword.value
    if len(given) < len(positional) + len(node.keywords):
        raise FormulaError(f"give each option once: {listed(options, 10)}.")
    return given


def linear_term(name: str, domain: Any = "common", **options: Any) -> CurveTerm:
    check_choice("domain", domain, ("common", "variable"))
    if domain == "common":
        return LfTerm(name, **options)
    if idle := [each for each in options if each not in inspect.signature(VariableTerm).parameters]:
        raise FormulaError(f'{idle[0]} does not apply to domain="variable". Leave it out.')
    return VariableTerm(name, **options)


def basis_term(code: str, table: Table, namespace: Mapping[str, Any]) -> Term[Any] | None:
    node = parse_code(code)
    if not isinstance(node, ast.Call) or not _is_term(node, namespace):
        if inner := [called_name(each) for each in ast.walk(node) if _is_term(each, namespace)]:
            what = "a curve term" if issubclass(TERMS[inner[0]], CurveTerm) else f"{inner[0]}()"
            raise FormulaError(f"In {code} {what} is inside another call. It must stand alone, or in a:b.")
        return None
    term = TERMS[called_name(node)]
    if not node.args or isinstance(node.args[0], ast.Constant):
        what = "curve" if issubclass(term, CurveTerm) else "column"
        raise FormulaError(f"{code} must start with the name of a {what}, without quotes, or an expression of one.")
    subjects = node.args if term is RandomTerm else node.args[:1]
    name = ", ".join(quoted_name(each) or ast.unparse(each) for each in subjects)
    with blamed_on(f"{term.kind}({name})"):
        if term is SmoothTerm and len(node.args) > 1 and quoted_name(node.args[1]) in table.data:
            raise FormulaError("s takes one variable. For a surface in two, use patsy's te(cr(a, df=4), cr(b, df=4)).")
        given = _options(term, node, node.args[len(subjects) :])
        options = {option: evaluate_option(value, table, namespace) for option, value in given.items()}
        made = linear_term(name, **options) if term is LfTerm else term(name, **options)
        if isinstance(made.source, ScalarSource):
            made.source.bind([ast.unparse(each) for each in subjects], table, namespace)
    if quoted_name(node.args[0]) is None and isinstance(made, CurveTerm):
        made.compute()
    return made
