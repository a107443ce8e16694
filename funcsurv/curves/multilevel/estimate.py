"""From curves and their subjects to the components of both levels."""

from dataclasses import dataclass

import numpy as np

from funcsurv._limits import MULTILEVEL_COPIES, check_memory
from funcsurv._messages import is_share, rows_named
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import choose_bandwidth, choose_route
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.fpca.eigen import count_for_share, fix_signs, leading_eigenvectors
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.multilevel.moments import Moments, moments
from funcsurv.curves.multilevel.scores import expected_factors
from funcsurv.curves.multilevel.subjects import Grouping
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_MOST_POINTS = 5000  # several grid-by-grid matrices are held
_MODEL_SHARE, _MOST_FACTORS = 0.999, 30  # of each level, in the model behind the scores, however few are kept
_LEAST_NOISE = 1e-6  # of the variance; it keeps the equations of noiseless curves solvable
_ROUND_OFF = 1e-10  # of the variance
_RESAMPLE = "series.curves.resample(grid)"


@dataclass(frozen=True, eq=False)
class Spectrum:
    """All of a level's eigenvalues, the functions that the scores allow for, and how many of those are `kept`.

    `variance` is the covariance's trace, which the dropping of eigenvalues does not bias.
    """

    values: Array
    functions: Array
    kept: int
    variance: float

    @property
    def scales(self) -> Array:
        return np.sqrt(self.values[: self.functions.shape[1]])


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `model` has the loadings of both levels, and counts the variance that they leave as noise."""

    between: Spectrum
    within: Spectrum
    model: FactorModel
    noise_variance: float
    bandwidth: float | None

    def scores(self, sample: CurveSample, grouping: Grouping) -> list[Array]:
        """The scores of the subjects, and those of the curves."""
        factors = expected_factors(self.model, len(self.between.scales), sample, grouping)
        levels = self.between, self.within
        return [(unscaled * level.scales)[:, : level.kept] for unscaled, level in zip(factors, levels, strict=True)]


def refuse_images(sample: CurveSample) -> None:
    if sample.surface is not None:
        raise DataError("MultilevelFPCA takes curves, not images or meshes. Use FPCA of each subject's mean image.")


def _checked(sample: CurveSample, grouping: Grouping) -> CurveSample:
    """The sample on its shared grid, if it can be decomposed."""
    refuse_images(sample)
    missing = sample.is_missing
    if missing.any():
        raise DataError(f"The curve is wholly missing in {rows_named(grouping.rows[missing])}. Drop them first.")
    if len(grouping.subjects) < 2:
        raise DataError("Variance between subjects needs at least two subjects. For the curves of one, use FPCA.")
    if grouping.sizes.max() < 2:
        raise DataError("No subject has two curves, so the levels cannot be told apart. Check subjects, or use FPCA.")
    route, sample, _ = choose_route(sample)
    if route != "dense":
        raise DataError(
            "MultilevelFPCA needs curves that share a grid and are observed at most of its points. "
            f"Put them on one with {_RESAMPLE}."
        )
    if len(sample.grid) > _MOST_POINTS:
        raise DataError(
            f"MultilevelFPCA takes up to {_MOST_POINTS:,} points a curve, and these have {len(sample.grid):,}. "
            f"Use a coarser grid, with {_RESAMPLE}."
        )
    check_memory(
        MULTILEVEL_COPIES * len(sample.grid) ** 2,
        f"MultilevelFPCA of {len(sample.grid):,} points a curve",
        f"Use a coarser grid, with {_RESAMPLE}.",
    )
    return sample


def _bandwidth(smooth: str | float, sample: CurveSample, n_subjects: int) -> float | None:
    bandwidth = choose_bandwidth(smooth, sample, Preparation(sample.grid))
    if bandwidth is not None and isinstance(smooth, str):
        # GCV suits one curve. Pooling n divides the noise's variance by n, and the best bandwidth by its fifth root.
        bandwidth *= n_subjects**-0.2
    return None if bandwidth is None or bandwidth <= np.diff(sample.grid).min() else float(bandwidth)


def _noise(found: Moments, grid: Array) -> Array:
    """The variance of the noise at each point. The ends take their neighbours'."""
    known = ~np.isnan(found.noise)
    if not known.any():
        raise DataError(
            "The noise cannot be estimated, as no subject has two curves observed at the same three points in a row. "
            "Use smooth=False, which counts any noise as variance within subjects."
        )
    return np.interp(grid, grid[known], found.noise[known])


def _spectrum(covariance: Array, preparation: Preparation, r: float | None, negligible: float, name: str) -> Spectrum:
    root = np.sqrt(preparation.weights)
    matrix = preparation.smoothed(preparation.smoothed(covariance).T) * np.outer(root, root)
    trace = np.trace(matrix)
    if trace <= negligible:
        return Spectrum(np.empty(0), np.empty((len(root), 0)), 0, 0.0)

    def trimmed(positive: Array) -> Array:
        # Sampling error makes eigenvalues of both signs. Dropping only the negative ones would inflate the variance.
        enough = int(np.searchsorted(np.cumsum(positive), (1 - _ROUND_OFF) * trace)) + 1
        return positive[: max(enough, int(r or 0))]

    def kept(values: Array) -> int:
        if r is None:
            return len(values)
        return count_for_share(values, r) if is_share(r) else int(r)

    def wanted(positive: Array) -> int:
        values = trimmed(positive)
        if kept(values) > len(values):
            raise DataError(
                f"r={r} is above the rank {name} subjects, {len(values)}. Use a smaller count, a share of variance, "
                "or a pair r=(between, within)."
            )
        return max(kept(values), min(count_for_share(values, _MODEL_SHARE), _MOST_FACTORS))

    positive, vectors = leading_eigenvectors(matrix, wanted)
    return Spectrum(trimmed(positive), fix_signs(vectors / root[:, None]), kept(trimmed(positive)), float(trace))


def estimate(
    sample: CurveSample, grouping: Grouping, r: tuple[float | None, float | None], smooth: str | float
) -> Estimate:
    """Decompose both levels, keeping `r` components of each: a count, a share or all."""
    sample = _checked(sample, grouping)
    grid = sample.grid
    found = moments(sample, grouping)
    preparation = Preparation(grid, bandwidth=_bandwidth(smooth, sample, len(grouping.subjects)))
    weights = preparation.weights
    total = weights @ (np.diag(found.between) + np.diag(found.within))
    if total <= 1e-26 * (weights @ found.mean**2):
        raise DataError("The curves are all the same, so they have no components.")
    noise = np.zeros(len(grid)) if smooth is False else _noise(found, grid)
    between = _spectrum(found.between, preparation, r[0], _ROUND_OFF * total, "between")
    within = _spectrum(found.within - np.diag(noise), preparation, r[1], _ROUND_OFF * total, "within")
    if not between.variance + within.variance:
        raise DataError("The curves vary only by white noise, so they have no components.")
    levels = between, within
    unexplained = weights @ noise + sum(level.values[len(level.scales) :].sum() for level in levels)
    model = FactorModel(
        grid,
        preparation.smoothed(found.mean[None])[0],
        np.hstack([level.functions * level.scales for level in levels]),
        float(max(unexplained, _LEAST_NOISE * total) / weights.sum()),
    )
    return Estimate(between, within, model, float(weights @ noise / weights.sum()), preparation.bandwidth)
