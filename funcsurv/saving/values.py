"""Plain values as JSON and arrays, and back. None of the package's classes is ever named or rebuilt here."""

import datetime
import importlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._adapters.patsy import STATEFUL_MARK, transform_class
from funcsurv._typing import Array
from funcsurv.curves.storage import RowView
from funcsurv.exceptions import FuncsurvError
from funcsurv.saving.moved import current_module

_IS_LOADING = ContextVar("is_loading", default=False)


@contextmanager
def nothing_imported() -> Iterator[None]:
    """While a file is read, its functions refuse to run, wherever in the file they stand."""
    token = _IS_LOADING.set(True)
    try:
        yield
    finally:
        _IS_LOADING.reset(token)


class Imported:
    """A function that a formula calls, imported when it is first needed and not on loading."""

    def __init__(self, module: str, name: str) -> None:
        self.path = current_module(module), name

    def _target(self) -> Any:
        if _IS_LOADING.get():
            raise TypeError("it has a function in the place of a value")
        return getattr(importlib.import_module(self.path[0]), self.path[1])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._target()(*args, **kwargs)

    def __getattr__(self, name: str) -> object:
        if name == STATEFUL_MARK:
            return transform_class(self._target())
        raise AttributeError(name)


def _import_path(function: object) -> tuple[str, str]:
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


def _parts(value: object) -> tuple[str, list[object]]:
    """The name and the parts of a value that JSON lacks."""
    if isinstance(value, tuple | set | frozenset):
        return "tuple" if isinstance(value, tuple) else "set", list(value)
    if isinstance(value, Mapping):
        return "pairs", [list(pair) for pair in value.items()]
    if isinstance(value, np.ndarray):
        return "objects", list(value)
    if isinstance(value, pd.RangeIndex | range):
        return "range", [value.start, value.stop, value.step, getattr(value, "name", None)]
    if isinstance(value, pd.MultiIndex):
        return "multiindex", [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, pd.Index):
        return "index", [value.to_numpy(), value.name]
    if isinstance(value, pd.Series):
        return "series", [value.to_numpy(), value.index, value.name]
    if isinstance(value, pd.DataFrame):
        return "frame", [value.to_numpy(dtype=float), value.index, value.columns]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, datetime.date):
        return "timestamp" if isinstance(value, datetime.datetime) else "date", [value.isoformat()]
    if isinstance(value, datetime.timedelta):
        return "duration", [pd.Timedelta(value).isoformat()]
    if isinstance(value, Decimal):
        return "decimal", [str(value)]
    if isinstance(value, partial):
        return "partial", [value.func, value.args, value.keywords]
    return "function", list(_import_path(value))


BUILDERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "pairs": lambda *pairs: dict(pairs),
    "objects": lambda *items: np.fromiter(items, dtype=object, count=len(items)),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multiindex": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "frame": lambda values, index, columns: pd.DataFrame(values, index, columns),
    "interval": pd.Interval,
    "timestamp": lambda text: pd.Timestamp(text),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": Decimal,
    "partial": lambda function, args, keywords: partial(function, *args, **keywords),
    "function": Imported,
}


def _python_scalar(value: np.generic) -> object:
    if isinstance(value, np.floating):
        return float(value)
    if value.dtype.kind in "mM":  # a date or a duration, which item() would turn into an integer
        return pd.Series([value]).tolist()[0]
    return value.item()


class Encoder:
    """What JSON lacks becomes ``{"$": kind, "of": parts}``. `arrays` gathers the members of the zip's `folder`."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.arrays: dict[str, Any] = {}
        self._names: dict[int, tuple[str, Any]] = {}  # holds each array, so that its id is not reused

    def encode(self, value: object) -> object:
        if isinstance(value, np.generic):
            value = _python_scalar(value)
        if isinstance(value, float):
            return value if np.isfinite(value) else {"$": "float", "of": [str(value)]}
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping) and all(isinstance(key, str) and key != "$" for key in value):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, np.ndarray | RowView) and value.dtype.kind != "O":
            name, _ = self._names.setdefault(id(value), (f"{self.folder}/{len(self._names)}.npy", value))
            # Extended precision differs between machines.
            self.arrays[name] = np.asarray(value, dtype=float) if value.dtype == np.longdouble else value
            return {"$": "array", "of": [name]}
        kind, parts = _parts(value)
        return {"$": kind, "of": self.encode(parts)}


def decoded(node: object, read_array: Callable[[str], Array]) -> Any:
    """The value that `Encoder.encode` turned into this node of JSON."""
    if isinstance(node, list):
        return [decoded(item, read_array) for item in node]
    if not isinstance(node, dict):
        return node
    if "$" not in node:
        return {key: decoded(item, read_array) for key, item in node.items()}
    build = read_array if node["$"] == "array" else BUILDERS[node["$"]]
    return build(*decoded(node["of"], read_array))
