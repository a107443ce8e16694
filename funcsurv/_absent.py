"""Refusals of what a fit does not have."""

from typing import Any, NoReturn, TypeVar

from funcsurv.exceptions import UndefinedError

T = TypeVar("T")


def required(value: T | None) -> T:
    """Something about single subjects, which a model that was saved without them lacks."""
    if value is None:
        raise UndefinedError(
            "This needs the subjects' data, and the model was saved without them. Use the original fit; "
            "predict and predict_survival work without it."
        )
    return value


def undefined(reason: str) -> Any:
    """A class attribute that other families have and this one has not: using it gives the reason."""

    def refuse(_: object) -> NoReturn:
        raise UndefinedError(reason)

    return property(refuse, doc="Not defined for this kind of fit.")
