"""The error of ``lf`` terms' coefficients, under a prior that is averaged over its smoothness."""

import itertools
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from funcsurv._absent import required
from funcsurv._tuning import PRIOR_CORNERS, PRIOR_DECAYS
from funcsurv._typing import Array
from funcsurv.curves.laplacian import dimension
from funcsurv.design.design import Block
from funcsurv.fitting.estimate import Quadratic
from funcsurv.fitting.problem import Fit
from funcsurv.numerics.averaging import PriorFamily, average_over_priors
from funcsurv.numerics.linalg import general_inverse, inverse
from funcsurv.results.over_time import changing_term, constant_block

_TIME_POINTS = 101  # at which waves in follow-up time are projected on a term's basis

# A wave of k half-periods has a variance proportional to (1 + (k / corner)^2)^-decay, as in a Matérn process.


def smoothing_was_chosen(fit: Fit[Any], block: Block) -> bool:
    penalties = fit.design.penalties()
    return bool(penalties.weights[np.isnan(penalties.fixed)][:, block.columns].any())


def _can_average(block: Block) -> bool:
    if block.basis.has_effect_over_time and not (block.basis.reads_curves and changing_term(block).time.is_smooth):
        return False
    return constant_block(block).basis.integrated_basis is not None


def averaged_blocks(fit: Fit[Any]) -> list[Block]:
    """The functions whose intervals average over smoothness."""
    if fit.estimate.quadratic is None:
        return []
    blocks = [block for block in fit.design.blocks if _can_average(block)]
    return [block for block in blocks if smoothing_was_chosen(fit, block)]


def _waves(points: Array, period: float | None, count: int) -> tuple[Array, Array]:
    """Cosines, or on a cycle sines and cosines in pairs, of mean square one; and the half-periods in each."""
    if period is None:
        order = halves = np.arange(count)
        phases = np.zeros(count)
    else:
        order = np.arange(count if count % 2 else count - 1)  # the constant, and then whole pairs
        halves = order + order % 2
        phases = order % 2 * np.pi / 2
    angles = np.pi * np.outer((points - points[0]) / (period or np.ptp(points)), halves)
    return np.cos(angles - phases) * np.where(order, np.sqrt(2), 1), halves


def _domain_waves(block: Block) -> tuple[Array, Array, int]:
    """Each wave's projection on the basis, a column a wave; its squared half-periods; and the domain's dimension."""
    term = constant_block(block).basis
    basis = required(term.integrated_basis)
    if basis.frequencies is not None:
        return np.eye(len(basis.frequencies)), basis.frequencies**2, dimension(required(term.surface))
    axes = term.axes()
    waves = [_waves(points, period, size) for (points, period), size in zip(axes, basis.sizes, strict=True)]
    products = basis.integrators.T
    if term.surface is not None:
        products = term.surface.embed(products, 0.0).reshape(-1, *term.surface.shape)
    for axis_waves, _ in waves:
        products = np.tensordot(products, axis_waves, (1, 0))
    gram = basis.integrators.T @ basis.functions
    # A mask or a coarse grid leaves combinations of the basis that vanish; the ridge gives them no weight.
    ridge = 1e-10 * np.where(gram.diagonal() > 0, gram.diagonal(), 1)
    projection = inverse(gram + np.diag(ridge)) @ products.reshape(len(gram), -1)
    return projection, reduce(np.add.outer, [halves**2 for _, halves in waves]).ravel(), len(waves)


def _prior(block: Block) -> tuple[Array, Array]:
    """The coefficients of each wave's projection on the basis, a column a wave; and the waves' variances, by shape."""
    projection, squares, n_axes = _domain_waves(block)
    if block.basis.has_effect_over_time:  # follow-up time is one more axis, as an image has
        time = changing_term(block).time
        times = np.linspace(*time.span, _TIME_POINTS)
        waves, halves = _waves(times, None, time.size)
        projection = np.kron(projection, np.linalg.lstsq(time.at(times), waves, rcond=None)[0])
        squares = np.add.outer(squares, halves**2).ravel()
        n_axes += 1
    extra = (n_axes - 1) / 2  # keeps the same smoothness along each line of an image
    priors = itertools.product(PRIOR_CORNERS, PRIOR_DECAYS)
    shapes = [(1 + squares / corner**2) ** -(decay + extra) for corner, decay in priors]
    return projection, np.array(shapes)


def _beyond_sandwich(near: Quadratic, frequentist: Array) -> Array:
    """What the family added to the sampling covariance, as for uncertain variances of random effects."""
    bread = general_inverse(near.information + np.diag(near.precision))
    return frequentist - bread @ (near.information if near.meat is None else near.meat) @ bread.T


def error_covariance(fit: Fit[Any]) -> Array:
    """The posterior mean of ``(coef - estimate)(coef - estimate)'``, over every column.

    It is taken about the fit's own estimate, so an interval centred there allows for that estimate's bias.
    """
    estimate = fit.estimate
    near = estimate.quadratic
    blocks = averaged_blocks(fit)
    if near is None or not blocks:
        return fit.covariance
    active = estimate.active
    others = np.setdiff1d(np.flatnonzero(active), np.concatenate([block.columns for block in blocks]))
    block_of_term = {block.code: block for block in blocks}
    priors = {code: _prior(block) for code, block in block_of_term.items()}
    maps = [np.eye(len(others))]
    families = []
    width = len(others)
    for block in blocks:
        projection, shapes = priors[block.code]
        maps.append(projection[active[block.columns]])
        families.append(PriorFamily(width + np.arange(shapes.shape[1]), shapes))
        width += shapes.shape[1]
    order = np.concatenate([others, *(block.columns[active[block.columns]] for block in blocks)])
    # The new coordinates are the other coefficients, then each function's waves; this maps them to the coefficients.
    basis = block_diag(*maps)[np.argsort(order)]
    precision = np.pad(estimate.padded(near.precision)[others], (0, width - len(others))) / near.unit

    def score(information: Array) -> Array:
        return (information @ estimate.coef + near.precision * estimate.coef) @ basis / near.unit

    information = basis.T @ near.information @ basis / near.unit
    symmetric = (near.information + near.information.T) / 2
    average = average_over_priors((information + information.T) / 2, score(symmetric), precision, families)
    bread = basis @ general_inverse(information + np.diag(average.precision))
    if near.meat is None:
        within = bread @ basis.T / near.unit
    else:
        within = bread @ (basis.T @ near.meat @ basis / near.unit**2 + np.diag(average.precision)) @ bread.T
    bias = bread @ score(near.information) + basis @ average.shift - estimate.coef
    total = within + basis @ average.spread @ basis.T + np.outer(bias, bias)
    total += _beyond_sandwich(near, estimate.frequentist)
    return estimate.padded((total + total.T) / 2)
