"""Bands around a coefficient function, and where they exclude zero."""

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.results.inference import normal_quantile

_DRAWS = 10_000


def normal_band(functions: Array, coef: Array, covariance: Array, alpha: float, simultaneous: bool, seed: int) -> Array:
    """Estimate, error and limits. A simultaneous band simulates the largest standardised error."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
    loadings = (functions * scale) @ (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    estimate, se, quantile = functions @ coef, np.linalg.norm(loadings, axis=1), normal_quantile(alpha)
    if simultaneous and se.any():
        directions = (loadings[se > 0] / se[se > 0, None]).astype(np.float32)
        draws = np.random.default_rng(seed).normal(size=(_DRAWS, len(coef))).astype(np.float32)
        largest = [np.abs(draws[rows] @ directions.T).max(axis=1) for rows in row_blocks(_DRAWS, len(directions))]
        quantile = max(quantile, float(np.quantile(np.concatenate(largest), 1 - alpha)))
    return np.array([estimate, se, estimate - quantile * se, estimate + quantile * se])


def quantile_band(estimate: Array, draws: Array, alpha: float, simultaneous: bool) -> Array:
    """Percentile limits; a simultaneous band widens them about the median until it holds whole draws."""
    lower, median, upper = np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
    if simultaneous:
        reach = np.where(draws > median, upper - median, lower - median)
        excess = np.divide(draws - median, reach, out=np.zeros(draws.shape), where=reach != 0).max(axis=1)
        factor = max(np.quantile(excess, 1 - alpha), 1)
        lower, upper = median + factor * (lower - median), median + factor * (upper - median)
    return np.array([estimate, draws.std(axis=0, ddof=1), lower, upper])


def signs(function: pd.DataFrame) -> Array:
    return (function["lower"] > 0).to_numpy(dtype=int) - (function["upper"] < 0).to_numpy(dtype=int)


def _patches(index: pd.MultiIndex, signs: Array) -> pd.DataFrame:
    """Connected parts of an image, each with its bounding box."""
    from scipy import ndimage

    rows = []
    for sign in (1, -1):
        labels = ndimage.label(signs.reshape(index.levshape) == sign)[0]
        for box, size in zip(ndimage.find_objects(labels), np.bincount(labels.ravel())[1:], strict=True):
            bounds = [
                axis[end] for axis, span in zip(index.levels, box, strict=True) for end in (span.start, span.stop - 1)
            ]
            rows.append([*bounds, sign, size])
    columns = [*(f"{name}_{end}" for name in index.names for end in ("start", "end")), "sign", "points"]
    return pd.DataFrame(rows, columns=columns).sort_values("points", ascending=False, ignore_index=True)


def regions(function: pd.DataFrame) -> pd.DataFrame:
    """Each run of grid points over which the band lies on one side of zero."""
    sign = signs(function)
    if isinstance(function.index, pd.MultiIndex):
        return _patches(function.index, sign)
    starts = np.flatnonzero(np.diff(sign, prepend=2))
    ends = np.append(starts[1:], len(sign)) - 1
    runs = pd.DataFrame({"start": function.index[starts], "end": function.index[ends], "sign": sign[starts]})
    return runs[runs["sign"] != 0].reset_index(drop=True)
