"""The principal components of a sample of curves, by whichever route suits them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import counted, is_positive, is_share, rows_named
from funcsurv._typing import Array
from funcsurv.curves._typing import Smooth
from funcsurv.curves.fpca.bandwidth import gcv_bandwidth
from funcsurv.curves.fpca.dense import Preparation, decompose_dense, point_means
from funcsurv.curves.fpca.eigen import count_for_share
from funcsurv.curves.fpca.image_smoothing import gcv_bandwidths
from funcsurv.curves.fpca.mesh_smoothing import gcv_mesh_bandwidth
from funcsurv.curves.fpca.sparse import decompose_sparse
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.labels import Label, span_text
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, SharedRows
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, FuncsurvError

_MANY_POINTS = 20  # from this median a curve can be smoothed on its own
_WORKING_POINTS = 101  # of the grid made for curves that share none
_FEW_COMPONENTS = 64  # up to which it is cheap to keep spare ones
_COSTLY = 10**6  # cells, from which more than those are left until they are asked for


def check_smooth(smooth: Any) -> None:
    widths = smooth if isinstance(smooth, tuple | list) else [smooth]
    is_given = all(width is False or is_positive(width) for width in widths)
    is_chosen = isinstance(smooth, str) and smooth == "gcv"
    if not (is_given or is_chosen):
        raise FuncsurvError(f'smooth must be "gcv", a positive bandwidth or False; got {smooth!r}.')


def choose_route(sample: CurveSample) -> tuple[str, CurveSample, Preparation]:
    """The route, the sample in the form that it takes, and where its results lie."""
    if sample.surface is not None:
        surface = sample.surface.within(sample.counts[1] > 0)
        return "dense", sample, Preparation(np.flatnonzero(surface.mask).astype(float), surface)
    if not sample.shares_grid:
        sample = CurveSample.from_long(len(sample), *sample.long()).repeated(sample.repeats)
    grid = sample.grid if sample.shares_grid else np.unique(sample.grid[sample.observed])
    if len(grid) < 2:
        raise DataError("A curve needs at least two grid points. Use a single measurement as a scalar term.")
    typical = sample.median(sample.counts[0])
    has_many = bool(typical >= _MANY_POINTS)
    dense_share = 0.5 if has_many else 0.7
    if sample.shares_grid and typical >= dense_share * len(grid):
        return "dense", sample, Preparation(grid)
    most_points = max(2 * _WORKING_POINTS, 4 * typical) if has_many else 2 * _WORKING_POINTS
    if len(grid) > most_points:
        grid = np.linspace(grid[0], grid[-1], max(_WORKING_POINTS, int(typical)))
    route = "irregular" if has_many else "sparse"
    return route, sample, Preparation(grid, irregular=has_many)


def _mesh_bandwidth(smooth: Any, sample: CurveSample, surface: Surface) -> float | None:
    if surface.mesh is None:
        if isinstance(smooth, str):
            return None
        raise FuncsurvError(
            "A mesh given by its areas alone has no distances to smooth over. Give its triangles, as in "
            "Curves(values, mesh=(vertices, triangles)), or leave out smooth=."
        )
    if isinstance(smooth, str):
        return gcv_mesh_bandwidth(sample, surface, None if sample.is_complete else point_means(sample, surface))
    return float(smooth)


def choose_bandwidth(smooth: Any, sample: CurveSample, preparation: Preparation) -> Any:
    """The bandwidth of curves or a mesh, or of each axis of images; None for no smoothing."""
    surface = preparation.surface
    is_per_axis = isinstance(smooth, tuple | list)
    if is_per_axis and (surface is None or surface.is_mesh or len(smooth) != len(surface.axes)):
        raise FuncsurvError("smooth has a bandwidth for each axis only for an image, and then one for each.")
    if smooth is False:
        return None
    if surface is not None and surface.is_mesh:
        return _mesh_bandwidth(smooth, sample, surface)
    if surface is None:
        if is_positive(smooth):
            return float(smooth)
        return gcv_bandwidth(sample) if len(preparation.grid) > 3 else None
    if isinstance(smooth, str):
        return gcv_bandwidths(sample, surface, point_means(sample, surface))
    widths = smooth if is_per_axis else [smooth] * len(surface.axes)
    return tuple(float(width) if width else None for width in widths)


def check_surface(surface: Surface | None, sample: CurveSample) -> None:
    new = sample.surface
    if surface and new and surface.is_mesh and new.is_mesh and not surface.has_points_of(new):
        raise DataError(
            f"The new data are on another mesh than the fit: other points or triangles ({len(new.mask):,} vertices, "
            f"where the fit had {len(surface.mask):,}). Resample them to the fitted mesh, and give that as mesh=."
        )
    if surface is None or not surface.has_points_of(new):
        raise DataError(
            f"The fit was on {surface or 'an interval'}, but the new data are on other points: "
            f"{sample.surface or 'an interval'}. Resample them to the fitted grid."
        )


def describe_points(count: int, preparation: Preparation, axis: Label | None = None) -> str:
    if preparation.surface is not None:
        return f"{counted(count, 'image')} on {preparation.surface}"
    if axis is not None and axis.is_clock:
        return f"{counted(count, 'curve')} {span_text(preparation.grid, axis)}"
    return f"{counted(count, 'curve')} on [{preparation.grid[0]:g}, {preparation.grid[-1]:g}]"


def describe_smoothing(bandwidth: Any, surface: Surface | None, was_chosen: bool) -> str:
    if bandwidth is None:
        lacks_triangles = surface is not None and surface.is_mesh and surface.mesh is None
        return ", not smoothed (the mesh has no triangles)" if lacks_triangles else ", not smoothed"
    widths = [bandwidth] if surface is None or surface.is_mesh else bandwidth
    shown = " by ".join(f"{width:.3g}" if width else "none" for width in widths)
    method = " by GCV" if was_chosen else ""
    return f", smoothed with bandwidth {shown}{method}"


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The principal components of a sample, with all that is needed to score new curves.

    `eigenfunctions` are the leading ones. Beyond them, `spectrum` is right only in its sum, unless `is_whole`.
    """

    route: str
    preparation: Preparation
    model: FactorModel
    spectrum: Array
    eigenfunctions: Array
    bandwidth: Any
    chose_bandwidth: bool
    n_curves: int
    n_gapped: int
    known_scores: Array | None = None

    @property
    def scores(self) -> Array:
        """The scores of the fitted curves."""
        return required(self.known_scores)

    @property
    def grid(self) -> Any:
        surface = self.preparation.surface
        return self.preparation.grid if surface is None or surface.is_mesh else surface.axes

    @property
    def rank(self) -> int:
        return len(self.spectrum)

    @property
    def is_whole(self) -> bool:
        return self.rank < len(self.eigenvalues) + 2 or self.spectrum[-1] != self.spectrum[-2]

    @property
    def eigenvalues(self) -> Array:
        return self.spectrum[: self.eigenfunctions.shape[1]]

    @property
    def variance_share(self) -> Array:
        return self.eigenvalues / self.spectrum.sum()

    def leading(self, count: int) -> "Decomposition":
        return replace(self, eigenfunctions=self.eigenfunctions[:, :count], known_scores=self.scores[:, :count])

    def count(self, r: float) -> int:
        """A count or a share of variance, as a count."""
        if is_share(r):
            return count_for_share(self.spectrum, r)
        if r > self.rank:
            raise DataError(f"r={r} is above the rank of the curves, {self.rank}. Use r={self.rank} or less.")
        return int(r)

    def score(self, sample: CurveSample) -> Array:
        """The scores of curves in the fitted domain, with NaN for a missing curve."""
        preparation = self.preparation
        count = self.eigenfunctions.shape[1]
        scores = np.full((len(sample), count), np.nan)
        integrators = self.eigenfunctions * preparation.weights[:, None]
        for rows, block in sample.blocks():
            present = ~preparation.inside(block).is_missing
            block = block if present.all() else block.take(present)
            if not len(block):
                continue
            if self.route == "sparse":
                scores[rows][present] = (self.model.expected_factors(block) * np.sqrt(self.spectrum))[:, :count]
            else:
                scores[rows][present] = preparation.scores(preparation.placed(block), self.model, integrators)
        return scores

    def check_domain(self, sample: CurveSample) -> None:
        if self.preparation.surface is not None or sample.surface is not None:
            return check_surface(self.preparation.surface, sample)
        # Irregular points only estimate the ends of their domain, so new ones may pass them a little.
        margin = (1e-9 if self.route == "dense" else 0.1) * np.ptp(self.grid)
        low, high = self.grid[0], self.grid[-1]
        outside = (sample.grid < low - margin) | (sample.grid > high + margin)
        if outside.any() and (outside & sample.observed).any():
            raise DataError(
                f"The new curves run from {np.nanmin(sample.grid):g} to {np.nanmax(sample.grid):g}, outside "
                f"the fitted domain, {low:g} to {high:g}. Check the grid's units, or cut the curves to it."
            )

    def transform(self, sample: CurveSample) -> Array:
        self.check_domain(sample)
        return self.score(sample)

    def curves_of(self, scores: Array) -> Array:
        return self.model.mean + scores @ self.eigenfunctions[:, : scores.shape[-1]].T

    def describe(self, smoothing: bool = True, axis: Label | None = None) -> str:
        curves = describe_points(self.n_curves, self.preparation, axis)
        if self.route == "sparse":
            return f"{curves}, sparse, so they share one smoothed mean and covariance (bandwidth {self.bandwidth:.3g})"
        surface = self.preparation.surface
        description = curves
        if surface is None and self.route == "irregular":
            description += ", irregular points"
        elif surface is None:
            description += f", {counted(len(self.grid), 'point')}"
        if self.n_gapped:
            description += f", gaps filled in {self.n_gapped:,}"
        if smoothing:
            description += describe_smoothing(self.bandwidth, surface, self.chose_bandwidth)
        return description


