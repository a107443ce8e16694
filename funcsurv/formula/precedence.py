"""Python binds ``&`` and ``|`` more tightly than a comparison, where R and ``DataFrame.query`` bind them less."""

import ast
import io
import tokenize
from functools import reduce

from funcsurv.exceptions import FormulaError

_WORDS = {"&": "and", "|": "or"}


def with_words(code: str) -> str:
    """One line of code, with ``and`` and ``or`` for each ``&`` and ``|`` that is outside all brackets."""
    depth = 0
    places = []
    for token in tokenize.generate_tokens(io.StringIO(code).readline):
        if token.string in ("(", "[", "{"):
            depth += 1
        elif token.string in (")", "]", "}"):
            depth -= 1
        elif token.string in _WORDS and depth == 0:
            places.append(token.start[1])
    for place in reversed(places):
        code = f"{code[:place]} {_WORDS[code[place]]} {code[place + 1 :]}"
    return code


def _with_symbols(node: ast.expr) -> ast.expr:
    """The tree with ``&`` and ``|`` for ``and`` and ``or``, so that it is written with the brackets it needs."""
    if not isinstance(node, ast.BoolOp):
        return node
    symbol = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
    return reduce(lambda left, right: ast.BinOp(left, symbol, right), map(_with_symbols, node.values))


def refuse_unbracketed(code: str, tree: ast.expr) -> None:
    """Refuse ``age >= 65 & female``, which Python reads as ``age >= (65 & female)``. `tree` is the parsed code."""
    if "&" not in code and "|" not in code:
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Compare):
            continue
        comparison = ast.get_source_segment(code, node) or ""
        worded = with_words(comparison)
        if worded != comparison:
            bracketed = ast.unparse(_with_symbols(ast.parse(worded, mode="eval").body))
            raise FormulaError(
                f"In {comparison}, Python applies & and | before it compares. Bracket each comparison: write "
                f"{code.replace(comparison, bracketed)}. If you do mean & or | to come first, bracket that part."
            )
