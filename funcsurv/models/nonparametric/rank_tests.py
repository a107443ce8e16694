"""The log-rank test, and Gray's test of cumulative incidence."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.response import Outcome
from funcsurv.models.nonparametric.curves import Cohort
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.numerics.partial_likelihood import PartialLikelihood
from funcsurv.numerics.risksets import RiskSets, sums_within
from funcsurv.numerics.subdistribution import SubdistributionRiskSets
from funcsurv.results.inference import HypothesisTest, sandwich_test
from funcsurv.sampling.rows import distinct_rows

MOST_GROUPS = 50


def _indicators(cohort: Cohort) -> Array:
    if cohort.n_groups < 2:
        raise UndefinedError("There is one group, so nothing to compare. Name the groups after the ~.")
    if cohort.n_groups > MOST_GROUPS:
        raise UndefinedError(f"A test takes at most {MOST_GROUPS} groups. Merge some.")
    return 1.0 * (cohort.groups[:, None] == np.arange(cohort.n_groups))


def _test(cohort: Cohort, score: Array, covariance: Array, name: str, rank: int | None = None) -> HypothesisTest:
    statistic, own = quadratic_form(score, covariance)
    if not (rank := own if rank is None else rank):
        raise UndefinedError("No event has more than one group at risk, so there is nothing to compare.")
    sampling = cohort.sampling
    method = name + ", stratified" * (cohort.strata is not None) + ", robust" * sampling.robust
    return sandwich_test(statistic, rank, np.inf if sampling.survey is None else sampling.df, method)


def _robust(cohort: Cohort, risk: RiskSets, factors: Array | None, name: str) -> HypothesisTest:
    """The score test of a Cox or Fine-Gray model of the groups, with its sandwich."""
    likelihood = PartialLikelihood(risk, _indicators(cohort)[:, 1:], cohort.sampling.mass, ties="breslow")
    state = likelihood(np.zeros(cohort.n_groups - 1))
    kept = state.estimable(np.arange(cohort.n_groups - 1))
    weights = likelihood.event_weights * (1 if factors is None else factors[risk.event_slots])
    meat = cohort.sampling.meat(state.scores_of(likelihood.exog, factors)[:, kept])
    return _test(cohort, (weights @ state.schoenfeld_residuals)[kept], meat, name, int(kept.sum()))


def _survival(hazard: Array, strata: Array) -> tuple[Array, Array]:
    """Just before each slot, and just after."""
    logs = np.log(np.maximum(1 - hazard, 1e-300))
    before = np.exp(sums_within(logs, strata)[:-1] - logs)
    return before, before * (1 - hazard)


def _of_cause(cohort: Cohort, code: int) -> Outcome:
    return replace(cohort.outcome, event=cohort.causes == code if code else cohort.causes > 0)


def _untied(size: Array, events: Array) -> Array:
    """The hypergeometric correction of a variance for ties."""
    return np.where(events > 1, (size - events) / np.maximum(size - 1, 1e-300), 1)


def logrank_test(cohort: Cohort, code: int, rho: float) -> HypothesisTest:
    own, groups, mass = _of_cause(cohort, code), _indicators(cohort), cohort.sampling.mass
    risk = RiskSets(own.start, own.stop, own.event, cohort.strata)
    at_risk, events = risk.sum(groups, mass), risk.event_sum((groups * mass[:, None])[risk.event_rows])
    size, total = at_risk.sum(axis=1), events.sum(axis=1)
    factors, name = (
        _survival(total / size, risk.slot_strata)[0] ** rho,
        "Log-rank test" + f" with rho = {rho:g}" * bool(rho),
    )
    if cohort.sampling.robust:
        return _robust(cohort, risk, factors, name)
    shares, spread = at_risk / size[:, None], factors**2 * total * _untied(size, total)
    covariance = np.diag(spread @ shares) - shares.T * spread @ shares
    covariance *= covariance.diagonal() > 1e-10 * total.sum()
    return _test(cohort, factors @ (events - shares * total[:, None]), covariance, name)


def _gray(at_risk: Array, own: Array, other: Array) -> tuple[Array, Array]:
    """The score and its covariance in one stratum, from event times by groups. Gray (1988) has the symbols."""
    present, sizes = at_risk > 0, np.where(at_risk > 0, at_risk, np.inf)
    before, after = _survival((own + other) / sizes, np.zeros(len(own), dtype=int))
    rises, h = before * own / sizes, np.where(present, at_risk / np.maximum(before, 1e-200), 0)
    pool, total = h * (1 - np.cumsum(rises, axis=0) + rises), own.sum(axis=1)
    score = own.sum(axis=0) - (total / np.maximum(pool.sum(axis=1), 1e-300)) @ pool
    jumps, shares = total / h.sum(axis=1), h / h.sum(axis=1, keepdims=True)
    free = 1 - np.cumsum(jumps)
    rates, covariance = jumps / np.maximum(free + jumps, 1e-200), np.zeros((own.shape[1],) * 2)
    for group in range(own.shape[1]):
        d = h * ((np.arange(own.shape[1]) == group) - shares[:, [group]])
        c, lives = np.cumsum(d * rates[:, None], axis=0), after[:, group] > 1e-12
        ratio = np.where(lives, free / np.where(lives, after[:, group], 1), 0)[:, None]
        a, b, scale = d + (1 - ratio) * (c[-1] - c), ratio * (c[-1] - c), before[:, group] / sizes[:, group]
        covariance += a.T * (scale * jumps * _untied(h.sum(axis=1) * before[:, group], total)) @ a
        covariance += b.T * (scale**2 * other[:, group] * _untied(at_risk[:, group], other[:, group])) @ b
    return score, covariance


def gray_test(cohort: Cohort, code: int) -> HypothesisTest:
    own, groups, mass = _of_cause(cohort, code), _indicators(cohort), cohort.sampling.mass
    if cohort.sampling.robust:
        cells = cohort.groups if cohort.strata is None else distinct_rows([cohort.groups, cohort.strata])[1]
        risk: RiskSets = SubdistributionRiskSets(
            own.start, own.stop, own.event, own.competes, cohort.strata, cells, mass
        )
        return _robust(cohort, risk, None, "Gray's test")
    risk = RiskSets(own.start, own.stop, cohort.causes > 0, cohort.strata)
    events = [risk.event_sum((groups * (mass * each)[:, None])[risk.event_rows]) for each in (own.event, own.competes)]
    at_risk = risk.sum(groups, mass) * (np.round(risk.sum(groups)) > 0)
    ends = np.flatnonzero(np.diff(risk.slot_strata)) + 1
    scores, covariances = zip(*map(_gray, *(np.split(each, ends) for each in (at_risk, *events))), strict=True)
    covariance = np.sum(covariances, axis=0)[1:, 1:]
    return _test(cohort, np.sum(scores, axis=0)[1:], covariance * (covariance.diagonal() > 1e-10), "Gray's test")
