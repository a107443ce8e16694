"""A level's components as the user sees them: attributes, a table and a plot."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_eigenfunctions
from funcsurv.curves.labels import Labels
from funcsurv.plotting.axes import label_axis, panels, smoothly

_MOST_LISTED = 10  # components of a level in the summary
_WIDTH = 78


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """The components between subjects, or within them. `MultilevelFPCA` describes the attributes."""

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
    """A row for each subject, and a row for each curve."""

    between: pd.DataFrame
    within: pd.DataFrame


class Text(str):
    """A string that a console shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def as_text(self) -> str:
        return str(self)


def _table(name: str, level: Level) -> list[str]:
    count, running = len(level.eigenvalues), np.cumsum(level.variance_share)
    lines = [f"{name + ' subjects':<18}{'eigenvalue':>12}{'share':>10}{'cumulative':>12}"]
    for k in range(min(count, _MOST_LISTED)):
        lines.append(f"{k + 1:<18}{level.eigenvalues[k]:>12.4g}{level.variance_share[k]:>10.1%}{running[k]:>12.1%}")
    if count > _MOST_LISTED:
        values, shares = level.eigenvalues[_MOST_LISTED:].sum(), level.variance_share[_MOST_LISTED:].sum()
        lines.append(f"{f'{count - _MOST_LISTED} more':<18}{values:>12.4g}{shares:>10.1%}{running[-1]:>12.1%}")
    return [*lines, f"{count} of {counted(level.rank, 'component')} kept; variance {level.variance:.4g}"]


def summarise(facts: Sequence[tuple[str, str]], between: Level, within: Level, notes: Sequence[str]) -> Text:
    lines = ["Multilevel functional principal components", "=" * _WIDTH]
    lines += [f"{name + ':':<30}{value}" for name, value in facts]
    lines += ["-" * _WIDTH, *_table("Between", between), "-" * _WIDTH, *_table("Within", within), "=" * _WIDTH]
    lines += [textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in notes]
    return Text("\n".join(lines))


def plot_levels(grid: Array, mean: Array, between: Level, within: Level, labels: Labels, r: int, ax: Any) -> Any:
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
    return first.figure
