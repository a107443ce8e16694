"""The ``re`` term: a normal random effect for each group."""

from __future__ import annotations

import ast
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._limits import RANDOM_LEVELS
from funcsurv._messages import is_positive
from funcsurv._typing import Array, Record
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.terms.scalar import ScalarTerm
from funcsurv.terms.scalar_source import GroupSource, Numbers
from funcsurv.terms.values import TermData


class RandomTerm(ScalarTerm):
    """A random effect for each group. `re` describes the options.

    Its one column holds each row's group, or -1 for a new group, and does not enter the design matrix.

    Attributes
    ----------
    seen : ndarray
        The positions, among the source's levels, of the groups that the fitted rows have.
    is_spelt_out : bool
        Whether the design matrix has a penalised indicator for each group, for a model that cannot integrate the
        effects out.
    """

    kind = "re"
    has_random_effects = True
    source: GroupSource
    seen: Array
    is_spelt_out = False

    def __init__(self, name: str, variance: float | None = None) -> None:
        super().__init__(name)
        if variance is not None and not is_positive(variance):
            raise FormulaError(f"variance must be a positive number, or left out to be estimated; got {variance!r}.")
        self.variance = variance
        self.source = GroupSource()

    @classmethod
    def variable_arguments(cls, arguments: list[ast.expr]) -> list[ast.expr]:
        return arguments

    # Learning and replay

    def spell_out(self) -> None:
        self.is_spelt_out = True

    @property
    def n_groups(self) -> int:
        return len(self.seen)

    @property
    def levels(self) -> list[Hashable]:
        """The labels of the fitted groups; none in a model that was saved without its data."""
        if not self.source.levels:
            return []
        return [self.source.levels[position] for position in self.seen]

    def learn(self, values: Numbers, budget: int, counts: Array | None = None) -> Array:
        self.seen = np.unique(values.values).astype(int)
        self.size = self.n_groups if self.is_spelt_out else 0
        if self.n_groups < 2:
            raise DataError("All rows are in one group, so there is no variance between groups. Remove the term.")
        if self.n_groups > RANDOM_LEVELS:
            raise DataError(f"It has {self.n_groups:,} groups; the limit is {RANDOM_LEVELS:,}. Use cluster= instead.")
        return self.columns(values)

    def columns(self, values: Numbers) -> Array:
        positions = np.minimum(np.searchsorted(self.seen, values.values), self.n_groups - 1)
        groups = np.where(self.seen[positions] == values.values, positions, -1)
        return np.where(values.is_missing, np.nan, groups)[:, None]

    def functions(self, size: int) -> Array:
        return np.eye(size)

    def penalty(self, size: int, decay: int = 1) -> Array:
        return np.ones((1, size)) if self.is_spelt_out else super().penalty(size)

    # The saved record

    def record(self) -> Record:
        return super().record() | {"groups seen": self.seen}

    def restore(self, record: Record, data: TermData | None) -> None:
        self.seen = record["groups seen"]
        self.is_spelt_out = self.size > 0
        if data is not None:
            assert isinstance(data.values, Numbers)
            self.source.levels = data.values.levels or []

    # Display

    def describe(self, size: int) -> str:
        return f"{self.n_groups:,} groups"

    def provenance(self) -> str:
        return f"normal random effects for {self.describe(0)}"

    def summary_note(self) -> None:
        """The summary's table of variances says all that a note would."""
        return None


def re(*groups: ArrayLike, variance: float | None = None) -> Array:
    """A formula term: a normal random effect for each group, which in a survival model is a frailty.

    Several terms may be nested or crossed, and ``x:re(g)`` is an independent random slope. It works only in
    funcsurv's formulas.

    Parameters
    ----------
    *groups : array_like
        Each combination is a group, so ``re(site) + re(site, ward)`` nests wards whose labels repeat.
    variance : float, optional
        A fixed variance. By default it is estimated.

    Returns
    -------
    ndarray
        Nothing is returned in fact: a direct call raises `FormulaError`, since only a model can fit the effects.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + re(stage)", fs.datasets.load_pbc()).fit()
    >>> len(res.group_effects("stage"))
    4
    """
    raise FormulaError("Only a funcsurv model fits random effects. Write re(g) in its formula.")
