"""The log-rank test, and Gray's test of cumulative incidence."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.formula.response import Outcome
from funcsurv.models.nonparametric.curves import Cohort
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.numerics.partial_likelihood import PartialLikelihood
from funcsurv.numerics.risksets import RiskSets, sums_within
from funcsurv.numerics.subdistribution import SubdistributionRiskSets
from funcsurv.results.inference import HypothesisTest, sandwich_test
from funcsurv.sampling.rows import distinct_rows

MOST_GROUPS = 50

_SPENT_EARLY = "All at risk in a group have an event before others enter it. Start after that, with given=."


def check_groups(n_groups: int) -> None:
    if n_groups < 2:
        raise UndefinedError("There is one group, so nothing to compare. Name the groups after the ~.")
    if n_groups > MOST_GROUPS:
        raise UndefinedError(f"A test takes at most {MOST_GROUPS} groups. Merge some.")


def _indicators(cohort: Cohort) -> Array:
    check_groups(cohort.n_groups)
    return (cohort.groups[:, None] == np.arange(cohort.n_groups)).astype(float)


def _test(cohort: Cohort, score: Array, covariance: Array, name: str, rank: int | None = None) -> HypothesisTest:
    """The test of a score. Its degrees of freedom are `rank`, by default the covariance's."""
    statistic, covariance_rank = quadratic_form(score, covariance)
    if rank is None:
        rank = covariance_rank
    if rank == 0:
        raise UndefinedError("No event has more than one group at risk, so there is nothing to compare.")
    sampling = cohort.sampling
    method = name
    if cohort.strata is not None:
        method += ", stratified"
    if sampling.robust:
        method += ", robust"
    return sandwich_test(statistic, rank, np.inf if sampling.survey is None else sampling.df, method)


def _along(trend: Array, score: Array, covariance: Array, name: str) -> tuple[Array, Array, str]:
    """The groups' score and its covariance, reduced to a trend; and the test's name, which gives its direction."""
    contrast = (trend - trend.mean())[None] / np.ptp(trend)
    variance = contrast @ covariance @ contrast.T
    variance *= variance > 1e-10 * covariance.trace()
    return contrast @ score, variance, _trend_name(name, float(contrast[0] @ score))


def _trend_name(name: str, score: float) -> str:
    return f"{name} for trend ({'more' if score > 0 else 'fewer'} events at higher scores)"


def _robust(cohort: Cohort, risk: RiskSets, factors: Array | None, name: str, trend: Array | None) -> HypothesisTest:
    """The score test of a Cox or Fine-Gray model of the groups, with its sandwich."""
    exog = _indicators(cohort)[:, 1:] if trend is None else (trend - trend.mean())[cohort.groups, None]
    likelihood = PartialLikelihood(risk, exog, cohort.sampling.mass, ties="breslow")
    state = likelihood(np.zeros(exog.shape[1]))
    kept = state.estimable(np.arange(exog.shape[1]))
    weights = likelihood.event_weights * (1 if factors is None else factors[risk.event_slots])
    meat = cohort.sampling.meat(state.scores_of(likelihood.exog, factors)[:, kept])
    score = weights @ state.schoenfeld_residuals
    if trend is not None:
        name = _trend_name(name, score[0])
    return _test(cohort, score[kept], meat, name, int(kept.sum()))


def _survival(hazard: Array, strata: Array) -> tuple[Array, Array]:
    """The product-limit estimate of survival just before each slot, and just after."""
    logs = np.log(np.maximum(1 - hazard, 1e-300))
    before = np.exp(sums_within(logs, strata)[:-1] - logs)
    return before, before * (1 - hazard)


def _of_cause(cohort: Cohort, code: int) -> Outcome:
    """The outcome whose events are those of one cause, or with the code 0 of any."""
    event = cohort.causes > 0 if code == 0 else cohort.causes == code
    return replace(cohort.outcome, event=event)


def _untied(size: Array, events: Array) -> Array:
    """The hypergeometric correction of a variance for ties."""
    return np.where(events > 1, (size - events) / np.maximum(size - 1, 1e-300), 1)


def _events_by_group(risk: RiskSets, indicators: Array, weights: Array) -> Array:
    """The total weight of the events, slots by groups."""
    return risk.event_sum((indicators * weights[:, None])[risk.event_rows])


