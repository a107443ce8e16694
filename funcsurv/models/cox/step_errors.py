"""The variance of many sums of hazard increments, from the covariance of the hazards of a few steps of time.

If every sum weights the slots of a step alike, a pass over the fitted rows is needed for each step only, however
many the sums are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from funcsurv._tuning import ERROR_STEPS, STEP_ERROR_TOLERANCE
from funcsurv._typing import Array
from funcsurv.models.cox.changing_sums import row_influences, row_pulls
from funcsurv.models.cox.hazard_sums import hazard_influences, prior_covariance
from funcsurv.models.cox.problem import PartialFit
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.linalg import row_variances
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.split_likelihood import SplitState

MOST_CELLS = 2**26  # of fitted rows by steps, which are held at once
FEWEST_CELLS = 20_000_000  # of fitted rows by sums; fewer are quick enough without an approximation
_CHECKED_CURVES = 12
_CHECKED_TIMES = 3


def slot_moments(plain: CoxState) -> tuple[Array, Array]:
    """For the log of each slot's hazard increment: minus its derivative in the coefficients, and its variance.

    The derivative is for columns less their stratum's `centres`.
    """
    if isinstance(plain, SplitState):
        return plain.slot_moments
    return plain.hazard_slopes(plain.likelihood.exog) / plain.hazard[:, None], plain.hazard_variance / plain.hazard**2


def short_steps(hazards: Array) -> Array:
    """The places at which steps begin, so that none has many of these slots or much of their hazard."""
    levels = np.cumsum(hazards) - hazards
    by_hazard = np.searchsorted(levels, np.linspace(0, levels.max(initial=0), ERROR_STEPS, endpoint=False))
    return np.union1d(by_hazard, np.arange(ERROR_STEPS) * len(hazards) // ERROR_STEPS)


def agrees_with_direct(errors: Array, direct: Callable[[Array, Array], Array]) -> bool:
    """Whether approximate errors, times by curves, match ``direct(places of times, curves)`` on a sample.

    The sample is spread from the curve with the least error to that with the greatest.
    """
    totals = np.nansum(errors, axis=0)
    ranked = np.flatnonzero(totals > 0)
    if not len(ranked):
        return True
    ranked = ranked[np.argsort(totals[ranked])]
    curves = np.unique(ranked[np.linspace(0, len(ranked) - 1, _CHECKED_CURVES).astype(int)])
    places = np.unique(np.linspace(len(errors) - 1, 0, _CHECKED_TIMES).astype(int))
    exact = direct(places, curves)
    return not (np.abs(errors[np.ix_(places, curves)] - exact) > STEP_ERROR_TOLERANCE * exact).any()


@dataclass(frozen=True)
class StepSums:
    """Sums of one fit's hazard increments, at fixed frailties.

    `slopes` has their derivatives in the coefficients, and `variance` their model-based variance at fixed
    coefficients. `weights`, sums by steps, has what each step adds to them. With frailties, `levels` has what each
    row adds to them, as sums by the rows of `groups`.
    """

    slopes: Array
    variance: Array
    weights: Array
    levels: sparse.csr_array | None = None
    groups: Groups | None = None


class _FrailtyPart:
    """What estimated frailties add to sums, given minus the derivative of each step in the fitted rows' predictors."""

    def __init__(self, state: FrailtyState, pulls: Array) -> None:
        self.state = state
        means = state.likelihood.count_unit * state.likelihood.summing @ pulls
        self.solved = state.precision.solve(means)
        self.covariance = means.T @ self.solved
        self.slopes = means.T @ state.slopes

    def slopes_and_variance(self, sums: StepSums) -> tuple[Array, Array]:
        """The sums' slopes as the frailties follow the coefficients, and their variance through the frailties."""
        slopes = sums.slopes + sums.weights @ self.slopes
        variance = row_variances(sums.weights, self.covariance)
        if sums.groups is None or sums.levels is None:
            return slopes, variance
        sds = self.state.likelihood.sds
        loadings = sparse.csr_array(sums.levels @ sums.groups.matrix(sds))
        variance += self.state.precision.variances(loadings)
        variance -= 2 * np.einsum("ij,ij->i", loadings @ self.solved, sums.weights)
        variance += np.sum((sums.levels @ np.nan_to_num(sums.groups.new_loadings(sds))) ** 2, axis=1)
        return slopes - loadings @ self.state.slopes, variance


def needs_steps(fit: PartialFit[Any]) -> bool:
    """Whether the hazard increments are correlated at fixed coefficients."""
    return fit.problem.sampling.robust or isinstance(fit.state, FrailtyState)


def _pulls(plain: CoxState, shares: Array) -> Array:
    if isinstance(plain, SplitState):
        return row_pulls(plain, shares)
    return plain.hazard_pulls(shares / plain.hazard[:, None])


def _influences(plain: CoxState, shares: Array) -> Array:
    if isinstance(plain, SplitState):
        return row_influences(plain, shares)
    return hazard_influences(plain, shares / plain.hazard[:, None])


class StepCovariance:
    """The covariance of the steps of one fit, or of several causes' fits on the same rows.

    Each fit's `shares`, slots by steps, has the slot's share of its step's hazard.
    """

    def __init__(self, fits: Sequence[PartialFit[Any]], shares: Sequence[Array]) -> None:
        self.frailties: list[_FrailtyPart | None] = []
        self.covariances = []
        sampling = fits[0].problem.sampling
        influences = []
        for fit, fit_shares in zip(fits, shares, strict=True):
            state = fit.state
            plain = fit.cox_state("hazard")
            frailty = _FrailtyPart(state, _pulls(plain, fit_shares)) if isinstance(state, FrailtyState) else None
            self.frailties.append(frailty)
            self.covariances.append(prior_covariance(fit) if sampling.robust else fit.estimate.covariance)
            if sampling.robust:
                influences += [state.score_residuals @ fit.bread, _influences(plain, fit_shares)]
        self.sandwich = sampling.meat(np.hstack(influences)) if sampling.robust else None

    def variance(self, parts: Sequence[StepSums]) -> Array:
        """The variance of each sum, added over the fits' parts."""
        variance = np.zeros(len(parts[0].variance))
        coordinates = []
        for sums, frailty, covariance in zip(parts, self.frailties, self.covariances, strict=True):
            slopes = sums.slopes
            if frailty is not None:
                slopes, frailty_variance = frailty.slopes_and_variance(sums)
                variance += frailty_variance
            variance += row_variances(slopes, covariance)
            coordinates += [slopes, sums.weights]
        if self.sandwich is None:
            return variance + np.sum([sums.variance for sums in parts], axis=0)
        return variance + row_variances(np.hstack(coordinates), self.sandwich)
