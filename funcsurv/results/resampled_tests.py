"""The test of a term where the chi-squared distribution fails: few events, heavy tails, few clusters."""

import numpy as np

from funcsurv._messages import counted
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics import randomisation
from funcsurv.numerics.linalg import group_sums, weighted_gram, whitening
from funcsurv.numerics.scores import NullFit
from funcsurv.results.inference import HypothesisTest

FEWEST_UNITS = 6  # five have 16 patterns of signs, so p is never below 0.06
_LARGE_UNIT = 30  # curves in a unit, from which its total is symmetric enough to flip
_UNITS_PER_COLUMN = 3  # of a sandwich that is inverted
_MOST_ROWS = 200_000
NOTHING_LEFT = "The other terms determine this one, which leaves nothing to test."


def _reported(outcome: randomisation.Outcome, name: str, most: int) -> HypothesisTest:
    where = f"at r = {outcome.components}" if outcome.components else "weighted by variance"
    floor = "; p is the smallest that it can give" * outcome.is_floor
    method = f"{name} of up to {counted(most, 'component')}, strongest {where}{floor}"
    return HypothesisTest(outcome.statistic, outcome.df, outcome.pvalue, method)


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
    both, count = np.hstack([others, columns]), blocks.max() + 1
    before = np.einsum("i,ij,ij->j", sizes, both, both)
    both = (
        both
        - (group_sums(both, blocks, count, sizes) / np.maximum(np.bincount(blocks, sizes), 1e-300)[:, None])[blocks]
    )
    spreads = np.einsum("i,ij,ij->j", sizes, both, both)
    others, columns = np.hsplit(both * (spreads > 1e-20 * before), [others.shape[1]])
    basis = others @ whitening(weighted_gram(others, sizes))
    net = columns - basis @ (basis.T * sizes @ columns)
    return net * (sizes @ net**2 > 1e-10 * spreads[others.shape[1] :]), basis.shape[1]


def _by_permuting(
    problem: Problem, null: NullFit, kept: Array, tested: Array, codes: Array, n_blocks: int, exchangeable: bool
) -> HypothesisTest:
    sampling, count, strata = problem.sampling, codes.max() + 1, problem.baseline_groups
    first, mass = np.unique(codes, return_index=True)[1], sampling.mass
    units, blocks = sampling.units[first], np.zeros(count, dtype=int)
    if strata is not None and (strata == strata[first][codes]).all():
        blocks = strata[first]
    # Counted rows are dealt out one by one, as their copies would be.
    sizes = sampling.unit_counts[units] if sampling.robust or sampling.is_grouped else sampling.row_counts[first]
    sizes = (
        np.round(sizes).astype(int)
        if (sizes % 1 == 0).all() and sizes.sum() <= _MOST_ROWS
        else np.ones(count, dtype=int)
    )
    others = np.hstack([kept, problem.baseline_columns])
    if strata is not None and not blocks.any():
        others = np.hstack([others, strata[:, None] == np.arange(1, min(strata.max(), 20) + 1)])
    others = group_sums(others, codes, count, mass) / np.bincount(codes, mass)[:, None]
    columns, spent = _net_of(tested[first], others, blocks, 1.0 * sizes)
    if (freedom := sizes.sum() - len(np.unique(blocks))) - spent < FEWEST_UNITS - 1:
        raise UndefinedError(f"{counted(sizes.sum(), 'subject')} are too few for any test to have power")
    covariance, rows = weighted_gram(columns, 1.0 * sizes), np.repeat(np.arange(count), sizes)
    root, components = _whitened(covariance, n_blocks)
    residuals, inflation = (np.bincount(codes, mass * null.residuals) / sizes)[rows], freedom / (freedom - spent)
    if exchangeable and not sampling.robust and not (sampling.clusters is not None and count > sampling.n_units):
        outcome = randomisation.permutation_test(
            columns[rows] @ root, residuals, blocks[rows], components, root.T @ covariance, inflation
        )
        return _reported(outcome, "permutation test", components.max())
    used = np.arange(len(components)) < max(sampling.n_units // _UNITS_PER_COLUMN, np.sum(components == components[0]))
    copy = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    owners = np.unique(units[rows] * sizes.max() + copy, return_inverse=True)[1]
    outcome = randomisation.studentised_test(
        columns[rows] @ root[:, used], residuals, blocks[rows], owners, components[used], inflation
    )
    return _reported(outcome, "studentised permutation test", components[used].max())


def resampled_test(
    problem: Problem, null: NullFit, kept: Array, tested: Array, codes: Array, n_blocks: int, exchangeable: bool = True
) -> HypothesisTest:
    """`tested` has `n_blocks` columns for each component in turn, and `codes` join the rows that share them.

    Residuals are not `exchangeable` if their variance follows a null model's term in the tested variable.
    """
    sampling = problem.sampling
    if sampling.robust and sampling.n_units < FEWEST_UNITS:
        raise UndefinedError(
            f"with {counted(sampling.n_units, 'cluster')} no test can have power; it takes {FEWEST_UNITS}"
        )
    if sampling.robust and codes.max() + 1 >= _LARGE_UNIT * sampling.n_units:
        return _by_flipping(problem, null, n_blocks)
    return _by_permuting(problem, null, kept, tested, codes, n_blocks, exchangeable)
