"""Everything that funcsurv needs of patsy beyond its documented interface.

tests/adapters/test_patsy.py checks each of these against the installed patsy.
"""

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Protocol

import patsy
from patsy.mgcv_cubic_splines import TE
from patsy.parse_formula import parse_formula
from patsy.splines import BS

from funcsurv._adapters.call_stack import is_called_from
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError

# The attribute of a function such as ``center`` that holds its class of transform.
STATEFUL_MARK = "__patsy_stateful_transform__"

# The attributes in which patsy's transforms keep what they learn, and the names that these have in a saved file.
SAVED_NAMES = {
    "_sum": "sum",
    "_count": "count",
    "_degree": "spline degree",
    "_all_knots": "all knots",
    "_constraints": "spline constraints",
    "_name": "spline name",
    "_cyclic": "spline is cyclic",
    "_tmp": "working values",
}

_EVALUATOR = "patsy.eval"
_FACTOR_STATE = "memorize_state"  # a local variable of the evaluator


class StatefulTransform(Protocol):
    """patsy's protocol for a function that learns from the fitted data and replays on new data."""

    def memorize_chunk(self, *args: Any, **options: Any) -> None: ...
    def memorize_finish(self) -> None: ...
    def transform(self, *args: Any, **options: Any) -> Any: ...


def transform_class(function: object) -> Callable[[], StatefulTransform] | None:
    """The class behind a stateful function, or None for an ordinary one."""
    return getattr(function, STATEFUL_MARK, None)


def mark_stateful(function: Callable[..., object], transform: type) -> None:
    """Make patsy run this class of transform wherever a formula calls the function."""
    setattr(function, STATEFUL_MARK, transform)


def learnt_state(transform: StatefulTransform) -> dict[str, Any]:
    return dict(vars(transform))


def restore_state(transform: StatefulTransform, state: Mapping[str, Any]) -> None:
    vars(transform).update(state)


def is_tensor_product(transform: StatefulTransform) -> bool:
    """Whether it is the transform of ``te``."""
    return isinstance(transform, TE)


def is_b_spline(transform: StatefulTransform) -> bool:
    """Whether it is the transform of ``bs``."""
    return isinstance(transform, BS)


def knots_and_degree(b_spline: StatefulTransform) -> tuple[Array, int]:
    """What ``bs`` learnt. The knots include the repeated ones at the ends."""
    state = vars(b_spline)
    return state["_all_knots"], state["_degree"]


class SyntaxTree:
    """A formula, or a part of it, before its products are multiplied out."""

    def __init__(self, node: Any) -> None:
        self._node = node

    @classmethod
    def parse(cls, formula: str) -> "SyntaxTree":
        return cls(parse_formula(formula))

    @property
    def operator(self) -> str:
        """Such as "~", "+" or ":". It has meaning only where there are operands."""
        return self._node.type

    @property
    def operands(self) -> list["SyntaxTree"]:
        return [SyntaxTree(node) for node in self._node.args]

    @property
    def is_factor(self) -> bool:
        """Whether it is Python code, and neither a number nor an operation."""
        return self._node.type == "PYTHON_EXPR"

    @property
    def text(self) -> str:
        """The code of a factor or a number; empty for an operation."""
        return getattr(self._node.token, "extra", None) or ""

    def multiplied_out(self) -> patsy.ModelDesc:
        return patsy.ModelDesc.from_formula(self._node)


def is_evaluating() -> bool:
    """Whether patsy is evaluating a factor, however many calls up."""
    return is_called_from(_EVALUATOR)


def calling_factor() -> tuple[dict[Hashable, Any], int] | None:
    """If a factor's own code called funcsurv: a dict that patsy keeps with that factor, and the call's place in it."""
    caller = inspect.currentframe()
    while caller is not None and caller.f_globals.get("__name__", "").startswith("funcsurv."):
        caller = caller.f_back
    if caller is None or caller.f_back is None or caller.f_back.f_globals.get("__name__") != _EVALUATOR:
        return None
    evaluator = caller
    while _FACTOR_STATE not in evaluator.f_locals:
        if evaluator.f_back is None:
            raise FormulaError("Import the term (from funcsurv import fpc, lf) and call it without a dot.")
        evaluator = evaluator.f_back
    return evaluator.f_locals[_FACTOR_STATE].setdefault("funcsurv", {}), caller.f_lasti
