"""The regression of sparse curves' scores on the model's scalars.

A few points leave a score uncertain. A scalar that is correlated with it predicts the rest, and unless the
score's prior knows that, the scalar takes that part of the curve's effect.
"""

from dataclasses import dataclass, field

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.numerics.linalg import times

_MOST_SLOPES = 2000  # with more, only the leading factors are regressed
_MOST_ROUNDS = 200
_TOLERANCE = 1e-3  # change in a round of the factors' covariance, which starts as the identity


@dataclass(frozen=True)
class ScoreRegression:
    """Standardised scores are normal, with the mean ``scalars(products) @ slopes`` and this `covariance`.

    `root` is that of the flattened slopes' covariance given the curves; only the sampler needs it.
    """

    columns: Array
    centres: Array
    whitening: Array
    slopes: Array
    covariance: Array
    root: Array = field(default_factory=lambda: np.empty((0, 0)))

    def scalars(self, products: Array) -> Array:
        return whitened(products[:, self.columns], self.centres, self.whitening)

    @classmethod
    def of(cls, columns: Array, products: Array, mass: Array, gram: Array, right: Array) -> "ScoreRegression":
        """Fit by EM to curves whose log likelihoods of the scores have the curvatures `gram` and slopes `right`.

        The scalars are whitened and the slopes have standard normal priors, so units and coding do not matter.
        """
        values = products[:, columns]
        centres, whitening = standardisation(values, mass)
        scalars = whitened(values, centres, whitening)
        weighted = scalars.T * mass
        width = scalars.shape[1]
        identity = np.eye(right.shape[1])
        size = min(len(identity), max(_MOST_SLOPES // width, 1))
        covariance = identity
        for _ in progress(iter(range(_MOST_ROUNDS)), "Relating sparse curves to scalars"):
            posterior = np.linalg.inv(np.linalg.inv(covariance) + gram)
            passed = identity[:size] - gram[:, :size] @ posterior
            information = passed @ gram[:, :, :size]
            blocks = [
                weighted @ (scalars[:, :, None] * information[:, None, row]).reshape(len(mass), -1)
                for row in range(size)
            ]
            precision = np.stack(blocks, axis=1).reshape(width * size, -1) + np.eye(width * size)
            slopes = np.linalg.solve(precision, (weighted @ times(passed, right)).ravel()).reshape(width, size)
            rest = times(posterior, right - times(gram[:, :, :size], scalars @ slopes))
            # One imaginary curve with the FPCA's variances keeps the covariance invertible.
            squares = np.tensordot(mass, posterior, 1) + (rest.T * mass) @ rest + identity
            previous = covariance
            covariance = squares / (mass.sum() + 1)
            if np.abs(covariance - previous).max() < _TOLERANCE:
                break
        return cls(columns, centres, whitening, slopes, covariance, np.linalg.inv(np.linalg.cholesky(precision)).T)


def standardisation(values: Array, mass: Array) -> tuple[Array, Array]:
    """The columns' means, and a matrix that makes the centred columns uncorrelated, with unit variance."""
    total = mass.sum()
    centres = mass @ values / total
    spreads = np.sqrt(mass @ (values - centres) ** 2 / total)
    standard = (values - centres) / spreads
    variances, axes = np.linalg.eigh((standard.T * mass) @ standard / total)
    kept = variances > 1e-10 * variances[-1]
    return centres, axes[:, kept] / np.sqrt(variances[kept]) / spreads[:, None]


def whitened(values: Array, centres: Array, whitening: Array) -> Array:
    return np.column_stack([np.ones(len(values)), (values - centres) @ whitening])
