"""What every public call does when it fails: it wipes its progress bar, and explains a lack of arguments or memory."""

import inspect
from collections.abc import Callable
from functools import cached_property, wraps
from typing import ParamSpec, TypeVar

from funcsurv._keywords import KeywordError, missing_arguments
from funcsurv._progress import end_loops_beyond, loop_depth
from funcsurv.exceptions import DataError, FuncsurvError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
C = TypeVar("C", bound=type)

# The remedy for the first of these arguments that a function takes.
_REMEDIES = {
    "times": "Give a few times=",
    "newdata": "Give newdata in parts",
    "n_sim": "Give a smaller n_sim=",
    "draws": "Give fewer draws=",
    "n_jobs": "Use fewer rows, or fewer workers in n_jobs=",
}


def _remedy(function: Callable[..., object]) -> str:
    parameters = inspect.signature(function).parameters
    for name, remedy in _REMEDIES.items():
        if name in parameters:
            return remedy
    return "Use fewer rows, terms or points on the curves"


def lack_of_memory(what: str, request: str, remedy: str) -> str:
    """The message for a MemoryError. Its own text is the `request`, in which NumPy gives the size."""
    size = f" ({request})" if request else ""
    return f"{what} ran out of memory{size}. {remedy}, or make more memory available."


def guarded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a public function explain a missing argument or a MemoryError, and leave no progress bar behind."""

    @wraps(function)
    def call(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        depth = loop_depth()
        try:
            return function(*args, **options)
        except BaseException as error:
            end_loops_beyond(depth)
            if isinstance(error, TypeError) and not isinstance(error, FuncsurvError):
                advice = missing_arguments(function, args, options)
                if advice is not None:
                    raise KeywordError(advice) from None
            if not isinstance(error, MemoryError):
                raise
            request = str(error)
        # Raised out here, the error holds no traceback that would keep the failed call's arrays alive.
        name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
        raise DataError(lack_of_memory(name, request, _remedy(function)))

    return call


def with_guards(cls: C) -> C:
    """Guard each public method and property that the class defines."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name != "__init__":
            continue
        if isinstance(member, classmethod):
            setattr(cls, name, classmethod(guarded(member.__func__)))
        elif isinstance(member, property) and member.fget is not None:
            setattr(cls, name, property(guarded(member.fget), member.fset, member.fdel, member.__doc__))
        elif isinstance(member, cached_property):
            member.func = guarded(member.func)
        elif inspect.isfunction(member):
            setattr(cls, name, guarded(member))
    return cls
