"""The labels and the height of colour bars. This module imports Matplotlib, so it is imported when first needed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colorbar import Colorbar
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, Locator
from matplotlib.transforms import Bbox

from funcsurv.plotting.axes import as_ratios, ratio_locator

_SHORTEST = 0.4  # of the room that a bar is given; a shorter one has no space for its ticks


class _RoundRatios(Locator):
    """Ticks at the logarithms of round ratios, within the limits that the axis has when it is drawn."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = as_ratios([vmin, vmax], True)
        return [np.log(tick) for tick in ratio_locator(low, high).tick_values(low, high) if low <= tick <= high]


def _ratio_text(logarithm: float, _position: int | None) -> str:
    return f"{np.exp(logarithm):g}"


def label_with_ratios(bar: Colorbar) -> None:
    """Label a bar of logarithms with ratios. The labels outlast a change of its colours or limits."""
    bar.locator = _RoundRatios()
    bar.formatter = FuncFormatter(_ratio_text)


class _LevelWith:
    """Places a bar level with a picture that is drawn to scale, and so may not fill the height of its own room."""

    def __init__(self, picture: Axes, bar: Axes) -> None:
        self._picture = picture
        self._bar = bar

    def __call__(self, _axes: object, _renderer: RendererBase) -> Bbox:
        room = self._bar.get_position(original=True)
        drawn = self._picture.get_position()
        height = max(drawn.height, _SHORTEST * room.height)
        return Bbox.from_bounds(room.x0, drawn.y0 + (drawn.height - height) / 2, room.width, height)

    def get_subplotspec(self) -> SubplotSpec | None:
        """``tight_layout`` asks a locator for this."""
        return self._bar.get_subplotspec()


def level_with(bar: Colorbar, picture: Axes) -> None:
    """Keep a bar as tall as its picture, whatever the figure's size."""
    bar.ax.set_axes_locator(_LevelWith(picture, bar.ax))
