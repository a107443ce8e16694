"""The one object that says what a row stands for: a subject, a count, a sampling weight, part of a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, counted
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.numerics.linalg import clustered_gram

_FEW_CLUSTERS = 20
_LARGEST_COUNT = 10  # mean of whole-number weights from which they are taken for sampling weights


@dataclass(frozen=True)
class Grouping:
    """Strata, clusters or subjects: a code for each row, and what the codes stand for."""

    codes: Array
    levels: list[Any]


@dataclass(frozen=True)
class Draw:
    """A resample: its `rows`, the drawn unit that each belongs to, and their weights."""

    rows: Array
    units: Array
    weights: Array | None


def distinct_rows(keys: Sequence[Array]) -> tuple[Array, Array]:
    """The first row of each distinct combination of keys, and each row's combination."""
    copies = pd.factorize(keys[0])[0]
    for key in keys[1:]:
        copies = pd.factorize(copies * len(copies) + pd.factorize(key)[0])[0]
    return np.unique(copies, return_index=True)[1], copies


@dataclass(frozen=True)
class Sampling:
    """`clusters` are the independent units, if they are not the rows.

    `weights_are` is "counts" or "sampling" once that is known. `marks` tell apart subjects whose curves are equal.
    """

    n_rows: int
    clusters: Grouping | None = None
    weights: Array | None = None
    weights_are: str | None = None
    marks: tuple[Array, ...] = ()
    has_intervals: bool = False
    robust: bool = False

    @cached_property
    def mass(self) -> Array:
        """Each row's weight in the fit."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @cached_property
    def unit(self) -> float:
        """The weight of one observation: 1 if the weights are counts, else their mean."""
        if self.weights is None or self.weights_are == "counts":
            return 1.0
        return 1.0 if self.weights_are is None and (self.weights % 1 == 0).all() else float(self.weights.mean())

    @property
    def prior_unit(self) -> float:
        """What a penalty is multiplied by, to stand beside the variance of the score."""
        return self.unit if self.robust else 1.0

    @property
    def has_counts(self) -> bool:
        if self.weights is None or self.weights_are == "counts":
            return self.weights is not None
        return self.unit == 1 and bool(self.weights.mean() < _LARGEST_COUNT)

    def effective_count(self, rows: Array) -> float:
        """How many observations some rows amount to."""
        return float(self.mass[rows].sum() / self.unit)

    @property
    def units(self) -> Array:
        """Each row's independent unit."""
        return np.arange(self.n_rows) if self.clusters is None else self.clusters.codes

    @property
    def cluster_codes(self) -> Array | None:
        return None if self.clusters is None else self.clusters.codes

    def once_each(self, fingerprints: Array) -> tuple[Array, Array]:
        """One row for each subject's value, and for each row which of those it has."""
        return distinct_rows([fingerprints, *self.marks, *([] if self.clusters is None else [self.clusters.codes])])

    @property
    def variance_terms(self) -> list[tuple[Array, Array]]:
        """Groupings with factors, such that a total's variance is the sum of ``factor * group_total**2`` over all."""
        return [(self.units, np.ones(self.units.max() + 1))]

    def meat(self, contributions: Array) -> Array:
        """The variance of the weighted total of the rows' contributions."""
        return clustered_gram(contributions * self.mass[:, None], self.cluster_codes)

    def describe_errors(self) -> str:
        if not self.robust:
            return "model-based"
        return "robust" if self.clusters is None else f"robust, {counted(len(self.clusters.levels), 'cluster')}"

    def for_errors(self, cov_type: str | None, selects: bool) -> tuple["Sampling", list[str]]:
        """The sampling that a kind of errors implies, and what the user should know about that."""
        check_choice("cov_type", cov_type, (None, "nonrobust", "robust"))
        robust = cov_type == "robust" or (cov_type is None and self.clusters is not None)
        other, notes = replace(self, robust=robust), []
        # Under a sandwich, whole numbers are counts only if they could be copies of rows within clusters.
        if robust and self.weights is not None and (self.clusters is None or self.weights.mean() >= _LARGEST_COUNT):
            other = replace(other, weights_are="sampling")
        if self.weights is not None and selects:
            how = "taken as counts of rows" if other.unit == 1 else "scaled to a mean of 1"
            notes.append(f"To choose r and the smoothing, the weights were {how}.")
        if not robust and self.weights is not None:
            notes.append('The errors take the weights as counts of rows. For sampling weights use cov_type="robust".')
        if not robust and self.clusters is not None:
            notes.append("The errors are model-based, as asked, so they take no account of the clusters.")
        if robust and self.clusters is None and self.has_intervals:
            notes.append("The sandwich takes each row as a subject. If subjects have several rows, give cluster=.")
        if robust and self.clusters is not None:
            if len(self.clusters.levels) < 2:
                raise DataError("All rows are in one cluster, which leaves the sandwich undefined. Check cluster=.")
            if len(self.clusters.levels) < _FEW_CLUSTERS:
                notes.append(f"With only {len(self.clusters.levels)} clusters, robust errors tend to be too small.")
        return other, notes

    def check_resampling(self, shares_curves: bool) -> None:
        if self.clusters is None and self.has_intervals and shares_curves:
            raise UndefinedError("The bootstrap resamples subjects, and these have several rows. Fit with cluster=.")

    def draw(self, rng: np.random.Generator) -> Draw:
        """A bootstrap sample: of the individuals that rows count, or else of the units."""
        if self.clusters is None and self.has_counts and (self.weights_are is None or (self.mass != 1).any()):
            drawn = rng.multinomial(round(self.mass.sum()), self.mass / self.mass.sum())
            rows = np.flatnonzero(drawn)
            return Draw(rows, np.arange(len(rows)), 1.0 * drawn[rows])
        counts = np.bincount(self.units)
        drawn = rng.integers(len(counts), size=len(counts))
        units = np.repeat(np.arange(len(drawn)), counts[drawn])
        within = np.arange(len(units)) - (np.cumsum(counts[drawn]) - counts[drawn])[units]
        rows = np.argsort(self.units, kind="stable")[(np.cumsum(counts) - counts)[drawn][units] + within]
        return Draw(rows, units, None if self.weights is None else self.weights[rows])

    def resampled(self, draw: Draw) -> "Sampling":
        clusters = None if self.clusters is None else Grouping(draw.units, self.clusters.levels)
        return replace(self, n_rows=len(draw.rows), clusters=clusters, weights=draw.weights, marks=())

    def folds(self, count: int, seed: int) -> tuple[Array, Array]:
        """Each row's fold, which keeps units whole; and each fold's share of the units."""
        n_units = self.units.max() + 1
        if count > n_units:
            raise DataError(f"folds={count} exceeds the {n_units} subjects. Use fewer folds.")
        of_unit = np.random.default_rng(seed).permutation(n_units) % count
        return of_unit[self.units], np.bincount(of_unit) / n_units
