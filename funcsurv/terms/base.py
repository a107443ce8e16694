"""What a term with a basis does: turn values into columns and penalties, and coefficients back into a function."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from funcsurv._limits import check_width
from funcsurv._messages import check_count, is_positive
from funcsurv._typing import Array
from funcsurv.curves.labels import Labels
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import FormulaError
from funcsurv.formula.table import Table


class Values(Protocol):
    """What a term reads from the data, one item a row: curves, or the numbers of a scalar."""

    def __len__(self) -> int: ...
    def take(self, rows: Any) -> Self: ...
    @property
    def is_missing(self) -> Array: ...
    def fingerprints(self) -> Array:
        """Equal for equal rows."""


V = TypeVar("V", bound=Values)
V_co = TypeVar("V_co", bound=Values, covariant=True)


class Source(Protocol[V_co]):
    """Finds a term's values in the data, and in new data."""

    labels: Labels

    @property
    def variables(self) -> list[str]:
        """What new data must have."""

    @property
    def curve_names(self) -> list[str]:
        """The curves among those, by which the term can be asked for."""

    def learn(self, table: Table, namespace: Mapping[str, Any]) -> V_co: ...
    def replay(self, table: Table) -> V_co: ...
    def wide_columns(self, table: Table) -> list[str]:
        """The columns that it reads without the formula's naming them."""


class Term(ABC, Generic[V]):
    """A basis for one function.

    Attributes
    ----------
    size : int
        Columns in the design before any selection.
    grid : ndarray
        Where `functions` is tabulated.
    criterion : str or None
        "aic" or "bic", if the model is to choose how many leading columns stay.
    """

    kind: str
    size: int
    grid: Array
    source: Source[V]
    surface: Surface | None = None
    criterion: str | None = None
    decays: tuple[int, ...] = (1,)  # forms of the penalty to average over
    sp: Array = np.full(1, np.nan)  # smoothing parameters that the user fixed
    is_capped = False  # whether the penalty is on every coefficient, so that it must stay finite

    def __init__(self, name: str) -> None:
        self.name, self.label = name, f"{self.kind}({name})"
        self.notes: list[str] = []

    @abstractmethod
    def learn(self, values: V, budget: int, counts: Array | None = None) -> Array:
        """Fit the basis to the subjects' values and return their columns.

        `budget` is the events per block, and `counts` says how many subjects share each value.
        """

    @abstractmethod
    def columns(self, values: V) -> Array:
        """The columns of new values; NaN for a missing one."""

    @abstractmethod
    def functions(self, size: int) -> Array:
        """The first `size` basis functions on the grid, one a column."""

    @abstractmethod
    def describe(self, size: int) -> str:
        """The basis in a few words, for the summary."""

    @abstractmethod
    def provenance(self) -> str:
        """What the values are and what was done to them, for the summary."""

    @property
    def heading(self) -> str:
        """The name, with what is known of the values and their axis."""
        caption = self.source.labels.caption(self.name)
        if self.surface is not None and self.surface.titles:
            caption = f"{caption} by {' and '.join(self.surface.titles)}".strip()
        return self.name + f", {caption}" * bool(caption)

    @property
    def picture(self) -> Surface | None:
        """Where `functions` is tabulated, if that is not an interval."""
        return self.surface

    @property
    def index(self) -> pd.Index:
        """The labels of the coefficient function's values."""
        if self.picture is None:
            return pd.Index(self.grid, name=self.source.labels.index_name)
        return self.picture.index[self.picture.mask]

    def frame(self, values: Array) -> pd.DataFrame:
        """A function's estimate, error and limits, by grid point; NaN outside a mask."""
        columns = ["estimate", "se", "lower", "upper"]
        if self.picture is None:
            return pd.DataFrame(values.T, self.index, columns)
        return pd.DataFrame(self.picture.embed(values, np.nan).T, self.picture.index, columns)

    def size_for(self, budget: int) -> int:
        """The `size` that it would have learnt from a smaller budget."""
        return self.size

    def penalty_names(self, count: int) -> list[str]:
        """What follows a block's label, for each row of `penalty`."""
        return [f" axis {axis + 1}" * (count > 1) for axis in range(count)]

    def penalty(self, size: int, decay: int = 1) -> Array:
        """A row for each smoothing parameter: its weight on each coefficient's square."""
        return np.zeros((0, size))


def fixed_smoothing(sp: Any) -> Array:
    """The option ``sp`` as numbers, with NaN for one to estimate."""
    try:
        values = np.atleast_1d(np.array(sp, dtype=float))
    except (TypeError, ValueError):
        values = np.array([-1.0])
    if values.ndim != 1 or (values < 0).any():
        raise FormulaError(f"sp must be 0 or more, or a list with one for each level; got {sp!r}.")
    return values


def check_cycle(cyclic: Any) -> None:
    if not (isinstance(cyclic, bool) or is_positive(cyclic)):
        raise FormulaError(f"cyclic must be True, False or the length of the cycle; got {cyclic!r}.")


def margin_sizes(k: Any) -> tuple[int, int]:
    """The option ``k`` of a surface."""
    sizes = list(k) if isinstance(k, tuple | list) else [k, k]
    if len(sizes) != 2:
        raise FormulaError(f"k takes one count, or one for each of the two axes; got {k!r}.")
    for each in sizes:
        check_count("k", each, 3)
    check_width(sizes[0] * sizes[1], "its basis")
    return sizes[0], sizes[1]
