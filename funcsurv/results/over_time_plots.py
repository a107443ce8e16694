"""Figures of effects that change over follow-up."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.surface import Surface
from funcsurv.design.design import Block
from funcsurv.exceptions import UndefinedError
from funcsurv.plotting.axes import as_ratios, effect_axis, label_axis
from funcsurv.results.over_time import changing_term, constant_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURFACE_TIMES = 200


def plot_effect(block: Block, frame: pd.DataFrame, scale: str, is_ratio: bool, time_name: str, ax: "Axes") -> None:
    """Draw a table of `effect_over_time`."""
    frame = frame.sort_index()
    estimate, lower, upper = (as_ratios(frame[column], is_ratio) for column in ("estimate", "lower", "upper"))
    (line,) = ax.plot(frame.index, estimate, linewidth=2)
    ax.fill_between(frame.index, lower, upper, alpha=0.2, linewidth=0, color=line.get_color())
    if block.basis.reads_curves:
        scale += f" per {block.basis.source.labels.value.one_unit(block.basis.name)} throughout"
    band = frame.attrs["band"].partition(",")[0]
    ax.set(title=block.label, xlabel=time_name, ylabel=f"{scale}\nwith {band}")
    ax.margins(x=0)
    effect_axis(ax.yaxis, is_ratio)


def plot_surface(block: Block, coef: Array, scale: str, is_ratio: bool, time_name: str, ax: "Axes") -> None:
    """Draw a curve's coefficient over its own axis and follow-up time. `coef` holds the block's coefficients."""
    term = changing_term(block)
    constant = constant_block(block)
    if term.surface is not None:
        raise UndefinedError(f"{term.label} has an image for each follow-up time. Choose one with at=.")
    times = np.linspace(*term.time.span, _SURFACE_TIMES)
    values = term.time.at(times) @ coef.reshape(term.constant_size, -1).T @ constant.functions.T
    axis = term.source.labels.axis
    picture = Surface((times, term.grid), np.ones(values.size, dtype=bool), None, (time_name, axis.text("s")))
    plot_image(picture, values.ravel(), block.label, term.effect_title(scale), ax, is_ratio=is_ratio)
    label_axis(ax, axis.text("s"), axis.is_clock)
