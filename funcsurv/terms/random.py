"""The ``re`` term: a normal random effect for each group."""

from typing import Any

import numpy as np

from funcsurv._limits import RANDOM_LEVELS
from funcsurv._messages import is_positive
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.terms.base import Term
from funcsurv.terms.scalar_source import GroupSource, Numbers


class RandomTerm(Term[Numbers]):
    """Its one column is each row's group, or -1 for a new one. The design matrix has none for it.

    A model that cannot integrate the effects out has it `is_spelt_out`: a penalised indicator for each group.
    `seen` holds the source's levels that the fitted rows have.
    """

    kind = "re"
    source: GroupSource
    seen: Array
    is_spelt_out = False

    def __init__(self, name: str, variance: Any = None) -> None:
        super().__init__(name)
        if variance is not None and not is_positive(variance):
            raise FormulaError(f"variance must be a positive number, or left out to be estimated; got {variance!r}.")
        self.variance, self.source = variance, GroupSource()

    @property
    def levels(self) -> list[Any]:
        return [self.source.levels[each] for each in self.seen] if self.source.levels else []

    def learn(self, values: Numbers, budget: int, counts: Array | None = None) -> Array:
        self.seen = np.unique(values.values).astype(int)
        self.size = len(self.seen) * self.is_spelt_out
        if len(self.seen) < 2:
            raise DataError("All rows are in one group, so there is no variance between groups. Remove the term.")
        if len(self.seen) > RANDOM_LEVELS:
            raise DataError(f"It has {len(self.seen):,} groups; the limit is {RANDOM_LEVELS:,}. Use cluster= instead.")
        return self.columns(values)

    def columns(self, values: Numbers) -> Array:
        found = np.minimum(np.searchsorted(self.seen, values.values), len(self.seen) - 1)
        return np.where(values.is_missing, np.nan, np.where(self.seen[found] == values.values, found, -1))[:, None]

    def functions(self, size: int) -> Array:
        return np.eye(size)

    def penalty(self, size: int, decay: int = 1) -> Array:
        return np.ones((int(self.is_spelt_out), size))

    def describe(self, size: int) -> str:
        return f"{len(self.seen):,} groups"

    def provenance(self) -> str:
        return f"normal random effects for {self.describe(0)}"
