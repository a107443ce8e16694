"""What a curve's axis and values are called."""

import re
from dataclasses import dataclass, replace
from typing import Any

from funcsurv.exceptions import FuncsurvError


@dataclass(frozen=True)
class Label:
    """A name and a unit, either of which may be unknown.

    `is_clock` marks hours since midnight. `is_guess` marks a name that was taken from a column and not asked for:
    it appears in summaries and plots, but a table's index keeps the name ``s``, which programs rely on.
    """

    name: str | None = None
    unit: str | None = None
    is_clock: bool = False
    is_guess: bool = False

    def text(self, default: str) -> str:
        """For an axis of a plot, as in ``wavelength (nm)``."""
        name = self.name or default
        return f"{name} ({self.unit})" if self.unit and not self.is_clock else name


@dataclass(frozen=True)
class Labels:
    """Of the axis and of the values."""

    axis: Label = Label()
    value: Label = Label()

    @property
    def index_name(self) -> str:
        return "s" if self.axis.is_guess else self.axis.name or "s"

    def caption(self, curve: str) -> str:
        """For a summary, as in ``count by time of day``; empty if nothing is known beyond the curve's name."""
        value = self.value.text(curve)
        axis = "time of day" if self.axis.is_clock else self.axis.text("s")
        is_telling = value != curve and bool(self.value.unit or not self.value.is_guess)
        words = []
        if is_telling:
            words.append(value)
        if axis != "s":
            words.append(f"by {axis}")
        return " ".join(words)


TIME_OF_DAY = Label("hour", "h", is_clock=True)
CLOCK_AXIS = replace(TIME_OF_DAY, is_guess=True)


def given_label(text: Any) -> Label:
    """From ``name``, ``name (unit)`` or ``name [unit]``; ``time of day`` is the clock."""
    if not isinstance(text, str) or not text.strip():
        raise FuncsurvError(
            f'A label is text, such as "wavelength (nm)", or one for each axis of an image; got {text!r}.'
        )
    if text.strip().lower() == "time of day":
        return TIME_OF_DAY
    found = re.fullmatch(r"(.*\S)\s+[(\[]([^()]+)[)\]]", text.strip())
    return Label(found[1], found[2]) if found else Label(text.strip())


def column_label(name: Any) -> Label:
    """What a column's name suggests."""
    if not isinstance(name, str) or not name.strip():
        return Label()
    return replace(given_label(name), is_guess=True)


def unit_label(unit: str | None) -> Label:
    """The axis of wide columns whose names state this unit."""
    if unit == "clock":
        return CLOCK_AXIS
    return Label("day", is_guess=True) if unit == "date" else Label(unit=unit, is_guess=unit is not None)
