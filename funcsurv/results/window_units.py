"""The rise of a curve for which a window's effect is given: a number, or a standard deviation of its mean there."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.results.domain import Windows, window_means
from funcsurv.terms.curve import CurveTerm

_ROUND_OFF = 1e-12  # of the curves' magnitude


def check_per(per: object) -> None:
    if isinstance(per, str) and per == "sd":
        return
    if isinstance(per, bool) or not isinstance(per, Real) or not 0 < abs(float(per)) < np.inf:
        raise FuncsurvError(f'per must be "sd", or a number other than zero in the curve\'s units; got {per!r}.')


def describe_per(per: float | str, name: str) -> str:
    if isinstance(per, str):
        return f"per standard deviation, over people, of the mean of {name} in the window"
    return f"per {per:g} {'unit' if per == 1 else 'units'} of {name} throughout the window"


def completed_curves(term: CurveTerm, sample: CurveSample) -> Iterator[Array]:
    """Runs of the fitted curves on the term's grid, with gaps filled in and no smoothing. They must not be sparse."""
    preparation = term.curve_preparation()

    def fill(gapped: CurveSample) -> Array:
        return preparation.filler(term.components().model)(gapped)

    for _, part in sample.blocks():
        yield preparation.completed(part, fill)


def window_sds(design: Design, block: Block, windows: Windows) -> Array:
    """For each window, the standard deviation over people of the curves' mean there."""
    if block.basis.reads_history:
        raise UndefinedError(
            f'The spread of {block.basis.name} changes over follow-up, so per="sd" has no one meaning. '
            "Give per as a number."
        )
    term = block.curve
    if term.is_sparse:
        # Curves predicted from a few points vary less than the true ones, so the fitted covariance is used.
        return np.linalg.norm(window_means(block, windows, term.components().model.loadings), axis=1)
    if design.known_rows is None:
        raise UndefinedError(
            'per="sd" needs the curves, and the model was saved without them. Give per as a number: the original '
            'fit\'s window_effects(..., per="sd") has each standard deviation in its column per.'
        )
    data = design.term_data[block.code]
    means = np.hstack([window_means(block, windows, curves.T) for curves in completed_curves(term, data.curves)])
    counts = np.ones(means.shape[1]) if data.counts is None else data.counts
    deviations = means - np.average(means, axis=1, weights=counts)[:, None]
    sds = np.sqrt(deviations**2 @ counts / (counts.sum() - 1))
    is_constant = sds <= _ROUND_OFF * np.abs(means).max(axis=1)
    if is_constant.any():
        raise UndefinedError(
            f"Everyone has the same mean of {term.name} in window number {is_constant.argmax() + 1}, so it has no "
            "standard deviation. Leave that window out, or give per as a number."
        )
    return sds


def rescaled(values: Array, rises: Array) -> Array:
    """Estimates, errors, limits and p-values for these rises, from those for one unit."""
    estimates, errors, lower, upper, pvalues = values
    limits = np.sort([rises * lower, rises * upper], axis=0)
    return np.vstack([rises * estimates, np.abs(rises) * errors, limits, pvalues])
