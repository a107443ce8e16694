"""The posterior of a quadratic log likelihood under normal priors whose shape and size are unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse

_SIZES = np.geomspace(1e-3, 15, 80)  # of the signal, in units of its prior mean
# No prior expects less signal than this chi-square. Without it, data that show nothing would be taken to rule out an
# effect that is merely too weak to detect, and the intervals would close round zero.
_LEAST_SIGNAL = 80.0
_SWEEPS = 2  # over several families, after each has been given a start


@dataclass(frozen=True)
class PriorFamily:
    """Each row of `shapes` holds prior variances of the `columns`, up to a factor. The rows are equally likely."""

    columns: Array
    shapes: Array


@dataclass(frozen=True)
class Average:
    """`precision` inverts the posterior mean of the prior variances.

    The posterior mean lies `shift` from the mean under that one prior, and varies between priors by `spread`.
    """

    precision: Array
    shift: Array
    spread: Array


def _mixture(information: Array, score: Array, shapes: Array) -> tuple[Array, Array, Array]:
    """For each shape and size: its posterior probability, its prior variances, and the posterior mean under it.

    The expected signal, ``coef' information coef``, is free of units: it is a floor plus the square of a size. The
    size's prior is exponential, with the root of the score's chi-square as its mean, so it suits any signal.
    """
    spectra = []
    for shape in shapes:
        root = np.sqrt(shape / max(shape @ information.diagonal(), 1e-100))
        values, vectors = np.linalg.eigh(information * root * root[:, None])
        seen = values > 1e-12
        directions = root[:, None] * vectors[:, seen]
        spectra.append((root**2, values[seen], directions, score @ directions))
    chi_square = max(np.sum(scores**2 / values) for _, values, _, scores in spectra)
    squares = _LEAST_SIGNAL + (1 + chi_square) * _SIZES[:, None] ** 2
    log_weights, variances, means = [], [], []
    for shape, values, directions, scores in spectra:
        shrunk = scores * squares / (1 + squares * values)
        log_weights.append((shrunk @ scores - np.log1p(squares * values).sum(axis=1)) / 2 + np.log(_SIZES) - _SIZES)
        variances.append(squares * shape)
        means.append(shrunk @ directions.T)
    weights = np.exp(np.concatenate(log_weights) - np.max(log_weights))
    return weights / weights.sum(), np.vstack(variances), np.vstack(means)


def average_over_priors(information: Array, score: Array, precision: Array, families: Sequence[PriorFamily]) -> Average:
    """The log likelihood is ``score' coef - coef' information coef / 2``; other columns keep their `precision`.

    Each family is averaged over with the others held at their mean variances, so the cost is linear in their number.
    """
    precision, size = precision.copy(), len(score)
    for family in families:
        shape, own = family.shapes.mean(axis=0), family.columns
        curvature = information.diagonal()[own]
        seen = curvature > 1e-12 * curvature.max()
        signal = _LEAST_SIGNAL + np.sum(score[own][seen] ** 2 / curvature[seen])
        precision[own] = max(shape @ curvature, 1e-100) / shape / signal
    for _ in range(_SWEEPS if len(families) > 1 else 1):
        shift, spread = np.zeros(size), np.zeros((size, size))
        for family in families:
            own, rest = family.columns, np.setdiff1d(np.arange(size), family.columns)
            cross = information[np.ix_(rest, own)]
            slopes = inverse(information[np.ix_(rest, rest)] + np.diag(precision[rest])) @ cross
            net, net_score = information[np.ix_(own, own)] - cross.T @ slopes, score[own] - score[rest] @ slopes
            weights, variances, means = _mixture(net, net_score, family.shapes)
            precision[own], mean = 1 / (weights @ variances), weights @ means
            carry = np.zeros((size, len(own)))  # how every coefficient moves with the family's
            carry[own], carry[rest] = np.eye(len(own)), -slopes
            shift += carry @ (mean - inverse(net + np.diag(precision[own])) @ net_score)
            deviations = np.sqrt(weights)[:, None] * (means - mean) @ carry.T
            spread += deviations.T @ deviations
    return Average(precision, shift, spread)
