"""The posterior of a quadratic log likelihood under normal priors whose shape and size are unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funcsurv._tuning import LEAST_PRIOR_SIGNAL, PRIOR_SIGNAL_SIZES
from funcsurv._typing import Array
from funcsurv.numerics.linalg import inverse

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
    squares = LEAST_PRIOR_SIGNAL + (1 + chi_square) * PRIOR_SIGNAL_SIZES[:, None] ** 2
    log_weights, variances, means = [], [], []
    for shape, values, directions, scores in spectra:
        shrunk = scores * squares / (1 + squares * values)
        log_evidence = (shrunk @ scores - np.log1p(squares * values).sum(axis=1)) / 2
        log_weights.append(log_evidence + np.log(PRIOR_SIGNAL_SIZES) - PRIOR_SIGNAL_SIZES)
        variances.append(squares * shape)
        means.append(shrunk @ directions.T)
    weights = np.exp(np.concatenate(log_weights) - np.max(log_weights))
    return weights / weights.sum(), np.vstack(variances), np.vstack(means)


def _starting_precision(information: Array, score: Array, family: PriorFamily) -> Array:
    """The precision of the family's mean shape, at the size of signal that its columns show one at a time."""
    shape = family.shapes.mean(axis=0)
    curvature = information.diagonal()[family.columns]
    seen = curvature > 1e-12 * curvature.max()
    signal = LEAST_PRIOR_SIGNAL + np.sum(score[family.columns][seen] ** 2 / curvature[seen])
    return max(shape @ curvature, 1e-100) / shape / signal


def average_over_priors(information: Array, score: Array, precision: Array, families: Sequence[PriorFamily]) -> Average:
    """The log likelihood is ``score' coef - coef' information coef / 2``; other columns keep their `precision`.

    Each family is averaged over with the others held at their mean variances, so the cost is linear in their number.
    """
    precision = precision.copy()
    size = len(score)
    for family in families:
        precision[family.columns] = _starting_precision(information, score, family)
    for _ in range(_SWEEPS if len(families) > 1 else 1):
        shift = np.zeros(size)
        spread = np.zeros((size, size))
        for family in families:
            columns = family.columns
            rest = np.setdiff1d(np.arange(size), columns)
            cross = information[np.ix_(rest, columns)]
            slopes = inverse(information[np.ix_(rest, rest)] + np.diag(precision[rest])) @ cross
            net_information = information[np.ix_(columns, columns)] - cross.T @ slopes
            net_score = score[columns] - score[rest] @ slopes

            weights, variances, means = _mixture(net_information, net_score, family.shapes)
            precision[columns] = 1 / (weights @ variances)
            mean = weights @ means

            carry = np.zeros((size, len(columns)))  # how every coefficient moves with the family's
            carry[columns] = np.eye(len(columns))
            carry[rest] = -slopes
            shift += carry @ (mean - inverse(net_information + np.diag(precision[columns])) @ net_score)
            deviations = np.sqrt(weights)[:, None] * (means - mean) @ carry.T
            spread += deviations.T @ deviations
    return Average(precision, shift, spread)
