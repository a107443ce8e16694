"""Answer a keyword from R, or a mistyped one, with the one that is meant here; and say what a call lacks."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar

from funcsurv._messages import suggestion
from funcsurv.exceptions import FuncsurvError

C = TypeVar("C", bound=type)

# Each of R's keywords, and ours in order of preference.
_OURS = {
    "type": ("kind", "form"),
    "id": ("subject", "groups", "cluster", "psu"),
    "ids": ("psu",),
    "random": ("groups",),
    "cluster": ("groups", "subject"),
    "method": ("ties",),
    "na_action": ("missing",),
    "design": ("survey",),
    "init": ("start_params",),
    "start": ("start_params",),
    "iter_max": ("maxiter",),
    "maxit": ("maxiter",),
    "robust": ("cov_type",),
    "data": ("newdata",),
    "exog": ("newdata",),
    "re_form": ("random_effects",),
    "REML": ("reml",),
}
_ELSEWHERE = {
    "robust": 'For a sandwich call fit(cov_type="robust"), or pass cluster=.',
    "init": "Pass start_params= to fit().",
    "control": "Pass maxiter= to fit().",
    "REML": "Pass reml= to fit().",
    "nest": "A survey's units are always nested in its strata, so leave it out.",
    "se_fit": "get_prediction gives errors and intervals.",
    "interval": "get_prediction gives errors and intervals.",
    "level": "Give alpha=0.05 for a level of 95%.",
    "conf_int": "Give alpha=0.05 for a level of 95%.",
}


class KeywordError(FuncsurvError, TypeError):
    """A keyword that the function does not take, or an argument that it needs and was not given."""


def _documented(name: str, doc: str) -> str:
    """A parameter's type and description in a numpydoc docstring, as in " (int): The count."; else a full stop."""
    entry = re.search(rf"^(?:\w+, )*{name}(?:, \w+)* : (.+)\n((?:    .+\n?)+)", doc, re.MULTILINE)
    if entry is None:
        return "."
    description = " ".join(entry[2].replace("`", "").split())
    return f" ({entry[1]}): {description}"


def missing_arguments(function: Callable[..., Any], args: tuple[Any, ...], options: Mapping[str, Any]) -> str | None:
    """A message that says what to give, if this call leaves out a required argument."""
    signature = inspect.signature(function)
    parameters = signature.parameters.values()
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return None
    positional = [parameter.name for parameter in parameters if parameter.kind < parameter.KEYWORD_ONLY]
    given = {*positional[: len(args)], *options}
    missing = []
    for parameter in parameters:
        is_required = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        if is_required and parameter.name not in given:
            missing.append(parameter.name)
    if not missing:
        return None
    lines = [f"This call needs {' and '.join(f'{name}=' for name in missing)}."]
    if len(args) > len(positional):
        lines[0] += f" The arguments after {positional[-1]} must be given by name."
    is_constructor = function.__name__ == "__init__" and bool(args)
    doc = inspect.getdoc(type(args[0]) if is_constructor else function) or ""
    lines += [f"Give {name}{_documented(name, doc)}" for name in missing]
    return "\n".join(lines)


def _checked(function: Callable[..., Any], label: str) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return function
    known = [name for name in parameters if name not in ("self", "cls")]

    @wraps(function)
    def checked(*args: Any, **options: Any) -> Any:
        for given in options.keys() - parameters.keys():
            word = given.replace(".", "_")
            ours = [name for name in _OURS.get(word, ()) if name in known]
            advice = f"Here that is {ours[0]}=." if ours else _ELSEWHERE.get(word) or suggestion(word, known)
            raise KeywordError(f"{label} got an unexpected keyword argument {given!r}. {advice}")
        return function(*args, **options)

    return checked


def with_keyword_advice(cls: C) -> C:
    """For each public method that the class defines."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name != "__init__":
            continue
        if isinstance(member, classmethod):
            setattr(cls, name, classmethod(_checked(member.__func__, f"{cls.__name__}.{name}")))
        elif inspect.isfunction(member):
            setattr(cls, name, _checked(member, cls.__name__ if name == "__init__" else name))
    return cls


class Default(int):
    """A default that can be told from the same number when the user gives it."""
