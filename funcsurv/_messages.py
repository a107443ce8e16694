"""Wording and argument checks shared by errors, warnings and notes."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from funcsurv.exceptions import FuncsurvError

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Gather this thread's warnings in place of giving them.

    Python's filters are shared by all threads, so they are left alone.
    """
    token = _COLLECTED.set(collected := list[Warning]())
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextmanager
def ignored_warnings(*categories: type[Warning]) -> Iterator[None]:
    """Leave out this thread's warnings of these classes."""
    with collected_warnings() as collected:
        yield
    for each in collected:
        if not isinstance(each, categories):
            warn(str(each), type(each))


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep the call is."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("funcsurv", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: Iterable[Any], most: int = 5) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def rows_named(labels: Any) -> str:
    """``row 7``, or ``9 rows (7, 8, 12, ...)``."""
    first = [f"({', '.join(map(str, each))})" if isinstance(each, tuple) else each for each in labels[:3]]
    if len(labels) == 1:
        return f"row {first[0]}"
    return f"{counted(len(labels), 'row')} ({listed(first)}{', ...' if len(labels) > 3 else ''})"


def suggestion(name: str, known: Iterable[Any]) -> str:
    """A sentence that offers the known names nearest to a mistyped one."""
    by_case = {str(each).lower(): str(each) for each in known}
    near = difflib.get_close_matches(name.lower(), by_case, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(by_case[each]) for each in near)}?"
    return f"Choose from: {listed(by_case.values(), 12) or '(none)'}."


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise FuncsurvError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def is_count(value: Any, least: int = 1) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least


def is_positive(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def is_share(value: Any) -> bool:
    return is_positive(value) and value < 1


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not is_count(value, least):
        raise FuncsurvError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def check_alpha(alpha: Any) -> None:
    if not is_share(alpha):
        raise FuncsurvError(f"alpha must lie between 0 and 1 (0.05 gives a 95% interval); got {alpha!r}.")
