"""How much less the rows tell than independent ones would."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import P, Problem
from funcsurv.numerics.linalg import inverse, weighted_gram, whitening
from funcsurv.numerics.penalties import Penalties

_EVENTS_PER_COLUMN = 15
_MOST_COLUMNS = 7  # of a function, in the pilot fit


def _well_conditioned(columns: Array, scalars: Array, weights: Array) -> Array:
    """Orthonormal combinations, without those that barely vary beyond the scalars: there a ratio is round-off."""
    centred = columns - np.average(columns, 0, weights)
    spreads = np.sqrt(np.average(centred**2, 0, weights))
    scaled = centred / np.where(spreads > 1e-10 * np.abs(columns).max(axis=0), spreads, np.inf)
    shares, others = weights / weights.sum(), scalars - np.average(scalars, 0, weights)
    others = others @ whitening(weighted_gram(others, shares))
    scaled -= others @ (others.T * shares @ scaled)
    values, vectors = np.linalg.eigh(weighted_gram(scaled, shares))
    kept = values > 1e-8 * max(values[-1], 1)
    return scaled @ (vectors[:, kept] / np.sqrt(values[kept]))


def _variance_ratio(problem: Problem) -> float:
    """The mean ratio of robust to model-based variance, over the smoothest part of each function, in a pilot fit.

    A fit without the functions would mistake their effect for correlation.
    """
    design, sampling = problem.designs["main"], problem.sampling
    size = int(np.clip(problem.n_informative // (_EVENTS_PER_COLUMN * len(design.blocks)), 1, _MOST_COLUMNS))
    # An odd number keeps each sine of a cyclic basis with its cosine.
    columns = design.leading_columns(dict.fromkeys(design.sizes, size - 1 + size % 2))
    scalars = design.matrix[:, design.is_scalar]
    exog = np.hstack(
        [scalars, _well_conditioned(design.matrix[:, columns[~design.is_scalar[columns]]], scalars, sampling.mass)]
    )
    pilot = problem.null_fit(exog, Penalties.none(exog.shape[1]), np.zeros((problem.nobs, 0)))
    square, rows = np.ix_(pilot.fitted, pilot.fitted), pilot.bread[pilot.fitted >= scalars.shape[1]]
    robust, modelled = (
        rows @ each[square] @ rows.T for each in (sampling.meat(pilot.contributions()), pilot.variance(False))
    )
    correction = sampling.n_units / sampling.df if sampling.survey is None else 1
    return float(correction * np.sum(robust * inverse(modelled)) / max(len(rows), 1))


def with_design_effect(problem: P) -> P:
    """Under robust errors, the problem whose sampling knows the weight of one independent observation."""
    sampling, design = problem.sampling, problem.designs["main"]
    if not sampling.robust or sampling.effect is not None:
        return problem
    if design.random_blocks:
        # Kish's weight. The random effects stand for the correlation that a ratio of variances would count again.
        mass, counts = sampling.mass[problem.informative], sampling.row_counts[problem.informative]
        effect = None if sampling.weights is None else float(mass @ (mass / counts) / mass.sum())
        return problem.with_sampling(replace(sampling, effect=effect))
    if not (design.criteria or len(design.penalties())):
        return problem
    try:
        ratio = _variance_ratio(problem)
    except UndefinedError:
        ratio = 0.0
    # An estimate below that of independent rows is mostly noise, and would undersmooth.
    least = min(
        sampling.mass[rows].sum() / sampling.observations[rows].sum() for rows in (problem.informative, slice(None))
    )
    return problem.with_sampling(replace(sampling, effect=max(float(np.nan_to_num(ratio)), float(least))))
