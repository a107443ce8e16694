"""The arrays of a mixed model: its outcome, its centred columns and its random effects."""

import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects, subject_columns
from funcsurv.numerics.elimination import Span
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.linalg import independent_columns, weighted_gram


class CentredDesign:
    """A design with its outcome. If there is an intercept, the other columns are centred.

    `random` holds the subjects' effects, from ``groups=``, and `groups` those of ``re`` terms.
    """

    def __init__(
        self, data: Observations, exog: Array, random: RandomEffects | None, groups: Groups | None = None
    ) -> None:
        self.data = data
        self.random = random
        self.groups = groups
        constant = np.flatnonzero((exog == 1).all(axis=0))
        self.intercept = int(constant[0]) if len(constant) else None
        self.centres = np.zeros(exog.shape[1])
        if self.intercept is not None:
            self.centres = data.counts @ exog / data.counts.sum()
            self.centres[self.intercept] = 0
        self.exog = np.subtract(exog, self.centres, order="C")
        self.spreads = np.sqrt(np.einsum("i,ij,ij->j", data.counts, self.exog, self.exog) / data.counts.sum())
        # The next search for the effects' modes starts from the last. Copies share `latest`, the joint modes.
        self.modes = None if random is None else np.zeros((random.n_groups, random.size))
        self.latest: dict[str, Array] = {}

    @property
    def uncentre(self) -> Array:
        """The matrix that maps coefficients of the centred columns to those of the columns as given."""
        matrix = np.eye(len(self.centres))
        if self.intercept is not None:
            matrix[self.intercept] -= self.centres
        return matrix

    @cached_property
    def gram(self) -> Array:
        return weighted_gram(self.exog, self.data.mass)

    def estimable(self, columns: Array) -> Array:
        """Mark those of `columns` that are not aliased with earlier ones."""
        size = self.data.mass.sum() * (self.spreads**2 + 1e-15 * self.centres**2)
        return independent_columns(self.gram[np.ix_(columns, columns)], size[columns])

    def restricted(self, columns: Array) -> Self:
        """Keep only these columns, which must include any intercept."""
        if len(columns) == len(self.centres):
            return self
        other = copy.copy(self)
        other.exog = self.exog.take(columns, axis=1)
        other.centres = self.centres[columns]
        other.spreads = self.spreads[columns]
        other.gram = self.gram[np.ix_(columns, columns)]
        other.intercept = None if self.intercept is None else int(np.searchsorted(columns, self.intercept))
        return other

    def with_groups(self, groups: Groups) -> Self:
        other = copy.copy(self)
        other.groups = groups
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
        """Where each grouping's effects lie among `random_columns`."""
        assert self.groups is not None
        if self.random is None:
            return self.groups.spans
        return [*self.groups.spans, (int(self.groups.sizes.sum()), self.random.n_groups, self.random.size)]

    @property
    def n_subject_parameters(self) -> int:
        """How many of the `extras` describe the subjects' covariance."""
        return 0 if self.random is None else len(self.random.start)

    @property
    def extras(self) -> Array:
        """Starting values of the parameters of the subjects' covariance, and then of the groups' variances."""
        starts = [effects.start for effects in (self.random, self.groups) if effects is not None]
        return np.concatenate([np.zeros(0), *starts])

    def deviations(self, extras: Array, unit: float) -> tuple[Array | None, Array | None]:
        """The root of the subjects' covariance, and the groups' standard deviations."""
        root = None if self.random is None else unit * self.random.root(extras)
        sds = None if self.groups is None else self.groups.sds(extras[self.n_subject_parameters :], unit)
        return root, sds

    def random_columns(self, root: Array | None, sds: Array | None) -> sparse.csr_array:
        """The columns of the groups' standardised effects, and then those of any subjects'."""
        assert self.groups is not None
        assert sds is not None
        random = self.random
        if random is None:
            return self.groups.matrix(sds)
        if root is None:
            root = np.zeros((random.size, random.size))
        by_subject = subject_columns(random.columns @ root, random.groups, random.n_groups)
        return sparse.hstack([self.groups.matrix(sds), by_subject], format="csr")
