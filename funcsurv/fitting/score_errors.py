"""What the prediction of sparse curves' scores from the scalars adds to the errors of a fit.

The scores' prior is estimated from the curves alone, so its errors are uncorrelated with the outcome's residuals. Each
shifts the linear predictor, and the coefficients follow as they would any small offset: this is the delta method.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Array
from funcsurv.curves.fpca.score_prior import ScoreErrors
from funcsurv.design.design import Design
from funcsurv.exceptions import ExtrapolationWarning
from funcsurv.fitting.estimate import Estimate
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.timed_columns import is_timed

_STEP = 0.1  # in standard deviations of a score; a term of quantiles is too rough for a much shorter one


def _score_effects(design: Design, code: str, coef: Array) -> Array:
    """The derivative of each row's linear predictor in each of its curve's scores."""
    blocks = [block for block in design.blocks if block.code == code]
    term = blocks[0].curve
    data = design.term_data[code]
    scores = term.expected_scores(data.curves, required(data.scalars))
    effects = np.zeros((len(data.copies), scores.shape[1]))
    steps = np.diag(_STEP * np.sqrt(required(term.fpca).spectrum))
    for index, step in enumerate(steps):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            slopes = (term.columns_of_scores(scores + step) - data.columns) / step[index]
        for block in blocks:
            by_curve = slopes[:, : len(block.columns)] @ coef[block.columns]
            effects[:, index] += design.products[:, block.position] * by_curve[data.copies]
    return effects


def _uncertain_terms(design: Design, estimate: Estimate) -> Iterator[tuple[Array, ScoreErrors, Array]]:
    """For each term whose scores depend on scalars: the scores' effects, their errors, and each row's curve."""
    terms = {block.code: block.curve for block in design.blocks if design.term_data[block.code].scalars is not None}
    for code, term in terms.items():
        data = design.term_data[code]
        sample = data.curves.repeated(data.counts)
        errors = required(term.prior).errors(required(term.fpca), sample, required(data.scalars))
        yield _score_effects(design, code, estimate.padded(estimate.coef)), errors, data.copies


def predictor_variances(design: Design, estimate: Estimate) -> Array:
    """The variance of each row's true linear predictor, given its points and the scalars that predict its scores."""
    variances = np.zeros(len(design.products))
    for effects, errors, copies in _uncertain_terms(design, estimate):
        variances += np.einsum("ij,ijk,ik->i", effects, errors.covariances[copies], effects)
    return variances


def with_added_covariance(estimate: Estimate, extra: Array) -> Estimate:
    return replace(estimate, covariance=estimate.covariance + extra, frequentist=estimate.frequentist + extra)


def with_score_errors(problem: Problem, estimate: Estimate) -> Estimate:
    """Add the variance that comes from estimating the prior of sparse curves' scores."""
    design = problem.design
    if not estimate.converged:
        return estimate
    by_term = [
        np.einsum("ij,ijk->ik", effects, errors.shifts[copies])
        for effects, errors, copies in _uncertain_terms(design, estimate)
    ]
    if not by_term:
        return estimate
    shifts = np.hstack(by_term)
    active = np.flatnonzero(estimate.active)
    kept = design.exog_of(active)
    # An intercept takes up the shifts' means. It is found apart, since a model may centre the other columns.
    constant = np.zeros(0, dtype=int) if is_timed(kept) else np.flatnonzero(np.ptp(kept, axis=0) == 0)
    mass = problem.sampling.mass
    levels = np.average(shifts, axis=0, weights=mass) if len(constant) else np.zeros(shifts.shape[1])
    refit = problem.null_fit(kept, design.penalties().take(active), shifts - levels)
    moves = np.zeros((len(active), shifts.shape[1]))
    moves[refit.fitted] = refit.bread @ refit.information[np.ix_(refit.fitted, refit.tested)]
    if len(constant):
        intercept = constant[0]
        moves[intercept] = 0
        moves[intercept] = (levels - np.average(kept, axis=0, weights=mass) @ moves) / kept[0, intercept]
    return with_added_covariance(estimate, moves @ moves.T)
