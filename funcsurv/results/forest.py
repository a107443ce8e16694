"""A forest plot of one or several tables of coefficients."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from funcsurv.design.design import Design
from funcsurv.exceptions import UndefinedError
from funcsurv.plotting.axes import as_ratios, axes, effect_axis, figure_of, new_figure
from funcsurv.plotting.legends import legend_outside
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.tables.grid import printable
from funcsurv.tables.labels import Labeller, column_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Forest(NamedTuple):
    """Tables of coefficients by heading, the designs that name their rows, and what an effect is called."""

    tables: Mapping[str, pd.DataFrame]
    designs: list[Design]
    effect: str


def _interval_text(estimate: float, lower: float, upper: float) -> str:
    if not np.isfinite(estimate):
        return "aliased"
    return f"{estimate:#.3g} ({lower:#.3g} to {upper:#.3g})"


def _row_texts(designs: Iterable[Design], labels: Mapping[str, str] | None) -> dict[str, str]:
    """What to print for each coefficient, by its name."""
    labeller = Labeller(labels)
    texts: dict[str, str] = {}
    for design in designs:
        texts |= {name: printable(label.text) for name, label in column_labels(design, labeller).items()}
    labeller.check()
    return texts


def _plot_forest(
    tables: Mapping[str, pd.DataFrame],
    texts: Mapping[str, str],
    label: str,
    is_ratio: bool,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Each table has ``coef``, ``lower`` and ``upper``. A single one also gets its figures in writing."""
    names = list(dict.fromkeys(name for table in tables.values() for name in table.index))
    if not names:
        raise UndefinedError("The model has no scalar coefficient to draw.")
    height = 1.3 + len(names) * (0.2 + 0.13 * len(tables))
    ax = axes(new_figure((6.4, height)).subplots() if ax is None else ax)
    for place, (name, table) in enumerate(tables.items()):
        values = table.reindex(names)[["coef", "lower", "upper"]].to_numpy()
        middle, lower, upper = as_ratios(values, is_ratio).T
        rows = np.arange(len(names)) + 0.6 * (place - (len(tables) - 1) / 2) / len(tables)
        (points,) = ax.plot(middle, rows, "so^Dv"[place % 5], markersize=5, label=name)
        ax.hlines(rows, lower, upper, color=points.get_color())
    ax.set_yticks(range(len(names)), [texts[name] for name in names], parse_math=False)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{label}, with {100 * (1 - alpha):g}% interval")
    effect_axis(ax.xaxis, is_ratio)
    if len(tables) > 1:
        legend_outside(ax)
    else:
        intervals = list(map(_interval_text, middle, lower, upper))
        right = ax.secondary_yaxis("right")
        right.set_yticks(range(len(names)), intervals, fontsize="small")
        right.tick_params(length=0)
    return figure_of(ax)


class RegressionResults(Results):
    """Results with coefficients, of one fit or of several."""

    _ratio_name: str | None = None  # what exp(coef) is called, where it means something

    @abstractmethod
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients, with intervals of level ``1 - alpha``."""

    @abstractmethod
    def _forest(self, alpha: float, ratio: bool) -> Forest:
        """What the forest plot shows. The tables hold coefficients; `ratio` decides only what an effect is called."""

    @styled
    def plot_forest(
        self,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        ratio: bool | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Figure:
        """Draw the scalars' effects with their intervals. Causes and landmarks each have a marker of their own.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default in a new figure.
        ratio : bool, optional
            Whether to draw ratios. That is the default if the model has them.
        labels : dict, optional
            The text to print for a variable, a level or a term, as for `funcsurv.table`.

        Returns
        -------
        Figure
        """
        if ratio is None:
            ratio = self._ratio_name is not None
        forest = self._forest(alpha, ratio)
        return _plot_forest(forest.tables, _row_texts(forest.designs, labels), forest.effect, ratio, alpha, ax)
