"""What a curve's axis and values are called, and how points of its axis are written."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from funcsurv._typing import Array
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

    def one_unit(self, default: str) -> str:
        """What an effect is per, as in ``mg/dL`` or ``unit of activity``."""
        name = self.name if self.name and not self.is_guess else default
        return self.unit or f"unit of {name}"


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


def point_text(value: float, grid: Array) -> str:
    """A point of the grid, to about a thousandth of its length."""
    decimals = max(3 - int(np.floor(np.log10(np.ptp(grid) or 1))), 0)
    return np.format_float_positional(round(value, decimals) + 0.0, trim="-")


def clock_text(hour: float, grid: Array, is_end: bool) -> str:
    """An hour as in 06:30, with its day if the grid spans several. An end at midnight is 24:00."""
    days, minutes = divmod(round(60 * hour), 1440)
    if is_end and minutes == 0 and days > 0:
        days, minutes = days - 1, 1440
    text = f"{minutes // 60:02}:{minutes % 60:02}"
    if np.ptp(grid) > 24:
        text += f" on day {days + 1}"
    return text


def span_text(grid: Array, axis: Label) -> str:
    """The ends of a grid, as in "from 00:05 to 23:55" or "from 900 to 1700 nm"."""
    first, last = float(grid[0]), float(grid[-1])
    if axis.is_clock:
        return f"from {clock_text(first, grid, is_end=False)} to {clock_text(last, grid, is_end=True)}"
    text = f"from {point_text(first, grid)} to {point_text(last, grid)}"
    return f"{text} {axis.unit}" if axis.unit else text
