"""The causes of a competing-risks response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import listed
from funcsurv._typing import Array, Cause
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.factors import level_codes, sorted_levels

MOST_CAUSES = 20  # distinct values, past which a column is hardly a status
_WORDS_FOR_CENSORING = ("censored", "censor")
UNUSED_CODE = "(censored)"  # stands for censoring where the data have none, as at a landmark's horizon


def _position(value: Any, levels: Sequence[Cause]) -> int | None:
    """Where a value is among the levels. A number finds its text too, and the reverse: a command line has only text."""
    for place, level in enumerate(levels):
        if np.ndim(value) == 0 and level == value:
            return place
    for place, level in enumerate(levels):
        if str(value) == str(level) or (isinstance(level, float) and str(value) == f"{level:g}"):
            return place
    return None


def _censoring_position(levels: Sequence[Cause], censored: Cause, name: str) -> int | None:
    """Which level means censored. It is None if the code is the default and these numbers lack it."""
    place = _position(censored, levels)
    if place is not None:
        return place
    is_default = not isinstance(censored, str) and censored == 0
    if is_default:
        for place, level in enumerate(levels):
            if str(level).lower() in _WORDS_FOR_CENSORING:
                return place
        if not any(isinstance(level, str) for level in levels):
            return None
    raise DataError(
        f"{name!r} holds {listed(map(repr, levels), 8)}, and not the censoring code {censored!r}. "
        "Say which value means censored, with censored=; if no one is, pass censored=None."
    )


@dataclass(frozen=True)
class Causes:
    """`labels` are coded 1, 2, ..., and `censored` 0. The events are those of the code `focus`, or with 0 of any."""

    labels: tuple[Cause, ...]
    censored: Cause
    focus: int = 0

    @classmethod
    def of(cls, values: ArrayLike, name: str, censored: Cause) -> "Causes":
        levels = sorted_levels(pd.Series(values), repr(name))
        if len(levels) > MOST_CAUSES:
            raise DataError(f"{name!r} has {len(levels):,} values, too many for causes. It must come last in Surv.")
        if all(isinstance(level, float) and level.is_integer() for level in levels):
            levels = [int(level) for level in levels]
        none_is_censored = censored is None or (str(censored).lower() == "none" and _position(censored, levels) is None)
        if none_is_censored:
            unused_code = UNUSED_CODE if isinstance(levels[0], str) else min(0, min(levels) - 1)
            return cls(tuple(levels), unused_code)
        if censored == UNUSED_CODE:
            return cls(tuple(level for level in levels if level != UNUSED_CODE), UNUSED_CODE)
        place = _censoring_position(levels, censored, name)
        if place is not None:
            censored = levels.pop(place)
        return cls(tuple(levels), censored)

    def among(self, values: ArrayLike, name: str) -> "Causes":
        """Without the causes that these rows lack."""
        present = np.unique(self.codes(values, name))
        return replace(self, labels=tuple(self.labels[code - 1] for code in present if code))

    def code_of(self, cause: Cause) -> int:
        place = _position(cause, self.labels)
        if place is None:
            remark = ", the default" if str(cause) == "1" else ""
            raise FuncsurvError(
                f"There is no event of cause {cause!r}{remark}. Give cause= one of {listed(map(repr, self.labels), 8)}."
            )
        return place + 1

    def focused(self, code: int) -> "Causes":
        return replace(self, focus=code)

    @property
    def label(self) -> Cause:
        return self.labels[self.focus - 1]

    def codes(self, values: ArrayLike, name: str) -> Array:
        column = pd.Series(values)
        codes = level_codes(column, [self.censored, *self.labels])
        if (codes < 0).any():
            raise DataError(
                f"{name!r} holds {column[codes < 0].tolist()[0]!r}, which is neither the censoring code "
                f"{self.censored!r} nor a cause of the fit ({listed(map(repr, self.labels), 8)}). Recode it."
            )
        return codes


@dataclass(frozen=True)
class CausesWanted:
    """Asks for a response to be read as causes; with `is_optional`, only if it is not a plain event."""

    censored: Cause = 0
    is_optional: bool = False
