"""The figures of one fit that have a panel for each function of a term. `effect` is what an effect is called."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.problem import Fit
from funcsurv.plotting.axes import Panels, figure_of, panels
from funcsurv.results import function_plots, over_time, over_time_plots
from funcsurv.results.functions import BandOptions
from funcsurv.results.intervals import Intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_functions(
    intervals: Intervals,
    name: str | None,
    asked: BandOptions,
    windows_of: Callable[[Block, float], pd.DataFrame | None],
    effect: str,
    is_ratio: bool,
    ax: "Panels | None",
) -> "Figure":
    """Coefficient functions with their bands, and with the windows that `windows_of` finds at a level."""
    blocks = intervals.fit.design.find(name)
    frames = intervals.function_frames(name, asked)
    conditional = {}
    if asked.method is None and any(map(intervals.is_averaged, blocks)):
        conditional = intervals.function_frames(name, replace(asked, method="bayesian"))
    for block, panel in zip(blocks, panels(ax, len(blocks), function_plots.LEGEND_ROOM), strict=True):
        narrower = conditional.get(block.label) if intervals.is_averaged(block) else None
        drawn = over_time.constant_block(block, asked.at)
        shown = function_plots.Shown(drawn, frames[block.label], narrower, windows_of(block, asked.alpha), asked.alpha)
        function_plots.plot_function(shown, effect, is_ratio, panel)
    return figure_of(panel)


def plot_surfaces(
    fit: Fit[Any], blocks: list[Block], asked: BandOptions, effect: str, is_ratio: bool, ax: "Panels | None"
) -> "Figure":
    """The coefficient functions of ``tv`` terms, over the whole of follow-up."""
    if asked.simultaneous or asked.method is not None:
        raise FuncsurvError("A surface over follow-up is drawn without a band. For a band, give its time as at=.")
    time_name = fit.problem.call.time_name
    for block, panel in zip(blocks, panels(ax, len(blocks)), strict=True):
        over_time_plots.plot_surface(block, fit.coef[block.columns], effect, is_ratio, time_name, panel)
    return figure_of(panel)


def plot_effects_over_time(
    intervals: Intervals, blocks: list[Block], asked: BandOptions, effect: str, is_ratio: bool, ax: "Panels | None"
) -> "Figure":
    time_name = intervals.fit.problem.call.time_name
    for block, panel in zip(blocks, panels(ax, len(blocks)), strict=True):
        frame = intervals.over_time_frame(block, over_time.drawn_times(over_time.changing_term(block)), asked)
        over_time_plots.plot_effect(block, frame, effect, is_ratio, time_name, panel)
    return figure_of(panel)
