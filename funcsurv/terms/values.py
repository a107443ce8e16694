"""What a term reads from the data, and what is kept of it for the fitted rows."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from funcsurv._typing import Array, Namespace
from funcsurv.curves.labels import Labels
from funcsurv.curves.sample import CurveSample
from funcsurv.formula.table import Table


class Values(Protocol):
    """What a term reads from the data, one item a row: curves, or the numbers of a scalar."""

    def __len__(self) -> int: ...

    def take(self, rows: Array) -> Self: ...

    @property
    def is_missing(self) -> Array: ...

    def fingerprints(self) -> Array:
        """Keys that are equal for equal rows."""


V_co = TypeVar("V_co", bound=Values, covariant=True)


class Source(Protocol[V_co]):
    """Finds a term's values in the fitted data, and in new data."""

    labels: Labels

    @property
    def variables(self) -> list[str]:
        """The variables that new data must have."""

    @property
    def curve_names(self) -> list[str]:
        """The curves among the variables. A user can name the term by any of them."""

    def learn(self, table: Table, namespace: Namespace) -> V_co: ...

    def replay(self, table: Table) -> V_co: ...

    def wide_columns(self, table: Table) -> list[str]:
        """The columns that the source reads although the formula does not name them."""


@dataclass(frozen=True)
class TermData:
    """A term on the fitted rows.

    Attributes
    ----------
    values : Values
        The distinct values that the term learnt from.
    columns : ndarray
        The term's columns for each of the values.
    copies : ndarray
        For each fitted row, the position of its value.
    budget : int
        The events or observations that each of the term's blocks had to spend.
    counts : ndarray or None
        How many subjects share each value.
    scalars : ndarray or None
        For each sparse curve, the scalars on which its scores depend.
    """

    values: Values
    columns: Array
    copies: Array
    budget: int
    counts: Array | None = None
    scalars: Array | None = None

    @property
    def curves(self) -> CurveSample:
        assert isinstance(self.values, CurveSample)
        return self.values
