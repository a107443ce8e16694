"""The numbers at risk under a plot of product-limit curves."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from funcsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation
    from matplotlib.ticker import Locator
    from matplotlib.typing import ColorType

_TABLE = "_funcsurv_risk_table"

# From some times to counts, times by groups.
Counter: TypeAlias = Callable[[Array], Array]


class _RiskTable:
    """The numbers at risk under one axes, for every fit drawn there. They follow the limits of the time axis.

    The text belongs to the axes, so a layout makes room for it in any panel.
    """

    def __init__(self, ax: "Axes") -> None:
        self.ax = ax
        self.counters: list[tuple[Counter, Counter | None]] = []
        self.labels: list[Annotation] = []
        self.numbers: list[Annotation] = []
        self.free_locator = ax.xaxis.get_major_locator()
        self.fixed_locator: Locator | None = None
        self.heading = self._write("Number at risk", 0, (0, -38), "axes fraction")
        ax.callbacks.connect("xlim_changed", self.write_numbers)

    def _write(self, text: str, x: float, offset: tuple[int, int], x_unit: str, **style: Any) -> "Annotation":
        style |= {"textcoords": "offset points", "fontsize": "small", "va": "top", "annotation_clip": False}
        return self.ax.annotate(text, (x, 0), offset, (x_unit, "axes fraction"), **style)

    def _fix_ticks(self) -> Array:
        """The ticks within the limits. They are fixed, since a layout that resizes the axes would move them."""
        from matplotlib.ticker import FixedLocator

        axis = self.ax.xaxis
        if axis.get_major_locator() is not self.fixed_locator:
            self.free_locator = axis.get_major_locator()
        low, high = sorted(self.ax.get_xlim())
        ticks = np.asarray(self.free_locator(), dtype=float)
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if not isinstance(self.free_locator, FixedLocator):
            self.fixed_locator = FixedLocator(ticks.tolist())
            axis.set_major_locator(self.fixed_locator)
        return ticks

    def add(
        self, at_risk: Counter, events: Counter | None, labels: Sequence[str], colours: Sequence["ColorType"]
    ) -> None:
        self.counters.append((at_risk, events))
        if events is not None:
            self.heading.set_text("Number at risk (events so far)")
        for label, colour in zip(labels, colours, strict=True):
            offset = (-20, _drop(len(self.labels)))
            self.labels.append(self._write(label, 0, offset, "axes fraction", ha="right", color=colour))
        if any(counter is not None for _, counter in self.counters):  # the first numbers are wider
            for text in self.labels:
                text.set_x(-32)
        if len(self.labels) > 1:
            for text in self.labels:
                text.set_text(text.get_text() or "all")
        self.write_numbers(self.ax)

    def write_numbers(self, ax: "Axes") -> None:
        for number in self.numbers:
            number.remove()
        self.numbers = []
        ticks = self._fix_ticks()
        if not len(ticks):
            return
        cells = np.hstack([_cells(at_risk, events, ticks) for at_risk, events in self.counters])
        for row, texts in enumerate(cells.T):
            for tick, text in zip(ticks, texts, strict=True):
                self.numbers.append(self._write(text, tick, (0, _drop(row)), "data", ha="center"))


def _cells(at_risk: Counter, events: Counter | None, ticks: Array) -> Array:
    """One fit's texts in the table, times by groups."""
    if events is None:
        return np.vectorize("{:,.0f}".format)(at_risk(ticks))
    return np.vectorize("{:,.0f} ({:,.0f})".format)(at_risk(ticks), events(ticks))


def _drop(row: int) -> int:
    """How far a row of the table is below the axis, in points."""
    return -51 - 12 * row


def add_numbers_at_risk(
    at_risk: Counter, events: Counter | None, labels: Sequence[str], colours: Sequence["ColorType"], ax: "Axes"
) -> None:
    """Write each group's number at risk under the ticks, with any `events` in brackets."""
    # The axes hold the table, because matplotlib keeps only a weak reference to a callback.
    table = vars(ax).get(_TABLE)
    if table is None or table.heading not in ax.texts:  # the axes may have been cleared
        table = vars(ax)[_TABLE] = _RiskTable(ax)
    table.add(at_risk, events, labels, colours)
