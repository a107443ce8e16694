"""The rest of the package asks a term what it needs, and knows no term by its class or its kind."""

import ast
from pathlib import Path

import numpy as np
import pytest

import funcsurv as fs
from funcsurv.saving.values import Imported
from funcsurv.terms.base import KINDS

PACKAGE = Path(fs.__file__).parent
TERM_CLASSES = {parent.__name__ for term in KINDS.values() for parent in term.__mro__ if "Term" in parent.__name__}


def words_in(node):
    """The names, attributes and constants in a piece of code."""
    words = set()
    for part in ast.walk(node):
        if isinstance(part, ast.Name):
            words.add(part.id)
        elif isinstance(part, ast.Attribute):
            words.add(part.attr)
        elif isinstance(part, ast.Constant):
            words.add(part.value)
    return words


def branches_on_a_term(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("isinstance", "issubclass"):
        return bool(words_in(node.args[1]) & TERM_CLASSES)
    if isinstance(node, ast.Compare):
        words = words_in(node)
        return bool(words & {"kind", "called_name"} and words & set(KINDS))
    return False


@pytest.mark.parametrize("code", ["isinstance(term, LfTerm | AfTerm)", 'block.basis.kind in ("fpc", "lf")'])
def test_a_branch_is_recognised(code):
    assert branches_on_a_term(ast.parse(code, mode="eval").body)


def test_nothing_outside_the_terms_branches_on_one():
    branches = []
    for path in PACKAGE.rglob("*.py"):
        if path.parent != PACKAGE / "terms":
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            branches += [f"{path.relative_to(PACKAGE)}:{node.lineno}" for node in nodes if branches_on_a_term(node)]
    assert not branches


def test_a_saved_formula_finds_a_term_by_its_released_module():
    x = np.linspace(0, 1, 20)
    np.testing.assert_array_equal(Imported("funcsurv.formula.transforms", "s")(x, k=5), fs.s(x, k=5))
