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

    root, df, counts = whitening(variance), sampling.df, sampling.unit_counts
    if not (rank := root.shape[1]):
        return 0.0, np.nan
    totals, factor = totals @ root, 1.0
    if sampling.survey is None:  # about their mean, or a departure would inflate its own variance
        totals, factor = totals - np.outer(counts, totals.sum(axis=0)) / counts.sum(), sampling.n_units / df
    effects = factor * sampling.variance_of_sum(totals)
    if not (trace := np.trace(effects)) > 0:
        return np.nan, np.nan
    # Satterthwaite's degrees of freedom. Noise spreads the eigenvalues, and the Wishart moments take that out.
    spread = np.sum(effects**2) / trace**2
    shape = float(np.clip((df + 1 - 2 * spread) / max(df * spread - 1, 1e-9), 1, rank))
    ratio = np.sum((score @ root) ** 2) / trace
    pvalue = float(fdtrc(shape, shape * df, ratio))
    return float(chi2_quantile(pvalue, rank)) if pvalue > 1e-300 else rank * ratio, pvalue
