"""Everything that funcsurv needs of formulaic beyond its documented interface.

formulaic is optional, and is imported only once it has called a term.
tests/adapters/test_formulaic.py checks each of these against the installed formulaic.
"""

from collections.abc import Callable, Hashable
from importlib import import_module
from typing import Any

from funcsurv._adapters.call_stack import is_called_from

_EVALUATOR = "formulaic.utils.stateful_transforms"
_OTHER_KEYWORDS = ("_context", "_metadata", "_spec")


def mark_stateful(function: Callable[..., object]) -> None:
    """Make formulaic pass its state to this function, which must then call `pop_state`."""
    vars(function)["__is_stateful_transform__"] = True
    vars(function)["get_required_variables"] = lambda *args, **options: ()


def pop_state(options: dict[str, Any]) -> dict[Hashable, Any] | None:
    """Take formulaic's keywords out of a call's options, and return the dict that it keeps for that call.

    It is None if the call did not come from formulaic.
    """
    state = options.pop("_state", None)
    if state is not None:
        for keyword in _OTHER_KEYWORDS:
            options.pop(keyword, None)
    return state


def register(function: Callable[..., object]) -> None:
    """Let formulaic find the function by its name, if nothing else has that name."""
    import_module("formulaic.transforms").TRANSFORMS.setdefault(function.__name__, function)


def is_evaluating() -> bool:
    """Whether formulaic is evaluating a factor, however many calls up."""
    return is_called_from(_EVALUATOR)
