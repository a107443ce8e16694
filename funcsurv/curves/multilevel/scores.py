"""Best linear predictions of both levels' factors."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.fpca.dense import is_on
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.multilevel.subjects import Batch, Grouping
from funcsurv.curves.sample import CurveSample


def _eliminated(gram: Array, right: Array, shared: int, noise: float) -> tuple[Array, Array, Array, Array]:
    """Solve for each curve's own factors, as ``alone - gain @ subject's``, and reduce its equations to the subject's.

    One `gram` may serve all the rows of `right`.
    """
    within = gram[..., shared:, shared:] + noise * np.eye(gram.shape[-1] - shared)
    cross = gram[..., shared:, :shared]
    if gram.ndim == 2:
        gain = np.linalg.solve(within, cross)
        alone = np.linalg.solve(within, right[:, shared:].T).T
    else:
        solved = np.linalg.solve(within, np.concatenate([cross, right[:, shared:, None]], axis=2))
        gain, alone = solved[..., :-1], solved[..., -1]
    reduced = gram[..., :shared, :shared] - np.swapaxes(cross, -1, -2) @ gain
    return alone, gain, reduced, right[:, :shared] - (right[:, None, shared:] @ gain)[:, 0]


def _batch_factors(model: FactorModel, shared: int, batch: Batch, full_gram: Array) -> tuple[Array, Array]:
    curves, noise = batch.curves, model.noise_variance
    n = len(curves)
    n_within = len(full_gram) - shared
    alone = np.empty((n, n_within))
    gain = np.empty((n, n_within, shared))
    reduced = np.empty((n, shared, shared))
    right = np.empty((n, shared))
    complete = curves.observed.all(axis=1) & is_on(curves, model.grid)
    for rows in (complete, ~complete):
        if not rows.any():
            continue
        if rows is complete:
            gram, products = full_gram, (curves.values[rows] - model.mean) @ model.loadings
        else:
            gram, products, _ = model.normal_equations(curves.take(rows))
        alone[rows], gain[rows], reduced[rows], right[rows] = _eliminated(gram, products, shared, noise)
    between = np.linalg.solve(batch.sums(reduced) + noise * np.eye(shared), batch.sums(right)[..., None])
    return between[..., 0], alone - (gain @ batch.spread(between))[..., 0]


def expected_factors(model: FactorModel, shared: int, sample: CurveSample, grouping: Grouping) -> tuple[Array, Array]:
    """Of each subject and each curve, NaN where nothing is observed. A subject's curves share the first `shared`."""
    size = model.loadings.shape[1]
    between = np.empty((len(grouping.subjects), shared))
    within = np.empty((len(sample), size - shared))
    if size:
        gram = model.loadings.T @ model.loadings
        width = size * max(size // 2, 1 if sample.shares_grid else sample.values.shape[1])
        for batch in grouping.batches(sample, width):
            between[batch.subjects], within[batch.rows] = _batch_factors(model, shared, batch, gram)
    within[sample.is_missing] = np.nan
    between[np.bincount(grouping.codes, ~sample.is_missing, len(between)) == 0] = np.nan
    return between, within
