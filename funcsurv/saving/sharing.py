"""What a model may keep when it is saved without its subjects.

A class lists in ``_shared`` the attributes that hold nothing about single subjects, or sets it to ``...`` for
all of them. Whatever is not listed is withheld, so a new attribute is private until someone decides otherwise.
"""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from funcsurv.exceptions import UndefinedError


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise UndefinedError(
        "This needs the subjects' data, and the model was saved without them. Use the original fit; "
        "predict and predict_survival work without it."
    )


class Withheld:
    """Stands for data that were left out. Any use of it is an error that says so."""

    __array__ = __getitem__ = __len__ = __iter__ = __call__ = __float__ = __neg__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = __rmatmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __mod__ = __lt__ = __le__ = __gt__ = __ge__ = __invert__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        _refuse()

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return "<withheld: the model was saved without its subjects' data>"


def saved_state(value: Any, shared: bool) -> dict[str, Any]:
    """An object's attributes. Cached ones are left to be computed again, unless they must outlive the data."""
    if shared and hasattr(value, "_for_sharing"):
        value = value._for_sharing()
    lists = [vars(each)["_shared"] for each in type(value).__mro__ if "_shared" in vars(each)]
    listed = {name for each in lists if each is not ... for name in each}

    def is_cached(name: str) -> bool:
        return isinstance(getattr(type(value), name, None), cached_property)

    state = {name: getattr(value, name) for name in sorted(listed) if shared and is_cached(name)}
    for name, each in vars(value).items():
        if name in listed or not is_cached(name):
            is_plain = each is None or isinstance(each, bool | int | float | str | np.generic)
            state[name] = each if not shared or is_plain or name in listed or ... in lists else Withheld()
    return state