def logrank_test(cohort: Cohort, code: int, rho: float, trend: Array | None = None) -> HypothesisTest:
    """Harrington and Fleming's test, which weights each event time by the pooled survival to the power `rho`.

    `trend` has a number for each group, if only a trend along those is to be tested.
    """
    outcome = _of_cause(cohort, code)
    indicators = _indicators(cohort)
    mass = cohort.sampling.mass
    risk = RiskSets(outcome.start, outcome.stop, outcome.event, cohort.strata)
    at_risk = risk.sum(indicators, mass)
    events = _events_by_group(risk, indicators, mass)
    all_at_risk = at_risk.sum(axis=1)
    all_events = events.sum(axis=1)
    survival_before, _ = _survival(all_events / all_at_risk, risk.slot_strata)
    factors = survival_before**rho
    name = f"Log-rank test with rho = {rho:g}" if rho else "Log-rank test"
    if cohort.sampling.robust:
        return _robust(cohort, risk, factors, name, trend)

    shares = at_risk / all_at_risk[:, None]
    score = factors @ (events - shares * all_events[:, None])
    spread = factors**2 * all_events * _untied(all_at_risk, all_events)
    covariance = np.diag(spread @ shares) - shares.T * spread @ shares
    covariance *= covariance.diagonal() > 1e-10 * all_events.sum()
    if trend is not None:
        return _test(cohort, *_along(trend, score, covariance, name))
    return _test(cohort, score, covariance, name)


def _gray(at_risk: Array, events: Array, competing: Array) -> tuple[Array, Array]:
    """Gray's score and its covariance in one stratum, from counts that are event times by groups.

    The symbols h, d, c, a and b are those of Gray (1988).
    """
    n_times, n_groups = events.shape
    sizes = np.where(at_risk > 0, at_risk, np.inf)
    before, after = _survival((events + competing) / sizes, np.zeros(n_times, dtype=int))
    if (before[at_risk > 0] < 1e-200).any():
        raise UndefinedError(_SPENT_EARLY)
    rises = before * events / sizes  # of each group's cumulative incidence
    h = np.where(at_risk > 0, at_risk / np.maximum(before, 1e-200), 0)
    subdistribution_at_risk = h * (1 - np.cumsum(rises, axis=0) + rises)
    all_events = events.sum(axis=1)
    expected = (all_events / np.maximum(subdistribution_at_risk.sum(axis=1), 1e-300)) @ subdistribution_at_risk
    score = events.sum(axis=0) - expected

    # The cumulative incidence that all groups share under the null hypothesis.
    pooled_rises = all_events / h.sum(axis=1)
    pooled_free = 1 - np.cumsum(pooled_rises)
    pooled_hazard = pooled_rises / np.maximum(pooled_free + pooled_rises, 1e-200)

    shares = h / h.sum(axis=1, keepdims=True)
    covariance = np.zeros((n_groups, n_groups))
    for group in range(n_groups):
        d = h * ((np.arange(n_groups) == group) - shares[:, [group]])
        c = np.cumsum(d * pooled_hazard[:, None], axis=0)
        has_survivors = after[:, group] > 1e-12
        ratio = np.where(has_survivors, pooled_free / np.where(has_survivors, after[:, group], 1), 0)[:, None]
        a = d + (1 - ratio) * (c[-1] - c)
        b = ratio * (c[-1] - c)
        scale = before[:, group] / sizes[:, group]
        covariance += a.T * (scale * pooled_rises * _untied(h.sum(axis=1) * before[:, group], all_events)) @ a
        covariance += b.T * (scale**2 * competing[:, group] * _untied(at_risk[:, group], competing[:, group])) @ b
    return score, covariance


def gray_test(cohort: Cohort, code: int, trend: Array | None = None) -> HypothesisTest:
    """Gray's test that the groups have the same cumulative incidence of one cause, or have no `trend` in it."""
    outcome = _of_cause(cohort, code)
    indicators = _indicators(cohort)
    mass = cohort.sampling.mass
    if cohort.sampling.robust:
        censoring_groups = cohort.groups
        if cohort.strata is not None:
            _, censoring_groups = distinct_rows([cohort.groups, cohort.strata])
        try:
            weighted_risk = SubdistributionRiskSets(
                outcome.start, outcome.stop, outcome.event, outcome.competes, cohort.strata, censoring_groups, mass
            )
        except DataError:
            raise UndefinedError(_SPENT_EARLY) from None
        return _robust(cohort, weighted_risk, None, "Gray's test", trend)

    risk = RiskSets(outcome.start, outcome.stop, cohort.causes > 0, cohort.strata)
    events = _events_by_group(risk, indicators, mass * outcome.event)
    competing = _events_by_group(risk, indicators, mass * outcome.competes)
    is_present = np.round(risk.sum(indicators)) > 0  # rounding can leave a trace of weight in an empty risk set
    at_risk = risk.sum(indicators, mass) * is_present
    edges = [0, *np.flatnonzero(np.diff(risk.slot_strata)) + 1, risk.n_slots]
    score = np.zeros(cohort.n_groups)
    covariance = np.zeros((cohort.n_groups, cohort.n_groups))
    for start, stop in pairwise(edges):
        stratum_score, stratum_covariance = _gray(at_risk[start:stop], events[start:stop], competing[start:stop])
        score += stratum_score
        covariance += stratum_covariance
    if trend is not None:
        covariance *= covariance.diagonal() > 1e-10
        return _test(cohort, *_along(trend, score, covariance, "Gray's test"))
    # The scores sum to zero, so the first group is left out.
    covariance = covariance[1:, 1:]
    return _test(cohort, score[1:], covariance * (covariance.diagonal() > 1e-10), "Gray's test")
