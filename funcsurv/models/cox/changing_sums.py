"""What the errors of hazards need from a fit on split rows, gathered over its batches.

A sum of hazard increments is given by its `parts`: slots by sums, what each slot adds to it.
"""

from collections.abc import Callable

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.profiles import Profiles
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.split_likelihood import SplitState
from funcsurv.numerics.splitting import Pieces
from funcsurv.numerics.subdistribution import SubdistributionRiskSets

_CELLS = 2**21  # of pieces by sums, in one pass


def parts_and_columns(profiles: Profiles, rows: Array, factors: Array) -> tuple[Array, Array]:
    """The parts of sums that each weight one row's hazard by `factors`, and their columns summed with those parts."""
    course = profiles.course
    assert course is not None
    baseline = course.baseline
    parts = np.zeros(factors.shape)
    columns = np.zeros((len(rows), len(course.coef)))
    for row in progress(np.unique(rows[~np.isnan(profiles.predictor[rows])]), "Finding standard errors"):
        sums = np.flatnonzero(rows == row)
        slots = np.flatnonzero(factors[:, sums].any(axis=1))
        if not len(slots):
            continue
        starts = course.changes(slots)
        exog = course.columns_at(np.full(len(starts), row), slots[starts])
        predictors = exog @ course.coef + profiles.predictor[row] + baseline.log_totals[profiles.strata[row]]
        risks = np.repeat(np.exp(np.minimum(predictors, 300)), np.diff(starts, append=len(slots)))
        row_parts = factors[np.ix_(slots, sums)] * (risks * baseline.shares[slots])[:, None]
        parts[np.ix_(slots, sums)] = row_parts
        columns[sums] = np.add.reduceat(row_parts, starts).T @ exog
    return parts, columns


def _over_batches(plain: SplitState, parts: Array, by_row: Callable[[Pieces, CoxState, Array], Array]) -> Array:
    """Add up, rows by sums, a linear function of the factors that multiply each batch's hazard."""
    totals = np.zeros((parts.shape[1], plain.likelihood.risk.n_rows))
    for pieces, state in plain.batches():
        sums = np.flatnonzero(parts[pieces.slots].any(axis=0))
        factors = parts[pieces.slots, sums] / state.hazard[:, None]
        n_slots, n_sums = factors.shape
        # With fewer slots than sums, it is quicker to find the function of each slot, and combine those.
        for run in row_blocks(min(n_slots, n_sums), len(pieces.rows), _CELLS):
            if n_slots < n_sums:
                by_slot = by_row(pieces, state, np.eye(n_slots, run.stop - run.start, -run.start))
                totals[sums] += factors[run].T @ by_slot.T
            else:
                totals[sums[run]] += by_row(pieces, state, factors[:, run]).T
    return totals.T


def row_pulls(plain: SplitState, parts: Array) -> Array:
    """Minus the derivative of the sums in each fitted row's predictor, before its weight."""
    n_rows = plain.likelihood.risk.n_rows

    def by_row(pieces: Pieces, state: CoxState, factors: Array) -> Array:
        return group_sums(state.hazard_pulls(factors), pieces.rows, n_rows)

    return _over_batches(plain, parts, by_row)


def row_influences(plain: SplitState, parts: Array) -> Array:
    """Each fitted row's influence on the sums at fixed coefficients, before its weight."""
    whole = plain.likelihood.risk

    def by_row(pieces: Pieces, state: CoxState, factors: Array) -> Array:
        risk = pieces.risk
        rates = state.hazard_variance[:, None] * factors
        influence = -state.relative_risk[:, None] * risk.integrate(rates, state.exact)
        influence[risk.event_rows] += state.event_influences[:, None] * factors[risk.event_slots]
        totals = group_sums(influence, pieces.rows, whole.n_rows)
        if isinstance(whole, SubdistributionRiskSets) and risk.tails:
            totals -= risk.reweighting_by(whole.observation, state.mass, rates, None, None)
        return totals

    return _over_batches(plain, parts, by_row)
