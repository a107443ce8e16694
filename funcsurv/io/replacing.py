"""Values for words that stand among numbers, such as "<5"."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from funcsurv._messages import counted, warn
from funcsurv.exceptions import DataWarning, FuncsurvError
from funcsurv.io.cells import as_number

# The value of each word, by column, and under None for every column.
Replacements: TypeAlias = Mapping[str | None, Mapping[str, float]]

_LIMIT = re.compile(
    r"[<>\u2264\u2265].+|(?:below|above|under|over|less than|greater than)\b.*"
    r"|lo|low|hi|high|blq|bql|bdl|[ul]?lo[dq]|n\.?d\.?|trace|undetect\w+|not detected",
    re.IGNORECASE,
)


def is_limit(word: str) -> bool:
    """Whether the word says that a value lies beyond what could be measured, which is not to say that it is missing."""
    return bool(_LIMIT.fullmatch(word))


def _squeezed(word: object) -> str:
    return "".join(str(word).split())


def checked_replacements(given: Any) -> Replacements:
    """From ``{word: value}`` or ``{column: {word: value}}``."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise FuncsurvError(f"replace takes a dict, such as {{'<5': 2.5}} or {{'crp': {{'<5': 2.5}}}}; got {given!r}.")
    replacements: dict[str | None, dict[str, float]] = {}
    for name, entry in given.items():
        column, values = (name, entry) if isinstance(entry, Mapping) else (None, {name: entry})
        for word, value in values.items():
            if not isinstance(word, str) or as_number(word.strip(), ".") is not None:
                raise FuncsurvError(
                    f"replace gives values to words such as '<5', but {word!r} is a number or means missing. Recode "
                    "it after reading."
                )
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise FuncsurvError(f"replace needs a finite number for {word!r}; got {value!r}.")
            replacements.setdefault(column, {})[_squeezed(word)] = float(value)
    return replacements


def replacements_of_flags(flags: list[str]) -> Replacements:
    """From ``WORD=VALUE`` or ``COLUMN=WORD=VALUE``, where the word may be ``<=5``."""
    given: dict[str | None, dict[str, float | None]] = {}
    for flag in flags:
        found = re.fullmatch(r"(?:([^<>=]+)=)?(.+)=([^=]+)", flag)
        if found is None or as_number(found[3], ".") is None:
            raise FuncsurvError(f"--replace takes a word and a number, as in '<5=2.5' or 'crp=<5=2.5'; got {flag!r}.")
        given.setdefault(found[1], {})[found[2]] = as_number(found[3], ".")
    return checked_replacements(given)


def with_values(columns: Mapping[Any, pd.Series], replacements: Replacements, decimal: str) -> dict[Any, pd.Series]:
    """Those of the columns of words that hold a word to replace, with its value written in its place."""
    changed = {}
    for name, column in columns.items():
        values = {**replacements.get(None, {}), **replacements.get(name, {})}
        if not values:
            continue
        written, told = {}, []
        for word, count in column.value_counts().items():
            value = values.get(_squeezed(word))
            if value is not None:
                written[word] = repr(value).replace(".", decimal)
                told.append(f"{str(word).strip()!r} is read as {value:g} in {counted(count, 'cell')}")
        if written:
            warn(f"In column {name!r}, {'; '.join(told)}.", DataWarning)
            changed[name] = column.replace(written)
    return changed
