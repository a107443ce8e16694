"""The marginal likelihood along one penalty at a time, from the quadratic approximation to the likelihood.

Net of all other columns, a penalty's own make a small problem, so trying it at many levels needs no fit.
"""

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.laplace import Marginal
from funcsurv.numerics.linalg import inverse


class NetBlock:
    """Some columns' information and working score, with all the others integrated out under their penalties.

    `bread` and `coef` are the whole model's inverse penalised information and its maximum.
    """

    def __init__(self, information: Array, bread: Array, coef: Array, columns: Array) -> None:
        self.columns = columns
        block_precision = inverse(bread[np.ix_(columns, columns)])
        # How each coefficient follows those of the block.
        self.slopes = bread[:, columns] @ block_precision
        self.slopes[columns] = np.eye(len(columns))
        net = self.slopes.T @ information[:, columns]
        self.information = (net + net.T) / 2
        self.score = block_precision @ coef[columns]

    def criteria(self, precisions: Array) -> Array:
        """The negative log marginal likelihood, but for a constant, at each row of positive prior precisions."""
        prior_sds = precisions**-0.5
        posteriors = self.information * prior_sds[:, :, None] * prior_sds[:, None, :] + np.eye(len(self.score))
        scores = self.score * prior_sds
        signs, log_determinants = np.linalg.slogdet(posteriors)
        is_definite = signs > 0  # round-off can outweigh a very weak penalty
        scores = scores[is_definite]
        modes = np.linalg.solve(posteriors[is_definite], scores[:, :, None])[:, :, 0]
        values = np.full(len(precisions), np.inf)
        values[is_definite] = (log_determinants[is_definite] - np.sum(scores * modes, axis=1)) / 2
        return values


class QuadraticModel:
    """A penalised maximum that follows changes of the penalty, as if the likelihood were quadratic around it."""

    def __init__(self, marginal: Marginal) -> None:
        self.information = marginal.information
        self.bread = marginal.bread.copy()
        self.coef = marginal.coef.copy()

    def block(self, columns: Array) -> NetBlock:
        return NetBlock(self.information, self.bread, self.coef, columns)

    def penalise(self, block: NetBlock, precision: Array) -> None:
        """Give the block's columns this prior precision."""
        columns = block.columns
        self.coef -= block.slopes @ self.coef[columns]
        self.bread -= block.slopes @ self.bread[columns]
        # The round-off that is left here would swamp the tiny variances under a strong penalty.
        self.bread[:, columns] = 0
        covariance = inverse(block.information + np.diag(precision))
        self.coef += block.slopes @ (covariance @ block.score)
        self.bread += block.slopes @ covariance @ block.slopes.T
