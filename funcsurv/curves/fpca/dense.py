"""FPCA of curves or images with many points each: smooth every one, then decompose by quadrature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from funcsurv._progress import progress
from funcsurv._threads import scipy_threads_for
from funcsurv._typing import Array
from funcsurv.curves.fpca.eigen import count_for_share, few_eigenvectors, peak_signs, principal_functions, with_rows
from funcsurv.curves.fpca.image_smoothing import smooth_images
from funcsurv.curves.fpca.mesh_smoothing import smooth_on_mesh
from funcsurv.curves.fpca.panels import Panels, rows_to_hold
from funcsurv.curves.fpca.smoothing import smooth, smooth_onto
from funcsurv.curves.imputation import FactorModel, join_the_dots
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, SharedRows, row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError

_MOST_FACTORS = 20  # components that predict the gaps
_MOST_REFILLS = 15
_CACHED_CELLS = 2**16  # of a temporary array that should stay in the cache
_GRAMS_KEPT = 3  # of the bandwidths that resamples choose
_REFILL_TOLERANCE = 1e-3  # root mean square change of the filled values, in standard deviations

T = TypeVar("T")
Fill = Callable[[CurveSample], Array]


@dataclass(frozen=True)
class Components:
    """A fitted decomposition: `eigenvalues` add up to the whole variance, and `functions` are the leading ones."""

    eigenvalues: Array
    functions: Array
    model: FactorModel
    scores: Array | None = None  # of the fitted curves, where the decomposition gave them in passing


def is_on(sample: CurveSample, grid: Array) -> bool:
    return sample.grid.shape == grid.shape and np.allclose(sample.grid, grid, rtol=0, atol=1e-9 * np.ptp(grid))


@dataclass(frozen=True)
class Preparation:
    """How a block of raw curves reaches the `grid`, which on a surface numbers the points inside the mask.

    `irregular` curves are smoothed from their own points; others are completed first, and then smoothed.
    """

    grid: Array
    surface: Surface | None = None
    bandwidth: Any = None
    irregular: bool = False

    @property
    def weights(self) -> Array:
        return trapezoid_weights(self.grid) if self.surface is None else self.surface.weights

    def inside(self, block: CurveSample) -> CurveSample:
        return block if self.surface is None else CurveSample(self.surface.select(block.values), self.grid)

    def completed(self, block: CurveSample, fill: Fill) -> Array:
        return self.filled(self.placed(block), fill)

    def placed(self, block: CurveSample) -> CurveSample:
        """The points inside any mask, with irregular curves smoothed onto the grid. Gaps remain."""
        block = self.inside(block)
        if self.irregular and self.bandwidth is not None:
            values = smooth_onto(block, self.grid, self.bandwidth)
            unreached = np.isnan(values).all(axis=1)
            if unreached.any():
                values[unreached] = join_the_dots(block.take(unreached), self.grid)[0]
            block = CurveSample(values, self.grid)
        return block

    def filled(self, block: CurveSample, fill: Fill) -> Array:
        """Curves that have been `placed`, on the whole grid."""
        if not is_on(block, self.grid):
            return fill(block)
        if block.is_complete:
            return block.values
        gapped = block.counts[0] < len(self.grid)
        if gapped.all():
            return fill(block)
        values = block.values.copy()
        values[gapped] = fill(block.take(gapped))
        return values

    def smoothed(self, values: Array) -> Array:
        if self.bandwidth is None or self.irregular:
            return values
        if self.surface is None:
            return smooth(values, self.grid, self.bandwidth)
        if self.surface.is_mesh:
            return smooth_on_mesh(values, self.surface, self.bandwidth)
        return smooth_images(values, self.surface, self.bandwidth)

    def filler(self, model: FactorModel) -> Fill:
        return model.complete if self.surface is None else model.complete_unordered

    def scores(self, block: CurveSample, model: FactorModel, integrators: Array) -> Array:
        """The products with some columns of curves that have been `placed`, once filled, smoothed and centred."""
        return (self.smoothed(self.filled(block, self.filler(model))) - model.mean) @ integrators


def point_means(sample: CurveSample, surface: Surface) -> Array:
    sums, counts = np.zeros((2, np.count_nonzero(surface.mask)))
    for _, block in sample.blocks():
        values = surface.select(block.values)
        gaps = np.isnan(values)
        sums += block.mass @ np.where(gaps, 0, values)
        counts += block.mass @ ~gaps
    return sums / counts


def _repeatable(blocks: Callable[[], Iterator[T]], cells: int) -> Callable[[], Iterator[T]]:
    """Few cells are kept for the next pass; many are computed again."""
    return blocks if cells > LARGE else partial(iter, list(blocks()))


def decompose_dense(
    sample: CurveSample, preparation: Preparation, wanted: Callable[[Array], int], whole: bool
) -> Components:
    """Decompose, refilling any gaps from the decomposition until they settle."""

    def enough(eigenvalues: Array) -> int:
        return max(wanted(eigenvalues), _MOST_FACTORS)

    if isinstance(sample.values, SharedRows):
        return _of_resample(sample, preparation, enough)
    grid, surface = preparation.grid, preparation.surface
    cells = len(sample) * len(grid)
    mass = sample.mass
    n_gaps = sample.total * len(grid) if preparation.irregular else mass @ (len(grid) - sample.counts[0])
    means = point_means(sample, surface) if surface is not None and n_gaps else None

    # Complete curves that are kept in memory anyway make one block, whose Gram matrix is quickest.
    is_one_block = sample.values.size <= LARGE and not n_gaps and surface is None
    blocks = partial(sample.blocks, LARGE) if is_one_block else sample.blocks

    def first_guess(block: CurveSample) -> Array:
        return join_the_dots(block, grid)[0] if means is None else np.where(block.observed, block.values, means)

    def place() -> Iterator[CurveSample]:
        return (preparation.placed(block) for _, block in blocks())

    # Smoothing irregular curves is costly, and is the same for every refill. Those with points of their own are in
    # memory however many they are, with those points, so their smoothed values can be too.
    placed: Callable[[], Iterator[CurveSample]] = place
    if preparation.irregular and (cells <= LARGE or not sample.shares_grid):
        placed = partial(iter, list(place()))

    def completed(fill: Fill) -> Callable[[], Iterator[Array]]:
        return _repeatable(lambda: (preparation.filled(block, fill) for block in placed()), cells)

    def inside() -> Iterator[Array]:
        return (preparation.inside(block).values for _, block in blocks())

    # A smoothed mesh has no need of a second copy of its values beside the smoothed ones.
    is_smoothed_mesh = surface is not None and surface.is_mesh and preparation.bandwidth is not None
    values = inside if is_smoothed_mesh and not n_gaps else completed(first_guess)
    components = _decompose(values, sample, preparation, enough, whole)
    if not n_gaps:
        return components
    for _ in progress(iter(range(_MOST_REFILLS)), "Filling gaps"):
        previous, values = values, completed(preparation.filler(components.model))
        components = _decompose(values, sample, preparation, enough, whole)
        change = sum(
            mass[rows] @ np.square(new - old).sum(axis=1)
            for (rows, new), old in zip(with_rows(values()), previous(), strict=True)
        )
        if change / n_gaps < _REFILL_TOLERANCE**2 * components.eigenvalues.sum() / preparation.weights.sum():
            break
    # Filled curves are scored as new ones would be, from the final model.
    model = components.model
    integrators = components.functions * preparation.weights[:, None]
    scores = [preparation.scores(block, model, integrators) for block in placed()]
    return replace(components, scores=np.concatenate(scores))


def _decompose(
    values: Callable[[], Iterator[Array]],
    sample: CurveSample,
    preparation: Preparation,
    wanted: Callable[[Array], int],
    whole: bool,
) -> Components:
    weights, mass, n = preparation.weights, sample.mass, sample.total
    raw_mean = np.sum([mass[rows] @ block for rows, block in with_rows(values())], axis=0) / n
    mean = preparation.smoothed(raw_mean[None])[0]
    root = np.sqrt(weights / n)

    def centred() -> Iterator[tuple[slice, Array]]:
        for rows, block in with_rows(values()):
            yield rows, sample.for_squares(block - raw_mean, rows)

    def smooth_and_scale(block: Array) -> Array:
        smoothed = preparation.smoothed(block)
        return np.multiply(smoothed, root, out=smoothed)

    def scaled() -> Iterator[Array]:
        return (smooth_and_scale(block) for _, block in centred())

    def raw_variances(integrators: Array) -> tuple[float, float]:
        total = explained = 0.0
        for rows, block in with_rows(values()):
            explained += mass[rows] @ np.square(block @ integrators - mean @ integrators).sum(axis=1)
            for piece in row_blocks(len(block), len(weights), _CACHED_CELLS):
                raw = block[piece] - mean
                total += np.einsum("ij,ij,j->i", raw, raw, weights) @ mass[rows][piece]
        return total / n, explained / n

    blocks = _repeatable(scaled, len(sample) * len(weights))
    panels = None
    if preparation.bandwidth is not None and len(sample) * len(weights) > LARGE:
        panels = Panels(centred, smooth_and_scale, (len(sample), len(weights)), rows_to_hold(sample, len(weights)))
    eigenvalues, functions, scores = principal_functions(
        blocks, len(sample), weights, wanted, preparation.surface is None, whole, panels
    )
    model = _factor_model(preparation, n, mean, eigenvalues, functions, raw_variances)
    return Components(eigenvalues, functions, model, scores * np.sqrt(n / mass)[:, None])


def _factor_model(
    preparation: Preparation,
    n: float,
    mean: Array,
    eigenvalues: Array,
    functions: Array,
    raw_variances: Callable[[Array], tuple[float, float]],
) -> FactorModel:
    """`raw_variances` gives the unsmoothed curves' variance: in all, and that of their products with some columns."""
    weights = preparation.weights
    if eigenvalues.sum() <= 1e-26 * (weights @ mean**2):
        raise DataError("The curves are all the same, so they have no components. Remove the term.")
    size = min(_MOST_FACTORS, count_for_share(eigenvalues, 0.9999), max(min(int(n), len(weights)) // 2, 1))
    leading = functions[:, :size]
    total = eigenvalues.sum()
    explained = eigenvalues[:size].sum()
    # Whatever the leading components leave of the raw curves counts as noise.
    if preparation.bandwidth is not None and not preparation.irregular:
        total, explained = raw_variances(leading * weights[:, None])
    noise = max(total - explained, 1e-6 * total) / weights.sum()
    return FactorModel(preparation.grid, mean, leading * np.sqrt(eigenvalues[:size]), noise)


def _resample_gram(products: Array, shares: Array) -> Array:
    """The lower triangle of a resample's centred, weighted Gram matrix, over the curves that it drew.

    `products` are the inner products of all the curves, and `shares` is each curve's part of the resample.
    """
    used = np.flatnonzero(shares)
    root = np.sqrt(shares[used])
    with scipy_threads_for(len(products)):
        means = linalg.blas.dsymv(1.0, products.T, shares)[used]
    means -= means @ shares[used] / 2
    gram = np.zeros((len(used), len(used)))
    for rows in row_blocks(len(used), len(used), _CACHED_CELLS):
        columns = slice(rows.stop)
        piece = products[used[rows], : used[columns][-1] + 1].take(used[columns], axis=1)
        gram[rows, columns] = (piece - means[columns] - means[rows, None]) * root[columns] * root[rows, None]
    # If all the curves drawn are the same, what is left is round-off.
    return gram if np.trace(gram) > 1e-13 * products.diagonal()[used].max() else 0 * gram


def _of_resample(sample: CurveSample, preparation: Preparation, wanted: Callable[[Array], int]) -> Components:
    """Decompose a resample from the inner products of the smoothed curves, which all resamples share."""
    drawn = sample.values
    weights = preparation.weights

    def levelled() -> tuple[Array, Array, Array]:
        # Any origin would do. This one spares round-off.
        origin = drawn.source.mean(axis=0)
        centred = drawn.source - origin
        return origin, centred, np.square(centred) @ weights

    origin, centred, squares = drawn.shared(("centred",), levelled)

    def inner_products() -> Array:
        kept = [key for key in list(drawn.memo) if key[0] == "gram"]
        for oldest in kept[: 1 - _GRAMS_KEPT]:
            drawn.memo.pop(oldest, None)
        scaled = preparation.smoothed(centred) * np.sqrt(weights)
        return scaled @ scaled.T

    shares = np.bincount(drawn.rows, sample.mass, len(centred)) / sample.total
    used = np.flatnonzero(shares)
    root = np.sqrt(shares[used])
    products = drawn.shared(("gram", preparation.bandwidth), inner_products)
    eigenvalues, left = few_eigenvectors(_resample_gram(products, shares), wanted)

    # The mean and the eigenfunctions are weighted sums of the curves, so only those sums are smoothed.
    loadings = np.zeros((left.shape[1], len(centred)))
    loadings[:, used] = left.T * root
    sums = np.vstack([shares, loadings]) @ centred
    raw_shift = sums[0]
    raw_functions = sums[1:] - np.outer(loadings.sum(axis=1), raw_shift)
    smoothed = preparation.smoothed(np.vstack([origin + raw_shift, raw_functions]))
    mean = smoothed[0].copy()
    shift = mean - origin
    lengths = np.sqrt(eigenvalues[: left.shape[1]]) * peak_signs(smoothed[1:].T)
    functions = smoothed[1:].T / lengths
    scores = (left * lengths / root[:, None])[np.searchsorted(used, drawn.rows)]

    def raw_variances(integrators: Array) -> tuple[float, float]:
        total = shares @ squares - weights @ (shift * (2 * raw_shift - shift))
        explained = shares @ np.square(centred @ integrators - shift @ integrators).sum(axis=1)
        return total, explained

    model = _factor_model(preparation, sample.total, mean, eigenvalues, functions, raw_variances)
    return Components(eigenvalues, functions, model, scores)
