"""The paper's Figures 2 and S1, for an image or a surface."""

from typing import TYPE_CHECKING

import numpy as np

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.display.views import laid_out
from funcsurv.curves.surface import Surface
from funcsurv.plotting.axes import figure_of, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 40  # that fit beside a colour bar


def _plot_regions(surface: Surface, regions: dict[str, Array], ax: "Axes") -> None:
    from matplotlib import colormaps

    numbers = np.full(len(surface.mask), np.nan)
    for number, mask in enumerate(regions.values()):
        numbers[np.ravel(mask) & surface.mask] = number
    plot_image(surface, numbers, "regions", "", ax, limits=(-0.5, len(regions) - 0.5))
    cells = ax.collections[0]
    if surface.mesh is not None:
        # A triangle on a border takes one corner's region, since the mean of two numbers would name a third.
        views, _ = laid_out(surface.mesh)
        cells.set_array(np.concatenate([numbers[view.triangles[:, 0]] for view in views]))
    cells.set_cmap(colormaps["turbo"].resampled(len(regions)))
    if cells.colorbar is not None and len(regions) <= _MOST_NAMES:
        cells.colorbar.set_ticks(range(len(regions)), labels=list(regions), fontsize="small")


def plot_figure_2(res: fs.CoxPHResults, surface: Surface, regions: dict[str, Array]) -> "Figure":
    """The coefficient function with its colour bar, any regions, and survival at the covariates' means."""
    drawn = list(panels(None, 3 if regions else 2))
    res.plot_coef_function(ax=drawn[0])
    if regions:
        _plot_regions(surface, regions, drawn[1])
    return res.plot_survival(ax=drawn[-1])


def plot_maps(surface: Surface, fits: dict[int, fs.CoxPHResults]) -> "Figure":
    """The coefficient function at each number of components, on one scale."""
    maps = {r: fit.coef_function()["estimate"].to_numpy() for r, fit in fits.items()}
    largest = float(np.nanmax(np.abs(list(maps.values()))))
    for (r, values), panel in zip(maps.items(), panels(None, len(maps)), strict=True):
        plot_image(surface, values, f"r = {r}", "coefficient function", panel)
        if panel.collections:  # a mesh without triangles has dots
            panel.collections[0].set_clim(-largest, largest)
    return figure_of(panel)
