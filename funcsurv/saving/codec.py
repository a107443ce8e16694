"""Turn a fitted model into JSON and arrays, and back. Only the package's own classes are ever rebuilt."""

import importlib
import sys
from collections.abc import Callable
from functools import cache, partial
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd

from funcsurv.curves.storage import RowView
from funcsurv.exceptions import FuncsurvError
from funcsurv.saving.sharing import Withheld, saved_state

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset, "list": list}
_TIMES = {"Timestamp": pd.Timestamp, "Timedelta": pd.Timedelta}


@cache
def _classes() -> dict[str, type]:
    """By bare name, so that a class can move between modules without a change of format."""
    packages = tuple(f"funcsurv.{name}." for name in ("curves", "formula", "numerics", "results", "models"))
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(packages)]
    return {
        name: each
        for module in modules
        for name, each in vars(module).items()
        if isinstance(each, type) and each.__module__ == module.__name__
    }


class Imported:
    """A function that a formula calls, imported when it is first needed and not on loading."""

    def __init__(self, module: str, name: str) -> None:
        self.path = module, name

    def _target(self) -> Any:
        return getattr(importlib.import_module(self.path[0]), self.path[1])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._target()(*args, **kwargs)

    @property
    def __patsy_stateful_transform__(self) -> Any:
        return getattr(self._target(), "__patsy_stateful_transform__", None)


def _import_path(function: Any) -> tuple[str, str]:
    if isinstance(function, Imported):
        return function.path
    name = getattr(function, "__name__", "")
    for module in (getattr(function, "__module__", None), "numpy", "scipy.special", "patsy.builtins"):
        if module not in (None, "__main__") and getattr(sys.modules.get(str(module)), name, None) is function:
            return str(module), name
    raise FuncsurvError(
        f"The formula uses {name or repr(function)}, which another program cannot import, so it cannot be saved. "
        "Compute that term as a column, or move it to a module."
    )


class Encoder:
    """Anything but a JSON scalar becomes ``[kind, ...]``. With `shared`, subject-level data are withheld."""

    def __init__(self, shared: bool) -> None:
        self.shared = shared
        self.arrays: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that its id is not reused

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = float(value) if isinstance(value, np.floating) else value.item()
        if isinstance(value, float):
            return value if np.isfinite(value) else ["float", str(value)]
        if value is None or isinstance(value, bool | int | str):
            return value
        if id(value) in self._seen:
            return ["same", self._seen[id(value)][0]]
        if type(value).__name__ in _COLLECTIONS:
            return [type(value).__name__, [self.encode(each) for each in value]]
        if isinstance(value, dict):
            return ["dict", [[self.encode(key), self.encode(each)] for key, each in value.items()]]
        if isinstance(value, np.ndarray | RowView):
            return self._array(value)
        if _classes().get(type(value).__name__) is type(value):
            return self._object(value)
        return self._library_value(value)

    def _remember(self, value: Any) -> int:
        self._seen[id(value)] = len(self._seen), value
        return len(self._seen) - 1

    def _array(self, value: Any) -> list[Any]:
        if value.dtype.kind == "O":
            return ["objects", [self.encode(each) for each in value]]
        # Extended precision differs between machines.
        self.arrays.append(value.astype(float) if value.dtype == np.longdouble else value)
        return ["array", self._remember(value), len(self.arrays) - 1]

    def _object(self, value: Any) -> list[Any]:
        number = self._remember(value)
        state = saved_state(value, self.shared)
        return ["object", number, type(value).__name__, {name: self.encode(each) for name, each in state.items()}]

    def _library_value(self, value: Any) -> list[Any]:
        encode = self.encode
        if isinstance(value, Withheld):
            return ["withheld"]
        if isinstance(value, pd.RangeIndex | range):
            return ["range", value.start, value.stop, value.step, encode(getattr(value, "name", None))]
        if isinstance(value, pd.MultiIndex):
            return ["multiindex", [encode(value.get_level_values(level)) for level in range(value.nlevels)]]
        if isinstance(value, pd.Index):
            return ["index", encode(value.to_numpy()), encode(value.name)]
        if isinstance(value, pd.Series):
            return ["series", encode(value.to_numpy()), encode(value.index), encode(value.name)]
        if isinstance(value, pd.DataFrame):
            return ["frame", encode(value.to_numpy(dtype=float)), encode(value.index), encode(value.columns)]
        if isinstance(value, pd.Interval):
            return ["interval", encode(value.left), encode(value.right), value.closed]
        if type(value).__name__ in _TIMES:
            return [type(value).__name__, value.isoformat()]
        if isinstance(value, partial):
            return ["partial", encode(value.func), encode(value.args), encode(value.keywords)]
        if isinstance(value, MethodType) and type(value.__self__).__name__ in _classes():
            return ["method", encode(value.__self__), value.__name__]
        return ["function", *_import_path(value)]


class Decoder:
    def __init__(self, array: Callable[[int], Any]) -> None:
        self._array = array
        self._seen: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        if not isinstance(node, list):
            return node
        (kind, *parts), decode = node, self.decode
        if kind == "same":
            return self._seen[parts[0]]
        if kind == "array":
            return self._seen.setdefault(parts[0], self._array(parts[1]))
        if kind == "object":
            value: Any = object.__new__(_classes()[parts[1]])
            self._seen[parts[0]] = value
            vars(value).update({name: decode(each) for name, each in parts[2].items()})
            return value
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(decode, parts[0]))
        if kind == "dict":
            return {decode(key): decode(each) for key, each in parts[0]}
        if kind == "objects":
            return np.fromiter(map(decode, parts[0]), dtype=object, count=len(parts[0]))
        if kind == "multiindex":
            return pd.MultiIndex.from_arrays(list(map(decode, parts[0])))
        builders: dict[str, Callable[..., Any]] = {
            "float": float,
            "withheld": Withheld,
            "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
            "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
            "series": lambda values, index, name: pd.Series(values, index, name=name),
            "frame": pd.DataFrame,
            "interval": pd.Interval,
            "partial": lambda function, args, keywords: partial(function, *args, **keywords),
            "method": lambda owner, name: MethodType(vars(type(owner))[name], owner),
            "function": Imported,
            **_TIMES,
        }
        return builders[kind](*map(decode, parts))
