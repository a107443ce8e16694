"""Bootstrap samples and folds, which keep independent units whole."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.sampling.survey import Strata


@dataclass(frozen=True)
class Draw:
    """A resample: its `rows` among the fitted ones, and what they stand for. A unit drawn twice is two units.

    A training set has a `budget` of events of its own.
    """

    rows: Array
    sampling: Sampling
    budget: int | None = None


def on_rows(sampling: Sampling, rows: Array, units: Array) -> Sampling:
    def within_units(codes: Array | None) -> Array | None:
        return None if codes is None else distinct_rows([codes[rows], units])[1]

    clusters, intervals = sampling.clusters, sampling.intervals
    return replace(
        sampling,
        n_rows=len(rows),
        clusters=None if clusters is None else Grouping(units, clusters.levels),
        subjects=within_units(sampling.subjects),
        weights=None if sampling.weights is None else sampling.weights[rows],
        counts=None if sampling.counts is None else sampling.counts[rows],
        intervals=None if intervals is None else (intervals[0][rows], intervals[1][rows]),
        twins=within_units(sampling.twins),
    )


def _of_units(sampling: Sampling, drawn: Array) -> Draw:
    sizes = np.bincount(sampling.units)
    units = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(units)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[units]
    rows = np.argsort(sampling.units, kind="stable")[(np.cumsum(sizes) - sizes)[drawn][units] + within]
    return Draw(rows, on_rows(sampling, rows, units))


def _of_counted(sampling: Sampling, rng: np.random.Generator) -> Draw:
    """The individuals that units count are drawn, and the units get new counts."""
    counts = sampling.unit_counts
    times = rng.multinomial(round(counts.sum()), counts / counts.sum())
    draw = _of_units(sampling, np.flatnonzero(times))
    new, own = 1.0 * times[sampling.units[draw.rows]], draw.sampling
    if sampling.row_counts is sampling.counts:
        return Draw(draw.rows, replace(own, counts=new))
    return Draw(draw.rows, replace(own, weights=new, counts=None))


def _rao_wu(sampling: Sampling, survey: Strata, rng: np.random.Generator) -> Draw:
    """From each stratum's n units, n - 1 are drawn, and the weights are rescaled to give the design's variance."""
    counts, factors = sampling.unit_counts, np.ones(len(sampling.unit_counts))
    for stratum in np.unique(survey.of_unit):
        own, size = np.flatnonzero(survey.of_unit == stratum), int(survey.sizes[stratum])
        if size > 1:
            shares = np.append(counts[own], size - counts[own].sum()) / size  # the last are units without fitted rows
            change = rng.multinomial(size - 1, shares)[:-1] * size / (size - 1) / counts[own] - 1
            factors[own] += np.sqrt(survey.factors[stratum] * (size - 1) / size) * change
        else:
            factors[own] += np.sqrt(survey.factors[stratum]) * rng.choice([-1, 1])
    kept = np.flatnonzero(factors > 1e-12)
    draw = _of_units(sampling, kept)
    weights = (factors[sampling.units] * (1 if sampling.weights is None else sampling.weights))[draw.rows]
    return Draw(
        draw.rows, replace(draw.sampling, weights=weights, survey=replace(survey, of_unit=survey.of_unit[kept]))
    )


def draw(sampling: Sampling, rng: np.random.Generator) -> Draw:
    if sampling.survey is not None:
        return _rao_wu(sampling, sampling.survey, rng)
    if (sampling.unit_counts != 1).any():
        return _of_counted(sampling, rng)
    return _of_units(sampling, rng.integers(sampling.n_units, size=sampling.n_units))


def folds(sampling: Sampling, count: int, seed: int) -> tuple[Array, Array]:
    """Each row's fold, and each fold's share of the units."""
    n_units = len(sampling.unit_counts)
    if count > n_units:
        raise DataError(f"folds={count} exceeds the {n_units} subjects. Use fewer folds.")
    of_unit = np.random.default_rng(seed).permutation(n_units) % count
    return of_unit[sampling.units], np.bincount(of_unit, sampling.unit_counts) / sampling.unit_counts.sum()


def subsample(sampling: Sampling, rows: Array) -> Draw:
    """Some rows, as a sample of their own. In a survey the others stay in the design."""
    kept, units = np.unique(sampling.units[rows], return_inverse=True)
    own, clusters, survey = on_rows(sampling, rows, units), sampling.clusters, sampling.survey
    return Draw(
        rows,
        replace(
            own,
            clusters=clusters and Grouping(units, [clusters.levels[each] for each in kept]),
            survey=survey and replace(survey, of_unit=survey.of_unit[kept]),
            effect=None,
        ),
    )


def balanced_folds(units: Array, kinds: Array, count: int, rng: np.random.Generator) -> Array:
    """Each row's fold. Units are dealt out in order of their numbers of events, of each of the `kinds` from 1."""
    size = units.max() + 1
    if count > size:
        raise DataError(f"folds={count} exceeds the {size:,} independent units. Use fewer folds.")
    tallies = [np.bincount(units, kinds == kind, size) for kind in range(kinds.max(), 0, -1)]
    rounds = rng.permuted(np.tile(np.arange(count), (-(-size // count), 1)), axis=1).ravel()
    of_unit = np.empty(size, dtype=int)
    of_unit[np.lexsort((rng.random(size), *(-each for each in tallies)))] = rounds[:size]
    return of_unit[units]
