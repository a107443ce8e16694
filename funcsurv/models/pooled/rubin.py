"""Rubin's rules for estimates, and the rule of Li, Meng, Raghunathan and Rubin for tests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.results.bands import largest_errors
from funcsurv.results.inference import (
    SMALLEST_PVALUE,
    HypothesisTest,
    chi2_pvalue,
    chi2_quantile,
    critical_value,
    two_sided_pvalue,
)

_LEAST_MISSING_SHARE = 1e-4  # as in R's mice; it keeps the degrees of freedom finite


@dataclass(frozen=True)
class Pooled:
    """Pooled estimates, with Barnard and Rubin's degrees of freedom and the fraction of missing information."""

    estimate: Array
    se: Array
    df: Array
    fmi: Array

    @property
    def statistic(self) -> Array:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def pvalue(self) -> Array:
        return two_sided_pvalue(self.statistic, self.df)

    def limits(self, alpha: float) -> tuple[Array, Array]:
        margin = critical_value(alpha, self.df) * self.se
        return self.estimate - margin, self.estimate + margin


def pooled_estimates(estimates: Array, errors: Array, df_complete: float) -> Pooled:
    """The arrays have a row for each imputation. `df_complete` is what the fit would have with nothing missing."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    share = between / np.where(total == 0, 1, total)
    floored = np.clip(share, _LEAST_MISSING_SHARE, 1 - _LEAST_MISSING_SHARE)
    df = (m - 1) / floored**2
    if np.isfinite(df_complete):
        df_observed = (df_complete + 1) / (df_complete + 3) * df_complete * (1 - floored)
        df = df * df_observed / (df + df_observed)
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, fmi)


def largest_pooled_errors(estimates: Array, errors: Array, loadings: Sequence[Array], seed: int) -> Array:
    """Normal draws of the largest standardised error under the total covariance.

    Each imputation's `loadings` give the correlations of its errors, as combinations of independent normals.
    """
    m = len(estimates)
    parts = [(estimates - estimates.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))]
    for se, directions in zip(errors, loadings, strict=True):
        lengths = np.linalg.norm(directions, axis=1)
        parts.append(directions * (se / np.where(lengths > 0, lengths, 1) / np.sqrt(m))[:, None])
    total = np.nan_to_num(np.hstack(parts))
    lengths = np.linalg.norm(total, axis=1)
    if not lengths.any():
        return np.zeros(1)
    # The imputations span nearly the same few directions, so few normals need be drawn.
    vectors, values, _ = np.linalg.svd(total[lengths > 0] / lengths[lengths > 0, None], full_matrices=False)
    return largest_errors((vectors * values)[:, values > 1e-6 * values[0]], seed, np.inf)


def pointwise_alpha(largest: Array, alpha: float) -> float:
    """The level at which each interval must be taken for all to hold at once."""
    return min(float(two_sided_pvalue(np.quantile(largest, 1 - alpha), np.inf)), alpha)


def simultaneous_pvalues(largest: Array, pvalues: Array) -> Array:
    """P-values that allow for all the others. Bonferroni's bound takes over where the draws run out."""
    statistics = np.sqrt(chi2_quantile(pvalues, 1))
    simulated = (1 + np.sum(largest >= statistics[:, None], axis=1)) / (1 + len(largest))
    return np.clip(simulated, pvalues, len(pvalues) * pvalues)


def pooled_test(tests: Sequence[HypothesisTest]) -> HypothesisTest:
    """The D2 rule, which needs no basis that the imputations share.

    An adaptive or resampled test's p-value does not follow from its statistic. So each p-value is first turned into
    the chi-squared statistic that would give it, on the tests' mean degrees of freedom.
    """
    from scipy.special import fdtrc

    for test in tests:
        if np.isnan(test.pvalue):
            return test
    m = len(tests)
    df = max(float(np.mean(np.nan_to_num([test.df for test in tests], nan=1))), 1)
    statistics = chi2_quantile(np.maximum([test.pvalue for test in tests], SMALLEST_PVALUE), df)
    increase = (1 + 1 / m) * np.var(np.sqrt(statistics), ddof=1)
    statistic = max((statistics.mean() / df - (m + 1) / (m - 1) * increase) / (1 + increase), 0)
    if increase < 1e-12:
        df_denom = np.inf
        pvalue = chi2_pvalue(df * statistic, df)
    else:
        df_denom = df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2
        pvalue = fdtrc(df, df_denom, statistic)
    methods = "; ".join(dict.fromkeys(test.method for test in tests))
    method = f"D2 rule over {m} imputations, as F on {df:.3g} and {df_denom:.3g} df, of: {methods}"
    is_floor = all(test.is_floor for test in tests)
    return HypothesisTest(float(statistic), df, float(pvalue), method, float(df_denom), is_floor=is_floor)
