"""The likelihood of the coefficients, with the random effects integrated out. docs/methods.md derives it."""

import copy
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.models.pfr.crossed import CrossedState
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects, subject_columns
from funcsurv.models.pfr.state import MixedState
from funcsurv.numerics.elimination import Span
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.linalg import independent_columns, weighted_gram


class MixedLikelihood:
    """A design with its outcome. If a column is constant the others are centred, and `uncentre` maps back."""

    def __init__(
        self, data: Observations, exog: Array, random: RandomEffects | None, groups: Groups | None = None
    ) -> None:
        self.data, self.random, self.groups = data, random, groups
        self.latest: dict[str, Array] = {}  # modes to start from, shared with its copies
        constant = np.flatnonzero((exog == 1).all(axis=0))
        self.intercept = int(constant[0]) if len(constant) else None
        self.centres = np.zeros(exog.shape[1])
        if self.intercept is not None:
            self.centres = data.counts @ exog / data.counts.sum()
            self.centres[self.intercept] = 0
        self.exog = np.subtract(exog, self.centres, order="C")
        self.spreads = np.sqrt(np.einsum("i,ij,ij->j", data.counts, self.exog, self.exog) / data.counts.sum())
        self.modes = None if random is None else np.zeros((random.n_groups, random.size))

    @property
    def uncentre(self) -> Array:
        matrix = np.eye(len(self.centres))
        if self.intercept is not None:
            matrix[self.intercept] -= self.centres
        return matrix

    @cached_property
    def gram(self) -> Array:
        return weighted_gram(self.exog, self.data.mass)

    def estimable(self, columns: Array) -> Array:
        size = self.data.mass.sum() * (self.spreads**2 + 1e-15 * self.centres**2)
        return independent_columns(self.gram[np.ix_(columns, columns)], size[columns])

    def restricted(self, columns: Array) -> "MixedLikelihood":
        if len(columns) == len(self.centres):
            return self
        other = copy.copy(self)
        other.exog, other.centres, other.spreads = (
            self.exog.take(columns, axis=1),
            self.centres[columns],
            self.spreads[columns],
        )
        other.gram = self.gram[np.ix_(columns, columns)]
        other.intercept = None if self.intercept is None else int(np.searchsorted(columns, self.intercept))
        return other

    def start(self) -> Array:
        """Coefficients that fit the mean outcome, by least squares on the link's scale."""
        data = self.data
        target = data.family.predictor(np.average(data.y, weights=data.mass)) - data.offset
        if self.intercept is not None:
            return np.eye(len(self.centres))[self.intercept] * np.average(target, weights=data.counts)
        return np.linalg.lstsq(self.exog, target, rcond=1e-8)[0]

    @property
    def spans(self) -> list[Span]:
        assert self.groups is not None
        own, random = self.groups.spans, self.random
        return own if random is None else [*own, (int(self.groups.sizes.sum()), random.n_groups, random.size)]

    @property
    def extras(self) -> Array:
        """Where the search for the subjects' and then the groups' variances starts."""
        return np.concatenate([np.zeros(0), *(each.start for each in (self.random, self.groups) if each is not None)])

    def deviations(self, extras: Array, unit: float) -> tuple[Array | None, Array | None]:
        """The root of the subjects' covariance, and the groups' standard deviations."""
        root, used = (None, 0) if self.random is None else (unit * self.random.root(extras), len(self.random.start))
        return root, None if self.groups is None else self.groups.sds(extras[used:], unit)

    def with_groups(self, groups: Groups) -> "MixedLikelihood":
        other = copy.copy(self)
        other.groups = groups
        return other

    def random_columns(self, root: Array | None, sds: Array | None) -> sparse.csr_array:
        """Of the standardised effects of the groups, and then of any subjects."""
        assert self.groups is not None
        assert sds is not None
        if (random := self.random) is None:
            return self.groups.matrix(sds)
        loadings = random.columns @ (np.zeros((random.size,) * 2) if root is None else root)
        return sparse.hstack(
            [self.groups.matrix(sds), subject_columns(loadings, random.groups, random.n_groups)], format="csr"
        )

    def given(self, root: Array | None, scale: float, sds: Array | None = None) -> "partial[MixedState]":
        """The likelihood as a function of the coefficients alone."""
        return partial(MixedState if sds is None else CrossedState, self, root, scale, sds, self.data.constant(scale))
