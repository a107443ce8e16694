"""Colour bars of ratios. This module imports Matplotlib, so it is imported when first needed."""

import numpy as np
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import FuncFormatter, Locator

from funcsurv.plotting.axes import as_ratios, ratio_locator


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
