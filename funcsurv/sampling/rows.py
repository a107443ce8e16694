"""The one object that says what a row stands for: a subject, a count, a sampling weight, part of a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, counted
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import FEW_CLUSTERS, LARGEST_MEAN_COUNT
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvError, InferenceWarning
from funcsurv.numerics.linalg import group_sums
from funcsurv.sampling.survey import Strata


@dataclass(frozen=True)
class Grouping:
    """Strata, clusters or subjects: a code for each row, and what the codes stand for."""

    codes: Array
    levels: list[Any]


def distinct_rows(keys: Sequence[Array]) -> tuple[Array, Array]:
    """The first row of each distinct combination of keys, and each row's combination."""
    copies = pd.factorize(keys[0], use_na_sentinel=False)[0]
    for key in keys[1:]:
        copies = pd.factorize(copies * len(copies) + pd.factorize(key, use_na_sentinel=False)[0])[0]
    # Combinations are numbered as they appear, so each one's first row raises the running maximum.
    return np.flatnonzero(np.diff(np.maximum.accumulate(copies), prepend=-1)), copies


@dataclass(frozen=True)
class Sampling:
    """What is known of how the rows came about.

    Attributes
    ----------
    clusters : Grouping or None
        Clusters, groups, or a survey's units.
    subjects, weights, counts : ndarray or None
        As the arguments ``subject``, ``weights`` and ``freq_weights`` give them.
    counts_units : bool
        Whether `counts` are of whole clusters, and not of rows within them.
    survey : Strata or None
        A survey's strata, with their sizes.
    intervals : pair of ndarray, or None
        The starts and stops of start-stop rows.
    twins : ndarray or None
        Equal for rows of a cluster that are alike in every variable.
    robust : bool
        Whether the errors come from a sandwich.
    effect : float or None
        The weight of one independent observation, once a design effect has been estimated.
    """

    n_rows: int
    clusters: Grouping | None = None
    subjects: Array | None = None
    weights: Array | None = None
    counts: Array | None = None
    counts_units: bool = False
    survey: Strata | None = None
    intervals: tuple[Array, Array] | None = None
    twins: Array | None = None
    robust: bool = False
    effect: float | None = None

    # Weights

    @cached_property
    def mass(self) -> Array:
        """Each row's weight in the fit."""
        mass = np.ones(self.n_rows) if self.weights is None else self.weights
        return mass if self.counts is None else mass * self.counts

    @cached_property
    def weights_count(self) -> bool:
        """Whether the weights are read as counts: they are whole, and the errors are model-based."""
        return self.weights is not None and not self.robust and bool((self.weights % 1 == 0).all())

    @cached_property
    def row_counts(self) -> Array:
        """How many rows each one stands for. Large weights are taken for no real rows, even if they are whole."""
        if self.weights_count and np.mean(np.asarray(self.weights)) < LARGEST_MEAN_COUNT:
            return self.mass
        return np.ones(self.n_rows) if self.counts is None else self.counts

    @property
    def _copies_add_nothing(self) -> bool:
        return self.robust and self.is_grouped and not self.counts_units

    @cached_property
    def observations(self) -> Array:
        """How many distinct observations each row brings."""
        if not self._copies_add_nothing:
            return self.row_counts
        return np.ones(self.n_rows) if self.twins is None else 1 / np.bincount(self.twins)[self.twins]

    @cached_property
    def openings(self) -> Array:
        """1 for a row that opens a stretch of follow-up, and 0 for one that continues another of its unit and weight.

        Means that are weighted by these do not change when rows are split. Rows that tie share the difference.
        """
        if self.intervals is None or self.weights is None or not self.is_grouped:
            return np.ones(self.n_rows)
        owners = self.units if self.subjects is None else self.subjects
        moments = distinct_rows([np.tile(owners, 2), np.tile(self.mass, 2), np.concatenate(self.intervals)])[1]
        opened, closed = np.split(moments, 2)
        starts = np.bincount(opened, minlength=moments.max() + 1)[opened]
        stops = np.bincount(closed, minlength=moments.max() + 1)[opened]
        return np.maximum(starts - stops, 0) / starts

    @cached_property
    def weight_scale(self) -> float:
        """The factor that sampling weights, or copying every row of every cluster, put on the likelihood."""
        scale = 1.0
        if self.weights is not None and not self.weights_count:
            counts = self.openings if self.counts is None else self.openings * self.counts
            scale = float(np.average(self.weights, weights=counts))
        if self._copies_add_nothing and (self.twins is not None or self.counts is not None):
            twins = np.arange(self.n_rows) if self.twins is None else self.twins
            copies = np.round(np.bincount(twins, self.counts)).astype(int)
            scale *= max(np.gcd.reduce(copies), 1)
        return scale

    @property
    def unit(self) -> float:
        """The weight of one independent observation. Divided by it, a likelihood can choose r and the smoothing."""
        return self.effect or self.weight_scale

    @property
    def prior_unit(self) -> float:
        """What a penalty is multiplied by, to stand beside the variance of the score."""
        return self.unit if self.robust else 1.0

    def count(self, marked: Array) -> int:
        """How many rows are marked, once each is repeated as ``freq_weights`` says."""
        return int(marked.sum() if self.counts is None else self.counts @ marked)

    def total(self, rows: Array) -> float:
        """How many observations some rows amount to, as BIC counts them."""
        if self.robust:
            return float(self.observations[rows].sum())
        return float(self.mass[rows].sum() / self.weight_scale)

    # Independent units

    @property
    def is_grouped(self) -> bool:
        return self.clusters is not None or self.subjects is not None

    @cached_property
    def units(self) -> Array:
        """Each row's independent unit."""
        if self.clusters is not None:
            return self.clusters.codes
        return np.arange(self.n_rows) if self.subjects is None else self.subjects

    @cached_property
    def unit_counts(self) -> Array:
        """How many independent units each one stands for."""
        counts = np.ones(self.units.max() + 1)
        if self.counts_units or not self.is_grouped:
            counts[self.units] = self.row_counts
        return counts

    @property
    def n_units(self) -> int:
        return round(self.unit_counts.sum())

    def effective_units(self, rows: Array) -> float:
        """Kish's number of equal units that would share these rows' weight as evenly."""
        weights = np.bincount(self.units[rows], self.mass[rows], len(self.unit_counts))
        return float(weights.sum() ** 2 / np.sum(weights**2 / self.unit_counts))

    @property
    def df(self) -> int:
        """The most that the rank of a sandwich can be. In a survey, as in R, only units with fitted rows count."""
        return self.n_units - (1 if self.survey is None else len(np.unique(self.survey.of_unit)))

    @property
    def df_errors(self) -> int | None:
        """The degrees of freedom of the t distribution for intervals; None for the normal."""
        if self.survey is not None:
            return self.df
        # The sandwich has no factor n / (n - 1), and one degree of freedom less makes up for that.
        return max(self.df - 1, 1) if self.robust and self.n_units < FEW_CLUSTERS else None

    @cached_property
    def variance_terms(self) -> list[tuple[Array, Array]]:
        """Groupings with factors, such that a total's variance is the sum of ``factor * group_total**2`` over all."""
        survey = self.survey
        if survey is None:
            return [(self.units, 1 / self.unit_counts)]
        within = self.units, survey.factors[survey.of_unit] / self.unit_counts
        stratum_means = survey.of_unit[self.units], -survey.factors * survey.centring
        return [within, stratum_means]

    def unit_totals(self, contributions: Array) -> Array:
        """The weighted sum of the rows' contributions in each unit."""
        return group_sums(contributions, self.units, len(self.unit_counts), self.mass)

    def variance_of_sum(self, totals: Array) -> Array:
        """The variance of the sum of the `unit_totals`."""
        weighted = totals * self.variance_terms[0][1][:, None]
        variance = weighted.T @ totals
        if self.survey is not None:
            by_stratum = group_sums(totals, self.survey.of_unit, len(self.survey.sizes))
            variance += by_stratum.T * self.variance_terms[1][1] @ by_stratum
        return (variance + variance.T) / 2

    def meat(self, contributions: Array) -> Array:
        """The variance of the weighted total of the rows' contributions."""
        return self.variance_of_sum(self.unit_totals(contributions))

    def variances(self, contributions: Array) -> Array:
        """The diagonal of `meat`."""
        variances = np.zeros(contributions.shape[1:])
        for codes, factors in self.variance_terms:
            totals = group_sums(contributions, codes, len(factors), self.mass)
            variances = variances + factors @ totals**2
        return np.maximum(variances, 0)

    # Errors

    def describe_errors(self) -> str:
        """The kind of errors, in a few words for a summary."""
        if self.survey is not None:
            return f"survey, {self.df:,} df"
        if not self.robust:
            return "model-based"
        if not self.is_grouped:
            return "robust"
        return f"robust, {counted(self.n_units, 'subject' if self.clusters is None else 'cluster')}"

    def for_errors(self, cov_type: str | None) -> "Sampling":
        """The sampling under the kind of errors that the user asked for."""
        check_choice("cov_type", cov_type, (None, "nonrobust", "robust"))
        if self.survey is not None:
            if cov_type == "nonrobust":
                raise FuncsurvError("A survey's errors come from its design. Leave out cov_type.")
            return self
        robust = cov_type == "robust" or (cov_type is None and self.clusters is not None)
        if robust and self.is_grouped and len(self.unit_counts) < 2:
            raise DataError("All rows are in one cluster, which leaves the sandwich undefined. Check cluster=.")
        return replace(self, robust=robust, effect=None)

    def _counts_note(self, errors_are_default: bool) -> Note:
        """Say that the errors take the weights as counts; as a warning if they cannot be, and nobody asked for it."""
        weights = np.asarray(self.weights)
        if errors_are_default and not self.weights_count and weights.mean() > LARGEST_MEAN_COUNT:
            text = (
                "The weights are large and not whole numbers, as a survey's are, but the errors take them as counts "
                "of rows. For sampling weights that makes the errors and p-values far too small. Give them as "
                'survey=Survey(weights=...), with any psu and strata, or call fit(cov_type="robust"). '
                'To keep these errors, call fit(cov_type="nonrobust").'
            )
            return warned("weights-as-counts", text, InferenceWarning)
        text = 'The errors take the weights as counts of rows. For sampling weights use cov_type="robust".'
        return Note("weights-as-counts", text, Severity.CAUTION)

    def notes(self, selects: bool, errors_are_default: bool = False) -> list[Note]:
        """What the user should know about the errors, and if the model `selects`, about r and the smoothing.

        `errors_are_default` says that the user named no kind of errors.
        """
        notes = []
        if self.effect is not None:
            text = f"The choice of r and smoothing allows for a design effect of {self.effect / self.weight_scale:.2f}."
            notes.append(Note("design-effect", text))
        elif self.weights is not None and selects:
            how = "taken as counts of rows" if self.weight_scale == 1 else "scaled to a mean of 1"
            notes.append(Note("weights-in-selection", f"To choose r and the smoothing, the weights were {how}."))
        if not self.robust and self.weights is not None:
            notes.append(self._counts_note(errors_are_default))
        if not self.robust and self.clusters is not None:
            text = "The errors are model-based, as asked, so they take no account of the clusters."
            notes.append(Note("clusters-ignored", text, Severity.CAUTION))
        if self.robust and not self.is_grouped and self.intervals is not None:
            text = "The sandwich takes each row as a subject. If subjects have several rows, give subject= or cluster=."
            notes.append(Note("rows-as-subjects", text, Severity.CAUTION))
        if self.survey is not None:
            strata = len(np.unique(self.survey.of_unit))
            where = "1 stratum" if strata == 1 else f"{strata:,} strata"
            text = f"Survey of {counted(self.n_units, 'unit')} in {where}: tests use t and F on {self.df:,} df."
            notes.append(Note("survey-design", text))
        elif self.df_errors:
            text = (
                f"With only {self.n_units} clusters, robust errors tend to be too small. Tests and intervals use t on "
                f"{self.df_errors} df, and can still be short for a covariate that is constant within clusters."
            )
            notes.append(Note("few-clusters", text, Severity.CAUTION))
        return notes
