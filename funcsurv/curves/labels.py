"""What a curve's axis and values are called."""

from dataclasses import dataclass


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
        return (self.name or default) + f" ({self.unit})" * bool(self.unit and not self.is_clock)


@dataclass(frozen=True)
class Labels:
    """Of the axis and of the values."""

    axis: Label = Label()
    value: Label = Label()


TIME_OF_DAY = Label("hour", "h", is_clock=True)
