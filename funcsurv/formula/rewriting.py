"""Rewrite a factor's code, so that its names, its calls and its missing values can be followed."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

from funcsurv.exceptions import FormulaError
from funcsurv.formula.syntax import called_name, parse_code

# Calls that give an answer where their arguments are missing. Any other passes a missing value on, as in R.
_HANDLERS = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isnat", "isin"),
    *("fillna", "ffill", "bfill", "combine_first", "replace", "nan_to_num", "fmin", "fmax", "where", "mask", "select"),
    *("nansum", "nanmean", "nanmin", "nanmax", "nanmedian"),
}
_CHOOSERS = ("where", "mask", "select")  # their first argument is a condition, which must be known


def quoted_name(node: ast.AST) -> str | None:
    """The variable that ``x`` or ``Q("x")`` names."""
    if isinstance(node, ast.Call) and called_name(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return node.id if isinstance(node, ast.Name) else None


def _call(name: str, *args: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def _deferred(node: ast.expr) -> ast.expr:
    """``lambda: node``."""
    no_arguments = ast.arguments(posonlyargs=[], args=[], kwonlyargs=[], kw_defaults=[], defaults=[])
    return ast.Lambda(no_arguments, node)


def _local_names(tree: ast.AST) -> set[str]:
    """The variables of the code's own lambdas and loops."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
    return names


def _is_text_method(function: ast.expr) -> bool:
    """``x.str.replace`` shares a name with a handler, but passes missing values on."""
    return isinstance(function, ast.Attribute) and getattr(function.value, "attr", None) == "str"


class _Rewriter(ast.NodeTransformer):
    """Route each name through ``_value`` and each call through ``_callee``.

    A function and a column can then share a name, and a stateful transform is seen however it is spelt.
    A call that handles missing values gets its arguments through ``_gapped``, and returns through ``_handled``.
    """

    def __init__(self, tree: ast.AST) -> None:
        self.names: dict[tuple[str, str], None] = {}
        self.passed_on: set[str] = set()
        self.handlers: list[ast.expr] = []
        self.n_calls = 0
        self.depth = 0  # how many calls that handle missing values enclose the node being visited
        self.local = _local_names(tree)

    def _lookup(self, name: str, role: str) -> ast.expr:
        self.names[name, role] = None
        if not self.depth and role != "function":
            self.passed_on.add(name)
        return _call("_value", ast.Constant(name), ast.Constant(role))

    def _visit_as(self, node: ast.expr, role: str) -> ast.expr:
        if isinstance(node, ast.Name) and node.id not in self.local:
            return self._lookup(node.id, role)
        return self.visit(node)

    def _gapped(self, node: ast.expr, role: str = "value") -> ast.expr:
        if isinstance(node, ast.List | ast.Tuple):
            return type(node)([self._gapped(item) for item in node.elts], ast.Load())
        if isinstance(node, ast.Starred):
            return self.visit(node)
        return _call("_gapped", _deferred(self._visit_as(node, role)))

    def _handled(self, node: ast.expr) -> ast.expr:
        self.depth -= 1
        node = _call("_handled", node)
        if self.depth == 0:
            self.handlers.append(node)
        return node

    def _can_handle(self, node: ast.expr) -> bool:
        """A part that uses a lambda's or a loop's variable cannot be evaluated alone."""
        return not any(isinstance(part, ast.Name) and part.id in self.local for part in ast.walk(node))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._visit_as(node, "value") if node.id not in self.local else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return ast.Attribute(self._visit_as(node.value, "owner"), node.attr, node.ctx)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not isinstance(node.op, ast.BitOr | ast.BitAnd) or not self._can_handle(node):
            return self.generic_visit(node)
        self.depth += 1
        is_or = ast.Constant(isinstance(node.op, ast.BitOr))
        return self._handled(_call("_logical", is_or, self._gapped(node.left), self._gapped(node.right)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        variable = quoted_name(node)
        if variable is not None:
            return self._lookup(variable, "value")
        self.n_calls += 1
        number = ast.Constant(self.n_calls)
        if called_name(node) in _HANDLERS and not _is_text_method(node.func) and self._can_handle(node):
            return self._handling_call(node, number)
        callee = _call("_callee", number, self._visit_as(node.func, "function"))
        # Saved files number the calls in this order: the keywords' before the other arguments'.
        keywords = [ast.keyword(keyword.arg, self.visit(keyword.value)) for keyword in node.keywords]
        return ast.Call(callee, [self.visit(argument) for argument in node.args], keywords)

    def _handling_call(self, node: ast.Call, number: ast.Constant) -> ast.expr:
        self.depth += 1
        if isinstance(node.func, ast.Attribute):
            function: ast.expr = ast.Attribute(self._gapped(node.func.value, "owner"), node.func.attr, ast.Load())
        else:
            function = self._visit_as(node.func, "function")
        keywords = [ast.keyword(keyword.arg, self._gapped(keyword.value)) for keyword in node.keywords]
        args = [self._gapped(argument) for argument in node.args]
        if called_name(node) in _CHOOSERS and args:
            args[0] = _call("_decided", args[0])
        return self._handled(ast.Call(_call("_callee", number, function), args, keywords))


@dataclass(frozen=True)
class Program:
    """A factor's rewritten and compiled code.

    `names` are pairs of a name and its role: "function", "owner" (before a dot) or "value".
    A missing value matters in the `passed_on` names, and in what `handlers` give.
    """

    code: CodeType
    names: tuple[tuple[str, str], ...]
    passed_on: frozenset[str]
    handlers: tuple[CodeType, ...]


def _compiled(node: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")


@lru_cache(maxsize=4096)
def program_of(code: str) -> Program:
    tree = parse_code(code)
    rewriter = _Rewriter(tree)
    try:
        whole = _compiled(rewriter.visit(tree))
    except (SyntaxError, ValueError, TypeError) as error:
        raise FormulaError(f"Cannot read {code!r} in the formula: {error}.") from None
    return Program(
        whole, tuple(rewriter.names), frozenset(rewriter.passed_on), tuple(map(_compiled, rewriter.handlers))
    )
