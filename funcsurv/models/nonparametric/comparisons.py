"""Comparisons of product-limit curves: in pairs, along a trend, and at a time."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, listed
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.models.nonparametric.rank_tests import check_groups
from funcsurv.results.inference import HypothesisTest, critical_value, or_none, two_sided_pvalue
from funcsurv.sampling.resampling import subsample


def _pair(cohort: Cohort, first: int, second: int) -> Cohort:
    """The rows of two groups. In a survey the others stay in the design."""
    rows = np.flatnonzero(np.isin(cohort.groups, [first, second]))
    return Cohort(
        outcome=cohort.outcome.take(rows),
        groups=(cohort.groups[rows] == second).astype(int),
        strata=None if cohort.strata is None else np.unique(cohort.strata[rows], return_inverse=True)[1],
        sampling=subsample(cohort.sampling, rows).sampling,
    )


def _adjusted_pvalues(pvalues: Array, method: str) -> Array:
    """P-values that allow for their number. Those that are NaN do not count."""
    count = int(np.isfinite(pvalues).sum())
    order = np.argsort(pvalues)[:count]
    rising = pvalues[order]
    ranks = np.arange(1, count + 1)
    if method == "bonferroni":
        rising = count * rising
    elif method == "holm":
        rising = np.maximum.accumulate((count + 1 - ranks) * rising)
    else:
        rising = np.minimum.accumulate((count / ranks * rising)[::-1])[::-1]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.minimum(rising, 1)
    return adjusted


def pairwise_tests(
    described: Described, cohort: Cohort, test: Callable[[Cohort], HypothesisTest], adjust: str
) -> pd.DataFrame:
    """The `test` of each two groups, on their rows alone."""
    check_choice("adjust", adjust, ("holm", "bonferroni", "fdr"))
    check_groups(cohort.n_groups)
    pairs = np.array(list(combinations(range(cohort.n_groups), 2)))
    tests = [or_none(partial(test, _pair(cohort, first, second))) for first, second in pairs]
    pvalues = np.array([result.pvalue for result in tests])
    columns = {
        "statistic": [result.statistic for result in tests],
        "df": [result.df for result in tests],
        "pvalue": pvalues,
        "adjusted_pvalue": _adjusted_pvalues(pvalues, adjust),
        "method": [result.method for result in tests],
    }
    labels = described.labels
    index = pd.MultiIndex.from_arrays([labels[pairs[:, 0]], labels[pairs[:, 1]]], names=["first", "second"])
    return pd.DataFrame(columns, index)


def trend_scores(described: Described, scores: Sequence[float] | Mapping[Hashable, float] | None) -> Array:
    """Each group's score, checked. By default it is the group's own number, or the rank of its interval."""
    groups = described.labels.tolist()
    check_groups(len(groups))
    remedy = f"Give scores=, with a number for each of {listed(described.names)}, in that order or as a dict."
    if scores is None:
        if all(isinstance(group, pd.Interval) for group in groups):
            return np.argsort(np.argsort([group.left for group in groups])) + 1.0
        if not all(isinstance(group, Real) for group in groups):
            raise FuncsurvError(f"The groups are not numbers, so their order and spacing are not known. {remedy}")
        scores = groups
    try:
        if isinstance(scores, Mapping | pd.Series):
            by_group = dict(scores.items())
            scores = [by_group[group] for group in groups]
        values = np.asarray(scores, dtype=float)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(groups),) or not np.isfinite(values).all():
        raise FuncsurvError(f"The scores do not match the groups. {remedy}")
    if np.ptp(values) == 0:
        raise FuncsurvError("The scores are all equal, so there is no trend to test. Give scores that differ.")
    return values


def covariances_with_first(cohort: Cohort, state: int, times: Array) -> Array:
    """The sandwich covariance of each group's estimate with the first group's, times by groups."""
    indicators = cohort.groups[:, None] == np.arange(cohort.n_groups)
    covariances = np.empty((len(times), cohort.n_groups))
    for place, time in enumerate(times):
        influence = cohort.limit.state_influence(state, time)
        covariances[place] = cohort.sampling.meat(influence[:, None] * indicators)[0]
    return covariances


def differences(
    described: Described, steps: Steps, state: int, times: Array, covariances: Array, alpha: float
) -> pd.DataFrame:
    """Each later group against the first. `covariances` are those of their estimates with the first's."""
    estimates, errors = steps.at(state, times)
    variances = errors[:, 1:] ** 2 + errors[:, :1] ** 2 - 2 * covariances[:, 1:]
    difference = (estimates[:, 1:] - estimates[:, :1]).T.ravel()
    se = np.sqrt(np.maximum(variances, 0)).T.ravel()
    margin = critical_value(alpha, described.df) * se
    columns = {
        "difference": difference,
        "se": se,
        "lower": difference - margin,
        "upper": difference + margin,
        "pvalue": two_sided_pvalue(difference / np.where(se > 0, se, np.nan), described.df),
    }
    labels = described.labels
    return pd.DataFrame(columns, pd.MultiIndex.from_product([labels[1:], times], names=[labels.name, "time"]))
