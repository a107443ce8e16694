"""Say so where a stacked model's table runs over shares of the history, which would pass for times."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from funcsurv.design.design import Design
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.landmark.plan import Plan

Method = TypeVar("Method", bound=Callable[..., pd.DataFrame])

MEANING = (
    "A stacked model's functions and windows are in shares of the history: 0 is its start, and 1 is the landmark. "
    "For the follow-up clock, leave out stacked=."
)


def in_shares(method: Method, parts_of: Callable[[Any], tuple[Plan, Design]]) -> Method:
    """A method that takes a curve's name first. `parts_of` gives the plan and the design of the results."""

    @wraps(method)
    def labelled(self: object, name: str | None = None, *args: Any, **options: Any) -> pd.DataFrame:
        plan, design = parts_of(self)
        blocks = design.find(name) if plan.rescaled else []
        if not any(set(block.basis.source.curve_names) & set(plan.rescaled) for block in blocks):
            return method(self, name, *args, **options)
        try:
            table = method(self, name, *args, **options)
        except FuncsurvError as error:
            if method.__name__ != "window_effects":
                raise
            raise type(error)(f"{error} {MEANING}") from None
        return table.rename_axis(columns="in shares of the history")

    return cast(Method, labelled)
