"""How much less the rows tell than independent ones would."""

from dataclasses import replace

import numpy as np

from funcsurv._tuning import PILOT_EVENTS_PER_COLUMN, PILOT_MOST_COLUMNS
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import P, Problem
from funcsurv.numerics.linalg import inverse, weighted_gram, whitening
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.timed_columns import is_timed


def _well_conditioned(columns: Array, scalars: Array, weights: Array) -> Array:
    """Orthonormal combinations, without those that barely vary beyond the scalars: there a ratio is round-off."""
    centred = columns - np.average(columns, 0, weights)
    spreads = np.sqrt(np.average(centred**2, 0, weights))
    scaled = centred / np.where(spreads > 1e-10 * np.abs(columns).max(axis=0), spreads, np.inf)
    shares = weights / weights.sum()
    others = scalars - np.average(scalars, 0, weights)
    others = others @ whitening(weighted_gram(others, shares))
    scaled -= others @ (others.T * shares @ scaled)
    values, vectors = np.linalg.eigh(weighted_gram(scaled, shares))
    kept = values > 1e-8 * max(values[-1], 1)
    return scaled @ (vectors[:, kept] / np.sqrt(values[kept]))


def _variance_ratio(problem: Problem) -> float:
    """The mean ratio of robust to model-based variance, over the smoothest part of each function, in a pilot fit.

    A fit without the functions would mistake their effect for correlation.
    """
    design = problem.designs["main"]
    sampling = problem.sampling
    affordable = problem.n_informative // (PILOT_EVENTS_PER_COLUMN * len(design.blocks))
    size = int(np.clip(affordable, 1, PILOT_MOST_COLUMNS))
    if size % 2 == 0:
        size -= 1  # an odd number keeps each sine of a cyclic basis with its cosine
    columns = design.leading_columns(dict.fromkeys(design.sizes, size))
    scalars = design.exog_of(design.is_scalar)
    functions = design.exog_of(columns[~design.is_scalar[columns]])
    if not is_timed(functions):
        functions = _well_conditioned(functions, scalars, sampling.mass)
    exog = np.hstack([scalars, functions])

    pilot = problem.null_fit(exog, Penalties.none(exog.shape[1]), np.zeros((problem.nobs, 0)))
    fitted = np.ix_(pilot.fitted, pilot.fitted)
    bread = pilot.bread[pilot.fitted >= scalars.shape[1]]  # the rows of the functions' coefficients
    robust = bread @ sampling.meat(pilot.contributions())[fitted] @ bread.T
    modelled = bread @ pilot.variance(False)[fitted] @ bread.T
    correction = sampling.n_units / sampling.df if sampling.survey is None else 1
    return float(correction * np.sum(robust * inverse(modelled)) / max(len(bread), 1))


def with_design_effect(problem: P) -> P:
    """Under robust errors, the problem whose sampling knows the weight of one independent observation."""
    sampling = problem.sampling
    design = problem.designs["main"]
    if not sampling.robust or sampling.effect is not None:
        return problem
    if design.random_blocks:
        # Kish's weight. The random effects stand for the correlation that a ratio of variances would count again.
        mass = sampling.mass[problem.informative]
        counts = sampling.row_counts[problem.informative]
        effect = None if sampling.weights is None else float(mass @ (mass / counts) / mass.sum())
        return problem.with_sampling(replace(sampling, effect=effect))
    if not (design.criteria or len(design.penalties())):
        return problem
    try:
        ratio = _variance_ratio(problem)
    except UndefinedError:
        ratio = 0.0
    # An estimate below that of independent rows is mostly noise, and would undersmooth.
    informative = problem.informative
    least = min(
        sampling.mass[informative].sum() / sampling.observations[informative].sum(),
        (sampling.openings @ sampling.mass) / (sampling.openings @ sampling.observations),
    )
    return problem.with_sampling(replace(sampling, effect=max(float(np.nan_to_num(ratio)), float(least))))
