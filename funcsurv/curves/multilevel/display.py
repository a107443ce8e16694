"""A level's components as the user sees them: attributes, a table and a plot."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_eigenfunctions
from funcsurv.curves.labels import Labels
from funcsurv.plotting.axes import Panels, figure_of, label_axis, panels, smoothly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED = 10  # components of a level in the summary
_WIDTH = 78


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """The components between subjects, or within them.

    Attributes
    ----------
    eigenvalues, variance_share : ndarray, shape (r,)
        The variance of each kept component, and its share of the level's.
    eigenfunctions : ndarray, shape (n_points, r)
        Of unit L2 norm.
    scores : DataFrame
        Best linear predictions, with a row for each subject (sorted) or for each curve (as given).
    variance : float
        The integral of the covariance's diagonal.
    rank : int
        How many components the level has, kept or not.
    """

    eigenvalues: Array
    eigenfunctions: Array
    variance_share: Array
    scores: pd.DataFrame
    variance: float
    rank: int

    def __repr__(self) -> str:
        return (
            f"<Level: {counted(len(self.eigenvalues), 'component')}, {self.variance_share.sum():.1%} of its variance>"
        )


class Scores(NamedTuple):
    """The scores of curves at both levels.

    Attributes
    ----------
    between : DataFrame
        A row for each subject.
    within : DataFrame
        A row for each curve.
    """

    between: pd.DataFrame
    within: pd.DataFrame


class Text(str):
    """A string that a console shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def as_text(self) -> str:
        """The text as a plain string."""
        return str(self)


def _table(name: str, level: Level) -> list[str]:
    count = len(level.eigenvalues)
    running = np.cumsum(level.variance_share)
    lines = [f"{name + ' subjects':<18}{'eigenvalue':>12}{'share':>10}{'cumulative':>12}"]
    for k in range(min(count, _MOST_LISTED)):
        lines.append(f"{k + 1:<18}{level.eigenvalues[k]:>12.4g}{level.variance_share[k]:>10.1%}{running[k]:>12.1%}")
    if count > _MOST_LISTED:
        label = f"{count - _MOST_LISTED} more"
        variance = level.eigenvalues[_MOST_LISTED:].sum()
        share = level.variance_share[_MOST_LISTED:].sum()
        lines.append(f"{label:<18}{variance:>12.4g}{share:>10.1%}{running[-1]:>12.1%}")
    return [*lines, f"{count} of {counted(level.rank, 'component')} kept; variance {level.variance:.4g}"]


def summarise(facts: Sequence[tuple[str, str]], between: Level, within: Level, notes: Sequence[str]) -> Text:
    lines = ["Multilevel functional principal components", "=" * _WIDTH]
    lines += [f"{name + ':':<30}{value}" for name, value in facts]
    lines += ["-" * _WIDTH, *_table("Between", between), "-" * _WIDTH, *_table("Within", within), "=" * _WIDTH]
    lines += [textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in notes]
    return Text("\n".join(lines))


def plot_levels(
    grid: Array, mean: Array, between: Level, within: Level, labels: Labels, r: int, ax: Panels | None
) -> Figure:
    first, *others = panels(ax, 3)
    first.plot(*smoothly(grid, mean))
    first.set(title="Mean", ylabel=labels.value.text("value"))
    for panel, name, level in zip(others, ("Between", "Within"), (between, within), strict=True):
        if level.rank:
            plot_eigenfunctions(grid, level.eigenfunctions[:, :r], level.variance_share, panel, labels.axis)
        panel.set_title(f"{name} subjects ({level.variance / (between.variance + within.variance):.1%})")
    for panel in (first, *others):
        panel.set_xlim(grid[0], grid[-1])
        label_axis(panel, labels.axis.text("s"), labels.axis.is_clock)
    return figure_of(first)
