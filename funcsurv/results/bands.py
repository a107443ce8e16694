"""Bands around a coefficient function, and where they exclude zero."""

import numpy as np
import pandas as pd

from funcsurv._progress import progress
from funcsurv._tuning import BAND_DRAWS
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import UndefinedError
from funcsurv.results.inference import critical_value, normal_quantile, two_sided_pvalue
from funcsurv.results.patches import signed_patches


def error_loadings(functions: Array, covariance: Array) -> Array:
    """Each function's error, as a combination of independent standard normals."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
    return (functions * scale) @ (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def largest_errors(loadings: Array, seed: int, df: float) -> Array:
    """Draws of the largest standardised error: multivariate t, or normal if `df` is inf."""
    se = np.linalg.norm(loadings, axis=1)
    rng = np.random.default_rng(seed)
    directions = (loadings[se > 0] / se[se > 0, None]).astype(np.float32)
    draws = rng.normal(size=(BAND_DRAWS, loadings.shape[1])).astype(np.float32)
    runs = progress(row_blocks(BAND_DRAWS, len(directions)), "Simulating the band")
    blocks = [np.abs(draws[rows] @ directions.T).max(axis=1) for rows in runs]
    largest = np.concatenate(blocks)
    return largest if np.isinf(df) else largest * np.sqrt(df / rng.chisquare(df, BAND_DRAWS))


def normal_band(
    functions: Array, coef: Array, covariance: Array, alpha: float, simultaneous: bool, seed: int, df: float = np.inf
) -> Array:
    """Estimate, error and limits. A simultaneous band simulates the largest standardised error."""
    loadings = error_loadings(functions, covariance)
    estimate = functions @ coef
    se = np.linalg.norm(loadings, axis=1)
    quantile = float(critical_value(alpha, df))
    if simultaneous and np.count_nonzero(se) > 1:
        quantile = max(quantile, float(np.quantile(largest_errors(loadings, seed, df), 1 - alpha)))
    return np.array([estimate, se, estimate - quantile * se, estimate + quantile * se])


def relative_distances(values: Array, draws: Array, alpha: float) -> Array:
    """The distances of values from the draws' median, in units of the percentile limit on that side."""
    lower, median, upper = np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
    reach = np.where(values > median, upper - median, lower - median)
    return np.divide(values - median, reach, out=np.zeros(values.shape), where=reach != 0)


def quantile_band(estimate: Array, draws: Array, alpha: float, simultaneous: bool, df: float = np.inf) -> Array:
    """Percentile limits, widened about the median: until they hold whole draws if simultaneous, and from z to t."""
    lower, median, upper = np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
    factor = 1.0
    if simultaneous:
        largest_distances = relative_distances(draws, draws, alpha).max(axis=1)
        factor = max(np.quantile(largest_distances, 1 - alpha), 1)
    if np.isfinite(df):
        normal = normal_quantile(alpha)
        pointwise_alpha = max(float(two_sided_pvalue(factor * normal, np.inf)), 1e-300)
        factor = float(critical_value(pointwise_alpha, df) / normal)
    if factor != 1:
        lower, upper = median + factor * (lower - median), median + factor * (upper - median)
    return np.array([estimate, draws.std(axis=0, ddof=1), lower, upper])


def signs(function: pd.DataFrame) -> Array:
    """1 where the band lies above zero, -1 where below, and 0 where it covers zero."""
    return (function["lower"] > 0).to_numpy(dtype=int) - (function["upper"] < 0).to_numpy(dtype=int)


def _patches(index: pd.MultiIndex, signs: Array) -> pd.DataFrame:
    """Connected parts of an image, each with its bounding box."""
    from scipy import ndimage

    rows = []
    for sign in (1, -1):
        labels = ndimage.label(signs.reshape(index.levshape) == sign)[0]
        for box, size in zip(ndimage.find_objects(labels), np.bincount(labels.ravel())[1:], strict=True):
            bounds = []
            for axis, span in zip(index.levels, box, strict=True):
                bounds += [axis[span.start], axis[span.stop - 1]]
            rows.append([*bounds, sign, size])
    columns = []
    for name in index.names:
        columns += [f"{name}_start", f"{name}_end"]
    columns += ["sign", "points"]
    return pd.DataFrame(rows, columns=columns).sort_values("points", ascending=False, ignore_index=True)


def regions(function: pd.DataFrame, surface: Surface | None = None) -> pd.DataFrame:
    """Each run of grid points, or connected patch of `surface`, over which the band lies on one side of zero."""
    sign = signs(function)
    if surface is not None and surface.is_mesh:
        if surface.mesh is None:
            raise UndefinedError(
                "A mesh with areas alone does not say which vertices are neighbours, so it has no regions. Give Curves "
                "its mesh=(vertices, triangles), or read each vertex's band from coef_function."
            )
        return signed_patches(surface, sign)
    if isinstance(function.index, pd.MultiIndex):
        return _patches(function.index, sign)
    starts = np.flatnonzero(np.diff(sign, prepend=2))
    ends = np.append(starts[1:], len(sign)) - 1
    runs = pd.DataFrame({"start": function.index[starts], "end": function.index[ends], "sign": sign[starts]})
    return runs[runs["sign"] != 0].reset_index(drop=True)
