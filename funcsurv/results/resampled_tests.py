"""The test of a term where the chi-squared distribution fails: few events, heavy tails, few clusters."""

from dataclasses import replace

import numpy as np

from funcsurv._messages import counted
from funcsurv._tuning import (
    CURVES_TO_FLIP_UNIT,
    FEWEST_UNITS,
    MOST_ADJUSTED_STRATA,
    MOST_PERMUTED_COPIES,
    UNITS_PER_SANDWICH_COLUMN,
)
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics import randomisation
from funcsurv.numerics.linalg import group_sums, weighted_gram, whitening
from funcsurv.numerics.periods import periods, slot_spans
from funcsurv.numerics.scores import NullFit
from funcsurv.numerics.timed_columns import is_timed
from funcsurv.results.inference import AT_FLOOR, HypothesisTest
from funcsurv.sampling.rows import Sampling, distinct_rows

NOTHING_LEFT = "The other terms determine this one, which leaves nothing to test."


def _reported(outcome: randomisation.Outcome, name: str, description: str, most_components: int) -> HypothesisTest:
    where = f"at r = {outcome.components}" if outcome.components else "weighted by variance"
    method = f"{name} of up to {counted(most_components, 'component')}, strongest {where}"
    if outcome.is_floor:
        method += AT_FLOOR
    test = HypothesisTest(outcome.statistic, outcome.df, outcome.pvalue, method)
    return replace(test, is_resampled=True, is_floor=outcome.is_floor, description=description)


def _whitened(covariance: Array, n_blocks: int) -> tuple[Array, Array]:
    """The whitening, and the component that each of its directions ends in."""
    root = whitening(covariance)
    if not root.shape[1]:
        raise UndefinedError(NOTHING_LEFT)
    return root, np.flatnonzero(root.any(axis=1)) // n_blocks + 1


def _by_flipping(problem: Problem, null: NullFit, n_blocks: int) -> HypothesisTest:
    """The model's information whitens the scores: a sandwich of few units would be singular, or mostly noise."""
    covariance = null.efficient_score(null.variance(False))[1]
    root, components = _whitened(covariance, n_blocks)
    totals = problem.sampling.unit_totals(null.contributions()) @ null.contrast.T @ root
    outcome = randomisation.flip_test(totals, components, root.T @ covariance)
    units = "clusters" if problem.sampling.robust else "subjects"
    description = "a sign-flip test" if problem.sampling.clusters is None else "a cluster sign-flip test"
    return _reported(outcome, f"sign-flip test, over {len(totals):,} {units},", description, components.max())


def _net_of(columns: Array, others: Array, blocks: Array, sizes: Array) -> tuple[Array, int]:
    """The columns less their fit on the others and the blocks, and how many degrees of freedom the others take."""
    both = np.hstack([others, columns])
    raw_squares = np.einsum("i,ij,ij->j", sizes, both, both)
    block_sizes = np.maximum(np.bincount(blocks, sizes), 1e-300)
    block_means = group_sums(both, blocks, blocks.max() + 1, sizes) / block_sizes[:, None]
    both = both - block_means[blocks]
    squares = np.einsum("i,ij,ij->j", sizes, both, both)
    # A column of which only round-off is left is set to zero, here and below.
    others, columns = np.hsplit(both * (squares > 1e-20 * raw_squares), [others.shape[1]])
    basis = others @ whitening(weighted_gram(others, sizes))
    net = columns - basis @ (basis.T * sizes @ columns)
    has_spread = sizes @ net**2 > 1e-10 * squares[others.shape[1] :]
    return net * has_spread, basis.shape[1]


def _permutation_blocks(strata: Array | None, codes: Array, first_rows: Array) -> Array:
    """The stratum of each carrier, if none lies in two; otherwise one block for all."""
    if strata is not None and (strata == strata[first_rows][codes]).all():
        return strata[first_rows]
    return np.zeros(len(first_rows), dtype=int)


def _copies(sampling: Sampling, first_rows: Array) -> Array:
    """How many people each carrier stands for. They are dealt out one by one, as repeated rows would be."""
    if sampling.robust or sampling.is_grouped:
        counts = sampling.unit_counts[sampling.units[first_rows]]
    else:
        counts = sampling.row_counts[first_rows]
    if (counts % 1 == 0).all() and counts.sum() <= MOST_PERMUTED_COPIES:
        return np.round(counts).astype(int)
    return np.ones(len(first_rows), dtype=int)


def _adjusters(problem: Problem, kept: Array, codes: Array, blocks: Array) -> Array:
    """Each carrier's mean of the null model's columns, and of the strata unless those are the blocks."""
    columns = np.hstack([kept, problem.baseline_columns])
    strata = problem.baseline_groups
    if strata is not None and not blocks.any():
        indicators = strata[:, None] == np.arange(1, min(strata.max(), MOST_ADJUSTED_STRATA) + 1)
        columns = np.hstack([columns, indicators])
    mass = problem.sampling.mass
    return group_sums(columns, codes, len(blocks), mass) / np.bincount(codes, mass)[:, None]


def _carrier_periods(problem: Problem, tested: Array, codes: Array) -> Array | None:
    """Each row's period, if there are times at which everyone's tested columns change."""
    risk = problem.plain_risk_sets
    if risk is None:
        return None
    # An interaction with time stays at zero in its reference level, though it changes for everyone else.
    lone_codes = codes.max() + 1 + np.arange(len(codes))
    return periods(risk, np.where(tested.any(axis=1), codes, lone_codes))


