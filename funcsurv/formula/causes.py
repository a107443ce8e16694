"""The causes of a competing-risks response."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.factors import level_codes, sorted_levels

MOST_CAUSES = 20  # distinct values, past which a column is hardly a status
_WORDS_FOR_CENSORING = ("censored", "censor")
_UNUSED = "(censored)"  # stands for censoring where the data have none, as at a landmark's horizon


def _position(value: Any, levels: list[Any]) -> int | None:
    """A number finds its text too, and the reverse, since a command line has only text."""
    spellings = [{str(each), f"{each:g}" if isinstance(each, float) else str(each)} for each in levels]
    matches = [place for place, each in enumerate(levels) if np.ndim(value) == 0 and each == value]
    return next(iter(matches or [place for place, each in enumerate(spellings) if str(value) in each]), None)


@dataclass(frozen=True)
class Causes:
    """`labels` are coded 1, 2, ..., and `censored` 0. The events are those of the code `focus`, or with 0 of any."""

    labels: tuple[Any, ...]
    censored: Any
    focus: int = 0

    @classmethod
    def of(cls, values: Any, name: str, censored: Any) -> "Causes":
        levels = sorted_levels(pd.Series(values), repr(name))
        if len(levels) > MOST_CAUSES:
            raise DataError(f"{name!r} has {len(levels):,} values, too many for causes. It must come last in Surv.")
        if all(isinstance(each, float) and each.is_integer() for each in levels):
            levels = [int(each) for each in levels]
        if censored is None or (str(censored).lower() == "none" and _position(censored, levels) is None):
            return cls(tuple(levels), _UNUSED if isinstance(levels[0], str) else min(0, min(levels) - 1))
        if censored == _UNUSED:
            return cls(tuple(each for each in levels if each != _UNUSED), _UNUSED)
        place, is_default = _position(censored, levels), not isinstance(censored, str) and censored == 0
        if place is None and is_default:
            place = next(
                (index for index, each in enumerate(levels) if str(each).lower() in _WORDS_FOR_CENSORING), None
            )
        if place is None and not (is_default and not any(isinstance(each, str) for each in levels)):
            raise DataError(
                f"{name!r} holds {listed(map(repr, levels), 8)}, and not the censoring code {censored!r}. "
                "Say which value means censored, with censored=; if no one is, pass censored=None."
            )
        labels = tuple(each for index, each in enumerate(levels) if index != place)
        return cls(labels, censored if place is None else levels[place])

    def among(self, values: Any, name: str) -> "Causes":
        """Without the causes that these rows lack."""
        present = np.unique(self.codes(values, name))
        return replace(self, labels=tuple(self.labels[code - 1] for code in present if code))

    def code_of(self, cause: Any) -> int:
        if (place := _position(cause, list(self.labels))) is None:
            raise FuncsurvError(
                f"There is no event of cause {cause!r}{', the default' * (str(cause) == '1')}. "
                f"Give cause= one of {listed(map(repr, self.labels), 8)}."
            )
        return place + 1

    def focused(self, code: int) -> "Causes":
        return replace(self, focus=code)

    @property
    def label(self) -> Any:
        return self.labels[self.focus - 1]

    def codes(self, values: Any, name: str) -> Array:
        values = pd.Series(values)
        codes = level_codes(values, [self.censored, *self.labels])
        if (codes < 0).any():
            raise DataError(
                f"{name!r} holds {values[codes < 0].tolist()[0]!r}, which is neither the censoring code "
                f"{self.censored!r} nor a cause of the fit ({listed(map(repr, self.labels), 8)}). Recode it."
            )
        return codes


@dataclass(frozen=True)
class CausesWanted:
    """Asks for a response to be read as causes; with `is_optional`, only if it is not a plain event."""

    censored: Any = 0
    is_optional: bool = False
