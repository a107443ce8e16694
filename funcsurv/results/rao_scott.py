"""A model-based score test, corrected for its design effect. It needs no sandwich of full rank."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import whitening
from funcsurv.results.inference import chi2_quantile
from funcsurv.sampling.rows import Sampling


def rao_scott(score: Array, variance: Array, totals: Array, sampling: Sampling) -> tuple[float, float]:
    """The chi-squared value on the score's rank that has the corrected p-value, and that p-value.

    `variance` is the score's under the model, and `totals` are the units' parts in it.
    """
    from scipy.special import fdtrc

    root = whitening(variance)
    rank = root.shape[1]
    if rank == 0:
        return 0.0, np.nan
    df = sampling.df
    totals = totals @ root
    factor = 1.0
    if sampling.survey is None:
        # Centre the totals, or a departure from the null would inflate its own variance.
        counts = sampling.unit_counts
        totals = totals - np.outer(counts, totals.sum(axis=0)) / counts.sum()
        factor = sampling.n_units / df
    effects = factor * sampling.variance_of_sum(totals)
    trace = np.trace(effects)
    if not trace > 0:
        return np.nan, np.nan
    # Satterthwaite's degrees of freedom. Noise spreads the eigenvalues, and the Wishart moments take that out.
    spread = np.sum(effects**2) / trace**2
    shape = float(np.clip((df + 1 - 2 * spread) / max(df * spread - 1, 1e-9), 1, rank))
    ratio = np.sum((score @ root) ** 2) / trace
    pvalue = float(fdtrc(shape, shape * df, ratio))
    statistic = float(chi2_quantile(pvalue, rank)) if pvalue > 1e-300 else rank * ratio
    return statistic, pvalue
