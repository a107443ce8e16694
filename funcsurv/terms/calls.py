"""Recognise the calls in a formula that are terms with a basis, and let each term read its own."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

from funcsurv._messages import listed, suggestion
from funcsurv._typing import Namespace
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.expressions import evaluate_option
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.syntax import Formula, called_name, parse_code
from funcsurv.formula.table import Table
from funcsurv.terms.base import TERMS, Term


@contextmanager
def blamed_on(term: str) -> Iterator[None]:
    """Put the term's name before any error's message."""
    try:
        yield
    except FuncsurvError as error:
        raise type(error)(f"{term}: {error}") from None


def _is_ours(value: object) -> bool:
    """Whether a function or a module belongs to funcsurv."""
    module = getattr(value, "__module__", getattr(value, "__name__", ""))
    return str(module).split(".")[0] == "funcsurv"


def _calls_users_function(call: ast.Call, namespace: Namespace) -> bool:
    if isinstance(call.func, ast.Attribute):
        owner = namespace.get(getattr(call.func.value, "id", ""))
        return not _is_ours(owner)
    function = namespace.get(str(called_name(call)))
    return callable(function) and not _is_ours(function)


def called_term(node: ast.AST, namespace: Namespace) -> type[Term[Any]] | None:
    """The class of the term that this node calls, or None if it is no call of a term."""
    term_class = TERMS.get(called_name(node))
    if term_class is None or not isinstance(node, ast.Call):
        return None
    if term_class.yields_to_caller and _calls_users_function(node, namespace):
        return None
    return term_class


def needs_common_domain(code: str) -> bool:
    """Whether a factor's code calls a term whose curves must all lie on one domain."""
    call = parse_code(code)
    term_class = TERMS.get(called_name(call))
    return term_class is not None and term_class.needs_common_domain(call)


def has_random_effects(code: str) -> bool:
    """Whether a factor's code calls a term of random effects."""
    term_class = TERMS.get(called_name(parse_code(code)))
    return term_class is not None and term_class.has_random_effects


def _split_by(code: str, namespace: Namespace) -> tuple[str, list[str]]:
    """A factor's code without its ``by=``, and the code of that option if it has one."""
    call = parse_code(code)
    term_class = called_term(call, namespace)
    if term_class is None or not term_class.takes_by or not isinstance(call, ast.Call):
        return code, []
    by = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg == "by"]
    if not by:
        return code, []
    call.keywords = [keyword for keyword in call.keywords if keyword.arg != "by"]
    return ast.unparse(call), by


def with_by_as_interactions(formula: Formula, namespace: Namespace) -> Formula:
    """Rewrite mgcv's ``s(x, by=g)`` as ``g + s(x):g``, since a centred smooth cannot carry the level of g."""
    terms: list[tuple[str, ...]] = []
    for term in formula.terms:
        factors: list[str] = []
        for code in term:
            smooth, by = _split_by(code, namespace)
            factors += [smooth, *by]
            if by and (by[0],) not in [*formula.terms, *terms]:
                terms.append((by[0],))
        terms.append(tuple(factors))
    return replace(formula, terms=terms)


def _given_options(names: list[str], positional: list[ast.expr], keywords: list[ast.keyword]) -> dict[str, ast.expr]:
    given = dict(zip(names, positional, strict=False))
    for keyword in keywords:
        if keyword.arg not in names:
            raise FormulaError(f"there is no option {keyword.arg!r}. {suggestion(str(keyword.arg), names)}")
        given[keyword.arg] = keyword.value
    if len(given) < len(positional) + len(keywords):
        raise FormulaError(f"give each option once: {listed(names, 10)}.")
    return given


def _refuse_nested_terms(code: str, tree: ast.AST, namespace: Namespace) -> None:
    for node in ast.walk(tree):
        term_class = called_term(node, namespace)
        if term_class is not None:
            what = "a curve term" if term_class.reads_curves else f"{term_class.kind}()"
            raise FormulaError(f"In {code} {what} is inside another call. {term_class.nesting_remedy()}")


def _refuse_nested_histories(code: str, variables: list[ast.expr], namespace: Namespace) -> None:
    for variable in variables:
        for node in ast.walk(variable):
            term_class = called_term(node, namespace)
            if term_class is not None and term_class.reads_history:
                _refuse_nested_terms(code, node, namespace)


def basis_term(code: str, table: Table, namespace: Namespace) -> Term[Any] | None:
    """The term that a factor's code calls for, or None if the factor is an ordinary scalar."""
    call = parse_code(code)
    term_class = called_term(call, namespace)
    if term_class is None or not isinstance(call, ast.Call):
        _refuse_nested_terms(code, call, namespace)
        return None
    if not call.args or isinstance(call.args[0], ast.Constant):
        what = "curve" if term_class.reads_curves or term_class.reads_history else "column"
        raise FormulaError(f"{code} must start with the name of a {what}, without quotes, or an expression of one.")
    variables = term_class.variable_arguments(call.args)
    name = ", ".join(quoted_name(variable) or ast.unparse(variable) for variable in variables)
    if not term_class.takes_terms:
        _refuse_nested_histories(code, variables, namespace)
    inner = basis_term(ast.unparse(variables[0]), table, namespace) if term_class.takes_terms else None
    with blamed_on(f"{term_class.kind}({name})"):
        term_class.check_arguments(call.args, table)
        given = _given_options(term_class.option_names(), call.args[len(variables) :], call.keywords)
        options = {option: evaluate_option(value, table, namespace) for option, value in given.items()}
        term = term_class.from_options(name, **options)
        if inner is not None:
            return term.around(inner, cast(ast.Call, variables[0]))
        term.bind(variables, table, namespace)
    return term
