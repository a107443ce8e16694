"""Bootstrap samples and folds, which keep independent units whole."""

import math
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
    """The sampling of some rows, which may repeat, and which now belong to these `units`."""

    def within_units(codes: Array | None) -> Array | None:
        return None if codes is None else distinct_rows([codes[rows], units])[1]

    clusters = sampling.clusters
    intervals = sampling.intervals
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
    """All rows of the `drawn` units, which may repeat."""
    by_unit = np.argsort(sampling.units, kind="stable")
    sizes = np.bincount(sampling.units)
    starts = np.cumsum(sizes) - sizes  # of each unit's rows in `by_unit`
    drawn_sizes = sizes[drawn]
    drawn_starts = np.cumsum(drawn_sizes) - drawn_sizes
    units = np.repeat(np.arange(len(drawn)), drawn_sizes)
    place_in_unit = np.arange(len(units)) - drawn_starts[units]
    rows = by_unit[starts[drawn][units] + place_in_unit]
    return Draw(rows, on_rows(sampling, rows, units))


def _of_counted(sampling: Sampling, rng: np.random.Generator) -> Draw:
    """The individuals that units count are drawn, and the units get new counts."""
    counts = sampling.unit_counts
    times = rng.multinomial(round(counts.sum()), counts / counts.sum())
    draw = _of_units(sampling, np.flatnonzero(times))
    new_counts = times[sampling.units[draw.rows]].astype(float)
    if sampling.row_counts is sampling.counts:
        return Draw(draw.rows, replace(draw.sampling, counts=new_counts))
    return Draw(draw.rows, replace(draw.sampling, weights=new_counts, counts=None))


def _rao_wu(sampling: Sampling, survey: Strata, rng: np.random.Generator) -> Draw:
    """From each stratum's n units, n - 1 are drawn, and the weights are rescaled to give the design's variance."""
    counts = sampling.unit_counts
    factors = np.ones(len(counts))
    for stratum in np.unique(survey.of_unit):
        units = np.flatnonzero(survey.of_unit == stratum)
        size = int(survey.sizes[stratum])
        if size > 1:
            without_rows = size - counts[units].sum()
            shares = np.append(counts[units], without_rows) / size
            times = rng.multinomial(size - 1, shares)[:-1]
            change = times * size / (size - 1) / counts[units] - 1
            factors[units] += np.sqrt(survey.factors[stratum] * (size - 1) / size) * change
        else:
            factors[units] += np.sqrt(survey.factors[stratum]) * rng.choice([-1, 1])
    kept = np.flatnonzero(factors > 1e-12)
    draw = _of_units(sampling, kept)
    weights = factors[sampling.units]
    if sampling.weights is not None:
        weights = weights * sampling.weights
    strata = replace(survey, of_unit=survey.of_unit[kept])
    return Draw(draw.rows, replace(draw.sampling, weights=weights[draw.rows], survey=strata))


def draw(sampling: Sampling, rng: np.random.Generator) -> Draw:
    """One bootstrap sample of the independent units."""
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
    part = replace(on_rows(sampling, rows, units), effect=None)
    if sampling.clusters is not None:
        levels = [sampling.clusters.levels[unit] for unit in kept]
        part = replace(part, clusters=Grouping(units, levels))
    if sampling.survey is not None:
        part = replace(part, survey=replace(sampling.survey, of_unit=sampling.survey.of_unit[kept]))
    return Draw(rows, part)


def balanced_folds(units: Array, kinds: Array, count: int, rng: np.random.Generator) -> Array:
    """Each row's fold. Units are dealt out in order of their numbers of events, of each of the `kinds` from 1."""
    size = units.max() + 1
    if count > size:
        raise DataError(f"folds={count} exceeds the {size:,} independent units. Use fewer folds.")
    tallies = [np.bincount(units, kinds == kind, size) for kind in range(kinds.max(), 0, -1)]
    n_rounds = math.ceil(size / count)
    dealt = rng.permuted(np.tile(np.arange(count), (n_rounds, 1)), axis=1).ravel()  # each round gives each fold one
    most_first = [-tally for tally in tallies]
    order = np.lexsort((rng.random(size), *most_first))
    of_unit = np.empty(size, dtype=int)
    of_unit[order] = dealt[:size]
    return of_unit[units]
