"""The keywords that every plot takes, for its text, limits and colours."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from funcsurv.exceptions import FuncsurvError
from funcsurv.plotting.axes import DRAWING, Drawing, palette, ratio_axis
from funcsurv.plotting.legends import covers_data, legend_clear

_TEXTS = ("title", "xlabel", "ylabel")
_KEYWORDS = (*_TEXTS, "xlim", "ylim", "color", "cmap", "linewidth", "linestyle", "label", "legend", "figsize")
_DOC = f"""

        Notes
        -----
        As every plot does, it takes {", ".join(f"``{name}``" for name in _KEYWORDS)}.
        """


def _colours(given: Any) -> list[Any]:
    from matplotlib.colors import is_color_like

    colours = [] if given is None else [given] if is_color_like(given) or isinstance(given, str) else list(given)
    if not all(map(is_color_like, colours)):
        raise FuncsurvError(f'color must be a colour, such as "navy", or a list of one for each group; got {given!r}.')
    return colours


def _set_texts(panels: list[Any], name: str, given: Any, owns_figure: bool) -> None:
    if isinstance(given, str) and name == "title" and len(panels) > 1 and owns_figure and given:
        panels[0].figure.suptitle(given)
        return
    if len(texts := [given] * len(panels) if isinstance(given, str) else list(given)) != len(panels):
        raise FuncsurvError(f"This plot has {len(panels)} panels. Give one {name}, or one for each.")
    for panel, text in zip(panels, texts, strict=True):
        panel.set(**{name: text})


def _restyle(panels: list[Any], earlier: set[Any], style: dict[str, Any]) -> None:
    """Of what this plot drew: its heat maps, and its lines other than the grey ones that guide the eye."""
    colours = palette()
    lines = [each for own in panels for each in own.lines if each not in earlier and each.get_color() in colours]
    maps = [each for own in panels for each in own.collections if each not in earlier and each.colorbar is not None]
    joined = [each for each in lines if each.get_linestyle() != "None"]
    targets = {"cmap": maps, "linewidth": joined, "linestyle": joined, "label": lines[:1], "color": lines}
    for name in targets.keys() & style.keys():
        if not targets[name]:
            raise FuncsurvError(f"This plot has nothing for {name}= to change. Leave it out.")
        values = style[name] if isinstance(style[name], list) else [style[name]]
        for place, each in enumerate(targets[name] if name != "color" else ()):
            try:
                each.set(**{name: values[place % len(values)]})
            except (ValueError, TypeError) as error:
                raise FuncsurvError(f"{name} must be one of Matplotlib's, or a list of them: {error}") from None


def _finish(panels: list[Any], style: dict[str, Any], owns_figure: bool) -> None:
    for name in _TEXTS:
        if name in style:
            _set_texts(panels, name, style[name], owns_figure)
    for panel in panels:
        for axis in (panel.xaxis, panel.yaxis):
            if (name := f"{axis.axis_name}lim") in style:
                panel.set(**{name: style[name]})
                if axis.get_scale() == "log":
                    ratio_axis(axis)
        legend = panel.get_legend()
        if not style.get("legend", True):
            for each in filter(None, [legend, *panel.figure.legends * owns_figure]):
                each.remove()
        elif ("label" in style and panel is panels[0]) or (legend and style and covers_data(legend)):
            legend_clear(panel, legend and legend.get_title().get_text())


def styled(plot: Callable[..., Any]) -> Callable[..., Any]:
    """Give a public plot the keywords."""
    signature = inspect.signature(plot)

    @wraps(plot)
    def draw(own: Any, *args: Any, **options: Any) -> Any:
        style = {name: value for name in _KEYWORDS if (value := options.pop(name, None)) is not None}
        if DRAWING.get() is not None:  # a part of another plot
            return plot(own, *args, **options)
        ax = signature.bind(own, *args, **options).arguments.get("ax")
        if ax is not None and "figsize" in style:
            raise FuncsurvError("figsize is for a new figure. Leave out either it or ax.")
        earlier = {each for panel in ([] if ax is None else np.ravel(ax)) for each in panel.get_children()}
        drawing = Drawing(
            _colours(style.get("color")), style.get("figsize"), getattr(own, "_time_name", "time"), style.get("xlim")
        )
        token = DRAWING.set(drawing)
        try:
            figure = plot(own, *args, **options)
            _restyle(drawing.panels, earlier, style)
            _finish(drawing.panels, style, ax is None)
        finally:
            DRAWING.reset(token)
        return figure

    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _KEYWORDS]
    parameters = sorted([*signature.parameters.values(), *added], key=lambda each: each.kind)
    draw.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    draw.__doc__ = (plot.__doc__ or "").rstrip() + _DOC
    return draw
