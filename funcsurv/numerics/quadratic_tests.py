"""Tests that take the strongest of several quadratic forms in one normal vector, and allow for the choice."""

from functools import lru_cache

import numpy as np

from funcsurv._tuning import SCORE_TEST_DF_LADDER, STRONGEST_FORM_DRAWS, STRONGEST_FORM_FEWEST_HITS
from funcsurv._typing import Array


@lru_cache(maxsize=4)
def _squared_normals(width: int) -> Array:
    # A fixed table, so that a p-value is a function of the data alone.
    return np.random.default_rng(width).normal(size=(STRONGEST_FORM_DRAWS, width)) ** 2


def strongest(weights: Array, squares: Array) -> tuple[int, float, float, float]:
    """Choose among the forms ``weights @ z**2``, where z is standard normal under the null.

    Returns the strongest form, its statistic and degrees of freedom on a chi-squared scale, and the chance
    that any form is as extreme. Beyond the simulation's reach, that is Bonferroni's bound.
    """
    from scipy.special import chdtrc, chdtri

    # Each form is matched to a shifted, scaled chi-squared by three moments; weights of 0 and 1 make that exact.
    first, second, third = (np.sum(weights**power, axis=1) for power in (1, 2, 3))
    scale, df = third / second, second**3 / third**2
    shift = first - scale * df
    statistics = np.maximum((weights @ squares - shift) / scale, 0)
    pvalues = chdtrc(df, statistics)
    best = int(np.lexsort((df - statistics, pvalues))[0])
    pvalue = pvalues[best]
    if len(weights) > 1:
        critical = shift + scale * chdtri(df, pvalue)
        hits = np.sum((_squared_normals(len(squares)) @ weights.T >= critical).any(axis=1))
        simulated = max(hits, STRONGEST_FORM_FEWEST_HITS) / STRONGEST_FORM_DRAWS
        bonferroni = min(len(weights) * pvalue, 1)
        pvalue = np.clip(simulated, pvalue, bonferroni)
    return best, float(statistics[best]), float(df[best]), float(pvalue)


def smooth_directions(information: Array, precision: Array) -> tuple[Array, Array]:
    """Directions that whiten `information` and diagonalise the penalty, and the data's share in each."""
    total = information + np.diag(precision)
    scale = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1))
    values, vectors = np.linalg.eigh(total / scale / scale[:, None])
    kept = values > 1e-11 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    shares, vectors = np.linalg.eigh(whitening.T @ information @ whitening)
    order = np.flatnonzero(shares > 1e-13)[::-1]
    directions = whitening @ vectors[:, order] / np.sqrt(shares[order])
    # Curves of low rank leave directions whose information is rounding error, which a weak penalty magnifies.
    is_real = scale**2 @ directions**2 < 1e11
    return directions[:, is_real], np.minimum(shares[order][is_real], 1)


def penalised_score_test(score: Array, covariance: Array, penalty: Array) -> tuple[float, float, float] | None:
    """The statistic, df and p-value of "no effect", against smooth effects of several complexities.

    Each form is ``U' (V + lambda S)^-1 U``, with lambda set by its degrees of freedom and not by the outcome.
    """
    penalised = penalty > 0
    balance = np.max(covariance.diagonal()[penalised] / penalty[penalised], initial=0) * 1e-4
    directions, shares = smooth_directions(covariance, balance * penalty)
    if not len(shares):
        return None
    roughness = np.where(shares > 1 - 1e-9, 0, (1 - shares) / shares)
    ladder = 1 / (1 + np.geomspace(1e-13, 1e10, 500)[:, None] * roughness)
    spent = ladder[:, roughness > 0].sum(axis=1)
    targets = np.minimum(SCORE_TEST_DF_LADDER, np.sum(roughness > 0) - 0.01)
    rungs = np.unique(np.abs(spent[:, None] - targets).argmin(axis=0))
    return strongest(ladder[rungs], (score @ directions) ** 2)[1:]