def _drift(problem: Problem, codes: Array) -> Array:
    """A cubic in the time at which each carrier begins, where people's columns change at times of their own."""
    risk = problem.plain_risk_sets
    sampling = problem.sampling
    n_carriers = codes.max() + 1
    if risk is None or sampling.subjects is None or n_carriers <= len(np.unique(sampling.subjects)):
        return np.zeros((n_carriers, 0))
    first, _ = slot_spans(risk, codes, risk.ever_at_risk)
    times = risk.times[np.minimum(first, risk.n_slots - 1)]
    return np.vander(times - times.mean(), 4)[:, :-1]


def _within_risk_sets(null: NullFit, columns: Array, residuals: Array, blocks: Array, n_blocks: int) -> HypothesisTest:
    """Permute within single risk sets.

    A permutation gives everyone at risk the same chance of the event, and the null model does not. So the observed
    score is whitened by the model's variance, and the permuted ones by their own.
    """
    residual_variances = np.bincount(blocks, residuals**2) / np.maximum(np.bincount(blocks) - 1, 1)
    covariance = weighted_gram(columns, residual_variances[blocks])
    root, components = _whitened(covariance, n_blocks)
    score, variance = null.efficient_score(null.variance(False))
    factor = np.linalg.cholesky(root.T @ variance @ root + 1e-6 * np.eye(len(components)))
    observed = np.linalg.solve(factor, score @ root)
    outcome = randomisation.permutation_test(
        columns @ root, residuals, blocks, components, root.T @ covariance, 1.0, observed
    )
    return _reported(
        outcome, "permutation test, within risk sets,", "a permutation test within risk sets", components.max()
    )


def _by_permuting(
    problem: Problem, null: NullFit, kept: Array, tested: Array, codes: Array, n_blocks: int, exchangeable: bool
) -> HypothesisTest:
    """Permute the tested columns among carriers: the sets of rows that have the same code.

    Columns that change with follow-up are centred and permuted within periods, since what a risk set shares cancels.
    """
    sampling = problem.sampling
    row_periods = _carrier_periods(problem, tested, codes)
    if row_periods is not None:
        codes = distinct_rows([codes, row_periods])[1]
    first_rows = np.unique(codes, return_index=True)[1]
    n_carriers = codes.max() + 1
    if row_periods is None:
        blocks = _permutation_blocks(problem.baseline_groups, codes, first_rows)
        adjusters = np.hstack([_adjusters(problem, kept, codes, blocks), _drift(problem, codes)])
    else:
        blocks = row_periods[first_rows]
        adjusters = _adjusters(problem, kept, codes, blocks)
    copies = _copies(sampling, first_rows)
    weights = copies.astype(float)

    columns, df_spent = _net_of(tested[first_rows], adjusters, blocks, weights)
    df_within = copies.sum() - len(np.unique(blocks))
    if df_within - df_spent < FEWEST_UNITS - 1:
        raise UndefinedError(f"{counted(copies.sum(), 'subject')} are too few for any test to have power")
    inflation = df_within / (df_within - df_spent)
    covariance = weighted_gram(columns, weights)
    root, components = _whitened(covariance, n_blocks)
    rows = np.repeat(np.arange(n_carriers), copies)
    residuals = (np.bincount(codes, sampling.mass * null.residuals) / copies)[rows]

    clusters_join_carriers = sampling.clusters is not None and n_carriers > sampling.n_units
    is_model_based = not sampling.robust and not clusters_join_carriers
    risk = problem.plain_risk_sets
    if is_model_based and risk is not None and row_periods is not None and (risk.leave - risk.enter).max() == 1:
        return _within_risk_sets(null, columns[rows], residuals, blocks[rows], n_blocks)
    if exchangeable and is_model_based:
        outcome = randomisation.permutation_test(
            columns[rows] @ root, residuals, blocks[rows], components, root.T @ covariance, inflation
        )
        return _reported(outcome, "permutation test", "a permutation test", components.max())

    n_used = max(sampling.n_units // UNITS_PER_SANDWICH_COLUMN, np.sum(components == components[0]))
    used = np.arange(len(components)) < n_used
    # Each copy of a counted unit is an independent unit of its own.
    copy_numbers = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
    units = sampling.units[first_rows][rows]
    owners = np.unique(units * copies.max() + copy_numbers, return_inverse=True)[1]
    outcome = randomisation.studentised_test(
        columns[rows] @ root[:, used], residuals, blocks[rows], owners, components[used], inflation
    )
    return _reported(outcome, "studentised permutation test", "a studentised permutation test", components[used].max())


def resampled_test(
    problem: Problem, null: NullFit, kept: Array, tested: Array, codes: Array, n_blocks: int, exchangeable: bool = True
) -> HypothesisTest:
    """Test columns against the null model, whose own are `kept`, by sign flips or by permutations.

    `tested` has `n_blocks` columns for each component in turn, and `codes` join the rows that share them.
    Residuals are not `exchangeable` if their variance follows a null model's term in the tested variable.
    """
    sampling = problem.sampling
    if sampling.robust and sampling.n_units < FEWEST_UNITS:
        raise UndefinedError(
            f"with {counted(sampling.n_units, 'cluster')} no test can have power; it takes {FEWEST_UNITS}"
        )
    # Columns that change with time cannot pass from one person to another, whose follow-up differs.
    if is_timed(tested):
        return _by_flipping(problem, null, n_blocks)
    if sampling.robust and codes.max() + 1 >= CURVES_TO_FLIP_UNIT * sampling.n_units:
        return _by_flipping(problem, null, n_blocks)
    # Permuting within periods would break up each cluster's run of rows, on which its sandwich rests.
    if sampling.robust and _carrier_periods(problem, tested, codes) is not None:
        return _by_flipping(problem, null, n_blocks)
    return _by_permuting(problem, null, problem.at_entry(kept), tested, codes, n_blocks, exchangeable)