def decompose(
    sample: CurveSample,
    smooth: Smooth,
    r: float | None,
    spare: int = 0,
    counts: Array | None = None,
    likely: float = 0.0,
    whole: bool = False,
) -> Decomposition:
    """Keep `r` components (a count, a share or all) if there are so many, and at least `spare`.

    The result is as if each curve came `counts` times, with one row of scores for each curve given. The share `likely`
    may be asked for later, so it is kept too, unless that costs more than starting again. `whole` asks for every
    eigenvalue, which beside the Gram matrix of a large sample costs little.
    """
    check_smooth(smooth)
    sample = sample.repeated(counts)
    missing = sample.is_missing
    if missing.any():
        raise DataError(f"The curve is wholly missing in {rows_named(np.flatnonzero(missing))}. Drop them first.")
    if len(sample) < 2:
        raise DataError("Components need at least two different curves.")
    route, sample, preparation = choose_route(sample)
    is_chosen = isinstance(smooth, str)

    def wanted(eigenvalues: Array) -> int:
        if r is None:
            return len(eigenvalues)
        needed = max(spare, count_for_share(eigenvalues, r) if is_share(r) else int(r))
        if isinstance(sample.values, SharedRows):  # a resample is never asked for more
            return needed
        later = count_for_share(eigenvalues, likely)
        can_wait = later > _FEW_COMPONENTS and _COSTLY < sample.values.size <= LARGE and sample.is_complete
        return needed if can_wait else max(needed, later)

    bandwidth = None if route == "sparse" and is_chosen else choose_bandwidth(smooth, sample, preparation)
    preparation = replace(preparation, bandwidth=bandwidth)
    if route == "sparse":
        if smooth is False:
            raise DataError("Curves with so few points must be smoothed. Leave out smooth=False.")
        parts, bandwidth = decompose_sparse(sample, preparation.grid, bandwidth)
    else:
        parts = decompose_dense(sample, preparation, wanted, whole or sample.values.size > LARGE)
    n_gapped = round(float(sample.mass @ (sample.counts[0] < len(preparation.grid)))) if route == "dense" else 0
    found = Decomposition(
        route=route,
        preparation=preparation,
        model=parts.model,
        spectrum=parts.eigenvalues,
        eigenfunctions=parts.functions,
        bandwidth=bandwidth,
        chose_bandwidth=is_chosen,
        n_curves=round(sample.total),
        n_gapped=n_gapped,
    )
    return replace(found, known_scores=found.score(sample) if parts.scores is None else parts.scores)


def extended(
    known: Decomposition, sample: CurveSample, r: float, counts: Array | None, whole: bool = False
) -> Decomposition:
    """The decomposition of the same curves, with at least `r` components."""
    smooth: Smooth
    if known.chose_bandwidth and (known.route == "sparse" or known.bandwidth is None):
        smooth = "gcv"
    elif isinstance(known.bandwidth, tuple | list):
        smooth = tuple(width or False for width in known.bandwidth)
    else:
        smooth = known.bandwidth or False
    found = decompose(sample, smooth, r, len(known.eigenvalues), counts, whole=whole)
    return replace(found, chose_bandwidth=known.chose_bandwidth)
