"""The keywords that every plot takes, for its text, limits and colours."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

from funcsurv.exceptions import FuncsurvError
from funcsurv.plotting.axes import DRAWING, Drawing, as_axes_list, figure_of, palette, ratio_axis
from funcsurv.plotting.legends import covers_data, label_clipped_bands, legend_clear, redraw_legend

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_TEXTS = ("title", "xlabel", "ylabel")
_KEYWORDS = (*_TEXTS, "xlim", "ylim", "color", "cmap", "linewidth", "linestyle", "label", "legend", "figsize")
_DOC = """

Other Parameters
----------------
title, xlabel, ylabel : str or list of str, optional
    The text, or one for each panel.
xlim, ylim : pair of float, optional
    The limits of the axes.
color, linewidth, linestyle : optional
    As Matplotlib takes them, or a list with one for each line.
cmap : str or Colormap, optional
    The colours of a heat map.
label : str, optional
    The legend's name for the first line.
legend : bool, optional
    False leaves the legend out.
figsize : pair of float, optional
    The size of a new figure, in inches.
"""

Drawn = TypeVar("Drawn")


def _colours(given: Any) -> list[ColorType]:
    from matplotlib.colors import is_color_like

    if given is None:
        return []
    is_single = is_color_like(given) or isinstance(given, str)
    colours = [given] if is_single else list(given)
    if not all(map(is_color_like, colours)):
        raise FuncsurvError(f'color must be a colour, such as "navy", or a list of one for each group; got {given!r}.')
    return colours


def _set_texts(panels: list[Axes], name: str, given: str | Sequence[str], owns_figure: bool) -> None:
    if isinstance(given, str) and name == "title" and len(panels) > 1 and owns_figure and given:
        panels[0].figure.suptitle(given)
        return
    texts = [given] * len(panels) if isinstance(given, str) else list(given)
    if len(texts) != len(panels):
        raise FuncsurvError(f"This plot has {len(panels)} panels. Give one {name}, or one for each.")
    for panel, text in zip(panels, texts, strict=True):
        panel.set(**{name: text})


def _restyle(panels: list[Axes], earlier: set[Artist], style: dict[str, Any]) -> None:
    """Restyle what this plot drew: its heat maps, and its lines other than the grey ones that guide the eye."""
    colours = palette()
    lines = []
    heat_maps = []
    for panel in panels:
        lines += [line for line in panel.lines if line not in earlier and line.get_color() in colours]
        heat_maps += [cells for cells in panel.collections if cells not in earlier and cells.colorbar is not None]
    joined = [line for line in lines if line.get_linestyle() != "None"]
    targets: dict[str, Sequence[Artist]] = {
        "cmap": heat_maps,
        "linewidth": joined,
        "linestyle": joined,
        "label": lines[:1],
        "color": lines,
    }
    for name, artists in targets.items():
        if name not in style:
            continue
        if not artists:
            raise FuncsurvError(f"This plot has nothing for {name}= to change. Leave it out.")
        if name == "color":  # the lines took their colours from the palette as they were drawn
            continue
        values = style[name] if isinstance(style[name], list) else [style[name]]
        for place, artist in enumerate(artists):
            try:
                artist.set(**{name: values[place % len(values)]})
            except (ValueError, TypeError) as error:
                raise FuncsurvError(f"{name} must be one of Matplotlib's, or a list of them: {error}") from None


def _set_limits(panel: Axes, style: dict[str, Any]) -> None:
    for name, axis in (("xlim", panel.xaxis), ("ylim", panel.yaxis)):
        if name in style:
            panel.set(**{name: style[name]})
            if axis.get_scale() == "log":
                ratio_axis(axis)


def _settle_legend(panel: Axes, style: dict[str, Any], is_first: bool, owns_figure: bool) -> None:
    """Remove a legend that is not wanted, or draw it again if the style renamed a line or moved data under it."""
    legend = panel.get_legend()
    if not style.get("legend", True):
        if legend is not None:
            legend.remove()
        if owns_figure:
            for shared in list(panel.figure.legends):
                shared.remove()
        return
    is_renamed = is_first and "label" in style
    is_relabelled = label_clipped_bands(panel)
    if legend is None:
        if is_renamed:
            legend_clear(panel)
    elif is_renamed or is_relabelled or (style and covers_data(legend)):
        redraw_legend(panel, legend)


def _finish(panels: list[Axes], style: dict[str, Any], owns_figure: bool) -> None:
    for name in _TEXTS:
        if name in style:
            _set_texts(panels, name, style[name], owns_figure)
    for panel in panels:
        _set_limits(panel, style)
        _settle_legend(panel, style, panel is panels[0], owns_figure)
    if owns_figure and panels and all(panel.get_aspect() != "auto" for panel in panels):
        # Round pictures that are drawn to scale, the plain layout can leave too little room for titles and captions.
        figure_of(panels[0]).set_layout_engine("compressed")


def _pop_style(options: dict[str, Any]) -> dict[str, Any]:
    """Take the styling keywords out of a call's options, and return those that are set."""
    given = {name: options.pop(name, None) for name in _KEYWORDS}
    return {name: value for name, value in given.items() if value is not None}


def styled(plot: Callable[..., Drawn]) -> Callable[..., Drawn]:
    """Give a public plotting method the styling keywords, in its behaviour, its signature and its docstring."""
    signature = inspect.signature(plot)

    @wraps(plot)
    def draw(self: object, *args: Any, **options: Any) -> Drawn:
        style = _pop_style(options)
        if DRAWING.get() is not None:  # a part of another plot
            return plot(self, *args, **options)
        ax = signature.bind(self, *args, **options).arguments.get("ax")
        if ax is not None and "figsize" in style:
            raise FuncsurvError("figsize is for a new figure. Leave out either it or ax.")
        earlier = {artist for panel in as_axes_list(ax) for artist in panel.get_children()}
        drawing = Drawing(
            colours=_colours(style.get("color")),
            size=style.get("figsize"),
            time_name=getattr(self, "_time_name", "time"),
            xlim=style.get("xlim"),
        )
        token = DRAWING.set(drawing)
        try:
            figure = plot(self, *args, **options)
            _restyle(drawing.panels, earlier, style)
            _finish(drawing.panels, style, owns_figure=ax is None)
        finally:
            DRAWING.reset(token)
        return figure

    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _KEYWORDS]
    parameters = sorted([*signature.parameters.values(), *added], key=lambda parameter: parameter.kind)
    draw.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    draw.__doc__ = inspect.cleandoc(plot.__doc__ or "") + _DOC
    return draw
