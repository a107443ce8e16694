"""The test of a term where the chi-squared distribution fails: few events, heavy tails, few clusters."""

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
from funcsurv.numerics.scores import NullFit
from funcsurv.results.inference import HypothesisTest
from funcsurv.sampling.rows import Sampling

NOTHING_LEFT = "The other terms determine this one, which leaves nothing to test."


def _reported(outcome: randomisation.Outcome, name: str, most_components: int) -> HypothesisTest:
    where = f"at r = {outcome.components}" if outcome.components else "weighted by variance"
    method = f"{name} of up to {counted(most_components, 'component')}, strongest {where}"
    if outcome.is_floor:
        method += "; p is the smallest that it can give"
    return HypothesisTest(outcome.statistic, outcome.df, outcome.pvalue, method, is_resampled=True)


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
    return _reported(outcome, f"sign-flip test, over {len(totals):,} clusters,", components.max())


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


def _by_permuting(
    problem: Problem, null: NullFit, kept: Array, tested: Array, codes: Array, n_blocks: int, exchangeable: bool
) -> HypothesisTest:
    """Permute the tested columns among carriers: the sets of rows that have the same code."""
    sampling = problem.sampling
    first_rows = np.unique(codes, return_index=True)[1]
    n_carriers = codes.max() + 1
    blocks = _permutation_blocks(problem.baseline_groups, codes, first_rows)
    copies = _copies(sampling, first_rows)
    weights = copies.astype(float)

    columns, df_spent = _net_of(tested[first_rows], _adjusters(problem, kept, codes, blocks), blocks, weights)
    df_within = copies.sum() - len(np.unique(blocks))
    if df_within - df_spent < FEWEST_UNITS - 1:
        raise UndefinedError(f"{counted(copies.sum(), 'subject')} are too few for any test to have power")
    inflation = df_within / (df_within - df_spent)
    covariance = weighted_gram(columns, weights)
    root, components = _whitened(covariance, n_blocks)
    rows = np.repeat(np.arange(n_carriers), copies)
    residuals = (np.bincount(codes, sampling.mass * null.residuals) / copies)[rows]

    clusters_join_carriers = sampling.clusters is not None and n_carriers > sampling.n_units
    if exchangeable and not sampling.robust and not clusters_join_carriers:
        outcome = randomisation.permutation_test(
            columns[rows] @ root, residuals, blocks[rows], components, root.T @ covariance, inflation
        )
        return _reported(outcome, "permutation test", components.max())

    n_used = max(sampling.n_units // UNITS_PER_SANDWICH_COLUMN, np.sum(components == components[0]))
    used = np.arange(len(components)) < n_used
    # Each copy of a counted unit is an independent unit of its own.
    copy_numbers = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
    units = sampling.units[first_rows][rows]
    owners = np.unique(units * copies.max() + copy_numbers, return_inverse=True)[1]
    outcome = randomisation.studentised_test(
        columns[rows] @ root[:, used], residuals, blocks[rows], owners, components[used], inflation
    )
    return _reported(outcome, "studentised permutation test", components[used].max())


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
    if sampling.robust and codes.max() + 1 >= CURVES_TO_FLIP_UNIT * sampling.n_units:
        return _by_flipping(problem, null, n_blocks)
    return _by_permuting(problem, null, kept, tested, codes, n_blocks, exchangeable)
