"""The Gaussian likelihood of sparse curves: their noise, held-out error, and the variances of their components."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.quadrature import interpolate
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks

_NOISES = np.geomspace(1e-4, 1, 94)  # candidates, as shares of the variance about the mean
_MOST_ROUNDS = 50
_TOLERANCE = 1e-3  # change of the covariance in a round, relative to the variances
_LEAST_STRETCH = 0.1  # so that no component vanishes, and a resample keeps its rank


@dataclass(frozen=True)
class Rotated:
    """Curves under a model, each on the axes that make its factors independent given its points."""

    mass: Array
    strengths: Array  # curves by axes: the eigenvalues of L'L
    projections: Array  # curves by axes: L'r
    rows: Array
    residuals: Array
    loadings: Array  # points by axes

    @classmethod
    def of(cls, model: FactorModel, sample: CurveSample) -> "Rotated":
        rows, points, values = sample.long()
        residuals = values - interpolate(model.grid, model.mean, points)
        size = model.loadings.shape[1]
        loadings = interpolate(model.grid, model.loadings, points)
        gram, right, _ = _normal_equations(model, sample)
        strengths, axes = np.linalg.eigh(gram)
        for part in row_blocks(len(rows), size**2):
            loadings[part] = (loadings[part, None] @ axes[rows[part]])[:, 0]
        return cls(sample.mass, strengths.clip(0), (right[:, None] @ axes)[:, 0], rows, residuals, loadings)

    def deviances(self, noises: Array) -> Array:
        """Minus twice the log likelihood, up to a constant, for each variance of the noise."""
        mass = self.mass[self.rows]
        squares = self.projections**2
        smooth = []
        for noise in noises:
            total = self.strengths + noise
            smooth.append(np.sum(self.mass @ (np.log(total / noise) - squares / (total * noise))))
        return mass.sum() * np.log(noises) + mass @ self.residuals**2 / noises + smooth

    def held_out_squares(self, noise: float) -> float:
        """The squared errors of predicting each point from its curve's others."""
        gains = self.loadings / (self.strengths + noise)[self.rows]
        misfit = self.residuals - np.einsum("ij,ij->i", gains, self.projections[self.rows])
        return float(self.mass[self.rows] @ (misfit / (1 - np.einsum("ij,ij->i", gains, self.loadings))) ** 2)


def _normal_equations(model: FactorModel, sample: CurveSample) -> tuple[Array, ...]:
    size = model.loadings.shape[1]
    blocks = row_blocks(len(sample), size * max(sample.values.shape[1], size))
    by_block = [model.normal_equations(sample.take(rows)) for rows in blocks]
    return tuple(np.concatenate(parts) for parts in zip(*by_block, strict=True))


def likeliest_noise(parts: list[Rotated], variance: float) -> float:
    """The variance of the noise, by maximum likelihood.

    The usual difference of two smoothed diagonals is often negative, which ruins the scores.
    """
    noises = variance * _NOISES
    return float(noises[np.argmin(sum(part.deviances(noises) for part in parts))])


def restretched(model: FactorModel, sample: CurveSample, variance: float) -> FactorModel:
    """Refit the noise, and the covariance within the span of the loadings, by EM.

    Smoothing finds the components' shapes, but flattens those that vary quickly. The new loadings are
    ``loadings @ stretch``. A standard normal prior on `stretch` restrains what few curves determine.
    """
    gram, right, squares = _normal_equations(model, sample)
    n, size = right.shape
    mass = sample.mass / sample.mass.mean()
    noise = model.noise_variance
    weighted = mass[:, None] * gram.reshape(n, -1)
    stretch = np.eye(size)
    for _ in progress(iter(range(_MOST_ROUNDS)), "Fitting sparse curves"):
        previous = stretch @ stretch.T
        moments = np.linalg.inv(np.eye(size) + stretch.T @ gram @ stretch / noise)
        factors = (moments @ (right @ stretch)[..., None])[..., 0] / noise
        moments += factors[:, :, None] * factors[:, None]
        system = (weighted.T @ moments.reshape(n, -1)).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        target = ((right.T * mass) @ factors).ravel()
        flat = np.linalg.solve(system + noise * np.eye(size**2), target)
        misfit = mass @ squares - 2 * flat @ target + flat @ system @ flat
        noise = max(misfit / (mass @ sample.counts[0]), _NOISES[0] * variance)
        # Freeing the factors' covariance too, and absorbing it, saves most of EM's rounds (parameter expansion).
        stretch = flat.reshape(size, size) @ np.linalg.cholesky(np.tensordot(mass, moments, 1) / n)
        axes, lengths, _ = np.linalg.svd(stretch)
        lengths *= np.sqrt(2 / (1 + np.sqrt(1 + 4 * lengths**2 / n)))
        stretch = axes * lengths
        scales = np.sqrt(1 + previous.diagonal())
        if np.abs((stretch @ stretch.T - previous) / np.outer(scales, scales)).max() < _TOLERANCE:
            break
    return replace(model, loadings=model.loadings @ (axes * lengths.clip(_LEAST_STRETCH)), noise_variance=float(noise))
